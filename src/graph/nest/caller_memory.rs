//! Fits a graph to the caller's memory: how tables and accumulators are stored, and where long outputs lie.

use crate::array::ElementType;
use crate::error::Result;
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::passes::rewrite::{rewrite, rewrite_with_outputs};
use crate::graph::{
    ArrayId, Builder, Fault, Fetched, Graph, HostOp, Kind, Measure, Op, Outcome, Site, Storage, Value,
};
use crate::interface::Input;

/// How an array that a kernel reaches by address is stored.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Stored {
    pub element: ElementType,
    pub is_swapped: bool,
    /// An integer that `f64` would round fails the row.
    pub must_be_exact: bool,
}

const TWO_TO_63: f64 = 9_223_372_036_854_775_808.0;

/// `stored` follows the inputs and then the outputs.
pub(super) fn with_stored_types(graph: Graph, inputs: &[Input], stored: &[Option<Stored>]) -> Result<Graph> {
    if stored.iter().all(Option::is_none) {
        return Ok(graph);
    }
    rewrite(
        &graph,
        usize::MAX,
        |_| false,
        |rewriter, value, node| {
            let builder = rewriter.builder;
            match node.op {
                Op::Fetch(fetched) if let Some(stored) = stored[fetched.input as usize] => {
                    let fetch = Fetch { builder, fetched, address: rewriter.get(node.args[0]) };
                    rewriter.replace(
                        value,
                        fetch.number(stored, node.kind, inputs[fetched.input as usize].name()),
                    );
                }
                Op::Deposit(addition, site) if let Some(stored) = stored[addition.sink as usize] => {
                    let added = as_added(builder, rewriter.get(node.args[0]), stored.element, site);
                    builder.effect(node.op, &[added, rewriter.get(node.args[1])]);
                }
                _ => rewriter.copy(value),
            }
            Ok(())
        },
    )
}

/// An accumulator of integers takes an `Int`, and any other a `Float`.
fn as_added(builder: &Builder, value: Value, element: ElementType, site: Site) -> Value {
    if element.is_exact() && builder.kind(value) == Kind::Float {
        let number = Real::new(builder, value);
        let is_whole = number.trunc().eq(number) & number.abs().lt(TWO_TO_63);
        builder.effect(Op::Check(Fault::Fraction, site), &[is_whole.value, value, value]);
    }
    builder.convert(value, if element.is_exact() { Kind::Int } else { Kind::Float })
}

struct Fetch<'g> {
    builder: &'g Builder,
    fetched: Fetched,
    address: Value,
}

impl<'g> Fetch<'g> {
    fn as_element(&self, element: ElementType, kind: Kind) -> Value {
        self.builder.add(Op::Fetch(Fetched { element, ..self.fetched }), kind, &[self.address])
    }

    fn number(&self, Stored { element, is_swapped, must_be_exact }: Stored, kind: Kind, name: &str) -> Value {
        use ElementType::*;
        let (builder, part) = (self.builder, element.part());
        if self.fetched.part == 1 && !element.is_complex() {
            return builder.constant(kind, 0);
        }
        let is_long_integer = matches!(part, Int64 | UInt64) && kind == Kind::Float;
        if !is_long_integer && (!is_swapped || part.size() == 1) {
            return self.as_element(part, kind);
        }
        let (bits, unused) = (self.bits(part.size() as u8, is_swapped), 64 - 8 * part.size() as u8);
        let exact = match part {
            _ if is_long_integer => {
                let (number, is_exact) = rounded(bits, part == Int64);
                if must_be_exact {
                    let check = Op::Check(Fault::Inexact(builder.name(name)), Site::default());
                    builder.effect(check, &[is_exact, number, number]);
                }
                number
            }
            Float64 => bits.real().value,
            Float32 => bits.wrap_to(Kind::Int32).real().value,
            Float16 => from_half(bits).value,
            Int16 | Int32 => (bits << unused).sar(unused).value,
            _ => bits.value,
        };
        builder.convert(exact, kind)
    }

