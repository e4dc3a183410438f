//! `diff`, against difference quotients of the values, mpmath, and derivatives worked out on paper.

use std::f64::consts::TAU;

use numlift::{
    Backend, Complex64, Error, ErrorKind, HostFunction, Program, ProgramBuilder, Table, Type, Value, builtins,
};

/// The built-ins that do not take numbers alone. Each has a test of its own below.
const NOT_NUMERIC: [&str; 9] =
    ["len", "interp", "diff", "jacobian", "random", "gauss", "cursor", "value", "remaining"];
/// Under a complex input, these are compile errors.
const NOT_ANALYTIC: [&str; 12] =
    ["real", "imag", "conj", "abs", "ang", "floor", "ceil", "int", "rint", "sgn", "min", "max"];

/// A call of each numeric built-in for each of its arguments, with `x` there and constants elsewhere.
fn calls(x: &str) -> Vec<(&'static str, String)> {
    let mut calls = Vec::new();
    for function in builtins() {
        let name = function.name();
        if NOT_NUMERIC.contains(&name)
            || ["arrays", "place", "reductions", "typed programs"].contains(&function.group())
        {
            continue;
        }
        let has_order = function.usage().contains("(n,");
        let count = function.usage().split(',').count();
        for position in usize::from(has_order)..count {
            let mut arguments = [if has_order { "3" } else { "-0.7" }, "1.3", "2.1"];
            if name == "pow" {
                arguments[0] = "0.7";
            }
            arguments[position] = x;
            calls.push((name, format!("{name}({})", arguments[..count].join(", "))));
        }
    }
    calls
}

/// A formula's value, first derivative and second derivative, as functions of `x`.
struct Orders(Program);

impl Orders {
    fn new(formula: &str, ty: Type, fast: bool) -> numlift::Result<Self> {
        let source = format!("f = {formula} + 0i; g = diff(f, x); h = diff(g, x)");
        let builder = Program::builder(source).input("x", ty).outputs(["f", "g", "h"]);
        builder.fast(fast).backend(Backend::Interpreter).build().map(Self)
    }

    fn at(&self, x: &[f64]) -> [Complex64; 3] {
        let mut parts = [0.0; 6];
        self.0.eval_into(x, &mut parts).unwrap();
        [0, 2, 4].map(|at| Complex64::new(parts[at], parts[at + 1]))
    }

    /// The first two derivatives from values alone, by central differences of the sixth order.
    fn by_differences(&self, x: f64, step: f64) -> [Complex64; 2] {
        let value = |offset: f64| self.at(&[x + offset * step])[0];
        let weights = [(1.0, 0.75, 1.5), (2.0, -0.15, -0.15), (3.0, 1.0 / 60.0, 1.0 / 90.0)];
        let centre = value(0.0);
        weights.into_iter().fold([Complex64::ZERO; 2], |[first, second], (offset, odd, even)| {
            let (right, left) = (value(offset) - centre, value(-offset) - centre);
            [first + odd * (right - left) / step, second + even * (right + left) / (step * step)]
        })
    }

    /// The same by Cauchy's integral, around a circle that crosses neither axis.
    fn by_contour(&self, z: Complex64) -> [Complex64; 2] {
        const POINTS: u32 = 16;
        (0..POINTS).fold([Complex64::ZERO; 2], |[first, second], point| {
            let offset = Complex64::from_polar(0.02, TAU * f64::from(point) / f64::from(POINTS));
            let term = self.at(&[z.re + offset.re, z.im + offset.im])[0] / offset / f64::from(POINTS);
            [first + term, second + 2.0 * term / offset]
        })
    }
}

fn is_near(got: &[Complex64], expected: &[Complex64], tolerance: f64) -> bool {
    got.iter()
        .zip(expected)
        .all(|(got, expected)| (got - expected).norm() <= tolerance * (1.0 + expected.norm()))
}

