//! Between the server's bytes and the values that a cache holds.

use std::borrow::Cow;
use std::sync::Arc;

use crate::BoxError;

/// The value that a cache holds unless [told otherwise](crate::Builder::values): the server's bytes,
/// shared.
pub type Bytes = Arc<[u8]>;

/// A value that a cache can hold. It is decoded once for each read from the server, and every hit
/// clones it, so a clone should be cheap.
///
/// ```
/// use std::borrow::Cow;
///
/// use near_cache::{BoxError, Decode, Encode};
///
/// #[derive(Clone)]
/// struct Count(u64);
///
/// impl Decode for Count {
///     fn decode(bytes: Vec<u8>) -> Result<Self, BoxError> {
///         Ok(Self(str::from_utf8(&bytes)?.parse()?))
///     }
/// }
///
/// impl Encode<Count> for Count {
///     fn encode(&self) -> Result<Cow<'_, [u8]>, BoxError> {
///         Ok(self.0.to_string().into_bytes().into())
///     }
/// }
/// ```
pub trait Decode: Clone + Send + Sync + 'static {
    /// The value that `bytes` stand for.
    ///
    /// # Errors
    /// If they stand for none. The caller gets [`Error::Decode`](crate::Error::Decode).
    fn decode(bytes: Vec<u8>) -> Result<Self, BoxError>;
}

/// What can be written to a cache of `V`s.
pub trait Encode<V> {
    /// Bytes that `V` can [decode](Decode).
    ///
    /// # Errors
    /// If there are none. The caller gets [`Error::Encode`](crate::Error::Encode).
    fn encode(&self) -> Result<Cow<'_, [u8]>, BoxError>;
}

impl Decode for Bytes {
    fn decode(bytes: Vec<u8>) -> Result<Self, BoxError> {
        Ok(bytes.into())
    }
}

impl<B: AsRef<[u8]>> Encode<Bytes> for B {
    fn encode(&self) -> Result<Cow<'_, [u8]>, BoxError> {
        Ok(self.as_ref().into())
    }
}

/// Each hit copies it, which [`Bytes`] does not.
impl Decode for Vec<u8> {
    fn decode(bytes: Vec<u8>) -> Result<Self, BoxError> {
        Ok(bytes)
    }
}

impl<B: AsRef<[u8]>> Encode<Vec<u8>> for B {
    fn encode(&self) -> Result<Cow<'_, [u8]>, BoxError> {
        Ok(self.as_ref().into())
    }
}

/// UTF-8. Each hit copies it.
impl Decode for String {
    fn decode(bytes: Vec<u8>) -> Result<Self, BoxError> {
        // The error without the bytes, which its `Debug` would print.
        Ok(Self::from_utf8(bytes).map_err(|error| error.utf8_error())?)
    }
}

impl<S: AsRef<str>> Encode<String> for S {
    fn encode(&self) -> Result<Cow<'_, [u8]>, BoxError> {
        Ok(self.as_ref().as_bytes().into())
    }
}

#[cfg(feature = "serde")]
pub use json::Json;

#[cfg(feature = "serde")]
mod json {
    use std::borrow::{Borrow, Cow};
    use std::ops::Deref;
    use std::sync::Arc;

    use serde::Serialize;
    use serde::de::DeserializeOwned;

    use super::{BoxError, Decode, Encode};

    /// A shared `T` that is JSON on the server. Write a `T` or a `&T`.
    ///
    /// ```no_run
    /// # async fn example() -> Result<(), near_cache::Error> {
    /// use near_cache::{Json, NearCache};
    ///
    /// #[derive(serde::Serialize, serde::Deserialize)]
    /// struct User {
    ///     name: String,
    /// }
    ///
    /// let users = NearCache::builder().values::<Json<User>>();
    /// let users = users.connect("redis://127.0.0.1:6379").await?;
    /// users.set("user:7", User { name: "ada".into() }).await?;
    /// assert_eq!(users.get("user:7").await?.unwrap().name, "ada");
    /// # Ok(())
    /// # }
    /// ```
    #[derive(Debug, PartialEq, Eq)]
    pub struct Json<T>(pub Arc<T>);

    impl<T> Clone for Json<T> {
        fn clone(&self) -> Self {
            Self(Arc::clone(&self.0))
        }
    }

    impl<T> Deref for Json<T> {
        type Target = T;

        fn deref(&self) -> &T {
            &self.0
        }
    }

    impl<T: DeserializeOwned + Send + Sync + 'static> Decode for Json<T> {
        fn decode(bytes: Vec<u8>) -> Result<Self, BoxError> {
            Ok(Self(Arc::new(serde_json::from_slice(&bytes)?)))
        }
    }

    impl<T: Serialize, B: Borrow<T>> Encode<Json<T>> for B {
        fn encode(&self) -> Result<Cow<'_, [u8]>, BoxError> {
            Ok(serde_json::to_vec(self.borrow())?.into())
        }
    }
}
