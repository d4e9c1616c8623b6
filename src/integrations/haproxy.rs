//! HAProxy's agent check. It sends `POOL HOST [TOKEN]` and a newline, and gets a weight in percent.

use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};

use super::Adapters;

/// The path under which the access rules know this door.
pub const PATH: &str = "/haproxy";
const MAX_LINE_BYTES: u64 = 4096;
const PATIENCE: Duration = Duration::from_secs(5);

/// The pool, the host and the token, which may be empty.
pub fn words_of(line: &str) -> Result<[&str; 3], String> {
    let mut words = line.split_whitespace();
    match [words.next(), words.next(), words.next()] {
        [Some(pool), Some(host), token] => Ok([pool, host, token.unwrap_or_default()]),
        _ => Err("send POOL HOST [TOKEN] and a newline".to_owned()),
    }
}

async fn reply(
    adapters: &Adapters,
    line: &str,
    admits: impl Fn(&str) -> Result<(), String>,
) -> Result<u32, String> {
    let [pool, host, token] = words_of(line)?;
    admits(token)?;
    // The words are not repeated, since one in the wrong place may be a token.
    if !adapters.pools.contains(pool) {
        return Err("the settings have no such pool".to_owned());
    }
    let weights = adapters
        .weights(pool)
        .await
        .map_err(|error| error.to_string())?;
    weights
        .get(host)
        .map(|member| member.weight)
        .ok_or_else(|| "the pool has no such host".to_owned())
}

/// Answers one check. On any failure it says only a comment, so that HAProxy keeps the weight that
/// it has.
pub async fn answer(
    adapters: &Adapters,
    stream: impl AsyncRead + AsyncWrite + Unpin,
    admits: impl Fn(&str) -> Result<(), String>,
) {
    let mut stream = BufReader::new(stream);
    let exchange = async {
        let mut line = String::new();
        (&mut stream)
            .take(MAX_LINE_BYTES)
            .read_line(&mut line)
            .await?;
        let answer = reply(adapters, &line, admits)
            .await
            .map(|weight| format!("{weight}%\n"))
            .unwrap_or_else(|cause| {
                tracing::warn!(cause, "cannot answer an agent check");
                format!("#{cause}\n")
            });
        stream.write_all(answer.as_bytes()).await?;
        stream.shutdown().await
    };
    tokio::time::timeout(PATIENCE, exchange).await.ok();
}
