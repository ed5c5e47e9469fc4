//! Chooses the topics of a bag, and turns their messages into events.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::{BufReader, Read};
use std::ops::ControlFlow::{Break, Continue};
use std::path::PathBuf;

use ddnav_core::InputError;
use ddnav_core::joints::WheelJoints;
use ddnav_core::limits::MAX_LOG_RECORD_BYTES;
use ddnav_core::msg::{Imu, Scan};
use nalgebra::Isometry3;

use super::frames::Frames;
use super::mcap::{self, Message};
use super::{Event, Kind, Request, Sink, Warnings, messages};

/// Topics and mountings are looked for in this much of the start of a bag, s, and further if one is missing.
const SURVEY: f64 = 10.0;
const TRANSFORMS: &str = "TFMessage";

impl Kind {
    /// The types that carry it, best first, and its option.
    fn description(self) -> (&'static [&'static str], &'static str) {
        match self {
            Self::Lidar => (&["PointCloud2", "LaserScan"], "--lidar"),
            Self::Imu => (&["Imu"], "--imu"),
            Self::Wheels => (&["JointState"], "--joint-states"),
            Self::Odometry => (&["Odometry"], "--odom"),
        }
    }
}

pub(super) fn read(
    files: &[PathBuf],
    request: &Request,
    warnings: &mut Warnings,
    sink: Sink,
) -> Result<(), InputError> {
    let mut decoder = Decoder::new(request.base_frame);
    let chosen = survey(files, request, &mut decoder, warnings)?;
    for (index, path) in files.iter().enumerate() {
        let file = super::open(path)?;
        let ended = mcap::read(BufReader::new(&file), &mut |message| {
            if type_of(message) == TRANSFORMS || chosen.iter().any(|topic| topic == message.topic) {
                match decoder.decode(message, warnings) {
                    Ok(Some(event)) => sink(event, (index as f64 + super::share_read(&file)) / files.len() as f64),
                    Ok(None) => {}
                    Err(error) => warnings.warn(format!("{}: skipped: {error}", message.topic)),
                }
            }
            Continue(())
        });
        if let Err(error) = ended {
            warnings.warn(format!("{} is cut off or damaged ({error}); using what came before", path.display()));
        }
    }
    Ok(())
}

fn type_of<'a>(message: &Message<'a>) -> &'a str {
    message.schema.rsplit('/').next().unwrap_or_default()
}

/// Reads the start of the bag for its mountings, and returns the topics to use.
fn survey(
    files: &[PathBuf],
    request: &Request,
    decoder: &mut Decoder,
    warnings: &mut Warnings,
) -> Result<Vec<String>, InputError> {
    let (mut present, mut start, mut enough, mut damage) = (BTreeMap::new(), None, false, None);
    for file in files {
        let ended = mcap::read(BufReader::new(super::open(file)?), &mut |message| {
            if !present.contains_key(message.topic) {
                present.insert(message.topic.to_owned(), type_of(message).to_owned());
                enough = choose(&present, request, &mut |_| {}).is_ok();
            }
            if type_of(message) == TRANSFORMS {
                let _ = decoder.decode(message, warnings);
            }
            let done = enough && message.time > *start.get_or_insert(message.time) + SURVEY;
            if done { Break(()) } else { Continue(()) }
        });
        damage = damage.or(ended.err());
        if enough {
            break;
        }
    }
    choose(&present, request, &mut |message| warnings.warn(message)).map_err(|missing| {
        let list: Vec<String> =
            present.iter().map(|(topic, kind)| format!("{} ({kind})", topic.escape_debug())).collect();
        let list = if list.is_empty() { "none".to_owned() } else { list.join(", ") };
        let damage = damage.map(|error| format!(" before it is cut off or damaged ({error})")).unwrap_or_default();
        InputError::new(format!("{missing}; topics in the bag{damage}: {list}"))
    })
}

