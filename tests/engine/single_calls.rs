//! Single calls: by numbers, by values, typed, and through a C pointer.

use numlift::{Backend, Complex64, ErrorKind, Program, Table, Type, Value, compile};

use crate::on_each_backend;

#[test]
fn a_program_is_shared_by_threads_and_outlived_by_its_handles() {
    let program = compile("x*y + 1").unwrap();
    let function = program.function::<(f64, f64), f64>().unwrap();
    let copy = program.clone();
    drop(program);
    assert_eq!(std::thread::spawn(move || copy.eval(&[2.0, 3.0])).join().unwrap().unwrap(), 7.0);
    assert_eq!(
        std::thread::scope(|scope| scope.spawn(|| function.call((4.0, 5.0))).join()).unwrap().unwrap(),
        21.0
    );
}

#[test]
fn typed_calls_take_and_give_mixed_tuples() {
    let builder = Program::builder("p = a*z; q = b + abs(z)")
        .input("a", Type::Scalar)
        .input("z", Type::Complex)
        .outputs(["p", "q"]);
    for program in on_each_backend(builder) {
        let function = program.function::<(f64, Complex64, f64), (Complex64, f64)>().unwrap();
        assert_eq!(
            function.call((2.0, Complex64::new(3.0, 4.0), 0.5)).unwrap(),
            (Complex64::new(6.0, 8.0), 5.5)
        );
    }
}

#[test]
fn typed_calls_take_any_count_of_arguments() {
    fn weighted<const N: usize>() -> f64 {
        let terms: String = (0..N).map(|k| format!(" + {}*x{k}", k + 1)).collect();
        compile(&format!("0{terms}"))
            .unwrap()
            .function::<[f64; N], f64>()
            .unwrap()
            .call(std::array::from_fn(|k| k as f64 + 1.0))
            .unwrap()
    }
    assert_eq!(
        [weighted::<0>(), weighted::<1>(), weighted::<8>(), weighted::<9>(), weighted::<40>()],
        [0.0, 1.0, 204.0, 285.0, 22140.0]
    );
}

#[test]
fn a_typed_call_reports_a_fault_with_its_place() {
    let function = compile("v = [1, 2]\nv[k]").unwrap().function::<f64, f64>().unwrap();
    assert_eq!(function.call(1.0).unwrap(), 2.0);
    let error = function.call(2.0).unwrap_err();
    assert_eq!((error.kind(), error.line(), error.row()), (ErrorKind::Runtime, Some(2), None));
}

#[test]
fn wrong_counts_and_types_are_errors() {
    let program = compile("x + y").unwrap();
    let errors = [
        program.eval(&[1.0]).unwrap_err(),
        program.eval_into(&[1.0, 2.0], &mut [0.0; 2]).unwrap_err(),
        program.call(&[1.0.into()]).unwrap_err(),
        program.call(&[1.0.into(), Complex64::I.into()]).unwrap_err(),
        program.call(&[1.0.into(), Table::new([1.0]).into()]).unwrap_err(),
        program.call_into(&[1.0.into(), 1.0.into()], &mut []).unwrap_err(),
        program.function::<f64, f64>().unwrap_err(),
        program.function::<Complex64, f64>().unwrap_err(),
        program.function::<(f64, f64), Complex64>().unwrap_err(),
        compile("v[k]").unwrap().eval(&[0.0]).unwrap_err(),
        compile("v[k]").unwrap().native_function().unwrap_err(),
    ];
    for error in errors {
        assert_eq!(error.kind(), ErrorKind::Argument, "{error}");
    }
}

#[test]
fn arrays_come_back_as_tables() {
    for program in on_each_backend(Program::builder("v[2]; v[k] = 5; w = [1i, k]").outputs(["v", "w"])) {
        let expected =
            [Table::new([0.0, 5.0, 0.0]), Table::complex([Complex64::I, Complex64::ONE])].map(Value::from);
        assert_eq!(program.call(&[1.0.into()]).unwrap(), expected);
    }
}

#[test]
fn a_native_function_gives_nan_for_a_fault() {
    for program in on_each_backend(Program::builder("v = [10, 20]; v[k] + x")) {
        let native = program.native_function().unwrap();
        drop(program);
        // SAFETY: the program has two scalar inputs and one scalar output, and `native` is alive.
        let function: extern "C" fn(f64, f64) -> f64 = unsafe { std::mem::transmute(native.as_ptr()) };
        assert_eq!(function(1.0, 0.5), 20.5);
        assert!(function(2.0, 0.5).is_nan());
    }
}

#[test]
fn explain_shows_each_stage() {
    for program in on_each_backend(Program::builder("r = sqrt(x); r/sum(r)"))
        .filter(|program| program.backend() != Backend::Interpreter)
    {
        let text = program.explain().unwrap();
        for part in ["r: scalar", "Pass 2 of 2", "== Graph ==", "function %kernel", "== Machine code =="] {
            assert!(text.contains(part), "no `{part}` in\n{text}");
        }
    }
}
