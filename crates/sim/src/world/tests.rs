use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::*;

const FRAME: Pose = Pose::new(-1.0, 2.0, 0.7);

fn speckled(rng: &mut Xoshiro256PlusPlus) -> Grid {
    let cells = (0..40 * 30).map(|_| if rng.random_bool(0.01) { 100 } else { 0 }).collect();
    Grid::new(40, 30, 0.1, FRAME, cells).unwrap()
}

fn is_solid(grid: &Grid, point: Point) -> bool {
    let cell = FRAME.inverse().transform(point) / 0.1;
    let inside = (0.0..40.0).contains(&cell.x) && (0.0..30.0).contains(&cell.y);
    !inside || grid.cells()[cell.y as usize * 40 + cell.x as usize] != 0
}

fn random_pose(rng: &mut Xoshiro256PlusPlus) -> Pose {
    FRAME * Pose::new(rng.random_range(0.0..4.0), rng.random_range(0.0..3.0), rng.random_range(-4.0..4.0))
}

#[test]
fn rays_end_where_small_steps_first_meet_a_wall() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let grid = speckled(&mut rng);
    let (world, mut hits) = (World::from_grid(&grid), Vec::new());
    for _ in 0..300 {
        let ray = random_pose(&mut rng);
        world.cast(ray, 10.0, &[], &mut hits);
        let along = |distance: f64| is_solid(&grid, ray.transform(Point::new(distance, 0.0)));
        assert!(along(hits[0].entry + 1e-7));
        assert!(!(0..(hits[0].entry * 1000.0) as usize).any(|millimetre| along(millimetre as f64 / 1000.0)));
    }
}

#[test]
fn clearance_matches_a_dense_sampling_of_the_walls() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let grid = speckled(&mut rng);
    let world = World::from_grid(&grid);
    let notched = Body::from_footprint("[[0.3,0.2],[0.1,0],[0.3,-0.2],[-0.2,-0.15],[-0.2,0.15]]").unwrap();
    for body in [Body::Circle(0.2), notched] {
        for _ in 0..40 {
            let pose = random_pose(&mut rng);
            let samples = (0..140 * 140).map(|i| Point::new((i % 140) as f64 - 70.0, (i / 140) as f64 - 70.0) / 100.0);
            let solid = samples.filter(|&point| is_solid(&grid, pose.transform(point)));
            let sampled = solid.map(|point| body.distance(point).max(0.0)).fold(0.3, f64::min);
            let exact = world.clearance(&body, pose, 0.0, 0.3);
            assert!(exact <= sampled + 1e-9 && exact > sampled - 0.02, "{exact} against {sampled} at {pose}");
        }
    }
}

#[test]
fn a_person_is_solid_only_where_the_schedule_says() {
    let world = World::from_obstacles([Obstacle::person(&[(1.0, [0.0, -1.0]), (3.0, [0.0, 1.0])])]);
    let at = |t: f64| world.clearance(&Body::Circle(0.3), Pose::default(), t, 9.0) as f32;
    assert_eq!([at(0.5), at(1.0), at(2.0), at(3.5)], [9.0, 0.5, 0.0, 9.0]);
}
