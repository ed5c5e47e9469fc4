//! The simulated robot, its sensors and worlds, and the closed loop in one process.

mod lidar;
mod noise;
mod plant;
mod recording;
mod scenario;
mod simulator;
mod world;

pub use recording::{Frame, Recording, Sample};
pub use scenario::Scenario;
pub use simulator::{Readings, Simulator};
pub use world::{Obstacle, Shape, World};
