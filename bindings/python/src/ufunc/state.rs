//! What a ufunc points to, and the program for a loop's types.

use std::ffi::c_char;
use std::sync::Arc;

use numlift::{Complex64, ElementType, Type, Value};
use numpy::PY_ARRAY_API;
use numpy::npyffi::{PyArray_Descr, PyUFuncObject};
use pyo3::prelude::*;
use rustc_hash::FxHashSet;

use super::core::Core;
use crate::argument::Argument;
use crate::arrays::type_number;
use crate::call::element_of_output;
use crate::entry::Vectorcall;
use crate::formula::Formula;
use crate::kind::{Kind, Role};
use crate::shared::{Lazy, UnderGil};
use crate::variant::Variant;

/// It is the ufunc's `obj`, and so lives as long.
#[pyclass(frozen, name = "_UfuncState")]
pub struct State {
    pub(super) formula: Arc<Formula>,
    pub(super) inputs: usize,
    pub(super) operands: usize,
    pub(super) core: Core,
    /// What `ufunc.types` shows.
    pub(super) types: Box<[c_char]>,
    pub(super) numpy_call: Vectorcall,
    /// The addresses of the classes of each loop and promoter, since NumPy takes none twice.
    pub(super) added: UnderGil<FxHashSet<Vec<usize>>>,
}

/// An input of a loop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Operand {
    pub element: ElementType,
    /// It is one of Python's own numbers, as one of `WEAK_ELEMENTS`.
    pub is_weak: bool,
}

pub const WEAK_ELEMENTS: [ElementType; 3] =
    [ElementType::Int64, ElementType::Float64, ElementType::Complex128];

/// Copies of the usual descriptors of `WEAK_ELEMENTS`, by whose addresses a loop knows Python's own numbers.
pub fn weak_descriptors(py: Python<'_>) -> PyResult<[*mut PyArray_Descr; 3]> {
    static COPIES: Lazy<Vec<Py<PyAny>>> = Lazy::new();
    // SAFETY: NumPy gives a new object or null.
    let copy = |&element: &ElementType| unsafe {
        let made = PY_ARRAY_API.PyArray_DescrNewFromType(py, type_number(element));
        Bound::from_owned_ptr_or_err(py, made.cast()).map(Bound::unbind)
    };
    let copies = COPIES.get_or_make(py, || WEAK_ELEMENTS.iter().map(copy).collect())?;
    Ok(std::array::from_fn(|index| copies[index].as_ptr().cast()))
}

impl Operand {
    /// # Safety
    ///
    /// It must be weak, with its number at the address.
    pub unsafe fn read_weak(self, address: *const u8) -> Value {
        // SAFETY: the caller vouches for it.
        unsafe {
            match self.element {
                ElementType::Int64 => address.cast::<i64>().read_unaligned().into(),
                ElementType::Float64 => address.cast::<f64>().read_unaligned().into(),
                _ => address.cast::<Complex64>().read_unaligned().into(),
            }
        }
    }

    fn kind(self, is_typed: bool, name: &str) -> PyResult<Kind> {
        if !self.is_weak {
            return Kind::of_data(Role::Column, self.element, is_typed, name);
        }
        // SAFETY: zeros are a number of each type.
        Ok(Argument::weak(unsafe { self.read_weak([0; 16].as_ptr()) }, is_typed).kind)
    }
}

impl State {
    pub fn new(
        formula: Arc<Formula>,
        inputs: usize,
        core: Core,
        types: Box<[c_char]>,
        numpy_call: Vectorcall,
    ) -> Self {
        Self {
            formula,
            inputs,
            operands: core.operands(),
            core,
            types,
            numpy_call,
            added: UnderGil::default(),
        }
    }

    /// # Safety
    ///
    /// The ufunc must be from `new_ufunc`.
    pub unsafe fn of<'a>(ufunc: &'a Bound<'_, PyAny>) -> &'a Self {
        // SAFETY: its `obj` is a state, which it keeps alive.
        unsafe {
            let fields = &(*ufunc.as_ptr().cast::<PyUFuncObject>()).fields;
            Borrowed::from_ptr(ufunc.py(), fields.obj).cast_unchecked::<Self>().get()
        }
    }

    /// The program for these inputs, and these lengths of the core dimensions. Where `dtype=` asks for other outputs than its own, inputs of that kind
    /// of number are widened to it first, as in NumPy's own ufuncs.
    pub fn variant(
        &self,
        py: Python<'_>,
        inputs: &[Operand],
        outputs: &[ElementType],
        lengths: &[usize],
    ) -> PyResult<Arc<Variant>> {
        let formula = &self.formula;
        formula.check_text(py)?;
        let mut signature = self.core.signature(vec![Kind::ABSENT; formula.names.len()], lengths);
        for ((kind, input), name) in signature.kinds.iter_mut().zip(inputs).zip(&formula.names) {
            // NumPy has yet to refuse a number that stands for a row array.
            let input = Operand { is_weak: input.is_weak && name.is_number(), ..*input };
            *kind = input.kind(formula.options.typed, &name.text)?;
        }
        let own = formula.variant_for(py, &signature)?;
        let mut pairs = own.program.outputs().iter().zip(outputs);
        let (narrow, wide) = match pairs.find(|&(own, &wanted)| own.ty().element() != Some(wanted)) {
            Some((_, ElementType::Int64)) => (Type::Int32, Type::Int64),
            Some((_, ElementType::Float64)) => (Type::Float32, Type::Scalar),
            Some((_, ElementType::Complex128)) => (Type::Complex64, Type::Complex),
            _ => return Ok(own),
        };
        signature.kinds.iter_mut().filter(|kind| kind.ty == narrow).for_each(|kind| kind.ty = wide);
        formula.variant_for(py, &signature)
    }

    /// The types of the outputs, if the call fixes none.
    pub fn own_outputs(&self, py: Python<'_>, inputs: &[Operand]) -> PyResult<Vec<ElementType>> {
        self.variant(py, inputs, &[], &self.core.sample)?
            .program
            .outputs()
            .iter()
            .map(element_of_output)
            .collect()
    }
}
