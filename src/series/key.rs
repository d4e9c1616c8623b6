//! Series names, validated once and packed into one string that hashes and sorts quickly.

use std::{borrow::Borrow, fmt, sync::Arc};

use serde::{Deserialize, Serialize};

/// The longest host, client, provider, cache or metric name.
pub const MAX_NAME_BYTES: usize = 1024;

/// No name holds it, so a search can travel between nodes in the place of a filter.
const SEARCH_MARK: char = '\u{1}';
/// Names hold no control characters, so this separates them and sorts before all of them.
const SEPARATOR: char = '\0';

/// What a metric was measured on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject<'a> {
    Host(&'a str),
    Pair { client: &'a str, provider: &'a str },
    Cache(&'a str),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("{0} is empty; give it a name")]
    Empty(&'static str),
    #[error("{0} is {1} bytes long; names are limited to {MAX_NAME_BYTES} bytes")]
    TooLong(&'static str, usize),
    #[error("{0} {1:?} holds a control character; remove it")]
    Control(&'static str, String),
    #[error("the key has no subject; set host, pair or cache")]
    NoSubject,
}

/// Names one series. Keys order by kind of subject, then by name, then by metric.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SeriesKey(Arc<str>);

/// One of the names that a key is made of.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum KeyPart {
    Host,
    Client,
    Provider,
    Cache,
    Metric,
}

impl KeyPart {
    pub const ALL: [Self; 5] = [
        Self::Host,
        Self::Client,
        Self::Provider,
        Self::Cache,
        Self::Metric,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Host => "host",
            Self::Client => "client",
            Self::Provider => "provider",
            Self::Cache => "cache",
            Self::Metric => "metric",
        }
    }

    /// Unset if the key has no such part.
    pub fn of(self, key: &SeriesKey) -> Option<&str> {
        match (self, key.subject()) {
            (Self::Metric, _) => Some(key.metric()),
            (Self::Host, Subject::Host(name))
            | (Self::Cache, Subject::Cache(name))
            | (Self::Client, Subject::Pair { client: name, .. })
            | (Self::Provider, Subject::Pair { provider: name, .. }) => Some(name),
            _ => None,
        }
    }
}

impl SeriesKey {
    /// What the packed keys of all hosts start with, and those of all pairs and caches.
    pub const HOST_PREFIX: &str = "h";
    pub const PAIR_PREFIX: &str = "p";
    pub const CACHE_PREFIX: &str = "c";

    /// What the packed keys of one client's pairs start with.
    pub fn client_prefix(client: &str) -> Result<String, KeyError> {
        Ok(format!(
            "{}{}{SEPARATOR}",
            Self::PAIR_PREFIX,
            checked("client", client)?
        ))
    }

    pub fn new(subject: Subject<'_>, metric: &str) -> Result<Self, KeyError> {
        let mut packed = String::new();
        Self::pack(subject, metric, &mut packed)?;
        Ok(Self(packed.into()))
    }

    /// Appends a key's packed form to `out`, which lets a batch hold all its keys in one
    /// allocation.
    pub fn pack(subject: Subject<'_>, metric: &str, out: &mut String) -> Result<(), KeyError> {
        let (kind, name, provider) = match subject {
            Subject::Host(host) => ('h', checked("host", host)?, ""),
            Subject::Cache(cache) => ('c', checked("cache", cache)?, ""),
            Subject::Pair { client, provider } => (
                'p',
                checked("client", client)?,
                checked("provider", provider)?,
            ),
        };
        checked("metric", metric)?;
        out.reserve(name.len() + provider.len() + metric.len() + 3);
        out.push(kind);
        out.push_str(name);
        out.push(SEPARATOR);
        out.push_str(provider);
        out.push(SEPARATOR);
        out.push_str(metric);
        Ok(())
    }

    /// Takes back what [`Self::pack`] or [`Self::packed`] gave.
    pub fn from_packed(packed: &str) -> Self {
        Self(packed.into())
    }

    /// The host, client or cache of a packed key.
    pub fn name_in(packed: &str) -> &str {
        packed
            .get(1..)
            .and_then(|names| names.split(SEPARATOR).next())
            .unwrap_or_default()
    }

    pub fn packed(&self) -> &str {
        &self.0
    }

    pub fn subject(&self) -> Subject<'_> {
        let mut names = self.0.get(1..).unwrap_or_default().split(SEPARATOR);
        let name = names.next().unwrap_or_default();
        match self.0.as_bytes().first() {
            Some(b'p') => Subject::Pair {
                client: name,
                provider: names.next().unwrap_or_default(),
            },
            Some(b'c') => Subject::Cache(name),
            _ => Subject::Host(name),
        }
    }

    pub fn metric(&self) -> &str {
        self.0.rsplit(SEPARATOR).next().unwrap_or_default()
    }

    /// Whether any one of the key's names contains `text`, or the key answers a [`Self::search_for`].
    pub fn mentions(&self, text: &str) -> bool {
        let names = self.0.get(1..).unwrap_or_default();
        match text.strip_prefix(SEARCH_MARK) {
            _ if text.contains(SEPARATOR) => false,
            Some(words) => {
                let names = names.to_lowercase();
                words.split_whitespace().all(|word| names.contains(word))
            }
            None => names.contains(text),
        }
    }

    /// The text that finds the keys with each of `words` in one of their names, in any case.
    pub fn search_for(words: &str) -> String {
        format!("{SEARCH_MARK}{}", words.to_lowercase())
    }
}

fn checked<'a>(field: &'static str, name: &'a str) -> Result<&'a str, KeyError> {
    if name.is_empty() {
        Err(KeyError::Empty(field))
    } else if name.len() > MAX_NAME_BYTES {
        Err(KeyError::TooLong(field, name.len()))
    } else if name.chars().any(char::is_control) {
        Err(KeyError::Control(field, name.to_owned()))
    } else {
        Ok(name)
    }
}

impl Borrow<str> for SeriesKey {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for SeriesKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.subject() {
            Subject::Host(host) => write!(f, "host {host:?}")?,
            Subject::Cache(cache) => write!(f, "cache {cache:?}")?,
            Subject::Pair { client, provider } => {
                write!(f, "client {client:?}, provider {provider:?}")?
            }
        }
        write!(f, ", metric {:?}", self.metric())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_come_back_as_given() {
        let subject = Subject::Pair {
            client: "zürich/1",
            provider: "a b",
        };
        let key = SeriesKey::new(subject, "latency").unwrap();
        assert_eq!((key.subject(), key.metric()), (subject, "latency"));
    }

    #[test]
    fn moving_a_character_between_names_makes_another_key() {
        let key = |host, metric| SeriesKey::new(Subject::Host(host), metric).unwrap();
        assert!(key("a", "bc") < key("ab", "c"));
        assert!(!key("a", "bc").mentions("ab"));
        assert!(!key("a", "bc").mentions("h"));
    }

    #[test]
    fn bad_names_are_refused_by_field() {
        assert_eq!(
            SeriesKey::new(Subject::Host(""), "cpu"),
            Err(KeyError::Empty("host"))
        );
        assert_eq!(
            SeriesKey::new(Subject::Host("a"), "c\n"),
            Err(KeyError::Control("metric", "c\n".into()))
        );
        assert_eq!(
            SeriesKey::new(Subject::Cache(&"x".repeat(1025)), "m"),
            Err(KeyError::TooLong("cache", 1025))
        );
    }
}
