//! Poses and velocities in the plane.

use std::f64::consts::{PI, TAU};
use std::fmt;
use std::ops::Mul;
use std::str::FromStr;

use nalgebra::{Isometry3, Vector2, Vector3};

use crate::InputError;
use crate::limits::MAX_COORDINATE;

/// A point or vector in the plane, in metres.
pub type Point = Vector2<f64>;

/// The same direction as `angle`, in [-π, π].
#[inline]
pub fn wrap_angle(angle: f64) -> f64 {
    if angle.abs() <= PI { angle } else { (angle + PI).rem_euclid(TAU) - PI }
}

/// The distance from `point` to the line segment from `a` to `b`.
#[inline]
pub fn distance_to_segment(point: Point, a: Point, b: Point) -> f64 {
    let edge = b - a;
    let along = (point - a).dot(&edge) / edge.norm_squared().max(f64::MIN_POSITIVE);
    (point - a - edge * along.clamp(0.0, 1.0)).norm()
}

/// A position and heading. Also a rigid transform: `a * b` is `b`, given in `a`'s frame, seen from `a`'s parent.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pose {
    /// Metres.
    pub x: f64,
    /// Metres.
    pub y: f64,
    /// Radians, anticlockwise from the x axis. Not necessarily wrapped.
    pub yaw: f64,
}

impl Pose {
    /// The pose at (`x`, `y`) with heading `yaw`.
    pub const fn new(x: f64, y: f64, yaw: f64) -> Self {
        Self { x, y, yaw }
    }

    /// The pose at `position` with heading `yaw`.
    pub fn at(position: Point, yaw: f64) -> Self {
        Self::new(position.x, position.y, yaw)
    }

    /// The position.
    #[inline]
    pub fn position(&self) -> Point {
        Point::new(self.x, self.y)
    }

    /// The unit vector along the heading.
    #[inline]
    pub fn forward(&self) -> Point {
        let (sin, cos) = self.yaw.sin_cos();
        Point::new(cos, sin)
    }

    /// A point given in this pose's frame, seen from the parent frame.
    #[inline]
    pub fn transform(&self, point: Point) -> Point {
        let (sin, cos) = self.yaw.sin_cos();
        Point::new(self.x + cos * point.x - sin * point.y, self.y + sin * point.x + cos * point.y)
    }

    /// The transform that undoes this one.
    pub fn inverse(&self) -> Self {
        Self::at(Self::new(0.0, 0.0, -self.yaw).transform(-self.position()), -self.yaw)
    }

    /// The distance between the two positions.
    pub fn distance(&self, other: &Self) -> f64 {
        (self.position() - other.position()).norm()
    }

    /// The shortest turn from this heading to the other.
    pub fn turn_to(&self, other: &Self) -> f64 {
        wrap_angle(other.yaw - self.yaw)
    }

    /// The pose after `duration` seconds at a constant body `velocity`. Exact for any duration.
    #[inline]
    pub fn advanced(&self, velocity: Velocity, duration: f64) -> Self {
        let half_turn = 0.5 * velocity.yaw_rate * duration;
        let chord = if half_turn.abs() < 1e-6 { duration } else { duration * half_turn.sin() / half_turn };
        let halfway = Self { yaw: self.yaw + half_turn, ..*self };
        Self::at(halfway.transform(Point::new(velocity.forward, velocity.lateral) * chord), self.yaw + 2.0 * half_turn)
    }

    /// Whether the pose is finite and within [`MAX_COORDINATE`].
    pub fn is_valid(&self) -> bool {
        [self.x, self.y, self.yaw].iter().all(|value| value.abs() <= MAX_COORDINATE)
    }

    /// The same pose in space, at height zero.
    pub fn to_3d(&self) -> Isometry3<f64> {
        Isometry3::new(Vector3::new(self.x, self.y, 0.0), Vector3::z() * self.yaw)
    }

    /// A pose in space, seen from above.
    pub fn from_3d(pose: &Isometry3<f64>) -> Self {
        let forward = pose.rotation * Vector3::x();
        Self::new(pose.translation.x, pose.translation.y, forward.y.atan2(forward.x))
    }
}

impl Mul for Pose {
    type Output = Self;

