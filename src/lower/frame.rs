//! The state of the lowering, and the variables of the body that is being lowered.

use rustc_hash::FxHashMap;

use super::calls::ReductionCalls;
use super::cores::Cores;
use super::datum::{Array, Datum, from_parts};
use super::held::Arrays;
use super::narrow::NarrowComparisons;
use super::slots::{Slot, Slots};
use crate::error::Result;
use crate::graph::ir::expr::Bits;
use crate::graph::{Builder, Kind, Op};
use crate::interface::Declarations;
use crate::syntax::ast::{Ast, ExprId};
use crate::types::{Checked, Dtype, Instance, Origin, Scope, Ty};

/// The count of random draws that the row has made.
pub(super) const DRAWS: Slot = 0;

pub(super) struct Lowerer<'g> {
    pub ast: &'g Ast<'g>,
    pub checked: &'g Checked,
    pub declarations: &'g Declarations,
    pub builder: &'g Builder,
    pub slots: Slots,
    pub frame: Frame<'g>,
    pub arrays: Arrays,
    pub narrow: NarrowComparisons,
    pub open_regions: usize,
    /// The results of the reductions that were taken out from under a `where=`.
    pub hoisted: FxHashMap<ExprId, Datum<'g>>,
    pub calls: ReductionCalls,
    pub cores: Cores,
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
    pub arrays: FxHashMap<usize, Array<'g>>,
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
            arrays: FxHashMap::default(),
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
    ) -> Self {
        let mut slots = Slots::default();
        slots.push(builder.bits(0).value);
        let (frame, arrays) = (Frame::new(checked, &checked.main), Arrays::new(checked.callees.has_cursor()));
        Self {
            ast,
            checked,
            declarations,
            builder,
            slots,
            frame,
            arrays,
            narrow: NarrowComparisons::default(),
            open_regions: 0,
            hoisted: FxHashMap::default(),
            calls: ReductionCalls::default(),
            cores: Cores::default(),
        }
    }

    /// Runs the body of the present frame, and gives its value.
    pub fn run(&mut self, arguments: &[Datum<'g>]) -> Result<Datum<'g>> {
        let Frame { instance, scope, .. } = self.frame;
        self.frame.live = self.slots.push(self.builder.mask(true).value);
        self.frame.target = self.slots.push(self.builder.bits(0).value);
        self.frame.result = self.push_cell(instance.result);
        for (position, (variable, &ty)) in scope.variables.iter().zip(&instance.variables).enumerate() {
            let cell = self.push_cell(ty);
            let first = match variable.origin {
                Origin::Nowhere => arguments.get(position).copied().unwrap_or(Datum::Nothing),
                Origin::Input(input) if self.checked.inputs[input].is_used || ty.is_array() => {
                    self.input(input)
                }
                Origin::Input(_) => Datum::Nothing,
                Origin::Truth(holds) => Datum::Truth(self.builder.mask(holds)),
                Origin::Constant(re, im) => {
                    Datum::Number(from_parts(self.builder.real(re), im.map(|im| self.builder.real(im))))
                }
            };
            match first {
                Datum::Array(array) => _ = self.frame.arrays.insert(position, array),
                Datum::Integer(_) if !ty.dtype().is_exact() => {
                    first.forbid_rounding(variable.name.span);
                    self.write(cell, ty, first);
                }
                _ => self.write(cell, ty, first),
            }
        }
        self.block(self.ast.body(instance.function), true)?;
        Ok(self.read(self.frame.result, instance.result))
    }

    pub fn expand(&mut self, instance: &'g Instance, arguments: &[Datum<'g>]) -> Result<Datum<'g>> {
        let outer = std::mem::replace(&mut self.frame, Frame::new(self.checked, instance));
        let value = self.run(arguments)?;
        self.slots.pop(std::mem::replace(&mut self.frame, outer).live);
        Ok(value)
    }

    /// The value that the caller gives.
    pub fn input(&mut self, position: usize) -> Datum<'g> {
        let (declared, input, builder) = (&self.checked.inputs[position], position as u32, self.builder);
        let part = |part| {
            let op = if declared.is_parameter {
                Op::Parameter { input, part }
            } else {
                Op::Column { input, part }
            };
            builder.add(op, declared.ty.kind(), &[])
        };
        match Ty::from(declared.ty) {
            Ty::Number(dtype) => Datum::of_parts(builder, part(0), dtype.is_complex().then(|| part(1))),
            Ty::Array(element) => Datum::Array(Array::table(builder, input, element)),
            _ => Datum::Handle(Bits::new(builder, part(0))),
        }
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
            (Datum::Array(_) | Datum::Nothing, _) => {}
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

    /// Evaluates an expression into a cell that was made for `ty`.
    pub fn evaluate_into(&mut self, cell: Cell, ty: Ty, id: ExprId) -> Result<()> {
        let datum = self.expr(id)?.coerce(ty.dtype(), self.ast[id].span)?;
        self.write(cell, ty, datum);
        Ok(())
    }

    pub fn read_variable(&self, variable: usize, ty: Ty) -> Datum<'g> {
        match self.frame.arrays.get(&variable) {
            Some(&array) => Datum::Array(array),
            None => self.read(self.frame.cell(variable), ty),
        }
    }
}
