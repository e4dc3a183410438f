//! Chooses the values that are stored, and gathers them into groups, each of which is one pass over its rows.
//!
//! It goes from the targets down. Each value learns its uses: which groups read it, through which maps. It is
//! computed again in each use while that is cheaper than storing it, and else becomes a root of a group.
//!
//! ```text
//! d = u[1:] - u[:-1]          used at two offsets, but cheap:    computed twice, in group 1
//! f = exp(d[1:]*d[:-1])       used at two offsets, and costly:   the root of group 1
//! r = f[1:] - f[:-1]          the target:                        the root of group 0
//! ```
//!
//! Groups run from the last to the first, so a value may go to any group from the last one that uses it on.

use std::ops::Range;

use smallvec::{SmallVec, smallvec};

use super::listing::{Listing, Need};
use crate::array::{AxisSet, Index, Map, Shape, compose, has_axis};
use crate::costs::{self, LOAD, MOST_KERNEL_NODES, MOST_KERNEL_RESULTS};
use crate::record::{Form, Node};

/// A range of each axis of a group.
pub(super) type Bounds = SmallVec<[Range<isize>; 4]>;

#[derive(Clone)]
struct Use {
    group: usize,
    map: Map,
    bounds: Bounds,
}

#[derive(Default)]
pub(super) struct Group {
    pub shape: Shape,
    pub roots: Vec<usize>,
    /// The axes that its reductions run along. They all have the same.
    pub reduced: AxisSet,
    /// Each axis and place where a join cuts its rows.
    seams: Vec<(usize, isize)>,
    nodes: usize,
    /// It overwrites memory, so it may take in no values that read that in another order.
    is_store: bool,
}

pub(super) struct Cut {
    pub groups: Vec<Group>,
    /// The group that stores each item, if one does.
    pub homes: Vec<Option<usize>>,
}

/// The map of a value whose axes are those of its group.
pub(super) fn own_map(shape: &[usize]) -> Map {
    let index = |(axis, &len): (usize, &usize)| if len == 1 { Index::fixed(0) } else { Index::along(axis) };
    shape.iter().enumerate().map(index).collect()
}

/// The map of an operand that broadcasts to a value which has `map`.
pub(super) fn broadcast_map(map: &[Index], operand: &[usize]) -> Map {
    let own = map[map.len() - operand.len()..].iter().zip(operand);
    own.map(|(&index, &len)| if len == 1 { Index::fixed(0) } else { index }).collect()
}

/// The map of a reduction's operand, which has all of each reduced axis.
pub(super) fn reduced_map(map: &[Index], operand: &[usize], axes: AxisSet) -> Map {
    let index = |axis| if has_axis(axes, axis) && operand[axis] > 1 { Index::along(axis) } else { map[axis] };
    (0..map.len()).map(index).collect()
}

/// The places of a group's axis at which an index falls in `start..end`.
pub(super) fn places_within(index: Index, start: isize, end: isize) -> Range<isize> {
    let ceiling = |distance: isize| (distance + index.step.abs() - 1).div_euclid(index.step.abs());
    match index.step {
        0 if (start..end).contains(&index.start) => isize::MIN..isize::MAX,
        0 => 0..0,
        1.. => ceiling(start - index.start)..ceiling(end - index.start),
        _ => ceiling(index.start + 1 - end)..ceiling(index.start + 1 - start),
    }
}

impl Use {
    /// The elements that it computes. The engine hoists what does not move along an axis.
    fn elements(&self) -> f32 {
        self.map.iter().filter(|it| it.step != 0).map(|it| self.bounds[it.along].len() as f32).product()
    }

    fn is_broadcast(&self) -> bool {
        self.elements() < self.bounds.iter().map(|range| range.len() as f32).product()
    }
}

