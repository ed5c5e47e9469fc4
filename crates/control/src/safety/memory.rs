//! Obstacles near the robot: those in the newest scan, and those that have passed out of the lidar's view.

use std::collections::BTreeMap;

use ddnav_core::Point;

use super::outline::{Hit, SECTORS, View};

/// One remembered point is kept for each square of this size, in metres.
const CELL: f64 = 0.015;
/// Metres of travel after which odometry has drifted too far for a remembered point to be trusted.
const SHELF_LIFE: f64 = 3.0;
/// No lidar is blind further out than this, in metres.
const BLIND_RANGE: f32 = 0.6;
/// A point is in view only if it is this far, as a slope, inside the lowest and highest beams.
const EDGE: f32 = 0.02;

#[derive(Debug)]
pub(super) struct Memory {
    /// From the newest scan, each with whether it stands still.
    fresh: Vec<(Hit, bool)>,
    /// Each with the distance travelled when it was last seen.
    hidden: BTreeMap<[i64; 2], (Hit, f64)>,
    /// All of them, for the check.
    pub(super) points: Vec<Point>,
    /// For each sector, the slope of the lowest beam that ever came back.
    lowest: [f32; SECTORS],
    highest: f32,
    travelled: f64,
    last_position: Option<Point>,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            fresh: Vec::new(),
            hidden: BTreeMap::new(),
            points: Vec::new(),
            lowest: [f32::INFINITY; SECTORS],
            highest: f32::NEG_INFINITY,
            travelled: 0.0,
            last_position: None,
        }
    }
}

impl Memory {
    /// Replaces what the view covers by its hits within `range`. What `is_moving` is not remembered once out of sight.
    pub(super) fn update(
        &mut self,
        view: &View,
        hits: &[Hit],
        planar: bool,
        range: f64,
        is_moving: impl Fn(Point) -> bool,
    ) {
        let (sensor, seen_at) = (view.frame.origin, self.travelled);
        self.travelled += self.last_position.replace(sensor).map_or(0.0, |last| (sensor - last).norm());
        for (lowest, sector) in self.lowest.iter_mut().zip(&view.sectors) {
            *lowest = lowest.min(sector.lowest);
        }
        self.highest = self.highest.max(view.highest);

        let is_near = |hit: &Hit| (hit.position - sensor).norm_squared() < range * range;
        let is_hidden = |hit: &Hit| {
            let (distance, sectors) = view.locate(hit.position);
            // Close by, a direction without a return may hold something too near to be measured.
            let lowest =
                |sector: usize| if distance > BLIND_RANGE { self.lowest[sector] } else { view.sectors[sector].lowest };
            let (lowest, slope) = (sectors.map(lowest).into_iter().fold(f32::MIN, f32::max), hit.height / distance);
            if planar { lowest.is_infinite() } else { slope < lowest + EDGE || slope > self.highest - EDGE }
        };
        self.hidden
            .retain(|_, (hit, seen_at)| self.travelled - *seen_at < SHELF_LIFE && is_near(hit) && is_hidden(hit));
        for (hit, _) in self.fresh.drain(..).filter(|(hit, still)| *still && is_hidden(hit)) {
            // The newest wins, so that noise does not pile up.
            self.hidden.insert([hit.position.x, hit.position.y].map(|value| (value / CELL) as i64), (hit, seen_at));
        }
        self.fresh.extend(hits.iter().filter(|hit| is_near(hit)).map(|&hit| (hit, !is_moving(hit.position))));

        self.points.clear();
        self.points.extend(self.fresh.iter().map(|(hit, _)| hit.position));
        self.points.extend(self.hidden.values().map(|(hit, _)| hit.position));
    }
}
