//! The matrix of a program's derivatives, for solvers.

use std::sync::Arc;

use super::Program;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::derivative::Sparsity;

/// The derivative of each output of a program by each of some inputs. Only the entries that can
/// differ from zero are computed, and they are stored in compressed columns.
/// [`ProgramBuilder::build_jacobian`](super::ProgramBuilder::build_jacobian) makes one.
///
/// ```
/// let jacobian = numlift::Program::builder("dx = v; dv = mu*(1 - x^2)*v - x")
///     .outputs(["dx", "dv"])
///     .build_jacobian(["x", "v"])?;
/// assert_eq!(jacobian.column_starts(), [0, 1, 3]);
/// assert_eq!(jacobian.row_indices(), [1, 0, 1]);
///
/// let (v, mu, x) = (1.0, 3.0, 2.0);
/// let mut values = [0.0; 3];
/// jacobian.eval_into(&[v, mu, x], &mut values)?;
/// assert_eq!(values, [-13.0, 1.0, -9.0]);
/// # Ok::<(), numlift::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Jacobian {
    program: Program,
    sparsity: Arc<Sparsity>,
}

impl Jacobian {
    pub(super) fn new(program: Program, sparsity: Sparsity) -> Self {
        Self { program, sparsity: Arc::new(sparsity) }
    }

    /// The counts of rows (outputs) and of columns (inputs).
    pub fn shape(&self) -> (usize, usize) {
        (self.sparsity.rows, self.sparsity.column_starts.len() - 1)
    }

    /// Where each column starts among the stored entries, and then their count.
    pub fn column_starts(&self) -> &[usize] {
        &self.sparsity.column_starts
    }

    /// The row of each stored entry. They rise within a column.
    pub fn row_indices(&self) -> &[usize] {
        &self.sparsity.row_indices
    }

    /// Whether each entry is complex, and so two numbers. It is if any output or named input is.
    pub fn is_complex(&self) -> bool {
        self.sparsity.is_complex
    }

    /// A program with the same inputs, whose outputs are the stored entries. Use it for batches, or
    /// where an input is a table.
    pub fn program(&self) -> &Program {
        &self.program
    }

    /// Writes the stored entries. The arguments are those of [`Program::eval_into`].
    #[inline]
    pub fn eval_into(&self, arguments: &[f64], values: &mut [f64]) -> Result<()> {
        self.program.eval_into(arguments, values)
    }

    /// Writes the whole matrix column by column, as LAPACK stores it.
    pub fn eval_dense_into(&self, arguments: &[f64], matrix: &mut [f64]) -> Result<()> {
        let (rows, columns) = self.shape();
        let width = if self.is_complex() { 2 } else { 1 };
        if rows.checked_mul(columns * width) != Some(matrix.len()) {
            let kind = if self.is_complex() { "complex" } else { "real" };
            let room = matrix.len();
            let message =
                format!("the {kind} matrix is {rows} by {columns}, but there is room for {room} numbers");
            return Err(Error::new(ErrorKind::Argument, message));
        }
        let (stored, rest) = matrix.split_at_mut(self.row_indices().len() * width);
        self.eval_into(arguments, stored)?;
        rest.fill(0.0);
        // No entry's place is before the one that it has now, so the last can move first.
        for (column, bounds) in self.column_starts().windows(2).enumerate().rev() {
            for entry in (bounds[0]..bounds[1]).rev() {
                let place = column * rows + self.row_indices()[entry];
                for part in 0..width {
                    matrix[place * width + part] = std::mem::take(&mut matrix[entry * width + part]);
                }
            }
        }
        Ok(())
    }
}
