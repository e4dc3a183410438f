//! The options of a compilation and of a call, from Python's values.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use numlift::Backend;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::arrays::{Order, Shape};
use crate::errors::{ArgumentError, WrongTypeError, exception, listed, type_name};

/// NumPy 1 allows no more.
const MOST_DIMENSIONS: usize = 32;

/// What `compile` takes besides the source.
#[derive(Default)]
pub struct Options {
    pub inputs: Option<Vec<String>>,
    pub outputs: Vec<String>,
    /// The outputs were given as a list, so that even one comes back in a tuple.
    pub has_output_list: bool,
    pub derivatives: Vec<String>,
    pub fast: bool,
    pub threads: Option<usize>,
    pub seed: Option<u64>,
    pub backend: Backend,
    pub max_steps: Option<u64>,
}

impl Options {
    pub fn set(&mut self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        match name {
            "outputs" | "derivatives" | "threads" | "seed" | "backend" | "max_steps" if value.is_none() => {}
            "inputs" => self.inputs = Some(names(name, value)?),
            "outputs" => {
                self.outputs = names(name, value)?;
                self.has_output_list = !value.is_instance_of::<PyString>();
                if self.outputs.is_empty() {
                    return Err(ArgumentError::new_err(
                        "`outputs` is empty: for the program's value, leave it out",
                    ));
                }
            }
            "derivatives" => self.derivatives = names(name, value)?,
            "fast" => self.fast = value.is_truthy()?,
            "threads" => self.threads = Some(thread_count(value)?),
            "seed" => self.seed = Some(whole(name, value)?),
            "backend" => {
                self.backend =
                    text(name, value)?.parse().map_err(|error| exception(value.py(), &error, None))?;
            }
            "max_steps" => self.max_steps = Some(whole(name, value)?),
            _ => return Err(unknown_option(name)),
        }
        Ok(())
    }

    /// The keywords for `compile` that make these options again.
    pub fn to_dict<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let dict = PyDict::new(py);
        dict.set_item("inputs", &self.inputs)?;
        match self.has_output_list {
            true => dict.set_item("outputs", &self.outputs)?,
            false => dict.set_item("outputs", self.outputs.first())?,
        }
        dict.set_item("derivatives", &self.derivatives)?;
        dict.set_item("fast", self.fast)?;
        dict.set_item("threads", self.threads)?;
        dict.set_item("seed", self.seed)?;
        dict.set_item("backend", self.backend.to_string())?;
        dict.set_item("max_steps", self.max_steps)?;
        Ok(dict)
    }

    pub fn gives_tuple(&self) -> bool {
        self.has_output_list || !self.derivatives.is_empty()
    }
}

/// How far results may be narrowed on their way into `out`, by NumPy's names.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Casting {
    Safe,
    #[default]
    SameKind,
    Unsafe,
}

/// What a call takes besides its inputs and `out`.
#[derive(Clone, Default)]
pub struct CallOptions {
    pub shape: Option<Box<[usize]>>,
    pub order: Order,
    pub casting: Casting,
    pub seed: Option<u64>,
    pub first_row: Option<u64>,
    pub threads: Option<usize>,
}

