//! Numbers and tables of every type, to and from C's memory.

use std::ffi::c_void;

use numlift::{Complex32, Complex64, Input, Table, Type, Value};

use crate::array::fixed;
use crate::error::{Failure, Result};
use crate::pointer::{elements, null};

fn not_a_number(name: &str, ty: Type) -> Failure {
    Failure::argument(format!("`{name}` is not a number: its type is {ty}"))
}

/// `data` must be null, or point at a number of the type. It need not be aligned.
pub unsafe fn read_number(name: &str, ty: Type, data: *const c_void) -> Result<Value> {
    if data.is_null() {
        return Err(null(name));
    }
    // SAFETY: the caller vouches for it, and any bits are a number of these types.
    Ok(unsafe {
        match ty {
            Type::Scalar => data.cast::<f64>().read_unaligned().into(),
            Type::Complex => data.cast::<Complex64>().read_unaligned().into(),
            Type::Bool => (data.cast::<u8>().read() != 0).into(),
            Type::Int32 => data.cast::<i32>().read_unaligned().into(),
            Type::Int64 => data.cast::<i64>().read_unaligned().into(),
            Type::Float32 => data.cast::<f32>().read_unaligned().into(),
            Type::Complex64 => data.cast::<Complex32>().read_unaligned().into(),
            _ => return Err(not_a_number(name, ty)),
        }
    })
}

/// An input of a single call. Each of `data` must be null, or point at one of its numbers.
pub unsafe fn read_value(input: &Input, data: &[*const c_void]) -> Result<Value> {
    let (name, ty) = (input.name(), input.ty());
    let Some(element) = ty.element().filter(|_| ty.is_array()) else {
        // SAFETY: the caller vouches for it.
        return unsafe { read_number(name, ty, data[0]) };
    };
    let size = element.size();
    let mut words = vec![0_u64; (data.len() * size).div_ceil(8)];
    for (index, &number) in data.iter().enumerate() {
        if number.is_null() {
            return Err(null(name));
        }
        // SAFETY: as above, and `words` has room for each.
        unsafe { words.as_mut_ptr().cast::<u8>().add(index * size).copy_from(number.cast(), size) };
    }
    // SAFETY: `words` has so many elements.
    let table = unsafe { read_table(name, ty, words.as_ptr().cast(), data.len()) }?;
    Ok(table.with_shape(&fixed(name, input.shape())?)?.into())
}

/// Checks that `write_value` can take a value of this type, at this place.
pub fn check_place(name: &str, ty: Type, place: *mut c_void) -> Result<()> {
    match ty.element() {
        None => Err(not_a_number(name, ty)),
        Some(_) if place.is_null() => Err(null(name)),
        Some(_) => Ok(()),
    }
}

/// There must be a place for each of the value's numbers, as `write_number` needs it.
pub unsafe fn write_value(value: &Value, places: &[*mut c_void]) {
    for (position, &place) in places.iter().enumerate() {
        let element = if let Value::Array(table) = value { table.get(position) } else { None };
        // SAFETY: the caller vouches for it.
        unsafe { write_number(element.as_ref().unwrap_or(value), place) }
    }
}

/// `place` must have room for a number of the value's type. It need not be aligned.
unsafe fn write_number(value: &Value, place: *mut c_void) {
    // SAFETY: the caller vouches for it.
    unsafe {
        match *value {
            Value::Scalar(number) => place.cast::<f64>().write_unaligned(number),
            Value::Complex(number) => place.cast::<Complex64>().write_unaligned(number),
            Value::Bool(holds) => place.cast::<bool>().write(holds),
            Value::Int32(number) => place.cast::<i32>().write_unaligned(number),
            Value::Int64(number) => place.cast::<i64>().write_unaligned(number),
            Value::Float32(number) => place.cast::<f32>().write_unaligned(number),
            Value::Complex64(number) => place.cast::<Complex32>().write_unaligned(number),
            _ => unreachable!("`check_place` takes only numbers"),
        }
    }
}

/// A copy of `len` elements, which `data` must have unless it is null.
pub unsafe fn read_table(name: &str, ty: Type, data: *const c_void, len: usize) -> Result<Table> {
    // SAFETY: the caller vouches for it, and any bits are a number of these types.
    Ok(unsafe {
        match ty {
            Type::Array => Table::from(&*elements(data.cast::<f64>(), len, "data")?),
            Type::ComplexArray => Table::from(&*elements(data.cast::<Complex64>(), len, "data")?),
            Type::Int32Array => Table::from(&*elements(data.cast::<i32>(), len, "data")?),
            Type::Int64Array => Table::from(&*elements(data.cast::<i64>(), len, "data")?),
            Type::Float32Array => Table::from(&*elements(data.cast::<f32>(), len, "data")?),
            Type::Complex64Array => Table::from(&*elements(data.cast::<Complex32>(), len, "data")?),
            Type::BoolArray => {
                let bytes = &*elements(data.cast::<u8>(), len, "data")?;
                Table::from(&bytes.iter().map(|&byte| byte != 0).collect::<Vec<bool>>()[..])
            }
            _ => return Err(Failure::argument(format!("`{name}` is not a table: its type is {ty}"))),
        }
    })
}
