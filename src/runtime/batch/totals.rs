//! The state of reductions over rows, from chunk to chunk and from pass to pass.

mod bytes;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::arrays::check_countable;
use super::parts::Rounds;
use super::stream::Stream;
use crate::array::shape::{AxisSet, Shape, axes_of, shape_text};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::reduction_axes::Rank;
use crate::graph::split_reductions::Product;
use crate::runtime::call::engine::Engine;
use crate::runtime::call::plans::StagedPasses;
use crate::runtime::code::float_state::StandardModes;
use crate::runtime::reduce::partial::Partial;

/// A stream's length is not known ahead, so this many row numbers are set aside for its draws.
const STREAM_ROWS: u64 = 1 << 40;

/// A program's reductions over rows that come in chunks, as from a file.
///
/// With flat columns, the result has the same bits as one batch of all the rows would give.
///
/// ```
/// let program = numlift::compile("x - mean(x)")?;
/// let chunks = [[1.0, 2.0], [4.0, 9.0]];
/// let mut totals = program.totals();
/// for _ in 0..program.reduction_passes() {
///     for chunk in &chunks {
///         program.batch().input("x", chunk).accumulate(&mut totals)?;
///     }
///     totals.finish_pass();
/// }
/// let mut centred = [0.0; 2];
/// program.batch().input("x", &chunks[1]).output(0, &mut centred).totals(&totals).run()?;
/// assert_eq!(centred, [0.0, 5.0]);
/// # Ok::<(), numlift::Error>(())
/// ```
///
/// For shaped data, see [`Program::totals_in_parts`](crate::Program::totals_in_parts).
pub struct Totals {
    pub(super) engine: Arc<Engine>,
    /// The whole shape and the axes that are cut, unless the rows are flat.
    pub(super) parts: Option<(Shape, AxisSet)>,
    pub(super) passes_done: usize,
    passes: usize,
    /// Why the results would be wrong.
    pub(super) failure: Option<Error>,
    pub(super) first_number: u64,
    /// The flat rows of this pass so far.
    rows: AtomicU64,
    pub(super) stream: Stream,
    partials: BTreeMap<Place, Partial>,
    /// The temporaries of the passes that are done.
    pub(super) finished: BTreeMap<Place, Vec<f64>>,
}

/// A pass's position, and the start and the length of a box of its results along each kept axis.
pub(super) type Place = (usize, Vec<[usize; 2]>);

impl Totals {
    pub(crate) fn new(engine: &Arc<Engine>) -> Self {
        Self {
            engine: engine.clone(),
            parts: None,
            passes_done: 0,
            passes: engine.flat_passes(),
            failure: None,
            first_number: engine.claim_rows(STREAM_ROWS),
            rows: AtomicU64::new(0),
            stream: Stream::default(),
            partials: BTreeMap::new(),
            finished: BTreeMap::new(),
        }
    }

    pub(crate) fn in_parts(engine: &Arc<Engine>, whole: &[usize], cut_axes: &[usize]) -> Result<Self> {
        check_countable(whole)?;
        if let Some(axis) = cut_axes.iter().find(|&&axis| axis >= whole.len()) {
            let message = format!("there is no axis {axis} in data of the shape {}", shape_text(whole));
            return Err(Error::new(ErrorKind::Argument, message));
        }
        let cut = cut_axes.iter().fold(0, |set, axis| set | 1 << axis);
        let passes = Rounds::new(engine.plans.passes(Rank::Axes(whole.len()))?, cut).count();
        Ok(Self { parts: Some((Shape::from_slice(whole), cut)), passes, ..Self::new(engine) })
    }

    /// How often all the rows must be accumulated.
    pub fn passes(&self) -> usize {
        self.passes
    }

