//! Arrays: their declarations, their storage, and the check of every index.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::frame::{Lowerer, each_part, from_parts};
use crate::error::{Error, ErrorKind, Result, Span, clipped};
use crate::graph::expr::{Bits, Real};
use crate::graph::{ArrayId, Builder, Fault, Kind, Op, Storage};
use crate::math::Number;
use crate::syntax::ast::{ExprId, ExprKind};
use crate::types::{Ty, type_error};

#[derive(Clone, Copy)]
pub(super) struct Array<'g> {
    pub id: ArrayId,
    pub is_complex: bool,
    /// The count of elements.
    pub len: Real<'g>,
    /// A caller's table has none.
    shape: Option<Shape>,
}

/// The count of indices along each dimension, with 0 for a dimension that the array lacks.
#[derive(Clone, Copy, PartialEq)]
struct Shape([f64; 3]);

impl Shape {
    fn row(len: usize) -> Self {
        Shape([len as f64, 0.0, 0.0])
    }

    fn extents(self) -> impl Iterator<Item = f64> {
        self.0.into_iter().take_while(|&extent| extent > 0.0)
    }

    fn len(self) -> f64 {
        self.extents().product()
    }
}

impl<'g> Array<'g> {
    pub fn table(builder: &'g Builder, input: u32, is_complex: bool) -> Self {
        let id = builder.add_array(Storage::Table(input));
        let floats = Real::new(builder, builder.add(Op::TableLen(id), Kind::Float, &[]));
        Self { id, is_complex, len: if is_complex { floats * 0.5 } else { floats }, shape: None }
    }

    pub fn is_table(self) -> bool {
        self.shape.is_none()
    }

    /// The position of each part of an element among the array's floats.
    fn addresses(self, position: Bits<'g>) -> (Bits<'g>, Option<Bits<'g>>) {
        if self.is_complex { (position << 1, Some((position << 1) + 1)) } else { (position, None) }
    }
}

/// The arrays that the program itself holds.
pub(super) struct Arrays {
    bytes: f64,
    constants: FxHashMap<ArrayId, Arc<[f64]>>,
    /// For each constant array, whether it never decreases and holds no NaN.
    pub is_sorted: FxHashMap<ArrayId, bool>,
    /// Two expansions of a function never run at once, so they share its arrays, by declaration and
    /// length. There is no sharing if a cursor could outlast the call.
    shared: Option<FxHashMap<(ExprId, usize), ArrayId>>,
}

impl Arrays {
    pub fn new(has_cursor: bool) -> Self {
        Self {
            bytes: 0.0,
            constants: FxHashMap::default(),
            is_sorted: FxHashMap::default(),
            shared: (!has_cursor).then(FxHashMap::default),
        }
    }

    fn reserve(&mut self, floats: f64, limit: usize, site: Span) -> Result<()> {
        self.bytes += 8.0 * floats;
        if self.bytes <= limit.min(isize::MAX as usize / 2) as f64 {
            return Ok(());
        }
        let message = format!("the arrays are too large: they pass the limit of {limit} bytes for one row");
        Err(Error::new(ErrorKind::Limit, message).at(site))
    }
}

