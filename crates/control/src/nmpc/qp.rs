//! A small dense quadratic program, solved exactly by the dual active-set method of Goldfarb and Idnani (1983).
//!
//! It starts at the unconstrained minimum, so the usual case, in which no limit is reached, costs one factorisation.

use nalgebra::{SMatrix, SVector};

/// A limit counts as met within this, in its own unit.
const TOLERANCE: f64 = 1e-9;

/// The limit `Σ weights[i] · x[first + i] ≤ bound`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limit {
    pub(super) first: usize,
    pub(super) weights: [f64; 4],
    pub(super) bound: f64,
}

impl Limit {
    fn dot(&self, values: &[f64]) -> f64 {
        self.weights.iter().zip(&values[self.first..self.first + 4]).map(|(weight, value)| weight * value).sum()
    }

    fn excess(&self, values: &[f64]) -> f64 {
        self.dot(values) - self.bound
    }
}

/// Minimises `xᵀHx / 2 + gᵀx` within the limits. Reads only the lower triangle of `H`.
///
/// Gives nothing if `H` is not positive definite or the limits contradict each other.
pub(super) fn solve<const N: usize>(
    hessian: SMatrix<f64, N, N>,
    gradient: &SVector<f64, N>,
    limits: &[Limit],
) -> Option<SVector<f64, N>> {
    let factor = hessian.cholesky()?;
    let mut x = -factor.solve(gradient);
    let mut active = None;
    for _ in 0..8 * N {
        let Some(limit) = most_violated(limits, x.as_slice()) else {
            return x.iter().all(|value| value.is_finite()).then_some(x);
        };
        active.get_or_insert_with(|| ActiveSet::new(factor.l_dirty())).enforce(limit, &mut x)?;
    }
    None
}

fn most_violated<'a>(limits: &'a [Limit], x: &[f64]) -> Option<&'a Limit> {
    let mut worst = (TOLERANCE, None);
    for limit in limits {
        let excess = limit.excess(x);
        if excess > worst.0 {
            worst = (excess, Some(limit));
        }
    }
    worst.1
}

/// With the active limits' normals as the columns of `A`: `JJᵀ = H⁻¹` and `JᵀA = [R; 0]`. Arrays hold columns.
struct ActiveSet<const N: usize> {
    j: [[f64; N]; N],
    r: [[f64; N]; N],
    multipliers: [f64; N],
    count: usize,
}

impl<const N: usize> ActiveSet<N> {
    /// Starts with `J = L⁻ᵀ`, from the Cholesky factor `L`.
    fn new(lower: &SMatrix<f64, N, N>) -> Self {
        let mut j = [[0.0; N]; N];
        for column in 0..N {
            let mut values = [0.0; N];
            values[column] = 1.0;
            for earlier in 0..column {
                subtract_scaled(&mut values, lower[(column, earlier)], &j[earlier]);
            }
            let scale = lower[(column, column)].recip();
            j[column] = values.map(|value| value * scale);
        }
        Self { j, r: [[0.0; N]; N], multipliers: [0.0; N], count: 0 }
    }

    /// Moves `x` on to a violated limit, releasing the active ones whose multipliers reach zero on the way.
    fn enforce(&mut self, limit: &Limit, x: &mut SVector<f64, N>) -> Option<()> {
        let mut multiplier = 0.0;
        loop {
            let normal: [f64; N] = std::array::from_fn(|column| limit.dot(&self.j[column]));
            let rates = self.multiplier_rates(normal);
            let freedom: f64 = normal[self.count..].iter().map(|value| value * value).sum();
            let full_step = if freedom > 1e-18 { limit.excess(x.as_slice()) / freedom } else { f64::INFINITY };
            let release = (0..self.count)
                .filter(|&index| rates[index] > 1e-12)
                .map(|index| (self.multipliers[index] / rates[index], index))
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .filter(|&(step, _)| step < full_step);
            let step = release.map_or(full_step, |(step, _)| step);
            if !step.is_finite() {
                return None;
            }
            for (column, share) in self.j.iter().zip(normal).skip(self.count) {
                subtract_scaled(x.as_mut_slice(), step * share, column);
            }
            subtract_scaled(&mut self.multipliers[..self.count], step, &rates);
            multiplier += step;
            match release {
                Some((_, index)) => self.release(index),
                None => {
                    self.add(normal, multiplier);
                    return Some(());
                }
            }
        }
    }

    /// `R⁻¹` times the leading part of `normal`.
    fn multiplier_rates(&self, mut normal: [f64; N]) -> [f64; N] {
        for index in (0..self.count).rev() {
            let rate = normal[index] / self.r[index][index];
            normal[index] = rate;
            subtract_scaled(&mut normal[..index], rate, &self.r[index]);
        }
        normal
    }

    /// Reflects the free columns of `J` so that only the first of them sees the new normal.
    fn add(&mut self, mut normal: [f64; N], multiplier: f64) {
        let first = self.count;
        let length = normal[first..].iter().map(|value| value * value).sum::<f64>().sqrt().copysign(normal[first]);
        normal[first] += length;
        let scale = (length * normal[first]).recip();
        let mut mirror = [0.0; N];
        for (column, share) in self.j.iter().zip(normal).skip(first) {
            subtract_scaled(&mut mirror, -scale * share, column);
        }
        for (column, share) in self.j.iter_mut().zip(normal).skip(first) {
            subtract_scaled(column, share, &mirror);
        }
        normal[first] = -length;
        self.r[first] = normal;
        self.multipliers[first] = multiplier;
        self.count += 1;
    }

    /// Removes a column of `R` and makes it triangular again by Givens rotations.
    fn release(&mut self, index: usize) {
        self.r.copy_within(index + 1..self.count, index);
        self.multipliers.copy_within(index + 1..self.count, index);
        self.count -= 1;
        for row in index..self.count {
            let (a, b) = (self.r[row][row], self.r[row][row + 1]);
            let length = (a * a + b * b).sqrt();
            let rotate = |p: f64, q: f64| (a / length * p + b / length * q, a / length * q - b / length * p);
            for column in &mut self.r[row..self.count] {
                (column[row], column[row + 1]) = rotate(column[row], column[row + 1]);
            }
            for entry in 0..N {
                (self.j[row][entry], self.j[row + 1][entry]) = rotate(self.j[row][entry], self.j[row + 1][entry]);
            }
        }
    }
}

#[inline]
fn subtract_scaled(values: &mut [f64], scale: f64, other: &[f64]) {
    for (value, other) in values.iter_mut().zip(other) {
        *value -= scale * other;
    }
}
