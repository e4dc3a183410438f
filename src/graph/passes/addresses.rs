//! Turns the indices of the caller's arrays into addresses.
//!
//! The offset is summed in floats, as most indices are, on top of a number whose low bits then hold it. What is the
//! same in all rows is a term of its own, so that a kernel can keep it out of its vectors. For `t[i, 2]`:
//!
//! ```text
//! start + bits(2*stride1 + SHIFT) - 2*bits(SHIFT)       bits(i*stride0 + SHIFT)
//! ```

use smallvec::SmallVec;

use super::dead_code::eliminate_dead_code;
use super::rewrite::rewrite;
use super::stored_types::{Fetch, Stored, as_added};
use crate::array::ElementType;
use crate::error::Result;
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::{Addition, Builder, Graph, Kind, Measure, Node, Op, Value, Values};
use crate::interface::Input;

/// 1.5 * 2^52, so that an offset may be negative.
pub(crate) const SHIFT: f64 = 6_755_399_441_055_744.0;

pub(crate) fn has_indices(graph: &Graph) -> bool {
    graph.nodes.iter().any(|node| matches!(node.op, Op::Element { .. } | Op::Accumulate(..)))
}

/// `stored` follows the inputs and then the outputs. An array that it lacks has the program's own type.
pub(crate) fn resolve_addresses(graph: Graph, inputs: &[Input], stored: &[Option<Stored>]) -> Result<Graph> {
    if !has_indices(&graph) {
        return Ok(graph);
    }
    let stored = |array: usize| stored.get(array).copied().flatten();
    let resolved = rewrite(
        &graph,
        usize::MAX,
        |_| false,
        |rewriter, value, node| {
            let builder = rewriter.builder;
            match node.op {
                Op::Element { input, part }
                    if let mut args = rewriter.get_all(&node.args)
                        && let (array, Some(stored)) = (input as usize, stored(input as usize))
                        && let Some(half) =
                            half_of_pair(builder, &inputs[array], stored, part, &mut args[1..]) =>
                {
                    let address =
                        Place::new(builder, (array, Some(stored)), args[0], 0, &args[1..]).in_64_bits();
                    rewriter.replace(
                        value,
                        builder.add(Op::Fetch(ElementType::Complex128, half), node.kind, &address),
                    );
                }
                Op::Element { input, part } => {
                    let (args, array) = (rewriter.get_all(&node.args), input as usize);
                    let place = Place::new(builder, (array, stored(array)), args[0], part, &args[1..]);
                    let is_near = stored(array).is_some_and(|it| it.is_near) && !node.kind.is_64_bit();
                    let address =
                        is_near.then(|| place.in_32_bits()).flatten().unwrap_or_else(|| place.in_64_bits());
                    let fetch = Fetch { builder, address };
                    let number = match stored(array) {
                        None => fetch.as_element(node.kind.element(), node.kind),
                        Some(it) if part == 1 && !it.element.is_complex() => builder.constant(node.kind, 0),
                        Some(it) => fetch.number(it, node.kind, inputs[array].name()),
                    };
                    rewriter.replace(value, number);
                }
                Op::Accumulate(Addition { sink, part, over }, site) => {
                    let (args, array) = (rewriter.get_all(&node.args), sink.position(inputs.len()));
                    let start = builder.measure(array, Measure::Start);
                    let [address, offset] =
                        Place::new(builder, (array, stored(array)), start, part, &args[1..]).in_64_bits();
                    let element = stored(array).map_or(Kind::Float.element(), |it| it.element);
                    let operands = [as_added(builder, args[0], element, site), address, offset];
                    builder.effect(Op::Deposit(Addition { sink: array as u32, part, over }), &operands);
                }
                _ => rewriter.copy(value),
            }
            Ok(())
        },
    );
    Ok(eliminate_dead_code(resolved?, |_| true))
}

/// One load gives two `f64` that lie side by side. This says which of such a pair a part is, if it is in one, and
/// moves the indices to the first.
fn half_of_pair(
    builder: &Builder,
    input: &Input,
    stored: Stored,
    part: u8,
    indices: &mut [Value],
) -> Option<u8> {
    match (stored.element, input.shape.last()?, indices.last_mut()?) {
        _ if stored.is_swapped => None,
        (ElementType::Complex128, ..) => Some(part),
        (ElementType::Float64, &Some(len @ 2..), last) if stored.is_dense && part == 0 => {
            let index = builder.kind(*last).to_f64(builder.constant_bits(*last)?) as usize;
            let first = (index & !1).min(len - 2);
            *last = builder.real(first as f64).value;
            u8::try_from(index - first).ok()
        }
        _ => None,
    }
}