impl<'g> Lowerer<'g> {
    /// A list that is passed to a function.
    pub fn list(&mut self, id: ExprId, items: &[ExprId]) -> Result<Array<'g>> {
        let values = self.numbers(items)?;
        let is_complex = self.frame.instance.ty(id) == Ty::ComplexArray;
        let is_fixed = !self.checked.names.written_lists.contains(&id);
        self.create(id, Shape::row(values.len()), is_complex, &values, is_fixed)
    }

    /// `m[2, 4]` on a new name, with the values to store from that element on.
    pub fn declare(&mut self, element: ExprId, values: &[Number<'g>]) -> Result<()> {
        let ExprKind::Index(name, bounds) = &self.ast[element].kind else {
            unreachable!("a declaration has bounds")
        };
        let mut shape = Shape([0.0; 3]);
        for (extent, &bound) in shape.0.iter_mut().zip(bounds) {
            *extent = 1.0 + self.ast.literal(bound).expect("the bounds have been checked");
        }
        if values.len() > 1 && bounds.len() > 1 {
            return Err(type_error(
                self.ast[element].span,
                "the values run past the end of the array that this declares",
            )
            .help("declare it first, with its highest indices"));
        }
        shape.0[0] += values.len().saturating_sub(1) as f64;
        self.define(*name, shape, values)
    }

    pub fn assign_list(&mut self, target: ExprId, items: &[ExprId]) -> Result<()> {
        let span = self.ast[target].span;
        let ExprKind::Index(name, indices) = &self.ast[target].kind else {
            let values = self.numbers(items)?;
            let Some(array) = self.frame.arrays.get(&self.checked.names.variable(target)).copied() else {
                return self.define(target, Shape::row(values.len()), &values);
            };
            if let Some(len) = self.writable(target)?.len.constant().filter(|&len| len != values.len() as f64)
            {
                let (text, count) = (self.ast.quote(target), values.len());
                return Err(type_error(
                    span,
                    format!("the array {text} has {len} elements, but this list has {count}"),
                )
                .help(format!(
                    "arrays keep their size; `{}[0] = [...]` writes a part",
                    clipped(self.ast.text(target))
                )));
            }
            self.store_all(array, self.builder.bits(0), &values);
            return Ok(());
        };
        if self.checked.names.declarations.contains(&target) {
            let values = self.numbers(items)?;
            return self.declare(target, &values);
        }
        let array = self.writable(*name)?;
        let first = self.position(target, array, indices)?;
        let values = self.numbers(items)?;
        let last = first + (values.len() - 1) as f64;
        self.require(last.lt(array.len), Fault::Index, span, [last, array.len]);
        self.store_all(array, first.to_index(), &values);
        Ok(())
    }

    pub fn numbers(&mut self, items: &[ExprId]) -> Result<SmallVec<[Number<'g>; 3]>> {
        items.iter().map(|&item| self.number(item)).collect()
    }

    /// Gives a variable an array that ends in `values`, with zeros before them.
    fn define(&mut self, name: ExprId, shape: Shape, values: &[Number<'g>]) -> Result<()> {
        let variable = self.checked.names.variable(name);
        match self.frame.arrays.get(&variable) {
            Some(&array) if array.shape == Some(shape) => self.fill(array, shape, values),
            Some(_) => {
                let message =
                    format!("another arm declares the array {} with other bounds", self.ast.quote(name));
                let first = self.frame.scope.variables[variable].first_assignment.unwrap_or_default();
                return Err(type_error(self.ast[name].span, message).label(first, "declared here"));
            }
            None => {
                let is_complex = self.frame.instance.variables[variable] == Ty::ComplexArray;
                let is_fixed = !self.frame.scope.variables[variable].is_written;
                let array = self.create(name, shape, is_complex, values, is_fixed)?;
                self.frame.arrays.insert(variable, array);
            }
        }
        Ok(())
    }

    fn create(
        &mut self,
        at: ExprId,
        shape: Shape,
        is_complex: bool,
        values: &[Number<'g>],
        is_fixed: bool,
    ) -> Result<Array<'g>> {
        let (builder, floats) = (self.builder, shape.len() * if is_complex { 2.0 } else { 1.0 });
        let array = |id| Array { id, is_complex, len: builder.real(shape.len()), shape: Some(shape) };
        let known = || {
            values
                .iter()
                .flat_map(|&value| each_part(widened(value, is_complex)))
                .map(Real::constant)
                .collect()
        };
        let constant: Option<Arc<[f64]>> =
            (is_fixed && values.len() as f64 == shape.len()).then(known).flatten();
        let key = (at, floats as usize);
        let shared = self.arrays.shared.as_ref().and_then(|shared| shared.get(&key)).copied();
        let same_bits = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| a.to_bits() == b.to_bits());
        let fits = |id: &ArrayId| match (self.arrays.constants.get(id), &constant) {
            (Some(earlier), Some(constant)) => same_bits(earlier, constant),
            (earlier, constant) => earlier.is_none() && constant.is_none(),
        };
        let id = match shared.filter(fits) {
            Some(id) => id,
            None => {
                self.arrays.reserve(floats, self.declarations.limits.array_bytes, self.ast[at].span)?;
                let id = builder
                    .add_array(constant.clone().map_or(Storage::Local(floats as usize), Storage::Constant));
                self.arrays.shared.iter_mut().for_each(|shared| _ = shared.insert(key, id));
                id
            }
        };
        match constant {
            Some(constant) => {
                self.arrays.is_sorted.insert(id, constant.is_sorted() && !constant[0].is_nan());
                self.arrays.constants.insert(id, constant);
            }
            None => self.fill(array(id), shape, values),
        }
        Ok(array(id))
    }

    fn fill(&self, array: Array<'g>, shape: Shape, values: &[Number<'g>]) {
        let zeros = shape.len() as u64 - values.len() as u64;
        if zeros > 0 {
            self.builder.effect(Op::Clear(array.id), &[]);
        }
        self.store_all(array, self.builder.bits(zeros), values);
    }

    pub fn writable(&self, name: ExprId) -> Result<Array<'g>> {
        match self.frame.arrays.get(&self.checked.names.variable(name)) {
            Some(&array) if !array.is_table() => Ok(array),
            _ => {
                let message =
                    format!("{} is a table from the caller, which is read-only", self.ast.quote(name));
                Err(type_error(self.ast[name].span, message)
                    .help("declare an array of your own before you write to it"))
            }
        }
    }

    /// Evaluates and checks an element's indices, and gives its position among all elements.
    pub fn position(&mut self, element: ExprId, array: Array<'g>, indices: &[ExprId]) -> Result<Real<'g>> {
        let span = self.ast[element].span;
        let extents: SmallVec<[Real; 3]> = match array.shape {
            Some(shape) => shape.extents().map(|extent| self.builder.real(extent)).collect(),
            None => smallvec![array.len],
        };
        if extents.len() != indices.len() {
            let wanted = ["one dimension, so it takes one index", "two dimensions, so it takes two indices"];
            let wanted =
                wanted.get(extents.len() - 1).unwrap_or(&"three dimensions, so it takes three indices");
            return Err(type_error(
                span,
                format!("the array {} has {wanted}", self.ast.quote(self.ast.base(element))),
            ));
        }
        let (mut position, mut stride) = (self.builder.real(-0.0), self.builder.real(1.0));
        for (&index, extent) in indices.iter().zip(extents) {
            let index = self.scalar(index)?;
            self.require(index.ge(0.0) & index.lt(extent), Fault::Index, span, [index, extent]);
            (position, stride) = (position + index.trunc() * stride, stride * extent);
        }
        Ok(position)
    }

    /// The position must be in range wherever this runs.
    pub fn load(&self, array: Array<'g>, position: Bits<'g>) -> Number<'g> {
        let builder = self.builder;
        let load = |address: Bits<'g>| {
            let known = builder.constant_bits(address.value);
            match known.and_then(|at| self.arrays.constants.get(&array.id)?.get(at as usize)) {
                Some(&constant) => builder.real(constant),
                None => Real::new(builder, builder.add(Op::Load(array.id), Kind::Float, &[address.value])),
            }
        };
        let (re, im) = array.addresses(position);
        from_parts(load(re), im.map(load))
    }

    pub fn store(&self, array: Array<'g>, position: Bits<'g>, value: Number<'g>) {
        let (re, im) = array.addresses(position);
        for (address, part) in [re].into_iter().chain(im).zip(each_part(widened(value, array.is_complex))) {
            self.builder.effect(Op::Store(array.id), &[address.value, part.value]);
        }
    }

    fn store_all(&self, array: Array<'g>, first: Bits<'g>, values: &[Number<'g>]) {
        values.iter().zip(0u64..).for_each(|(&value, offset)| self.store(array, first + offset, value));
    }
}

pub(super) fn widened(number: Number<'_>, is_complex: bool) -> Number<'_> {
    if is_complex { Number::Complex(number.promote()) } else { number }
}
