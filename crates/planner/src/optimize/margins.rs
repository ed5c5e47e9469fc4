//! How much room each lane is to keep: the margin, shrunk where the start, the goal or a gap allows no more.

use ddnav_core::Point;

use super::basis::{LANES, Lanes};
use super::problem::{Samples, Scene, Touch};
use super::task::Task;

/// The least margin, beyond the discs' tolerance, that covers the way between two samples. In metres.
const LEAST_MARGIN: f64 = 0.015;
const MOST_SAGITTA: f32 = 0.015;
/// How the margin grows with the square of the distance from a tight start or goal, per metre.
/// It is as gentle as a curve on which the robot can leave a wall.
const GROWTH: f64 = 0.15;

/// A place that has less room than the margin.
#[derive(Clone, Copy)]
struct Pocket {
    pivot: Point,
    room: f64,
}

/// The margins of one task.
pub(super) struct Margins {
    full: f64,
    least: f64,
    /// The sagitta of a chord of one metre about an obstacle's corner.
    sagitta: f32,
    pockets: Vec<Pocket>,
}

impl Margins {
    pub(super) fn new(margin: f64, task: &Task, scene: &mut Scene) -> Self {
        let least = LEAST_MARGIN + scene.discs.tolerance;
        let full = (margin + scene.discs.tolerance / 2.0).max(least);
        let thinnest = scene.discs.discs.iter().map(|disc| disc.radius).fold(f64::INFINITY, f64::min);
        let sagitta = (1.0 / (8.0 * (thinnest + full))) as f32;
        let mut pockets = vec![Pocket { pivot: task.pivot(), room: scene.room_at(task.start.pose) }];
        let headings = match task.goal.yaw {
            Some(yaw) => vec![Point::new(yaw.cos(), yaw.sin())],
            None => vec![Point::x(), Point::y(), -Point::x(), -Point::y()],
        };
        pockets.extend(headings.into_iter().map(|forward| Pocket {
            pivot: task.goal.position + forward * task.icr_x,
            room: scene.room(task.goal.position, forward),
        }));
        // A heading in which the body does not fit at the goal will not be chosen.
        let fits = |index: usize, pocket: &Pocket| index == 0 || pocket.room > 0.0;
        let tight =
            pockets.into_iter().enumerate().filter(|(index, pocket)| pocket.room < full && fits(*index, pocket));
        Self { full, least, sagitta, pockets: tight.map(|(_, pocket)| pocket).collect() }
    }

    /// The margins of a segment's lanes, gaps aside.
    pub(super) fn wanted(&self, samples: &Samples) -> Lanes {
        // Between two samples the body comes nearer to a corner than at either, by the sagitta of their chord.
        let sagitta = |speed: f32| ((speed * samples.step).powi(2) * self.sagitta).min(MOST_SAGITTA);
        let mut margins = Lanes(samples.speed.map(|speed| self.full as f32 + sagitta(speed)));
        for pocket in &self.pockets {
            let offset = (samples.origin - pocket.pivot).cast::<f32>();
            let room = (pocket.room - (0.1 * pocket.room.abs()).min(1e-3)) as f32;
            for lane in 0..LANES {
                let (x, y) = (offset.x + samples.x[lane], offset.y + samples.y[lane]);
                margins[lane] = margins[lane].min(room + GROWTH as f32 * (x * x + y * y));
            }
        }
        margins
    }

    /// Lowers margins by so many steps towards half the least.
    pub(super) fn concede(&self, margins: &mut Lanes, steps: u8) {
        if steps == 0 {
            return;
        }
        let cap = self.least / 2.0 + (self.full - self.least / 2.0) * 0.6f64.powi(steps.into());
        *margins = Lanes(margins.map(|margin| margin.min(cap as f32)));
    }

    /// The wanted margins, shrunk about each lane that would come too near the other side of a gap for its own.
    /// A margin falls to half of what it was `before` at most, as the body may only be askew.
    pub(super) fn fitted(&self, before: &Lanes, scene: &mut Scene, samples: &Samples) -> Lanes {
        let mut worst: [Option<&Touch>; LANES] = [None; LANES];
        for touch in &samples.touches {
            worst[touch.lane] = worst[touch.lane].filter(|other| other.room < touch.room).or(Some(touch));
        }
        let wanted = self.wanted(samples);
        let mut margins = wanted;
        for touch in worst.into_iter().flatten().filter(|touch| touch.room < wanted[touch.lane] - 1e-3) {
            let (room, lane) = (f64::from(touch.room), touch.lane);
            let step = 2.0 * (f64::from(wanted[lane]) - room);
            let aside =
                samples.point(lane, scene.icr_x) + Point::new(touch.away[0].into(), touch.away[1].into()) * step;
            // The room rises and falls with a slope of one at most, so its top is no higher than this.
            let top = (room + scene.room(aside, samples.forward(lane)) + step) / 2.0;
            if top < f64::from(wanted[lane]) + 2e-3 {
                let fitting = (top - (0.25 * top).min(4e-3)).max(scene.discs.tolerance / 2.0 + 1e-3) as f32;
                for near in lane.saturating_sub(1)..LANES.min(lane + 2) {
                    margins[near] = margins[near].min(fitting.max(before[near] / 2.0));
                }
            }
        }
        margins
    }
}
