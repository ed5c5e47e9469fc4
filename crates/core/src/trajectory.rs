//! The motion-state (MS) trajectory: heading and arc length as piecewise quintics of time.

use serde::{Deserialize, Serialize};

use crate::limits::{MAX_COORDINATE, MAX_KNOTS, MAX_TRAJECTORY_DURATION};
use crate::{InputError, Point, Pose, Quintic, Velocity};

/// The motion state at one moment of a [`Trajectory`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Knot {
    /// Seconds from the start.
    pub t: f64,
    /// Heading (not wrapped), yaw rate and yaw acceleration.
    pub yaw: [f64; 3],
    /// Signed arc length, forward speed and forward acceleration.
    pub arc: [f64; 3],
}

/// The body's pose and how it is changing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct State {
    /// Of the body's origin.
    pub pose: Pose,
    /// Forward speed, in m/s.
    pub speed: f64,
    /// In rad/s.
    pub yaw_rate: f64,
    /// In m/s².
    pub acceleration: f64,
    /// In rad/s².
    pub yaw_acceleration: f64,
}

impl State {
    /// Standing still at `pose`.
    pub fn at_rest(pose: Pose) -> Self {
        Self { pose, ..Self::default() }
    }

    /// The body's velocity, given the pivot's place on the body.
    pub fn velocity(&self, icr_x: f64) -> Velocity {
        Velocity { forward: self.speed, lateral: -self.yaw_rate * icr_x, yaw_rate: self.yaw_rate }
    }
}

/// A trajectory: between two knots, heading and arc length are the quintics through them.
///
/// The pivot, the body point (`icr_x`, 0), moves as a plain unicycle; positions follow by integration.
/// Its serde form is the trajectory file, version 1.
///
/// ```
/// use ddnav_core::{Knot, Point, Trajectory};
/// let knots = vec![Knot::default(), Knot { t: 2.0, yaw: [0.0; 3], arc: [1.5, 0.0, 0.0] }];
/// let trajectory = Trajectory::new(Point::new(1.0, 0.0), 0.0, knots)?;
/// assert!((trajectory.end().x - 2.5).abs() < 1e-9);
/// # Ok::<(), ddnav_core::InputError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "TrajectoryFile", into = "TrajectoryFile")]
pub struct Trajectory {
    start: Point,
    icr_x: f64,
    knots: Vec<Knot>,
    /// The pivot's position at each knot.
    pivots: Vec<Point>,
}

impl Trajectory {
    /// A trajectory from the body's `start` position. Needs finite numbers, and times that rise from zero.
    /// A single knot is a robot that stays where it is.
    pub fn new(start: Point, icr_x: f64, knots: Vec<Knot>) -> Result<Self, InputError> {
        check(start, icr_x, &knots).map_err(|why| InputError::new(format!("malformed trajectory: {why}")))?;
        let mut pivot = Pose::at(start, knots[0].yaw[0]).transform(Point::new(icr_x, 0.0));
        let mut pivots = Vec::with_capacity(knots.len());
        pivots.push(pivot);
        for pair in knots.windows(2) {
            let [yaw, arc] = quintics(&pair[0], &pair[1]);
            pivot += displacement(&yaw, &arc, yaw.duration);
            pivots.push(pivot);
        }
        Ok(Self { start, icr_x, knots, pivots })
    }

    /// The knots, in order of time.
    pub fn knots(&self) -> &[Knot] {
        &self.knots
    }

    /// The pivot's x in the body frame, in metres.
    pub fn icr_x(&self) -> f64 {
        self.icr_x
    }

    /// In seconds.
    pub fn duration(&self) -> f64 {
        self.knots[self.knots.len() - 1].t
    }

    /// The body's first pose.
    pub fn start(&self) -> Pose {
        Pose::at(self.start, self.knots[0].yaw[0])
    }

    /// The body's last pose.
    pub fn end(&self) -> Pose {
        self.knot_pose(self.knots.len() - 1)
    }

    /// The body's pose at a knot. Panics if there is no such knot.
    pub fn knot_pose(&self, index: usize) -> Pose {
        self.body_pose(self.pivots[index], self.knots[index].yaw[0])
    }

