//! A program in the form that QUADPACK's callers take: `double f(int count, double *arguments)`.

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::backend::native;
use crate::codegen::closure_entry;
use crate::error::Result;
use crate::runtime::code::executable::Executable;
use crate::runtime::code::kernel::{compiling, load_function};

/// A program as the C function `double f(int count, const double *arguments)`, which is valid for
/// as long as this lives. [`Program::integrand`](crate::Program::integrand) makes one.
pub struct Integrand {
    code: Executable,
    _closure: Box<dyn Send + Sync>,
}

impl Integrand {
    pub(crate) fn new<F: Fn(&[f64]) -> f64 + Send + Sync + 'static>(closure: F) -> Result<Self> {
        let closure = Box::new(closure);
        let callee = (call::<F> as *const ()).expose_provenance();
        let data = std::ptr::from_ref::<F>(&closure).expose_provenance();
        let convention = native::host()?.default_call_conv();
        let code = compiling(|| load_function(closure_entry(callee, data, convention)))?;
        Ok(Self { code, _closure: closure })
    }

    /// The function's address.
    pub fn as_ptr(&self) -> *const () {
        self.code.entry().cast()
    }
}

impl std::fmt::Debug for Integrand {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Integrand").field(&self.as_ptr()).finish()
    }
}

/// # Safety
///
/// There must be `count` arguments.
unsafe extern "C" fn call<F: Fn(&[f64]) -> f64>(closure: &F, count: c_int, arguments: *const f64) -> f64 {
    let arguments = match usize::try_from(count) {
        Ok(0) | Err(_) => &[],
        // SAFETY: the caller vouches for the count.
        Ok(count) => unsafe { std::slice::from_raw_parts(arguments, count) },
    };
    catch_unwind(AssertUnwindSafe(|| closure(arguments))).unwrap_or(f64::NAN)
}
