//! The flags of `serve` that say who may connect and what they may do.

use std::path::PathBuf;

use crate::{
    cli::choices::one_of,
    server::{AccessSettings, Right, TlsFiles, parse_origin},
};

#[derive(clap::Args)]
#[command(next_help_heading = "Access")]
#[group(skip)]
pub struct Security {
    /// Takes bearer tokens from this file, one `RIGHTS TOKEN` on each line. RIGHTS is read, write,
    /// read,write or admin
    #[arg(long, env = "LOADCAST_TOKENS", value_name = "FILE")]
    tokens: Option<PathBuf>,
    /// Serves TLS with this PEM certificate chain. Renewed files are picked up
    #[arg(long, env = "LOADCAST_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "LOADCAST_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Admits only clients with a certificate from an authority in this PEM file
    #[arg(long, env = "LOADCAST_TLS_CLIENT_CA", value_name = "FILE")]
    tls_client_ca: Option<PathBuf>,
    /// What a client certificate allows by itself [default: admin, or nothing if there are tokens]
    #[arg(
        long,
        env = "LOADCAST_CLIENT_CERT_RIGHTS",
        value_delimiter = ',',
        value_parser = one_of(&Right::ALL, Right::name),
        value_name = "RIGHTS"
    )]
    client_cert_rights: Vec<Right>,
    /// The sites whose pages may call the API from a browser, such as `https://app.example`
    /// [default: none]
    #[arg(
        long,
        env = "LOADCAST_ALLOWED_ORIGINS",
        value_delimiter = ',',
        value_parser = parse_origin,
        value_name = "ORIGINS"
    )]
    pub allowed_origins: Vec<String>,
    /// Allows listening beyond loopback with neither tokens nor client certificates
    #[arg(long, env = "LOADCAST_ALLOW_UNAUTHENTICATED")]
    pub allow_unauthenticated: bool,
}

impl Security {
    pub fn tls(&self) -> anyhow::Result<Option<TlsFiles>> {
        anyhow::ensure!(
            self.client_cert_rights.is_empty() || self.tls_client_ca.is_some(),
            "--client-cert-rights needs --tls-client-ca"
        );
        match (
            self.tls_cert.clone(),
            self.tls_key.clone(),
            self.tls_client_ca.clone(),
        ) {
            (Some(certificate), Some(key), client_authorities) => Ok(Some(TlsFiles {
                certificate,
                key,
                client_authorities,
            })),
            (None, None, None) => Ok(None),
            _ => anyhow::bail!("TLS needs both --tls-cert and --tls-key"),
        }
    }

    pub fn access(&self) -> AccessSettings {
        let unguarded = self.tokens.is_none() && self.client_cert_rights.is_empty();
        let without_token = if unguarded {
            vec![Right::Admin]
        } else {
            self.client_cert_rights.clone()
        };
        AccessSettings {
            token_file: self.tokens.clone(),
            without_token,
        }
    }

    pub fn is_guarded(&self) -> bool {
        self.tokens.is_some() || self.tls_client_ca.is_some()
    }

    pub fn may_be_exposed_in_plain(&self) -> bool {
        self.allow_unauthenticated || self.tokens.is_some()
    }

    pub fn may_be_exposed(&self) -> bool {
        self.allow_unauthenticated || self.is_guarded()
    }
}
