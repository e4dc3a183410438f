//! Numbers of about 104 bits, as sums of two floats, for the phases and exponents of slow paths.

use std::ops::{Add, Div, Mul, Neg, Sub};

#[derive(Clone, Copy)]
pub(super) struct DoubleDouble {
    pub high: f64,
    pub low: f64,
}

impl From<f64> for DoubleDouble {
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

impl DoubleDouble {
    /// The exact sum.
    pub fn sum(a: f64, b: f64) -> Self {
        let high = a + b;
        let from_b = high - a;
        Self { high, low: (a - (high - from_b)) + (b - from_b) }
    }

    /// The same, where `small` is no larger than `large`.
    fn ordered_sum(large: f64, small: f64) -> Self {
        let high = large + small;
        Self { high, low: (large - high) + small }
    }

    /// The exact product.
    pub fn product(a: f64, b: f64) -> Self {
        let high = a * b;
        Self { high, low: libm::fma(a, b, -high) }
    }

    /// For a positive number.
    pub fn sqrt(self) -> Self {
        let root = self.high.sqrt();
        Self::ordered_sum(root, (self - Self::product(root, root)).high / (2.0 * root))
    }

    pub fn atan(self) -> Self {
        self.inverse_tangent(-1.0)
    }

    /// For a size below 1.
    pub fn atanh(self) -> Self {
        self.inverse_tangent(1.0)
    }

    /// Halves the angle until its tangent t is small, and sums t + sign*t^3/3 + t^5/5 + …, to 88 bits.
    fn inverse_tangent(self, sign: f64) -> Self {
        /// Enough for any tangent, and for a hyperbolic one up to 1 - 1e-16.
        const MOST_HALVINGS: usize = 8;
        let one = Self::from(1.0);
        let (mut tangent, mut multiple) = (self, 1.0);
        for _ in 0..MOST_HALVINGS {
            if tangent.high.abs() < 0.125 {
                break;
            }
            tangent = tangent / (one + (one - tangent * tangent * sign).sqrt());
            multiple *= 2.0;
        }
        let step = tangent * tangent * sign;
        let odd = |k: i32| f64::from(2 * k + 1);
        // The later terms are too small to need a second part.
        let tail = (6..15).rev().fold(0.0, |sum, k| sum * step.high + 1.0 / odd(k));
        let series = (0..6).rev().fold(Self::from(tail), |sum, k| sum * step + one / odd(k));
        tangent * series * multiple
    }
}

impl Neg for DoubleDouble {
    type Output = Self;

    fn neg(self) -> Self {
        Self { high: -self.high, low: -self.low }
    }
}

impl<T: Into<Self>> Add<T> for DoubleDouble {
    type Output = Self;

    fn add(self, other: T) -> Self {
        let other = other.into();
        let highs = Self::sum(self.high, other.high);
        Self::sum(highs.high, highs.low + (self.low + other.low))
    }
}

impl<T: Into<Self>> Sub<T> for DoubleDouble {
    type Output = Self;

    fn sub(self, other: T) -> Self {
        self + -other.into()
    }
}

impl<T: Into<Self>> Mul<T> for DoubleDouble {
    type Output = Self;

    fn mul(self, other: T) -> Self {
        let other = other.into();
        let highs = Self::product(self.high, other.high);
        Self::ordered_sum(highs.high, highs.low + (self.high * other.low + self.low * other.high))
    }
}

impl<T: Into<Self>> Div<T> for DoubleDouble {
    type Output = Self;

    fn div(self, other: T) -> Self {
        let other = other.into();
        let estimate = self.high / other.high;
        Self::ordered_sum(estimate, (self - other * estimate).high / other.high)
    }
}
