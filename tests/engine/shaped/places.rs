//! `row()` and `row(k)`.

use numlift::{Backend, ErrorKind, Program, Type, View, ViewMut, compile};

use super::plain::indices;
use super::{run, shaped};
use crate::{counting, on_each_backend};

#[test]
fn a_row_is_numbered_in_c_order_however_the_data_lies() {
    let programs =
        on_each_backend(shaped("p = a + row(); q = 1e6*row(0) + 1e3*row(-2) + row(2)").outputs(["p", "q"]));
    for program in programs {
        for shape @ [planes, lines, len] in [[2, 5, 37], [40, 1, 3], [3, 70, 2], [1, 1, 1], [9, 101, 303]] {
            let rows = planes * lines * len;
            if rows > 1000 && program.backend() == Backend::Interpreter {
                continue;
            }
            let by_axes = indices(&shape).map(|at| (1_000_000 * at[0] + 1000 * at[1] + at[2]) as f64);
            let (zeros, by_axes) = (vec![0.0; rows], by_axes.collect::<Vec<_>>());
            for (strides, threads) in [([lines * len, len, 1], 2), ([1, planes, planes * lines], 1)] {
                let (mut p, mut q, mut batch) = (vec![-1.0; rows], vec![-1.0; rows], program.batch());
                batch.input("a", View::strided(&zeros, 0, &shape, &strides.map(|it| it as isize)).unwrap());
                batch.output("p", ViewMut::new(&mut p, &shape).unwrap());
                batch.output("q", ViewMut::new(&mut q, &shape).unwrap()).threads(threads).run().unwrap();
                assert!(
                    p == counting(rows) && q == by_axes,
                    "{shape:?} by {strides:?} on {}",
                    program.backend()
                );
            }
        }
    }
}

#[test]
fn every_run_counts_from_zero_whatever_numbers_its_draws_have() {
    for program in on_each_backend(Program::builder("row() + floor(random())")) {
        for first_row in [None, None, Some(1000)] {
            let (mut out, mut batch) = (vec![0.0; 77], program.batch());
            first_row.map(|row| batch.first_row(row));
            batch.output(0, &mut out).run().unwrap();
            assert_eq!(out, counting(77));
        }
        assert_eq!([program.eval(&[]).unwrap(), program.eval(&[]).unwrap()], [0.0; 2]);
    }
}

#[test]
fn a_part_counts_in_the_whole() {
    for program in on_each_backend(shaped("1e4*row() + 100*row(0) + row(1)")) {
        let mut out = [0.0; 2 * 19];
        let mut batch = program.batch();
        batch
            .part(&[5, 30], &[3..5, 7..26])
            .output(0, ViewMut::new(&mut out, &[2, 19]).unwrap())
            .run()
            .unwrap();
        let places =
            (3..5).flat_map(|line| (7..26).map(move |at| 10_000 * (30 * line + at) + 100 * line + at));
        assert!(out.into_iter().eq(places.map(f64::from)), "{}", program.backend());
    }
}

#[test]
fn a_stream_counts_on_from_chunk_to_chunk() {
    let x: Vec<f64> = (0..3000).map(|row| f64::from(row % 7)).collect();
    let moment: f64 = x.iter().zip(counting(3000)).map(|(x, row)| x * row).sum();
    for program in on_each_backend(Program::builder("row() + sum(x*row())")) {
        for chunk in [1, 333, 3000] {
            let (mut totals, mut out) = (program.totals(), vec![0.0; x.len()]);
            x.chunks(chunk).for_each(|x| program.batch().input(0, x).accumulate(&mut totals).unwrap());
            totals.finish_pass();
            for (x, out) in x.chunks(chunk).zip(out.chunks_mut(chunk)) {
                program.batch().input(0, x).output(0, out).totals(&totals).run().unwrap();
            }
            assert!(out.into_iter().eq((0..3000).map(|row| f64::from(row) + moment)), "by {chunk}");
        }
    }
}

#[test]
fn it_is_an_exact_integer_in_a_typed_program() {
    let first = (1 << 60) + 1;
    for program in on_each_backend(shaped("row()").typed(true)) {
        assert_eq!(program.outputs()[0].ty(), Type::Int64);
        let (mut out, rows) = ([0_i64; 40], first..first + 40);
        let mut batch = program.batch();
        batch
            .part(&[1 << 61], std::slice::from_ref(&rows))
            .output(0, ViewMut::new(&mut out, &[40]).unwrap())
            .run()
            .unwrap();
        assert!(out.into_iter().eq(rows.map(|row| row as i64)));
    }
}

#[test]
fn it_serves_in_branches_loops_indices_and_masks() {
    let a = counting(2 * 50);
    for (source, expected) in [
        ("v = [3, 5]; sum(v[row(0)] + 0*a)", 400.0),
        ("n = 0; repeat row(1); n += 1; end; sum(n + 0*a)", 2450.0),
        ("sum(a, where=row(1) == row(0))", 51.0),
        ("sum(row(0) > 0 ? sqrt(row()^2) : a)", 4950.0),
    ] {
        for program in on_each_backend(shaped(source)) {
            assert_eq!(run(&program, &[("a", &a, &[2, 50])]).unwrap().1, [expected], "{source}");
        }
    }
}

#[test]
fn an_axis_that_the_data_lacks_is_an_error() {
    let error = run(&shaped("a + row(2)").build().unwrap(), &[("a", &[0.0; 6], &[2, 3])]).unwrap_err();
    assert_eq!((error.kind(), error.column()), (ErrorKind::Argument, Some(5)));
    assert!(error.message().contains("axis 2 is out of range"), "{error}");
}

#[test]
fn the_name_is_free_for_inputs_variables_and_functions() {
    for (source, expected, reads_row) in [
        ("2*row", [10.0, 14.0], false),
        ("row + row()", [5.0, 8.0], true),
        ("row = x + 1; row", [6.0, 8.0], false),
        ("function row(k); -k; endfunc; row(x)", [-5.0, -7.0], false),
    ] {
        let program = compile(source).unwrap();
        assert_eq!(
            (program.map(&[&[5.0, 7.0]]).unwrap(), program.reads_row()),
            (expected.to_vec(), reads_row)
        );
    }
}
