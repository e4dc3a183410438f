//! What every call does before and after its batches: parameters, draws, threads and errors.

use std::borrow::Borrow;
use std::sync::atomic::Ordering::Relaxed;

use numlift::Batch;
use pyo3::prelude::*;

use super::supplied;
use crate::argument::Argument;
use crate::arrays::Grid;
use crate::errors::exception;
use crate::formula::{Formula, Variant};
use crate::options::CallOptions;
use crate::threads::default_threads;

/// A call of more rows than this lets go of the GIL before it starts.
const FEW_ROWS: usize = 2048;

#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub formula: &'a Formula,
    pub variant: &'a Variant,
    pub options: &'a CallOptions,
}

impl Run<'_> {
    /// Binds all but the columns. Gives the number of the call's first row.
    #[inline]
    pub fn set_up<'b>(
        self,
        batch: &mut Batch<'b>,
        arguments: &[Argument<'_>],
        lines: usize,
        rows: usize,
        stop: &'b (dyn Fn() -> bool + Sync),
    ) -> u64 {
        let threads = self.options.threads.or(self.formula.options.threads).unwrap_or_else(default_threads);
        batch.rows(rows).threads(threads).stop_when(stop);
        for (position, argument) in supplied(arguments).enumerate() {
            if let Argument::Parameter(value) = argument {
                batch.input(position, value);
            }
        }
        if !self.formula.may_draw {
            return 0;
        }
        let (seed, first_row) = self.formula.draws(self.options, lines * rows);
        batch.seed(seed).first_row(first_row);
        first_row
    }

    #[inline]
    pub fn is_long(self, rows: usize) -> bool {
        rows > FEW_ROWS || !self.variant.has_run.load(Relaxed)
    }

    /// The grid is wanted only to name the element that failed.
    #[inline]
    pub fn conclude<G: Borrow<Grid>>(
        self,
        py: Python<'_>,
        outcome: numlift::Result<()>,
        first_row: u64,
        grid: impl FnOnce() -> PyResult<G>,
    ) -> PyResult<()> {
        self.variant.has_run.store(true, Relaxed);
        let Err(error) = outcome else { return Ok(()) };
        let grid = grid()?;
        let index = error.row().map(|row| grid.borrow().index(row.wrapping_sub(first_row) as usize));
        Err(exception(py, &error, index.as_deref()))
    }
}
