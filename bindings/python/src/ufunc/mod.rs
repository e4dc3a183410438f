//! A kernel as a `numpy.ufunc`.
//!
//! A list of loops for all mixes of types would be endless, and promoting a real input to complex
//! would change what a program means. So `promote` adds a loop for each mix that the ufunc meets. It takes
//! the inputs as they are, and `inner` runs on them the program that the kernel itself would.

mod api;
mod core;
mod folds;
mod inner;
mod promote;
mod state;

use std::ffi::{CString, c_int};
use std::ptr::null_mut;
use std::sync::Arc;

use numlift::{ElementType, Program, Type};
use numpy::PyUntypedArray;
use numpy::npyffi::{PY_UFUNC_API, PyUFuncObject};
use pyo3::ffi::PyObject;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt, PyTuple};
use smallvec::SmallVec;

use self::core::{Core, SAMPLE_LENGTH};
use crate::argument::by_position;
use crate::arrays::{dtype_of, type_number};
use crate::call::{Reply, call, element_of_output};
use crate::entry::{Callee, Given, Vectorcall, enter};
use crate::errors::{WrongTypeError, exception};
use crate::formula::Formula;
use crate::kind::{Kind, Role};
use crate::name::{Name, Usage};
use crate::options::CallOptions;
use crate::shared::{imported, interned};
use crate::variant::Signature;
pub use folds::fold_type;
pub use promote::LoopWasAdded;
pub use state::State;

/// NumPy's `PyUFunc_None`: the operation has no identity, and `reduce` may not reorder it.
const NO_IDENTITY: c_int = -1;
const MOST_OPERANDS: usize = 64;

pub fn new_ufunc<'py>(py: Python<'py>, formula: &Arc<Formula>) -> PyResult<Bound<'py, PyAny>> {
    let (inputs, usual, core) = match usual_programs(py, formula)? {
        Ok(programs) => (formula.inputs().len(), usual_types(&programs)?, Core::new(formula, &programs[0])),
        // The ufunc of a stored kernel must load, and fails when it is called.
        Err(_) if formula.is_stored => {
            let (inputs, options) = (formula.inputs().len().max(1), &formula.options);
            let operands = inputs + options.outputs.len().max(1) * (1 + options.derivatives.len());
            (inputs, vec![vec![ElementType::Float64; operands]], Core::of_numbers(operands))
        }
        Err(error) => return Err(exception(py, &error)),
    };
    let (operands, is_open) = (core.operands(), core.is_open());
    let signature = core.text(inputs).map(|text| CString::new(text).expect("it has no zero byte"));
    if inputs == 0 || operands > MOST_OPERANDS {
        return Err(no_ufunc(&format!(
            "a ufunc has at least one input, and at most {MOST_OPERANDS} inputs and outputs"
        )));
    }
    // SAFETY: it has no loops yet. NumPy copies the signature, and gives a new object or null.
    let ufunc = unsafe {
        let made = PY_UFUNC_API.PyUFunc_FromFuncAndDataAndSignature(
            py,
            null_mut(),
            null_mut(),
            null_mut(),
            0,
            inputs as c_int,
            (operands - inputs) as c_int,
            NO_IDENTITY,
            c"numlift_kernel".as_ptr(),
            c"A numlift kernel, as a ufunc.".as_ptr(),
            0,
            signature.as_ref().map_or(std::ptr::null(), |text| text.as_ptr()),
        );
        Bound::from_owned_ptr_or_err(py, made)?
    };
    let types = usual.iter().flatten().map(|&element| type_number(element) as _).collect();
    // SAFETY: nothing else has the ufunc yet. NumPy releases `obj` with it, and only shows the types.
    unsafe {
        let whole = &mut *ufunc.as_ptr().cast::<api::Ufunc>();
        whole.process_core_dims = is_open.then_some(process_core_dims as _);
        let fields = &mut whole.known.fields;
        let numpy_call = fields.vectorcall.replace(Vectorcall::of::<UfuncCall>().0);
        let numpy_call = Vectorcall(numpy_call.expect("a ufunc can be called"));
        let state = Bound::new(py, State::new(formula.clone(), inputs, core, types, numpy_call))?;
        (fields.types, fields.ntypes) = (state.get().types.as_ptr().cast_mut(), usual.len() as c_int);
        fields.obj = state.into_ptr();
        fields.type_resolver = Some(promote::look_again);
        promote::add_promoter(&ufunc, vec![null_mut(); operands])?;
        folds::add_methods(&ufunc)?;
    }
    Ok(ufunc)
}

