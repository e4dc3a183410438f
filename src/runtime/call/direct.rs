//! Single calls with the arguments in registers, as a function in C or Rust takes them.

use std::num::NonZeroUsize;
use std::sync::Arc;

use super::engine::Engine;
use super::prepared::Prepared;
use crate::backend::{Backend, native};
use crate::codegen::abi::{Entry, Forward};
use crate::codegen::forwarder;
use crate::error::Result;
use crate::runtime::code::executable::Executable;
use crate::runtime::code::kernel::{Kernel, compiling, load_function};

/// The kernel of a program that cannot fail: `Entry::Direct` if its arguments fit in registers, or else `Entry::Packed`.
#[derive(Clone)]
pub(crate) struct Direct {
    /// An address in the engine's code.
    entry: usize,
    /// From `signature`, so that a call checks one word.
    signature: NonZeroUsize,
    _engine: Arc<Engine>,
}

/// Differs for each pair of counts that `Direct::call` takes.
#[inline(always)]
fn signature([arguments, results]: [usize; 2]) -> NonZeroUsize {
    NonZeroUsize::MIN.saturating_add(results.saturating_mul(1 << 24).saturating_add(arguments))
}

const MOST_IN_REGISTERS: usize = 8;

impl Direct {
    pub fn new(engine: &Arc<Engine>) -> Result<Option<Self>> {
        match engine.number_slots {
            Some([..=MOST_IN_REGISTERS, _]) => Self::in_registers(engine),
            // A packed kernel does not look at the rounding mode, and a hasty one is quicker.
            Some([..0x100_0000, _])
                if !engine.calls.needs_nearest && engine.calls.hasty(engine.single())?.is_none() =>
            {
                Self::with_entry(engine, Entry::Packed)
            }
            _ => Ok(None),
        }
    }

    fn in_registers(engine: &Arc<Engine>) -> Result<Option<Self>> {
        Self::with_entry(engine, Entry::Direct(engine.calls.needs_nearest.then(|| forward_to(engine))))
    }

    fn with_entry(engine: &Arc<Engine>, entry: Entry) -> Result<Option<Self>> {
        let Prepared { stage, large, needs_frame } = engine.prepared()?;
        let is_plain = engine.options.backend != Backend::Interpreter
            && large.is_none()
            && !needs_frame
            && engine.is_listed;
        let Some(slots) = engine.number_slots.filter(|_| is_plain) else {
            return Ok(None);
        };
        let kernel = Some(stage.kernel(entry)?).filter(|kernel| Kernel::has_small_frame(kernel));
        Ok(kernel.map(|kernel| Self {
            entry: kernel.code.entry().expose_provenance(),
            signature: signature(slots),
            _engine: engine.clone(),
        }))
    }

    /// Says whether it made the call. Where the lengths are constants, that is all that is left of it.
    #[inline(always)]
    pub fn call(&self, arguments: &[f64], results: &mut [f64]) -> bool {
        if self.signature != signature([arguments.len(), results.len()]) {
            return false;
        }
        let entry = std::ptr::with_exposed_provenance::<()>(self.entry);
        macro_rules! float {
            ($argument:ident) => {
                f64
            };
        }
        macro_rules! dispatch {
            ($([$($argument:ident)*])*) => {
                match (arguments, results) {
                    $(
                        // SAFETY: for these counts of slots, `Entry::Direct` has this signature.
                        // The engine keeps the code alive.
                        (&[$($argument),*], [result]) => unsafe {
                            let run: unsafe extern "C" fn($(float!($argument)),*) -> f64 = std::mem::transmute(entry);
                            *result = run($($argument),*);
                        },
                        // SAFETY: as above, and `results` has a place for each result.
                        (&[$($argument),*], results) => unsafe {
                            let run: unsafe extern "C" fn($(float!($argument),)* *mut f64) = std::mem::transmute(entry);
                            run($($argument,)* results.as_mut_ptr());
                            // They were stored one by one, and a wider load would wait for the cache.
                            results.iter_mut().for_each(|result| *result = std::ptr::read_volatile(result));
                        },
                    )*
                    // SAFETY: with more arguments it is `Entry::Packed`, and needs no frame.
                    (arguments, results) => unsafe {
                        let run: unsafe extern "C" fn(*const f64, *mut f64, *const ()) -> usize = std::mem::transmute(entry);
                        run(arguments.as_ptr(), results.as_mut_ptr(), std::ptr::null());
                        results.iter_mut().for_each(|result| *result = std::ptr::read_volatile(result));
                    },
                }
            };
        }
        dispatch!([] [a] [a b] [a b c] [a b c d] [a b c d e] [a b c d e f] [a b c d e f g] [a b c d e f g h]);
        true
    }
}

/// A program as a plain C function, which is valid for as long as this lives.
///
/// It takes one `double` for each scalar input and two for each complex one. If the outputs are
/// one scalar it returns that. Otherwise it returns nothing, and its last argument is a `double *`
/// with room for the results. A call that fails gives NaN. Any thread may call it.
pub struct NativeFunction {
    entry: usize,
    _forwarder: Option<Executable>,
    _engine: Arc<Engine>,
}

impl NativeFunction {
    pub(crate) fn new(engine: &Arc<Engine>) -> Result<Self> {
        let slots = engine.number_slots.ok_or_else(|| engine.wrong_numbers(0, 0))?;
        if let Some(direct) = Direct::in_registers(engine)? {
            return Ok(Self { entry: direct.entry, _forwarder: None, _engine: engine.clone() });
        }
        engine.prepare_single()?;
        let convention = native::host()?.default_call_conv();
        let code = compiling(|| load_function(forwarder(forward_to(engine), slots, convention)))?;
        Ok(Self { entry: code.entry().expose_provenance(), _forwarder: Some(code), _engine: engine.clone() })
    }

    /// The function's address.
    pub fn as_ptr(&self) -> *const () {
        std::ptr::with_exposed_provenance(self.entry)
    }
}

impl std::fmt::Debug for NativeFunction {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("NativeFunction").field(&self.as_ptr()).finish()
    }
}

fn forward_to(engine: &Arc<Engine>) -> Forward {
    Forward {
        callee: (forwarded as *const ()).expose_provenance(),
        data: Arc::as_ptr(engine).expose_provenance(),
    }
}

/// # Safety
///
/// The pointers must have the engine's counts of argument and result slots.
unsafe extern "C" fn forwarded(engine: &Engine, arguments: *const f64, results: *mut f64) {
    let Some([taken, given]) = engine.number_slots else { return };
    let results = if given == 0 { std::ptr::dangling_mut() } else { results };
    // SAFETY: the forwarder packs the arguments on its own stack, and its caller vouches for `results`.
    let (arguments, results) = unsafe {
        (std::slice::from_raw_parts(arguments, taken), std::slice::from_raw_parts_mut(results, given))
    };
    if engine.call_numbers(arguments, results).is_err() {
        results.fill(f64::NAN);
    }
}
