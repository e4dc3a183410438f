//! What `numlift.dask` needs of the engine: calls on one block of larger arrays, and partial results
//! as bytes. None of it is public.

use std::collections::BTreeMap;
use std::sync::Arc;

use numlift::{Totals, Type};
use numpy::PyArrayDescr;
use pyo3::prelude::*;

use crate::argument::by_position;
use crate::arrays::dtype_of;
use crate::call::{Call, Part, Reply, element_of_output};
use crate::errors::{ArgumentError, exception};
use crate::kernel::Kernel;
use crate::kind::{Kind, Role, Stored};
use crate::name::Usage;
use crate::options::CallOptions;
use crate::variant::{Signature, Variant};

/// A signature with a byte for each kind, so that a worker with no block can find the program.
type Encoded = (Vec<u8>, Vec<(usize, Vec<usize>)>);

fn all_kinds() -> impl Iterator<Item = Kind> {
    let numbers =
        [Type::Bool, Type::Int32, Type::Int64, Type::Float32, Type::Scalar, Type::Complex64, Type::Complex];
    let tables = numbers.into_iter().filter_map(Type::array).map(|ty| (Role::Parameter, ty));
    let others =
        numbers.into_iter().flat_map(|ty| [Role::Weak, Role::Parameter, Role::Column].map(|role| (role, ty)));
    let ways = [Stored::AsRead, Stored::Bool, Stored::Integer, Stored::Single];
    let supplied =
        tables.chain(others).flat_map(move |(role, ty)| ways.map(|stored| Kind { role, ty, stored }));
    [Kind::ABSENT].into_iter().chain(supplied)
}

fn encoded(Signature { kinds, data_shapes }: Signature) -> Encoded {
    let code = |kind| all_kinds().position(|each| each == kind).expect("each kind is listed") as u8;
    let data_shapes = data_shapes.into_iter().map(|(name, shape)| (name, shape.to_vec()));
    (kinds.into_iter().map(code).collect(), data_shapes.collect())
}

fn variant_for(py: Python<'_>, kernel: &Kernel, (codes, shapes): Encoded) -> PyResult<Arc<Variant>> {
    let kinds: Option<Vec<Kind>> = codes.into_iter().map(|code| all_kinds().nth(code.into())).collect();
    let kinds =
        kinds.ok_or_else(|| ArgumentError::new_err("all workers must have the same release of numlift"))?;
    let data_shapes = shapes.into_iter().map(|(name, shape)| (name, shape.into())).collect();
    kernel.formula.variant_for(py, &Signature { kinds, data_shapes })
}

/// Its type, its length along each of the common axes that it has, the shape of one row's array, and whether
/// it is one array to which all rows add.
type PlannedOutput = (Py<PyArrayDescr>, BTreeMap<usize, usize>, Vec<usize>, bool);

/// What a call on the whole arrays would give.
#[pyclass(frozen, get_all, name = "_Plan")]
pub struct Plan {
    shape: Vec<usize>,
    /// The axes that no reduction covers.
    free_axes: Vec<usize>,
    outputs: Vec<PlannedOutput>,
    gives_tuple: bool,
    /// The seed and the number of the first row.
    draws: (u64, u64),
    signature: Encoded,
}

/// What each of the kernel's inputs is, and how many of its axes belong to one row.
#[pyfunction(name = "_usages")]
pub fn usages(kernel: &Kernel) -> Vec<(&'static str, usize)> {
    let word = |usage: &Usage| match usage {
        Usage::Number | Usage::RowArray(_) => "rows",
        Usage::Table => "table",
        Usage::Accumulator => "accumulator",
    };
    kernel.formula.inputs().iter().map(|name| (word(&name.usage), name.row_shape().len())).collect()
}

/// Only the types and the shapes of the inputs matter. A seeded kernel moves on, as if it had run.
#[pyfunction(name = "_plan")]
pub fn plan<'py>(
    py: Python<'py>,
    kernel: &Kernel,
    inputs: Vec<Bound<'py, PyAny>>,
    seed: &Bound<'py, PyAny>,
) -> PyResult<Plan> {
    let (formula, mut options) = (&*kernel.formula, CallOptions::default());
    options.set("seed", seed)?;
    let arguments = &by_position(py, formula, &inputs)?;
    let variant = &formula.variant(py, arguments)?;
    let shapes = Call { py, formula, variant, arguments, options: &options, part: None }.plan()?;
    let outputs = variant.program.outputs().iter().enumerate().map(|(position, output)| {
        let lengths = shapes.output_axes(position).zip(shapes.output(position).iter().copied());
        let dtype = dtype_of(py, element_of_output(output)?).unbind();
        Ok((dtype, lengths.collect(), shapes.own_shape(position).into(), output.is_shared()))
    });
    Ok(Plan {
        shape: shapes.common().into(),
        free_axes: shapes.free_axes().collect(),
        outputs: outputs.collect::<PyResult<_>>()?,
        gives_tuple: formula.options.gives_tuple(),
        draws: if variant.program.draws() { formula.draws(&options, shapes.common()) } else { (0, 0) },
        signature: encoded(Signature::of(arguments)),
    })
}

