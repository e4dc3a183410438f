//! One call: from its arguments to a batch, and from that to its result.

mod gil;
mod joined;
mod targets;

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use numlift::{Batch, Shapes, Totals};
use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;

use crate::argument::{Argument, Data};
use crate::arrays::{Array, Order};
use crate::errors::exception;
use crate::formula::Formula;
use crate::kind::Role;
use crate::options::CallOptions;
use crate::variant::Variant;
pub use gil::Gil;
pub use joined::joined_element;
use targets::Targets;
pub use targets::element_of_output;

/// A call with a larger array than this lets go of the GIL before it starts.
const FEW_ROWS: usize = 2048;

/// What the caller wants back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reply {
    /// As from a ufunc: where there are no dimensions, a number.
    Numbers,
    /// As from numexpr: always an array.
    Arrays,
    /// Only the checks: no row is run.
    Nothing,
}

/// Where the arguments lie in larger arrays.
pub struct Part {
    pub whole: Vec<usize>,
    pub ranges: Vec<Range<usize>>,
    /// The shape in the whole of each input that is an array.
    pub input_shapes: Vec<Option<Vec<usize>>>,
    /// The finished reductions of the whole.
    pub totals: Option<Totals>,
}

pub struct Call<'a, 'py> {
    pub py: Python<'py>,
    pub formula: &'a Formula,
    pub variant: &'a Variant,
    /// One for each of the formula's names.
    pub arguments: &'a [Argument<'py>],
    pub options: &'a CallOptions,
    pub part: Option<&'a Part>,
}

/// Chooses the program for the arguments, and runs it.
#[inline]
pub fn call<'py>(
    py: Python<'py>,
    formula: &Formula,
    arguments: &[Argument<'py>],
    out: Option<&Bound<'py, PyAny>>,
    options: &CallOptions,
    reply: Reply,
) -> PyResult<Bound<'py, PyAny>> {
    let variant = &formula.variant(py, arguments)?;
    Call { py, formula, variant, arguments, options, part: None }.run(out, reply)
}

impl<'a, 'py> Call<'a, 'py> {
    pub fn run(&self, out: Option<&Bound<'py, PyAny>>, reply: Reply) -> PyResult<Bound<'py, PyAny>> {
        let (py, program, gives_tuple) = (self.py, &self.variant.program, self.formula.options.gives_tuple());
        let mut targets = Targets::new(program, gives_tuple);
        if let Some(out) = out {
            let is_truth = |output| self.formula.gives_truth(py, self.variant, output);
            targets.find(out)?;
            targets.check_types(self.options.casting, is_truth)?;
        } else {
            targets.want_all(self.variant.lone_numbers.as_deref().filter(|_| reply == Reply::Numbers));
        }

        let gil = Gil::new(py);
        let stop = || gil.poll();
        let mut batch = program.batch();
        self.bind(&mut batch, &stop)?;
        // SAFETY: the targets outlive the batch, and do not move.
        unsafe { targets.bind_given(&mut batch) }?;
        if !targets.are_all_given() || program.draws() || reply == Reply::Nothing {
            let shapes = batch.shapes();
            let shapes = shapes.as_ref().map_err(|error| exception(py, error))?;
            if reply == Reply::Nothing {
                return Ok(py.None().into_bound(py));
            }
            let order = self.order(&targets);
            // SAFETY: as above.
            unsafe { targets.bind_new(py, &mut batch, shapes, order, reply == Reply::Numbers) }?;
            self.number_rows(&mut batch, shapes.common());
        }
        self.execute(&gil, &mut batch, targets.largest(), Batch::run)?;
        targets.finish(py)
    }

    /// Adds the part's rows to the present pass of `totals`.
    pub fn accumulate(&self, totals: &mut Totals) -> PyResult<()> {
        let gil = Gil::new(self.py);
        let (stop, mut batch) = (|| gil.poll(), self.variant.program.batch());
        self.bind(&mut batch, &stop)?;
        self.number_rows(&mut batch, &[]);
        self.execute(&gil, &mut batch, 0, |batch| batch.accumulate(totals))
    }

    /// Gives all outputs in one new array, joined along an axis after the `leading` ones, which each of them has.
    pub fn run_joined(&self, leading: &[usize]) -> PyResult<Array<'py>> {
        let (py, program, gil) = (self.py, &self.variant.program, Gil::new(self.py));
        let (stop, mut batch) = (|| gil.poll(), program.batch());
        self.bind(&mut batch, &stop)?;
        let shapes = batch.shapes().map_err(|error| exception(py, &error))?;
        // SAFETY: the result outlives the batch's one run.
        let result = unsafe { joined::bind_new(py, &mut batch, program.outputs(), &shapes, leading) }?;
        self.number_rows(&mut batch, shapes.common());
        self.execute(&gil, &mut batch, result.object.len(), Batch::run).map(|()| result)
    }

