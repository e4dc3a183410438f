//! The functions of `float32` and `complex64`, against the same functions in `f64`.

use fastrand::Rng;
use numlift::{Backend, Complex32, Complex64, Program, Storable, Type, View, ViewMut};

type Reference = fn(f64, f64) -> f64;

/// Each formula, what it should give, and its bound in ULP.
const REAL: &[(&str, Reference, f64)] = &[
    ("exp(x)", |x, _| libm::exp(x), 2.0),
    ("exp2(x)", |x, _| libm::exp2(x), 2.0),
    ("expm1(x)", |x, _| libm::expm1(x), 2.0),
    ("log(x)", |x, _| libm::log(x), 2.0),
    ("log2(x)", |x, _| libm::log2(x), 2.0),
    ("log10(x)", |x, _| libm::log10(x), 2.0),
    ("log1p(x)", |x, _| libm::log1p(x), 2.0),
    ("pow(x, y)", libm::pow, 2.0),
    ("x^2.25", |x, _| libm::pow(x, 2.25), 2.0),
    ("10^x", |x, _| libm::pow(10.0, x), 2.0),
    ("sin(x)", |x, _| libm::sin(x), 2.0),
    ("cos(x)", |x, _| libm::cos(x), 2.0),
    ("tan(x)", |x, _| libm::tan(x), 2.0),
    ("asin(x)", |x, _| libm::asin(x), 2.0),
    ("acos(x)", |x, _| libm::acos(x), 2.0),
    ("atan(x)", |x, _| libm::atan(x), 2.0),
    ("atan2(x, y)", libm::atan2, 2.0),
    ("sinh(x)", |x, _| libm::sinh(x), 2.0),
    ("cosh(x)", |x, _| libm::cosh(x), 2.0),
    ("tanh(x)", |x, _| libm::tanh(x), 2.0),
    ("asinh(x)", |x, _| libm::asinh(x), 2.0),
    ("acosh(x)", |x, _| if x < 1.0 { f64::NAN } else { libm::acosh(x) }, 2.0),
    ("atanh(x)", |x, _| libm::atanh(x), 2.0),
    ("cbrt(x)", |x, _| libm::cbrt(x), 2.0),
    ("hypot(x, y)", libm::hypot, 2.0),
    ("erf(x)", |x, _| libm::erf(x), 2.0),
    ("erfc(x)", |x, _| libm::erfc(x), 0.501),
    ("expit(x)", |x, _| 1.0 / (1.0 + libm::exp(-x)), 3.0),
    ("xlogy(x, y)", |x, y| if x == 0.0 && !y.is_nan() { 0.0 } else { x * libm::log(y) }, 3.0),
    ("fmod(x, y)", libm::fmod, 0.0),
    ("mod(x, y)", modulo, 0.5),
    ("floordiv(x, y)", floordiv, 1.0),
    ("nextafter(x, y)", |x, y| libm::nextafterf(x as f32, y as f32).into(), 0.0),
    ("min(x, y)", libm::fminimum, 0.0),
    ("max(x, y)", libm::fmaximum, 0.0),
    ("copysign(x, y)", |x, y| x.copysign(if y.is_nan() { 1.0 } else { y }), 0.0),
];

const COMPLEX: &str = "x/y sqrt(x) cbrt(x) exp(x) exp2(x) expm1(x) log(x) log2(x) log10(x) log1p(x) sin(x) cos(x) \
    tan(x) sinh(x) cosh(x) tanh(x) asin(x) acos(x) atan(x) asinh(x) acosh(x) atanh(x) abs(x) ang(x) x^2.25";

fn modulo(x: f64, y: f64) -> f64 {
    let rest = libm::fmod(x, y);
    (if rest != 0.0 && (rest < 0.0) != (y < 0.0) { rest + y } else { rest }).copysign(y)
}

fn floordiv(x: f64, y: f64) -> f64 {
    let rest = libm::fmod(x, y);
    let quotient = ((x - rest) / y).round() - f64::from(rest != 0.0 && (rest < 0.0) != (y < 0.0));
    if y == 0.0 { x / y } else { quotient.copysign(x / y) }
}

fn samples() -> usize {
    std::env::var("NUMLIFT_SAMPLES").map_or(4000, |count| count.parse().unwrap())
}

fn specials() -> Vec<f32> {
    let sizes =
        [0.0, 1e-45, f32::MIN_POSITIVE, 1e-20, 0.5, 1.0, 2.0, 3.0, 88.72, 89.4, 103.9, 1e20, f32::MAX];
    sizes.into_iter().chain([f32::INFINITY, f32::NAN]).flat_map(|size| [size, -size]).collect()
}

