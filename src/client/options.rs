//! How a client proves who it is, and whom it trusts.

use std::{fmt, time::Duration};

use http::{HeaderValue, Request, header::AUTHORIZATION};
use tonic::{
    body::Body,
    transport::{Certificate, ClientTlsConfig, Endpoint, Identity},
};
use tower::ServiceExt;

use super::{Client, Transport};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Pings find a dead connection that would otherwise hold a stream for hours.
const KEEP_ALIVE: Duration = Duration::from_secs(20);

/// A client's settings cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConnectError(String);

/// Settings for a [`Client`]. TLS is used for an `https://` address, or once a certificate of
/// either kind is given.
#[derive(Clone, Default)]
pub struct Options {
    token: Option<String>,
    authorities: Option<Certificate>,
    identity: Option<Identity>,
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options").finish_non_exhaustive()
    }
}

impl Options {
    /// Presents a bearer token with every call.
    pub fn token(self, token: impl Into<String>) -> Self {
        Self {
            token: Some(token.into()),
            ..self
        }
    }

    /// Trusts the certificate authorities in `pem`, instead of the system's.
    pub fn authorities(self, pem: impl AsRef<[u8]>) -> Self {
        Self {
            authorities: Some(Certificate::from_pem(pem)),
            ..self
        }
    }

    /// Presents a client certificate.
    pub fn identity(self, certificate_pem: impl AsRef<[u8]>, key_pem: impl AsRef<[u8]>) -> Self {
        Self {
            identity: Some(Identity::from_pem(certificate_pem, key_pem)),
            ..self
        }
    }

    /// `address` is `HOST:PORT` or a URL. Call it inside a Tokio runtime.
    pub fn client(self, address: &str) -> Result<Client, ConnectError> {
        let secure = address.starts_with("https://")
            || self.authorities.is_some()
            || self.identity.is_some();
        let url = format!(
            "{}://{}",
            if secure { "https" } else { "http" },
            address.split_once("://").map_or(address, |parts| parts.1)
        );
        let mut endpoint = Endpoint::from_shared(url).map_err(|_| {
            ConnectError(format!(
                "{address:?} is not a server address; write it like 127.0.0.1:50051"
            ))
        })?;
        if secure {
            crate::tls::install_crypto();
            let tls = self.authorities.map_or_else(
                || ClientTlsConfig::new().with_native_roots(),
                |pem| ClientTlsConfig::new().ca_certificate(pem),
            );
            let tls = self
                .identity
                .into_iter()
                .fold(tls, ClientTlsConfig::identity);
            endpoint = endpoint.tls_config(tls).map_err(|error| {
                ConnectError(format!(
                    "cannot set up TLS: {:#}",
                    anyhow::Error::from(error)
                ))
            })?;
        }
        let header = self
            .token
            .map(|token| HeaderValue::try_from(format!("Bearer {}", token.trim())))
            .transpose();
        let mut header = header.map_err(|_| {
            ConnectError("the token holds a character that a header cannot".to_owned())
        })?;
        header
            .iter_mut()
            .for_each(|header| header.set_sensitive(true));
        let channel = endpoint
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEP_ALIVE)
            .connect_lazy();
        Ok(Client::over(Transport::through(channel.map_request(
            move |mut request: Request<Body>| {
                request
                    .headers_mut()
                    .extend(header.clone().map(|header| (AUTHORIZATION, header)));
                request
            },
        ))))
    }
}
