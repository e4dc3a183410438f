//! Reads and writes one element of any array. Its indices must be in range wherever that runs.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use super::array::{Array, Operand, Pick, Source, stored, width};
use super::datum::Datum;
use super::frame::Lowerer;
use super::position::{Index, Indices};
use super::slots::Slot;
use crate::array::count::Count;
use crate::error::Result;
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::{ArrayId, Op, Storage};
use crate::syntax::descend;
use crate::types::Dtype;
use crate::types::shape::fixed_size;

/// The most elements among which a computed index picks by selects. A gather costs about as much.
pub(super) const MOST_SELECTED: usize = 8;

impl<'g> Lowerer<'g> {
    pub fn element(&mut self, array: &Array<'g>, indices: &[Index<'g>]) -> Result<Datum<'g>> {
        self.spend(1)?;
        let (builder, dtype) = (self.builder, array.element);
        Ok(match &array.source {
            // Only a row that has failed can come here.
            _ if fixed_size(&array.lengths) == Some(0) => Datum::zero(builder, dtype),
            Source::Zeros => Datum::zero(builder, dtype),
            Source::Identity => Datum::Truth(indices[0].eq(builder, indices[1])).cast(dtype),
            Source::Listed(elements) => {
                let candidates = self.candidates(array, indices)?;
                if candidates.len() > MOST_SELECTED && array.owner.is_none() {
                    let copy = self.in_memory(array)?;
                    return self.element(&copy, indices);
                }
                select(candidates.iter().map(|&(at, is_it)| (elements[at], is_it)), dtype)
            }
            &Source::Slots(first) => {
                let candidates = self.candidates(array, indices)?;
                let choices = candidates.iter().map(|&(at, is_it)| (self.in_slots(first, at, dtype), is_it));
                self.beside(select(choices, dtype), self.axes_slot(array).map(|slot| self.slots.get(slot)))
            }
            &Source::Memory(id) => {
                let position = self.position(array, indices);
                self.held.recall(id, position.value).unwrap_or_else(|| {
                    let element = self.load(id, dtype, position);
                    self.held.remember(id, position.value, element);
                    element
                })
            }
            &Source::Caller(input) => {
                let indices = self.callers_indices(indices);
                let part = |part| builder.element(input, &self.checked.inputs[input], part, &indices);
                Datum::of_parts(builder, part(0), dtype.is_complex().then(|| part(1)))
            }
            Source::Formula(it) => descend(|| self.apply_at(it.rule, &it.operands, indices, dtype, it.site))?,
            Source::Part(_) | Source::Transposed(_) => {
                let (root, indices) = self.in_root(array, indices);
                self.element(root, &indices)?
            }
        })
    }

    /// The element that lines up with one of a larger shape.
    pub fn broadcast_element(&mut self, operand: &Operand<'g>, indices: &[Index<'g>]) -> Result<Datum<'g>> {
        let Operand::Array(array) = operand else { return Ok(operand.datum()) };
        let own = |(length, &index): (&Count, &Index<'g>)| {
            if length.constant() == Some(1) { Index::Fixed(0) } else { index }
        };
        let indices: Indices =
            array.lengths.iter().zip(&indices[indices.len() - array.lengths.len()..]).map(own).collect();
        self.element(array, &indices)
    }

    /// The array must be a variable or a temporary, or a view of one.
    pub fn store(&mut self, array: &Array<'g>, indices: &[Index<'g>], value: Datum<'g>) -> Result<()> {
        let (array, indices) = self.in_root(array, indices);
        let (builder, dtype) = (self.builder, array.element);
        let value = value.coerce(dtype.strong(), self.site)?.as_type(dtype);
        match array.source {
            _ if fixed_size(&array.lengths) == Some(0) => {}
            Source::Slots(first) => {
                if let Some(slot) = self.axes_slot(array) {
                    let given =
                        value.values().into_iter().chain(indices.iter().map(|index| index.value(builder)));
                    let axes = self.beside(Real::new(builder, self.slots.get(slot)).into(), given);
                    self.slots.set(slot, axes.values()[0]);
                }
                for (at, is_it) in self.candidates(array, &indices)? {
                    let merged = select([(self.in_slots(first, at, dtype), is_it), (value, is_it)], dtype);
                    (first + at * width(dtype)..)
                        .zip(merged.values())
                        .for_each(|(slot, part)| self.slots.set(slot, part));
                }
            }
            Source::Memory(id) => {
                let position = self.position(array, &indices);
                for (address, part) in addresses(position, dtype).zip(value.parts_as(stored(dtype))) {
                    builder.effect(Op::Store(id), &[address.value, part]);
                }
                self.held.forget(id);
                self.held.remember(id, position.value, value);
            }
            _ => unreachable!("an array that is written has a home"),
        }
        self.spend(1)
    }

    /// The array behind a view, and the indices of the same element there.
    pub fn in_root<'a>(
        &self,
        mut array: &'a Array<'g>,
        indices: &[Index<'g>],
    ) -> (&'a Array<'g>, Indices<'g>) {
        let mut indices = Indices::from_slice(indices);
        loop {
            match &array.source {
                Source::Part(part) => {
                    let mut own = indices.into_iter();
                    let place = |pick: &Pick<'g>| match *pick {
                        Pick::At(index) => index,
                        Pick::From(first, step) => {
                            first.stepped(self.builder, own.next().expect("each axis has an index"), step)
                        }
                    };
                    (array, indices) = (&part.0, part.1.iter().map(place).collect());
                }
                Source::Transposed(inner) => {
                    indices.reverse();
                    array = inner;
                }
                _ => return (array, indices),
            }
        }
    }

    pub fn callers_indices(&self, indices: &[Index<'g>]) -> SmallVec<[Real<'g>; 4]> {
        indices.iter().map(|index| index.real(self.builder)).collect()
    }

    /// The element at a position in memory.
    pub fn load(&self, id: ArrayId, dtype: Dtype, position: Bits<'g>) -> Datum<'g> {
        let (builder, kind) = (self.builder, stored(dtype).kind());
        let mut parts =
            addresses(position, dtype).map(|address| match (address.constant(), builder.storage(id)) {
                (Some(at), Storage::Constant(ref words)) if let Some(word) = words.get(at as usize) => {
                    builder.constant(kind, word.to_bits())
                }
                _ => builder.add(Op::Load(id), kind, &[address.value]),
            });
        Datum::of_parts(builder, parts.next().expect("a number has a part"), parts.next()).cast(dtype)
    }

    /// It has 32 bits if the indices have and those are enough, so that a program of 32-bit values keeps its lanes.
    fn position(&self, array: &Array<'g>, indices: &[Index<'g>]) -> Bits<'g> {
        let has_room = fixed_size(&array.lengths).is_some_and(|size| size <= i32::MAX as usize / 2);
        let indices: Indices =
            indices.iter().map(|&index| if has_room { index } else { index.widened() }).collect();
        Index::flat(self.builder, &array.lengths, &indices).bits(self.builder)
    }

    fn in_slots(&self, first: Slot, position: usize, dtype: Dtype) -> Datum<'g> {
        let slot = first + position * width(dtype);
        Datum::of_parts(
            self.builder,
            self.slots.get(slot),
            dtype.is_complex().then(|| self.slots.get(slot + 1)),
        )
    }

    /// Each position in a list that the indices can stand for, and whether they do. A variable that has too many
    /// belongs in memory.
    fn candidates(
        &mut self,
        array: &Array<'g>,
        indices: &[Index<'g>],
    ) -> Result<SmallVec<[(usize, Mask<'g>); 1]>> {
        let builder = self.builder;
        let mut candidates: SmallVec<[_; 1]> = smallvec![(0, builder.mask(true))];
        for (length, &index) in array.lengths.iter().zip(indices) {
            let length = length.constant().expect("a list has a fixed shape");
            if let Index::Fixed(index) = index {
                candidates
                    .iter_mut()
                    .for_each(|candidate| candidate.0 = candidate.0 * length + index.min(length - 1));
                continue;
            }
            let range = self.possible(index, length);
            self.spend(candidates.len() * range.len())?;
            let extended = |&(line, is_line): &(usize, Mask<'g>)| {
                range
                    .clone()
                    .map(move |at| (line * length + at, is_line & index.eq(builder, Index::Fixed(at))))
            };
            candidates = candidates.iter().flat_map(extended).collect();
        }
        self.wants_memory.extend(array.owner.filter(|_| candidates.len() > MOST_SELECTED));
        Ok(candidates)
    }

    fn possible(&self, index: Index<'g>, length: usize) -> Range<usize> {
        let interval = self.bounds.of(self.builder, index.value(self.builder));
        let [low, high] = interval.map_or([None; 2], |interval| interval.map(|end| end.constant()));
        let last = high.unwrap_or(usize::MAX).min(length - 1);
        low.unwrap_or(0).min(last)..last + 1
    }
}

/// The last value whose mask holds, or else the first.
fn select<'g>(choices: impl IntoIterator<Item = (Datum<'g>, Mask<'g>)>, dtype: Dtype) -> Datum<'g> {
    let mut choices = choices.into_iter();
    let first = choices.next().expect("an element is a candidate").0;
    choices.fold(first, |others, (value, holds)| Datum::select(holds, value, others, dtype))
}

/// The position of each part of an element among the words of its array.
fn addresses(position: Bits<'_>, dtype: Dtype) -> impl Iterator<Item = Bits<'_>> {
    let first = position << u8::from(dtype.is_complex());
    (0..width(dtype) as u64).map(move |part| first + part)
}
