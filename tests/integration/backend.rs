//! A small web server on loopback whose speed a test controls.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpListener,
    task::JoinHandle,
};
use tokio_rustls::TlsAcceptor;

#[derive(Default)]
pub struct State {
    pub delay_ms: AtomicU64,
    pub requests: AtomicU64,
}

/// Answers every path with 20 kB that may be cached, and `/error` with a 500. It refuses
/// connections once dropped.
pub struct Backend {
    pub port: u16,
    pub state: Arc<State>,
    task: JoinHandle<()>,
}

async fn answer(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    state: Arc<State>,
) -> std::io::Result<()> {
    let mut request = Vec::new();
    while !request.ends_with(b"\r\n\r\n") {
        if stream.read_buf(&mut request).await? == 0 {
            return Ok(());
        }
    }
    state.requests.fetch_add(1, Ordering::Relaxed);
    tokio::time::sleep(Duration::from_millis(
        state.delay_ms.load(Ordering::Relaxed),
    ))
    .await;
    let status = if request.starts_with(b"GET /error") {
        "500 Broken"
    } else {
        "200 OK"
    };
    let date = jiff::Timestamp::now().strftime("%a, %d %b %Y %T GMT");
    let head = format!(
        "HTTP/1.1 {status}\r\nDate: {date}\r\nContent-Length: 20000\r\nCache-Control: \
         max-age=3600\r\nConnection: close\r\n\r\n"
    );
    stream
        .write_all((head + &"x".repeat(20_000)).as_bytes())
        .await?;
    stream.shutdown().await
}

impl Backend {
    pub async fn start(delay_ms: u64, tls: Option<TlsAcceptor>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let state = Arc::new(State {
            delay_ms: delay_ms.into(),
            ..State::default()
        });
        let shared = Arc::clone(&state);
        let task = tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let state = Arc::clone(&shared);
                let tls = tls.clone();
                stream.set_nodelay(true).ok();
                tokio::spawn(async move {
                    match tls {
                        Some(tls) => answer(tls.accept(stream).await?, state).await,
                        None => answer(stream, state).await,
                    }
                });
            }
        });
        Self { port, state, task }
    }

    /// It refuses connections from now on.
    pub fn stop(&self) {
        self.task.abort();
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }
}

impl Drop for Backend {
    fn drop(&mut self) {
        self.stop();
    }
}
