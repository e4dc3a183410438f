//! Runs one kernel or copy of a plan.

use std::ptr::{from_ref, with_exposed_provenance, with_exposed_provenance_mut};

use numlift::{ElementType, View, ViewMut};

use super::copy::copy_elements;
use crate::array::MOST_AXES;
use crate::array::types::{Bits, parameter};
use crate::plan::{Launch, Parameter, Port, Source};

/// What a plan's launches know of an item.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    Absent,
    Address(usize),
    Number(ElementType, Bits),
}

const STILL: [isize; MOST_AXES] = [0; MOST_AXES];
static TRUE: u8 = 1;

fn address(port: &Port, slots: &[Slot]) -> usize {
    let Slot::Address(first) = slots[port.item] else { unreachable!("an earlier step has stored it") };
    first.wrapping_add_signed(port.offset)
}

fn number(item: usize, slots: &[Slot]) -> (ElementType, &Bits) {
    let Slot::Number(element, bits) = &slots[item] else { unreachable!("the plan was made for a number") };
    (*element, bits)
}

/// # Safety
///
/// The slots must hold live memory, laid out as in the listing that the launch was planned for. A copy may overlap
/// its source only element for element.
pub(super) unsafe fn launch(
    launch: &Launch,
    slots: &[Slot],
    threads: usize,
    stop: &(dyn Fn() -> bool + Sync),
) -> numlift::Result<()> {
    match launch {
        Launch::Copy { from, to } => {
            let from = match from {
                Source::Array(port) => (address(port, slots), &port.strides[..]),
                Source::Number(Parameter::Item(item)) => {
                    (from_ref(number(*item, slots).1).expose_provenance(), &STILL[..])
                }
                _ => unreachable!("a kernel copies those"),
            };
            // SAFETY: the ports lie within their items, which the caller vouches for.
            unsafe { copy_elements(to.element.size(), &to.shape, from, (address(to, slots), &to.strides)) };
            Ok(())
        }
        Launch::Kernel { program, shape, inputs, outputs } => {
            let mut batch = program.batch();
            for (position, source) in inputs.iter().enumerate() {
                match *source {
                    Source::Array(ref port) | Source::Table(ref port) => {
                        let first = with_exposed_provenance(address(port, slots));
                        // SAFETY: the port lies within its item, which the caller vouches for.
                        batch.input(position, unsafe {
                            View::from_raw_parts(first, port.element, &port.shape, &port.strides)
                        })
                    }
                    Source::Sums(ref port) => {
                        let first = with_exposed_provenance_mut(address(port, slots));
                        // SAFETY: as above.
                        batch.accumulator(position, unsafe {
                            ViewMut::from_raw_parts(first, port.element, &port.shape, &port.strides)
                        })
                    }
                    Source::Number(Parameter::Item(item)) => {
                        let (element, bits) = number(item, slots);
                        batch.input(position, parameter(element, bits))
                    }
                    Source::Number(Parameter::Integer(integer)) => {
                        batch.input(position, numlift::Value::Int64(integer))
                    }
                    Source::Rows => {
                        let strides = &STILL[..shape.len()];
                        // SAFETY: with no strides, each element is that one byte.
                        batch.input(position, unsafe {
                            View::from_raw_parts(&TRUE, ElementType::Bool, shape, strides)
                        })
                    }
                };
            }
            for (position, port) in outputs.iter().enumerate() {
                let first = with_exposed_provenance_mut(address(port, slots));
                // SAFETY: as for the inputs.
                batch.output(position, unsafe {
                    ViewMut::from_raw_parts(first, port.element, &port.shape, &port.strides)
                });
            }
            batch.shape(shape).threads(threads).stop_when(stop).run()
        }
    }
}
