//! Complex values at the edges: C99 Annex G, branch cuts and the ends of the range. The expected
//! values come from that standard, from arithmetic and from mpmath.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4, PI};

use numlift::{Complex64, Program, Type, builtins};

const MANUAL: &str = include_str!("../docs/functions.md");
const INF: f64 = f64::INFINITY;
const NAN: f64 = f64::NAN;

const fn c(re: f64, im: f64) -> Complex64 {
    Complex64::new(re, im)
}

/// A formula of the complex inputs `z` and `w`, at each pair of them.
fn run(formula: &str, fast: bool, points: &[[Complex64; 2]]) -> Vec<Complex64> {
    let builder = Program::builder(format!("r = {formula}; cmplx(real(r), imag(r))")).fast(fast);
    let program = builder.input("z", Type::Complex).input("w", Type::Complex).build().unwrap();
    let [z, w] = [0, 1].map(|at| points.iter().map(|point| point[at]).collect::<Vec<_>>());
    let mut results = vec![Complex64::ZERO; points.len()];
    program.batch().input("z", &z).input("w", &w).output(0, &mut results).run().unwrap();
    results
}

fn at(formula: &str, z: Complex64, w: Complex64) -> Complex64 {
    run(formula, false, &[[z, w]])[0]
}

/// Zeros, infinities and NaN must be the same. Other numbers may be `ulps` apart.
fn agrees(got: f64, expected: f64, ulps: u64) -> bool {
    let slack = if expected == 0.0 || expected.is_infinite() { 0 } else { ulps };
    if expected.is_nan() { got.is_nan() } else { got.to_bits().abs_diff(expected.to_bits()) <= slack }
}

#[track_caller]
fn assert_parts(got: Complex64, expected: Complex64, ulps: u64, what: &str) {
    let is_right = agrees(got.re, expected.re, ulps) && agrees(got.im, expected.im, ulps);
    assert!(is_right, "{what} is {got:?}, not {expected:?}");
}

/// In ULP of the larger part.
fn error(got: Complex64, expected: Complex64) -> f64 {
    let size = expected.re.abs().max(expected.im.abs());
    (got - expected).norm() / (size.next_up() - size)
}

fn is_infinite(z: Complex64) -> bool {
    z.re.is_infinite() || z.im.is_infinite()
}

#[derive(Clone, Copy, PartialEq)]
enum Parity {
    Odd,
    Even,
    Neither,
}

/// The argument's parts, and the result's.
type Row = [f64; 4];

