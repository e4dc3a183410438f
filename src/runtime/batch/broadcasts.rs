//! What follows from the way that shaped data is broadcast: passes made for it, and warnings.

use smallvec::smallvec;

use super::arrays::Arrays;
use super::columns::{Columns, Source};
use crate::array::shape::{AxisSet, axes_of, shape_text};
use crate::array::strided::{Dimension, Strided};
use crate::error::{Error, ErrorKind, Result, Warning, listed};
use crate::graph::reduction_axes::Rank;
use crate::graph::unroll::LONGEST_UNROLLED;
use crate::runtime::call::engine::Engine;
use crate::runtime::call::plans::{Broadcasts, StagedPasses};
use crate::shrink::shrunk;

/// With fewer rows than this, passes of their own save less than they cost to make.
const WORTH_SPECIALISING: usize = 2048;

/// For each input, the long axes along which its dimension passes `test`.
fn broadcasts(engine: &Engine, arrays: &Arrays<'_>, test: impl Fn(Dimension) -> bool) -> Broadcasts {
    let ndim = arrays.shape.len();
    let set_of =
        |test: &dyn Fn(usize) -> bool| (0..ndim).fold(0, |set, axis| set | AxisSet::from(test(axis)) << axis);
    let long = set_of(&|axis| arrays.shape[axis] > 1);
    let axes = |array: &Strided| long & set_of(&|axis| array.along(axis, ndim).is_some_and(&test));
    let mut broadcasts = Broadcasts { ndim, long, inputs: smallvec![0; engine.inputs.len()], short: None };
    arrays.inputs.iter().for_each(|array| broadcasts.inputs[array.position] = axes(&array.strided));
    broadcasts
}

/// The passes with a short axis unrolled and broadcast work hoisted, where that pays. The arrays are
/// unrolled to match.
pub(super) fn specialise<'e>(engine: &'e Engine, arrays: &mut Arrays<'_>) -> Result<&'e StagedPasses> {
    let (plans, shape) = (&engine.plans, &arrays.shape);
    let plain = plans.passes(arrays.rank)?;
    if arrays.rank == Rank::Lines || shape.iter().product::<usize>() < shrunk(WORTH_SPECIALISING, 1) {
        return Ok(plain);
    }
    let mut moves = broadcasts(engine, arrays, |dimension| dimension.stride != 0);
    let covered =
        plain.list.iter().map(|pass| pass.domain.reduced & moves.long).filter(|axes| axes.is_power_of_two());
    let shortest =
        covered.flat_map(axes_of).min_by_key(|&axis| shape[axis]).filter(|_| arrays.part.is_none());
    moves.short = shortest.map(|axis| (axis, shape[axis])).filter(|&(_, len)| len <= LONGEST_UNROLLED);
    let is_broadcast = moves.inputs.iter().any(|&axes| axes != 0 && axes != moves.long);
    let reduces_a_grid = plans.has_reductions() && moves.long.count_ones() > 1;
    if !(is_broadcast || reduces_a_grid) {
        return Ok(plain);
    }
    let Some(variant) = plans.variant(&moves)? else { return Ok(plain) };
    if let (Some((axis, _)), Some(outputs)) = (moves.short, &variant.unrolled_outputs) {
        arrays.unroll(axis, engine.inputs.len(), outputs);
    }
    Ok(&variant.passes)
}

/// One for each reduction that counts the broadcast copies of an input.
pub(super) fn overcount_warnings(
    engine: &Engine,
    columns: &Columns<'_>,
    arrays: &Arrays<'_>,
) -> Result<Vec<Warning>> {
    const HELP: &str = "NumPy would count each once. For that, name only its own axes in `axis=`, or reduce it in a call of its own";
    let mut warnings = Vec::new();
    if arrays.rank == Rank::Lines || !engine.plans.has_reductions() {
        return Ok(warnings);
    }
    for overcount in engine.plans.overcounts(&broadcasts(engine, arrays, |_| true))? {
        let inputs = overcount.inputs.iter().map(|&input| input as usize);
        if inputs.clone().any(|input| matches!(columns.sources()[input], Source::Unbound)) {
            continue;
        }
        let names = listed(inputs.map(|input| engine.inputs[input].name()));
        let (axis, times, shape) =
            (overcount.axis, arrays.whole()[overcount.axis], shape_text(arrays.whole()));
        let message = format!(
            "this reduction counts each element of {names} {times} times, since that is broadcast along axis {axis} of the shape {shape}"
        );
        warnings.push(Warning(Error::new(ErrorKind::Argument, message).at(overcount.site).help(HELP)));
    }
    Ok(warnings)
}
