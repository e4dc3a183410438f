//! Arithmetic and joins of `float64` arrays that are too small to defer. NumPy spends nearly all its time on those in choosing
//! a loop and making a result, and here both are known. The bits are NumPy's, and so is any floating-point error.

use std::hint::black_box;
use std::mem::MaybeUninit;
use std::ptr::from_ref;

use numlift::ElementType;
use numlift_fuse::{FEWEST_ELEMENTS, Number, Operand};
use numpy::npyffi::{
    NPY_ARRAY_ALIGNED, NPY_ARRAY_C_CONTIGUOUS, NPY_ARRAY_OWNDATA, NPY_ARRAY_WRITEABLE, PY_UFUNC_API,
};
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use smallvec::SmallVec;

use super::Object;
use super::elementwise::or_decline;
use super::objects::{WARNS_ON_WRITE, as_array, element_in, fields, number_of};
use crate::arrays::Array;

#[derive(Clone, Copy)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// Where the result goes.
pub enum Place {
    /// To a new array, or over an operand that is marked as a temporary.
    New([bool; 2]),
    Left,
}

/// The elements of an operand, as lines.
#[derive(Clone, Copy)]
struct Lines {
    first: *const u8,
    /// The bytes to the next line, and to the next element.
    steps: [isize; 2],
}

/// `None` unless it has this shape, and NumPy would give a result of it C's order.
fn lines_of(array: &Bound<'_, PyUntypedArray>, shape: &[usize]) -> Option<Lines> {
    let steps = match *array.strides() {
        [step] if step != 0 => [0, step],
        [line, step] if step != 0 && line.unsigned_abs() >= shape[shape.len() - 1] * step.unsigned_abs() => {
            [line, step]
        }
        _ => return None,
    };
    let fits = array.shape().iter().eq(shape) && fields(array).flags & NPY_ARRAY_ALIGNED != 0;
    (fits && element_in(&array.dtype())? == ElementType::Float64)
        .then_some(Lines { first: fields(array).data.cast(), steps })
}

fn float_of(object: &Object<'_>) -> Option<f64> {
    match number_of(object)? {
        Operand::Weak(Number::Float(float)) | Operand::Typed(Number::Float(float), _) => Some(float),
        Operand::Weak(Number::Integer(integer)) | Operand::Typed(Number::Integer(integer), _) => {
            Some(integer as f64)
        }
        _ => None,
    }
}

/// # Safety
///
/// Each operand must have a float at each place of the results, which are lines of `len`.
#[inline(always)]
unsafe fn combine(
    results: &mut [MaybeUninit<f64>],
    len: usize,
    [left, right]: [Lines; 2],
    rule: impl Fn(f64, f64) -> f64,
) {
    for (line, results) in results.chunks_mut(len).enumerate() {
        let mut fill = |steps: [isize; 2]| {
            for (place, result) in results.iter_mut().enumerate() {
                // SAFETY: the caller vouches for it.
                let read = |own: Lines, step| unsafe {
                    own.first
                        .offset(line as isize * own.steps[0] + place as isize * step)
                        .cast::<f64>()
                        .read()
                };
                result.write(rule(read(left, steps[0]), read(right, steps[1])));
            }
        };
        // With constant steps, the loop is made of vectors.
        match [left.steps[1], right.steps[1]] {
            [8, 8] => fill([8, 8]),
            [8, 0] => fill([8, 0]),
            [0, 8] => fill([0, 8]),
            steps => fill(steps),
        }
    }
}