/// The standard's values for the upper half plane. The others follow by symmetry.
#[rustfmt::skip]
const ANNEX_G: &[(&str, Parity, &[Row])] = &[
    ("sqrt", Parity::Neither, &[
        [0.0, 0.0, 0.0, 0.0], [-0.0, 0.0, 0.0, 0.0], [1.0, INF, INF, INF], [-INF, INF, INF, INF],
        [NAN, INF, INF, INF], [1.0, NAN, NAN, NAN], [-INF, 1.0, 0.0, INF], [INF, 1.0, INF, 0.0],
        [INF, NAN, INF, NAN], [NAN, 1.0, NAN, NAN], [NAN, NAN, NAN, NAN],
    ]),
    ("exp", Parity::Neither, &[
        [0.0, 0.0, 1.0, 0.0], [-0.0, 0.0, 1.0, 0.0], [1.0, INF, NAN, NAN], [1.0, NAN, NAN, NAN],
        [INF, 0.0, INF, 0.0], [-INF, 1.0, 0.0, 0.0], [-INF, 4.0, -0.0, -0.0], [INF, 2.0, -INF, INF],
        [NAN, 0.0, NAN, 0.0], [NAN, 1.0, NAN, NAN], [NAN, NAN, NAN, NAN],
    ]),
    ("log", Parity::Neither, &[
        [-0.0, 0.0, -INF, PI], [0.0, 0.0, -INF, 0.0], [1.0, 0.0, 0.0, 0.0], [1.0, INF, INF, FRAC_PI_2],
        [1.0, NAN, NAN, NAN], [-INF, 1.0, INF, PI], [INF, 1.0, INF, 0.0], [-INF, INF, INF, 3.0 * FRAC_PI_4],
        [INF, INF, INF, FRAC_PI_4], [INF, NAN, INF, NAN], [-INF, NAN, INF, NAN], [NAN, 1.0, NAN, NAN],
        [NAN, INF, INF, NAN], [NAN, NAN, NAN, NAN],
    ]),
    ("acos", Parity::Neither, &[
        [0.0, 0.0, FRAC_PI_2, -0.0], [-0.0, 0.0, FRAC_PI_2, -0.0], [0.0, NAN, FRAC_PI_2, NAN],
        [1.0, INF, FRAC_PI_2, -INF], [1.0, NAN, NAN, NAN], [-INF, 1.0, PI, -INF], [INF, 1.0, 0.0, -INF],
        [-INF, INF, 3.0 * FRAC_PI_4, -INF], [INF, INF, FRAC_PI_4, -INF], [NAN, 1.0, NAN, NAN],
        [NAN, INF, NAN, -INF], [NAN, NAN, NAN, NAN],
    ]),
    ("acosh", Parity::Neither, &[
        [0.0, 0.0, 0.0, FRAC_PI_2], [-0.0, 0.0, 0.0, FRAC_PI_2], [1.0, INF, INF, FRAC_PI_2],
        [1.0, NAN, NAN, NAN], [-INF, 1.0, INF, PI], [INF, 1.0, INF, 0.0], [-INF, INF, INF, 3.0 * FRAC_PI_4],
        [INF, INF, INF, FRAC_PI_4], [INF, NAN, INF, NAN], [-INF, NAN, INF, NAN], [NAN, 1.0, NAN, NAN],
        [NAN, INF, INF, NAN], [NAN, NAN, NAN, NAN],
    ]),
    ("asinh", Parity::Odd, &[
        [0.0, 0.0, 0.0, 0.0], [1.0, INF, INF, FRAC_PI_2], [1.0, NAN, NAN, NAN], [INF, 1.0, INF, 0.0],
        [INF, INF, INF, FRAC_PI_4], [INF, NAN, INF, NAN], [NAN, 0.0, NAN, 0.0], [NAN, 1.0, NAN, NAN],
        [NAN, NAN, NAN, NAN],
    ]),
    ("atanh", Parity::Odd, &[
        [0.0, 0.0, 0.0, 0.0], [0.0, NAN, 0.0, NAN], [1.0, 0.0, INF, 0.0], [1.0, INF, 0.0, FRAC_PI_2],
        [1.0, NAN, NAN, NAN], [INF, 1.0, 0.0, FRAC_PI_2], [INF, INF, 0.0, FRAC_PI_2], [INF, NAN, 0.0, NAN],
        [NAN, 1.0, NAN, NAN], [NAN, NAN, NAN, NAN],
    ]),
    ("sinh", Parity::Odd, &[
        [0.0, 0.0, 0.0, 0.0], [1.0, INF, NAN, NAN], [1.0, NAN, NAN, NAN], [INF, 0.0, INF, 0.0],
        [INF, 2.0, -INF, INF], [NAN, 0.0, NAN, 0.0], [NAN, 1.0, NAN, NAN], [NAN, NAN, NAN, NAN],
    ]),
    ("cosh", Parity::Even, &[
        [0.0, 0.0, 1.0, 0.0], [1.0, INF, NAN, NAN], [1.0, NAN, NAN, NAN], [INF, 0.0, INF, 0.0],
        [INF, 4.0, -INF, -INF], [INF, NAN, INF, NAN], [NAN, 1.0, NAN, NAN], [NAN, NAN, NAN, NAN],
    ]),
    ("tanh", Parity::Odd, &[
        [0.0, 0.0, 0.0, 0.0], [1.0, INF, NAN, NAN], [1.0, NAN, NAN, NAN], [INF, 1.0, 1.0, 0.0],
        [INF, 2.0, 1.0, -0.0], [NAN, 0.0, NAN, 0.0], [NAN, 1.0, NAN, NAN], [NAN, NAN, NAN, NAN],
    ]),
];

