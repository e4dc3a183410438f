//! Derivatives of arrays and by row arrays, whether they are listed, long or of an open length.

use numlift::{Complex64, ElementType, Program, ProgramBuilder, Table, Type, View, ViewMut};

use crate::assert_near;
use crate::differences::{check_gradient, differences, everywhere, line, outputs, picks, shaped, smooth};

/// Lengths of `u`, each with whether the program is told.
const LINES: [(usize, bool); 4] = [(3, true), (11, true), (70, true), (5, false)];

fn with_line(source: &str, (len, is_fixed): (usize, bool)) -> ProgramBuilder {
    shaped(source).row_shape("u", [is_fixed.then_some(len)])
}

#[test]
fn a_derivative_has_the_shape_of_its_target_and_then_that_of_its_input() {
    for line @ (len, _) in LINES {
        let inputs = [("u", smooth(1, &[3, len])), ("x", smooth(2, &[3])), ("k", picks(3, &[3], 3))];
        for (body, own) in [
            ("y = x*norm(u) + max(u)*u[k]", &[][..]),
            ("y = [dot(u, sin(u)), prod(u)*x]", &[2]),
            ("y = cumsum(u*x)/mean(u)", &[len]),
            ("y = u; for i in range(1, len(u)); y[i] = sin(y[i - 1])*x + u[i]^2; end", &[len]),
            ("y = 0; for i in range(len(u) - 1, -1, -1); y = y*x + u[i]; if y > 3; break; end; end", &[]),
        ] {
            for (by, period) in [("u", len), ("x", 1)] {
                let expected = differences(&with_line(&format!("{body}; y"), line), &inputs, by, period);
                let got = everywhere(&with_line(&format!("{body}; diff(y, {by})"), line), &inputs).remove(0);
                assert_eq!(got.shape, [&[3], own, &[len][..usize::from(by == "u")]].concat(), "{body}");
                assert_near(&got.values, &expected, 1e-6, &format!("{body} by {by}, {line:?}"));
            }
        }
    }
}

#[test]
fn linear_algebra_has_derivatives_at_every_size() {
    for (size, is_fixed) in [(2, true), (4, true), (9, true), (3, false)] {
        let builder = |source: &str| shaped(source).row_shape("m", [is_fixed.then_some(size); 2]);
        let inputs = [("m", smooth(1, &[2, size, size]))];
        for target in [
            "log(abs(det(m)))",
            "sum(solve(m + 3*eye(len(m, 0)), m[0])^2)",
            "trace(inv(m @ m + 9*eye(len(m, 0))))",
        ] {
            let got = everywhere(&builder(&format!("diff({target}, m)")), &inputs).remove(0);
            assert_near(&got.values, &differences(&builder(target), &inputs, "m", size * size), 1e-5, target);
        }
    }
}

#[test]
fn a_singular_matrix_and_the_square_of_a_norm_at_zero_are_no_corners() {
    for (size, is_fixed) in [(3, true), (4, true), (9, true), (5, false)] {
        let builder = |source: &str| shaped(source).row_shape("m", [is_fixed.then_some(size); 2]);
        let mut m = smooth(1, &[3, size, size]);
        for (matrix, column) in m.values.chunks_mut(size * size).zip([0, 1, size - 1]) {
            matrix.iter_mut().skip(column).step_by(size).for_each(|entry| *entry = 0.0);
        }
        let inputs = [("m", m)];
        let got = everywhere(&builder("diff(det(m), m)"), &inputs).remove(0);
        assert_near(&got.values, &differences(&builder("det(m)"), &inputs, "m", size * size), 1e-6, "det");
    }
    for shape @ (len, _) in LINES {
        let hessian =
            everywhere(&with_line("diff(diff(norm(u)^2, u), u)", shape), &[("u", line(&vec![0.0; len]))]);
        let twice_identity: Vec<f64> =
            (0..len * len).map(|at| 2.0 * f64::from(at % (len + 1) == 0)).collect();
        assert_eq!(hessian[0].values, twice_identity);
    }
}

#[test]
fn they_nest_and_stand_in_branches_loops_and_functions() {
    const ENERGY: &str = "function energy(v, s); sum(v[1:]*sin(s*v[:len(v) - 1])); endfunc\n";
    for line @ (len, _) in LINES {
        let inputs = [("u", smooth(1, &[2, len])), ("x", smooth(2, &[2]))];
        let run = |source: &str| {
            everywhere(&with_line(&format!("{ENERGY}{source}"), line), &inputs).remove(0).values
        };
        let slopes = |source: &str, by, period| {
            differences(&with_line(&format!("{ENERGY}{source}"), line), &inputs, by, period)
        };
        let first = "diff(energy(u, x), u)";
        assert_near(&run(&format!("diff({first}, u)")), &slopes(first, "u", len), 1e-6, "a Hessian");
        assert_near(&run(&format!("diff({first}, x)")), &slopes(first, "x", 1), 1e-6, "by u and then x");
        assert_near(&run("diff(diff(energy(u, x), x), u)"), &slopes(first, "x", 1), 1e-6, "by x and then u");

        let steps = "s = x; y = 0; g = 0*u; repeat 3 + len(u) - len(u); s = energy(u, s)/len(u); if x > 0; $; end; end";
        let summed = run(&format!("{}; g", steps.replace('$', "g += diff(s, u)")));
        assert_near(
            &summed,
            &slopes(&format!("{}; y", steps.replace('$', "y += s")), "u", len),
            1e-6,
            "in a loop",
        );
        let passed =
            run("function force(v, s); return -diff(energy(v, s), v); endfunc; u2 = force(u, x); -u2");
        assert_eq!(passed, run(first));
        assert_eq!(run("g = diff(energy(u, x), u); u -= g; g"), passed);
    }
}