    #[expect(clippy::suspicious_arithmetic_impl, reason = "rotations compose by adding their angles")]
    fn mul(self, other: Self) -> Self {
        Self::at(self.transform(other.position()), self.yaw + other.yaw)
    }
}

impl fmt::Display for Pose {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3},{:.3},{:.3}", self.x, self.y, wrap_angle(self.yaw))
    }
}

/// Reads `X,Y,YAW`. Brackets and spaces are ignored; with semicolons between the numbers, commas are decimal marks.
impl FromStr for Pose {
    type Err = InputError;

    fn from_str(text: &str) -> Result<Self, InputError> {
        let bare = text.trim_matches(|c: char| c.is_whitespace() || "()[]\u{feff}".contains(c));
        let fields: Vec<&str> = match [';', ','].into_iter().find(|&separator| bare.contains(separator)) {
            Some(separator) => bare.split(separator).collect(),
            None => bare.split_whitespace().collect(),
        };
        let malformed = |why: String| InputError::new(format!("malformed pose '{}': {why}", text.escape_debug()));
        let [x, y, yaw] = fields[..] else {
            let count = fields.len();
            return Err(malformed(format!("expected X,Y,YAW (or X;Y;YAW with decimal commas), found {count} values")));
        };
        let number = |field: &str| {
            crate::text::parse_number(field)
                .ok_or_else(|| malformed(format!("'{}' is not a finite number", field.trim().escape_debug())))
        };
        Ok(Self::new(number(x)?, number(y)?, number(yaw)?))
    }
}

/// The velocity of the body's origin, in the body frame.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Velocity {
    /// Along x, in m/s.
    pub forward: f64,
    /// Along y, in m/s.
    pub lateral: f64,
    /// About z, in rad/s.
    pub yaw_rate: f64,
}

impl Velocity {
    /// Whether this is no more than the noise measured on a robot that stands still.
    pub fn is_at_rest(&self) -> bool {
        self.forward.abs() < 0.02 && self.yaw_rate.abs() < 0.04
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn written_poses_read_back([x, y, yaw] in [-1e7..1e7, -1e-3..1e-3, -3.0..3.0], form in 0..4usize) {
            let (separator, mark) = [(",", "."), ("; ", ","), (" ", "."), (" , ", ".")][form];
            let text = format!("{x};{y:e};{yaw}").replace('.', mark).replace(';', separator);
            prop_assert_eq!(text.parse(), Ok(Pose::new(x, y, yaw)));
        }

        #[test]
        fn any_text_gives_a_finite_pose_or_one_line(text in "([-0-9.e]{0,5}|nan|inf|é)([,; \n]([-0-9.e]{0,5}|1e999)){1,3}") {
            match text.parse::<Pose>() {
                Ok(pose) => prop_assert!([pose.x, pose.y, pose.yaw].iter().all(|value| value.is_finite())),
                Err(error) => prop_assert_eq!(error.to_string().lines().count(), 1),
            }
        }
    }

    #[test]
    fn composition_agrees_with_isometries() {
        let (a, b) = (Pose::new(1.0, -2.0, 2.5), Pose::new(-0.3, 0.7, 1.9));
        let expected = Pose::from_3d(&(a.to_3d().inverse() * b.to_3d()));
        let found = a.inverse() * b;
        assert!(found.distance(&expected) < 1e-12 && found.turn_to(&expected).abs() < 1e-12);
    }

    #[test]
    fn a_quarter_circle_ends_where_geometry_says() {
        let end = Pose::default().advanced(Velocity { forward: 2.0, lateral: 0.0, yaw_rate: 1.0 }, PI / 2.0);
        assert!(end.distance(&Pose::new(2.0, 2.0, 0.0)) < 1e-12);
    }

    #[test]
    fn poses_parse_as_people_type_them() {
        for text in ["-1.5,2,0.05", " -1.5, 2.0, 5e-2 ", "(-1.5,+2,.05)", "-1,5;2;0,05", "\u{2212}1.5 2 0.05"] {
            assert_eq!(text.parse(), Ok(Pose::new(-1.5, 2.0, 0.05)), "{text}");
        }
        for text in ["", "1,2", "1,5,2,0", "1,2,nan", "1,2,inf", "a,b,c", "1,,2"] {
            assert!(text.parse::<Pose>().unwrap_err().to_string().starts_with("malformed pose"), "{text}");
        }
    }
}
