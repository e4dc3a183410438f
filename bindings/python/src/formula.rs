//! A source with its options, and a program for each set of argument types that it has met.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use numlift::{ErrorKind, FreeName, Program, ProgramBuilder, Type, Warning};
use pyo3::prelude::*;
use rustc_hash::FxHashMap;

use crate::argument::Argument;
use crate::cells::Cells;
use crate::errors::{ArgumentError, UnknownNameError, WrongTypeError, exception, listed, warn};
use crate::kind::{Kind, Role};
use crate::name::{Name, Usage};
use crate::options::{CallOptions, Options};
use crate::shared::{Lazy, UnderGil};
use crate::threads::default_threads;
use crate::variant::{Signature, Variant};

/// The variants that one formula keeps. The least recently used goes first.
const MOST_VARIANTS: usize = 64;

pub struct Formula {
    pub source: String,
    pub options: Options,
    /// The required ones come first.
    pub names: Vec<Name>,
    required: usize,
    pub cells: Cells,
    /// The names in `row_shapes` that are not among its own.
    pub idle_row_shapes: Vec<String>,
    /// It is from a pickle, and so exists even if its text is an error.
    pub is_stored: bool,
    /// The error of such a text, if that hides even its names.
    unreadable: Option<numlift::Error>,
    /// Known once any variant has compiled.
    pub output_names: Lazy<Vec<String>>,
    /// The most recently used is last.
    variants: UnderGil<Vec<Arc<Variant>>>,
    warnings_given: UnderGil<HashSet<String>>,
    seed: u64,
    rows_drawn: AtomicU64,
}

impl Formula {
    pub fn new(py: Python<'_>, source: &str, options: Options) -> PyResult<Self> {
        let formula = Self::read(py, source, options, false)?;
        formula.check_text(py).map(|()| formula)
    }

    pub fn stored(py: Python<'_>, source: &str, options: Options) -> PyResult<Self> {
        Self::read(py, source, options, true)
    }

    fn read(py: Python<'_>, source: &str, options: Options, is_stored: bool) -> PyResult<Self> {
        let builder = with_row_shapes(Program::builder(source).limits(options.limits), &options);
        let (free, unreadable) = match py.detach(|| builder.scan()) {
            Ok(free) => (free, None),
            Err(error) => (Vec::new(), Some(error)),
        };
        let row_shapes: FxHashMap<&str, _> =
            options.row_shapes.iter().map(|(name, shape)| (name.as_str(), shape)).collect();
        let name = |text: &str, is_required, free| {
            Name::new(py, text, is_required, Usage::of(free, row_shapes.get(text).copied()))
        };
        let names: PyResult<Vec<Name>> = match &options.inputs {
            None => free.iter().map(|free| name(free.name(), free.is_required(), Some(free))).collect(),
            Some(inputs) => {
                let mut seen = HashSet::new();
                if let Some(twice) = inputs.iter().find(|&input| !seen.insert(input)) {
                    return Err(ArgumentError::new_err(format!("`inputs` names `{twice}` twice")));
                }
                let free: FxHashMap<&str, &FreeName> = free.iter().map(|free| (free.name(), free)).collect();
                inputs.iter().map(|input| name(input, true, free.get(input.as_str()).copied())).collect()
            }
        };
        let mut names = names?;
        names.sort_by_key(|name| !name.is_required);
        let required = names.partition_point(|name| name.is_required);
        let own: HashSet<&String> = names.iter().map(|name| &name.text).collect();
        let idle = options.row_shapes.iter().map(|(name, _)| name).filter(|name| !own.contains(name));
        Ok(Self {
            source: source.into(),
            required,
            cells: Cells::new(&names[..required]),
            idle_row_shapes: idle.cloned().collect(),
            names,
            is_stored,
            unreadable,
            output_names: Lazy::new(),
            variants: UnderGil::default(),
            warnings_given: UnderGil::default(),
            seed: options.seed.unwrap_or_else(fresh_seed),
            rows_drawn: AtomicU64::new(0),
            options,
        })
    }

    /// Fails if the names are unknown, so that no call can be judged by them.
    pub fn check_text(&self, py: Python<'_>) -> PyResult<()> {
        self.unreadable.as_ref().map_or(Ok(()), |error| Err(exception(py, error)))
    }

    /// The names that a kernel takes by position.
    pub fn inputs(&self) -> &[Name] {
        &self.names[..self.required]
    }