/// Holds a formula of a scalar `x` against differences, wherever it is defined and smooth.
fn check_by_scalar(formula: &str, orders: &Orders) {
    let mut random = fastrand::Rng::with_seed(1);
    let mut checked = 0;
    for _ in 0..16 {
        let x = (2.0 * random.f64() - 1.0) * [1.0, 4.0][random.usize(..2)];
        let [coarse, fine] = [2e-3, 1e-3].map(|step| orders.by_differences(x, step));
        if is_near(&coarse, &fine, 1e-7) {
            let got = &orders.at(&[x])[1..];
            assert!(is_near(got, &fine, 1e-6), "{formula} at {x}: {got:?}, not {fine:?}");
            checked += 1;
        }
    }
    assert!(checked >= 2, "{formula} was smooth at only {checked} points");
}

#[test]
fn every_builtin_has_its_first_two_derivatives_by_a_scalar() {
    for ((_, call), fast) in calls("x").iter().flat_map(|call| [(call, false), (call, true)]) {
        check_by_scalar(call, &Orders::new(call, Type::Scalar, fast).unwrap());
    }
}

/// The calls that take a complex argument.
fn complex_calls(x: &str) -> Vec<(&'static str, String)> {
    let compiles = |call: &str| Program::builder(call).input("x", Type::Complex).build().is_ok();
    let found: Vec<_> =
        calls("x").iter().zip(calls(x)).filter(|(plain, _)| compiles(&plain.1)).map(|pair| pair.1).collect();
    assert!(found.len() > 40);
    found
}

#[test]
fn every_builtin_has_them_along_a_path_through_the_complex_plane() {
    for (_, call) in complex_calls("cmplx(0.8*x, 0.3 - x^2/5)") {
        check_by_scalar(&call, &Orders::new(&call, Type::Scalar, false).unwrap());
    }
}

#[test]
fn every_builtin_has_its_complex_derivatives_or_is_refused() {
    let operators =
        ["x*x", "1/x", "(x + 2)/(x*x - 30i)", "x^-3", "x^x", "x^2.5", "x^0.5", "x^(1 - 2i)", "-x"];
    let mut random = fastrand::Rng::with_seed(2);
    for (name, call) in complex_calls("x").into_iter().chain(operators.map(|formula| ("", formula.into()))) {
        for fast in [false, true] {
            let orders = Orders::new(&call, Type::Complex, fast);
            if NOT_ANALYTIC.contains(&name) {
                assert_eq!(orders.err().unwrap().message(), "this has no complex derivative", "{call}");
                continue;
            }
            let orders = orders.unwrap();
            for [re, im] in [[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]] {
                let z = Complex64::new(re * (0.2 + 2.0 * random.f64()), im * (0.2 + 2.0 * random.f64()));
                let (got, expected) = (&orders.at(&[z.re, z.im])[1..], orders.by_contour(z));
                assert!(is_near(got, &expected, 1e-10), "{call} at {z}: {got:?}, not {expected:?}");
            }
        }
    }
}

#[test]
fn operators_have_their_derivatives() {
    for formula in
        ["x*x*x - 1/x", "(x + 2)/(x*x + 1)", "x^-3", "x^x", "x^2.5", "x^0.5", "7 % x", "x*(x > 0.5)"]
    {
        check_by_scalar(formula, &Orders::new(formula, Type::Scalar, false).unwrap());
    }
}

fn assert_close(got: f64, expected: f64, what: &str) {
    assert!(got == expected || (got / expected - 1.0).abs() < 1e-14, "{what} is {got:e}, not {expected:e}");
}

