//! The robot's limits, each as a *load* that must stay at or below one.

use ddnav_core::config::RobotConfig;
use ddnav_core::{Icr, State};

/// Indices of the loads. The faces follow the other three.
pub(crate) const ACCELERATION: usize = 0;
pub(crate) const YAW_ACCELERATION: usize = 1;
pub(crate) const LATERAL: usize = 2;
pub(crate) const FIRST_FACE: usize = 3;
pub(crate) const MAX_LOADS: usize = FIRST_FACE + 8;

/// A start's accelerations may not carry it over a limit within this time, in seconds.
pub(crate) const REACTION_TIME: f64 = 0.04;

/// One side of the polygon of allowed speeds and yaw rates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Face {
    pub speed: f64,
    pub yaw_rate: f64,
    /// The load at rest: zero, but one for the face that forbids reversing.
    pub offset: f64,
}

impl Face {
    pub(crate) fn forbids_reversing(&self) -> bool {
        self.offset > 0.0
    }
}

/// What the robot can do.
#[derive(Clone, Debug)]
pub(crate) struct Envelope {
    pub faces: Vec<Face>,
    /// Top speed straight ahead, in m/s.
    pub speed: f64,
    /// Top speed straight back, in m/s and not negative.
    pub reverse_speed: f64,
    /// Top yaw rate on the spot, in rad/s.
    pub yaw_rate: f64,
    pub acceleration: f64,
    pub yaw_acceleration: f64,
    /// Infinite without a limit.
    pub lateral_acceleration: f64,
}

impl Envelope {
    /// `speed_scale` scales speeds and yaw rates, and leaves accelerations alone.
    pub(crate) fn new(robot: &RobotConfig, icr: &Icr, speed_scale: f64) -> Self {
        let [forward, back, turn] =
            [robot.max_speed, robot.reverse_speed(), robot.max_yaw_rate].map(|limit| limit * speed_scale);
        let sides =
            |speed: f64| [1.0, -1.0].map(|side| Face { speed: 1.0 / speed, yaw_rate: side / turn, offset: 0.0 });
        let mut faces = sides(forward).to_vec();
        if back > 0.0 {
            faces.extend(sides(-back));
        } else {
            faces.push(Face { speed: -10.0 / forward, yaw_rate: 0.0, offset: 1.0 });
        }
        let wheel = robot.max_wheel_speed.unwrap_or(f64::INFINITY);
        for (y, sign) in [(icr.y_left, 1.0), (icr.y_left, -1.0), (icr.y_right, 1.0), (icr.y_right, -1.0)] {
            let face = Face { speed: sign / wheel, yaw_rate: -sign * y / wheel, offset: 0.0 };
            if (face.speed * forward).max(-face.speed * back).max(face.yaw_rate.abs() * turn) > 1.0 {
                faces.push(face);
            }
        }
        Self {
            faces,
            speed: forward.min(wheel),
            reverse_speed: back.min(wheel),
            yaw_rate: turn.min(wheel / icr.y_left.abs().max(icr.y_right.abs())),
            acceleration: robot.max_acceleration,
            yaw_acceleration: robot.max_yaw_acceleration,
            lateral_acceleration: robot.max_lateral_acceleration.unwrap_or(f64::INFINITY),
        }
    }

    pub(crate) fn count(&self) -> usize {
        FIRST_FACE + self.faces.len()
    }

    pub(crate) fn face(&self, index: usize) -> Option<&Face> {
        self.faces.get(index.checked_sub(FIRST_FACE)?)
    }

    pub(crate) fn top_speed(&self, forwards: bool) -> f64 {
        if forwards { self.speed } else { self.reverse_speed }
    }

    /// A load in a state, and how fast it grows there. The growth of an acceleration's load is taken as zero.
    pub(crate) fn load(&self, index: usize, state: &State) -> (f64, f64) {
        let State { speed, yaw_rate, acceleration, yaw_acceleration, .. } = *state;
        match (index, self.face(index)) {
            (_, Some(face)) => (
                face.offset + face.speed * speed + face.yaw_rate * yaw_rate,
                face.speed * acceleration + face.yaw_rate * yaw_acceleration,
            ),
            (ACCELERATION, _) => (acceleration.abs() / self.acceleration, 0.0),
            (YAW_ACCELERATION, _) => (yaw_acceleration.abs() / self.yaw_acceleration, 0.0),
            _ => {
                let scale = (speed * yaw_rate).signum() / self.lateral_acceleration;
                (scale * speed * yaw_rate, scale * (acceleration * yaw_rate + speed * yaw_acceleration))
            }
        }
    }

    /// How much of an excess load the robot can shed in a second, with ease.
    pub(crate) fn recovery_rate(&self, index: usize) -> f64 {
        let braking = self.acceleration / self.speed.max(self.reverse_speed);
        let straightening = self.yaw_acceleration / self.yaw_rate;
        let only_speed = self.face(index).is_some_and(|face| face.yaw_rate == 0.0);
        0.5 * if only_speed { braking } else { braking.min(straightening) }
    }

    /// The same state, with its accelerations cut back where no trajectory could keep the limits otherwise.
    pub(crate) fn trim(&self, state: &State) -> State {
        let mut state = State {
            acceleration: state.acceleration.clamp(-self.acceleration, self.acceleration),
            yaw_acceleration: state.yaw_acceleration.clamp(-self.yaw_acceleration, self.yaw_acceleration),
            ..*state
        };
        for index in LATERAL..self.count() {
            let (load, growth) = self.load(index, &state);
            let allowed = (1.0 - load).max(0.0) / REACTION_TIME;
            if growth > allowed {
                state.acceleration *= allowed / growth;
                if self.face(index).is_none_or(|face| face.yaw_rate != 0.0) {
                    state.yaw_acceleration *= allowed / growth;
                }
            }
        }
        state
    }
}
