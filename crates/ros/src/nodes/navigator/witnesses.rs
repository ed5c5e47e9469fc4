//! For another process: releases the clients of a navigator that has crashed or hangs.

use ddnav_core::Config;
use r2r::nav2_msgs::action::{FollowWaypoints, NavigateThroughPoses, NavigateToPose};

use super::actions::{THROUGH, TO_POSE, WAYPOINTS, through_failed, to_pose_failed, waypoints_failed};
use crate::host::{Ports, Turn, Witness};

/// Seconds beyond `navigator.patience` for which the navigator may be silent, so that a live one gives up first.
const GRACE: f64 = 5.0;
/// The most that one step counts for, in seconds, so that a jump of the clock is no silence.
const LONGEST_STEP: f64 = 0.5;

pub(crate) struct Witnesses {
    to_pose: Witness<NavigateToPose::Action>,
    through: Witness<NavigateThroughPoses::Action>,
    waypoints: Witness<FollowWaypoints::Action>,
    patience: f64,
    /// Seconds since the navigator was heard. It ends with the giving up, which must not hit a successor's goal.
    silence: Option<f64>,
    last_step: Option<f64>,
}

impl Witnesses {
    pub(crate) fn new(ports: &mut Ports, config: &Config) -> r2r::Result<Self> {
        Ok(Self {
            to_pose: Witness::new(ports, TO_POSE, to_pose_failed)?,
            through: Witness::new(ports, THROUGH, through_failed)?,
            waypoints: Witness::new(ports, WAYPOINTS, waypoints_failed)?,
            patience: config.navigator.patience,
            silence: Some(0.0),
            last_step: None,
        })
    }

    pub(crate) fn configure(&mut self, config: &Config) {
        self.patience = config.navigator.patience;
    }

    /// Tells whether the navigator's goal was given up. The robot must not drive to it, even if the navigator wakes.
    pub(crate) fn watch(&mut self, turn: &mut Turn<'_>, is_heard: bool) -> bool {
        let step = self.last_step.replace(turn.now).map_or(0.0, |last| (turn.now - last).clamp(0.0, LONGEST_STEP));
        self.silence = if is_heard { Some(0.0) } else { self.silence.map(|silence| silence + step) };
        let is_absent = self.silence.take_if(|silence| *silence > self.patience + GRACE).is_some();
        let is_abandoned =
            self.to_pose.watch(is_absent) | self.through.watch(is_absent) | self.waypoints.watch(is_absent);
        if is_abandoned {
            turn.complaints.add("navigator", "it was silent for too long, so its goal was given up");
        }
        is_abandoned
    }
}
