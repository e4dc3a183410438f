//! Arrays: their declarations and their storage. Each part of an element fills one word.

use std::sync::Arc;

use smallvec::SmallVec;

use super::datum::{Array, Datum, Shape, parts};
use super::frame::Lowerer;
use crate::error::{Result, clipped};
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::{ArrayId, Builder, Fault, Kind, Op, Storage};
use crate::math::Number;
use crate::syntax::ast::{ExprId, ExprKind};
use crate::types::{Dtype, type_error};

/// The type in which an array keeps such elements.
pub(super) fn stored(element: Dtype) -> Dtype {
    if element == Dtype::Bool { Dtype::Int32 } else { element }
}

impl Shape {
    fn row(len: usize) -> Self {
        Shape([len as f64, 0.0, 0.0])
    }

    pub fn extents(self) -> impl Iterator<Item = f64> {
        self.0.into_iter().take_while(|&extent| extent > 0.0)
    }

    fn len(self) -> f64 {
        self.extents().product()
    }
}

impl<'g> Array<'g> {
    pub fn table(builder: &'g Builder, input: u32, element: Dtype) -> Self {
        let is_complex = element.is_complex();
        let id = builder.add_array(Storage::Table(input));
        let floats = Real::new(builder, builder.add(Op::TableLen(id), Kind::Float, &[]));
        Self { id, element, is_complex, len: if is_complex { floats * 0.5 } else { floats }, shape: None }
    }

    pub fn is_table(self) -> bool {
        self.shape.is_none()
    }

    /// The position of each part of an element among the array's floats.
    fn addresses(self, position: Bits<'g>) -> (Bits<'g>, Option<Bits<'g>>) {
        if self.is_complex { (position << 1, Some((position << 1) + 1)) } else { (position, None) }
    }
}

impl<'g> Lowerer<'g> {
    /// A list that is passed to a function.
    pub fn list(&mut self, id: ExprId, items: &[ExprId]) -> Result<Array<'g>> {
        let element = self.dtype(id);
        let values = self.elements(items, element)?;
        let is_fixed = !self.checked.names.written_lists.contains(&id);
        self.create(id, Shape::row(values.len()), element, &values, is_fixed)
    }

    /// `m[2, 4]` on a new name, with the values to store from that element on.
    pub fn declare(&mut self, element: ExprId, values: &[Datum<'g>]) -> Result<()> {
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
        let (span, element) = (self.ast[target].span, self.dtype(self.ast.base(target)));
        let ExprKind::Index(name, indices) = &self.ast[target].kind else {
            let values = self.elements(items, element)?;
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
            let values = self.elements(items, element)?;
            return self.declare(target, &values);
        }
        let array = self.writable(*name)?;
        let first = self.position(target, array, indices)?;
        let values = self.elements(items, element)?;
        let last = parts(first.0.double()).0 + (values.len() - 1) as f64;
        self.require(
            last.lt(array.len),
            Fault::Index(self.builder.name(self.ast.text(*name))),
            span,
            [last, array.len],
        );
        self.store_all(array, first.index(), &values);
        Ok(())
    }

    fn elements(&mut self, items: &[ExprId], element: Dtype) -> Result<SmallVec<[Datum<'g>; 3]>> {
        items.iter().map(|&item| self.expr(item)?.coerce(element, self.ast[item].span)).collect()
    }

    /// Gives a variable an array that ends in `values`, with zeros before them.
    fn define(&mut self, name: ExprId, shape: Shape, values: &[Datum<'g>]) -> Result<()> {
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
                let element = self.frame.instance.variables[variable].dtype();
                let is_fixed = !self.frame.scope.variables[variable].is_written;
                let array = self.create(name, shape, element, values, is_fixed)?;
                self.frame.arrays.insert(variable, array);
            }
        }
        Ok(())
    }

    fn create(
        &mut self,
        at: ExprId,
        shape: Shape,
        element: Dtype,
        values: &[Datum<'g>],
        is_fixed: bool,
    ) -> Result<Array<'g>> {
        let (is_complex, kind) = (element.is_complex(), stored(element).kind());
        let (builder, floats) = (self.builder, shape.len() * if is_complex { 2.0 } else { 1.0 });
        let array =
            |id| Array { id, element, is_complex, len: builder.real(shape.len()), shape: Some(shape) };
        let known = || {
            values
                .iter()
                .flat_map(|&value| value.parts_as(stored(element)))
                .map(|part| builder.constant_bits(part).map(f64::from_bits))
                .collect()
        };
        let constant: Option<Arc<[f64]>> =
            (is_fixed && values.len() as f64 == shape.len()).then(known).flatten();
        let key = (at, floats as usize, element);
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
                let id = builder.add_array(constant.clone().map_or(
                    Storage::Local(crate::array::count::Count::fixed(floats as usize)),
                    Storage::Constant,
                ));
                self.arrays.shared.iter_mut().for_each(|shared| _ = shared.insert(key, id));
                id
            }
        };
        match constant {
            Some(constant) => {
                let number = |word: &f64| kind.to_f64(word.to_bits());
                self.arrays
                    .is_sorted
                    .insert(id, constant.iter().map(number).is_sorted() && !number(&constant[0]).is_nan());
                self.arrays.constants.insert(id, constant);
            }
            None => self.fill(array(id), shape, values),
        }
        Ok(array(id))
    }

    fn fill(&self, array: Array<'g>, shape: Shape, values: &[Datum<'g>]) {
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
                    .help(
                    "to declare an array, use another name, or a list as in `v = [0]`; to change values of a column, write `c ? 0 : v`",
                ))
            }
        }
    }

    /// The position must be in range wherever this runs.
    pub fn element(&self, array: Array<'g>, position: Bits<'g>) -> Datum<'g> {
        let (builder, kind) = (self.builder, stored(array.element).kind());
        let load = |address: Bits<'g>| {
            let known = builder.constant_bits(address.value);
            match known.and_then(|at| self.arrays.constants.get(&array.id)?.get(at as usize)) {
                Some(word) => builder.constant(kind, word.to_bits()),
                None => builder.add(Op::Load(array.id), kind, &[address.value]),
            }
        };
        let (re, im) = array.addresses(position);
        Datum::of_parts(builder, load(re), im.map(load)).cast(array.element)
    }

    /// An element of any type, in `f64`.
    pub fn load(&self, array: Array<'g>, position: Bits<'g>) -> Number<'g> {
        self.element(array, position).double()
    }

    pub fn store(&self, array: Array<'g>, position: Bits<'g>, value: Datum<'g>) {
        let (re, im) = array.addresses(position);
        for (address, part) in [re].into_iter().chain(im).zip(value.parts_as(stored(array.element))) {
            self.builder.effect(Op::Store(array.id), &[address.value, part]);
        }
    }

    fn store_all(&self, array: Array<'g>, first: Bits<'g>, values: &[Datum<'g>]) {
        values.iter().zip(0u64..).for_each(|(&value, offset)| self.store(array, first + offset, value));
    }
}
