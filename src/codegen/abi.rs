//! The contract between generated code and the runtime.

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, Signature};
use cranelift_codegen::isa::CallConv;

use crate::array::ElementType;
use crate::array::count::Count;
use crate::array::strided::Strided;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{Fault, Graph, HostOp, Kind, LookupTable, Op, Site, SlowPath, Static, Storage};
use crate::interface::MOST_OWN_AXES;
use crate::limits::MOST_ARRAY_WORDS;

pub(crate) const CACHE_LINE: usize = 64;

/// How the kernel of a single row is called. A batch kernel is `fn(frame) -> status`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    /// `fn(arguments, results, frame) -> status`: one row, with its slots in memory.
    Packed,
    /// `fn(slot, …) -> f64`, or `fn(slot, …, results)` for any other count of result slots: one row
    /// of a program that needs no frame. Where the caller does not round to nearest, it hands the
    /// call on, if it has somewhere to.
    Direct(Option<Forward>),
}

/// A call of `callee(data, arguments, results)`, with the slots in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Forward {
    pub callee: usize,
    pub data: usize,
}

/// The machine that a kernel is for.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    /// The rows in a vector.
    pub lanes: usize,
    /// Whether each has 32 bits of it, and not 64.
    pub is_narrow: bool,
    /// How many independent vectors go through the code side by side.
    pub copies: usize,
    pub convention: CallConv,
    /// The address and the convention of `fn(request, exchange, frame)`, which serves a `Request`.
    pub helper: (usize, CallConv),
}

/// The most rows in a group. Their count is always a power of two.
pub(crate) const MOST_GROUP_ROWS: usize = 64;

impl Target {
    /// The rows that one pass of a batch kernel covers.
    pub fn group(self) -> usize {
        self.lanes * self.copies
    }
}

/// What a kernel reads and writes besides its columns.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Frame {
    /// The values that are the same for all rows, where `input_word` says.
    pub words: *const u64,
    /// The local arrays. Each element is there once for every row of a group.
    pub locals: *mut f64,
    /// Where each local array starts, if some length is open. See `local_offsets`.
    pub local_offsets: *const usize,
    /// One for each input and then each output, if the program has arrays.
    pub geometry: *const Geometry,
    pub log: LogCursor,
    /// The number of a single row.
    pub row_number: u64,
    pub seed: u64,
    /// The count of loop passes past which a group makes a `Poll` request, at first and at present.
    pub first_checkpoint: u64,
    pub checkpoint: u64,
    pub loops: Loops,
}

/// The own axes of an array that a kernel reaches by address. See `Measure`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct Geometry {
    pub start: usize,
    pub imaginary: usize,
    pub lengths: [f64; MOST_OWN_AXES],
    pub strides: [f64; MOST_OWN_AXES],
    /// An output that takes the place of a local array has `lengths[0]` words, each so many bytes after the last.
    pub word_stride: isize,
    /// If it takes additions: the type of each part, and whether its bytes are swapped.
    pub sums: Option<(ElementType, bool)>,
}

impl Geometry {
    pub fn new(own: &Strided) -> Self {
        let mut this = Self { start: own.address, imaginary: own.element.part().size(), ..Self::default() };
        for (axis, dimension) in own.dimensions.iter().take(MOST_OWN_AXES).enumerate() {
            (this.lengths[axis], this.strides[axis]) = (dimension.len as f64, dimension.stride as f64);
        }
        this
    }

    /// The type that a kernel adds to it in, if one can.
    pub fn plain_sums(&self) -> Option<ElementType> {
        use ElementType::*;
        match self.sums? {
            (float @ (Float32 | Float64), false) => Some(float),
            (Int32 | UInt32, false) => Some(Int32),
            (Int64 | UInt64, false) => Some(Int64),
            _ => None,
        }
    }
}

/// Where a kernel logs its next addition. An entry has the line, the first lane and the array's position, and from
/// `ENTRY_HEADER` on an address for each row of the group, and then a value for each.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct LogCursor {
    pub next: usize,
    /// The last address at which an entry fits.
    pub last: usize,
    /// A word for each lane of a vector, which nobody reads.
    pub idle: usize,
}

