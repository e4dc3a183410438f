//! A batch's data as arrays over one common shape, with the axes of each value.

use std::ops::RangeInclusive;
use std::sync::Arc;

use smallvec::smallvec;

use super::passes::Nest;
use crate::array::grid::memory_order;
use crate::array::overlap::overlaps_itself;
use crate::array::shape::{
    AxisSet, Shape, all_axes, axes_of, axes_where, has_axis, packed_strides, shape_text,
};
use crate::array::strided::{Dimension, Strided};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::nest::extents::{Extents, OwnAxes};
use crate::runtime::data::bindings::{Binding, Bindings};
use crate::runtime::data::checks::{check_inputs, check_outputs, common_shape, misfit, wrong_length};
use crate::runtime::data::shapes::own_shape;

/// What totals know of the whole that a batch is a part of.
#[derive(Clone, Copy)]
pub(crate) enum Whole<'t> {
    /// It has no totals.
    Own,
    /// It has some rows of a stream, whose length is known after the first round.
    Stream { len: Option<usize> },
    /// The axes that are cut, and those of each input, once a part has shown them.
    Parts { cut: AxisSet, inputs: Option<&'t [OwnAxes]> },
}

#[derive(Clone)]
pub(crate) struct Layout {
    pub shape: Shape,
    /// The shape that it is a box of, and where it starts in that.
    pub whole: Shape,
    pub origin: Shape,
    /// The axes along which the whole has other parts, and those along which it has other rows.
    pub cut: AxisSet,
    pub long: AxisSet,
    pub inputs: Vec<Option<Strided>>,
    pub input_axes: Vec<OwnAxes>,
    /// The elements of the first row of each listed array, among the inputs and then the outputs.
    pub listed: Vec<Option<Strided>>,
    pub extents: Arc<Extents>,
    /// All outputs or none, each with the axes along which it varies. It has length 1 along the others.
    pub outputs: Vec<(Strided, AxisSet)>,
    pub is_stream: bool,
    /// Nothing has shown the shape, so it is one row.
    is_guessed: bool,
    /// Its bindings alone tell all this.
    pub is_self_contained: bool,
}

impl Layout {
    /// That of the inputs.
    pub fn new(nest: &Nest, bindings: &Bindings<'_>, whole: Whole<'_>) -> Result<Self> {
        let engine = &*nest.engine;
        check_inputs(engine, bindings)?;
        let shown = common_shape(engine, &nest.rules, bindings)?;
        let is_guessed = shown.is_none() && matches!(whole, Whole::Own);
        let shape = shown
            .unwrap_or_else(|| if let Whole::Stream { .. } = whole { smallvec![1] } else { smallvec![] });
        let ndim = shape.len();
        let (lens, origin): (Shape, Shape) = match (&bindings.part, whole) {
            (None, Whole::Stream { len }) if ndim == 1 => {
                (smallvec![len.unwrap_or(isize::MAX as usize)], smallvec![0])
            }
            (_, Whole::Stream { .. }) => {
                return Err(Error::new(
                    ErrorKind::Argument,
                    "the totals are for flat columns, and this batch has a shape",
                ));
            }
            (Some(part), _) => (part.whole.clone(), part.ranges.iter().map(|range| range.start).collect()),
            (None, _) => (shape.clone(), smallvec![0; ndim]),
        };
        let (cut, known) = match whole {
            Whole::Own => (0, None),
            Whole::Stream { .. } => (1, None),
            Whole::Parts { cut, inputs } => (cut & all_axes(ndim), inputs),
        };
        let long = axes_where(ndim, |axis| lens[axis] != 1) | cut;

        let mut input_axes = Vec::with_capacity(engine.inputs.len());
        for (position, (input, binding)) in engine.inputs.iter().zip(bindings.inputs()).enumerate() {
            let declared = bindings.input_shape(position);
            let known = known.map(|inputs| inputs[position]);
            let of_lens = |own: &[usize], is_long: &dyn Fn(usize, usize) -> bool| {
                let first = ndim - own.len();
                let varies = axes_where(ndim, |axis| {
                    axis >= first && (lens[axis] == 1 || is_long(axis, own[axis - first]))
                });
                OwnAxes { has: all_axes(ndim) & !all_axes(first), varies: varies & long }
            };
            let shown = binding.array().map(|array| {
                // Where a part has one index, only the whole can tell whether an input is broadcast.
                let may_vary =
                    |axis| shape[axis] == 1 && known.is_none_or(|known| has_axis(known.varies, axis));
                of_lens(&array.shape(), &|axis, len| len != 1 || may_vary(axis))
            });
            input_axes.push(match (binding, declared) {
                _ if input.is_parameter => OwnAxes::default(),
                _ if matches!(whole, Whole::Stream { .. }) => OwnAxes { has: 1, varies: 1 },
                (Binding::Value(_), _) => OwnAxes::default(),
                (_, Some(own)) => {
                    let fits = own.len() <= ndim
                        && own.iter().rev().zip(lens.iter().rev()).all(|(own, len)| own == len || *own == 1);
                    let own = fits.then(|| of_lens(own, &|_, len| len != 1));
                    let sure = axes_where(ndim, |axis| shape[axis] != 1);
                    let agrees = |own: &OwnAxes| {
                        shown.is_none_or(|it| it.has == own.has && (it.varies ^ own.varies) & sure == 0)
                    };
                    own.filter(agrees).ok_or_else(|| {
                        misfit("input", &input.name, "does not have the shape that was given for it")
                    })?
                }
                _ => shown.or(known).unwrap_or(OwnAxes { has: all_axes(ndim), varies: long }),
            });
        }
        let inputs = bindings.inputs().iter().map(|binding| binding.array().cloned()).collect();
        let extents = nest.extents(ndim, long, &input_axes)?.clone();
        let (is_stream, outputs) = (matches!(whole, Whole::Stream { .. }), Vec::new());
        let is_self_contained = matches!(whole, Whole::Own) && bindings.is_self_contained();
        Ok(Self {
            shape,
            whole: lens,
            origin,
            cut,
            long,
            inputs,
            input_axes,
            listed: bindings
                .own_axes()
                .iter()
                .map(|own| own.as_ref().filter(|own| own.is_listed).map(|own| own.array.clone()))
                .collect(),
            extents,
            outputs,
            is_stream,
            is_guessed,
            is_self_contained,
        })
    }

