//! Bessel functions of a whole order, one lane at a time.

/// The recurrences take time in proportion to the order, so it has a limit.
const HIGHEST_ORDER: f64 = 100_000.0;

pub(super) fn jn(n: f64, x: f64) -> f64 {
    with_order(libm::jn, n, x)
}

pub(super) fn yn(n: f64, x: f64) -> f64 {
    with_order(libm::yn, n, x)
}

fn with_order(function: fn(i32, f64) -> f64, n: f64, x: f64) -> f64 {
    if n.fract() != 0.0 {
        f64::NAN
    } else if n.abs() <= HIGHEST_ORDER {
        function(n as i32, x)
    } else if x.abs() <= n.abs() / 2.0 || x.is_infinite() {
        // The result is a zero or an infinity, whose sign any high order of the same parity gives.
        let order = 1000f64.copysign(n) + n % 2.0;
        function(order as i32, if x.is_finite() { x.clamp(-1.0, 1.0) } else { x })
    } else {
        f64::NAN
    }
}
