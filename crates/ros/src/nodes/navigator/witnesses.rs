//! For another process: releases the clients of a navigator that has crashed or hangs.

use ddnav_core::Config;
use r2r::nav2_msgs::action::{FollowWaypoints, NavigateThroughPoses, NavigateToPose};

use super::actions::{THROUGH, TO_POSE, WAYPOINTS, through_failed, to_pose_failed, waypoints_failed};
use crate::host::{Ports, Turn, Witness};

pub(crate) struct Witnesses {
    to_pose: Witness<NavigateToPose::Action>,
    through: Witness<NavigateThroughPoses::Action>,
    waypoints: Witness<FollowWaypoints::Action>,
}

impl Witnesses {
    pub(crate) fn new(ports: &mut Ports, config: &Config) -> r2r::Result<Self> {
        let server = "navigator";
        Ok(Self {
            to_pose: Witness::new(ports, server, TO_POSE, config, to_pose_failed)?,
            through: Witness::new(ports, server, THROUGH, config, through_failed)?,
            waypoints: Witness::new(ports, server, WAYPOINTS, config, waypoints_failed)?,
        })
    }

    pub(crate) fn configure(&mut self, config: &Config) {
        self.to_pose.configure(config);
        self.through.configure(config);
        self.waypoints.configure(config);
    }

    /// Tells whether the navigator's goal was given up. The robot must not drive to it, even if the navigator wakes.
    pub(crate) fn watch(&mut self, turn: &mut Turn<'_>, is_heard: bool) -> bool {
        let now = turn.now;
        let is_abandoned =
            self.to_pose.watch(now, is_heard) | self.through.watch(now, is_heard) | self.waypoints.watch(now, is_heard);
        if is_abandoned {
            turn.complaints.add("navigator", "it was silent for too long, so its goal was given up");
        }
        is_abandoned
    }
}
