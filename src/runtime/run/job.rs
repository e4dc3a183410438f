//! What one run of a plan has, and where its operands lie in a piece of the grid.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use super::threads::Leave;
use crate::array::shape::{Shape, with_first};
use crate::codegen::abi::Geometry;
use crate::error::Result;
use crate::interface::Role;
use crate::runtime::call::cancel::cancelled;
use crate::runtime::call::context::Setting;
use crate::runtime::call::engine::Engine;
use crate::runtime::call::scratch::Scratch;
use crate::runtime::code::stage::Stage;
use crate::runtime::data::bindings::{Binding, Bindings};
use crate::runtime::host::Value;
use crate::runtime::plan::steps::{Base, Operand, Plan};

pub(crate) struct Job<'a> {
    engine: &'a Engine,
    pub(super) bindings: &'a [Binding],
    /// The values that are the same for all rows, where `input_word` says.
    pub(super) words: SmallVec<[u64; 18]>,
    seed: u64,
    table_len: usize,
    pub(super) geometry: &'a [Geometry],
    /// The length of the data's first axis.
    length: usize,
    first_draw: u64,
    /// The address of `Base::Collected`.
    collected: usize,
}

/// A box of the grid.
pub(super) struct Piece<'p> {
    /// Along an axis that it lacks, it is 0.
    pub origin: &'p [usize],
    pub lens: &'p [usize],
    /// The address of the buffers of its cut.
    pub buffers: usize,
    pub depth: usize,
    pub outer: Option<&'p Piece<'p>>,
}

/// One thread's share of a job.
pub(super) struct Worker<'w> {
    pub job: &'w Job<'w>,
    pub leave: Leave<'w>,
    rows_since_poll: usize,
}

impl<'a> Job<'a> {
    #[inline(always)]
    pub fn new(
        engine: &'a Engine,
        bindings: &'a Bindings<'_>,
        length: usize,
        seed: u64,
        first_draw: u64,
    ) -> Self {
        let (words, geometry, bindings) = (SmallVec::new(), bindings.geometry(), bindings.all());
        Self { engine, bindings, words, seed, table_len: 0, geometry, length, first_draw, collected: 0 }
    }

    /// Runs all of a plan, or a `slice` of a stream: some of its rows, and the address at which the operands of row 0
    /// would be collected.
    ///
    /// # Safety
    ///
    /// The plan must have been made for the job's program, and for data with this layout, these aliases and this
    /// length. The addresses in its duties must be valid. A slice must have all rows, or at least `MOST_GROUP_ROWS`.
    #[inline(always)]
    pub unsafe fn run(
        &mut self,
        plan: &Plan,
        slice: Option<(Range<usize>, usize)>,
        leave: Leave<'_>,
    ) -> Result<()> {
        let (_scratch, buffers) = Scratch::address_of(plan.words)?;
        let (origin, first) = match &slice {
            Some((rows, collected)) => {
                self.collected = *collected;
                (std::slice::from_ref(&rows.start), rows.len())
            }
            None => (&[][..], plan.lens[0] * if plan.stretches { self.length } else { 1 }),
        };
        let whole = Piece { origin, lens: &with_first(&plan.lens, first), buffers, depth: 0, outer: None };
        for &input in &plan.searched_tables {
            if let Binding::Value(Value::Array(table)) = &self.bindings[input] {
                table.expect_searches(whole.lens.iter().product());
            }
        }
        // A table's words come after that, since they name its index.
        for (position, (input, binding)) in self.engine.inputs.iter().zip(self.bindings).enumerate() {
            if let Binding::Value(value) = binding {
                self.words.resize(3 * position, 0);
                self.words.extend(value.words_as(input.ty));
                self.table_len += value.table_len();
            }
        }
        if (leave.stop)() {
            return Err(cancelled());
        }
        // SAFETY: the caller vouches for the plan.
        unsafe { Worker::new(self, leave).run_steps(&plan.steps, &whole) }
    }

    #[inline(always)]
    pub(super) fn setting<'s>(&'s self, stage: &'s Stage) -> Setting<'s> {
        Setting { geometry: self.geometry, ..self.engine.setting(stage, self.seed, self.table_len) }
    }

