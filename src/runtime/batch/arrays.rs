//! A batch's data as arrays of one common shape, checked and safe to run over.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use super::columns::{Columns, Sink, Source, misfit};
use super::convert::{self, Elements, Number};
use super::cursor::Backing;
use crate::array::ElementType;
use crate::array::neighbours::for_each_neighbour;
use crate::array::overlap::{Overlap, overlap, overlaps_itself};
use crate::array::shape::{
    AxisSet, Shape, Strides, all_axes, axes_of, broadcast, has_axis, is_countable, packed_strides,
    shape_text, unravel,
};
use crate::array::strided::{Dimension, Strided};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::graph::reduction_axes::Rank;
use crate::interface::Type;
use crate::runtime::call::aligned::refused;
use crate::runtime::call::engine::Engine;

#[derive(Clone)]
pub(super) struct Array {
    /// Among the program's inputs or outputs.
    pub position: usize,
    /// Its position among the addresses, and its distance from that one.
    pub base: usize,
    pub offset: usize,
    pub strided: Strided,
    pub backing: Backing,
}

/// The box of a larger shape that a batch's data is.
#[derive(Clone)]
pub(crate) struct Part {
    pub whole: Shape,
    pub ranges: Vec<Range<usize>>,
}

pub(super) struct Arrays<'a> {
    pub rank: Rank,
    pub shape: Shape,
    pub part: Option<&'a Part>,
    /// The inputs that are columns and have data, in order.
    pub inputs: SmallVec<[Array; 6]>,
    /// All outputs or none. Each has length 1 along the axes that it lacks.
    pub outputs: SmallVec<[Array; 2]>,
    /// Copies of inputs, which the arrays point into.
    copies: Vec<Vec<u64>>,
}

impl<'a> Arrays<'a> {
    #[inline]
    pub fn new(rank: Rank, shape: Shape, part: Option<&'a Part>) -> Self {
        Self { rank, shape, part, inputs: SmallVec::new(), outputs: SmallVec::new(), copies: Vec::new() }
    }

    pub fn whole(&self) -> &[usize] {
        self.part.map_or(&self.shape, |part| &part.whole)
    }

    pub fn origin(&self, axis: usize) -> usize {
        self.part.map_or(0, |part| part.ranges[axis].start)
    }

    #[inline]
    pub fn input(&self, position: usize) -> Option<&Array> {
        self.inputs.binary_search_by_key(&position, |array| array.position).ok().map(|at| &self.inputs[at])
    }

    /// The axes from the slowest to the fastest as rows are numbered.
    #[inline]
    pub fn numbering(&self, engine: &Engine) -> Shape {
        let mut order: Shape = (0..self.shape.len()).collect();
        if let (Rank::Axes(ndim), Some(axis)) = (self.rank, engine.plans.common_axis()) {
            order[axis.rem_euclid(ndim as isize) as usize..].rotate_left(1);
        }
        order
    }

    pub fn has_copies(&self) -> bool {
        !self.copies.is_empty()
    }

    /// That of each input and then of each output, or 0.
    pub fn addresses(&self, engine: &Engine) -> SmallVec<[usize; 16]> {
        let mut addresses = smallvec![0; engine.inputs.len() + engine.outputs.len()];
        self.inputs
            .iter()
            .chain(&self.outputs)
            .for_each(|array| addresses[array.base] = array.strided.address);
        addresses
    }

    /// Makes each place along an axis an array of its own, as `graph::unroll` numbers them.
    pub fn unroll(&mut self, axis: usize, input_count: usize, outputs: &[(usize, usize)]) {
        let (ndim, len) = (self.shape.len(), std::mem::replace(&mut self.shape[axis], 1));
        let at = |array: &Array, place: usize, position: usize| {
            let mut strided = array.strided.clone();
            let offset = place.wrapping_mul(strided.stride_along(axis, ndim) as usize);
            if let Some(own) = (axis + strided.dimensions.len()).checked_sub(ndim) {
                strided.dimensions[own].len = 1;
            }
            Array { position, offset, strided, ..*array }
        };
        let inputs = (0..len).flat_map(|place| self.inputs.iter().map(move |array| (array, place)));
        self.inputs =
            inputs.map(|(array, place)| at(array, place, place * input_count + array.position)).collect();
        self.outputs = (0..)
            .zip(outputs)
            .map(|(position, &(output, place))| at(&self.outputs[output], place, position))
            .collect();
    }

