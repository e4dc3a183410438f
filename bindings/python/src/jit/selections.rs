//! Makes `values[mask]`. NumPy picks the elements.

use std::rc::Rc;

use numlift_fuse::{Array, Mask, Memory, Region, Window};
use pyo3::prelude::*;
use pyo3::types::PySlice;

use super::Object;
use super::objects::array_over;
use crate::arrays::dtype_of;
use crate::shared::imported;

/// NumPy never has all the results of work on a selection, so they are computed in up to so many slabs.
const MOST_SLABS: usize = 16;
const SMALLEST_SLAB: usize = 1 << 15;

type Located = (Region, Rc<dyn Memory>);

/// `locate` computes an array, or only a window on it.
pub fn select<'py>(
    py: Python<'py>,
    (values, mask): (&Array, &Mask),
    locate: impl Fn(&Array, Option<&Window>) -> PyResult<Located>,
) -> PyResult<Object<'py>> {
    // SAFETY: the memory is held meanwhile, and the result is a copy.
    let pick = |(values, _memory): Located, mask: &Region| unsafe {
        array_over(py, &values, false)?.get_item(array_over(py, mask, false)?)
    };
    let (shape, (truths, _memory)) = (values.shape(), locate(&mask.array, None)?);
    let axis = shape.iter().position(|&len| len > 1).unwrap_or(0);
    let slabs = (truths.size() / SMALLEST_SLAB).min(MOST_SLABS);
    if slabs < 2 || !mask.has_work() {
        return pick(locate(values, None)?, &truths);
    }
    // SAFETY: as above.
    let count =
        imported!(py, "numpy", "count_nonzero").call1((unsafe { array_over(py, &truths, false)? },))?;
    let made = imported!(py, "numpy", "empty").call1((count, dtype_of(py, values.element())))?;
    let (step, mut filled) = (shape[axis].div_ceil(slabs), 0);
    for start in (0..shape[axis]).step_by(step) {
        let slab = Window::part(shape, axis, start, step.min(shape[axis] - start));
        let picked = pick(locate(values, Some(&slab))?, &truths.view(&slab))?;
        let end = filled + picked.len()? as isize;
        made.set_item(PySlice::new(py, std::mem::replace(&mut filled, end), end, 1), picked)?;
    }
    Ok(made)
}
