//! Gradients cost a few times their value, however many inputs they have.

use numlift::{Backend, Complex64, HostFunction, Limits, Program, ProgramBuilder, Type, Value};

use super::{assert_near, numbered, run};

/// Forward mode would pass this limit on operations many times over.
fn within_linear_limit(source: &str, names: &[String]) -> ProgramBuilder {
    let mut limits = Limits::default();
    limits.graph_nodes = 250 * names.len();
    let builder = Program::builder(source).limits(limits).backend(Backend::Interpreter).derivatives(names);
    names.iter().fold(builder, |builder, name| builder.parameter(name, Type::Scalar))
}

fn weights(count: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..count).map(|_| 2.0 * random.f64() - 1.0).collect()
}

/// Holds the gradient of `h = step(h, w)` over many `w` against the chain rule in plain Rust.
/// `step` gives the new `h`, and its slopes by `h` and by `w`.
fn check_chain(statement: &str, step: impl Fn(f64, f64) -> [f64; 3]) {
    let (names, weights) = (numbered("w", 1000), weights(1000));
    let steps: String = names.iter().map(|name| statement.replace('@', name) + "\n").collect();
    let slope = HostFunction::new("slope", f64::cos).pure();
    let wave = HostFunction::new("wave", f64::sin).pure().derivative(0, slope);
    let program = within_linear_limit(&format!("h = 0.3\n{steps}h"), &names).function(wave).build().unwrap();
    let mut results = vec![0.0; 1 + names.len()];
    program.eval_into(&weights, &mut results).unwrap();

    let (mut h, mut expected) = (0.3, Vec::<f64>::new());
    for &w in &weights {
        let [next, by_h, by_w] = step(h, w);
        expected.iter_mut().for_each(|slope| *slope *= by_h);
        expected.push(by_w);
        h = next;
    }
    assert_near(&results[1..], &expected, 1e-10, statement);
}

#[test]
fn a_long_chain_stays_small() {
    let step = |h: f64, w: f64| [h + 0.01 * (h + w).sin(), 1.0 + 0.01 * (h + w).cos(), 0.01 * (h + w).cos()];
    check_chain("h += 0.01*sin(h + @)", step);
    check_chain("h += 0.01*wave(h + @)", step);
}

#[test]
fn so_does_one_through_complex_values() {
    check_chain("h = real(cmplx(h, @)*(1 + 0.001i*h))", |h, w| {
        [h - 0.001 * w * h, 1.0 - 0.001 * w, -0.001 * h]
    });
}

#[test]
fn so_does_one_through_branches() {
    // The arm that is not taken would give NaN.
    check_chain("if @ > 0; h *= 1 + sqrt(@)/99; elif @ > -0.5; h += log(-@)/99; end", |h, w| match w {
        0.0.. => [h * (1.0 + w.sqrt() / 99.0), 1.0 + w.sqrt() / 99.0, h / w.sqrt() / 198.0],
        -0.5..0.0 => [h + (-w).ln() / 99.0, 1.0, 1.0 / w / 99.0],
        _ => [h, 1.0, 0.0],
    });
}

#[test]
fn the_gradient_of_a_function_of_sums_takes_one_pass() {
    let (names, weights) = (numbered("w", 300), weights(300));
    let x: Vec<f64> = (0..20).map(|row| f64::from(row) / 10.0 - 1.0).collect();
    let polynomial = names.iter().map(|name| format!("p = p*x + {name}\n")).collect::<String>();
    let source = format!("p = 0\n{polynomial}sqrt(mean(p^2))/sum(x^2 + p/100)");
    let program = within_linear_limit(&source, &names).build().unwrap();
    assert_eq!(program.reduction_passes(), 1);
    let parameters: Vec<_> = names.iter().map(String::as_str).zip(weights.iter().copied()).collect();
    let got = run(&program, &parameters, &[("x", &x)]).concat();

    let p = |x: f64| weights.iter().fold(0.0, |p, w| p * x + w);
    let total = |term: &dyn Fn(f64) -> f64| x.iter().map(|&x| term(x)).sum::<f64>();
    let (size, divisor) = ((total(&|x| p(x) * p(x)) / 20.0).sqrt(), total(&|x| x * x + p(x) / 100.0));
    let slope = |power: i32| {
        total(&|x| p(x) * x.powi(power)) / 20.0 / size / divisor
            - size / divisor.powi(2) * total(&|x| x.powi(power) / 100.0)
    };
    assert_near(&got[1..], &(0..300).rev().map(slope).collect::<Vec<_>>(), 1e-12, "the gradient");
}

#[test]
fn a_factor_that_waits_for_the_sum_does_not_spoil_rows_that_are_left_out() {
    let source = "u = sin(a*b + c*x); sum(x > 9 ? sqrt(d)*u*u*u : u)";
    let names = ["a", "b", "c", "d"].map(String::from);
    let program = within_linear_limit(source, &names).build().unwrap();
    let got = run(&program, &[("a", 0.0), ("b", 2.0), ("c", 0.0), ("d", -1.0)], &[("x", &[1.0, 2.0, 4.0])]);
    assert_eq!(got.concat(), [0.0, 6.0, 0.0, 7.0, 0.0]);
}

#[test]
fn complex_inputs_have_a_gradient_too() {
    let (names, factors) = (numbered("z", 12), weights(24));
    let factors: Vec<Complex64> = factors.chunks(2).map(|parts| Complex64::new(parts[0], parts[1])).collect();
    let builder = Program::builder(format!("exp({})", names.join("*"))).derivatives(&names);
    let program =
        names.iter().fold(builder, |builder, name| builder.input(name, Type::Complex)).build().unwrap();
    let results = program.call(&factors.iter().map(|&z| Value::from(z)).collect::<Vec<_>>()).unwrap();
    let product: Complex64 = factors.iter().product();
    for (result, z) in results[1..].iter().zip(factors) {
        let (got, expected) = (result.as_complex().unwrap(), product.exp() * product / z);
        assert_near(&[got.re, got.im], &[expected.re, expected.im], 1e-13, "the slope");
    }
}

#[test]
fn a_partial_that_is_missing_matters_only_where_it_is_asked_for() {
    let source =
        "u = sin(sin(sin(sin(a*b*c*d)))); y = u*jn(n, 0); diff(y, a) + diff(y, b) + diff(y, c) + diff(y, d)";
    let program = numlift::compile(&format!("{source} + diff(n^2, n)")).unwrap();
    assert_eq!(program.eval(&[0.0, 1.0, 2.0, 3.0, 0.0]).unwrap(), 6.0);
    let error = numlift::compile(&format!("{source} + diff(y, n)")).unwrap_err();
    assert!(error.message().contains("`jn` has no derivative"), "{error}");
}
