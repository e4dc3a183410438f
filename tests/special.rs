//! The special functions: their special values, hard derivatives and bounded time, and identities that
//! reach every row of every table. `accuracy.rs` holds their values against mpmath.

use std::f64::consts::{E, FRAC_1_SQRT_2, FRAC_2_PI, LN_2};
use std::sync::atomic::{AtomicUsize, Ordering};

use numlift::{Backend, ErrorKind, Limits, Program, Type, Value};

const INF: f64 = f64::INFINITY;
const NAN: f64 = f64::NAN;

fn run(source: &str, x: &[f64]) -> Vec<f64> {
    Program::builder(source).input("x", Type::Scalar).build().unwrap().map(&[x]).unwrap()
}

fn run_pairs(source: &str, points: &[(f64, f64)]) -> Vec<f64> {
    let (x, y): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
    let builder = Program::builder(source).input("x", Type::Scalar).input("y", Type::Scalar);
    builder.build().unwrap().map(&[&x, &y]).unwrap()
}

fn is_same(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
}

fn is_near(got: f64, expected: f64, tolerance: f64) -> bool {
    got == expected || (got - expected).abs() <= tolerance * expected.abs()
}

/// Points whose sizes are spread evenly over the binades between two ends of one sign.
fn spread(low: f64, high: f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(1);
    let (from, to) = (low.abs().ln(), high.abs().ln());
    (0..3000).map(|_| (from + (to - from) * random.f64()).exp().copysign(low)).collect()
}

