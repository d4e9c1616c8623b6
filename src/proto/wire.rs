//! Walks over an encoded protobuf message without decoding or copying it.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Varint(u64),
    Fixed64(u64),
    /// A string, bytes, a message or packed numbers.
    Bytes(&'a [u8]),
    Fixed32,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("it is cut short, or is no protobuf")]
pub struct Malformed;

/// Gives each field's number and value.
pub struct Fields<'a> {
    /// What has not been read yet.
    pub rest: &'a [u8],
}

impl<'a> Fields<'a> {
    pub fn of(message: &'a [u8]) -> Self {
        Self { rest: message }
    }

    /// The next number, where the bytes are packed numbers.
    #[inline]
    pub fn varint(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.rest.split_off_first()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    #[inline]
    fn field(&mut self) -> Option<(u64, Value<'a>)> {
        let tag = self.varint()?;
        let value = match tag & 7 {
            0 => Value::Varint(self.varint()?),
            1 => Value::Fixed64(u64::from_le_bytes(
                self.rest.split_off(..8)?.try_into().ok()?,
            )),
            2 => {
                let length = usize::try_from(self.varint()?).ok()?;
                Value::Bytes(self.rest.split_off(..length)?)
            }
            5 => self.rest.split_off(..4).map(|_| Value::Fixed32)?,
            _ => return None,
        };
        (tag >> 3 > 0).then_some((tag >> 3, value))
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Result<(u64, Value<'a>), Malformed>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        let field = self.field();
        if field.is_none() {
            self.rest = &[];
        }
        Some(field.ok_or(Malformed))
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;

    #[test]
    fn fields_are_those_that_prost_wrote() {
        let encoded = prost_types::Any {
            type_url: "x".repeat(200),
            value: vec![1, 2],
        }
        .encode_to_vec();
        let fields: Vec<_> = Fields::of(&encoded).flatten().collect();
        assert_eq!(
            fields,
            [(1, Value::Bytes(&[b'x'; 200])), (2, Value::Bytes(&[1, 2]))]
        );
        assert!(Fields::of(&encoded[..100]).eq([Err(Malformed)]));

        let negative = (-2i64).encode_to_vec();
        assert!(Fields::of(&negative).eq([Ok((1, Value::Varint(-2i64 as u64)))]));
    }
}
