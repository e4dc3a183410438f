//! Chooses the passes for a layout.

use super::layout::Layout;
use super::passes::{Nest, StagedPasses};
use crate::array::ElementType;
use crate::array::shape::{MOST_AXES, all_axes, axes_of, axes_where, has_axis};
use crate::array::strided::Strided;
use crate::costs::bits::{LONGEST_UNROLLED, LONGEST_UNROLLED_OUTPUT, MOST_UNROLLED_NODES, WIDE_PANEL};
use crate::costs::tuning::MOST_KEPT_VALUES;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::graph::nest::extents::OwnAxes;
use crate::graph::nest::pattern::{OutputPattern, Pattern};
use crate::graph::passes::stored_types::Stored;
use crate::interface::Input;
use crate::runtime::data::aliasing::Alias;
use crate::runtime::data::bindings::{self, Binding, Bindings};
use crate::runtime::data::checks::misfit;

pub(crate) fn choose_passes<'n>(
    nest: &'n Nest,
    bindings: &Bindings<'_>,
    layout: &Layout,
    aliases: &[Alias],
) -> Result<&'n StagedPasses> {
    let (Layout { shape, whole, long, cut, .. }, ndim, domains) =
        (layout, layout.shape.len(), &layout.extents.domains);
    let reduced = domains.iter().fold(0, |union, domain| union | domain.reduced);
    if reduced & !cut & axes_where(ndim, |axis| shape[axis] != whole[axis]) != 0 {
        let message = "a reduction covers an axis of which this part has only some";
        return Err(Error::new(ErrorKind::Argument, message).help("use `Program::totals_in_parts`"));
    }
    let moves = |(position, binding): (usize, &Binding)| match (binding, &layout.inputs[position]) {
        (Binding::Value(_), _) => None,
        (_, array) => {
            let moves =
                |axis| shape[axis] == 1 || array.as_ref().is_none_or(|it| it.stride_along(axis, ndim) != 0);
            Some(layout.input_axes[position].varies & axes_where(ndim, moves))
        }
    };
    let order = layout.memory_order();
    let rows_along = |axes| axes_of(axes).fold(1_usize, |rows, axis| rows.saturating_mul(whole[axis]));
    let panel =
        order.last().filter(|&&axis| !has_axis(reduced, axis)).map_or(1, |&axis| shape[axis].min(WIDE_PANEL));
    nest.passes(&Pattern {
        ndim,
        long: *long,
        empty: axes_where(ndim, |axis| whole[axis] == 0),
        cut: *cut,
        inputs: bindings.inputs().iter().enumerate().map(moves).collect(),
        outputs: output_patterns(nest, layout, aliases, bindings.may_defer)?,
        stored: stored_types(nest, bindings),
        domains: domains.clone(),
        unrolled: short_axis(nest, layout, &order)
            .filter(|_| reduced & cut == 0)
            .map(|axis| (axis, shape[axis])),
        // A plan may serve a first axis of twice the length.
        keeps_values: reduced & cut == 0
            && reduced != 0
            && rows_along(reduced).saturating_mul(2 * panel) <= MOST_KEPT_VALUES,
        has_small_positions: rows_along(reduced) < 1 << 30,
    })
}

/// The passes where all columns have one shape, with as few axes as the reductions allow.
pub(crate) fn usual_passes(nest: &Nest) -> Result<&StagedPasses> {
    let ndim = (1..MOST_AXES).find(|&ndim| nest.rules.named_axes(ndim).is_ok()).unwrap_or(MOST_AXES);
    let (long, inputs) = (all_axes(ndim), &nest.engine.inputs);
    let moves: Vec<_> = inputs
        .iter()
        .map(|input| (!input.is_parameter).then_some(long).or(input.is_listed.then_some(0)))
        .collect();
    let own = |axes: &Option<_>| axes.map_or(OwnAxes::default(), |axes| OwnAxes { has: axes, varies: axes });
    let extents = nest.extents(ndim, long, &moves.iter().map(own).collect::<Vec<_>>())?;
    nest.passes(&Pattern {
        ndim,
        long,
        empty: 0,
        cut: 0,
        inputs: moves,
        outputs: extents
            .outputs
            .iter()
            .map(|own| OutputPattern { axes: own.varies, is_deferred: false })
            .collect(),
        stored: inputs.iter().map(usual_storage).collect(),
        domains: extents.domains.clone(),
        unrolled: None,
        keeps_values: ndim > 1,
        has_small_positions: true,
    })
}

