//! The user's own odometry, kept for long enough to deskew scans with it.

use std::collections::VecDeque;

use ddnav_core::Pose;
use ddnav_core::msg::Odometry;

use crate::history::MEMORY;

#[derive(Debug)]
pub(crate) struct External {
    latest: Odometry,
    poses: VecDeque<(f64, Pose)>,
}

impl External {
    pub(crate) fn new(first: &Odometry) -> Self {
        Self { latest: *first, poses: VecDeque::new() }
    }

    pub(crate) fn push(&mut self, odometry: &Odometry) {
        if odometry.stamp < self.latest.stamp {
            self.poses.clear();
        }
        while self.poses.get(1).is_some_and(|(next, _)| *next < odometry.stamp - MEMORY) {
            self.poses.pop_front();
        }
        self.poses.push_back((odometry.stamp, odometry.in_odom()));
        self.latest = *odometry;
    }

    pub(crate) fn latest(&self) -> &Odometry {
        &self.latest
    }

    pub(crate) fn pose_at(&self, time: f64) -> Pose {
        let next = self.poses.partition_point(|(stamp, _)| *stamp < time);
        let Some(&(end, to)) = self.poses.get(next) else {
            return self.latest.in_odom().advanced(self.latest.velocity, time - self.latest.stamp);
        };
        let (start, from) = self.poses[next.saturating_sub(1)];
        let share = if end > start { (time - start) / (end - start) } else { 0.0 };
        Pose::at(from.position().lerp(&to.position(), share), from.yaw + share * from.turn_to(&to))
    }
}