impl CallOptions {
    /// Says whether there is such an option. `None` leaves it as it is.
    pub fn set(&mut self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<bool> {
        use Casting::{Safe, SameKind, Unsafe};
        const ORDERS: [(&str, Order); 4] =
            [("K", Order::K), ("A", Order::A), ("C", Order::C), ("F", Order::F)];
        const CASTINGS: [(&str, Casting); 5] =
            [("no", Safe), ("equiv", Safe), ("safe", Safe), ("same_kind", SameKind), ("unsafe", Unsafe)];
        let given = Some(value).filter(|value| !value.is_none());
        match name {
            "shape" => self.shape = given.map(shape).transpose()?.map(Shape::into_boxed_slice),
            "seed" => self.seed = given.map(|value| whole(name, value)).transpose()?,
            "first_row" => self.first_row = given.map(|value| whole(name, value)).transpose()?,
            "threads" => self.threads = given.map(thread_count).transpose()?,
            "order" => self.order = given.map_or(Ok(self.order), |value| choice(name, value, &ORDERS))?,
            "casting" => {
                self.casting = given.map_or(Ok(self.casting), |value| choice(name, value, &CASTINGS))?
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

pub fn unknown_option(name: &str) -> PyErr {
    WrongTypeError::new_err(format!("there is no option `{name}`"))
}

fn wrong_type(name: &str, wanted: &str, value: &Bound<'_, PyAny>) -> PyErr {
    WrongTypeError::new_err(format!("`{name}` must be {wanted}, not a `{}`", type_name(value)))
}

pub fn text<'a>(name: &str, value: &'a Bound<'_, PyAny>) -> PyResult<&'a str> {
    let string = value.cast::<PyString>().map_err(|_| wrong_type(name, "a string", value))?;
    string.to_str().map_err(|_| ArgumentError::new_err(format!("`{name}` is not valid Unicode")))
}

fn whole(name: &str, value: &Bound<'_, PyAny>) -> PyResult<u64> {
    value.extract().map_err(|_| match value.call_method0("__index__") {
        Ok(_) => ArgumentError::new_err(format!("`{name}` must be from 0 to 2**64 - 1")),
        Err(_) => wrong_type(name, "an integer", value),
    })
}

fn thread_count(value: &Bound<'_, PyAny>) -> PyResult<usize> {
    Ok(whole("threads", value)?.try_into().unwrap_or(usize::MAX))
}

fn names(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
    if value.is_instance_of::<PyString>() {
        return Ok(vec![text(name, value)?.into()]);
    }
    let items = value.try_iter().map_err(|_| wrong_type(name, "a list of names", value))?;
    items.enumerate().map(|(index, item)| Ok(text(&format!("{name}[{index}]"), &item?)?.into())).collect()
}

fn shape(value: &Bound<'_, PyAny>) -> PyResult<Shape> {
    let len = |value: &Bound<'_, PyAny>| Ok(whole("shape", value)?.try_into().unwrap_or(usize::MAX));
    let Ok(items) = value.try_iter() else { return Ok(Shape::from_slice(&[len(value)?])) };
    let shape: Shape = items.take(MOST_DIMENSIONS + 1).map(|item| len(&item?)).collect::<PyResult<_>>()?;
    if shape.len() > MOST_DIMENSIONS {
        return Err(ArgumentError::new_err(format!("`shape` has more than {MOST_DIMENSIONS} dimensions")));
    }
    Ok(shape)
}

fn choice<T: Copy>(name: &str, value: &Bound<'_, PyAny>, choices: &[(&str, T)]) -> PyResult<T> {
    let given = text(name, value)?;
    let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(given));
    found.map(|&(_, choice)| choice).ok_or_else(|| {
        ArgumentError::new_err(format!(
            "`{name}` must be one of {}",
            listed(choices.iter().map(|choice| choice.0))
        ))
    })
}

/// 0 stands for all cores.
static DEFAULT_THREADS: AtomicUsize = AtomicUsize::new(0);

pub fn default_threads() -> usize {
    DEFAULT_THREADS.load(Relaxed)
}

/// Sets the most threads of calls that name no count of their own, and returns the earlier setting.
/// 0 stands for all cores.
#[pyfunction]
pub fn set_num_threads(threads: &Bound<'_, PyAny>) -> PyResult<usize> {
    let earlier = get_num_threads();
    DEFAULT_THREADS.store(thread_count(threads)?, Relaxed);
    Ok(earlier)
}

/// The most threads of calls that name no count of their own.
#[pyfunction]
pub fn get_num_threads() -> usize {
    match default_threads() {
        0 => std::thread::available_parallelism().map_or(1, usize::from),
        threads => threads,
    }
}
