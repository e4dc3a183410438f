//! Whether the arrays of a call have the shapes that the program wants, and the shapes that follow from theirs.

use super::engine::Engine;
use crate::array::count::{Count, OpenLength};
use crate::array::shape::{Shape, is_countable, shape_text};
use crate::codegen::abi::Geometry;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::graph::{Outcome, Storage};
use crate::interface::{Input, Output, Role, SameLength};
use crate::limits::Limit;

/// The open lengths of a call.
#[derive(Clone, Copy)]
pub(crate) struct Lengths<'a>(pub &'a [Geometry]);

impl Lengths<'_> {
    fn length(self, OpenLength { input, axis }: OpenLength) -> usize {
        self.0.get(input as usize).map_or(0, |array| array.lengths[usize::from(axis)] as usize)
    }

    /// A negative count has been refused, if it matters.
    pub fn of(self, count: &Count) -> usize {
        count.at(|length| self.length(length)).unwrap_or(0)
    }

    pub fn shape_of(self, output: &Output) -> Shape {
        output.shape.iter().map(|count| self.of(count)).collect()
    }

    /// An output's array counts against the limit only if it `holds_outputs`.
    pub fn check(self, engine: &Engine, holds_outputs: bool) -> Result<()> {
        let shapes = |counts: &[&Count]| {
            let mut inputs: Vec<u32> =
                counts.iter().flat_map(|count| count.lengths()).map(|it| it.input).collect();
            inputs.sort_unstable();
            inputs.dedup();
            let shown = |&input: &u32| {
                let Input { name, shape, .. } = &engine.inputs[input as usize];
                let own: Shape =
                    (0..shape.len() as u8).map(|axis| self.length(OpenLength { input, axis })).collect();
                format!("{} of the shape {}", quoted(name), shape_text(&own))
            };
            inputs.iter().map(shown).collect::<Vec<_>>().join(" and ")
        };
        for SameLength { lengths: [left, right], site } in &engine.same_lengths {
            let [one, other] = [left, right].map(|count| self.of(count));
            if one != other {
                let message =
                    format!("the lengths {one} and {other} do not match, with {}", shapes(&[left, right]));
                return Err(Error::new(ErrorKind::Argument, message).at(*site));
            }
        }
        let graph = &engine.single().graph;
        let is_output = |array: usize| {
            graph.outputs.iter().any(|it| matches!(it, Outcome::Array(id) if id.0 as usize == array))
        };
        let locals = graph.arrays.iter().enumerate().filter_map(|(array, storage)| match storage {
            Storage::Local(count) if count.constant().is_none() => {
                Some((count, holds_outputs || !is_output(array)))
            }
            _ => None,
        });
        let mut words = 0_usize;
        for (count, is_held) in
            locals.chain(engine.outputs.iter().flat_map(|it| &it.shape).map(|count| (count, false)))
        {
            let Some(own) = count.at(|length| self.length(length)) else {
                let message = format!("an array would have a negative length, with {}", shapes(&[count]));
                return Err(Error::new(ErrorKind::Argument, message));
            };
            words = words.saturating_add(if is_held { own } else { 0 });
            let limit = engine.options.limits.array_bytes;
            if words > limit / 8 {
                let message = format!(
                    "the arrays of one row pass the limit of {limit} bytes, with {}",
                    shapes(&[count])
                );
                return Err(Error::past(Limit::ArrayBytes, message));
            }
        }
        match engine.outputs.iter().find(|output| !is_countable(&self.shape_of(output))) {
            Some(output) => {
                Err(Error::new(ErrorKind::Limit, format!("the output {} is too large", quoted(&output.name))))
            }
            None => Ok(()),
        }
    }
}

/// Checks the shape of an array's data. Only a row array for each row `may_have_rows` before its own axes.
pub(crate) fn check_own_shape(input: &Input, data: &[usize], may_have_rows: bool) -> Result<()> {
    let rows = data.len().checked_sub(input.shape.len()).filter(|&rows| may_have_rows || rows == 0);
    let fits = |(wanted, len): (&Option<usize>, &usize)| wanted.is_none_or(|wanted| wanted == *len);
    if rows.is_some_and(|rows| input.shape.iter().zip(&data[rows..]).all(fits)) {
        return Ok(());
    }
    let lens: Vec<String> =
        input.shape.iter().map(|len| len.map_or("any".into(), |len| len.to_string())).collect();
    let wanted = format!("({}{})", lens.join(", "), if lens.len() == 1 { "," } else { "" });
    let want = match input.role {
        Role::RowArray if may_have_rows => format!("its last axes should be its row shape, {wanted}"),
        _ => format!("the program takes {wanted}"),
    };
    let message = format!("the input {} has the shape {}, but {want}", quoted(&input.name), shape_text(data));
    Err(Error::new(ErrorKind::Argument, message).about(&input.name))
}
