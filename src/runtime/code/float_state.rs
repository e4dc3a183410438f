//! Keeps a caller's unusual floating-point modes, such as flushing subnormals to zero, from
//! changing our results. A library built with `-ffast-math` sets that one for a whole thread.

/// The standard modes hold while this lives. Then the caller's are put back.
pub(crate) struct StandardModes(Option<register::Word>);

impl StandardModes {
    #[inline]
    pub fn enter() -> Self {
        let found = register::read();
        let is_unusual = found & register::MODES != register::STANDARD;
        if is_unusual {
            register::write(found & !register::MODES | register::STANDARD);
        }
        Self(is_unusual.then_some(found))
    }
}

impl Drop for StandardModes {
    #[inline]
    fn drop(&mut self) {
        if let Some(found) = self.0 {
            register::write(found);
        }
    }
}

/// Rounding is to nearest while this lives. The caller's other modes hold, and flags that are raised stay so.
pub(crate) struct NearestRounding(register::Word);

impl NearestRounding {
    #[inline]
    pub fn enter() -> Self {
        let found = register::read();
        if found & register::ROUNDING != 0 {
            register::write(found & !register::ROUNDING);
        }
        Self(found & register::ROUNDING)
    }
}

impl Drop for NearestRounding {
    #[inline]
    fn drop(&mut self) {
        if self.0 != 0 {
            register::write(register::read() | self.0);
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod register {
    use std::arch::asm;

    pub type Word = u32;
    /// MXCSR without its exception flags.
    pub const MODES: Word = 0xffc0;
    pub const STANDARD: Word = 0x1f80;
    pub const ROUNDING: Word = 0x6000;

    #[inline]
    pub fn read() -> Word {
        let mut word = 0;
        // SAFETY: the instruction writes four bytes, to `word`.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut word, options(nostack, preserves_flags)) };
        word
    }

    pub fn write(word: Word) {
        // SAFETY: the modes are either those that Rust assumes, or those that the caller had.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const word, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod register {
    use std::arch::asm;

    pub type Word = u64;
    /// FPCR's default NaN, flushing, rounding and traps. The lowest bits, where a processor has them, flush inputs
    /// and handle special values as x86 does.
    pub const MODES: Word = 0x03c0_9f07;
    pub const ROUNDING: Word = 0x00c0_0000;
    pub const STANDARD: Word = 0;

    pub fn read() -> Word {
        let word;
        // SAFETY: reading the register has no effect.
        unsafe { asm!("mrs {}, fpcr", out(reg) word, options(nostack, preserves_flags)) };
        word
    }

    pub fn write(word: Word) {
        // SAFETY: the modes are either those that Rust assumes, or those that the caller had.
        unsafe { asm!("msr fpcr, {}", in(reg) word, options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod register {
    pub type Word = u32;
    pub const MODES: Word = !0;
    pub const ROUNDING: Word = !0;
    pub const STANDARD: Word = 0;

    pub fn read() -> Word {
        STANDARD
    }

    pub fn write(_: Word) {}
}
