//! Which outputs share memory with inputs. That depends on the addresses, so each run finds it anew.

use smallvec::SmallVec;

use super::bindings::Bindings;
use super::checks::misfit;
use crate::array::neighbours::for_each_neighbour;
use crate::array::overlap::{Overlap, overlap};
use crate::error::{Result, quoted};
use crate::interface::{Input, Role};
use crate::runtime::call::engine::Engine;

/// An output that lies on an input.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Alias {
    pub output: usize,
    /// Each row of the output meets only the same row of the input.
    pub is_row_by_row: bool,
    pub input: usize,
    /// At least the bytes from a row of the output to the same row of each input that it lies on. It is a power of two,
    /// so that few plans serve all shifts, or `usize::MAX` if the two do not move alike.
    pub shift: usize,
}

/// One for each such output, in order. It names an input that is not met row by row, if there is one.
pub(crate) type Aliases = SmallVec<[Alias; 2]>;

/// Adds them to an empty list. Outputs that overlap one another are an error.
#[inline(always)]
pub(crate) fn find_aliases(engine: &Engine, bindings: &Bindings<'_>, aliases: &mut Aliases) -> Result<()> {
    let (all, inputs) = (bindings.all(), bindings.inputs().len());
    for_each_neighbour(
        all.len(),
        inputs,
        |position| all[position].array(),
        |other, output| {
            let (Some(lower), Some(written)) = (all[other].array(), all[output].array()) else {
                return Ok(());
            };
            let (output, name) = (output - inputs, |output: usize| engine.outputs[output].name.as_str());
            let shift = || match engine.inputs.get(other).map(Input::role) {
                Some(Role::Column)
                    if (lower.element, &*lower.dimensions) == (written.element, &*written.dimensions) =>
                {
                    lower.address.abs_diff(written.address).next_power_of_two()
                }
                _ => usize::MAX,
            };
            if let Some(last) = aliases.last_mut()
                && (last.output, last.is_row_by_row) == (output, false)
                && other < inputs
            {
                last.shift = last.shift.max(shift());
                return Ok(());
            }
            match overlap(lower, written, &written.shape()) {
                Overlap::None => {}
                _ if other >= inputs => {
                    return Err(misfit(
                        "output",
                        name(output),
                        &format!("overlaps the output {}", quoted(name(other - inputs))),
                    ));
                }
                found => aliases.push(Alias {
                    output,
                    is_row_by_row: found == Overlap::RowByRow,
                    input: other,
                    shift: shift(),
                }),
            }
            Ok(())
        },
    )?;
    if aliases.len() > 1 {
        aliases.sort_unstable();
        aliases.dedup_by(|later, first| {
            first.shift = first.shift.max(if later.output == first.output { later.shift } else { 0 });
            later.output == first.output
        });
    }
    Ok(())
}