    /// A column of the common shape, in C order, or of just the `axes` of it.
    #[inline]
    fn column(&self, address: usize, element: ElementType, size: usize, axes: AxisSet) -> Strided {
        let mut array = Strided::new(address, element, &[], &[]);
        let mut stride = size as isize;
        array.dimensions.resize(self.shape.len(), Dimension { len: 1, stride: 0 });
        for axis in (0..self.shape.len()).rev().filter(|&axis| has_axis(axes, axis)) {
            array.dimensions[axis] = Dimension { len: self.shape[axis], stride };
            stride = stride.wrapping_mul(self.shape[axis] as isize);
        }
        array
    }

    /// The columns must have been checked, and must broadcast to the shape.
    #[inline]
    pub fn add_inputs(&mut self, engine: &Engine, columns: &Columns<'_>) {
        for (position, (input, source)) in engine.inputs.iter().zip(columns.sources()).enumerate() {
            let element = own_element(input.ty);
            let (strided, backing) = match source {
                _ if input.is_parameter => continue,
                Source::Unbound => continue,
                Source::View(view) => (view.clone(), backing_of(view)),
                Source::Slice(memory) if self.rank == Rank::Lines => {
                    (self.column(memory.address, element, element.size(), AxisSet::MAX), Backing::Memory)
                }
                Source::Slice(memory) => (
                    Strided::new(memory.address, element, &[memory.rows], &[element.size() as isize]),
                    Backing::Memory,
                ),
                Source::Reader(_) => {
                    (self.column(0, element, 1, AxisSet::MAX), Backing::Reader(position as u32))
                }
                Source::Value(value) => {
                    let mut copy = vec![0; 2];
                    let address = copy.as_mut_ptr().expose_provenance();
                    let number =
                        Number::of_slots(input.ty.kind(), &value.words_as(input.ty)[..input.ty.slots()]);
                    // SAFETY: two words hold any element.
                    unsafe { Elements { address, stride: 0, element, is_swapped: false }.write(0, number) };
                    self.copies.push(copy);
                    (Strided::new(address, element, &[], &[]), Backing::Memory)
                }
            };
            self.inputs.push(Array { position, base: position, offset: 0, strided, backing });
        }
    }

    /// The columns must have been checked but for their shapes. `kept` has the axes of each output,
    /// if they are reduced.
    #[inline]
    pub fn add_outputs(
        &mut self,
        engine: &Engine,
        columns: &Columns<'_>,
        kept: Option<&[AxisSet]>,
    ) -> Result<()> {
        for (position, (output, sink)) in engine.outputs.iter().zip(columns.sinks()).enumerate() {
            let (element, axes) =
                (own_element(output.ty), kept.map_or(all_axes(self.shape.len()), |kept| kept[position]));
            let wanted = || axes_of(axes).map(|axis| self.shape[axis]);
            let wrong_shape = |given: &[usize]| {
                let (given, wanted) = (shape_text(given), shape_text(&wanted().collect::<Shape>()));
                Err(misfit(
                    "output",
                    &output.name,
                    &format!("has the shape {given}, but should have {wanted}"),
                ))
            };
            let (strided, backing) = match sink {
                Sink::Slice(memory) if memory.rows != wanted().product::<usize>() => {
                    return wrong_shape(&[memory.rows]);
                }
                Sink::Slice(memory) => {
                    (self.column(memory.address, element, element.size(), axes), Backing::Memory)
                }
                Sink::View(view) if !view.lengths().eq(wanted()) => return wrong_shape(&view.shape()),
                Sink::View(view) => {
                    let mut strided = view.clone();
                    for axis in axes_of(all_axes(self.shape.len()) & !axes) {
                        strided.dimensions.insert(axis, Dimension { len: 1, stride: 0 });
                    }
                    (strided, backing_of(view))
                }
                Sink::Writer(_) => (self.column(0, element, 1, axes), Backing::Writer(position as u32)),
                Sink::Unbound => return Err(misfit("output", &output.name, "has nowhere to go")),
            };
            self.outputs.push(Array {
                position,
                base: engine.inputs.len() + position,
                offset: 0,
                strided,
                backing,
            });
        }
        Ok(())
    }

