//! The state of the lowering, and the variables of the body that is being lowered.

use rustc_hash::{FxHashMap, FxHashSet};

use super::array::{Array, Operand, Source, VariableId};
use super::bounds::Bounds;
use super::calls::ReductionCalls;
use super::cores::Cores;
use super::datum::{Datum, from_parts};
use super::held::Held;
use super::narrow::NarrowComparisons;
use super::renewals::Homes;
use super::slots::{Slot, Slots};
use crate::array::count::Count;
use crate::error::{Result, Span};
use crate::graph::ir::expr::Bits;
use crate::graph::{ArrayId, Builder, Kind};
use crate::interface::{Declarations, SMALL_ARRAY};
use crate::syntax::ast::{Ast, ExprId, StmtId, StmtKind};
use crate::types::shape::{fixed_size, is_within};
use crate::types::{Checked, Dtype, Instance, Origin, Scope, Ty, too_large};

/// How many reads and writes of elements count as one operation. Most add nothing to the graph, but take time.
const ELEMENTS_PER_OPERATION: usize = 16;

/// The count of random draws that the row has made.
pub(super) const DRAWS: Slot = 0;

pub(super) struct Lowerer<'g> {
    pub ast: &'g Ast<'g>,
    pub checked: &'g Checked,
    pub declarations: &'g Declarations,
    pub builder: &'g Builder,
    pub slots: Slots,
    pub frame: Frame<'g>,
    pub held: Held<'g>,
    pub bounds: Bounds,
    /// The small variables that live in memory, and those that this lowering finds should.
    pub in_memory: FxHashSet<VariableId>,
    pub wants_memory: FxHashSet<VariableId>,
    /// The inputs among the former.
    pub indexed_inputs: FxHashSet<usize>,
    /// The latest operation on arrays, which answers for their loops and their memory.
    pub site: Span,
    /// The loops over elements that are open.
    pub open_walks: usize,
    pub reduces_arrays: bool,
    pub unrolling: Unrolling,
    /// The most elements of a small array.
    pub most_listed: usize,
    spent: usize,
    pub narrow: NarrowComparisons,
    pub open_regions: usize,
    /// The results of the reductions that were taken out from under a `where=`.
    pub hoisted: FxHashMap<ExprId, Operand<'g>>,
    pub calls: ReductionCalls,
    pub cores: Cores,
}

/// How far the source's loops have been unrolled.
#[derive(Default)]
pub(super) struct Unrolling {
    /// How many copies are being made of the present statement, beyond one.
    pub copies: usize,
    /// About the count of operations that all copies so far have added.
    pub added: usize,
}

/// Two slots: a real part, and then an imaginary part or a handle. A scalar variable that becomes a
/// handle thus has room for both.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell(pub Slot);

impl Cell {
    /// The slots that a variable which ends with this type can change.
    pub fn slots(self, ty: Ty) -> std::ops::Range<Slot> {
        match ty {
            Ty::Number(dtype) if !dtype.is_complex() => self.0..self.0 + 1,
            Ty::Number(_) | Ty::Handle(_) => self.0..self.0 + 2,
            _ => 0..0,
        }
    }
}

/// One expansion of a body.
pub(super) struct Frame<'g> {
    pub instance: &'g Instance,
    pub scope: &'g Scope,
    /// A mask: no jump is under way.
    pub live: Slot,
    /// The target of the jump that is leaving more than one loop.
    pub target: Slot,
    /// The variables' cells follow it.
    pub result: Cell,
    /// The result, if it is an array.
    pub array_result: Option<Array<'g>>,
    pub arrays: FxHashMap<usize, Array<'g>>,
    /// The first values of the lines that a loop will sweep, unless they were stored after all.
    pub unswept: FxHashMap<usize, Option<Array<'g>>>,
    /// The homes that variables had when the innermost region began, if they have been renewed since.
    pub left_homes: Homes<'g>,
    /// The one that is being lowered.
    pub statement: Option<StmtId>,
    /// What its array variables hold.
    pub memory: Vec<ArrayId>,
    pub words_in_slots: usize,
    /// Where the temporaries of its present statement start. An earlier one can be an argument.
    pub first_temporary: usize,
    pub unrolled_loops: usize,
    /// For each open loop, a mask: a jump has ended it.
    pub loops: Vec<Slot>,
}

