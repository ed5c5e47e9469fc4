//! The distance field and the clearance queries against brute force.

use ddnav_core::{Body, Point, Pose, distance_to_segment};
use ddnav_map::{Esdf, Grid, Unknown};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::{RngExt, SeedableRng};

/// Random boxes, some unknown, in a grid with a random placement.
fn random_grid(random: &mut Random, width: usize, height: usize, boxes: usize) -> Grid {
    let mut cells = vec![Grid::FREE; width * height];
    scatter(random, &mut cells, width, boxes);
    let origin =
        Pose::new(random.random_range(-9.0..9.0), random.random_range(-9.0..9.0), random.random_range(-3.2..3.2));
    Grid::new(width, height, random.random_range(0.03..0.12), origin, cells).unwrap()
}

fn scatter(random: &mut Random, cells: &mut [i8], width: usize, boxes: usize) {
    let height = cells.len() / width;
    for _ in 0..boxes {
        let (x, y) = (random.random_range(0..width), random.random_range(0..height));
        let (columns, rows) = [(1, 1), (1, 30), (30, 1), (5, 5), (12, 9)][random.random_range(0..5)];
        let value = [Grid::OCCUPIED, Grid::OCCUPIED, Grid::UNKNOWN, Grid::FREE][random.random_range(0..4)];
        for row in cells.chunks_mut(width).skip(y).take(rows) {
            row[x..width.min(x + columns)].fill(value);
        }
    }
}

/// The lower-left corners of the cells that are obstacles, or that are not. A ring outside the grid is obstacle.
fn squares(grid: &Grid, unknown: Unknown, obstacles: bool) -> Vec<Point> {
    let (width, height) = (grid.width() as i32, grid.height() as i32);
    let blocked = |x, y| {
        !(0..width).contains(&x) || !(0..height).contains(&y) || unknown.blocks(grid.cells()[(y * width + x) as usize])
    };
    let all = (-1..=height).flat_map(|y| (-1..=width).map(move |x| (x, y)));
    all.filter(|&(x, y)| blocked(x, y) == obstacles).map(|(x, y)| Point::new(x.into(), y.into())).collect()
}

fn nearest(squares: &[Point], point: Point) -> f64 {
    let gap = |square: &Point| (point - square).map(|offset| ((offset - 0.5).abs() - 0.5).max(0.0)).norm_squared();
    squares.iter().map(gap).fold(f64::INFINITY, f64::min).sqrt()
}

fn segment_gap(a: Point, b: Point, c: Point, d: Point) -> f64 {
    let straddles = |p: Point, q: Point, r: Point, s: Point| (q - p).perp(&(r - p)) * (q - p).perp(&(s - p)) < 0.0;
    let ends =
        [(a, c, d), (b, c, d), (c, a, b), (d, a, b)].map(|(point, from, to)| distance_to_segment(point, from, to));
    if straddles(a, b, c, d) && straddles(c, d, a, b) { 0.0 } else { ends.into_iter().fold(f64::INFINITY, f64::min) }
}

fn nearest_to_segment(squares: &[Point], a: Point, b: Point) -> f64 {
    let outline = [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (0.0, 0.0)].map(|(x, y)| Point::new(x, y));
    let gaps = squares
        .iter()
        .flat_map(|square| outline.windows(2).map(move |side| segment_gap(a, b, square + side[0], square + side[1])));
    gaps.fold(nearest(squares, a), f64::min)
}

fn random_place(random: &mut Random, grid: &Grid) -> Point {
    Point::new(random.random_range(0.0..grid.width() as f64), random.random_range(0.0..grid.height() as f64))
}

#[test]
fn every_corner_equals_brute_force() {
    let mut random = Random::seed_from_u64(1);
    // The last has distances too long for the 16-bit pass.
    for (width, height, boxes) in [(1, 1, 0), (1, 40, 2), (31, 32, 9), (63, 64, 30), (95, 33, 60), (300, 290, 1)] {
        for unknown in [Unknown::Open, Unknown::Closed] {
            let grid = random_grid(&mut random, width, height, boxes);
            let (blocked, free) = (squares(&grid, unknown, true), squares(&grid, unknown, false));
            for (index, &value) in Esdf::new(&grid, unknown).values().iter().enumerate() {
                let corner = Point::new((index % (width + 1)) as f64, (index / (width + 1)) as f64);
                let outside = nearest(&blocked, corner);
                let expected = if outside > 0.0 { outside } else { -nearest(&free, corner) } * grid.resolution();
                assert!(
                    (f64::from(value) - expected).abs() < 1e-5,
                    "{width} x {height} at {corner:?}: {value}, not {expected}"
                );
            }
        }
    }
}

