//! Reductions over rows.

use numlift::{Backend, Complex64, ErrorKind, Program, Type, View, compile};

use crate::{bits, counting, on_each_backend};

const ALL: &str = "a = sum(x); b = mean(x); c = std(x); d = min(x); e = max(x); f = prod(1 + x/1000)";

fn all() -> numlift::ProgramBuilder {
    Program::builder(ALL).outputs(["a", "b", "c", "d", "e", "f"])
}

/// The one row of each output, with the input cut into chunks.
fn reduced(program: &Program, x: &[f64], chunk: usize, threads: usize) -> Vec<f64> {
    let mut totals = program.totals();
    for _ in 0..program.reduction_passes() {
        x.chunks(chunk).for_each(|chunk| {
            program.batch().input(0, chunk).threads(threads).accumulate(&mut totals).unwrap()
        });
        totals.finish_pass();
    }
    let mut results = vec![0.0; program.outputs().len()];
    let mut batch = program.batch();
    results.chunks_mut(1).enumerate().for_each(|(output, place)| _ = batch.output(output, place));
    batch.totals(&totals).run().unwrap();
    results
}

fn one(source: &str, x: &[f64]) -> f64 {
    let results = compile(source).unwrap().map(&[x]).unwrap();
    assert_eq!(results.len(), 1);
    results[0]
}

fn noise(rows: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(7);
    (0..rows).map(|_| random.f64() * 2.0 - 1.0).collect()
}

#[test]
fn the_bits_depend_on_no_width_thread_count_or_chunking() {
    for rows in [1, 31, 512, 513, 1537, 300_007] {
        let x = noise(rows);
        let expected = bits(&reduced(&all().build().unwrap(), &x, rows, 1));
        assert_eq!(bits(&[one("std(x)", &x)])[0], expected[2]);
        for program in
            on_each_backend(all()).filter(|program| rows < 2000 || program.backend() != Backend::Interpreter)
        {
            for (chunk, threads) in [(rows, 2), (100, 1), (512, 1), (77_777, 0)] {
                assert_eq!(
                    bits(&reduced(&program, &x, chunk, threads)),
                    expected,
                    "{rows} rows by {chunk} on {}",
                    program.backend()
                );
            }
        }
    }
}

#[test]
fn whole_numbers_give_the_textbook_values() {
    for rows in [1, 2, 33, 512, 1025, 100_001] {
        let (n, results) = (rows as f64, reduced(&all().build().unwrap(), &counting(rows), rows, 0));
        assert_eq!(
            [results[0], results[1], results[3], results[4]],
            [n * (n - 1.0) / 2.0, (n - 1.0) / 2.0, 0.0, n - 1.0]
        );
        assert!((results[2] - ((n * n - 1.0) / 12.0).sqrt()).abs() <= 1e-15 * n);
    }
    assert_eq!(one("prod(x + 1)", &counting(20)), 2432902008176640000.0);
}

#[test]
fn sums_and_deviations_keep_their_accuracy() {
    assert!((one("sum(x)", &vec![0.1; 3_000_000]) - 300_000.0).abs() < 2e-10);
    let x: Vec<f64> = (0..100_000).map(|row| [-1.5, 1.5][row % 2]).collect();
    assert_eq!(one("std(x + 1e9)", &x), 1.5);
    assert_eq!(one("std(x)", &[0.1; 5000]), 0.0);
    let swinging: Vec<f64> = (0..4000).map(|row| 2_f64.powi([900, -900][row % 2])).collect();
    assert_eq!(one("prod(x)", &swinging), 1.0);
}

#[test]
fn special_values_pass_through() {
    let program = all().build().unwrap();
    assert_eq!(
        bits(&reduced(&program, &[], 1, 1)),
        bits(&[0.0, f64::NAN, f64::NAN, f64::NAN, f64::NAN, 1.0])
    );
    assert_eq!(one("sum(x) + 2*prod(x)", &[]), 2.0);
    for row in [0, 17, 511, 512, 1999] {
        let mut x = noise(2000);
        x[row] = f64::NAN;
        assert!(reduced(&program, &x, 2000, 1).iter().all(|result| result.is_nan()), "row {row}");
        x[row] = f64::INFINITY;
        let results = reduced(&program, &x, 2000, 1);
        assert!(
            [0, 1, 4, 5].iter().all(|&output| results[output] == f64::INFINITY) && results[2].is_nan(),
            "{results:?}"
        );
    }
    assert_eq!(one("prod(x)", &[1e300, 1e300, 0.0]), 0.0);
}

