//! Adding one scan to the map.

use ddnav_core::msg::Scan;
use ddnav_core::{Body, Config, Point, Pose};

use super::cells::Cells;
use super::fan::Fan;
use super::mark::{Hit, View};
use super::track::Sweep;
use crate::beams::{Beams, COLUMNS, Kind};

pub(super) struct Integrator {
    body: Body,
    range: f64,
    noise: f64,
    step_height: f32,
    beams: Beams,
    fan: Fan,
}

impl Integrator {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            body: config.robot.body(),
            range: config.mapper.range,
            noise: config.mapper.range_noise,
            step_height: config.robot.step_height as f32,
            beams: Beams::new(config),
            fan: Fan::new(),
        }
    }

    /// Adds scan `number`, at whose end the body was at `pose`.
    pub(super) fn add(&mut self, cells: &mut Cells, scan: &Scan, number: u32, sweep: &Sweep, pose: Pose) {
        self.beams.read(scan);
        self.fan.read(&self.beams);
        self.mark_hits(cells, sweep, number);

        // A beam never clears a cell that the scan hit.
        let view = View { beams: &self.beams, sweep, noise: self.noise as f32, step_height: self.step_height };
        let in_range = cells.about(pose.position(), self.range + 0.5);
        cells.retain(&in_range, false, |mark, spot| mark.scan == number || mark.survives(spot, &view));
        cells.changed |= self.fan.reveal(sweep, self.range, &mut cells.unseen);
        self.free_underneath(cells, pose);
    }

    fn mark_hits(&self, cells: &mut Cells, sweep: &Sweep, number: u32) {
        for column in 0..COLUMNS as i32 {
            let mut alone_at = None;
            for beam in self
                .beams
                .column(column)
                .iter()
                .filter(|beam| beam.is_obstacle() && f64::from(beam.range) <= self.range)
            {
                // A column's hits are mostly on one thing.
                let known = alone_at.filter(|(range, _): &(f32, bool)| (range - beam.range).abs() < 0.1);
                let (_, is_thin) =
                    *alone_at.insert(known.unwrap_or_else(|| (beam.range, self.fan.stands_alone(column, beam.range))));
                let frame = sweep.at(beam.time);
                let ray = frame.to_cells(beam.offset.cast());
                let heights = [self.beams.height_at(beam, beam.range), beam.top];
                let hit = Hit { point: frame.sensor + ray, heights, is_thin, is_doubtful: beam.kind == Kind::Doubtful };
                cells.add(&hit, ray * (self.noise / f64::from(beam.range)), number);
            }
        }
    }

    /// Nothing can be where the body is, and the space that it turns in counts as seen although the lidar may be blind
    /// there.
    fn free_underneath(&mut self, cells: &mut Cells, pose: Pose) {
        let (lattice, reach) = (cells.lattice, self.body.outer_radius());
        let depth = |spot: Point| -self.body.distance(pose.inverse().transform(lattice.to_map(spot)));
        cells.retain(&cells.about(pose.position(), reach), false, |_, spot| depth(spot) < 0.03 + 2.0 * self.noise);
        let (centre, radius) = (lattice.to_cells(pose.position()), reach / lattice.resolution() + 1.0);
        cells.changed |= self.fan.reveal_disc(centre, radius, &mut cells.unseen);
    }
}
