//! `diff` and `jacobian`. A derivative has the shape of its target, and then that of what it is taken by.
//!
//! | by | becomes |
//! | --- | --- |
//! | a number or a small array | a `Diff` for each pair of elements |
//! | a large input | a `Gradient` for each element of the target, which fills a line of the result |
//! | a large argument of `jacobian` | a loop that runs the function once for each of its elements |

use smallvec::smallvec;

use super::array::{Array, Operand, Source, width};
use super::datum::{Datum, each_part, map_parts, widened};
use super::frame::{DRAWS, Lowerer};
use super::position::{Index, Indices};
use crate::array::count::Count;
use crate::error::{Result, Span};
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::{Op, Pullback, Values};
use crate::interface::Role;
use crate::math::Number;
use crate::syntax::ast::{ExprId, ExprKind};
use crate::types::shape::fixed_size;
use crate::types::{BETWEEN_ROWS, Dtype, Instance, Origin, type_error};

impl<'g> Lowerer<'g> {
    pub fn diff(&mut self, id: ExprId, y: ExprId, x: ExprId) -> Result<Operand<'g>> {
        let (target, input) = (self.operand(y)?, self.independent(x)?);
        self.by_input(&target, input, self.dtype(id), self.ast[id].span)
    }

    pub fn by_input(
        &mut self,
        y: &Operand<'g>,
        input: usize,
        dtype: Dtype,
        site: Span,
    ) -> Result<Operand<'g>> {
        let x = self.input(input)?;
        self.site = site;
        if self.is_small(x.lengths()) {
            let variables = self.elements(&x, x.lengths())?;
            return self.by_variables(y, (&variables, x.lengths()), dtype, site);
        }
        let (builder, lengths) = (self.builder, [y.lengths(), x.lengths()].concat());
        // One that is only as large as the caller's table is counted later, if it turns out to be no output.
        if y.as_array().is_some() || self.checked.inputs[input].role() != Role::Table {
            self.held.reserve(fixed_size(&lengths).unwrap_or(0).saturating_mul(width(dtype)), site)?;
        }
        let into = self.held.take_for_gradient(builder, &lengths, dtype);
        builder.effect(Op::Clear(into), &[]);
        self.for_each_element(y.lengths(), |this, at| {
            let target = widened(this.broadcast_element(y, at)?.cast(dtype).number(), dtype.is_complex());
            let place = [Index::flat(builder, y.lengths(), at)].into_iter().chain(at.iter().copied());
            for (part, target) in (0..).zip(each_part(target)) {
                let (input, is_complex) = (input as u32, dtype.is_complex());
                let args: Values = [target]
                    .into_iter()
                    .chain(place.clone().map(|it| it.real(builder)))
                    .map(|it| it.value)
                    .collect();
                builder.effect(
                    Op::Gradient(Pullback { input, into, is_complex, part, moves_alone: false }, site),
                    &args,
                );
            }
            Ok(())
        })?;
        Ok(Array::new(&lengths, dtype, Source::Memory(into)).into())
    }

    /// `variables` are the elements of a small shape.
    fn by_variables(
        &mut self,
        y: &Operand<'g>,
        (variables, lengths): (&[Datum<'g>], &[Count]),
        dtype: Dtype,
        site: Span,
    ) -> Result<Operand<'g>> {
        let whole = [y.lengths(), lengths].concat();
        if self.is_small(&whole) {
            let mut slopes = Vec::new();
            for target in self.elements(y, y.lengths())? {
                slopes.extend(variables.iter().map(|&variable| self.slope(target, variable, dtype, site)));
            }
            let is_number = whole.is_empty();
            return Ok(if is_number {
                slopes[0].into()
            } else {
                Array::new(&whole, dtype, Source::Listed(slopes.into())).into()
            });
        }
        let (result, columns) = self.in_columns(y.lengths(), lengths, dtype)?;
        self.for_each_element(y.lengths(), |this, at| {
            let target = this.broadcast_element(y, at)?;
            variables.iter().enumerate().try_for_each(|(column, &variable)| {
                this.store(
                    &columns,
                    &in_column(at, Index::Fixed(column)),
                    this.slope(target, variable, dtype, site),
                )
            })
        })?;
        Ok(result.into())
    }

    /// Memory for a derivative, and the same with one last axis for all that it is taken by.
    fn in_columns(&mut self, of: &[Count], by: &[Count], dtype: Dtype) -> Result<(Array<'g>, Array<'g>)> {
        let result = self.scratch(&[of, by].concat(), dtype, false)?;
        let columns = Array { lengths: [of, &[Count::product(by)]].concat().into(), ..result.clone() };
        Ok((result, columns))
    }

    fn slope(&self, y: Datum<'g>, x: Datum<'g>, dtype: Dtype, site: Span) -> Datum<'g> {
        let y = widened(y.cast(dtype).number(), matches!(x.number(), Number::Complex(_)));
        Datum::Number(map_parts(y, |part| {
            let arguments: Values = [part.value].into_iter().chain(x.values()).collect();
            Real::new(self.builder, self.builder.add(Op::Diff(site), part.kind(), &arguments))
        }))
    }

    /// `call` is the `f(p, …)` that `jacobian(f, p, …)` stands for.
    pub fn jacobian(&mut self, id: ExprId, call: ExprId) -> Result<Operand<'g>> {
        let ExprKind::Call(_, given) = &self.ast[call].kind else { unreachable!("it names a function") };
        let (instance, site) = (&self.checked.instances[self.frame.instance.calls[&call]], self.ast[id].span);
        let (mut arguments, parameters) =
            (self.arguments(given)?, self.checked.names.scope(instance.function));
        self.site = site;
        // The function changes only copies, so no tangent outlasts it.
        for (argument, parameter) in arguments.iter_mut().zip(&parameters.variables).skip(1) {
            if let Some(array) = argument.as_array().filter(|_| parameter.may_change()) {
                *argument = self.duplicate(array)?.into();
            }
        }
        let (point, own, dtype) = (arguments[0].clone(), self.dtype(given[0]), self.dtype(id));
        if !self.is_small(point.lengths()) {
            if let Some(&handle) = given.iter().find(|&&it| self.frame.instance.ty(it).is_handle()) {
                let message = "`jacobian` runs the function once for each element of a long array, so it takes no handle";
                return Err(type_error(self.ast[handle].span, message).needs_fixed_lengths());
            }
            return self.column_by_column(instance, arguments, dtype, site);
        }
        let elements = self.elements(&point, point.lengths())?;
        let variables: Vec<Datum<'g>> =
            elements.into_iter().map(|element| self.variable(element, own)).collect();
        arguments[0] = match &point {
            Operand::Single(_) => variables[0].into(),
            Operand::Array(array) => {
                Array::new(&array.lengths, own, Source::Listed(variables[..].into())).into()
            }
        };
        let value = self.expand(instance, &arguments)?;
        self.site = site;
        self.by_variables(&value, (&variables, point.lengths()), dtype, site)
    }

    fn variable(&self, value: Datum<'g>, dtype: Dtype) -> Datum<'g> {
        let mark = |part: Real<'g>| {
            Real::new(self.builder, self.builder.add(Op::Variable, part.kind(), &[part.value]))
        };
        Datum::Number(map_parts(value.cast(dtype).number(), mark))
    }

    fn column_by_column(
        &mut self,
        instance: &'g Instance,
        mut arguments: Vec<Operand<'g>>,
        dtype: Dtype,
        site: Span,
    ) -> Result<Operand<'g>> {
        let (builder, lengths) = (self.builder, self.checked.lengths(instance.result));
        let point = self.duplicate(&arguments[0].clone().into_array())?;
        let line = point.flattened().expect("a copy is stored");
        let (result, columns) = self.in_columns(lengths, &point.lengths, dtype)?;
        arguments[0] = point.into();
        // Each run makes the same draws.
        let (first_draw, temporaries) = (self.slots.get(DRAWS), self.held.temporaries.len());
        let draws = |count| smallvec![Datum::Integer(Bits::new(builder, count))];
        let range = [Index::Fixed(0), Index::of_count(builder, &line.lengths[0])];
        self.open_regions += 1;
        let last = self.walk(range, false, draws(first_draw), &mut |this, column, _| {
            let held = this.element(&line, &[column])?;
            let variable = this.variable(held, line.element);
            this.store(&line, &[column], variable)?;
            let value = this.expand(instance, &arguments)?;
            this.for_each_element(lengths, |this, at| {
                let target = this.broadcast_element(&value, at)?;
                this.store(&columns, &in_column(at, column), this.slope(target, variable, dtype, site))
            })?;
            this.store(&line, &[column], held)?;
            Ok(draws(this.slots.get(DRAWS)))
        })?;
        self.open_regions -= 1;
        self.slots.set(DRAWS, last[0].integer().value);
        self.held.release(temporaries);
        Ok(result.into())
    }

    /// The input that the second argument of `diff` names, or that a function has been passed.
    fn independent(&mut self, id: ExprId) -> Result<usize> {
        if self.ast.is_name(id) {
            let variable = &self.frame.scope.variables[self.checked.names.variable(id)];
            let passed = if self.frame.instance.ty(id).is_array() {
                self.reference(id)?.into()
            } else {
                self.operand(id)?
            };
            let found = self.input_in(&passed)?;
            if let Origin::Input(input) = variable.origin {
                // A copy in memory cannot show that it is unchanged.
                let is_in_loop = !self.frame.loops.is_empty() || self.frame.unrolled_loops > 0;
                let is_changed =
                    self.checked.names.changed_before.contains(&id) || (is_in_loop && !variable.is_settled());
                if found == Some(input) || !is_changed {
                    return Ok(input);
                }
                let message = format!(
                    "{} has been assigned, but `diff` differentiates by the input",
                    self.ast.quote(id)
                );
                let error = type_error(self.ast[id].span, message);
                return Err(variable.first_assignment.into_iter().fold(error, |error, at| error.label(at, "assigned here")).help(
                    "keep the input as it is, and assign the new value to another name; or take the `jacobian` of a function",
                ));
            }
            if let Some(input) = found.filter(|_| self.frame.instance.function.is_some()) {
                return Ok(input);
            }
        }
        let message = format!("`diff` differentiates by an input, and {} is not one", self.ast.quote(id));
        let help = if self.ast.literal(id).is_some() {
            BETWEEN_ROWS
        } else {
            "name a value that the caller supplies, or take the `jacobian` of a function at this value"
        };
        Err(type_error(self.ast[id].span, message).help(help))
    }

    /// The input that a value is, if that can be seen.
    fn input_in(&mut self, value: &Operand<'g>) -> Result<Option<usize>> {
        match value.as_array().map(|array| &array.source) {
            Some(&Source::Caller(input)) => return Ok(Some(input)),
            None | Some(Source::Listed(_) | Source::Slots(_)) if self.is_small(value.lengths()) => {}
            _ => return Ok(None),
        }
        let parts = |this: &mut Self, value: &Operand<'g>| -> Result<Values> {
            Ok(this.elements(value, value.lengths())?.iter().flat_map(|element| element.values()).collect())
        };
        let own = parts(self, value)?;
        let Some(Op::Column { input, .. } | Op::Parameter { input, .. } | Op::Element { input, .. }) =
            own.first().map(|&part| self.builder.op(part))
        else {
            return Ok(None);
        };
        let given = self.input(input as usize)?;
        Ok((given.lengths() == value.lengths() && parts(self, &given)? == own).then_some(input as usize))
    }
}

fn in_column<'g>(at: &[Index<'g>], column: Index<'g>) -> Indices<'g> {
    at.iter().copied().chain([column]).collect()
}
