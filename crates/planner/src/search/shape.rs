//! What the search needs to know of the robot.

use ddnav_core::{Body, Config, Point, Pose};

#[derive(Clone, Debug)]
pub(super) struct Shape {
    pub(super) body: Body,
    /// Where on the body's x axis the largest disc fits inside it. Wherever the body goes, that inner disc goes.
    pub(super) core: f64,
    /// The inner disc's radius.
    pub(super) inner: f64,
    /// The radius of the disc about the origin that holds the body. Wherever that outer disc goes, the body can.
    pub(super) outer: f64,
    pub(super) margin: f64,
    /// How many times dearer a metre is in reverse. `None` if reversing is forbidden.
    pub(super) reverse_cost: Option<f64>,
}

impl Shape {
    pub(super) fn new(config: &Config) -> Self {
        let (robot, body) = (&config.robot, config.robot.body());
        let outer = body.outer_radius();
        let depth = |x: f64| -body.distance(Point::new(x, 0.0));
        let places = (1..=100).flat_map(|step| [1.0, -1.0].map(|side| side * outer * f64::from(step) / 100.0));
        let core = places.fold(0.0, |best, x| if depth(x) > depth(best) + 1e-6 { x } else { best });
        let reverse_cost =
            (robot.reverse_speed() > 0.0).then(|| (robot.max_speed / robot.reverse_speed()).clamp(1.3, 2.0));
        Self { core, inner: depth(core).max(0.0), outer, margin: config.planner.margin, reverse_cost, body }
    }

    /// The same robot with its front and back swapped. It drives this one's paths from end to start.
    pub(super) fn turned_round(&self) -> Self {
        let body = match &self.body {
            Body::Polygon(corners) => Body::Polygon(corners.iter().map(|corner| -corner).collect()),
            round => round.clone(),
        };
        Self { body, core: -self.core, ..*self }
    }

    pub(super) fn is_round(&self) -> bool {
        matches!(self.body, Body::Circle(_))
    }

    pub(super) fn core_at(&self, pose: Pose) -> Point {
        if self.core == 0.0 { pose.position() } else { pose.transform(Point::new(self.core, 0.0)) }
    }

    /// The discs to search for, largest first. The last is the inner disc.
    pub(super) fn radii(&self) -> Vec<f64> {
        // A gap that leaves just the margin keeps it.
        let margin = (self.margin - 1e-5).max(0.0);
        let mut radii = vec![self.outer + margin, self.outer, self.inner + margin, self.inner];
        radii.sort_by(|a, b| b.total_cmp(a));
        radii.dedup();
        radii
    }

    /// What a route for a disc of this radius counts as: a factor on its length, and metres added.
    pub(super) fn penalty(&self, radius: f64) -> (f64, f64) {
        match (radius + 1e-4 >= self.outer + self.margin, radius + 1e-4 >= self.inner + self.margin) {
            (true, _) => (1.0, 0.0),
            (false, true) if radius >= self.outer => (1.05, 0.5),
            (false, true) => (1.1, 1.0),
            (false, false) => (1.3, 3.0),
        }
    }
}