/// The textbook formulas cancel, overflow or underflow at most of these.
#[test]
fn hard_derivatives_agree_with_mpmath() {
    for (formula, order, x, expected) in [
        ("tanh(x)", 1, 30.0, 3.502604305078608e-26),
        ("expm1(x)", 1, -40.0, 4.248354255291589e-18),
        ("asin(x)", 1, 0.9999999999, 70710.67519510884),
        ("atanh(x)", 1, 0.9999999999, 4999999586.54818),
        ("acosh(x)", 1, 1.0000000001, 70710.67519157329),
        ("acosh(x)", 1, 1e200, 1e-200),
        ("asinh(x)", 1, 1e200, 1e-200),
        ("atan2(x, 3e200)", 1, 4e200, 1.2e-201),
        ("hypot(x, 3e-200)", 1, 4e-200, 0.8),
        ("erfc(x)", 1, 20.0, -2.1610374743867984e-174),
        ("x^2.5", 1, 1e-100, 2.5e-150),
        ("gamma(x)", 1, 150.0, 1.907241168474365e261),
        ("gamma(x)", 2, -3.3, 12.24546605411299),
        ("lgamma(x)", 1, -2.5, 1.103156640645243),
        ("lgamma(x)", 2, 1e6, 1.0000005000001667e-6),
        ("diff(lgamma(x), x)", 2, 0.25, -129.32773993753693),
        ("j1(x)", 2, 1e-5, -3.749999999947917e-6),
        ("yn(3, x)", 1, 0.5, 246.91559499116903),
    ] {
        assert_close(
            Orders::new(formula, Type::Scalar, false).unwrap().at(&[x])[order].re,
            expected,
            formula,
        );
    }
    for (formula, z, [re, im]) in [
        ("tan(x)", [1.0, 30.0], [-1.4575977012348647e-26, 3.1849090817965334e-26]),
        ("asin(x)", [1e200, 1e200], [5e-201, 5e-201]),
        ("atanh(x)", [1.0, 1e-9], [0.25, 499999999.99999994]),
        ("log(x)", [3e-200, 4e-200], [1.2e199, -1.6e199]),
        // On a branch cut, the slope is that of the side which the zero picks.
        ("sqrt(x)", [-4.0, -0.0], [0.0, 0.25]),
        ("asin(x)", [1.25, 0.0], [0.0, 4.0 / 3.0]),
        ("asin(x)", [1.25, -0.0], [0.0, -4.0 / 3.0]),
    ] {
        let got = Orders::new(formula, Type::Complex, false).unwrap().at(&z)[1];
        assert_close(got.re, re, formula);
        assert_close(got.im, im, formula);
    }
}

/// Rows that take different paths, and whose results are exact or nearly so.
const XS: [f64; 11] = [-2.5, -1.25, -0.5, 0.25, 0.75, 1.125, 1.5, 2.25, 2.75, 3.5, 5.0];

/// Holds a program of `x` against plain Rust on every back end.
fn check_built(builder: ProgramBuilder, expected: impl Fn(f64) -> f64) {
    for backend in Backend::available() {
        let program = builder.clone().backend(backend).build().unwrap_or_else(|error| panic!("{error}"));
        for (x, got) in XS.into_iter().zip(program.map(&[&XS]).unwrap()) {
            assert_close(got, expected(x), &format!("`{}` at {x} on {backend}", program.source()));
        }
    }
}

fn check(source: &str, expected: impl Fn(f64) -> f64) {
    check_built(Program::builder(source), expected);
}

#[test]
fn derivatives_nest() {
    check("diff(diff(diff(diff(x^6, x), x), x), x)", |x| 360.0 * x * x);
    check("diff(x*diff(x^3, x), x)", |x| 9.0 * x * x);
    check("diff(diff(diff(sin(2*x), x), x), x)", |x| -8.0 * (2.0 * x).cos());
    let mixed = numlift::compile("diff(x*diff(x + y, y), x) + diff(diff(x^2*y^3, x), y)").unwrap();
    assert_eq!(mixed.eval(&[2.0, 3.0]).unwrap(), 1.0 + 6.0 * 2.0 * 9.0);
}

#[test]
fn derivatives_follow_variables_and_branches() {
    check("a = x*x; a += x; a *= a; diff(a, x)", |x| 2.0 * (x * x + x) * (2.0 * x + 1.0));
    check("y = x*x; y++; diff(3*y, x)", |x| 6.0 * x);
    let pieces = "if x < 0; y = -x^3; elif x < 2; y = 7; else; y = exp(x); end;";
    check(&format!("{pieces} diff(y, x)"), |x| [-3.0 * x * x, 0.0, x.exp()][piece(x)]);
    check(&format!("{pieces} diff(diff(y, x), x)"), |x| [-6.0 * x, 0.0, x.exp()][piece(x)]);
    check(
        "y = x^3; x < 0 ? diff(y, x) : diff(x*y, x)",
        |x| if x < 0.0 { 3.0 * x * x } else { 4.0 * x.powi(3) },
    );
}

