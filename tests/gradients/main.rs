//! Derivatives by many inputs at once: reverse mode, Jacobians, and awkward points in both modes.

mod awkward_points;
mod by_arrays;
mod by_columns;
mod by_tables;
mod differences;
mod functions;
mod jacobians;
mod modes;
mod random_programs;

use numlift::Program;

/// Every output of a batch, each as a column.
fn run(program: &Program, parameters: &[(&str, f64)], columns: &[(&str, &[f64])]) -> Vec<Vec<f64>> {
    let rows = if program.is_reduction() { 1 } else { columns[0].1.len() };
    let mut outputs = vec![vec![0.0; rows]; program.outputs().len()];
    let mut batch = program.batch();
    for &(name, value) in parameters {
        batch.input(name, value);
    }
    for &(name, column) in columns {
        batch.input(name, column);
    }
    for (position, output) in outputs.iter_mut().enumerate() {
        batch.output(position, &mut output[..]);
    }
    batch.run().unwrap_or_else(|error| panic!("{error}"));
    drop(batch);
    outputs
}

fn numbered(prefix: &str, count: usize) -> Vec<String> {
    (0..count).map(|number| format!("{prefix}{number}")).collect()
}

#[track_caller]
fn assert_near(got: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    let size = expected.iter().fold(0.0, |size: f64, number| size.max(number.abs()));
    let is_near = |(got, expected): (&f64, &f64)| (got - expected).abs() <= tolerance * size;
    assert!(
        got.len() == expected.len() && got.iter().zip(expected).all(is_near),
        "{what}\n{got:?}\n{expected:?}"
    );
}
