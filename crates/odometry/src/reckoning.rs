//! Dead reckoning: carries the filter from scan to scan on whichever sensors are speaking.

use ddnav_core::Config;
use ddnav_core::msg::{Imu, Slip, Wheels};
use nalgebra::{Isometry3, Matrix3, Vector3};

use crate::filter::{Filter, Twist, block::*};
use crate::history::{History, Sweep};
use crate::imu::ImuReader;
use crate::motion::{Inertial, Noise, Rolling, Step};
use crate::output::Drift;

/// A reading stands for the motion over at most this long, s.
const IMU_HOLD: f64 = 0.1;
const WHEEL_HOLD: f64 = 0.3;
/// Wheels that were far off are taken to slip so many times more, and are trusted again after so many seconds.
const DISTRUST: (f64, f64) = (15.0, 4.0);
/// Rim speeds past this are not of a ground robot, m/s.
const MAX_RIM_SPEED: f64 = 100.0;

#[derive(Debug)]
pub(crate) struct Reckoning {
    pub filter: Filter,
    pub history: History,
    pub imu: ImuReader,
    pub drift: Drift,
    /// When a gap ended in which the robot may have moved unobserved, until a scan has placed it.
    pub interrupted: Option<f64>,
    noise: Noise,
    /// How many times more than usual the wheels are taken to slip.
    distrust: f64,
    wheel_radius: f64,
    slip: Slip,
    /// The latest reading of the wheels, and its stamp.
    rolling: Option<(f64, Rolling)>,
    /// What the latest step was made with.
    step: Step,
    /// The latest pose of a sound filter.
    sound: Isometry3<f64>,
}

