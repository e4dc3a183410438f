//! The gradient of a reduction has one slope for each element of a column.

use numlift::{Complex64, ErrorKind, Program, Type};

use crate::assert_near;
use crate::differences::{check_gradient, differences, everywhere, line, outputs, shaped, smooth};

#[test]
fn each_reduction_goes_back_to_its_rows() {
    let inputs = [("x", smooth(1, &[13])), ("z", smooth(2, &[13])), ("p", smooth(3, &[]))];
    for source in [
        "sum(p*x^2*z)",
        "mean(sin(x*z + p))",
        "var(x*z)*p",
        "std(x + p*z, where=z > 0.5)",
        "max(x*z)*min(x + p)",
        "max(x*z*p, where=x < 1)",
        "prod(x + p*z)",
        "imag(prod(cmplx(x, p*z)))",
        "abs(sum(exp(1i*p*x)*z))",
        "sum((x - mean(x*z))^3)/p + std(z)",
        "s = exp(p*x - max(x)); log(sum(s/sum(s)*z))",
        "a = mean(x); b = mean(z); a > 0.1 ? a*b*p : b",
        "mean(x > 0.7 ? sqrt(x - 0.7)*z : p*x, where=z < 1)",
    ] {
        let gradient =
            check_gradient(&shaped(source).parameter("p", Type::Scalar), &inputs, &["x", "p", "z"]);
        assert_eq!(gradient.iter().map(|it| &it.shape[..]).collect::<Vec<_>>(), [&[13][..], &[], &[13]]);
    }
}

#[test]
fn a_broadcast_element_counts_once_in_each_reduction() {
    let inputs =
        [("m", smooth(1, &[9, 3])), ("w", smooth(2, &[3])), ("c", smooth(3, &[9, 1])), ("s", smooth(4, &[]))];
    for source in [
        "sum(m*w*c*s)",
        "sum(m*w*c*s)/sum(w) + mean(c^2)",
        "sum(sum(m*w, axis=1, keepdims=True)^2*c)*s",
        "max(var(m*w*c + s*m, axis=0))",
        "sum((m*s - mean(m*w*c, axis=1))^2)",
        "sum(prod(m*c + w*s, axis=0)*mean(w))",
        "sum(m*mean(c*s)*max(w), where=m > 0.5)",
    ] {
        let gradient = check_gradient(&shaped(source), &inputs, &["m", "w", "c", "s"]);
        assert!(
            gradient.iter().zip(&inputs).all(|(slopes, input)| slopes.shape == input.1.shape),
            "{source}"
        );
    }
}

#[test]
fn each_line_has_its_own_slopes() {
    let (builder, inputs) =
        (shaped("sum(m*w^2, axis=1)/sum(w)"), [("m", smooth(1, &[9, 4])), ("w", smooth(2, &[4]))]);
    assert_eq!(check_gradient(&builder, &inputs, &["w"])[0].shape, [9, 4]);
    let by_m = everywhere(&builder.clone().gradient(["m"]), &inputs).remove(0);
    assert_near(&by_m.values, &differences(&builder, &inputs, "m", 4), 1e-7, "by m");
}

