//! Finds the members of a pool whose hosts come and go.

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use futures_util::{StreamExt, stream};
use tokio::{net::lookup_host, time::timeout};

use super::labels::{Pattern, Template};
use crate::{
    engine::{Engine, Error, List, Result, now_ms},
    series::{SeriesKey, Subject, time::MINUTE_MS},
};

const MAX_MEMBERS: usize = 1000;
const LOOKUP_TIME: Duration = Duration::from_secs(2);
const LOOKUPS_AT_ONCE: usize = 16;
/// A host leaves a pattern's pool once it has not reported for this long, and for three of its steps.
const ABSENCE_MS: i64 = 5 * MINUTE_MS;
const PAGE_SERIES: usize = 1000;

/// Each host's name, with the address that Envoy reaches it at, if it has one.
pub type Members = BTreeMap<String, Option<SocketAddr>>;

async fn addresses(name: &str) -> Result<Vec<SocketAddr>> {
    let failed = |cause: &dyn std::fmt::Display| {
        Error::Unavailable(format!("cannot look up {name}: {cause}"))
    };
    let found = timeout(LOOKUP_TIME, lookup_host(name)).await;
    let found = found
        .map_err(|late| failed(&late))?
        .map_err(|error| failed(&error))?;
    let mut found: Vec<SocketAddr> = found.collect();
    found.sort_unstable();
    Ok(found)
}

/// The name of the host at an address. Its `{ip}` is written as Prometheus does before a port.
pub fn host_at(ip: IpAddr, template: Option<&Template>) -> Result<String> {
    let (Some(template), written) = (template, SocketAddr::new(ip, 0).to_string()) else {
        return Ok(ip.to_string());
    };
    let written = written.strip_suffix(":0");
    template
        .fill(|name| written.filter(|_| name == "ip"))
        .map_err(|_| Error::Invalid("host can only use {ip}".to_owned()))
}

/// One member for each address of `name`, which ends in a port.
pub async fn from_dns(name: &str, host: Option<&Template>) -> Result<Members> {
    let member = |address: SocketAddr| Ok((host_at(address.ip(), host)?, Some(address)));
    addresses(name)
        .await?
        .into_iter()
        .take(MAX_MEMBERS)
        .map(member)
        .collect()
}

/// A host's name is an address or a DNS name, perhaps with an exporter's port, which `port` replaces.
async fn address_of(host: &str, port: Option<u16>) -> Option<SocketAddr> {
    if let Ok(address) = host.parse::<SocketAddr>() {
        return Some(SocketAddr::new(
            address.ip(),
            port.unwrap_or(address.port()),
        ));
    }
    if let Ok(ip) = host.parse::<IpAddr>() {
        return Some(SocketAddr::new(ip, port?));
    }
    let name = host.rsplit_once(':').map_or(host, |(name, _)| name);
    addresses(&format!("{name}:{}", port?))
        .await
        .ok()?
        .first()
        .copied()
}

/// The hosts that match `pattern` and have lately reported `metric`.
pub async fn from_pattern(
    engine: &Engine,
    pattern: &Pattern,
    metric: &str,
    port: Option<u16>,
) -> Result<Members> {
    let mut hosts = Vec::new();
    let mut after = Some(String::new());
    while let Some(start) = after.filter(|_| hosts.len() < MAX_MEMBERS) {
        let list = List {
            prefix: format!("{}{}", SeriesKey::HOST_PREFIX, pattern.prefix()),
            filter: metric.to_owned(),
            after: start,
            limit: PAGE_SERIES,
        };
        let page = engine.catalog.list(list).await?;
        for summary in page.summaries {
            if let Subject::Host(host) = summary.key.subject()
                && summary.key.metric() == metric
                && pattern.matches(host)
                && now_ms() - summary.last_ms <= ABSENCE_MS.max(3 * summary.step_ms)
            {
                hosts.push(host.to_owned());
            }
        }
        after = page.continues_after.map(|key| key.packed().to_owned());
    }
    let located = stream::iter(hosts)
        .take(MAX_MEMBERS)
        .map(|host| async move {
            let address = address_of(&host, port).await;
            (host, address)
        });
    Ok(located.buffer_unordered(LOOKUPS_AT_ONCE).collect().await)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hosts_are_named_as_prometheus_names_its_targets() {
        let template = Template::try_from("{ip}:9100".to_owned()).unwrap();
        let name = |ip: &str| host_at(ip.parse().unwrap(), Some(&template)).unwrap();
        assert_eq!(
            [name("10.0.0.5"), name("fd00::5")],
            ["10.0.0.5:9100", "[fd00::5]:9100"]
        );
    }
}
