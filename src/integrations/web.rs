//! The HTTP client for fetching from other programs.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use reqwest::{Certificate, ClientBuilder};

/// It trusts the system's certificate authorities, or only those in the PEM file `authorities`.
pub fn client(authorities: Option<&Path>) -> Result<ClientBuilder> {
    crate::tls::install_crypto();
    let builder =
        reqwest::Client::builder().user_agent(concat!("loadcast/", env!("CARGO_PKG_VERSION")));
    let Some(path) = authorities else {
        return Ok(builder);
    };
    let certificates =
        Certificate::from_pem_bundle(crate::import::input::read_text(path)?.as_bytes());
    let certificates = certificates
        .with_context(|| format!("cannot read the certificates in {}", path.display()))?;
    ensure!(
        !certificates.is_empty(),
        "{} holds no PEM certificate",
        path.display()
    );
    Ok(builder.tls_certs_only(certificates))
}
