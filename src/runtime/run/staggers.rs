//! Runs the pieces of a stencil in place, and copies each one out when both its neighbours have been computed.

use std::ops::Range;

use super::cuts::chunking;
use super::job::{Piece, Worker};
use super::threads::{Leave, spread};
use crate::array::shape::Shape;
use crate::error::Result;
use crate::runtime::call::aligned::zeroed;
use crate::runtime::call::scratch::Scratch;
use crate::runtime::plan::steps::{Cut, CutAxis, Step};

/// A piece whose neighbour is in another chunk, and its buffers.
type Edge = (usize, Vec<u64>);

#[derive(Clone, Copy)]
struct Stagger<'s> {
    cut: &'s Cut,
    copies: &'s [Step],
    outer: &'s Piece<'s>,
    count: usize,
}

impl Worker<'_> {
    /// # Safety
    ///
    /// As for `run_steps`.
    #[inline(never)]
    pub(super) unsafe fn staggered(&mut self, cut: &Cut, copies: &[Step], outer: &Piece<'_>) -> Result<()> {
        let stagger = Stagger { cut, copies, outer, count: cut.axes[0].count(outer.lens) };
        let (job, leave, mut edges, mut outcome) = (self.job, self.leave, Vec::<Edge>::new(), Ok(()));
        // SAFETY: each piece is in one chunk. A chunk writes only what no other reads or writes.
        let work = |pieces: Range<usize>, leave: Leave<'_>| unsafe {
            Ok((pieces.end, Worker::new(job, leave).run_chunk(stagger, pieces)?))
        };
        let gather = |(end, own): (usize, Vec<Edge>)| {
            edges.extend(own);
            let waiting = edges.pop_if(|(index, _)| *index + 1 == end && end < stagger.count);
            for (index, mut buffers) in std::mem::replace(&mut edges, waiting.into_iter().collect()) {
                let buffers = buffers.as_mut_ptr().expose_provenance();
                // SAFETY: the buffers are as the piece's steps left them, and no chunk runs meanwhile.
                outcome =
                    outcome.clone().and_then(|()| unsafe { self.run_piece(stagger, copies, index, buffers) });
            }
        };
        spread(0..stagger.count, chunking(cut.pace, job), leave, &work, gather)?;
        outcome
    }

    /// # Safety
    ///
    /// As for `run_steps`, with these pieces.
    unsafe fn run_chunk(&mut self, stagger: Stagger<'_>, pieces: Range<usize>) -> Result<Vec<Edge>> {
        let (words, mut edges) = (stagger.cut.words, Vec::new());
        let (_scratch, start) = Scratch::address_of(2 * words)?;
        let buffers = |index: usize| start + 8 * words * (index % 2);
        for next in pieces.start..=pieces.end {
            if next < pieces.end {
                // SAFETY: the caller vouches for the piece, and the one that had these buffers is done with them.
                unsafe { self.run_piece(stagger, &stagger.cut.steps, next, buffers(next))? };
            }
            let Some(index) = next.checked_sub(1).filter(|_| next > pieces.start) else { continue };
            if (index == pieces.start && index > 0) || (next == pieces.end && next < stagger.count) {
                let mut kept: Vec<u64> = zeroed(words)?;
                // SAFETY: the scratch has these words, and no step is running.
                unsafe {
                    kept.as_mut_ptr().copy_from(std::ptr::with_exposed_provenance(buffers(index)), words)
                };
                edges.push((index, kept));
            } else {
                // SAFETY: as above.
                unsafe { self.run_piece(stagger, stagger.copies, index, buffers(index))? };
            }
        }
        Ok(edges)
    }

    /// # Safety
    ///
    /// As for `run_steps`. The buffers must have the cut's words.
    unsafe fn run_piece(
        &mut self,
        Stagger { cut, outer, count, .. }: Stagger<'_>,
        steps: &[Step],
        index: usize,
        buffers: usize,
    ) -> Result<()> {
        let (CutAxis { axis, extent, .. }, mut origin, mut lens) =
            (cut.axes[0], outer.corner(), Shape::from_slice(outer.lens));
        origin[axis] += index * extent;
        lens[axis] = if index + 1 == count { lens[axis] - index * extent } else { extent };
        let piece =
            Piece { origin: &origin, lens: &lens, buffers, depth: outer.depth + 1, outer: Some(outer) };
        // SAFETY: the caller vouches for the piece.
        unsafe { self.run_steps(steps, &piece) }
    }
}
