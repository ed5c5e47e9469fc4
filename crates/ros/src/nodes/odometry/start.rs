//! How the robot first finds its place in the map: told by the user, at the origin, or where it was before a crash.

use std::time::{Duration, Instant};

use ddnav_core::msg::Odometry;
use ddnav_core::{Config, Failure, Pose, Status};
use ddnav_odometry::Odometer;
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::nav_msgs::msg::{self as nav, OccupancyGrid};

use crate::convert::geometry::{ensure_frame, odometry, odometry_message, pose};
use crate::convert::maps::grid_in;
use crate::host::{Every, Input, Need, Output, Ports, Turn};
use crate::topics;

/// Time to hear from the nodes that were already running, once the sensors are heard.
const DISCOVERY: Duration = Duration::from_secs(1);
/// Seconds for which the scans must fit the map before a remembered pose is believed.
const TRIAL: f64 = 1.5;

/// For other processes: keeps the pose latched, for an odometry node that has to start again.
pub(crate) struct LastPose(Output<nav::Odometry>, Every);

impl LastPose {
    pub(crate) fn new(ports: &mut Ports) -> r2r::Result<Self> {
        Ok(Self(ports.output(topics::LAST_POSE)?, Every::new(0.1)))
    }

    pub(crate) fn keep(&mut self, turn: &Turn<'_>, odometry: &Odometry) {
        if self.1.due(turn.now) {
            let in_map = Odometry::planar(odometry.stamp, odometry.in_map(), odometry.velocity);
            self.0.send(&odometry_message(&in_map, &turn.ros.map_frame, &turn.ros.base_frame));
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// Nothing is published, in case a process ran before: its `odom` frame is gone, and the robot must stop.
    Listening,
    AwaitingPose,
    /// A pose from before a crash is being fitted to the map, which it has agreed with since this time.
    Resuming(Option<f64>),
    Placed,
}

pub(super) struct Start {
    pub(super) config: Config,
    phase: Phase,
    /// The node's time at its first step.
    started: Option<f64>,
    first_estimate: Option<Instant>,
    initial_poses: Input<PoseWithCovarianceStamped>,
    /// Listened to until one comes, or the user tells the pose.
    last_poses: Option<Input<nav::Odometry>>,
    /// The mapper's map, while it stands in for a given one.
    borrowed_map: Option<Input<OccupancyGrid>>,
    has_pose: bool,
}

impl Start {
    pub(super) fn new(ports: &mut Ports, config: &Config) -> r2r::Result<Self> {
        Ok(Self {
            config: config.clone(),
            phase: Phase::Listening,
            started: None,
            first_estimate: None,
            initial_poses: ports.watched(topics::INITIAL_POSE, Need::Never)?,
            last_poses: Some(ports.input(topics::LAST_POSE)?),
            borrowed_map: None,
            has_pose: false,
        })
    }

    pub(super) fn may_publish(&self) -> bool {
        matches!(self.phase, Phase::AwaitingPose | Phase::Placed)
    }

    pub(super) fn is_placed(&self) -> bool {
        self.phase == Phase::Placed
    }

    pub(super) fn status(&self) -> Option<Status> {
        match self.phase {
            Phase::Listening => Some(Status::warn("starting")),
            Phase::AwaitingPose => Some(Status::error(Failure::Lost, "waiting for initialpose")),
            Phase::Resuming(_) => Some(Status::error(Failure::Lost, "restarted, and looking for its place in the map")),
            Phase::Placed => None,
        }
    }

    pub(super) fn update(&mut self, turn: &mut Turn<'_>, odometer: &mut Odometer, estimate: Option<&Odometry>) {
        let start = *self.started.get_or_insert(turn.now);
        self.first_estimate = self.first_estimate.or_else(|| estimate.map(|_| Instant::now()));
        let (ros, frame) = (turn.ros, &turn.ros.map_frame);
        let told = turn.accept(&self.initial_poses, |message| {
            ensure_frame(&message.header.frame_id, frame).and_then(|()| pose(&message.pose.pose))
        });
        if let Some(pose) = told {
            self.place(odometer, pose);
        }
        let last = self.last_poses.as_ref().and_then(|poses| turn.accept(poses, |message| odometry(&message)));
        // Until this process has told its place, any pose is its predecessor's, whatever the clock has done since.
        if let Some(last) = last
            && self.last_poses.take().is_some_and(|_| self.phase != Phase::Placed || last.stamp <= start)
        {
            odometer.on_initial_pose(self.stopping_place(&last));
            self.borrowed_map = (!ros.has_given_map()).then(|| turn.ports.input(topics::map(ros)).ok()).flatten();
            self.phase = Phase::Resuming(None);
        }
        if let Some(grid) = self.borrowed_map.as_ref().and_then(|maps| turn.accept(maps, |map| grid_in(frame, map))) {
            odometer.on_map(&grid);
        }

        let has_listened = (turn.now - start).abs() > self.config.controller.odometry_timeout
            && self.first_estimate.is_some_and(|first| first.elapsed() > DISCOVERY);
        match self.phase {
            Phase::Listening if has_listened => {
                let must_wait = (ros.has_given_map() || ros.wait_for_initial_pose) && !self.has_pose;
                self.phase = if must_wait { Phase::AwaitingPose } else { Phase::Placed };
            }
            Phase::Resuming(_) if odometer.map_covariance().is_none() => self.phase = Phase::Resuming(None),
            Phase::Resuming(None) => self.phase = Phase::Resuming(Some(turn.now)),
            Phase::Resuming(Some(since)) if (turn.now - since).abs() > TRIAL => {
                // At rest, so that odometry which begins anew misses no motion.
                let resting = |at: &&Odometry| at.velocity.forward.abs() + at.velocity.yaw_rate.abs() < 0.05;
                if let Some(found) = estimate.filter(resting) {
                    self.place(odometer, found.in_map());
                }
            }
            _ => {}
        }
    }

    fn place(&mut self, odometer: &mut Odometer, pose: Pose) {
        // The mapper's map is unfinished, so it must not be localised in for good.
        if self.borrowed_map.take().is_some() {
            *odometer = Odometer::new(&self.config);
        }
        odometer.on_initial_pose(pose);
        (self.has_pose, self.last_poses) = (true, None);
        if self.phase != Phase::Listening {
            self.phase = Phase::Placed;
        }
    }

    /// Where the robot came to rest, if the controller noticed the silence and braked.
    fn stopping_place(&self, last: &Odometry) -> Pose {
        let braking = last.velocity.forward.abs() / self.config.robot.max_acceleration;
        last.in_odom().advanced(last.velocity, self.config.controller.odometry_timeout + braking / 2.0)
    }
}
