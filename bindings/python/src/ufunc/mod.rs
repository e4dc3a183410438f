//! A kernel as a `numpy.ufunc`.
//!
//! A list of loops for all mixes of types would be endless, and promoting a real input to complex
//! would change what a program means. So the ufunc starts with the usual loops, and its type resolver
//! adds one for each other mix that it meets, as Numba's dynamic ufuncs do.

mod inner;
mod resolve;

use std::ffi::{c_char, c_int, c_void};
use std::sync::{Arc, Mutex};

use numlift::{ElementType, Program, Type};
use numpy::npyffi::{
    _PyArray_GET_ITEM_DATA, NPY_CASTING, PY_UFUNC_API, PyArray_Descr, PyArrayObject, PyUFuncGenericFunction,
    PyUFuncObject, is_numpy_2,
};
use numpy::{PyArrayDescr, PyArrayDescrMethods};
use pyo3::ffi::PyObject;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::arrays::{Casting, can_cast, dtype_of, element_of, type_number};
use crate::call::{element_of_output, with_gil};
use crate::errors::{WrongTypeError, exception};
use crate::formula::{Formula, lock};
use crate::kind::{Kind, type_for};
use inner::{Loop, inner_loop};
use resolve::{Operand, WEAK_FLAGS, settle, widen_to};

/// NumPy's `PyUFunc_None`: the operation has no identity, and `reduce` may not reorder it.
const NO_IDENTITY: c_int = -1;

/// What the ufunc points to. It is the ufunc's `obj`, and so lives as long.
#[pyclass(frozen)]
struct Loops {
    formula: Arc<Formula>,
    lists: Mutex<Lists>,
}

/// An entry for each loop, or in `types` for each of its operands.
#[derive(Default)]
struct Lists {
    loops: Vec<Arc<Loop>>,
    functions: Vec<PyUFuncGenericFunction>,
    /// The addresses of the loops.
    data: Vec<usize>,
    types: Vec<c_char>,
}

impl Lists {
    fn add(&mut self, code: Loop) {
        if self.loops.iter().all(|known| known.elements != code.elements) {
            let code = Arc::new(code);
            self.functions.push(Some(inner_loop));
            self.data.push(Arc::as_ptr(&code).expose_provenance());
            self.types.extend(code.elements.iter().map(|&element| type_number(element) as c_char));
            self.loops.push(code);
        }
    }
}

pub fn new_ufunc<'py>(py: Python<'py>, formula: &Arc<Formula>) -> PyResult<Bound<'py, PyAny>> {
    let mut lists = Lists::default();
    for program in usual_programs(py, formula)? {
        lists.add(natural_loop(formula, program)?);
    }
    let program = &lists.loops[0].program;
    let (inputs, outputs) = (program.inputs().len(), program.outputs().len());
    let most_operands = if is_numpy_2(py) { 64 } else { 32 };
    if program.reduction_passes() > 0 {
        return Err(no_ufunc("it reduces over rows, and NumPy gives a ufunc only some of them at a time"));
    } else if program.draws() {
        return Err(no_ufunc(
            "it draws random numbers, and NumPy does not tell a ufunc the numbers of its rows",
        ));
    } else if inputs == 0 || inputs + outputs > most_operands {
        return Err(no_ufunc(&format!(
            "a ufunc has at least one input, and at most {most_operands} inputs and outputs"
        )));
    }
    // SAFETY: the lists have an entry for each loop and operand. Their memory does not move when they
    // are moved into `obj`, which NumPy releases with the ufunc. It gives a new object or null.
    unsafe {
        let made = PY_UFUNC_API.PyUFunc_FromFuncAndData(
            py,
            lists.functions.as_mut_ptr(),
            lists.data.as_mut_ptr().cast::<*mut c_void>(),
            lists.types.as_mut_ptr(),
            lists.loops.len() as c_int,
            inputs as c_int,
            outputs as c_int,
            NO_IDENTITY,
            c"numlift_kernel".as_ptr(),
            c"A numlift kernel, as a ufunc.".as_ptr(),
            0,
        );
        let ufunc = Bound::from_owned_ptr_or_err(py, made)?;
        let fields = &mut (*made.cast::<PyUFuncObject>()).fields;
        fields.obj = Bound::new(py, Loops { formula: formula.clone(), lists: lists.into() })?.into_ptr();
        fields.type_resolver = Some(resolve_types);
        Ok(ufunc)
    }
}