fn usual_storage(input: &Input) -> Option<Stored> {
    let element = input.ty.element().filter(|_| !input.shape.is_empty())?;
    Some(Stored { element, is_swapped: false, must_be_exact: false, is_near: true, is_dense: true })
}

fn stored_types(nest: &Nest, bindings: &Bindings<'_>) -> Vec<Option<Stored>> {
    let inputs = &nest.engine.inputs;
    let stored = |(position, own): (usize, &Option<bindings::OwnAxes>)| {
        let array @ &Strided { element, is_swapped, .. } = &own.as_ref().filter(|own| !own.is_listed)?.array;
        let may_round =
            position < inputs.len() && matches!(element, ElementType::Int64 | ElementType::UInt64);
        let is_refused =
            || nest.uses.check_rounded(inputs, position, |other| bindings.inputs()[other].element()).is_err();
        Some(Stored {
            element,
            is_swapped,
            must_be_exact: may_round && is_refused(),
            is_near: array.is_near(),
            is_dense: array.is_dense(),
        })
    };
    bindings.own_axes().iter().enumerate().map(stored).collect()
}

fn output_patterns(
    nest: &Nest,
    layout: &Layout,
    aliases: &[Alias],
    may_defer: bool,
) -> Result<Vec<OutputPattern>> {
    let given = |(position, own): (usize, &OwnAxes)| OutputPattern {
        axes: layout.outputs.get(position).map_or(own.varies, |&(_, axes)| axes),
        is_deferred: false,
    };
    let mut outputs: Vec<OutputPattern> = layout.extents.outputs.iter().enumerate().map(given).collect();
    // Then one pass writes them all, each row after it has read that row for the last time.
    let are_written_last = outputs.iter().all(|output| output.axes == layout.long);
    for alias in aliases.iter().filter(|alias| !alias.is_row_by_row || !are_written_last) {
        if !may_defer {
            let problem = format!("overlaps the input {}", quoted(&nest.engine.inputs[alias.input].name));
            let help = "an output may be an input row for row, or else must lie apart from it";
            return Err(misfit("output", &nest.engine.outputs[alias.output].name, &problem).help(help));
        }
        outputs[alias.output].is_deferred = true;
    }
    Ok(outputs)
}

/// An axis to unroll: one that reductions cover by itself, or else the fastest if it is shorter than a vector.
fn short_axis(nest: &Nest, layout: &Layout, order: &[usize]) -> Option<usize> {
    let (shape, domains) = (&layout.shape, &layout.extents.domains);
    let mut long = order.iter().rev().copied().filter(|&axis| shape[axis] != 1);
    let fastest = long.next().zip(long.next());
    let covering = |axis| domains.iter().filter(move |domain| has_axis(domain.reduced, axis));
    let can_unroll = |&axis: &usize| {
        let has_lanes = (0..shape.len()).any(|other| other != axis && shape[other] >= 8);
        let is_stored = layout.extents.outputs.iter().any(|own| has_axis(own.varies, axis));
        nest.is_straight
            && has_lanes
            && (2..=if is_stored { LONGEST_UNROLLED_OUTPUT } else { LONGEST_UNROLLED }).contains(&shape[axis])
            && nest.graph().nodes.len() * shape[axis] <= MOST_UNROLLED_NODES
            && covering(axis).all(|domain| domain.reduced == 1 << axis)
    };
    let stands_apart = |&(inner, outer): &(usize, usize)| {
        let is_alike = |axes| has_axis(axes, inner) == has_axis(axes, outer);
        let merges = layout.voters().all(|array| array.continues(outer, inner, shape))
            && domains.iter().all(|domain| is_alike(domain.axes) && is_alike(domain.reduced));
        shape[inner] < 4 && !merges
    };
    let reduced = order.iter().rev().copied().filter(|&axis| covering(axis).next().is_some());
    reduced.chain(fastest.filter(stands_apart).map(|(inner, _)| inner)).find(can_unroll)
}