impl<'g> Frame<'g> {
    fn new(checked: &'g Checked, instance: &'g Instance) -> Self {
        let scope = checked.names.scope(instance.function);
        Self {
            instance,
            scope,
            live: 0,
            target: 0,
            result: Cell(0),
            array_result: None,
            arrays: FxHashMap::default(),
            unswept: FxHashMap::default(),
            left_homes: Homes::new(),
            statement: None,
            memory: Vec::new(),
            words_in_slots: 0,
            first_temporary: 0,
            unrolled_loops: 0,
            loops: Vec::new(),
        }
    }

    pub fn cell(&self, variable: usize) -> Cell {
        Cell(self.result.0 + 2 * (1 + variable))
    }
}

impl<'g> Lowerer<'g> {
    pub fn new(
        ast: &'g Ast<'g>,
        checked: &'g Checked,
        declarations: &'g Declarations,
        builder: &'g Builder,
        in_memory: FxHashSet<VariableId>,
    ) -> Self {
        let mut slots = Slots::default();
        slots.push(builder.bits(0).value);
        let input = |&(function, variable): &VariableId| match checked.names.scope(function).variables
            [variable]
            .origin
        {
            Origin::Input(input) => Some(input),
            _ => None,
        };
        // Only the elements of a list can each have a slope that is summed over rows.
        let has_slopes = |input: &usize| declarations.is_gradient && checked.derivatives.contains(input);
        // Only in a list is it known which elements depend on which, as a sparse matrix must.
        let is_unknown = |name: &str| declarations.jacobian.iter().flatten().any(|it| it == name);
        let unknowns =
            checked.inputs.iter().zip(&checked.input_types).filter(|(it, _)| is_unknown(it.name()));
        Self {
            ast,
            checked,
            declarations,
            builder,
            slots,
            frame: Frame::new(checked, &checked.main),
            held: Held::new(declarations.limits.row_bytes(), checked),
            bounds: Bounds::default(),
            wants_memory: FxHashSet::default(),
            indexed_inputs: in_memory.iter().filter_map(input).filter(|input| !has_slopes(input)).collect(),
            in_memory,
            site: Span::default(),
            open_walks: 0,
            reduces_arrays: false,
            unrolling: Unrolling::default(),
            most_listed: unknowns
                .filter_map(|(_, &ty)| fixed_size(checked.lengths(ty)))
                .fold(SMALL_ARRAY, usize::max),
            spent: 0,
            narrow: NarrowComparisons::default(),
            open_regions: 0,
            hoisted: FxHashMap::default(),
            calls: ReductionCalls::default(),
            cores: Cores::default(),
        }
    }

    /// Runs the body of the present frame, and gives its value.
    pub fn run(&mut self, arguments: &[Operand<'g>]) -> Result<Operand<'g>> {
        let Frame { instance, scope, .. } = self.frame;
        self.frame.live = self.slots.push(self.builder.mask(true).value);
        self.frame.target = self.slots.push(self.builder.bits(0).value);
        self.frame.result = self.push_cell(instance.result);
        for (position, (variable, &ty)) in scope.variables.iter().zip(&instance.variables).enumerate() {
            let cell = self.push_cell(ty);
            let first = match variable.origin {
                _ if ty.is_array() => continue,
                Origin::Nowhere => arguments.get(position).map_or(Datum::Nothing, Operand::datum),
                Origin::Input(input) if self.checked.inputs[input].is_used => self.input(input)?.datum(),
                Origin::Input(_) => Datum::Nothing,
                Origin::Truth(holds) => Datum::Truth(self.builder.mask(holds)),
                Origin::Constant(re, im) => {
                    Datum::Number(from_parts(self.builder.real(re), im.map(|im| self.builder.real(im))))
                }
            };
            match first {
                Datum::Integer(_) if !ty.dtype().is_exact() => {
                    first.forbid_rounding(variable.name.span);
                    self.write(cell, ty, first);
                }
                _ => self.write(cell, ty, first),
            }
        }
        for position in
            (0..instance.variables.len()).filter(|&position| instance.variables[position].is_array())
        {
            self.open_array(position, arguments.get(position))?;
        }
        let (body, lengths) = (self.ast.body(instance.function), self.checked.lengths(instance.result));
        // A last statement that is the only exit needs no place to meet others.
        let gives = |&last: &StmtId| matches!(self.ast[last].kind, StmtKind::Expr(_) | StmtKind::Return(_));
        if instance.result.is_array() && (instance.exits > 1 || !body.last().is_some_and(gives)) {
            self.frame.array_result =
                Some(self.scratch(lengths, instance.result.dtype(), self.is_small(lengths))?);
        }
        self.block(body, true)?;
        Ok(match self.frame.array_result.take() {
            Some(array) => self.snapshot(&array)?.into(),
            // Nothing reaches its exit.
            None if instance.result.is_array() => {
                Array::new(lengths, instance.result.dtype(), Source::Zeros).into()
            }
            None => self.read(self.frame.result, instance.result).into(),
        })
    }

    pub fn expand(&mut self, instance: &'g Instance, arguments: &[Operand<'g>]) -> Result<Operand<'g>> {
        let outer = std::mem::replace(&mut self.frame, Frame::new(self.checked, instance));
        let temporaries = self.held.temporaries.len();
        let value = self.run(arguments)?;
        let inner = std::mem::replace(&mut self.frame, outer);
        self.slots.pop(inner.live);
        self.held.give_back(inner.words_in_slots);
        self.held.temporaries.extend(inner.memory);
        // A large value may still read them.
        if value.as_array().is_none_or(|array| self.is_small(&array.lengths)) {
            self.held.release(temporaries);
        }
        Ok(value)
    }