pub(crate) const ENTRY_HEADER: usize = 4;

pub(crate) fn entry_words(group: usize) -> usize {
    ENTRY_HEADER + 2 * group
}

/// The loops of a batch kernel, from the outermost, as positions among lengths or strides.
pub(crate) const LINES: usize = 0;
pub(crate) const STEPS: usize = 1;
pub(crate) const LANES: usize = 2;

/// How far a port moves in each loop. For the levels of a fold, the steps' is the distance from one to the next.
pub(crate) type PortStrides = [isize; 3];

/// The rows for one call of a batch kernel. It changes none of these but the last two.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct Loops {
    /// Where each port has its first row.
    pub addresses: *const usize,
    pub strides: *const PortStrides,
    pub lines: usize,
    /// The first lane of a line's last group, or its last row if it is shorter than a vector.
    pub last_group: usize,
    /// The rows along the steps, and those of them that give every strand one.
    pub steps: usize,
    pub whole_steps: usize,
    /// The strands that have a row of their own in the first step of the last leaf.
    pub last_opened: usize,
    /// The distance from one word of a fold's results to the next.
    pub word_stride: usize,
    /// If the kernel has several passes, it reads only this.
    pub bundles: *mut Bundles,
    /// The line and the first lane of the group that was running when the kernel failed.
    pub failed_line: usize,
    pub failed_lane: usize,
}

/// The rows for one call of a kernel that has several passes. It changes the addresses and the count.
#[repr(C)]
pub(crate) struct Bundles {
    /// The loops of each pass in one bundle.
    pub passes: *const Loops,
    /// Those that follow the present one.
    pub later: usize,
    /// For the ports of all the passes: the addresses that their loops name, and the distances to the next bundle.
    pub addresses: *mut usize,
    pub advances: *const isize,
}

pub(super) fn helper_signature(convention: CallConv) -> Signature {
    word_signature(convention, 3, 0)
}

pub(super) fn word_signature(call_conv: CallConv, parameters: usize, results: usize) -> Signature {
    Signature {
        params: vec![AbiParam::new(I64); parameters],
        returns: vec![AbiParam::new(I64); results],
        call_conv,
    }
}

/// Where an input starts in `Frame::words`: a parameter's parts, or a table's address, its length, and
/// the address of its buckets, which is null unless it is sorted.
pub(crate) fn input_word(input: u32) -> usize {
    3 * input as usize
}

pub(crate) fn buckets_word(input: u32) -> usize {
    input_word(input) + 2
}

/// Where a leaf is that is the same for all rows, other than the seed.
pub(crate) fn leaf_word(op: Op, graph: &Graph) -> usize {
    let table = |array| match graph.storage(array) {
        Storage::Table(input) => input_word(*input),
        _ => unreachable!("only a caller's table has these leaves"),
    };
    match op {
        Op::Parameter { input, part } => input_word(input) + part as usize,
        Op::TableSorted(array) => table(array) + 2,
        _ => unreachable!("{op:?} differs from row to row"),
    }
}

/// Where each local array starts, in elements, and after that where the last one ends. `open` gives the counts
/// that are not constant.
pub(crate) fn local_offsets(graph: &Graph, open: impl Fn(&Count) -> usize) -> Vec<usize> {
    let mut offsets = vec![0usize];
    for storage in &graph.arrays {
        let len =
            if let Storage::Local(len) = storage { len.constant().unwrap_or_else(|| open(len)) } else { 0 };
        offsets.push(offsets[offsets.len() - 1].saturating_add(len));
    }
    offsets
}

pub(crate) fn has_open_locals(graph: &Graph) -> bool {
    graph.arrays.iter().any(|storage| matches!(storage, Storage::Local(len) if len.constant().is_none()))
}

/// Makes sure that no size or offset which is computed from `local_offsets` can wrap round. The front
/// end has checked the program's own arrays, but derivatives add copies of them.
pub(crate) fn check_array_sizes(graph: &Graph) -> Result<()> {
    if local_offsets(graph, |_| 0)[graph.arrays.len()] <= MOST_ARRAY_WORDS {
        return Ok(());
    }
    Err(Error::new(
        ErrorKind::Limit,
        "the arrays are too large: with their derivatives, no memory can hold them",
    ))
}

