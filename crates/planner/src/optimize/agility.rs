//! Rules of thumb for how long the optimal trajectory takes over simple moves.

use ddnav_core::config::PlannerConfig;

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

/// How long a segment should last for a robot with this top speed. The faster it is, the denser its samples must be.
pub(super) fn segment_time(settings: &PlannerConfig, speed: f64) -> f64 {
    settings.segment_time * speed.powf(-0.3).clamp(0.3, 1.5)
}

impl<'a> Agility<'a> {
    pub(super) fn new(envelope: &'a Envelope, settings: &PlannerConfig) -> Self {
        Self {
            envelope,
            jerk_weights: [settings.yaw_jerk_weight, settings.linear_jerk_weight]
                .map(|weight| weight / settings.time_weight),
            prefers_forwards: settings.prefer_forwards,
            segment_time: segment_time(settings, envelope.speed),
        }
    }

    pub(super) fn can_reverse(&self) -> bool {
        self.envelope.reverse_speed > 0.0
    }

    /// The best duration of a move from rest to rest along one axis, were there no limits.
    fn unlimited_time(&self, axis: usize, change: f64) -> f64 {
        (60.0 * self.jerk_weights[axis].sqrt() * change.abs()).cbrt()
    }

    /// The duration of a smooth turn.
    pub(super) fn turn_time(&self, angle: f64) -> f64 {
        let at_top_rate = 1.3 * angle.abs() / self.envelope.yaw_rate;
        let accelerating = (4.0 * angle.abs() / self.envelope.yaw_acceleration).sqrt();
        at_top_rate.max(accelerating).max(0.9 * self.unlimited_time(0, angle))
    }

    /// What a turn adds to a trip, in seconds. A small one costs next to nothing, as the robot drives on meanwhile.
    pub(super) fn turn_cost(&self, angle: f64) -> f64 {
        let angle = angle.abs();
        angle / self.envelope.yaw_rate + 0.5 * self.turn_time(angle) * angle / (1.0 + angle)
    }

    /// What a change of gear adds to a trip, in seconds.
    pub(super) fn cusp_cost(&self) -> f64 {
        0.5 * self.envelope.speed / self.envelope.acceleration + 0.3
    }

    /// The mean acceleration of a smooth stop.
    pub(super) fn braking(&self) -> f64 {
        0.9 * self.envelope.acceleration
    }

    /// The mean acceleration in a drive of this length from rest to rest.
    pub(super) fn acceleration(&self, length: f64) -> f64 {
        self.braking().min(4.0 * length / self.unlimited_time(1, length).powi(2))
    }
}
