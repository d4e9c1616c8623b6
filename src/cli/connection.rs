//! Reaching a server, and explaining what went wrong with a call.

use anyhow::Result;
use tonic::{Code, Status};

use super::serve::DEFAULT_ADDRESS;
use crate::client::Client;

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Server")]
pub struct Connection {
    /// The server's address
    #[arg(long, env = "LOADCAST_SERVER", default_value = DEFAULT_ADDRESS, value_name = "ADDR", global = true)]
    server: String,
}

impl Connection {
    pub fn client(&self) -> Result<Client> {
        Ok(Client::new(&self.server)?)
    }

    /// Makes one cheap call, so that a server that cannot be reached is named before any work is done.
    pub async fn open(&self) -> Result<Client> {
        let client = self.client()?;
        match client.forecast().list_models(crate::proto::ListModelsRequest {}).await {
            Err(status) if std::error::Error::source(&status).is_some() => {
                let cause = anyhow::Error::from(status).root_cause().to_string();
                anyhow::bail!(
                    "cannot reach a server at {}: {cause}; start one with `loadcast serve`, or set --server",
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
