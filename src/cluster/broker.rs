//! The connection to NATS.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, bail, ensure};
use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event};
use percent_encoding::percent_decode_str;

/// Three pings without an answer move the connection to another broker.
const PING_INTERVAL: Duration = Duration::from_millis(700);
const CONNECT_TIME: Duration = Duration::from_secs(1);
const RECONNECT_PAUSE: Duration = Duration::from_millis(200);
pub const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// NATS' own default.
const MIN_PAYLOAD_BYTES: usize = 1 << 20;

pub struct Brokers {
    pub urls: Vec<String>,
    /// The text of a `.creds` file, `USER:PASSWORD`, or a token.
    pub credentials: Option<String>,
    pub authorities: Option<PathBuf>,
    /// A client certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl Brokers {
    /// Those of the first URL that has any, as `USER:PASSWORD` or a token. The client would ignore them.
    fn credentials_in_urls(&self) -> Option<String> {
        self.urls.iter().find_map(|url| {
            let rest = url.split_once("://").map_or(url.as_str(), |(_, rest)| rest);
            let (credentials, _) = rest.rsplit_once('@')?;
            Some(
                percent_decode_str(credentials)
                    .decode_utf8_lossy()
                    .into_owned(),
            )
        })
    }

    fn options(&self, name: &str) -> Result<ConnectOptions> {
        let credentials = self
            .credentials
            .clone()
            .or_else(|| self.credentials_in_urls());
        let options = match credentials.as_deref().map(str::trim) {
            None => ConnectOptions::new(),
            Some(text) if text.contains("NATS USER JWT") => {
                ConnectOptions::with_credentials(&format!("{text}\n"))
                    .context("cannot use --nats-credentials")?
            }
            Some(text) => match text.split_once(':') {
                Some((user, password)) => {
                    ConnectOptions::with_user_and_password(user.to_owned(), password.to_owned())
                }
                None => ConnectOptions::with_token(text.to_owned()),
            },
        };
        let options = self.authorities.iter().fold(options, |options, path| {
            options
                .add_root_certificates(path.clone())
                .require_tls(true)
        });
        let options = self
            .identity
            .iter()
            .fold(options, |options, (certificate, key)| {
                options
                    .add_client_certificate(certificate.clone(), key.clone())
                    .require_tls(true)
            });
        let report = async |event: Event| match event {
            Event::Connected => tracing::info!("connected to a broker"),
            event => tracing::warn!(%event, "trouble with a broker"),
        };
        Ok(options
            .name(name)
            .ping_interval(PING_INTERVAL)
            .connection_timeout(CONNECT_TIME)
            .max_reconnects(None)
            .reconnect_delay_callback(|attempts| {
                if attempts > 1 {
                    RECONNECT_PAUSE
                } else {
                    Duration::ZERO
                }
            })
            .event_callback(report))
    }

    /// Waits for a broker that is not there yet, but not for one that refuses.
    pub async fn connect(&self, name: &str) -> Result<Client> {
        crate::tls::install_crypto();
        let client = loop {
            match self.options(name)?.connect(&self.urls).await {
                Ok(client) => break client,
                Err(error)
                    if matches!(
                        error.kind(),
                        ConnectErrorKind::Io | ConnectErrorKind::Dns | ConnectErrorKind::TimedOut
                    ) && !error.to_string().contains("certificate") =>
                {
                    tracing::warn!(%error, "waiting for a broker");
                    tokio::time::sleep(RETRY_PAUSE).await;
                }
                Err(error) => {
                    bail!(
                        "cannot connect to NATS: {error}; \
                         check --nats, --nats-credentials and the --nats TLS flags"
                    )
                }
            }
        };
        let broker = client.server_info();
        ensure!(
            client.is_server_compatible(2, 11, 0),
            "the broker is NATS {}; it must be 2.11 or later",
            broker.version
        );
        ensure!(
            broker.max_payload >= MIN_PAYLOAD_BYTES,
            "the broker's max_payload is {}; it must be 1MB or more",
            broker.max_payload
        );
        Ok(client)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_taken_from_the_first_url_that_has_any() {
        let of = |urls: &[&str]| {
            let brokers = Brokers {
                urls: urls.iter().map(|url| (*url).to_owned()).collect(),
                credentials: None,
                authorities: None,
                identity: None,
            };
            brokers.credentials_in_urls()
        };
        assert_eq!(
            of(&["nats://a:4222", "nats://me:p%40ss@b:4222"]).unwrap(),
            "me:p@ss"
        );
        assert_eq!(of(&["token@a"]).unwrap(), "token");
        assert_eq!(of(&["tls://a:4222"]), None);
    }
}
