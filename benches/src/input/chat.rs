//! The text of a request to a language model, in the shapes that the common APIs log.

use serde_json::Value;

use super::json::field;

/// Where batch files and gateways put the request.
const ENVELOPES: [&str; 3] = ["body", "request", "params"];

/// `None` if `value` is no shape that we know.
pub(super) fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => return Some(text.clone()),
        Value::Array(items) => {
            return turns(items).or_else(|| content(value).filter(|t| !t.is_empty()));
        }
        _ => {}
    }
    let own = |name| field(value, name);
    let plain = || ["text", "prompt"].into_iter().find_map(|name| text(own(name)?));
    let chat = || {
        let lists = ["messages", "conversations", "contents", "input"];
        let turns = lists.into_iter().find_map(|name| text(own(name)?))?;
        let system = ["system", "instructions", "systemInstruction"].into_iter().find_map(own);
        let system = system.and_then(content).map(|text| format!("system: {text}\n"));
        Some(system.unwrap_or_default() + &turns)
    };
    let tool = || own("tool").filter(|tool| tool.is_object()).map(Value::to_string);
    let enclosed = || {
        ENVELOPES.into_iter().find_map(|name| match own(name)? {
            // A log may hold the request as it was sent.
            Value::String(sent) => text(&serde_json::from_str(sent).ok().filter(Value::is_object)?),
            inner => text(inner),
        })
    };
    plain().or_else(chat).or_else(tool).or_else(enclosed).or_else(|| turn(value))
}

fn turns(messages: &[Value]) -> Option<String> {
    messages.iter().map(turn).collect()
}

/// A turn that only calls a tool has no content.
fn turn(message: &Value) -> Option<String> {
    let role = ["role", "from"].into_iter().find_map(|name| field(message, name)?.as_str())?;
    let said = ["content", "value", "parts"].into_iter().find_map(|name| field(message, name));
    Some(format!("{role}: {}\n", said.map_or(Some(String::new()), content)?))
}

/// A string, or parts joined as chat templates join them. Images and sounds have no text.
fn content(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Array(parts) => parts.iter().map(content).collect(),
        Value::Object(_) => {
            let inner = ["text", "content", "parts"].into_iter().find_map(|n| field(value, n));
            inner.map_or(Some(String::new()), content)
        }
        _ => None,
    }
}
