//! Labelled series as Prometheus and OpenTelemetry name them, and how settings match and rename them.

use std::fmt;

use regex::Regex;
use serde::Deserialize;

use crate::series::{KeyPart, SeriesKey, Subject};

/// The labels under which we export a series.
pub fn of_key(key: &SeriesKey) -> impl Iterator<Item = (&'static str, &str)> {
    let parts = KeyPart::ALL.into_iter();
    parts.filter_map(|part| Some((part.name(), part.of(key)?)))
}

/// A label's value as it stands between quotes in Prometheus' text format.
pub fn escaped(value: &str) -> String {
    let value = value.replace('\\', r"\\").replace('"', "\\\"");
    value.replace('\n', r"\n")
}

/// A source series' name and its labels, in order of label.
#[derive(Debug, PartialEq)]
pub struct Labelled {
    pub name: String,
    pub labels: Vec<(String, String)>,
}

impl Labelled {
    /// The name is the label `__name__`.
    pub fn from_prometheus(mut labels: Vec<(String, String)>) -> Self {
        labels.sort_unstable();
        let name = labels
            .iter()
            .position(|(name, _)| name == "__name__")
            .map(|index| labels.remove(index).1)
            .unwrap_or_default();
        Self { name, labels }
    }

    pub fn label(&self, wanted: &str) -> Option<&str> {
        self.labels
            .iter()
            .find(|(name, _)| name == wanted)
            .map(|(_, value)| value.as_str())
    }
}

impl fmt::Display for Labelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let labels: Vec<String> = self
            .labels
            .iter()
            .map(|(name, value)| format!("{name}={value:?}"))
            .collect();
        let whole = format!("{}{{{}}}", self.name, labels.join(","));
        write!(f, "{whole:.300}")
    }
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected a pattern, a list of patterns, or { regex = \"...\" }"
)]
enum WrittenPattern {
    One(String),
    Any(Vec<String>),
    Regex { regex: String },
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "WrittenPattern")]
pub enum Pattern {
    /// Each is exact or ends in `*`. One that starts with `!` excludes what it matches.
    Alternatives(Vec<String>),
    /// It must match the whole text, as in PromQL.
    Regex(Regex),
}

impl TryFrom<WrittenPattern> for Pattern {
    type Error = regex::Error;

    fn try_from(written: WrittenPattern) -> Result<Self, Self::Error> {
        Ok(match written {
            WrittenPattern::One(pattern) => Self::Alternatives(vec![pattern]),
            WrittenPattern::Any(patterns) => Self::Alternatives(patterns),
            WrittenPattern::Regex { regex } => Self::Regex(Regex::new(&format!("^(?:{regex})$"))?),
        })
    }
}

fn matches_one(pattern: &str, text: &str) -> bool {
    match pattern.strip_prefix('!') {
        Some(excluded) => !matches_one(excluded, text),
        None => pattern
            .strip_suffix('*')
            .map_or(pattern == text, |prefix| text.starts_with(prefix)),
    }
}

impl Pattern {
    /// What every match starts with, as far as that is plain to see.
    pub fn prefix(&self) -> &str {
        match self {
            Self::Alternatives(patterns) => match patterns.as_slice() {
                [only] if !only.starts_with('!') => only.trim_end_matches('*'),
                _ => "",
            },
            Self::Regex(_) => "",
        }
    }

    pub fn matches(&self, text: &str) -> bool {
        let patterns = match self {
            Self::Regex(regex) => return regex.is_match(text),
            Self::Alternatives(patterns) => patterns,
        };
        let (exclusions, choices): (Vec<&String>, Vec<&String>) = patterns
            .iter()
            .partition(|pattern| pattern.starts_with('!'));
        let holds = |pattern: &&String| matches_one(pattern, text);
        exclusions.iter().all(holds) && (choices.is_empty() || choices.iter().any(holds))
    }
}

/// A text in which each `{label}` stands for that label's value.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Template(String);

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let template = Self(text);
        template.fill(|_| Some(""))?;
        Ok(template)
    }
}

impl Template {
    pub fn fill<'a>(&self, label: impl Fn(&str) -> Option<&'a str>) -> Result<String, String> {
        let mut pieces = self.0.split('{');
        let mut filled = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let (name, text) = piece
                .split_once('}')
                .ok_or_else(|| format!("{:?} has a {{ without its }}", self.0))?;
            filled += label(name).ok_or_else(|| format!("it has no label {name:?}"))?;
            filled += text;
        }
        Ok(filled)
    }
}

/// How a table of the settings names the series that it makes.
pub struct Naming<'a> {
    pub host: Option<&'a Template>,
    pub host_label: Option<&'a str>,
    /// The labels of a client and a provider.
    pub pair_labels: Option<(&'a str, &'a str)>,
    pub metric: Option<&'a str>,
}

impl Naming<'_> {
    pub fn key_of(&self, series: &Labelled) -> Result<SeriesKey, String> {
        let label = |name: &str| {
            series
                .label(name)
                .ok_or_else(|| format!("it has no label {name:?}"))
        };
        let built = self
            .host
            .map(|template| template.fill(|name| series.label(name)))
            .transpose()?;
        let subject = match (self.pair_labels, &built) {
            (Some((client, provider)), _) => Subject::Pair {
                client: label(client)?,
                provider: label(provider)?,
            },
            (None, Some(host)) => Subject::Host(host),
            (None, None) => Subject::Host(label(self.host_label.unwrap_or("instance"))?),
        };
        SeriesKey::new(subject, self.metric.unwrap_or(&series.name))
            .map_err(|error| error.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_take_alternatives_exclusions_and_whole_regular_expressions() {
        let taken = |written: &str| {
            let pattern: Pattern = written.parse::<toml::Value>().unwrap().try_into().unwrap();
            ["200", "204", "404", "1200"].map(|code| u8::from(pattern.matches(code)))
        };
        assert_eq!(taken("'!2*'"), [0, 0, 1, 1]);
        assert_eq!(taken("['200', '4*']"), [1, 0, 1, 0]);
        assert_eq!(taken("['2*', '!204']"), [1, 0, 0, 0]);
        assert_eq!(taken(r"{ regex = '2\d\d|404' }"), [1, 1, 1, 0]);
    }

    #[test]
    fn template_names_what_is_missing() {
        let template = Template::try_from("{namespace}/{app}".to_owned()).unwrap();
        assert_eq!(template.fill(|_| Some("x")).unwrap(), "x/x");
        assert!(template.fill(|_| None).unwrap_err().contains("namespace"));
        assert!(Template::try_from("{app".to_owned()).is_err());
    }
}
