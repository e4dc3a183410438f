//! The host's constants, functions and handles.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use numlift::{
    Backend, Complex64, ErrorKind, Handle, HostError, HostFunction, HostObject, Program, Type, Value, View,
};

use crate::{counting, on_each_backend};

/// Counts down to 1. The test holds the other reference in `_alive`, to count these objects.
struct Countdown {
    left: f64,
    _alive: Arc<()>,
}

impl HostObject for Countdown {
    fn has_item(&self) -> bool {
        self.left > 0.0
    }

    fn advance(&mut self) -> Result<(), HostError> {
        self.left -= 1.0;
        Ok(())
    }

    fn value(&self) -> Result<f64, HostError> {
        Ok(self.left)
    }
}

struct Stone;

impl HostObject for Stone {}

fn countdown(alive: &Arc<()>) -> HostFunction {
    let alive = Arc::downgrade(alive);
    HostFunction::new("countdown", move |left: f64| {
        Handle::new(Countdown { left, _alive: alive.upgrade().unwrap() })
    })
}

#[test]
fn pure_functions_and_constants_stay_on_vectors() {
    let turn = HostFunction::new("turn", |z: Complex64, scale: f64| z * Complex64::I * scale).pure();
    let builder = Program::builder("imag(turn(x + unit, g))")
        .function(turn)
        .constant("g", 2.0)
        .complex_constant("unit", Complex64::ONE);
    for program in on_each_backend(builder) {
        assert_eq!(
            program.map(&[&counting(70)]).unwrap(),
            counting(70).iter().map(|x| 2.0 * x + 2.0).collect::<Vec<_>>()
        );
        assert!(!program.explain().unwrap().contains("one row at a time"));
    }
}

#[test]
fn a_slice_form_gets_only_the_rows_that_reach_it() {
    let widest = Arc::new(AtomicUsize::new(0));
    let seen = widest.clone();
    let half = HostFunction::new("half", |x: f64| x / 2.0).pure().slices(move |arguments, results| {
        seen.fetch_max(arguments[0].len(), Relaxed);
        assert!(arguments[0].iter().all(|x| x % 2.0 == 0.0));
        results[0].iter_mut().zip(arguments[0]).for_each(|(result, x)| *result = x / 2.0);
        Ok(())
    });
    let expected: Vec<f64> =
        counting(99).iter().map(|x| if x % 2.0 == 0.0 { x / 2.0 } else { -1.0 }).collect();
    for program in on_each_backend(Program::builder("x % 2 ? -1 : half(x)").function(half)) {
        assert_eq!(program.map(&[&counting(99)]).unwrap(), expected);
    }
    assert!(widest.load(Relaxed) > 1);
}

#[test]
fn an_impure_function_is_called_once_for_each_row_that_reaches_it() {
    let calls = Arc::new(Mutex::new(Vec::new()));
    let seen = calls.clone();
    let note = HostFunction::new("note", move |x: f64| {
        seen.lock().unwrap().push(x);
        x
    });
    for program in
        on_each_backend(Program::builder("note(-1)\nif x % 3 == 0; note(x); note(x); end; 0").function(note))
    {
        program.map(&[&counting(5000)]).unwrap();
        let expected = counting(5000)
            .into_iter()
            .flat_map(|x| if x % 3.0 == 0.0 { vec![-1.0, x, x] } else { vec![-1.0] });
        assert!(std::mem::take(&mut *calls.lock().unwrap()).into_iter().eq(expected));
        let explained = program.explain().unwrap();
        assert!(
            program.backend() == Backend::Interpreter
                || explained.contains("line 1 calls an impure host function")
        );
    }
}

#[test]
fn an_impure_function_beside_a_reduction_of_lines_keeps_its_order_and_its_thread() {
    let (calls, x) = (Arc::new(Mutex::new(Vec::new())), counting(60_000));
    let seen = calls.clone();
    let note = HostFunction::new("note", move |x: f64| {
        seen.lock().unwrap().push((x, std::thread::current().id()));
        x
    });
    let program = Program::builder("note(x); sum(x, axis=1)").shaped(true).function(note).build().unwrap();
    for len in [3, 600] {
        let mut sums = vec![0.0; x.len() / len];
        let lines = View::new(&x, &[sums.len(), len]).unwrap();
        program.batch().input(0, lines).threads(2).output(0, &mut sums).run().unwrap();
        assert!(sums.into_iter().eq(x.chunks(len).map(|line| line.iter().sum::<f64>())));
        let expected = x.iter().map(|&x| (x, std::thread::current().id()));
        assert!(std::mem::take(&mut *calls.lock().unwrap()).into_iter().eq(expected));
    }
}

