//! The workloads as a Rust programmer would write them. Arguments are in alphabetical order.

use std::f64::consts::{PI, SQRT_2};
use std::hint::black_box;

use multiversion::multiversion;
use numlift::{Complex64 as C, Program};

use crate::workloads::Column;

type Loop = fn(&[Column], &mut Column);

pub struct ByHand {
    /// Built for any processor of this architecture, as Cargo does by default.
    pub plain: Loop,
    /// Built for this processor's widest vectors.
    pub native: Loop,
    /// One call for each row, of a function that is not inlined, and of numlift's typed handle.
    pub calls: Loop,
    pub numlift_calls: fn(&Program, &[Column], &mut Column),
}

macro_rules! each_row {
    ($inputs:ident, $output:ident, ($($name:ident: $kind:ident),*) -> $result:ident, $value:expr) => {{
        let ([$(Column::$kind($name)),*], Column::$result(output)) = ($inputs, $output) else { panic!("wrong types") };
        $(let $name = &$name[..output.len()];)*
        for row in 0..output.len() {
            $(let $name = $name[row];)*
            output[row] = $value;
        }
    }};
}

macro_rules! workloads {
    ($($title:literal ($($name:ident: $kind:ident),*) -> $result:ident $body:block)*) => {
        pub fn by_hand(name: &str) -> ByHand {
            type Scalar = f64;
            type Complex = C;
            match name {
                $($title => {
                    #[inline(always)]
                    fn formula($($name: $kind),*) -> $result $body

                    #[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl+avx2+fma", "x86_64+avx2+fma"))]
                    fn native(inputs: &[Column], output: &mut Column) {
                        each_row!(inputs, output, ($($name: $kind),*) -> $result, formula($($name),*))
                    }

                    ByHand {
                        plain: |inputs, output| each_row!(inputs, output, ($($name: $kind),*) -> $result, formula($($name),*)),
                        native,
                        calls: |inputs, output| {
                            let function = black_box(formula as fn($($kind),*) -> $result);
                            each_row!(inputs, output, ($($name: $kind),*) -> $result, function($($name),*))
                        },
                        numlift_calls: |program, inputs, output| {
                            let function = program.function::<($($kind,)*), $result>().unwrap();
                            each_row!(inputs, output, ($($name: $kind),*) -> $result, function.call(($($name,)*)).unwrap())
                        },
                    }
                })*
                _ => panic!("`{name}` has no version in Rust"),
            }
        }
    };
}

workloads! {
    "axpy" (a: Scalar, b: Scalar) -> Scalar { 2.0 * a + 3.0 * b }
    "horner" (a: Scalar) -> Scalar {
        ((((((7.0 * a + 6.0) * a + 5.0) * a + 4.0) * a + 3.0) * a + 2.0) * a + 1.0) * a + 0.1
    }
    "distance" (x: Scalar, y: Scalar, z: Scalar) -> Scalar { (x * x + y * y + z * z).sqrt() }
    "lennard-jones" (r: Scalar) -> Scalar {
        let s = 1.1 / r;
        24.0 * 0.65 * (2.0 * s.powi(12) - s.powi(6)) / r
    }
    "mosfet" (vds: Scalar, vgs: Scalar) -> Scalar {
        let ov = vgs - 0.7;
        let on = if vds < ov { ov * vds - vds * vds / 2.0 } else { ov * ov / 2.0 };
        (if ov <= 0.0 { 0.0 } else { on }) * 0.002 * (1.0 + 0.02 * vds)
    }
    "gaussian" (mu: Scalar, sigma: Scalar, x: Scalar) -> Scalar {
        (-0.5 * ((x - mu) / sigma).powi(2)).exp() / (sigma * (2.0 * PI).sqrt())
    }
    "waves" (a: Scalar, b: Scalar) -> Scalar { (2.0 * a).sin() + (PI / b).cos() }
    "powers" (a: Scalar, b: Scalar) -> Scalar { 1.1 * a.powf(2.01) + 2.2 * b.powf(3.01) }
    "haversine" (dl: Scalar, p1: Scalar, p2: Scalar) -> Scalar {
        let h = ((p2 - p1) / 2.0).sin().powi(2) + p1.cos() * p2.cos() * (dl / 2.0).sin().powi(2);
        2.0 * 6371.0 * h.sqrt().asin()
    }
    "black-scholes" (k: Scalar, s: Scalar, t: Scalar) -> Scalar {
        let v = 0.3 * t.sqrt();
        let d1 = ((s / k).ln() + (0.02 + 0.3 * 0.3 / 2.0) * t) / v;
        let normal = |d: f64| (1.0 + libm::erf(d / SQRT_2)) / 2.0;
        s * normal(d1) - k * (-0.02 * t).exp() * normal(d1 - v)
    }
    "biquad" (s: Complex) -> Complex { (s * s + 0.1 * s + 1.0) / (s * s + 0.5 * s + 2.0) }
    "phasor" (a: Complex, g: Complex, x: Scalar) -> Complex { a * (-g * x).exp() }
    "mandelbrot" (c: Complex) -> Scalar {
        let (mut z, mut n) = (C::ZERO, 0.0);
        while n < 100.0 && z.norm_sqr() <= 4.0 {
            (z, n) = (z * z + c, n + 1.0);
        }
        n
    }
    "kepler" (ecc: Scalar, m: Scalar) -> Scalar {
        let mut u = m;
        loop {
            let step = (u - ecc * u.sin() - m) / (1.0 - ecc * u.cos());
            u -= step;
            if step.abs() <= 1e-12 {
                return u;
            }
        }
    }
}
