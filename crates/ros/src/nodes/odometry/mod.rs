//! Sensors in; `odom` and the transforms `map -> odom -> base` out, as far as they are not the user's.

mod outputs;
mod start;

use ddnav_core::config::Provider;
use ddnav_core::msg::Odometry;
use ddnav_core::{Config, Failure, Pose, Status};
use ddnav_odometry::Odometer;
use outputs::Outputs;
use r2r::sensor_msgs::msg::Imu;
pub(crate) use start::LastPose;
use start::Start;

use crate::convert::sensors::imu;
use crate::host::{Input, Need, Ports, Role, StartError, Turn};
use crate::inputs::{Encoders, Frames, GivenMap, Lidar, Odom, Slips};
use crate::topics;

/// The user's `map -> odom` is out of date after this many seconds.
const TRANSFORM_LIFE: f64 = 2.0;

pub(crate) struct OdometryNode {
    odometer: Odometer,
    frames: Frames,
    lidar: Lidar,
    motion: Motion,
    place: Place,
    outputs: Outputs,
}

/// Where `odom -> base` comes from.
enum Motion {
    Own { imu: Input<Imu>, encoders: Box<Encoders>, slips: Box<Slips> },
    External(Odom),
}

/// Where `map -> odom` comes from.
enum Place {
    Own { given: GivenMap, start: Box<Start> },
    External { trouble: Option<String> },
}

impl Role for OdometryNode {
    fn new(ports: &mut Ports, config: &Config) -> Result<Self, StartError> {
        let ros = &config.ros;
        let motion = match ros.odometry {
            Provider::External => Motion::External(Odom::new(ports, topics::ODOM)?),
            _ => Motion::Own {
                imu: ports.watched(topics::IMU, Need::IfPresent)?,
                encoders: Box::new(Encoders::new(ports, ros)?),
                slips: Box::new(Slips::new(ports, config)?),
            },
        };
        let (frames, place) = match ros.localization {
            Provider::External => (Frames::all(ports)?, Place::External { trouble: None }),
            _ => {
                let (given, start) = (GivenMap::new(ports, ros)?, Box::new(Start::new(ports, config)?));
                (Frames::fixed(ports)?, Place::Own { given, start })
            }
        };
        let (lidar, outputs) = (Lidar::new(ports, ros)?, Outputs::new(ports, ros)?);
        Ok(Self { odometer: Odometer::new(config), frames, lidar, motion, place, outputs })
    }

    fn configure(&mut self, config: &Config) {
        self.odometer.configure(config);
        if let Place::Own { start, .. } = &mut self.place {
            start.config = config.clone();
        }
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        self.frames.update(turn);
        let mut estimates = self.follow_motion(turn);
        if let Some(scan) = self.lidar.read(turn, &mut self.frames) {
            estimates.extend(self.odometer.on_scan(&scan));
        }
        match &mut self.place {
            Place::Own { given, start } => {
                if let Some(grid) = given.read(turn) {
                    self.odometer.on_map(&grid);
                }
                // The estimates are older than any pose that `update` is told now, so they go first.
                if start.may_publish() {
                    let map_from_odom = estimates.last().filter(|_| start.is_placed()).map(|last| last.map_from_odom);
                    self.outputs.send(turn, &estimates, map_from_odom, self.odometer.map_covariance());
                }
                start.update(turn, &mut self.odometer, estimates.last());
            }
            Place::External { trouble } => {
                let map_from_odom = external_place(&self.frames, turn);
                self.outputs.send(turn, &estimates, map_from_odom.as_ref().ok().copied(), None);
                *trouble = map_from_odom.err();
            }
        }
    }

    fn status(&self, now: f64) -> Status {
        let own = self.odometer.status(now);
        match &self.place {
            _ if own.failure.is_some() => own,
            Place::Own { start, .. } => start.status().unwrap_or(own),
            Place::External { trouble } => trouble.clone().map_or(own, |why| Status::error(Failure::StaleInput, why)),
        }
    }
}

impl OdometryNode {
    fn follow_motion(&mut self, turn: &mut Turn<'_>) -> Vec<Odometry> {
        let odometer = &mut self.odometer;
        let (input, encoders, slips) = match &mut self.motion {
            Motion::Own { imu, encoders, slips } => (imu, encoders, slips),
            Motion::External(odom) => {
                return odom.read(turn).iter().filter_map(|odometry| odometer.on_external_odometry(odometry)).collect();
            }
        };
        if let Some(slip) = slips.read(turn) {
            odometer.on_slip(&slip);
        }
        // The two sensors are merged by their stamps, in case several of each have piled up.
        let mut wheels = encoders.read(turn).into_iter().peekable();
        let mut estimates = Vec::new();
        for message in input.drain() {
            let Some(mount) = self.frames.mount(turn, input.name(), &message.header.frame_id) else { continue };
            let Some(reading) = turn.complaints.accept(input.name(), imu(&message, mount)) else { continue };
            while let Some(earlier) = wheels.next_if(|wheels| wheels.stamp < reading.stamp) {
                estimates.extend(odometer.on_wheels(&earlier));
            }
            estimates.extend(odometer.on_imu(&reading));
        }
        estimates.extend(wheels.filter_map(|wheels| odometer.on_wheels(&wheels)));
        estimates
    }
}

fn external_place(frames: &Frames, turn: &Turn<'_>) -> Result<Pose, String> {
    let (map, odom) = (&turn.ros.map_frame, &turn.ros.odom_frame);
    match frames.tree.look_up(map, odom) {
        Ok((pose, stamp)) if turn.now - stamp < TRANSFORM_LIFE => Ok(Pose::from_3d(&pose)),
        Ok((_, stamp)) => Err(format!("the transform {map} -> {odom} is {:.0} s old", turn.now - stamp)),
        Err(_) => Err(format!("there is no transform {map} -> {odom}, and ros.localization is external")),
    }
}