/// The formula of a ufunc that `new_ufunc` made.
pub fn formula_of(ufunc: &Bound<'_, PyAny>) -> PyResult<Option<Arc<Formula>>> {
    if !ufunc.is_exact_instance(&ufunc.py().import("numpy")?.getattr("ufunc")?) {
        return Ok(None);
    }
    // SAFETY: it is a ufunc, whose `obj` is null or an object that it keeps alive.
    let owned = unsafe {
        Bound::from_borrowed_ptr_or_opt(ufunc.py(), (*ufunc.as_ptr().cast::<PyUFuncObject>()).fields.obj)
    };
    Ok(owned.and_then(|owned| Some(owned.cast::<Loops>().ok()?.get().formula.clone())))
}

fn no_ufunc(reason: &str) -> PyErr {
    WrongTypeError::new_err(format!("this kernel has no ufunc: {reason}"))
}

/// One or more programs whose inputs are all of one type. Polars picks its result's type from these.
fn usual_programs(py: Python<'_>, formula: &Formula) -> PyResult<Vec<Program>> {
    if let Some(table) = formula.inputs().iter().find(|name| name.is_table) {
        return Err(no_ufunc(&format!("`{}` is a table, and a ufunc has only numbers", table.text)));
    }
    let build = |ty| formula.build(py, &formula.assume(Kind::Column(ty)));
    let narrower: &[Type] =
        if formula.options.typed { &[Type::Int32, Type::Int64, Type::Float32] } else { &[] };
    let mut programs: Vec<Program> = narrower.iter().filter_map(|&ty| build(ty).ok()).collect();
    match build(Type::Scalar) {
        Ok(program) => programs.push(program),
        Err(error) if programs.is_empty() => {
            programs.push(build(Type::Complex).map_err(|_| exception(py, &error))?)
        }
        Err(_) => {}
    }
    Ok(programs)
}

fn natural_loop(formula: &Arc<Formula>, program: Program) -> PyResult<Loop> {
    let inputs = program.inputs().iter().filter_map(|input| input.ty().element()).map(Ok);
    let elements = inputs.chain(program.outputs().iter().map(element_of_output)).collect::<PyResult<_>>()?;
    Ok(Loop { formula: formula.clone(), program, elements })
}

impl Loops {
    /// `wanted` has the types that the caller has fixed, for each operand.
    fn choose(&self, py: Python<'_>, operands: &[Operand], wanted: &[Option<ElementType>]) -> PyResult<Loop> {
        let formula = &self.formula;
        let variant = |keeps_integers| {
            let mut types = settle(operands, keeps_integers);
            if let Some(&Some(output)) = wanted.get(operands.len()).filter(|_| formula.options.typed) {
                widen_to(&mut types, output);
            }
            let kinds = types.iter().copied().map(Kind::Column).chain(std::iter::repeat(Kind::Absent));
            formula.variant(py, kinds.take(formula.names.len()))
        };
        natural_loop(formula, variant(false).or_else(|_| variant(true))?.program.clone())
    }
}

