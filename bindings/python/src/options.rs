//! The options of a compilation and of a call, from Python's values.

use numlift::{Backend, Limits};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyMapping, PyString};

use crate::arrays::{Casting, Order, Shape};
use crate::errors::{ArgumentError, WrongTypeError, exception, listed, type_name};
use crate::name::RowShape;

/// NumPy allows no more.
const MOST_DIMENSIONS: usize = 64;

/// What `compile` takes besides the source.
#[derive(Clone, Default)]
pub struct Options {
    pub inputs: Option<Vec<String>>,
    pub outputs: Vec<String>,
    /// The outputs were given as a list, so that even one comes back in a tuple.
    pub has_output_list: bool,
    pub derivatives: Vec<String>,
    /// The inputs that `Kernel.gradient` was given. The derivatives by them take the output's place.
    pub gradient: Vec<String>,
    pub row_shapes: Vec<(String, RowShape)>,
    pub fast: bool,
    pub typed: bool,
    pub threads: Option<usize>,
    pub seed: Option<u64>,
    pub backend: Backend,
    pub limits: Limits,
}

impl Options {
    pub fn set(&mut self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        match name {
            "inputs" | "outputs" | "derivatives" | "threads" | "seed" if value.is_none() => {}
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
            "row_shapes" => self.row_shapes = row_shapes(value)?,
            "fast" => self.fast = value.is_truthy()?,
            "typed" => self.typed = value.is_truthy()?,
            "threads" => self.threads = Some(thread_count(value)?),
            "seed" => self.seed = Some(whole(name, value)?),
            "backend" => self.backend = backend(value)?,
            _ => set_limit(&mut self.limits, name, value)?,
        }
        Ok(())
    }

    pub fn update(&mut self, keywords: &Bound<'_, PyDict>) -> PyResult<()> {
        keywords.iter().try_for_each(|(name, value)| self.set(text("a keyword", &name)?, &value))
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
        dict.set_item("max_steps", self.limits.loop_steps)?;
        dict.set_item("typed", self.typed)?;
        let row_shapes = PyDict::new(py);
        for (name, shape) in &self.row_shapes {
            let lengths = shape.iter().map(|len| len.map_or(-1, |len| len as isize));
            row_shapes.set_item(name, lengths.collect::<Vec<_>>())?;
        }
        dict.set_item("row_shapes", row_shapes)?;
        let (mut limits, mut defaults) = (self.limits, Limits::default());
        for ((name, limit), (_, default)) in
            size_limits(&mut limits).into_iter().zip(size_limits(&mut defaults))
        {
            if limit != default {
                dict.set_item(name, *limit)?;
            }
        }
        Ok(dict)
    }

    pub fn gives_tuple(&self) -> bool {
        self.has_output_list || !self.derivatives.is_empty()
    }
}

fn size_limits(limits: &mut Limits) -> [(&'static str, &mut usize); 4] {
    [
        ("max_source_bytes", &mut limits.source_bytes),
        ("max_nesting", &mut limits.nesting),
        ("max_operations", &mut limits.graph_nodes),
        ("max_array_bytes", &mut limits.array_bytes),
    ]
}

/// `None` leaves the limit as it is. Any other name is an unknown option.
pub fn set_limit(limits: &mut Limits, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
    let given = || (!value.is_none()).then(|| whole(name, value)).transpose();
    if name == "max_steps" {
        limits.loop_steps = given()?.unwrap_or(limits.loop_steps);
        return Ok(());
    }
    let found = size_limits(limits).into_iter().find(|&(keyword, _)| keyword == name);
    let (_, limit) = found.ok_or_else(|| unknown_option(name))?;
    *limit = given()?.map_or(*limit, |given| given.try_into().unwrap_or(usize::MAX));
    Ok(())
}

/// What a call takes besides its inputs and `out`.
#[derive(Clone, Default, PartialEq, Eq)]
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
        use Casting::{Equiv, No, Safe, SameKind, Unsafe};
        const ORDERS: [(&str, Order); 4] =
            [("K", Order::K), ("A", Order::A), ("C", Order::C), ("F", Order::F)];
        const CASTINGS: [(&str, Casting); 5] =
            [("no", No), ("equiv", Equiv), ("safe", Safe), ("same_kind", SameKind), ("unsafe", Unsafe)];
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

fn unknown_option(name: &str) -> PyErr {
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

pub fn backend(value: &Bound<'_, PyAny>) -> PyResult<Backend> {
    if value.is_none() {
        return Ok(Backend::Auto);
    }
    text("backend", value)?.parse().map_err(|error| exception(value.py(), &error))
}

pub fn thread_count(value: &Bound<'_, PyAny>) -> PyResult<usize> {
    Ok(whole("threads", value)?.try_into().unwrap_or(usize::MAX))
}

pub fn names(name: &str, value: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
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

/// A row shape with no axes is that of a number, which needs none.
pub fn row_shapes(value: &Bound<'_, PyAny>) -> PyResult<Vec<(String, RowShape)>> {
    if value.is_none() {
        return Ok(Vec::new());
    }
    let wanted = "a dict of names and shapes, such as {'v': 3}";
    let mapping = value.cast::<PyMapping>().map_err(|_| wrong_type("row_shapes", wanted, value))?;
    let mut shapes = Vec::new();
    for item in mapping.items()? {
        let (name, shape): (Bound<'_, PyAny>, Bound<'_, PyAny>) = item.extract()?;
        let name = text("a key of `row_shapes`", &name)?;
        let shape = row_shape(name, &shape)?;
        shapes.extend((!shape.is_empty()).then(|| (name.into(), shape)));
    }
    Ok(shapes)
}

fn row_shape(name: &str, value: &Bound<'_, PyAny>) -> PyResult<RowShape> {
    let len = |item: &Bound<'_, PyAny>| match item.extract::<isize>() {
        Ok(-1) => Ok(None),
        Ok(len @ 0..) => Ok(Some(len as usize)),
        _ => {
            let message = format!(
                "the row shape of `{name}` must be a length or a tuple of lengths, with -1 for the data's own, \
                 but is {value:?}"
            );
            let is_integer = item.call_method0("__index__").is_ok();
            Err(if is_integer { ArgumentError::new_err(message) } else { WrongTypeError::new_err(message) })
        }
    };
    match value.is_instance_of::<PyInt>() || value.is_instance_of::<PyString>() || value.len().is_err() {
        true => Ok(vec![len(value)?]),
        false => value.try_iter()?.take(MOST_DIMENSIONS + 1).map(|item| len(&item?)).collect(),
    }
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
