//! Flattens a ROS parameter file into keys and values.

use serde_json::Value as Yaml;

use super::Value;
use crate::InputError;

const MARKER: &str = "ros__parameters";

/// The dotted keys under every `ros__parameters`, whichever node they are for; a file without one is taken whole.
pub(super) fn flatten(document: &Yaml) -> Result<Vec<(String, Value)>, InputError> {
    if !document.is_object() {
        return Err(InputError::new(format!("not a robot file: expected keys under '/**:' and '{MARKER}:'")));
    }
    let mut pairs = Vec::new();
    walk(document, "", &mut pairs);
    Ok(pairs)
}

fn walk(node: &Yaml, key: &str, pairs: &mut Vec<(String, Value)>) {
    let value = match node {
        Yaml::Object(children) => {
            for (name, child) in children {
                let path = match (name.as_str(), key) {
                    (MARKER, _) => String::new(),
                    (_, "") => name.clone(),
                    _ => format!("{key}.{name}"),
                };
                walk(child, &path, pairs);
            }
            return;
        }
        Yaml::Null => Value::Unset,
        Yaml::Bool(on) => Value::Bool(*on),
        Yaml::Number(number) => {
            number.as_i64().map_or_else(|| Value::Number(number.as_f64().unwrap_or(f64::NAN)), Value::Integer)
        }
        Yaml::String(text) => Value::Text(text.clone()),
        // Any other list, such as a footprint without its quotes, becomes the text that it would have been.
        Yaml::Array(items) => match items.iter().map(|item| item.as_str().map(String::from)).collect() {
            Some(names) => Value::List(names),
            None => Value::Text(node.to_string()),
        },
    };
    pairs.push((key.to_owned(), value));
}
