//! A path as turns and straight legs of the pivot, with a gear for each leg.

use std::f64::consts::PI;

use ddnav_core::msg::Waypoint;
use ddnav_core::{Point, Pose, wrap_angle};

use super::agility::Agility;
use super::spline::Motion;

/// Shorter legs are left out, in metres.
const SHORTEST_LEG: f64 = 1e-4;
/// How many times dearer a metre in reverse is for a robot that prefers forwards.
const RELUCTANCE: f64 = 4.0;

/// A turn to `heading`, and then a straight drive.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leg {
    pub from: Point,
    pub to: Point,
    /// Not wrapped, so that it says which way to turn.
    pub heading: f64,
    /// Negative in reverse.
    pub length: f64,
    /// Whether the robot must come to rest at its end.
    pub stops: bool,
}

/// One way to drive a path.
#[derive(Clone, Debug)]
pub(super) struct Course {
    pub legs: Vec<Leg>,
    pub final_yaw: f64,
    /// A rough estimate of the cost, in seconds.
    pub cost: f64,
}

/// A step of the pivot from one waypoint to the next.
#[derive(Clone, Copy)]
struct Hop {
    from: Point,
    to: Point,
    length: f64,
    direction: f64,
    /// The heading at its end, where the path gives one.
    yaw: Option<f64>,
    /// Whether it is driven forwards, where that is settled.
    gear: Option<bool>,
}

/// Lays out the courses from a state through waypoints.
pub(super) struct Layout<'a> {
    pub agility: &'a Agility<'a>,
    pub icr_x: f64,
    /// The waypoints after the start. Not empty.
    pub waypoints: &'a [Waypoint],
    /// Steps of the pivot shorter than this are not worth a turn, in metres.
    pub negligible: f64,
}