#[test]
fn poles_limits_and_the_ends_of_domains() {
    #[rustfmt::skip]
    let cases: &[(&str, &[(f64, f64)])] = &[
        ("gamma(x)", &[(0.0, INF), (-0.0, -INF), (-3.0, NAN), (-1e300, NAN), (-INF, NAN), (INF, INF), (171.7, INF),
            (-190.5, -0.0), (-1001.5, 0.0), (-5e-324, -INF)]),
        ("lgamma(x)", &[(0.0, INF), (1.0, 0.0), (2.0, 0.0), (-3.0, INF), (-1e20, INF), (-INF, INF), (INF, INF), (3e305, INF)]),
        ("digamma(x)", &[(0.0, -INF), (-0.0, INF), (-3.0, NAN), (-INF, NAN), (INF, INF)]),
        ("j0(x)", &[(0.0, 1.0), (1e-9, 1.0), (INF, 0.0), (-INF, 0.0)]),
        ("j1(x)", &[(0.0, 0.0), (-0.0, -0.0), (1e-300, 5e-301), (INF, 0.0)]),
        ("y0(x)", &[(0.0, -INF), (-0.0, -INF), (-1.0, NAN), (INF, 0.0)]),
        ("y1(x)", &[(0.0, -INF), (-0.0, -INF), (5e-324, -INF), (-1.0, NAN), (INF, 0.0)]),
        ("jn(3, x)", &[(0.0, 0.0), (1e-200, 0.0), (-1e-200, -0.0), (INF, 0.0)]),
        ("yn(-3, x)", &[(0.0, INF), (1e-200, INF), (-1.0, NAN)]),
        ("jn(x, 5)", &[(0.5, NAN), (100.5, NAN), (INF, NAN), (1000.0, 0.0), (1e300, 0.0)]),
        ("yn(x, 5)", &[(0.5, NAN), (1000.0, -INF), (-1001.0, INF), (1e300, -INF)]),
        ("jn(2e9, x)", &[(2e9, NAN), (INF, 0.0)]),
        ("i0(x)", &[(0.0, 1.0), (-1e-9, 1.0), (714.0, INF), (-INF, INF)]),
        ("i1(x)", &[(0.0, 0.0), (-0.0, -0.0), (1e-300, 5e-301), (714.0, INF), (-INF, -INF)]),
        ("diff(i1(x), x)", &[(720.0, INF)]),
        ("k0(x)", &[(0.0, INF), (-1.0, NAN), (743.0, 0.0), (INF, 0.0)]),
        ("k1(x)", &[(0.0, INF), (-0.0, INF), (-1.0, NAN), (743.0, 0.0), (INF, 0.0)]),
        ("erfinv(x)", &[(0.0, 0.0), (-0.0, -0.0), (1.0, INF), (-1.0, -INF), (1.5, NAN), (-INF, NAN)]),
        ("erfcx(x)", &[(0.0, 1.0), (INF, 0.0), (-26.7, INF), (-INF, INF)]),
        ("ndtr(x)", &[(0.0, 0.5), (9.0, 1.0), (INF, 1.0), (-39.0, 0.0), (-INF, 0.0)]),
        ("ndtri(x)", &[(0.0, -INF), (0.5, 0.0), (1.0, INF), (-0.1, NAN), (1.1, NAN)]),
        ("expit(x)", &[(0.0, 0.5), (800.0, 1.0), (INF, 1.0), (-800.0, 0.0), (-INF, 0.0)]),
        ("logit(x)", &[(0.0, -INF), (-0.0, -INF), (0.5, 0.0), (1.0, INF), (-0.1, NAN), (1.1, NAN), (INF, NAN)]),
        ("sinc(x)", &[(0.0, 1.0), (5e-324, 1.0), (1.0, 0.0), (-2.0, 0.0), (1e300, 0.0), (INF, NAN)]),
        ("lambertw(x)", &[(0.0, 0.0), (-0.0, -0.0), (1e-300, 1e-300), (E, 1.0), (-1.0 / E, -1.0), (-0.37, NAN), (INF, INF)]),
        ("xlogy(0, x)", &[(0.0, 0.0), (-1.0, 0.0), (INF, 0.0)]),
        ("xlogy(x, 0)", &[(1.0, -INF), (-1.0, INF)]),
        ("logaddexp(x, x)", &[(0.0, LN_2), (INF, INF), (-INF, -INF), (1e300, 1e300)]),
        ("logaddexp(-inf, x)", &[(3.0, 3.0), (INF, INF)]),
        ("heaviside(x, 0.25)", &[(-5e-324, 0.0), (-0.0, 0.25), (0.0, 0.25), (5e-324, 1.0), (INF, 1.0)]),
        ("floordiv(1, x)", &[(0.1, 9.0), (0.0, INF), (-0.0, -INF), (INF, 0.0), (-INF, -1.0)]),
        ("floordiv(x, -2)", &[(7.0, -4.0), (-7.0, 3.0), (0.0, -0.0), (5e-324, -1.0), (INF, NAN), (1e300, -5e299)]),
        ("real(wofz(cmplx(0, x)))", &[(0.0, 1.0), (INF, 0.0), (-30.0, INF), (-INF, INF)]),
        ("real(erf(cmplx(x, 2)))", &[(0.0, 0.0), (-0.0, -0.0), (1e200, 1.0), (-INF, -1.0)]),
        ("real(erfc(cmplx(x, 2)))", &[(0.0, 1.0), (40.0, 0.0), (-1e200, 2.0), (-INF, 2.0)]),
        ("x == x ? imag(erf(cmplx(x, -0))) : x", &[(0.5, -0.0), (-3.0, -0.0), (30.0, -0.0), (INF, -0.0)]),
        ("imag(erf(cmplx(0, x)))", &[(30.0, INF), (-1e200, -INF), (INF, INF)]),
    ];
    for &(source, points) in cases {
        let (x, expected): (Vec<f64>, Vec<f64>) = points.iter().copied().chain([(NAN, NAN)]).unzip();
        for (row, got) in run(source, &x).into_iter().enumerate() {
            assert!(is_same(got, expected[row]), "{source} at {:e} is {got:e}", x[row]);
        }
    }
}

#[test]
fn factorials_are_exact_while_a_float_can_hold_them() {
    for fast in [false, true] {
        let program = Program::builder("gamma(n + 1)").fast(fast).build().unwrap();
        for n in 0..=22_u32 {
            let factorial: u128 = (1..=u128::from(n)).product();
            assert_eq!(program.eval(&[f64::from(n)]).unwrap(), factorial as f64);
        }
    }
}

