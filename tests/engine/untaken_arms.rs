//! A single call raises no floating-point exception in code that the source does not reach. A host
//! that unmasks the traps would die of one.

use std::hint::black_box;

use numlift::{Program, Value};

use crate::modes::{DIVISION_BY_ZERO, raised};
use crate::on_each_backend;

const SIGNALLING_NAN: f64 = f64::from_bits(0x7ff4 << 48);

/// The source reads `x` and then perhaps `y`.
fn assert_silent(source: &str, [x, y]: [f64; 2], expected: f64) {
    for fast in [false, true] {
        let builder =
            Program::builder(source).input("x", numlift::Type::Scalar).input("y", numlift::Type::Scalar);
        for program in on_each_backend(builder.fast(fast)) {
            let function = program.function::<(f64, f64), f64>().unwrap();
            let by_values =
                || program.call(&[x.into(), y.into()]).map(|all| all.first().and_then(Value::as_scalar));
            let ways: [&dyn Fn() -> f64; 3] =
                [&|| program.eval(&[x, y]).unwrap(), &|| function.call((x, y)).unwrap(), &|| {
                    by_values().unwrap().unwrap()
                }];
            for call in ways {
                assert_eq!(call(), expected, "{source}");
                assert_eq!(
                    raised(|| _ = black_box(call())),
                    0,
                    "{source} on {}, fast: {fast}",
                    program.backend()
                );
            }
        }
    }
}

#[test]
fn an_arm_that_is_taken_raises_its_exception() {
    let program = numlift::compile("x == 0 ? 1/x : 0").unwrap();
    assert_eq!(program.eval(&[0.0]).unwrap(), f64::INFINITY);
    assert_eq!(raised(|| _ = black_box(program.eval(&[0.0]))), DIVISION_BY_ZERO);
}

#[test]
fn cheap_arms_are_silent() {
    assert_silent("x != 0 ? 1/x : 0", [0.0, 0.0], 0.0);
    assert_silent("where(x < 0, 5, sqrt(x))", [-1.0, 0.0], 5.0);
    assert_silent("r = 2; if x < 1e100; r = x*x; end; r", [1e200, 0.0], 2.0);
    assert_silent("x > 1e-100 ? x*x : 3", [1e-200, 0.0], 3.0);
    assert_silent("x != 0 and y/x > 1", [0.0, 1.0], 0.0);
    assert_silent("x == 0 or y/x > 1", [0.0, 0.0], 1.0);
    assert_silent("s = x + y; s != 0 ? (s + 1)/s : 4", [1.0, -1.0], 4.0);
    assert_silent("x != 0 ? (y > 0 ? y/x : x - y) : 6", [0.0, 1.0], 6.0);
    assert_silent("y > 0 ? (x != 0 ? (y + 1)/x : 7) : 6", [0.0, 1.0], 7.0);
    assert_silent("x != 0 ? fma(x, y, 1) : 8", [0.0, f64::INFINITY], 8.0);
    assert_silent("x != 0 ? 1/x + y : 9", [0.0, SIGNALLING_NAN], 9.0);
    assert_silent("x != 0 and y > 0", [0.0, SIGNALLING_NAN], 0.0);
    assert_silent("x != 0 ? max(y, 0) : 1", [0.0, f64::NAN], 1.0);
    assert_silent("if x == 0; return 2; end; y/x", [0.0, 1.0], 2.0);
    assert_silent("diff(x > 0 ? sqrt(x) : 3*x, x)", [0.0, 1.0], 3.0);
    let gradient =
        "u = x != 0 ? sin(sin(sin(y + 2*x)))/x : 0; u = 2*(3*(4*(5*(6*u)))) + y; diff(u, x) + diff(u, y)";
    assert_silent(gradient, [0.0, 1.0], 1.0);
    assert_silent("x > 0 ? log(x) : 1", [0.0, 1.0], 1.0);
}

#[test]
fn loops_keep_what_they_do_not_reach() {
    assert_silent("s = 0; repeat x; s += 1/x; end; s", [0.0, 0.0], 0.0);
    assert_silent("s = 0; repeat x; s += 1/x; end; s", [4.0, 0.0], 1.0);
    assert_silent("s = 0; k = 0; while k < x; s += log(x) + y/x; k++; end; s", [0.0, 1.0], 0.0);
    assert_silent("s = 0; repeat 3; if x != 0; s += exp(s)/x + 1/x; end; s++; end; s", [0.0, 0.0], 3.0);
    assert_silent("s = 0; repeat 3; s++; if x == 0; break; end; s += y/x; end; s", [0.0, 1.0], 1.0);
    assert_silent("s = 0; repeat 2; repeat x; s += y/x; end; s++; end; s", [0.0, 1.0], 2.0);
}

#[test]
fn large_rows_and_their_spare_lanes_are_silent() {
    let guarded: String =
        (1..60).map(|k| format!(" + (x != 0 ? {k}/x : 1) + (x > 0 ? log({k}*x) : 1)")).collect();
    assert_silent(&format!("0{guarded}"), [0.0, 0.0], 118.0);
    let packed: String = (1..38).map(|k| format!(" + floor(log(y + {k})/(y + {k}))")).collect();
    assert_silent(&format!("x{packed}"), [2.0, 1.0], 2.0);
}
