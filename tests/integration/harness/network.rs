//! Ports, plain HTTP and health checks on loopback.

use super::eventually;

/// For programs that cannot pick a port themselves and say which. It lies below the range that the
/// system hands out, so no other connection takes it in the meantime.
pub fn free_port() -> u16 {
    static TAKEN: std::sync::atomic::AtomicU16 = std::sync::atomic::AtomicU16::new(0);
    let next = || {
        20_000
            + (std::process::id() % 50) as u16 * 200
            + TAKEN.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
    };
    std::iter::repeat_with(next)
        .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

pub async fn wait_for_port(port: u16) {
    eventually(&format!("port {port} is open"), async || {
        tokio::net::TcpStream::connect(("127.0.0.1", port))
            .await
            .ok()
    })
    .await;
}

/// One HTTP/1.0 exchange on loopback, such as `GET /metrics`. Gives the status, and the headers
/// with the body.
pub async fn http(port: u16, request: &str, headers: &[&str], body: &[u8]) -> (u16, String) {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let Ok(mut stream) = tokio::net::TcpStream::connect(("127.0.0.1", port)).await else {
        return (0, String::new());
    };
    let host = (!headers.iter().any(|header| header.starts_with("Host:")))
        .then(|| format!("Host: 127.0.0.1:{port}"));
    let headers: String = headers
        .iter()
        .copied()
        .chain(host.as_deref())
        .map(|header| format!("{header}\r\n"))
        .collect();
    let head = format!(
        "{request} HTTP/1.0\r\n{headers}Content-Length: {}\r\n\r\n",
        body.len()
    );
    stream
        .write_all(&[head.as_bytes(), body].concat())
        .await
        .ok();
    let mut reply = Vec::new();
    stream.read_to_end(&mut reply).await.ok();
    let reply = String::from_utf8_lossy(&reply).into_owned();
    (
        reply
            .get(9..12)
            .and_then(|status| status.parse().ok())
            .unwrap_or(0),
        reply,
    )
}

pub fn channel(address: &str) -> tonic::transport::Channel {
    tonic::transport::Endpoint::from_shared(format!("http://{address}"))
        .unwrap()
        .connect_lazy()
}

/// Whether a health service says that it is serving. `None` if there is no answer.
pub async fn is_serving(address: &str, service: &str) -> Option<bool> {
    use tonic_health::pb::{
        HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
    };
    let reply = HealthClient::new(channel(address))
        .check(HealthCheckRequest {
            service: service.into(),
        })
        .await;
    Some(reply.ok()?.get_ref().status() == ServingStatus::Serving)
}
