//! Plans one pass within a tile: its pieces if it maps, or its blocks and merges if it folds.

use std::sync::Arc;

use smallvec::smallvec;

use super::builder::{Builder, Planned};
use super::loops::LoopAxes;
use super::pieces::{Levels, rows};
use super::steps::{Base, Convert, Cut, CutAxis, Duty, Merge, Operand, Pace, Step};
use crate::array::ElementType;
use crate::array::shape::{Shape, Strides, packed_strides};
use crate::codegen::abi::MOST_GROUP_ROWS;
use crate::codegen::simd::elements::own_element;
use crate::costs::bits::{BLOCK_LEAVES, BLOCK_WORDS, BLOCK_WORK, LEAF_STEPS, WIDE_PANEL};
use crate::costs::tuning::{CACHED_ROWS, FIRST_CHUNK_WORK, LINES_IN_A_PIECE, OPEN_ENDED_ROWS};
use crate::error::Result;
use crate::graph::nest::columns::Source;
use crate::graph::nest::fold::Fold;
use crate::graph::nest::fold_graphs::Chore;
use crate::graph::nest::passes::Destination;
use crate::runtime::code::chores::{self, Merger, STATE_GROUP};
use crate::runtime::code::stage::Stage;
use crate::shrink::shrunk;

/// How a pass that folds cuts its rows.
pub(super) struct Blocks {
    axes: Vec<CutAxis>,
    /// The leaves that a block has along the steps, and its planes along the other axes, at the most.
    counts: Shape,
    /// The results that it would have side by side, and the most that it may have.
    pub panel: usize,
    pub most_results: usize,
    /// Those of its buffers, for each result.
    pub words: usize,
}

/// What holds each operand of the widened folds.
fn operand_words(folds: &[Fold]) -> impl Iterator<Item = ElementType> {
    folds.iter().flat_map(|fold| fold.widened().neutral_row()).map(|(kind, _)| own_element(kind, false))
}

impl Pace {
    /// With so many more rows of a stage.
    pub(super) fn with(self, stage: &Stage, rows: usize) -> Self {
        Self {
            rows: self.rows.max(rows),
            work: self.work.saturating_add(rows.saturating_mul(stage.row_work())),
            is_open_ended: self.is_open_ended || stage.is_open_ended || stage.runs_row_by_row(),
            deposits: self.deposits || stage.deposits,
            is_impure: self.is_impure || stage.is_impure,
        }
    }

    pub(super) fn times(self, count: usize) -> Self {
        Self { rows: self.rows.saturating_mul(count), work: self.work.saturating_mul(count), ..self }
    }
}

impl<'a> Builder<'a> {
    pub fn pass(&mut self, planned: &Planned<'a>, outlives: &dyn Fn(usize) -> bool) -> Result<Vec<Step>> {
        let (Planned { pass, stage, loops, .. }, depth) = (planned, self.levels.depth());
        let mut operands: Vec<Operand> =
            self.passes.columns_of(stage).map(|column| self.column(column)).collect();
        let axes = self.space.grid.axes(pass.domain.axes);
        for &destination in &pass.destinations {
            if let Destination::Temporary(temporary) = destination {
                let own = self.passes.temporaries[temporary];
                let (depth, element) =
                    (if outlives(temporary) { 0 } else { depth }, own_element(own.kind, own.is_complex));
                self.temporaries[temporary] = Some(self.levels.buffer(depth, &axes, loops.lanes, element));
                operands.extend(self.temporaries[temporary].clone());
            }
            operands.extend(self.output(destination));
        }
        if let Duty::Collect(address, stride) = planned.duty {
            let stage = self.nest.operands_of(stage)?;
            let column = |(operand, element)| Operand {
                base: Base::Collected,
                element: Some(element),
                ..self.space.words_at(address + operand * stride, pass.domain.axes)
            };
            let columns: Vec<Operand> = operand_words(&pass.folds).enumerate().map(column).collect();
            return self.map(planned, &stage, [operands, columns].concat());
        }
        if planned.folds() {
            self.fold(planned, operands, outlives)
        } else {
            self.map(planned, stage, operands)
        }
    }

