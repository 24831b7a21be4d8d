//! The 32-byte names of keys, commitments and reference strings.

use core::{fmt, str::FromStr};

use serde::{Serialize, Serializer};

use crate::Error;

/// A model id, a commitment id or an SRS fingerprint, written as 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id(#[doc(hidden)] pub [u8; 32]);

impl Id {
    /// BLAKE2b-256 of `bytes`, with `domain` (16 bytes at most) as its personalisation.
    #[doc(hidden)]
    pub fn digest(domain: &'static str, bytes: &[u8]) -> Self {
        let mut digest = [0; 32];
        let mut params = blake2b_simd::Params::new();
        params.hash_length(32).personal(domain.as_bytes());
        digest.copy_from_slice(params.hash(bytes).as_bytes());
        Self(digest)
    }
}

impl FromStr for Id {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut bytes = [0; 32];
        hex::decode_to_slice(text, &mut bytes).map_err(|_| {
            Error::InvalidArgument("an id must be exactly 64 hex digits, with no prefix".into())
        })?;
        Ok(Self(bytes))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Id {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