/// # Safety
///
/// The arguments are NumPy's, for a ufunc that `new_ufunc` made.
unsafe extern "C" fn resolve_types(
    ufunc: *mut PyUFuncObject,
    casting: NPY_CASTING,
    operands: *mut *mut PyArrayObject,
    fixed: *mut PyObject,
    chosen: *mut *mut PyArray_Descr,
) -> c_int {
    with_gil(|py| {
        // SAFETY: NumPy gives an array for each input, and room for a type for each operand.
        unsafe {
            match add_loop(py, ufunc, operands, fixed) {
                Ok(Some(elements)) => {
                    for (position, element) in elements.into_iter().enumerate() {
                        chosen.add(position).write(dtype_of(py, element).into_dtype_ptr());
                    }
                    0
                }
                Ok(None) => {
                    PY_UFUNC_API.PyUFunc_DefaultTypeResolver(py, ufunc, casting, operands, fixed, chosen)
                }
                Err(error) => {
                    error.restore(py);
                    -1
                }
            }
        }
    })
}

/// Gives the types of the loop for a call, or `None` for a call that NumPy is to refuse in its own words.
///
/// # Safety
///
/// As for `resolve_types`.
unsafe fn add_loop(
    py: Python<'_>,
    ufunc: *mut PyUFuncObject,
    arrays: *mut *mut PyArrayObject,
    fixed: *mut PyObject,
) -> PyResult<Option<Vec<ElementType>>> {
    // SAFETY: `new_ufunc` set `obj`. The fixed types are null or a tuple.
    let (loops, fixed) = unsafe {
        (
            Bound::from_borrowed_ptr(py, (*ufunc).fields.obj).cast_into::<Loops>()?,
            Bound::from_borrowed_ptr_or_opt(py, fixed),
        )
    };
    let (loops, formula) = (loops.get(), &loops.get().formula);
    let mut wanted = Vec::new();
    for item in fixed.iter().filter_map(|fixed| fixed.cast::<PyTuple>().ok()).flatten() {
        match item.cast::<PyArrayDescr>().ok().map(|dtype| element_of(dtype.num())) {
            Some(None) => return Ok(None),
            element => wanted.push(element.flatten()),
        }
    }
    let mut operands = Vec::new();
    for (position, name) in formula.inputs().iter().enumerate() {
        // SAFETY: the caller vouches for the arrays, and each has a descriptor.
        let (dtype, flags) = unsafe {
            let fields = &*_PyArray_GET_ITEM_DATA(*arrays.add(position));
            (&(*fields.descr).fields, fields.flags)
        };
        let fixed = wanted.get(position).copied().flatten();
        let element = match (fixed.or(element_of(dtype.type_num)), dtype.kind as u8) {
            (Some(element), _) => element,
            (None, b'f') => ElementType::Float64,
            (None, b'c') => ElementType::Complex128,
            // A Python integer that outgrows `int64`.
            (None, _) if flags & WEAK_FLAGS != 0 => ElementType::Float64,
            (None, _) => return Ok(None),
        };
        let is_weak = formula.options.typed && fixed.is_none() && flags & WEAK_FLAGS != 0;
        operands.push(Operand { ty: type_for(element, formula.options.typed, &name.text)?, is_weak });
    }

    let mut code = loops.choose(py, &operands, &wanted)?;
    for (position, (own, &fixed)) in code.elements.iter_mut().zip(&wanted).enumerate() {
        let Some(fixed) = fixed else { continue };
        let (from, to) = if position < operands.len() { (fixed, *own) } else { (*own, fixed) };
        if !can_cast(py, from, to, Casting::SameKind) {
            let message = format!("the kernel has `{own}` where the call asks for `{fixed}`");
            return Err(WrongTypeError::new_err(message));
        }
        *own = fixed;
    }
    let (elements, mut lists) = (code.elements.clone(), lock(&loops.lists));
    lists.add(code);
    // SAFETY: NumPy reads these only under the GIL, and the loops themselves never move.
    let fields = unsafe { &mut (*ufunc).fields };
    (fields.functions, fields.data) = (lists.functions.as_mut_ptr(), lists.data.as_mut_ptr().cast());
    (fields.types, fields.ntypes) = (lists.types.as_mut_ptr(), lists.loops.len() as c_int);
    Ok(Some(elements))
}
