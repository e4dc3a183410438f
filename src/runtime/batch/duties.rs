//! What a batch owes to totals, or takes from them, pass by pass.

use std::sync::{Arc, Mutex};

use super::arrays::Arrays;
use super::parts::{Rounds, Task};
use super::sweep::Duty;
use super::totals::{Place, Totals, unfit};
use crate::array::shape::{AxisSet, Shape, all_axes, axes_of, shape_text};
use crate::error::Result;
use crate::graph::reduction_axes::Rank;
use crate::graph::split_reductions::Product;
use crate::runtime::call::engine::Engine;
use crate::runtime::call::plans::{StagedPass, StagedPasses};
use crate::runtime::reduce::partial::Partial;

pub(super) fn check_totals(
    engine: &Arc<Engine>,
    totals: &Totals,
    arrays: &Arrays<'_>,
    has_lines: bool,
    must_be_finished: bool,
) -> Result<()> {
    let (done, passes) = (totals.passes_done, totals.passes());
    let is_other_part = |(whole, cut): &(Shape, AxisSet)| {
        &whole[..] != arrays.whole() || arrays.part.is_some_and(|part| part.cut_axes() & !cut != 0)
    };
    let problem = match (&totals.failure, &totals.parts) {
        _ if !Arc::ptr_eq(engine, &totals.engine) => "belong to another program".into(),
        _ if has_lines => "cannot serve a batch of lines".into(),
        (_, None) if arrays.rank != Rank::Lines => "are for flat columns, and this batch has a shape".into(),
        (_, Some(parts)) if arrays.rank == Rank::Lines || is_other_part(parts) => {
            format!(
                "are for parts of the shape {}, cut only along the axes {:?}",
                shape_text(&parts.0),
                axes_of(parts.1).collect::<Vec<_>>()
            )
        }
        (Some(failure), _) => return Err(failure.clone()),
        _ if must_be_finished == (done == passes) => return Ok(()),
        _ => format!("have had {done} of the {passes} passes that the program needs"),
    };
    Err(unfit(&problem))
}

/// What each pass does in the round that some totals have reached. Flat rows take one pass in each.
pub(super) fn tasks(totals: &Totals, passes: &StagedPasses) -> Vec<Task> {
    if let Some((_, cut)) = totals.parts {
        return Rounds::new(passes, cut).tasks(totals.passes_done);
    }
    let task = |(position, pass): (usize, &StagedPass)| match position.cmp(&totals.passes_done) {
        std::cmp::Ordering::Less if matches!(pass.product, Product::Reductions(_)) => Task::ReadTotals,
        std::cmp::Ordering::Equal if position < totals.passes() => Task::Accumulate,
        std::cmp::Ordering::Equal => Task::Run,
        _ => Task::Skip,
    };
    passes.list.iter().enumerate().map(task).collect()
}

pub(super) fn duties<'t>(
    totals: &'t Totals,
    arrays: &Arrays<'_>,
    passes: &StagedPasses,
    tasks: &[Task],
    kept: &'t [Option<Mutex<Partial>>],
) -> Result<Vec<Duty<'t>>> {
    let duty = |(position, task): (usize, &Task)| match task {
        Task::Skip => Ok(Duty::Skip),
        Task::Run => Ok(Duty::Run),
        Task::Accumulate => {
            // Along an axis that the pass lacks, every part has the same rows. The first counts them.
            let lacked = all_axes(arrays.shape.len()) & !passes.list[position].domain.axes;
            let is_first = axes_of(lacked).all(|axis| {
                arrays.origin(axis) == 0 && (arrays.shape[axis] > 0 || arrays.whole()[axis] == 0)
            });
            Ok(if is_first { kept[position].as_ref().map_or(Duty::Run, Duty::Keep) } else { Duty::Skip })
        }
        Task::ReadTotals => {
            let values = totals.finished.get(&place_of(position, passes, arrays));
            let help = "accumulate every part once in each pass, and cut them in the same places each time";
            values
                .map(|values| Duty::Given(values))
                .ok_or_else(|| unfit("lack the results for this part").help(help))
        }
    };
    tasks.iter().enumerate().map(duty).collect()
}

pub(super) fn place_of(pass: usize, passes: &StagedPasses, arrays: &Arrays<'_>) -> Place {
    (
        pass,
        axes_of(passes.list[pass].domain.kept())
            .map(|axis| [arrays.origin(axis), arrays.shape[axis]])
            .collect(),
    )
}

/// An empty partial result for each pass that accumulates.
pub(super) fn empty_partials(
    arrays: &Arrays<'_>,
    passes: &StagedPasses,
    tasks: &[Task],
) -> Vec<Option<Mutex<Partial>>> {
    let empty = |(pass, task): (&StagedPass, &Task)| match &pass.product {
        Product::Reductions(reducers) if *task == Task::Accumulate => {
            let results = axes_of(pass.domain.kept()).map(|axis| arrays.shape[axis]).product();
            Some(Mutex::new(Partial::empty(reducers, results)))
        }
        _ => None,
    };
    passes.list.iter().zip(tasks).map(empty).collect()
}
