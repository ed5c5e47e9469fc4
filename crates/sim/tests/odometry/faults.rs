use ddnav_core::{Failure, Level, Pose};
use ddnav_sim::World;
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use crate::rig::*;

const SENSORS: [&str; 3] = ["IMU", "wheels", "lidar"];

/// Has one sensor misbehave for 3 s of fast driving and turning. Returns the score then, and checks the recovery.
fn upset(name: &str, sensor: usize, mut fault: impl FnMut(Message) -> Vec<(f64, Message)>) -> Score {
    let mut rig = Rig::slalom(&robot("jackal"), posts, 13.0);
    rig.drive("before", 4.5, faultless);
    let link = |message: Message| if message.sensor() == sensor { fault(message) } else { faultless(message) };
    let during = rig.drive(&format!("{} {name}", SENSORS[sensor]), 3.0, link);
    rig.drive("recovering", 3.6, faultless);
    let after = rig.drive("recovered", 1.0, faultless);
    assert!(during.position < 0.08 && during.gap < 0.07 && during.status.level < Level::Error);
    assert!(after.position < 0.03 && after.status.level == Level::Ok);
    during
}

#[test]
fn a_silent_sensor_is_bridged_and_named() {
    for (sensor, word) in ["IMU", "wheel", "lidar"].into_iter().enumerate() {
        assert!(upset("silent", sensor, |_| vec![]).status.message.contains(word));
    }
}

#[test]
fn a_late_sensor_is_used_or_bridged() {
    for sensor in 0..3 {
        for delay in [0.02, 0.3, 1.5] {
            upset(&format!("{delay} s late"), sensor, |message| vec![(delay, message)]);
        }
    }
}

#[test]
fn a_sensor_that_repeats_itself_is_not_believed() {
    for sensor in 0..3 {
        upset("twice", sensor, |message| vec![(0.0, message.clone()), (0.03, message)]);
        for restamped in [false, true] {
            let mut first = None;
            upset(&format!("stuck, restamped {restamped}"), sensor, |mut message| {
                let mut old: Message = first.get_or_insert_with(|| message.clone()).clone();
                if restamped {
                    *old.stamp() = *message.stamp();
                }
                faultless(old)
            });
        }
    }
}

#[test]
fn impossible_values_are_dropped() {
    let mut rng = SmallRng::seed_from_u64(3);
    for sensor in 0..3 {
        let score = upset("malformed", sensor, |message| {
            let (mut bad, value) = (message.clone(), [f64::NAN, f64::INFINITY, -1e300, 1e9][rng.random_range(0..4)]);
            match (&mut bad, rng.random_range(0..3)) {
                (bad, 0) => *bad.stamp() = value,
                (Message::Imu(imu), 1) => imu.angular_velocity.z = value,
                (Message::Imu(imu), _) => imu.linear_acceleration.x = value,
                (Message::Wheels(wheels), _) => wheels.left = value,
                (Message::Scan(scan), 1) => scan.mount.translation.x = value,
                (Message::Scan(scan), _) => {
                    scan.points.iter_mut().step_by(2).for_each(|point| point.position.x = value as f32)
                }
            }
            vec![(0.0, bad), (0.0, message)]
        });
        assert!(score.status.message.contains("dropped"));
    }
}

#[test]
fn it_follows_the_clock_when_that_jumps() {
    for name in ["jackal", "skdd"] {
        for jump in [-1000.0, -2.0, -0.3, 5.0, 1e9] {
            let mut rig = Rig::slalom(&robot(name), crates, 8.0);
            rig.drive("before", 3.0, faultless);
            rig.clock_offset = jump;
            let during = rig.drive(&format!("{name}, clock {jump:+}"), 0.7, faultless);
            let after = rig.drive("after", 1.0, faultless);
            assert!(during.gap < 0.25 && after.status.message.contains("clock jumped") && after.position < 0.03);
        }
    }
}

#[test]
fn it_finds_itself_again_after_being_frozen_at_speed() {
    for name in ["jackal", "skdd"] {
        for world in [posts, crates] {
            let mut rig = Rig::slalom(&robot(name), world, 8.0);
            rig.drive("before", 3.0, faultless);
            rig.drive("frozen", 0.25, |_| vec![]);
            rig.script = |_| (0.0, 0.0);
            assert!(rig.drive("braking", 1.75, |_| vec![]).status.failure == Some(Failure::StaleInput));
            assert!(rig.drive(&format!("{name} waking"), 0.7, faultless).position < 0.1);
            assert!(rig.drive("awake", 0.3, faultless).position < 0.03);
        }
    }
}

#[test]
fn it_says_when_it_is_lost_and_then_starts_anew() {
    for name in ["jackal", "skdd"] {
        let mut rig = Rig::slalom(&robot(name), crates, 10.0);
        rig.drive("before", 3.0, faultless);
        rig.script = |_| (0.0, 0.0);
        rig.drive("stopping", 1.5, faultless);
        let elsewhere = crates(&path(&robot(name), |_| (1.0, 0.05), 20.0));
        *rig.simulator.world_mut() = elsewhere;
        assert!(rig.drive("carried off", 1.0, faultless).status.failure == Some(Failure::Lost));
        rig.drive("giving up", 3.0, faultless);
        assert!(rig.drive("anew", 0.5, faultless).status.level == Level::Ok);
    }
}

#[test]
fn without_wheels_an_open_floor_is_reported() {
    let mut rig = Rig::new(&robot("jackal"), World::default(), Pose::default(), straight);
    let score =
        rig.drive("nothing to go by", 3.0, |message| if message.sensor() == 1 { vec![] } else { faultless(message) });
    assert!(score.status.failure == Some(Failure::Lost));
}