#[test]
fn an_error_or_a_panic_of_the_hosts_names_the_row() {
    let fails = HostFunction::new("f", |x: f64| if x >= 37.0 { Err("too hot") } else { Ok(x) });
    let panics = HostFunction::new("f", |x: f64| if x >= 37.0 { panic!("too hot") } else { x });
    for function in [fails.clone(), fails.pure(), panics.clone(), panics.pure()] {
        for program in on_each_backend(Program::builder("1 + f(x)").function(function)) {
            let error = program.map(&[&counting(100)]).unwrap_err();
            assert_eq!((error.kind(), error.row(), error.column()), (ErrorKind::Host, Some(37), Some(5)));
            assert!(error.message().contains("too hot"), "{error}");
        }
    }
}

#[test]
fn handles_that_a_row_makes_are_dropped_also_on_an_error() {
    let alive = Arc::new(());
    let source = "h = countdown(n); spare = countdown(1); s = 0; while h; s += value(h); h++; end; v = [0]; s + v[n > 5]";
    for program in on_each_backend(Program::builder(source).function(countdown(&alive))) {
        assert_eq!(program.map(&[&counting(6)]).unwrap(), [0.0, 1.0, 3.0, 6.0, 10.0, 15.0]);
        assert_eq!(program.map(&[&counting(9)]).unwrap_err().row(), Some(6));
        assert!(program.eval(&[7.0]).is_err());
        assert_eq!(Arc::strong_count(&alive), 1);
    }
}

#[test]
fn handles_pass_in_and_out() {
    let alive = Arc::new(());
    for maker in on_each_backend(Program::builder("h = countdown(n); h++; h").function(countdown(&alive))) {
        let [Value::Handle(handle)] = &maker.call(&[5.0.into()]).unwrap()[..] else {
            panic!("it gives a handle")
        };
        assert_eq!(Arc::strong_count(&alive), 2);
        let reader = Program::builder("r = value(h); h++; r")
            .input("h", Type::Handle)
            .backend(maker.backend())
            .build()
            .unwrap();
        let mut out = [0.0; 3];
        reader.batch().input("h", handle).output(0, &mut out).run().unwrap();
        assert_eq!(out, [4.0, 3.0, 2.0]);
        assert_eq!(handle.with(|countdown: &mut Countdown| countdown.left).unwrap(), 1.0);
    }
    assert_eq!(Arc::strong_count(&alive), 1);
}

#[test]
fn a_handle_of_the_wrong_kind_is_an_error() {
    let left =
        HostFunction::new("left", |handle: Handle| handle.with(|countdown: &mut Countdown| countdown.left));
    for source in ["left(h)", "value(h)", "v = [1]; left(cursor(v)) + (h == h)"] {
        let program =
            Program::builder(source).input("h", Type::Handle).function(left.clone()).build().unwrap();
        for handle in [Handle::new(Stone), Handle::empty()] {
            let kind = program.call(&[handle.into()]).unwrap_err().kind();
            assert!(matches!(kind, ErrorKind::Host | ErrorKind::Runtime), "{source}: {kind:?}");
        }
    }
}

#[test]
fn a_host_function_may_run_another_program() {
    let inner = numlift::compile("v[9]; v[9] = x; sum(v[9]^2)").unwrap();
    let squares =
        HostFunction::new("squares", move |n: f64| inner.map(&[&counting(n as usize)]).map(|sum| sum[0]))
            .pure();
    for program in on_each_backend(Program::builder("v[9]; v[x] = 100; squares(x) + v[x]").function(squares))
    {
        assert_eq!(program.map(&[&[1.0, 3.0, 4.0]]).unwrap(), [100.0, 105.0, 114.0]);
    }
}
