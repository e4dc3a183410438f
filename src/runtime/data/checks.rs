//! Checks that the data has the program's types, and finds the shape that it broadcasts to.

use std::ops::Range;

use super::bindings::{Binding, Bindings, Part};
use crate::array::ElementType;
use crate::array::shape::{Shape, broadcast, is_countable, shape_text};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::graph::Kind;
use crate::graph::nest::extents::ShapeRules;
use crate::interface::{Input, Role, Type};
use crate::runtime::call::engine::Engine;
use crate::runtime::call::single::{check_type, wrong_type};

pub(crate) fn check_inputs(engine: &Engine, bindings: &Bindings<'_>) -> Result<()> {
    engine.inputs.iter().zip(bindings.inputs()).try_for_each(|(input, binding)| match binding {
        Binding::Unbound => Ok(()),
        Binding::Value(value) => check_type(input, value),
        Binding::Sums(_) => Err(misfit("input", &input.name, "is not an accumulator")),
        // Its element type was checked with its own axes.
        _ if input.ty.is_array() => Ok(()),
        _ if input.is_parameter => {
            Err(misfit("input", &input.name, "takes one value for all rows, not a column"))
        }
        Binding::Slice(slice) => check_slice("input", &input.name, input.ty, slice.element),
        _ => binding.element().map_or(Ok(()), |element| check_element(input, element)),
    })
}

pub(super) fn check_element(input: &Input, element: ElementType) -> Result<()> {
    let refuse = |problem: String| Err(misfit("accumulator", &input.name, &problem));
    match input.role {
        Role::Accumulator if element == ElementType::Bool => {
            refuse("holds bool, which cannot count: give it integers or floats".into())
        }
        Role::Accumulator if input.ty.number().is_complex() && !element.is_complex() => {
            refuse(format!("holds {element}, but the program adds complex values to it"))
        }
        role if role == Role::Accumulator || holds(input.ty.number(), element) => Ok(()),
        _ => Err(wrong_element("input", &input.name, input.ty, element)),
    }
}

pub(crate) fn check_outputs(engine: &Engine, bindings: &Bindings<'_>) -> Result<()> {
    engine.outputs.iter().zip(bindings.outputs()).try_for_each(|(output, binding)| match binding {
        _ if output.ty == Type::Handle => Err(misfit(
            "output",
            &output.name,
            &format!("has the type {}, which only a single call can give", output.ty),
        )),
        Binding::Slice(slice) => check_slice("output", &output.name, output.ty, slice.element),
        _ => match binding.element() {
            Some(element) if element.is_complex() || !output.ty.number().is_complex() => Ok(()),
            Some(element) => Err(wrong_element("output", &output.name, output.ty, element)),
            None => Err(misfit("output", &output.name, "has nowhere to go")),
        },
    })
}

/// Whether an input can be read from such elements: exactly, or as `f64` is from any number.
fn holds(ty: Type, element: ElementType) -> bool {
    use ElementType::*;
    let is_small = matches!(element, Bool | Int8 | Int16 | UInt8 | UInt16);
    let is_wide_enough = match ty.kind() {
        Kind::Float => true,
        Kind::Float32 => is_small || matches!(element, Float16 | Float32 | Complex64),
        Kind::Int => is_small || matches!(element, Int32 | UInt32 | Int64),
        Kind::Int32 => is_small || element == Int32,
        Kind::Mask | Kind::None => element == Bool,
    };
    is_wide_enough && (ty.is_complex() || !element.is_complex())
}

fn check_slice(role: &str, name: &str, wanted: Type, given: ElementType) -> Result<()> {
    if wanted.element() == Some(given) {
        Ok(())
    } else {
        Err(wrong_type(role, name, wanted, Type::for_data(given)?))
    }
}

/// The shape that the inputs broadcast to, with the outputs that must have it. It is `None` if nothing shows it.
pub(crate) fn common_shape(
    engine: &Engine,
    rules: &ShapeRules,
    bindings: &Bindings<'_>,
) -> Result<Option<Shape>> {
    let fixed = bindings.part.as_deref().map(shape_of_part).transpose()?.or_else(|| bindings.shape.clone());
    let inputs =
        engine.inputs.iter().zip(bindings.inputs()).map(|(input, binding)| ("input", &input.name, binding));
    let is_shown = fixed.is_some() || bindings.inputs().iter().any(|binding| binding.array().is_some());
    let outputs =
        engine.outputs.iter().zip(bindings.outputs()).enumerate().filter(|&(position, (_, binding))| {
            let is_view = matches!(binding, Binding::View(_));
            (rules.is_common(position) && is_view)
                || (!is_shown && !rules.is_reduction && rules.dependence(position).on_row)
        });
    let outputs = outputs.map(|(_, (output, binding))| ("output", &output.name, binding));
    let arrays = inputs
        .chain(outputs)
        .filter_map(|(role, name, binding)| Some((role, name, binding.array()?.shape())));

    let (mut shape, is_shaped) = (fixed.clone(), bindings.is_shaped());
    for (role, name, own) in arrays.clone() {
        let shape = shape.get_or_insert_with(|| own.clone());
        // A slice of one row among longer ones is more likely a slip than meant for all rows.
        if !is_shaped && *shape != own {
            return Err(wrong_length(role, name, own[0], shape[0]));
        }
        if broadcast(shape, own.iter().copied()) && fixed.as_ref().is_none_or(|fixed| fixed == shape) {
            continue;
        }
        let clashes = |(.., other): &(_, _, Shape)| !broadcast(&mut other.clone(), own.iter().copied());
        let other = match arrays.clone().find(clashes) {
            Some((_, other, shape)) => format!("with {}, of the shape {}", quoted(other), shape_text(&shape)),
            None => format!("to {}", shape_text(fixed.as_ref().unwrap_or(shape))),
        };
        return Err(misfit(
            role,
            name,
            &format!("has the shape {}, which cannot be broadcast {other}", shape_text(&own)),
        ));
    }
    shape.as_deref().map_or(Ok(()), check_countable).map(|()| shape)
}

fn shape_of_part(Part { whole, ranges }: &Part) -> Result<Shape> {
    check_countable(whole)?;
    let fits = |(range, &len): (&Range<usize>, &usize)| range.start <= range.end && range.end <= len;
    if ranges.len() != whole.len() || !ranges.iter().zip(whole).all(fits) {
        return Err(Error::new(
            ErrorKind::Argument,
            format!("{ranges:?} is no part of the shape {}", shape_text(whole)),
        ));
    }
    Ok(ranges.iter().map(Range::len).collect())
}

pub(crate) fn check_countable(shape: &[usize]) -> Result<()> {
    match is_countable(shape) {
        true => Ok(()),
        false => {
            Err(Error::new(ErrorKind::Argument, format!("the shape {} is too large", shape_text(shape))))
        }
    }
}

pub(crate) fn wrong_length(role: &str, name: &str, len: usize, wanted: usize) -> Error {
    misfit(role, name, &format!("has a length of {len}, but should have {wanted}"))
}

fn wrong_element(role: &str, name: &str, ty: Type, element: ElementType) -> Error {
    misfit(role, name, &format!("has the type {ty}, but its data is {element}"))
}

#[cold]
pub(crate) fn misfit(role: &str, name: &str, problem: &str) -> Error {
    Error::new(ErrorKind::Argument, format!("the {role} {} {problem}", quoted(name)))
}
