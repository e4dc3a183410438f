//! The states of reductions over rows, from chunk to chunk and from round to round.

mod bytes;
mod duties;
mod stream;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::code::chores::{Merger, STATE_GROUP};
use super::code::float_state::StandardModes;
use super::data::checks::check_countable;
use super::plan::passes::Nest;
use crate::array::shape::{AxisSet, Shape, axes_where, shape_text};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::nest::extents::{Extents, OwnAxes};
use crate::graph::nest::fold::Fold;
use stream::Stream;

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
    nest: Arc<Nest>,
    /// The whole shape and the axes that are cut, unless the rows are flat.
    parts: Option<(Shape, AxisSet)>,
    /// Those that the first part had.
    input_axes: Option<Vec<OwnAxes>>,
    passes_done: usize,
    passes: usize,
    /// Why the results would be wrong.
    failure: Option<Error>,
    pub(super) first_number: u64,
    /// The flat rows of this round so far, and those of the first.
    rows: AtomicUsize,
    stream_len: Option<usize>,
    streams: BTreeMap<Place, Stream>,
    partials: BTreeMap<Place, States>,
    finished: BTreeMap<Place, States>,
}

/// The temporary of a pass's first word, and the start and the length of a box of its results along each kept axis.
type Place = (usize, Vec<[usize; 2]>);

/// The states of a pass's folds for a box of results: each word in C order, padded to whole groups.
#[derive(Clone)]
struct States {
    folds: Vec<Fold>,
    /// The rows that each result has had, and those that it should have.
    rows: [usize; 2],
    words: Vec<u64>,
}

/// The length of each word of a box's states.
fn pitch((_, ranges): &Place) -> Option<usize> {
    ranges
        .iter()
        .try_fold(1_usize, |count, &[_, len]| count.checked_mul(len))?
        .checked_next_multiple_of(STATE_GROUP)
}

impl Totals {
    pub(crate) fn new(nest: &Arc<Nest>) -> Self {
        let rounds = nest.rounds(1, 1);
        Self {
            nest: nest.clone(),
            parts: None,
            input_axes: None,
            passes_done: 0,
            passes: *rounds.as_ref().unwrap_or(&0),
            failure: rounds.err(),
            first_number: nest.engine.claim_rows(STREAM_ROWS),
            rows: AtomicUsize::new(0),
            stream_len: None,
            streams: BTreeMap::new(),
            partials: BTreeMap::new(),
            finished: BTreeMap::new(),
        }
    }

    pub(crate) fn in_parts(nest: &Arc<Nest>, whole: &[usize], cut_axes: &[usize]) -> Result<Self> {
        check_countable(whole)?;
        if let Some(axis) = cut_axes.iter().find(|&&axis| axis >= whole.len()) {
            let message = format!("there is no axis {axis} in data of the shape {}", shape_text(whole));
            return Err(Error::new(ErrorKind::Argument, message));
        }
        let cut = axes_where(whole.len(), |axis| cut_axes.contains(&axis));
        let passes = nest.rounds(whole.len(), cut)?;
        Ok(Self { parts: Some((Shape::from_slice(whole), cut)), passes, failure: None, ..Self::new(nest) })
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
        let (rows, _modes) = (std::mem::take(self.rows.get_mut()), StandardModes::enter());
        if *self.stream_len.get_or_insert(rows) != rows {
            self.failure.get_or_insert(unfit("have had another count of rows in each pass"));
        }
        for (place, stream) in std::mem::take(&mut self.streams) {
            match stream.finish(self.nest.engine.single().machine) {
                Ok((folds, words)) => {
                    _ = self.finished.insert(place, States { folds, rows: [rows; 2], words })
                }
                Err(error) => _ = self.failure.get_or_insert(error),
            }
        }
        // One that has missed a part, or had one twice, stays unknown.
        self.finished.extend(
            std::mem::take(&mut self.partials).into_iter().filter(|(_, it)| it.rows[0] == it.rows[1]),
        );
        self.passes_done += 1;
    }

    /// Takes in the parts that other totals have accumulated. Both must come from one call of
    /// [`totals_in_parts`](crate::Program::totals_in_parts), or from equal ones, and be in the same pass.
    pub fn merge(&mut self, other: &Totals) -> Result<()> {
        let is_alike = (&self.parts, self.passes_done) == (&other.parts, other.passes_done);
        if !Arc::ptr_eq(&self.nest, &other.nest) || self.parts.is_none() || !is_alike {
            let message = "only totals of one program, one shape in parts and one pass can be merged";
            return Err(Error::new(ErrorKind::Argument, message));
        }
        let _modes = StandardModes::enter();
        if let Some(extents) = other.extents()? {
            self.check_extents(extents)?;
            self.input_axes = self.input_axes.take().or_else(|| other.input_axes.clone());
        }
        self.failure = self.failure.take().or_else(|| other.failure.clone());
        for (place, states) in &other.finished {
            self.finished.entry(place.clone()).or_insert_with(|| states.clone());
        }
        other.partials.iter().try_for_each(|(place, states)| self.add_partial(place.clone(), states.clone()))
    }

    fn add_partial(&mut self, place: Place, states: States) -> Result<()> {
        match self.partials.entry(place) {
            Entry::Occupied(earlier) if earlier.get().folds != states.folds => {
                return Err(unfit("are those of other reductions"));
            }
            Entry::Occupied(earlier) => {
                let (earlier, machine) = (earlier.into_mut(), self.nest.engine.single().machine);
                Merger::new(machine, &states.folds)?.merge(&mut earlier.words, &states.words);
                earlier.rows[0] = earlier.rows[0].saturating_add(states.rows[0]);
            }
            Entry::Vacant(entry) => _ = entry.insert(states),
        }
        Ok(())
    }

    /// Those of the parts so far.
    fn extents(&self) -> Result<Option<&Arc<Extents>>> {
        let (Some((whole, cut)), Some(inputs)) = (&self.parts, &self.input_axes) else { return Ok(None) };
        self.nest
            .extents(whole.len(), axes_where(whole.len(), |axis| whole[axis] != 1) | cut, inputs)
            .map(Some)
    }

    fn check_extents(&self, extents: &Arc<Extents>) -> Result<()> {
        match self.extents()? {
            Some(own) if own != extents => Err(unfit("have had parts whose inputs were broadcast otherwise")
                .help("give each input's shape in the whole with `Batch::input_shape`")),
            _ => Ok(()),
        }
    }
}

/// The error for totals that cannot serve.
fn unfit(problem: &str) -> Error {
    Error::new(ErrorKind::Argument, format!("the totals {problem}"))
}

impl Clone for Totals {
    fn clone(&self) -> Self {
        Self {
            nest: self.nest.clone(),
            parts: self.parts.clone(),
            input_axes: self.input_axes.clone(),
            failure: self.failure.clone(),
            rows: self.rows.load(Relaxed).into(),
            streams: self.streams.clone(),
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