/// Holds a function to the rows, to their conjugates, and to their negatives if it has a parity.
fn check_rows(formula: &str, parity: Parity, rows: &[Row], ulps: u64) {
    let mut cases: Vec<_> = rows.iter().map(|&[x, y, re, im]| (c(x, y), c(re, im))).collect();
    cases.extend(cases.clone().into_iter().map(|(z, value)| (z.conj(), value.conj())));
    if parity != Parity::Neither {
        let reflect =
            |(z, value): (Complex64, Complex64)| (-z, if parity == Parity::Odd { -value } else { value });
        cases.extend(cases.clone().into_iter().map(reflect));
    }
    let points: Vec<_> = cases.iter().map(|&(z, _)| [z; 2]).collect();
    for fast in [false, true] {
        for ((z, expected), got) in cases.iter().zip(run(formula, fast, &points)) {
            assert_parts(got, *expected, ulps, &format!("{formula} at {z:?}, fast: {fast},"));
        }
    }
}

#[test]
fn special_values_follow_annex_g() {
    for &(name, parity, rows) in ANNEX_G {
        check_rows(&format!("{name}(z)"), parity, rows, 0);
    }
}

#[test]
fn special_values_with_a_free_sign_have_the_right_size() {
    #[rustfmt::skip]
    let cases = [
        ("sqrt", [-INF, NAN, NAN, INF]), ("exp", [-INF, INF, 0.0, 0.0]), ("exp", [INF, INF, INF, NAN]),
        ("exp", [-INF, NAN, 0.0, 0.0]), ("exp", [INF, NAN, INF, NAN]), ("acos", [INF, NAN, NAN, INF]),
        ("asinh", [NAN, INF, INF, NAN]), ("atanh", [NAN, INF, 0.0, FRAC_PI_2]), ("sinh", [0.0, INF, 0.0, NAN]),
        ("sinh", [0.0, NAN, 0.0, NAN]), ("sinh", [INF, INF, INF, NAN]), ("sinh", [INF, NAN, INF, NAN]),
        ("cosh", [0.0, INF, NAN, 0.0]), ("cosh", [0.0, NAN, NAN, 0.0]), ("cosh", [INF, INF, INF, NAN]),
        ("cosh", [NAN, 0.0, NAN, 0.0]), ("tanh", [INF, INF, 1.0, 0.0]), ("tanh", [INF, NAN, 1.0, 0.0]),
        ("abs", [INF, NAN, INF, 0.0]), ("abs", [NAN, -INF, INF, 0.0]),
    ];
    for (name, [x, y, re, im]) in cases {
        let got = at(&format!("{name}(z)"), c(x, y), Complex64::ZERO);
        assert_parts(c(got.re.abs(), got.im.abs()), c(re, im), 0, &format!("{name} at {x}, {y}"));
    }
}

/// The standard defines these by the hyperbolic functions of `i*z`.
#[test]
fn circular_functions_are_hyperbolic_ones_a_quarter_turn_away() {
    for name in ["sin", "cos", "tan", "asin", "atan"] {
        let (_, parity, rows) = ANNEX_G.iter().find(|entry| entry.0 == format!("{name}h")).unwrap();
        let turn = |&[x, y, re, im]: &Row| if name == "cos" { [y, -x, re, im] } else { [y, -x, im, -re] };
        check_rows(&format!("{name}(z)"), *parity, &rows.iter().map(turn).collect::<Vec<_>>(), 0);
    }
}

