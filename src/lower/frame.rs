//! The state of the lowering, and the variables of the body that is being lowered.

use rustc_hash::FxHashMap;

use super::array::{Array, Arrays};
use super::slots::{Slot, Slots};
use crate::error::Result;
use crate::graph::expr::{Bits, Mask, Real};
use crate::graph::{Builder, Kind, Op};
use crate::interface::Declarations;
use crate::math::{Complex, Number};
use crate::syntax::ast::{Ast, ExprId};
use crate::types::{Checked, Instance, Origin, Scope, Ty};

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
    pub open_regions: usize,
    /// The results of the reductions that were taken out from under a `where=`.
    pub hoisted: FxHashMap<ExprId, Datum<'g>>,
}

/// What an expression gives.
#[derive(Clone, Copy)]
pub(super) enum Datum<'g> {
    Number(Number<'g>),
    /// A scalar that is 1 or 0, kept as a mask in case it is only tested.
    Truth(Mask<'g>),
    Handle(Bits<'g>),
    Array(Array<'g>),
    Nothing,
}

impl<'g> Datum<'g> {
    pub fn number(self) -> Number<'g> {
        match self {
            Datum::Number(number) => number,
            Datum::Truth(holds) => Number::Scalar(holds.select(1.0, 0.0)),
            _ => unreachable!("it has been checked to be a number"),
        }
    }
}

impl<'g> From<Real<'g>> for Datum<'g> {
    fn from(scalar: Real<'g>) -> Self {
        Datum::Number(Number::Scalar(scalar))
    }
}

/// Two slots: a real part, and then an imaginary part or a handle. A scalar variable that becomes a
/// handle thus has room for both.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell(pub Slot);

impl Cell {
    /// The slots that a variable which ends with this type can change.
    pub fn slots(self, ty: Ty) -> std::ops::Range<Slot> {
        match ty {
            Ty::Scalar => self.0..self.0 + 1,
            Ty::Complex | Ty::Handle | Ty::ComplexHandle => self.0..self.0 + 2,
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
            open_regions: 0,
            hoisted: FxHashMap::default(),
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
                Origin::Constant(re, im) => {
                    Datum::Number(from_parts(self.builder.real(re), im.map(|im| self.builder.real(im))))
                }
            };
            match first {
                Datum::Array(array) => _ = self.frame.arrays.insert(position, array),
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
            Real::new(builder, builder.add(op, Kind::Float, &[]))
        };
        match Ty::from(declared.ty) {
            ty if ty.is_number() => Datum::Number(from_parts(part(0), (ty == Ty::Complex).then(|| part(1)))),
            ty if ty.is_array() => Datum::Array(Array::table(builder, input, ty == Ty::ComplexArray)),
            _ => Datum::Handle(Bits::new(
                builder,
                builder.add(Op::Parameter { input, part: 0 }, Kind::Int, &[]),
            )),
        }
    }

    /// A cell that holds zero or the empty handle.
    pub fn push_cell(&mut self, ty: Ty) -> Cell {
        let zero = self.builder.real(0.0).value;
        let cell = Cell(self.slots.push(zero));
        self.slots.push(if ty.is_handle() { self.builder.bits(0).value } else { zero });
        cell
    }

    pub fn read(&self, cell: Cell, ty: Ty) -> Datum<'g> {
        let part = |part| Real::new(self.builder, self.slots.get(cell.0 + part));
        match ty {
            Ty::Scalar | Ty::Complex => {
                Datum::Number(from_parts(part(0), (ty == Ty::Complex).then(|| part(1))))
            }
            Ty::Handle | Ty::ComplexHandle => {
                Datum::Handle(Bits::new(self.builder, self.slots.get(cell.0 + 1)))
            }
            _ => Datum::Nothing,
        }
    }

    /// `ty` is the type that the cell was made for.
    pub fn write(&mut self, cell: Cell, ty: Ty, datum: Datum<'g>) {
        match datum {
            Datum::Array(_) | Datum::Nothing => {}
            Datum::Handle(handle) => self.slots.set(cell.0 + 1, handle.value),
            Datum::Number(_) | Datum::Truth(_) => {
                let (re, im) = parts(datum.number());
                self.slots.set(cell.0, re.value);
                if ty == Ty::Complex {
                    self.slots.set(cell.0 + 1, im.unwrap_or_else(|| re.lift(0.0)).value);
                } else if ty.is_handle() {
                    self.slots.set(cell.0 + 1, self.builder.bits(0).value);
                }
            }
        }
    }

    pub fn read_variable(&self, variable: usize, ty: Ty) -> Datum<'g> {
        match self.frame.arrays.get(&variable) {
            Some(&array) => Datum::Array(array),
            None => self.read(self.frame.cell(variable), ty),
        }
    }
}

/// The real part, and the imaginary part if there is one.
pub(super) fn parts(number: Number<'_>) -> (Real<'_>, Option<Real<'_>>) {
    match number {
        Number::Scalar(re) => (re, None),
        Number::Complex(z) => (z.re, Some(z.im)),
    }
}

pub(super) fn each_part(number: Number<'_>) -> impl Iterator<Item = Real<'_>> {
    let (re, im) = parts(number);
    [re].into_iter().chain(im)
}

pub(super) fn is_nonzero(number: Number<'_>) -> Mask<'_> {
    let (re, im) = parts(number);
    im.map_or(re.ne(0.0), |im| re.ne(0.0) | im.ne(0.0))
}

pub(super) fn from_parts<'g>(re: Real<'g>, im: Option<Real<'g>>) -> Number<'g> {
    im.map_or(Number::Scalar(re), |im| Number::Complex(Complex { re, im }))
}

pub(super) fn map_parts<'g>(number: Number<'g>, mut map: impl FnMut(Real<'g>) -> Real<'g>) -> Number<'g> {
    let (re, im) = parts(number);
    from_parts(map(re), im.map(map))
}
