//! The maths library against values from elsewhere: mpmath, plain Rust and arithmetic.

use std::f64::consts::{FRAC_PI_2, PI};

use numlift::{Backend, Complex64, Program, Type};

const REFERENCES: &str = include_str!("data/accuracy.txt");

type Reference = fn(f64, f64) -> f64;

/// Each formula, its counterpart in plain Rust, and the bound in ULP.
const FORMULAS: &[(&str, Reference, f64)] = &[
    ("exp(x)", |x, _| libm::exp(x), 2.0),
    ("exp2(x)", |x, _| libm::exp2(x), 2.0),
    ("expm1(x)", |x, _| libm::expm1(x), 2.0),
    ("log(x)", |x, _| libm::log(x), 2.0),
    ("log2(x)", |x, _| libm::log2(x), 2.0),
    ("log10(x)", |x, _| libm::log10(x), 2.0),
    ("log1p(x)", |x, _| libm::log1p(x), 2.0),
    ("x^y", libm::pow, 2.0),
    ("x^0.5", |x, _| libm::pow(x, 0.5), 2.0),
    ("x^0.3", |x, _| libm::pow(x, 0.3), 2.0),
    ("x^1.05", |x, _| libm::pow(x, 1.05), 2.0),
    ("x^3.5", |x, _| libm::pow(x, 3.5), 2.0),
    ("x^4.5", |x, _| libm::pow(x, 4.5), 2.0),
    ("x^-1.5", |x, _| libm::pow(x, -1.5), 2.0),
    ("pow(x, 2)", |x, _| libm::pow(x, 2.0), 2.0),
    ("pow(x, 3)", |x, _| libm::pow(x, 3.0), 2.0),
    ("pow(x, -2)", |x, _| libm::pow(x, -2.0), 2.0),
    ("x^17", |x, _| libm::pow(x, 17.0), 2.0),
    ("10^x", |x, _| libm::pow(10.0, x), 2.0),
    ("sin(x)", |x, _| libm::sin(x), 2.0),
    ("cos(x)", |x, _| libm::cos(x), 2.0),
    // Fast mode has other code for an angle whose sine and cosine are both taken.
    ("cos(x) > 2 ? 0 : sin(x)", |x, _| libm::sin(x), 2.0),
    ("sin(x) > 2 ? 0 : cos(x)", |x, _| libm::cos(x), 2.0),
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
    ("erfc(x)", |x, _| libm::erfc(x), 4.0),
];

/// The functions that the manual gives as within 1 ULP in the default mode.
const WITHIN_ONE_ULP: &str =
    "exp exp2 expm1 log log2 log10 log1p x^y tan asin acos atan asinh acosh atanh cbrt erf";

fn compile(source: &str, ty: Type, fast: bool, backend: Backend) -> Program {
    Program::builder(source).input("x", ty).input("y", ty).fast(fast).backend(backend).build().unwrap()
}

fn run(source: &str, fast: bool, points: &[(f64, f64)]) -> Vec<f64> {
    let (x, y): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
    compile(source, Type::Scalar, fast, Backend::Auto).map(&[&x, &y]).unwrap()
}

fn in_mode(bound: f64, fast: bool) -> f64 {
    if fast { 2.0 * bound } else { bound }
}

fn is_same(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
}

/// A row of the reference file.
struct Sample {
    arguments: [Complex64; 2],
    rounded: Complex64,
    /// What rounding took from the result, in ULP.
    rest: Complex64,
    ulp: f64,
}

impl Sample {
    fn parse(row: &str) -> Self {
        let number = |text: &str| {
            let (re, im) = text.split_once(',').unwrap_or((text, "0"));
            Complex64::new(re.parse().unwrap(), im.parse().unwrap())
        };
        let [arguments, rounded, rest, ulp] = row.split("; ").collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let (x, y) = arguments.split_once(' ').unwrap_or((arguments, "0"));
        Self {
            arguments: [x, y].map(number),
            rounded: number(rounded),
            rest: number(rest),
            ulp: number(ulp).re,
        }
    }

