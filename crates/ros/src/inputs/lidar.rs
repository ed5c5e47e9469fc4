//! The lidar, whether it is on `scan` or `points`.

use ddnav_core::config::{LidarTopic, RosConfig};
use ddnav_core::msg::Scan;
use r2r::sensor_msgs::msg::{LaserScan, PointCloud2};

use super::Frames;
use crate::convert::sensors::{cloud, laser_scan};
use crate::host::{Input, Need, Ports, Turn};
use crate::topics;

/// Of a robot with both, `scan` is used once `points` has been silent for this many seconds.
const HAND_OVER: f64 = 0.3;

pub(crate) struct Lidar {
    scans: Option<Input<LaserScan>>,
    clouds: Option<Input<PointCloud2>>,
    last_cloud: f64,
    warned_of_times: bool,
}

impl Lidar {
    pub(crate) fn new(ports: &mut Ports, ros: &RosConfig) -> r2r::Result<Self> {
        let need = if ros.lidar == LidarTopic::Auto { Need::IfPresent } else { Need::Always };
        Ok(Self {
            scans: (ros.lidar != LidarTopic::Points).then(|| ports.watched(topics::SCAN, need)).transpose()?,
            clouds: (ros.lidar != LidarTopic::Scan).then(|| ports.matching(topics::POINTS, need)).transpose()?,
            last_cloud: f64::NEG_INFINITY,
            warned_of_times: false,
        })
    }

    /// The newest scan, if there is a new one.
    pub(crate) fn read(&mut self, turn: &mut Turn<'_>, frames: &mut Frames) -> Option<Scan> {
        let planar = self.scans.as_ref().and_then(Input::take);
        if let Some(scan) = self.read_cloud(turn, frames) {
            return Some(scan);
        }
        let message = planar.filter(|_| (turn.now - self.last_cloud).abs() > HAND_OVER)?;
        let topic = self.scans.as_ref()?.name();
        let mount = frames.mount(turn, topic, &message.header.frame_id)?;
        turn.complaints.accept(topic, laser_scan(message, mount))
    }

    fn read_cloud(&mut self, turn: &mut Turn<'_>, frames: &mut Frames) -> Option<Scan> {
        let clouds = self.clouds.as_ref()?;
        let message = clouds.take()?;
        let mount = frames.mount(turn, clouds.name(), &message.header.frame_id)?;
        let (scan, timing) = turn.complaints.accept(clouds.name(), cloud(&message, mount))?;
        if let Some(warning) = timing.warning()
            && !std::mem::replace(&mut self.warned_of_times, true)
        {
            r2r::log_warn!(turn.ports.logger(), "{warning}");
        }
        self.last_cloud = turn.now;
        Some(scan)
    }
}
