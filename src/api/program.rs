//! A compiled program, and its single calls.

use std::fmt;
use std::sync::Arc;

use super::stored::Variants;
use super::{Batch, Function, Numbers, ProgramBuilder};
use crate::array::shape::{AxisSet, MOST_AXES};
use crate::backend::Backend;
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::graph::Op;
use crate::graph::nest::reductions::{for_one_row, needs_rows};
use crate::graph::nest::rounds::check_levels;
use crate::graph::passes::addresses::{has_indices, resolve_addresses};
use crate::interface::{Input, Output, Type};
use crate::lower::Lowered;
use crate::pipeline::Analysis;
use crate::runtime::call::engine::{Engine, Options};
use crate::runtime::code::kernel::compiling;
use crate::runtime::plan::passes::Nest;
use crate::runtime::plan::recent::RecentPlans;
use crate::runtime::{HostFunction, NativeFunction, Totals, Value};

/// A compiled program. Clones share its code, which is freed with the last of them, and any
/// number of threads may run it at once.
#[derive(Clone)]
pub struct Program {
    pub(super) engine: Arc<Engine>,
    pub(super) nest: Arc<Nest>,
    pub(super) text: Arc<Text>,
    pub(super) recent: Arc<RecentPlans>,
    /// Some input or output has a type that only typed programs have.
    has_other_types: bool,
}

/// What is kept of the source.
pub(super) struct Text {
    source: String,
    pub variables: Vec<(String, Type)>,
    pub variants: Option<Variants>,
    warnings: Vec<Warning>,
    has_value: bool,
    is_typed: bool,
}

impl Program {
    /// Starts a program that has declarations or options. For one without, see [`compile`](crate::compile).
    pub fn builder(source: impl Into<String>) -> ProgramBuilder {
        ProgramBuilder::new(source.into())
    }

    pub(super) fn new(
        source: String,
        (lowered, outline): Analysis,
        hosts: Vec<HostFunction>,
        options: Options,
        is_typed: bool,
        variants: Option<Variants>,
    ) -> Result<Self> {
        let Lowered {
            graph, inputs, outputs, has_value, variables, rules, uses, same_lengths, warnings, ..
        } = lowered;
        let make = || {
            let (single, graph) = match needs_rows(&graph) {
                true => (
                    check_levels(&graph).and_then(|()| for_one_row(&graph, options.limits.graph_nodes))?,
                    Some(graph),
                ),
                false if has_indices(&graph) => (graph.clone(), Some(graph)),
                false => (graph, None),
            };
            let single = resolve_addresses(single, &inputs, &[])?;
            Ok(Nest::new(
                Arc::new(Engine::new(single, outline, inputs, outputs, same_lengths, hosts, options)?),
                graph,
                rules,
                uses,
            ))
        };
        let nest = Arc::new(compiling(make).map_err(|error| error.in_source(&source))?);
        let engine = &nest.engine;
        let mut types = engine.inputs.iter().map(Input::ty).chain(engine.outputs.iter().map(Output::ty));
        Ok(Self {
            has_other_types: types.any(Type::needs_typing),
            engine: engine.clone(),
            nest,
            recent: Arc::default(),
            text: Arc::new(Text { source, variables, variants, warnings, has_value, is_typed }),
        })
    }

    /// The text that it was compiled from.
    pub fn source(&self) -> &str {
        &self.text.source
    }

    /// The declared inputs in their order, and then the others in the order of their first use.
    #[inline]
    pub fn inputs(&self) -> &[Input] {
        &self.engine.inputs
    }

    /// What it gives back, in order.
    #[inline]
    pub fn outputs(&self) -> &[Output] {
        &self.engine.outputs
    }

    /// The places in the source that may hide a slip.
    pub fn warnings(&self) -> &[Warning] {
        &self.text.warnings
    }

    /// Whether the first output is the program's value, and not a variable that was asked for.
    pub fn has_value(&self) -> bool {
        self.text.has_value
    }