#[test]
fn floordiv_is_the_floor_of_the_exact_quotient() {
    let mut random = fastrand::Rng::with_seed(2);
    let tenths: Vec<_> = (0..3000).map(|_| (f64::from(random.i32(-999..999)) / 10.0, 0.1)).collect();
    // Times 2^60, both operands are whole numbers.
    let scaled = |value: f64| libm::scalbn(value, 60) as i128;
    for (&(x, y), got) in tenths.iter().zip(run_pairs("floordiv(x, y)", &tenths)) {
        assert_eq!(got, scaled(x).div_euclid(scaled(y)) as f64, "at {x}");
    }
}

#[test]
fn every_piece_agrees_with_plain_rust() {
    type Function = fn(f64) -> f64;
    let amplitude: Function = |x| (FRAC_2_PI / x.abs().max(1.0)).sqrt();
    let waves = [(1e-300, 0.1), (0.1, 60.0), (20.0, 60.0), (60.0, 1e15)];
    let gammas = [(1e-300, 0.1), (0.1, 171.6), (-0.01, -170.0)];
    // The error counts against the value, or against the scale if that is larger.
    let check = |source: &str, reference: &dyn Fn(f64) -> f64, scale: Function, ranges: &[(f64, f64)]| {
        let x: Vec<f64> = ranges.iter().flat_map(|&(low, high)| spread(low, high)).collect();
        for (&x, got) in x.iter().zip(run(source, &x)) {
            let expected = reference(x);
            let is_close = (got - expected).abs() <= 4e-15 * expected.abs().max(scale(x));
            assert!(is_close || got == expected, "{source} at {x:e} is {got:e}, not {expected:e}");
        }
    };
    check("gamma(x)", &libm::tgamma, |_| 0.0, &gammas);
    check("lgamma(x)", &libm::lgamma, |x| f64::from(x < 0.0), &[&gammas[..], &[(100.0, 1e305)]].concat());
    check("j0(-x)", &libm::j0, amplitude, &waves);
    check("-j1(-x)", &libm::j1, amplitude, &waves);
    check("y0(x)", &libm::y0, amplitude, &waves);
    check("y1(x)", &libm::y1, amplitude, &waves);
    for n in [-3, 0, 1, 2, 9] {
        let scale: Function = |x| if x > 2.0 { (FRAC_2_PI / x).sqrt() } else { 0.0 };
        check(&format!("jn({n}, x)"), &|x| libm::jn(n, x), scale, &[(1e-9, 1e3)]);
        check(&format!("yn({n}, x)"), &|x| libm::yn(n, x), amplitude, &[(1e-9, 1e3)]);
    }
}

/// Each formula is exactly 1 in theory.
#[test]
fn every_piece_keeps_an_identity() {
    let ndtr_by_erfc = format!("2*ndtr(-x)/erfc(x*{FRAC_1_SQRT_2})");
    let cases = [
        ("x*(i0(x)*k1(x) + i1(x)*k0(x))", (1e-3, 700.0), 2e-15),
        ("x*(i0(x)*k1(x) + i1(x)*k0(x))", (1e-300, 1.0), 2e-15),
        ("x*(digamma(x + 1) - digamma(x))", (0.01, 300.0), 1e-12),
        ("x*(digamma(x + 1) - digamma(x))", (-0.01, -0.99), 1e-12),
        ("erfcx(x)/real(wofz(1i*x))", (0.01, 1e4), 2e-15),
        ("erfcx(x)/real(wofz(1i*x))", (-0.01, -26.6), 2e-15),
        ("erfcx(x)/real(wofz(1i*x))", (1.0, 1e300), 2e-15),
        ("real(erf(x + 0i))/erf(x)", (1e-9, 30.0), 2e-15),
        ("real(erfc(x + 0i))/erfc(x)", (0.01, 26.0), 2e-15),
        (&ndtr_by_erfc, (0.01, 37.0), 5e-13),
        ("ndtri(ndtr(x))/x", (-0.1, -37.0), 5e-15),
        ("erf(erfinv(x))/x", (1e-9, 1.0), 2e-15),
        ("p = 1 - x; erfinv(p)*sqrt(2)/-ndtri((1 - p)/2)", (1e-16, 0.9), 2e-15),
        ("lambertw(x*exp(x))/x", (1e-3, 703.0), 2e-15),
        ("lambertw(x*exp(x))/x", (-1e-3, -0.99), 1e-13),
        ("logit(expit(x))/x", (-0.1, -700.0), 1e-14),
        ("sinc(x)*gamma(1 + x)*gamma(1 - x)", (1e-9, 0.9), 5e-15),
    ];
    for (source, (low, high), tolerance) in cases {
        let x = spread(low, high);
        for (x, got) in x.iter().zip(run(source, &x)) {
            assert!(is_near(got, 1.0, tolerance), "{source} at {x:e} is {got}");
        }
    }
}