/// Gives totals that have seen no row, and the count of their passes.
#[pyfunction(name = "_start_totals")]
pub fn start_totals(
    py: Python<'_>,
    kernel: &Kernel,
    signature: Encoded,
    whole: Vec<usize>,
    cut_axes: Vec<usize>,
) -> PyResult<(Vec<u8>, usize)> {
    let program = &variant_for(py, kernel, signature)?.program;
    let start = || {
        program
            .totals_in_parts(&whole, &cut_axes)
            .and_then(|totals| Ok((totals.to_bytes()?, totals.passes())))
    };
    start().map_err(|error| exception(py, &error))
}

/// Merges partial results of one pass. With `finishes`, they are all of that pass.
#[pyfunction(name = "_merge_totals")]
pub fn merge_totals(
    py: Python<'_>,
    kernel: &Kernel,
    signature: Encoded,
    first: &[u8],
    others: Vec<Vec<u8>>,
    finishes: bool,
) -> PyResult<Vec<u8>> {
    let program = &variant_for(py, kernel, signature)?.program;
    let merge = || {
        let mut totals = program.totals_from_bytes(first)?;
        others.iter().try_for_each(|other| totals.merge(&program.totals_from_bytes(other)?))?;
        if finishes {
            totals.finish_pass();
        }
        totals.to_bytes()
    };
    py.detach(merge).map_err(|error| exception(py, &error))
}

/// The whole's shape, `Part::input_shapes`, the block's start and stop along each axis, and `Plan::draws`.
type Place = (Vec<usize>, Vec<Option<Vec<usize>>>, Vec<(usize, usize)>, (u64, u64));

fn on_block<'py, T>(
    py: Python<'py>,
    kernel: &Kernel,
    inputs: &[Bound<'py, PyAny>],
    (whole, input_shapes, bounds, (seed, first_row)): Place,
    finished: Option<&[u8]>,
    work: impl FnOnce(Call<'_, 'py>) -> PyResult<T>,
) -> PyResult<T> {
    let formula = &*kernel.formula;
    let arguments = &by_position(py, formula, inputs)?;
    let variant = &formula.variant(py, arguments)?;
    let totals = finished.map(|bytes| read_totals(py, variant, bytes)).transpose()?;
    let ranges = bounds.into_iter().map(|(start, stop)| start..stop).collect();
    let part = Part { whole, ranges, input_shapes, totals };
    // Dask has threads of its own.
    let threads = formula.options.threads.or(Some(1));
    let options =
        &CallOptions { seed: Some(seed), first_row: Some(first_row), threads, ..CallOptions::default() };
    work(Call { py, formula, variant, arguments, options, part: Some(&part) })
}

fn read_totals(py: Python<'_>, variant: &Variant, bytes: &[u8]) -> PyResult<Totals> {
    variant.program.totals_from_bytes(bytes).map_err(|error| exception(py, &error))
}

/// Gives the totals with the block's rows added to their present pass.
#[pyfunction(name = "_accumulate_block")]
pub fn accumulate_block<'py>(
    py: Python<'py>,
    kernel: &Kernel,
    inputs: Vec<Bound<'py, PyAny>>,
    place: Place,
    totals: &[u8],
) -> PyResult<Vec<u8>> {
    on_block(py, kernel, &inputs, place, None, |call| {
        let mut totals = read_totals(py, call.variant, totals)?;
        call.accumulate(&mut totals)?;
        totals.to_bytes().map_err(|error| exception(py, &error))
    })
}

/// Gives the block's share of each output.
#[pyfunction(name = "_run_block")]
pub fn run_block<'py>(
    py: Python<'py>,
    kernel: &Kernel,
    inputs: Vec<Bound<'py, PyAny>>,
    place: Place,
    totals: Option<&[u8]>,
) -> PyResult<Bound<'py, PyAny>> {
    on_block(py, kernel, &inputs, place, totals, |call| call.run(None, Reply::Arrays))
}
