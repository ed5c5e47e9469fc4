//! The part of the map about the robot.

use ddnav_core::Point;

use crate::Esdf;

/// A window of the map about the robot, with the same cells as the whole map.
#[derive(Clone, Debug)]
pub struct LocalMap {
    /// When the newest scan in it ended, in seconds.
    pub stamp: f64,
    /// The window's distance field. Unknown cells are in it as obstacles only where they are closed.
    pub esdf: Esdf,
    /// For each cell, row by row from the origin: whether it is known to be free.
    pub seen: Vec<bool>,
}

impl LocalMap {
    /// Whether a point of the map frame is in a cell known to be free.
    #[inline]
    pub fn seen_free(&self, point: Point) -> bool {
        self.esdf.lattice().cell(point).is_some_and(|(x, y)| self.seen.get(y * self.esdf.width() + x) == Some(&true))
    }
}
