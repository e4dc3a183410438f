//! One run of a batch: the checks, the choice of passes, and what it adds to totals or takes from them.

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};

use smallvec::smallvec;

use super::arrays::{Arrays, Part, check_countable, common_shape};
use super::columns::{Columns, Sink, Source};
use super::parts::{Rounds, Task};
use super::reduce::ReducePass;
use super::shapes::Shapes;
use super::sweep::{Job, Nest, Tile};
use super::threads::Watch;
use super::totals::{Place, Totals, unfit};
use super::walk::{Duty, Walk};
use crate::array::grid::memory_order;
use crate::array::shape::{AxisSet, Shape, all_axes, axes_of, shape_text};
use crate::array::strided::{Dimension, Strided};
use crate::error::{Error, ErrorKind, Result, Warning, listed};
use crate::graph::reduction_axes::Rank;
use crate::graph::split_reductions::Product;
use crate::runtime::call::cancel::CancelToken;
use crate::runtime::call::engine::Engine;
use crate::runtime::call::plans::{Broadcasts, StagedPass, StagedPasses};
use crate::runtime::call::scratch::{Scratch, Shelf};
use crate::runtime::code::float_state::StandardModes;
use crate::runtime::host::function::contain;
use crate::runtime::reduce::partial::Partial;

/// With fewer rows than this, hoisting saves less than its passes cost.
const WORTH_HOISTING: usize = 2048;

/// A batch's data and options.
pub(crate) struct Run<'a> {
    pub engine: &'a Arc<Engine>,
    pub columns: Columns<'a>,
    pub rows: Option<usize>,
    /// The rows of each line, if reductions cover lines and not the whole.
    pub line_len: Option<usize>,
    pub shape: Option<Shape>,
    pub part: Option<Box<Part>>,
    pub may_copy: bool,
    pub first_row: Option<u64>,
    /// A seed other than the program's, and the rows that have drawn from it.
    pub seed: Option<(u64, u64)>,
    pub threads: usize,
    pub cancel: Option<&'a CancelToken>,
    pub stop_when: Option<&'a (dyn Fn() -> bool + Sync)>,
    pub totals: Option<&'a Totals>,
    /// Those of the last run.
    pub warnings: Vec<Warning>,
}

/// What a run's row 0 is called.
#[derive(Clone, Copy)]
struct Numbering {
    in_draws: u64,
    in_errors: u64,
}

impl<'a> Run<'a> {
    #[inline]
    pub fn new(engine: &'a Arc<Engine>) -> Self {
        Self {
            engine,
            columns: Columns::new(engine),
            rows: None,
            line_len: None,
            shape: None,
            part: None,
            may_copy: true,
            first_row: None,
            seed: None,
            threads: engine.options.threads,
            cancel: None,
            stop_when: None,
            totals: None,
            warnings: Vec::new(),
        }
    }

    pub fn run(&mut self) -> Result<()> {
        let mut warnings = Vec::new();
        let outcome = self.write_outputs(&mut warnings);
        self.warnings = warnings;
        if let (Ok(rows), Some((_, drawn))) = (&outcome, &mut self.seed) {
            *drawn = drawn.wrapping_add(*rows);
        }
        outcome.map(|_| ())
    }

    pub fn accumulate(&mut self, totals: &mut Totals) -> Result<()> {
        let mut warnings = Vec::new();
        let outcome = self.add_to(totals, &mut warnings);
        self.warnings = warnings;
        outcome
    }

    pub fn shapes(&self) -> Result<Shapes> {
        let common = self.common_shape()?;
        let passes = self.engine.plans.passes(Rank::Axes(common.len()))?;
        let inputs = self.columns.sources().iter().filter_map(Source::view);
        let outputs =
            self.columns.sinks().iter().filter_map(Sink::view).filter(|_| passes.output_axes.is_none());
        let with_shape = |&axes: &AxisSet| (axes, axes_of(axes).map(|axis| common[axis]).collect());
        let all = all_axes(common.len());
        Ok(Shapes {
            reduced: passes.output_axes.iter().flatten().map(with_shape).collect(),
            memory_order: memory_order(common.len(), inputs.chain(outputs)),
            free: passes.list.iter().fold(all, |free, pass| free & !pass.domain.reduced),
            all,
            common,
        })
    }