/// Gives NumPy the lengths of the outputs' core dimensions.
///
/// # Safety
///
/// The arguments are NumPy's, for a ufunc from `new_ufunc`.
unsafe extern "C" fn process_core_dims(ufunc: *mut PyObject, lengths: *mut isize) -> c_int {
    // SAFETY: NumPy calls with the GIL, and has a length for each core dimension.
    unsafe {
        enter(|py| {
            let State { formula, core, .. } = State::of(Bound::ref_from_ptr(py, &ufunc));
            core.settle(py, formula, std::slice::from_raw_parts_mut(lengths, core.sample.len()))
        })
    }
}

/// The formula of a ufunc that `new_ufunc` made.
pub fn formula_of(ufunc: &Bound<'_, PyAny>) -> PyResult<Option<Arc<Formula>>> {
    if !ufunc.is_exact_instance(imported!(ufunc.py(), "numpy", "ufunc")) {
        return Ok(None);
    }
    // SAFETY: it is a ufunc, whose `obj` is null or an object that it keeps alive.
    let owned = unsafe {
        Bound::from_borrowed_ptr_or_opt(ufunc.py(), (*ufunc.as_ptr().cast::<PyUFuncObject>()).fields.obj)
    };
    Ok(owned.and_then(|owned| Some(owned.cast::<State>().ok()?.get().formula.clone())))
}

fn no_ufunc(reason: &str) -> PyErr {
    WrongTypeError::new_err(format!("this kernel has no ufunc: {reason}"))
}

/// A program, and what it was compiled for.
type Usual = (Signature, Program);

/// One or more programs whose inputs are all of one type, or else the error of the source.
fn usual_programs(py: Python<'_>, formula: &Formula) -> PyResult<numlift::Result<Vec<Usual>>> {
    if let Some(name) = formula.inputs().iter().find(|name| name.is_whole_array()) {
        let role = if name.usage == Usage::Table { "a table" } else { "an accumulator" };
        return Err(no_ufunc(&format!("`{}` is {role}, and each operand of a ufunc has rows", name.text)));
    }
    let build = |ty| {
        let mut signature = formula.assume(Kind::new(Role::Column, ty));
        let mut program = formula.build(py, &signature);
        // Some programs compile only once their lengths are known.
        if program.is_err() && formula.cells.whole_inputs > 0 {
            let sample =
                |name: &Name| name.row_shape().iter().map(|len| len.unwrap_or(SAMPLE_LENGTH)).collect();
            let arrays = formula.inputs().iter().enumerate().filter(|(_, name)| !name.is_number());
            signature.data_shapes = arrays.map(|(position, name)| (position, sample(name))).collect();
            program = formula.build(py, &signature);
        }
        program.map(|program| (signature, program))
    };
    let narrower: &[Type] =
        if formula.options.typed { &[Type::Int32, Type::Int64, Type::Float32] } else { &[] };
    let mut programs: Vec<Usual> = narrower.iter().filter_map(|&ty| build(ty).ok()).collect();
    match build(Type::Scalar) {
        Ok(program) => programs.push(program),
        Err(error) if programs.is_empty() => match build(Type::Complex) {
            Ok(program) => programs.push(program),
            Err(_) => return Ok(Err(error)),
        },
        Err(_) => {}
    }
    Ok(Ok(programs))
}

/// The lists for `ufunc.types`, from which Polars picks its result's type.
fn usual_types(programs: &[Usual]) -> PyResult<Vec<Vec<ElementType>>> {
    let (_, first) = &programs[0];
    if first.reduction_passes() > 0 {
        return Err(no_ufunc("it reduces over rows, and NumPy gives a ufunc only some of them at a time"));
    } else if first.draws() {
        return Err(no_ufunc(
            "it draws random numbers, and NumPy does not tell a ufunc the numbers of its rows",
        ));
    } else if first.reads_row() {
        return Err(no_ufunc("it calls `row`, and NumPy does not tell a ufunc the places of its rows"));
    }
    let types = |(_, program): &Usual| {
        let inputs = program.inputs().iter().filter_map(|input| input.ty().element()).map(Ok);
        inputs.chain(program.outputs().iter().map(element_of_output)).collect()
    };
    programs.iter().map(types).collect()
}

