//! Runs over many rows.

use std::ffi::{c_char, c_void};

use numlift::{CancelToken, Complex64, ErrorKind, Input, InputData, Output, OutputData, Table, Type, Value};

use crate::column::{Column, Overlap};
use crate::error::{Failure, Mistake, Result, Status, status};
use crate::pointer::{create, destroy, elements, null, shared, text};
use crate::program::Program;
use crate::values::{read_number, read_table};

/// A program's inputs and outputs, bound to the caller's data. It can run again and again, with new
/// bindings or without. If a binding fails, so does every later run.
pub struct Batch {
    /// Another thread may use this at any time, so nothing borrows the whole batch.
    token: CancelToken,
    bindings: Bindings,
    mistake: Mistake,
}

struct Bindings {
    program: numlift::Program,
    inputs: Vec<Source>,
    outputs: Vec<Option<Column>>,
    first_row: Option<u64>,
}

#[derive(Clone)]
enum Source {
    Unbound,
    Value(Value),
    Column(Column),
}

impl Source {
    fn column(&self) -> Option<&Column> {
        if let Self::Column(column) = self { Some(column) } else { None }
    }
}

fn position<'a>(role: &str, name: &str, mut names: impl Iterator<Item = &'a str>) -> Result<usize> {
    let missing = || Failure::argument(format!("the program has no {role} `{name}`"));
    names.position(|other| other == name).ok_or_else(missing)
}

/// Only an input may have a stride of 0.
fn column(name: &str, data: *mut f64, stride: isize, ty: Type, may_repeat: bool) -> Result<Column> {
    let column = Column { data, stride, is_complex: ty == Type::Complex };
    if stride.unsigned_abs() < column.size() && !(may_repeat && stride == 0) {
        let size = column.size();
        return Err(Failure::argument(format!(
            "`{name}` has a stride of {stride} bytes, but each {ty} takes {size}"
        )));
    }
    Ok(column)
}

impl Bindings {
    fn output_rows(&self, rows: usize) -> usize {
        if self.program.is_reduction() { 1 } else { rows }
    }

    fn named_inputs(&self) -> impl Iterator<Item = (&str, &Column)> {
        let pairs = self.program.inputs().iter().zip(&self.inputs);
        pairs.filter_map(|(input, source)| Some((input.name(), source.column()?)))
    }

    fn named_outputs(&self) -> impl Iterator<Item = (&str, &Column)> {
        let pairs = self.program.outputs().iter().zip(&self.outputs);
        pairs.filter_map(|(output, column)| Some((output.name(), column.as_ref()?)))
    }

    fn check(&self, rows: usize) -> Result<()> {
        let written = self.output_rows(rows);
        let inputs = self.named_inputs().map(|named| (named, rows));
        for ((name, column), rows) in inputs.chain(self.named_outputs().map(|named| (named, written))) {
            if rows > 0 && column.data.is_null() {
                return Err(null(name));
            }
            if column.extent(rows).is_none_or(|bytes| bytes.len() > isize::MAX as usize) {
                return Err(Failure::argument(format!("no memory can hold {rows} rows of `{name}`")));
            }
        }
        for (position, (name, output)) in self.named_outputs().enumerate() {
            let clashes =
                |(_, other): &(_, &Column)| output.overlap(written, other, written) != Overlap::None;
            let tangles =
                |(_, input): &(_, &Column)| output.overlap(written, input, rows) == Overlap::Tangled;
            if let Some((other, _)) = self.named_outputs().take(position).find(clashes) {
                return Err(Failure::argument(format!("the outputs `{other}` and `{name}` overlap")));
            }
            if let Some((input, _)) = self.named_inputs().find(tangles) {
                let message = format!("the output `{name}` overlaps other rows of the input `{input}`");
                return Err(Failure::argument(message));
            }
        }
        Ok(())
    }

    /// The columns must have passed `check`, and their memory must have these rows.
    unsafe fn run(&self, rows: usize, token: &CancelToken) -> numlift::Result<()> {
        let (written, mut batch) = (self.output_rows(rows), self.program.batch());
        let shares = |input: &Column, output: &Column| output.overlap(written, input, rows) != Overlap::None;
        for (position, source) in self.inputs.iter().enumerate() {
            match source {
                Source::Unbound => &mut batch,
                Source::Value(value) => batch.input(position, value),
                Source::Column(input) if self.named_outputs().any(|(_, output)| shares(input, output)) => {
                    batch.input(position, InputData::reader(input))
                }
                // SAFETY: no output shares it, and the caller vouches for the rows.
                Source::Column(input) => batch.input(position, unsafe { input.input(rows) }),
            };
        }
        for (position, output) in self.outputs.iter().enumerate() {
            let Some(output) = output else { continue };
            let columns =
                self.inputs.iter().enumerate().filter_map(|(at, source)| Some((at, source.column()?)));
            let mut sharers = columns.filter(|(_, input)| shares(input, output));
            match (sharers.next(), sharers.next()) {
                // SAFETY: no other column shares it, and the caller vouches for the rows.
                (None, _) => _ = batch.output(position, unsafe { output.output(written) }),
                (Some((at, input)), None) if input == output && output.is_slice() && written == rows => {
                    // SAFETY: as above, but for the input that it replaces the reader of.
                    unsafe { output.bind_in_place(rows, &mut batch, at, position) }
                }
                _ => _ = batch.output(position, OutputData::writer(output)),
            }
        }
        if let Some(row) = self.first_row {
            batch.first_row(row);
        }
        batch.rows(rows).cancel(token).run()
    }
}