    /// The `[yaw, arc]` polynomials of each segment.
    pub fn segments(&self) -> impl ExactSizeIterator<Item = [Quintic; 2]> + '_ {
        self.knots.windows(2).map(|pair| quintics(&pair[0], &pair[1]))
    }

    /// Heading, arc length and their derivatives at `t`, clamped to the trajectory. Cheap: nothing is integrated.
    pub fn motion(&self, t: f64) -> Knot {
        match self.locate(t) {
            (index, Some(([yaw, arc], into))) => {
                Knot { t: self.knots[index].t + into, yaw: yaw.at(into), arc: arc.at(into) }
            }
            (index, None) => self.knots[index],
        }
    }

    /// The state at `t`, clamped to the trajectory.
    pub fn state(&self, t: f64) -> State {
        let (pivot, yaw, arc) = match self.locate(t) {
            (index, Some(([yaw, arc], into))) => {
                (self.pivots[index] + displacement(&yaw, &arc, into), yaw.at(into), arc.at(into))
            }
            (index, None) => (self.pivots[index], self.knots[index].yaw, self.knots[index].arc),
        };
        let pose = self.body_pose(pivot, yaw[0]);
        State { pose, speed: arc[1], yaw_rate: yaw[1], acceleration: arc[2], yaw_acceleration: yaw[2] }
    }

    /// The body's pose at `t`, clamped to the trajectory.
    pub fn pose(&self, t: f64) -> Pose {
        self.state(t).pose
    }

    /// Times and states from start to end, both included, evenly spaced at most `step` seconds apart.
    pub fn sample(&self, step: f64) -> impl Iterator<Item = (f64, State)> + '_ {
        let count = (self.duration() / step).ceil().max(1.0);
        (0..=count as usize).map(move |index| self.duration() * index as f64 / count).map(|t| (t, self.state(t)))
    }

    /// The same motion seen from another frame, in which this trajectory's frame has the pose `frame`.
    pub fn transformed(&self, frame: Pose) -> Self {
        let turned = |knot: &Knot| Knot { yaw: [knot.yaw[0] + frame.yaw, knot.yaw[1], knot.yaw[2]], ..*knot };
        Self {
            start: frame.transform(self.start),
            icr_x: self.icr_x,
            knots: self.knots.iter().map(turned).collect(),
            pivots: self.pivots.iter().map(|&pivot| frame.transform(pivot)).collect(),
        }
    }

    /// The last knot at or before `t`, and unless that is the end, its segment and the time into it.
    fn locate(&self, t: f64) -> (usize, Option<([Quintic; 2], f64)>) {
        let index = self.knots.partition_point(|knot| knot.t <= t).saturating_sub(1);
        let from = &self.knots[index];
        (index, self.knots.get(index + 1).map(|to| (quintics(from, to), (t - from.t).max(0.0))))
    }

    fn body_pose(&self, pivot: Point, yaw: f64) -> Pose {
        Pose::at(Pose::at(pivot, yaw).transform(Point::new(-self.icr_x, 0.0)), yaw)
    }
}

fn check(start: Point, icr_x: f64, knots: &[Knot]) -> Result<(), String> {
    let numbers = knots.iter().flat_map(|knot| knot.yaw.into_iter().chain(knot.arc));
    if !(1..=MAX_KNOTS).contains(&knots.len()) {
        Err(format!("it has {} knots, and needs 1 to {MAX_KNOTS}", knots.len()))
    } else if !numbers.chain([start.x, start.y, icr_x]).all(|number| number.abs() <= MAX_COORDINATE) {
        Err("a number is not finite, or too large".into())
    } else if knots[0].t != 0.0 || !knots.windows(2).all(|pair| pair[1].t - pair[0].t >= 1e-9) {
        Err("its times must rise from zero".into())
    } else if knots[knots.len() - 1].t > MAX_TRAJECTORY_DURATION {
        Err(format!("it lasts longer than {MAX_TRAJECTORY_DURATION} s"))
    } else {
        Ok(())
    }
}

fn quintics(from: &Knot, to: &Knot) -> [Quintic; 2] {
    [Quintic::through(from.yaw, to.yaw, to.t - from.t), Quintic::through(from.arc, to.arc, to.t - from.t)]
}

/// How far the pivot moves in the first `t` seconds of a segment, by eight-point Gauss-Legendre quadrature.
fn displacement(yaw: &Quintic, arc: &Quintic, t: f64) -> Point {
    const NODES_AND_WEIGHTS: [(f64, f64); 4] = [
        (0.183_434_642_495_649_8, 0.362_683_783_378_362),
        (0.525_532_409_916_329, 0.313_706_645_877_887_3),
        (0.796_666_477_413_626_7, 0.222_381_034_453_374_5),
        (0.960_289_856_497_536_3, 0.101_228_536_290_376_3),
    ];
    // The rule is accurate while the heading swings little, so a segment that turns much is cut into pieces.
    let swing: f64 = yaw.coefficients[1..].iter().map(|coefficient| coefficient.abs()).sum();
    let pieces = ((swing * t / yaw.duration).sqrt() * 0.8).ceil().clamp(1.0, 64.0);
    let half = t / pieces / 2.0;
    let mut sum = Point::zeros();
    for piece in 0..pieces as usize {
        let middle = (2 * piece + 1) as f64 * half;
        for (node, weight) in NODES_AND_WEIGHTS {
            for time in [middle - node * half, middle + node * half] {
                let (sin, cos) = yaw.at(time)[0].sin_cos();
                sum += Point::new(cos, sin) * (weight * arc.at(time)[1]);
            }
        }
    }
    sum * half
}