    /// Whether it is a [typed](ProgramBuilder::typed) program.
    pub fn is_typed(&self) -> bool {
        self.text.is_typed
    }

    /// The back end that runs its batches, which is never [`Backend::Auto`].
    pub fn backend(&self) -> Backend {
        self.engine.options.backend
    }

    /// Whether all its outputs are reductions over rows, so that none has a value for each row.
    pub fn is_reduction(&self) -> bool {
        self.nest.rules.is_reduction
    }

    /// Whether a derivative goes back through a reduction, so that the rows cannot come in chunks or parts.
    pub fn needs_all_rows(&self) -> bool {
        self.nest.rules.gathered().is_some()
    }

    /// How often its reductions go through the rows, before any output can be written. It is 0 for a program that
    /// [needs all rows](Self::needs_all_rows), whose totals refuse any.
    pub fn reduction_passes(&self) -> usize {
        self.nest.rounds(MOST_AXES, AxisSet::MAX).unwrap_or(0)
    }

    /// Starts its reductions over rows that come in chunks.
    pub fn totals(&self) -> Totals {
        Totals::new(&self.nest)
    }

    /// Empty totals for shaped data that comes in [parts](Batch::part), cut along `cut_axes`.
    ///
    /// Each part is accumulated once in each of the [`passes`](Totals::passes), with the same cuts.
    /// Only the reductions that cross a cut are kept; the others are redone within each part.
    ///
    /// ```
    /// use numlift::{Program, View, ViewMut};
    ///
    /// let program = Program::builder("max(sum(a, axis=1))").shaped(true).build()?;
    /// let (whole, lines) = ([2, 3], [[1.0, 2.0, 3.0], [9.0, -1.0, 0.0]]);
    /// let mut totals = program.totals_in_parts(&whole, &[0])?;
    /// for _ in 0..totals.passes() {
    ///     for (line, values) in lines.iter().enumerate() {
    ///         let mut batch = program.batch();
    ///         batch.part(&whole, &[line..line + 1, 0..3]).input("a", View::new(values, &[1, 3])?);
    ///         batch.accumulate(&mut totals)?;
    ///     }
    ///     totals.finish_pass();
    /// }
    /// let mut greatest = [0.0];
    /// program.batch().shape(&whole).totals(&totals).output(0, ViewMut::new(&mut greatest, &[])?).run()?;
    /// assert_eq!(greatest, [8.0]);
    /// # Ok::<(), numlift::Error>(())
    /// ```
    pub fn totals_in_parts(&self, whole: &[usize], cut_axes: &[usize]) -> Result<Totals> {
        Totals::in_parts(&self.nest, whole, cut_axes).map_err(|error| self.locate(error))
    }

    /// The totals that [`Totals::to_bytes`] gave for a program with the same source and options.
    pub fn totals_from_bytes(&self, bytes: &[u8]) -> Result<Totals> {
        Totals::from_bytes(&self.nest, bytes)
    }

    /// Whether it calls `row`, and so must be told where its rows stand.
    pub fn reads_row(&self) -> bool {
        self.nest.graph().nodes.iter().any(|node| matches!(node.op, Op::Place(_)))
    }

    /// Whether a reduction or a call of `row` names an axis. If none does, data of one shape can come as flat rows.
    pub fn names_axes(&self) -> bool {
        self.nest.rules.names_axes()
            || self.nest.graph().nodes.iter().any(|node| matches!(node.op, Op::Place(Some(_))))
    }

    /// Whether its rows add to an accumulator, or to a [shared](Output::is_shared) output.
    pub fn accumulates(&self) -> bool {
        self.engine.single().deposits
    }

    /// Whether it draws random numbers.
    #[inline]
    pub fn draws(&self) -> bool {
        self.engine.single().draws
    }

