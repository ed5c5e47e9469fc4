//! Where a search over the heading is worth its cost.
//!
//! Beside a lone wall the body cannot spin either, but it has no need to be there: it can keep to the open. Only
//! between obstacles on opposite sides is there no choice. Leaving the rest out keeps a search that fails from trying
//! every heading along every wall.

use ddnav_core::Point;
use rustc_hash::FxHashMap;

use super::jps::Cell;
use super::layer::{nearest_corner, value};
use super::mover::Mover;

/// How many blocks from a passage or an end the body may need for lining up. A block is as wide as its reach.
const LINING_UP: i32 = 2;
/// How many times its reach a body that starts or ends along a wall may need for easing away from it.
const EASING_AWAY: f64 = 10.0;

pub(super) struct Passages<'a> {
    mover: &'a Mover<'a>,
    /// The side of a block, in cells.
    side: i32,
    /// Whether a block holds a passage or an end.
    holds: FxHashMap<Cell, bool>,
    is_near: FxHashMap<Cell, bool>,
    tight_ends: Vec<Point>,
}

impl<'a> Passages<'a> {
    pub(super) fn new(mover: &'a Mover<'a>, ends: [Point; 2]) -> Self {
        let side = (mover.reach / mover.esdf.resolution()) as i32 + 1;
        let holds = ends.into_iter().map(|end| (nearest_corner(mover.esdf, end).map(|at| at / side), true)).collect();
        let tight_ends = ends.into_iter().filter(|&end| !mover.can_spin(end)).collect();
        Self { mover, side, holds, is_near: FxHashMap::default(), tight_ends }
    }

    /// Whether a point is near a passage or an end.
    pub(super) fn is_near(&mut self, point: Point) -> bool {
        let (mover, side) = (self.mover, self.side);
        if self.tight_ends.iter().any(|end| (end - point).norm() < EASING_AWAY * mover.reach) {
            return true;
        }
        let [x, y] = nearest_corner(mover.esdf, point).map(|at| at / side);
        *self.is_near.entry([x, y]).or_insert_with(|| {
            let mut blocks = square([x - LINING_UP, y - LINING_UP], 2 * LINING_UP + 1);
            let search = |block: Cell| square(block.map(|at| at * side), side).any(|corner| is_passage(mover, corner));
            blocks.any(|block| *self.holds.entry(block).or_insert_with(|| search(block)))
        })
    }
}

fn square([left, bottom]: Cell, side: i32) -> impl Iterator<Item = Cell> {
    (bottom..bottom + side).flat_map(move |y| (left..left + side).map(move |x| [x, y]))
}

/// Whether the inner disc may fit at a corner, the body may not spin, and the field falls steeply to both sides: more
/// steeply than across the diagonal of a room's corner, where it falls by 0.71.
fn is_passage(mover: &Mover, [x, y]: Cell) -> bool {
    let (esdf, cell) = (mover.esdf, mover.esdf.resolution());
    let here = value(esdf, [x, y]);
    (mover.shape.inner - 0.71 * cell..mover.reach + 2.0 * cell).contains(&here)
        && [[3, 0], [0, 3], [2, 2], [2, -2], [3, 1], [3, -1], [1, 3], [1, -3]].into_iter().any(|[dx, dy]| {
            let beside = f64::midpoint(value(esdf, [x + dx, y + dy]), value(esdf, [x - dx, y - dy]));
            // On a coarse map those samples are within the walls, and say nothing.
            here < 3.2 * cell || here - beside > 0.73 * cell * f64::from(dx * dx + dy * dy).sqrt()
        })
}