#[test]
fn high_orders_keep_the_wronskian_on_both_sides_of_the_turning_point() {
    let orders = [7.0, 99.0, 100.0, 101.0, 2000.0, 1e5, 999_999_999.0];
    let around =
        |n: f64| (-20..40).map(move |step| (n + f64::from(step) * 0.9 * n.cbrt(), n)).chain([(3.0 * n, n)]);
    let points: Vec<_> = orders.into_iter().flat_map(around).filter(|&(x, _)| x > 0.0).collect();
    let source = "(jn(y + 1, x)*yn(y, x) - jn(y, x)*yn(y + 1, x))*x*pi/2";
    for (&(x, n), got) in points.iter().zip(run_pairs(source, &points)) {
        assert!(is_near(got, 1.0, 5e-15 * n.sqrt()), "order {n} at {x}: {got}");
    }
}

/// The expected values are mpmath's.
#[test]
fn slopes_stay_accurate_where_their_plain_formulas_cancel() {
    let cases = [
        ("j0(x)", 1e-07, [-4.999999999999994e-08, -0.4999999999999981]),
        ("j1(x)", 0.0, [0.5, 0.0]),
        ("j1(x)", 1e-07, [0.4999999999999981, -3.7499999999999945e-08]),
        ("j1(x)", 3.5, [-0.41937846209078544, -0.006340617592525048]),
        ("j1(x)", 70.0, [0.09476604378608727, -0.011339551086112244]),
        ("i1(x)", 0.0, [0.5, 0.0]),
        ("i1(x)", 1e-07, [0.5000000000000019, 3.750000000000005e-08]),
        ("i1(x)", 3.5, [5.605107740151661, 5.110974337093268]),
        ("i1(x)", 700.0, [1.5274097756858254e302, 1.5263214956571866e302]),
        ("k1(x)", 0.01, [-10002.110656559786, 2000049.9807330593]),
        ("sinc(x)", 0.0, [0.0, -3.289868133696453]),
        ("sinc(x)", 1e-07, [-3.28986813369642e-07, -3.2898681336963556]),
        ("sinc(x)", 0.9, [-1.178165467869117, 1.5394726848616678]),
        ("sinc(x)", 40.3, [0.014426680516465664, -0.06378300762259417]),
        ("erfcx(x)", 7.9, [-0.008831024690637856, 0.0021847646227161365]),
        ("erfcx(x)", 8.1, [-0.008409660222553565, 0.0020313447493185473]),
        ("erfcx(x)", 100000000.0, [-5.641895835477562e-17, 1.1283791670955122e-24]),
        ("lambertw(x)", 0.0, [1.0, -2.0]),
        ("lambertw(x)", -0.36, [11.54689014005681, -820.9010073028068]),
        ("lambertw(x)", 1e100, [9.955721473382982e-101, -9.955526282710489e-201]),
        ("expit(x)", 40.0, [4.248354255291589e-18, -4.248354255291589e-18]),
        ("digamma(x)", -7.4, [10.78515206657958, 22.26033760834837]),
        ("digamma(x)", 0.001, [1000001.6425331958, -2000000002.3976321]),
        ("ndtr(x)", -12.0, [2.1463837356630605e-32, 2.5756604827956722e-31]),
        ("erfinv(x)", 0.999, [198.93951776442475, 184171.54985278228]),
        ("ndtri(x)", 1e-09, [162434114.42785463, -1.5825118761826845e17]),
    ];
    for (source, x, expected) in cases {
        let formulas = [format!("diff({source}, x)"), format!("diff(diff({source}, x), x)")];
        for (order, tolerance) in [1e-13, 1e-11].into_iter().enumerate() {
            let got = run(&formulas[order], &[x])[0];
            assert!(is_near(got, expected[order], tolerance), "{} at {x:e} is {got:e}", formulas[order]);
        }
    }
    let slopes_of_wofz = [
        ("1e06 + 2i", [-2.2567583341797414e-18, -5.641895835418323e-13]),
        ("9 - 1i", [0.0015667311640352132, -0.0068294079688671575]),
        ("9 - 8.5i", [0.002707918337181518, -0.007960625927489681]),
    ];
    for (z, expected) in slopes_of_wofz {
        let error = format!("abs(diff(wofz({z} + x), x)/cmplx({:e}, {:e}) - 1)", expected[0], expected[1]);
        assert!(run(&error, &[0.0])[0] < 1e-13, "at {z}");
    }
}

