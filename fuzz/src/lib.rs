//! One function for each parser. None may panic, hang or exhaust memory, and what it accepts must be usable.

// The command line has no library, so its parsers are compiled in from their sources.
#[allow(dead_code)]
#[path = "../../crates/cli/src/log/mod.rs"]
mod log;
#[allow(dead_code)]
#[path = "../../crates/cli/src/table.rs"]
mod table;

use std::path::PathBuf;
use std::sync::LazyLock;

use ddnav_core::cloud::{Cloud, Field};
use ddnav_core::msg::Scan;
use ddnav_core::{Config, Pose, Trajectory, text};
use ddnav_map::Grid;
use libfuzzer_sys::arbitrary::Unstructured;

use crate::log::{Event, Kind, Request, Topics, Warnings};

/// Lets the first byte choose the parser that gets the rest.
pub fn one_of(parsers: &[fn(&[u8])], data: &[u8]) {
    if let Some((&choice, rest)) = data.split_first() {
        parsers[usize::from(choice) % parsers.len()](rest);
    }
}

/// A robot file, with its footprint.
pub fn robot_file(data: &[u8]) {
    if let Ok(config) = Config::from_yaml(&text::decode(data)) {
        assert!(config.robot.icr().is_valid() && config.robot.body().outer_radius().is_finite());
    }
}

/// A map's YAML file, beside a sound image.
pub fn map_yaml(data: &[u8]) {
    write("map.pgm", b"P2 2 2 255 0 205 254 100\n");
    load_map(write("map.yaml", data));
}

/// A map's image, named by a sound YAML file.
pub fn map_image(data: &[u8]) {
    write("map.pgm", data);
    load_map(write("map.yaml", b"image: map.pgm\nresolution: 0.05\norigin: [0, 0, 0]\nmode: scale\n"));
}

/// A table of numbers.
pub fn csv(data: &[u8]) {
    let _ = table::parse(&text::decode(data), ["t", "x"], Some("window"), |row| {
        assert!(row.numbers.iter().all(|number| number.is_finite()));
    });
}

/// A CARMEN log.
pub fn carmen(data: &[u8]) {
    read_log(data);
}

/// An MCAP file.
pub fn bag(data: &[u8]) {
    read_log(&[MCAP_MAGIC, data].concat());
}

/// One CDR message in a sound bag. The first byte chooses its type.
pub fn ros_message(data: &[u8]) {
    const TYPES: [&str; 6] = ["LaserScan", "PointCloud2", "Imu", "JointState", "Odometry", "TFMessage"];
    let Some((&choice, message)) = data.split_first() else { return };
    let string = |text: &str| [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
    let record = |kind: u8, body: Vec<u8>| [&[kind][..], &(body.len() as u64).to_le_bytes(), &body].concat();
    let name = format!("any/msg/{}", TYPES[usize::from(choice) % TYPES.len()]);
    let schema = record(3, [vec![1, 0], string(&name)].concat());
    let channel = record(4, [vec![1, 0, 1, 0], string("/topic"), string("cdr"), vec![0; 4]].concat());
    bag(&[schema, channel, record(5, [&[1, 0][..], &[0; 20], message].concat()), record(2, vec![0; 20])].concat());
}

/// The layout and bytes of a point cloud.
pub fn cloud(data: &[u8]) {
    const NAMES: [&str; 8] = ["x", "y", "z", "t", "time", "timestamp", "offset_time", "ring"];
    let mut source = Unstructured::new(data);
    let Ok((stamp, [height, width, point_step, row_step], is_bigendian)) = source.arbitrary::<(f64, [u32; 4], bool)>()
    else {
        return;
    };
    let Ok(layout) = source.arbitrary::<[(u8, u32, u8); 5]>() else { return };
    let field = |(name, offset, datatype)| Field { name: NAMES[usize::from(name) % NAMES.len()], offset, datatype };
    let (fields, data) = (layout.map(field).to_vec(), source.take_rest());
    let cloud = Cloud { stamp, height, width, fields, is_bigendian, point_step, row_step, data };
    if let Ok((scan, _)) = cloud.to_scan(Default::default()) {
        check_scan(&scan);
    }
}

/// A pose on the command line.
pub fn pose(data: &[u8]) {
    if let Ok(pose) = String::from_utf8_lossy(data).parse::<Pose>() {
        assert!([pose.x, pose.y, pose.yaw].iter().all(|value| value.is_finite()));
    }
}

/// A trajectory file.
pub fn trajectory(data: &[u8]) {
    if let Ok(trajectory) = serde_json::from_slice::<Trajectory>(data) {
        for state in [0.0, 0.37, 1.0].map(|share| trajectory.state(share * trajectory.duration())) {
            assert!((state.pose.position().norm() + state.pose.yaw + state.speed + state.acceleration).is_finite());
        }
        let written = serde_json::to_string(&trajectory).unwrap();
        assert_eq!(serde_json::from_str::<Trajectory>(&written).unwrap(), trajectory);
    }
}

const MCAP_MAGIC: &[u8] = b"\x89MCAP0\r\n";

fn write(name: &str, contents: &[u8]) -> PathBuf {
    static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());
    let path = FOLDER.path().join(name);
    // Replacing a file's contents makes some file systems flush it; a new file stays in memory.
    let _ = std::fs::remove_file(&path);
    std::fs::write(&path, contents).unwrap();
    path
}

fn load_map(path: PathBuf) {
    if let Ok((grid, _)) = Grid::load(path) {
        assert!(grid.cells().len() == grid.width() * grid.height() && grid.resolution() > 0.0);
        assert!(grid.origin().is_valid() && grid.cells().iter().all(|cell| (-1..=100).contains(cell)));
    }
}

fn read_log(data: &[u8]) {
    let optional = &[Kind::Lidar, Kind::Imu, Kind::Wheels, Kind::Odometry];
    let request = Request { topics: &Topics::default(), required: &[], optional, base_frame: "base_link" };
    let _ = log::read(&write("log", data), &request, &mut Warnings::default(), &mut |event, _| match event {
        Event::Scan(scan, _) => check_scan(&scan),
        Event::Odometry(odometry) => assert!(odometry.is_valid()),
        Event::Wheels(wheels) => assert!(wheels.left.is_finite() && wheels.right.is_finite()),
        Event::Imu(_) => {}
    });
}

fn check_scan(scan: &Scan) {
    assert!(scan.stamp.is_finite());
    for beam in scan.points.iter().chain(&scan.misses) {
        assert!(beam.position.iter().all(|value| value.is_finite()) && beam.time.is_finite());
    }
}