fn piece(x: f64) -> usize {
    usize::from(x >= 0.0) + usize::from(x >= 2.0)
}

#[test]
fn derivatives_follow_loops() {
    let power = "p = 1; repeat abs(x) + 1; p *= x; end;";
    let count = |x: f64| (x.abs() + 1.0).floor();
    check(&format!("{power} diff(p, x)"), |x| count(x) * x.powf(count(x) - 1.0));
    check(&format!("{power} diff(diff(p, x), x)"), |x| count(x) * (count(x) - 1.0) * x.powf(count(x) - 2.0));
    check("r = 1; dowhile abs(d) > 1e-15; d = (r - exp(x)/r)/2/r; r -= d*r; end; diff(r, x)", |x| {
        (x / 2.0).exp() / 2.0
    });
    // The slope takes two passes to reach `c`.
    check("a = 1; b = 1; c = 1; repeat 4; c = b; b = a; a *= x; end; diff(c, x)", |x| 2.0 * x);
    check("s = 0; p = x; repeat 3; p *= x; s += diff(p, x); end; s", |x| x * (2.0 + x * (3.0 + 4.0 * x)));
    let leaving = "s = 0; k = 0
        while 1; repeat 2
            k++; if k == 2; continue; end
            if k > x; break 2; end
            s += x^2*k
        end; end
        diff(s, x)";
    check(leaving, |x| [1.0, 3.0, 4.0, 5.0].iter().filter(|&&k| k <= x).map(|k| 2.0 * x * k).sum());
}

#[test]
fn derivatives_follow_arrays_and_cursors() {
    check("v = [x^2, 7, x^3]; diff(v[(x >= 0) + (x >= 2)]*len(v), x)", |x| {
        [6.0 * x, 0.0, 9.0 * x * x][piece(x)]
    });
    check("v[9]; v[0] = 1; k = 0; repeat 9; k++; v[k] = v[k - 1]*x; end; diff(diff(v[9], x), x)", |x| {
        72.0 * x.powi(7)
    });
    check("v = [x, x]; v[x > 0] = 3; diff(v[0] + 2*v[1], x)", |x| if x > 0.0 { 1.0 } else { 2.0 });
    check("s = 0; repeat 2; v[1]; s += v[0]; v[0] = x; s += v[0]; end; diff(s, x)", |_| 2.0);
    check("v = [x*1i, x^2]; imag(diff(v[0]*v[1], x))", |x| 3.0 * x * x);
    let walk =
        "v = [x, 5, x^2]; h = cursor(v); s = 0; while h; s += value(h)*remaining(h); h++; end; diff(s, x)";
    check(walk, |x| 3.0 + 2.0 * x);
}

#[test]
fn derivatives_follow_user_functions() {
    let functions = "function f(a); if a < 0; return a^2; end; a^3; endfunc
        function fill(v, a); v[1] = a*a; endfunc
        function slope(y, t); diff(y, t); endfunc;";
    check(&format!("{functions} diff(f(2*x), x)"), |x| if x < 0.0 { 8.0 * x } else { 24.0 * x * x });
    check(&format!("{functions} w[1]; fill(w, 3*x); diff(w[1], x)"), |x| 18.0 * x);
    check(&format!("{functions} slope(x^3, x)"), |x| 3.0 * x * x);
}

