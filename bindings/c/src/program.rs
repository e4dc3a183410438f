//! A compiled program: what it takes and gives, and single calls.

use std::ffi::{CString, c_char, c_void};
use std::sync::OnceLock;

use numlift::{NativeFunction, Value};
use smallvec::{SmallVec, smallvec};

use crate::array::fixed;
use crate::error::{Failure, Result, Status, c_string, status, value};
use crate::pointer::{create, destroy, elements, shared, text, with_doubles};
use crate::types::{Role, Type, encode, encode_role};
use crate::values::{check_place, read_value, write_value};

type Values = SmallVec<[Value; 8]>;
type Counts = SmallVec<[usize; 8]>;

/// A function that must be cast to its real type before a call. See numlift_program_function.
pub type Function = Option<unsafe extern "C" fn()>;

/// A compiled program. Any number of threads may use it at once.
pub struct Program {
    pub(crate) inner: numlift::Program,
    input_names: Vec<CString>,
    output_names: Vec<CString>,
    warnings: Vec<CString>,
    function: OnceLock<NativeFunction>,
}

impl Program {
    pub(crate) fn new(inner: numlift::Program) -> Self {
        Self {
            input_names: inner.inputs().iter().map(|input| c_string(input.name())).collect(),
            output_names: inner.outputs().iter().map(|output| c_string(output.name())).collect(),
            warnings: inner.warnings().iter().map(|warning| c_string(&warning.to_string())).collect(),
            function: OnceLock::new(),
            inner,
        }
    }
}

unsafe fn ask<T: Default>(program: *const Program, question: impl FnOnce(&Program) -> Result<T>) -> T {
    // SAFETY: C vouches for its pointers.
    value(|| question(unsafe { shared(program, "program") }?))
}

fn item<'a, T>(items: &'a [T], index: usize, role: &str) -> Result<&'a T> {
    let missing =
        || Failure::argument(format!("there is no {role} {index}: the program has {}", items.len()));
    items.get(index).ok_or_else(missing)
}

/// Compiles a program with no declarations. Its inputs are scalars, or tables where they are indexed,
/// in the order of their first use.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_compile(source: *const c_char) -> *mut Program {
    create(|| {
        // SAFETY: C vouches for its pointers.
        let source = unsafe { text(source, "source") }?;
        Ok(Program::new(numlift::Program::builder(source).shaped(true).build()?))
    })
}

/// The program as a plain function, which any thread may call until the program is freed.
///
/// It takes one double for each scalar input and two for each complex one. If the outputs are one
/// scalar it returns that. Otherwise it returns nothing, and its last argument is a double * with room
/// for the results. A call that fails gives NaN. A program that takes a table has no such function,
/// and nor has one that takes or gives a number which is not made of doubles.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_function(program: *const Program) -> Function {
    let make = |Program { inner, function, .. }: &Program| {
        let function = match function.get() {
            Some(function) => function,
            None => inner.native_function().map(|made| function.get_or_init(|| made))?,
        };
        // SAFETY: it is the address of a function, which C casts to its real type.
        Ok(unsafe { std::mem::transmute::<*const (), Function>(function.as_ptr()) })
    };
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, make) }
}

/// One call, with checks. There is one double for each scalar input or output, and two for each
/// complex one. A row array, or an output that is an array, has its elements in C order. The arguments and
/// the results may overlap. It does no work for each input, so it suits a large system.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_eval(
    program: *const Program,
    arguments: *const f64,
    argument_count: usize,
    results: *mut f64,
    result_count: usize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    status(|| unsafe {
        let inner = &shared(program, "program")?.inner;
        let eval = |arguments: &[f64], results: &mut [f64]| inner.eval_into(arguments, results);
        with_doubles((arguments, argument_count), (results, result_count), "results", eval)
    })
}

/// One call of any program that takes and gives numbers, a typed one too. There is a pointer for each
/// input and for each output, to a number of its type, or one for each element of an array in C order. No
/// result is written before all arguments are read.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_call(
    program: *const Program,
    arguments: *const *const c_void,
    argument_count: usize,
    results: *const *mut c_void,
    result_count: usize,
) -> Status {
    // SAFETY: C vouches for its pointers, and each place is checked to be that of a number.
    status(|| unsafe {
        let inner = &shared(program, "program")?.inner;
        let (inputs, outputs) = (inner.inputs(), inner.outputs());
        let input_counts = inputs.iter().map(|input| count(input.name(), input.ty(), input.shape()));
        let input_counts = input_counts.collect::<Result<Counts>>()?;
        let output_counts = outputs.iter().map(|output| count(output.name(), output.ty(), &output.shape()));
        let output_counts = output_counts.collect::<Result<Counts>>()?;
        check_count("arguments", input_counts.iter().sum(), argument_count)?;
        check_count("results", output_counts.iter().sum(), result_count)?;

        let arguments = shares(&*elements(arguments, argument_count, "arguments")?, &input_counts);
        let taken: Values = inputs
            .iter()
            .zip(arguments)
            .map(|(input, data)| read_value(input, data))
            .collect::<Result<_>>()?;
        let places = shares(&*elements(results, result_count, "results")?, &output_counts);
        for (output, places) in outputs.iter().zip(places.clone()) {
            places.iter().try_for_each(|&place| check_place(output.name(), output.ty(), place))?;
        }
        let mut given: Values = smallvec![Value::Scalar(0.0); outputs.len()];
        inner.call_into(&taken, &mut given)?;
        given.iter().zip(places).for_each(|(value, places)| write_value(value, places));
        Ok(())
    })
}

