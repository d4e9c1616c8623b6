//! Who may do what. Every request on every port is judged here, by its path.

use std::{path::PathBuf, sync::Arc};

use anyhow::{Result, bail, ensure};
use http::HeaderMap;
use subtle::ConstantTimeEq;
use tonic::Status;

use crate::{
    integrations::haproxy,
    server::{dashboard, http::health, watched::Watched},
};

/// Shorter tokens could be guessed.
const MIN_TOKEN_BYTES: usize = 16;

/// Writing does not include reading, so that an agent's token shows nothing. Admin includes both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Right {
    Read,
    Write,
    Admin,
}

impl Right {
    pub const ALL: [Self; 3] = [Self::Read, Self::Write, Self::Admin];

    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        }
    }

    fn named(text: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|right| right.name().eq_ignore_ascii_case(text))
    }
}

/// What a path takes. Health takes nothing, since probes carry no token, and a path that is not
/// listed takes admin.
fn needed(path: &str) -> Option<Right> {
    let (service, method) = path
        .trim_start_matches('/')
        .split_once('/')
        .unwrap_or((path, ""));
    match (service, method) {
        ("grpc.health.v1.Health", _) => None,
        (
            "loadcast.v1.ForecastService"
            | "loadcast.v1.RecommendService"
            | "loadcast.v1.FleetService"
            | "loadcast.v1.AnalysisService",
            _,
        )
        | ("loadcast.v1.SeriesService", "ListSeries" | "GetSeries" | "ReadHistory")
        | ("loadcast.v1.EventService", "ListEvents")
        | ("grpc.reflection.v1.ServerReflection" | "grpc.reflection.v1alpha.ServerReflection", _)
        | (
            "externalscaler.ExternalScaler" | "envoy.service.endpoint.v3.EndpointDiscoveryService",
            _,
        )
        | ("/metrics" | haproxy::PATH, "")
        | ("metrics", "forecasts" | "fleet") => Some(Right::Read),
        (
            "loadcast.v1.IngestService" | "opentelemetry.proto.collector.metrics.v1.MetricsService",
            _,
        )
        | ("api", "v1/write")
        | ("v1", "metrics")
        | ("loadcast.v1.SeriesService", "Train") => Some(Right::Write),
        ("api", _) => Some(Right::Read),
        _ if dashboard::has(path) || health::is_check(path) => None,
        _ => Some(Right::Admin),
    }
}

/// Tokens are held as digests, which all have one length and so compare in constant time.
type Digest = [u8; 32];

fn digest(token: &[u8]) -> Digest {
    ring::digest::digest(&ring::digest::SHA256, token)
        .as_ref()
        .try_into()
        .unwrap_or_default()
}

struct Tokens(Vec<(Digest, Vec<Right>)>);

impl Tokens {
    /// Each line is `RIGHTS TOKEN`. No error quotes a line, since any part of it may be a token.
    fn parse(files: &[Vec<u8>]) -> Result<Self> {
        let text = String::from_utf8_lossy(&files[0]);
        let lines = (1..).zip(text.trim_start_matches('\u{feff}').lines().map(str::trim));
        let entry = |(number, line): (u32, &str)| {
            let [rights, token] = line.split_whitespace().collect::<Vec<_>>()[..] else {
                bail!("line {number} is not RIGHTS TOKEN")
            };
            let Some(rights) = rights.split(',').map(Right::named).collect() else {
                bail!(
                    "line {number} must start with read, write or admin, or several \
                     joined by commas"
                );
            };
            ensure!(
                token.len() >= MIN_TOKEN_BYTES,
                "the token on line {number} is shorter than {MIN_TOKEN_BYTES} characters"
            );
            Ok((digest(token.as_bytes()), rights))
        };
        let tokens = lines
            .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
            .map(entry)
            .collect::<Result<Vec<_>>>()?;
        ensure!(!tokens.is_empty(), "it holds no token");
        Ok(Self(tokens))
    }

    /// Looks at every token, whichever matches.
    fn rights_of(&self, token: &[u8]) -> Vec<Right> {
        let presented = digest(token);
        self.0
            .iter()
            .filter(|known| known.0.ct_eq(&presented).into())
            .flat_map(|known| known.1.iter().copied())
            .collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct AccessSettings {
    pub token_file: Option<PathBuf>,
    /// What a request without a token may do. With client certificates, every request has shown
    /// one.
    pub without_token: Vec<Right>,
}

pub struct Access {
    tokens: Option<Arc<Watched<Tokens>>>,
    without_token: Vec<Right>,
}

pub fn bearer_token(headers: &HeaderMap) -> Option<&[u8]> {
    let header = headers
        .get(http::header::AUTHORIZATION)
        .and_then(|value| value.as_bytes().split_at_checked(7));

    header
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer "))
        .map(|(_, token)| token.trim_ascii())
}

impl Access {
    pub fn new(settings: AccessSettings) -> Result<Self> {
        let tokens = settings
            .token_file
            .map(|path| Watched::start(vec![path], Tokens::parse))
            .transpose()?;
        Ok(Self {
            tokens,
            without_token: settings.without_token,
        })
    }

    pub fn check(&self, path: &str, token: Option<&[u8]>) -> Result<(), Status> {
        self.judge(path, token, &self.without_token)
    }

    /// For a port without TLS, where no certificate has been shown: if there are tokens, it takes
    /// one.
    pub fn check_plain(&self, path: &str, token: Option<&[u8]>) -> Result<(), Status> {
        self.judge(
            path,
            token,
            if self.tokens.is_some() {
                &[]
            } else {
                &self.without_token
            },
        )
    }

    fn judge(
        &self,
        path: &str,
        token: Option<&[u8]>,
        without_token: &[Right],
    ) -> Result<(), Status> {
        let Some(needed) = needed(path) else {
            return Ok(());
        };
        let suffices =
            |rights: &[Right]| rights.contains(&needed) || rights.contains(&Right::Admin);
        if suffices(without_token) {
            return Ok(());
        }
        let right = needed.name();
        match token
            .zip(self.tokens.as_ref())
            .map(|(token, tokens)| tokens.get().rights_of(token))
        {
            Some(rights) if suffices(&rights) => Ok(()),
            Some(rights) if rights.is_empty() => {
                Err(Status::unauthenticated("the token is not known"))
            }
            Some(_) => Err(Status::permission_denied(format!(
                "the token lacks the {right} right"
            ))),
            None => Err(Status::unauthenticated(format!(
                "this takes a bearer token with the {right} right; see --token-file"
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn faulty_token_file_is_refused_without_quoting_it() {
        for text in [
            "secret-secret-secret",
            "secret-secret-secret read",
            "read secret",
            "read secret-secret-secret x",
            "# none",
        ] {
            let error = Tokens::parse(&[text.into()]).err().unwrap().to_string();
            assert!(!error.contains("secret"), "{error}");
        }
        let tokens =
            Tokens::parse(&["\u{feff}# ops\r\nRead,write 0123456789abcdef\r\n".into()]).unwrap();
        assert_eq!(
            (
                tokens.rights_of(b"0123456789abcdef"),
                tokens.rights_of(b"0123456789abcde")
            ),
            (vec![Right::Read, Right::Write], vec![])
        );
    }
}