/// Two arrays of one shape, or an array and a number. For `Place::Left`, nothing deferred may read the left one.
pub fn apply<'py>(
    arithmetic: Arithmetic,
    operands: &[Object<'py>; 2],
    place: Place,
) -> PyResult<Option<Object<'py>>> {
    let model = or_decline!(operands.iter().filter_map(as_array).find(|array| array.ndim() > 0));
    let (py, shape, size) = (model.py(), model.shape(), model.len());
    or_decline!((1..FEWEST_ELEMENTS).contains(&size).then_some(()));
    let is_array = |operand| as_array(operand).is_some_and(|array| array.ndim() > 0);
    let numbers = operands.each_ref().map(|operand| if is_array(operand) { None } else { float_of(operand) });
    let lines = |side: usize| match &numbers[side] {
        Some(number) => Some(Lines { first: from_ref(number).cast(), steps: [0, 0] }),
        None => lines_of(as_array(&operands[side])?, shape),
    };
    let (sides, len) = ([or_decline!(lines(0)), or_decline!(lines(1))], shape[shape.len() - 1]);
    let has = |side: usize, flags| {
        let own = as_array(&operands[side]).filter(|_| numbers[side].is_none());
        own.is_some_and(|own| fields(own).flags & (flags | WARNS_ON_WRITE) == flags)
    };
    let reused = match place {
        Place::Left => Some(or_decline!(has(0, NPY_ARRAY_WRITEABLE).then_some(0))),
        Place::New(is_temporary) => (0..2).find(|&side| {
            is_temporary[side] && has(side, NPY_ARRAY_WRITEABLE | NPY_ARRAY_OWNDATA | NPY_ARRAY_C_CONTIGUOUS)
        }),
    };
    let mut room = [const { MaybeUninit::uninit() }; FEWEST_ELEMENTS];
    let results = &mut room[..size];
    // SAFETY: each operand is a number, or an array of this shape. NumPy's function reads and clears the flags.
    let has_erred = unsafe {
        match arithmetic {
            Arithmetic::Add => combine(results, len, sides, |a, b| a + b),
            Arithmetic::Subtract => combine(results, len, sides, |a, b| a - b),
            Arithmetic::Multiply => combine(results, len, sides, |a, b| a * b),
            Arithmetic::Divide => combine(results, len, sides, |a, b| a / b),
        }
        black_box(&mut *results);
        PY_UFUNC_API.PyUFunc_getfperr(py) != 0
    };
    or_decline!((!has_erred).then_some(()));
    let (made, to) = match reused {
        Some(side) => (operands[side].clone(), sides[side]),
        None => {
            let made = Array::allocate(py, ElementType::Float64, shape, None)?;
            let to = Lines { first: made.data(), steps: [8 * len as isize, 8] };
            (made.object.into_any(), to)
        }
    };
    for (line, results) in results.chunks(len).enumerate() {
        // SAFETY: it is a writable array of this shape, and all the results were written.
        unsafe {
            let first = to.first.cast_mut().offset(line as isize * to.steps[0]).cast::<MaybeUninit<f64>>();
            match to.steps[1] {
                8 => first.copy_from_nonoverlapping(results.as_ptr(), len),
                step => {
                    (0..len).for_each(|place| first.byte_offset(place as isize * step).write(results[place]))
                }
            }
        }
    }
    Ok(Some(made))
}

/// Lines, one after another.
pub fn concatenate<'py>(parts: &[Object<'py>]) -> PyResult<Option<Object<'py>>> {
    let line = |part| {
        as_array(part).filter(|it| it.ndim() == 1).and_then(|it| Some((lines_of(it, it.shape())?, it.len())))
    };
    let lines: SmallVec<[(Lines, usize); 4]> = or_decline!(parts.iter().map(line).collect());
    let size = lines.iter().map(|&(_, len)| len).sum();
    or_decline!((1..FEWEST_ELEMENTS).contains(&size).then_some(()));
    let made = Array::allocate(parts[0].py(), ElementType::Float64, &[size], None)?;
    let mut to = made.data().cast::<f64>();
    for (Lines { first, steps: [_, step] }, len) in lines {
        // SAFETY: each is an element of a part, and the new array has room for them all.
        unsafe {
            match step {
                8 => to.copy_from_nonoverlapping(first.cast(), len),
                _ => (0..len)
                    .for_each(|k| to.add(k).write(first.offset(k as isize * step).cast::<f64>().read())),
            }
            to = to.add(len);
        }
    }
    Ok(Some(made.object.into_any()))
}