#[test]
fn sweeps_go_back_through_loops_and_arrays() {
    let inputs = [("x", smooth(1, &[11])), ("z", smooth(2, &[11]))];
    for body in [
        "y = x; repeat 4; y = sin(y)*z + x; end",
        "y = x; u = z; for k in range(7, 1, -2); t = y; y = u*cos(k*y); u = t; end",
        "y = x; repeat 9; y *= 1 + z; if y > 3; break; end; y += x/9; end",
        "y = z; for i in range(4); for j in range(i); if j == 1; continue; end; y = y*x + j; end; end",
        "y = x; k = 0; dowhile k < 3; y = y*y/2 + z; k++; end",
        "y = x; u = z; while y < 9; y *= 1.5 + u; if y > 3; u = sin(u + x)^2; end; end; y += u",
        "function f(p, a); p^3 - a; endfunc; y = z; while abs(f(y, x*z)) > 1e-14; y -= f(y, x*z)/jacobian(f, y, x*z); end",
        "y = x; repeat 30; if z > 0.5; dowhile y > 1; y = sqrt(y)*z/2; end; end; y += x; end",
        "y = 0; repeat 10*z; y += x*z; end",
        "v[3]; for k in range(4); v[k] = x*z^k; end; v[3*x > 2] *= v[3]; y = v[0]*v[1] + v[2]",
        "y = x; repeat 3; v[1]; v[z > 0.7] = y*z; y = v[0] + sin(v[1]) + y; end",
        "y = z*interp(x, [0, 0.5, 1, 2], [1, 3, z, 0])",
        "y = diff(sin(x*z), x)",
    ] {
        for typed in [false, true] {
            check_gradient(&shaped(&format!("{body}; sum(y^2)")).typed(typed), &inputs, &["x", "z"]);
        }
    }
}

#[test]
fn awkward_rows_follow_the_rules_of_diff() {
    let cases: [(&str, &[f64], &[f64]); 7] = [
        ("max(x)", &[1.0, 3.0, 3.0], &[0.0, 0.5, 0.5]),
        ("prod(x)", &[2.0, 0.0, 3.0], &[0.0, 6.0, 0.0]),
        ("sum(sqrt(x), where=x > 0)", &[-1.0, 4.0], &[0.0, 0.25]),
        ("v = [sqrt(x), x]; sum(v[x < 0])", &[-1.0, 4.0], &[1.0, 0.25]),
        ("a = sum(sqrt(x)); b = sum(x); isnan(a) ? b : a", &[-1.0, 4.0], &[1.0, 1.0]),
        ("sum(x > 0)", &[-1.0, 4.0], &[0.0, 0.0]),
        ("mean(x)", &[], &[]),
    ];
    for (source, x, slopes) in cases {
        assert_eq!(
            everywhere(&shaped(source).gradient(["x"]), &[("x", line(x))]),
            [line(slopes)],
            "{source}"
        );
    }
}

#[test]
fn a_complex_column_has_complex_slopes() {
    let z = [Complex64::new(1.0, 2.0), Complex64::new(-3.0, 0.5)];
    let gradient = |source| Program::builder(source).input("z", Type::Complex).gradient(["z"]).build();
    let mut slopes = [Complex64::ZERO; 2];
    gradient("sum(z^2)*prod(z)").unwrap().batch().input(0, &z).output(0, &mut slopes).run().unwrap();
    let (squares, product) = (z[0] * z[0] + z[1] * z[1], z[0] * z[1]);
    for (got, z) in slopes.into_iter().zip(z) {
        assert!((got - (2.0 * z + squares / z) * product).norm() < 1e-12, "{got}");
    }
    assert!(gradient("sum(abs(z))").unwrap_err().message().contains("no complex derivative"));
}

#[test]
fn what_has_no_such_slopes_is_refused() {
    let inputs = [("x", smooth(1, &[5, 3]))];
    for (source, words) in [
        ("x - mean(x)", "depends on other rows"),
        ("sum(x, axis=1)/sum(x)", "depends on other rows"),
        ("sum(x^2, axis=0)", "transpose"),
        ("y = x; repeat 1000000000; y = sin(y); end; sum(y)", "limit"),
    ] {
        let error = shaped(source)
            .gradient(["x"])
            .build()
            .and_then(|program| outputs(&program, &inputs))
            .unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
    let two = Program::builder("a = x; b = x").outputs(["a", "b"]).gradient(["x"]).build();
    assert_eq!(two.unwrap_err().kind(), ErrorKind::Argument);

    let program = Program::builder("sum((x - mean(x))^2)").gradient(["x"]).build().unwrap();
    let error = program.batch().input(0, &[1.0, 2.0]).accumulate(&mut program.totals()).unwrap_err();
    assert!(error.message().contains("cannot come in parts"), "{error}");
}