/// The work of computing an element of each item, and whether that counts places.
fn estimate(listing: &Listing) -> Vec<(f32, bool)> {
    let items = &listing.items;
    let is_view = |item: usize| matches!(*items[item].value.0.form.borrow(), Form::View(_));
    // The readers of each item, and the share of its elements that its views show in all.
    let mut readers = vec![(0.0_f32, 0.0_f32); items.len()];
    for (position, item) in items.iter().enumerate() {
        for (k, &operand) in item.operands.iter().enumerate() {
            readers[operand].0 += f32::from(!item.operands[..k].contains(&operand));
            if is_view(position) {
                readers[operand].1 +=
                    (item.value.0.size() as f32 / items[operand].value.0.size() as f32).min(1.0);
            }
        }
    }
    let mut found: Vec<(f32, bool)> = Vec::with_capacity(items.len());
    for item in items {
        let node = &item.value.0;
        let of_operand = |&operand: &usize| {
            let ((work, _), (count, shown), own) =
                (found[operand], readers[operand], &items[operand].value.0);
            let is_stored = items[operand].need >= Need::Target
                || matches!(*own.form.borrow(), Form::Reduce(..))
                || (shown - 1.0) * work > costs::store(own.bytes()) + shown;
            let share = (own.size() as f32 / node.size() as f32).min(1.0);
            share * if is_stored { LOAD } else { work / if shown > 0.0 { 1.0 } else { count } }
        };
        let distinct = item.operands.iter().enumerate().filter(|(k, it)| !item.operands[..*k].contains(it));
        let operands: f32 = distinct.map(|(_, operand)| of_operand(operand)).sum();
        let has_places = item.operands.iter().any(|&operand| found[operand].1);
        found.push(match *node.form.borrow() {
            Form::Memory(ref leaf) => {
                let long = leaf
                    .region
                    .shape
                    .iter()
                    .zip(&leaf.region.strides)
                    .filter(|&(&len, &stride)| len > 1 && stride != 0);
                let distance = long.map(|(_, stride)| stride.unsigned_abs()).min().unwrap_or(0);
                (costs::load(node.element.size(), distance), false)
            }
            Form::Number(_) => (0.0, false),
            Form::Places => (2.0, true),
            Form::Apply(formula) => (formula.work + operands, has_places),
            Form::View(_) | Form::Join(_) | Form::Reduce(..) => (operands, has_places),
            Form::Lookup | Form::Additions => (8.0 + operands, has_places),
        });
    }
    found
}

impl Group {
    /// The seams that a join would add in one of its uses.
    fn seams_of(
        listing: &Listing,
        item: usize,
        axis: usize,
        used: &Use,
    ) -> impl Iterator<Item = (usize, isize)> {
        let (index, mut end) = (used.map[axis], 0);
        let parts = listing.items[item].operands.iter().filter(move |_| index.step != 0);
        parts.filter_map(move |&part| {
            end += listing.items[part].value.shape()[axis] as isize;
            let (bounds, before) = (&used.bounds[index.along], places_within(index, 0, end));
            let seam = if index.step > 0 { before.end } else { before.start };
            (bounds.start < seam && seam < bounds.end).then_some((index.along, seam))
        })
    }

    fn can_take(&self, seams: &[(usize, isize)]) -> bool {
        let mut all: Vec<_> = self.seams.iter().chain(seams).collect();
        all.sort_unstable();
        all.dedup();
        let boxes = all.chunk_by(|a, b| a.0 == b.0).map(|seams| seams.len() + 1).product::<usize>();
        all.len() == self.seams.len()
            || (boxes <= costs::most_boxes(self.shape.iter().product())
                && !seams.iter().any(|&(axis, _)| has_axis(self.reduced, axis)))
    }

    fn can_reduce(&self, axes: AxisSet) -> bool {
        (self.reduced == 0 || self.reduced == axes)
            && !self.seams.iter().any(|&(axis, _)| has_axis(axes, axis))
    }

    fn whole(&self, group: usize, shape: &[usize]) -> Use {
        Use { group, map: own_map(shape), bounds: self.shape.iter().map(|&len| 0..len as isize).collect() }
    }
}

struct Cutter<'a> {
    listing: &'a Listing,
    groups: Vec<Group>,
    uses: Vec<SmallVec<[Use; 1]>>,
}

pub(super) fn cut(listing: &Listing) -> Cut {
    let (estimates, count) = (estimate(listing), listing.items.len());
    let mut cutter = Cutter { listing, groups: Vec::new(), uses: vec![SmallVec::new(); count] };
    let mut homes = vec![None; count];
    for (position, item) in listing.items.iter().enumerate().rev() {
        let mut uses = std::mem::take(&mut cutter.uses[position]);
        let is_leaf = matches!(*item.value.0.form.borrow(), Form::Memory(_) | Form::Number(_));
        if is_leaf || (uses.is_empty() && item.need < Need::Target) {
            continue;
        }
        if cutter.is_stored(position, &uses, estimates[position]) {
            let group = cutter.home(position, &uses);
            cutter.groups[group].roots.push(position);
            homes[position] = Some(group);
            uses = smallvec![cutter.groups[group].whole(group, item.value.shape())];
        }
        uses.iter().for_each(|used| cutter.pass_down(position, used));
    }
    Cut { groups: cutter.groups, homes }
}