    /// Refuses outputs that overlap, and copies each input that an output could overwrite before it
    /// is read, if it `may_copy`. Says whether some output is an input, row for row.
    pub fn untangle(&mut self, engine: &Engine, are_reduced: bool, may_copy: bool) -> Result<bool> {
        let is_memory = |array: &Array| matches!(array.backing, Backing::Memory | Backing::SwappedMemory);
        let name = |output: &Array| engine.outputs[output.position].name.as_str();
        let (outputs, inputs) = (&self.outputs, &self.inputs);
        if let Some(output) =
            outputs.iter().find(|output| is_memory(output) && overlaps_itself(&output.strided))
        {
            return Err(misfit("output", name(output), "has elements that may lie in one place"));
        }
        let all: SmallVec<[&Strided; 8]> = outputs.iter().chain(inputs).map(|array| &array.strided).collect();
        let (mut is_in_place, mut is_tangled): (_, SmallVec<[bool; 16]>) =
            (false, smallvec![false; inputs.len()]);
        for_each_neighbour(&all, outputs.len(), |output, other| {
            let (output, input) = (&outputs[output], other.checked_sub(outputs.len()));
            let other = input.map_or_else(|| &outputs[other], |input| &inputs[input]);
            if !is_memory(output) || !is_memory(other) || input.is_some_and(|input| is_tangled[input]) {
                return Ok(());
            }
            match (overlap(&other.strided, &output.strided, &self.shape), input) {
                (Overlap::None, _) => {}
                (_, None) => {
                    let problem = format!("overlaps the output {}", quoted(name(output)));
                    return Err(misfit("output", name(other), &problem));
                }
                (Overlap::RowByRow, _) if !are_reduced || self.shape.iter().all(|&len| len == 1) => {
                    is_in_place = true
                }
                (_, Some(input)) if may_copy => is_tangled[input] = true,
                _ => {
                    let problem =
                        format!("overlaps the input {}", quoted(&engine.inputs[other.position].name));
                    let help = "an output may be an input row for row, or else must lie apart from it";
                    return Err(misfit("output", name(output), &problem).help(help));
                }
            }
            Ok(())
        })?;
        drop(all);
        for (input, _) in self.inputs.iter_mut().zip(is_tangled).filter(|&(_, is_tangled)| is_tangled) {
            self.copies.push(copy_of(&mut input.strided)?);
        }
        Ok(is_in_place)
    }
}

fn backing_of(view: &Strided) -> Backing {
    if view.is_swapped { Backing::SwappedMemory } else { Backing::Memory }
}

fn own_element(ty: Type) -> ElementType {
    ty.element().unwrap_or(ElementType::Float64)
}

/// Copies an array, with its axes in the same order in memory, and points it at the copy.
fn copy_of(array: &mut Strided) -> Result<Vec<u64>> {
    let (shape, size) = (array.shape(), array.element.size());
    let mut moving: Shape = (0..shape.len()).filter(|&axis| array.dimensions[axis].stride != 0).collect();
    moving.sort_by_key(|&axis| std::cmp::Reverse(array.dimensions[axis].stride.unsigned_abs()));
    let strides: Strides = packed_strides(&shape, moving.iter().copied(), size);
    let words = moving.iter().fold(size, |bytes, &axis| bytes.saturating_mul(shape[axis])).div_ceil(8);
    let mut copy = Vec::new();
    copy.try_reserve_exact(words).map_err(|_| refused(words))?;
    copy.resize(words, 0);
    let address = copy.as_mut_ptr().expose_provenance();
    let packed =
        Strided { is_swapped: array.is_swapped, ..Strided::new(address, array.element, &shape, &strides) };
    let (fastest, mut index): (_, Shape) = (moving.pop(), smallvec![0; shape.len()]);
    for line in 0..moving.iter().map(|&axis| shape[axis]).product() {
        unravel(line, &shape, &moving, &mut index);
        let [from, to] = [&*array, &packed].map(|array| {
            let offset: isize =
                index.iter().zip(&array.dimensions).map(|(&at, own)| at as isize * own.stride).sum();
            let stride = fastest.map_or(0, |axis| array.dimensions[axis].stride);
            Elements {
                address: array.address.wrapping_add_signed(offset),
                stride,
                element: array.element,
                is_swapped: false,
            }
        });
        // SAFETY: this is a line of the caller's array, and the same line of the new one.
        unsafe { convert::copy(from, to, fastest.map_or(1, |axis| shape[axis])) };
    }
    *array = packed;
    Ok(copy)
}

