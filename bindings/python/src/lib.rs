//! The native half of the Python package, `numlift._native`.
//!
//! A call goes from `kernel` or `evaluate`, which find the arguments, through `formula`, which has a
//! program for each set of their types, to `call`, which describes `arrays` to the engine.
//! `packed`, `ufunc` and `low_level` are a kernel's other forms.

mod argument;
mod arrays;
mod call;
mod errors;
mod evaluate;
mod formula;
mod kernel;
mod kind;
mod labels;
mod low_level;
mod name;
mod options;
mod packed;
mod parts;
mod repeat;
mod scope;
mod stand_in;
mod table;
mod threads;
mod ufunc;

use pyo3::prelude::*;

// Locks are taken only under the GIL, so that a fork cannot strand one.
#[pymodule(gil_used = true)]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::evaluate::{evaluate, re_evaluate, validate};
    #[pymodule_export]
    use crate::kernel::{Kernel, compile, kernel_of};
    #[pymodule_export]
    use crate::packed::Jacobian;
    #[pymodule_export]
    use crate::parts::{Plan, accumulate_block, merge_totals, plan, run_block, start_totals, tables};
    #[pymodule_export]
    use crate::stand_in::{run, variables};
    #[pymodule_export]
    use crate::table::Table;
    #[pymodule_export]
    use crate::threads::{get_num_threads, set_num_threads};

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        // Without NumPy, this is an ImportError here and not a panic in the first call.
        module.py().import("numpy")?;
        crate::threads::read_environment();
        module.add("__version__", env!("CARGO_PKG_VERSION"))?;
        module.add("_PICKLE_FORMAT", crate::kernel::PICKLE_FORMAT)
    }
}