    /// Gives the count of row numbers that it took from the batch's own seed.
    fn write_outputs(&self, warnings: &mut Vec<Warning>) -> Result<u64> {
        let (engine, is_shaped) = (&**self.engine, self.is_shaped());
        let (rank, shape) = self.check(is_shaped, true)?;
        let (mut arrays, passes) =
            (Arrays::new(rank, shape, self.part.as_deref()), engine.plans.passes(rank)?);
        arrays.add_inputs(engine, &self.columns);
        arrays.add_outputs(engine, &self.columns, passes.output_axes.as_deref())?;
        let is_in_place = self.columns.may_overlap()
            && arrays.untangle(engine, passes.output_axes.is_some(), self.may_copy)?;
        let (rows, _modes) = (arrays.whole().iter().product::<usize>(), StandardModes::enter());
        if is_shaped && rows == 0 && passes.output_axes.is_none() {
            // Nothing is written, however many empty lines there are to reduce.
            return Ok(0);
        }
        self.warn_of_overcounts(&arrays, warnings)?;
        if let Some(totals) = self.totals {
            self.check_totals(totals, &arrays, true)?;
            let position =
                if is_shaped { 0 } else { totals.claim_rows(if engine.is_reduction() { 1 } else { rows }) };
            let duties = duties(totals, &arrays, passes, &tasks(totals, passes), &[])?;
            let numbering = self.number_in(totals, position);
            // SAFETY: the arrays were checked and untangled.
            let run = |walk: &Walk<'_>, watch: Watch<'_>| unsafe { walk.run(self.threads, watch) };
            return self.walk(&arrays, passes, &duties, numbering, is_in_place, warnings, run).map(|()| 0);
        }
        if let Some(part) = arrays.part
            && passes.list.iter().any(|pass| pass.domain.reduced & part.cut_axes() != 0)
        {
            let message = "a reduction covers an axis of which this part has only some";
            return Err(Error::new(ErrorKind::Argument, message).help("use `Program::totals_in_parts`"));
        }
        let in_draws = self
            .first_row
            .or(self.seed.map(|(_, drawn)| drawn))
            .unwrap_or_else(|| engine.claim_rows(rows as u64));
        let numbering = Numbering { in_draws, in_errors: self.first_row.unwrap_or(0) };
        let passes = if is_shaped { self.hoisted(&arrays)?.unwrap_or(passes) } else { passes };
        // SAFETY: as above.
        let run = |walk: &Walk<'_>, watch: Watch<'_>| unsafe { walk.run(self.threads, watch) };
        self.walk(&arrays, passes, &[], numbering, is_in_place, warnings, run)?;
        Ok(if self.first_row.is_none() && arrays.part.is_none() { rows as u64 } else { 0 })
    }

    fn add_to(&self, totals: &mut Totals, warnings: &mut Vec<Warning>) -> Result<()> {
        let (engine, is_shaped) = (&**self.engine, self.is_shaped());
        let (rank, shape) = self.check(is_shaped, false)?;
        let (mut arrays, passes) =
            (Arrays::new(rank, shape, self.part.as_deref()), engine.plans.passes(rank)?);
        arrays.add_inputs(engine, &self.columns);
        self.check_totals(totals, &arrays, false)?;
        self.warn_of_overcounts(&arrays, warnings)?;
        let (tasks, _modes) = (tasks(totals, passes), StandardModes::enter());
        let empty = |(pass, task): (&StagedPass, &Task)| match &pass.product {
            Product::Reductions(reducers) if *task == Task::Accumulate => {
                let results = axes_of(pass.domain.kept()).map(|axis| arrays.shape[axis]).product();
                Some(Mutex::new(Partial::empty(reducers, results)))
            }
            _ => None,
        };
        let kept: Vec<Option<Mutex<Partial>>> = passes.list.iter().zip(&tasks).map(empty).collect();
        let rows = arrays.shape.iter().product();
        let position = if is_shaped { 0 } else { totals.claim_rows(rows) };
        // It stays so after an error, or a panic in a reader.
        totals.failure = Some(unfit("are incomplete, because a chunk failed"));
        let mut stream = std::mem::take(&mut totals.stream);
        let duties = duties(totals, &arrays, passes, &tasks, &kept)?;
        // SAFETY: the arrays were checked, and none is written. A flat pass has one result.
        let run = |walk: &Walk<'_>, watch: Watch<'_>| unsafe {
            match &walk.sweeps[..] {
                [sweep] if !is_shaped && let Nest::Reduce(nest, reducers) = &sweep.nest => {
                    let tile = Tile::whole(&walk.grid.lens);
                    let pass = ReducePass::new(walk.job, sweep, nest, reducers, &tile);
                    stream.add(pass, reducers, position, rows, self.threads, watch)
                }
                _ => walk.run(self.threads, watch),
            }
        };
        self.walk(&arrays, passes, &duties, self.number_in(totals, position), false, warnings, run)?;
        for (pass, partial) in kept.into_iter().enumerate().filter(|_| is_shaped) {
            if let Some(partial) = partial {
                totals.add_partial(
                    place_of(pass, passes, &arrays),
                    partial.into_inner().expect("no holder panics"),
                )?;
            }
        }
        (totals.stream, totals.failure) = (stream, None);
        Ok(())
    }

