//! Data that crosses the boundaries of chunks, pieces and buffers at their usual sizes.

use numlift::{Program, Type, View, ViewMut};

use crate::{bits, counting, on_each_backend};

#[test]
fn positions_count_on_from_chunk_to_chunk() {
    let mut x = vec![0.0; 20_000];
    (x[9_000], x[17_000], x[19_999]) = (-1.0, -1.0, 1.0);
    let builder = Program::builder("p = argmin(x); q = argmax(x); r = argmin(x - min(x), where=x > 0)");
    for program in on_each_backend(builder.outputs(["p", "q", "r"])) {
        for chunk in [777, 8192, 19_999] {
            let mut totals = program.totals();
            for _ in 0..totals.passes() {
                for rows in x.chunks(chunk) {
                    // It numbers draws and errors, and no positions.
                    program.batch().input("x", rows).first_row(5).accumulate(&mut totals).unwrap();
                }
                totals.finish_pass();
            }
            let (mut p, mut q, mut r) = ([0.0], [0.0], [0.0]);
            let mut batch = program.batch();
            batch.output("p", &mut p).output("q", &mut q).output("r", &mut r).totals(&totals).run().unwrap();
            drop(batch);
            assert_eq!([p, q, r], [[9_000.0], [19_999.0], [19_999.0]], "{}", program.backend());
        }
    }
}

#[test]
fn a_padded_last_piece_stays_inside_its_states() {
    let x = counting(4096);
    for program in on_each_backend(Program::builder("sum(x*y*random(), axis=1)").shaped(true)) {
        let draws = Program::builder("random()").build().unwrap();
        for (lines, len) in [(4096, 3), (4093, 3), (342, 3), (4096, 11)] {
            let (mut drawn, mut sums) = (vec![0.0; lines * len], vec![0.0; lines]);
            draws.batch().seed(1).output(0, &mut drawn).run().unwrap();
            let mut batch = program.batch();
            batch.input("x", View::new(&x[..lines], &[lines, 1]).unwrap());
            batch.input("y", View::new(&x[..len], &[len]).unwrap());
            batch.seed(1).output(0, ViewMut::new(&mut sums, &[lines]).unwrap()).run().unwrap();
            drop(batch);
            for ((sum, x), drawn) in sums.iter().zip(&x).zip(drawn.chunks(len)) {
                let expected: f64 = drawn.iter().zip(0..).map(|(draw, y)| x * f64::from(y) * draw).sum();
                assert!((sum - expected).abs() <= 1e-14 * expected, "{sum} for {expected} in line {x}");
            }
        }
    }
}

#[test]
fn an_integer_wraps_into_a_narrower_output_and_a_float_saturates() {
    let wide: Vec<i64> = (0..100).map(|k| (k - 50) * ((1 << 40) + 70_001)).collect();
    let floats: Vec<f64> = wide.iter().map(|&k| k as f64).collect();
    let typed = Program::builder("k + 0").typed(true).input("k", Type::Int64);
    for (of_integers, of_floats) in on_each_backend(typed).zip(on_each_backend(Program::builder("k + 0"))) {
        macro_rules! check {
            ($($ty:ty),*) => {$(
                for (rows, step) in [(1, 1), (100, 1), (50, 2)] {
                    let run = |program: &Program, data: View| {
                        let mut out: [$ty; 100] = [0; 100];
                        let view = ViewMut::strided(&mut out, 0, &[rows], &[step as isize]).unwrap();
                        program.batch().input(0, data).output(0, view).run().unwrap();
                        out.into_iter().step_by(step).take(rows).collect::<Vec<_>>()
                    };
                    let wrapped: Vec<_> = wide[..rows].iter().map(|&k| k as $ty).collect();
                    assert_eq!(run(&of_integers, View::new(&wide[..rows], &[rows]).unwrap()), wrapped);
                    let saturated: Vec<_> = floats[..rows].iter().map(|&k| k as $ty).collect();
                    assert_eq!(run(&of_floats, View::new(&floats[..rows], &[rows]).unwrap()), saturated);
                }
            )*};
        }
        check!(i8, i16, i32, u8, u16, u32, u64);
    }
}

#[test]
fn a_sum_across_lines_may_be_taken_from_its_own_data_in_place() {
    for program in on_each_backend(Program::builder("a - sum(a, axis=0)").shaped(true)) {
        for width in [19, 28, 61, 350] {
            let mut a = counting(3 * width);
            let total = |at: usize| (3 * (at % width + width)) as f64;
            let expected: Vec<f64> = (0..a.len()).map(|at| a[at] - total(at)).collect();
            let (first, element) = (a.as_mut_ptr().cast::<u8>(), numlift::ElementType::Float64);
            let (shape, strides) = ([3, width], [8 * width as isize, 8]);
            // SAFETY: both are all of `a`, which nothing else touches during the run.
            let (input, output) = unsafe {
                (
                    View::from_raw_parts(first, element, &shape, &strides),
                    ViewMut::from_raw_parts(first, element, &shape, &strides),
                )
            };
            program.batch().input(0, input).output(0, output).run().unwrap();
            assert_eq!(bits(&a), bits(&expected));
        }
    }
}