    fn error(&self, result: Complex64) -> f64 {
        ((result - self.rounded) / self.ulp - self.rest).norm()
    }
}

fn results(source: &str, ty: Type, fast: bool, backend: Backend, samples: &[Sample]) -> Vec<Complex64> {
    let program = compile(&format!("r = {source}; cmplx(real(r), imag(r))"), ty, fast, backend);
    let columns = [0, 1].map(|at| samples.iter().map(|sample| sample.arguments[at]).collect::<Vec<_>>());
    let real_parts = columns.each_ref().map(|column| column.iter().map(|z| z.re).collect::<Vec<_>>());
    let mut results = vec![Complex64::ZERO; samples.len()];
    let mut batch = program.batch();
    for at in 0..2 {
        if ty == Type::Complex {
            batch.input(at, &columns[at])
        } else {
            batch.input(at, &real_parts[at])
        };
    }
    batch.output(0, &mut results).run().unwrap();
    drop(batch);
    results
}

#[test]
fn every_function_is_within_its_bound_of_mpmath_on_every_back_end() {
    let blocks: Vec<Vec<&str>> =
        REFERENCES.lines().collect::<Vec<_>>().split(|line| line.is_empty()).skip(1).map(Vec::from).collect();
    assert!(blocks.len() > 50);
    for block in blocks {
        let (source, bound) = block[0].split_once("; ").unwrap();
        let ty = if block[1].contains(',') { Type::Complex } else { Type::Scalar };
        let samples: Vec<Sample> = block[1..].iter().copied().map(Sample::parse).collect();
        for (backend, fast) in Backend::available().flat_map(|backend| [(backend, false), (backend, true)]) {
            for (sample, result) in samples.iter().zip(results(source, ty, fast, backend, &samples)) {
                let (error, at) = (sample.error(result), sample.arguments);
                let name = source.split('(').next().unwrap();
                let is_tight =
                    ty == Type::Scalar && !fast && WITHIN_ONE_ULP.split(' ').any(|tight| tight == name);
                let bound = if is_tight { 1.01 } else { in_mode(bound.parse().unwrap(), fast) };
                assert!(error <= bound, "{source} at {at:?} is {error} ULP out on {backend}, fast: {fast}");
            }
        }
    }
}

/// Holds each formula against plain Rust, which has an error of its own. Zeros, infinities and NaN
/// must be the same.
fn compare_with_rust(points: &[(f64, f64)]) {
    const THEIR_ERROR: f64 = 2.0;
    for (&(source, reference, bound), fast) in FORMULAS.iter().flat_map(|row| [(row, false), (row, true)]) {
        for (&(x, y), result) in points.iter().zip(run(source, fast, points)) {
            // Rust's own functions may treat a signalling NaN differently from a quiet one.
            let [quiet_x, quiet_y] = [x, y].map(|value| if value.is_nan() { f64::NAN } else { value });
            let expected = reference(quiet_x, quiet_y);
            let is_near = expected.is_finite()
                && result.is_finite()
                && (expected != 0.0 || result.is_subnormal() && x.is_normal() && x.abs() != 1.0)
                && result.to_bits().abs_diff(expected.to_bits()) as f64 <= in_mode(bound, fast) + THEIR_ERROR;
            assert!(
                is_near || is_same(result, expected),
                "{source} at {x:e}, {y:e} is {result:e}, not {expected:e}; fast: {fast}"
            );
        }
    }
}

