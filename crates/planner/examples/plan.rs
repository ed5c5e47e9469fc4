//! Plans through a door and prints the trajectory: `cargo run --release -p ddnav-planner --example plan`.

use ddnav_core::{Config, Pose};
use ddnav_map::Grid;
use ddnav_planner::Planner;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A room of 8 m x 4 m in cells of 0.05 m, with a wall across it and a door of 0.8 m in the wall.
    let (width, height) = (160, 80);
    let is_wall = |column: usize, row: usize| (79..81).contains(&column) && !(50..66).contains(&row);
    let cell = |index: usize| if is_wall(index % width, index / width) { Grid::OCCUPIED } else { Grid::FREE };
    let grid = Grid::new(width, height, 0.05, Pose::default(), (0..width * height).map(cell).collect())?;

    let mut config = Config::default();
    config.robot.footprint = "[[0.45, 0.25], [-0.45, 0.25], [-0.45, -0.25], [0.45, -0.25]]".into();
    config.robot.max_speed = 1.5;

    let plan = Planner::new(&config, &grid).plan(Pose::new(1.0, 1.0, 0.0), Pose::new(7.0, 1.0, -1.0))?;
    println!("time      x      y    yaw  speed");
    for (t, state) in plan.trajectory.sample(0.5) {
        println!("{t:4.1} {:6.2} {:6.2} {:6.2} {:6.2}", state.pose.x, state.pose.y, state.pose.yaw, state.speed);
    }
    Ok(())
}
