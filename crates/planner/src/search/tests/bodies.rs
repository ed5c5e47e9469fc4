use std::f64::consts::{FRAC_PI_2, PI};

use ddnav_core::{Failure, PlanError};
use rand::SeedableRng;

use super::*;
use crate::Search;

const LONG: &str = "footprint: '[[.45,.25],[-.45,.25],[-.45,-.25],[.45,-.25]]'";

/// Checks that a route is turns and drives in allowed gears, and that the body is clear every few millimetres.
fn assert_drivable(esdf: &Esdf, config: &Config, route: &[Waypoint], icr_x: f64) {
    let (body, ahead) = (config.robot.body(), Pose::new(icr_x, 0.0, 0.0));
    let pivots: Vec<Pose> =
        route.iter().map(|waypoint| Pose::at(waypoint.position, waypoint.yaw.unwrap()) * ahead).collect();
    for pair in pivots.windows(2) {
        let (step, turn) = (pair[0].inverse() * pair[1], pair[0].turn_to(&pair[1]));
        assert!(step.y.abs() < 1e-6 && (step.x.abs() < 1e-6 || turn.abs() < 1e-6), "{} to {}", pair[0], pair[1]);
        assert!(step.x > -1e-6 || config.robot.reverse_speed() > 0.0);
        let count = ((step.x.abs() + turn.abs()) / 0.005) as usize + 1;
        for part in (0..=count).map(|index| index as f64 / count as f64) {
            let pose = pair[0] * Pose::new(step.x * part, 0.0, turn * part) * ahead.inverse();
            assert!(esdf.body_clearance(&body, pose) > 0.0, "touches at {pose}");
        }
    }
}

fn plan(esdf: &Esdf, config: &Config, start: Pose, goal: Pose, icr_x: f64) -> Result<Vec<Waypoint>, PlanError> {
    let mut search = Search::new(config, esdf);
    let (quick, route) = (search.find(esdf, start, goal, icr_x), search.find_oriented(esdf, start, goal, icr_x));
    assert!(quick.is_ok() || route.is_err());
    assert!(quick.is_err() || search.is_passable(esdf, &quick.unwrap()), "{start} to {goal}");
    let route = route?;
    assert_eq!((route[0], route[route.len() - 1]), (start.into(), goal.into()));
    assert_drivable(esdf, config, &route, icr_x);
    Ok(route)
}

#[test]
fn a_long_robot_passes_a_door_that_fits_its_width_at_any_angle() {
    for (angle, width, icr_x) in
        [(0.0, 0.65, 0.0), (0.0, 0.55, 0.2), (0.2, 0.7, 0.0), (0.5, 0.7, -0.1), (0.0, 0.45, 0.0)]
    {
        let wall = Pose::new(3.0, 3.0, angle).inverse();
        let esdf = draw([6.0, 6.0], 0.05, Pose::default(), |x, y| {
            let local = wall.transform(Point::new(x, y));
            local.x.abs() < 0.3 && !(0.0..width).contains(&local.y)
        });
        let route = plan(&esdf, &robot(LONG, 0.08), Pose::new(1.0, 1.0, 2.0), Pose::new(5.2, 2.0, 0.0), icr_x);
        assert_eq!(
            route.map(|route| length(&route) < 9.0).map_err(|error| error.failure),
            if width > 0.5 { Ok(true) } else { Err(Failure::Unreachable) }
        );
    }
}

#[test]
fn a_corner_that_the_body_cannot_take_is_avoided() {
    let within = |value: f64, from: f64, width: f64| (from..from + width).contains(&value);
    let (start, goal) = (Pose::new(1.0, 1.0, 0.0), Pose::new(4.0, 4.0, 0.0));
    for has_detour in [true, false] {
        let esdf = draw([5.0, 12.0], 0.05, Pose::default(), |x, y| {
            let rooms = x < 2.0 && y < 2.0 || x > 3.0 && within(y, 3.0, 2.0);
            let elbow = within(y, 0.7, 0.6) && x < 4.3 || within(x, 3.7, 0.6) && within(y, 0.7, 3.0);
            let detour = within(x, 0.6, 0.7) || y > 10.0 || within(x, 3.6, 0.7) && y > 4.0;
            !(rooms || elbow || detour && has_detour)
        });
        let config = robot(LONG, 0.05);
        let route = Search::new(&config, &esdf).find(&esdf, start, goal, 0.0);
        assert_eq!(route.map(|route| length(&route) > 16.0).ok(), has_detour.then_some(true));
        assert_eq!(plan(&esdf, &config, start, goal, 0.0).is_ok(), has_detour);
    }
}

#[test]
fn without_reverse_it_turns_where_there_is_room() {
    let esdf = draw([10.0, 2.0], 0.05, Pose::default(), |x, y| x < 8.0 && (y - 1.0).abs() > 0.35);
    let (start, goal) = (Pose::new(4.0, 1.0, 0.0), Pose::new(2.0, 1.0, PI));
    let route = plan(&esdf, &robot(&format!("{LONG}, max_reverse_speed: 0"), 0.05), start, goal, 0.1).unwrap();
    assert!(route.iter().any(|waypoint| waypoint.position.x > 8.0) && length(&route) < 12.5);
    let backed = plan(&esdf, &robot(LONG, 0.05), start, Pose { yaw: 0.0, ..goal }, 0.1).unwrap();
    assert!(length(&backed) < 2.01);
}