#[test]
#[allow(clippy::approx_constant, reason = "they are mpmath's results")]
fn the_sign_of_a_zero_picks_the_side_of_a_branch_cut() {
    let (acosh_2, atanh_half) = (1.3169578969248168, 0.5493061443340549);
    for (formula, parity, row) in [
        ("sqrt(z)", Parity::Neither, [-4.0, 0.0, 0.0, 2.0]),
        ("z^0.5", Parity::Neither, [-4.0, 0.0, 0.0, 2.0]),
        ("z^0.25", Parity::Neither, [-4.0, 0.0, 1.0, 1.0]),
        ("z^(0.25 + 0i)", Parity::Neither, [-4.0, 0.0, 1.0, 1.0]),
        ("cbrt(z)", Parity::Neither, [-2.0, 0.0, 0.6299605249474366, 1.0911236359717214]),
        ("log(z)", Parity::Neither, [-2.0, 0.0, 0.6931471805599453, PI]),
        ("log2(z)", Parity::Neither, [-2.0, 0.0, 1.0, 4.532360141827194]),
        ("log10(z)", Parity::Neither, [-2.0, 0.0, 0.3010299956639812, 1.3643763538418414]),
        ("log1p(z)", Parity::Neither, [-3.0, 0.0, 0.6931471805599453, PI]),
        ("cmplx(1, ang(z))", Parity::Neither, [-2.0, 0.0, 1.0, PI]),
        ("asin(z)", Parity::Odd, [2.0, 0.0, FRAC_PI_2, acosh_2]),
        ("acos(z)", Parity::Neither, [2.0, 0.0, 0.0, -acosh_2]),
        ("acos(z)", Parity::Neither, [-2.0, 0.0, PI, -acosh_2]),
        ("acosh(z)", Parity::Neither, [-2.0, 0.0, acosh_2, PI]),
        ("acosh(z)", Parity::Neither, [0.5, 0.0, 0.0, 1.0471975511965979]),
        ("atanh(z)", Parity::Odd, [2.0, 0.0, atanh_half, FRAC_PI_2]),
        ("asinh(z)", Parity::Odd, [0.0, 2.0, acosh_2, FRAC_PI_2]),
        ("atan(z)", Parity::Odd, [0.0, 2.0, FRAC_PI_2, atanh_half]),
    ] {
        check_rows(formula, parity, &[row], 2);
    }
}

/// Each part is right, even where the textbook formula overflows or cancels.
#[test]
#[allow(clippy::approx_constant, reason = "they are mpmath's results")]
fn hard_arguments_agree_with_mpmath() {
    for (name, row) in [
        ("exp", [710.0, 0.8, 1.556439142231316e308, 1.6025697525437586e308]),
        ("exp", [1400.0, 1e-305, INF, 1.0286666608519891e303]),
        ("exp", [1.0, 1e22, 1.4222452435207054, -2.316522084119506]),
        ("exp2", [3.0, 1e100, -5.108907596596683, 6.156221501005037]),
        ("expm1", [1e-20, 1e-10, 4.999999999999999e-21, 1e-10]),
        ("sinh", [-710.5, 2.3, 1.2270254772144479e308, 1.3733036528537441e308]),
        ("cos", [2.3, 710.5, -1.2270254772144479e308, -1.3733036528537441e308]),
        ("tanh", [360.0, 1.0, 1.0, 3.69580447874e-313]),
        ("log", [0.6, 0.8, 2.2204460492503132e-17, 0.9272952180016123]),
        ("log", [1.7e308, 1.7e308, 710.0734104835083, FRAC_PI_4]),
        ("log", [5e-324, 5e-324, -744.0934983311013, FRAC_PI_4]),
        ("log1p", [1e-20, 1e-10, 1.4999999999999998e-20, 1e-10]),
        ("asin", [1.0, 1e-300, FRAC_PI_2, 1e-150]),
        ("acos", [1e300, 1e300, FRAC_PI_4, -691.8152486690536]),
        ("atanh", [1.0, 1e-300, 345.73433753938684, FRAC_PI_4]),
        ("atan", [1e-9, 1.0, 0.7853981636474483, 10.708206508753179]),
        ("cbrt", [-1.7e308, 1.7e308, 4.396829672158179e102, 4.396829672158179e102]),
        ("sqrt", [1.7e308, 1.7e308, 1.4325088230154573e154, 5.933645827121221e153]),
        ("sqrt", [5e-324, 5e-324, 2.4421097261308304e-162, 1.0115549693666347e-162]),
        ("sqrt", [-1e300, 1e-100, 5e-251, 1e150]),
    ] {
        check_rows(&format!("{name}(z)"), Parity::Neither, &[row], 4);
    }
}

fn scaled(z: Complex64, twos: i32) -> Complex64 {
    c(libm::scalbn(z.re, twos), libm::scalbn(z.im, twos))
}

