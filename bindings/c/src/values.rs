//! Numbers and tables of every type, to and from C's memory.

use std::ffi::c_void;

use numlift::{Complex32, Complex64, Table, Type, Value};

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

/// Checks that `write_number` can take a value of this type, at this place.
pub fn check_place(name: &str, ty: Type, place: *mut c_void) -> Result<()> {
    match ty.array() {
        None => Err(not_a_number(name, ty)),
        Some(_) if place.is_null() => Err(null(name)),
        Some(_) => Ok(()),
    }
}

/// `place` must have room for a number of the value's type. It need not be aligned.
pub unsafe fn write_number(value: &Value, place: *mut c_void) {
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