fn draw(rng: &mut Rng) -> f32 {
    let centred = 2.0 * rng.f64() - 1.0;
    (match rng.u32(..8) {
        0 => return f32::from_bits(rng.u32(..)),
        1 => 1.0 + centred * 0.5_f64.powi(rng.i32(0..24)),
        2 => f64::from(rng.i32(-90_000..90_000) >> rng.u32(..16)) * std::f64::consts::FRAC_PI_2,
        3 => 110.0 * centred,
        4 => centred * 2_f64.powi(rng.i32(-26..20)),
        _ => centred * 2_f64.powi(rng.i32(0..3)),
    }) as f32
}

fn run<T: Storable + Copy, R: Storable + Default + Clone>(
    source: &str,
    ty: Type,
    backend: Backend,
    points: &[(T, T)],
) -> Vec<R> {
    let builder = Program::builder(source).typed(true).shaped(true).input("x", ty).input("y", ty);
    let program = builder.backend(backend).build().unwrap();
    let (x, y): (Vec<T>, Vec<T>) = points.iter().copied().unzip();
    let (shape, mut results) = ([points.len()], vec![R::default(); points.len()]);
    let mut batch = program.batch();
    batch.input(0, View::new(&x, &shape).unwrap()).input(1, View::new(&y, &shape).unwrap());
    batch.output(0, ViewMut::new(&mut results, &shape).unwrap()).run().unwrap();
    drop(batch);
    results
}

fn run_real(source: &str, backend: Backend, points: &[(f32, f32)]) -> Vec<f32> {
    run(source, Type::Float32, backend, points)
}

fn run_complex(
    source: &str,
    ty: Type,
    backend: Backend,
    points: &[(Complex32, Complex32)],
) -> Vec<Complex64> {
    run(&format!("r = {source}; cmplx(real(r), imag(r))"), ty, backend, points)
}

/// A unit in the last place of `f32`, for a result of this size.
fn ulp(size: f64) -> f64 {
    libm::scalbn(1.0, libm::ilogb(size).clamp(-126, 127) - 23)
}

/// An infinity counts as the first number past the largest.
fn distance(result: f64, exact: f64) -> f64 {
    let [result, exact] = [result, exact].map(|number| number.clamp(-2_f64.powi(128), 2_f64.powi(128)));
    let is_wrong_zero = exact == 0.0 && result.to_bits() != exact.to_bits();
    match (result.is_nan(), exact.is_nan()) {
        (true, true) => 0.0,
        (false, false) if !is_wrong_zero => (result - exact).abs(),
        _ => f64::INFINITY,
    }
}

fn real_points(count: usize) -> Vec<(f32, f32)> {
    let rng = &mut Rng::with_seed(1);
    let special = specials().into_iter().flat_map(|x| specials().into_iter().map(move |y| (x, y)));
    special.chain((0..count).map(|_| (draw(rng), draw(rng)))).collect()
}

fn complex_points(count: usize) -> Vec<(Complex32, Complex32)> {
    let numbers: Vec<Complex32> =
        real_points(count).into_iter().map(|(re, im)| Complex32::new(re, im)).collect();
    let rng = &mut Rng::with_seed(2);
    let on_circle: Vec<_> =
        (0..count / 8).map(|_| Complex32::from_polar(1.0, draw(rng)) - rng.u8(0..2) as f32).collect();
    numbers.iter().chain(&on_circle).map(|&z| (z, numbers[rng.usize(..numbers.len())])).collect()
}

/// Prints the largest error, and says whether it is within the bound.
fn report<P: std::fmt::Debug>(source: &str, bound: f64, errors: impl Iterator<Item = (f64, P)>) -> bool {
    let (error, point) = errors.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    println!("{source}: {error:.3} ULP at {point:?}, with a bound of {bound}");
    error <= bound
}

#[test]
fn real_functions_are_within_their_bounds() {
    let points = real_points(samples());
    let is_within = |&&(source, reference, bound): &&(&str, Reference, f64)| {
        let errors = points.iter().zip(run_real(source, Backend::Auto, &points)).map(|(&(x, y), result)| {
            let exact = reference(x.into(), y.into());
            (distance(result.into(), exact) / ulp(exact), (x, y, result, exact))
        });
        report(source, bound, errors)
    };
    assert_eq!(REAL.iter().filter(is_within).count(), REAL.len());
}