#[test]
fn interp_has_derivatives_by_the_point_and_by_both_tables() {
    let inside = |x: f64, left: f64, right: f64| match x {
        0.0..1.0 => left,
        1.0..3.0 => right,
        _ => 0.0,
    };
    check("xs = [0, 1, 3]; ys = [2, 6, 5]; diff(interp(x, xs, ys), x)", |x| inside(x, 4.0, -0.5));
    check("xs = [0, 1, 3]; ys = [2, x^2, x]; diff(interp(1.5, xs, ys), x)", |x| 1.5 * x + 0.25);
    check("xs = [0, x + 4]; ys = [0, 1]; diff(interp(1, xs, ys), x)", |x| -1.0 / (x + 4.0).powi(2));
    let program = numlift::compile("diff(interp(x^2, xs, ys), x)").unwrap();
    let [xs, ys] = [[0.0, 1.0, 3.0], [2.0, 6.0, 5.0]].map(|values| Value::from(Table::new(values)));
    assert_eq!(program.call(&[1.5.into(), xs, ys]).unwrap(), [Value::Scalar(-1.5)]);
}

#[test]
fn host_functions_use_the_derivatives_that_they_supply() {
    let curvature = HostFunction::new("curvature", |_: f64, b: f64| 2.0 * b);
    let by_a = HostFunction::new("by_a", |a: f64, b: f64| 2.0 * a * b).derivative(0, curvature);
    let by_b = HostFunction::new("by_b", |a: f64, _: f64| a * a);
    let f = HostFunction::new("f", |a: f64, b: f64| a * a * b).derivative(0, by_a).derivative(1, by_b);
    for f in [f.clone().pure(), f] {
        check_built(Program::builder("diff(f(3*x, x^2), x)").function(f.clone()), |x| 36.0 * x.powi(3));
        check_built(Program::builder("diff(diff(f(3*x, 5), x), x)").function(f), |_| 90.0);
    }
    let opaque = HostFunction::new("g", |a: f64| a + 1.0).pure();
    check_built(Program::builder("diff(x*g(floor(x)), x)").function(opaque), |x| x.floor() + 1.0);

    let slope = HostFunction::new("slope", |z: Complex64| 3.0 * z * z);
    let cube = HostFunction::new("cube", |z: Complex64| z * z * z).pure().derivative(0, slope);
    let program = Program::builder("diff(cube(z*z), z)").input("z", Type::Complex).function(cube).build();
    let z = Complex64::new(1.0, 2.0);
    assert_eq!(program.unwrap().call(&[z.into()]).unwrap(), [Value::from(6.0 * z.powu(5))]);
}

