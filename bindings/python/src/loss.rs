//! What became of the caller's data on its way to floats. The program says whether that matters.

use numlift::Program;
use numpy::{PyArrayDescr, PyArrayDescrMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{Array, element_of};
use crate::kind::Stored;
use crate::shared::imported;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Loss {
    /// An integer is not the float that stands for it.
    pub is_rounded: bool,
    /// A NaN stands for a null.
    pub has_nulls: bool,
}

impl Loss {
    pub const NONE: Self = Self { is_rounded: false, has_nulls: false };

    /// Fails if it would change the answer, at this input of the program.
    #[inline]
    pub fn check(self, program: &Program, input: usize) -> numlift::Result<()> {
        if self.is_rounded {
            program.check_rounded(input)?;
        }
        if self.has_nulls { program.check_null(input) } else { Ok(()) }
    }
}

/// What `numlift._nulls` has noted on an array: how its column was stored, and what was lost.
#[inline]
pub fn origin_of(array: &Array<'_>) -> PyResult<(Option<Stored>, Loss)> {
    if array.has_metadata() { noted_origin(array) } else { Ok((None, Loss::NONE)) }
}

#[cold]
fn noted_origin(array: &Array<'_>) -> PyResult<(Option<Stored>, Loss)> {
    let py = array.object.py();
    let noted = imported!(py, "numlift._nulls", "origin_of").call1((array.object.dtype(),))?;
    let (dtype, is_rounded, has_nulls): (Option<Bound<'_, PyArrayDescr>>, _, _) = noted.extract()?;
    Ok((dtype.and_then(|dtype| element_of(dtype.num())).map(Stored::of), Loss { is_rounded, has_nulls }))
}
