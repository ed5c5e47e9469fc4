//! The distance transform, tile by tile, so that an update skips the tiles that a change cannot reach.
//!
//! A corner is on the outline if it touches both an obstacle cell and a free one. The distance to the nearest such
//! corner serves inside and outside alike, so the signed field takes one transform: first along columns, then along
//! rows.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u16x32};

use super::Area;
use super::envelope::Envelope;
use crate::Lattice;
use crate::bits::BitGrid;

/// Corners along a tile's side.
const TILE: usize = 32;
/// Distances under this many cells are found by trying each column in turn, a tile's width at once, in 16 bits.
const NEAR: usize = 128;

#[derive(Clone, Debug)]
pub(super) struct Transform {
    /// Corners in a row.
    width: usize,
    /// Rows of corners.
    height: usize,
    resolution: f32,
    cap: u16,
    /// For each corner, the distance in cells to the outline within its column. Rows are filled up to whole tiles.
    vertical: Vec<u16>,
    /// For each tile, its largest distance in cells: no change further away can matter to it.
    reach: Vec<f32>,
}

impl Transform {
    pub(super) fn new(lattice: &Lattice, cap: u16) -> Self {
        let (width, height) = (lattice.width() + 1, lattice.height() + 1);
        let vertical = vec![0; width.next_multiple_of(TILE) * height];
        let reach = vec![0.0; width.div_ceil(TILE) * height.div_ceil(TILE)];
        Self { width, height, resolution: lattice.resolution() as f32, cap, vertical, reach }
    }

    /// Brings `values` up to date after the outline changed at these corners. Returns the tiles recomputed.
    pub(super) fn update(&mut self, obstacles: &BitGrid, changes: &[Area], values: &mut [f32]) -> Vec<Area> {
        let Some(bounds) = changes.iter().cloned().reduce(|all, next| all.union(&next)) else { return Vec::new() };
        let tiles = self.tiles_reached(changes, &bounds);
        dispatch!(Level::new(), simd => {
            self.sweep_columns(obstacles, &bounds);
            self.sweep_rows(simd, obstacles, &tiles, values);
        });
        tiles
    }

    /// Row by row, from the left.
    fn tiles_reached(&self, changes: &[Area], bounds: &Area) -> Vec<Area> {
        let cap = usize::from(self.cap);
        let span = |range: &std::ops::Range<i32>, size: usize| {
            let starts = ((range.start as usize).saturating_sub(cap) / TILE * TILE..size.min(range.end as usize + cap))
                .step_by(TILE);
            starts.map(move |start| start as i32..size.min(start + TILE) as i32)
        };
        let tiles = span(&bounds.y, self.height)
            .flat_map(|y| span(&bounds.x, self.width).map(move |x| Area { x, y: y.clone() }));
        let is_reached = |tile: &Area| {
            let reach_squared = (self.reach[self.index_of(tile)] + 0.5).powi(2);
            bounds.gap_squared(tile) <= reach_squared
                && changes.iter().any(|change| change.gap_squared(tile) <= reach_squared)
        };
        tiles.filter(is_reached).collect()
    }

    fn index_of(&self, tile: &Area) -> usize {
        tile.y.start as usize / TILE * self.width.div_ceil(TILE) + tile.x.start as usize / TILE
    }

    #[inline(always)]
    fn sweep_columns(&mut self, obstacles: &BitGrid, changed: &Area) {
        let (cap, per_row) = (self.cap, self.width.div_ceil(TILE));
        let strips = changed.x.start as usize / TILE..(changed.x.end as usize).div_ceil(TILE);
        let rows = (changed.y.start as usize).saturating_sub(cap.into())
            ..self.height.min(changed.y.end as usize + usize::from(cap));
        let vertical = self.vertical.as_chunks_mut::<TILE>().0;
        for y in rows.clone() {
            for strip in strips.clone() {
                let left = (strip * TILE) as i32 - 1;
                let outline = outline(obstacles.read(left, y as i32 - 1), obstacles.read(left, y as i32));
                let mut here = if y == 0 { [cap; TILE] } else { vertical[(y - 1) * per_row + strip] };
                for (half, bits) in
                    here.as_chunks_mut::<16>().0.iter_mut().zip([outline as u16, (outline >> 16) as u16])
                {
                    for (lane, distance) in half.iter_mut().enumerate() {
                        *distance = if bits & 1 << lane == 0 { distance.saturating_add(1).min(cap) } else { 0 };
                    }
                }
                vertical[y * per_row + strip] = here;
            }
        }
        for y in (rows.start..rows.end.min(self.height - 1)).rev() {
            let (here, above) = self.vertical[y * per_row * TILE..].split_at_mut(per_row * TILE);
            let columns = strips.start * TILE..strips.end * TILE;
            for (distance, above) in here[columns.clone()].iter_mut().zip(&above[columns]) {
                *distance = above.saturating_add(1).min(*distance);
            }
        }
    }