unsafe fn edit(batch: *mut Batch, edit: impl FnOnce(&mut Bindings) -> Result<()>) -> Status {
    status(|| {
        if batch.is_null() {
            return Err(null("batch"));
        }
        // SAFETY: C vouches for its pointers, and other threads touch only the token.
        let (bindings, mistake) = unsafe { (&mut (*batch).bindings, &mut (*batch).mistake) };
        mistake.note(edit(bindings))
    })
}

unsafe fn bind(
    batch: *mut Batch,
    name: *const c_char,
    make: impl FnOnce(&Input) -> Result<Source>,
) -> Status {
    let bind = |Bindings { program, inputs, .. }: &mut Bindings| {
        // SAFETY: C vouches for its pointers.
        let name = unsafe { text(name, "name") }?;
        let position = position("input", name, program.inputs().iter().map(Input::name))?;
        inputs[position] = make(&program.inputs()[position])?;
        Ok(())
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit(batch, bind) }
}

/// Starts a batch, with nothing bound.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_new(program: *const Program) -> *mut Batch {
    create(|| {
        // SAFETY: C vouches for its pointers.
        let program = unsafe { shared(program, "program") }?.inner.clone();
        let (inputs, outputs) =
            (vec![Source::Unbound; program.inputs().len()], vec![None; program.outputs().len()]);
        let bindings = Bindings { program, inputs, outputs, first_row: None };
        Ok(Batch { token: CancelToken::new(), bindings, mistake: Mistake::default() })
    })
}

/// Binds an input to a column, which is read during each run. `data` points at row 0, and `stride` is
/// the count of bytes from one row to the next. It may be negative, or 0 to repeat one value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_input(
    batch: *mut Batch,
    name: *const c_char,
    data: *const f64,
    stride: isize,
) -> Status {
    let make =
        |input: &Input| column(input.name(), data.cast_mut(), stride, input.ty(), true).map(Source::Column);
    // SAFETY: C vouches for its pointers.
    unsafe { bind(batch, name, make) }
}

/// Gives an input or a parameter one value for all rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_scalar(batch: *mut Batch, name: *const c_char, value: f64) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { bind(batch, name, |_| Ok(Source::Value(value.into()))) }
}

/// Gives a complex input or parameter one value for all rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_complex(
    batch: *mut Batch,
    name: *const c_char,
    re: f64,
    im: f64,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { bind(batch, name, |_| Ok(Source::Value(Complex64::new(re, im).into()))) }
}

/// Gives a table a copy of `len` elements. Each element of a complex table is two doubles.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_table(
    batch: *mut Batch,
    name: *const c_char,
    data: *const f64,
    len: usize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe {
        bind(batch, name, |input| {
            let table = match input.ty() {
                Type::ComplexArray => Table::complex(&*elements(data.cast::<Complex64>(), len, "data")?),
                _ => Table::new(&*elements(data, len, "data")?),
            };
            Ok(Source::Value(table.into()))
        })
    }
}

/// Gives an input or a parameter one value for all rows. `value` points at a number of the input's type.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_value(
    batch: *mut Batch,
    name: *const c_char,
    value: *const c_void,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { bind(batch, name, |input| read_number(input.name(), input.ty(), value).map(Source::Value)) }
}

/// Gives a table of any type a copy of `len` elements of that type.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_typed_table(
    batch: *mut Batch,
    name: *const c_char,
    data: *const c_void,
    len: usize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe {
        bind(batch, name, |input| Ok(Source::Value(read_table(input.name(), input.ty(), data, len)?.into())))
    }
}

/// Binds an output to a column, as numlift_batch_input does. It may share its rows with inputs, since
/// each row is read before it is written. Any other overlap is an error of the run.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_output(
    batch: *mut Batch,
    name: *const c_char,
    data: *mut f64,
    stride: isize,
) -> Status {
    let bind = |Bindings { program, outputs, .. }: &mut Bindings| {
        // SAFETY: C vouches for its pointers.
        let name = unsafe { text(name, "name") }?;
        let position = position("output", name, program.outputs().iter().map(Output::name))?;
        outputs[position] = Some(column(name, data, stride, program.outputs()[position].ty(), false)?);
        Ok(())
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit(batch, bind) }
}

/// Sets the number of the first row of later runs, for random draws and for errors. By default each
/// run draws for rows that no earlier run of the program had, and errors count from 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_first_row(batch: *mut Batch, row: u64) -> Status {
    let set = |bindings: &mut Bindings| {
        bindings.first_row = Some(row);
        Ok(())
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit(batch, set) }
}

/// Runs so many rows. After an error, some rows of the outputs may have been written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_run(batch: *mut Batch, rows: usize) -> Status {
    status(|| {
        // SAFETY: C vouches for its pointers.
        let Batch { token, bindings, mistake } = unsafe { shared(batch, "batch") }?;
        mistake.check()?;
        bindings.check(rows)?;
        // SAFETY: the columns were just checked, and C vouches that they have these rows.
        let outcome = unsafe { bindings.run(rows, token) };
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Cancelled) {
            token.reset();
        }
        Ok(outcome?)
    })
}

/// Makes the present run, or else the next, end with NUMLIFT_ERROR_CANCELLED. Any thread may call
/// this at any time, and so may a signal handler if `batch` is not null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_cancel(batch: *const Batch) -> Status {
    status(|| {
        if batch.is_null() {
            return Err(null("batch"));
        }
        // SAFETY: C vouches for its pointers, and nothing borrows the token mutably.
        unsafe { &(*batch).token }.cancel();
        Ok(())
    })
}

/// Frees a batch.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_free(batch: *mut Batch) {
    // SAFETY: C vouches for its pointers.
    unsafe { destroy(batch) }
}
