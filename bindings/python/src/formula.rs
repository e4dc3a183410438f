//! A source with its options, and a program for each set of argument types that it has met.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use numlift::{ErrorKind, FreeName, Program, ProgramBuilder, Type, Warning};
use pyo3::prelude::*;
use rustc_hash::FxHashMap;

use crate::errors::{ArgumentError, WrongTypeError, exception, listed, warn};
use crate::kind::{Kind, Role};
use crate::name::Name;
use crate::options::{CallOptions, Options};
use crate::shared::{Lazy, UnderGil};
use crate::threads::default_threads;

/// The variants that one formula keeps. The least recently used goes first.
const MOST_VARIANTS: usize = 64;

pub struct Variant {
    kinds: Vec<Kind>,
    /// Its inputs are the names that are not absent, in order.
    pub program: Program,
    /// The first run makes the machine code.
    pub has_run: AtomicBool,
    /// See `Formula::gives_truth`.
    truths: Lazy<Vec<bool>>,
}

impl Variant {
    pub fn new(kinds: Vec<Kind>, program: Program) -> Self {
        Self { kinds, program, has_run: AtomicBool::new(false), truths: Lazy::new() }
    }
}

pub struct Formula {
    pub source: String,
    pub options: Options,
    /// The required ones come first.
    pub names: Vec<Name>,
    required: usize,
    pub has_tables: bool,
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
        let (free, unreadable) = match py.detach(|| Program::builder(source).limits(options.limits).scan()) {
            Ok(free) => (free, None),
            Err(error) => (Vec::new(), Some(error)),
        };
        let name = |text: &str, is_required, is_table| Name::new(py, text, is_required, is_table);
        let names: PyResult<Vec<Name>> = match &options.inputs {
            None => free.iter().map(|free| name(free.name(), free.is_required(), free.is_array())).collect(),
            Some(inputs) => {
                let mut seen = HashSet::new();
                if let Some(twice) = inputs.iter().find(|&input| !seen.insert(input)) {
                    return Err(ArgumentError::new_err(format!("`inputs` names `{twice}` twice")));
                }
                let free: FxHashMap<&str, &FreeName> = free.iter().map(|free| (free.name(), free)).collect();
                let is_table = |input: &str| free.get(input).is_some_and(|free| free.is_array());
                inputs.iter().map(|input| name(input, true, is_table(input))).collect()
            }
        };
        let mut names = names?;
        names.sort_by_key(|name| !name.is_required);
        Ok(Self {
            source: source.into(),
            required: names.partition_point(|name| name.is_required),
            has_tables: names.iter().any(|name| name.is_table),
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

    /// The kinds of a call in which all inputs but the tables are alike.
    pub fn assume(&self, kind: Kind) -> Vec<Kind> {
        let of = |name: &Name| match name {
            Name { is_required: false, .. } => Kind::ABSENT,
            Name { is_table: true, .. } => Kind::TABLE,
            _ => kind,
        };
        self.names.iter().map(of).collect()
    }

    /// Raises now whatever error no choice of arguments seems to avoid.
    pub fn check(&self, py: Python<'_>) -> PyResult<()> {
        let assume = |kind| self.assume(kind);
        // As parameters, the inputs draw no warning that is meant for columns.
        let kinds = assume(Kind::REAL);
        let error = match self.build(py, &kinds) {
            Ok(program) => return self.keep(py, kinds, program).map(drop),
            Err(error) => error,
        };
        let is_same = |other: numlift::Error| other == error;
        let typed: &[Type] =
            if self.options.typed { &[Type::Int64, Type::Int32, Type::Float32] } else { &[] };
        let columns =
            typed.iter().chain(&[Type::Scalar, Type::Complex]).map(|&ty| Kind::new(Role::Column, ty));
        let mut others = columns.chain([Kind::TABLE]);
        let is_certain = match error.kind() {
            ErrorKind::Type => others.all(|kind| self.build(py, &assume(kind)).is_err_and(is_same)),
            // A name that is assigned on only some paths may yet be supplied.
            ErrorKind::Name if self.names.iter().any(|name| !name.is_required) => {
                let supplied = |name: &Name| if name.is_table { Kind::TABLE } else { Kind::REAL };
                self.build(py, &self.names.iter().map(supplied).collect::<Vec<_>>()).is_err_and(is_same)
            }
            _ => true,
        };
        if is_certain { Err(exception(py, &error)) } else { Ok(()) }
    }

    /// The program for arguments of these kinds, of which there is one for each name.
    #[inline(always)]
    pub fn variant(
        &self,
        py: Python<'_>,
        kinds: impl Iterator<Item = Kind> + Clone,
    ) -> PyResult<Arc<Variant>> {
        let mut variants = self.variants.borrow(py);
        if let Some(found) =
            variants.iter().rposition(|variant| kinds.clone().eq(variant.kinds.iter().copied()))
        {
            let variant = variants[found].clone();
            if found + 1 < variants.len() {
                variants[found..].rotate_left(1);
            }
            return Ok(variant);
        }
        drop(variants);
        self.new_variant(py, kinds.collect())
    }

    #[cold]
    fn new_variant(&self, py: Python<'_>, kinds: Vec<Kind>) -> PyResult<Arc<Variant>> {
        let program = self.build(py, &kinds).map_err(|error| exception(py, &error))?;
        self.keep(py, kinds, program)
    }

    pub fn build(&self, py: Python<'_>, kinds: &[Kind]) -> numlift::Result<Program> {
        let builder = self.builder(kinds);
        py.detach(|| builder.build())
    }

    pub fn builder(&self, kinds: &[Kind]) -> ProgramBuilder {
        let Options { outputs, derivatives, fast, typed, backend, limits, .. } = &self.options;
        let mut builder =
            Program::builder(&self.source).only_declared_inputs(true).shaped(true).limits(*limits);
        for (name, &kind) in self.names.iter().zip(kinds) {
            builder = match kind.role {
                Role::Absent => builder,
                Role::Weak => builder.weak_parameter(&name.text, kind.ty),
                Role::Parameter => builder.parameter(&name.text, kind.ty),
                Role::Column => builder.input(&name.text, kind.ty),
            };
            if let Some(element) = kind.stored_element() {
                builder = builder.stored_as(&name.text, element);
            }
        }
        builder.outputs(outputs).derivatives(derivatives).fast(*fast).typed(*typed).backend(*backend)
    }

    /// Whether the output at a position is a truth value, which is so if a typed program has a `bool` for it.
    pub fn gives_truth(&self, py: Python<'_>, variant: &Variant, output: usize) -> PyResult<bool> {
        let find = || {
            let kinds: Vec<Kind> = variant.kinds.iter().map(|kind| kind.as_typed()).collect();
            let builder = self.builder(&kinds).typed(true);
            let typed = py.detach(|| builder.build());
            Ok(typed.iter().flat_map(Program::outputs).map(|output| output.ty() == Type::Bool).collect())
        };
        Ok(variant.truths.get_or_make(py, find)?.get(output) == Some(&true))
    }

    fn keep(&self, py: Python<'_>, kinds: Vec<Kind>, program: Program) -> PyResult<Arc<Variant>> {
        program.warnings().iter().try_for_each(|warning| self.warn_once(py, warning))?;
        self.output_names
            .get_or_make(py, || Ok(program.outputs().iter().map(|output| output.name().into()).collect()))?;
        let variant = Arc::new(Variant::new(kinds, program));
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

/// Each `RandomState` has new keys, but a forked child goes on from the same ones as its parent.
fn fresh_seed() -> u64 {
    RandomState::new().hash_one((std::process::id(), std::time::Instant::now()))
}