/// How many numbers a value has in a single call.
fn count(name: &str, ty: numlift::Type, shape: &[Option<usize>]) -> Result<usize> {
    let not_a_number =
        |_| Failure::argument(format!("`{name}` is not a number: its type is {ty}, with no fixed shape"));
    Ok(fixed(name, shape).map_err(not_a_number)?.iter().product())
}

/// Cuts `all` into parts of these lengths.
fn shares<'a, T>(mut all: &'a [T], counts: &'a [usize]) -> impl Iterator<Item = &'a [T]> + Clone {
    counts.iter().map(move |&count| all.split_off(..count).expect("the counts have been checked"))
}

fn length(shape: &[Option<usize>], axis: usize) -> Result<isize> {
    let missing = || Failure::argument(format!("there is no axis {axis}: the array has {}", shape.len()));
    Ok(shape.get(axis).ok_or_else(missing)?.map_or(-1, |length| length as isize))
}

fn check_count(role: &str, wanted: usize, given: usize) -> Result<()> {
    if wanted == given {
        return Ok(());
    }
    Err(Failure::argument(format!("expected {wanted} {role}, but got {given}")))
}

/// The count of inputs, parameters and tables included.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_input_count(program: *const Program) -> usize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| Ok(program.input_names.len())) }
}

/// An input's name, which lasts as long as the program. Indices count from 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_input_name(program: *const Program, index: usize) -> *const c_char {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| Ok(item(&program.input_names, index, "input")?.as_ptr())) }
}

/// An input's type.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_input_type(program: *const Program, index: usize) -> Type {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| encode(item(program.inner.inputs(), index, "input")?.ty())) }
}

/// How the rows use an input.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_input_role(program: *const Program, index: usize) -> Role {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| Ok(encode_role(item(program.inner.inputs(), index, "input")?.role()))) }
}

/// The count of an input's own axes. A number has none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_input_rank(program: *const Program, index: usize) -> usize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| Ok(item(program.inner.inputs(), index, "input")?.shape().len())) }
}

/// The length of one of those axes, or -1 if it is the data's own.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_input_length(
    program: *const Program,
    index: usize,
    axis: usize,
) -> isize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| length(item(program.inner.inputs(), index, "input")?.shape(), axis)) }
}

/// The count of outputs, derivatives included.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_output_count(program: *const Program) -> usize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| Ok(program.output_names.len())) }
}

/// An output's name, which lasts as long as the program. The program's own value is named after the
/// variable that the last statement assigns, or else "result".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_output_name(program: *const Program, index: usize) -> *const c_char {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| Ok(item(&program.output_names, index, "output")?.as_ptr())) }
}

/// An output's type. Where the text comes from a user, check it before you cast or bind.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_output_type(program: *const Program, index: usize) -> Type {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| encode(item(program.inner.outputs(), index, "output")?.ty())) }
}

/// The count of an output's own axes. A number has none.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_output_rank(program: *const Program, index: usize) -> usize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| Ok(item(program.inner.outputs(), index, "output")?.shape().len())) }
}

/// The length of one of those axes, or -1 if it follows from the data.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_output_length(
    program: *const Program,
    index: usize,
    axis: usize,
) -> isize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| length(&item(program.inner.outputs(), index, "output")?.shape(), axis)) }
}

/// Whether all its outputs are reductions over rows, so that a batch of columns writes just one row.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_is_reduction(program: *const Program) -> bool {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| Ok(program.inner.is_reduction())) }
}

/// The count of places in the source that probably do not mean what they say.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_warning_count(program: *const Program) -> usize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| Ok(program.warnings.len())) }
}

/// A warning's text, which lasts as long as the program.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_warning(program: *const Program, index: usize) -> *const c_char {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(program, |program| Ok(item(&program.warnings, index, "warning")?.as_ptr())) }
}

/// Frees a program, with its function and its strings. Its batches stay usable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_program_free(program: *mut Program) {
    // SAFETY: C vouches for its pointers.
    unsafe { destroy(program) }
}
