//! One pass over flat rows that come in chunks of any length.
//!
//! The operands of its folds are collected, and folded a leaf at a time. The last leaf waits for the end, since it
//! takes the rows that are left over. So the bits are those of one batch, wherever the chunks end.

use std::ops::Range;

use crate::codegen::kernel::key::KernelKey;
use crate::costs::bits::{LEAF_STEPS, MOST_STRANDS, strands};
use crate::costs::tuning::COLLECTED_WORDS;
use crate::error::Result;
use crate::graph::nest::fold::Fold;
use crate::graph::nest::fold_graphs::Chore;
use crate::runtime::call::aligned::zeroed;
use crate::runtime::code::chores::{self, Merger, STATE_GROUP};
use crate::runtime::code::kernel::Machine;
use crate::runtime::code::launch::{Launch, PortLayout};
use crate::runtime::run::forest::Forest;
use crate::shrink::shrunk;

const LEAF_ROWS: usize = LEAF_STEPS * MOST_STRANDS;

#[derive(Clone)]
pub(super) struct Stream {
    folds: Vec<Fold>,
    forest: Forest,
    /// A column for each operand, of the rows that no leaf has had.
    held: Vec<u64>,
}

impl Stream {
    pub fn new(folds: Vec<Fold>) -> Self {
        Self { folds, forest: Forest::default(), held: Vec::new() }
    }

    fn operands(&self) -> usize {
        self.folds.iter().map(|fold| fold.operands()).sum()
    }

    /// Folds the first rows of some columns, which are `pitch` words apart, as so many leaves of the forest.
    fn add_leaves(
        &mut self,
        machine: Machine,
        columns: &[u64],
        pitch: usize,
        [leaves, rows]: [usize; 2],
        strands: usize,
    ) -> Result<Merger> {
        assert!((1..=LEAF_STEPS).contains(&(rows / strands)));
        assert!(leaves * rows <= pitch && columns.len() == pitch * self.operands());
        let merger = Merger::new(machine, &self.folds)?;
        let leaf_words = merger.width * STATE_GROUP;
        let mut states = vec![0_u64; leaves * leaf_words];
        let (mut column, mut word) =
            (columns.as_ptr().expose_provenance(), states.as_mut_ptr().expose_provenance());
        let strides = [8 * rows as isize, 8, if strands > 1 { 8 } else { 0 }];
        for fold in &self.folds {
            let stage = chores::stage(machine, *fold, Chore::Operands)?;
            let ports = stage.ports.iter().map(|port| PortLayout::new(port.element, strides));
            let ports: Vec<_> = ports.chain(PortLayout::of_one_leaf(8 * leaf_words as isize)).collect();
            let key = KernelKey {
                largest_group: strands,
                has_lines: true,
                strands: Some(strands),
                ..KernelKey::default()
            };
            let launch = Launch::new(stage, &ports, key)?;
            let addresses: Vec<usize> =
                (0..fold.operands()).map(|operand| column + 8 * operand * pitch).chain([0, word]).collect();
            // SAFETY: each column has the rows, and each leaf has every word.
            unsafe { chores::run(&launch, [leaves, rows, 1], &addresses, &launch.strides, 8 * STATE_GROUP) };
            (column, word) = (column + 8 * fold.operands() * pitch, word + 8 * fold.width() * STATE_GROUP);
        }
        states
            .chunks(leaf_words)
            .for_each(|leaf| self.forest.add_block(&merger, self.forest.blocks(), leaf.to_vec()));
        Ok(merger)
    }

    /// Gives its folds, and their states as those of one result. It must have had a row.
    pub fn finish(mut self, machine: Machine) -> Result<(Vec<Fold>, Vec<u64>)> {
        let (held, rows) = (self.held.clone(), self.held.len() / self.operands());
        let strands = strands(rows + LEAF_ROWS * self.forest.blocks());
        let merger = self.add_leaves(machine, &held, rows, [1, rows], strands)?;
        Ok((self.folds, self.forest.fell(&merger)))
    }
}

/// The columns in which one chunk's operands are collected, a slice at a time, after those that were held.
pub(super) struct Waiting<'s> {
    streams: &'s mut [Stream],
    machine: Machine,
    words: Vec<u64>,
    pitch: usize,
    filled: usize,
    rows: usize,
    slice: usize,
}

impl<'s> Waiting<'s> {
    /// The streams must have had the same rows.
    pub fn new(streams: &'s mut [Stream], rows: usize, machine: Machine) -> Result<Self> {
        let operands: usize = streams.iter().map(Stream::operands).sum();
        let filled = streams.first().map_or(0, |stream| stream.held.len() / stream.operands());
        let slice = (shrunk(COLLECTED_WORDS, 1) / operands.max(1)).max(LEAF_ROWS / 2);
        let pitch = (filled + rows).min(LEAF_ROWS + MOST_STRANDS + 2 * slice);
        let mut words: Vec<u64> = zeroed(operands * pitch)?;
        let held = streams.iter().flat_map(|stream| stream.held.chunks(filled.max(1)));
        words
            .chunks_mut(pitch.max(1))
            .zip(held)
            .for_each(|(column, held)| column[..filled].copy_from_slice(held));
        Ok(Self { streams, machine, words, pitch, filled, rows, slice })
    }

    /// For each stream, the bytes to its first column and from one to the next.
    pub fn columns(&self) -> impl Iterator<Item = (usize, usize)> {
        let stride = 8 * self.pitch;
        self.streams.iter().scan(0, move |end, stream| {
            Some((std::mem::replace(end, *end + stream.operands() * stride), stride))
        })
    }

    /// `collect` is given some rows, and the address that row 0 would have in the first column.
    pub fn take_rows(&mut self, collect: impl Fn(Range<usize>, usize) -> Result<()>) -> Result<()> {
        let (mut first, pitch) = (0, self.pitch);
        while first < self.rows {
            let end = if self.rows - first < 2 * self.slice { self.rows } else { first + self.slice };
            assert!(self.filled + end - first <= pitch);
            collect(
                first..end,
                (self.words.as_mut_ptr().expose_provenance() + 8 * self.filled).wrapping_sub(8 * first),
            )?;
            (self.filled, first) = (self.filled + end - first, end);

            let (folded, mut words) =
                (self.filled.saturating_sub(MOST_STRANDS) / LEAF_ROWS * LEAF_ROWS, &mut self.words[..]);
            for stream in self.streams.iter_mut() {
                let columns =
                    words.split_off_mut(..stream.operands() * pitch).expect("each stream was counted");
                if folded > 0 {
                    stream.add_leaves(
                        self.machine,
                        columns,
                        pitch,
                        [folded / LEAF_ROWS, LEAF_ROWS],
                        MOST_STRANDS,
                    )?;
                    columns.chunks_mut(pitch).for_each(|column| column.copy_within(folded..self.filled, 0));
                }
                if end == self.rows {
                    stream.held = columns
                        .chunks(pitch)
                        .flat_map(|column| &column[..self.filled - folded])
                        .copied()
                        .collect();
                }
            }
            self.filled -= folded;
        }
        Ok(())
    }
}
