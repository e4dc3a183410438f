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

    /// The exact product.
    pub fn product(a: f64, b: f64) -> Self {
        let high = a * b;
        Self { high, low: a.mul_add(b, -high) }
    }

    /// For a positive number.
    pub fn sqrt(self) -> Self {
        let root = self.high.sqrt();
        Self::sum(root, (self - Self::product(root, root)).high / (2.0 * root))
    }

    pub fn atan(self) -> Self {
        self.inverse_tangent(-1.0)
    }

    /// For a size below 1.
    pub fn atanh(self) -> Self {
        self.inverse_tangent(1.0)
    }

    /// Halves the angle eight times, and sums t + sign*t^3/3 + t^5/5 + … for what is left.
    fn inverse_tangent(self, sign: f64) -> Self {
        const HALVINGS: i32 = 8;
        let one = Self::from(1.0);
        let tangent = (0..HALVINGS).fold(self, |t, _| t / (one + (one - t * t * sign).sqrt()));
        let step = tangent * tangent * sign;
        let series = (0..10).rev().fold(Self::from(0.0), |sum, k| sum * step + one / f64::from(2 * k + 1));
        tangent * series * f64::from(1 << HALVINGS)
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
        Self::sum(highs.high, highs.low + (self.high * other.low + self.low * other.high))
    }
}

impl<T: Into<Self>> Div<T> for DoubleDouble {
    type Output = Self;

    fn div(self, other: T) -> Self {
        let other = other.into();
        let estimate = self.high / other.high;
        Self::sum(estimate, (self - other * estimate).high / other.high)
    }
}