/// The expected values are mpmath's. Most are far smaller than the imaginary part beside them.
#[test]
fn the_wings_of_a_voigt_profile_are_accurate() {
    let cases = [
        (0.3, 1e-09, 0.9139311843341984),
        (4.0, 1e-12, 1.1253521396881122e-07),
        (5.0, 0.0, 1.3887943864964021e-11),
        (6.5, 1e-15, 1.4306127652252863e-17),
        (20.0, 0.0, 1.9151695967140057e-174),
        (26.9, 0.0, 5.497559646e-315),
        (100.0, 1e-06, 5.6427423314980604e-11),
        (1000000000.0, 3.0, 1.6925687506432689e-18),
    ];
    for (x, y, expected) in cases {
        let got = run_pairs("real(wofz(cmplx(x, y)))", &[(x, y)])[0];
        assert!(is_near(got, expected, 2e-15), "at {x}, {y} it is {got:e}");
    }
}

#[test]
fn float32_values_and_slopes_follow_those_of_float64() {
    let names =
        "gamma lgamma digamma j0 j1 y0 y1 i0 i1 k0 k1 erfinv erfcx ndtr ndtri expit logit sinc lambertw";
    let others =
        ["jn(3, x)", "yn(3, x)", "xlogy(x, x)", "logaddexp(x, 1)", "real(wofz(x))", "imag(erf(1i*x))"];
    for call in names.split(' ').map(|name| format!("{name}(x)")).chain(others.map(String::from)) {
        let source = format!("f = {call}; g = diff(f, x); h = diff(g, x)");
        let results = |ty, x: Value| {
            let builder = Program::builder(&source).typed(true).input("x", ty).outputs(["f", "g", "h"]);
            builder.backend(Backend::Interpreter).build().unwrap().call(&[x]).unwrap()
        };
        let expected = results(Type::Scalar, Value::Scalar(0.375));
        for (got, expected) in results(Type::Float32, Value::Float32(0.375)).into_iter().zip(expected) {
            let Value::Float32(got) = got else { panic!("{call} gave {got:?}") };
            assert!(
                is_near(got.into(), expected.as_scalar().unwrap(), 1e-5),
                "{call}: {got}, not {expected:?}"
            );
        }
    }
}

/// A pass can take tens of microseconds, so the loop must look for a cancel long before a thousand.
#[test]
fn a_loop_over_a_slow_function_is_cancelled_within_a_few_passes() {
    let mut limits = Limits::default();
    limits.loop_steps = 1000;
    for backend in Backend::available() {
        let builder = Program::builder("while x > 0; x += 1 + jn(1000, 2000 + x); end; x");
        let program = builder.limits(limits).backend(backend).build().unwrap();
        let asked = AtomicUsize::new(0);
        let is_due = || asked.fetch_add(1, Ordering::Relaxed) >= 10;
        let mut out = [0.0];
        let error = program.batch().input("x", &[1.0][..]).output(0, &mut out[..]).stop_when(&is_due).run();
        assert_eq!(error.unwrap_err().kind(), ErrorKind::Cancelled, "on {backend}");
    }
}
