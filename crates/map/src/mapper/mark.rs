//! The evidence for one occupied cell, and what a scan says against it.
//!
//! A beam that merely crosses an occupied cell proves nothing: the obstacle may fill only part of it. Counting such
//! beams is what erodes walls at grazing angles and wipes out thin or low things. So a cell remembers where in it the
//! hits were, and loses log-odds only when the beams on both sides of that very spot go on past it.

use ddnav_core::Point;
use nalgebra::Vector2;

use super::track::Sweep;
use crate::beams::{Beam, Beams, Kind, column_of};

// Log-odds, in units of 0.5. A cell is occupied while they are above zero.
const HIT: i8 = 3;
const MOST: i8 = 4;
const MISS: i8 = 2;
/// For a beam with no return, which dark things cause too, and for thin things, which a beam easily slips past.
const WEAK_MISS: i8 = 1;

/// A beam that stops within this much of the spot, sideways, speaks for it. Metres.
const BESIDE: f32 = 0.02;
/// A thin thing is missed only by a beam that passes this near. Metres.
const THROUGH: f32 = 0.01;
/// How many columns away the neighbouring beam may be.
pub(super) const WIDEST_GAP: i32 = 5;

/// A return from an obstacle.
pub(super) struct Hit {
    /// In cell coordinates.
    pub(super) point: Point,
    pub(super) heights: [f32; 2],
    pub(super) is_thin: bool,
    pub(super) is_doubtful: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    /// The mean of the recent hits, from the cell's first corner, in cells.
    pub(super) spot: Vector2<f32>,
    /// The lowest and highest hit, in metres.
    heights: [f32; 2],
    /// The number of the scan that last hit it.
    pub(super) scan: u32,
    hits: u8,
    log_odds: i8,
    is_thin: bool,
    is_doubtful: bool,
}

impl Mark {
    /// A cell before its first hit.
    pub(super) const NONE: Self = Self {
        spot: Vector2::new(0.0, 0.0),
        heights: [f32::MAX, f32::MIN],
        scan: 0,
        hits: 0,
        log_odds: 0,
        is_thin: false,
        is_doubtful: true,
    };

    #[inline]
    pub(super) fn add(&mut self, hit: &Hit, spot: Vector2<f32>, scan: u32) {
        if self.scan != scan || self.hits == 0 {
            (self.scan, self.log_odds) = (scan, (self.log_odds + HIT).min(MOST));
        }
        self.hits = (self.hits + 1).min(8);
        self.spot += (spot - self.spot) / f32::from(self.hits);
        self.heights = [self.heights[0].min(hit.heights[0]), self.heights[1].max(hit.heights[1])];
        self.is_thin = hit.is_thin;
        self.is_doubtful &= hit.is_doubtful;
    }

    /// Weighs a scan that did not hit the cell, whose spot is at `point`. Returns whether the cell is still occupied.
    pub(super) fn survives(&mut self, point: Point, view: &View) -> bool {
        self.log_odds -= view.evidence_against(self, point);
        self.log_odds > 0
    }

    /// Whether a beam at this height would have hit what was here. The very top and bottom are not to be trusted.
    fn spans(&self, height: f32) -> bool {
        let [low, high] = self.heights;
        let spare = if high - low > 0.04 { -0.01 } else { 0.004 };
        (low - 0.004..=high + spare).contains(&height)
    }
}

/// A scan, placed in the map.
pub(super) struct View<'a> {
    pub(super) beams: &'a Beams,
    pub(super) sweep: &'a Sweep,
    /// Standard deviation of a range, in metres.
    pub(super) noise: f32,
    pub(super) step_height: f32,
}

/// The nearest beams on one side of a spot, by how far to the side they are.
#[derive(Clone, Copy)]
struct Flank {
    passed: f32,
    stopped: f32,
    /// Whether the beam that passed came back from something.
    returned: bool,
}

/// A spot as the sensor sees it.
struct Sight {
    direction: Vector2<f32>,
    range: f32,
    time: f32,
}