fn special_pairs() -> Vec<(f64, f64)> {
    // The last NaN is the signalling one with which R marks a missing value.
    let nans = [f64::NAN, f64::from_bits(u64::MAX >> 1), f64::from_bits(0x7ff0_0000_0000_07a2)];
    let ends = [0.0, 5e-324, f64::MIN_POSITIVE, 1e-200, 1e200, f64::MAX, f64::INFINITY];
    let others = [0.5, 1.0, 2.0, 3.0, 27.2, 709.77, 709.79, 710.4, 710.6, 745.0, 1023.99, 1074.0, 9e15 + 1.0];
    let values: Vec<f64> = [&nans[..], &ends, &others].concat().into_iter().flat_map(|x| [x, -x]).collect();
    values.iter().flat_map(|&x| values.iter().map(move |&y| (x, y))).collect()
}

/// Enough to reach every entry of every table, and every binade.
fn random_pairs() -> Vec<(f64, f64)> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut draw = move || match random.usize(..6) {
        0 => f64::from_bits(random.u64(..)),
        1 => 1.0 + (random.f64() - 0.5) * 0.5_f64.powi(random.i32(0..50)),
        kind => (2.0 * random.f64() - 1.0) * [1.0, 6.0, 30.0, 800.0][kind - 2],
    };
    (0..20_000).map(|_| (draw(), draw())).collect()
}

#[test]
fn special_values_follow_c99() {
    compare_with_rust(&special_pairs());
}

#[test]
fn random_arguments_agree_with_plain_rust() {
    compare_with_rust(&random_pairs());
}

#[test]
fn large_angles_agree_with_plain_rust() {
    let mut random = fastrand::Rng::with_seed(2);
    let mut angle = || (2.0 * random.f64() - 1.0) * 2_f64.powi(random.i32(30..52));
    let anywhere: Vec<f64> = (0..4000).map(|_| angle()).collect();
    let beside_a_zero_or_a_pole = anywhere.iter().map(|x| (x / FRAC_PI_2).round() * FRAC_PI_2);
    let angles = anywhere.iter().copied().chain(beside_a_zero_or_a_pole);
    compare_with_rust(&angles.map(|x| (x, 1.0)).collect::<Vec<_>>());
}

/// AVX2 takes some roots on the FMA units. The hard ones lie nearly halfway between two floats.
#[test]
fn square_roots_are_correctly_rounded_on_every_back_end() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut squares: Vec<f64> =
        [special_pairs(), random_pairs()].concat().into_iter().map(|(_, y)| y).collect();
    for _ in 0..20_000 {
        let root = (1.0 + random.f64()) * 2_f64.powi(random.i32(-80..80));
        let halfway = libm::fma(root, root, root * (root.next_up() - root));
        squares.extend([halfway.next_down(), halfway, halfway.next_up(), root * root, 0.0]);
    }
    // The roots of the floats beside a power of four are the nearest of all to halfway.
    for power in [0.25_f64, 1.0, 4.0] {
        squares.extend((0..64).flat_map(|_| [power.next_down(), power, power.next_up()]));
    }
    for backend in Backend::available() {
        let roots = compile("sqrt(x)", Type::Scalar, false, backend).map(&[&squares, &squares]).unwrap();
        for (square, root) in squares.iter().zip(roots) {
            assert!(is_same(root, square.sqrt()), "sqrt({square:e}) is {root:e} on {backend}");
        }
    }
}

#[test]
fn a_constant_exponent_gives_the_bits_of_a_variable_one() {
    let bases = [special_pairs(), random_pairs()].concat();
    for exponent in [-1.0, -0.89, 0.0, 0.3, 0.5, 0.89, 0.95, 1.0, 1.01, 2.0, 2.4, 3.0] {
        let points: Vec<_> = bases.iter().map(|&(x, _)| (x, exponent)).collect();
        let constant = run(&format!("pow(x, 0 + {exponent})"), false, &points);
        for (row, variable) in run("x^y", false, &points).into_iter().enumerate() {
            assert!(is_same(constant[row], variable), "at {:?}", points[row]);
        }
    }
}

