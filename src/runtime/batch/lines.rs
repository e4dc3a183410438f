//! Reductions over many short lines of rows, each line on its own, as along an axis of an array.
//!
//! The totals differ from line to line, so here the stages read them as columns. Each kernel can
//! then cover many lines in one call.

use std::ops::Range;

use smallvec::SmallVec;

use super::columns::{ColumnReader, Sink, Source};
use super::run::Run;
use super::threads::{Plan, spread};
use super::worker::{BLOCK, Job, Numbering, Sinks};
use crate::codegen::abi::Traffic;
use crate::error::Result;
use crate::graph::{Op, Reduction};
use crate::interface::{Input, Type};
use crate::runtime::call::cancel::{Stop, cancelled};
use crate::runtime::call::engine::Engine;
use crate::runtime::call::scratch::Scratch;
use crate::runtime::code::kernel::get_or_make;
use crate::runtime::code::stage::Stage;
use crate::runtime::reduce::forest::Forest;
use crate::runtime::reduce::partial::Partial;

/// The stage of each pass and then the last, with a column after the inputs for each total.
fn line_stages(engine: &Engine) -> Vec<Stage> {
    let total = Input::new("", Type::Scalar, false);
    let mut inputs = engine.inputs.to_vec();
    let mut stages = Vec::new();
    for stage in engine.passes.iter().map(|pass| &pass.stage).chain([&engine.last]) {
        let mut graph = stage.graph.clone();
        for node in &mut graph.nodes {
            if let Op::Total(index) = node.op {
                node.op = Op::Column { input: engine.inputs.len() as u32 + index, part: 0 };
            }
        }
        stages.push(Stage::new(graph, inputs.as_slice().into(), stage.machine));
        inputs.extend(stage.widths.iter().map(|_| total.clone()));
    }
    stages
}

/// One total of some lines, as a column in which each line has `len` rows.
struct Repeated<'a> {
    values: &'a [f64],
    first_line: usize,
    len: usize,
}

impl ColumnReader for Repeated<'_> {
    fn read(&self, first_row: usize, parts: &mut [f64]) {
        let mut values = self.values[first_row / self.len - self.first_line..].iter();
        let (head, rest) = parts.split_at_mut(parts.len().min(self.len - first_row % self.len));
        head.fill(*values.next().expect("the row is in one of the lines"));
        rest.chunks_mut(self.len).zip(values).for_each(|(line, &value)| line.fill(value));
    }
}

struct Lines<'r> {
    run: &'r Run<'r>,
    stages: &'r [Stage],
    numbering: Numbering,
    len: usize,
    /// The lines that go through all the stages together: a block of rows, or one long line.
    step: usize,
}

impl Run<'_> {
    /// The columns must have been checked for `count` lines of `len` rows.
    pub(crate) fn run_lines(&self, count: usize, len: usize, numbering: Numbering) -> Result<()> {
        let stages = get_or_make(&self.engine.line_stages, || Ok(line_stages(self.engine)))?;
        let lines = Lines { run: self, stages, numbering, len, step: (BLOCK / len).max(1) };
        let threads = self.threads_for(&self.engine.last);
        let plan = Plan { threads, granule: lines.step, first_chunk: 1, largest_chunk: usize::MAX / 2 };
        let widest = stages.iter().map(|stage| stage.widths.len()).max().unwrap_or(0);
        let total_count = stages[stages.len() - 1].inputs.len() - self.engine.inputs.len();
        let run_chunk = |chunk: Range<usize>, stop: Stop<'_>| {
            let mut scratch = Scratch::take_for_operands();
            let room = scratch.staged.get(widest * BLOCK + total_count * lines.step)?;
            let (operands, totals) = room.split_at_mut(widest * BLOCK);
            let mut steps = chunk.clone().step_by(lines.step);
            steps.try_for_each(|first| {
                lines.run(first..chunk.end.min(first + lines.step), operands, totals, stop)
            })
        };
        self.watching(|watch| spread(0..count, plan, watch, &run_chunk, |()| {}))
    }
}

impl Lines<'_> {
    /// `totals` has `step` places for each total.
    fn run(
        &self,
        lines: Range<usize>,
        operands: &mut [f64],
        totals: &mut [f64],
        stop: Stop<'_>,
    ) -> Result<()> {
        let (engine, rows) = (self.run.engine, lines.start * self.len..lines.end * self.len);
        let mut known = 0;
        for (pass, stage) in engine.passes.iter().zip(self.stages) {
            let (earlier, later) = totals.split_at_mut(known);
            let operands = &mut operands[..stage.widths.len() * BLOCK];
            self.with_job(stage, earlier, lines.start, self.len, |job| {
                let mut forest = Forest::default();
                for (block, start) in (0..).zip(rows.clone().step_by(BLOCK)) {
                    let block_rows = start..rows.end.min(start + BLOCK);
                    // SAFETY: the sources were checked for all the lines, and the totals are columns.
                    unsafe { job.fill(operands, 0, block_rows.clone(), Traffic::Cached, stop) }?;
                    if stop() {
                        return Err(cancelled());
                    } else if self.len > BLOCK {
                        forest.add_block(&pass.reductions, block, block_rows.len(), operands);
                    }
                }
                if self.len > BLOCK {
                    let mut results = SmallVec::<[f64; 8]>::new();
                    forest.finish(&pass.reductions, &mut results);
                    later[..results.len()].copy_from_slice(&results);
                } else {
                    self.reduce_short(&pass.reductions, lines.len(), operands, later);
                }
                Ok(())
            })?;
            known += stage.widths.len() * self.step;
        }
        let (rows, len) = if engine.is_reduction { (lines.clone(), 1) } else { (rows, self.len) };
        let list: &[Sink<'_>] = self.run.columns.sinks();
        let sinks = Sinks { list, origin: 0, may_repeat: false, traffic: Traffic::Cached };
        // SAFETY: as above. The sinks were checked for these rows, which no other chunk has.
        let outcome =
            self.with_job(&self.stages[engine.passes.len()], totals, lines.start, len, |job| unsafe {
                job.run(rows, sinks, stop)
            });
        outcome.map_err(|error| if engine.is_reduction { error.in_no_row() } else { error })
    }

    fn reduce_short(&self, reductions: &[Reduction], lines: usize, operands: &[f64], totals: &mut [f64]) {
        let mut column = 0;
        for &reduction in reductions {
            let last = column + reduction.width() - 1;
            for line in 0..lines {
                let [values, imaginary] =
                    [column, last].map(|column| &operands[column * BLOCK + line * self.len..][..self.len]);
                let [first, second] = Partial::finish(
                    Some(Partial::of_block(reduction, values, imaginary)),
                    reduction,
                    self.len as f64,
                );
                totals[last * self.step + line] = second;
                totals[column * self.step + line] = first;
            }
            column = last + 1;
        }
    }

    fn with_job(
        &self,
        stage: &Stage,
        totals: &[f64],
        first_line: usize,
        len: usize,
        action: impl FnOnce(&Job<'_>) -> Result<()>,
    ) -> Result<()> {
        let readers: SmallVec<[_; 4]> =
            totals.chunks(self.step).map(|values| Repeated { values, first_line, len }).collect();
        let mut sources: SmallVec<[Source<'_>; 12]> = self.run.columns.sources().iter().cloned().collect();
        sources.extend(readers.iter().map(|reader| Source::Reader(reader)));
        action(&Job { sources: &sources, ..self.run.job(stage, len, self.numbering, &[])? })
    }
}