    pub fn add_outputs(&mut self, nest: &Nest, bindings: &Bindings<'_>) -> Result<()> {
        check_outputs(&nest.engine, bindings)?;
        if self.is_guessed && !bindings.is_shaped() {
            let error = Error::new(ErrorKind::Argument, "the count of rows is not known");
            return Err(error.help("give a slice, or call `Batch::rows`"));
        }
        let common = OwnAxes { has: all_axes(self.shape.len()), varies: self.long };
        for ((output, binding), &own) in
            nest.engine.outputs.iter().zip(bindings.outputs()).zip(&self.extents.outputs)
        {
            let Some(given) = binding.array() else {
                let element = binding.element().expect("it has been checked");
                let nowhere = Strided::new(0, element, &[], &[]);
                self.outputs.push((nowhere, 0));
                continue;
            };
            let fits = |&axes: &OwnAxes| match (binding, own_shape(axes, &self.shape)) {
                (Binding::Slice(_), shape) => given.dimensions[0].len == shape.iter().product(),
                (_, shape) => given.shape() == shape,
            };
            // Beside a value for each row, a result may go to every row too.
            let Some(axes) = [own].into_iter().chain((!nest.rules.is_reduction).then_some(common)).find(fits)
            else {
                let wanted = own_shape(own, &self.shape);
                return Err(match binding {
                    Binding::Slice(_) => {
                        wrong_length("output", &output.name, given.dimensions[0].len, wanted.iter().product())
                    }
                    _ => {
                        let [given, wanted] = [given.shape(), wanted].map(|shape| shape_text(&shape));
                        misfit(
                            "output",
                            &output.name,
                            &format!("has the shape {given}, but should have {wanted}"),
                        )
                    }
                });
            };
            let mut array = given.clone();
            if let Binding::Slice(_) = binding {
                let shape = own_shape(axes, &self.shape);
                array = Strided::new(
                    given.address,
                    given.element,
                    &shape,
                    &packed_strides(&shape, 0..shape.len(), given.dimensions[0].stride as usize),
                );
            }
            let array = array.with_dimensions(|own| {
                axes_of(common.has & !axes.has)
                    .for_each(|axis| own.insert(axis, Dimension { len: 1, stride: 0 }))
            });
            // An array output was checked with its own axes, which may be empty.
            if !output.ty.is_array() && overlaps_itself(&array) {
                return Err(misfit("output", &output.name, "has elements that may lie in one place"));
            }
            self.outputs.push((array, axes.varies));
        }
        Ok(())
    }

    /// The lengths of the first axis that give shapes like these.
    pub fn like_lengths(&self) -> Option<RangeInclusive<usize>> {
        let (&first, others) = self.shape.split_first()?;
        (first > 1).then(|| 2..=isize::MAX as usize / others.iter().map(|&len| len.max(1)).product::<usize>())
    }

    pub fn arrays(&self) -> impl Iterator<Item = &Strided> + Clone {
        self.inputs.iter().flatten().chain(self.outputs.iter().map(|(array, _)| array))
    }

    /// The arrays whose layout orders the axes. The order of a sum must not depend on where its result goes.
    pub fn voters(&self) -> impl Iterator<Item = &Strided> + Clone {
        let outputs = if self.extents.domains.is_empty() { &self.outputs[..] } else { &[] };
        self.inputs.iter().flatten().chain(outputs.iter().map(|(array, _)| array))
    }

    /// The axes from the slowest in memory to the fastest.
    pub fn memory_order(&self) -> Shape {
        memory_order(self.shape.len(), self.voters())
    }
}
