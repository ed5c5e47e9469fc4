//! The connected regions of a grid's free cells, for a quick answer to an unreachable goal.

use std::ops::Range;

use ddnav_map::{Area, BitGrid};

use super::jps::Cell;

/// A stretch of free cells in a row.
#[derive(Clone, Debug)]
struct Run {
    columns: Range<i32>,
    /// While labelling, an earlier run of the same region or the run itself; afterwards the region's first run.
    region: u32,
}

/// Regions join across sides only, which is as far as moves that cut no corner get.
#[derive(Clone, Debug)]
pub(super) struct Regions {
    runs: Vec<Run>,
    /// Where each row starts in `runs`, and where the last ends.
    rows: Vec<usize>,
}

impl Regions {
    pub(super) fn of(blocked: &BitGrid) -> Self {
        let mut regions = Self { runs: Vec::new(), rows: vec![0] };
        let mut below = 0..0;
        for y in 0..blocked.height() {
            let first = regions.runs.len();
            for columns in blocked.clear_runs(y) {
                regions.add(columns, &mut below);
            }
            below = first..regions.runs.len();
            regions.rows.push(below.end);
        }
        for index in 0..regions.runs.len() {
            regions.runs[index].region = regions.runs[regions.runs[index].region as usize].region;
        }
        regions
    }

    /// The region of a free cell.
    pub(super) fn at(&self, [x, y]: Cell) -> Option<u32> {
        self.in_row(y, x..x + 1).next()
    }

    /// Whether some region reaches into both areas.
    pub(super) fn join(&self, first: &Area, second: &Area) -> bool {
        let mut wanted: Vec<u32> = self.in_area(first).collect();
        wanted.dedup();
        self.in_area(second).any(|region| wanted.contains(&region))
    }

    fn in_area(&self, area: &Area) -> impl Iterator<Item = u32> {
        area.y.clone().flat_map(|y| self.in_row(y, area.x.clone()))
    }

    fn in_row(&self, y: i32, columns: Range<i32>) -> impl Iterator<Item = u32> {
        let bounds = usize::try_from(y).ok().and_then(|y| self.rows.get(y..y + 2));
        let row = bounds.map_or(&[][..], |bounds| &self.runs[bounds[0]..bounds[1]]);
        let from = row.partition_point(|run| run.columns.end <= columns.start);
        row[from..].iter().take_while(move |run| run.columns.start < columns.end).map(|run| run.region)
    }

    /// Adds a run, joined to those that it touches among `below`, the runs of the row before that are still of use.
    fn add(&mut self, columns: Range<i32>, below: &mut Range<usize>) {
        let index = self.runs.len();
        self.runs.push(Run { columns: columns.clone(), region: index as u32 });
        while below.start < below.end && self.runs[below.start].columns.end <= columns.start {
            below.start += 1;
        }
        for other in below.clone() {
            if self.runs[other].columns.start >= columns.end {
                break;
            }
            let (a, b) = (self.root(other), self.root(index));
            self.runs[a.max(b)].region = a.min(b) as u32;
        }
    }

    fn root(&mut self, mut index: usize) -> usize {
        while self.runs[index].region as usize != index {
            let grandparent = self.runs[self.runs[index].region as usize].region;
            self.runs[index].region = grandparent;
            index = grandparent as usize;
        }
        index
    }
}
