//! How typed values pass between Rust and a program.

use numlift::{Complex32, Complex64, ElementType, ErrorKind, HostFunction, Program, Table, Type, Value};

use crate::support::{on_each_backend, typed};

#[test]
fn a_function_takes_and_gives_every_type() {
    // The second program has a loop, so its call goes through memory.
    for prelude in ["", "while p & !p; end; "] {
        let builder = typed(&format!("{prelude}a = !p; b = k - 1; c = t + 1; d = 2*x; w = z*1i"))
            .input("p", Type::Bool)
            .input("k", Type::Int32)
            .input("t", Type::Int64)
            .input("x", Type::Float32)
            .input("z", Type::Complex64)
            .outputs(["a", "b", "c", "d", "w"]);
        type All = (bool, i32, i64, f32, Complex32);
        for program in on_each_backend(builder) {
            let function = program.function::<All, All>().unwrap();
            let results = function.call((false, -5, -3, 1.5, Complex32::new(1.0, 2.0))).unwrap();
            assert_eq!(results, (true, -6, -2, 3.0, Complex32::new(-2.0, 1.0)));
        }
    }
    let program = typed("x < y").input("x", Type::Float32).input("y", Type::Float32).build().unwrap();
    assert!(program.function::<[f32; 2], bool>().unwrap().call([1.0, 2.0]).unwrap());
    assert!(program.function::<[f64; 2], bool>().is_err());
}

#[test]
fn a_value_stands_only_for_a_type_that_holds_it() {
    let program = typed("t + 1").input("t", Type::Int64).build().unwrap();
    assert_eq!(program.call(&[Value::Int32(-2)]).unwrap(), [Value::Int64(-1)]);
    assert_eq!(program.call(&[true.into()]).unwrap(), [Value::Int64(2)]);
    assert_eq!(program.call(&[1.0.into()]).unwrap_err().kind(), ErrorKind::Argument);
    let program = typed("2*x").build().unwrap();
    assert_eq!(program.call(&[0.5f32.into()]).unwrap(), [Value::Scalar(1.0)]);
    assert_eq!(program.call(&[1i64.into()]).unwrap_err().kind(), ErrorKind::Argument);
}

#[test]
fn a_call_in_float64_converts_but_rounds_no_integer() {
    let program = typed("t*t + (x > 0)").input("t", Type::Int64).input("x", Type::Float32).build().unwrap();
    assert_eq!(program.eval(&[-3.0, 0.1]).unwrap(), 10.0);
    for t in [0.5, f64::NAN, 2f64.powi(63)] {
        assert!(program.eval(&[t, 1.0]).unwrap_err().message().contains("the input `t`"));
    }
    assert!(program.eval(&[1e9, 1.0]).unwrap_err().message().contains("1000000000000000001"));
    assert_eq!(program.native_function().unwrap_err().kind(), ErrorKind::Argument);
}

#[test]
fn arrays_come_back_in_their_types() {
    let builder = typed("a = [k, -1]; b = [k > 0, false]; c[1] = cmplx(float32(k), 1); d = [1, -2]");
    for program in on_each_backend(builder.input("k", Type::Int32).outputs(["a", "b", "c", "d"])) {
        let wanted = [
            Table::from(&[7, -1][..]),
            Table::from(&[true, false][..]),
            Table::from(&[Complex32::ZERO, Complex32::new(7.0, 1.0)][..]),
            Table::from(&[1i64, -2][..]),
        ];
        assert_eq!(program.call(&[7.into()]).unwrap(), wanted.map(Value::from));
    }
    assert_eq!(Table::from(&[3, -1][..]).parts(), [3.0, -1.0]);
}

#[test]
fn host_functions_take_and_give_every_type() {
    let with_hosts = |source| {
        let square = HostFunction::new("square", |x: f32| x * x).pure();
        typed(source)
            .input("t", Type::Int64)
            .input("x", Type::Float32)
            .function(HostFunction::new("later", |t: i64, k: i32, p: bool| t + i64::from(k) + i64::from(p)))
            .function(HostFunction::new("is_odd", |t: i64| t % 2 != 0))
            .function(HostFunction::new("turned", |z: Complex32| z * Complex32::I))
            .function(HostFunction::new("wide", |z: Complex64| z.re))
            .function(square.derivative(0, HostFunction::new("twice", |x: f32| 2.0 * x)))
    };
    let cases = [
        ("later(t, -5, x > 0)", Value::Int64(-6)),
        ("is_odd(9007199254740993 + t)", true.into()),
        ("turned(x)", Complex32::new(0.0, 1.5).into()),
        ("wide(t) + wide(x)", Value::Scalar(-0.5)),
        ("square(x) + diff(square(2*x), x)", 14.25f32.into()),
    ];
    for (source, wanted) in cases {
        for program in on_each_backend(with_hosts(source)) {
            assert_eq!(program.call(&[Value::Int64(-2), 1.5f32.into()]).unwrap()[0], wanted, "{source}");
        }
    }
    assert!(with_hosts("square(t)").build().unwrap_err().message().contains("takes a float32"));
    assert!(with_hosts("later(1, 2^40, true)").build().unwrap_err().message().contains("does not fit"));
}

#[test]
fn derivatives_as_outputs_have_the_common_type() {
    let builder = typed("x*x*gain").input("x", Type::Float32).weak_parameter("gain", Type::Scalar);
    for program in on_each_backend(builder.derivatives(["x", "gain"])) {
        assert_eq!(program.call(&[3f32.into(), 0.5.into()]).unwrap(), [4.5f32, 3.0, 9.0].map(Value::from));
    }
    let error = typed("k*k").input("k", Type::Int32).derivatives(["k"]).build().unwrap_err();
    assert!(error.message().contains("it is an int32"));
}

#[test]
fn an_untyped_program_names_the_option() {
    let builders = [
        Program::builder("int32(x)"),
        Program::builder("function unused(a); shl(a, 1); endfunc; 1"),
        Program::builder("x").input("x", Type::Float32),
        Program::builder("f(1)").function(HostFunction::new("f", |k: i32| k)),
    ];
    for builder in builders {
        assert!(builder.build().unwrap_err().to_string().contains("typed=True"));
    }
    assert_eq!(
        numlift::compile("function shl(a, n); a*2^n; endfunc; shl(3, 2)").unwrap().eval(&[]).unwrap(),
        12.0
    );
}

#[test]
fn data_is_read_in_a_type_that_holds_it() {
    let read = [ElementType::UInt8, ElementType::Int16, ElementType::UInt32, ElementType::Float16];
    assert_eq!(
        read.map(|it| Type::for_data(it).unwrap()),
        [Type::Int32, Type::Int32, Type::Int64, Type::Float32]
    );
    assert!(Type::for_data(ElementType::UInt64).unwrap_err().message().contains("uint64"));
    assert_eq!(Type::Complex64.array().and_then(Type::element), Some(ElementType::Complex64));
}