    /// Fails if one of these is not an input. `place` says where they were named.
    pub fn check_names(&self, place: &str, wanted: &[String]) -> PyResult<()> {
        let inputs = || self.inputs().iter().map(|name| name.text.as_str());
        let known: HashSet<&str> = inputs().collect();
        match wanted.iter().find(|name| !known.contains(name.as_str())).filter(|_| self.unreadable.is_none())
        {
            Some(unknown) => Err(UnknownNameError::new_err(format!(
                "there is no input `{unknown}` for {place}; the inputs are {}",
                listed(inputs())
            ))),
            None => Ok(()),
        }
    }

    /// Fails unless a function of its own can give the derivatives by these names.
    pub fn check_derivative(&self, function: &str, names: &[String]) -> PyResult<()> {
        match self.names.iter().find(|name| name.usage == Usage::Accumulator) {
            Some(Name { text, .. }) => Err(WrongTypeError::new_err(format!(
                "`{text}` is an accumulator, to which {function} would add a second time: \
                 give `compile` the option `derivatives`"
            ))),
            None => self.check_names(function, names),
        }
    }

    /// A call in which all inputs but the tables and accumulators are alike.
    pub fn assume(&self, kind: Kind) -> Signature {
        let of = |name: &Name| if name.is_required { kind.for_name(name) } else { Kind::ABSENT };
        self.names.iter().map(of).collect::<Vec<_>>().into()
    }

    /// Raises now whatever error no choice of arguments seems to avoid.
    pub fn check(&self, py: Python<'_>) -> PyResult<()> {
        self.check_names("`row_shapes`", &self.idle_row_shapes)?;
        let needs_shapes = self.names.iter().any(|name| name.fixed_len().is_none());
        // As parameters, the inputs draw no warning that is meant for columns.
        let signature = self.assume(Kind::REAL);
        let error = match self.build(py, &signature) {
            Ok(program) if needs_shapes => return self.announce(py, &program),
            Ok(program) => return self.keep(py, signature, program).map(drop),
            Err(error) => error,
        };
        let fails_alike = |signature| self.build(py, &signature).is_err_and(|other| other == error);
        let typed: &[Type] =
            if self.options.typed { &[Type::Int64, Type::Int32, Type::Float32] } else { &[] };
        let columns =
            typed.iter().chain(&[Type::Scalar, Type::Complex]).map(|&ty| Kind::new(Role::Column, ty));
        let mut others = columns.chain([Kind::TABLE]);
        let is_certain = match error.kind() {
            // Until the data shows a table's axes, `t[i]` may be a number or a part.
            ErrorKind::Type => !needs_shapes && others.all(|kind| fails_alike(self.assume(kind))),
            // A name that is assigned on only some paths may yet be supplied.
            ErrorKind::Name if self.names.iter().any(|name| !name.is_required) => fails_alike(
                self.names.iter().map(|name| Kind::REAL.for_name(name)).collect::<Vec<_>>().into(),
            ),
            _ => true,
        };
        if is_certain { Err(exception(py, &error)) } else { Ok(()) }
    }

