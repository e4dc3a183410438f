//! A source with its options, and a program for each set of argument types that it has met.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use numlift::{ErrorKind, FreeName, Program, ProgramBuilder, Type, Warning};
use pyo3::prelude::*;
use rustc_hash::FxHashMap;

use crate::errors::{ArgumentError, WrongTypeError, exception, listed, warn};
use crate::kind::Kind;
use crate::name::Name;
use crate::options::{CallOptions, Options};
use crate::threads::default_threads;

/// The variants that one formula keeps. The least recently used goes first.
const MOST_VARIANTS: usize = 64;

pub struct Variant {
    kinds: Vec<Kind>,
    /// Its inputs are the names that are not absent, in order.
    pub program: Program,
    /// The first run makes the machine code.
    pub has_run: AtomicBool,
}

impl Variant {
    pub fn new(kinds: Vec<Kind>, program: Program) -> Self {
        Self { kinds, program, has_run: AtomicBool::new(false) }
    }
}

pub struct Formula {
    pub source: String,
    pub options: Options,
    /// The required ones come first.
    pub names: Vec<Name>,
    required: usize,
    pub has_tables: bool,
    /// Known once any variant has compiled.
    pub output_names: OnceLock<Vec<String>>,
    /// The most recently used is last.
    variants: Mutex<Vec<Arc<Variant>>>,
    warnings_given: Mutex<HashSet<String>>,
    has_warned_of_rounding: AtomicBool,
    seed: u64,
    rows_drawn: AtomicU64,
}

/// Callers hold the GIL, and run no Python code until they unlock.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Formula {
    pub fn new(py: Python<'_>, source: &str, options: Options) -> PyResult<Self> {
        let free = py.detach(|| Program::builder(source).limits(options.limits).scan());
        let free = free.map_err(|error| exception(py, &error))?;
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
            output_names: OnceLock::new(),
            variants: Mutex::default(),
            warnings_given: Mutex::default(),
            has_warned_of_rounding: AtomicBool::new(false),
            seed: options.seed.unwrap_or_else(fresh_seed),
            rows_drawn: AtomicU64::new(0),
            options,
        })
    }

    /// The names that a kernel takes by position.
    pub fn inputs(&self) -> &[Name] {
        &self.names[..self.required]
    }

    /// The kinds of a call in which all inputs but the tables are alike.
    pub fn assume(&self, kind: Kind) -> Vec<Kind> {
        let of = |name: &Name| match name {
            Name { is_required: false, .. } => Kind::Absent,
            Name { is_table: true, .. } => Kind::Parameter(Type::Array),
            _ => kind,
        };
        self.names.iter().map(of).collect()
    }

    /// Raises now whatever error no choice of arguments seems to avoid.
    pub fn check(&self, py: Python<'_>) -> PyResult<()> {
        let assume = |kind| self.assume(kind);
        // As parameters, the inputs draw no warning that is meant for columns.
        let kinds = assume(Kind::Parameter(Type::Scalar));
        let error = match self.build(py, &kinds) {
            Ok(program) => return self.keep(py, kinds, program).map(drop),
            Err(error) => error,
        };
        let is_same =
            |other: numlift::Error| (other.span(), other.message()) == (error.span(), error.message());
        let typed: &[Type] =
            if self.options.typed { &[Type::Int64, Type::Int32, Type::Float32] } else { &[] };
        let columns = typed.iter().chain(&[Type::Scalar, Type::Complex]).map(|&ty| Kind::Column(ty));
        let mut others = columns.chain([Kind::Parameter(Type::Array)]);
        let is_certain = match error.kind() {
            ErrorKind::Type => others.all(|kind| self.build(py, &assume(kind)).is_err_and(is_same)),
            // A name that is assigned on only some paths may yet be supplied.
            ErrorKind::Name if self.names.iter().any(|name| !name.is_required) => {
                let supplied =
                    |name: &Name| Kind::Parameter(if name.is_table { Type::Array } else { Type::Scalar });
                self.build(py, &self.names.iter().map(supplied).collect::<Vec<_>>()).is_err_and(is_same)
            }
            _ => true,
        };
        if is_certain { Err(exception(py, &error)) } else { Ok(()) }
    }

    /// The program for arguments of these kinds, of which there is one for each name.
    #[inline]
    pub fn variant(
        &self,
        py: Python<'_>,
        kinds: impl Iterator<Item = Kind> + Clone,
    ) -> PyResult<Arc<Variant>> {
        let mut variants = lock(&self.variants);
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
        let kinds: Vec<Kind> = kinds.collect();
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
            builder = match kind {
                Kind::Absent => builder,
                Kind::Weak(ty) => builder.weak_parameter(&name.text, ty),
                Kind::Parameter(ty) => builder.parameter(&name.text, ty),
                Kind::Column(ty) => builder.input(&name.text, ty),
            };
        }
        builder.outputs(outputs).derivatives(derivatives).fast(*fast).typed(*typed).backend(*backend)
    }

    fn keep(&self, py: Python<'_>, kinds: Vec<Kind>, program: Program) -> PyResult<Arc<Variant>> {
        program.warnings().iter().try_for_each(|warning| self.warn_once(py, warning))?;
        self.output_names
            .get_or_init(|| program.outputs().iter().map(|output| output.name().into()).collect());
        let variant = Arc::new(Variant::new(kinds, program));
        let mut variants = lock(&self.variants);
        if variants.len() == MOST_VARIANTS {
            variants.remove(0);
        }
        variants.push(variant.clone());
        Ok(variant)
    }

    #[cold]
    pub fn warn_once(&self, py: Python<'_>, warning: &Warning) -> PyResult<()> {
        if warning.is_rounding() {
            return self.warn_once_of_rounding(py, || warning.message().into());
        }
        let text = warning.to_string();
        if !lock(&self.warnings_given).contains(&text) {
            warn(py, &text)?;
            lock(&self.warnings_given).insert(text);
        }
        Ok(())
    }

    /// For a number or a table, which is a float already when the engine gets it.
    #[cold]
    pub fn warn_of_rounding(&self, py: Python<'_>, name: &str) -> PyResult<()> {
        let text = || format!("`{name}` has an integer that float64 rounds. It is exact in a typed program");
        self.warn_once_of_rounding(py, text)
    }

    fn warn_once_of_rounding(&self, py: Python<'_>, text: impl FnOnce() -> String) -> PyResult<()> {
        if !self.has_warned_of_rounding.load(Relaxed) {
            warn(py, &format!("{} (`typed=True`)", text()))?;
            self.has_warned_of_rounding.store(true, Relaxed);
        }
        Ok(())
    }

    /// The error of a kernel's call that has the wrong arguments.
    #[cold]
    pub fn misuse(&self, problem: &str) -> PyErr {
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
