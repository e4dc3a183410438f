//! Holds derivatives against central differences of the program's own values, which other tests vouch for.

use numlift::{Backend, Limits, Program, ProgramBuilder, Role, View, ViewMut};

#[derive(Clone, Debug, PartialEq)]
pub struct Data {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

pub type Inputs<'a> = [(&'a str, Data)];

/// Numbers from 0.2 to 1.2, of which no two tie.
pub fn smooth(seed: u64, shape: &[usize]) -> Data {
    let mut random = fastrand::Rng::with_seed(seed);
    Data { shape: shape.into(), values: (0..shape.iter().product()).map(|_| 0.2 + random.f64()).collect() }
}

/// Whole numbers under `end`.
pub fn picks(seed: u64, shape: &[usize], end: usize) -> Data {
    let Data { shape, values } = smooth(seed, shape);
    Data { shape, values: values.iter().map(|value| ((value - 0.2) * end as f64).floor()).collect() }
}

pub fn line(values: &[f64]) -> Data {
    Data { shape: vec![values.len()], values: values.into() }
}

pub fn shaped(source: &str) -> ProgramBuilder {
    let mut limits = Limits::default();
    limits.loop_steps = 1_000_000;
    Program::builder(source).shaped(true).limits(limits)
}

pub fn outputs(program: &Program, inputs: &Inputs<'_>) -> numlift::Result<Vec<Data>> {
    let mut batch = program.batch();
    for (name, data) in inputs {
        match program.inputs().iter().find(|input| input.name() == *name).map(|input| input.role()) {
            Some(Role::Parameter) => batch.input(*name, data.values[0]),
            Some(_) => batch.input(*name, View::new(&data.values, &data.shape)?),
            None => continue,
        };
    }
    let shapes = batch.shapes()?;
    let blank =
        |shape: &[usize]| Data { shape: shape.into(), values: vec![f64::NAN; shape.iter().product()] };
    let mut outputs: Vec<Data> = (0..program.outputs().len()).map(|at| blank(shapes.output(at))).collect();
    for (position, Data { shape, values }) in outputs.iter_mut().enumerate() {
        batch.output(position, ViewMut::new(values, shape)?);
    }
    batch.run()?;
    drop(batch);
    Ok(outputs)
}

/// The outputs, which must have the same bits on every back end.
#[track_caller]
pub fn everywhere(builder: &ProgramBuilder, inputs: &Inputs<'_>) -> Vec<Data> {
    let mut all = Backend::available().map(|backend| {
        let outcome = builder.clone().backend(backend).build().and_then(|program| outputs(&program, inputs));
        (backend, outcome.unwrap_or_else(|error| panic!("on {backend}: {error}")))
    });
    let first = all.next().unwrap().1;
    all.for_each(|(backend, others)| assert_eq!(format!("{others:?}"), format!("{first:?}"), "on {backend}"));
    first
}

/// For each element of the first output, its slope by each of the first `period` elements of an input. Those that
/// are a `period` apart move together.
pub fn differences(builder: &ProgramBuilder, inputs: &Inputs<'_>, by: &str, period: usize) -> Vec<f64> {
    const STEP: f64 = 1e-6;
    let program = builder.clone().build().unwrap_or_else(|error| panic!("{error}"));
    let moved = |element: usize, step: f64| {
        let mut inputs = inputs.to_vec();
        let data = &mut inputs.iter_mut().find(|(name, _)| *name == by).unwrap().1;
        data.values.iter_mut().skip(element).step_by(period).for_each(|value| *value += step);
        outputs(&program, &inputs).unwrap_or_else(|error| panic!("{error}")).remove(0).values
    };
    let columns: Vec<[Vec<f64>; 2]> = (0..period).map(|at| [moved(at, STEP), moved(at, -STEP)]).collect();
    let row = |at: usize| columns.iter().map(move |[above, below]| (above[at] - below[at]) / (2.0 * STEP));
    (0..columns[0][0].len()).flat_map(row).collect()
}

/// Checks the gradient of a program that is reduced over its rows, or whose rows share these inputs.
#[track_caller]
pub fn check_gradient(builder: &ProgramBuilder, inputs: &Inputs<'_>, names: &[&str]) -> Vec<Data> {
    let gradient = everywhere(&builder.clone().gradient(names), inputs);
    for (got, &name) in gradient.iter().zip(names) {
        let size = inputs.iter().find(|input| input.0 == name).unwrap().1.values.len();
        let expected = differences(builder, inputs, name, size);
        assert!(expected.iter().any(|&slope| slope != 0.0), "nothing depends on {name} in {builder:?}");
        crate::assert_near(&got.values, &expected, 1e-6, &format!("by {name} of {builder:?}"));
    }
    gradient
}