/// Its parts are whole and so small that products are exact, even when scaled to subnormal numbers.
fn whole(random: &mut fastrand::Rng) -> Complex64 {
    c(random.i32(1..64).into(), random.i32(-63..64).into()) * Complex64::I.powu(random.u32(..4))
}

#[test]
fn exact_quotients_are_exact_over_the_whole_range() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut points, mut quotients) = (Vec::new(), Vec::new());
    while points.len() < 20_000 {
        let (quotient, divisor) = (whole(&mut random), whole(&mut random));
        let [above, below] = [(); 2].map(|()| random.i32(-1074..=1010));
        if (-1074..=1017).contains(&(above - below)) {
            points.push([scaled(quotient * divisor, above), scaled(divisor, below)]);
            quotients.push(scaled(quotient, above - below));
        }
    }
    for (row, got) in run("z/w", false, &points).into_iter().enumerate() {
        assert_eq!(got, quotients[row], "at {:?}", points[row]);
    }
}

#[test]
fn a_number_over_itself_is_one() {
    let mut random = fastrand::Rng::with_seed(2);
    let mut draw = || scaled(c(random.f64() + 0.5, random.f64() - 0.5), random.i32(-1070..1023));
    let points: Vec<_> = (0..5000).map(|_| [draw(); 2]).collect();
    assert!(run("z/w", false, &points).into_iter().all(|quotient| quotient == Complex64::ONE));
}

#[test]
fn division_keeps_parts_of_very_different_sizes() {
    let twos = |re, im| c(libm::scalbn(1.0, re), libm::scalbn(1.0, im));
    for (z, w, quotient) in [
        (twos(0, 0), twos(0, 1023), twos(-1023, -1023).conj()),
        (twos(0, 0), twos(-1023, -1023), c(libm::scalbn(1.0, 1023), 0.0)),
        (twos(1023, -1023), twos(677, -677), twos(346, -1008).conj()),
        (twos(1020, -844), twos(656, -780), twos(364, -1072).conj()),
        (twos(-1074, -1074), twos(-1073, -1074), c(0.6, 0.2)),
        (c(f64::MAX, f64::MAX), c(1.0, 1.0), c(f64::MAX, 0.0)),
    ] {
        assert_parts(at("z/w", z, w), quotient, 1, &format!("{z:e} over {w:e}"));
    }
}

#[test]
fn division_by_and_of_zeros_and_infinities_follows_annex_g() {
    let (finite, zero) = ([c(1.0, 0.0), c(-2.0, 3.0), c(0.0, 1e308), c(5e-324, 0.0)], Complex64::ZERO);
    for (number, infinity) in finite.into_iter().zip([c(INF, 0.0), c(NAN, -INF), c(INF, INF), c(-INF, 1.0)]) {
        let points =
            [[number, zero], [infinity, zero], [infinity, number], [number, infinity], [zero, number]];
        let quotients = run("z/w", false, &points);
        assert!(quotients[..3].iter().all(|&quotient| is_infinite(quotient)), "{quotients:?}");
        assert_eq!(quotients[3..], [zero; 2]);
    }
    for quotient in run("z/w", false, &[[zero; 2], [c(INF, 0.0); 2], [c(NAN, 1.0), c(1.0, 1.0)]]) {
        assert_parts(quotient, c(NAN, NAN), 0, "a quotient with no value");
    }
}

#[test]
fn abs_and_sqrt_are_exact_for_squares_over_the_whole_range() {
    let mut random = fastrand::Rng::with_seed(3);
    let roots: Vec<_> = (-537..=505).map(|twos| (whole(&mut random), twos)).collect();
    let points: Vec<_> = roots.iter().map(|&(root, twos)| [scaled(root * root, 2 * twos); 2]).collect();
    for fast in [false, true] {
        let (sizes, results) = (run("abs(z)", fast, &points), run("sqrt(z)", fast, &points));
        for (row, &(root, twos)) in roots.iter().enumerate() {
            assert_eq!(sizes[row].re, libm::scalbn(root.norm_sqr(), 2 * twos));
            assert_eq!(results[row], scaled(root * root.re.signum(), twos), "at {:?}", points[row][0]);
        }
    }
}

