//! Accepts connections, up to a limit and over TLS if it is set up.

use std::{
    io,
    path::PathBuf,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use anyhow::{Context as _, Result};
use futures_util::{Stream, StreamExt, future, stream};
use rustls::{
    RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpListener,
    sync::{OwnedSemaphorePermit, Semaphore},
};
use tokio_rustls::TlsAcceptor;

use super::watched::Watched;

const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// The pause after a failure to accept, such as for want of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Debug)]
pub struct TlsFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub client_authorities: Option<PathBuf>,
}

fn tls_config(files: &[Vec<u8>]) -> Result<ServerConfig> {
    let provider = crate::tls::crypto();
    let certificates = |pem: &[u8]| {
        CertificateDer::pem_slice_iter(pem)
            .collect::<Result<Vec<_>, _>>()
            .context("a certificate is not PEM")
    };
    let builder = ServerConfig::builder_with_provider(Arc::clone(&provider))
        .with_safe_default_protocol_versions()?;
    let builder = match files.get(2) {
        None => builder.with_no_client_auth(),
        Some(authorities) => {
            let mut roots = RootCertStore::empty();
            certificates(authorities)?
                .into_iter()
                .try_for_each(|authority| roots.add(authority))?;
            builder.with_client_cert_verifier(
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build()?,
            )
        }
    };
    let key = PrivateKeyDer::from_pem_slice(&files[1])
        .ok()
        .context("the key file holds no PEM private key")?;
    let mut config = builder.with_single_cert(certificates(&files[0])?, key)?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
}

pub type Tls = Arc<Watched<ServerConfig>>;

/// Renewed files are picked up for new connections.
pub fn load_tls(files: TlsFiles) -> Result<Tls> {
    Watched::start(
        [files.certificate, files.key]
            .into_iter()
            .chain(files.client_authorities)
            .collect(),
        tls_config,
    )
}

pub trait Io: AsyncRead + AsyncWrite + Send {}

impl<T: AsyncRead + AsyncWrite + Send> Io for T {}

/// Counts against the limit until it is dropped.
pub struct Connection {
    io: Pin<Box<dyn Io>>,
    _place: OwnedSemaphorePermit,
}

impl tonic::transport::server::Connected for Connection {
    type ConnectInfo = ();

    fn connect_info(&self) {}
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.io.as_mut().poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.io.as_mut().poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[io::IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.io.as_mut().poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io.as_mut().poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io.as_mut().poll_shutdown(context)
    }
}

/// Connections beyond `limit` are closed at once. Handshakes run side by side, so a slow one delays
/// no other.
pub fn connections(
    listener: TcpListener,
    tls: Option<Tls>,
    limit: usize,
) -> impl Stream<Item = io::Result<Connection>> {
    let places = Arc::new(Semaphore::new(limit));
    let accepted = stream::unfold(listener, async |listener| {
        let accepted = listener.accept().await;
        if let Err(error) = &accepted {
            tracing::warn!(%error, "cannot accept a connection");
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
        Some((accepted.ok(), listener))
    });
    let admit = move |(socket, peer): (tokio::net::TcpStream, std::net::SocketAddr)| {
        let place = Arc::clone(&places).try_acquire_owned();
        let tls = tls.as_ref().map(|tls| TlsAcceptor::from(tls.get()));
        async move {
            let place = place
                .inspect_err(
                    |_| tracing::warn!(%peer, "closed a connection beyond --max-connections"),
                )
                .ok()?;
            socket.set_nodelay(true).ok();
            let Some(tls) = tls else {
                return Some(Ok(Connection {
                    io: Box::pin(socket),
                    _place: place,
                }));
            };
            let secured = tokio::time::timeout(HANDSHAKE_TIME, tls.accept(socket))
                .await
                .ok()?;
            let io = Box::pin(
                secured
                    .inspect_err(|error| tracing::info!(%peer, %error, "a TLS handshake failed"))
                    .ok()?,
            );
            Some(Ok(Connection { io, _place: place }))
        }
    };
    accepted
        .filter_map(future::ready)
        .map(admit)
        .buffer_unordered(limit + 1)
        .filter_map(future::ready)
}
