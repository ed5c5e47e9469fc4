//! Reads the speeds of the two sides from a `sensor_msgs/JointState`.

use crate::msg::Wheels;
use crate::{InputError, wrap_angle};

/// A joint with one of these in its name drives the robot. If any has, the others are not wheels.
const DRIVING: [&str; 3] = ["wheel", "track", "sprocket"];
/// A joint with one of these in its name does not.
const PASSIVE: [&str; 6] = ["caster", "steer", "drop", "suspension", "finger", "gripper"];

/// Knows which joints are the wheels. By default, those with `left` or `right` in their names.
#[derive(Clone, Debug, Default)]
pub struct WheelJoints {
    /// Left, then right. A side with no names is found by its word.
    named: [Vec<String>; 2],
    /// The names in the latest message, and the places of each side's wheels among them.
    layout: (Vec<String>, [Vec<usize>; 2]),
    /// The latest stamp and wheel angles, for a driver that gives no velocities.
    previous: Option<(f64, Vec<f64>)>,
    found: bool,
}

impl WheelJoints {
    /// The wheels are the joints of these names. An empty side is found as by default.
    pub fn named(left: Vec<String>, right: Vec<String>) -> Self {
        Self { named: [left, right], ..Self::default() }
    }

    /// The mean speed of each side, from `velocities`, or else from the change of `positions`. `None` for the first
    /// positions, and for a message about other joints once the wheels have been seen.
    pub fn read(
        &mut self,
        stamp: f64,
        names: &[impl AsRef<str>],
        positions: &[f64],
        velocities: &[f64],
    ) -> Result<Option<Wheels>, InputError> {
        if !names.iter().map(AsRef::as_ref).eq(&self.layout.0) {
            let names: Vec<String> = names.iter().map(|name| name.as_ref().to_owned()).collect();
            let sides = [0, 1].map(|side| self.wheels_among(&names, side));
            self.layout = (names, sides);
        }
        let (names, [left, right]) = &self.layout;
        if left.is_empty() || right.is_empty() {
            let some = &names[..names.len().min(12)];
            let error = || InputError::new(format!("no left and right wheel among the joints {some:?}"));
            return if self.found { Ok(None) } else { Err(error()) };
        }
        self.found = true;
        let of_wheels = |values: &[f64]| {
            let values = (values.len() == names.len()).then(|| left.iter().chain(right).map(|&joint| values[joint]));
            values.filter(|values| values.clone().all(f64::is_finite) && stamp.is_finite()).map(Vec::from_iter)
        };
        let speeds = match (of_wheels(velocities), of_wheels(positions)) {
            (Some(speeds), _) => speeds,
            (None, Some(angles)) => match self.previous.replace((stamp, angles.clone())) {
                Some((then, before)) if stamp > then && before.len() == angles.len() => {
                    // Some drivers wrap their angles.
                    let turned =
                        |(to, from): (&f64, f64)| if to.abs() <= 6.3 { wrap_angle(to - from) } else { to - from };
                    angles.iter().zip(before).map(|pair| turned(pair) / (stamp - then)).collect()
                }
                _ => return Ok(None),
            },
            (None, None) => {
                return Err(InputError::new("a joint state has no finite velocity or position for each wheel"));
            }
        };
        let mean = |speeds: &[f64]| speeds.iter().sum::<f64>() / speeds.len() as f64;
        Ok(Some(Wheels { stamp, left: mean(&speeds[..left.len()]), right: mean(&speeds[left.len()..]) }))
    }

    fn wheels_among(&self, names: &[String], side: usize) -> Vec<usize> {
        let mut places: Vec<usize> = (0..names.len()).collect();
        if !self.named[side].is_empty() {
            places.retain(|&place| self.named[side].contains(&names[place]));
            return places;
        }
        let has = |place: usize, words: &[&str]| words.iter().any(|word| names[place].to_lowercase().contains(word));
        places.retain(|&place| has(place, &[["left", "right"][side]]) && !has(place, &PASSIVE));
        if places.iter().any(|&place| has(place, &DRIVING)) {
            places.retain(|&place| has(place, &DRIVING));
        }
        places
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wheels_are_found_among_other_joints() {
        let names = ["left_arm", "front_left_wheel", "Rear_Left_Wheel", "wheel_drop_right", "right_wheel_joint"];
        let mut joints = WheelJoints::default();
        assert!(joints.read(0.0, &["pan"], &[], &[1.0]).unwrap_err().to_string().contains("pan"));
        let wheels = joints.read(1.0, &names, &[], &[9.0, 1.0, 2.0, 9.0, -3.0]);
        assert_eq!(wheels, Ok(Some(Wheels { stamp: 1.0, left: 1.5, right: -3.0 })));
        assert_eq!(joints.read(2.0, &["pan"], &[], &[1.0]), Ok(None));
        assert!(joints.read(3.0, &names, &[0.0], &[f64::NAN; 5]).is_err());
    }

    #[test]
    fn positions_stand_in_for_velocities() {
        let mut joints = WheelJoints::named(vec!["a".into()], vec!["b".into()]);
        assert_eq!(joints.read(1.0, &["b", "a"], &[100.0, 3.0], &[]), Ok(None));
        let wheels = joints.read(1.5, &["b", "a"], &[104.0, wrap_angle(3.5)], &[]).unwrap().unwrap();
        assert!((wheels.left - 1.0).abs() < 1e-9 && (wheels.right - 8.0).abs() < 1e-9);
    }
}