#[test]
fn a_map_without_free_cells_is_negative_everywhere() {
    let grid = Grid::new(40, 9, 0.1, Pose::default(), vec![Grid::UNKNOWN; 360]).unwrap();
    assert!(Esdf::new(&grid, Unknown::Closed).values().iter().all(|value| value.is_finite() && *value < 0.0));
}

#[test]
fn patching_equals_starting_afresh() {
    let mut random = Random::seed_from_u64(2);
    for (size, boxes, reach) in [(150, 40, f64::INFINITY), (400, 2, f64::INFINITY), (150, 10, 0.6), (400, 3, 15.0)] {
        let grid = random_grid(&mut random, size, size - 7, boxes);
        let (mut cells, mut esdf) = (grid.cells().to_vec(), Esdf::within(&grid, Unknown::Closed, reach));
        for _ in 0..25 {
            // The window may hang over the map's edge.
            let (left, bottom) = (random.random_range(-30..size as i32), random.random_range(-30..size as i32));
            let index = |at: usize| {
                let (x, y) = (left + (at % 70) as i32, bottom + (at / 70) as i32);
                (x >= 0 && y >= 0 && x < size as i32 && y < size as i32 - 7).then(|| y as usize * size + x as usize)
            };
            let mut part: Vec<i8> = (0..70 * 50).map(|at| index(at).map_or(0, |index| cells[index])).collect();
            if random.random_bool(0.3) {
                part.fill(Grid::FREE)
            } else {
                scatter(&mut random, &mut part, 70, 2)
            }
            (0..part.len()).for_each(|at| index(at).into_iter().for_each(|index| cells[index] = part[at]));

            let origin = Pose::at(grid.lattice().to_map(Point::new(left.into(), bottom.into())), grid.origin().yaw);
            let window = Grid::new(70, 50, grid.resolution(), origin, part).unwrap();
            esdf.patch(&Esdf::new(&window, Unknown::Closed)).unwrap();
            let whole = Grid::new(size, size - 7, grid.resolution(), grid.origin(), cells.clone()).unwrap();
            let bits = |esdf: &Esdf| esdf.values().iter().map(|value| value.to_bits()).collect::<Vec<_>>();
            assert!(bits(&esdf) == bits(&Esdf::within(&whole, Unknown::Closed, reach)));
        }
    }
}

#[test]
fn a_small_change_recomputes_a_small_part() {
    let grid = random_grid(&mut Random::seed_from_u64(3), 1000, 1000, 3000);
    let mut esdf = Esdf::new(&grid, Unknown::Closed);
    let window =
        |origin| Esdf::new(&Grid::new(40, 40, grid.resolution(), origin, vec![100; 1600]).unwrap(), Unknown::Open);
    assert!((1..16).contains(&esdf.patch(&window(grid.origin())).unwrap().len()));
    assert_eq!(esdf.patch(&window(grid.origin())), Ok(Vec::new()));
    assert!(esdf.patch(&window(grid.origin() * Pose::new(0.01, 0.0, 0.0))).is_err());
}

#[test]
fn point_and_segment_clearance_equal_brute_force() {
    let mut random = Random::seed_from_u64(4);
    for boxes in [0, 3, 10, 25, 25, 40] {
        let grid = random_grid(&mut random, 90, 70, boxes);
        let (blocked, cell) = (squares(&grid, Unknown::Closed, true), grid.resolution());
        let sent = Esdf::new(&grid, Unknown::Closed).values().to_vec();
        let esdf = Esdf::from_values(90, 70, cell, grid.origin(), sent).unwrap();
        for _ in 0..500 {
            let (a, far) = (random_place(&mut random, &grid), random_place(&mut random, &grid));
            let (truth, found) = (nearest(&blocked, a), esdf.clearance(grid.lattice().to_map(a)) / cell);
            assert!(found <= truth + 1e-9, "{found} overstates {truth}");
            assert!(truth == 0.0 || truth - found < if truth < 12.0 { 1e-4 } else { 1.0 }, "{found} for {truth}");

            let b = a.lerp(&far, random.random_range(0.0..0.5));
            let room = nearest_to_segment(&blocked, a, b) * cell;
            let is_clear = |radius| esdf.segment_is_clear(grid.lattice().to_map(a), grid.lattice().to_map(b), radius);
            assert!(!is_clear(room + 1e-5) && (room < 1e-4 || is_clear(room - 1e-5)), "{a:?} to {b:?} has {room}");
        }
    }
}

