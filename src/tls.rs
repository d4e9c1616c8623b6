//! The cryptography behind every TLS connection, in or out.

#[allow(
    deprecated,
    reason = "it lacks post-quantum key exchange, but builds in seconds with no tools beyond cc"
)]
pub fn crypto() -> std::sync::Arc<rustls::crypto::CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

/// Makes it the process's TLS provider, unless one is already in place.
pub fn install_crypto() {
    crypto().as_ref().clone().install_default().ok();
}