    /// Says that all the rows have been accumulated once more. After the last pass it does nothing.
    pub fn finish_pass(&mut self) {
        if self.passes_done == self.passes {
            return;
        }
        let (engine, _modes) = (self.engine.clone(), StandardModes::enter());
        let rows = std::mem::take(self.rows.get_mut());
        if self.failure.is_none() {
            self.failure =
                engine.plans.passes(self.rank()).and_then(|passes| self.finish(passes, rows)).err();
        }
        self.passes_done += 1;
    }

    fn finish(&mut self, passes: &StagedPasses, flat_rows: u64) -> Result<()> {
        if self.parts.is_none()
            && let Product::Reductions(reducers) = &passes.list[self.passes_done].product
        {
            self.partials.insert((self.passes_done, vec![[0, 1]]), self.stream.finish(reducers, flat_rows));
        }
        for (place, partial) in std::mem::take(&mut self.partials) {
            let pass = &passes.list[place.0];
            let Product::Reductions(reducers) = &pass.product else { continue };
            let all_rows = |(whole, _): &(Shape, _)| {
                axes_of(pass.domain.reduced).map(|axis| whole[axis] as u64).product()
            };
            // One that has missed a part, or had one twice, stays unknown.
            if partial.results == 0 || self.parts.as_ref().map_or(partial.rows, all_rows) == partial.rows {
                let mut values = vec![0.0; pass.product.temporaries().count() * partial.results];
                let mut columns = values.chunks_mut(partial.results.max(1));
                partial.finish(reducers, |_, fill| fill(columns.next().unwrap_or_default()))?;
                self.finished.insert(place, values);
            }
        }
        Ok(())
    }

    /// Takes in the parts that other totals have accumulated. Both must come from one call of
    /// [`totals_in_parts`](crate::Program::totals_in_parts), or from equal ones, and be in the same pass.
    pub fn merge(&mut self, other: &Totals) -> Result<()> {
        let is_alike = (&self.parts, self.passes_done) == (&other.parts, other.passes_done);
        if !Arc::ptr_eq(&self.engine, &other.engine) || self.parts.is_none() || !is_alike {
            let message = "only totals of one program, one shape in parts and one pass can be merged";
            return Err(Error::new(ErrorKind::Argument, message));
        }
        let _modes = StandardModes::enter();
        self.failure = self.failure.take().or_else(|| other.failure.clone());
        for (place, values) in &other.finished {
            self.finished.entry(place.clone()).or_insert_with(|| values.clone());
        }
        other
            .partials
            .iter()
            .try_for_each(|(place, partial)| self.add_partial(place.clone(), partial.clone()))
    }

    pub(super) fn add_partial(&mut self, place: Place, partial: Partial) -> Result<()> {
        let product = &self.engine.plans.passes(self.rank())?.list[place.0].product;
        match (self.partials.entry(place), product) {
            (Entry::Occupied(earlier), Product::Reductions(reducers)) => {
                earlier.into_mut().merge(reducers, &partial)
            }
            (entry, _) => _ = entry.or_insert(partial),
        }
        Ok(())
    }

    pub(super) fn rank(&self) -> Rank {
        self.parts.as_ref().map_or(Rank::Lines, |(whole, _)| Rank::Axes(whole.len()))
    }

    /// Counts some more flat rows into this pass, and gives the position of the first.
    pub(super) fn claim_rows(&self, count: usize) -> u64 {
        self.rows.fetch_add(count as u64, Relaxed)
    }
}

/// The error for totals that cannot serve.
pub(super) fn unfit(problem: &str) -> Error {
    Error::new(ErrorKind::Argument, format!("the totals {problem}"))
}

impl Clone for Totals {
    fn clone(&self) -> Self {
        Self {
            engine: self.engine.clone(),
            parts: self.parts.clone(),
            failure: self.failure.clone(),
            rows: self.rows.load(Relaxed).into(),
            stream: self.stream.clone(),
            partials: self.partials.clone(),
            finished: self.finished.clone(),
            ..*self
        }
    }
}

impl fmt::Debug for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Totals").field("passes_done", &self.passes_done).finish_non_exhaustive()
    }
}