/// NumPy's own call, after the arguments that it or Dask would stumble over have been mended.
struct UfuncCall;

impl Callee for UfuncCall {
    type Object = PyAny;

    fn call<'py>(ufunc: &Bound<'py, PyAny>, given: Given<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
        // SAFETY: only a ufunc from `new_ufunc` has this call.
        let (py, state) = (given.py, unsafe { State::of(ufunc) });
        state.formula.check_text(py)?;
        let mut values: SmallVec<[_; 8]> = given.positional.iter().chain(given.named).cloned().collect();
        let mut keys: SmallVec<[_; 4]> = given.keys.iter().cloned().collect();
        if let Some(inputs) =
            given.positional.get(..state.inputs).filter(|inputs| !inputs.iter().all(is_plain))
        {
            let holds = |test: &Bound<'py, PyAny>| test.call1((inputs,))?.is_truthy();
            if state.core.axes() > 0 {
                let is_bare = given.positional.len() == inputs.len() && given.keys.is_empty();
                let by_others = imported!(py, "numlift._ufunc_inputs", "generalised_elsewhere");
                let result = by_others.call1((ufunc, inputs, is_bare))?;
                if !result.is_none() {
                    return Ok(result);
                }
            }
            // The loop cannot tell what became of an input on its way there.
            if inputs.iter().any(outgrows_int64)
                || holds(imported!(py, "numlift._ufunc_inputs", "may_lose_data"))?
            {
                dry_run(py, &state.formula, inputs)?;
                for value in values[..inputs.len()].iter_mut().filter(|value| outgrows_int64(value)) {
                    *value = PyFloat::new(py, value.extract()?).into_any();
                }
            }
            let fixes_type =
                |key: &Bound<'_, PyAny>| key.extract().is_ok_and(|key| matches!(key, "dtype" | "signature"));
            // Without a type, Dask would find one by running the kernel on zeros.
            if holds(imported!(py, "numlift._ufunc_inputs", "go_to_dask"))? && !keys.iter().any(fixes_type) {
                let [element] = dry_run(py, &state.formula, inputs)?[..] else {
                    let message =
                        "Dask takes only ufuncs with one output: call `numlift.dask.apply(kernel, ...)`";
                    return Err(WrongTypeError::new_err(message));
                };
                keys.push(interned!(py, "dtype").clone().into_any());
                values.push(dtype_of(py, element).into_any());
            }
        }
        let keys = (!keys.is_empty()).then(|| PyTuple::new(py, keys)).transpose()?;
        // SAFETY: there is a value for each position and each key.
        let attempt = || unsafe {
            let keys = keys.as_ref().map_or(null_mut(), Bound::as_ptr);
            let result =
                state.numpy_call.0(ufunc.as_ptr(), values.as_ptr().cast(), given.positional.len(), keys);
            Bound::from_owned_ptr_or_err(py, result)
        };
        match attempt() {
            Err(error) if error.is_instance_of::<LoopWasAdded>(py) => attempt(),
            result => result,
        }
    }
}

fn outgrows_int64(value: &Bound<'_, PyAny>) -> bool {
    value.is_exact_instance_of::<PyInt>() && value.extract::<i64>().is_err()
}

fn is_plain(value: &Bound<'_, PyAny>) -> bool {
    let is_number = value.is_instance_of::<PyFloat>() || value.is_instance_of::<PyInt>();
    value.is_exact_instance_of::<PyUntypedArray>() || is_number && !outgrows_int64(value)
}

/// Checks a call of the kernel with inputs of these types, and gives the types of its outputs.
fn dry_run(py: Python<'_>, formula: &Formula, inputs: &[Bound<'_, PyAny>]) -> PyResult<Vec<ElementType>> {
    let own_axes: Vec<usize> = formula.inputs().iter().map(|name| name.row_shape().len()).collect();
    let stand_ins: Vec<_> =
        imported!(py, "numlift._ufunc_inputs", "stand_ins").call1((inputs, own_axes))?.extract()?;
    let arguments = by_position(py, formula, &stand_ins)?;
    call(py, formula, &arguments, None, &CallOptions::default(), Reply::Nothing)?;
    let variant = formula.variant(py, &arguments)?;
    variant.program.outputs().iter().map(element_of_output).collect()
}
