//! Picks replies apart.

use redis::Value;

pub(crate) fn text(value: &Value) -> Option<&str> {
    match value {
        Value::BulkString(bytes) => str::from_utf8(bytes).ok(),
        Value::SimpleString(text) | Value::VerbatimString { text, .. } => Some(text),
        _ => None,
    }
}

/// An integer, or one that is sent as text.
pub(crate) fn number<N: TryFrom<i64>>(value: &Value) -> Option<N> {
    match value {
        Value::Int(number) => N::try_from(*number).ok(),
        value => N::try_from(text(value)?.parse().ok()?).ok(),
    }
}

pub(crate) fn field<'a>(map: &'a Value, name: &str) -> Option<&'a Value> {
    map.as_map_iter()?.find(|(key, _)| text(key) == Some(name)).map(|(_, value)| value)
}

/// A line of `INFO` or `CLUSTER INFO`.
pub(crate) fn info_field<'a>(info: &'a Value, name: &str) -> Option<&'a str> {
    text(info)?.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}

/// The length of the longest string in `value`, which a connection had to buffer whole.
pub(crate) fn longest_string(value: &Value) -> usize {
    match value {
        Value::BulkString(bytes) => bytes.len(),
        Value::Map(pairs) => {
            pairs.iter().map(|(_, value)| longest_string(value)).max().unwrap_or(0)
        }
        _ => 0,
    }
}