impl Layout<'_> {
    /// The courses worth trying, the most promising first.
    pub(super) fn courses(&self, pivot: Point, start: &Motion) -> Vec<Course> {
        let braking = start.speed * start.speed.abs() / (2.0 * self.agility.braking());
        let mut courses = Vec::new();
        if braking.abs() < 0.01 {
            courses = self.courses_from_rest(pivot, start.yaw);
        } else {
            let mut hops = self.hops(pivot);
            if hops.first().is_some_and(|hop| hop.gear.is_none_or(|forwards| forwards == (braking > 0.0))) {
                hops[0].gear = Some(braking > 0.0);
                let rolling = self.both_gears(&hops, start.yaw).into_iter();
                courses.extend(rolling.filter(|course| self.can_roll_into(course, start)));
            }
            let stop = pivot + Pose::at(pivot, start.yaw).forward() * braking;
            for mut course in self.courses_from_rest(stop, start.yaw) {
                course.legs.insert(0, Leg { from: pivot, to: stop, heading: start.yaw, length: braking, stops: true });
                course.cost += 1.5 * start.speed.abs() / self.agility.braking() + 0.3;
                courses.push(course);
            }
        }
        courses.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        courses
    }

    /// The best course for each gear of the longest leg, in no order.
    pub(super) fn courses_from_rest(&self, pivot: Point, yaw: f64) -> Vec<Course> {
        self.both_gears(&self.hops(pivot), yaw)
    }

    /// Whether a moving robot can take up the course without stopping first.
    fn can_roll_into(&self, course: &Course, start: &Motion) -> bool {
        let turn = (course.legs[0].heading - start.yaw).abs();
        let run = course.legs.iter().take_while(|leg| leg.length * start.speed > 0.0);
        let stopping = start.speed * start.speed / (2.0 * self.agility.envelope.acceleration);
        turn < 1.9 && run.map(|leg| leg.length.abs()).sum::<f64>() > stopping
    }

    fn hops(&self, start: Point) -> Vec<Hop> {
        let mut hops: Vec<Hop> = Vec::with_capacity(self.waypoints.len());
        let (mut from, mut oriented) = (start, false);
        let pivot = |waypoint: &Waypoint| {
            waypoint.position + waypoint.yaw.map_or(Point::zeros(), |yaw| Point::new(yaw.cos(), yaw.sin()) * self.icr_x)
        };
        for (index, waypoint) in self.waypoints.iter().enumerate() {
            let (to, last) = (pivot(waypoint), index + 1 == self.waypoints.len());
            let step = to - from;
            let near_an_end = step.norm().min((pivot(&self.waypoints[self.waypoints.len() - 1]) - to).norm());
            if !last && waypoint.yaw.is_none() && !waypoint.via && near_an_end < self.negligible {
                continue;
            }
            // The last yaw alone is the goal's, and says nothing about how to get there.
            let settled = waypoint.yaw.filter(|_| oriented || !last);
            let gear = settled.map(|yaw| step.x * yaw.cos() + step.y * yaw.sin() >= 0.0 || !self.agility.can_reverse());
            let mut hop =
                Hop { from, to, length: step.norm(), direction: step.y.atan2(step.x), yaw: waypoint.yaw, gear };
            if let Some(yaw) = settled.filter(|_| hop.length < self.negligible) {
                hop.direction = if gear == Some(true) { yaw } else { yaw + PI };
            }
            oriented = waypoint.yaw.is_some();
            from = if hop.length < SHORTEST_LEG { from } else { to };
            hops.push(hop);
        }
        hops
    }

    fn both_gears(&self, hops: &[Hop], yaw: f64) -> Vec<Course> {
        let free = (0..hops.len()).filter(|&index| hops[index].gear.is_none() && hops[index].length >= SHORTEST_LEG);
        let Some(longest) = free.max_by(|&a, &b| hops[a].length.total_cmp(&hops[b].length)) else {
            return self.cheapest(hops, yaw).into_iter().collect();
        };
        let mut hops = hops.to_vec();
        let courses = [true, false].map(|forwards| {
            hops[longest].gear = Some(forwards);
            self.cheapest(&hops, yaw)
        });
        courses.into_iter().flatten().collect()
    }

    /// Chooses the gears by dynamic programming. Index 0 is forwards and 1 is reverse.
    fn cheapest(&self, hops: &[Hop], yaw: f64) -> Option<Course> {
        let (mut costs, mut headings, mut moving) = ([0.0; 2], [yaw; 2], false);
        let mut came_from = vec![[0, 1]; hops.len()];
        for (hop, came_from) in hops.iter().zip(&mut came_from) {
            if hop.length >= SHORTEST_LEG {
                let (before, next) = (costs, [hop.direction, hop.direction + PI]);
                for gear in 0..2 {
                    let reach = |from: usize| {
                        let cusp = if moving && from != gear { self.agility.cusp_cost() } else { 0.0 };
                        before[from] + cusp + self.agility.turn_cost(wrap_angle(next[gear] - headings[from]))
                    };
                    came_from[gear] = usize::from(reach(1) < reach(0));
                    costs[gear] = reach(came_from[gear]) + self.drive_cost(hop, gear == 0);
                }
                (headings, moving) = (next, true);
            }
            if let Some(yaw) = hop.yaw {
                costs = [0, 1].map(|gear| costs[gear] + self.agility.turn_cost(wrap_angle(yaw - headings[gear])));
                headings = [yaw; 2];
            }
        }
        let mut gear = usize::from(costs[1] < costs[0]);
        let cost = Some(costs[gear]).filter(|cost| cost.is_finite())?;
        let mut forwards = vec![true; hops.len()];
        for (forwards, came_from) in forwards.iter_mut().zip(&came_from).rev() {
            (*forwards, gear) = (gear == 0, came_from[gear]);
        }
        Some(self.course(hops, &forwards, yaw, cost))
    }

    fn drive_cost(&self, hop: &Hop, forwards: bool) -> f64 {
        if hop.gear == Some(!forwards) {
            return f64::INFINITY;
        }
        let reluctance = if self.agility.prefers_forwards && !forwards { RELUCTANCE } else { 1.0 };
        reluctance * hop.length / self.agility.envelope.top_speed(forwards)
    }

    fn course(&self, hops: &[Hop], forwards: &[bool], mut heading: f64, cost: f64) -> Course {
        let mut legs = Vec::with_capacity(hops.len() + 1);
        for (&Hop { from, to, length, direction, yaw, .. }, &forwards) in hops.iter().zip(forwards) {
            if length >= SHORTEST_LEG {
                heading += wrap_angle(direction + if forwards { 0.0 } else { PI } - heading);
                legs.push(Leg { from, to, heading, length: if forwards { length } else { -length }, stops: false });
            }
            heading += yaw.map_or(0.0, |yaw| wrap_angle(yaw - heading));
        }
        // Without a final heading the last hop led the pivot to where the body's origin is to be.
        if let (Some(leg), Some(Hop { yaw: None, .. })) = (legs.last_mut(), hops.last()) {
            leg.length += self.icr_x;
            leg.to += Point::new(leg.heading.cos(), leg.heading.sin()) * self.icr_x;
        }
        Course { legs, final_yaw: heading, cost }
    }
}