    fn map(
        &mut self,
        planned: &Planned<'_>,
        stage: &Arc<Stage>,
        operands: Vec<Operand>,
    ) -> Result<Vec<Step>> {
        let (own, lanes) = (self.space.grid.axes(planned.pass.domain.axes), planned.loops.lanes);
        let (pace, polled) = (Pace::default().with(stage, 1), stage.most_rows_between_polls());
        let (lines, others) = self.lines(stage, &own, [lanes; 2]);
        let is_in_order =
            own.iter().eq(others.iter().chain(&[lines, lanes]).filter(|axis| own.contains(axis)));
        let is_cached = !is_in_order
            || planned.crosses_lines()
            || stage.ports.iter().zip(&operands).any(|(port, operand)| self.staging(port, operand).is_some());
        let goes_along_lines = pace.is_open_ended
            && self.passes.columns_of(stage).any(|it| matches!(it.source, Source::Address(_)));
        // The rows in a piece, and in all those that may run as one.
        let [piece, most] = match () {
            _ if is_cached => [CACHED_ROWS.min(polled); 2],
            _ if stage.uneven().is_some() => [MOST_GROUP_ROWS.min(polled), OPEN_ENDED_ROWS],
            _ if goes_along_lines => [LINES_IN_A_PIECE.min(polled), polled],
            _ if pace.is_open_ended => [MOST_GROUP_ROWS.min(polled), polled],
            _ if rows(&self.levels.inner().most, &own).saturating_mul(pace.work) <= FIRST_CHUNK_WORK => {
                [polled; 2]
            }
            _ => [(FIRST_CHUNK_WORK / 4 / pace.work).clamp(MOST_GROUP_ROWS, CACHED_ROWS).min(polled), polled],
        };
        let [piece, most] = [piece, most].map(|rows| shrunk(rows, 1));
        let mut wishes: Shape = if is_cached && !stage.keeps_order() {
            planned.wishes.clone()
        } else {
            smallvec![1; planned.wishes.len()]
        };
        wishes[lanes] = wishes[lanes].min(piece);
        let axes = self.levels.pieces(&own, &wishes, piece);
        let usual = rows(&self.levels.usual(&axes), &own);
        let (together, numbers) =
            ((most / usual).max(1), self.numbers_for(&axes, std::slice::from_ref(planned)));

        self.levels.enter(&axes, together);
        let steps =
            self.sweep(stage, operands, &own, LoopAxes { steps: self.space.unit(), strands: 1, lanes }, None);
        let cut = self.levels.leave(axes, together, pace.times(usual), steps);
        Ok(cut.map_or_else(|steps| steps, |cut| vec![Step::Cut(Box::new(Cut { numbers, ..cut }))]))
    }

    /// Where several axes are reduced, the blocks settle the order of operations. With one they do not, since
    /// blocks merge in the same tree as their planes.
    pub fn blocks(&self, &Planned { pass, stage, loops, .. }: &Planned<'_>) -> Blocks {
        let (most, reduced) = (&self.levels.inner().most, self.space.grid.axes(pass.domain.reduced));
        let (leaf_rows, polled) = (LEAF_STEPS * loops.strands, stage.most_rows_between_polls());
        let operands: usize = pass.folds.iter().map(|fold| fold.operands()).sum();
        let words = |is_buffered: bool| pass.states.len() + usize::from(is_buffered) * leaf_rows * operands;
        let widest = (BLOCK_WORDS / words(!stage.can_fold())).min(polled / leaf_rows).max(4);
        let panel = if loops.strands > 1 {
            1
        } else {
            self.space.lens_at(self.space.stretch.clone().map(|it| *it.end()))[loops.lanes]
                .min(WIDE_PANEL)
                .min(widest)
        };
        let leaves = (BLOCK_WORK / stage.row_work()).min(polled) / (leaf_rows * panel);
        let leaves = leaves.min(BLOCK_WORDS / (panel * words(!stage.can_fold()))).clamp(1, BLOCK_LEAVES);
        let mut room = 1
            << if reduced.len() > 1 { leaves } else { shrunk(leaves * leaf_rows, leaf_rows) / leaf_rows }
                .ilog2();

        let (mut axes, mut counts): (Vec<CutAxis>, Shape) = (Vec::new(), smallvec![1; most.len()]);
        for &axis in reduced.iter().rev() {
            let (rows, least) = if axis == loops.steps { (leaf_rows, loops.strands) } else { (1, 1) };
            let count = (most[axis] / least * least).div_ceil(rows);
            counts[axis] = count.min(room);
            axes.insert(0, CutAxis { axis, extent: counts[axis] * rows, least });
            room = if counts[axis] < count { 1 } else { room / count };
        }
        let axes = self.levels.needed(axes.into_iter());
        let most_results = (polled / rows(&self.levels.usual(&axes), &reduced)).clamp(4, 2 * widest);
        let words = match stage.can_fold() && !stage.runs_row_by_row() {
            true => rows(&counts, &reduced) / counts[loops.steps] * words(false),
            false => rows(&counts, &reduced) * words(true),
        };
        Blocks { axes, counts, panel, most_results, words }
    }

    /// Room for the trees of so many leaves that wait to merge. A level has a vector for each word, or whole groups.
    fn levels_of_leaves(&mut self, leaves: usize, words: usize, loops: LoopAxes) -> Operand {
        let most = &self.levels.inner().most;
        let results = if loops.strands > 1 { 1 } else { most[loops.lanes] };
        let level =
            8 * words * results.next_multiple_of(results.next_power_of_two().clamp(8, MOST_GROUP_ROWS));
        let mut strides: Strides = smallvec![0; most.len()];
        strides[loops.steps] = level as isize;
        let (base, offset) =
            self.levels.allocate(self.levels.depth(), level * leaves.next_power_of_two().ilog2() as usize);
        Operand { base, offset, strides, element: Some(ElementType::Float64), is_swapped: false }
    }

