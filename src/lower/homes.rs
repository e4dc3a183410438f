//! Where each array variable lives, and what it starts with.
//!
//! A small one lives in slots, unless a first lowering has found that its indices are computed, or a cursor
//! could watch it change. One that never changes
//! needs no home if it is an input, a constant or a temporary that it can keep.

use super::array::{Array, Operand, Source, VariableId, width};
use super::datum::Datum;
use super::element::MOST_SELECTED;
use super::frame::Lowerer;
use super::index::Place;
use super::position::Index;
use crate::error::Result;
use crate::graph::Op;
use crate::graph::ir::expr::Bits;
use crate::interface::Role;
use crate::syntax::ast::ExprId;
use crate::types::shape::{Nature, fixed_size};
use crate::types::{Origin, Ty};

impl<'g> Lowerer<'g> {
    pub fn id_of(&self, variable: usize) -> VariableId {
        (self.frame.instance.function, variable)
    }

    /// Starts an array variable of the present frame. `argument` is a parameter's, which it may write to.
    pub fn open_array(&mut self, variable: usize, argument: Option<&Operand<'g>>) -> Result<()> {
        let (id, facts) = (self.id_of(variable), &self.frame.scope.variables[variable]);
        let ty = self.frame.instance.variables[variable];
        self.site = facts.name.span;
        let first = match (argument, facts.origin) {
            (Some(argument), _) => Some(argument.clone().into_array()),
            (_, Origin::Input(input)) if self.checked.inputs[input].is_used => {
                Some(self.input(input)?.into_array())
            }
            _ => None,
        };
        let is_shared = matches!(self.nature(ty), Nature::Table | Nature::Accumulator(_));
        let is_home = |array: &Array<'g>| {
            matches!(array.root().source, Source::Slots(_)) || array.root().owner.is_some()
        };
        match first {
            Some(array) if is_shared || facts.is_settled() || (argument.is_some() && is_home(&array)) => {
                let owner = if argument.is_none() { Some(id) } else { array.owner };
                self.frame.arrays.insert(variable, Array { owner, ..array });
            }
            _ if self.is_small(self.checked.lengths(ty))
                && !self.in_memory.contains(&id)
                && !self.held.has_cursor =>
            {
                let home = self.new_home(variable, true)?;
                first.map_or(Ok(()), |first| self.copy(&home, &first.into()))?;
            }
            Some(first) if self.leave_to_sweep(variable, &first)? => {}
            Some(first) => self.home(variable).and_then(|home| self.copy(&home, &first.into()))?,
            None => {}
        }
        Ok(())
    }

    /// If a loop will replace the first value of a variable in memory, stores only what that loop leaves out.
    pub fn leave_to_sweep(&mut self, variable: usize, first: &Array<'g>) -> Result<bool> {
        let skipped = self.frame.instance.sweeps.skipped.get(&variable);
        let Some(&skipped) = skipped.filter(|_| !self.frame.unswept.contains_key(&variable)) else {
            return Ok(false);
        };
        self.frame.unswept.insert(variable, None);
        let home = self.home(variable)?;
        let is_unchanging = matches!(first.source, Source::Zeros | Source::Caller(_));
        if !is_unchanging || home.whole_memory().is_none() {
            return Ok(false);
        }
        self.frame.unswept.insert(variable, Some(Array { element: home.element, ..first.clone() }));
        let count = self.builder.count(&home.lengths[0]).lesser(skipped as f64);
        let count = if skipped == 0 { Index::Fixed(0) } else { Index::of(count.into()) };
        self.for_each([Index::Fixed(0), count], skipped <= MOST_SELECTED, |this, at| {
            this.element(first, &[at]).and_then(|element| this.store(&home, &[at], element))
        })?;
        Ok(true)
    }

    /// The value of the name or the element `id`, which stands for a place.
    pub fn fetch_as(&mut self, id: ExprId, place: &Place<'g>) -> Result<Operand<'g>> {
        if let Place::Element(_, indices) = place
            && self.frame.instance.sweeps.first_reads.contains(&id)
            && let Some(Some(first)) =
                self.frame.unswept.get(&self.checked.names.variable(self.ast.base(id))).cloned()
        {
            return self.element(&first, indices).map(Operand::Single);
        }
        self.fetch(place)
    }

    /// The array that a variable is. Memory is taken only when it is needed.
    pub fn home(&mut self, variable: usize) -> Result<Array<'g>> {
        match self.frame.arrays.get(&variable) {
            Some(array) => Ok(array.clone()),
            None => self.new_home(variable, false),
        }
    }

    fn new_home(&mut self, variable: usize, in_slots: bool) -> Result<Array<'g>> {
        let (ty, owner) = (self.frame.instance.variables[variable], Some(self.id_of(variable)));
        let (mut lengths, dtype) = (self.checked.lengths(ty).to_vec(), ty.dtype());
        // Its flat order is the C order of its transpose.
        let is_declared = self.nature(ty) == Nature::Declared;
        if is_declared {
            lengths.reverse();
        }
        let site = self.frame.scope.variables[variable].name.span;
        let stored = if in_slots {
            let words = fixed_size(&lengths).unwrap_or(0) * width(dtype);
            self.held.reserve(words, site)?;
            self.frame.words_in_slots += words;
            let elements = self.scratch(&lengths, dtype, true)?;
            // For `axes_slot`.
            self.slots.push(self.builder.real(0.0).value);
            elements
        } else {
            let id = self.held.take(self.builder, owner, (&lengths, dtype), site)?;
            self.frame.memory.push(id);
            Array::new(&lengths, dtype, Source::Memory(id))
        };
        let stored = Array { owner, ..stored };
        let home = if is_declared { stored.transposed() } else { stored };
        self.frame.arrays.insert(variable, home.clone());
        Ok(home)
    }

    pub fn nature(&self, ty: Ty) -> Nature {
        if let Ty::Array(_, shape) = ty { self.checked.shapes[shape].nature } else { Nature::Value }
    }

    /// An array of one dimension, or one that is declared by its bounds, as a line.
    pub fn in_flat_order(&mut self, array: &Array<'g>) -> Result<Array<'g>> {
        self.flatten(&array.transposed())
    }

    /// Makes a value the variable itself, if that spares a copy.
    pub fn adopt(&mut self, name: ExprId, value: &Array<'g>) -> Result<bool> {
        let variable = self.checked.names.variable(name);
        let ty = self.frame.instance.variables[variable];
        if !self.frame.scope.variables[variable].is_settled() || self.frame.unrolled_loops > 0 {
            return Ok(false);
        }
        let value = Array { element: ty.dtype(), owner: None, ..value.clone() };
        let kept = match &value.source {
            Source::Listed(elements) if self.constant_words(elements, value.element).is_some() => {
                if self.is_small(&value.lengths) { value } else { self.in_memory(&value)? }
            }
            // In a loop, an earlier statement could have the same temporary.
            &Source::Memory(id)
                if self.held.is_latest(id, self.frame.first_temporary) && self.frame.loops.is_empty() =>
            {
                self.frame.memory.extend(self.held.temporaries.pop());
                value
            }
            _ => return Ok(false),
        };
        self.frame.arrays.insert(variable, kept);
        Ok(true)
    }

    /// Whether the program reads a row array as a list of numbers, and not where it lies.
    pub fn is_listed(&self, input: usize) -> bool {
        self.checked.inputs[input].role() == Role::RowArray
            && self.is_small(self.checked.lengths(self.checked.input_types[input]))
            && !self.indexed_inputs.contains(&input)
    }

    /// The value that the caller gives.
    pub fn input(&mut self, position: usize) -> Result<Operand<'g>> {
        let (declared, input, builder) = (&self.checked.inputs[position], position as u32, self.builder);
        let (ty, is_parameter) = (self.checked.input_types[position], declared.is_parameter);
        let leaf = |part: usize| {
            let part = part as u32;
            let op = if is_parameter { Op::Parameter { input, part } } else { Op::Column { input, part } };
            builder.add(op, declared.ty.kind(), &[])
        };
        let (dtype, lengths) = (ty.dtype(), self.checked.lengths(ty));
        let number = |at: usize| {
            Datum::of_parts(builder, leaf(at * width(dtype)), dtype.is_complex().then(|| leaf(2 * at + 1)))
        };
        Ok(match (ty, fixed_size(lengths)) {
            (Ty::Number(_), _) => number(0).into(),
            (Ty::Array(..), Some(size)) if self.is_listed(position) => {
                self.spend_on_list(size)?;
                Array::new(lengths, dtype, Source::Listed((0..size).map(number).collect())).into()
            }
            (Ty::Array(..), _) => Array::new(lengths, dtype, Source::Caller(position)).into(),
            _ => Datum::Handle(Bits::new(builder, leaf(0))).into(),
        })
    }
}