    /// The bytes of a number, in this processor's order.
    fn bits(&self, bytes: u8, is_swapped: bool) -> Bits<'g> {
        let raw = [ElementType::UInt16, ElementType::UInt32, ElementType::Int64][usize::from(bytes / 4)];
        let mut bits = Bits::new(self.builder, self.as_element(raw, Kind::Int));
        let halves = [(8, 0x00ff_00ff_00ff_00ff), (16, 0x0000_ffff_0000_ffff), (32, 0x0000_0000_ffff_ffff)];
        for (width, low) in halves.into_iter().filter(|&(width, _)| is_swapped && width < 8 * bytes) {
            bits = ((bits & low) << width) | ((bits >> width) & low);
        }
        bits
    }
}

/// The nearest `f64` to an integer, and whether that is exact. Each half is exact in a float of its own.
fn rounded(bits: Bits<'_>, is_signed: bool) -> (Value, Value) {
    let [low_zero, high_zero] = [2_f64.powi(52), 2_f64.powi(84) + if is_signed { TWO_TO_63 } else { 0.0 }];
    let low = ((bits & 0xffff_ffff) | low_zero.to_bits()).real() - low_zero;
    let high = ((bits >> 32) ^ high_zero.to_bits()).real() - high_zero;
    ((high + low).value, ((high + low) - high).eq(low).value)
}

fn from_half(bits: Bits<'_>) -> Real<'_> {
    let size = (bits & 0x7fff) << 42;
    let special = (size | f64::INFINITY.to_bits()).real();
    let size = (bits & 0x7c00).eq(0x7c00).select(special, size.real() * 2_f64.powi(1008));
    (size.bits() | ((bits >> 15) << 63)).real()
}

/// A long output of a pass.
#[derive(Clone, Copy)]
pub(super) struct Placed {
    pub array: ArrayId,
    /// Its position after the inputs.
    pub position: usize,
    /// That of a real element, or of each part of a complex one.
    pub element: ElementType,
    /// The leaf that gives its address in each row.
    pub start: Op,
}

/// Puts the outputs' own memory in place of their local arrays, and drops their outcomes.
pub(super) fn place_outputs(mut graph: Graph, placed: &[Placed]) -> Result<Graph> {
    if placed.is_empty() {
        return Ok(graph);
    }
    let own = |it: &Placed| Storage::Output { position: it.position as u32, element: it.element };
    let (mut starts, mut copied) = (vec![None; graph.arrays.len()], Vec::new());
    for it in placed {
        // A cursor reads words.
        let is_walked = graph.nodes.iter().any(|node| match node.op {
            Op::Host(HostOp::Cursor { array, .. } | HostOp::IndexIn(array), _) => array == it.array,
            _ => false,
        });
        let is_alone = placed.iter().filter(|other| other.array == it.array).count() == 1;
        if is_alone && !is_walked && matches!(graph.storage(it.array), Storage::Local(_)) {
            (graph.arrays[it.array.0 as usize], starts[it.array.0 as usize]) = (own(it), Some(it.start));
        } else {
            copied.push(it);
        }
    }
    rewrite_with_outputs(
        &graph,
        usize::MAX,
        |_| false,
        |rewriter, value, node| {
            match node.op {
                Op::Load(array) | Op::Store(array) | Op::Clear(array)
                    if let Some(start) = starts[array.0 as usize] =>
                {
                    let (builder, mut args) = (rewriter.builder, rewriter.get_all(&node.args));
                    args.push(builder.add(start, Kind::Int, &[]));
                    rewriter.replace(value, builder.add(node.op, node.kind, &args));
                }
                _ => rewriter.copy(value),
            }
            Ok(())
        },
        |builder, mut outputs| {
            copied.into_iter().for_each(|it| copy_out(builder, it, builder.add_array(own(it))));
            outputs.retain(|outcome| !matches!(outcome, Outcome::Array(_)));
            outputs
        },
    )
}

fn copy_out(builder: &Builder, &Placed { array, position, element, start }: &Placed, output: ArrayId) {
    let count = Real::new(builder, builder.measure(position, Measure::Length(0))).to_index();
    let start = builder.add(start, Kind::Int, &[]);
    // The bits are only moved.
    let kind = if element.size() == 8 { Kind::Int } else { Kind::Int32 };
    let index = Bits::new(builder, builder.begin_loop(&[builder.bits(0).value])[0]);
    builder.loop_while(index.signed_lt(count).value);
    builder
        .effect(Op::Store(output), &[index.value, builder.add(Op::Load(array), kind, &[index.value]), start]);
    builder.end_loop(&[(index.value, (index + 1).value)], &[]);
}