    #[inline(always)]
    fn sweep_rows<S: Simd>(&mut self, simd: S, obstacles: &BitGrid, tiles: &[Area], values: &mut [f32]) {
        let stride = self.width.next_multiple_of(TILE);
        let mut squares = vec![(NEAR * NEAR) as u16; NEAR + stride + NEAR];
        let mut envelope = Envelope::default();
        for band in tiles.chunk_by(|a, b| a.y == b.y) {
            let (first, last) = (band[0].x.start as usize, band[band.len() - 1].x.end as usize);
            let columns = first.saturating_sub(NEAR)..stride.min(last + NEAR);
            for y in band[0].y.start as usize..band[0].y.end as usize {
                let vertical = &self.vertical[y * stride..][..stride];
                let row = &mut values[y * self.width..][..self.width];
                for (square, &distance) in squares[NEAR..][columns.clone()].iter_mut().zip(&vertical[columns.clone()]) {
                    *square = distance.min(NEAR as u16).pow(2);
                }
                let mut far: Option<&[f32]> = None;
                for tile in band {
                    let (x, count) = (tile.x.start as usize, tile.x.len());
                    let mut squared = [0.0; TILE];
                    if far.is_none() && !nearest(simd, &squares[x..][..NEAR + TILE + NEAR], count, &mut squared) {
                        far = Some(envelope.squared_distances(&vertical[..self.width]));
                    }
                    if let Some(far) = far {
                        squared[..count].copy_from_slice(&far[x..][..count]);
                    }
                    let signed = signed_metres(&squared, obstacles.read(x as i32, y as i32) as u32, self.resolution);
                    store(&mut row[x..][..count], &signed);
                }
            }
            for tile in band {
                let index = self.index_of(tile);
                self.reach[index] = largest(values, self.width, tile) / self.resolution;
            }
        }
    }
}

/// Which of 63 corners are on the outline, given the rows of cells below and above, from the one left of the first.
#[inline(always)]
pub(super) fn outline(below: u64, above: u64) -> u64 {
    let (any, all) = (below | above, below & above);
    (any | any >> 1) & !(all & all >> 1)
}

/// Finds the squared distances of the first `count` corners in the middle of `squares`, the squared vertical distances.
/// Returns whether they are all under [`NEAR`].
#[inline(always)]
fn nearest<S: Simd>(simd: S, squares: &[u16], count: usize, squared: &mut [f32; TILE]) -> bool {
    let mut start: [u16; TILE] = std::array::from_fn(|lane| squares[NEAR + lane]);
    if count < TILE {
        start[count..].fill(0);
    }
    let mut best = u16x32::from_slice(simd, &start);
    for first in (1..NEAR).step_by(4) {
        if !best.simd_gt((first * first) as u16).any_true() {
            for (wide, &narrow) in squared.iter_mut().zip(best.as_slice()) {
                *wide = f32::from(narrow);
            }
            return true;
        }
        for step in first..first + 4 {
            let left = u16x32::from_slice(simd, &squares[NEAR - step..][..TILE]);
            let right = u16x32::from_slice(simd, &squares[NEAR + step..][..TILE]);
            best = best.min(left.min(right) + (step * step) as u16);
        }
    }
    false
}

#[inline(always)]
fn signed_metres(squared: &[f32; TILE], negative: u32, resolution: f32) -> [f32; TILE] {
    let mut signed = [0.0; TILE];
    for (lane, (signed, squared)) in signed.iter_mut().zip(squared).enumerate() {
        *signed = f32::from_bits((squared.sqrt() * resolution).to_bits() | negative >> lane << 31);
    }
    signed
}

#[inline(always)]
fn store(target: &mut [f32], values: &[f32; TILE]) {
    match target.first_chunk_mut() {
        Some(whole) => *whole = *values,
        None => target.copy_from_slice(&values[..target.len()]),
    }
}

/// The largest magnitude in a tile. Floats without their sign order as their bits do, and integers vectorise.
#[inline(always)]
fn largest(values: &[f32], width: usize, tile: &Area) -> f32 {
    let mut lanes = [0; TILE];
    for y in tile.y.clone() {
        for (lane, value) in lanes.iter_mut().zip(&values[y as usize * width + tile.x.start as usize..][..tile.x.len()])
        {
            *lane = value.abs().to_bits().max(*lane);
        }
    }
    f32::from_bits(lanes.into_iter().fold(0, u32::max))
}
