//! JSON as rows: one value after another, one array, or one object around an array.

use anyhow::{Result, anyhow};
use serde_json::{Deserializer, Value};

use super::column::is_named;
use super::place::Place;

/// The rows of `text`. `is_row` tells a lone row from an object that wraps them.
pub(super) fn rows<'a>(
    text: &'a str,
    is_row: impl Fn(&Value) -> bool,
) -> Box<dyn Iterator<Item = Result<(Place, Value)>> + 'a> {
    let mut values = values(text).peekable();
    let first = values.next();
    match first {
        Some(Ok((place, mut lone))) if values.peek().is_none() => {
            let is_wrapper = !is_row(&lone);
            let arrays: Vec<_> = match &mut lone {
                Value::Array(items) => vec![items],
                Value::Object(fields) if is_wrapper => {
                    fields.values_mut().filter_map(Value::as_array_mut).collect()
                }
                _ => Vec::new(),
            };
            match <[_; 1]>::try_from(arrays).map(|[items]| std::mem::take(items)).ok() {
                Some(items) => Box::new((1..).map(Place::Item).zip(items).map(Ok)),
                None => Box::new(std::iter::once(Ok((place, lone)))),
            }
        }
        _ => Box::new(first.into_iter().chain(values)),
    }
}

fn values(text: &str) -> impl Iterator<Item = Result<(Place, Value)>> {
    let mut stream = Deserializer::from_str(text).into_iter();
    let (mut counted, mut line) = (0, 1);
    std::iter::from_fn(move || {
        let start = text.len() - text[stream.byte_offset()..].trim_ascii_start().len();
        line += text[counted..start].matches('\n').count();
        counted = start;
        let value = stream.next()?.map_err(|cause| {
            let at = cause.line();
            let cause = cause.to_string().replace(&format!(" line {at} "), " ");
            if at == line {
                anyhow!("line {at}: {cause}")
            } else {
                anyhow!("line {at}: {cause}, in the value that starts on line {line}")
            }
        });
        Some(value.map(|value| (Place::Line(line), value)))
    })
}

/// The field called `name` in any letter case, unless it is `null`. Dots lead into objects.
pub(super) fn field<'a>(value: &'a Value, name: &str) -> Option<&'a Value> {
    let any_case = || Some(value.as_object()?.iter().find(|(key, _)| is_named(key, name))?.1);
    let nested =
        || name.split_once('.').and_then(|(outer, rest)| field(field(value, outer)?, rest));
    value.get(name).or_else(any_case).or_else(nested).filter(|found| !found.is_null())
}

/// What `value` is, for a message.
pub(super) fn describe(value: &Value) -> String {
    match value {
        Value::Object(fields) => format!("the fields {:?}", fields.keys().collect::<Vec<_>>()),
        Value::Array(_) => "an array".into(),
        other => other.to_string(),
    }
}