#[test]
fn remainders_are_exact() {
    let tenths = (0..500).map(|count| (f64::from(count) * 0.1, 0.1));
    let points: Vec<_> = [special_pairs(), random_pairs(), tenths.collect()].concat();
    for fast in [false, true] {
        let (truncated, floored) = (run("x % y", fast, &points), run("mod(x, y)", fast, &points));
        for (row, &(x, y)) in points.iter().enumerate() {
            let rest = x % y;
            let wrapped = if rest != 0.0 && (rest < 0.0) != (y < 0.0) { rest + y } else { rest.copysign(y) };
            assert!(is_same(truncated[row], rest), "{x:e} % {y:e} is {:e}", truncated[row]);
            assert!(is_same(floored[row], wrapped), "mod({x:e}, {y:e}) is {:e}", floored[row]);
        }
    }
}

#[test]
fn plainly_exact_results_are_exact() {
    let check = |source: &str, cases: Vec<(f64, f64)>| {
        for fast in [false, true] {
            for (&(x, expected), result) in cases.iter().zip(run(source, fast, &cases)) {
                assert_eq!(result, expected, "{source} at {x:e}; fast: {fast}");
            }
        }
    };
    let swapped = |cases: &[(f64, f64)]| cases.iter().map(|&(a, b)| (b, a)).collect();
    let twos: Vec<_> = (-1074..1024).map(|n| (f64::from(n), libm::scalbn(1.0, n))).collect();
    let tens: Vec<_> = (0..=22).map(|n| (f64::from(n), 10_u128.pow(n) as f64)).collect();
    let powers = |n: u32| (1..1500_u64).map(|root| (root as f64, root.pow(n) as f64)).collect::<Vec<_>>();
    check("exp2(x)", twos.clone());
    check("log2(x)", swapped(&twos));
    check("2^x", twos);
    check("log10(x)", swapped(&tens));
    check("10^x", tens);
    check("(-3)^x", (0..=33).map(|n| (f64::from(n), (-3_i64).pow(n) as f64)).collect());
    check("cbrt(x)", swapped(&powers(3)));
    check("x^0.5", swapped(&powers(2)));
    // In fast mode, a constant exponent would get code that is not exact.
    check("x^(0.25 + 0*y)", swapped(&powers(4)));
    check("x^2.5", powers(5).into_iter().map(|(root, power)| (root * root, power)).collect());
    check("hypot(3*x, 4*x)/5", powers(1));
    check("exp(x) * cos(x) * cosh(x) * erfc(x)", vec![(0.0, 1.0)]);
    check("x^2.01", vec![(0.0, 0.0), (1.0, 1.0)]);
    check("sin(x)", vec![(FRAC_PI_2, 1.0), (-FRAC_PI_2, -1.0)]);
    check("cos(x)", vec![(0.0, 1.0), (PI, -1.0), (2.0 * PI, 1.0)]);
    check("acos(x)", vec![(1.0, 0.0), (0.0, FRAC_PI_2), (-1.0, PI)]);
    check("4*atan(x)", vec![(1.0, PI), (f64::INFINITY, 2.0 * PI)]);
}

/// A result just past 1 would turn `acos(cos(x))` or `sqrt(1 - erf(x))` into NaN.
#[test]
fn bounded_functions_never_pass_one() {
    let crests =
        (-2000..2000).flat_map(|step| [0.0, FRAC_PI_2, PI].map(|crest| crest + f64::from(step) * 3e-11));
    let plateau = (0..4000).map(|step| 5.0 + f64::from(step) * 0.004);
    let points: Vec<_> = crests.chain(plateau).map(|x| (x, 0.0)).collect();
    for source in ["sin(x)", "cos(x)", "max(abs(sin(x)), abs(cos(x)))", "tanh(x)", "erf(x)", "1/cosh(x)"] {
        for fast in [false, true] {
            for ((x, _), result) in points.iter().zip(run(source, fast, &points)) {
                assert!(result.abs() <= 1.0, "{source} at {x:e} is {result:e}; fast: {fast}");
            }
        }
    }
}
