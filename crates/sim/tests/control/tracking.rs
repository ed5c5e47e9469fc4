//! Following trajectories with delay, lag, slip and noise.

use ddnav_core::msg::TimedTrajectory;
use ddnav_core::{Config, Knot, Pose, Trajectory};

use crate::rig::{Leg, Rig, robot, wander};

/// A straight, a slalom and a long bend, all at 2 m/s.
const AT_SPEED: [Leg; 11] = [
    (1.9, 2.0, 0.0),
    (2.0, 2.0, 0.0),
    (0.6, 2.0, 0.8),
    (1.0, 2.0, -0.8),
    (1.0, 2.0, 0.8),
    (1.0, 2.0, -0.8),
    (1.0, 2.0, 0.7),
    (3.0, 2.0, 0.7),
    (0.6, 2.0, 0.0),
    (4.0, 2.0, 0.0),
    (1.9, 0.0, 0.0),
];

/// A robot that can turn at 2 m/s, with 80 ms of delay and 100 ms of lag, and told that the delay is `assumed`.
fn fast_robot(assumed: f64) -> Config {
    let limits = [
        ("robot.max_speed", 3.0),
        ("robot.max_acceleration", 2.0),
        ("robot.max_yaw_rate", 4.0),
        ("robot.max_yaw_acceleration", 4.0),
    ];
    let timing = [("robot.command_delay", assumed), ("simulator.command_delay", 0.08), ("robot.motor_lag", 0.1)];
    robot("skdd", &[&limits[..], &timing].concat())
}

fn at_speed(config: &Config, seed: u64) -> Rig {
    let mut rig = Rig::open(config, seed);
    (rig.pose_noise, rig.odometry_every) = (0.01, 4);
    rig.drive(&AT_SPEED);
    assert_eq!(rig.fault, None);
    rig.assert_within_limits();
    rig
}

/// The root mean square of the yaw rate commanded on the last straight.
fn weave(rig: &Rig) -> f64 {
    let straight: Vec<f64> =
        rig.sent().filter(|(time, _)| (13.5..16.0).contains(time)).map(|(_, [_, yaw])| yaw * yaw).collect();
    (straight.iter().sum::<f64>() / straight.len() as f64).sqrt()
}

#[test]
fn tracks_at_two_metres_a_second_whether_or_not_the_delay_is_known() {
    let mut from_noise = None;
    for (assumed, learning) in [(0.08, true), (0.03, true), (0.13, true), (0.03, false), (0.13, false)] {
        let mut config = fast_robot(assumed);
        config.estimator.enabled = learning;
        if !learning {
            // Nothing learns the delay either, so the slip is given and the feedback alone must stay calm.
            (config.simulator.icr, config.simulator.traction) = (Default::default(), 1.0);
        }
        let runs = (0..10).map(|seed| at_speed(&config, seed)).map(|rig| (rig.tracking(), weave(&rig)));
        let (mean, worst, weave) = runs.fold((0.0f64, 0.0f64, 0.0f64), |all, ((mean, worst), weave)| {
            (all.0.max(mean), all.1.max(worst), all.2.max(weave))
        });
        println!(
            "delay taken as {assumed} s, learning {learning}: mean {mean:.4} m, worst {worst:.4} m, weave {weave:.3} rad/s"
        );
        // With the delay known, all the weave is the poses' noise.
        assert!(weave < 1.25 * *from_noise.get_or_insert(weave) && weave < 0.06);
        assert!(!learning || (mean < 0.02 && worst < 0.06));
    }
}

#[test]
fn every_robot_arrives_and_then_stands_still() {
    let heavy = robot("sdd", &[("robot.max_acceleration", 0.2), ("robot.max_yaw_acceleration", 0.4)]);
    // Three times as slow to answer as the robot file says.
    let sluggish = robot("sdd", &[("simulator.command_delay", 0.12), ("simulator.motor_lag", 0.2)]);
    let robots = ["sdd", "skdd", "tdd", "jackal"].map(|name| (name, robot(name, &[])));
    for (name, config) in robots.into_iter().chain([("heavy", heavy), ("sluggish", sluggish)]) {
        for seed in 0..4 {
            let mut rig = Rig::open(&config, seed);
            rig.drive(&wander(&config, 8.0, seed));
            let ((mean, worst), (distance, turn)) = (rig.tracking(), rig.miss());
            println!("{name}: mean {mean:.4} m, worst {worst:.4} m; arrived within {distance:.4} m, {turn:.4} rad");
            assert!(
                rig.fault.is_none()
                    && mean < if name == "sluggish" { 0.03 } else { 0.005 }
                    && distance < 0.015
                    && turn < 0.015
            );
            let (count, pose) = (rig.commands.len(), rig.pose());
            rig.run(2.0);
            assert_eq!((rig.commands.len(), rig.pose()), (count, pose));
            assert_eq!(rig.sent().last().unwrap().1, [0.0; 2]);
        }
    }
}