impl View<'_> {
    fn evidence_against(&self, mark: &Mark, point: Point) -> i8 {
        let Some((column, sight)) = self.sight_of(point) else { return 0 };
        if mark.is_doubtful && self.is_ground(mark, column, sight.range) {
            return MISS;
        }
        let mut flanks = [Flank { passed: f32::INFINITY, stopped: f32::INFINITY, returned: false }; 2];
        // The spot's own column first: most spots that were not hit are hidden, and that shows it.
        if !self.weigh_column(mark, column, &sight, &mut flanks) && !self.beams.column(column).is_empty() {
            return 0;
        }
        let wide_enough = ((BESIDE / sight.range).to_degrees() as i32 + 1).min(WIDEST_GAP);
        for side in [-1, 1] {
            for step in 1..=WIDEST_GAP {
                self.weigh_column(mark, column + side * step, &sight, &mut flanks);
                if step >= wide_enough && !self.beams.column(column + side * step).is_empty() {
                    break;
                }
            }
        }
        let is_missed = flanks.iter().all(|flank| flank.stopped > BESIDE.max(flank.passed + 1e-3));
        if !is_missed || mark.is_thin && flanks.iter().all(|flank| flank.passed > THROUGH) {
            0
        } else if mark.is_thin || !flanks.iter().any(|flank| flank.returned) {
            WEAK_MISS
        } else {
            MISS
        }
    }

    /// The column that looks at a point, from where the sensor was when it measured that column.
    fn sight_of(&self, point: Point) -> Option<(i32, Sight)> {
        let about = column_of(self.sweep.middle().offset_of(point).cast());
        let mut time = self.time_near(about)?;
        if self.sweep.duration > 1e-3 {
            time = self.time_near(column_of(self.sweep.at(time).offset_of(point).cast()))?;
        }
        let offset = self.sweep.at(time).offset_of(point).cast::<f32>();
        let range = offset.norm();
        (range > 1e-3).then(|| (column_of(offset), Sight { direction: offset / range, range, time }))
    }

    fn time_near(&self, column: i32) -> Option<f32> {
        (0..=WIDEST_GAP).find_map(|step| self.beams.column(column + step).first()).map(|beam| beam.time)
    }

    /// Whether the ground is now seen to go on past the spot at about its height.
    fn is_ground(&self, mark: &Mark, column: i32, range: f32) -> bool {
        let beyond = self.beams.column(column).iter().find(|beam| beam.range >= range || beam.is_obstacle());
        beyond.is_some_and(|beam| beam.kind == Kind::Ground && beam.top >= mark.heights[1] - self.step_height / 2.0)
    }

    /// Adds a column's beams to the flanks. Returns whether any of them passes the spot.
    fn weigh_column(&self, mark: &Mark, column: i32, sight: &Sight, flanks: &mut [Flank; 2]) -> bool {
        let (mut any_passed, mut hidden) = (false, [f32::INFINITY; 2]);
        let is_level = |beam: &Beam| self.beams.planar || mark.spans(self.beams.height_at(beam, sight.range));
        for beam in self.beams.column(column) {
            let ends_here = beam.is_obstacle() && (beam.range - sight.range).abs() < 0.1;
            if !(is_level(beam) || ends_here) || self.sweep.are_apart(beam.time, sight.time) {
                continue;
            }
            let across = sight.direction.perp(&beam.offset) / beam.range * sight.range;
            let (side, aside) = (usize::from(across > 0.0), across.abs());
            let flank = &mut flanks[side];
            // The further to the side, the further behind the spot may the same obstacle's surface lie.
            if beam.range > sight.range + self.noise + 1.5 * aside {
                if is_level(beam) && aside < flank.passed {
                    (flank.passed, flank.returned) = (aside, beam.kind != Kind::Miss);
                }
                any_passed |= is_level(beam);
            } else if ends_here || self.beams.planar {
                flank.stopped = flank.stopped.min(aside);
            } else {
                hidden[side] = hidden[side].min(aside);
            }
        }
        // Something low in front hides only part of a spot, if other rings see over it.
        if !any_passed {
            flanks.iter_mut().zip(hidden).for_each(|(flank, aside)| flank.stopped = flank.stopped.min(aside));
        }
        any_passed
    }
}
