//! Turn-and-drive paths for the real body: along a guide where that works, and by search where it does not.

use ddnav_core::{Failure, PlanError, Point, Pose, distance_to_segment};

use super::distances::Distances;
use super::hybrid::{self, Stuck, Target};
use super::layer::disc_room;
use super::mover::{LEAST_ROOM, Mover, Stance, merge};
use super::polyline;

/// Expansions spent on one tight place of a guide.
const LOCAL_BUDGET: usize = 4_000;
/// Expansions spent on the whole map from the goal, and then from the start before the query is refused.
const WHOLE_BUDGETS: [usize; 2] = [15_000, 300_000];
/// The most room that moves along a guide insist on. Metres.
const AMPLE_ROOM: f64 = 0.03;

/// A query between two poses of the body's origin.
pub(super) struct Trip<'a> {
    pub(super) mover: Mover<'a>,
    /// The start, and the move that frees the body if it touches something there.
    opening: Vec<Stance>,
    goal: Stance,
}

impl<'a> Trip<'a> {
    pub(super) fn new(mover: Mover<'a>, start: Pose, goal: Pose) -> Result<Self, PlanError> {
        let [start, goal] = [start, goal].map(|end| mover.stance(mover.pivot_of(end)));
        let mut opening = vec![start];
        if start.clearance < LEAST_ROOM {
            opening = merge(&[start].into_iter().chain(mover.escape(start).into_iter().flatten()).collect::<Vec<_>>());
        }
        if opening[opening.len() - 1].clearance <= 0.0 {
            return Err(Failure::StartOccupied.because("the body is on an obstacle, and no move takes it off"));
        }
        Ok(Self { mover, opening, goal })
    }

    fn start(&self) -> Stance {
        self.opening[self.opening.len() - 1]
    }

