//! Reads recordings as a stream of messages: rosbag2 MCAP files and folders, and CARMEN logs.

mod bag;
mod carmen;
mod cdr;
mod frames;
mod mcap;
mod messages;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use ddnav_core::InputError;
use ddnav_core::msg::{Imu, Odometry, Scan, Wheels};

const NOT_MCAP: &str = "only MCAP bags can be read; `rosbags-convert --dst-storage mcap` converts others";

/// One message of a recording.
#[derive(Debug)]
pub(crate) enum Event {
    /// A scan, and the stamp that the log gave it. The scan's own differs where the log's stamps are unusable.
    Scan(Scan, f64),
    Imu(Imu),
    Wheels(Wheels),
    /// The pose and velocity of a `nav_msgs/Odometry`, or the wheel odometry of a CARMEN log.
    Odometry(Box<Odometry>),
}

/// What a topic carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Lidar,
    Imu,
    Wheels,
    Odometry,
}

/// Which topics of a bag to read. Those not named are found by their type.
#[derive(Debug, Default, clap::Args)]
#[command(next_help_heading = "Topics of a bag (found by type unless named; `none` leaves one out)")]
pub(crate) struct Topics {
    /// LaserScan or PointCloud2
    #[arg(long, value_name = "TOPIC")]
    lidar: Option<String>,
    /// Imu
    #[arg(long, value_name = "TOPIC")]
    imu: Option<String>,
    /// JointState with the wheels
    #[arg(long, value_name = "TOPIC")]
    joint_states: Option<String>,
    /// Odometry
    #[arg(long, value_name = "TOPIC")]
    pub(crate) odom: Option<String>,
}

/// What to read of a recording.
pub(crate) struct Request<'a> {
    pub(crate) topics: &'a Topics,
    /// Without any of these the recording is refused, with a list of its topics.
    pub(crate) required: &'a [Kind],
    pub(crate) optional: &'a [Kind],
    /// The frame in which mountings are given.
    pub(crate) base_frame: &'a str,
}

/// Says each thing once, on standard error.
#[derive(Debug, Default)]
pub(crate) struct Warnings {
    said: BTreeSet<String>,
}

impl Warnings {
    const MOST: usize = 30;

    pub(crate) fn warn(&mut self, message: impl AsRef<str>) {
        let message = message.as_ref();
        if self.said.len() < Self::MOST && !self.said.contains(message) {
            // Names in it come from the recording.
            eprintln!("warning: {}", message.replace(char::is_control, "?"));
            self.said.insert(message.to_owned());
        }
    }
}

/// Takes each message, and the share of the recording that has been read.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(Event, f64);

/// Gives the messages of the recording at `path` to `sink`, in the order of recording. Malformed messages are
/// skipped, and a cut-off recording gives what it has; both leave a warning.
pub(crate) fn read(path: &Path, request: &Request, warnings: &mut Warnings, sink: Sink) -> Result<(), InputError> {
    read_any(path, request, warnings, sink).map_err(|error| error.within(path.display()))
}

fn read_any(path: &Path, request: &Request, warnings: &mut Warnings, sink: Sink) -> Result<(), InputError> {
    if path.is_dir() || path.file_name().is_some_and(|name| name == "metadata.yaml") {
        let folder = if path.is_dir() { path } else { &path.with_file_name(".") };
        return bag::read(&files_of(folder)?, request, warnings, sink);
    }
    let mut magic = Vec::new();
    open(path)?.take(8).read_to_end(&mut magic).map_err(unreadable)?;
    if magic.starts_with(mcap::MAGIC) || magic.starts_with(mcap::ZSTD_MAGIC) {
        bag::read(&[path.to_owned()], request, warnings, sink)
    } else if magic.starts_with(b"SQLite") || magic.starts_with(b"#ROSBAG") {
        Err(InputError::new(NOT_MCAP))
    } else {
        let file = open(path)?;
        let progress = || share_read(&file);
        if magic.starts_with(b"BZh") {
            carmen::read(BufReader::new(bzip2::read::MultiBzDecoder::new(&file)), progress, warnings, sink)
        } else {
            carmen::read(BufReader::new(&file), progress, warnings, sink)
        }
    }
}

/// The MCAP files of a rosbag2 folder, in the order of their numbers.
fn files_of(folder: &Path) -> Result<Vec<PathBuf>, InputError> {
    let entries = folder.read_dir().map_err(unreadable)?.flatten().map(|entry| entry.path());
    let is_mcap = |path: &PathBuf| [".mcap", ".mcap.zstd"].iter().any(|end| path.to_string_lossy().ends_with(end));
    let mut files: Vec<PathBuf> = entries.filter(is_mcap).collect();
    // A shorter name has the smaller number. A file that was unpacked beside its archive counts once.
    let name = |path: &PathBuf| path.to_string_lossy().trim_end_matches(".zstd").to_owned();
    files.sort_by_key(|path| (name(path).len(), path.clone()));
    files.dedup_by_key(|path| name(path));
    if files.is_empty() { Err(InputError::new(format!("the folder has no .mcap file: {NOT_MCAP}"))) } else { Ok(files) }
}

fn share_read(mut file: &File) -> f64 {
    let length = file.metadata().map_or(1, |metadata| metadata.len().max(1));
    file.stream_position().unwrap_or(0) as f64 / length as f64
}

fn open(path: &Path) -> Result<File, InputError> {
    File::open(path).map_err(unreadable)
}

fn unreadable(error: std::io::Error) -> InputError {
    InputError::new(format!("cannot read it: {error}"))
}
