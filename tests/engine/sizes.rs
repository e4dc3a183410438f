//! Programs and data at sizes that change the way of a run.

use fastrand::Rng;
use numlift::{Backend, Program, Type, View, ViewMut};

use crate::random_programs::seeds;
use crate::{backends, counting, on_each_backend};

/// From here on, a run's arrays count as larger than the caches, and its stores may bypass them.
const STREAMED_BYTES: usize = 48 << 20;
const UNTOUCHED: f32 = -0.5;

/// Lines of any length and alignment, with gaps that must stay as they are.
#[test]
fn outputs_that_stream_are_right_and_touch_nothing_else() {
    let x: Vec<f32> = (0..STREAMED_BYTES / 10).map(|at| (at % 4093) as f32).collect();
    let compiled: Vec<Backend> = backends().filter(|&backend| backend != Backend::Interpreter).collect();
    for seed in seeds(0..8) {
        let mut random = Rng::with_seed(seed);
        let (rows, first) = (STREAMED_BYTES / 12 + 200_000, [0; 3].map(|_| random.usize(..16)));
        let len = [rows, 100_000, 1500, 70][seed as usize / 2 % 4] - random.usize(..9);
        let (shape, step) = ([rows / len, len], len + random.choice([0, 0, 1, 3]).unwrap());
        let (strides, room) = ([step as isize, 1], shape[0] * step + 32);
        let backend = compiled[compiled.len() - 1 - random.usize(..2)];
        let builder =
            Program::builder(["p = 2*x; q = x + 1", "p = 2*x; q = float64(x) + 1"][seed as usize % 2]);
        let builder = builder.typed(true).input("x", Type::Float32).outputs(["p", "q"]).backend(backend);
        let (mut p, mut q) = (vec![UNTOUCHED; room], vec![f64::from(UNTOUCHED); room]);

        let program = builder.threads(random.usize(1..3)).build().unwrap();
        let mut batch = program.batch();
        batch.input("x", View::strided(&x, first[0], &shape, &strides).unwrap());
        batch.output("p", ViewMut::strided(&mut p, first[1], &shape, &strides).unwrap());
        batch.output("q", ViewMut::strided(&mut q, first[2], &shape, &strides).unwrap()).run().unwrap();
        drop(batch);
        let source = |at: usize, first_own: usize| {
            let offset = at.checked_sub(first_own).filter(|it| it % step < len && it / step < shape[0]);
            offset.map(|offset| x[first[0] + offset])
        };
        for at in 0..room {
            let is_right = p[at] == source(at, first[1]).map_or(UNTOUCHED, |x| 2.0 * x)
                && q[at] == f64::from(source(at, first[2]).map_or(UNTOUCHED, |x| x + 1.0));
            assert!(is_right, "seed {seed}: element {at} of {shape:?} on {backend}");
        }
    }
}

#[test]
fn thousands_of_outputs_each_get_their_own_values() {
    let names: Vec<String> = (0..2000).map(|k| format!("y{k}")).collect();
    let source: String = names.iter().enumerate().map(|(k, name)| format!("{name} = x + {k}\n")).collect();
    let program = Program::builder(source).outputs(&names).build().unwrap();
    for rows in [3, 301] {
        let (x, mut out) = (counting(rows), vec![-1.0; rows * names.len()]);
        let mut batch = program.batch();
        out.chunks_mut(rows).enumerate().for_each(|(output, column)| _ = batch.output(output, column));
        batch.input("x", &x).run().unwrap();
        drop(batch);
        assert!(out.iter().enumerate().all(|(at, &value)| value == (at / rows + at % rows) as f64));
    }
}

/// What a program keeps from one length must not serve another wrongly.
#[test]
fn one_program_takes_many_lengths_in_turn() {
    let mut random = Rng::with_seed(4);
    let x: Vec<f64> = (0..40_000).map(|_| f64::from(random.i8(..))).collect();
    let mut lengths: Vec<usize> =
        (0..70).chain((7..16).flat_map(|power| (1 << power) - 1..(1 << power) + 2)).collect();
    lengths.extend_from_within(..);
    random.shuffle(&mut lengths);
    type Formula = fn(&[f64]) -> Vec<f64>;
    let formulas: [(_, Formula); 4] = [
        ("2*x + 1", |x| x.iter().map(|x| 2.0 * x + 1.0).collect()),
        ("sum(x*x)", |x| vec![x.iter().map(|x| x * x).sum()]),
        ("sum(x + row()) + sum(1)", |x| vec![x.iter().zip(1..).map(|(x, count)| x + f64::from(count)).sum()]),
        ("x - sum(x)", |x| {
            let total: f64 = x.iter().sum();
            x.iter().map(|x| x - total).collect()
        }),
    ];
    for (source, formula) in formulas {
        for program in on_each_backend(Program::builder(source)) {
            for &len in lengths.iter().filter(|&&len| len < 600 || program.backend() != Backend::Interpreter)
            {
                let x = &x[random.usize(..9)..][..len];
                assert!(
                    program.map(&[x]).unwrap() == formula(x),
                    "{source} of {len} on {}",
                    program.backend()
                );
            }
        }
    }
}

#[test]
fn one_program_takes_many_shapes_in_turn() {
    let mut random = Rng::with_seed(5);
    let x: Vec<f64> = (0..300 * 300).map(|_| f64::from(random.i8(..))).collect();
    for axis in 0..2 {
        let program = Program::builder(format!("sum(x, axis={axis})")).shaped(true).build().unwrap();
        for _ in 0..300 {
            let shape = [0; 2].map(|_| {
                let most = random.choice([4, 20, 300]).unwrap();
                random.usize(..=most)
            });
            let (x, mut expected) = (&x[..shape[0] * shape[1]], vec![0.0; shape[1 - axis]]);
            x.iter().enumerate().for_each(|(at, x)| expected[[at % shape[1], at / shape[1]][axis]] += x);
            let mut sums = vec![f64::NAN; expected.len()];
            program.batch().input(0, View::new(x, &shape).unwrap()).output(0, &mut sums).run().unwrap();
            assert!(sums == expected, "axis {axis} of {shape:?}");
        }
    }
}

#[test]
fn the_shapes_of_outputs_follow_the_length_of_the_first_axis() {
    let source = "a = m - sum(m); b = sum(m, axis=0); c = sum(m, axis=1); d = sum(m, axis=2, keepdims=True); e = sum(m)";
    let program = Program::builder(source).shaped(true).outputs(["a", "b", "c", "d", "e"]).build().unwrap();
    for len in [3, 7, 4, 1, 3, 0, 100] {
        let (m, mut batch) = (vec![1.0; len * 12], program.batch());
        let shapes = batch.input("m", View::new(&m, &[len, 3, 4]).unwrap()).shapes().unwrap();
        let expected: [&[usize]; 5] = [&[len, 3, 4], &[3, 4], &[len, 4], &[len, 3, 1], &[]];
        assert_eq!([0, 1, 2, 3, 4].map(|output| shapes.output(output)), expected);
        assert_eq!(shapes.common(), [len, 3, 4]);
    }
}
