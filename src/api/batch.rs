//! Runs over many rows.

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::Range;

use super::Program;
use crate::error::{Error, ErrorKind, Result, listed, nearest, quoted};
use crate::interface::{Input, Output};
use crate::runtime::batch::Run;
use crate::runtime::data::bindings::Part;
use crate::runtime::{CancelToken, Element, InputData, OutputData, Shapes, Totals};

/// A program's inputs and outputs, bound to the caller's data. [`Program::batch`] makes one.
///
/// A mistake in binding, such as an unknown name or a wrong length, is the error of
/// [`run`](Self::run). A batch can be run again and again, with new bindings or without.
///
/// ```
/// use numlift::{Program, Type};
///
/// let program = Program::builder("v -= k*x*dt; x += v*dt")
///     .parameter("k", Type::Scalar)
///     .parameter("dt", Type::Scalar)
///     .outputs(["x", "v"])
///     .build()?;
/// let (mut x, mut v) = (vec![1.0; 1000], vec![0.0; 1000]);
/// let mut batch = program.batch();
/// batch.update("x", &mut x).update("v", &mut v).input("k", 1.0);
/// for dt in [0.5, 0.25] {
///     batch.input("dt", dt).run()?;
/// }
/// assert_eq!((x[0], v[0]), (0.578125, -0.6875));
/// # Ok::<(), numlift::Error>(())
/// ```
pub struct Batch<'a> {
    program: &'a Program,
    run: Run<'a>,
    mistake: Option<Error>,
}

impl<'a> Batch<'a> {
    #[inline(always)]
    pub(super) fn new(program: &'a Program) -> Self {
        Self { program, run: Run::new(&program.nest, &program.recent), mistake: None }
    }

    /// Binds an input to a column, to a [`View`](crate::View), or to one value for all rows. The last axes of
    /// a row array's view are its own, and a table's view is read where it lies.
    #[inline(always)]
    pub fn input(&mut self, input: impl Key, data: impl Into<InputData<'a>>) -> &mut Self {
        // Data that no panic has to drop stays in registers.
        let data = ManuallyDrop::new(data.into());
        match self.find_input(&input) {
            Some(input) => self.run.bindings.bind_input(input, ManuallyDrop::into_inner(data)),
            None => drop(ManuallyDrop::into_inner(data)),
        }
        self
    }

    /// Binds an output to a [`ViewMut`](crate::ViewMut) of its [shape](Self::shapes), or to a column with the same
    /// elements in C order. A reduction of all the rows has one.
    #[inline(always)]
    pub fn output(&mut self, output: impl Key, data: impl Into<OutputData<'a>>) -> &mut Self {
        let data = ManuallyDrop::new(data.into());
        match self.find_output(&output) {
            Some(output) => self.run.bindings.bind_output(output, ManuallyDrop::into_inner(data)),
            None => drop(ManuallyDrop::into_inner(data)),
        }
        self
    }

    /// Binds an [accumulator](crate::Role::Accumulator), to which each run adds. Its elements may be of any numeric
    /// type. The additions are made in the C order of the rows, at any width and on any count of threads.
    pub fn accumulator(&mut self, input: impl Key, data: impl Into<OutputData<'a>>) -> &mut Self {
        if let Some(input) = self.find_input(&input) {
            self.run.bindings.bind_accumulator(input, data.into());
        }
        self
    }

    /// Binds an input and an output to one column. Each row is read before it is written.
    pub fn in_place<T: Element>(
        &mut self,
        input: impl Key,
        output: impl Key,
        column: &'a mut [T],
    ) -> &mut Self {
        if let (Some(input), Some(output)) = (self.find_input(&input), self.find_output(&output)) {
            self.run.bindings.bind_both(input, output, column);
        }
        self
    }

    /// [`in_place`](Self::in_place) for a state variable, which is an input and an output by one name.
    pub fn update<T: Element>(&mut self, name: &str, column: &'a mut [T]) -> &mut Self {
        self.in_place(name, name, column)
    }

    /// The slice that an output is bound to, for a look at it between runs.
    pub fn column<T: Element>(&self, output: impl Key) -> Option<&[T]> {
        self.run.bindings.output(output.position(self.program.outputs().iter().map(Output::name))?)
    }

    /// Sets the count of rows. That is needed only if no slice shows it.
    pub fn rows(&mut self, rows: usize) -> &mut Self {
        self.shape(&[rows])
    }

    /// Fixes the shape that the views broadcast to. That is needed only if they do not show it.
    pub fn shape(&mut self, shape: &[usize]) -> &mut Self {
        self.run.bindings.shape = Some(shape.into());
        self
    }

    /// Says that the data is the box with these ranges in a larger shape. Draws, positions and errors
    /// count rows in the whole, so give each part the same [`seed`](Self::seed). Where a reduction
    /// crosses a cut, use [`Program::totals_in_parts`].
    pub fn part(&mut self, whole: &[usize], ranges: &[Range<usize>]) -> &mut Self {
        self.run.bindings.part = Some(Box::new(Part { whole: whole.into(), ranges: ranges.to_vec() }));
        self
    }

    /// Gives the shape that an input has in the whole. A [`part`](Self::part) with one index along an axis cannot
    /// show whether its inputs are broadcast along that, and [`shapes`](Self::shapes) needs no data for such an input.
    pub fn input_shape(&mut self, input: impl Key, shape: &[usize]) -> &mut Self {
        if let Some(input) = self.find_input(&input) {
            self.run.bindings.set_input_shape(input, shape);
        }
        self
    }

