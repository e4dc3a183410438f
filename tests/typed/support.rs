//! Compiles typed programs, and runs rows of values as a batch through columns of their own types.

use numlift::{Backend, Complex32, Complex64, Program, ProgramBuilder, Result, Type, Value, View, ViewMut};

pub fn on_each_backend(builder: ProgramBuilder) -> impl Iterator<Item = Program> {
    Backend::available().map(move |backend| builder.clone().backend(backend).build().unwrap())
}

pub fn typed(source: &str) -> ProgramBuilder {
    Program::builder(source).typed(true)
}

/// Whether the types and the bits agree. All NaN are alike.
pub fn is_same(got: &Value, wanted: &Value) -> bool {
    format!("{got:?}") == format!("{wanted:?}")
}

macro_rules! columns {
    ($($variant:ident($ty:ty)),*) => {
        enum Column {
            $($variant(Vec<$ty>)),*
        }

        impl Column {
            fn zeros(ty: Type, len: usize) -> Self {
                match ty {
                    $(Type::$variant => Column::$variant(vec![Default::default(); len]),)*
                    _ => panic!("a column holds numbers, and no {ty}"),
                }
            }

            fn set(&mut self, row: usize, value: &Value) {
                match (self, value) {
                    $((Column::$variant(all), &Value::$variant(value)) => all[row] = value,)*
                    _ => panic!("{value:?} does not have the column's type"),
                }
            }

            fn get(&self, row: usize) -> Value {
                match self {
                    $(Column::$variant(all) => all[row].into()),*
                }
            }

            fn view(&self) -> Result<View<'_>> {
                match self {
                    $(Column::$variant(all) => View::new(all, &[all.len()])),*
                }
            }

            fn view_mut(&mut self, shape: &[usize]) -> Result<ViewMut<'_>> {
                match self {
                    $(Column::$variant(all) => ViewMut::new(all, shape)),*
                }
            }
        }
    };
}

columns!(
    Bool(bool),
    Int32(i32),
    Int64(i64),
    Float32(f32),
    Scalar(f64),
    Complex64(Complex32),
    Complex(Complex64)
);

/// The outputs of each row, or of the one row of a reduction. The program's parameters follow its columns.
pub fn in_a_batch(program: &Program, rows: &[Vec<Value>], parameters: &[Value]) -> Result<Vec<Vec<Value>>> {
    let column_count = program.inputs().len() - parameters.len();
    let mut inputs: Vec<Column> =
        program.inputs()[..column_count].iter().map(|input| Column::zeros(input.ty(), rows.len())).collect();
    for (row, values) in rows.iter().enumerate() {
        inputs.iter_mut().zip(values).for_each(|(column, value)| column.set(row, value));
    }
    let shape = if program.is_reduction() { vec![] } else { vec![rows.len()] };
    let len = shape.iter().product();
    let mut outputs: Vec<Column> =
        program.outputs().iter().map(|output| Column::zeros(output.ty(), len)).collect();
    let mut batch = program.batch();
    batch.shape(&[rows.len()]);
    for (position, column) in inputs.iter().enumerate() {
        batch.input(position, column.view()?);
    }
    for (position, value) in (column_count..).zip(parameters) {
        batch.input(position, value.clone());
    }
    for (position, column) in outputs.iter_mut().enumerate() {
        batch.output(position, column.view_mut(&shape)?);
    }
    batch.run()?;
    drop(batch);
    Ok((0..len).map(|row| outputs.iter().map(|column| column.get(row)).collect()).collect())
}
