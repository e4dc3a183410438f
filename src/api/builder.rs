//! Declarations and options, on the way to a program.

use num_complex::Complex64;

use super::stored::Variants;
use super::{Jacobian, Program};
use crate::array::ElementType;
use crate::backend::Backend;
use crate::error::Result;
use crate::graph::passes::dependents::dependents;
use crate::interface::{Declarations, DeclaredShape, FreeName, Input, Type};
use crate::limits::Limits;
use crate::lower::free_names;
use crate::pipeline::{Analysis, analyse, analyse_jacobian};
use crate::runtime::call::engine::Options;
use crate::runtime::code::kernel::compiling;
use crate::runtime::host::function::with_derivatives;
use crate::runtime::{CancelToken, HostFunction};

/// Says how to compile a program. [`Program::builder`] makes one.
///
/// ```
/// use numlift::{Program, Type};
///
/// let program = Program::builder("h = 1/(1 + s*tau); gain = abs(h); phase = ang(h)")
///     .input("s", Type::Complex)
///     .parameter("tau", Type::Scalar)
///     .outputs(["gain", "phase"])
///     .build()?;
/// assert_eq!(program.outputs().len(), 2);
/// # Ok::<(), numlift::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ProgramBuilder {
    source: String,
    declarations: Declarations,
    data_shapes: Vec<(String, Vec<usize>)>,
    functions: Vec<HostFunction>,
    options: Options,
}

fn names(names: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    names.into_iter().map(|name| name.as_ref().into()).collect()
}

impl ProgramBuilder {
    pub(super) fn new(source: String) -> Self {
        Self {
            source,
            declarations: Declarations::default(),
            data_shapes: Vec::new(),
            functions: Vec::new(),
            options: Options::default(),
        }
    }

    /// Declares an input that has a value for each row. Declared inputs come first, in the order
    /// of their declaration. A table or a handle is always a [`parameter`](Self::parameter).
    pub fn input(self, name: impl Into<String>, ty: Type) -> Self {
        self.declare(name.into(), ty, !ty.is_number())
    }

    /// Declares an input that has one value for a whole batch. Work that depends on parameters
    /// alone is done once, outside the loop over rows.
    pub fn parameter(self, name: impl Into<String>, ty: Type) -> Self {
        self.declare(name.into(), ty, true)
    }

    /// Declares a parameter that behaves as a literal does in a [typed](Self::typed) program: it takes
    /// the type of the number that it meets, as Python's own numbers do in NumPy. Its type is `Bool`,
    /// `Int64`, `Scalar` or `Complex`. An integer that meets an `int32` and does not fit fails the run.
    /// In any program, it is compared with `float32` data as a `float32`.
    ///
    /// ```
    /// use numlift::{Program, Type, Value};
    ///
    /// let builder = Program::builder("gain*x").typed(true).input("x", Type::Float32);
    /// let program = builder.weak_parameter("gain", Type::Scalar).build()?;
    /// assert_eq!(program.call(&[3f32.into(), 0.5.into()])?, [Value::Float32(1.5)]);
    /// # Ok::<(), numlift::Error>(())
    /// ```
    pub fn weak_parameter(mut self, name: impl Into<String>, ty: Type) -> Self {
        self.declarations.inputs.push(Input { is_weak: true, ..Input::new(name, ty, true) });
        self
    }

    /// Says how the caller holds the data of an input that the program reads as `f64`. It is then compared with a
    /// literal or a weak parameter as `float32` if it is one, and counts as an integer for
    /// [`check_rounded`](Program::check_rounded). A batch without totals learns this from its views.
    ///
    /// ```
    /// use numlift::{ElementType, Program};
    ///
    /// let is_fill = Program::builder("x == -999.9").stored_as("x", ElementType::Float32).build()?;
    /// assert_eq!(is_fill.eval(&[f64::from(-999.9_f32)])?, 1.0);
    /// # Ok::<(), numlift::Error>(())
    /// ```
    pub fn stored_as(mut self, name: impl Into<String>, element: ElementType) -> Self {
        self.declarations.stored.push((name.into(), element));
        self
    }

    /// Makes an input a row array: the last axes of its data belong to one row. A length of `None` is the data's
    /// own. The input is declared by the type of its elements, and as a [`parameter`](Self::parameter) it is one
    /// array that all rows share.
    pub fn row_shape(
        mut self,
        name: impl Into<String>,
        lengths: impl IntoIterator<Item = impl Into<Option<usize>>>,
    ) -> Self {
        let (name, given): (String, Vec<_>) = (name.into(), lengths.into_iter().map(Into::into).collect());
        self.declarations.shapes.retain(|shape| shape.name != name);
        self.declarations.shapes.push(DeclaredShape {
            name,
            lengths: given.clone(),
            is_row_shape: true,
            given,
        });
        self
    }

