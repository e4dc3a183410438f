//! Zeros beside infinities, ties, and smooth functions whose formulas have corners.

use numlift::{Backend, Program, Type};

use super::{assert_near, numbered, run};

const INF: f64 = f64::INFINITY;

/// Holds the slope by `x` to its value on every back end, alone and as a part of a gradient that is
/// long enough for reverse mode, and for a branch in place of careful products.
#[track_caller]
fn check(formula: &str, x: f64, w: f64, slope: f64) {
    let padding = "y *= p*q*r; ".repeat(8);
    let long = format!("y = {formula}; {padding} y");
    let is_right = |got: f64| got == slope || got.is_nan() && slope.is_nan();
    for (backend, fast) in Backend::available().flat_map(|backend| [(backend, false), (backend, true)]) {
        for (source, names) in [(formula, &["x"][..]), (&long, &["x", "p", "q", "r"])] {
            let builder = Program::builder(source).backend(backend).fast(fast).derivatives(names);
            let inputs = ["x", "w", "p", "q", "r"];
            let program = inputs.iter().fold(builder, |builder, &name| builder.input(name, Type::Scalar));
            let columns = [[0.5, x, 0.25], [w; 3], [1.0; 3], [1.0; 3], [1.0; 3]];
            let bound: Vec<_> = inputs.into_iter().zip(columns.iter().map(|column| &column[..])).collect();
            let got = run(&program.build().unwrap(), &[], &bound)[1][1];
            assert!(is_right(got), "`{source}` at {x} has the slope {got} on {backend}, not {slope}");
        }
    }
}

#[test]
fn a_zero_factor_wins_over_an_infinite_one() {
    check("1/(1 + exp(-x))", -800.0, 0.0, 0.0);
    check("x/(1 + exp(-x))", -800.0, 0.0, 0.0);
    check("sqrt(x*w)", 2.0, 0.0, 0.0);
    check("x + w*sqrt(x)", 0.0, 0.0, 1.0);
    check("exp(-x*w)", 1.0, INF, 0.0);
    check("tanh(x*w)", 1.0, INF, 0.0);
    check("atan(1/x^2)", 0.0, 0.0, 0.0);
    check("(s = x) + w*cbrt(s)", 0.0, 0.0, 1.0);
    // The price: the true slope is 1.
    check("sqrt(x)^2", 0.0, 0.0, 0.0);
}

#[test]
fn it_wins_in_loops_and_in_sums() {
    let looped = numlift::compile("s = x; repeat 3; s += w*sqrt(s); end; diff(s, x)").unwrap();
    assert_eq!(looped.eval(&[0.0, 0.0]).unwrap(), 1.0);
    let builder = Program::builder("sum(a*sqrt(b*t))").derivatives(["a", "b"]);
    let summed = builder.parameter("a", Type::Scalar).parameter("b", Type::Scalar).build().unwrap();
    assert_eq!(
        run(&summed, &[("a", 3.0), ("b", 4.0)], &[("t", &[0.0, 1.0, 4.0])]).concat(),
        [18.0, 6.0, 2.25]
    );
    let spread = numlift::compile("v = [a, a, a]; diff(std(v), a)").unwrap();
    assert_eq!(spread.eval(&[2.0]).unwrap(), 0.0);
}

/// These run without any care first, and again only if a result is NaN.
#[test]
fn it_wins_in_long_sums_and_large_single_calls() {
    let names = numbered("w", 60);
    let terms: Vec<String> = names.iter().map(|name| format!("sqrt({name}*t)")).collect();
    let mut times = vec![4.0; 5000];
    for backend in Backend::available() {
        let builder = Program::builder(format!("sum(1/(1 + {}))", terms.join(" + "))).backend(backend);
        let builder = names.iter().fold(builder, |builder, name| builder.parameter(name, Type::Scalar));
        let program = builder.derivatives(&names).build().unwrap();
        let weights: Vec<_> = names.iter().map(|name| (name.as_str(), 1.0)).collect();
        for zeros in [0, 1] {
            times[4321] = if zeros == 1 { 0.0 } else { 4.0 };
            let slope = -f64::from(5000 - zeros) / (121.0 * 121.0);
            assert_near(
                &run(&program, &weights, &[("t", &times)])[1..].concat(),
                &[slope; 60],
                1e-13,
                "the sums",
            );
        }
        for (t, slope) in [(4.0, -1.0 / (121.0 * 121.0)), (0.0, 0.0), (4.0, -1.0 / (121.0 * 121.0))] {
            let mut results = [f64::NAN; 61];
            program.eval_into(&[&[1.0; 60][..], &[t]].concat(), &mut results).unwrap();
            assert_near(&results[1..], &[slope; 60], 1e-15, "one call");
        }
    }
}

