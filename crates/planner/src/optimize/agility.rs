//! Rules of thumb for how long the optimal trajectory takes over simple moves.

use crate::envelope::Envelope;

/// The robot's limits together with its dislike of jerk.
pub(super) struct Agility<'a> {
    pub envelope: &'a Envelope,
    /// For yaw and arc length: the jerk's weight over the time weight.
    pub jerk_weights: [f64; 2],
    pub prefers_forwards: bool,
    /// How long a segment should last, in seconds.
    pub segment_time: f64,
}

impl Agility<'_> {
    pub(super) fn can_reverse(&self) -> bool {
        self.envelope.reverse_speed > 0.0
    }

    /// The best duration of a move from rest to rest along one axis, were there no limits.
    fn unlimited_time(&self, axis: usize, change: f64) -> f64 {
        (60.0 * self.jerk_weights[axis].sqrt() * change.abs()).cbrt()
    }

    /// The duration of a smooth turn.
    pub(super) fn turn_time(&self, angle: f64) -> f64 {
        let at_top_rate = tune!(TR, 1.3) * angle.abs() / self.envelope.yaw_rate;
        let accelerating = (tune!(TA, 5.0) * angle.abs() / self.envelope.yaw_acceleration).sqrt();
        at_top_rate.max(accelerating).max(tune!(TJ, 0.9) * self.unlimited_time(0, angle))
    }

    /// What a turn adds to a trip, in seconds. A small one costs next to nothing, as the robot drives on meanwhile.
    pub(super) fn turn_cost(&self, angle: f64) -> f64 {
        let angle = angle.abs();
        angle / self.envelope.yaw_rate + 0.5 * self.turn_time(angle) * angle / (1.0 + angle)
    }

    /// What a change of gear adds to a trip, in seconds.
    pub(super) fn cusp_cost(&self) -> f64 {
        tune!(CUSP, 0.5) * self.envelope.speed / self.envelope.acceleration + 0.3
    }

    /// The mean acceleration of a smooth stop.
    pub(super) fn braking(&self) -> f64 {
        tune!(GA, 0.8) * self.envelope.acceleration
    }

    /// The mean acceleration in a drive of this length from rest to rest.
    pub(super) fn acceleration(&self, length: f64) -> f64 {
        self.braking().min(4.0 * length / self.unlimited_time(1, length).powi(2))
    }
}
