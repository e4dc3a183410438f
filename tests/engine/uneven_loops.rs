//! Loops that a few rows stay in for long. Batches pack the live rows, and single calls never do.

use std::sync::atomic::{AtomicUsize, Ordering};

use fastrand::Rng;
use numlift::{Backend, CancelToken, ErrorKind, Limits, Program, ProgramBuilder, Table, Type, View, ViewMut};

use crate::{backends, bits};

const ROWS: usize = 2500;

/// Most are under 4, and a few are in the hundreds.
fn counts(rows: usize) -> Vec<f64> {
    let mut random = Rng::with_seed(3);
    (0..rows).map(|_| random.f64().powf(-1.5).min(600.0).floor()).collect()
}

fn with_vectors(builder: ProgramBuilder) -> impl Iterator<Item = Program> {
    let has_vectors = |backend: &Backend| ![Backend::Interpreter, Backend::Scalar].contains(backend);
    backends().filter(has_vectors).map(move |backend| builder.clone().backend(backend).build().unwrap())
}

/// The first run finds out that the loop is uneven, and the second is packed from its start.
fn assert_as_scalar(builder: ProgramBuilder, run: impl Fn(&Program) -> Vec<f64>) {
    let expected = bits(&run(&builder.clone().backend(Backend::Scalar).build().unwrap()));
    for program in with_vectors(builder) {
        for _ in 0..2 {
            assert!(bits(&run(&program)) == expected, "on {}\n{}", program.backend(), program.source());
        }
    }
}

#[test]
fn each_row_keeps_its_bits_and_its_draws() {
    let n = counts(ROWS);
    for source in [
        "s = 0; repeat n; s += 1/(s + p); end; s",
        "s = p; k = 0; dowhile k < n; k++; last = sin(s); s += last/k; end; s + last + n",
        "s = 0; for k in range(n); if k % 3 == 1; continue; end; s += exp(-k/n); if s > 150; break; end; end; s",
        "a = gauss(); s = 0; while s < n; s += random()/p; end; s*a + random()",
        "r = -1; if n > 1; if n == 3; r = 7; else; w = log(n); r = 0; repeat n; r += w/(r + 1); end; r *= w; end; end; r",
        "function f(n); s = 1; while 1; s += 1/s; if s^2 > 2*n; return s; end; end; endfunc; n == 2 ? 0 : f(n)",
        "z = cmplx(n, p); repeat n; z = sqrt(z*z + 1i); end; abs(z)",
        "s = 0; repeat n; repeat 1 + s % 2; s += t[s % 3]/1; end; end; s",
        "s = n; repeat 2; s = sqrt(s); end; repeat n; s += 1/s; end; repeat n % 4; s /= 3; end; s",
        "v[2]; v[n % 3] = 1; s = 1; repeat n; s += 1/s; end; s + v[1]",
        "v[2]; s = 1; repeat n; s += 1/s; v[s % 3] += s; end; v[1]",
        "s = 1; repeat n; s += 1/s; end; s - mean(s)",
    ] {
        let builder = Program::builder(source).parameter("p", Type::Scalar).parameter("t", Type::Array);
        assert_as_scalar(builder, |program| {
            let mut out = vec![0.0; ROWS];
            let mut batch = program.batch();
            batch.input("n", &n).input("p", 0.75).input("t", Table::new([1.0, 2.0, 4.0]));
            batch.seed(5).output(0, &mut out).run().unwrap();
            out
        });
    }
}

#[test]
fn rows_may_be_in_place_strided_and_typed() {
    let (n, source) = (counts(ROWS), "s = 1; repeat n; s += 1/s; end; n = s");
    assert_as_scalar(Program::builder(source), |program| {
        let mut column = n.clone();
        program.batch().update("n", &mut column).run().unwrap();
        column
    });
    assert_as_scalar(Program::builder(source), |program| {
        let mut out = vec![0.0; 50 * 23];
        let every_other = View::strided(&n, 0, &[50, 23], &[50, 2]).unwrap();
        program
            .batch()
            .input(0, every_other)
            .output(0, ViewMut::new(&mut out, &[50, 23]).unwrap())
            .run()
            .unwrap();
        out
    });

    let whole: Vec<i32> = n.iter().map(|&n| n as i32).collect();
    let source =
        "k = n; s = float32(n); odd = n > 2; while k > 0; k -= 1; s += 1/s; odd = !odd; end; odd ? s : -s";
    assert_as_scalar(Program::builder(source).typed(true).input("n", Type::Int32), |program| {
        let mut out = vec![0.0; ROWS];
        program
            .batch()
            .input(0, View::new(&whole, &[ROWS]).unwrap())
            .output(0, ViewMut::new(&mut out, &[ROWS]).unwrap())
            .run()
            .unwrap();
        out
    });
}

#[test]
fn the_lowest_failing_row_is_named_wherever_it_fails() {
    let source = "v = [1, 2]; s = v[a]; repeat n; s += v[s > 5 ? b : 0]/s; end; s + v[c]";
    let mut n = counts(ROWS);
    (n[1500], n[1501]) = (100.0, 100.0);
    for program in with_vectors(Program::builder(source)) {
        for [first, second] in [[0, 1], [1, 0], [1, 2], [2, 1], [2, 0], [2, 2]] {
            let mut indices = [(); 3].map(|()| vec![0.0; ROWS]);
            let run = |[a, b, c]: &[Vec<f64>; 3]| program.map(&[a, &n, b, c]);
            run(&indices).unwrap();
            (indices[first][1500], indices[second][1501]) = (2.0, 3.0);
            let error = run(&indices).unwrap_err();
            assert_eq!((error.kind(), error.row()), (ErrorKind::Runtime, Some(1500)));
            assert!(error.message().contains("index 2"), "{error}");
        }
    }
}

#[test]
fn the_limit_on_steps_is_exact() {
    let mut limits = Limits::default();
    limits.loop_steps = 5000;
    let source = "s = 1; repeat n; s += 1/s; end; repeat m; s++; end; s";
    for program in with_vectors(Program::builder(source).limits(limits)) {
        for (steps, is_allowed) in
            [([5000, 0], true), ([5001, 0], false), ([600, 4400], true), ([600, 4401], false)]
        {
            let (mut n, mut m) = (counts(ROWS), vec![0.0; ROWS]);
            (0..40).for_each(|_| _ = program.map(&[&n[..300], &m[..300]]).unwrap());
            [n[2000], m[2000]] = steps.map(f64::from);
            match program.map(&[&n, &m]) {
                Ok(results) => {
                    assert!(is_allowed && results[2000] == program.eval(&[n[2000], m[2000]]).unwrap())
                }
                Err(error) => {
                    assert_eq!((is_allowed, error.kind(), error.row()), (false, ErrorKind::Limit, Some(2000)))
                }
            }
        }
    }
}

#[test]
fn a_row_that_never_ends_can_be_cancelled() {
    for program in with_vectors(Program::builder("s = 1; repeat n; s += 1/s; end; s")) {
        let (mut n, mut out, token) = (counts(ROWS), vec![0.0; ROWS], CancelToken::new());
        program.map(&[&n]).unwrap();
        n[2000] = f64::INFINITY;
        // Only the endless row lasts for so many looks at the caller's test, which itself stops nothing.
        let asked = AtomicUsize::new(0);
        let count_looks = || {
            if asked.fetch_add(1, Ordering::Relaxed) == 50 {
                token.cancel();
            }
            false
        };
        let outcome =
            program.batch().input(0, &n).output(0, &mut out).cancel(&token).stop_when(&count_looks).run();
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
    }
}
