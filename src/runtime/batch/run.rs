//! One run of a batch: the checks, the choice of passes, and what it adds to totals or takes from them.

use std::sync::{Arc, Mutex};

use smallvec::smallvec;

use super::arrays::{Array, Arrays, Part, check_countable, common_shape};
use super::broadcasts::{overcount_warnings, specialise};
use super::columns::{Columns, Sink, Source};
use super::duties::{check_totals, duties, empty_partials, place_of, tasks};
use super::plan::plan;
use super::recent::{Addresses, Layout, Prepared, RecentPlans, describe};
use super::reduce::ReducePass;
use super::shapes::Shapes;
use super::sweep::{Duty, Job, Nest, Tile};
use super::threads::Watch;
use super::tiles::Plan;
use super::totals::{Totals, unfit};
use crate::array::grid::memory_order;
use crate::array::shape::{AxisSet, Shape, all_axes, axes_of, unravel};
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::graph::reduction_axes::Rank;
use crate::runtime::call::cancel::CancelToken;
use crate::runtime::call::engine::Engine;
use crate::runtime::call::plans::StagedPasses;
use crate::runtime::call::scratch::{Scratch, Shelf};
use crate::runtime::code::float_state::StandardModes;
use crate::runtime::host::Value;
use crate::runtime::host::function::contain;
use crate::types::Uses;

/// A batch's data and options.
pub(crate) struct Run<'a> {
    pub engine: &'a Arc<Engine>,
    pub recent: &'a RecentPlans,
    uses: &'a Uses,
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
    in_reductions: u64,
}