    /// The shapes that follow from what is bound so far. No output needs to be.
    pub fn shapes(&self) -> Result<Shapes> {
        if let Some(mistake) = &self.mistake {
            return Err(mistake.clone());
        }
        self.run.shapes().map_err(|error| self.program.locate(error))
    }

    /// Makes it an error if an output could overwrite an input before that is read. By default the
    /// output waits in a temporary. Only views from raw parts can overlap.
    pub fn refuse_overlap(&mut self) -> &mut Self {
        self.run.bindings.may_defer = false;
        self
    }

    /// Sets the number of the first row, for random draws and for errors. By default each run
    /// draws for rows that no earlier run had, and errors count from 0.
    pub fn first_row(&mut self, row: u64) -> &mut Self {
        self.run.first_row = Some(row);
        self
    }

    /// Draws from this seed and not the program's, from row 0 on.
    pub fn seed(&mut self, seed: u64) -> &mut Self {
        self.run.seed = Some((seed, 0));
        self
    }

    /// The most threads to use, in place of the program's. 0 stands for all cores.
    #[inline]
    pub fn threads(&mut self, threads: usize) -> &mut Self {
        self.run.threads = threads;
        self
    }

    /// Watches a token, besides the program's.
    pub fn cancel(&mut self, token: &'a CancelToken) -> &mut Self {
        self.run.cancel = Some(token);
        self
    }

    /// Cancels the run when `test` gives true, or panics. It is called on the caller's thread, at
    /// the start and then every few milliseconds or more often.
    #[inline]
    pub fn stop_when(&mut self, test: &'a (dyn Fn() -> bool + Sync)) -> &mut Self {
        self.run.stop_when = Some(test);
        self
    }

    /// Takes the reductions' results from finished [`Totals`], and not from this batch's rows.
    pub fn totals(&mut self, totals: &'a Totals) -> &mut Self {
        self.run.totals = Some(totals);
        self
    }

    /// Runs all the rows. An error names the lowest row that failed; some rows of the outputs may
    /// have been written by then.
    pub fn run(&mut self) -> Result<()> {
        self.attempt(self.run.totals.is_some(), Run::run)
    }

    /// Adds the rows to the present pass of `totals`. No output needs to be bound.
    pub fn accumulate(&mut self, totals: &mut Totals) -> Result<()> {
        self.attempt(true, |run| run.accumulate(totals))
    }

    #[inline]
    fn attempt(&mut self, has_totals: bool, action: impl FnOnce(&mut Run<'a>) -> Result<()>) -> Result<()> {
        if let Some(mistake) = &self.mistake {
            return Err(mistake.clone());
        }
        let program =
            self.program.for_data(|input| self.run.bindings.inputs()[input].element(), has_totals)?;
        (self.run.nest, self.run.recent) = (&program.nest, &program.recent);
        action(&mut self.run).map_err(|error| self.program.locate(error))
    }

    #[inline]
    fn find_input(&mut self, key: &impl Key) -> Option<usize> {
        self.find("input", key, self.program.inputs().iter().map(Input::name))
    }

    #[inline]
    fn find_output(&mut self, key: &impl Key) -> Option<usize> {
        self.find("output", key, self.program.outputs().iter().map(Output::name))
    }

    #[inline]
    fn find(
        &mut self,
        role: &str,
        key: &impl Key,
        names: impl ExactSizeIterator<Item = &'a str> + Clone,
    ) -> Option<usize> {
        let position = key.position(names.clone());
        if position.is_none() {
            self.mistake.get_or_insert_with(|| unknown(role, key, names));
        }
        position
    }
}

#[cold]
fn unknown<'n>(role: &str, key: &dyn fmt::Display, names: impl Iterator<Item = &'n str>) -> Error {
    let (key, names) = (&key.to_string(), names.collect::<Vec<_>>());
    let help = match nearest(key, names.iter().copied()) {
        _ if names.is_empty() => format!("it has no {role}s"),
        Some(name) if key.parse::<usize>().is_err() => format!("did you mean {}?", quoted(name)),
        _ => format!("its {role}s are {}", listed(names.iter().copied())),
    };
    Error::new(ErrorKind::Argument, format!("the program has no {role} {}", quoted(key))).help(help)
}

impl fmt::Debug for Batch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch").field("program", self.program).finish_non_exhaustive()
    }
}

/// An input's or an output's name, or its position. It cannot be implemented outside numlift.
pub trait Key: sealed::Key {}

impl<T: sealed::Key> Key for T {}

mod sealed {
    pub trait Key: std::fmt::Display {
        fn position<'n>(&self, names: impl ExactSizeIterator<Item = &'n str>) -> Option<usize>;
    }

    impl Key for usize {
        #[inline]
        fn position<'n>(&self, names: impl ExactSizeIterator<Item = &'n str>) -> Option<usize> {
            (*self < names.len()).then_some(*self)
        }
    }

    impl<T: AsRef<str> + std::fmt::Display + ?Sized> Key for &T {
        fn position<'n>(&self, mut names: impl ExactSizeIterator<Item = &'n str>) -> Option<usize> {
            Iterator::position(&mut names, |name| name == self.as_ref())
        }
    }
}
