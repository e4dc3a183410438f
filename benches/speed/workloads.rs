//! The formulas of `workloads.toml`, and data for them.

use numlift::{Batch, Complex64, Program, ProgramBuilder, Type};

pub struct Workload {
    pub name: String,
    source: String,
    /// Name, type, and the ends of the range.
    inputs: Vec<(String, Type, [f64; 2])>,
}

pub fn load() -> Vec<Workload> {
    let file: toml::Table = include_str!("../workloads.toml").parse().expect("it is TOML");
    let number = |value: &toml::Value| value.as_float().or(value.as_integer().map(|whole| whole as f64));
    let read = |entry: &toml::Value| {
        let complex = entry.get("complex").and_then(toml::Value::as_array);
        let input = |(name, range): (&String, &toml::Value)| {
            let is_complex = complex.is_some_and(|names| names.contains(&name.as_str().into()));
            let ty = if is_complex { Type::Complex } else { Type::Scalar };
            Some((name.clone(), ty, [number(&range[0])?, number(&range[1])?]))
        };
        let mut inputs: Vec<_> = entry["inputs"].as_table()?.iter().map(input).collect::<Option<_>>()?;
        inputs.sort_by(|a, b| a.0.cmp(&b.0));
        Some(Workload {
            name: entry["name"].as_str()?.into(),
            source: entry["source"].as_str()?.into(),
            inputs,
        })
    };
    let entries = file["workload"].as_array().expect("it lists workloads");
    entries.iter().map(|entry| read(entry).expect("a workload has a name, a source and inputs")).collect()
}

impl Workload {
    /// Its inputs are in alphabetical order.
    pub fn builder(&self) -> ProgramBuilder {
        let builder = Program::builder(&self.source).threads(1);
        self.inputs.iter().fold(builder, |builder, (name, ty, _)| builder.input(name, *ty))
    }

    pub fn draw(&self, rows: usize) -> Vec<Column> {
        let mut random = fastrand::Rng::with_seed(1);
        let column = |&(_, ty, [low, high]): &(String, Type, [f64; 2])| {
            let mut next = || low + (high - low) * random.f64();
            match ty {
                Type::Complex => Column::Complex((0..rows).map(|_| Complex64::new(next(), next())).collect()),
                _ => Column::Scalar((0..rows).map(|_| next()).collect()),
            }
        };
        self.inputs.iter().map(column).collect()
    }
}

#[derive(Clone)]
pub enum Column {
    Scalar(Vec<f64>),
    Complex(Vec<Complex64>),
}

impl Column {
    pub fn for_output(program: &Program, rows: usize) -> Self {
        match program.outputs()[0].ty() {
            Type::Complex => Column::Complex(vec![Complex64::ONE; rows]),
            _ => Column::Scalar(vec![1.0; rows]),
        }
    }

    fn values(&self) -> Vec<Complex64> {
        match self {
            Column::Scalar(values) => values.iter().map(Complex64::from).collect(),
            Column::Complex(values) => values.clone(),
        }
    }

    /// Rounding can move a loop's exit by a pass, so one row in a thousand may differ.
    pub fn check(&self, expected: &Column, name: &str) {
        let (got, expected) = (self.values(), expected.values());
        let right = got
            .iter()
            .zip(&expected)
            .filter(|&(got, want)| (got - want).norm() <= 1e-9 * (1.0 + want.norm()));
        assert!(expected.len() - right.count() <= expected.len() / 1000, "{name} has wrong results");
    }
}

pub fn bind<'a>(program: &'a Program, inputs: &'a [Column], output: &'a mut Column) -> Batch<'a> {
    let mut batch = program.batch();
    for (position, input) in inputs.iter().enumerate() {
        match input {
            Column::Scalar(values) => batch.input(position, values),
            Column::Complex(values) => batch.input(position, values),
        };
    }
    match output {
        Column::Scalar(values) => batch.output(0, values),
        Column::Complex(values) => batch.output(0, values),
    };
    batch
}