    /// The program for these arguments, of which there is one for each name.
    #[inline(always)]
    pub fn variant(&self, py: Python<'_>, arguments: &[Argument<'_>]) -> PyResult<Arc<Variant>> {
        match self.known(py, |variant| variant.takes(arguments)) {
            Some(variant) => Ok(variant),
            None => self.new_variant(py, Signature::of(arguments)),
        }
    }

    pub fn variant_for(&self, py: Python<'_>, signature: &Signature) -> PyResult<Arc<Variant>> {
        match self.known(py, |variant| variant.has(signature)) {
            Some(variant) => Ok(variant),
            None => self.new_variant(py, signature.clone()),
        }
    }

    #[inline(always)]
    fn known(&self, py: Python<'_>, serves: impl Fn(&Variant) -> bool) -> Option<Arc<Variant>> {
        let mut variants = self.variants.borrow(py);
        let mut found = variants.len().checked_sub(1)?;
        while !serves(&variants[found]) {
            found = found.checked_sub(1)?;
        }
        let variant = variants[found].clone();
        if found + 1 < variants.len() {
            variants[found..].rotate_left(1);
        }
        Some(variant)
    }

    #[cold]
    fn new_variant(&self, py: Python<'_>, signature: Signature) -> PyResult<Arc<Variant>> {
        let program = self.build(py, &signature).map_err(|error| exception(py, &error))?;
        self.keep(py, signature, program)
    }

    pub fn build(&self, py: Python<'_>, signature: &Signature) -> numlift::Result<Program> {
        let builder = self.builder(signature);
        py.detach(|| builder.build())
    }

    pub fn builder(&self, Signature { kinds, data_shapes }: &Signature) -> ProgramBuilder {
        let Options { outputs, derivatives, gradient, fast, typed, backend, limits, .. } = &self.options;
        let mut builder =
            Program::builder(&self.source).only_declared_inputs(true).shaped(true).limits(*limits);
        for (name, &kind) in self.names.iter().zip(kinds) {
            builder = match kind.role {
                Role::Absent => continue,
                Role::Weak => builder.weak_parameter(&name.text, kind.ty),
                Role::Parameter => builder.parameter(&name.text, kind.ty),
                Role::Column => builder.input(&name.text, kind.ty),
            };
            if let Some(element) = kind.stored_element() {
                builder = builder.stored_as(&name.text, element);
            }
            if let Usage::RowArray(shape) = &name.usage {
                builder = builder.row_shape(&name.text, shape.iter().copied());
            }
        }
        for (name, shape) in data_shapes {
            builder = builder.data_shape(&self.names[*name].text, shape);
        }
        builder =
            if gradient.is_empty() { builder.derivatives(derivatives) } else { builder.gradient(gradient) };
        builder.outputs(outputs).fast(*fast).typed(*typed).backend(*backend)
    }

    /// Whether the output at a position is a truth value, which is so if a typed program has a `bool` for it.
    pub fn gives_truth(&self, py: Python<'_>, variant: &Variant, output: usize) -> PyResult<bool> {
        let find = || {
            let mut signature = variant.signature.clone();
            signature.kinds.iter_mut().for_each(|kind| *kind = kind.as_typed());
            let builder = self.builder(&signature).typed(true);
            let typed = py.detach(|| builder.build());
            let outputs = typed.iter().flat_map(Program::outputs);
            Ok(outputs.map(|output| matches!(output.ty(), Type::Bool | Type::BoolArray)).collect())
        };
        Ok(variant.truths.get_or_make(py, find)?.get(output) == Some(&true))
    }

    /// Gives the program's warnings, and learns the names of its outputs.
    fn announce(&self, py: Python<'_>, program: &Program) -> PyResult<()> {
        program.warnings().iter().try_for_each(|warning| self.warn_once(py, warning))?;
        let names = || Ok(program.outputs().iter().map(|output| output.name().into()).collect());
        self.output_names.get_or_make(py, names).map(drop)
    }

    fn keep(&self, py: Python<'_>, signature: Signature, program: Program) -> PyResult<Arc<Variant>> {
        self.announce(py, &program)?;
        let variant = Arc::new(Variant::new(signature, program));
        let mut variants = self.variants.borrow(py);
        if variants.len() == MOST_VARIANTS {
            variants.remove(0);
        }
        variants.push(variant.clone());
        Ok(variant)
    }

    #[cold]
    fn warn_once(&self, py: Python<'_>, warning: &Warning) -> PyResult<()> {
        let text = warning.to_string();
        if !self.warnings_given.borrow(py).contains(&text) {
            warn(py, &text)?;
            self.warnings_given.borrow(py).insert(text);
        }
        Ok(())
    }

    /// The error of a kernel's call that has the wrong arguments.
    #[cold]
    pub fn misuse(&self, py: Python<'_>, problem: &str) -> PyErr {
        if let Err(error) = self.check_text(py) {
            return error;
        }
        let inputs = listed(self.inputs().iter().map(|name| name.text.as_str()));
        WrongTypeError::new_err(format!("the kernel {problem}; its inputs are {inputs}"))
    }

    /// The most threads of a call that may have a count of its own.
    #[inline]
    pub fn threads(&self, own: Option<usize>) -> usize {
        own.or(self.options.threads).unwrap_or_else(default_threads)
    }

    /// The seed and the first row's number, for a call whose rows have this shape.
    pub fn draws(&self, call: &CallOptions, shape: &[usize]) -> (u64, u64) {
        let rows = shape.iter().fold(1_u64, |rows, &len| rows.wrapping_mul(len as u64));
        match (call.seed, call.first_row) {
            (Some(seed), first_row) => (seed, first_row.unwrap_or(0)),
            (None, Some(first_row)) => (self.seed, first_row),
            _ if self.options.seed.is_some() => (self.seed, self.rows_drawn.fetch_add(rows, Relaxed)),
            // A count of rows would repeat in forked children, and after a formula left the cache.
            _ => (fresh_seed(), 0),
        }
    }
}

fn with_row_shapes(builder: ProgramBuilder, options: &Options) -> ProgramBuilder {
    options
        .row_shapes
        .iter()
        .fold(builder, |builder, (name, shape)| builder.row_shape(name, shape.iter().copied()))
}

/// Each `RandomState` has new keys, but a forked child goes on from the same ones as its parent.
fn fresh_seed() -> u64 {
    RandomState::new().hash_one((std::process::id(), std::time::Instant::now()))
}