impl<'a> Cutter<'a> {
    fn node(&self, item: usize) -> &'a Node {
        &self.listing.items[item].value.0
    }

    fn is_stored(&self, item: usize, uses: &[Use], (work, has_places): (f32, bool)) -> bool {
        let (node, need) = (self.node(item), self.listing.items[item].need);
        let must = match *node.form.borrow() {
            _ if need >= Need::Target => true,
            Form::View(_) => return false,
            // In another kernel it could get other bits.
            Form::Reduce(..) => true,
            Form::Join(axis) => uses.iter().any(|used| {
                let together = uses.iter().filter(|other| other.group == used.group);
                let seams = together.flat_map(|used| Group::seams_of(self.listing, item, axis, used));
                !self.groups[used.group].can_take(&seams.collect::<Vec<_>>())
            }),
            _ => false,
        };
        let times =
            uses.iter().map(Use::elements).sum::<f32>() / node.size() as f32 + f32::from(need == Need::Later);
        must || (times - 1.0) * work > costs::store(node.bytes()) + times * LOAD
            // The engine takes a row's place for a value that moves along all the axes.
            || (has_places && uses.iter().any(Use::is_broadcast))
            || (work > 4.0 * LOAD && uses.iter().any(|used| self.groups[used.group].nodes > MOST_KERNEL_NODES))
    }

    /// The group that is to compute and store an item.
    fn home(&mut self, item: usize, uses: &[Use]) -> usize {
        let (node, listed) = (self.node(item), &self.listing.items[item]);
        let (rows, reduced, join) = match *node.form.borrow() {
            Form::Reduce(_, axes) => (&self.node(listed.operands[0]).shape, axes, None),
            Form::Join(axis) => (&node.shape, 0, Some(axis)),
            _ => (&node.shape, 0, None),
        };
        let (first, map) = (uses.iter().map(|used| used.group).max().unwrap_or(0), own_map(&node.shape));
        let fits = |&position: &usize| {
            let group = &self.groups[position];
            let mut within = uses.iter().filter(|used| used.group == position).peekable();
            let is_welcome =
                within.peek().is_some() || !group.is_store && (group.reduced == 0 || reduced != 0);
            group.shape == *rows
                && is_welcome
                && group.nodes <= MOST_KERNEL_NODES
                && group.roots.len() < MOST_KERNEL_RESULTS
                && within.all(|used| used.map == map)
                && (reduced == 0 || group.can_reduce(reduced))
                && join.is_none_or(|axis| {
                    let whole = group.whole(position, rows);
                    group.can_take(&Group::seams_of(self.listing, item, axis, &whole).collect::<Vec<_>>())
                })
        };
        let position = (first..self.groups.len()).find(fits).unwrap_or(self.groups.len());
        if position == self.groups.len() {
            let group = Group { shape: *rows, is_store: listed.need == Need::Store, ..Group::default() };
            self.groups.push(group);
        }
        self.groups[position].reduced |= reduced;
        position
    }

    /// Gives the operands of an item the uses that follow from one of its own.
    fn pass_down(&mut self, item: usize, used: &Use) {
        let listing = self.listing;
        let (operands, shape) =
            (&listing.items[item].operands, |item: usize| listing.items[item].value.shape());
        let through = |map: Map| Use { group: used.group, map, bounds: used.bounds.clone() };
        self.groups[used.group].nodes += 1;
        match *listing.items[item].value.0.form.borrow() {
            Form::View(ref map) => self.add_use(operands[0], through(compose(map, &used.map))),
            Form::Reduce(_, axes) => {
                self.add_use(operands[0], through(reduced_map(&used.map, shape(operands[0]), axes)))
            }
            Form::Join(axis) => {
                let seams = &mut self.groups[used.group].seams;
                seams.extend(Group::seams_of(listing, item, axis, used));
                seams.sort_unstable();
                seams.dedup();
                let (index, mut start) = (used.map[axis], 0);
                for &part in operands {
                    let end = start + shape(part)[axis] as isize;
                    let (mut narrowed, within) = (through(used.map), places_within(index, start, end));
                    narrowed.map[axis].start -= start;
                    narrowed.map = broadcast_map(&narrowed.map, shape(part));
                    if index.step != 0 {
                        let bounds = &mut narrowed.bounds[index.along];
                        *bounds = bounds.start.max(within.start)..bounds.end.min(within.end);
                    }
                    if !within.is_empty() && !narrowed.bounds.iter().any(Range::is_empty) {
                        self.add_use(part, narrowed);
                    }
                    start = end;
                }
            }
            ref form => {
                for &operand in &operands[usize::from(matches!(form, Form::Lookup))..] {
                    self.add_use(operand, through(broadcast_map(&used.map, shape(operand))));
                }
            }
        }
    }

    fn add_use(&mut self, item: usize, used: Use) {
        let uses = &mut self.uses[item];
        match uses.iter_mut().find(|known| (known.group, &known.map) == (used.group, &used.map)) {
            Some(known) => {
                for (known, new) in known.bounds.iter_mut().zip(used.bounds) {
                    *known = known.start.min(new.start)..known.end.max(new.end);
                }
            }
            None => uses.push(used),
        }
    }
}