    fn fold(
        &mut self,
        planned: &Planned<'_>,
        mut operands: Vec<Operand>,
        outlives: &dyn Fn(usize) -> bool,
    ) -> Result<Vec<Step>> {
        let (&Planned { pass, stage, loops, duty, .. }, grid, depth) =
            (planned, &self.space.grid, self.levels.depth());
        let Blocks { axes, counts, .. } = self.blocks(planned);
        let [own, mut kept, reduced] =
            [pass.domain.axes, pass.domain.kept(), pass.domain.reduced].map(|set| grid.axes(set));
        kept.sort_by_key(|&axis| axis == loops.lanes);
        let others: Shape = reduced.iter().copied().filter(|&axis| axis != loops.steps).collect();
        let plane_stride = rows(&self.levels.inner().most, &kept).next_multiple_of(STATE_GROUP) * 8;
        let allocate = |levels: &mut Levels, planes: usize| {
            let word_stride = planes * plane_stride;
            let (base, offset) =
                levels.allocate(levels.depth(), word_stride.saturating_mul(pass.states.len()));
            let strides = packed_strides(&levels.inner().most, kept.iter().copied(), 8);
            (
                Operand { base, offset, strides, element: Some(ElementType::Float64), is_swapped: false },
                word_stride,
            )
        };
        let merge = |(states, word_stride): &(Operand, usize)| {
            let (merger, states) = (Arc::new(Merger::new(stage.machine, &pass.folds)?), states.clone());
            let (kept, others) = (kept.clone(), others.clone());
            Result::Ok(Merge { merger, states, kept, others, plane_stride, word_stride: *word_stride })
        };
        let home = (!axes.is_empty()).then(|| allocate(&mut self.levels, 1));
        let pace = Pace::default().with(stage, rows(&self.levels.usual(&axes), &own));
        let numbers = self.numbers_for(&axes, std::slice::from_ref(planned));

        self.levels.enter(&axes, 1);
        let block = allocate(&mut self.levels, rows(&counts, &others));
        let (mut states, word_stride) = block.clone();
        let plane_strides = packed_strides(&counts, others.iter().copied(), plane_stride);
        others.iter().for_each(|&axis| states.strides[axis] = plane_strides[axis]);
        let waiting = self.levels_of_leaves(counts[loops.steps], pass.states.len(), loops);
        let mut steps = Vec::new();
        if stage.can_fold() && !stage.runs_row_by_row() {
            operands.extend([waiting, states]);
            steps = self.sweep(stage, operands, &own, loops, Some(word_stride));
        } else {
            // Rows that can fail, take long or have narrower lanes run apart from the folds.
            let (of_operands, first) = (self.nest.operands_of(stage)?, operands.len());
            let depth = self.levels.depth();
            for (port, word) in of_operands.ports[first..].iter().zip(operand_words(&pass.folds)) {
                // The interpreter folds only words.
                let element = if stage.runs_row_by_row() { word } else { port.element };
                operands.push(self.levels.buffer(depth, &own, loops.lanes, element));
            }
            steps.extend(self.map(planned, &of_operands, operands.clone())?);
            let mut buffers = operands.drain(first..);
            for &fold in &pass.folds {
                let ports =
                    buffers.by_ref().take(fold.operands()).chain([waiting.clone(), states.clone()]).collect();
                steps.extend(self.sweep(
                    chores::stage(stage.machine, fold, Chore::Operands)?,
                    ports,
                    &own,
                    loops,
                    Some(word_stride),
                ));
                states.offset += fold.width() * word_stride;
            }
        }
        if rows(&counts, &others) > 1 {
            steps.push(Step::MergePlanes(merge(&block)?));
        }
        let blocks = if let Some(home) = &home { Some([merge(&block)?, merge(home)?]) } else { None };
        let cut = self.levels.leave(axes, 1, pace, steps);
        let mut steps =
            cut.map_or_else(|steps| steps, |cut| vec![Step::Cut(Box::new(Cut { numbers, blocks, ..cut }))]);

        let (states, word_stride) = home.unwrap_or(block);
        for (word, &temporary) in pass.states.iter().enumerate() {
            let element = own_element(self.passes.temporaries[temporary].kind, false);
            let offset = states.offset + word * word_stride;
            let merged = Operand { offset, element: Some(element), ..states.clone() };
            let lasting = match duty {
                Duty::Keep(address, stride) => Some(self.words_at(temporary, address + word * stride)),
                _ if depth > 0 && outlives(temporary) => {
                    Some(self.levels.buffer(0, &kept, loops.lanes, element))
                }
                _ => None,
            };
            self.temporaries[temporary] = lasting.clone().or(Some(merged.clone()));
            steps
                .extend(lasting.map(|to| {
                    Step::Convert(Convert { from: merged, to, axes: kept.clone(), refusal: None })
                }));
        }
        Ok(steps)
    }
}
