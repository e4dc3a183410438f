//! Machine code in memory that is executable, and never writable at the same time.

use std::fmt::Display;

use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::ir::LibCall;
use cranelift_module::{ModuleReloc, ModuleRelocTarget};
use icache_coherence::{clear_cache, pipeline_flush_mt};
use region::{Allocation, Protection};

use crate::backend::MachineCode;
use crate::error::{Error, ErrorKind, Result};

/// Frees its code when it is dropped.
pub(crate) struct Executable {
    _pages: Allocation,
    entry: *const u8,
}

// SAFETY: the code is immutable, and any thread may unmap it.
unsafe impl Send for Executable {}
// SAFETY: as for `Send`.
unsafe impl Sync for Executable {}

impl Executable {
    pub fn load(code: &MachineCode) -> Result<Self> {
        let len = code.bytes.len();
        let mut pages = region::alloc(len, Protection::READ_WRITE).map_err(refused)?;
        let start = pages.as_mut_ptr::<u8>();
        // SAFETY: the pages are new, and hold at least so many zeros.
        let bytes = unsafe { std::slice::from_raw_parts_mut(start, len) };
        bytes.copy_from_slice(&code.bytes);
        for relocation in &code.relocations {
            let address = referent(relocation, start)?.expose_provenance() as u64;
            bytes[relocation.offset as usize..][..8].copy_from_slice(&address.to_ne_bytes());
        }
        // SAFETY: the pages are ours, and nothing writes to them again.
        unsafe {
            clear_cache(start.cast(), len).map_err(refused)?;
            region::protect(start, len, Protection::READ_EXECUTE).map_err(refused)?;
            #[cfg(target_vendor = "apple")]
            sys_icache_invalidate(start, len);
        }
        // Another core may have fetched instructions from earlier code at this address.
        pipeline_flush_mt().map_err(refused)?;
        Ok(Self { _pages: pages, entry: start.wrapping_add(code.entry) })
    }

    /// Valid for as long as `self` lives.
    #[inline]
    pub fn entry(&self) -> *const u8 {
        self.entry
    }
}

#[cfg(target_vendor = "apple")]
unsafe extern "C" {
    /// Apple asks for this call before new code runs. `clear_cache` has a loop of its own, with no barrier before it.
    fn sys_icache_invalidate(start: *const u8, len: usize);
}

fn refused(cause: impl Display) -> Error {
    Error::new(ErrorKind::Unsupported, format!("the system refused executable memory: {cause}"))
        .help("the `interpreter` back end needs none, but is much slower")
}

/// What code that lies at `start` refers to: its constants, or what Cranelift calls on a processor without FMA or SSE4.1.
fn referent(relocation: &ModuleReloc, start: *const u8) -> Result<*const u8> {
    macro_rules! address {
        ($float:ty, $function:path, $($argument:ident),+) => {{
            extern "C" fn exported($($argument: $float),+) -> $float {
                $function($($argument),+)
            }
            Ok(exported as *const u8)
        }};
    }
    let lacking = || Error::new(ErrorKind::Unsupported, format!("this processor lacks {}", relocation.name));
    let function = match (relocation.kind, &relocation.name, relocation.addend) {
        (Reloc::Abs8, ModuleRelocTarget::User { .. }, 0) => return Ok(start),
        (Reloc::Abs8, ModuleRelocTarget::LibCall(function), 0) => function,
        _ => return Err(lacking()),
    };
    match function {
        LibCall::FmaF64 => address!(f64, libm::fma, a, b, c),
        LibCall::FloorF64 => address!(f64, libm::floor, x),
        LibCall::CeilF64 => address!(f64, libm::ceil, x),
        LibCall::TruncF64 => address!(f64, libm::trunc, x),
        LibCall::NearestF64 => address!(f64, libm::roundeven, x),
        LibCall::FmaF32 => address!(f32, libm::fmaf, a, b, c),
        LibCall::FloorF32 => address!(f32, libm::floorf, x),
        LibCall::CeilF32 => address!(f32, libm::ceilf, x),
        LibCall::TruncF32 => address!(f32, libm::truncf, x),
        LibCall::NearestF32 => address!(f32, libm::roundevenf, x),
        _ => Err(lacking()),
    }
}
