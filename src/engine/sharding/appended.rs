//! Lets a message between nodes grow without a new name.
//!
//! Postcard ignores bytes after the fields that it knows. So a node of an older release skips a part
//! that was added at the very end of a message, and a newer one finds it absent.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The last field of a message. Mark it `skip_serializing_if = "Appended::is_absent"`.
#[derive(Clone, Debug, Hash)]
pub struct Appended<T>(pub Option<T>);

impl<T> Appended<T> {
    pub fn is_absent(&self) -> bool {
        self.0.is_none()
    }
}

impl<T> Default for Appended<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Serialize> Serialize for Appended<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Some(part) => part.serialize(to),
            None => to.serialize_unit(),
        }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Appended<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(Self(T::deserialize(from).ok()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_and_new_messages_are_read_by_both_releases() {
        let old = postcard::to_stdvec(&7u8).unwrap();
        let new = postcard::to_stdvec(&(7u8, Appended(Some("more")))).unwrap();
        assert_eq!(postcard::from_bytes::<u8>(&new), Ok(7));
        let read = |bytes| {
            postcard::from_bytes::<(u8, Appended<&str>)>(bytes)
                .unwrap()
                .1
                .0
        };
        assert_eq!([read(&old), read(&new)], [None, Some("more")]);
    }
}
