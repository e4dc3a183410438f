//! `det`, `inv` and `solve`.
//!
//! Gaussian elimination works on the matrix with the right sides as further columns. Each row of a batch has pivots
//! of its own, so swapping two lines is a computed index: selects in slots, and gathers in memory.

use smallvec::smallvec;

use super::array::{Array, Operand, Pick, Source, WHOLE, width};
use super::datum::{Datum, each_part, map_parts, parts};
use super::frame::Lowerer;
use super::position::Index;
use crate::array::count::Count;
use crate::error::Result;
use crate::graph::ir::expr::{Mask, Real};
use crate::graph::{Kind, Value};
use crate::math::Number;
use crate::types::{Dtype, side};

/// The largest matrix whose determinant and inverse are taken from its cofactors.
const CLOSED_FORM: usize = 3;

/// A square matrix and its right sides, side by side.
struct System<'g> {
    work: Array<'g>,
    equations: Index<'g>,
    columns: Index<'g>,
    unrolls: bool,
}

impl<'g> Lowerer<'g> {
    pub fn determinant(&mut self, matrix: &Array<'g>, dtype: Dtype) -> Result<Datum<'g>> {
        if let Some(cofactors) = self.cofactors(matrix, dtype)? {
            return Ok(Datum::Number(cofactors.1));
        }
        let system = self.system(matrix, &Count::fixed(0), true, dtype)?;
        let determinant = self.eliminate(&system, true)?;
        if let Source::Slots(first) = system.work.source {
            self.slots.pop(first);
        }
        Ok(determinant)
    }

    pub fn inverse(&mut self, matrix: &Array<'g>, dtype: Dtype) -> Result<Operand<'g>> {
        let (builder, lengths) = (self.builder, vec![side(&matrix.lengths); 2]);
        let identity = Array::new(&lengths, dtype.real(), Source::Identity);
        let Some((cofactors, determinant)) = self.cofactors(matrix, dtype)? else {
            return self.solve(matrix, &identity, dtype).map(Operand::Array);
        };
        let one = Number::Scalar(builder.float(dtype.kind(), 1.0));
        let (factor, size) = (one.divide(determinant, self.declarations.fast), cofactors.len().isqrt());
        let entry = |at: usize| Datum::Number(cofactors[at % size * size + at / size].times(factor));
        let mut entries: Vec<Datum> = (0..cofactors.len()).map(entry).collect();
        if size > 1 {
            // A determinant, and the square of it in a slope, leave the range of floats long before an inverse does.
            // Those rows eliminate.
            let least = libm::scalbn(1.0, if dtype.kind() == Kind::Float { -300 } else { -60 });
            let all = cofactors.into_iter().fold(determinant, Number::plus);
            builder.begin_if((magnitude(determinant).ge(least) & magnitude(all).lt(least.recip())).value);
            builder.begin_else();
            let solved = self.solve(matrix, &identity, dtype)?;
            let solved = self.elements(&solved.into(), &lengths)?;
            self.held.forget_all();
            let pairs = entries.iter().zip(solved).flat_map(|(own, other)| {
                own.as_type(dtype).values().into_iter().zip(other.as_type(dtype).values())
            });
            let merged = builder.end_if(&pairs.collect::<Vec<_>>());
            let number = |parts: &[Value]| Datum::of_parts(builder, parts[0], parts.get(1).copied());
            entries = merged.chunks(width(dtype)).map(number).collect();
        }
        Ok(Array::new(&lengths, dtype, Source::Listed(entries.into())).into())
    }

    /// Those of a matrix that is small enough, in C order, and its determinant.
    fn cofactors(
        &mut self,
        matrix: &Array<'g>,
        dtype: Dtype,
    ) -> Result<Option<(Vec<Number<'g>>, Number<'g>)>> {
        let length = side(&matrix.lengths);
        let Some(size @ 1..=CLOSED_FORM) = length.constant() else { return Ok(None) };
        let entries = self.elements(&matrix.clone().into(), &[length.clone(), length])?;
        let entry =
            |row: usize, column: usize| entries[row % size * size + column % size].cast(dtype).number();
        let cofactor = |at: usize| match (size, at / size, at % size) {
            (1, ..) => Number::Scalar(self.builder.float(dtype.kind(), 1.0)),
            (2, row, column) if row == column => entry(row + 1, column + 1),
            (2, row, column) => entry(row + 1, column + 1).negate(),
            (_, row, column) => (entry(row + 1, column + 1).times(entry(row + 2, column + 2)))
                .minus(entry(row + 1, column + 2).times(entry(row + 2, column + 1))),
        };
        let cofactors: Vec<Number> = (0..size * size).map(cofactor).collect();
        let determinant =
            (0..size).map(|column| entry(0, column).times(cofactors[column])).reduce(Number::plus);
        Ok(determinant.map(|determinant| (cofactors, determinant)))
    }

    pub fn solve(&mut self, matrix: &Array<'g>, right: &Array<'g>, dtype: Dtype) -> Result<Array<'g>> {
        let (builder, sides) = (self.builder, right.lengths.get(1).cloned().unwrap_or(Count::fixed(1)));
        let lengths = [&[side(&matrix.lengths)], &right.lengths[1..]].concat();
        let system = self.system(matrix, &sides, self.is_small(&lengths), dtype)?;
        let System { ref work, equations, columns, unrolls } = system;
        let last = if lengths.len() == 1 { Pick::At(equations) } else { Pick::From(equations, 1) };
        let solution = work.part(&lengths, vec![WHOLE, last]);
        self.copy(&solution, &right.clone().into())?;
        self.eliminate(&system, false)?;
        self.for_each([equations, columns], unrolls, |this, column| {
            this.for_each([Index::Fixed(0), equations], unrolls, |this, done| {
                let below = equations.stepped(builder, done, -1);
                let row = below.stepped(builder, Index::Fixed(1), -1);
                let given = smallvec![this.element(work, &[row, column])?];
                let rest = this.walk([below, equations], unrolls, given, &mut |this, known, rest| {
                    let term = this.entry(work, row, known)?.times(this.entry(work, known, column)?);
                    Ok(smallvec![Datum::Number(rest[0].number().minus(term))])
                })?;
                let unknown = rest[0].number().divide(this.entry(work, row, row)?, this.declarations.fast);
                this.store(work, &[row, column], Datum::Number(unknown))
            })
        })?;
        self.settled(&solution)
    }

    fn system(
        &mut self,
        matrix: &Array<'g>,
        sides: &Count,
        are_few: bool,
        dtype: Dtype,
    ) -> Result<System<'g>> {
        let square = vec![side(&matrix.lengths); 2];
        let (lengths, unrolls) = ([square[0].clone(), &square[0] + sides], are_few && self.is_small(&square));
        let work = self.scratch(&lengths, dtype, unrolls)?;
        self.copy(&work.part(&square, Vec::new()), &matrix.clone().into())?;
        let [equations, columns] = lengths.map(|length| Index::of_count(self.builder, &length));
        Ok(System { work, equations, columns, unrolls })
    }

