//! The runtime's own loops, on the processor's wider vectors.

/// Runs a loop with AVX2 where the processor has it. The operations are the same, and so the bits.
#[inline(always)]
pub(crate) fn widely<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn on_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has the feature.
        return unsafe { on_avx2(work) };
    }
    work()
}
