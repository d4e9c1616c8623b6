//! Reaching a server, and explaining what went wrong with a call.

use std::path::PathBuf;

use anyhow::Result;
use tonic::{Code, Status};

use crate::{
    client::{Client, Options},
    import::input::read_text,
};

pub const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Server")]
pub struct Connection {
    /// The server's address
    #[arg(
        long,
        env = "LOADCAST_SERVER",
        default_value = DEFAULT_ADDRESS,
        value_name = "ADDR",
        global = true
    )]
    server: String,
    /// Presents the bearer token in this file. The variable LOADCAST_TOKEN can hold the token
    /// itself
    #[arg(long, env = "LOADCAST_TOKEN_FILE", value_name = "FILE", global = true)]
    token_file: Option<PathBuf>,
    /// Uses TLS, and trusts the authorities in this PEM file. An https:// address alone trusts the
    /// system's
    #[arg(long, env = "LOADCAST_CA_CERT", value_name = "FILE", global = true)]
    ca_cert: Option<PathBuf>,
    /// Presents this PEM client certificate
    #[arg(
        long,
        env = "LOADCAST_CLIENT_CERT",
        value_name = "FILE",
        global = true,
        requires = "client_key"
    )]
    client_cert: Option<PathBuf>,
    /// The client certificate's PEM private key
    #[arg(
        long,
        env = "LOADCAST_CLIENT_KEY",
        value_name = "FILE",
        global = true,
        requires = "client_cert"
    )]
    client_key: Option<PathBuf>,
}

impl Connection {
    pub fn client(&self) -> Result<Client> {
        let read = |path: &Option<PathBuf>| path.as_deref().map(read_text).transpose();
        // A flag for the token would show it to every user of the machine.
        let token = read(&self.token_file)?.or_else(|| std::env::var("LOADCAST_TOKEN").ok());
        let options = token.into_iter().fold(Options::default(), Options::token);
        let options = read(&self.ca_cert)?
            .into_iter()
            .fold(options, Options::authorities);
        let identity = read(&self.client_cert)?.zip(read(&self.client_key)?);
        Ok(identity
            .into_iter()
            .fold(options, |options, (certificate, key)| {
                options.identity(certificate, key)
            })
            .client(&self.server)?)
    }

    /// Makes one cheap call, so that a server that cannot be reached is named before any work is
    /// done.
    pub async fn open(&self) -> Result<Client> {
        let client = self.client()?;
        match client
            .forecast()
            .list_models(crate::proto::ListModelsRequest {})
            .await
        {
            Err(status) if std::error::Error::source(&status).is_some() => {
                let cause = anyhow::Error::from(status).root_cause().to_string();
                anyhow::bail!(
                    "cannot reach a server at {}: {cause}; \
                     start one with `loadcast serve`, or check --server and the TLS flags",
                    self.server
                )
            }
            _ => Ok(client),
        }
    }
}

/// An error with its causes on one line. Of a gRPC status only the message is shown.
pub fn explain(error: &anyhow::Error) -> String {
    let mut parts: Vec<String> = Vec::new();
    for cause in error.chain() {
        let text = match cause.downcast_ref::<Status>() {
            Some(status) if status.code() == Code::Unimplemented => {
                "the server does not offer this call; upgrade it".to_owned()
            }
            Some(status) => status.message().to_owned(),
            None => cause.to_string(),
        };
        if parts.last().is_none_or(|last| !last.contains(&text)) {
            parts.push(text);
        }
    }
    parts.join(": ")
}
