//! The robot's outline, seen from above.

use crate::limits::{MAX_BODY_REACH, MAX_FOOTPRINT_CORNERS};
use crate::{InputError, Point, distance_to_segment};

/// The robot's outline in the body frame.
#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    /// A disc about the origin, with its radius in metres.
    Circle(f64),
    /// A simple polygon, perhaps concave, with its corners anticlockwise.
    Polygon(Vec<Point>),
}

impl Body {
    /// Reads a footprint as Nav2 writes it: `[[0.3, 0.2], [0.3, -0.2], ...]`, in either direction.
    pub fn from_footprint(text: &str) -> Result<Self, InputError> {
        let bad = |why: &str| InputError::new(format!("robot.footprint {why}"));
        let pairs: Vec<[f64; 2]> = crate::text::parse_yaml(text)
            .ok()
            .and_then(|value| serde_json::from_value(value).ok())
            .ok_or_else(|| bad("must be a list of [x, y] pairs, such as \"[[0.3, 0.2], [0.3, -0.2], [-0.3, 0.0]]\""))?;
        let mut corners: Vec<Point> = pairs.into_iter().map(Point::from).collect();
        corners.dedup();
        if corners.len() > 1 && corners.first() == corners.last() {
            corners.pop();
        }
        if !(3..=MAX_FOOTPRINT_CORNERS).contains(&corners.len()) {
            return Err(bad(&format!("needs 3 to {MAX_FOOTPRINT_CORNERS} corners, and has {}", corners.len())));
        }
        if corners.iter().any(|corner| corner.norm() > MAX_BODY_REACH) {
            return Err(bad(&format!("reaches further than {MAX_BODY_REACH} m: is it in metres?")));
        }
        if edges(&corners).any(|first| edges(&corners).any(|second| cross_each_other(first, second))) {
            return Err(bad("crosses itself: list the corners in order round the outline"));
        }
        let area: f64 = edges(&corners).map(|(a, b)| a.perp(&b) / 2.0).sum();
        if area.abs() < 1e-4 {
            return Err(bad("encloses no area"));
        }
        if area < 0.0 {
            corners.reverse();
        }
        Ok(Self::Polygon(corners))
    }

    /// The signed distance from the outline to a point in the body frame: negative inside.
    pub fn distance(&self, point: Point) -> f64 {
        match self {
            Self::Circle(radius) => point.norm() - radius,
            Self::Polygon(corners) => {
                let (mut nearest, mut inside) = (f64::INFINITY, false);
                for (a, b) in edges(corners) {
                    nearest = nearest.min(distance_to_segment(point, a, b));
                    inside ^= (a.y > point.y) != (b.y > point.y) && ((b - a).perp(&(point - a)) > 0.0) == (b.y > a.y);
                }
                if inside { -nearest } else { nearest }
            }
        }
    }

    /// The distance from a point in the body frame to the body's furthest point.
    pub fn reach_from(&self, point: Point) -> f64 {
        match self {
            Self::Circle(radius) => point.norm() + radius,
            Self::Polygon(corners) => corners.iter().map(|corner| (corner - point).norm()).fold(0.0, f64::max),
        }
    }

    /// The radius of the smallest circle about the origin that holds the body.
    pub fn outer_radius(&self) -> f64 {
        self.reach_from(Point::zeros())
    }

    /// The radius of the largest circle about the origin that the body holds; zero if the origin is outside it.
    pub fn inner_radius(&self) -> f64 {
        (-self.distance(Point::zeros())).max(0.0)
    }
}

fn edges(corners: &[Point]) -> impl Iterator<Item = (Point, Point)> + '_ {
    corners.iter().copied().zip(corners.iter().copied().cycle().skip(1))
}

fn cross_each_other((a, b): (Point, Point), (c, d): (Point, Point)) -> bool {
    let straddles = |p: Point, q: Point, r: Point, s: Point| (q - p).perp(&(r - p)) * (q - p).perp(&(s - p)) < 0.0;
    straddles(a, b, c, d) && straddles(c, d, a, b)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_to_a_concave_outline() {
        let body = Body::from_footprint("[[-1,-1], [-1,1], [0,1], [0,0], [1,0], [1,-1], [-1,-1]]").unwrap();
        for (x, y, expected) in [(0.5, 0.25, 0.25), (-0.5, 0.0, -0.5), (4.0, -5.0, 5.0), (0.5, -0.1, -0.1)] {
            assert!((body.distance(Point::new(x, y)) - expected).abs() < 1e-12, "at {x}, {y}");
        }
        assert_eq!(body.outer_radius(), 2f64.sqrt());
    }

    #[test]
    fn impossible_footprints_name_their_fault() {
        for (text, fault) in [
            ("[[0,0],[1,1]]", "corners"),
            ("[[0,0],[1,1],[2,2]]", "no area"),
            ("[[0,0],[1,1],[1,0],[0,2]]", "crosses itself"),
            ("[[300,200],[300,-200],[-300,0]]", "in metres"),
            ("0.3, 0.2", "pairs"),
        ] {
            assert!(Body::from_footprint(text).unwrap_err().to_string().contains(fault), "{text}");
        }
    }
}
