//! `ddnav params`.

use ddnav_core::config::Value;
use serde_json::json;

use crate::common::{Error, Output, Robot};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    robot: Robot,
}

pub(crate) fn run(arguments: &Arguments, output: Output) -> Result<(), Error> {
    let parameters = arguments.robot.load()?.parameters();
    let lines: Vec<_> = parameters.iter().map(|p| format!("{}: {}  # {}", p.key, p.value, p.description)).collect();
    let values = parameters.iter().map(|parameter| {
        let value = match &parameter.value {
            Value::Bool(value) => json!(value),
            Value::Integer(value) => json!(value),
            Value::Number(value) => json!(value),
            Value::Text(value) => json!(value),
            Value::List(values) => json!(values),
            _ => json!(null),
        };
        (parameter.key.clone(), value)
    });
    output.result(&values.collect::<serde_json::Map<_, _>>(), lines.join("\n"));
    Ok(())
}
