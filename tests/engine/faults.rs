//! Rows that fail, and runs that are stopped.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use numlift::{Backend, CancelToken, ErrorKind, HostFunction, Limits, Program};

use crate::{counting, on_each_backend};

fn limited(source: &str, loop_steps: u64) -> numlift::ProgramBuilder {
    let mut limits = Limits::default();
    limits.loop_steps = loop_steps;
    Program::builder(source).limits(limits)
}

#[test]
fn the_lowest_failing_row_is_named_at_any_thread_count() {
    // Later rows fail at an earlier place in the source.
    let source = "v = [1, 2]\na = v[x > first ? 7 : 0] + sin(x)\nv[x == first ? 5 : 0] + a";
    let x = counting(400_000);
    for program in on_each_backend(Program::builder(source)) {
        for (first, threads) in [(0, 1), (13, 1), (1031, 2), (250_001, 1), (250_001, 2), (399_999, 0)] {
            if first > 2000 && program.backend() == Backend::Interpreter {
                continue;
            }
            let mut out = vec![0.0; x.len()];
            let mut batch = program.batch();
            let error = batch
                .input("x", &x)
                .input("first", first as f64)
                .output(0, &mut out)
                .threads(threads)
                .first_row(1000)
                .run()
                .unwrap_err();
            assert_eq!(
                (error.kind(), error.row(), error.line()),
                (ErrorKind::Runtime, Some(1000 + first), Some(3)),
                "{error}"
            );
        }
    }
}

#[test]
fn a_lane_that_is_switched_off_never_faults_or_stores() {
    let source = "v = [1, 2, 3]; if x >= 0 and x < 3; v[x] = 10*v[x]; end; v[0] + v[1] + v[2]";
    let x = [1e300, 0.0, -1e18, 1.0, f64::NAN, 2.0, 3.0, f64::INFINITY, -1.0];
    for program in on_each_backend(Program::builder(source)) {
        assert_eq!(program.map(&[&x]).unwrap(), [6.0, 15.0, 6.0, 24.0, 6.0, 33.0, 6.0, 6.0, 6.0]);
    }
}

#[test]
fn the_step_limit_is_for_each_row() {
    // Neighbours spend their steps in different loops, so that together they pass the limit.
    let source = "n = 0; repeat a; n++; end; repeat b; n++; end; n";
    for program in on_each_backend(limited(source, 100)) {
        let a: Vec<f64> = counting(101);
        let mut b: Vec<f64> = a.iter().map(|a| 100.0 - a).collect();
        assert_eq!(program.map(&[&a, &b]).unwrap(), [100.0; 101]);
        b[45] += 1.0;
        let error = program.map(&[&a, &b]).unwrap_err();
        assert_eq!((error.kind(), error.row()), (ErrorKind::Limit, Some(45)));
    }
}

#[test]
fn a_failure_stops_the_endless_loops_of_later_rows() {
    let source = "v = [1]; a = v[x == 200000] + sin(x); while x > 200100; a++; end; a";
    let error = limited(source, u64::MAX).build().unwrap().map(&[&counting(400_000)]).unwrap_err();
    assert_eq!(error.row(), Some(200_000));
}

#[test]
fn a_token_stops_an_endless_loop_until_it_is_reset() {
    let token = CancelToken::new();
    let (sender, arrivals) = mpsc::channel();
    let arrive = HostFunction::new("arrive", move |x: f64| {
        // The first endless row of the batch, and that of the single call.
        _ = (x == 901.0 || x == 900.5).then(|| sender.send(x));
        0.0
    });
    let builder = limited("n = arrive(x); while x > 900; n++; end; n", u64::MAX).function(arrive.pure());
    for program in on_each_backend(builder.cancel(&token)) {
        arrivals.try_iter().for_each(drop);
        std::thread::scope(|scope| {
            let batch = scope.spawn(|| program.map(&[&counting(100_000)]));
            let single = scope.spawn(|| program.eval(&[900.5]));
            let first = arrivals.recv().unwrap();
            arrivals.iter().find(|&other| other != first);
            token.cancel();
            assert_eq!(batch.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
            assert_eq!(single.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
        });
        token.reset();
        assert_eq!(program.map(&[&[1.0]]).unwrap(), [0.0]);
    }
}

#[test]
fn the_callers_test_is_asked_on_its_own_thread_while_any_thread_is_stuck() {
    let is_stuck = Arc::new(AtomicBool::new(false));
    let noted = is_stuck.clone();
    let note = HostFunction::new("note", move |is_it: f64| {
        f64::from(noted.fetch_or(is_it != 0.0, Ordering::Relaxed))
    });
    let source = "n = sin(x) + note(x == stuck); while x == stuck; n++; end; n";
    let program = limited(source, u64::MAX).function(note.pure()).build().unwrap();
    let (x, caller) = (counting(200_000), std::thread::current().id());
    for (stuck, panics) in [(0.0, true), (100_000.0, false), (150_000.0, false), (199_999.0, false)] {
        let (asked, strays) = (AtomicUsize::new(0), AtomicUsize::new(0));
        is_stuck.store(false, Ordering::Relaxed);
        let test = || {
            strays.fetch_add(usize::from(std::thread::current().id() != caller), Ordering::Relaxed);
            let is_due = is_stuck.load(Ordering::Relaxed) && asked.fetch_add(1, Ordering::Relaxed) >= 5;
            assert!(!(is_due && panics), "a panic stops the run too");
            is_due
        };
        let mut out = vec![0.0; x.len()];
        let error = program
            .batch()
            .input("x", &x)
            .input("stuck", stuck)
            .output(0, &mut out)
            .stop_when(&test)
            .run()
            .unwrap_err();
        assert_eq!((error.kind(), strays.load(Ordering::Relaxed)), (ErrorKind::Cancelled, 0));
    }
}

#[test]
fn a_reduction_of_slow_rows_looks_for_a_stop_between_them() {
    // Each row zeroes 8 MB. All are in one block of a sum, so only a look within it stops them.
    for program in on_each_backend(Program::builder("a[1000000]; a[x] = x; sum(a[2] + x)").threads(1)) {
        let asked = AtomicUsize::new(0);
        let test = || asked.fetch_add(1, Ordering::Relaxed) == 3;
        let outcome = program.batch().input(0, &counting(300)).output(0, &mut [0.0]).stop_when(&test).run();
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled, "on {}", program.backend());
    }
}