/// Work that a kernel hands to the runtime, through an exchange area on its stack. The area holds
/// a status word, and from `EXCHANGE_HEADER` on some columns of `rows` words each: first one that
/// is nonzero for the rows concerned, then one for each operand. Results replace the first operands.
pub(crate) struct Request {
    pub task: Task,
    pub rows: usize,
    pub operands: usize,
}

pub(crate) const EXCHANGE_HEADER: usize = 64;

#[derive(Clone, Copy)]
pub(crate) enum Task {
    /// With the kind of its operands and results.
    Repair(Static<SlowPath>, Kind),
    Host(HostOp, Site),
    Fail(Fault, Site, [Kind; 2]),
    /// The status word holds the count of loop passes. The rows concerned are the active ones.
    Poll(Site),
    /// The log is full.
    MakeRoom,
    /// Zeroes the rows of the output at a position that start at the operand.
    Clear(u32),
}

/// An operation that Cranelift IR lacks. It is written as a call, which the wide back end expands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Intrinsic {
    /// `(indices)`
    Lookup(Static<LookupTable>),
    /// `(address, indices)`
    Gather,
    MulLow,
    Lesser,
    Greater,
    /// `1/sqrt(x)` to 1.5 parts in 2^12, by way of `f32` and within its range. AVX2 only.
    EstimateReciprocalRoot,
    Shuffle(Shuffle),
    /// For AVX2: the 32-bit lanes of the second vector whose bits are set, and the others of the first.
    Blend(u8),
    /// For AVX2: the vector with its two pairs of words exchanged.
    SwapPairs,
    /// `(address, …)`: a pair of words from each address.
    LoadPairs,
    /// `(vector, address)`: stores this pair of its words, which is not the first.
    StorePair(u8),
    /// From each pair of lanes: this one of the first vector's, and that one of the second's.
    FromPairs(u8, u8),
    /// `(vector, address)`: an aligned store that bypasses the caches.
    Stream,
    /// `(address)`: a hint to fetch a cache line. The address need not be valid.
    Prefetch,
    Narrow(Narrow),
}

/// The intrinsics that serve typed programs. The width of their lanes is that of their result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Narrow {
    /// `(indices, vector)`: the 32-bit lanes that the low bits of the indices pick.
    Permute,
    /// The same within each four lanes, by two bits for each.
    PermuteFours(u8),
    /// The same with two vectors: two lanes from each four of the first, and then two from the second.
    FromFours(u8),
    Shuffle(Shuffle),
    /// `(address, indices)`, with this many bytes to an index.
    Gather(u8),
    /// `(address)` and `(vector, address)`, for this many of a vector's first bytes.
    Load(u8),
    Store(u8),
    /// Widens a vector's first integers, which have `bytes` each.
    Extend {
        bytes: u8,
        is_signed: bool,
    },
    /// The low half of a vector of this kind, as `Float`.
    Promote(Kind),
    /// From `Float` to 32 bits, in the low half of a vector. An integer is as from `Truncate`.
    Demote,
    /// Floats to integers of their width. What is out of range, or NaN, gives the least integer.
    Truncate,
    /// `Op::ShlBy`, `Op::ShrBy` or `Op::SarBy`.
    Shift(Op),
    /// `(masks…)`: a vector that starts with a byte of 1 or 0 for each row.
    MaskBytes,
    /// For AVX-512: a comparison of lanes that are not the kernel's, with a bit for each row.
    FitMask,
}

/// A choice of lanes from two vectors laid end to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shuffle {
    Even,
    Odd,
    ZipLow,
    ZipHigh,
}

impl Shuffle {
    /// Where a lane of the result comes from.
    pub fn source(self, lane: usize, lanes: usize) -> usize {
        match self {
            Shuffle::Even => 2 * lane,
            Shuffle::Odd => 2 * lane + 1,
            Shuffle::ZipLow => lane / 2 + lane % 2 * lanes,
            Shuffle::ZipHigh => lane / 2 + lane % 2 * lanes + lanes / 2,
        }
    }
}
