//! `jacobian`: the derivative of a function of the program, at any values.

use numlift::{Complex64, Program, Type};

use crate::assert_near;
use crate::differences::{differences, everywhere, line, shaped, smooth};

#[test]
fn each_row_runs_newtons_method_and_its_root_has_a_derivative() {
    let r = smooth(1, &[9]);
    let circle = "function miss(p, r); [p[0]^2 + p[1]^2 - r^2, p[0] - 2*p[1]]; endfunc; p = [r, r]";
    for head in ["repeat 12", "repeat 40", "while norm(miss(p, r)) > 1e-15"] {
        let newton = format!("{circle}; {head}; p -= solve(jacobian(miss, p, r), miss(p, r)); end");
        let run = |last: &str| {
            everywhere(&shaped(&format!("{newton}; {last}")), &[("r", r.clone())]).remove(0).values
        };
        let unit = [2.0, 1.0].map(|side| side / 5_f64.sqrt());
        let roots: Vec<f64> = r.values.iter().flat_map(|r| unit.map(|side| side * r)).collect();
        assert_near(&run("p"), &roots, 1e-14, head);
        assert_near(&run("diff(p, r)"), &unit.repeat(9), 1e-12, head);
    }
}

#[test]
fn the_other_arguments_are_held_and_none_is_changed() {
    let functions = "function f(a, b); a^2*b; endfunc
        function g(a); jacobian(f, a, a)*a; endfunc
        function root(a); y = a; repeat 30; y -= (f(y, 1) - a)/jacobian(f, y, 1); end; y; endfunc
        function busy(v, work); work[0] += v[0]^2; v[1] *= work[0]; v[1]; endfunc\n";
    for (source, expected) in [
        ("jacobian(f, x, x)", 32.0),
        ("jacobian(f, 3, 5) + 0*x", 30.0),
        ("jacobian(f, x > 0, x)", 8.0),
        ("diff(jacobian(f, x, x), x)", 16.0),
        ("jacobian(g, x)", 96.0),
        ("jacobian(root, x)", 0.25),
        ("x > 0 ? jacobian(f, sqrt(x), 2) : 0", 8.0),
        ("v = [x, 1]; w = [1]; s = 0; repeat x; s += sum(jacobian(busy, v, w)); end; s + v[1] + w[0]", 102.0),
    ] {
        let got = everywhere(&shaped(&format!("{functions}{source}")), &[("x", line(&[4.0]))]).remove(0);
        assert_near(&got.values, &[expected], 1e-14, source);
    }
    let program = Program::builder("function f(z); z^3; endfunc; jacobian(f, 1i*x)").build().unwrap();
    assert_eq!(program.call(&[2.0.into()]).unwrap(), [Complex64::new(-12.0, 0.0).into()]);
    let hidden = "function f(a); a; endfunc; function jacobian(a, b); a*b; endfunc; jacobian(f, 3)";
    assert_eq!(Program::builder(hidden).build().unwrap().eval(&[2.0]).unwrap(), 6.0);
    assert_eq!(numlift::scan("function f(z); z; endfunc; jacobian(f, x)").unwrap().len(), 1);
}

#[test]
fn an_argument_may_be_long_or_of_an_open_length() {
    let function = "function f(v, s)
        v[0] *= s; t = v[1]
        while t < 9; t *= 1.7; end
        cumsum(sin(v))*t
    endfunc\n";
    for (len, is_fixed) in [(3, true), (11, true), (70, true), (5, false)] {
        let builder =
            |source: &str| shaped(&format!("{function}{source}")).row_shape("u", [is_fixed.then_some(len)]);
        let inputs = [("u", smooth(1, &[2, len])), ("x", smooth(2, &[2]))];
        let got = everywhere(&builder("jacobian(f, u, x)"), &inputs).remove(0);
        assert_eq!(got.shape, [2, len, len]);
        assert_near(&got.values, &differences(&builder("f(u, x)"), &inputs, "u", len), 1e-6, "by u");
        let second = everywhere(&builder("diff(jacobian(f, u, x), x)"), &inputs).remove(0);
        assert_near(
            &second.values,
            &differences(&builder("jacobian(f, u, x)"), &inputs, "x", 1),
            1e-6,
            "by x",
        );

        let newton = "function miss(p, b); p^3 + 2*p + cumsum(p)/len(p) - b; endfunc
            p = u; repeat 7; p -= solve(jacobian(miss, p, u), miss(p, u)); end; norm(miss(p, u))";
        let program = builder(newton).limits(numlift::Limits::default()).build().unwrap();
        let misses = crate::differences::outputs(&program, &inputs).unwrap().remove(0).values;
        assert!(misses.iter().all(|&miss| miss < 1e-12), "{misses:?}");
    }
}

#[test]
fn a_function_may_reduce_the_rows_at_a_point_that_they_share() {
    let source = "function loss(p, x); sum((x - p)^2); endfunc; jacobian(loss, $, x)";
    let got = everywhere(&shaped(&source.replace('$', "max(x)")), &[("x", line(&[1.0, 2.0, 4.0]))]);
    assert_eq!(got[0].values, [10.0]);
    let error = shaped(&source.replace('$', "2*x")).build().unwrap_err();
    assert!(error.message().contains("move all rows together"), "{error}");
}

#[test]
fn mistakes_are_named() {
    let functions = "function f(a); a^2; endfunc; function first(v); v[0]; endfunc; function put(a, v); v[a] += 1; a; endfunc\n";
    for (source, words) in [
        ("jacobian(sin, x)", "the name of a function"),
        ("jacobian(f(x), x)", "the name of a function"),
        ("jacobian(f(x))", "the name of a function"),
        ("jacobian(f)", "the name of a function"),
        ("jacobian()", "the name of a function"),
        ("jacobian(f, x, x)", "`f` takes 1 argument"),
        ("jacobian(f, k)", "no derivative by `k`"),
        ("jacobian(first, t)", "table"),
        ("jacobian(put, x, grid)", "accumulator"),
        ("y = x; repeat x; y = jacobian(f, diff(y^2, x)); end; y", "no bound"),
    ] {
        let error =
            shaped(&format!("{functions}{source}")).typed(true).input("k", Type::Int64).build().unwrap_err();
        assert!(error.message().contains(words), "{error}");
    }
}
