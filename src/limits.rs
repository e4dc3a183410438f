//! The bounds that keep untrusted text from exhausting the process.

/// Bounds on a program's size and running time. Passing one is an [`ErrorKind::Limit`] error.
///
/// ```
/// let mut limits = numlift::Limits::default();
/// limits.loop_steps = 1000;
/// let program = numlift::Program::builder("while x > 0; x++; end; x").limits(limits).build()?;
/// assert!(program.eval(&[1.0]).is_err());
/// # Ok::<(), numlift::Error>(())
/// ```
///
/// [`ErrorKind::Limit`]: crate::ErrorKind::Limit
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes of source text. The default is 16 MiB.
    pub source_bytes: usize,
    /// Depth of brackets, operators, blocks and calls inside one another. The default is 1,000.
    pub nesting: usize,
    /// Operations after functions and derivatives are expanded. The default is 1,000,000.
    pub graph_nodes: usize,
    /// Bytes of arrays, and of handles, that one row may hold. The default is 64 MiB.
    pub array_bytes: usize,
    /// Loop passes of one row. The default is 10,000,000,000.
    pub loop_steps: u64,
}

/// One of the [`Limits`], as an [error](crate::Error::limit) names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Limit {
    /// [`Limits::source_bytes`]
    SourceBytes,
    /// [`Limits::nesting`]
    Nesting,
    /// [`Limits::graph_nodes`]
    GraphNodes,
    /// [`Limits::array_bytes`]
    ArrayBytes,
    /// [`Limits::loop_steps`]
    LoopSteps,
}

impl Limits {
    /// The most bytes in the arrays of one row.
    pub(crate) fn row_bytes(&self) -> usize {
        self.array_bytes.min(8 * MOST_ARRAY_WORDS)
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            source_bytes: 16 << 20,
            nesting: 1000,
            graph_nodes: 1_000_000,
            array_bytes: 64 << 20,
            loop_steps: 10_000_000_000,
        }
    }
}

/// The most words in the arrays of one row, whatever `Limits::array_bytes` says: 32 TiB. Their count is
/// exact as a float, and their bytes cannot wrap round when each row of a group has a copy.
pub(crate) const MOST_ARRAY_WORDS: usize = usize::MAX >> (usize::BITS / 3 + 1);