    fn entry(&mut self, work: &Array<'g>, row: Index<'g>, column: Index<'g>) -> Result<Number<'g>> {
        self.element(work, &[row, column]).map(Datum::number)
    }

    /// Leaves an upper triangle, and gives the determinant. `passes_zero` goes on past a pivot of 0, below which all
    /// is 0 already.
    fn eliminate(&mut self, system: &System<'g>, passes_zero: bool) -> Result<Datum<'g>> {
        let (builder, &System { ref work, equations, columns, unrolls }) = (self.builder, system);
        let one = Datum::from(builder.real(1.0)).as_type(work.element);
        let determinant =
            self.walk([Index::Fixed(0), equations], unrolls, smallvec![one], &mut |this, step, product| {
                let mut product = product[0].number();
                if passes_zero && this.checked.has_derivatives {
                    let is_moved = this.put_off_empty_column(system, step)?;
                    product = map_parts(product, |part| is_moved.select(-part, part));
                }
                let (best, next) = (this.largest_pivot(system, step)?, step.plus(builder, 1));
                this.for_each([step, columns], unrolls, |this, column| {
                    let (upper, lower) =
                        (this.element(work, &[step, column])?, this.element(work, &[best, column])?);
                    this.store(work, &[best, column], upper)?;
                    this.store(work, &[step, column], lower)
                })?;
                let pivot = this.element(work, &[step, step])?;
                let divisor = if passes_zero {
                    Datum::select(pivot.is_nonzero(), pivot, one, work.element)
                } else {
                    pivot
                };
                this.for_each([next, equations], unrolls, |this, row| {
                    // With a reciprocal, two equal lines could leave a rounding error, and a singular matrix a finite result.
                    let factor =
                        this.entry(work, row, step)?.divide(divisor.number(), this.declarations.fast);
                    this.for_each([next, columns], unrolls, |this, column| {
                        let rest = this
                            .entry(work, row, column)?
                            .minus(factor.times(this.entry(work, step, column)?));
                        this.store(work, &[row, column], Datum::Number(rest))
                    })
                })?;
                let stays = best.eq(builder, step);
                let signed = map_parts(pivot.number(), |part| stays.select(part, -part));
                Ok(smallvec![Datum::Number(product.times(signed))])
            })?;
        // Adding 0 turns -0 into 0.
        Ok(Datum::Number(map_parts(determinant[0].number(), |part| part + 0.0)))
    }

    /// Swaps a column that has only zeros left with the last, and tells where it has. The determinant is 0 either way,
    /// but only as the last pivot does that column pass the slopes of all its entries on.
    fn put_off_empty_column(&mut self, system: &System<'g>, step: Index<'g>) -> Result<Mask<'g>> {
        let (builder, &System { ref work, equations, unrolls, .. }) = (self.builder, system);
        let last = equations.stepped(builder, Index::Fixed(1), -1);
        let is_last = Datum::Truth(step.eq(builder, last));
        let stays = self.walk([step, equations], unrolls, smallvec![is_last], &mut |this, row, stays| {
            Ok(smallvec![Datum::Truth(
                stays[0].is_nonzero() | this.element(work, &[row, step])?.is_nonzero()
            )])
        })?;
        let is_moved = !stays[0].is_nonzero();
        self.for_each([step, equations], unrolls, |this, row| {
            let (own, other) = (this.element(work, &[row, step])?, this.element(work, &[row, last])?);
            this.store(work, &[row, step], Datum::select(is_moved, other, own, work.element))?;
            this.store(work, &[row, last], Datum::select(is_moved, own, other, work.element))
        })?;
        Ok(is_moved)
    }

    /// The first line from `step` down whose entry in that column is the largest.
    fn largest_pivot(&mut self, system: &System<'g>, step: Index<'g>) -> Result<Index<'g>> {
        let (builder, &System { ref work, equations, unrolls, .. }) = (self.builder, system);
        let candidate = |this: &mut Self, row: Index<'g>| {
            Ok([magnitude(this.entry(work, row, step)?), row.real(builder).to_kind(work.element.kind())])
        };
        let first = candidate(self, step)?.into_iter().map(Datum::from).collect();
        let best =
            self.walk([step.plus(builder, 1), equations], unrolls, first, &mut |this, row, best| {
                let ([size, row], [largest, line]) =
                    (candidate(this, row)?, [0, 1].map(|at| parts(best[at].number()).0));
                Ok(smallvec![size.greater(largest).into(), size.gt(largest).select(row, line).into()])
            })?;
        if let (Index::Fixed(step), Index::Fixed(equations)) = (step, equations) {
            self.bounds.note(best[1].values()[0], [step, equations - 1].map(Count::fixed));
        }
        Ok(Index::of(best[1]))
    }
}

/// The sum of its parts' sizes.
fn magnitude(number: Number<'_>) -> Real<'_> {
    each_part(number).map(Real::abs).reduce(|re, im| re + im).expect("a number has a part")
}