#[test]
fn a_trajectory_past_the_limits_gets_commands_within_them() {
    let legs = [(0.8, 1.2, 0.5), (0.5, 0.9, -1.2), (1.0, -0.4, 0.0), (0.5, 0.0, 0.0)];
    for reverse in [0.0, 0.3] {
        let mut rig = Rig::open(
            &robot("sdd", &[("robot.max_reverse_speed", reverse), ("controller.max_position_error", 2.0)]),
            0,
        );
        rig.drive(&legs);
        rig.assert_within_limits();
        assert!(rig.sent().any(|(_, [speed, _])| speed > 0.6));
    }
    let mut tracked = Rig::open(&robot("tdd", &[("robot.max_speed", 1.0)]), 0);
    tracked.drive(&[(2.0, 0.45, 0.4), (2.0, 0.45, 0.4), (2.0, 0.0, 0.0)]);
    let fastest = tracked.sent().flat_map(|(_, rims)| rims).fold(0.0, f64::max);
    assert!((0.499..0.500_001).contains(&fastest), "{fastest}");
}

#[test]
fn commands_stay_smooth_when_the_trajectory_changes() {
    let mut rig = Rig::open(&robot("jackal", &[]), 0);
    rig.pose_noise = 0.0;
    rig.start(&[(1.5, 1.5, 0.0), (5.0, 1.5, 0.0), (1.5, 0.0, 0.0)]);
    rig.run(2.0);
    // Each replan turns the other way, from the state that the last one will have reached.
    for cycle in 0..30 {
        let (stamp, old) = (rig.now() + 0.07, rig.trajectory.clone().unwrap());
        let (from, pose) = (old.trajectory.motion(stamp - old.stamp), old.trajectory.pose(stamp - old.stamp));
        let turn = if cycle % 8 < 4 { 0.3 } else { -0.3 };
        let ahead = |t, turn, distance, speed| Knot {
            t,
            yaw: [from.yaw[0] + turn, 0.0, 0.0],
            arc: [from.arc[0] + distance, speed, 0.0],
        };
        let knots = vec![Knot { t: 0.0, ..from }, ahead(1.5, turn, 2.25, 1.5), ahead(3.0, turn, 3.375, 0.0)];
        rig.send(TimedTrajectory { stamp, trajectory: Trajectory::new(pose.position(), 0.01, knots).unwrap() });
        rig.run(0.08);
    }
    let sent: Vec<f64> = rig.sent().filter(|(time, _)| *time > 2.3).map(|(_, [_, yaw_rate])| yaw_rate).collect();
    let sharpest = sent.windows(2).map(|pair| (pair[1] - pair[0]).abs() * 50.0).fold(0.0, f64::max);
    assert!(rig.fault.is_none() && sharpest < 1.5, "{sharpest} rad/s²");
}

#[test]
fn a_small_move_gets_past_a_dead_band_known_or_not() {
    for (name, told) in [("sdd", 0.04), ("tdd", 0.04), ("sdd", 0.0), ("tdd", 0.0)] {
        let mut rig = Rig::open(&robot(name, &[("simulator.dead_band", 0.04), ("controller.dead_band", told)]), 0);
        rig.drive(&[(1.5, 0.03, 0.0), (1.5, 0.0, 0.0), (1.0, 0.0, 0.08), (1.0, 0.0, 0.0)]);
        let (distance, turn) = rig.miss();
        println!("{name}, told {told}: within {distance:.4} m, {turn:.4} rad");
        assert!(distance < 0.015 && turn < 0.02 && rig.speed() == 0.0);
    }
}

#[test]
fn an_offset_is_steered_out_before_the_end() {
    for (speed, seconds) in [(0.9, 1.5), (0.3, 2.5), (-0.3, 2.5)] {
        let mut rig = Rig::open(&robot("sdd", &[]), 0);
        rig.start(&[(1.6, speed, 0.0), (seconds, speed, 0.0), (1.6, 0.0, 0.0)]);
        rig.odom_from_world = Pose::new(0.03, 0.08, -0.1);
        rig.run(9.0);
        let (distance, turn) = rig.miss();
        assert!(rig.fault.is_none() && distance < 0.01 && turn < 0.01, "{speed} m/s: {distance} m, {turn} rad");
    }
}

#[test]
fn slow_odometry_and_other_command_rates_will_do() {
    for (rate, odometry_every) in [(10.0, 2), (20.0, 20), (30.0, 10), (200.0, 20)] {
        let config = robot("jackal", &[("controller.rate", rate)]);
        let mut rig = Rig::open(&config, 0);
        rig.odometry_every = odometry_every;
        rig.drive(&wander(&config, 8.0, 0));
        let (mean, worst) = rig.tracking();
        assert!(
            rig.fault.is_none() && mean < 0.01 && worst < 0.03 && rig.miss().0 < 0.01,
            "{rate} Hz: {mean}, {worst}"
        );
        let seconds = rig.commands[rig.commands.len() - 1].0 - rig.commands[0].0;
        assert!((rig.commands.len() as f64 / seconds / rate - 1.0).abs() < 0.02);
    }
}