    /// A mover that keeps `room`, or what the ends allow.
    fn keeping(&self, room: f64) -> Mover<'a> {
        let at_ends = 0.9 * self.start().clearance.min(self.goal.clearance);
        Mover { room: room.min(at_ends).max(1e-5), ..self.mover }
    }

    fn opened(&self, path: &[Stance]) -> Vec<Stance> {
        [&self.opening[..self.opening.len() - 1], &merge(path)].concat()
    }

    /// Follows a path that the body's inner disc can take.
    pub(super) fn follow(&self, guide: &[Point]) -> Option<Vec<Stance>> {
        let (esdf, shape) = (self.mover.esdf, self.mover.shape);
        let stations = self.stations(guide);
        let tightest = stations.iter().map(|&station| disc_room(esdf, station, shape.outer)).fold(f64::MAX, f64::min);
        let mover = self.keeping((0.5 * (tightest - shape.inner)).min(shape.margin).clamp(LEAST_ROOM, AMPLE_ROOM));
        let goal = Target::pose(&mover, self.goal);

        let (mut path, mut next) = (vec![self.start()], 0);
        // The path's length and the next station when the body could last spin.
        let mut checkpoint = (1, 0);
        let mut onward = polyline::length(&stations);
        loop {
            let here = path[path.len() - 1];
            if let Some(&station) = stations.get(next) {
                onward = (onward - (station - here.pose.position()).norm()).max(0.0);
                if let Some(moves) = mover.link(here, station, None, onward) {
                    path.extend(moves);
                    next += 1;
                    checkpoint = if mover.can_spin(station) { (path.len(), next) } else { checkpoint };
                    continue;
                }
            } else if let Some(moves) = goal.reach(&mover, here, |_| true) {
                path.extend(moves);
                return Some(self.opened(&path));
            }
            // Search from the last open place to the next one.
            path.truncate(checkpoint.0);
            let open = (next..stations.len()).find(|&index| mover.can_spin(stations[index]));
            let (from, mut stretch) = (path[path.len() - 1], vec![path[path.len() - 1].pose.position()]);
            stretch.extend(&stations[checkpoint.1..open.map_or(stations.len(), |index| index + 1)]);
            let Some(open) = open else {
                path.extend(self.last_stretch(&mover, from, &goal, stretch)?);
                return Some(self.opened(&path));
            };
            path.extend(
                hybrid::search(&mover, from, &Target::point(stations[open]), LOCAL_BUDGET, along(&stretch)).ok()?,
            );
            (next, checkpoint) = (open + 1, (path.len(), open + 1));
        }
    }

    /// Searches from both ends, the tighter first.
    fn last_stretch(&self, mover: &Mover, from: Stance, goal: &Target, mut line: Vec<Point>) -> Option<Vec<Stance>> {
        line.push(self.goal.pose.position());
        let reversed: Vec<Point> = line.iter().rev().copied().collect();
        let forwards = || hybrid::search(mover, from, goal, LOCAL_BUDGET, along(&line)).ok();
        let backwards = || hybrid::search_backwards(mover, [from, self.goal], LOCAL_BUDGET, along(&reversed));
        if !mover.can_spin(from.pose.position()) {
            return forwards().or_else(|| backwards().ok());
        }
        backwards().map_or_else(|stuck| (stuck == Stuck::OverBudget).then(forwards).flatten(), Some)
    }

    /// The guide's corners and points between them, without those too near an end to be worth turning to.
    fn stations(&self, guide: &[Point]) -> Vec<Point> {
        let near = 0.3 * self.mover.reach + (self.mover.pivot - self.mover.shape.core).abs();
        let spacing = 2.0 * self.mover.reach;
        let mut stations: Vec<Point> =
            guide.windows(2).flat_map(|line| polyline::divide(line[0], line[1], spacing)).collect();
        while stations.pop_if(|last| (*last - self.goal.pose.position()).norm() < near).is_some() {}
        stations.into_iter().skip_while(|first| (first - self.start().pose.position()).norm() < near).collect()
    }

    /// Searches the whole map.
    pub(super) fn search(&self) -> Result<Vec<Stance>, PlanError> {
        let mover = self.keeping(LEAST_ROOM);
        let core = |pivot: Pose| pivot.transform(Point::new(mover.shape.core - mover.pivot, 0.0));
        let (start, target) = (self.start(), Target::pose(&mover, self.goal));
        let distances =
            |to: Stance, from: Stance| Distances::new(mover.esdf, mover.shape.inner, core(to.pose), core(from.pose));
        let (mut to_goal, mut to_start) = (distances(self.goal, start), distances(start, self.goal));
        let mut forwards =
            |budget| hybrid::search(&mover, start, &target, budget, |pose| to_goal.metres_from(core(pose)));
        let mut backwards = |budget| {
            hybrid::search_backwards(&mover, [start, self.goal], budget, |pose| to_start.metres_from(core(pose)))
        };
        let [short, long] = WHOLE_BUDGETS;
        // A goal that the body cannot get into shows at once from within, but only after a flood from without.
        let outcome = backwards(short).or_else(|stuck| {
            // From the other end the poses fall differently, so even an exhausted search gets a second opinion.
            forwards(if stuck == Stuck::Exhausted { short } else { long }).map_err(|later| later.min(stuck))
        });
        outcome.map(|path| self.opened(&path)).map_err(|stuck| match stuck {
            Stuck::Exhausted => Failure::Unreachable.because("the body cannot make the turns on any way to the goal"),
            Stuck::OverBudget => Failure::Unreachable
                .because(format!("no way on which the body can make the turns was found among {long} poses")),
        })
    }
}

/// Estimates the metres left by way of a polyline.
fn along(line: &[Point]) -> impl Fn(Pose) -> f64 {
    move |pose| {
        let (point, mut beyond, mut least) = (pose.position(), 0.0, f64::INFINITY);
        for pair in line.windows(2).rev() {
            least = least.min(0.5 * distance_to_segment(point, pair[0], pair[1]) + (pair[1] - point).norm() + beyond);
            beyond += 0.9 * (pair[1] - pair[0]).norm();
        }
        least
    }
}
