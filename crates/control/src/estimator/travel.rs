//! How far the two sides have run, as a function of time.

use std::collections::VecDeque;

use nalgebra::Vector2;

/// Seconds that are kept, for poses that come late.
const MEMORY: f64 = 3.0;
/// Speeds further apart than this, in seconds, say nothing about the time between them.
const LONGEST_GAP: f64 = 0.6;

/// The mean of the two sides, and the right minus the left.
pub(crate) type Sides = Vector2<f64>;

pub(crate) fn sides([left, right]: [f64; 2]) -> Sides {
    Sides::new((left + right) / 2.0, right - left)
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    time: f64,
    speeds: Sides,
    distances: Sides,
}

/// The integral of rim speeds that are linear between samples.
#[derive(Debug, Default)]
pub(crate) struct Travel {
    entries: VecDeque<Entry>,
}

impl Travel {
    /// Repeats and stragglers are ignored. After a gap or a jump of the clock, the record starts anew.
    pub(crate) fn push(&mut self, time: f64, speeds: Sides) {
        let mut distances = Sides::zeros();
        match self.entries.back() {
            Some(last) if (time - last.time).abs() > LONGEST_GAP => self.entries.clear(),
            Some(last) if time < last.time + 1e-4 => return,
            Some(last) => distances = last.distances + (last.speeds + speeds) * ((time - last.time) / 2.0),
            None => {}
        }
        while self.entries.front().is_some_and(|first| first.time < time - MEMORY) {
            self.entries.pop_front();
        }
        self.entries.push_back(Entry { time, speeds, distances });
    }

    /// The time of the newest sample.
    pub(crate) fn end(&self) -> Option<f64> {
        self.entries.back().map(|last| last.time)
    }

    /// The distances run from one time to another, if the record covers both.
    pub(crate) fn between(&self, from: f64, to: f64) -> Option<Sides> {
        Some(self.at(to)? - self.at(from)?)
    }

    fn at(&self, time: f64) -> Option<Sides> {
        let next = self.entries.partition_point(|entry| entry.time < time);
        let (from, to) = (self.entries.get(next.checked_sub(1)?)?, self.entries.get(next)?);
        let into = time - from.time;
        Some(from.distances + from.speeds.lerp(&to.speeds, into / (to.time - from.time) / 2.0) * into)
    }
}