    /// Shows the whole shape of the data for a row array, a table or an accumulator. Lengths that are small are then
    /// compiled in, which is quicker and lets a program take the parts of a table. [`Input::suits`] says which
    /// other data the program serves.
    pub fn data_shape(mut self, name: impl Into<String>, shape: &[usize]) -> Self {
        let name = name.into();
        self.data_shapes.retain(|(other, _)| *other != name);
        self.data_shapes.push((name, shape.into()));
        self
    }

    /// What `action` gives with the lengths that the data's shapes settle, or else with all of them.
    fn with_settled_shapes<T>(&self, action: impl Fn(&Declarations) -> Result<T>) -> Result<T> {
        let attempt = |must_be_fixed: bool| {
            let mut declarations = self.declarations.clone();
            declarations.hosts = with_derivatives(&self.functions)?.1;
            for (name, data) in &self.data_shapes {
                let shapes = &mut declarations.shapes;
                let position = shapes.iter().position(|shape| shape.name == *name).unwrap_or_else(|| {
                    let (name, lengths, given) = (name.clone(), Vec::new(), Vec::new());
                    shapes.push(DeclaredShape { name, lengths, is_row_shape: false, given });
                    shapes.len() - 1
                });
                shapes[position].lengths = shapes[position].settled(data, must_be_fixed).to_vec();
            }
            compiling(|| action(&declarations))
        };
        let outcome = match attempt(false) {
            Err(error) if error.may_pass_with_fixed_lengths() && !self.data_shapes.is_empty() => {
                attempt(true)
            }
            outcome => outcome,
        };
        outcome.map_err(|error| error.in_source(&self.source))
    }

    /// Makes a typed program, which computes in `bool`, `int32`, `int64`, `float32` and `complex64` as
    /// well as in `f64`. Each input has its declared type, and two types meet as in NumPy 2.
    ///
    /// ```
    /// use numlift::{Program, Type};
    ///
    /// let builder = Program::builder("late - early").typed(true);
    /// let program = builder.input("early", Type::Int64).input("late", Type::Int64).build()?;
    /// let elapsed = program.function::<(i64, i64), i64>()?;
    /// assert_eq!(elapsed.call((1_760_000_000_000_000_001, 1_760_000_000_000_000_101))?, 100);
    /// # Ok::<(), numlift::Error>(())
    /// ```
    pub fn typed(mut self, typed: bool) -> Self {
        self.declarations.typed = typed;
        self
    }

    fn declare(mut self, name: String, ty: Type, is_parameter: bool) -> Self {
        self.declarations.inputs.push(Input::new(name, ty, is_parameter));
        self
    }

    /// Makes an undeclared name an error. Otherwise it is one more input: a scalar column, or a
    /// table if the source uses it as an array.
    pub fn only_declared_inputs(mut self, only: bool) -> Self {
        self.declarations.only_declared_inputs = only;
        self
    }

    /// Names the variables to give back. With none, the one output is the program's value.
    pub fn outputs(mut self, variables: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.declarations.outputs = names(variables);
        self
    }

    /// Gives back the program's value, if it has one, and then every variable that is certain to
    /// be assigned, as a calculator shows them.
    pub fn all_variables(mut self, all: bool) -> Self {
        self.declarations.all_variables = all;
        self
    }

    /// Adds the derivative of each output by each of these inputs: a gradient, or a Jacobian. They
    /// follow the outputs, row by row of the Jacobian, and are named as `dy/dx`.
    ///
    /// ```
    /// let program = numlift::Program::builder("x^2*y").derivatives(["x", "y"]).build()?;
    /// let mut results = [0.0; 3];
    /// program.eval_into(&[3.0, 5.0], &mut results)?;
    /// assert_eq!(results, [45.0, 30.0, 9.0]);
    /// # Ok::<(), numlift::Error>(())
    /// ```
    pub fn derivatives(mut self, inputs: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        (self.declarations.derivatives, self.declarations.is_gradient) = (names(inputs), false);
        self
    }

    /// Gives back the derivatives of the one output by these inputs, in place of that output. Each has the
    /// output's shape, and then the input's own. Where the output is a number that is reduced over rows, each
    /// element of a column gets its own slope, so that derivative has the column's shape.
    ///
    /// ```
    /// use numlift::{Program, Type};
    ///
    /// let builder = Program::builder("sum((x - c)^2)").parameter("c", Type::Scalar);
    /// let program = builder.gradient(["x", "c"]).build()?;
    /// let (mut by_x, mut by_c) = ([0.0; 3], [0.0]);
    /// let mut batch = program.batch();
    /// batch.input("x", &[1.0, 2.0, 4.0]).input("c", 1.0).output(0, &mut by_x).output(1, &mut by_c).run()?;
    /// drop(batch);
    /// assert_eq!((by_x, by_c), ([0.0, 2.0, 6.0], [-8.0]));
    /// # Ok::<(), numlift::Error>(())
    /// ```
    pub fn gradient(mut self, inputs: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        (self.declarations.derivatives, self.declarations.is_gradient) = (names(inputs), true);
        self
    }