    /// The most elements that a row has in a row array which is reached by address.
    pub(super) fn longest_line(&self) -> usize {
        let arrays = self.engine.inputs.iter().zip(self.geometry);
        let lines = arrays.filter(|(input, _)| input.role == Role::RowArray && !input.is_listed);
        lines
            .map(|(input, it)| it.lengths[..input.shape.len()].iter().product::<f64>() as usize)
            .max()
            .unwrap_or(0)
    }

    /// Where an operand has the first row of a piece.
    #[inline(always)]
    pub(super) fn address(&self, operand: &Operand, piece: &Piece<'_>) -> usize {
        // Tests for the usual two are quicker than a jump through a table.
        let base = match operand.base {
            Base::Array(array) => self.bindings[array].array().map_or(0, |array| array.address),
            Base::Buffer { depth, .. } => {
                let holder = piece.holder(depth);
                holder.buffers.wrapping_sub(distance(operand, holder.origin))
            }
            _ => self.other_base(&operand.base),
        };
        base.wrapping_add(operand.offset).wrapping_add(distance(operand, piece.origin))
    }

    #[inline(never)]
    fn other_base(&self, base: &Base) -> usize {
        match base {
            Base::Collected => self.collected,
            Base::FirstDraw => self.first_draw as usize,
            Base::Length(factor) => factor * self.length,
            _ => 0,
        }
    }
}

#[inline(always)]
fn distance(operand: &Operand, index: &[usize]) -> usize {
    let step =
        |sum: usize, (&at, &stride): (&usize, &isize)| sum.wrapping_add(at.wrapping_mul(stride as usize));
    index.iter().zip(&operand.strides[..]).fold(0, step)
}

impl Piece<'_> {
    #[inline]
    fn holder(&self, depth: usize) -> &Piece<'_> {
        let mut piece = self;
        while let Some(outer) = piece.outer.filter(|_| piece.depth > depth) {
            piece = outer;
        }
        piece
    }

    /// Its origin along each axis.
    pub fn corner(&self) -> Shape {
        (0..self.lens.len()).map(|axis| self.origin.get(axis).copied().unwrap_or(0)).collect()
    }

    /// Whether an operand that is a buffer has room for the piece's rows along some axes.
    pub fn fits(&self, operand: &Operand, axes: &[usize]) -> bool {
        let (Base::Buffer { depth, bytes }, Some(element)) = (operand.base, operand.element) else {
            return true;
        };
        let (first, mut last) = (self.corner(), self.corner());
        axes.iter().for_each(|&axis| last[axis] = first[axis] + self.lens[axis] - 1);
        let start = distance(operand, &last).wrapping_sub(distance(operand, self.holder(depth).origin));
        depth <= self.depth && start.checked_add(element.size()).is_some_and(|end| end <= bytes)
    }

    /// Visits each place along some axes, of which the last runs fastest. `moves` is told each step to the next.
    #[inline]
    pub fn for_each_place<S>(
        &self,
        axes: &[usize],
        state: &mut S,
        moves: impl Fn(&mut S, usize, isize),
        mut visit: impl FnMut(&S) -> Result<()>,
    ) -> Result<()> {
        let mut index: Shape = smallvec![0; axes.len()];
        'places: loop {
            visit(state)?;
            for (at, &axis) in index.iter_mut().zip(axes).rev() {
                if *at + 1 < self.lens[axis] {
                    *at += 1;
                    moves(state, axis, 1);
                    continue 'places;
                }
                moves(state, axis, -(std::mem::take(at) as isize));
            }
            return Ok(());
        }
    }
}

impl<'w> Worker<'w> {
    #[inline]
    pub fn new(job: &'w Job<'w>, leave: Leave<'w>) -> Self {
        Self { job, leave, rows_since_poll: 0 }
    }

    /// Looks for a reason to stop if these rows of a stage would make too many since the last look.
    #[inline(always)]
    pub fn poll(&mut self, stage: &Stage, rows: usize) -> Result<()> {
        self.rows_since_poll += rows;
        if self.rows_since_poll > stage.most_rows_between_polls() {
            self.rows_since_poll = rows;
            if (self.leave.stop)() {
                return Err(cancelled());
            }
        }
        Ok(())
    }
}

#[inline]
pub(super) fn moved(address: usize, count: isize, stride: isize) -> usize {
    address.wrapping_add_signed(count.wrapping_mul(stride))
}
