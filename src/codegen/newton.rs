//! Square roots on the FMA units, for a quarter of a kernel's copies while the divider works on the
//! others. AVX2 has one divider, and it bounds formulas such as `sqrt(x^2 + y^2 + z^2)`.
//!
//! A 12-bit estimate and one cubic step give `y`, which is `1/sqrt(x)` to 32 bits. The exact root is
//! `g` plus the residual times a slope of about `y/2`. That sum is rounded twice, with a slope a
//! little too small and with one a little too large:
//!
//! ```text
//! g = x*y           low  = g + (x - g*g)*y/2*(1 - 2^-31)
//!                   high = g + (x - g*g)*y/2*(1 + 2^-31)
//! ```
//!
//! Rounding keeps order, so where the two agree they are the correctly rounded root, and the bits are
//! those of the divider. They seldom differ, unless `x` is outside the estimate's range. Then the
//! divider does that vector after all.
//!
//! Divisions gain nothing this way: the divider takes half as long over one, and the steps do not.

use std::ops::Range;

use cranelift_codegen::ir;

use super::abi::Intrinsic;
use super::{Copies, Generator, pick};
use crate::graph::{Kind, Op, Value};

/// What the slope is moved by, in its own last places: 2^-31 to 2^-30 of it.
const MARGIN: u64 = 1 << 22;
/// Stands in for the infinite estimate at zero. For any other number it is far too large.
const GREATEST_ESTIMATE: f64 = 1e180;
/// With more operations than this beside a root, the other units are not idle.
const MOST_OTHERS: usize = 8;

impl Generator<'_> {
    /// Whether these statements have one root and little else. Several in a row wait for each other.
    pub(super) fn is_bound_by_a_root(&self, statements: Range<usize>) -> bool {
        if !self.lanes.is_avx2() || self.target.is_narrow || self.target.copies < 4 || self.is_strided {
            return false;
        }
        let ops = || statements.clone().filter(|&at| self.divergent[at]).map(|at| self.graph.nodes[at].op);
        let roots = ops().filter(|&op| op == Op::Sqrt).count();
        roots == 1 && ops().filter(|op| op.is_primitive()).count() - roots <= MOST_OTHERS
    }

    /// A `Sqrt` of `f64` that has several copies.
    pub(super) fn root_on_both_units(&mut self, value: Value) -> Copies {
        let squares = self.get(self.graph[value].args[0]);
        let (first, others) = squares.split_at(squares.len() / 4);
        let on_divider = |this: &mut Self, squares: &[ir::Value]| -> Copies {
            squares.iter().map(|&square| this.float(Op::Sqrt, &[square])).collect()
        };

        let others = on_divider(self, others);
        let (roots, doubts): (Copies, Copies) = first.iter().map(|&square| self.root(square)).unzip();
        let test = self.any(&doubts);
        let after = self.begin_rare(test, &[roots]);
        let exact = on_divider(self, first);
        self.join(after, &[exact]).into_iter().flatten().chain(others).collect()
    }

    /// The root of `x`, and the lanes in which it may be wrong.
    fn root(&mut self, x: ir::Value) -> (ir::Value, ir::Value) {
        let estimate = self.lanes.intrinsic(Intrinsic::EstimateReciprocalRoot, &[x], Kind::Float);
        let [greatest, one, half, bend] =
            [GREATEST_ESTIMATE, 1.0, 0.5, 0.375].map(|number| self.number(number));
        let estimate = self.float(Op::Lesser, &[estimate, greatest]);
        let first = self.float(Op::Mul, &[x, estimate]);
        let error = self.less_product(one, first, estimate);
        let series = self.float(Op::Fma, &[error, bend, half]);
        let step = self.float(Op::Mul, &[error, estimate]);
        let inverse = self.float(Op::Fma, &[step, series, estimate]);
        let rough = self.float(Op::Mul, &[x, inverse]);
        let residual = self.less_product(x, rough, rough);

        // Where `x` is too large the estimate is zero, and one of these slopes is NaN.
        let [low, high] = [MARGIN, MARGIN.wrapping_neg()].map(|margin| {
            let slope = self.less_bits(inverse, (1_u64 << 52).wrapping_add(margin));
            self.float(Op::Fma, &[residual, slope, rough])
        });
        // Unlike a comparison, a difference casts doubt on two equal infinities.
        let (difference, zero) = (self.float(Op::Sub, &[high, low]), self.number(0.0));
        let agree = self.lanes.primitive(Op::Eq, Kind::Mask, [difference, zero, zero]);
        (low, self.lanes.not(agree))
    }

    /// `start - a*b`, rounded once.
    fn less_product(&mut self, start: ir::Value, a: ir::Value, b: ir::Value) -> ir::Value {
        let negated = self.float(Op::Neg, &[a]);
        self.float(Op::Fma, &[negated, b, start])
    }

    fn less_bits(&mut self, value: ir::Value, constant: u64) -> ir::Value {
        let bits = self.lanes.primitive(Op::ToBits, Kind::Int, [value; 3]);
        let constant = self.lanes.constant(Kind::Int, constant);
        let changed = self.lanes.primitive(Op::IntSub, Kind::Int, [bits, constant, constant]);
        self.float(Op::FromBits, &[changed])
    }

    fn float(&mut self, op: Op, operands: &[ir::Value]) -> ir::Value {
        self.lanes.primitive(op, Kind::Float, [0, 1, 2].map(|position| pick(operands, position)))
    }

    fn number(&mut self, number: f64) -> ir::Value {
        self.lanes.constant(Kind::Float, number.to_bits())
    }
}