    /// Whether an array of this shape is a list of values, and its loops are unrolled.
    pub fn is_small(&self, lengths: &[Count]) -> bool {
        is_within(lengths, self.most_listed)
    }

    /// Counts reads and writes of elements against the limit on the program's size.
    pub fn spend(&mut self, elements: usize) -> Result<()> {
        let limit = self.declarations.limits.graph_nodes;
        self.spent = self.spent.saturating_add(elements);
        if self.spent / ELEMENTS_PER_OPERATION > limit {
            return Err(
                too_large(self.site, limit).help("each element of a small array is a value of its own")
            );
        }
        self.builder.check_size()
    }

    /// The same before a list of any length is made, which also takes room.
    pub fn spend_on_list(&mut self, elements: usize) -> Result<()> {
        let is_long = elements > SMALL_ARRAY;
        self.spend(if is_long { elements.saturating_mul(ELEMENTS_PER_OPERATION / 4) } else { 0 })
    }

    /// The type itself in a typed program, and in any other the one that stands for it.
    pub fn in_mode(&self, dtype: Dtype) -> Dtype {
        if self.declarations.typed { dtype } else { dtype.untyped() }
    }

    /// The type of a number, or of an array's elements.
    pub fn dtype(&self, id: ExprId) -> Dtype {
        self.frame.instance.ty(id).dtype()
    }

    /// A cell that holds zero or the empty handle.
    pub fn push_cell(&mut self, ty: Ty) -> Cell {
        let zero = self.builder.constant(if ty.is_number() { ty.dtype().kind() } else { Kind::Float }, 0);
        let cell = Cell(self.slots.push(zero));
        self.slots.push(if ty.is_handle() { self.builder.bits(0).value } else { zero });
        cell
    }

    pub fn read(&self, cell: Cell, ty: Ty) -> Datum<'g> {
        let [first, second] = [0, 1].map(|part| self.slots.get(cell.0 + part));
        match ty {
            Ty::Number(dtype) => Datum::of_parts(self.builder, first, dtype.is_complex().then_some(second)),
            Ty::Handle(_) => Datum::Handle(Bits::new(self.builder, second)),
            _ => Datum::Nothing,
        }
    }

    /// `ty` is the type that the cell was made for.
    pub fn write(&mut self, cell: Cell, ty: Ty, datum: Datum<'g>) {
        match (datum, ty) {
            (Datum::Nothing, _) => {}
            (Datum::Handle(handle), _) => self.slots.set(cell.0 + 1, handle.value),
            (_, Ty::Handle(_)) => {
                (cell.0..)
                    .zip(datum.parts_as(Dtype::Float64))
                    .for_each(|(slot, part)| self.slots.set(slot, part));
                self.slots.set(cell.0 + 1, self.builder.bits(0).value);
            }
            _ => {
                (cell.0..).zip(datum.parts_as(ty.dtype())).for_each(|(slot, part)| self.slots.set(slot, part))
            }
        }
    }
}
