//! One run of a batch: the checks, the passes for reductions, and then the outputs.

use std::ops::Range;
use std::sync::Arc;

use super::columns::{Columns, Sink, Source};
use super::threads::{Plan, Watch, spread};
use super::totals::Totals;
use super::worker::{Job, Numbering, Sinks};
use crate::codegen::abi::{CACHE_LINE, Entry, Traffic};
use crate::error::{Error, ErrorKind, Result};
use crate::runtime::call::cancel::CancelToken;
use crate::runtime::call::cancel::Stop;
use crate::runtime::call::engine::Engine;
use crate::runtime::code::float_state::StandardModes;
use crate::runtime::code::stage::Stage;
use crate::runtime::host::function::contain;

/// The work in a run's first chunk, in the units of `Op::cost`: some tens of microseconds.
const FIRST_CHUNK_WORK: usize = 1 << 19;
/// The work of moving one part of a column, in the same units.
const SLOT_WORK: usize = 8;
/// Where rows can turn far slower than those before them, this bounds the wait for a cancel.
const LARGEST_OPEN_CHUNK: usize = 4096;
/// From this many rows on, it pays to run the first few apart so that the rest are aligned.
const WORTH_ALIGNING: usize = 2048;

/// A batch's data and options.
pub(crate) struct Run<'a> {
    pub(crate) engine: &'a Arc<Engine>,
    pub columns: Columns<'a>,
    pub rows: Option<usize>,
    /// The rows of each line, if reductions cover lines and not the whole.
    pub line_len: Option<usize>,
    pub first_row: Option<u64>,
    /// A seed other than the program's, and the rows that have drawn from it.
    pub seed: Option<(u64, u64)>,
    pub threads: usize,
    pub cancel: Option<&'a CancelToken>,
    pub stop_when: Option<&'a (dyn Fn() -> bool + Sync)>,
    pub totals: Option<&'a Totals>,
}

impl<'a> Run<'a> {
    #[inline]
    pub fn new(engine: &'a Arc<Engine>) -> Self {
        let (columns, threads) = (Columns::new(engine), engine.options.threads);
        Self {
            engine,
            columns,
            rows: None,
            line_len: None,
            first_row: None,
            seed: None,
            threads,
            cancel: None,
            stop_when: None,
            totals: None,
        }
    }

    pub fn run(&mut self) -> Result<()> {
        let engine = self.engine;
        let given =
            self.columns.check_inputs(engine, self.rows, engine.is_reduction && self.totals.is_some())?;
        let lines = self.line_len.map(|len| self.count_lines(given, len)).transpose()?;
        let written = self
            .columns
            .check_outputs(engine, if engine.is_reduction { lines.or(Some(1)) } else { given })?;
        let written = written.ok_or_else(unknown_rows)?;
        let _modes = StandardModes::enter();
        if let Some(totals) = self.totals {
            self.check_totals(totals, true)?;
            return self.write(written, self.number_in(totals, totals.claim_rows(written)), &totals.values);
        }
        let rows = if engine.is_reduction { given.ok_or_else(unknown_rows)? } else { written };
        let in_draws = self.first_row.unwrap_or_else(|| match &mut self.seed {
            Some((_, drawn)) => std::mem::replace(drawn, drawn.wrapping_add(rows as u64)),
            None => engine.claim_rows(rows as u64),
        });
        let numbering = Numbering { in_draws, in_errors: self.first_row.unwrap_or(0) };
        if engine.passes.is_empty() {
            return self.write(written, numbering, &[]);
        }
        if let Some((count, len)) = lines.zip(self.line_len) {
            return self.run_lines(count, len, numbering);
        }
        let mut totals = Totals::numbered_from(engine, in_draws);
        for _ in &engine.passes {
            let position = totals.claim_rows(rows);
            self.reduce(rows, position, numbering, &mut totals)?;
            totals.finish_pass();
        }
        self.write(written, numbering, &totals.values)
    }

    pub fn accumulate(&mut self, totals: &mut Totals) -> Result<()> {
        self.check_totals(totals, false)?;
        let rows = self.columns.check_inputs(self.engine, self.rows, false)?.ok_or_else(unknown_rows)?;
        let (position, _modes) = (totals.claim_rows(rows), StandardModes::enter());
        // It stays so after an error, or a panic in a reader.
        totals.is_spoilt = true;
        self.reduce(rows, position, self.number_in(totals, position), totals)?;
        totals.is_spoilt = false;
        Ok(())
    }

    fn count_lines(&self, rows: Option<usize>, len: usize) -> Result<usize> {
        match rows.ok_or_else(unknown_rows)? {
            rows if len > 0 && rows % len == 0 => Ok(rows / len),
            rows => {
                Err(Error::new(ErrorKind::Argument, format!("{rows} rows cannot be cut into lines of {len}")))
            }
        }
    }

    fn number_in(&self, totals: &Totals, position: u64) -> Numbering {
        let first = if self.seed.is_some() { 0 } else { totals.first_number };
        Numbering {
            in_draws: self.first_row.unwrap_or(first.wrapping_add(position)),
            in_errors: self.first_row.unwrap_or(position),
        }
    }

    fn check_totals(&self, totals: &Totals, must_be_finished: bool) -> Result<()> {
        let (done, passes) = (totals.passes_done(), self.engine.passes.len());
        let problem = match () {
            () if !Arc::ptr_eq(self.engine, &totals.engine) => "belong to another program".into(),
            () if self.line_len.is_some() => "cannot serve a batch of lines".into(),
            () if totals.is_spoilt => "are incomplete, because a chunk failed".into(),
            () if must_be_finished == (done == passes) => return Ok(()),
            () => format!("have had {done} of the {passes} passes that the program needs"),
        };
        Err(Error::new(ErrorKind::Argument, format!("the totals {problem}")))
    }

