//! Runs rows one at a time: for the interpreter, for impure calls, and to find the row that failed.

use super::columns::Source;
use super::convert::Number;
use super::cursor::{Cursor, Extents};
use super::sweep::Job;
use crate::error::Result;
use crate::runtime::call::cancel::Stop;
use crate::runtime::call::context::{Context, Setting};
use crate::runtime::call::scratch::Buffers;
use crate::runtime::call::single::push_slots;

/// # Safety
///
/// There must be a cursor for each of the stage's ports, with this row, which nothing else touches
/// in an output. The words must hold the job's parameters.
pub(super) unsafe fn run_row(
    job: &Job<'_>,
    setting: Setting<'_>,
    stop: Stop<'_>,
    buffers: &mut Buffers,
    cursors: &[Cursor],
    place: Extents,
) -> Result<()> {
    let (stage, Buffers { words, slots, locals, .. }) = (setting.stage, buffers);
    // SAFETY: the words have the job's tables.
    let mut context = unsafe { Context::new(setting, stop, words, locals.get(stage.local_len())?) };
    let mut ports = stage.ports.iter().zip(cursors).peekable();
    let mut run = || {
        slots.clear();
        for (position, input) in stage.inputs.iter().enumerate() {
            let column = ports.next_if(|(port, _)| port.input() == Some(position));
            match (column, job.columns.sources().get(position)) {
                (Some((port, cursor)), _) => {
                    // SAFETY: the caller vouches for the row.
                    let number = unsafe { cursor.read(job.columns, place) };
                    if port.kind.is_float() && number.rounds() {
                        job.note_rounding(position);
                    }
                    slots.extend(&number.to_slots(port.kind)[..input.ty.slots()]);
                }
                (_, Some(Source::Value(value))) if stage.reads[position] => {
                    push_slots(slots, input.ty, value, &mut context)?;
                }
                _ => slots.extend(&[0; 2][..input.ty.slots()]),
            }
        }
        // SAFETY: as above.
        let number = ports
            .next_if(|_| stage.draws)
            .map(|(port, rows)| unsafe { rows.read(job.columns, place) }.to_slots(port.kind));
        let count = slots.len();
        slots.resize(count + stage.widths.iter().sum::<usize>(), 0);
        let (arguments, mut results) = slots.split_at_mut(count);
        // SAFETY: both were just made to size.
        unsafe { context.run_row(number.map_or(0, |[number, _]| number), arguments, results) }?;
        for ((port, cursor), &width) in ports.by_ref().zip(&stage.widths) {
            let parts = results.split_off_mut(..width).expect("each output was counted");
            // SAFETY: the ports that are left are the outputs, and the caller vouches for the row.
            unsafe { cursor.write(job.columns, place, Number::of_slots(port.kind, parts)) };
        }
        Ok(())
    };
    run().and(context.objects.release())
}
