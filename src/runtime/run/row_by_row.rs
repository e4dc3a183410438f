//! Runs rows one at a time: for the interpreter, for impure calls, and to find the row that failed.

use super::job::Worker;
use super::planes::Plane;
use crate::codegen::abi::{LANES, MOST_GROUP_ROWS};
use crate::error::Result;
use crate::runtime::call::context::{Context, Setting};
use crate::runtime::call::convert::{Elements, Number};
use crate::runtime::call::log::Logged;
use crate::runtime::call::scratch::{Buffers, Scratch};
use crate::runtime::call::single::push_slots;
use crate::runtime::code::launch::Launch;
use crate::runtime::data::bindings::Binding;

impl Worker<'_> {
    /// Runs a plane of one line, up to the first row that fails. So many rows at its start are `repeated`, and add nothing.
    ///
    /// # Safety
    ///
    /// As for `call`.
    pub(super) unsafe fn run_singly(
        &mut self,
        launch: &Launch,
        setting: Setting<'_>,
        line: &Plane,
        repeated: usize,
    ) -> Result<()> {
        let mut scratch = Scratch::take();
        for lane in 0..line.lens[LANES] {
            self.poll(&launch.stage, MOST_GROUP_ROWS)?;
            let logged = if lane < repeated { Logged::Repeated } else { Logged::OneRow };
            // SAFETY: the caller vouches for the line.
            let outcome = unsafe { self.run_row(launch, setting, line, (lane, logged), &mut scratch) };
            outcome.map_err(|error| line.blame([0, 0, lane], error))?;
        }
        Ok(())
    }

    /// # Safety
    ///
    /// As for `call`.
    unsafe fn run_row(
        &self,
        launch: &Launch,
        setting: Setting<'_>,
        line: &Plane,
        (lane, logged): (usize, Logged),
        buffers: &mut Buffers,
    ) -> Result<()> {
        let (stage, Buffers { slots, floats, .. }) = (setting.stage, buffers);
        // SAFETY: the plan has checked that the job has each table that the stage reads.
        let mut context = unsafe {
            Context::new(setting, self.leave.stop, &self.job.words, floats.get(setting.local_len())?)
        };
        let place = |port: usize| {
            let address = line.address(launch, port, [0, 0, lane]);
            launch.ports[port]
                .element
                .map(|element| Elements { address, stride: 0, element, is_swapped: false })
                .ok_or(address)
        };
        let mut ports = stage.ports.iter().enumerate().peekable();
        let mut run = || {
            slots.clear();
            for (position, input) in stage.inputs.iter().enumerate() {
                match (
                    ports.next_if(|(_, port)| port.input == Some(position)),
                    self.job.bindings.get(position),
                ) {
                    (Some((at, port)), _) => {
                        let count = |value: usize| Number::Integer((value as i64).into());
                        // SAFETY: the caller vouches for the row.
                        let number = place(at).map_or_else(count, |elements| unsafe { elements.read(0) });
                        slots.extend(&number.to_slots(port.kind)[..input.ty.slots()]);
                    }
                    (_, Some(Binding::Value(value))) if stage.reads[position] && !input.ty.is_array() => {
                        push_slots(slots, input.ty, value, &mut context)?
                    }
                    _ => slots.extend(std::iter::repeat_n(0, input.slots())),
                }
            }
            let count = slots.len();
            slots.resize(count + stage.widths.iter().sum::<usize>(), 0);
            let (arguments, mut results) = slots.split_at_mut(count);
            // SAFETY: both were just made to size, and the caller vouches for the row.
            unsafe {
                let mut run = |context: &mut Context<'_>| {
                    context.run_row(arguments, results).map_err(|error| ([0; 2], error))
                };
                if stage.deposits { context.logging(logged, self.leave.turn, run) } else { run(&mut context) }
            }
            .map_err(|(_, error)| error)?;
            for ((at, port), &width) in ports.by_ref().zip(&stage.widths) {
                let parts = results.split_off_mut(..width).expect("each output was counted");
                // SAFETY: the ports that are left are the outputs, and the caller vouches for the row.
                unsafe {
                    place(at).expect("no output is a counter").write(0, Number::of_slots(port.kind, parts))
                };
            }
            Ok(())
        };
        run().and(context.objects.release())
    }
}
