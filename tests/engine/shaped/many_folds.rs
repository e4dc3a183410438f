//! Folds with lanes of 32 bits, whose states are in registers or are too many for them.

use fastrand::Rng;
use numlift::{Type, View, ViewMut};

use super::shaped;
use crate::on_each_backend;

const FOLDS: [&str; 3] = ["max(a*#, axis=@)", "argmin(abs(a - #), axis=@)", "sum(a > #, axis=@)"];

fn plainly(fold: usize, line: &[f32]) -> f64 {
    let number = fold as f32 + 1.0;
    let distance = |at: &usize| (line[*at] - number).abs() as u32;
    match fold % FOLDS.len() {
        0 => line.iter().fold(f32::MIN, |best, value| best.max(value * number)).into(),
        1 => (0..line.len()).min_by_key(distance).unwrap() as f64,
        _ => line.iter().filter(|&&value| value > number).count() as f64,
    }
}

#[test]
fn each_has_its_own_result_along_strands_and_across_results() {
    let (shape, mut random) = ([67, 531], Rng::with_seed(1));
    let a: Vec<f32> = (0..shape[0] * shape[1]).map(|_| random.i16(-300..300).into()).collect();
    for (count, axis) in [(3, 0), (3, 1), (27, 0), (27, 1)] {
        let names: Vec<String> = (0..count).map(|fold| format!("r{fold}")).collect();
        let text = |fold: usize| FOLDS[fold % FOLDS.len()].replace('#', &(fold + 1).to_string());
        let source: String = (0..count).map(|fold| format!("r{fold} = {};", text(fold))).collect();
        let builder = shaped(&source.replace('@', &axis.to_string())).typed(true).input("a", Type::Float32);
        let (len, strides) = (shape[1 - axis], [shape[1], 1]);
        let line = |at: usize| -> Vec<f32> {
            (0..shape[axis]).map(|step| a[at * strides[1 - axis] + step * strides[axis]]).collect()
        };
        let expected: Vec<f64> = (0..count * len).map(|at| plainly(at / len, &line(at % len))).collect();
        for program in on_each_backend(builder.outputs(&names)) {
            let (mut results, mut batch) = (vec![0.0; count * len], program.batch());
            for (fold, result) in results.chunks_mut(len).enumerate() {
                batch.output(fold, ViewMut::new(result, &[len]).unwrap());
            }
            batch.input("a", View::new(&a, &shape).unwrap()).run().unwrap();
            drop(batch);
            assert!(results == expected, "{count} folds along axis {axis} on {}", program.backend());
        }
    }
}
