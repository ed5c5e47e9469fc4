//! Getting to one stop: arrival, waiting, recovery and giving up.

use std::f64::consts::FRAC_PI_2;

use ddnav_core::msg::Odometry;
use ddnav_core::{Config, Failure, PlanError, Pose};

use super::progress::Watch;

/// A robot that has stood this long without having arrived is stuck, in seconds.
const STUCK: f64 = 3.0;
/// A recovery move ends once the robot has stood this long, or after the longer time in any case, in seconds.
const RECOVERY_TIMEOUTS: [f64; 2] = [1.0, 12.0];
/// A start or goal that is occupied from the outset is given up after this long, in seconds.
const HOPELESS: f64 = 2.0;
/// Metres.
const BACK_OUT: f64 = 0.3;
/// Forgetting more often would only make a robot explore a dead end again and again.
const MAX_FORGETTINGS: u32 = 2;

/// What a leg wants done.
pub(super) enum Verdict {
    GoOn,
    ForgetObstacles,
    Arrived,
    GiveUp(PlanError),
}

/// A short move that may free the robot.
struct Detour {
    target: Pose,
    elapsed: f64,
}

pub(super) struct Leg {
    /// The poses still to pass through, then the stop. Never empty.
    poses: Vec<Pose>,
    detour: Option<Detour>,
    watch: Watch,
    /// Whether the search has ever found a route.
    pub(super) was_routed: bool,
    pub(super) recoveries: u32,
    forgettings: u32,
}

impl Leg {
    pub(super) fn new(poses: Vec<Pose>) -> Self {
        Self { poses, detour: None, watch: Watch::default(), was_routed: false, recoveries: 0, forgettings: 0 }
    }

    pub(super) fn poses_remaining(&self) -> usize {
        self.poses.len()
    }

    pub(super) fn is_recovering(&self) -> bool {
        self.detour.is_some()
    }

    /// Where the robot should go now.
    pub(super) fn targets(&self) -> &[Pose] {
        self.detour.as_ref().map_or(&self.poses, |detour| std::slice::from_ref(&detour.target))
    }

    /// Ticks off the next vias, in order, if the robot is at them.
    pub(super) fn pass(&mut self, pose: Pose, config: &Config) {
        let vias = &self.poses[..self.poses.len() - 1];
        let passed = vias.iter().take_while(|via| pose.distance(via) <= config.planner.via_tolerance).count();
        if passed > 0 {
            self.poses.drain(..passed);
            self.watch = Watch::default();
        }
    }

    /// `odometry` is `None` if there is none to trust, and `trouble` is what the other nodes complain of.
    pub(super) fn judge(
        &mut self,
        elapsed: f64,
        odometry: Option<&Odometry>,
        trouble: Option<PlanError>,
        config: &Config,
    ) -> Verdict {
        let pose = odometry.map(Odometry::in_map);
        let is_moving = odometry.is_some_and(|odometry| !odometry.velocity.is_at_rest());
        self.watch.update(elapsed, pose.map(|pose| pose.position()), is_moving);
        let has_reached = |target: &Pose| {
            let tolerances = &config.navigator;
            pose.filter(|_| self.watch.stood > 0.1).is_some_and(|pose| {
                pose.distance(target) <= tolerances.position_tolerance
                    && pose.turn_to(target).abs() <= tolerances.yaw_tolerance
            })
        };

        if let Some(detour) = &mut self.detour {
            detour.elapsed += elapsed;
            if has_reached(&detour.target)
                || self.watch.stood > RECOVERY_TIMEOUTS[0]
                || detour.elapsed > RECOVERY_TIMEOUTS[1]
            {
                (self.detour, self.watch.stood) = (None, 0.0);
            }
            return Verdict::GoOn;
        }
        if matches!(&self.poses[..], [stop] if has_reached(stop)) {
            return Verdict::Arrived;
        }
        let failure = trouble.as_ref().map(|trouble| trouble.failure);
        if self.watch.waited >= self.patience(failure, config) {
            return Verdict::GiveUp(give_up(trouble, config));
        }
        match pose.filter(|_| self.watch.stood > STUCK) {
            Some(pose) => self.recover(pose, failure, config),
            None => Verdict::GoOn,
        }
    }

    fn patience(&self, failure: Option<Failure>, config: &Config) -> f64 {
        match failure {
            Some(Failure::GoalOutside | Failure::StartOutside | Failure::InvalidInput) if !self.was_routed => 0.0,
            Some(Failure::GoalOccupied | Failure::StartOccupied) if !self.was_routed => {
                HOPELESS.min(config.navigator.patience)
            }
            _ => config.navigator.patience,
        }
    }

    /// Tries the next of: forget obstacles, back out, turn to look.
    fn recover(&mut self, pose: Pose, failure: Option<Failure>, config: &Config) -> Verdict {
        // Without a route or without its senses, the robot has no business moving.
        let may_move = matches!(failure, None | Some(Failure::NoTrajectory | Failure::Blocked | Failure::TrackingLost));
        let is_blind = matches!(failure, Some(Failure::StaleInput | Failure::Lost | Failure::Timeout));
        let may_forget = !is_blind && self.forgettings < MAX_FORGETTINGS;
        let side = if self.recoveries.is_multiple_of(2) { 1.0 } else { -1.0 };
        let step = match self.recoveries % 3 {
            0 if may_move && config.robot.reverse_speed() > 0.0 => Some(Pose::new(-BACK_OUT, 0.0, 0.0)),
            2 if may_forget => None,
            _ if may_move => Some(Pose::new(0.0, 0.0, side * FRAC_PI_2)),
            // Whoever is in the way gets half of the patience to leave.
            _ if may_forget && self.watch.waited > config.navigator.patience * 0.6 => None,
            _ => return Verdict::GoOn,
        };
        (self.recoveries, self.watch.stood) = (self.recoveries + 1, 0.0);
        self.detour = step.map(|step| Detour { target: pose * step, elapsed: 0.0 });
        self.forgettings += u32::from(step.is_none());
        if step.is_none() { Verdict::ForgetObstacles } else { Verdict::GoOn }
    }
}

fn give_up(trouble: Option<PlanError>, config: &Config) -> PlanError {
    let stuck = format!("no progress for {} s", config.navigator.patience);
    match trouble {
        None => Failure::NoProgress.because(stuck),
        Some(trouble)
            if matches!(trouble.failure, Failure::NoTrajectory | Failure::Blocked | Failure::TrackingLost) =>
        {
            Failure::NoProgress.because(format!("{stuck}; {trouble}"))
        }
        Some(trouble) => trouble,
    }
}