impl<'a> Run<'a> {
    #[inline]
    pub fn new(engine: &'a Arc<Engine>, recent: &'a RecentPlans, uses: &'a Uses) -> Self {
        Self {
            engine,
            recent,
            uses,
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

    #[inline]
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
    #[inline]
    fn write_outputs(&self, warnings: &mut Vec<Warning>) -> Result<u64> {
        let (mut layout, mut addresses, _modes) = (Layout::new(), Addresses::new(), StandardModes::enter());
        let is_alone = self.part.is_none() && self.totals.is_none();
        if is_alone {
            self.describe(&mut layout, &mut addresses);
            if let Some(prepared) = self.recent.find(&layout, &addresses) {
                return self.run_plan(&prepared, &addresses, warnings);
            }
        }
        let (engine, (rank, shape)) = (&**self.engine, self.check(true)?);
        let (mut arrays, passes) =
            (Arrays::new(rank, shape, self.part.as_deref()), engine.plans.passes(rank)?);
        arrays.add_inputs(engine, &self.columns);
        arrays.add_outputs(engine, &self.columns, passes.output_axes.as_deref())?;
        let may_overlap = self.columns.may_overlap();
        let is_in_place =
            may_overlap && arrays.untangle(engine, passes.output_axes.is_some(), self.may_copy)?;
        let rows = arrays.whole().iter().product();
        if rank != Rank::Lines && rows == 0 && passes.output_axes.is_none() {
            // Nothing is written, however many empty lines there are to reduce.
            return Ok(0);
        }
        let (addresses, own_warnings) =
            (arrays.addresses(engine), overcount_warnings(engine, &self.columns, &arrays)?);
        if let Some(totals) = self.totals {
            *warnings = own_warnings;
            return self.write_from(totals, &arrays, is_in_place).map(|()| 0);
        }
        if arrays
            .part
            .is_some_and(|part| passes.list.iter().any(|pass| pass.domain.reduced & part.cut_axes() != 0))
        {
            let message = "a reduction covers an axis of which this part has only some";
            return Err(Error::new(ErrorKind::Argument, message).help("use `Program::totals_in_parts`"));
        }

        let spanned = |arrays: &[Array]| {
            arrays.iter().filter(|_| may_overlap).map(|array| (array.base, array.strided.clone())).collect()
        };
        let spans = [spanned(&arrays.outputs), spanned(&arrays.inputs)];
        let passes = specialise(engine, &mut arrays)?;
        let prepared = Arc::new(Prepared {
            plan: self.plan(&arrays, passes, &[])?,
            rows,
            warnings: own_warnings,
            is_in_place,
        });
        if is_alone && !arrays.has_copies() {
            self.recent.keep(layout, &addresses, spans, &prepared);
        }
        self.run_plan(&prepared, &addresses, warnings)
    }

    #[inline]
    fn describe(&self, layout: &mut Layout, addresses: &mut Addresses) {
        let flags = [
            self.rows.is_some(),
            self.line_len.is_some(),
            self.shape.is_some(),
            self.may_copy,
            self.columns.has_both(),
        ];
        let shape = self.shape.as_deref().unwrap_or_default();
        layout.push(flags.into_iter().fold(shape.len(), |word, flag| word << 1 | usize::from(flag)));
        layout.push(self.rows.unwrap_or(0));
        layout.push(self.line_len.unwrap_or(0));
        shape.iter().for_each(|&len| layout.push(len));
        describe(&self.columns, layout, addresses);
    }

    #[inline]
    fn run_plan(&self, prepared: &Prepared, addresses: &[usize], warnings: &mut Vec<Warning>) -> Result<u64> {
        let (plan, rows) = (&prepared.plan, prepared.rows as u64);
        let in_draws = self
            .first_row
            .or(self.seed.map(|(_, drawn)| drawn))
            .unwrap_or_else(|| self.engine.claim_rows(rows));
        let numbering = Numbering { in_draws, in_errors: self.first_row.unwrap_or(0), in_reductions: 0 };
        warnings.extend_from_slice(&prepared.warnings);
        let job = self.job(addresses, &[], numbering, prepared.is_in_place);
        // SAFETY: the plan was made for arrays of this layout and overlap, which were checked and untangled.
        self.execute(job, plan, |job, watch| unsafe { plan.run(job, self.threads, watch) })?;
        Ok(if self.first_row.is_none() && self.part.is_none() { rows } else { 0 })
    }

    /// Writes the outputs with the results of the reductions taken from totals.
    fn write_from(&self, totals: &Totals, arrays: &Arrays<'_>, is_in_place: bool) -> Result<()> {
        check_totals(self.engine, totals, arrays, self.line_len.is_some(), true)?;
        let (passes, addresses) = (self.engine.plans.passes(arrays.rank)?, arrays.addresses(self.engine));
        let rows = if self.engine.is_reduction() { 1 } else { arrays.shape.iter().product() };
        let position = if arrays.rank == Rank::Lines { totals.claim_rows(rows) } else { 0 };
        let duties = duties(totals, arrays, passes, &tasks(totals, passes), &[])?;
        let plan = self.plan(arrays, passes, &duties)?;
        let job = self.job(&addresses, &duties, self.number_in(totals, position), is_in_place);
        // SAFETY: the arrays were checked and untangled, and the totals outlive the plan.
        self.execute(job, &plan, |job, watch| unsafe { plan.run(job, self.threads, watch) })
    }

    fn add_to(&self, totals: &mut Totals, warnings: &mut Vec<Warning>) -> Result<()> {
        let (engine, (rank, shape), _modes) = (&**self.engine, self.check(false)?, StandardModes::enter());
        let (mut arrays, passes) =
            (Arrays::new(rank, shape, self.part.as_deref()), engine.plans.passes(rank)?);
        arrays.add_inputs(engine, &self.columns);
        check_totals(self.engine, totals, &arrays, self.line_len.is_some(), false)?;
        *warnings = overcount_warnings(engine, &self.columns, &arrays)?;
        let (tasks, rows) = (tasks(totals, passes), arrays.shape.iter().product());
        let (kept, addresses) = (empty_partials(&arrays, passes, &tasks), arrays.addresses(engine));
        let position = if rank == Rank::Lines { totals.claim_rows(rows) } else { 0 };
        // It stays so after an error, or a panic in a reader.
        totals.failure = Some(unfit("are incomplete, because a chunk failed"));
        let mut stream = std::mem::take(&mut totals.stream);
        let duties = duties(totals, &arrays, passes, &tasks, &kept)?;
        let plan = self.plan(&arrays, passes, &duties)?;
        let job = self.job(&addresses, &duties, self.number_in(totals, position), false);
        // SAFETY: the arrays were checked, and none is written. A flat pass has one result.
        self.execute(job, &plan, |job, watch| unsafe {
            match &plan.sweeps[..] {
                [sweep]
                    if rank == Rank::Lines
                        && let Nest::Reduce(nest, reducers) = &sweep.nest =>
                {
                    let tile = Tile::whole(&plan.lens);
                    stream.add(
                        ReducePass::new(job, sweep, nest, reducers, &tile),
                        reducers,
                        position,
                        rows,
                        self.threads,
                        watch,
                    )
                }
                _ => plan.run(job, self.threads, watch),
            }
        })?;
        for (pass, partial) in kept.into_iter().enumerate().filter(|_| rank != Rank::Lines) {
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

    fn plan(&self, arrays: &Arrays<'_>, passes: &StagedPasses, duties: &[Duty<'_>]) -> Result<Plan> {
        let is_run = |pass: usize| matches!(duties.get(pass), None | Some(Duty::Run | Duty::Keep(_)));
        let is_read =
            |input| passes.list.iter().enumerate().any(|(at, pass)| is_run(at) && pass.code.reads[input]);
        self.columns.check_bound(self.engine, is_read)?;
        plan(self.engine, arrays, passes, duties)
    }

    #[inline]
    fn job<'j>(
        &'j self,
        addresses: &'j [usize],
        duties: &'j [Duty<'j>],
        numbering: Numbering,
        is_in_place: bool,
    ) -> Job<'j> {
        let table_len =
            |source: &Source<'_>| if let Source::Value(value) = source { value.table_len() } else { 0 };
        Job {
            engine: self.engine,
            columns: &self.columns,
            addresses,
            duties,
            temporaries: 0,
            seed: self.seed.map_or_else(|| self.engine.seed.get(), |(seed, _)| seed),
            table_len: self.columns.sources().iter().map(table_len).sum(),
            first_number: numbering.in_draws,
            first_row: numbering.in_errors,
            first_position: numbering.in_reductions,
            may_repeat: !is_in_place && !self.columns.has_callbacks(),
            rounded: Mutex::default(),
        }
    }

