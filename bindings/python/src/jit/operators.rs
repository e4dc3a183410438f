//! Python's operators.
//!
//! Rewritten code names one by a code: its position in `names` times 4, plus 1 if the left operand is the result of an
//! expression, and plus 2 if the right one is. Only of those does a count of one reference show a temporary.

use numlift::ElementType;
use numlift_fuse::{Array, Operand, Operation, types};
use numpy::npyffi::{NPY_ARRAY_OWNDATA, NPY_ARRAY_WRITEABLE};
use numpy::{PyArrayDescrMethods, PyUntypedArrayMethods};
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::{PyComplex, PyFloat, PyInt, PyList};

use super::Object;
use super::deferred::{deferred_of, is_deferred};
use super::elementwise::{apply, apply_into, may_be_large, or_decline, shape_of, size_of};
use super::objects::{as_array, element_in, fields, is_unique, number_of, references};
use super::session::{Session, current};
use super::small::{self, Arithmetic, Place};

type Function = unsafe extern "C" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;

/// Which operands NumPy writes the result over, if they are large temporaries.
#[derive(Clone, Copy, PartialEq)]
enum Reuse {
    Neither,
    Left,
    Either,
}

struct Operator {
    /// That of its class in Python's `ast`.
    name: &'static str,
    ufunc: &'static str,
    operation: Option<&'static Operation>,
    plain: Function,
    in_place: Function,
    reuse: Reuse,
}

macro_rules! function {
    (|$left:pat_param, $right:pat_param| $call:expr) => {{
        unsafe extern "C" fn function($left: *mut PyObject, $right: *mut PyObject) -> *mut PyObject {
            // SAFETY: it is called with the GIL, on live objects.
            unsafe { $call }
        }
        function as Function
    }};
}

macro_rules! operators {
    ($($name:literal $ufunc:literal $plain:ident $in_place:ident $reuse:ident;)* : $($test:literal $tester:literal $code:ident;)* : $($sign:literal $signer:literal $unary:ident;)*) => {
        [
            $(Operator { name: $name, ufunc: $ufunc, operation: Operation::named($ufunc), plain: ffi::$plain, in_place: ffi::$in_place, reuse: Reuse::$reuse },)*
            $(Operator::without_updates($test, $tester, function!(|a, b| ffi::PyObject_RichCompare(a, b, ffi::$code))),)*
            $(Operator::without_updates($sign, $signer, function!(|a, _| ffi::$unary(a))),)*
            Operator {
                in_place: function!(|a, b| ffi::PyNumber_InPlacePower(a, b, ffi::Py_None())),
                ..Operator::without_updates("Pow", "power", function!(|a, b| ffi::PyNumber_Power(a, b, ffi::Py_None())))
            },
        ]
    };
}

static OPERATORS: [Operator; 22] = operators! {
    "Add" "add" PyNumber_Add PyNumber_InPlaceAdd Either;
    "Sub" "subtract" PyNumber_Subtract PyNumber_InPlaceSubtract Left;
    "Mult" "multiply" PyNumber_Multiply PyNumber_InPlaceMultiply Either;
    "Div" "divide" PyNumber_TrueDivide PyNumber_InPlaceTrueDivide Left;
    "FloorDiv" "floor_divide" PyNumber_FloorDivide PyNumber_InPlaceFloorDivide Left;
    "Mod" "remainder" PyNumber_Remainder PyNumber_InPlaceRemainder Neither;
    "BitAnd" "bitwise_and" PyNumber_And PyNumber_InPlaceAnd Either;
    "BitOr" "bitwise_or" PyNumber_Or PyNumber_InPlaceOr Either;
    "BitXor" "bitwise_xor" PyNumber_Xor PyNumber_InPlaceXor Either;
    "LShift" "left_shift" PyNumber_Lshift PyNumber_InPlaceLshift Left;
    "RShift" "right_shift" PyNumber_Rshift PyNumber_InPlaceRshift Left;
    "MatMult" "matmul" PyNumber_MatrixMultiply PyNumber_InPlaceMatrixMultiply Neither;
    :
    "Lt" "less" Py_LT;
    "LtE" "less_equal" Py_LE;
    "Gt" "greater" Py_GT;
    "GtE" "greater_equal" Py_GE;
    "Eq" "equal" Py_EQ;
    "NotEq" "not_equal" Py_NE;
    :
    "USub" "negative" PyNumber_Negative;
    "UAdd" "positive" PyNumber_Positive;
    "Invert" "invert" PyNumber_Invert;
};

/// From this many bytes on, NumPy writes over a temporary, whose order of memory the result then has.
const WORTH_REUSING: usize = 256 << 10;

pub fn names() -> Vec<&'static str> {
    OPERATORS.iter().map(|operator| operator.name).collect()
}

impl Operator {
    const fn without_updates(name: &'static str, ufunc: &'static str, plain: Function) -> Self {
        Self {
            name,
            ufunc,
            operation: Operation::named(ufunc),
            plain,
            in_place: plain,
            reuse: Reuse::Neither,
        }
    }
}

