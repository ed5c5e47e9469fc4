//! `ddnav calibrate`: the ICRs of a recording.

use std::io::Read;
use std::path::{Path, PathBuf};

use ddnav_control::{Calibration, Calibrator};
use ddnav_core::config::Value;
use ddnav_core::msg::Wheels;
use ddnav_core::{Config, Level, Pose, text};
use ddnav_odometry::Odometer;
use serde_json::json;

use crate::common::{Error, Output, progress_bar};
use crate::log::{self, Event, Kind, Request, Topics, Warnings};
use crate::table::{self, Row};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A rosbag2 MCAP file or folder, or a CSV file with the columns t (s), wheel_left, wheel_right (rad/s), x, y (m),
    /// yaw (rad), and optionally window, which changes wherever the time or the pose starts anew
    log: PathBuf,
    /// Radius of a wheel or drive sprocket, in metres
    #[arg(long, value_name = "R", value_parser = number, allow_hyphen_values = true)]
    wheel_radius: f64,
    /// Distance between the left and right wheels, in metres
    #[arg(long, value_name = "W", value_parser = number, allow_hyphen_values = true)]
    track: f64,
    /// The robot's frame in a bag. Poses come from the bag's lidar; without one, or with --odom, from its Odometry
    #[arg(long, value_name = "FRAME", default_value = "base_link")]
    base_frame: String,
    #[command(flatten)]
    topics: Topics,
}

fn number(text: &str) -> Result<f64, &'static str> {
    text::parse_number(text).ok_or("expected a number of metres")
}

pub(crate) fn run(arguments: &Arguments, output: Output) -> Result<(), Error> {
    let Arguments { wheel_radius, track, .. } = *arguments;
    let mut config = Config::default();
    config.set_all([("robot.wheel_radius", &Value::Number(wheel_radius)), ("robot.track", &Value::Number(track))])?;
    let calibrator = if is_bag(&arguments.log) { read_bag(arguments, &config)? } else { read_table(arguments)? };
    let Calibration { icr, traction, turned, heading_errors: [fitted, ideal], .. } =
        calibrator.finish().map_err(|error| Error::NoResult(error.to_string()))?;

    let json = json!({
        "x": icr.x, "y_left": icr.y_left, "y_right": icr.y_right, "effective_track": icr.track(), "traction": traction,
        "turned": turned, "heading_error": fitted, "ideal_heading_error": ideal,
    });
    let text = format!(
        "# From {turned:.0} rad of turning. Effective track {:.3} m; ground speed {traction:.2} of the rim speed.\n\
         # Heading error over a second: {fitted:.3} rad, against {ideal:.3} rad with no slip.\n\
         robot:\n  wheel_radius: {wheel_radius:?}\n  track: {track:?}\n  icr:\n    x: {:.3}\n    y_left: {:.3}\n    y_right: {:.3}",
        icr.track(),
        icr.x,
        icr.y_left,
        icr.y_right,
    );
    output.result(&json, text);
    Ok(())
}

/// Other kinds of bag count too, so that the bag reader can say how to convert them.
fn is_bag(path: &Path) -> bool {
    let mut start = Vec::new();
    // A pipe can be read only once, so it is taken for a table.
    if let Some(file) = path.is_file().then(|| std::fs::File::open(path).ok()).flatten() {
        let _ = file.take(8).read_to_end(&mut start);
    }
    let signatures: [&[u8]; 4] = [b"\x89MCAP", b"\x28\xb5\x2f\xfd", b"SQLite", b"#ROSBAG"];
    path.is_dir() || path.ends_with("metadata.yaml") || signatures.iter().any(|signature| start.starts_with(signature))
}

fn read_table(arguments: &Arguments) -> Result<Calibrator, Error> {
    let (mut calibrator, mut window) = (Calibrator::new(arguments.wheel_radius, arguments.track), String::new());
    let columns = ["t", "wheel_left", "wheel_right", "x", "y", "yaw"];
    table::read(&arguments.log, columns, Some("window"), |Row { numbers: [stamp, left, right, x, y, yaw], label }| {
        if let Some(label) = label.filter(|&label| label != window) {
            label.clone_into(&mut window);
            calibrator.cut();
        }
        calibrator.on_wheels(&Wheels { stamp, left, right });
        calibrator.on_pose(stamp, Pose::new(x, y, yaw));
    })?;
    Ok(calibrator)
}

fn read_bag(arguments: &Arguments, config: &Config) -> Result<Calibrator, Error> {
    let new = || Calibrator::new(arguments.wheel_radius, arguments.track);
    let (mut by_lidar, mut by_odometry, mut has_scans, mut has_odometry) = (new(), new(), false, false);
    let optional: &[Kind] = if arguments.topics.odom.as_ref().is_some_and(|name| name != "none") {
        &[Kind::Odometry]
    } else {
        &[Kind::Lidar, Kind::Imu, Kind::Odometry]
    };
    let request =
        Request { topics: &arguments.topics, required: &[Kind::Wheels], optional, base_frame: &arguments.base_frame };
    let (mut odometer, mut warnings, bar) = (Odometer::new(config), Warnings::default(), progress_bar(100, "reading"));
    let mut last_used = None;
    log::read(&arguments.log, &request, &mut warnings, &mut |event, progress| {
        bar.set_position((progress * 100.0) as u64);
        match event {
            // The odometer is not given the wheels, since it would lean towards the ICRs that it assumes.
            Event::Wheels(wheels) => [&mut by_lidar, &mut by_odometry].into_iter().for_each(|to| to.on_wheels(&wheels)),
            Event::Imu(imu) => drop(odometer.on_imu(&imu)),
            Event::Scan(scan, _) => drop(odometer.on_scan(&scan)),
            Event::Odometry(odometry) => {
                has_odometry = true;
                by_odometry.on_pose(odometry.stamp, odometry.in_odom());
            }
        }
        if let Some(stamp) = odometer.last_scan_used().filter(|&stamp| last_used.replace(stamp) != Some(stamp)) {
            has_scans = true;
            if odometer.status(stamp).level != Level::Error {
                by_lidar.on_pose(stamp, odometer.estimate_at(stamp).in_odom());
            }
        }
    })?;
    if has_scans {
        return Ok(by_lidar);
    } else if !has_odometry {
        return Err(Error::BadInput(format!("{}: no lidar or Odometry topic gives poses", arguments.log.display())));
    }
    warnings.warn("the poses are the bag's Odometry; if that is computed from the wheels, it cannot show their slip");
    Ok(by_odometry)
}
