//! Serves a kernel's requests: slow paths, host calls, failed checks and polls.

use smallvec::{SmallVec, smallvec};

use super::context::Context;
use crate::codegen::abi::{EXCHANGE_HEADER, Request, Task};
use crate::error::Result;
use crate::graph::ir::interpret::Words;
use crate::graph::{HostOp, Kind, SlowPath};
use crate::runtime::host::HostFunction;
use crate::runtime::host::function::contain;

/// The columns of an exchange area.
struct Exchange<'a> {
    flags: &'a [u64],
    columns: &'a mut [u64],
    operands: usize,
}

impl Exchange<'_> {
    fn concerned(flags: &[u64]) -> impl Iterator<Item = usize> {
        (0..flags.len()).filter(|&row| flags[row] != 0)
    }

    fn get(&self, operand: usize, row: usize) -> u64 {
        self.columns[operand * self.flags.len() + row]
    }

    fn set(&mut self, result: usize, row: usize, bits: u64) {
        self.columns[result * self.flags.len() + row] = bits;
    }
}

/// The function that kernels call. It never unwinds.
///
/// # Safety
///
/// `area` must be laid out as `Request` says. `context` must be the running kernel's, but may be
/// null for a repair.
pub(crate) unsafe extern "C" fn serve(request: &Request, area: *mut u64, context: *mut Context<'_>) {
    // SAFETY: the kernel made room for the flags and at least two more columns, and touches none
    // of them until this returns. Columns past the operands are only written.
    let (flags, columns) = unsafe {
        let len = request.rows * (1 + request.operands.max(2));
        std::slice::from_raw_parts_mut(area.byte_add(EXCHANGE_HEADER), len).split_at_mut(request.rows)
    };
    let mut exchange = Exchange { flags, columns, operands: request.operands };
    if let Task::Repair(slow, kind) = request.task {
        return repair(&slow, kind, &mut exchange);
    }
    // SAFETY: the kernel was given the context's only reference, and the status word is its own.
    let (context, status) = unsafe { (&mut *context, &mut *area) };
    let outcome = match request.task {
        Task::Repair(..) => Ok(()),
        Task::MakeRoom => context.make_room(),
        Task::Clear(position) => {
            // SAFETY: the kernel gives the addresses of its own rows.
            Exchange::concerned(exchange.flags)
                .for_each(|row| unsafe { context.clear_output(position, exchange.get(0, row)) });
            Ok(())
        }
        Task::Poll(site) => context.poll(*status, site, exchange.flags),
        Task::Fail(fault, site, kinds) => {
            let [a, b] = [0, 1].map(|operand| kinds[operand].to_f64(exchange.get(operand, 0)));
            Err(fault.error(&context.setting.stage.graph.names, site, a, b))
        }
        Task::Host(op, site) => match op {
            HostOp::Function(index)
                if request.rows > 1 && context.setting.hosts[index as usize].slice_form.is_some() =>
            {
                call_on_slices(&context.setting.hosts[index as usize], &mut exchange)
                    .map_err(|error| error.at(site))
            }
            _ => Exchange::concerned(exchange.flags).try_for_each(|row| {
                let args: Words = (0..exchange.operands).map(|operand| exchange.get(operand, row)).collect();
                let results = context.call_host(op, site, &args)?;
                results.iter().enumerate().for_each(|(result, &bits)| exchange.set(result, row, bits));
                Ok(())
            }),
        },
    };
    *status = outcome.is_err().into();
    context.failure = outcome.err();
}

fn repair(slow: &SlowPath, kind: Kind, exchange: &mut Exchange<'_>) {
    let mut arguments: SmallVec<[f64; 4]> = smallvec![0.0; exchange.operands - slow.results];
    let mut results: SmallVec<[f64; 4]> = smallvec![0.0; slow.results];
    for row in Exchange::concerned(exchange.flags) {
        for (operand, argument) in (slow.results..).zip(&mut arguments) {
            *argument = kind.to_f64(exchange.get(operand, row));
        }
        (slow.run)(&arguments, &mut results);
        results
            .iter()
            .enumerate()
            .for_each(|(result, &value)| exchange.set(result, row, kind.bits_of_f64(value)));
    }
}

/// The rows concerned are packed together, so that the function sees no others.
fn call_on_slices(function: &HostFunction, exchange: &mut Exchange<'_>) -> Result<()> {
    let rows: SmallVec<[usize; 32]> = Exchange::concerned(exchange.flags).collect();
    let Some(form) = function.slice_form.as_ref().filter(|_| !rows.is_empty()) else { return Ok(()) };
    let mut packed = SmallVec::<[f64; 128]>::new();
    for operand in 0..exchange.operands {
        packed.extend(rows.iter().map(|&row| f64::from_bits(exchange.get(operand, row))));
    }
    let mut results: SmallVec<[f64; 64]> = smallvec![0.0; function.result.slots() * rows.len()];
    contain(format_args!("`{}`", function.name), || {
        let arguments: SmallVec<[&[f64]; 8]> = packed.chunks(rows.len()).collect();
        form(&arguments, &mut results.chunks_mut(rows.len()).collect::<SmallVec<[_; 2]>>())
    })?;
    for (result, values) in results.chunks(rows.len()).enumerate() {
        rows.iter().zip(values).for_each(|(&row, value)| exchange.set(result, row, value.to_bits()));
    }
    Ok(())
}
