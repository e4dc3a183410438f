//! Every number that steers a batch, with its reason.
//!
//! *Work* is counted in the units of `Op::cost`, where an addition is 1. *Prices* are in cycles of a
//! processor with vectors of four `f64`, whichever processor runs the program.

/// These settle the order of a reduction's operations. To change one changes the last bits of results,
/// so none may depend on the processor or the threads, and tests do not shrink them.
pub(crate) mod bits {
    /// The rows that a running state takes in, one after another. Its rounding error grows with this.
    pub const LEAF_STEPS: usize = 32;
    /// Four vectors of `f64` are enough to hide the latency of an addition.
    pub const MOST_STRANDS: usize = 16;

    /// The running states that share a line. Fewer cost less to merge, and waste less of the last step.
    pub fn strands(len: usize) -> usize {
        match len {
            ..4 => 1,
            4..16 => 4,
            16..128 => 8,
            _ => MOST_STRANDS,
        }
    }

    /// Up to here, a line's fixed costs outweigh its rows, so its axis is unrolled.
    pub const LONGEST_UNROLLED: usize = 48;
    /// The same where an output has that axis, whose values wait for a reduction's result and then are shuffled back.
    pub const LONGEST_UNROLLED_OUTPUT: usize = 25;
    /// More operations than this overflow the processor's cache of decoded ones.
    pub const MOST_UNROLLED_NODES: usize = 1200;

    /// A block has up to this many leaves, which hide the cost of starting it.
    pub const BLOCK_LEAVES: usize = 128;
    /// The work in a block: about what is worth giving to another thread.
    pub const BLOCK_WORK: usize = 1 << 22;
    /// The words of a block's states and buffers, which should stay in the second cache.
    pub const BLOCK_WORDS: usize = 1 << 14;
    /// The results that a block has side by side where they are dense, so that runs are long enough to prefetch.
    pub const WIDE_PANEL: usize = 512;

    /// With this much work on 32 bits, twice the lanes are worth a trip through a buffer to states of 64.
    pub const WORTH_NARROWING: u32 = 20;

    /// The work of moving one element.
    pub const ELEMENT_WORK: usize = 8;
    /// The price of a unit of work on one vector. A processor has about three units that can do it.
    pub const OPERATION: f64 = 0.3;
    /// The price of loading a dense vector, and of storing one.
    pub const DENSE: [f64; 2] = [0.5, 1.0];
    /// The same for one lane by itself.
    pub const APART: [f64; 2] = [0.6, 0.9];
    /// The price of an addition that waits for the one before.
    pub const LATENCY: f64 = 3.0;
    /// The price of one turn of a loop, of starting a line, and of starting a running state.
    pub const TURN: f64 = 0.7;
    pub const LINE: f64 = 5.0;
    pub const LEAF: f64 = 8.0;
}

/// These change only the speed.
pub(crate) mod tuning {
    use std::time::Duration;

    /// The rows that a pass reads out of order, or through a buffer. They stay in the nearer caches.
    pub const CACHED_ROWS: usize = 4096;
    /// The rows that several passes read in turn. They stay in the second cache, and hide the cost of the passes' calls.
    pub const TILE_ROWS: usize = 1 << 14;
    /// The same where the passes share a kernel. They stay in the first cache, and hide the wait for a line's results.
    pub const BUNDLE_ROWS: usize = 2048;
    /// Passes with more operations than this gain little from sharing a kernel, which is compiled for each mix of keys.
    pub const MOST_JOINED_NODES: usize = 600;
    /// The words of a tile's running states, which stay in the first cache.
    pub const TILE_WORDS: usize = 4096;
    /// Passes share tiles only while one place of a tile has no more results than this.
    pub const MOST_TILE_RESULTS: usize = 1 << 14;
    /// A costly value is kept between passes if a tile of them has no more words than this.
    pub const MOST_KEPT_VALUES: usize = 1 << 19;
    /// Up to here, a stencil in place is quickest with one whole temporary, since all stays in the caches.
    pub const WHOLE_TEMPORARY_ROWS: usize = 1 << 18;
    /// The work that is as quick to redo as to load, where it is shared by many rows, and where by two passes.
    pub const WORTH_HOISTING: u32 = 8;
    pub const WORTH_KEEPING: u32 = 16;
    /// The rows along the lanes of a piece, where that has the choice. They hide the cost of a line.
    pub const LONG_LINE: usize = 128;
    /// The places of a piece along an array's dense axis, so that its cache lines are used whole.
    pub const CACHE_LINE_ROWS: usize = 16;
    /// The rows that hide the cost of calling a kernel.
    pub const CALL_ROWS: usize = 256;

