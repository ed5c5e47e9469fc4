//! Messages between the nodes with an absurd number in them, at speed. No node panics or hangs, and nothing is touched.

use ddnav_core::msg::{Mission, Slip, TimedTrajectory};
use ddnav_core::{Config, Trajectory};
use ddnav_map::{Grid, LocalMap};
use ddnav_planner::Ending;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::Stack;
use super::trial::{self, GOAL};

/// Of each sign.
const ABSURD: [f64; 6] = [150.0, 1e3, 1e5, 1e7, 1e12, 1e300];
/// Seconds for which the message is repeated, so that it is the newest at some step of each node.
const REPEATED: f64 = 0.1;

/// Sends the message of this `kind`, with `absurd` in the number that `pick` chooses.
fn forge(stack: &mut Stack, now: f64, kind: &str, pick: usize, absurd: f64) -> Option<()> {
    let spoil = |numbers: &mut [&mut f64]| *numbers[pick % numbers.len()] = absurd;
    match kind {
        "odometry" => {
            let mut odometry = stack.odometry?;
            let (velocity, place, at) = (&mut odometry.velocity, &mut odometry.map_from_odom, &mut odometry.pose);
            let (forward, lateral, turn) = (&mut velocity.forward, &mut velocity.lateral, &mut velocity.yaw_rate);
            let (stamp, x) = (&mut odometry.stamp, &mut at.translation.x);
            *stamp = now + 1e-4;
            spoil(&mut [forward, lateral, turn, &mut place.x, &mut place.yaw, x, stamp]);
            let sound = stack.odometry;
            stack.share(&odometry);
            stack.odometry = sound;
        }
        "slip" => {
            let mut slip = Slip { stamp: now, ..Slip::nominal(&Config::default().robot) };
            spoil(&mut [&mut slip.icr.x, &mut slip.icr.y_left, &mut slip.traction, &mut slip.stamp]);
            stack.share_slip(&slip);
        }
        "mission" => {
            let mut goal = GOAL;
            spoil(&mut [&mut goal.x, &mut goal.y, &mut goal.yaw]);
            stack.global_planner.on_mission(now, &Mission { id: stack.route.mission, poses: vec![goal] });
        }
        "route" => {
            let mut route = stack.route.clone();
            let place = pick % route.waypoints.len().max(1);
            spoil(&mut [&mut route.waypoints.get_mut(place)?.position.x, &mut route.stamp]);
            stack.navigator.on_route(&route);
            stack.optimizer.on_route(now, route);
        }
        "trajectory" => {
            let TimedTrajectory { mut stamp, trajectory } = stack.trajectory.clone()?;
            let (mut start, mut icr_x, mut knots) =
                (trajectory.start(), trajectory.icr_x(), trajectory.knots().to_vec());
            let place = (pick / 11) % knots.len();
            let knot = &mut knots[place];
            let ([a, b, c], [d, e, f]) = (&mut knot.yaw, &mut knot.arc);
            spoil(&mut [a, b, c, d, e, f, &mut knot.t, &mut stamp, &mut start.x, &mut icr_x]);
            let timed = TimedTrajectory { stamp, trajectory: Trajectory::new(start.position(), icr_x, knots).ok()? };
            stack.global_planner.on_trajectory(&timed);
            stack.navigator.on_trajectory(&timed);
            stack.controller.on_trajectory(now, timed);
        }
        _ => {
            let (map, mut stamp) = (stack.mapper.grid(), now);
            let (mut origin, mut resolution) = (map.origin(), map.resolution());
            spoil(&mut [&mut origin.x, &mut origin.yaw, &mut resolution, &mut stamp]);
            let grid = Grid::new(map.width(), map.height(), resolution, origin, map.cells().to_vec()).ok()?;
            stack.global_planner.on_map(&grid, stack.mapper.unknown());
            stack.global_planner.on_local_map(&LocalMap::from_grid(stamp, &grid));
            stack.optimizer.on_local_map(LocalMap::from_grid(stamp, &grid));
        }
    }
    Some(())
}

#[test]
fn absurd_messages_between_the_nodes_do_no_harm() {
    let (mut rng, mut failures) = (Xoshiro256PlusPlus::seed_from_u64(1), Vec::new());
    for kind in ["odometry", "slip", "mission", "route", "trajectory", "map"].into_iter().cycle().take(trial::cases(36))
    {
        let absurd = ABSURD[rng.random_range(0..ABSURD.len())] * if rng.random() { 1.0 } else { -1.0 };
        let (pick, moment) = (rng.random_range(0..1000), rng.random_range(1.0..3.0));
        let (robot, is_known) = (["sdd", "jackal"][rng.random_range(0..2)], rng.random());
        let (simulator, ending) = trial::drive(robot, is_known, 90.0, |stack, now, readings| {
            // The forgery comes after the true messages, so that it is the newest.
            stack.sense(&std::mem::take(readings));
            if (moment..moment + REPEATED).contains(&now) {
                forge(stack, now, kind, pick, absurd);
            }
        });
        let pose = simulator.truth().in_map();
        let has_arrived = ending == Some(Ending::Succeeded) && pose.distance(&GOAL) < 0.12;
        if simulator.contact().is_some() || !(has_arrived || matches!(ending, Some(Ending::Failed(_)))) {
            let case = format!("{kind} {pick} = {absurd:e} at {moment:.3} s, {robot}, map {is_known}");
            failures.push(format!("{case}: contact {:?}, {ending:?} at {pose}", simulator.contact()));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