/// A part of an element.
struct Place<'g> {
    builder: &'g Builder,
    array: usize,
    /// Where the array starts, or the row's does.
    start: Bits<'g>,
    part: u8,
    /// The terms of each index, as they were before they became floats, with their axis.
    terms: SmallVec<[(u8, Value); 4]>,
    /// The stride of the last axis, if its elements lie side by side.
    dense: Option<(u8, usize)>,
}

impl<'g> Place<'g> {
    fn new(
        builder: &'g Builder,
        (array, stored): (usize, Option<Stored>),
        start: Value,
        part: u8,
        indices: &[Value],
    ) -> Self {
        let is_whole = |term: &Value| matches!(builder.op(*term), Op::Floor | Op::Trunc);
        let is_near =
            |term: &Value| Real::new(builder, *term).constant().is_some_and(|it| it == f64::from(it as i16));
        let terms = |(axis, &index): (u8, &Value)| {
            let Node { op, kind, args } = builder.node(index);
            let terms = match (op, kind) {
                (Op::Convert, Kind::Float) => args,
                // The neighbours of a cell share the rest of their offset.
                (Op::Add, Kind::Float) if args.iter().any(is_whole) && args.iter().any(is_near) => args,
                _ => Values::from_slice(&[index]),
            };
            terms.into_iter().map(move |term| (axis, term))
        };
        let dense = stored.filter(|it| it.is_dense).map(|it| (indices.len() as u8 - 1, it.element.size()));
        Self {
            builder,
            array,
            start: Bits::new(builder, start),
            part,
            terms: (0..).zip(indices).flat_map(terms).collect(),
            dense,
        }
    }

    /// The terms that are constant, or the others, each with its stride.
    fn axes(&self, is_constant: bool) -> impl Iterator<Item = (Real<'g>, Value)> {
        let builder = self.builder;
        let stride = move |axis| match self.dense {
            Some((last, size)) if last == axis => builder.real(size as f64),
            _ => Real::new(builder, builder.measure(self.array, Measure::Stride(axis))),
        };
        let chosen =
            self.terms.iter().filter(move |(_, term)| builder.constant_bits(*term).is_some() == is_constant);
        chosen.map(move |&(axis, term)| (stride(axis), term))
    }

    /// The offset along those axes, and the bits of `SHIFT`.
    fn shifted(&self, is_constant: bool) -> Bits<'g> {
        let builder = self.builder;
        let step = |sum: Real<'g>, (stride, index): (Real<'g>, Value)| match builder.kind(index) {
            Kind::Int => ((Bits::new(builder, index) + SHIFT.to_bits()).real() - SHIFT).fma(stride, sum),
            _ => Real::new(builder, builder.convert(index, Kind::Float)).fma(stride, sum),
        };
        self.axes(is_constant).fold(builder.real(SHIFT), step).bits()
    }

    /// The offset that no row computes.
    fn fixed(&self) -> Bits<'g> {
        let offset = self.shifted(true) - SHIFT.to_bits();
        match self.part {
            0 => offset,
            _ => offset + Bits::new(self.builder, self.builder.measure(self.array, Measure::Imaginary)),
        }
    }

    fn is_in_table(&self) -> bool {
        matches!(self.builder.op(self.start.value), Op::Measure(..))
    }

    fn in_64_bits(&self) -> [Value; 2] {
        let (fixed, computed) = (self.fixed() - SHIFT.to_bits(), self.shifted(false));
        (if self.is_in_table() { [self.start + fixed, computed] } else { [self.start, fixed + computed] })
            .map(|it| it.value)
    }

    /// Indices of 32 bits can leave a kernel its narrow lanes.
    fn in_32_bits(&self) -> Option<[Value; 2]> {
        let builder = self.builder;
        let term = |(stride, index): (Real<'g>, Value)| {
            let is_narrow = self.is_in_table() && builder.kind(index).is_32_bit();
            is_narrow.then(|| {
                Bits::new(builder, builder.convert(index, Kind::Int32)) * stride.to_integer(Kind::Int32)
            })
        };
        let offset = self.axes(false).map(term).reduce(|sum, term| Some(sum? + term?))??;
        Some([(self.start + self.fixed()).value, offset.value])
    }
}
