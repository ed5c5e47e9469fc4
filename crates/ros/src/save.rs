//! The `save_map` command.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use ddnav_core::config::RosConfig;

use crate::convert::maps::grid;
use crate::host::{Ports, StartError};
use crate::topics;

const PATIENCE: Duration = Duration::from_secs(15);

/// Saves what is on the topic `map` as the file named by the first argument, in map_server format.
pub fn save_map() -> ExitCode {
    let Some(path) = std::env::args().nth(1).filter(|path| !path.starts_with('-')) else {
        eprintln!("usage: save_map FILE.yaml [--ros-args -r map:=TOPIC]");
        return ExitCode::from(2);
    };
    match save(&path) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("save_map: {error}");
            ExitCode::FAILURE
        }
    }
}

fn save(path: &str) -> Result<(), StartError> {
    let mut ports = Ports::new("save_map")?;
    let maps = ports.input(topics::map(&RosConfig::default()))?;
    let started = Instant::now();
    while started.elapsed() < PATIENCE {
        ports.wait(Duration::from_millis(100));
        if let Some(message) = maps.take() {
            return Ok(grid(message)?.save(path)?);
        }
    }
    Err(format!("no map came on {} in {} s", ports.full_name("map")?, PATIENCE.as_secs()).into())
}
