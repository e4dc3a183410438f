//! Lines of each length at which strands, leaves and bundles end.

use numlift::{Backend, Type, View};

use super::{run, shaped};
use crate::{bits, on_each_backend};

/// Each is in `lines` lines along the last axis, and then along the first.
fn layouts(len: usize, lines: usize) -> [(usize, [usize; 2]); 2] {
    [(1, [lines, len]), (0, [len, lines])]
}

fn line_of(values: &[f64], axis: usize, shape: [usize; 2], line: usize) -> Vec<f64> {
    let at = |step: usize| if axis == 1 { line * shape[1] + step } else { step * shape[1] + line };
    (0..shape[axis]).map(|step| values[at(step)]).collect()
}

#[test]
fn every_row_counts_once_in_each_pass_and_in_the_same_order_everywhere() {
    let mut random = fastrand::Rng::with_seed(5);
    let source = "(a - mean(a, axis=#))/std(a, axis=#) + argmax(a, axis=#) + sum(a*a, axis=#)";
    for side in 0..2 {
        let programs: Vec<_> =
            on_each_backend(shaped(&source.replace('#', &(1 - side).to_string()))).collect();
        for (len, lines) in [
            (26, 165),
            (33, 70),
            (64, 67),
            (65, 5),
            (127, 41),
            (128, 3),
            (513, 9),
            (527, 2),
            (528, 7),
            (1041, 4),
            (3600, 3),
        ] {
            let (axis, shape) = layouts(len, lines)[side];
            let a: Vec<f64> = (0..len * lines).map(|_| random.f64()).collect();
            let quick = programs.iter().filter(|it| a.len() < 2500 || it.backend() != Backend::Interpreter);
            let results: Vec<Vec<f64>> = quick.map(|it| run(it, &[("a", &a, &shape)]).unwrap().1).collect();
            assert!(results.iter().all(|it| bits(it) == bits(&results[0])), "{shape:?} along {axis}");
            for line in 0..lines {
                let [own, got] = [&a, &results[0]].map(|values| line_of(values, axis, shape, line));
                let mean = own.iter().sum::<f64>() / len as f64;
                let deviation = (own.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / len as f64).sqrt();
                let greatest = (0..len).max_by(|&i, &j| own[i].total_cmp(&own[j])).unwrap();
                let shared = greatest as f64 + own.iter().map(|x| x * x).sum::<f64>();
                let is_close = |(x, got): (&f64, &f64)| ((x - mean) / deviation + shared - got).abs() < 1e-9;
                assert!(own.iter().zip(&got).all(is_close), "line {line} of {shape:?} along {axis}");
            }
        }
    }
}

#[test]
fn a_variance_keeps_its_digits_whichever_row_is_its_pivot() {
    for side in 0..2 {
        let program = shaped(&format!("var(a, axis={})", 1 - side)).build().unwrap();
        for len in [70, 100, 530, 2051] {
            // Line `k` has its one odd row at `k`.
            let (axis, shape) = layouts(len, 20)[side];
            let variances = |usual: f64, odd: f64| {
                let value = |at: usize| if at / shape[1] == at % shape[1] { odd } else { usual };
                run(&program, &[("a", &(0..len * 20).map(value).collect::<Vec<_>>(), &shape)]).unwrap().1
            };
            let (case, share) = (format!("{len} rows along {axis}"), (len - 1) as f64 / (len * len) as f64);
            let expected = (1e9 + 0.7 - 1e9_f64).powi(2) * share;
            assert!(variances(1e9, 1e9 + 0.7).iter().all(|it| (it / expected - 1.0).abs() < 1e-13), "{case}");
            assert_eq!([variances(1e308, 1e308), variances(1e-200, 1e-200)], [[0.0; 20]; 2], "{case}");
            assert_eq!(variances(1.0, -1e200), [f64::INFINITY; 20], "{case}");
            assert!(variances(1.0, f64::INFINITY).iter().all(|it| it.is_nan()), "{case}");
        }
    }
}

fn view(values: &[f32]) -> View<'_> {
    View::new(values, &[values.len()]).unwrap()
}

/// The rows of these run in narrow lanes, apart from their folds.
#[test]
fn costly_rows_of_32_bits_are_folded_as_if_they_were_stored_first() {
    let mut random = fastrand::Rng::with_seed(2);
    let typed = |source: &str| shaped(source).typed(true).input("a", Type::Float32);
    let costly = ["tanh(exp(a))", "int32(1000*sin(a))"];
    for (rows, reduction) in [
        (0, "sum(#)"),
        (0, "mean(#, where=a > 0)"),
        (0, "var(#, where=a > 0)"),
        (1, "sum(#)"),
        (1, "mean(#)"),
    ] {
        let source = format!("float64({})", reduction.replace('#', costly[rows]));
        let a: Vec<f32> = (0..1500).map(|_| 4.0 * random.f32() - 2.0).collect();
        let mut values = vec![0.0_f64; a.len()];
        typed(&format!("float64({})", costly[rows]))
            .build()
            .unwrap()
            .batch()
            .input(0, view(&a))
            .output(0, &mut values)
            .run()
            .unwrap();
        let counted: Vec<f64> = values
            .iter()
            .zip(&a)
            .filter(|(_, a)| **a > 0.0 || !source.contains("where"))
            .map(|it| *it.0)
            .collect();
        let (sum, count) = (counted.iter().sum::<f64>(), counted.len() as f64);
        let expected = match &reduction[..3] {
            "sum" => sum,
            "mea" => sum / count,
            _ => counted.iter().map(|x| (x - sum / count).powi(2)).sum::<f64>() / count,
        };
        for program in on_each_backend(typed(&source)) {
            let (mut whole, mut chunked, mut totals) = ([0.0_f64], [0.0_f64], program.totals());
            program.batch().input(0, view(&a)).output(0, &mut whole).run().unwrap();
            a.chunks(700)
                .for_each(|chunk| program.batch().input(0, view(chunk)).accumulate(&mut totals).unwrap());
            totals.finish_pass();
            program.batch().output(0, &mut chunked).totals(&totals).run().unwrap();
            let case = format!("{source} on {}: {whole:?}, {chunked:?}, {expected}", program.backend());
            assert!(whole == chunked && (whole[0] / expected - 1.0).abs() < 2e-7, "{case}");
        }
    }
    let listing = typed("sum(tanh(exp(a)))").backend(Backend::Simd128).build().unwrap().explain().unwrap();
    assert!(listing.contains("simd128: 4 lanes"), "{listing}");
}
