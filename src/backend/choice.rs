//! The back ends, and which of them this processor can run.

use std::fmt;
use std::str::FromStr;

use super::wide::Isa;
use crate::error::{Error, ErrorKind, Result};

/// The kind of code that runs a batch. In the default mode they all give the same bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// The widest that the processor has.
    #[default]
    Auto,
    /// One row at a time.
    Scalar,
    /// Vectors of two rows, on any processor.
    Simd128,
    /// Vectors of four rows, on x86-64 with AVX2 and FMA.
    Avx2,
    /// Vectors of eight rows, on x86-64 with AVX-512 F, DQ and VL.
    Avx512,
    /// No machine code, for single calls too. It is slow, but needs no executable memory.
    Interpreter,
}

const NAMES: [(Backend, &str); 6] = [
    (Backend::Auto, "auto"),
    (Backend::Interpreter, "interpreter"),
    (Backend::Scalar, "scalar"),
    (Backend::Simd128, "simd128"),
    (Backend::Avx2, "avx2"),
    (Backend::Avx512, "avx512"),
];

impl Backend {
    /// Whether this processor can run it.
    pub fn is_available(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            match self {
                Backend::Avx2 => has!("avx2") && has!("fma"),
                Backend::Avx512 => has!("avx512f") && has!("avx512dq") && has!("avx512vl"),
                _ => true,
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        self.wide().is_none()
    }

    /// Every back end that this processor can run, apart from `Auto`, from the slowest up.
    pub fn available() -> impl Iterator<Item = Backend> {
        NAMES[1..].iter().map(|&(backend, _)| backend).filter(|backend| backend.is_available())
    }

    pub(crate) fn resolve(self) -> Result<Backend> {
        let widest = Self::available().last().unwrap_or(Backend::Scalar);
        match self {
            Backend::Auto => Ok(widest),
            _ if self.is_available() => Ok(self),
            _ => {
                let message = format!("this processor cannot run the `{self}` back end");
                Err(Error::new(ErrorKind::Unsupported, message).help(format!("its widest is `{widest}`")))
            }
        }
    }

    pub(crate) fn wide(self) -> Option<Isa> {
        match self {
            Backend::Avx2 => Some(Isa::Avx2),
            Backend::Avx512 => Some(Isa::Avx512),
            _ => None,
        }
    }

    pub(crate) fn lanes(self) -> usize {
        self.wide().map_or(if self == Backend::Simd128 { 2 } else { 1 }, Isa::lanes)
    }

    pub(crate) fn vector_registers(self) -> usize {
        match self {
            Backend::Avx512 => 32,
            Backend::Avx2 => 16,
            _ if cfg!(target_arch = "aarch64") => 32,
            _ => 16,
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(NAMES.iter().find(|(backend, _)| backend == self).map_or("", |(_, name)| name))
    }
}

impl FromStr for Backend {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        NAMES.iter().find(|(_, name)| *name == text).map(|&(backend, _)| backend).ok_or_else(|| {
            let names = NAMES.map(|(_, name)| name).join(", ");
            Error::new(ErrorKind::Argument, format!("there is no back end `{text}`: choose from {names}"))
        })
    }
}