/// Each result's distance from that of `complex128`, in ULP of the larger part.
fn complex_errors(source: &str, points: &[(Complex32, Complex32)]) -> Vec<f64> {
    let [results, exact] =
        [Type::Complex64, Type::Complex].map(|ty| run_complex(source, ty, Backend::Auto, points));
    let error = |(result, exact): (Complex64, Complex64)| {
        let finite = |part: f64| if part.is_finite() { part.abs() } else { 0.0 };
        // A part that cancels has no sign to keep, and C99 gives none to that of a power.
        let part = |result: f64, exact: f64| {
            distance(
                result,
                if exact == 0.0 && (result != 0.0 || source.contains('^')) { 1e-300 } else { exact },
            )
        };
        part(result.re, exact.re).hypot(part(result.im, exact.im))
            / ulp(finite(exact.re).max(finite(exact.im)))
    };
    results.into_iter().zip(exact).map(error).collect()
}

#[test]
fn complex_functions_are_within_their_bounds() {
    let points = complex_points(samples());
    let bound = |source| match source {
        "abs(x)" | "ang(x)" => 2.0,
        "sqrt(x)" => 4.0,
        _ => 6.0,
    };
    let is_within =
        |source| report(source, bound(source), complex_errors(source, &points).into_iter().zip(&points));
    let failures: Vec<&str> = COMPLEX.split_whitespace().filter(|&source| !is_within(source)).collect();
    assert_eq!(failures, [""; 0]);
}

/// The error grows with the exponent, as that of the base's angle is multiplied.
#[test]
fn a_complex_power_is_accurate_for_a_moderate_exponent() {
    let mut points = complex_points(samples());
    points.retain(|(z, w)| w.norm() < 5.0 && (z.norm() == 0.0 || z.norm().ln() * w.re < 70.0));
    assert!(report("x^y", 12.0, complex_errors("x^y", &points).into_iter().zip(&points)));
}

#[test]
fn every_back_end_gives_the_same_bits() {
    let bits = |number: f64| if number.is_nan() { 1 } else { number.to_bits() };
    let (reals, complexes) = (&real_points(200)[800..], &complex_points(200)[800..]);
    let real_bits = |source, backend| run_real(source, backend, reals).into_iter().map(|x| bits(x.into()));
    let complex_bits = |source, backend| {
        run_complex(source, Type::Complex64, backend, complexes).into_iter().map(|z| [z.re, z.im].map(bits))
    };
    for backend in Backend::available().skip(1) {
        for (source, ..) in REAL {
            assert!(
                real_bits(source, backend).eq(real_bits(source, Backend::Interpreter)),
                "{source} on {backend}"
            );
        }
        for source in ["x/y", "x^y", "tanh(x)", "asin(x)"] {
            let expected = complex_bits(source, Backend::Interpreter);
            assert!(complex_bits(source, backend).eq(expected), "{source} on {backend}");
        }
    }
}

#[test]
fn plainly_exact_results_are_exact() {
    let check = |source: &str, cases: Vec<((f32, f32), f32)>| {
        let (points, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
        assert_eq!(run_real(source, Backend::Auto, &points), expected, "{source}");
    };
    let whole = |base: i32, power: i32| f64::from(base).powi(power) as f32;
    for source in ["exp(x)", "exp2(x)", "cos(x)", "cosh(x)"] {
        check(source, vec![((0.0, 0.0), 1.0)]);
    }
    check("log10(x)", (0..=10).map(|n| ((whole(10, n), 0.0), n as f32)).collect());
    check("log2(x)", (-149..128).map(|n| ((whole(2, n), 0.0), n as f32)).collect());
    check("exp2(x)", (-149..128).map(|n| ((n as f32, 0.0), whole(2, n))).collect());
    check("cbrt(x)", (-256..=256).map(|n| ((whole(n, 3), 0.0), n as f32)).collect());
    let powers =
        (-300..=300).flat_map(|base| (1..24).map(move |n| ((base as f32, n as f32), whole(base, n))));
    check("pow(x, y)", powers.filter(|(_, power)| power.abs() <= 16_777_216.0).collect());
}

#[test]
fn bounded_functions_never_pass_one() {
    let peaks = [0.0, 1.0, 2.0, 3.0, 6.0].map(|quarters| quarters * std::f32::consts::FRAC_PI_2);
    let near = |peak: f32| (-5000..5000).map(move |step| (peak + step as f32 * 1.2e-7, 0.0));
    let points: Vec<(f32, f32)> = peaks.into_iter().flat_map(near).collect();
    for source in ["sin(x)", "cos(x)", "tanh(x)", "erf(x)"] {
        assert!(
            run_real(source, Backend::Auto, &points).iter().all(|result| result.abs() <= 1.0),
            "{source}"
        );
    }
}
