//! Quantities that are affine in the NMPC's variables, and sums of their squares.

use std::ops::{Add, Mul, Sub};

use nalgebra::{SMatrix, SVector};

use super::VARIABLES;

pub(super) type Variables = SVector<f64, VARIABLES>;

/// `constant + slope · variables`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Affine {
    constant: f64,
    slope: [f64; VARIABLES],
}

impl Affine {
    pub(super) fn constant(constant: f64) -> Self {
        Self { constant, ..Self::default() }
    }

    pub(super) fn variable(index: usize) -> Self {
        Self { constant: 0.0, slope: std::array::from_fn(|other| f64::from(other == index)) }
    }

    #[inline]
    pub(super) fn at(&self, variables: &Variables) -> f64 {
        self.constant + variables.dot(&Variables::from(self.slope))
    }
}

impl Add for Affine {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            constant: self.constant + other.constant,
            slope: std::array::from_fn(|i| self.slope[i] + other.slope[i]),
        }
    }
}

impl Sub for Affine {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self + other * -1.0
    }
}

impl Add<f64> for Affine {
    type Output = Self;

    #[inline]
    fn add(self, offset: f64) -> Self {
        Self { constant: self.constant + offset, ..self }
    }
}

impl Sub<f64> for Affine {
    type Output = Self;

    #[inline]
    fn sub(self, offset: f64) -> Self {
        self + -offset
    }
}

impl Mul<f64> for Affine {
    type Output = Self;

    #[inline]
    fn mul(self, factor: f64) -> Self {
        Self { constant: self.constant * factor, slope: self.slope.map(|slope| slope * factor) }
    }
}

/// Half a weighted sum of squares, as its Hessian (right in the lower triangle only) and its gradient at zero.
#[derive(Default)]
pub(super) struct Squares {
    pub(super) hessian: SMatrix<f64, VARIABLES, VARIABLES>,
    pub(super) gradient: Variables,
}

impl Squares {
    #[inline]
    pub(super) fn add(&mut self, weight: f64, term: Affine) {
        // Most terms depend on few variables: on earlier stages only, and often on one axis.
        for (index, column) in self.hessian.data.0.iter_mut().enumerate() {
            if term.slope[index] != 0.0 {
                let factor = weight * term.slope[index];
                self.gradient[index] += factor * term.constant;
                for (entry, slope) in column.iter_mut().zip(&term.slope) {
                    *entry += factor * slope;
                }
            }
        }
    }
}