#[test]
fn it_backs_into_a_slot() {
    let esdf = draw([5.0, 5.0], 0.05, Pose::default(), |x, y| y < 2.5 && (x - 2.5).abs() > 0.3);
    let route = plan(&esdf, &robot(LONG, 0.05), Pose::new(0.8, 4.0, 0.0), Pose::new(2.5, 0.5, FRAC_PI_2), 0.0);
    assert!(length(&route.unwrap()) < 6.5);
}

#[test]
fn a_cell_on_the_flank_is_left_behind() {
    let esdf = draw([5.0, 5.0], 0.05, Pose::default(), |x, y| (x - 2.225).abs() < 0.01 && (y - 2.275).abs() < 0.01);
    let (config, start) = (robot(LONG, 0.05), Pose::new(2.0, 2.01, 0.0));
    let route = Search::new(&config, &esdf).find_oriented(&esdf, start, Pose::new(2.0, 4.0, 0.0), 0.0).unwrap();
    assert!(esdf.body_clearance(&config.robot.body(), start) < 0.0);
    assert_drivable(&esdf, &config, &route[1..], 0.0);
}

#[test]
fn random_bodies_reach_the_end_of_a_random_drive() {
    let cross = "footprint: '[[.4,.3],[.3,.4],[0,.1],[-.3,.4],[-.4,.3],[-.1,0],[-.4,-.3],[-.3,-.4],[0,-.1],[.3,-.4],[.4,-.3],[.1,0]]'";
    let off_centre = "footprint: '[[.6,.2],[-.05,.2],[-.05,-.2],[.6,-.2]]'";
    let mut random = Random::seed_from_u64(4);
    let mut refused = Vec::new();
    for round in 0..120 {
        let reverse = if round % 5 == 0 { 0.0 } else { 1.0 };
        let config = robot(
            &format!("{}, max_reverse_speed: {reverse}", [LONG, cross, off_centre, "radius: 0.22"][round % 4]),
            0.05,
        );
        let (esdf, icr_x) = (clutter(&mut random, 0.05, 25), [0.0, 0.0, 0.15][round % 3]);
        let start = random_clear_pose(&mut random, &esdf, &config);
        // The goal is known to be reachable, because this drive gets there with 2 cm to spare.
        let (body, ahead, mut goal) = (config.robot.body(), Pose::new(icr_x, 0.0, 0.0), start);
        for _ in 0..60 {
            let moves = [
                Pose::new(0.01, 0.0, 0.0),
                Pose::new(-0.01 * reverse, 0.0, 0.0),
                Pose::new(0.0, 0.0, 0.02),
                Pose::new(0.0, 0.0, -0.02),
            ];
            let step = ahead * moves[random.random_range(0..4)] * ahead.inverse();
            let way =
                std::iter::successors(Some(goal * step), |&pose| Some(pose * step)).take(random.random_range(10..150));
            goal = way.take_while(|&pose| esdf.body_clearance(&body, pose) > 0.02).last().unwrap_or(goal);
        }
        refused.extend(plan(&esdf, &config, start, goal, icr_x).err().map(|error| (round, error)));
    }
    assert_eq!(refused, []);
}

#[test]
fn a_body_that_overlaps_a_long_thin_wall_steers_off_and_never_through() {
    let esdf = draw([20.0, 6.0], 0.05, Pose::default(), |x, y| (3.0..3.05).contains(&y) && x < 18.0);
    let config = robot(&format!("{LONG}, max_reverse_speed: 0"), 0.05);
    let mut search = Search::new(&config, &esdf);
    let route = search.find_oriented(&esdf, Pose::new(5.0, 2.76, 0.0), Pose::new(9.0, 1.0, 0.0), 0.0).unwrap();
    let depth = |waypoint: &Waypoint| {
        -esdf.body_clearance(&config.robot.body(), Pose::at(waypoint.position, waypoint.yaw.unwrap()))
    };
    assert!(route.iter().all(|waypoint| depth(waypoint) < 0.026));
    assert!(route.iter().all(|waypoint| waypoint.position.x < 12.0), "it slid towards the end of the wall");
    let nose_in = search.find(&esdf, Pose::new(5.0, 2.56, FRAC_PI_2), Pose::new(5.0, 5.0, 0.0), 0.0);
    assert_eq!(nose_in.unwrap_err().failure, Failure::StartOccupied);
}

#[test]
fn a_goal_that_needs_reversing_is_refused_for_good_reason() {
    let esdf = draw([40.0, 40.0], 0.05, Pose::default(), |_, _| false);
    let config = robot(&format!("{LONG}, max_reverse_speed: 0"), 0.05);
    let error = plan(&esdf, &config, Pose::new(9.0, 9.0, 0.0), Pose::new(0.46, 5.0, 0.0), 0.0).unwrap_err();
    assert_eq!(error.to_string(), "unreachable: the body cannot make the turns on any way to the goal");
}
