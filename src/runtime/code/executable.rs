//! Machine code in memory that is executable, and never writable at the same time.

use cranelift_codegen::ir::Signature;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, ModuleError, default_libcall_names};

use crate::backend::{MachineCode, native};
use crate::error::{Error, ErrorKind, Result};

/// The wide back end's constants are aligned to this.
const ALIGNMENT: u64 = 64;

/// Frees its code when it is dropped.
pub(crate) struct Executable {
    module: Option<Box<JITModule>>,
    entry: *const u8,
}

// SAFETY: the code is immutable, and the module, which is `Send`, is touched again only in `drop`.
unsafe impl Send for Executable {}
// SAFETY: as for `Send`.
unsafe impl Sync for Executable {}

impl Executable {
    pub fn load(code: &MachineCode) -> Result<Self> {
        let isa = native::host()?;
        let mut builder = JITBuilder::with_isa(isa.clone(), default_libcall_names());
        if !code.relocations.is_empty() {
            builder.symbols(missing_instructions());
        }
        // It is made first, so that a failure frees the memory too.
        let mut executable = Self { module: None, entry: std::ptr::null() };
        let module = executable.module.insert(Box::new(JITModule::new(builder)));
        let id =
            module.declare_anonymous_function(&Signature::new(isa.default_call_conv())).map_err(refused)?;
        module.define_function_bytes(id, ALIGNMENT, &code.bytes, &code.relocations).map_err(refused)?;
        module.finalize_definitions().map_err(refused)?;
        executable.entry = module.get_finalized_function(id).wrapping_add(code.entry);
        Ok(executable)
    }

    /// Valid for as long as `self` lives.
    #[inline]
    pub fn entry(&self) -> *const u8 {
        self.entry
    }
}

impl Drop for Executable {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: whatever calls the code borrows `self`, so nothing is running it or will.
            unsafe { module.free_memory() };
        }
    }
}

fn refused(cause: ModuleError) -> Error {
    let cause = match cause {
        ModuleError::Backend(cause) => cause.root_cause().to_string(),
        cause => cause.to_string(),
    };
    Error::new(ErrorKind::Unsupported, format!("the system refused executable memory: {cause}"))
        .help("the `interpreter` back end needs none, but is much slower")
}

/// What Cranelift calls on a processor without FMA or SSE4.1.
fn missing_instructions() -> [(&'static str, *const u8); 10] {
    macro_rules! symbol {
        ($name:literal, $float:ty, $function:path, $($argument:ident),+) => {{
            extern "C" fn exported($($argument: $float),+) -> $float {
                $function($($argument),+)
            }
            ($name, exported as *const u8)
        }};
    }
    [
        symbol!("fma", f64, libm::fma, a, b, c),
        symbol!("floor", f64, libm::floor, x),
        symbol!("ceil", f64, libm::ceil, x),
        symbol!("trunc", f64, libm::trunc, x),
        symbol!("nearbyint", f64, libm::roundeven, x),
        symbol!("fmaf", f32, libm::fmaf, a, b, c),
        symbol!("floorf", f32, libm::floorf, x),
        symbol!("ceilf", f32, libm::ceilf, x),
        symbol!("truncf", f32, libm::truncf, x),
        symbol!("nearbyintf", f32, libm::roundevenf, x),
    ]
}
