//! The processor's floating-point modes and flags, set and read as a caller would.

pub use register::{DIRECTED, DIVISION_BY_ZERO, FLUSH_AND_ROUND_UP};

/// Runs `action` in these modes, and gives the modes that it leaves.
pub fn with_modes(modes: u32, action: impl FnOnce()) -> u32 {
    // SAFETY: the tests do no arithmetic of their own until the standard modes are back.
    unsafe { register::exchange(modes) };
    action();
    // SAFETY: these are the modes that Rust assumes.
    unsafe { register::exchange(register::STANDARD) }.0
}

/// Which of invalid operation, division by zero, overflow and underflow `action` raises.
pub fn raised(action: impl FnOnce()) -> u32 {
    // SAFETY: these are the modes that Rust assumes.
    let clear = || unsafe { register::exchange(register::STANDARD) }.1;
    clear();
    action();
    clear()
}

#[cfg(target_arch = "x86_64")]
mod register {
    pub const STANDARD: u32 = 0x1f80;
    pub const FLUSH_AND_ROUND_UP: u32 = STANDARD | 0x8040 | 0x4000;
    /// Rounding down, up and towards zero.
    pub const DIRECTED: [u32; 3] = [0x3f80, 0x5f80, 0x7f80];
    pub const DIVISION_BY_ZERO: u32 = 0b100;

    /// Sets the modes and clears the flags. Gives the earlier ones of both.
    pub unsafe fn exchange(modes: u32) -> (u32, u32) {
        let mut found = 0_u32;
        // SAFETY: it writes four bytes, to `found`. The modes are the caller's to answer for.
        unsafe { std::arch::asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &mut found, in(reg) &modes) };
        (found & 0xffc0, found & 0b1_1101)
    }
}

#[cfg(target_arch = "aarch64")]
mod register {
    pub const STANDARD: u32 = 0;
    pub const FLUSH_AND_ROUND_UP: u32 = 1 << 24 | 1 << 22;
    /// Rounding down, up and towards zero.
    pub const DIRECTED: [u32; 3] = [2 << 22, 1 << 22, 3 << 22];
    pub const DIVISION_BY_ZERO: u32 = 0b10;

    /// Sets the modes and clears the flags. Gives the earlier ones of both.
    pub unsafe fn exchange(modes: u32) -> (u32, u32) {
        let (found, flags): (u64, u64);
        // SAFETY: the modes are the caller's to answer for.
        unsafe {
            std::arch::asm!(
                "mrs {}, fpcr", "mrs {}, fpsr", "msr fpcr, {}", "msr fpsr, xzr",
                out(reg) found, out(reg) flags, in(reg) u64::from(modes),
            );
        }
        (found as u32, flags as u32 & 0b1111)
    }
}
