//! Each fault brings a controlled stop with its reason, and the controller carries on once it is gone.

use ddnav_core::msg::{Odometry, Slip};
use ddnav_core::{Failure, Level, Pose};

use crate::rig::{Rig, robot};

/// In a slalom at speed, where braking on the present arc would leave the path.
fn under_way() -> Rig {
    let mut rig = Rig::open(&robot("jackal", &[]), 0);
    let slalom = [(0.8, 1.5, 0.7), (0.8, 1.5, -0.7)].repeat(4);
    rig.start(&[&[(1.5, 1.5, 0.0)], &slalom[..], &[(1.5, 0.0, 0.0)]].concat());
    rig.run(3.0);
    rig
}

fn assert_stops(rig: &mut Rig, failure: Failure, reason: &str) {
    let path = rig.trajectory.clone().unwrap().trajectory;
    rig.run(2.6);
    let status = rig.fault.clone().unwrap();
    assert!(status.failure == Some(failure) && status.message.contains(reason), "{status}");
    assert_eq!(rig.speed(), 0.0, "{reason}");
    rig.assert_within_limits();
    let place = rig.simulator.truth().in_odom();
    let off_path = path.sample(0.002).map(|(_, state)| state.pose.distance(&place)).fold(9.0, f64::min);
    assert!(off_path < 0.04, "{reason}: stopped {off_path} m off the path");
}

fn assert_carries_on(rig: &mut Rig) {
    rig.run(0.2);
    rig.drive(&[(1.0, 0.5, 0.3), (1.0, 0.0, 0.0)]);
    assert!(rig.miss().0 < 0.01 && rig.controller.status(rig.now()).level == Level::Ok);
}

#[test]
fn silence_of_any_input() {
    for reason in ["odometry", "scan", "trajectory"] {
        let mut rig = under_way();
        let links = &mut rig.links;
        [links.odometry, links.scans, links.trajectories] =
            ["odometry", "scan", "trajectory"].map(|link| link != reason);
        assert_stops(&mut rig, Failure::StaleInput, reason);
        (rig.links.odometry, rig.links.scans, rig.links.trajectories) = (true, true, true);
        assert_carries_on(&mut rig);
    }
}

#[test]
fn poses_that_are_not_numbers() {
    let mut rig = under_way();
    rig.pose_noise = f64::NAN;
    assert_stops(&mut rig, Failure::StaleInput, "not finite");
    rig.pose_noise = 0.0;
    assert_carries_on(&mut rig);
}

#[test]
fn a_jump_of_the_pose() {
    let mut rig = under_way();
    rig.odom_from_world = Pose::new(0.0, 0.6, 0.0);
    assert_stops(&mut rig, Failure::TrackingLost, "off its trajectory");
    assert_carries_on(&mut rig);
}

#[test]
fn a_clock_that_jumps() {
    let mut rig = under_way();
    rig.clock_offset = -100.0;
    assert_stops(&mut rig, Failure::StaleInput, "clock");
    assert_carries_on(&mut rig);

    let mut rig = under_way();
    rig.clock_offset = 1e6;
    rig.run(2.0);
    assert_eq!((rig.failure(), rig.speed()), (Some(Failure::StaleInput), 0.0));
    assert_carries_on(&mut rig);
}

#[test]
fn single_bad_messages_are_dropped_with_a_warning() {
    let mut rig = under_way();
    let mut timeless = rig.trajectory.clone().unwrap();
    timeless.stamp = f64::NAN;
    rig.controller.on_trajectory(rig.now(), timeless);
    rig.controller.on_slip(&Slip { traction: f64::NAN, ..rig.slip });
    for stamp in [f64::NAN, 1e9, 0.0] {
        rig.controller.on_odometry(&Odometry::planar(stamp, Pose::new(9.0, 9.0, 0.0), Default::default()));
    }
    assert_eq!(rig.controller.status(rig.now()).level, Level::Warn);
    rig.run(9.0);
    assert!(rig.fault.is_none() && rig.miss().0 < 0.015);
}

#[test]
fn a_limit_lowered_at_speed_is_reached_by_braking() {
    let mut rig = under_way();
    rig.controller.configure(&robot("jackal", &[("robot.max_speed", 0.5)]));
    rig.run(3.0);
    rig.assert_within_limits();
    assert!(rig.sent().all(|(time, [speed, _])| time < 4.1 || speed <= 0.500_001));
}
