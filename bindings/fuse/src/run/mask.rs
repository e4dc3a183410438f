//! Work on `values[mask]` is done for all the elements, which pays only while the mask selects enough of them.

use std::cell::Cell;

use super::graph::Graph;
use super::host::{Failure, Host};
use crate::array::{Region, Window};
use crate::costs::{MOST_WASTED_WORK, SAMPLED_ELEMENTS, SPARSEST_MASK, UNSAMPLED_TOTAL, UNSAMPLED_WORK};
use crate::record::{Array, Operand, Operation, Value};

/// What a selection shares with those that are made from it.
pub struct Mask {
    /// Its elements.
    pub array: Array,
    /// One of its selections has been used, and was likely to be read again.
    pub is_reused: Cell<bool>,
    work: Cell<f32>,
    /// The share of its elements that are true, once it has been sampled.
    density: Cell<Option<f32>>,
}

impl Mask {
    /// Whether any operation has been recorded on its selections.
    pub fn has_work(&self) -> bool {
        self.work.get() > 0.0
    }
}

impl<H: Host> Graph<H> {
    /// A mask with these elements.
    pub fn mask(&mut self, value: Value) -> Mask {
        let array = self.recorder.hold(value);
        array.set_wanted(false);
        Mask { array, is_reused: false.into(), work: 0.0.into(), density: None.into() }
    }

    /// An operation on selections by a mask. `None` also if they had better be made first.
    pub fn apply_within(
        &mut self,
        mask: &Mask,
        operation: &'static Operation,
        operands: &[Operand],
    ) -> Result<Option<Value>, Failure> {
        let work = mask.work.get() + operation.work;
        let total = work * mask.array.shape().iter().product::<usize>() as f32;
        if mask.density.get().is_none()
            && total > UNSAMPLED_TOTAL
            && (work > UNSAMPLED_WORK || mask.is_reused.get())
        {
            let value = self.read(&mask.array)?;
            mask.density.set(Some(self.density(&value)?));
        }
        let (density, before) = (mask.density.get().unwrap_or(1.0), self.recorder.spared);
        if density < SPARSEST_MASK || work * (1.0 - density) > MOST_WASTED_WORK {
            return Ok(None);
        }
        let made = self.recorder.apply(operation, operands, None);
        // NumPy would have worked on the selected elements alone.
        self.recorder.spared = before + (self.recorder.spared - before) * f64::from(density);
        Ok(made.inspect(|_| mask.work.set(work)))
    }

    /// By a sample: evenly spaced places of the first axis.
    fn density(&mut self, mask: &Value) -> Result<f32, Failure> {
        let (shape, mut window) = (mask.shape(), Window::whole(mask.shape()));
        let axis = (0..shape.len()).find(|&axis| shape[axis] > 1).unwrap_or(0);
        // An odd step seldom keeps time with a pattern.
        let step = (mask.0.size() / SAMPLED_ELEMENTS).clamp(1, shape[axis].div_ceil(4)) | 1;
        (window.shape[axis], window.map[axis].step) = (shape[axis].div_ceil(step), step as isize);
        let (Region { address, element, .. }, _memory) = self.locate_part(mask, &window)?;
        assert_eq!(element.size(), 1);
        // SAFETY: a copy has no gaps, and its memory is alive.
        let bytes = unsafe {
            std::slice::from_raw_parts(std::ptr::with_exposed_provenance::<u8>(address), window.size())
        };
        Ok(bytes.iter().filter(|&&byte| byte != 0).count() as f32 / bytes.len() as f32)
    }
}
