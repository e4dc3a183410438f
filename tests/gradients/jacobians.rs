//! Jacobians: their patterns, their values and their refusals.

use numlift::{Backend, ErrorKind, Jacobian, Program, ProgramBuilder, Table, Type, Value};

use super::{assert_near, numbered};

fn builder(source: &str, inputs: &[impl AsRef<str>], outputs: &[impl AsRef<str>]) -> ProgramBuilder {
    let builder = Program::builder(source).outputs(outputs);
    inputs.iter().fold(builder, |builder, name| builder.input(name.as_ref(), Type::Scalar))
}

fn dense(jacobian: &Jacobian, arguments: &[f64]) -> Vec<f64> {
    let (rows, columns) = jacobian.shape();
    let mut matrix = vec![f64::NAN; rows * columns * (1 + usize::from(jacobian.is_complex()))];
    jacobian.eval_dense_into(arguments, &mut matrix).unwrap();
    matrix
}

#[test]
fn only_entries_that_can_differ_from_zero_are_stored() {
    let source = "p = x*y; q = floor(x) + (y > 0)*z + x - x; r = 7; s = x > 0 ? z^2 : y";
    let inputs = ["x", "y", "z", "unused"];
    let jacobian =
        builder(source, &inputs, &["p", "q", "r", "s", "x"]).build_jacobian(["z", "unused", "x", "y"]);
    let jacobian = jacobian.unwrap();
    assert_eq!(jacobian.shape(), (5, 4));
    assert_eq!(jacobian.column_starts(), [0, 2, 2, 4, 6]);
    assert_eq!(jacobian.row_indices(), [1, 3, 0, 4, 0, 3]);
    assert_eq!(jacobian.program().outputs()[1].name(), "ds/dz");
    let columns =
        [[0.0, 1.0, 0.0, 10.0, 0.0], [0.0; 5], [3.0, 0.0, 0.0, 0.0, 1.0], [2.0, 0.0, 0.0, 0.0, 0.0]];
    assert_eq!(dense(&jacobian, &[2.0, 3.0, 5.0, 0.0]), columns.concat());
}

#[test]
fn a_matrix_may_have_no_entries() {
    let constant = builder("y = 2*t", &["t", "x"], &["y"]);
    assert_eq!(dense(&constant.clone().build_jacobian(["x"]).unwrap(), &[1.0, 1.0]), [0.0]);
    assert_eq!(constant.build_jacobian([""; 0]).unwrap().shape(), (1, 0));
}

#[test]
fn loops_arrays_and_tables_pass_their_dependence_on() {
    let source = "u = x; v = 1; repeat 2; v = u*t[0]; u = y; end; m = [x^2, 1]; w = m[k]";
    let jacobian = builder(source, &["x", "y", "k"], &["v", "w"]).build_jacobian(["x", "y", "k"]).unwrap();
    assert_eq!((jacobian.column_starts(), jacobian.row_indices()), (&[0, 2, 3, 3][..], &[0, 1, 0][..]));
    let values = jacobian.program().call(&[3.0.into(), 1.0.into(), 0.0.into(), Table::new([5.0]).into()]);
    assert_eq!(values.unwrap(), [0.0, 6.0, 5.0].map(Value::Scalar));
}

#[test]
fn the_jacobian_of_a_gradient_is_the_hessian() {
    let gradient = builder("f = x^3*y + abs(z)^2", &["x", "y", "z"], &["f"]).derivatives(["x", "y", "z"]);
    let columns = [[60.0, 60.0, 12.0, 0.0], [8.0, 12.0, 0.0, 0.0], [0.0, 0.0, 0.0, 2.0]];
    assert_eq!(dense(&gradient.build_jacobian(["x", "y", "z"]).unwrap(), &[2.0, 5.0, 0.0]), columns.concat());
}

#[test]
fn one_complex_entry_makes_all_complex() {
    let builder = builder("r = 3*x; c = x*z^2", &["x"], &["r", "c"]).input("z", Type::Complex);
    let jacobian = builder.build_jacobian(["x", "z"]).unwrap();
    assert_eq!(dense(&jacobian, &[3.0, 1.0, 2.0]), [3.0, 0.0, -3.0, 4.0, 0.0, 0.0, 6.0, 12.0]);
}

/// Mass action, with a last output that depends on every species.
#[test]
fn a_large_reaction_network_agrees_with_plain_rust() {
    const SPECIES: usize = 300;
    let mut random = fastrand::Rng::with_seed(3);
    let y: Vec<f64> = (0..SPECIES).map(|_| random.f64()).collect();
    let (names, rows) = (numbered("y", SPECIES), SPECIES + 1);
    let mut rates: Vec<String> = (0..SPECIES).map(|species| format!("d{species} = 0")).collect();
    let mut expected = vec![0.0; rows * SPECIES];
    for _ in 0..4 * SPECIES {
        let (rate, [a, b, c]) = (random.f64(), [(); 3].map(|()| random.usize(..SPECIES)));
        for (species, sign) in [(a, -1.0), (b, -1.0), (c, 1.0)] {
            rates[species] += &format!(" + {}*y{a}*y{b}", sign * rate);
            expected[a * rows + species] += sign * rate * y[b];
            expected[b * rows + species] += sign * rate * y[a];
        }
    }
    rates.push(format!("d{SPECIES} = {}", names.join(" + ")));
    expected.iter_mut().skip(SPECIES).step_by(rows).for_each(|entry| *entry = 1.0);

    for backend in [Backend::Interpreter, Backend::Auto] {
        let builder = builder(&rates.join("\n"), &names, &numbered("d", rows)).backend(backend);
        let jacobian = builder.build_jacobian(&names).unwrap();
        assert_near(&dense(&jacobian, &y), &expected, 1e-14, "the matrix");
        assert!(jacobian.row_indices().len() <= 25 * SPECIES);
    }
}

#[test]
fn mistakes_are_named() {
    let refusal = |outputs: &[&str], names: &[&str]| {
        builder("y = speed*t[0]", &["speed"], outputs).build_jacobian(names).unwrap_err()
    };
    for (error, kind, cause) in [
        (refusal(&["y"], &["sped"]), ErrorKind::Name, "did you mean `speed`?"),
        (refusal(&["y"], &["speed", "speed"]), ErrorKind::Name, "`speed` is named twice"),
        (refusal(&["y"], &["t"]), ErrorKind::Type, "a length of `t` is open"),
    ] {
        assert!(error.kind() == kind && error.to_string().contains(cause), "{error}");
    }
    let jacobian = Program::builder("x*y").build_jacobian(["x", "y"]).unwrap();
    let error = jacobian.eval_dense_into(&[1.0, 2.0], &mut [0.0; 3]).unwrap_err();
    assert_eq!(error.message(), "the real matrix is 1 by 2, but there is room for 3 numbers");
}
