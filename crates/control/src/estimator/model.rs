//! The ICR model in the form in which motion is linear in its parameters.

use ddnav_core::Icr;
use nalgebra::{Matrix3x4, Vector4};

use super::travel::Sides;

/// With `d` the right rim speed minus the left and `m` their mean, the body turns at `p₀ d`, moves forwards at
/// `p₁ m + p₂ d`, and sideways at `-p₃ d`. A filter on these converges from afar, which one on the ICRs does not.
pub(crate) type Parameters = Vector4<f64>;

pub(crate) fn parameters(icr: &Icr, traction: f64) -> Parameters {
    let turning = icr.track().recip();
    Parameters::new(turning, traction, traction * turning * (icr.y_left + icr.y_right) / 2.0, turning * icr.x)
}

/// The ICRs and the traction: the inverse of [`parameters`].
pub(crate) fn icr_and_traction(parameters: &Parameters) -> (Icr, f64) {
    let [turning, traction, asymmetry, sideways] = (*parameters).into();
    let (middle, half_track) = (asymmetry / (traction * turning), 0.5 / turning);
    (Icr { x: sideways / turning, y_left: middle + half_track, y_right: middle - half_track }, traction)
}

/// Times the parameters, this gives the change of x, y and yaw when the sides run so far at this heading.
pub(crate) fn regressor(run: Sides, heading: f64) -> Matrix3x4<f64> {
    let (sin, cos) = heading.sin_cos();
    #[rustfmt::skip]
    let regressor = Matrix3x4::new(
        0.0,   run.x * cos, run.y * cos,  run.y * sin,
        0.0,   run.x * sin, run.y * sin, -run.y * cos,
        run.y, 0.0,         0.0,          0.0,
    );
    regressor
}
