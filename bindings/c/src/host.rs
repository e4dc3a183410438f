//! C's functions, as functions that a program can call.

use std::ffi::c_void;

use numlift::{Complex64, HostError, HostFunction, Type, Value};
use smallvec::SmallVec;

use crate::error::{Failure, Result};
use crate::pointer::null;

/// A function of yours that a program can call. It gets the data that it was declared with, and a
/// double for each scalar argument or two for each complex one. It writes its result in the same
/// way and returns 0. Any other value fails the row with NUMLIFT_ERROR_HOST. It must not throw or longjmp.
pub type Callback =
    Option<unsafe extern "C" fn(data: *mut c_void, arguments: *const f64, result: *mut f64) -> i32>;

/// A callback with its data.
#[derive(Clone, Copy)]
pub struct Closure {
    function: unsafe extern "C" fn(*mut c_void, *const f64, *mut f64) -> i32,
    data: *mut c_void,
}

// SAFETY: C is told which threads call the function, and vouches for its data on them.
unsafe impl Send for Closure {}
// SAFETY: as for `Send`.
unsafe impl Sync for Closure {}

impl Closure {
    /// The function must do as `Callback` says, for as long as a program has it.
    pub unsafe fn new(callback: Callback, data: *mut c_void) -> Result<Self> {
        Ok(Self { function: callback.ok_or_else(|| null("callback"))?, data })
    }

    fn call(&self, arguments: &[Value], ty: Type) -> std::result::Result<Value, HostError> {
        let mut doubles = SmallVec::<[f64; 16]>::new();
        for argument in arguments {
            match *argument {
                Value::Complex(complex) => doubles.extend([complex.re, complex.im]),
                _ => doubles.extend(argument.as_scalar()),
            }
        }
        let mut result = [f64::NAN; 2];
        // SAFETY: there are doubles for all arguments and room for any result, and `new` requires the rest.
        match unsafe { (self.function)(self.data, doubles.as_ptr(), result.as_mut_ptr()) } {
            0 if ty == Type::Complex => Ok(Complex64::new(result[0], result[1]).into()),
            0 => Ok(result[0].into()),
            code => Err(format!("it returned {code}").into()),
        }
    }
}

/// A function as it was declared, with the derivatives that it has been given so far.
pub struct Declared {
    pub name: String,
    parameters: Vec<Type>,
    result: Type,
    pub function: HostFunction,
}

impl Declared {
    pub fn new(
        name: &str,
        parameters: Vec<Type>,
        result: Type,
        closure: Closure,
        is_pure: bool,
    ) -> Result<Self> {
        if let Some(ty) =
            parameters.iter().chain([&result]).find(|ty| ![Type::Scalar, Type::Complex].contains(ty))
        {
            return Err(Failure::argument(format!(
                "`{name}` can take and give scalar and complex values, not {ty}"
            )));
        }
        let function = wrap(name, &parameters, result, closure);
        Ok(Self {
            name: name.into(),
            parameters,
            result,
            function: if is_pure { function.pure() } else { function },
        })
    }

    pub fn add_derivative(&mut self, argument: usize, closure: Closure) -> Result<()> {
        let (name, count) = (&self.name, self.parameters.len());
        if argument >= count {
            return Err(Failure::argument(format!("`{name}` has no argument {argument}: it takes {count}")));
        }
        let partial = wrap(&format!("the derivative of {name}"), &self.parameters, self.result, closure);
        self.function = self.function.clone().derivative(argument, partial);
        Ok(())
    }
}

fn wrap(name: &str, parameters: &[Type], result: Type, closure: Closure) -> HostFunction {
    HostFunction::with_types(name, parameters, result, move |arguments| closure.call(arguments, result))
}