    /// The inputs must have been checked for `rows`, and `totals` for a pass that is left.
    fn reduce(&self, rows: usize, position: u64, numbering: Numbering, totals: &mut Totals) -> Result<()> {
        let earlier = totals.values.clone();
        let job = self.job(&self.engine.passes[totals.passes_done()].stage, rows, numbering, &earlier)?;
        // SAFETY: the callers have checked the sources, and the job is for the present pass.
        self.watching(|watch| unsafe { totals.add(&job, position, rows, self.plan(&job), watch) })
    }

    /// The columns must have been checked for `rows`, and `totals` must be those of all passes.
    fn write(&self, rows: usize, numbering: Numbering, totals: &[f64]) -> Result<()> {
        let job = self.job(&self.engine.last, rows, numbering, totals)?;
        let may_repeat = self.columns.are_apart();
        let run = |rows: Range<usize>, traffic: Traffic, stop: Stop<'_>| {
            let sinks = Sinks { list: self.columns.sinks(), origin: 0, may_repeat, traffic };
            // SAFETY: the callers have checked the columns and the totals; the last stage of a
            // reduction reads no column. The sinks are borrowed mutably, and the chunks that run
            // at one time do not overlap.
            unsafe { job.run(rows, sinks, stop) }
        };
        let is_long = rows >= WORTH_ALIGNING && job.kernel.is_some();
        let lead = if is_long { self.rows_to_alignment() } else { 0 };
        let traffic = if is_long { self.traffic(&job, lead) } else { Traffic::Cached };
        let outcome = self.watching(|watch| {
            if lead > 0 {
                run(
                    0..lead.next_multiple_of(if may_repeat { job.group() } else { 1 }),
                    Traffic::Cached,
                    watch.on_caller,
                )?;
            }
            spread(lead..rows, self.plan(&job), watch, &|rows, stop| run(rows, traffic, stop), |()| {})
        });
        outcome.map_err(|error| if self.engine.is_reduction { error.in_no_row() } else { error })
    }

    #[inline]
    pub(crate) fn job<'j>(
        &'j self,
        stage: &'j Stage,
        rows: usize,
        numbering: Numbering,
        totals: &'j [f64],
    ) -> Result<Job<'j>> {
        let (engine, sources) = (&**self.engine, self.columns.sources());
        let table_len =
            |source: &Source<'_>| if let Source::Value(value) = source { value.table_len() } else { 0 };
        let seed = self.seed.map_or(engine.seed.get(), |(seed, _)| seed);
        let is_vectorised = rows > 0 && !stage.runs_row_by_row();
        Ok(Job {
            setting: engine.setting(stage, seed, sources.iter().map(table_len).sum()),
            sources,
            totals,
            kernel: if is_vectorised { Some(stage.kernel(Entry::Batch)?) } else { None },
            numbering,
        })
    }

    /// Impure calls are made in the order of the rows, on the caller's thread.
    #[inline]
    pub(crate) fn threads_for(&self, stage: &Stage) -> usize {
        if stage.is_impure { 1 } else { self.threads }
    }

    #[inline]
    fn plan(&self, job: &Job<'_>) -> Plan {
        let stage = job.setting.stage;
        let work = stage.cost + SLOT_WORK * (job.sources.len() + stage.widths.len());
        let is_slow = stage.is_open_ended || job.kernel.is_none();
        Plan {
            threads: self.threads_for(stage),
            granule: job.group().max(CACHE_LINE / 8),
            first_chunk: if is_slow { 1 } else { FIRST_CHUNK_WORK >> work.ilog2() },
            largest_chunk: stage.most_rows_between_polls().min(if is_slow {
                LARGEST_OPEN_CHUNK
            } else {
                usize::MAX
            }),
        }
    }

    #[inline]
    pub(crate) fn watching<T>(&self, work: impl FnOnce(Watch<'_>) -> T) -> T {
        let (engine, cancel) = (self.engine, self.cancel);
        let anywhere = || engine.is_cancelled() || cancel.is_some_and(CancelToken::is_cancelled);
        // It may be asked from inside a kernel, through which no panic can pass.
        let ask = |stop_when: &(dyn Fn() -> bool + Sync)| {
            contain(format_args!(""), || Ok(stop_when())).unwrap_or(true)
        };
        work(Watch { anywhere: &anywhere, on_caller: &|| anywhere() || self.stop_when.is_some_and(ask) })
    }

    /// The rows before the first output reaches the start of a cache line.
    fn rows_to_alignment(&self) -> usize {
        let Some(Sink::Slice(memory)) = self.columns.sinks().first() else { return 0 };
        memory.address.wrapping_neg() % CACHE_LINE / (8 * memory.ty.slots())
    }

    fn traffic(&self, job: &Job<'_>, lead: usize) -> Traffic {
        let slices = || {
            self.columns
                .sinks()
                .iter()
                .filter_map(|sink| if let Sink::Slice(memory) = sink { Some(memory) } else { None })
        };
        let may_stream =
            || self.columns.are_apart() && slices().all(|memory| memory.address_of(lead) % CACHE_LINE == 0);
        match job.traffic(slices().map(|memory| memory.bytes()).sum()) {
            Traffic::Distant if may_stream() => Traffic::Streamed,
            traffic => traffic,
        }
    }
}

#[cold]
fn unknown_rows() -> Error {
    Error::new(ErrorKind::Argument, "the count of rows is not known")
        .help("give a slice, or call `Batch::rows`")
}
