//! The row pass in time linear in the row's length, whatever the distances: Felzenszwalb and Huttenlocher's lower
//! envelope of parabolas.

/// Buffers, kept from row to row.
#[derive(Default)]
pub(super) struct Envelope {
    /// The parabolas that are lowest somewhere: each one's column x, and x² plus its height.
    hull: Vec<(i64, i64)>,
    squared: Vec<f32>,
}

impl Envelope {
    /// For each column x, the least of (x - i)² + `vertical[i]`².
    pub(super) fn squared_distances(&mut self, vertical: &[u16]) -> &[f32] {
        self.hull.clear();
        for (x, &distance) in (0..).zip(vertical) {
            let lifted = x * x + i64::from(distance).pow(2);
            // The lower envelope of the parabolas is the lower convex hull of the lifted points.
            while let [.., (x0, lifted0), (x1, lifted1)] = self.hull[..]
                && (lifted1 - lifted0) * (x - x1) >= (lifted - lifted1) * (x1 - x0)
            {
                self.hull.pop();
            }
            self.hull.push((x, lifted));
        }
        let mut hull = &self.hull[..];
        self.squared.clear();
        self.squared.extend((0..vertical.len() as i64).map(|x| {
            let height = |(column, lifted): (i64, i64)| lifted + x * (x - 2 * column);
            while hull.len() > 1 && height(hull[1]) <= height(hull[0]) {
                hull = &hull[1..];
            }
            height(hull[0]) as f32
        }));
        &self.squared
    }
}
