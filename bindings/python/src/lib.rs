//! The native half of the Python package, `numlift._native`.
//!
//! A call goes from `kernel` or `evaluate`, which find the arguments, through `formula`, which has a
//! program for each set of their types, to `call`, which describes `arrays` to the engine.
//! `packed`, `gradient`, `ufunc` and `low_level` are a kernel's other forms. `entry` has the ways in from C.

include!(concat!(env!("OUT_DIR"), "/from_python.rs"));

mod argument;
mod arrays;
mod call;
mod cells;
mod entry;
mod errors;
mod evaluate;
mod formula;
mod gradient;
mod jit;
mod kernel;
mod kind;
mod labels;
mod loss;
mod low_level;
mod name;
mod number_call;
mod options;
mod packed;
mod parameters;
mod parts;
mod repeat;
mod scope;
mod shared;
mod stand_in;
mod table;
mod threads;
mod ufunc;
mod variant;

use pyo3::prelude::*;

/// Does at import all that is done once under a lock of another library's, or of Python's importer.
/// A fork in another thread could leave that locked in the child.
fn load_ahead(py: Python<'_>) -> PyResult<()> {
    // Without NumPy, this is an ImportError here and not a panic in the first call.
    let version = py.import("numpy")?.getattr("__version__")?;
    // Earlier ones can choose a ufunc's types by the values of its numbers.
    if py.import("numpy.lib")?.call_method1("NumpyVersion", (version,))?.lt("2.2.0")? {
        return Err(pyo3::exceptions::PyImportError::new_err("numlift needs NumPy 2.2 or later"));
    }
    numpy::npyffi::is_numpy_2(py);
    // SAFETY: it only clears this thread's floating-point flags.
    unsafe { numpy::npyffi::PY_UFUNC_API.PyUFunc_clearfperr(py) };
    for module in
        ["contextvars", "unicodedata", "numlift._inputs", "numlift._signature", "numlift._ufunc_inputs"]
    {
        py.import(module)?;
    }
    // The assembler builds its tables in its first use. A system that refuses the code says so in a later call.
    _ = numlift::compile("-x").and_then(|program| program.map(&[&[0.0; 64]]));
    errors::load_classes(py);
    py.get_type::<repeat::Request>().name()?;
    py.get_type::<ufunc::State>().fully_qualified_name()?;
    py.get_type::<ufunc::LoopWasAdded>();
    Ok(())
}

// The GIL guards all shared state: see `shared`.
#[pymodule(gil_used = true)]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::evaluate::{evaluate, re_evaluate, validate};
    #[pymodule_export]
    use crate::gradient::Gradient;
    #[pymodule_export]
    use crate::kernel::fold_type;
    #[pymodule_export]
    use crate::kernel::{Kernel, compile, kernel_of, stored_kernel};
    #[pymodule_export]
    use crate::number_call::NumberCall;
    #[pymodule_export]
    use crate::packed::Jacobian;
    #[pymodule_export]
    use crate::parts::{Plan, accumulate_block, merge_totals, plan, run_block, start_totals, usages};
    #[pymodule_export]
    use crate::stand_in::{run, variables};
    #[pymodule_export]
    use crate::table::Table;
    #[pymodule_export]
    use crate::threads::{get_num_threads, set_num_threads};

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        super::load_ahead(module.py())?;
        crate::threads::read_environment();
        module.add("jit", crate::jit::module(module.py())?)?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))?;
        module.add("_PICKLE_FORMAT", crate::kernel::PICKLE_FORMAT)
    }
}