    /// Allows `axis=` in reductions. The caller gives the data as [`View`](crate::View)s.
    pub fn shaped(mut self, shaped: bool) -> Self {
        self.declarations.shaped = shaped;
        self
    }

    /// Names a scalar that is folded into the code.
    pub fn constant(mut self, name: impl Into<String>, value: f64) -> Self {
        self.declarations.constants.push((name.into(), value, None));
        self
    }

    /// Names a complex that is folded into the code.
    pub fn complex_constant(mut self, name: impl Into<String>, value: Complex64) -> Self {
        self.declarations.constants.push((name.into(), value.re, Some(value.im)));
        self
    }

    /// Lets the program call a function of the host's. It hides a built-in of the same name.
    pub fn function(mut self, function: HostFunction) -> Self {
        self.functions.push(function);
        self
    }

    /// Allows fusing, reordering, reciprocals and twice each function's error bound. Results may
    /// then differ between back ends and releases. NaN and infinity still pass through.
    pub fn fast(mut self, fast: bool) -> Self {
        self.declarations.fast = fast;
        self
    }

    /// Forces a back end. One that the processor lacks is an error.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.options.backend = backend;
        self
    }

    /// The most threads that a batch may use. The default is 0, which stands for all cores.
    pub fn threads(mut self, threads: usize) -> Self {
        self.options.threads = threads;
        self
    }

    /// Makes `random()` and `gauss()` repeatable. By default each program has a seed of its own.
    pub fn seed(mut self, seed: u64) -> Self {
        self.options.seed = Some(seed);
        self
    }

    /// Replaces the default limits.
    pub fn limits(mut self, limits: Limits) -> Self {
        (self.declarations.limits, self.options.limits) = (limits, limits);
        self
    }

    /// Makes all calls and batches of the program watch a token.
    pub fn cancel(mut self, token: &CancelToken) -> Self {
        self.options.cancel = Some(token.clone());
        self
    }

    /// As [`scan`](crate::scan), within this builder's limits.
    pub fn scan(&self) -> Result<Vec<FreeName>> {
        compiling(|| free_names(&self.source, &self.declarations))
    }

    /// For each output, whether it can change with the input at this position. Nothing is compiled.
    pub fn dependents(&self, input: usize) -> Result<Vec<bool>> {
        let (lowered, _) = self.with_settled_shapes(|declarations| analyse(&self.source, declarations))?;
        Ok(dependents(&lowered.graph, input as u32))
    }

    /// Checks and compiles the program. Each kernel's machine code is made when it is first needed.
    pub fn build(self) -> Result<Program> {
        let (program, ()) = self.compile(|source, declarations| Ok((analyse(source, declarations)?, ())))?;
        Ok(program)
    }

    /// Compiles the derivative of each output by each of these inputs. After
    /// [`derivatives`](Self::derivatives), the rows that belong to those are a Hessian.
    pub fn build_jacobian(mut self, inputs: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Jacobian> {
        let inputs = names(inputs);
        self.declarations.jacobian = Some(inputs.clone());
        let (program, sparsity) =
            self.compile(move |source, declarations| analyse_jacobian(source, declarations, &inputs))?;
        Ok(Jacobian::new(program, sparsity))
    }

    /// The program that `analyse` gives, and whatever else it finds.
    fn compile<T>(
        self,
        analyse: impl Fn(&str, &Declarations) -> Result<(Analysis, T)> + Clone + Send + Sync + 'static,
    ) -> Result<(Program, T)> {
        let (functions, _) = with_derivatives(&self.functions)?;
        let (mut analysis, findings) =
            self.with_settled_shapes(|declarations| analyse(&self.source, declarations))?;
        let sensitive = std::mem::take(&mut analysis.0.sensitive);
        let variants = (!sensitive.is_empty()).then(|| {
            let original = self.clone();
            let recompile = move |stored: &[(String, ElementType)]| {
                let mut builder = original.clone();
                builder.declarations.stored.extend_from_slice(stored);
                builder.compile(analyse.clone()).map(|(program, _)| program)
            };
            Variants::new(sensitive, Box::new(recompile))
        });
        let typed = self.declarations.typed;
        Ok((Program::new(self.source, analysis, functions, self.options, typed, variants)?, findings))
    }
}
