//! The calls that run no loader: reads, plain writes, and passes over every entry.

pub(crate) mod bulk;
mod cursor;
pub(crate) mod hottest;
pub(crate) mod many;
pub(crate) mod offer;
mod session;

pub(crate) use self::cursor::Cursor;
pub(crate) use self::session::Session;