/// The derivative of each reduction of `values`, whose slopes are `slopes`.
fn reduced_slopes(values: &[f64], slopes: &[f64]) -> [(&'static str, f64); 6] {
    let count = values.len() as f64;
    let total = |term: &dyn Fn(usize) -> f64| (0..values.len()).map(term).sum::<f64>();
    let mean = total(&|at| values[at]) / count;
    let deviation = (total(&|at| (values[at] - mean).powi(2)) / count).sqrt();
    let others = |at: usize| values[..at].iter().chain(&values[at + 1..]).product::<f64>();
    let order = |a: &usize, b: &usize| values[*a].total_cmp(&values[*b]);
    [
        ("sum", total(&|at| slopes[at])),
        ("mean", total(&|at| slopes[at]) / count),
        ("prod", total(&|at| slopes[at] * others(at))),
        ("std", total(&|at| (values[at] - mean) * slopes[at]) / count / deviation),
        ("min", slopes[(0..values.len()).min_by(order).unwrap()]),
        ("max", slopes[(0..values.len()).max_by(order).unwrap()]),
    ]
}

/// The same for a source in which `@` is `x` moved by `s`, an input that is 0 in all rows.
fn check_moved(source: &str, expected: impl Fn(f64) -> f64) {
    for backend in Backend::available() {
        let builder = Program::builder(source.replace('@', "(x + s)")).parameter("s", Type::Scalar);
        let (program, mut out) = (builder.backend(backend).build().unwrap(), [0.0; XS.len()]);
        program.batch().input("x", &XS).input("s", 0.0).output(0, &mut out).run().unwrap();
        for (x, got) in XS.into_iter().zip(out) {
            assert_close(got, expected(x), &format!("`{source}` at {x} on {backend}"));
        }
    }
}

#[test]
fn reductions_over_rows_have_derivatives() {
    // The second shift makes one row zero.
    for shift in [1.0, 2.25] {
        for (name, expected) in reduced_slopes(&XS.map(|x| x * x - shift), &XS.map(|x| 2.0 * x)) {
            check_moved(&format!("diff({name}(@^2 - {shift}), s) + 0*x"), |_| expected);
        }
    }
    let sum: f64 = XS.iter().sum();
    check_moved("diff(@*sum(@^2), s) - sum(x^2)", |x| 2.0 * x * sum);
    check_moved("diff(diff(sum(@^3), s), s) + 0*x", |_| 6.0 * sum);

    let positive: f64 = XS.iter().filter(|&&x| x > 0.0).sum();
    let filtered = "x + diff(sum(@^2, where=x > 0) + max(@^2, where=x < 4) + argmax(@), s)";
    check_moved(filtered, |x| x + 2.0 * positive + 7.0);

    let points = XS.map(|x| Complex64::new(x, 1.0));
    let expected = points.iter().product::<Complex64>() * points.iter().map(|z| z.inv()).sum::<Complex64>();
    check_moved("imag(diff(prod(cmplx(@, 1)), s)) + 0*x", |_| expected.im);
}

#[test]
fn a_least_squares_gradient_comes_from_one_reduction() {
    let builder = Program::builder("sum((a*x - x^2)^2)").parameter("a", Type::Scalar).derivatives(["a"]);
    let (program, mut loss, mut slope) = (builder.build().unwrap(), [0.0], [0.0]);
    program
        .batch()
        .input("a", 2.0)
        .input("x", &XS[..])
        .output(0, &mut loss[..])
        .output(1, &mut slope[..])
        .run()
        .unwrap();
    assert_eq!(loss[0], XS.iter().map(|x| (2.0 * x - x * x).powi(2)).sum());
    assert_eq!(slope[0], XS.iter().map(|x| 2.0 * x * (2.0 * x - x * x)).sum());
}

#[test]
fn reductions_over_arrays_have_derivatives() {
    // Short arrays are unrolled, and long ones looped over.
    for count in [3, 12] {
        let weights: Vec<f64> = (1..=count).map(f64::from).collect();
        let elements: Vec<_> = weights.iter().map(|weight| format!("{weight}*x + 16")).collect();
        let expected =
            |x: f64| reduced_slopes(&weights.iter().map(|w| w * x + 16.0).collect::<Vec<_>>(), &weights);
        for (position, (name, _)) in expected(1.0).into_iter().enumerate() {
            check(&format!("v = [{}]; diff({name}(v), x)", elements.join(", ")), |x| expected(x)[position].1);
        }
    }
}

#[test]
fn a_jacobian_follows_the_outputs_row_by_row() {
    let builder = Program::builder("a = x*y; b = x/y + 2").outputs(["a", "b"]).derivatives(["x", "y"]);
    let mut results = [0.0; 6];
    builder.build().unwrap().eval_into(&[3.0, 4.0], &mut results).unwrap();
    assert_eq!(results, [12.0, 2.75, 4.0, 3.0, 0.25, -3.0 / 16.0]);
}

#[test]
fn a_term_that_does_not_depend_on_x_adds_exactly_zero() {
    // Each `y` is a constant in the rows where x is negative, and `sqrt` has no finite slope at any.
    for constant in ["0", "inf", "nan", "-1"] {
        for y in [
            "y = x < 0 ? c : x",
            "y = c; if x > 0; y = exp(log(x)); end",
            "y = c; repeat 2*(x > 0); y = x; end",
            "v = [c, x]; y = v[x > 0]",
            "v = [x, x]; v[x > 0] = c; y = v[0]",
        ] {
            let source =
                format!("c = {constant}; {y}; diff(x + sqrt(y)*c + real(log(y + 0i)), x)*(x < 0 ? 1 : nan)");
            for backend in Backend::available() {
                let program = Program::builder(&source).backend(backend).build().unwrap();
                assert_eq!(program.map(&[&XS]).unwrap()[..3], [1.0; 3], "{source} on {backend}");
            }
        }
    }
    check("diff(sqrt(max(x, 0)) + x, x)", |x| if x < 0.0 { 1.0 } else { 0.5 / x.sqrt() + 1.0 });
    check("diff(x + sqrt(floor(x/8))*inf + log(x > 9) + sqrt(random()*0) + gauss()/0, x)", |_| 1.0);
    let program = numlift::compile("diff(2*x + sqrt(y) + 1/y + y^y + atan2(y, y), x)").unwrap();
    for y in [0.0, -1.0, f64::INFINITY, f64::NAN] {
        assert_eq!(program.eval(&[1.0, y]).unwrap(), 2.0);
    }
}

#[test]
fn corners_have_the_slopes_that_the_manual_gives() {
    for (formula, slope) in [
        ("abs(x)", 0.0),
        ("hypot(x, 0)", 0.0),
        ("max(x, 2*x)", 1.5),
        ("min(3*x, x)", 2.0),
        ("x^2.5", 0.0),
        ("pow(x, 1 - 1)", 0.0),
        ("0^(x + 1)", 0.0),
        ("cmplx(x, 0)^2.5", 0.0),
        ("j1(x)", 0.5),
    ] {
        assert_eq!(
            Orders::new(formula, Type::Scalar, false).unwrap().at(&[0.0])[1],
            slope.into(),
            "{formula}"
        );
    }
}

fn refusal(source: &str) -> Error {
    let partial = HostFunction::new("partial", |_: f64, _: f64| 1.0);
    let host = HostFunction::new("host", |a: f64, b: f64| a + b).pure().derivative(0, partial);
    let builder = Program::builder(source).parameter("z", Type::Complex).function(host);
    builder.build().err().unwrap_or_else(|| panic!("{source} compiles"))
}

#[test]
fn a_missing_derivative_is_a_compile_error_at_its_cause() {
    for (source, place, cause) in [
        ("a = z*abs(z); diff(a, z)", "abs(z)", "no complex derivative"),
        ("diff(z.real, z)", "z.real", "no complex derivative"),
        ("diff(z % 2, z)", "%", "no complex derivative"),
        ("diff(std(z), z)", "std(z)", "no complex derivative"),
        ("diff(min(z), z)", "min(z)", "no complex derivative"),
        ("v = [z, 1]; diff(std(v), z)", "std(v)", "no complex derivative"),
        ("v = [z, 1]; diff(max(v), z)", "max(v)", "no complex derivative"),
        ("diff(diff(conj(z*x), x), z)", "conj(z*x)", "no complex derivative"),
        ("diff(host(1, x), x)", "host(1, x)", "`host` supplied no derivative by its argument 2"),
        ("diff(diff(host(x, 1), x), x)", "host(x, 1)", "no second derivative"),
        ("diff(jn(x, 1), x)", "diff(jn(x, 1), x)", "`jn` has no derivative by its argument 1"),
        ("y = x^9; repeat n; y = diff(y, x); end; y", "diff(y, x)", "its order has no bound"),
        ("a = 2*x; diff(a^2, a)", "a", "input"),
        ("diff(x^2, 2*x)", "2*x", "input"),
    ] {
        let error = refusal(source);
        assert_eq!(error.kind(), ErrorKind::Type, "{error}");
        assert!(error.message().contains(cause) && source[error.span().unwrap()].contains(place), "{error}");
    }
}

#[test]
fn what_only_steers_a_complex_derivative_need_not_be_analytic() {
    let source = "v = [2, 3]; diff((abs(z) > 1 ? z^2 : z)*v[real(z)]*conj(1i), z)";
    let program = Program::builder(source).input("z", Type::Complex).build().unwrap();
    let results = program.call(&[Complex64::new(1.0, 2.0).into()]).unwrap();
    assert_eq!(results, [Value::from(Complex64::new(12.0, -6.0))]);
}

#[test]
fn nesting_without_end_meets_a_limit() {
    let source = format!("y = exp(sin(x))/x; {} y", "y = diff(y*y, x);".repeat(200));
    let mut limits = numlift::Limits::default();
    limits.graph_nodes = 20_000;
    assert_eq!(Program::builder(source).limits(limits).build().unwrap_err().kind(), ErrorKind::Limit);
}