#[derive(Serialize, Deserialize)]
struct TrajectoryFile {
    version: u32,
    start: [f64; 2],
    icr_x: f64,
    knots: Vec<Knot>,
}

impl From<Trajectory> for TrajectoryFile {
    fn from(trajectory: Trajectory) -> Self {
        Self { version: 1, start: trajectory.start.into(), icr_x: trajectory.icr_x, knots: trajectory.knots }
    }
}

impl TryFrom<TrajectoryFile> for Trajectory {
    type Error = InputError;

    fn try_from(file: TrajectoryFile) -> Result<Self, InputError> {
        match file.version {
            1 => Self::new(file.start.into(), file.icr_x, file.knots),
            other => Err(InputError::new(format!("trajectory file version {other} is unknown to this release"))),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    #[test]
    fn positions_match_the_papers_slip_integral() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..30 {
            let mut three = || [(); 3].map(|()| rng.random_range(-2.0..2.0));
            let knots = [0.0, 0.7, 2.5].map(|t| Knot { t, yaw: three(), arc: three() });
            let trajectory = Trajectory::new(Point::new(1.0, -1.0), 0.2, knots.to_vec()).unwrap();
            let (mut position, step) = (Point::new(1.0, -1.0), 1e-4);
            for index in 0..22_000 {
                let Knot { yaw: [yaw, rate, _], arc: [_, speed, _], .. } =
                    trajectory.motion((index as f64 + 0.5) * step);
                position += Pose::new(0.0, 0.0, yaw).transform(Point::new(speed, -0.2 * rate)) * step;
            }
            assert!((trajectory.pose(2.2).position() - position).norm() < 1e-6);
        }
    }

    #[test]
    fn quintics_meet_their_ends_and_their_own_derivatives() {
        let (start, end) = ([0.3, -1.0, 2.0], [1.1, 0.4, -0.7]);
        let quintic = Quintic::through(start, end, 0.8);
        let slope = |order: usize| (quintic.at(0.3 + 1e-6)[order] - quintic.at(0.3 - 1e-6)[order]) / 2e-6;
        for (order, derivative) in [quintic.at(0.3)[1], quintic.at(0.3)[2], quintic.jerk(0.3)].into_iter().enumerate() {
            assert!((quintic.at(0.0)[order] - start[order]).abs() < 1e-12);
            assert!((quintic.at(0.8)[order] - end[order]).abs() < 1e-11);
            assert!((slope(order) - derivative).abs() < 1e-6);
        }
    }

    #[test]
    fn files_with_wild_numbers_are_refused_or_usable() {
        const WILD: [f64; 8] = [0.0, -1.0, 1e-300, 1e-9, 1e5, 1e9, 1e300, -1e300];
        let (mut rng, mut accepted) = (Xoshiro256PlusPlus::seed_from_u64(1), 0);
        for _ in 0..1000 {
            let mut or_wild = |sound: f64| *WILD.get(rng.random_range(0..100)).unwrap_or(&sound);
            let knots = [0.0, 0.7, 2.5].map(|t| Knot {
                t: or_wild(t),
                yaw: [t, 0.5, 0.1].map(&mut or_wild),
                arc: [t, 1.0, 0.0].map(&mut or_wild),
            });
            let start = [1.0, 2.0].map(&mut or_wild);
            let file = serde_json::json!({"version": 1, "start": start, "icr_x": or_wild(0.2), "knots": knots});
            let Ok(trajectory) = serde_json::from_str::<Trajectory>(&file.to_string()) else { continue };
            let state = trajectory.state(0.2 * trajectory.duration());
            assert!((state.pose.position().norm() + state.pose.yaw + state.speed + state.acceleration).is_finite());
            assert_eq!(serde_json::json!(trajectory), file);
            accepted += 1;
        }
        assert!((100..900).contains(&accepted), "{accepted}");
    }

    #[test]
    fn version_1_files_open_whole_and_malformed_ones_do_not() {
        let file = r#"{"version":1,"start":[1.0,2.0],"icr_x":0.2,"knots":[{"t":0.0,"yaw":[0.0,0.0,0.0],"arc":[0.0,0.0,0.0]},{"t":2.0,"yaw":[0.0,0.0,0.0],"arc":[3.0,0.0,0.0]}]}"#;
        let trajectory: Trajectory = serde_json::from_str(file).unwrap();
        assert!(trajectory.end().distance(&Pose::new(4.0, 2.0, 0.0)) < 1e-12);
        assert_eq!(serde_json::to_string(&trajectory).unwrap(), file);
        for (from, to) in [("\"version\":1", "\"version\":2"), ("\"t\":2.0", "\"t\":0.0"), ("3.0", "1e300")] {
            assert!(serde_json::from_str::<Trajectory>(&file.replace(from, to)).is_err(), "{to}");
        }
    }
}
