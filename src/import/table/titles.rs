//! What the titles of the columns of values name: metrics, or hosts.

use std::collections::HashSet;

use super::options::ColumnsAre;
use crate::import::{Names, labels::Labelled};

/// An empty name is left to the table's other columns, or to the flags.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Title {
    pub host: String,
    pub metric: String,
}

fn is_address(title: &str) -> bool {
    let has_port = title.rsplit_once(':').is_some_and(|(host, port)| {
        !host.is_empty() && !host.contains(' ') && port.len() > 1 && port.parse::<u16>().is_ok()
    });
    has_port || title.parse::<std::net::IpAddr>().is_ok()
}

/// Reads a set of labels, or Windows' `\\HOST\counter`.
fn with_host(title: &str) -> Option<Labelled> {
    match title
        .strip_prefix(r"\\")
        .and_then(|path| path.split_once('\\'))
    {
        Some((host, counter)) => Some(Labelled {
            name: counter.to_lowercase(),
            host: host.to_owned(),
            ..Labelled::default()
        }),
        None => Labelled::parse(title),
    }
}

fn are_distinct<T: std::hash::Hash + Eq>(items: impl ExactSizeIterator<Item = T>) -> bool {
    items.len() == items.collect::<HashSet<T>>().len()
}

/// Unset unless the `titles` name hosts.
pub fn of_hosts(titles: &[&str], stated: Option<ColumnsAre>, flags: &Names) -> Option<Vec<Title>> {
    if stated == Some(ColumnsAre::Metrics) {
        return None;
    }
    let are_hosts = stated == Some(ColumnsAre::Hosts)
        || titles.iter().any(|title| is_address(title))
        || (titles.len() > 1
            && flags
                .host
                .as_deref()
                .is_some_and(|host| titles.contains(&host)));
    let read = |title: &&str| {
        let plain = Labelled {
            host: (*title).to_owned(),
            ..Labelled::default()
        };
        with_host(title).or((are_hosts && !title.is_empty()).then_some(plain))
    };
    let labelled: Vec<Labelled> = titles.iter().map(read).collect::<Option<_>>()?;
    let first = labelled.first()?;
    let needs_labels = !are_distinct(labelled.iter().map(|own| (&own.host, &own.name)));
    let varies = |label: &str| {
        needs_labels
            && labelled
                .iter()
                .any(|own| own.others.get(label) != first.others.get(label))
    };
    // The flag names the metric where the titles have only one.
    let is_renamed = flags.metric.is_some()
        && !needs_labels
        && labelled.iter().all(|own| own.name == first.name);
    let named = |own: &Labelled| Title {
        host: own.host.clone(),
        metric: if is_renamed {
            String::new()
        } else {
            own.metric(varies)
        },
    };
    Some(labelled.iter().map(named).collect()).filter(|all: &Vec<Title>| are_distinct(all.iter()))
}