    /// Plans the passes, and has `run` take them through the arrays.
    #[inline]
    #[expect(clippy::too_many_arguments, reason = "each is settled by a different step of its callers")]
    fn walk(
        &self,
        arrays: &Arrays<'_>,
        passes: &StagedPasses,
        duties: &[Duty<'_>],
        numbering: Numbering,
        is_in_place: bool,
        warnings: &mut Vec<Warning>,
        run: impl FnOnce(&Walk<'_>, Watch<'_>) -> Result<()>,
    ) -> Result<()> {
        let (engine, sources) = (&**self.engine, self.columns.sources());
        let is_run = |pass: usize| matches!(duties.get(pass), None | Some(Duty::Run | Duty::Keep(_)));
        let is_read =
            |input| passes.list.iter().enumerate().any(|(at, pass)| is_run(at) && pass.code.reads[input]);
        self.columns.check_bound(engine, is_read)?;
        let table_len =
            |source: &Source<'_>| if let Source::Value(value) = source { value.table_len() } else { 0 };
        let job = Job {
            engine,
            columns: &self.columns,
            seed: self.seed.map_or_else(|| engine.seed.get(), |(seed, _)| seed),
            table_len: sources.iter().map(table_len).sum(),
            first_row: numbering.in_errors,
            may_repeat: !is_in_place && !self.columns.has_callbacks(),
            rounded: AtomicUsize::new(usize::MAX),
        };
        let mut scratch = (!passes.temporaries.is_empty()).then(|| Scratch::take(Shelf::Run));
        let mut walk = Walk::new(&job, arrays, passes, duties);
        walk.plan(numbering.in_draws, scratch.as_mut().map(|scratch| &mut scratch.staged))?;
        let outcome = self.watching(|watch| run(&walk, watch));
        if let Some(input) = engine.inputs.get(job.rounded.load(std::sync::atomic::Ordering::Relaxed)) {
            warnings.push(Warning::of_rounding(&input.name));
        }
        outcome.map_err(|error| match (error.row(), arrays.rank) {
            (Some(row), Rank::Axes(_)) => {
                error.at_index(&arrays.index_of(engine, row.wrapping_sub(job.first_row) as usize))
            }
            _ => error,
        })
    }

    #[inline]
    fn is_shaped(&self) -> bool {
        self.columns.has_views()
            || self.shape.is_some()
            || self.part.is_some()
            || !self.engine.plans.suits_lines()
    }

    /// Checks the types and the lengths of the data, and gives its rank and its shape.
    #[inline]
    fn check(&self, is_shaped: bool, has_outputs: bool) -> Result<(Rank, Shape)> {
        let engine = &**self.engine;
        self.columns.check_bound(engine, |input| self.totals.is_none() && engine.inputs[input].is_used)?;
        self.columns.check_types(engine, has_outputs)?;
        if is_shaped {
            if self.line_len.is_some() || self.columns.has_callbacks() {
                let message = "lines, readers and writers are for flat columns, and this batch has a shape";
                return Err(Error::new(ErrorKind::Argument, message).help("give each array as a `View`"));
            }
            return self.common_shape().map(|shape| (Rank::Axes(shape.len()), shape));
        }
        let mut rows = self.columns.input_rows(engine, self.rows)?;
        let lines = self.line_len.map(|len| count_lines(rows, len)).transpose()?;
        if has_outputs && engine.is_reduction() {
            self.columns.output_rows(engine, lines.or(Some(1)))?;
            rows = rows.or(self.totals.map(|_| 1));
        } else if has_outputs {
            rows = self.columns.output_rows(engine, rows)?;
        }
        let shape = smallvec![lines.unwrap_or(1), self.line_len.or(rows).ok_or_else(unknown_rows)?];
        check_countable(&shape).map(|()| (Rank::Lines, shape))
    }

    fn common_shape(&self) -> Result<Shape> {
        let of_part = self.part.as_ref().map(|part| part.shape()).transpose()?;
        let fixed =
            of_part.as_deref().or(self.shape.as_deref()).or(self.rows.as_ref().map(std::slice::from_ref));
        common_shape(self.engine, &self.columns, fixed)
    }

    /// For each input, the long axes along which its dimension passes `test`.
    fn broadcasts(&self, arrays: &Arrays<'_>, test: impl Fn(Dimension) -> bool) -> Broadcasts {
        let ndim = arrays.shape.len();
        let set_of = |test: &dyn Fn(usize) -> bool| {
            (0..ndim).fold(0, |set, axis| set | AxisSet::from(test(axis)) << axis)
        };
        let long = set_of(&|axis| arrays.shape[axis] > 1);
        let axes = |array: &Strided| long & set_of(&|axis| array.along(axis, ndim).is_some_and(&test));
        let mut broadcasts = Broadcasts { ndim, long, inputs: smallvec![0; self.engine.inputs.len()] };
        arrays.inputs.iter().for_each(|array| broadcasts.inputs[array.position] = axes(&array.strided));
        broadcasts
    }

    fn hoisted(&self, arrays: &Arrays<'_>) -> Result<Option<&'a StagedPasses>> {
        if arrays.shape.len() < 2 || arrays.shape.iter().product::<usize>() < WORTH_HOISTING {
            return Ok(None);
        }
        let (moves, plans) = (self.broadcasts(arrays, |dimension| dimension.stride != 0), &self.engine.plans);
        let is_broadcast = moves.inputs.iter().any(|&axes| axes != 0 && axes != moves.long);
        (is_broadcast || plans.has_reductions()).then(|| plans.hoisted(&moves)).transpose()
    }

    #[inline]
    fn warn_of_overcounts(&self, arrays: &Arrays<'_>, warnings: &mut Vec<Warning>) -> Result<()> {
        if arrays.rank == Rank::Lines || !self.engine.plans.has_reductions() {
            return Ok(());
        }
        for overcount in self.engine.plans.overcounts(&self.broadcasts(arrays, |_| true))? {
            let inputs = overcount.inputs.iter().map(|&input| input as usize);
            if inputs.clone().any(|input| matches!(self.columns.sources()[input], Source::Unbound)) {
                continue;
            }
            let (names, axis) = (inputs.map(|input| self.engine.inputs[input].name()), overcount.axis);
            let message = format!(
                "this reduction counts each element of {} {} times, since that is broadcast along axis {axis} of the shape {}",
                listed(names),
                arrays.whole()[axis],
                shape_text(arrays.whole()),
            );
            let help = "NumPy would count each once. For that, name only the input's own axes in `axis=`, or reduce it in a call of its own";
            warnings.push(Warning(Error::new(ErrorKind::Argument, message).at(overcount.site).help(help)));
        }
        Ok(())
    }

    fn number_in(&self, totals: &Totals, position: u64) -> Numbering {
        let first = if self.seed.is_some() { 0 } else { totals.first_number };
        Numbering {
            in_draws: self.first_row.unwrap_or(first.wrapping_add(position)),
            in_errors: self.first_row.unwrap_or(position),
        }
    }

    fn check_totals(&self, totals: &Totals, arrays: &Arrays<'_>, must_be_finished: bool) -> Result<()> {
        let (done, passes) = (totals.passes_done, totals.passes());
        let is_other_part = |(whole, cut): &(Shape, AxisSet)| {
            &whole[..] != arrays.whole() || arrays.part.is_some_and(|part| part.cut_axes() & !cut != 0)
        };
        let problem = match (&totals.failure, &totals.parts) {
            _ if !Arc::ptr_eq(self.engine, &totals.engine) => "belong to another program".into(),
            _ if self.line_len.is_some() => "cannot serve a batch of lines".into(),
            (_, None) if arrays.rank != Rank::Lines => {
                "are for flat columns, and this batch has a shape".into()
            }
            (_, Some(parts)) if arrays.rank == Rank::Lines || is_other_part(parts) => {
                format!(
                    "are for parts of the shape {}, cut only along the axes {:?}",
                    shape_text(&parts.0),
                    axes_of(parts.1).collect::<Vec<_>>()
                )
            }
            (Some(failure), _) => return Err(failure.clone()),
            _ if must_be_finished == (done == passes) => return Ok(()),
            _ => format!("have had {done} of the {passes} passes that the program needs"),
        };
        Err(unfit(&problem))
    }

    #[inline]
    fn watching<T>(&self, work: impl FnOnce(Watch<'_>) -> T) -> T {
        let (engine, cancel) = (self.engine, self.cancel);
        let anywhere = || engine.is_cancelled() || cancel.is_some_and(CancelToken::is_cancelled);
        // It may be asked from inside a kernel, through which no panic can pass.
        let ask = |stop_when: &(dyn Fn() -> bool + Sync)| {
            contain(format_args!(""), || Ok(stop_when())).unwrap_or(true)
        };
        work(Watch { anywhere: &anywhere, on_caller: &|| anywhere() || self.stop_when.is_some_and(ask) })
    }
}

/// What each pass does in the round that some totals have reached. Flat rows take one pass in each.
fn tasks(totals: &Totals, passes: &StagedPasses) -> Vec<Task> {
    if let Some((_, cut)) = totals.parts {
        return Rounds::new(passes, cut).tasks(totals.passes_done);
    }
    let task = |(position, pass): (usize, &StagedPass)| match position.cmp(&totals.passes_done) {
        std::cmp::Ordering::Less if matches!(pass.product, Product::Reductions(_)) => Task::ReadTotals,
        std::cmp::Ordering::Equal if position < totals.passes() => Task::Accumulate,
        std::cmp::Ordering::Equal => Task::Run,
        _ => Task::Skip,
    };
    passes.list.iter().enumerate().map(task).collect()
}

fn duties<'t>(
    totals: &'t Totals,
    arrays: &Arrays<'_>,
    passes: &StagedPasses,
    tasks: &[Task],
    kept: &'t [Option<Mutex<Partial>>],
) -> Result<Vec<Duty<'t>>> {
    let duty = |(position, task): (usize, &Task)| match task {
        Task::Skip => Ok(Duty::Skip),
        Task::Run => Ok(Duty::Run),
        Task::Accumulate => {
            // Along an axis that the pass lacks, every part has the same rows. The first counts them.
            let lacked = all_axes(arrays.shape.len()) & !passes.list[position].domain.axes;
            let is_first = axes_of(lacked).all(|axis| {
                arrays.origin(axis) == 0 && (arrays.shape[axis] > 0 || arrays.whole()[axis] == 0)
            });
            Ok(if is_first { kept[position].as_ref().map_or(Duty::Run, Duty::Keep) } else { Duty::Skip })
        }
        Task::ReadTotals => {
            let values = totals.finished.get(&place_of(position, passes, arrays));
            let help = "accumulate every part once in each pass, and cut them in the same places each time";
            values
                .map(|values| Duty::Given(values))
                .ok_or_else(|| unfit("lack the results for this part").help(help))
        }
    };
    tasks.iter().enumerate().map(duty).collect()
}

fn place_of(pass: usize, passes: &StagedPasses, arrays: &Arrays<'_>) -> Place {
    (
        pass,
        axes_of(passes.list[pass].domain.kept())
            .map(|axis| [arrays.origin(axis), arrays.shape[axis]])
            .collect(),
    )
}

fn count_lines(rows: Option<usize>, len: usize) -> Result<usize> {
    match rows.ok_or_else(unknown_rows)? {
        rows if len > 0 && rows % len == 0 => Ok(rows / len),
        rows => {
            Err(Error::new(ErrorKind::Argument, format!("{rows} rows cannot be cut into lines of {len}")))
        }
    }
}

#[cold]
fn unknown_rows() -> Error {
    Error::new(ErrorKind::Argument, "the count of rows is not known")
        .help("give a slice, or call `Batch::rows`")
}
