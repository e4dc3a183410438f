//! The native half of `numlift.jit`: the helpers that rewritten functions call for each operator, subscript,
//! attribute and call. They translate Python's objects for `numlift_fuse`, which defers and fuses.
//!
//! One rule keeps a function's meaning: **no deferred array exists while other code runs**. Each helper either knows
//! that what it is about to do runs none, or first has the `session` turn them all into true arrays.

mod arguments;
mod attributes;
mod callees;
mod calls;
mod deferred;
mod elementwise;
mod ends;
mod function;
mod gate;
mod memory;
mod objects;
mod operators;
mod primitives;
mod selections;
mod session;
mod small;
mod statements;
mod subscripts;

use pyo3::prelude::*;

type Object<'py> = Bound<'py, PyAny>;

/// The module of the helpers, which rewritten code holds as a constant.
pub fn module(py: Python<'_>) -> PyResult<Bound<'_, PyModule>> {
    let module = PyModule::new(py, "numlift._native.jit")?;
    macro_rules! add {
        ($($file:ident: $($function:ident)*;)*) => {
            $($(module.add_function(wrap_pyfunction!($file::$function, &module)?)?;)*)*
        };
    }
    add! {
        attributes: attribute method set_attribute hold_attribute update_attribute;
        callees: forget_callees has_operation;
        deferred: is_selection;
        operators: binary unary in_place;
        gate: end_turn;
        primitives: add_at span sum_selection apply copy full is_broadcast is_deferred is_spent round_otherwise contiguity order_like join places reduce reshape roll transpose broadcast;
        statements: begin catching drop_all iterate keys last manage plain publish settle settled settling truth unpack;
        subscripts: item set_item hold_item update_item;
    }
    module.add("call", calls::entry::<false, false>(py)?)?;
    module.add("call_spread", calls::entry::<false, true>(py)?)?;
    module.add("hand_over", calls::entry::<true, false>(py)?)?;
    module.add("Deferred", deferred::class(py)?)?;
    module.add("FEWEST_ELEMENTS", numlift_fuse::FEWEST_ELEMENTS)?;
    module.add("drop", statements::Dropper)?;
    module.add("OPERATORS", operators::names())?;
    module.add_class::<function::Binding>()?;
    module.add_class::<function::Function>()?;
    module.add_class::<gate::Gate>()?;
    module.add_class::<statements::Items>()?;
    module.add_class::<statements::Manager>()?;
    module.add_class::<statements::Target>()?;
    gate::fill_slots(py);
    statements::fill_slots(py);
    Ok(module)
}
