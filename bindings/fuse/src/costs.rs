//! Every number that steers fusing, with its reason. *Work* is counted for one element, and an addition is 1.

/// On fewer elements, an operation takes NumPy less time than a kernel takes to start.
pub const FEWEST_ELEMENTS: usize = 1024;
/// More than this is left to the host, which can say that it has no such memory.
pub(crate) const MOST_ELEMENTS: usize = 1 << 40;

/// The work of loading an element.
pub(crate) const LOAD: f32 = 1.0;

/// The same from an array whose nearest elements are so many bytes apart, and so use a cache line badly.
pub(crate) fn load(element_size: usize, distance: usize) -> f32 {
    LOAD * (distance / element_size).clamp(1, 10) as f32
}

/// The work of storing an element for later, which is more once the array outgrows the caches.
pub(crate) fn store(bytes: usize) -> f32 {
    if bytes > 8 << 20 { 16.0 } else { 6.0 }
}

/// A longer chain of values is computed before it grows, which bounds every recursion.
pub(crate) const DEEPEST: u32 = 160;
/// A loop's values are computed after this many operations, so that its later turns find their plan again.
pub(crate) const OPERATIONS_IN_A_LOOP: u32 = 64;
/// Larger kernels compile slowly, and spill their registers.
pub(crate) const MOST_KERNEL_NODES: usize = 320;
/// The arrays that one kernel writes. More streams than this defeat the processor's prefetching.
pub(crate) const MOST_KERNEL_RESULTS: usize = 6;

/// The boxes that joined arrays may cut a kernel's rows into. Each is a call, and may be a program of its own.
pub(crate) fn most_boxes(elements: usize) -> usize {
    (elements / 4096).clamp(9, 45)
}

/// An axis up to this long is reduced by plain operations on its slices, which fuse with all around them.
pub(crate) const LONGEST_UNROLLED: usize = 4;
/// A lookup that takes more elements than this at each index is a copy of rows, at which NumPy is good.
pub(crate) const LONGEST_LOOKED_UP: usize = 8;
/// The index arrays whose range is remembered, as for `x[i] - x[j] + y[i] - y[j]`.
pub(crate) const KEPT_RANGES: usize = 12;
/// A store waits as a patch on the old value if it covers at least one part in this many.
pub(crate) const SMALLEST_PATCH: usize = 8;
/// Past this many elements, a copy of the old ones no longer stays in the caches.
pub(crate) const LARGE_STENCIL: usize = 1 << 18;
/// Each patch on a patch multiplies the boxes.
pub(crate) const MOST_PATCHES: u8 = 4;
/// A patch writes all the zeros around it. Past this many bytes of those, their pages had better stay untouched.
pub(crate) const MOST_WRITTEN_ZEROS: usize = 4 << 20;
/// The elements of a mask that show how many it selects. Under this share, the selection is made first.
pub(crate) const SAMPLED_ELEMENTS: usize = 512;
pub(crate) const SPARSEST_MASK: f32 = 0.1;
/// Up to this work on each element of a selection, or to this on all, a sample takes longer than it could save.
pub(crate) const UNSAMPLED_WORK: f32 = 4.0;
pub(crate) const UNSAMPLED_TOTAL: f32 = 32_000.0;
/// Past this work on elements that are not selected, NumPy picks the others and puts them back sooner.
pub(crate) const MOST_WASTED_WORK: f32 = 120.0;
/// Under one in so many, NumPy skips through a mask in memory sooner than a kernel goes through the array.
pub(crate) const SPARSEST_STORED_MASK: usize = 40;
/// Up to here, a copy in any order of memory is quicker than the start of a kernel.
pub(crate) const SMALL_COPY: usize = 2048;

/// What is kept of plans, for each thread, and of programs, for the process: twice as many at most.
pub(crate) const KEPT_PLANS: usize = 256;
pub(crate) const KEPT_PROGRAMS: usize = 256;

/// Nanoseconds, for the estimate of what fusing has saved. Recording an operation takes as long as NumPy's quickest
/// call. These are the start of a kernel, and a plan for new shapes.
pub(crate) const LAUNCH: f64 = 2000.0;
pub(crate) const NEW_PLAN: f64 = 10_000.0;

/// A pass over dense memory.
pub(crate) fn pass(elements: usize) -> f64 {
    0.3 * elements as f64
}

/// A pass for which NumPy needs its general iterator: over views, with broadcasting or with casts.
pub(crate) fn general_pass(elements: usize) -> f64 {
    1200.0 + 0.7 * elements as f64
}

/// What NumPy takes longer than a kernel for an elementary function, or for `add.at`.
pub(crate) fn function(elements: usize) -> f64 {
    2.0 * elements as f64
}