/// The topics to read among those `present`, which are listed with their types, or what is missing.
fn choose(
    present: &BTreeMap<String, String>,
    request: &Request,
    warn: &mut dyn FnMut(String),
) -> Result<Vec<String>, String> {
    let mut chosen = Vec::new();
    for &kind in request.required.iter().chain(request.optional) {
        let (types, option) = kind.description();
        let named = match kind {
            Kind::Lidar => &request.topics.lidar,
            Kind::Imu => &request.topics.imu,
            Kind::Wheels => &request.topics.joint_states,
            Kind::Odometry => &request.topics.odom,
        };
        let named = named.as_deref().map(|name| name.trim_start_matches('/'));
        let rank = |(topic, found): (_, &String)| Some((types.iter().position(|kind| kind == found)?, topic));
        let mut fitting: Vec<(usize, &String)> = present.iter().filter_map(rank).collect();
        fitting.retain(|(_, topic)| named.is_none_or(|name| topic.trim_start_matches('/') == name));
        // A raw topic's name is usually shorter than those made from it.
        match (fitting.iter().min_by_key(|(rank, topic)| (*rank, topic.len())), named) {
            (Some((_, topic)), _) => {
                if fitting.len() > 1 {
                    warn(format!("several topics would do; using {topic}, and {option} names another"));
                }
                chosen.push((*topic).clone());
            }
            (None, None | Some("none")) if !request.required.contains(&kind) => {}
            (None, Some(name)) => return Err(format!("no {} topic `{name}`", types.join(" or "))),
            (None, None) => return Err(format!("no {} topic", types.join(" or "))),
        }
    }
    Ok(chosen)
}

pub(super) struct Decoder {
    frames: Frames,
    base_frame: String,
    /// Whether a sensor has been placed in the base frame, which may then no longer change.
    settled: bool,
    joints: WheelJoints,
}

impl Decoder {
    pub(super) fn new(base_frame: &str) -> Self {
        Self {
            frames: Frames::default(),
            base_frame: base_frame.into(),
            settled: false,
            joints: WheelJoints::default(),
        }
    }

    pub(super) fn decode(&mut self, message: &Message, warnings: &mut Warnings) -> Result<Option<Event>, InputError> {
        let malformed = || InputError::new(format!("malformed {}", type_of(message)));
        let data = &unpack(message.data).ok_or_else(malformed)?;
        Ok(match type_of(message) {
            "LaserScan" => {
                let (stamp, frame, ranges) = messages::laser_scan(data).ok_or_else(malformed)?;
                Some(Event::Scan(Scan::from_ranges(stamp, self.mount(frame, warnings), &ranges)?, stamp))
            }
            "PointCloud2" => {
                let (frame, cloud) = messages::point_cloud(data).ok_or_else(malformed)?;
                let (scan, timing) = cloud.to_scan(self.mount(frame, warnings))?;
                timing.warning().into_iter().for_each(|warning| warnings.warn(warning));
                Some(Event::Scan(scan, cloud.stamp))
            }
            "Imu" => {
                let (frame, imu) = messages::imu(data).ok_or_else(malformed)?;
                Some(Event::Imu(Imu { mount: self.mount(frame, warnings), ..imu }))
            }
            "JointState" => {
                let state = messages::joint_state(data).ok_or_else(malformed)?;
                self.joints.read(state.stamp, &state.names, &state.positions, &state.velocities)?.map(Event::Wheels)
            }
            "Odometry" => Some(Event::Odometry(messages::odometry(data).ok_or_else(malformed)?.into())),
            _ => {
                for (parent, child, pose) in messages::transforms(data).ok_or_else(malformed)? {
                    self.frames.insert(parent, child, pose, message.topic.ends_with("static"));
                }
                None
            }
        })
    }

    /// Where the sensor's `frame` is. A bag without the base frame uses whatever its first sensor is fixed to.
    fn mount(&mut self, frame: &str, warnings: &mut Warnings) -> Isometry3<f64> {
        let first = !std::mem::replace(&mut self.settled, true);
        if first && self.frames.pose(frame, &self.base_frame).is_none() {
            let body = self.frames.body_of(frame);
            warnings.warn(format!("no transform joins `{frame}` to `{}`, so poses are of `{body}`", self.base_frame));
            self.base_frame = body.to_owned();
        }
        self.frames.pose(frame, &self.base_frame).unwrap_or_else(|| {
            warnings.warn(format!("no transform joins `{frame}` to `{}`; taking them to coincide", self.base_frame));
            Isometry3::identity()
        })
    }
}

/// Undoes rosbag2's compression of single messages.
fn unpack(data: &[u8]) -> Option<Cow<'_, [u8]>> {
    if !data.starts_with(mcap::ZSTD_MAGIC) {
        return Some(data.into());
    }
    let mut unpacked = Vec::new();
    ruzstd::decoding::StreamingDecoder::new(data)
        .ok()?
        .take(MAX_LOG_RECORD_BYTES as u64)
        .read_to_end(&mut unpacked)
        .ok()?;
    Some(unpacked.into())
}
