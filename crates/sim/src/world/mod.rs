//! The simulated world: a flat floor, the walls of a map, and obstacles.
//!
//! It shares no geometry with the stack's distance field, so that its contact test is an independent judge.

mod obstacle;
#[cfg(test)]
mod tests;
mod walls;

use ddnav_core::{Body, InputError, Point, Pose};
use ddnav_map::Grid;
pub use obstacle::{Obstacle, Shape};
use walls::Walls;

/// Metres.
const WALL_HEIGHT: f64 = 2.5;

/// What the robot drives in.
#[derive(Clone, Debug, Default)]
pub struct World {
    walls: Option<Walls>,
    obstacles: Vec<Obstacle>,
}

/// The stretch of a level ray that lies over something solid, in metres from the sensor.
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    pub(crate) entry: f64,
    pub(crate) exit: f64,
    pub(crate) height: f64,
}

/// An obstacle where it is at one moment.
#[derive(Clone, Copy)]
pub(crate) struct Placed {
    shape: Shape,
    centre: Point,
    height: f64,
}

impl World {
    /// The world of a map. Its occupied and unknown cells, and its border, are walls.
    pub fn from_grid(grid: &Grid) -> Self {
        Self { walls: Some(Walls::new(grid.clone())), obstacles: Vec::new() }
    }

    /// An endless floor with these obstacles on it.
    pub fn from_obstacles(obstacles: impl IntoIterator<Item = Obstacle>) -> Self {
        Self { walls: None, obstacles: obstacles.into_iter().collect() }
    }

    /// Adds an obstacle.
    pub fn add(&mut self, obstacle: Obstacle) {
        self.obstacles.push(obstacle);
    }

    /// The obstacles, apart from a map's walls.
    pub fn obstacles(&self) -> &[Obstacle] {
        &self.obstacles
    }

    /// The map that the world was made from, or else its fixed obstacles on cells of this size.
    pub fn to_grid(&self, resolution: f64) -> Result<Grid, InputError> {
        if let Some(walls) = &self.walls {
            return Ok(walls.grid.clone());
        }
        let fixed = || self.obstacles.iter().filter(|obstacle| obstacle.is_fixed());
        let half = |shape: Shape| if let Shape::Box(half) = shape { half } else { Point::repeat(shape.reach()) };
        let bounds = |o: &Obstacle| (o.schedule[0].1 - half(o.shape), o.schedule[0].1 + half(o.shape));
        let all = fixed().map(bounds).reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1)));
        let (low, high) = all.unwrap_or((Point::repeat(-1.0), Point::repeat(1.0)));
        // A face that lies on a cell boundary must not spill into the next cell by rounding.
        let first = |point: Point| (point / resolution).map(|value| (value + 1e-6).floor());
        let beyond = |point: Point| (point / resolution).map(|value| (value - 1e-6).ceil());
        let (corner, size) = (first(low), beyond(high) - first(low));
        if size.x * size.y > ddnav_core::limits::MAX_MAP_CELLS as f64 {
            return Err(InputError::new("the world is too large to draw as a map"));
        }
        let (width, height) = (size.x as usize, size.y as usize);
        let mut cells = vec![0; width * height];
        for obstacle in fixed() {
            let (from, to) = (first(bounds(obstacle).0) - corner, beyond(bounds(obstacle).1) - corner);
            for row in from.y as usize..to.y as usize {
                for column in from.x as usize..to.x as usize {
                    let centre = (corner + Point::new(column as f64 + 0.5, row as f64 + 0.5)) * resolution;
                    let gap =
                        ((centre - obstacle.schedule[0].1).abs().add_scalar(-resolution / 2.0)).sup(&Point::zeros());
                    if gap.norm() < obstacle.shape.reach() {
                        cells[row * width + column] = 100;
                    }
                }
            }
        }
        Grid::new(width, height, resolution, Pose::at(corner * resolution, 0.0), cells)
    }

    /// The exact distance from the body at `pose` to anything solid at time `t`, or `cap` if that is less.
    /// Zero is contact.
    pub fn clearance(&self, body: &Body, pose: Pose, t: f64, cap: f64) -> f64 {
        let reach = body.outer_radius();
        let to_walls = self.walls.as_ref().map_or(cap, |walls| walls.clearance(body, pose, cap));
        self.placed(t).fold(to_walls, |least, Placed { shape, centre, .. }| {
            let near = (centre - pose.position()).norm_squared() < (reach + shape.reach() + least).powi(2);
            if near { least.min(shape.clearance(centre, body, pose)) } else { least }
        })
    }

    fn placed(&self, t: f64) -> impl Iterator<Item = Placed> + '_ {
        self.obstacles
            .iter()
            .filter_map(move |o| Some(Placed { shape: o.shape, centre: o.centre(t)?, height: o.height }))
    }

    /// The obstacles that a ray may meet if it starts within `slack` of `sensor` and within `half_angle` of its heading.
    pub(crate) fn in_view(&self, t: f64, sensor: Pose, half_angle: f64, slack: f64, found: &mut Vec<Placed>) {
        let (forward, (sin, cos)) = (sensor.forward(), half_angle.min(std::f64::consts::PI).sin_cos());
        found.clear();
        found.extend(self.placed(t).filter(|placed| {
            let offset = placed.centre - sensor.position();
            forward.perp(&offset).abs() * cos - forward.dot(&offset) * sin <= placed.shape.reach() + slack
        }));
    }

    /// What a level ray crosses within `range`, among the walls and the obstacles `in_view`.
    pub(crate) fn cast(&self, ray: Pose, range: f64, in_view: &[Placed], hits: &mut Vec<Hit>) {
        let direction = ray.forward();
        hits.clear();
        hits.extend(in_view.iter().filter_map(|placed| {
            let (entry, exit) = placed.shape.span(ray.position() - placed.centre, direction)?;
            Some(Hit { entry, exit, height: placed.height })
        }));
        let to_wall = self.walls.as_ref().and_then(|walls| walls.cast(ray.position(), direction, range));
        hits.extend(to_wall.map(|entry| Hit { entry, exit: f64::INFINITY, height: WALL_HEIGHT }));
    }
}
