//! The search against Dijkstra, flood fills on a finer grid, and dense sampling.

mod bodies;
mod discs;
mod grid;

use ddnav_core::msg::Waypoint;
use ddnav_core::{Config, Point, Pose};
use ddnav_map::{Esdf, Grid, Unknown};
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus as Random;

/// A map of `size` metres whose cells are occupied where `is_wall` holds at their centre.
fn draw(size: [f64; 2], cell: f64, origin: Pose, is_wall: impl Fn(f64, f64) -> bool) -> Esdf {
    let [width, height] = size.map(|side| (side / cell).round() as usize);
    let centre = |index: usize| (index as f64 + 0.5) * cell;
    let cells =
        (0..width * height).map(|at| i8::from(is_wall(centre(at % width), centre(at / width))) * Grid::OCCUPIED);
    Esdf::new(&Grid::new(width, height, cell, origin, cells.collect()).unwrap(), Unknown::Closed)
}

/// Random squares in a map 6 m square.
fn clutter(random: &mut Random, cell: f64, count: usize) -> Esdf {
    let squares: Vec<[f64; 3]> =
        (0..count).map(|_| [0.0..6.0, 0.0..6.0, 0.05..0.3].map(|range| random.random_range(range))).collect();
    let origin = Pose::new(-2.0, 3.0, random.random_range(-3.0..3.0));
    draw([6.0, 6.0], cell, origin, |x, y| squares.iter().any(|[u, v, half]| (x - u).abs().max((y - v).abs()) < *half))
}

fn random_clear_pose(random: &mut Random, esdf: &Esdf, config: &Config) -> Pose {
    let body = config.robot.body();
    let poses = std::iter::repeat_with(|| {
        Pose::new(random.random_range(0.0..6.0), random.random_range(0.0..6.0), random.random_range(-3.0..3.0))
    });
    poses.map(|pose| esdf.origin() * pose).find(|&pose| esdf.body_clearance(&body, pose) > 0.005).unwrap()
}

fn robot(keys: &str, margin: f64) -> Config {
    Config::from_yaml(&format!("/**: {{ros__parameters: {{robot: {{{keys}}}, planner: {{margin: {margin}}}}}}}"))
        .unwrap()
}

/// Points every 2 mm along a route.
fn samples(route: &[Waypoint]) -> impl Iterator<Item = Point> {
    route.windows(2).flat_map(|line| super::polyline::divide(line[0].position, line[1].position, 0.002))
}

fn length(route: &[Waypoint]) -> f64 {
    route.windows(2).map(|line| (line[1].position - line[0].position).norm()).sum()
}