#[test]
fn other_infinities_and_nans_stay() {
    check("sqrt(x)", 0.0, 0.0, INF);
    check("w*sqrt(x)", -1.0, 0.0, f64::NAN);
    check("sin(x)*w", 1.0, f64::NAN, f64::NAN);
}

#[test]
fn ties_share_the_slope() {
    check("max(x, 0)", 0.0, 0.0, 0.5);
    check("max(x, 0) + log1p(exp(-abs(x)))", 0.0, 0.0, 0.5);
    check("min(w, 3*x)", 1.0, 3.0, 1.5);
    check("max(x, x)", 1.0, 0.0, 1.0);
    check("max(x, 2*x, -1, 6*x)", 0.0, 0.0, 3.0);
    check("min(6*x, w, 0)", 0.0, 0.0, 2.0);
    check("max(sqrt(x), w, 1)", 0.0, 0.0, 0.0);
    check("imag(max(cmplx(x, 3*x), 1, 0))", 0.0, 0.0, 1.0);
    check("max([x, 2*x, -1, 6*x])", 0.0, 0.0, 3.0);
    check("min([x, 2*x, 1, 1, 1, 1, 1, 1, 1, 1, 6*x])", 0.0, 0.0, 3.0);
}

#[test]
fn clamp_at_a_bound_has_the_slope_of_x() {
    for (x, slope) in [(-1.0, 0.0), (0.0, 1.0), (1.0, 1.0), (2.0, 0.0)] {
        check("clamp(x, 0, 1)", x, 0.0, slope);
    }
    for (w, slope) in [(0.0, 2.0), (2.0, 0.0), (3.0, 0.0), (4.0, 3.0)] {
        check("clamp(w, 2*x, 3*x)", 1.0, w, slope);
    }
    check("clamp(w, 3*x, 2*x)", 1.0, 0.0, 2.0);
}

#[test]
fn the_square_of_a_norm_is_a_sum_of_squares() {
    check("diff(abs(x)^2, x)", 0.0, 0.0, 2.0);
    check("diff(pow(abs(3*x), 2), x)", 0.0, 0.0, 18.0);
    check("diff(hypot(x, 2*x)^2, x)", 0.0, 0.0, 10.0);
    check("diff(hypot(hypot(x, w), 2*x)^2, x)", 0.0, 0.0, 10.0);
    check("diff(abs(x*(1 + 2i))^2, x)", 0.0, 0.0, 10.0);
    let refused = Program::builder("diff(abs(z)^2, z)").input("z", Type::Complex).build().unwrap_err();
    assert_eq!(refused.message(), "this has no complex derivative");
}

#[test]
fn a_product_over_rows_has_every_derivative_beside_zeros() {
    // Moved by `t`, the rows multiply to a polynomial in `t`.
    for (rows, coefficients) in [
        ([1.0, 2.0, 4.0, 0.0], [8.0, 14.0, 7.0, 1.0]),
        ([0.0, 0.0, 4.0, 2.0], [0.0, 8.0, 6.0, 1.0]),
        ([0.0, 4.0, 0.0, 0.0], [0.0, 0.0, 4.0, 1.0]),
        ([0.0; 4], [0.0, 0.0, 0.0, 1.0]),
    ] {
        for product in ["prod(x + t)", "real(prod((x + t)*1i))"] {
            let (mut source, mut factorial) = (product.to_owned(), 1.0);
            for (order, coefficient) in (1..).zip(coefficients) {
                (source, factorial) = (format!("diff({source}, t)"), factorial * f64::from(order));
                let program =
                    numlift::Program::builder(&source).parameter("t", numlift::Type::Scalar).build().unwrap();
                let got = run(&program, &[("t", 0.0)], &[("x", &rows)])[0][0];
                assert!((got - factorial * coefficient).abs() < 1e-13, "{source} of {rows:?} is {got}");
            }
        }
    }
}
