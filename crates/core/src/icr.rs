//! The kinematic model: instantaneous centres of rotation (ICRs).

use crate::Velocity;
use crate::limits::MAX_ICR;

/// Where the body and the two sides turn about, in the body frame. An ideal two-wheeled robot has `x = 0` and
/// `y_left = -y_right =` half its track; skidding moves them outwards.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Icr {
    /// The body point (`x`, 0), the pivot, never moves sideways. Metres.
    pub x: f64,
    /// Metres, positive.
    pub y_left: f64,
    /// Metres, negative.
    pub y_right: f64,
}

impl Icr {
    /// The ICRs of wheels that do not slip, `track` metres apart.
    pub fn ideal(track: f64) -> Self {
        Self { x: 0.0, y_left: track / 2.0, y_right: -track / 2.0 }
    }

    /// The effective track, in metres.
    pub fn track(&self) -> f64 {
        self.y_left - self.y_right
    }

    /// The body's velocity when the sides run at these rim speeds (m/s).
    pub fn body_velocity(&self, left: f64, right: f64) -> Velocity {
        let yaw_rate = (right - left) / self.track();
        // The paper prints a minus here, which shows only when the ICRs are asymmetric.
        let forward = (right + left) / 2.0 + yaw_rate * (self.y_left + self.y_right) / 2.0;
        Velocity { forward, lateral: -yaw_rate * self.x, yaw_rate }
    }

    /// The rim speeds `[left, right]` (m/s) that give this motion: the inverse of [`Self::body_velocity`].
    pub fn rim_speeds(&self, forward: f64, yaw_rate: f64) -> [f64; 2] {
        [forward - yaw_rate * self.y_left, forward - yaw_rate * self.y_right]
    }

    /// Whether the values are within the [limit](MAX_ICR), and the left ICR is left of the right one.
    pub fn is_valid(&self) -> bool {
        self.x.abs() <= MAX_ICR.0 && self.y_left.abs().max(self.y_right.abs()) <= MAX_ICR.1 && self.track() > 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Point, Pose};

    const ASYMMETRIC: Icr = Icr { x: 0.1, y_left: 0.45, y_right: -0.25 };

    #[test]
    fn a_stopped_side_pins_its_icr_to_the_ground() {
        let left_icr = Point::new(ASYMMETRIC.x, ASYMMETRIC.y_left);
        let moved = Pose::default().advanced(ASYMMETRIC.body_velocity(0.0, 0.8), 1.3);
        assert!(moved.yaw > 1.0 && (moved.transform(left_icr) - left_icr).norm() < 1e-12);
    }

    #[test]
    fn rim_speeds_invert_body_velocity() {
        let velocity = ASYMMETRIC.body_velocity(-0.3, 0.9);
        let [left, right] = ASYMMETRIC.rim_speeds(velocity.forward, velocity.yaw_rate);
        assert!((left + 0.3).abs() < 1e-12 && (right - 0.9).abs() < 1e-12);
    }
}
