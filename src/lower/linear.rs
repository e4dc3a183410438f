//! `@`, and the functions of vectors and matrices that need no pivots.

use smallvec::smallvec;

use super::array::{Array, Operand};
use super::datum::{Datum, each_part, parts};
use super::frame::Lowerer;
use super::operator::Typed;
use super::position::{Index, Indices};
use super::walk::State;
use crate::array::count::Count;
use crate::error::Result;
use crate::graph::derivative::root_of;
use crate::graph::ir::expr::Real;
use crate::graph::{Kind, Value};
use crate::interface::SMALL_ARRAY;
use crate::math::Number;
use crate::math::table::Linear;
use crate::syntax::ast::{BinaryOp, ExprId};
use crate::types::Dtype;
use crate::types::shape::{common_length, product_shape};

/// The most terms of a product of large matrices that are added without a loop.
const FEW_TERMS: usize = 8;

/// An array, with the type that the checker gave it.
type Factor<'g> = (Array<'g>, Dtype);

impl<'g> Lowerer<'g> {
    pub fn linear(&mut self, id: ExprId, function: Linear, arguments: &[ExprId]) -> Result<Operand<'g>> {
        let ty = self.frame.instance.ty(id);
        let (lengths, dtype, given) = (self.checked.lengths(ty), ty.dtype(), self.operands(arguments)?);
        let [a, b] = [0, given.len() - 1].map(|at| (given[at].0.clone().into_array(), given[at].1));
        self.site = self.ast[id].span;
        match function {
            Linear::Dot => self.product([a, b], dtype),
            Linear::Cross => self.cross([a, b], lengths, dtype),
            Linear::Outer => {
                let flat = [(self.flatten(&a.0)?, a.1), (self.flatten(&b.0)?, b.1)];
                let [a, b] = self.factors(flat, self.is_small(lengths), true)?;
                self.generate(lengths, dtype, |this, at| this.term(&a, &at[..1], &b, &at[1..]).map(|it| it.0))
            }
            Linear::Norm => self.norm(&a.0, dtype).map(Operand::Single),
            Linear::Transpose => self.snapshot(&a.0.transposed()).map(Operand::Array),
            Linear::Trace => {
                let [rows, columns] = [0, 1].map(|axis| self.builder.count(&a.0.lengths[axis]));
                let count = Index::of(rows.lesser(columns).into());
                let matrix = self.for_walks(&a.0, self.is_small(&a.0.lengths), false)?;
                self.add_up(count, self.is_small(&a.0.lengths), dtype, |this, at| {
                    this.element(&matrix, &[at; 2])
                })
                .map(Operand::Single)
            }
            Linear::Cumsum => {
                let (line, sums) = (
                    self.for_walks(&a.0, self.is_small(&a.0.lengths), false)?,
                    self.scratch(lengths, dtype, self.is_small(&a.0.lengths))?,
                );
                let first = smallvec![self.before_any_term(dtype)];
                self.walk_shape(lengths, self.is_small(&a.0.lengths), first, &mut |this, at, sum| {
                    let next = this.element(&line, at).and_then(|term| this.added(sum[0], term, dtype))?;
                    this.store(&sums, at, next).map(|()| smallvec![next])
                })?;
                self.settled(&sums).map(Operand::Array)
            }
            Linear::Det => self.determinant(&a.0, dtype).map(Operand::Single),
            Linear::Inv => self.inverse(&a.0, dtype),
            Linear::Solve => self.solve(&a.0, &b.0, dtype).map(Operand::Array),
        }
    }

    pub fn product(&mut self, factors: [Factor<'g>; 2], dtype: Dtype) -> Result<Operand<'g>> {
        let [left, right] = factors.each_ref().map(|factor| factor.0.lengths.clone());
        let lengths = product_shape(&left, &right);
        let terms = common_length(&left[left.len() - 1], &right[0]).expect("the shapes have been checked");
        let is_unrolled = factors.iter().all(|factor| self.is_small(&factor.0.lengths))
            || terms.constant().is_some_and(|it| it <= FEW_TERMS);
        let (unrolls, [a, b]) = (is_unrolled && self.is_small(&lengths), factors);
        let a = (self.for_walks(&a.0, unrolls, right.len() > 1)?, a.1);
        let b = (self.for_walks(&b.0, unrolls, left.len() > 1)?, b.1);
        let terms = Index::of_count(self.builder, terms);
        self.generate(&lengths, dtype, |this, at| {
            let (row, column) = at.split_at(left.len() - 1);
            this.add_up(terms, is_unrolled, dtype, |this, inner| {
                this.term(&a, &[row, &[inner]].concat(), &b, &[&[inner], column].concat()).map(|it| it.0)
            })
        })
    }

    fn cross(&mut self, factors: [Factor<'g>; 2], lengths: &[Count], dtype: Dtype) -> Result<Operand<'g>> {
        let [a, b] = self.factors(factors, self.is_small(lengths), true)?;
        self.generate(lengths, dtype, |this, at| {
            let (line, last) = at.split_at(at.len() - 1);
            let after = |steps: usize| -> Indices<'g> {
                let own = last[0].fixed().expect("a short axis is unrolled");
                line.iter().copied().chain([Index::Fixed((own + steps) % 3)]).collect()
            };
            let (forwards, backwards) =
                (this.term(&a, &after(1), &b, &after(2))?, this.term(&a, &after(2), &b, &after(1))?);
            this.operate(forwards, BinaryOp::Sub, backwards, None, this.site).map(|it| it.0)
        })
    }

    fn factors(&mut self, [a, b]: [Factor<'g>; 2], unrolls: bool, rereads: bool) -> Result<[Factor<'g>; 2]> {
        Ok([(self.for_walks(&a.0, unrolls, rereads)?, a.1), (self.for_walks(&b.0, unrolls, rereads)?, b.1)])
    }

    /// An element of one array times one of another.
    fn term(
        &mut self,
        a: &Factor<'g>,
        in_a: &[Index<'g>],
        b: &Factor<'g>,
        in_b: &[Index<'g>],
    ) -> Result<Typed<'g>> {
        let left = self.broadcast_element(&a.0.clone().into(), in_a)?;
        let right = self.broadcast_element(&b.0.clone().into(), in_b)?;
        self.operate((left, a.1), BinaryOp::Mul, (right, b.1), None, self.site)
    }

    /// What changes no number that is added to it, so that the first addition folds away.
    fn before_any_term(&self, dtype: Dtype) -> Datum<'g> {
        match Datum::zero(self.builder, dtype) {
            Datum::Number(zero) => Datum::Number(zero.negate()),
            zero => zero,
        }
    }

    fn added(&mut self, sum: Datum<'g>, term: Datum<'g>, dtype: Dtype) -> Result<Datum<'g>> {
        self.operate((sum, dtype), BinaryOp::Add, (term.as_type(dtype), dtype), None, self.site)
            .map(|it| it.0)
    }

    /// The sum of so many terms, from the first to the last. A long one in `float32` would lose most of its digits.
    fn add_up(
        &mut self,
        count: Index<'g>,
        unrolls: bool,
        dtype: Dtype,
        mut term: impl FnMut(&mut Self, Index<'g>) -> Result<Datum<'g>>,
    ) -> Result<Datum<'g>> {
        let is_widened =
            dtype.kind() == Kind::Float32 && count.fixed().is_none_or(|count| count > SMALL_ARRAY);
        let (wide, is_empty) =
            (if is_widened { dtype.untyped() } else { dtype }, count.eq(self.builder, Index::Fixed(0)));
        let first =
            Datum::select(is_empty, Datum::zero(self.builder, wide), self.before_any_term(wide), wide);
        let sum = self.walk([Index::Fixed(0), count], unrolls, smallvec![first], &mut |this, at, sum| {
            term(this, at).and_then(|term| this.added(sum[0], term, wide)).map(|sum| smallvec![sum])
        })?;
        Ok(if is_widened { sum[0].cast(dtype) } else { sum[0] })
    }

    /// The squares are summed in `f64`. In the rare rows where that sum is too large or too small, they are summed
    /// again, scaled by a power of two.
    fn norm(&mut self, array: &Array<'g>, dtype: Dtype) -> Result<Datum<'g>> {
        let [scale, least] = [600, -900].map(|exponent| libm::scalbn(1.0, exponent));
        let (builder, array) = (self.builder, self.for_walks(array, self.is_small(&array.lengths), false)?);
        let squares = |this: &mut Self, factor: Real<'g>| -> Result<Real<'g>> {
            let first: State = smallvec![builder.real(0.0).into()];
            let sum = this.walk_shape(
                &array.lengths,
                this.is_small(&array.lengths),
                first,
                &mut |this, at, sum| {
                    let element = this.element(&array, at)?.double();
                    let square = each_part(element)
                        .map(|part| part * factor)
                        .map(|part| part * part)
                        .reduce(|re, im| re + im);
                    let square = Number::Scalar(square.expect("a number has a part"))
                        .not_analytic(&[element], this.site);
                    let (sum, square) = (parts(sum[0].number()).0, parts(square).0);
                    Ok(smallvec![if sum.constant() == Some(0.0) { square } else { sum + square }.into()])
                },
            )?;
            Ok(parts(sum[0].number()).0)
        };
        let one = builder.real(1.0);
        let plain = squares(self, one)?;
        if array.element.kind() != Kind::Float {
            return Ok(root_of(plain.sqrt().to_kind(dtype.kind()), plain).into());
        }
        builder.begin_if((plain.ge(least) & plain.lt(f64::INFINITY)).value);
        builder.begin_else();
        let is_large = plain.gt(1.0);
        let scaled = squares(self, is_large.select(scale.recip(), scale))?;
        let back = is_large.select(scale, scale.recip());
        self.held.forget_all();
        let merged: Vec<Value> = builder.end_if(&[(plain.value, scaled.value), (one.value, back.value)]);
        Ok(root_of(Real::new(builder, merged[0]).sqrt() * Real::new(builder, merged[1]), plain).into())
    }
}