    /// One call of a program that gives a scalar. There is a number for each input, or two for a
    /// complex one. In an inner loop, [`function`](Self::function) is faster.
    #[inline]
    pub fn eval(&self, arguments: &[f64]) -> Result<f64> {
        let mut result = [0.0];
        self.eval_into(arguments, &mut result).map(|()| result[0])
    }

    /// One call that writes a number for each output, or two for a complex one, as an ODE solver's
    /// right-hand side does. A typed program's numbers are converted, and rounding an integer is an error.
    #[inline]
    pub fn eval_into(&self, arguments: &[f64], results: &mut [f64]) -> Result<()> {
        if self.has_other_types {
            return self.eval_converted(arguments, results, &|| false);
        }
        self.engine.call_numbers(arguments, results).map_err(|error| self.locate(error))
    }

    /// As [`eval_into`](Self::eval_into), but cancelled when `stop` gives true. Only a call that
    /// lasts asks it, every few milliseconds.
    #[inline]
    pub fn eval_into_until(
        &self,
        arguments: &[f64],
        results: &mut [f64],
        stop: &dyn Fn() -> bool,
    ) -> Result<()> {
        if self.has_other_types {
            return self.eval_converted(arguments, results, stop);
        }
        self.engine.call_numbers_until(arguments, results, stop).map_err(|error| self.locate(error))
    }

    /// One call with values of any type, one for each input. It gives one for each output.
    ///
    /// ```
    /// use numlift::{Table, Value};
    ///
    /// let program = numlift::compile("weights[k]")?;
    /// let results = program.call(&[Table::new([0.5, 0.25]).into(), 1.0.into()])?;
    /// assert_eq!(results, [Value::Scalar(0.25)]);
    /// # Ok::<(), numlift::Error>(())
    /// ```
    pub fn call(&self, arguments: &[Value]) -> Result<Vec<Value>> {
        let mut results = vec![Value::Scalar(0.0); self.outputs().len()];
        self.call_into(arguments, &mut results).map(|()| results)
    }

    /// As [`call`](Self::call), into the caller's slice.
    pub fn call_into(&self, arguments: &[Value], results: &mut [Value]) -> Result<()> {
        let program = self.for_data(|input| arguments.get(input)?.ty().element(), false)?;
        program.engine.call_values(arguments, results).map_err(|error| self.locate(error))
    }

    /// A handle for inner loops, whose types are checked here and not in each call.
    pub fn function<Arguments: Numbers, Results: Numbers>(&self) -> Result<Function<Arguments, Results>> {
        Function::new(self)
    }

    /// The program as a plain C function.
    pub fn native_function(&self) -> Result<NativeFunction> {
        if self.has_other_types {
            let message = "a native function takes and gives only float64 and complex128";
            return Err(Error::new(ErrorKind::Argument, message)
                .help("convert inside the program, as with `float64()`"));
        }
        NativeFunction::new(&self.engine)
    }

    /// Starts a run over many rows.
    #[inline(always)]
    pub fn batch(&self) -> Batch<'_> {
        Batch::new(self)
    }

    /// The shortest way to a batch: a scalar column for each input, and one new column back.
    ///
    /// ```
    /// let program = numlift::compile("2*a + b")?;
    /// assert_eq!(program.map(&[&[1.0, 2.0], &[0.5, 0.25]])?, [2.5, 4.25]);
    /// # Ok::<(), numlift::Error>(())
    /// ```
    pub fn map(&self, columns: &[&[f64]]) -> Result<Vec<f64>> {
        let rows = columns.first().filter(|_| !self.is_reduction()).map_or(1, |column| column.len());
        let (mut results, mut batch) = (vec![0.0; rows], self.batch());
        for (position, &column) in columns.iter().enumerate() {
            batch.input(position, column);
        }
        batch.output(0, &mut results).run().map(|()| results)
    }

    #[cold]
    pub(super) fn locate(&self, error: Error) -> Error {
        error.in_source(&self.text.source)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Program")
            .field("inputs", &self.inputs())
            .field("outputs", &self.outputs())
            .finish_non_exhaustive()
    }
}