/// The shape that the inputs broadcast to, with the outputs if they have it too. It must be `fixed`,
/// if that is given.
pub(super) fn common_shape(engine: &Engine, columns: &Columns<'_>, fixed: Option<&[usize]>) -> Result<Shape> {
    if let Some(shape) = only_shape(columns).filter(|_| fixed.is_none()) {
        return check_countable(&shape).map(|()| shape);
    }
    let inputs = engine.inputs.iter().zip(columns.sources()).filter_map(|(input, source)| match source {
        Source::View(view) => Some(("input", &input.name, view.shape())),
        Source::Slice(memory) => Some(("input", &input.name, smallvec![memory.rows])),
        _ => None,
    });
    let outputs = engine.outputs.iter().zip(columns.sinks()).filter_map(|(output, sink)| match sink {
        Sink::View(view) if !engine.is_reduction() => Some(("output", &output.name, view.shape())),
        _ => None,
    });
    let arrays = inputs.chain(outputs);
    let mut shape = Shape::from_slice(fixed.unwrap_or(&[]));
    for (role, name, own) in arrays.clone() {
        if broadcast(&mut shape, own.iter().copied()) && fixed.is_none_or(|fixed| fixed == &shape[..]) {
            continue;
        }
        let clashes = |(.., other): &(_, _, Shape)| !broadcast(&mut other.clone(), own.iter().copied());
        let other = match (fixed, arrays.clone().find(clashes)) {
            (_, Some((_, other, shape))) => {
                format!("with {}, of the shape {}", quoted(other), shape_text(&shape))
            }
            (fixed, None) => format!("to {}", shape_text(fixed.unwrap_or(&shape))),
        };
        return Err(misfit(
            role,
            name,
            &format!("has the shape {}, which cannot be broadcast {other}", shape_text(&own)),
        ));
    }
    check_countable(&shape).map(|()| shape)
}

/// The usual case: all the arrays are input views, and have one shape.
#[inline]
fn only_shape(columns: &Columns<'_>) -> Option<Shape> {
    let first = columns.sources().iter().find_map(Source::view)?;
    let is_alike = |source: &Source<'_>| match source {
        Source::View(view) => view.lengths().eq(first.lengths()),
        other => !matches!(other, Source::Slice(_)),
    };
    let has_outputs = columns.sinks().iter().any(|sink| sink.view().is_some());
    (!has_outputs && columns.sources().iter().all(is_alike)).then(|| first.shape())
}

pub(super) fn check_countable(shape: &[usize]) -> Result<()> {
    match is_countable(shape) {
        true => Ok(()),
        false => {
            Err(Error::new(ErrorKind::Argument, format!("the shape {} is too large", shape_text(shape))))
        }
    }
}

impl Part {
    pub(super) fn shape(&self) -> Result<Shape> {
        check_countable(&self.whole)?;
        let fits = |(range, &len): (&Range<usize>, &usize)| range.start <= range.end && range.end <= len;
        if self.ranges.len() != self.whole.len() || !self.ranges.iter().zip(&self.whole).all(fits) {
            let message = format!("{:?} is no part of the shape {}", self.ranges, shape_text(&self.whole));
            return Err(Error::new(ErrorKind::Argument, message));
        }
        Ok(self.ranges.iter().map(Range::len).collect())
    }

    /// The axes of which it lacks some.
    pub(super) fn cut_axes(&self) -> AxisSet {
        let is_cut = |axis: usize| self.ranges[axis].len() < self.whole[axis];
        (0..self.whole.len()).fold(0, |set, axis| set | AxisSet::from(is_cut(axis)) << axis)
    }
}
