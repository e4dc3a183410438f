//! Runs steps on a piece, and cuts it into smaller ones.

use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;
use std::sync::Mutex;

use super::forest::Forest;
use super::job::{Job, Piece, Worker, moved};
use super::planes::Lowest;
use super::threads::{Chunking, Leave, spread};
use crate::array::shape::Shape;
use crate::codegen::abi::MOST_GROUP_ROWS;
use crate::costs::tuning::{FIRST_CHUNK_WORK, OPEN_ENDED_ROWS};
use crate::error::Result;
use crate::runtime::call::convert::{Elements, copy};
use crate::runtime::call::scratch::Scratch;
use crate::runtime::code::chores::STATE_GROUP;
use crate::runtime::plan::steps::{Convert, Cut, CutAxis, Merge, Operand, Pace, Step};
use crate::shrink::shrunk;

impl Worker<'_> {
    /// # Safety
    ///
    /// The steps must be those of the job's plan for the piece's depth, and no other thread may have the piece.
    #[inline]
    pub(super) unsafe fn run_steps(&mut self, steps: &[Step], piece: &Piece<'_>) -> Result<()> {
        for step in steps {
            // SAFETY: the plan gave each operand the rows of any such piece, and its states whole groups.
            unsafe {
                match step {
                    Step::Sweep(sweep) => self.sweep(sweep, piece)?,
                    Step::Joined(joined) => self.joined(joined, piece, 0)?,
                    Step::Cut(cut) => self.cut(cut, piece)?,
                    Step::Staggered(cut, copies) => self.staggered(cut, copies, piece)?,
                    Step::Convert(convert) => self.convert(convert, piece)?,
                    Step::MergePlanes(merge @ Merge { merger, states, .. }) => {
                        let planes = merge.others.iter().map(|&axis| piece.lens[axis]).product();
                        if planes > 1 {
                            let (address, lanes) = (self.job.address(states, piece), merge.lanes(piece));
                            merger.merge_planes(
                                address,
                                merge.word_stride,
                                planes,
                                merge.plane_stride,
                                lanes,
                            );
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// # Safety
    ///
    /// As for `run_steps`.
    unsafe fn convert(&self, Convert { from, to, axes, refusal }: &Convert, piece: &Piece<'_>) -> Result<()> {
        debug_assert!(piece.fits(from, axes) && piece.fits(to, axes));
        let (line, others) =
            axes.split_last().map_or((piece.lens.len() - 1, &[][..]), |(&line, others)| (line, others));
        let elements = |operand: &Operand| Elements {
            address: self.job.address(operand, piece),
            stride: operand.strides[line],
            element: operand.element.expect("no counter is staged"),
            is_swapped: operand.is_swapped,
        };
        let moves = |ends: &mut [Elements; 2], axis: usize, count| {
            ends[0].address = moved(ends[0].address, count, from.strides[axis]);
            ends[1].address = moved(ends[1].address, count, to.strides[axis]);
        };
        piece.for_each_place(others, &mut [from, to].map(elements), moves, |&[from, to]| {
            // SAFETY: both have this line, and one of them is a buffer of the plan's or of totals.
            let has_rounded = unsafe { copy(from, to, piece.lens[line]) };
            refusal.as_ref().filter(|_| has_rounded).map_or(Ok(()), |refusal| Err(refusal.clone()))
        })
    }

    /// # Safety
    ///
    /// As for `run_steps`.
    #[inline(never)]
    unsafe fn cut(&mut self, cut: &Cut, outer: &Piece<'_>) -> Result<()> {
        let count = |axis: &CutAxis| axis.count(outer.lens);
        let (counts, lowest): (Shape, _) = (cut.axes.iter().map(count).collect(), Mutex::default());
        let (all, chunking, mut forest) =
            (0..counts.iter().product(), chunking(cut.pace, self.job), Forest::default());
        if all.end <= chunking.first {
            // SAFETY: the caller vouches for the piece.
            forest = unsafe { self.run_pieces(cut, outer, &counts, all, &lowest) }?;
        } else {
            let (job, threads) = (self.job, if cut.pace.is_impure { 1 } else { self.leave.threads });
            // SAFETY: as above, and each of its pieces is in one chunk.
            let work = |pieces, leave: Leave<'_>| unsafe {
                Worker::new(job, leave).run_pieces(cut, outer, &counts, pieces, &lowest)
            };
            let gather = |later| {
                cut.blocks
                    .iter()
                    .zip([later])
                    .for_each(|([block, _], later)| forest.append(&block.merger, later))
            };
            spread(all, chunking, Leave { threads, ..self.leave }, &work, gather)?;
        }
        lowest.into_inner().expect("no holder panics").into_result()?;
        if let Some([_, home]) = &cut.blocks {
            let states = forest.fell(&home.merger);
            // SAFETY: nothing else has the piece's states.
            let words = unsafe { self.words_of(home, outer) };
            words
                .zip(states.chunks(states.len() / home.merger.width))
                .for_each(|(word, merged)| word.copy_from_slice(merged));
        }
        Ok(())
    }

    /// Gives the states of the pieces, if they are blocks.
    ///
    /// # Safety
    ///
    /// As for `run_steps`, with these pieces of the cut.
    unsafe fn run_pieces(
        &mut self,
        cut: &Cut,
        outer: &Piece<'_>,
        counts: &[usize],
        mut pieces: Range<usize>,
        lowest: &Mutex<Lowest>,
    ) -> Result<Forest> {
        let ((_scratch, buffers), mut forest) = (Scratch::address_of(cut.words)?, Forest::default());
        let (corner, mut origin, mut lens) = (outer.corner(), outer.corner(), Shape::from_slice(outer.lens));
        while !pieces.is_empty() {
            let (first, mut rest, mut later) = (pieces.start, pieces.start, 0);
            for (position, (&CutAxis { axis, extent, .. }, &count)) in
                cut.axes.iter().zip(counts).rev().enumerate()
            {
                let (at, mut taken);
                ((at, rest), taken) =
                    (if rest < count { (rest, 0) } else { (rest % count, rest / count) }, 1);
                if position == 0 {
                    // The last piece is a bundle like the others only if it is as long.
                    let alike = count - usize::from(outer.lens[axis] != count * extent);
                    later = cut.bundles.min(alike - at).min(pieces.len()).saturating_sub(1);
                    taken = cut.together.min(count - at).min(pieces.len());
                    pieces.start += taken + later;
                }
                origin[axis] = corner[axis] + at * extent;
                lens[axis] =
                    if at + taken == count { outer.lens[axis] - at * extent } else { taken * extent };
            }
            let piece =
                Piece { origin: &origin, lens: &lens, buffers, depth: outer.depth + 1, outer: Some(outer) };
            let lock = || lowest.lock().expect("no holder panics");
            if cut
                .numbers
                .as_ref()
                .is_some_and(|numbers| lock().is_at_most(self.job.address(numbers, &piece)))
            {
                continue;
            }
            // SAFETY: the caller vouches for the pieces.
            let outcome = unsafe {
                match &cut.steps[..] {
                    [Step::Joined(joined)] => self.joined(joined, &piece, later),
                    steps => self.run_steps(steps, &piece),
                }
            };
            debug_assert!(later == 0 || matches!(cut.steps[..], [Step::Joined(_)]));
            match (outcome, &cut.blocks) {
                (Err(error), _) if cut.numbers.is_some() => lock().note(error)?,
                (Ok(()), Some([block, _])) => {
                    // SAFETY: as above.
                    let words = unsafe { self.words_of(block, &piece) };
                    forest.add_block(
                        &block.merger,
                        first,
                        words.map(|word| &*word).collect::<Vec<_>>().concat(),
                    );
                }
                (outcome, _) => outcome?,
            }
        }
        Ok(forest)
    }

    /// The first plane of each word of some states.
    ///
    /// # Safety
    ///
    /// The piece must be the one that holds them, and nothing else may touch them meanwhile.
    unsafe fn words_of<'m>(
        &self,
        merge: &'m Merge,
        piece: &Piece<'_>,
    ) -> impl Iterator<Item = &'m mut [u64]> + use<'m> {
        let (address, lanes) =
            (self.job.address(&merge.states, piece), merge.lanes(piece).next_multiple_of(STATE_GROUP));
        let start = move |word| with_exposed_provenance_mut(address + word * merge.word_stride);
        // SAFETY: a plane has whole groups of lanes, and each word has its own.
        (0..merge.merger.width).map(move |word| unsafe { std::slice::from_raw_parts_mut(start(word), lanes) })
    }
}

impl Merge {
    /// The states in a plane, up to the piece's last result.
    #[inline]
    fn lanes(&self, piece: &Piece<'_>) -> usize {
        let last: usize =
            self.kept.iter().map(|&axis| (piece.lens[axis] - 1) * self.states.strides[axis] as usize).sum();
        debug_assert!(last < self.plane_stride);
        last / 8 + 1
    }
}

pub(super) fn chunking<'j>(
    Pace { rows, work, is_open_ended, deposits, .. }: Pace,
    job: &Job<'j>,
) -> Chunking<'j> {
    let (in_turn, first) = (deposits.then_some(job.geometry), shrunk(FIRST_CHUNK_WORK, 1) / work.max(1));
    if !is_open_ended {
        return Chunking { first: first.max(1), largest: usize::MAX, is_long: false, in_turn };
    }
    let first = first / job.longest_line().max(1);
    Chunking {
        first: first.min(MOST_GROUP_ROWS / rows.max(1)).max(1),
        largest: OPEN_ENDED_ROWS / rows.max(1),
        is_long: first == 0 && job.longest_line() > 0,
        in_turn,
    }
}