#[test]
fn products_use_the_plain_formula_and_a_scalar_scales_each_part() {
    let mut random = fastrand::Rng::with_seed(4);
    let mut draw = || c(random.f64() - 0.5, random.f64() - 0.5);
    let points: Vec<_> = (0..200).map(|_| [draw(), draw()]).collect();
    assert_eq!(run("z*w", false, &points), points.iter().map(|[z, w]| z * w).collect::<Vec<_>>());
    let fifth = |[z, _]: &[Complex64; 2]| (z * z) * (z * z) * z;
    assert_eq!(run("z^5", false, &points), points.iter().map(fifth).collect::<Vec<_>>());
    for (formula, expected) in [("2*z", c(INF, 2.0)), ("z/2", c(INF, 0.5)), ("z*w", c(INF, NAN))] {
        assert_parts(at(formula, c(INF, 1.0), c(2.0, 0.0)), expected, 0, formula);
    }
}

#[test]
fn powers_of_zero_and_to_zero() {
    let (zero, bases) = (Complex64::ZERO, [c(0.0, 0.0), c(2.0, -3.0), c(INF, 1.0), c(NAN, NAN)]);
    for fast in [false, true] {
        for formula in ["z^0", "z^w", "z^real(w)", "real(z)^w"] {
            assert_eq!(run(formula, fast, &bases.map(|z| [z, zero])), [Complex64::ONE; 4], "{formula}");
        }
        for formula in ["z^w", "z^real(w)", "0^w", "z^1.5"] {
            let exponents = [c(2.0, 0.0), c(1e-300, 5.0), c(0.5, -1.0)];
            assert_eq!(run(formula, fast, &exponents.map(|w| [zero, w])), [zero; 3], "{formula}");
        }
        for formula in ["z^w", "z^real(w)", "z^-0.5"] {
            assert!(is_infinite(run(formula, fast, &[[zero, c(-1.5, 0.0)]])[0]), "{formula}");
        }
    }
}

#[test]
fn plainly_exact_powers_are_exact() {
    let tens = (0..=22).map(|n| (c(10.0, 0.0), f64::from(n), c(10_u128.pow(n) as f64, 0.0)));
    let others = [
        (c(-1.0, 0.0), 0.5, Complex64::I),
        (c(-2.0, 0.0), 2.0, c(4.0, 0.0)),
        (c(0.0, 3.0), 2.0, c(-9.0, 0.0)),
        (c(0.0, 2.0), -1.0, c(0.0, -0.5)),
        (c(81.0, 0.0), 0.25, c(3.0, 0.0)),
    ];
    let cases: Vec<_> = tens.chain(others).collect();
    let points: Vec<_> = cases.iter().map(|&(z, w, _)| [z, w.into()]).collect();
    for formula in ["z^w", "z^real(w)"] {
        assert_eq!(run(formula, false, &points), cases.iter().map(|case| case.2).collect::<Vec<_>>());
    }
}

#[test]
fn hard_powers_agree_with_mpmath() {
    for (z, w, expected) in [
        (c(2.0, 0.0), c(0.5, 1000.0), c(-0.5843983241661524, 1.287819319125083)),
        (c(-1.5, 2.5), c(0.3, -1.7), c(18.74629572872688, -46.247858711788375)),
        (c(3e-320, 4e-320), c(-0.9, 0.0), c(1.5775280300225902e287, -1.7408143370461277e287)),
        (c(1.7e308, 1.7e308), c(0.9, 0.0), c(2.6540740923347237e277, 2.266793420052069e277)),
        (c(-3.0, 1e-9), c(7.5, 0.0), c(-9.469987790382837e-6, -3787.9951161531344)),
        (c(1.0, 1e-10), c(0.0, 1e9), c(0.9048374180359595, 4.5241870901797985e-12)),
        (c(1e100, -1e99), c(1.5, 20.0), c(6.644007947542689e150, -3.2475607452062578e150)),
    ] {
        let base = if z.im == 0.0 { "real(z)" } else { "z" };
        let exponent = if w.im == 0.0 { "real(w)" } else { "w" };
        for formula in ["z^w".into(), format!("{base}^{exponent}")] {
            let got = at(&formula, z, w);
            assert!(error(got, expected) <= 6.0, "{formula} at {z:e}, {w:e} is {got:e}");
        }
    }
}

