use ddnav_core::{Level, Pose};
use ddnav_sim::{Obstacle, World};
use nalgebra::{Isometry3, Vector3};

use crate::rig::*;

const ROBOTS: [&str; 2] = ["jackal", "skdd"];

#[test]
fn a_fast_slalom_is_followed_smoothly() {
    for name in ROBOTS {
        for (place, world) in [("posts", posts as fn(&[_]) -> _), ("crates", crates)] {
            let score = Rig::slalom(&robot(name), world, 20.0).drive(&format!("{name} among {place}"), 20.0, faultless);
            assert!(score.position < 0.03 && score.yaw < 0.005 && score.speed < 0.01);
            assert!(score.jitter < 0.001 && score.sigmas < 3.0 && score.status.level == Level::Ok);
        }
    }
}

#[test]
fn drift_over_200_metres_is_under_a_fifth_of_a_percent() {
    let mut config = robot("skdd");
    config.robot.max_yaw_rate = 4.0;
    let score = Rig::slalom(&config, crates, 180.0).drive("200 m", 180.0, faultless);
    assert!(score.distance > 200.0 && score.position < 0.002 * 200.0 && score.sigmas < 3.0);
}

#[test]
fn wheels_carry_it_along_a_corridor_and_over_an_open_floor() {
    for name in ROBOTS {
        // On the open floor nothing corrects the heading, nor a traction of 0.97.
        for (place, world, limit) in [("corridor", corridor(), 0.02), ("open floor", World::default(), 0.04)] {
            let mut config = robot(name);
            // Left and right alike, or the robot would not stay in the corridor.
            config.simulator.icr = Default::default();
            let mut rig = Rig::new(&config, world, Pose::default(), straight);
            let score = rig.drive(&format!("{name}, {place}"), 23.0, faultless);
            assert!(score.distance > 30.0 && score.position < limit * 30.0 && score.sigmas < 3.0);
            assert!(score.status.level == Level::Ok);
        }
    }
}

#[test]
fn at_rest_it_stays_while_people_walk_past() {
    for name in ROBOTS {
        let mut world = crates(&path(&robot(name), slalom, 10.0));
        world.add(Obstacle::person(&[(0.0, [0.8, 0.0]), (5.0, [0.8, 0.0]), (15.0, [1.8, 0.3]), (20.0, [-3.0, 1.0])]));
        world.add(Obstacle::person(&[(10.0, [-0.7, -5.0]), (20.0, [-0.7, 5.0])]));
        let score = Rig::new(&robot(name), world, Pose::default(), |_| (0.0, 0.0)).drive(
            &format!("{name} at rest"),
            30.0,
            faultless,
        );
        assert!(score.position < 0.005 && score.yaw < 0.002 && score.status.level == Level::Ok);
    }
}

#[test]
fn someone_walking_along_a_corridor_is_no_landmark() {
    for name in ROBOTS {
        for (from, to) in [([2.0, 0.0], [17.0, 0.0]), ([8.0, 0.6], [13.0, 0.6]), ([14.0, -0.6], [4.0, -0.6])] {
            let (mut world, mut config) = (corridor(), robot(name));
            (config.simulator.icr, config.simulator.traction) = (Default::default(), 1.0);
            world.add(Obstacle::person(&[(1.0, from), (11.0, to)]));
            let mut rig = Rig::new(&config, world, Pose::default(), straight);
            let score = rig.drive(&format!("{name}, someone walking from {from:?}"), 10.0, faultless);
            assert!(score.position < 0.02 * score.distance);
        }
    }
}

#[test]
fn any_sensors_with_the_lidar_do_though_the_icrs_are_half_off() {
    for name in ROBOTS {
        for (absent, limit) in [(&[][..], 0.03), (&[0], 0.05), (&[1], 0.03), (&[0, 1], 0.15)] {
            let mut config = robot(name);
            (config.simulator.icr.y_left, config.simulator.icr.y_right) = (Some(0.44), Some(-0.40));
            (config.simulator.icr.x, config.simulator.mixing_track) = (Some(0.08), Some(0.84));
            let link = |message: Message| if absent.contains(&message.sensor()) { vec![] } else { faultless(message) };
            let score = Rig::slalom(&config, crates, 12.0).drive(&format!("{name} without {absent:?}"), 12.0, link);
            assert!(score.position < limit && score.status.level == Level::Ok);
        }
    }
}

#[test]
fn it_starts_in_motion() {
    for name in ROBOTS {
        for absent in [&[][..], &[0], &[1], &[0, 1]] {
            let mut rig = Rig::slalom(&robot(name), crates, 10.0);
            rig.drive("unheard", 1.5, |_| vec![]);
            // Odometry counts from its first message. A scan is stamped at its start, which is now.
            let truth = rig.simulator.truth();
            let first = [0.01, 0.02, 0.0][(0..3).find(|sensor| !absent.contains(sensor)).unwrap()];
            rig.origin = truth.in_map().advanced(truth.velocity, first);
            let link = |message: Message| if absent.contains(&message.sensor()) { vec![] } else { faultless(message) };
            rig.drive("settling", 0.5, link);
            let score = rig.drive(&format!("{name} started in motion without {absent:?}"), 2.0, link);
            assert!(score.position < 0.15 && score.speed < 0.1 && score.status.level == Level::Ok);
        }
    }
}

#[test]
fn an_imu_in_g_and_a_lidar_may_be_mounted_any_way_up() {
    let turned = Isometry3::rotation(Vector3::new(2.9, 0.3, -0.4));
    let score = Rig::slalom(&robot("skdd"), crates, 10.0).drive("mounted askew", 10.0, |mut message| {
        match &mut message {
            Message::Imu(imu) => {
                imu.mount = turned;
                imu.angular_velocity = turned.inverse() * imu.angular_velocity;
                imu.linear_acceleration = turned.inverse() * imu.linear_acceleration / 9.81;
            }
            Message::Scan(scan) => {
                scan.mount *= turned;
                scan.points.iter_mut().for_each(|point| point.position = turned.inverse().cast() * point.position);
            }
            Message::Wheels(_) => return vec![],
        }
        faultless(message)
    });
    assert!(score.position < 0.02 && score.speed < 0.01 && score.status.level == Level::Ok);
}
