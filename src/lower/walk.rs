//! Goes through the elements of arrays. Each operation on arrays is written once over these steps, which unroll for
//! small shapes and loop for others, in the same order.

use smallvec::{SmallVec, smallvec};

use super::array::{Array, Operand, Reading, Source, stored, width};
use super::datum::Datum;
use super::element::MOST_SELECTED;
use super::frame::Lowerer;
use super::position::{Index, Indices};
use crate::array::count::Count;
use crate::error::Result;
use crate::graph::ir::expr::Real;
use crate::graph::{Op, Value};
use crate::syntax::descend;
use crate::types::Dtype;
use crate::types::shape::fixed_size;

/// The most elements of the last axes of a large array that one pass of a loop takes: a 3 x 3 matrix.
const SHORT: usize = 9;

/// The numbers that pass from one element to the next. Each keeps its type.
pub(super) type State<'g> = SmallVec<[Datum<'g>; 2]>;

type Step<'s, 'g, At> = &'s mut dyn FnMut(&mut Lowerer<'g>, At, State<'g>) -> Result<State<'g>>;
type ShapeStep<'s, 'g> = &'s mut dyn FnMut(&mut Lowerer<'g>, &[Index<'g>], State<'g>) -> Result<State<'g>>;

impl<'g> Lowerer<'g> {
    /// Passes a state through each index from `start` up to `stop`. A loop may not write to slots.
    pub fn walk(
        &mut self,
        [start, stop]: [Index<'g>; 2],
        unrolls: bool,
        first: State<'g>,
        step: Step<'_, 'g, Index<'g>>,
    ) -> Result<State<'g>> {
        if let (Index::Fixed(start), Index::Fixed(stop), true) = (start, stop, unrolls) {
            return (start..stop).try_fold(first, |state, index| step(self, Index::Fixed(index), state));
        }
        let builder = self.builder;
        let flatten =
            |state: &State<'g>| -> Vec<Value> { state.iter().flat_map(|datum| datum.values()).collect() };
        let restore = |values: &[Value]| -> State<'g> {
            let mut values = values.iter().copied();
            let mut next = || values.next().expect("each part has a value");
            first
                .iter()
                .map(|datum| Datum::of_parts(builder, next(), (datum.values().len() > 1).then(&mut next)))
                .collect()
        };
        // The limit on memory bounds one loop of a fixed length. Others count as steps, so that a run can be stopped.
        let is_open = stop.fixed().is_none();
        if self.open_walks > 0 && !is_open {
            builder.effect(Op::Step(self.site), &[]);
        }
        let stop = stop.real(builder);
        let carries = builder.begin_loop(&[vec![start.real(builder).value], flatten(&first)].concat());
        let counter = Real::new(builder, carries[0]);
        builder.loop_while(counter.lt(stop).value);
        if is_open {
            builder.effect(Op::Step(self.site), &[]);
        }
        self.held.forget_all();
        self.open_walks += 1;
        let last = descend(|| step(self, Index::Float(counter), restore(&carries[1..])))?;
        self.open_walks -= 1;
        self.held.forget_all();
        let nexts = [(counter + 1.0).value].into_iter().chain(flatten(&last));
        Ok(restore(&builder.end_loop(&carries.iter().copied().zip(nexts).collect::<Vec<_>>(), &carries[1..])))
    }

    /// The same with no state.
    pub fn for_each(
        &mut self,
        range: [Index<'g>; 2],
        unrolls: bool,
        mut act: impl FnMut(&mut Self, Index<'g>) -> Result<()>,
    ) -> Result<()> {
        self.walk(range, unrolls, State::new(), &mut |this, index, state| act(this, index).map(|()| state))
            .map(drop)
    }

    /// Passes a state through each element of a shape, in C order.
    pub fn walk_shape(
        &mut self,
        lengths: &[Count],
        unrolls: bool,
        first: State<'g>,
        step: ShapeStep<'_, 'g>,
    ) -> Result<State<'g>> {
        let Some((length, rest)) = lengths.split_first() else { return step(self, &[], first) };
        if fixed_size(lengths) == Some(0) {
            return Ok(first);
        }
        let is_short = fixed_size(lengths).is_some_and(|size| size <= SHORT);
        let range = [Index::Fixed(0), Index::of_count(self.builder, length)];
        self.walk(range, unrolls || is_short, first, &mut |this, index, state| {
            this.walk_shape(rest, unrolls, state, &mut |this, later, state| {
                step(this, &[index].iter().chain(later).copied().collect::<Indices>(), state)
            })
        })
    }

    pub fn for_each_element(
        &mut self,
        lengths: &[Count],
        mut act: impl FnMut(&mut Self, &[Index<'g>]) -> Result<()>,
    ) -> Result<()> {
        let step = &mut |this: &mut Self, at: &[Index<'g>], state| act(this, at).map(|()| state);
        self.walk_shape(lengths, self.is_small(lengths), State::new(), step).map(drop)
    }

    /// The array with these elements, each computed once and at once. With no axes it is a number.
    pub fn generate(
        &mut self,
        lengths: &[Count],
        dtype: Dtype,
        mut element: impl FnMut(&mut Self, &[Index<'g>]) -> Result<Datum<'g>>,
    ) -> Result<Operand<'g>> {
        if lengths.is_empty() {
            return element(self, &[]).map(Operand::Single);
        }
        if self.is_small(lengths) {
            let elements = self.listed(lengths, element)?;
            return Ok(Array::new(lengths, dtype, Source::Listed(elements.into())).into());
        }
        let array = self.scratch(lengths, dtype, false)?;
        self.for_each_element(lengths, |this, at| {
            element(this, at).and_then(|value| this.store(&array, at, value))
        })?;
        Ok(array.into())
    }

    fn listed(
        &mut self,
        lengths: &[Count],
        mut element: impl FnMut(&mut Self, &[Index<'g>]) -> Result<Datum<'g>>,
    ) -> Result<Vec<Datum<'g>>> {
        let mut elements = Vec::new();
        self.walk_shape(lengths, true, smallvec![], &mut |this, at, state| {
            elements.push(element(this, at)?);
            Ok(state)
        })?;
        Ok(elements)
    }

    /// The elements of a value, broadcast to a fixed shape, in C order.
    pub fn elements(&mut self, value: &Operand<'g>, lengths: &[Count]) -> Result<Vec<Datum<'g>>> {
        self.spend_on_list(fixed_size(lengths).expect("the shape is fixed"))?;
        self.listed(lengths, |this, at| this.broadcast_element(value, at))
    }

    /// An array to write to, until the statement ends. One in slots must be `settled` before the region ends.
    pub fn scratch(&mut self, lengths: &[Count], dtype: Dtype, in_slots: bool) -> Result<Array<'g>> {
        let source = match fixed_size(lengths).filter(|_| in_slots) {
            Some(size) => {
                self.spend(size)?;
                Source::Slots(
                    self.slots.push_many(self.builder.constant(dtype.kind(), 0), size * width(dtype)),
                )
            }
            None => {
                let id = self.held.take(self.builder, None, (lengths, dtype), self.site)?;
                self.held.temporaries.push(id);
                Source::Memory(id)
            }
        };
        Ok(Array::new(lengths, dtype, source))
    }

    /// The value of a scratch array, or of a part of one, whose slots are given up.
    pub fn settled(&mut self, scratch: &Array<'g>) -> Result<Array<'g>> {
        let value = self.snapshot(scratch)?;
        if let Source::Slots(first) = scratch.root().source {
            self.slots.pop(first);
        }
        Ok(value)
    }

    /// The present elements of a small array. A large one stays a reference.
    pub fn snapshot(&mut self, array: &Array<'g>) -> Result<Array<'g>> {
        match array.source {
            Source::Listed(_) | Source::Zeros | Source::Identity => {
                Ok(Array { owner: None, ..array.clone() })
            }
            _ if self.is_small(&array.lengths) => self.duplicate(array),
            _ => Ok(array.clone()),
        }
    }

    /// A value that no later store changes.
    pub fn duplicate(&mut self, array: &Array<'g>) -> Result<Array<'g>> {
        self.generate(&array.lengths, array.element, |this, at| this.element(array, at))
            .map(Operand::into_array)
    }

    /// The same elements as all of some memory, in C order.
    pub fn in_memory(&mut self, array: &Array<'g>) -> Result<Array<'g>> {
        let source = match &array.source {
            Source::Memory(_) => return Ok(array.clone()),
            Source::Listed(elements) if let Some(words) = self.constant_words(elements, array.element) => {
                self.spend(words.len())?;
                Source::Memory(self.held.constant(self.builder, words, self.site)?)
            }
            _ => {
                let copy = self.scratch(&array.lengths, array.element, false)?;
                return self.copy(&copy, &array.clone().into()).map(|()| copy);
            }
        };
        Ok(Array::new(&array.lengths, array.element, source))
    }

    pub fn constant_words(&self, elements: &[Datum<'g>], dtype: Dtype) -> Option<Vec<u64>> {
        let is_constant =
            |element: &Datum<'g>| element.values().iter().all(|&it| self.builder.constant_bits(it).is_some());
        let parts = || elements.iter().flat_map(|element| element.parts_as(stored(dtype)));
        elements
            .iter()
            .all(is_constant)
            .then(|| parts().map(|part| self.builder.constant_bits(part)).collect())?
    }

    /// Its elements in C order.
    pub fn flatten(&mut self, array: &Array<'g>) -> Result<Array<'g>> {
        match array.flattened() {
            Some(flat) => Ok(flat),
            None => Ok(self.duplicate(array)?.flattened().expect("a copy is stored")),
        }
    }

    /// Readies a value for a walk that may loop, and may read each element many times.
    pub fn for_walks(&mut self, array: &Array<'g>, unrolls: bool, rereads: bool) -> Result<Array<'g>> {
        // The lanes' elements lie far apart in the caller's rows, and side by side in the program's memory.
        let is_gathered =
            matches!(array.root().source, Source::Caller(input) if !self.checked.inputs[input].is_parameter);
        match &array.source {
            Source::Listed(elements) if !unrolls && elements.len() > MOST_SELECTED => self.in_memory(array),
            _ if rereads && (array.weight() > 0 || is_gathered) => self.in_memory(array),
            _ => Ok(array.clone()),
        }
    }

    /// Stores a value in each element of a target. The value is complete first, as far as that can be seen.
    pub fn copy(&mut self, target: &Array<'g>, value: &Operand<'g>) -> Result<()> {
        let value = match (value, target.whole_memory()) {
            (Operand::Single(_), _) => value.clone(),
            (Operand::Array(Array { source: Source::Zeros, .. }), Some(id)) => {
                self.builder.effect(Op::Clear(id), &[]);
                self.held.forget(id);
                return Ok(());
            }
            (Operand::Array(list @ Array { source: Source::Listed(_), .. }), _)
                if list.lengths == target.lengths =>
            {
                let step = &mut |this: &mut Self, at: &[Index<'g>], state| {
                    this.element(list, at).and_then(|element| this.store(target, at, element)).map(|()| state)
                };
                return self.walk_shape(&target.lengths, true, State::new(), step).map(drop);
            }
            (Operand::Array(array), _) if array.reading(target) == Reading::Elsewhere => {
                self.duplicate(array)?.into()
            }
            (Operand::Array(array), _) => {
                self.for_walks(array, self.is_small(&target.lengths), array.lengths != target.lengths)?.into()
            }
        };
        self.for_each_element(&target.lengths, |this, at| {
            this.broadcast_element(&value, at).and_then(|element| this.store(target, at, element))
        })
    }
}
