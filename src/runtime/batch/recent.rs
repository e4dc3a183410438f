//! The plans of a program's last few runs. A loop that calls it again and again on data of one
//! layout is checked and planned once.

use std::ops::Range;
use std::sync::{Arc, RwLock};

use smallvec::SmallVec;

use super::columns::{Columns, Sink, Source};
use super::tiles::Plan;
use crate::array::neighbours::{Span, clusters};
use crate::array::strided::Strided;
use crate::error::Warning;

const KEPT: usize = 6;

/// All that the checks and the plan depend on, but for the arrays' addresses.
pub(super) type Layout = SmallVec<[usize; 64]>;
/// The address of each input and then of each output, or 0.
pub(super) type Addresses = SmallVec<[usize; 16]>;

pub(super) struct Prepared {
    pub plan: Plan,
    pub rows: usize,
    pub warnings: Vec<Warning>,
    pub is_in_place: bool,
}

struct Entry {
    layout: Layout,
    /// The bytes that each array spans, from its address, if any two could overlap. Outputs come first.
    extents: Vec<(usize, Range<isize>)>,
    outputs: usize,
    meetings: Meetings,
    prepared: Arc<Prepared>,
}

/// Where spans meet that of an output: the lowest of those arrays, each other one, and the distance between them.
type Meetings = SmallVec<[[usize; 3]; 4]>;

/// Nobody waits for the lock, so a fork cannot strand a run. One that misses it plans for itself.
#[derive(Default)]
pub(crate) struct RecentPlans(RwLock<Vec<Entry>>);

impl RecentPlans {
    #[inline]
    pub(super) fn find(&self, layout: &Layout, addresses: &[usize]) -> Option<Arc<Prepared>> {
        let entries = self.0.try_read().ok()?;
        let fits =
            |entry: &&Entry| entry.layout[..] == layout[..] && entry.meetings(addresses) == entry.meetings;
        entries.iter().rev().find(fits).map(|entry| entry.prepared.clone())
    }

    /// `arrays` has the outputs and the inputs that could overlap, each with its position among the addresses.
    pub(super) fn keep(
        &self,
        layout: Layout,
        addresses: &[usize],
        arrays: [Vec<(usize, Strided)>; 2],
        prepared: &Arc<Prepared>,
    ) {
        let from_address = |&(base, ref array): &(usize, Strided)| {
            let [start, end] =
                [array.extent().start, array.extent().end].map(|at| at.wrapping_sub(array.address) as isize);
            (base, if array.extent().is_empty() { 0..0 } else { start..end })
        };
        let (outputs, extents) = (arrays[0].len(), arrays.iter().flatten().map(from_address).collect());
        let mut entry =
            Entry { layout, extents, outputs, meetings: Meetings::new(), prepared: prepared.clone() };
        entry.meetings = entry.meetings(addresses);
        if let Ok(mut entries) = self.0.try_write() {
            if entries.len() == KEPT {
                entries.remove(0);
            }
            entries.push(entry);
        }
    }
}

impl Entry {
    #[inline]
    fn meetings(&self, addresses: &[usize]) -> Meetings {
        let span = |(position, (base, bytes)): (usize, &(usize, Range<isize>))| {
            let [start, end] = [bytes.start, bytes.end].map(|at| addresses[*base].wrapping_add_signed(at));
            (start..end, position)
        };
        let mut spans: SmallVec<[Span; 8]> = self.extents.iter().enumerate().map(span).collect();
        let mut meetings = Meetings::new();
        for cluster in clusters(&mut spans).filter(|cluster| cluster.iter().any(|&(_, at)| at < self.outputs))
        {
            let (first_bytes, first) = &cluster[0];
            meetings.extend(
                cluster[1..].iter().map(|(bytes, at)| [*first, *at, bytes.start - first_bytes.start]),
            );
        }
        meetings
    }
}

/// Adds each column's kind, type and dimensions to a layout, and its address to the addresses.
#[inline]
pub(super) fn describe(columns: &Columns<'_>, layout: &mut Layout, addresses: &mut Addresses) {
    let word = |kind: usize, ty: usize, count: usize| kind | ty << 4 | count << 12;
    let mut add = |first: usize, rows: Option<usize>, view: Option<&Strided>, address: usize| {
        layout.push(first);
        if let Some(rows) = rows {
            layout.push(rows);
        }
        for dimension in view.map_or(&[][..], |view| &view.dimensions) {
            layout.push(dimension.len);
            layout.push(dimension.stride as usize);
        }
        addresses.push(address);
    };
    let of_view =
        |view: &Strided| word(usize::from(view.is_swapped), view.element as usize, view.dimensions.len());
    for source in columns.sources() {
        match source {
            Source::View(view) => add(of_view(view), None, Some(view), view.address),
            Source::Slice(memory) => {
                add(word(2, memory.element as usize, 0), Some(memory.rows), None, memory.address)
            }
            Source::Reader(_) => add(3, None, None, 0),
            Source::Unbound => add(4, None, None, 0),
            Source::Value(value) => add(word(5, value.ty() as usize, 0), None, None, 0),
        }
    }
    for sink in columns.sinks() {
        match sink {
            Sink::View(view) => add(of_view(view), None, Some(view), view.address),
            Sink::Slice(memory) => {
                add(word(2, memory.element as usize, 0), Some(memory.rows), None, memory.address)
            }
            Sink::Writer(_) => add(3, None, None, 0),
            Sink::Unbound => add(4, None, None, 0),
        }
    }
}