#[test]
fn complex_columns_are_reduced() {
    let z = vec![Complex64::new(1.0, 1.0); 1202];
    for program in on_each_backend(
        Program::builder("s = mean(z); p = prod(z)").input("z", Type::Complex).outputs(["s", "p"]),
    ) {
        let (mut mean, mut product) = ([Complex64::ZERO], [Complex64::ZERO]);
        program.batch().input(0, &z).output(0, &mut mean).output(1, &mut product).run().unwrap();
        assert_eq!((mean[0], product[0]), (z[0], Complex64::new(0.0, 2_f64.powi(601))));
    }
}

#[test]
fn reductions_stand_inside_formulas_and_each_other() {
    for program in on_each_backend(Program::builder("x = (x - mean(x))/max(abs(x - mean(x)))")) {
        assert_eq!((program.reduction_passes(), program.is_reduction()), (2, false));
        let mut x = [1.0, 2.0, 3.0, 10.0, 4.0];
        program.batch().update("x", &mut x).run().unwrap();
        assert_eq!(x, [-0.5, -1.0 / 3.0, -1.0 / 6.0, 1.0, 0.0]);
    }
}

#[test]
fn each_line_gives_what_a_batch_of_its_own_does() {
    for source in
        ["std(x#) + max(x#)*p + imag(prod(x + 1i#))", "(x - mean(x#))/sum(abs(x - mean(x#))#) + p", "x*p"]
    {
        let [flat, along] = ["", ", axis=1"].map(|axis| {
            on_each_backend(
                Program::builder(source.replace('#', axis)).shaped(true).parameter("p", Type::Scalar),
            )
        });
        for (flat, along) in flat.zip(along) {
            let size = if flat.backend() == Backend::Interpreter { 1500 } else { 9000 };
            for len in [1, 2, 3, 4, 5, 100, 512, 513, 1100] {
                let x = noise(size / len * len);
                let run = |program: &Program, x: &[f64], shape: &[usize]| {
                    let mut out = vec![0.0; if program.is_reduction() { x.len() / len } else { x.len() }];
                    let mut batch = program.batch();
                    batch
                        .input("x", View::new(x, shape).unwrap())
                        .input("p", 3.0)
                        .output(0, &mut out)
                        .run()
                        .unwrap();
                    out
                };
                let expected: Vec<f64> = x.chunks(len).flat_map(|line| run(&flat, line, &[len])).collect();
                let is_close = |(a, b): (&f64, &f64)| {
                    (a - b).abs() <= 1e-13 * b.abs().max(1.0) || (a.is_nan() && b.is_nan())
                };
                let got = run(&along, &x, &[size / len, len]);
                assert!(got.iter().zip(&expected).all(is_close), "{source} by {len} on {}", flat.backend());
            }
        }
    }
}

#[test]
fn a_constant_column_has_its_value_for_a_mean_and_so_no_score() {
    for filter in ["", ", where=x < 9", ", where=x < 9 and x > -9"] {
        let source = format!("m = mean(3*x{filter}); score = (3*x - m)/std(3*x{filter})");
        for program in on_each_backend(Program::builder(&source).outputs(["m", "score"])) {
            for (value, rows) in [(0.1, 3), (0.7, 100), (1.0 / 7.0, 1001), (-2.3, 4099)] {
                let (x, mut mean, mut score) = (vec![value; rows], vec![0.0; rows], vec![0.0; rows]);
                program.batch().input(0, &x).output(0, &mut mean).output(1, &mut score).run().unwrap();
                assert!(mean.iter().all(|&mean| mean == 3.0 * value), "{source} of {rows} times {value}");
                assert!(score.iter().all(|score| score.is_nan()), "{source} of {rows} times {value}");
            }
        }
    }
}

#[test]
fn totals_that_would_give_a_wrong_value_are_refused() {
    let program = compile("v = [1, 2]; sum(v[x])").unwrap();
    let finish =
        |totals: &numlift::Totals| program.batch().output(0, &mut [0.0]).totals(totals).run().unwrap_err();
    let mut totals = program.totals();
    assert!(finish(&totals).message().contains("0 of the 1 passes"));
    assert!(finish(&compile("sum(x)").unwrap().totals()).message().contains("another program"));
    program.batch().input(0, &[0.0; 10]).accumulate(&mut totals).unwrap();
    let fault = program.batch().input(0, &[0.0, 9.0]).accumulate(&mut totals).unwrap_err();
    assert_eq!((fault.kind(), fault.row()), (ErrorKind::Runtime, Some(11)));
    totals.finish_pass();
    assert!(finish(&totals).message().contains("a chunk failed"));
}
