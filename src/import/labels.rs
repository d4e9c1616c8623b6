//! Names a series after its Prometheus labels.

use std::{collections::BTreeMap, sync::LazyLock};

use regex::Regex;

/// The likeliest comes first.
const HOST_LABELS: [&str; 5] = ["instance", "host", "hostname", "pod", "node"];
const NAME_LABEL: &str = "__name__";

static LABEL: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r#"([\w.]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^,\s}]*))"#).ok());

#[derive(Clone, Default)]
pub struct Labelled {
    pub name: String,
    /// Empty if there are no labels to make it from.
    pub host: String,
    pub others: BTreeMap<String, String>,
}

impl Labelled {
    /// Without a label for the host, all the labels' values together name it.
    pub fn new(name: &str, mut labels: BTreeMap<String, String>) -> Self {
        let name = labels.remove(NAME_LABEL).unwrap_or_else(|| name.to_owned());
        let host = HOST_LABELS
            .into_iter()
            .find_map(|label| labels.remove(label));
        let joined = || Vec::from_iter(std::mem::take(&mut labels).into_values()).join("/");
        Self {
            name,
            host: host.unwrap_or_else(joined),
            others: labels,
        }
    }

    /// Reads `name{label="value"}`, in which the name is optional.
    pub fn parse(title: &str) -> Option<Self> {
        let (name, labels) = title.strip_suffix('}')?.split_once('{')?;
        let pairs = LABEL.as_ref()?.captures_iter(labels).map(|found| {
            let value = found.get(2).or(found.get(3)).map_or("", |own| own.as_str());
            (found[1].to_owned(), value.to_owned())
        });
        Some(Self::new(name.trim(), pairs.collect())).filter(|own| !own.host.is_empty())
    }

    /// Its name, with those of the other labels that `keep` takes.
    pub fn metric(&self, keep: impl Fn(&str) -> bool) -> String {
        let kept = self.others.iter().filter(|(label, _)| keep(label));
        let kept: Vec<String> = kept
            .map(|(label, value)| format!("{label}={value}"))
            .collect();
        let name = Some(self.name.as_str())
            .filter(|name| !name.is_empty())
            .unwrap_or("value");
        if kept.is_empty() {
            name.to_owned()
        } else {
            format!("{name}{{{}}}", kept.join(","))
        }
    }
}