/// Constants let the compiler leave out parts of a function.
#[test]
fn shortcuts_give_the_bits_of_the_general_code() {
    let values = [0.0, -0.0, 0.3, -2.0, 7.5, 1e-310, 1e200, -1e12, INF, NAN];
    let points: Vec<_> = values.iter().flat_map(|&x| values.map(|y| [c(x, y), c(0.0, 0.5)])).collect();
    for (short, general) in [
        ("exp(1i*real(z))", "exp(cmplx(real(w), 1)*real(z))"),
        ("exp(-2i*real(z)/imag(z))", "exp(-cmplx(real(w), 2)*real(z)/imag(z))"),
        ("z^0.5", "z^imag(w)"),
        ("z^0.5", "sqrt(z)"),
        ("real(z)^cmplx(imag(z), 2)", "cmplx(real(z), real(w))^cmplx(imag(z), 2)"),
    ] {
        for (row, (got, expected)) in
            run(short, false, &points).into_iter().zip(run(general, false, &points)).enumerate()
        {
            assert_parts(got, expected, 0, &format!("{short} at {:?}", points[row][0]));
        }
    }
}

#[test]
fn fast_mode_takes_halves_as_roots() {
    let points = [c(3.0, 4.0), c(-4.0, 0.0), c(-0.3, -0.1), c(1e-40, 2e-40)].map(|z| [z; 2]);
    for exponent in [-2.5, -0.5, 1.5, 3.5] {
        let formula = format!("z^{exponent}");
        for (got, expected) in run(&formula, true, &points).into_iter().zip(run(&formula, false, &points)) {
            assert!(error(got, expected) <= 8.0, "{formula} is {got:e}, not {expected:e}");
        }
    }
}

#[test]
fn nextafter_steps_to_the_neighbour() {
    let values = [0.0, 5e-324, f64::MIN_POSITIVE, 1.0, 1.5, f64::MAX, INF, NAN].map(|x| [x, -x]).concat();
    let points: Vec<_> = values.iter().flat_map(|&x| values.iter().map(move |&y| [c(x, y); 2])).collect();
    for ([z, _], got) in points.iter().zip(run("nextafter(real(z), imag(z))", false, &points)) {
        assert!(agrees(got.re, libm::nextafter(z.re, z.im), 0), "at {z:?} it is {:?}", got.re);
    }
}

#[test]
fn the_manual_lists_every_function() {
    for function in builtins() {
        let aliases: Vec<_> = function.aliases().iter().map(|alias| format!("`{alias}`")).collect();
        let row = format!("| `{}` | {} | {} |", function.usage(), aliases.join(", "), function.summary());
        assert!(MANUAL.contains(&row), "{row}");
    }
}

#[test]
fn the_examples_of_the_manual_are_right() {
    let rows = MANUAL.lines().skip_while(|line| !line.starts_with("| program |"));
    let mut is_example = false;
    let mut count = 0;
    for row in rows {
        is_example = row.starts_with("| program |") || (is_example && !row.is_empty());
        let cells: Vec<_> = row.split('|').map(|cell| cell.trim().trim_matches('`')).collect();
        if !is_example || !row.starts_with("| `") {
            continue;
        }
        let (source, x, value) = match cells[1..] {
            [source, value, ""] => (source, 0.0, value),
            [source, x, value, ""] => (source, x.parse().unwrap(), value),
            _ => panic!("{row}"),
        };
        let program = Program::builder(source).input("x", Type::Scalar).build().unwrap();
        let got = program.call(&[x.into()]).unwrap().remove(0);
        let got = got.as_scalar().map(Complex64::from).or(got.as_complex());
        assert_eq!(got, Some(value.parse().unwrap()), "{source}");
        count += 1;
    }
    assert!(count >= 9);
}