impl Reckoning {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            filter: Filter::new(),
            history: History::default(),
            drift: Drift::default(),
            imu: ImuReader::default(),
            interrupted: None,
            noise: Noise::of(&config.odometry),
            distrust: 0.0,
            wheel_radius: config.robot.wheel_radius,
            slip: Slip::nominal(&config.robot),
            rolling: None,
            step: Step { dt: 0.0, planar: false, inertial: None, rolling: None },
            sound: Isometry3::identity(),
        }
    }

    pub(crate) fn configure(&mut self, config: &Config) {
        (self.noise, self.wheel_radius) = (Noise::of(&config.odometry), config.robot.wheel_radius);
    }

    pub(crate) fn set_planar(&mut self, planar: bool) {
        self.step.planar = planar;
    }

    /// The time of the filter's state.
    pub(crate) fn now(&self) -> f64 {
        self.history.now()
    }

    /// Takes new ICRs. They were learnt from this very odometry, so what they now explain is taken out of the gains:
    /// otherwise each would correct the other's correction.
    pub(crate) fn set_slip(&mut self, slip: &Slip) {
        let (speed, turn) = (slip.traction / self.slip.traction, self.slip.icr.track() / slip.icr.track());
        if self.rolling.is_some() {
            self.filter.state.wheel_gains.component_div_assign(&Vector3::new(speed, turn, speed));
        }
        let latest = self.rolling.iter_mut().map(|(_, rolling)| rolling);
        for rolling in latest.chain(self.step.rolling.iter_mut().map(|(_, to)| to)) {
            (rolling.forward, rolling.turn) = (rolling.forward * speed, rolling.turn * turn);
        }
        self.slip = *slip;
    }

    pub(crate) fn accepts(&self, wheels: &Wheels) -> bool {
        [wheels.left, wheels.right].iter().all(|speed| (speed * self.wheel_radius).abs() < MAX_RIM_SPEED)
    }

    pub(crate) fn on_imu(&mut self, imu: &Imu) {
        let inertial = self.imu.read(imu);
        self.advance(imu.stamp, inertial);
    }

    /// The wheels move the filter on if they `lead`, and correct what the IMU did otherwise.
    pub(crate) fn on_wheels(&mut self, wheels: &Wheels, lead: bool) {
        let velocity = self.slip.body_velocity(wheels.left * self.wheel_radius, wheels.right * self.wheel_radius);
        let rolling = Rolling { forward: velocity.forward, turn: velocity.yaw_rate, icr_x: self.slip.icr.x };
        let previous = self.rolling.replace((wheels.stamp, rolling));
        let dt = previous.map_or(WHEEL_HOLD, |(stamp, _)| (wheels.stamp - stamp).clamp(1e-4, WHEEL_HOLD));
        self.filter.wear_wheels(&rolling, dt);
        let twist = self.history.twist_at(wheels.stamp, &self.filter.state.twist);
        if previous.is_none() {
            // The first reading is all that is known of the speed at the start.
            self.filter.observe_wheels(&rolling, &twist, dt, &self.noise(), true);
        } else if let (false, Some(inertial)) = (lead, self.step.inertial) {
            self.filter.observe_wheels(&rolling, &twist, dt, &self.noise(), inertial.force.is_some());
        }
        if lead {
            self.advance(wheels.stamp, None);
        }
    }

    /// Moves the filter on to `time`, if that is later than its own.
    pub(crate) fn advance(&mut self, time: f64, inertial: Option<Inertial>) {
        let dt = time - self.now();
        if dt <= 0.0 {
            return;
        }
        let latest = self.rolling.filter(|(stamp, _)| time - stamp < WHEEL_HOLD).map(|(_, rolling)| rolling);
        let rolling = latest.map(|to| (self.step.rolling.map_or(to, |(_, from)| from), to));
        self.step = Step { dt, inertial: inertial.filter(|_| dt <= IMU_HOLD), rolling, ..self.step };
        let mut change = self.filter.predict(&self.step, &self.noise());
        self.distrust = (self.distrust - dt * DISTRUST.0 / DISTRUST.1).max(0.0);
        if dt > WHEEL_HOLD {
            // Two readings say little of what lay between them.
            self.loosen(0.2 * dt, 0.2 * dt);
            (change, self.interrupted) = (Twist::default(), (!self.is_coasting()).then_some(time));
        }
        self.history.push(time, &change);
    }

    /// Carries on from the present state, which is from now on taken to be that at `time`.
    pub(crate) fn restart(&mut self, time: f64) {
        self.history.restart(time);
        self.rolling = self.rolling.map(|(_, rolling)| (time - WHEEL_HOLD, rolling));
    }

    /// Restarts after a gap of unknown length, in which the speed may have changed to anything.
    pub(crate) fn resume(&mut self, time: f64) {
        self.restart(time);
        self.loosen(0.1, 0.1);
        self.filter.add_noise(LINEAR, Vector3::new(4.0, 0.1, 0.0));
        self.interrupted = Some(time);
    }

    /// Whether the filter is sound. If absurd input has overwhelmed it, it starts again from its last sound pose.
    pub(crate) fn stays_sound(&mut self) -> bool {
        let sound = self.filter.is_sound();
        if sound {
            self.sound = self.filter.state.pose;
        } else {
            self.filter = Filter::new();
            self.filter.state.pose = self.sound;
            self.restart(self.now());
        }
        sound
    }

    /// Counts the `POSITION` or the `ATTITUDE` from where it is now, and books its doubt as drift of the map.
    /// Returns that doubt, as standard deviations.
    pub(crate) fn anchor(&mut self, part: usize) -> Vector3<f64> {
        let doubt = self.filter.covariance(part).diagonal().map(|variance| variance.max(0.0).sqrt());
        self.drift.inherit(part, &doubt);
        self.filter.mix(part, &[(part, Matrix3::zeros())]);
        doubt
    }

    /// Admits that the pose may be off by so many metres and radians, and the twist by as much in a third of a second.
    pub(crate) fn loosen(&mut self, distance: f64, angle: f64) {
        let out_of_plane = if self.step.planar { 0.0 } else { 0.02 };
        let (shift, turn) = (
            Vector3::new(1.0, 1.0, out_of_plane) * distance.powi(2),
            Vector3::new(out_of_plane, out_of_plane, 1.0) * angle.powi(2),
        );
        for (start, variance) in [(POSITION, shift), (ATTITUDE, turn), (LINEAR, shift * 9.0), (ANGULAR, turn * 9.0)] {
            self.filter.add_noise(start, variance);
        }
    }

    /// Whether the latest step had no sensor behind it.
    pub(crate) fn is_coasting(&self) -> bool {
        self.step.inertial.is_none() && self.step.rolling.is_none()
    }

    pub(crate) fn distrust_wheels(&mut self) {
        self.distrust = DISTRUST.0;
    }

    fn noise(&self) -> Noise {
        Noise { slip: self.noise.slip * (1.0 + self.distrust), ..self.noise }
    }

    pub(crate) fn has_imu(&self) -> bool {
        self.step.inertial.is_some()
    }

    pub(crate) fn has_wheels(&self) -> bool {
        self.step.rolling.is_some()
    }

    /// Whether the wheels say that the robot moves.
    pub(crate) fn is_rolling(&self) -> bool {
        self.step.rolling.is_some_and(|(_, to)| to.forward.abs() > 0.02 || to.turn.abs() > 0.05)
    }

    pub(crate) fn pose_at(&self, time: f64) -> Isometry3<f64> {
        self.history.carry(self.filter.state.pose, &self.filter.state.twist, self.now(), time)
    }

    pub(crate) fn sweep(&self, span: (f64, f64)) -> Sweep {
        self.history.sweep(&self.filter.state.pose, &self.filter.state.twist, span)
    }
}