    /// Gives a job its temporaries, has `run` do it, and reports what it met.
    #[inline]
    fn execute(
        &self,
        mut job: Job<'_>,
        plan: &Plan,
        run: impl FnOnce(&Job<'_>, Watch<'_>) -> Result<()>,
    ) -> Result<()> {
        if job.table_len > 0 {
            self.announce_searches(plan);
        }
        let mut scratch = (plan.words > 0).then(|| Scratch::take(Shelf::Run));
        if let Some(scratch) = &mut scratch {
            job.temporaries = scratch.staged.get(plan.words)?.as_mut_ptr().expose_provenance();
        }
        let outcome = self.watching(|watch| run(&job, watch));
        for &input in job.rounded.get_mut().expect("no holder panics").iter() {
            let inputs = &self.engine.inputs;
            self.uses.check_rounded(inputs, input % inputs.len(), |other| self.columns.element(other))?;
        }
        outcome.map_err(|error| {
            let Some(row) = error.row().filter(|_| self.is_shaped()) else { return error };
            let mut index: Shape = smallvec![0; plan.whole.len()];
            unravel(row.wrapping_sub(job.first_row) as usize, &plan.whole, &plan.numbering, &mut index);
            error.at_index(&index)
        })
    }

    /// Tells each table that `interp` searches how many rows are coming, which may earn it an index.
    fn announce_searches(&self, plan: &Plan) {
        for input in plan.sweeps.iter().flat_map(|sweep| sweep.stage.graph.searched_tables()) {
            if let Source::Value(Value::Array(table)) = &self.columns.sources()[input] {
                table.expect_searches(plan.lens.iter().product());
            }
        }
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
    fn check(&self, has_outputs: bool) -> Result<(Rank, Shape)> {
        let engine = &**self.engine;
        self.columns.check_bound(engine, |input| self.totals.is_none() && engine.inputs[input].is_used)?;
        self.columns.check_types(engine, has_outputs)?;
        if self.is_shaped() {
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

    fn number_in(&self, totals: &Totals, position: u64) -> Numbering {
        let first = if self.seed.is_some() { 0 } else { totals.first_number };
        Numbering {
            in_draws: self.first_row.unwrap_or(first.wrapping_add(position)),
            in_errors: self.first_row.unwrap_or(position),
            in_reductions: position,
        }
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
