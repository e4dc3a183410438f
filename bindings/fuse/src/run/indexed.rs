//! Lookups and additions at integer arrays. Their indices are checked at once, so that an error keeps its line.

use std::rc::{Rc, Weak};

use numlift::ElementType::Int64;
use smallvec::SmallVec;

use super::graph::Graph;
use super::host::{Failure, Host};
use crate::array::types::{Kind, is_native, kind};
use crate::array::{Number, Region, Shape, Window, broadcast_shapes, layout};
use crate::costs::{self, KEPT_RANGES, LONGEST_LOOKED_UP};
use crate::record::{Fold, Form, Node, Operand, Value};

/// The most axes of a table in the language.
const MOST_INDICES: usize = 4;

impl<H: Host> Graph<H> {
    /// The least and the greatest of some integers.
    pub fn range(&mut self, value: &Value) -> Result<Option<(i64, i64)>, Failure> {
        let is_known = |known: &Weak<Node>| known.upgrade().is_some_and(|node| Value(node).is_same(value));
        if let Some(&(_, range)) = self.ranges.iter().find(|(known, _)| is_known(known)) {
            return Ok(Some(range));
        }
        let axes: Shape = (0..value.shape().len()).collect();
        let wide =
            self.recorder.cast(value.clone(), Int64).filter(|_| kind(value.element()) == Kind::Integer);
        let spared = self.recorder.spared;
        let mut extreme = |name| self.recorder.reduce(Fold::named(name)?, wide.clone()?, &axes, true);
        let (Some(least), Some(greatest)) = (extreme("min"), extreme("max")) else { return Ok(None) };
        // NumPy checks indices as it goes.
        self.recorder.spared = spared;
        // The indices are about to be used.
        let _held = self.recorder.hold(value.clone());
        self.compute(&[least.clone(), greatest.clone()], None)?;
        let read = |value: &Value| {
            let address = value.0.leaf().expect("it was just computed").region.address;
            // SAFETY: it is an `int64` in memory of its own, which the value keeps alive.
            unsafe { std::ptr::with_exposed_provenance::<i64>(address).read() }
        };
        if self.ranges.len() == KEPT_RANGES {
            self.ranges.remove(0);
        }
        let range = (read(&least), read(&greatest));
        self.ranges.push((Rc::downgrade(&value.0), range));
        Ok(Some(range))
    }

    /// Indices from 0 up, for an axis of this length. `None` if one is out of range.
    fn checked(&mut self, index: &Value, len: usize) -> Result<Option<Value>, Failure> {
        let len = len as i64;
        let Some((least, _)) = self.range(index)?.filter(|&(least, most)| -len <= least && most < len) else {
            return Ok(None);
        };
        if least >= 0 {
            return Ok(Some(index.clone()));
        }
        let mut wrap = || {
            let (own, weak) = (Operand::Value(self.recorder.cast(index.clone(), Int64)?), |it| {
                Operand::Weak(Number::Integer(it))
            });
            let is_negative = self.recorder.apply_named("less", &[own.clone(), weak(0)])?;
            let raised = self.recorder.apply_named("add", &[own.clone(), weak(len)])?;
            self.recorder.apply_named("where", &[Operand::Value(is_negative), Operand::Value(raised), own])
        };
        Ok(wrap())
    }

    /// `table[..., i, j, ...]`, with integer arrays for the axes from `first` on. In memory, their axes come first.
    pub fn look_up(
        &mut self,
        table: &Value,
        first: usize,
        indices: &[Value],
    ) -> Result<Option<Value>, Failure> {
        let (whole, end) = (table.shape(), first + indices.len());
        let Some(common) = broadcast_shapes(indices.iter().map(Value::shape)).filter(|_| end <= whole.len())
        else {
            return Ok(None);
        };
        let Some(shape) = Shape::of(&[&whole[..first], &common, &whole[end..]].concat()) else {
            return Ok(None);
        };
        let taken: usize = whole[..first].iter().chain(&whole[end..]).product();
        if !(taken <= LONGEST_LOOKED_UP
            && is_native(table.element())
            && whole.len() <= MOST_INDICES
            && crate::array::is_usable(&shape))
        {
            return Ok(None);
        }
        // Where an axis of the table is in the result.
        let place = |axis: usize| if axis < first { axis } else { axis - indices.len() + common.len() };
        let mut operands = SmallVec::from_elem(table.clone(), 1);
        for (axis, &len) in whole.iter().enumerate() {
            let (index, last) = match indices.get(axis.wrapping_sub(first)) {
                Some(index) => (self.checked(index, len)?, first + common.len() - 1),
                None => (self.recorder.places(len), place(axis)),
            };
            let Some(index) = index else { return Ok(None) };
            let mut padded = index.0.shape;
            (last + 1..shape.len()).for_each(|_| padded.push(1));
            operands.push(
                self.recorder
                    .view(&index, &Window::reshaped(index.shape(), &padded).expect("it adds only 1s")),
            );
        }
        // NumPy follows the order of the indices only where each takes one element.
        let voters = indices.iter().filter(|_| taken == 1);
        let mut order = layout::of_result(common.len(), voters.map(|index| index.0.geometry()));
        order.iter_mut().for_each(|axis| *axis += first);
        table
            .order()
            .iter()
            .filter(|axis| !(first..end).contains(axis))
            .for_each(|&axis| order.push(place(axis)));
        self.compute(std::slice::from_ref(table), None)?;
        self.recorder.count(costs::general_pass(shape.iter().product()));
        Ok(Some(Value::packed((table.element(), shape, &order), Form::Lookup, operands)))
    }

    /// `add.at`, with an integer array for each axis. The value must have the region's type.
    ///
    /// # Safety
    ///
    /// As for `write`.
    pub unsafe fn add_at(
        &mut self,
        region: &Region,
        indices: &[Value],
        value: Value,
    ) -> Result<Option<()>, Failure> {
        let fits = |shape: &Shape| {
            indices.len() == region.shape.len()
                && indices.len() <= MOST_INDICES
                && (value.element(), kind(region.element) == Kind::Bool) == (region.element, false)
                && Window::broadcast(value.shape(), shape).is_some()
        };
        let Some(shape) = broadcast_shapes(indices.iter().map(Value::shape)).filter(fits) else {
            return Ok(None);
        };
        if !region.element.is_exact() {
            self.recorder.round_otherwise();
        }
        let mut operands = SmallVec::<[Value; 3]>::from_elem(value, 1);
        for (index, &len) in indices.iter().zip(&region.shape) {
            let Some(index) = self.checked(index, len)? else { return Ok(None) };
            operands.push(index);
        }
        let held: Vec<_> = operands.iter().map(|operand| self.recorder.hold(operand.clone())).collect();
        self.protect(region)?;
        drop(held);
        self.recorder.count(costs::function(shape.iter().product()));
        let order: Shape = (0..shape.len()).collect();
        let additions = Value::packed((region.element, shape, &order), Form::Additions, operands);
        self.compute(&[], Some((additions, region))).map(Some)
    }
}
