//! Operations on numbers, and so on each element of arrays that broadcast together.

use std::rc::Rc;

use smallvec::{SmallVec, smallvec};

use super::array::{Array, Formula, Operand, Operands, Rule, Source};
use super::datum::Datum;
use super::frame::Lowerer;
use super::operator::Typed;
use super::position::Index;
use crate::array::count::Count;
use crate::error::{Result, Span};
use crate::graph::Kind;
use crate::syntax::ast::{BinaryOp, ExprId};
use crate::types::shape::{broadcast, common_length};
use crate::types::{Dtype, Operation};

/// The most operations that wait in one formula.
const HEAVIEST: usize = 64;

impl<'g> Lowerer<'g> {
    /// Evaluates expressions from left to right.
    pub fn operands(&mut self, ids: &[ExprId]) -> Result<Operands<'g>> {
        let end = ids.last().map_or(0, |&last| self.ast[last].span.end);
        let mut evaluate = |id: ExprId| {
            let operand = self.operand(id)?;
            Ok((self.kept(operand, self.ast[id].span.end..end)?, self.dtype(id)))
        };
        ids.iter().map(|&id| evaluate(id)).collect()
    }

    /// A value that stays as it is while this text runs.
    pub fn kept(&mut self, value: Operand<'g>, text: std::ops::Range<u32>) -> Result<Operand<'g>> {
        match &value {
            Operand::Array(array)
                if matches!(array.root().source, Source::Memory(_) | Source::Formula(_))
                    && self.checked.names.changes_between(text.start, text.end) =>
            {
                self.duplicate(array).map(Operand::Array)
            }
            _ => Ok(value),
        }
    }

    /// Applies a rule that gives a `dtype`. On large arrays it waits until its elements are needed.
    pub fn map(
        &mut self,
        rule: Rule,
        mut operands: Operands<'g>,
        dtype: Dtype,
        site: Span,
    ) -> Result<Operand<'g>> {
        let (lengths, dtype) = (common_shape(operands.iter().map(|it| &it.0)), self.in_mode(dtype));
        let (unrolls, mut weight) = (self.is_small(&lengths), 1);
        for (operand, _) in &mut operands {
            if let Operand::Array(array) = operand {
                let is_repeated =
                    array.lengths.len() < lengths.len() || array.lengths.contains(&Count::fixed(1));
                *array = self.for_walks(array, unrolls, is_repeated || weight + array.weight() > HEAVIEST)?;
                weight += array.weight();
            }
        }
        // A host's function is called once for each element, whatever becomes of the results.
        if !unrolls && !matches!(rule, Rule::Host(_)) {
            let formula = Formula { rule, operands, site, weight };
            return Ok(Array::new(&lengths, dtype, Source::Formula(Rc::new(formula))).into());
        }
        self.generate(&lengths, dtype, |this, at| this.apply_at(rule, &operands, at, dtype, site))
    }

    /// One element of what a rule gives.
    pub fn apply_at(
        &mut self,
        rule: Rule,
        operands: &[(Operand<'g>, Dtype)],
        at: &[Index<'g>],
        dtype: Dtype,
        site: Span,
    ) -> Result<Datum<'g>> {
        let elements =
            operands.iter().map(|(operand, dtype)| Ok((self.broadcast_element(operand, at)?, *dtype)));
        let operands = elements.collect::<Result<SmallVec<[Typed; 3]>>>()?;
        let (builder, first) = (self.builder, operands.first().map_or(Datum::Nothing, |it| it.0));
        Ok(match rule {
            Rule::Operator(op, exponent) => self.operate(operands[0], op, operands[1], exponent, site)?.0,
            Rule::Function(builtin, is_last_written) => {
                self.function(builtin, &operands, is_last_written, site)?
            }
            Rule::Host(index) => self.host_function(index, &operands, site)?,
            Rule::Negation => match (first.cast(dtype), dtype) {
                (_, Dtype::WeakInteger(Some(value))) => Datum::Integer(builder.integer(Kind::Int, value)),
                (Datum::Integer(integer), _) => Datum::Integer(-integer),
                (datum, _) => Datum::Number(datum.number().negate()),
            },
            Rule::Not => Datum::Truth(!self.truth(first, site)),
            Rule::Conversion => match first {
                Datum::Integer(x) => Datum::of_parts(builder, builder.convert(x.value, dtype.kind()), None),
                datum => datum.cast(dtype),
            },
            Rule::Choice => {
                let (yes, no) = (operands[1].0.coerce(dtype, site)?, operands[2].0.coerce(dtype, site)?);
                let chosen = Datum::select(first.is_nonzero(), yes, no, dtype);
                self.broadcast(chosen, &[first, yes, no])
            }
            Rule::Unrounded => {
                first.forbid_rounding(site);
                first
            }
        })
    }

    /// Applies an operator other than `&` and `|` to a value and the expression on its right.
    pub fn binary(
        &mut self,
        (left, left_type): (Operand<'g>, Dtype),
        op: BinaryOp,
        right: ExprId,
        site: Span,
    ) -> Result<(Operand<'g>, Dtype)> {
        let Span { start, end } = self.ast[right].span;
        let (left, right_type) = (self.kept(left, start..end)?, self.dtype(right));
        let exponent = (op == BinaryOp::Pow).then(|| self.ast.whole_literal(right)).flatten();
        let right = self.operand(right)?;
        if op == BinaryOp::MatMul {
            let dtype = self.in_mode(left_type.promote(right_type).arithmetic());
            return Ok((
                self.product([(left.into_array(), left_type), (right.into_array(), right_type)], dtype)?,
                dtype,
            ));
        }
        let result = Operation::binary(op, left_type, right_type, exponent.is_some()).result;
        let operands = smallvec![(left, left_type), (right, right_type)];
        Ok((self.map(Rule::Operator(op, exponent), operands, result, site)?, result))
    }
}

/// The shape that values which have been checked broadcast to.
pub(super) fn common_shape<'a, 'g: 'a>(values: impl IntoIterator<Item = &'a Operand<'g>>) -> Vec<Count> {
    values.into_iter().fold(Vec::new(), |lengths, value| {
        broadcast(&lengths, value.lengths(), |a, b| common_length(a, b).cloned())
            .expect("the shapes have been checked")
    })
}