    /// More than most processors keep in their caches.
    pub const CACHE_BYTES: usize = 48 << 20;
    /// How far ahead a kernel asks for data that is larger than that.
    pub const FAR_AHEAD_BYTES: u16 = 1024;
    /// Steps that cross lines hide the order of memory from the processor, so they ask for the next group.
    pub const NEXT_GROUP_BYTES: u16 = 128;
    /// From this many bytes on, it pays to run the start of a line apart so that the rest is aligned.
    pub const WORTH_ALIGNING: usize = 32 << 10;
    /// Up to this work, a row's time goes into loads and stores. Their alignment matters, and wider vectors
    /// gain nothing where lanes are filled one by one.
    pub const CHEAP_ROW: usize = 48;
    /// Up to this work, a row is quick enough to gain from stores that bypass the caches.
    pub const STREAMED_ROW: usize = 256;
    /// A loop with no more arithmetic than this for each element that it looks up is quicker without vectors.
    pub const WORK_PER_LOOKUP: usize = 2;
    /// The passes of a loop whose count only the data knows, for weighing it against the work around it.
    pub const USUAL_PASSES: usize = 16;
    /// The rows in a piece, where each goes along a line of its own. They fill a group, and leave other threads a share.
    pub const LINES_IN_A_PIECE: usize = 32;
    /// An output of up to so many words that a row reads again is made in a local array, whose lanes lie side by side.
    pub const MOST_REREAD_WORDS: usize = 1024;
    /// So many ports have their addresses in registers. More are loaded where they are needed.
    pub const HELD_ADDRESSES: usize = 8;

    /// The work in a pass's first chunk, which tells how long the rest will take: some tens of microseconds.
    pub const FIRST_CHUNK_WORK: usize = 1 << 21;
    /// A rate that is measured over less than this means little.
    pub const SHORTEST_SAMPLE: Duration = Duration::from_micros(10);
    /// Less work than this is done before a sleeping thread could help with it.
    pub const WORTH_SHARING: Duration = Duration::from_micros(120);
    /// Threads that take chunks of this length end at about one time, and seldom meet.
    pub const SHARED_CHUNK: Duration = Duration::from_micros(250);
    /// A thread on its own looks for a reason to stop about this often, and one that waits for others.
    pub const LONE_CHUNK: Duration = Duration::from_millis(2);
    pub const WAIT_BETWEEN_POLLS: Duration = Duration::from_millis(10);

    /// Where rows can turn far slower than those before them, a chunk has no more rows than this. It is
    /// also the most whose paused state stays in the nearer caches.
    pub const OPEN_ENDED_ROWS: usize = 4096;
    /// Fewer rows than this have too few slow ones among them to fill a group.
    pub const FEWEST_PACKED_ROWS: usize = 192;
    /// The work in the first round of a packed loop, for each row. Most rows of an uneven loop end within it.
    pub const FIRST_ROUND_WORK: usize = 160;

    /// The operands that totals of flat rows collect before they fold them. They stay in the second cache.
    pub const COLLECTED_WORDS: usize = 1 << 16;

    /// A loop that takes turns with a few layouts, or with lengths of every size, finds its plans again.
    pub const RECENT_PLANS: usize = 32;
    /// A thread keeps working memory of up to this many words, since fresh pages cost more than most kernels.
    pub const MOST_SCRATCH_WORDS: usize = 1 << 22;
}
