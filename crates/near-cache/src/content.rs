//! What a key holds, decoded.

use crate::error::key_name;
use crate::server::{Encoded, Kind};
use crate::{Decode, Error, Fields};

#[derive(Clone)]
pub(crate) enum Content<V> {
    Absent,
    String(V),
    Hash(Fields<V>),
}

impl<V: Decode> Content<V> {
    /// The content, and its share of the budget in bytes.
    pub(crate) fn decode(key: &[u8], encoded: Encoded) -> Result<(Self, usize), Error> {
        match encoded {
            Encoded::Absent => Ok((Self::Absent, 0)),
            Encoded::String(bytes) => {
                let size = bytes.len();
                Ok((Self::String(decode_value(key, bytes)?), size))
            }
            Encoded::Hash(pairs) => {
                let mut fields = Vec::with_capacity(pairs.len());
                let mut size = 0;
                for (name, bytes) in pairs {
                    size += name.len() + bytes.len() + Fields::<V>::OVERHEAD_BYTES;
                    fields.push((name.into(), decode_value(key, bytes)?));
                }
                Ok((Self::Hash(Fields::new(fields)), size))
            }
        }
    }
}

impl<V> Content<V> {
    /// Whether it answers a read of this kind.
    pub(crate) fn is(&self, kind: Kind) -> bool {
        match self {
            Self::Absent => true,
            Self::String(_) => kind == Kind::String,
            Self::Hash(_) => kind == Kind::Hash,
        }
    }

    pub(crate) fn into_string(self) -> Option<V> {
        match self {
            Self::Absent => None,
            Self::String(value) => Some(value),
            Self::Hash(_) => unreachable!("a string was asked for"),
        }
    }

    pub(crate) fn into_hash(self) -> Option<Fields<V>> {
        match self {
            Self::Absent => None,
            Self::Hash(fields) => Some(fields),
            Self::String(_) => unreachable!("a hash was asked for"),
        }
    }
}

pub(crate) fn decode_value<V: Decode>(key: &[u8], bytes: Vec<u8>) -> Result<V, Error> {
    V::decode(bytes).map_err(|source| Error::Decode { key: key_name(key), source: source.into() })
}
