//! Puts the results in C order, and beside the rows that they belong to.

use anyhow::{Context, Result};
use arrow_array::ArrayRef;

use super::kernel::{Emit, Kernel};
use super::layout::Layout;
use super::tiles::{Stretch, Tile};
use crate::data::Rows;
use crate::formats::Spool;
use crate::values::column::Chunk;

pub struct Outlet<'a> {
    layout: &'a Layout,
    /// One for each output, unless the results come in order.
    spools: Vec<Spool>,
    /// The data once more, for results that come without it.
    rows: Option<Rows<'a>>,
    emit: Emit<'a>,
}

impl<'a> Outlet<'a> {
    pub fn new(
        kernel: &Kernel,
        layout: &'a Layout,
        is_in_order: bool,
        rows: Option<Rows<'a>>,
        emit: Emit<'a>,
    ) -> Result<Self> {
        let outputs = kernel.outputs().zip(&layout.own);
        let spools = outputs.filter(|_| !is_in_order).map(|((_, ty), own)| Spool::new(ty, own));
        Ok(Self { layout, spools: spools.collect::<Result<_>>()?, rows, emit })
    }

    pub fn put(&mut self, results: Vec<ArrayRef>, chunk: Chunk, tile: &Tile) -> Result<()> {
        for (output, (spool, array)) in self.spools.iter_mut().zip(&results).enumerate() {
            spool.write(Stretch::new(&self.layout.lengths_along_axes(output), tile).first, array)?;
        }
        if self.spools.is_empty() { self.give(results, chunk) } else { Ok(()) }
    }

    fn give(&mut self, results: Vec<ArrayRef>, chunk: Chunk) -> Result<()> {
        let Some(rows) = &mut self.rows else { return (self.emit)(chunk, results) };
        let (mut done, count) = (0, results[0].len());
        while done < count {
            let chunk = rows.next(count - done)?.context("the data has changed while it was read")?;
            let part = results.iter().map(|array| array.slice(done, chunk.rows)).collect();
            done += chunk.rows;
            (self.emit)(chunk, part)?;
        }
        Ok(())
    }

    /// Gives what was set aside, `room` rows at a time.
    pub fn finish(mut self, room: usize) -> Result<()> {
        let size = |output| self.layout.output(output).map_or(0, |shape| shape.iter().product());
        let sizes: Vec<usize> = (0..self.spools.len()).map(size).collect();
        for first in (0..sizes.iter().copied().max().unwrap_or(0)).step_by(room) {
            let read = |(spool, size): (&mut Spool, &usize)| {
                spool.read(first as u64, size.saturating_sub(first).min(room))
            };
            let results = self.spools.iter_mut().zip(&sizes).map(read).collect::<Result<_>>()?;
            self.give(results, Chunk::default())?;
        }
        Ok(())
    }
}