fn run<'py>(function: Function, left: &Object<'py>, right: &Object<'py>) -> PyResult<Object<'py>> {
    // SAFETY: each function of the table takes two objects, and gives a new reference or null.
    unsafe { Bound::from_owned_ptr_or_err(left.py(), function(left.as_ptr(), right.as_ptr())) }
}

fn element_of(object: &Object<'_>) -> Option<ElementType> {
    match (number_of(object), as_array(object)) {
        (Some(number), _) => Operand::common_type(&[number]),
        (_, Some(array)) => element_in(&array.dtype()),
        _ => Some(deferred_of(object)?.array()?.element()),
    }
}

/// Whether NumPy would write the result over `own`, which must be a temporary.
fn is_reused(own: &Object<'_>, other: &Object<'_>) -> Option<()> {
    let (shape, element) = (shape_of(own)?, element_of(own)?);
    let flags = NPY_ARRAY_OWNDATA | NPY_ARRAY_WRITEABLE;
    let is_owner = match as_array(own) {
        Some(array) => fields(array).flags & flags == flags,
        None => deferred_of(own)?.array().is_some_and(|array| array.is_owner() && array.is_alone()),
    };
    let is_large = shape.iter().product::<usize>() * element.size() >= WORTH_REUSING;
    (is_owner
        && is_large
        && shape_of(other)? == shape
        && types::promote(element, element_of(other)?) == element)
        .then_some(())
}

/// Whether `own` is a large array in memory, of any type of numbers, with the shape and the type of the result.
fn can_hold_result(operator: &Operator, own: &Object<'_>, other: &Object<'_>) -> bool {
    let flags = NPY_ARRAY_OWNDATA | NPY_ARRAY_WRITEABLE;
    let Some(array) = as_array(own).filter(|array| fields(array).flags & flags == flags) else {
        return false;
    };
    let dtype = array.dtype();
    let kinds: &[u8] = match operator.ufunc {
        _ if other.is_exact_instance_of::<PyComplex>() => b"c",
        _ if other.is_exact_instance_of::<PyFloat>() => b"fc",
        "divide" | "power" => b"fc",
        "invert" | "bitwise_and" | "bitwise_or" | "bitwise_xor" if !other.is_exact_instance_of::<PyInt>() => {
            b"biu"
        }
        _ => b"iufc",
    };
    let has_type = || {
        let own = as_array(other).map(|other| other.dtype().num());
        own.map_or_else(|| other.get_type().is(dtype.typeobj()), |own| own == dtype.num())
    };
    let fits = || {
        as_array(other).is_none_or(|other| other.ndim() == 0 || other.shape() == array.shape())
            && (has_type() || matches!(number_of(other), Some(Operand::Weak(_))))
    };
    array.len() * dtype.itemsize() >= WORTH_REUSING
        && kinds.contains(&dtype.kind())
        && dtype.is_native_byteorder() != Some(false)
        && fits()
}

/// NumPy's operator takes short cuts with a number for an exponent, and some of them change the type.
fn is_odd_power(base: &Object<'_>, exponent: &Object<'_>) -> bool {
    match (element_of(base), number_of(exponent)) {
        (Some(ElementType::Bool), Some(_)) => true,
        (Some(own), Some(Operand::Typed(_, element))) => types::promote(own, element) != own,
        _ => false,
    }
}

