//! Keeps other users of the brokers from reading or forging what nodes send each other.
//!
//! Each message is sealed with ChaCha20-Poly1305 under a key of its own, derived from the cluster's
//! key and a random salt, so no number of messages wears the key out.

use base64::{Engine as _, prelude::BASE64_STANDARD};
use bytes::Bytes;
use ring::{
    aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey},
    hmac,
    rand::{SecureRandom, SystemRandom},
};

use crate::engine::{Error, Result};

const SALT_BYTES: usize = 24;

/// Without a key, messages pass as they are.
#[derive(Clone)]
pub struct Cipher(Option<hmac::Key>);

fn message_key(key: &hmac::Key, salt: &[u8]) -> Option<(LessSafeKey, Nonce)> {
    let derived = UnboundKey::new(&CHACHA20_POLY1305, hmac::sign(key, salt).as_ref()).ok()?;
    Some((
        LessSafeKey::new(derived),
        Nonce::assume_unique_for_key([0; 12]),
    ))
}

impl Cipher {
    pub fn new(key: Option<&str>) -> Self {
        Self(key.map(|key| hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes())))
    }

    /// Tells keys apart without giving one away. Its input is longer than any salt.
    pub fn fingerprint(&self) -> String {
        let tag = self
            .0
            .as_ref()
            .map(|key| hmac::sign(key, b"the fingerprint of a loadcast cluster key"));
        tag.map_or("none".to_owned(), |tag| BASE64_STANDARD.encode(tag))
    }

    /// The message opens only with the same `context`, which says where it belongs.
    pub fn seal(&self, context: &str, mut message: Vec<u8>) -> Result<Bytes> {
        let Some(key) = &self.0 else {
            return Ok(message.into());
        };
        let mut salt = [0; SALT_BYTES];
        let own = SystemRandom::new()
            .fill(&mut salt)
            .ok()
            .and_then(|()| message_key(key, &salt));
        own.and_then(|(key, nonce)| {
            key.seal_in_place_append_tag(nonce, Aad::from(context), &mut message)
                .ok()
        })
        .ok_or_else(|| Error::Internal("cannot encrypt a message".to_owned()))?;
        message.extend(salt);
        Ok(message.into())
    }

    pub fn open(&self, context: &str, sealed: &[u8]) -> Option<Vec<u8>> {
        let Some(key) = &self.0 else {
            return Some(sealed.to_vec());
        };
        let (message, salt) = sealed.split_last_chunk::<SALT_BYTES>()?;
        let (key, nonce) = message_key(key, salt)?;
        let mut message = message.to_vec();
        let length = key
            .open_in_place(nonce, Aad::from(context), &mut message)
            .ok()?
            .len();
        message.truncate(length);
        Some(message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn message_opens_only_whole_with_its_key_and_in_its_place() {
        let cipher = Cipher::new(Some("one key"));
        let sealed = cipher.seal("here", b"web-1".to_vec()).unwrap();
        assert_eq!(cipher.open("here", &sealed).unwrap(), b"web-1");
        assert_eq!(
            (
                cipher.open("there", &sealed),
                Cipher::new(Some("another")).open("here", &sealed)
            ),
            (None, None)
        );
        for index in 0..sealed.len() {
            let mut changed = sealed.to_vec();
            changed[index] ^= 1;
            assert_eq!(
                (
                    cipher.open("here", &changed),
                    cipher.open("here", &sealed[..index])
                ),
                (None, None)
            );
        }
    }
}