#[test]
fn polygon_clearance_equals_brute_force() {
    let mut random = Random::seed_from_u64(5);
    let cross =
        "[[.5,.4],[.4,.5],[0,.1],[-.4,.5],[-.5,.4],[-.1,0],[-.5,-.4],[-.4,-.5],[0,-.1],[.4,-.5],[.5,-.4],[.1,0]]";
    let (needle, off_centre) = ("[[.9,0],[-.2,.01],[-.2,-.01]]", "[[1.1,.4],[.2,.4],[.2,-.4],[1.1,-.4]]");
    for footprint in [cross, needle, off_centre].repeat(3) {
        let grid = random_grid(&mut random, 80, 80, 14);
        let (blocked, cell, lattice) = (squares(&grid, Unknown::Closed, true), grid.resolution(), grid.lattice());
        let (esdf, body) = (Esdf::new(&grid, Unknown::Closed), Body::from_footprint(footprint).unwrap());
        let Body::Polygon(corners) = &body else { unreachable!() };
        for _ in 0..150 {
            let pose = Pose::at(lattice.to_map(random_place(&mut random, &grid)), random.random_range(-4.0..4.0));
            let placed: Vec<_> = corners.iter().chain(&corners[..1]).map(|&corner| pose.transform(corner)).collect();
            let gaps = placed
                .windows(2)
                .map(|edge| nearest_to_segment(&blocked, lattice.to_cells(edge[0]), lattice.to_cells(edge[1])));
            let covers = |square: &Point| body.distance(pose.inverse().transform(lattice.to_map(*square))) < 0.0;
            let off_map = placed.iter().any(|&corner| lattice.cell(corner).is_none());
            let truth =
                if off_map || blocked.iter().any(covers) { 0.0 } else { gaps.fold(f64::INFINITY, f64::min) * cell };
            let found = esdf.body_clearance(&body, pose);
            assert!(found <= truth + 1e-9, "{found} overstates {truth}");
            assert!(truth == 0.0 || found > truth.min(3.0 * cell) - 1e-6, "{found} understates {truth}");
        }
    }
}

#[test]
fn the_gradient_matches_finite_differences_also_outside() {
    let mut random = Random::seed_from_u64(6);
    let grid = random_grid(&mut random, 50, 40, 12);
    let esdf = Esdf::new(&grid, Unknown::Open);
    for place in
        (0..300).map(|_| random_place(&mut random, &grid)).chain([Point::new(-20.0, -5.0), Point::new(70.0, 55.0)])
    {
        let point = grid.lattice().to_map(place);
        let slope = |axis: Point| (esdf.distance(point + axis * 1e-8) - esdf.distance(point - axis * 1e-8)) / 2e-8;
        assert!((esdf.distance_and_gradient(point).1 - Point::new(slope(Point::x()), slope(Point::y()))).norm() < 1e-4);
    }
}

#[test]
fn numbers_that_are_not_finite_have_no_room() {
    let esdf = Esdf::new(&Grid::new(50, 50, 0.1, Pose::default(), vec![0; 2500]).unwrap(), Unknown::Open);
    let square = Body::from_footprint("[[.2,.2],[-.2,.2],[-.2,-.2],[.2,-.2]]").unwrap();
    for bad in [f64::NAN, f64::INFINITY, -1e300, 1e12] {
        assert!(esdf.clearance(Point::new(bad, 2.0)) < 0.0);
        assert!(esdf.body_clearance(&square, Pose::new(2.0, bad, 0.0)) < 0.0);
        assert!(!esdf.segment_is_clear(Point::new(2.0, 2.0), Point::new(bad, 2.0), 0.1));
    }
    assert!(esdf.body_clearance(&square, Pose::new(2.0, 2.0, f64::NAN)) < 0.0);
    assert!(Esdf::from_values(1, 1, 0.1, Pose::default(), vec![0.0, 0.0, f32::NAN, 0.0]).is_err());
    assert!(Esdf::from_values(2, 2, 0.1, Pose::default(), vec![0.0; 4]).is_err());
}

#[test]
fn overlap_deepens_as_a_thin_wall_goes_into_a_body() {
    let cells = (0..2500).map(|at| i8::from(at % 50 == 25) * Grid::OCCUPIED).collect();
    let esdf = Esdf::new(&Grid::new(50, 50, 0.1, Pose::default(), cells).unwrap(), Unknown::Open);
    let square = Body::from_footprint("[[.3,.3],[-.3,.3],[-.3,-.3],[.3,-.3]]").unwrap();
    for depth in [0.01, 0.08, 0.15, 0.25] {
        assert!((esdf.body_clearance(&square, Pose::new(2.2 + depth, 2.0, 0.0)) + depth).abs() < 1e-6, "{depth}");
    }
}
