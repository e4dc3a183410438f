//! Seeded random programs of all types, against plain Rust. `NUMLIFT_SEEDS=1000..2000` tries others.

mod grow;
mod meaning;

use numlift::{Backend, Value};

use crate::support::{in_a_batch, is_same, on_each_backend, typed};
use grow::{ARRAY_LEN, Grower, State, TYPES};

pub fn check(seed: u64) {
    let types = if seed.is_multiple_of(2) { &TYPES[..4] } else { &TYPES[..] };
    let mut grower = Grower { random: fastrand::Rng::with_seed(seed), types, loops: 0 };
    let (count, depth) = (grower.random.usize(1..8), grower.random.usize(..3));
    let body = grower.block(count, depth);
    let start = |at| format!("v{at} = x{at}; m{at} = [{}]\n", vec![format!("p{at}"); ARRAY_LEN].join(", "));
    let source = (0..types.len()).map(start).collect::<String>() + &body.text;

    let row_count = grower.random.usize(1..150);
    let mut values = || types.iter().map(|&ty| grower.value(ty)).collect::<Vec<_>>();
    let parameters = values();
    let rows: Vec<Vec<Value>> = (0..row_count).map(|_| values()).collect();
    let run = |inputs: &Vec<Value>| {
        let mut state = State {
            inputs: inputs.clone(),
            parameters: parameters.clone(),
            variables: inputs.clone(),
            arrays: parameters.iter().map(|value| vec![value.clone(); ARRAY_LEN]).collect(),
            counters: Vec::new(),
        };
        (body.run)(&mut state);
        state.variables
    };
    let wanted: Vec<Vec<Value>> = rows.iter().map(run).collect();

    let mut builder = typed(&source).outputs((0..types.len()).map(|at| format!("v{at}")));
    builder = types.iter().zip(0..).fold(builder, |builder, (&ty, at)| builder.input(format!("x{at}"), ty));
    builder =
        types.iter().zip(0..).fold(builder, |builder, (&ty, at)| builder.parameter(format!("p{at}"), ty));
    for program in on_each_backend(builder) {
        let judge = |way: &str, row: usize, got: &[Value]| {
            let (wanted, inputs, backend) = (&wanted[row], &rows[row], program.backend());
            assert!(
                got.iter().zip(wanted).all(|(got, wanted)| is_same(got, wanted)),
                "seed {seed}: {way} on {backend} gave\n{got:?}, not\n{wanted:?}, for\n{inputs:?} and\n{parameters:?}\n{source}"
            );
        };
        let batch = in_a_batch(&program, &rows, &parameters).unwrap();
        batch.iter().enumerate().for_each(|(row, got)| judge("a batch", row, got));
        for (row, inputs) in rows.iter().enumerate().filter(|_| program.backend() == Backend::Scalar) {
            judge("a call", row, &program.call(&[&inputs[..], &parameters].concat()).unwrap());
        }
    }
}

#[test]
fn programs_of_all_types_agree_with_plain_rust_on_every_back_end() {
    let asked = std::env::var("NUMLIFT_SEEDS").ok().map(|text| {
        let (first, end) = text.split_once("..").expect("NUMLIFT_SEEDS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    });
    asked.unwrap_or(0..100).for_each(check);
}