    /// What the results' shapes would be.
    pub fn plan(&self) -> PyResult<Shapes> {
        let mut batch = self.variant.program.batch();
        self.bind(&mut batch, &|| false)?;
        batch.shapes().map_err(|error| exception(self.py, &error))
    }

    /// Gives the batch all but its outputs.
    #[inline(always)]
    fn bind<'b>(&self, batch: &mut Batch<'b>, stop: &'b (dyn Fn() -> bool + Sync)) -> PyResult<()>
    where
        'a: 'b,
    {
        batch.threads(self.formula.threads(self.options.threads)).stop_when(stop);
        let supplied = self.arguments.iter().filter(|argument| argument.kind.role != Role::Absent);
        for (position, argument) in supplied.enumerate() {
            argument
                .loss
                .check(&self.variant.program, position)
                .map_err(|error| exception(self.py, &error))?;
            // A test for the usual one is quicker than a jump through a table.
            if let Data::Column(array) = &argument.data {
                batch.input(position, array.view()?);
                continue;
            }
            match &argument.data {
                Data::Value(value) => batch.input(position, value),
                Data::Table(table, _) => batch.input(position, table),
                Data::Column(array) | Data::Shaped(array) => batch.input(position, array.view()?),
                // SAFETY: it is writable, and the arguments outlive the batch.
                Data::Accumulator(array) => batch.accumulator(position, unsafe { array.view_mut(None) }?),
                Data::Absent => continue,
            };
        }
        if let Some(shape) = &self.options.shape {
            batch.shape(shape);
        } else if self.variant.has_only_sums && self.part.is_none() && self.arrays().next().is_none() {
            // Numbers alone are one row, and no output's view is there to show that.
            batch.shape(&[]);
        }
        if let Some(Part { whole, ranges, input_shapes, totals }) = self.part {
            batch.part(whole, ranges);
            for (position, shape) in input_shapes.iter().enumerate() {
                shape.iter().for_each(|shape| _ = batch.input_shape(position, shape));
            }
            totals.iter().for_each(|totals| _ = batch.totals(totals));
        }
        Ok(())
    }

    fn arrays(&self) -> impl Iterator<Item = &Array<'py>> {
        self.arguments.iter().filter_map(Argument::rows)
    }

    #[inline]
    fn order(&self, targets: &Targets<'_, 'py>) -> Order {
        match self.options.order {
            Order::A if self.arrays().chain(targets.arrays()).all(|it| it.object.is_fortran_contiguous()) => {
                Order::F
            }
            Order::A => Order::C,
            order => order,
        }
    }

    #[inline]
    fn number_rows(&self, batch: &mut Batch<'_>, shape: &[usize]) {
        if self.variant.program.draws() {
            let (seed, first_row) = self.formula.draws(self.options, shape);
            batch.seed(seed).first_row(first_row);
        }
    }

    #[inline(always)]
    fn execute<'b>(
        &self,
        gil: &Gil<'py>,
        batch: &mut Batch<'b>,
        largest_output: usize,
        action: impl FnOnce(&mut Batch<'b>) -> numlift::Result<()> + Send,
    ) -> PyResult<()> {
        let is_large = largest_output > FEW_ROWS || self.arrays().any(|array| array.object.len() > FEW_ROWS);
        let outcome = gil.allow(is_large || !self.variant.has_run.load(Relaxed), || action(batch))?;
        self.variant.has_run.store(true, Relaxed);
        outcome.map_err(|error| exception(self.py, &error))
    }
}