fn operation_for(code: usize, [left, right]: &[Object<'_>; 2]) -> Option<&'static Operation> {
    OPERATORS[code / 4].operation.filter(|operation| operation.name != "power" || !is_odd_power(left, right))
}

#[pyfunction]
#[pyo3(signature = (left, right, code, /))]
pub fn binary<'py>(left: &Object<'py>, right: &Object<'py>, code: usize) -> PyResult<Object<'py>> {
    let (py, session, operator) = (left.py(), current()?, &OPERATORS[code / 4]);
    let is_number =
        |it: &Object<'_>| it.is_exact_instance_of::<PyFloat>() || it.is_exact_instance_of::<PyInt>();
    if is_number(left) && is_number(right) {
        return run(operator.plain, left, right);
    }
    let is_temporary = [code & 1 != 0 && is_unique(left), code & 2 != 0 && is_unique(right)];
    let operands = [left.clone(), right.clone()];
    if let Some(made) = run_small(session, code, &operands, Place::New(is_temporary))? {
        return Ok(made);
    }
    if may_be_large(&operands) {
        let may_reuse = [operator.reuse != Reuse::Neither, operator.reuse == Reuse::Either];
        let is_large = size_of(left) >= WORTH_REUSING / 16 && size_of(left) == size_of(right);
        let like = (0..2).filter(|&side| is_large && is_temporary[side] && may_reuse[side]).find(|&side| {
            let keeps_type = operator.ufunc != "divide" || element_of(left).is_some_and(|it| !it.is_exact());
            keeps_type && is_reused(&operands[side], &operands[1 - side]).is_some()
        });
        for (operand, _) in operands.iter().zip(is_temporary).filter(|it| it.1) {
            deferred_of(operand).inspect(|deferred| deferred.set_wanted(false));
        }
        let made = match operation_for(code, &operands) {
            Some(operation) => {
                let spent = (0..2).find(|&side| {
                    is_temporary[side]
                        && deferred_of(&operands[side])
                            .is_some_and(|it| it.array().is_some_and(Array::is_owner))
                });
                apply(session, operation, &operands, (like, spent))?
            }
            None if operator.ufunc == "matmul" => super::callees::substitute_matmul(session, &operands)?,
            None => None,
        };
        if let Some(made) = made {
            return Ok(made);
        }
        session.prepare(py, &operands)?;
        session.tell_left(py, operator.ufunc, &operands)?;
        // NumPy sees no temporary in a call that comes from C, so this does what it would have.
        let is_spare = |&side: &usize| {
            let is_power = (operator.ufunc, side) == ("power", 0) && as_array(right).is_none();
            // The stack and `operands` have a reference each.
            (may_reuse[side] || is_power)
                && is_temporary[side]
                && references(&operands[side]) == 2
                && can_hold_result(operator, &operands[side], &operands[1 - side])
        };
        let like = like.filter(|_| operands.iter().all(|operand| as_array(operand).is_some()));
        if let Some(side) = like.or_else(|| (0..2).find(is_spare)) {
            session.prepare_write(&operands[side], &[])?;
            return run(operator.in_place, &operands[side], &operands[1 - side]);
        }
        session.make_room(py)?;
    } else {
        session.prepare(py, &operands)?;
    }
    run(operator.plain, left, right)
}

#[pyfunction]
#[pyo3(signature = (operand, code, /))]
pub fn unary<'py>(operand: &Object<'py>, code: usize) -> PyResult<Object<'py>> {
    let (session, operator, operands) = (current()?, &OPERATORS[code / 4], std::slice::from_ref(operand));
    if let Some(operation) = OPERATORS[code / 4].operation.filter(|_| may_be_large(operands)) {
        let is_temporary = code & 1 != 0 && is_unique(operand);
        deferred_of(operand).filter(|_| is_temporary).inspect(|deferred| deferred.set_wanted(false));
        if let Some(made) = apply(session, operation, operands, (None, None))? {
            return Ok(made);
        }
        session.prepare(operand.py(), operands)?;
        session.tell_left(operand.py(), operator.ufunc, operands)?;
        if is_temporary && is_unique(operand) && can_hold_result(operator, operand, operand) {
            return operand.py().import("numpy")?.call_method1(operator.ufunc, (operand, operand));
        }
    }
    session.prepare(operand.py(), operands)?;
    run(operator.plain, operand, operand)
}

/// `left += right` and its kin. It gives what is then assigned to the left side.
#[pyfunction]
#[pyo3(signature = (left, right, code, /))]
pub fn in_place<'py>(left: &Object<'py>, right: &Object<'py>, code: usize) -> PyResult<Object<'py>> {
    update(current()?, left, right, code)
}

pub fn update<'py>(
    session: &'static Session,
    left: &Object<'py>,
    right: &Object<'py>,
    code: usize,
) -> PyResult<Object<'py>> {
    let (py, operator, spent) =
        (left.py(), &OPERATORS[code / 4], (code & 2 != 0 && is_unique(right)).then_some(right));
    let operands = [left.clone(), right.clone()];
    let is_large = may_be_large(&operands);
    spent.and_then(deferred_of).inspect(|deferred| deferred.set_wanted(false));
    if let Some(operation) = is_large.then(|| operation_for(code, &operands)).flatten() {
        // A number has no operator in place, so `total += array` makes an array.
        let made = match as_array(left).is_some() || is_deferred(left) {
            true => apply_into(session, operation, &operands, left, spent)?.map(|()| left.clone()),
            false => apply(session, operation, &operands, (None, None))?,
        };
        if let Some(made) = made {
            return Ok(made);
        }
    }
    if !session.is_idle() {
        // A list takes in what it is given, and looks no closer at what it has.
        let is_list = left.is_exact_instance_of::<PyList>() && right.is_exact_instance_of::<PyList>();
        if is_list { session.publish(py, &operands[1..])? } else { session.prepare_write(left, &operands)? }
    }
    if is_large {
        session.tell_left(py, format!("{} in place", operator.ufunc), &operands)?;
    }
    run_small(session, code, &operands, Place::Left)?.map_or_else(|| run(operator.in_place, left, right), Ok)
}

#[inline]
fn run_small<'py>(
    session: &Session,
    code: usize,
    operands: &[Object<'py>; 2],
    place: Place,
) -> PyResult<Option<Object<'py>>> {
    // The table starts with these.
    const ARITHMETIC: [Arithmetic; 4] =
        [Arithmetic::Add, Arithmetic::Subtract, Arithmetic::Multiply, Arithmetic::Divide];
    let made = small::apply(*or_decline!(ARITHMETIC.get(code / 4)), operands, place)?;
    Ok(made.inspect(|_| session.count_small()))
}
