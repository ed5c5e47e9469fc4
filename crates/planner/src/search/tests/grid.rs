use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{RngExt, SeedableRng};

use super::Random;
use crate::GridSearch;

fn dijkstra(is_free: impl Fn(i32, i32) -> bool, [width, height]: [i32; 2], start: [i32; 2]) -> Vec<f64> {
    let mut costs = vec![f64::INFINITY; (width * height) as usize];
    let mut queue = BinaryHeap::from([(Reverse(0f64.to_bits()), start)]);
    while let Some((Reverse(bits), [x, y])) = queue.pop() {
        if is_free(x, y) && costs[(y * width + x) as usize].is_infinite() {
            costs[(y * width + x) as usize] = f64::from_bits(bits);
            for (dx, dy) in
                (0..9).map(|n| (n % 3 - 1, n / 3 - 1)).filter(|(dx, dy)| is_free(x + dx, y) && is_free(x, y + dy))
            {
                queue.push((
                    Reverse((f64::from_bits(bits) + f64::from(dx).hypot(dy.into())).to_bits()),
                    [x + dx, y + dy],
                ));
            }
        }
    }
    costs
}

#[test]
fn paths_are_as_short_as_dijkstras_and_cut_no_corner() {
    let mut random = Random::seed_from_u64(1);
    for round in 0..60 {
        let size = [[1, 9], [63, 64], [64, 65], [200, 30], [20, 129], [128, 128]][round % 6];
        let density = [0.0, 0.002, 0.05, 0.25, 0.42][round % 5];
        let blocked: Vec<bool> = (0..size[0] * size[1]).map(|_| random.random_bool(density)).collect();
        let is_free =
            |x, y| (0..size[0]).contains(&x) && (0..size[1]).contains(&y) && !blocked[(y * size[0] + x) as usize];
        let mut search = GridSearch::new(size[0] as usize, &blocked);
        let start = size.map(|side| random.random_range(0..side));
        let costs = dijkstra(is_free, size, start);
        for _ in 0..60 {
            let goal = size.map(|side| random.random_range(0..side));
            let (path, expected) = (search.shortest(start, goal), costs[(goal[1] * size[0] + goal[0]) as usize]);
            assert_eq!(path.is_some(), expected.is_finite(), "{start:?} to {goal:?}");
            let Some(path) = path else { continue };
            let ([mut x, mut y], mut length) = (start, 0.0);
            for corner in path {
                while [x, y] != corner {
                    let (dx, dy) = ((corner[0] - x).signum(), (corner[1] - y).signum());
                    assert!(is_free(x + dx, y) && is_free(x, y + dy) && is_free(x + dx, y + dy));
                    (x, y, length) = (x + dx, y + dy, length + f64::from(dx).hypot(dy.into()));
                }
            }
            assert!(
                [x, y] == goal && (length - expected).abs() < 1e-6,
                "{start:?} to {goal:?}: {length}, not {expected}"
            );
        }
        assert_eq!(search.shortest(start, [-1, i32::MAX]), None);
    }
}