#[test]
fn the_caller_can_ask_for_them() {
    for line @ (len, _) in LINES {
        let inputs = [("u", smooth(1, &[2, len])), ("x", smooth(2, &[2]))];
        let builder = with_line("y = x*cumsum(u^2)", line);
        let [by_u, by_x] =
            [("u", len), ("x", 1)].map(|(by, period)| differences(&builder, &inputs, by, period));
        let all = everywhere(&builder.clone().derivatives(["u", "x"]), &inputs);
        assert_near(&all[1].values, &by_u, 1e-6, "by u");
        assert_near(&all[2].values, &by_x, 1e-6, "by x");
        assert_eq!(everywhere(&builder.gradient(["u", "x"]), &inputs), all[1..]);

        let loss = with_line("y = x*norm(u) + u[x > 0.7]; mean((y - mean(y))^2) + max(y)", line);
        assert_eq!(check_gradient(&loss, &inputs, &["u", "x"])[0].shape, [2, len]);
    }
}

#[test]
fn each_element_has_a_row_or_a_column_of_a_jacobian() {
    for len in [4, 70] {
        let source =
            "d = zeros(len(u)); for i in range(1, len(u)); d[i] = x*u[i - 1]*u[i]; end; total = sum(u)";
        let builder =
            Program::builder(source).input("x", Type::Scalar).row_shape("u", [len]).outputs(["total", "d"]);
        let jacobian = builder.build_jacobian(["u", "x"]).unwrap();
        assert_eq!(jacobian.shape(), (len + 1, len + 1));
        assert_eq!(jacobian.program().outputs()[0].name(), "dtotal/du[0]");
        let (x, u, mut matrix) = (0.5, smooth(1, &[len]).values, vec![f64::NAN; (len + 1) * (len + 1)]);
        jacobian.eval_dense_into(&[&[x], &u[..]].concat(), &mut matrix).unwrap();
        let entry = |at: usize| match (at % (len + 1), at / (len + 1)) {
            (0, j) => f64::from(j < len),
            (1, _) => 0.0,
            (i, j) if j == len => u[i - 2] * u[i - 1],
            (i, j) if j + 2 == i => x * u[i - 1],
            (i, j) => f64::from(j + 1 == i) * x * u[i - 2],
        };
        assert_near(&matrix, &(0..matrix.len()).map(entry).collect::<Vec<_>>(), 1e-15, source);
    }
    let sparse = Program::builder("[u[0]*u[1], u[2]]").row_shape("u", [3]).build_jacobian(["u"]).unwrap();
    assert_eq!((sparse.column_starts(), sparse.row_indices()), (&[0, 1, 2, 3][..], &[0, 0, 1][..]));
}

#[test]
fn complex_and_narrow_elements_keep_their_types() {
    for (len, is_fixed) in LINES {
        let z: Vec<Complex64> = (0..len).map(|at| Complex64::new(at as f64, 1.0)).collect();
        let builder = |source| with_line(source, (len, is_fixed)).input("u", Type::Complex);
        let program = builder("diff(1i*sum(u^2), u)").build().unwrap();
        let mut slopes = vec![Complex64::ZERO; len];
        let view = ViewMut::new(&mut slopes, &[len]).unwrap();
        program.batch().input("u", View::new(&z, &[len]).unwrap()).output(0, view).run().unwrap();
        assert_eq!(slopes, z.iter().map(|z| Complex64::new(0.0, 2.0) * z).collect::<Vec<_>>());
        assert!(builder("diff(norm(u), u)").build().unwrap_err().message().contains("no complex derivative"));

        let narrow = with_line("diff(dot(u, u), u)", (len, is_fixed)).typed(true).input("u", Type::Float32);
        let (program, u) = (narrow.build().unwrap(), smooth(1, &[len]));
        assert_eq!(program.outputs()[0].ty().element(), Some(ElementType::Float32));
        let (u, mut slopes): (Vec<f32>, _) =
            (u.values.iter().map(|&it| it as f32).collect(), vec![0_f32; len]);
        let view = ViewMut::new(&mut slopes, &[len]).unwrap();
        program.batch().input("u", View::new(&u, &[len]).unwrap()).output(0, view).run().unwrap();
        assert_eq!(slopes, u.iter().map(|it| 2.0 * it).collect::<Vec<_>>());
    }
    let program = Program::builder("diff(t[0]*t[2], t)").build().unwrap();
    assert_eq!(
        program.call(&[Table::new([2.0, 3.0, 5.0]).into()]).unwrap(),
        [Table::new([5.0, 0.0, 2.0]).into()]
    );
}

#[test]
fn mistakes_are_named() {
    for line @ (len, _) in LINES {
        let inputs = [("u", smooth(1, &[2, len])), ("x", smooth(2, &[2]))];
        for (source, words) in [
            ("v = 2*u; diff(sum(v), v)", "`v` is not one"),
            ("u[0] = 1; diff(sum(u), u)", "has been assigned"),
            ("repeat 9*x; u -= diff(sum(u^2), u); end; u", "has been assigned"),
            ("diff(x, u)", "both inputs"),
            ("diff(sum(sum(u)), u)", "move all rows together"),
        ] {
            let error =
                with_line(source, line).build().and_then(|program| outputs(&program, &inputs)).unwrap_err();
            assert!(error.message().contains(words), "{error}");
        }
    }
}
