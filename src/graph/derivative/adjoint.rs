//! A root's derivative by a node, and one step of the chain rule backwards.
//!
//! Under a sum, factors that are the same in every row wait in a `scale`, and are applied once to
//! the total. For `sum((y - a*exp(-x/t))^2)`, with `r` the residual and `e` the exponential:
//!
//! ```text
//! node      slope in each row     scale
//! r         r                     2
//! a         -r*e                  2
//! e         -r                    2*a
//! t         r*e*(-x/t)            2*a/t
//! ```

use super::chain::{over, times};
use super::partials::{Linear, Term};
use super::tangent::Tangent;
use crate::graph::ir::expr::Real;
use crate::graph::{Builder, Kind, Op, Value};

/// A derivative that is `scale*tangent`. Only one that counts in every row has a scale.
#[derive(Clone, Copy)]
pub(super) struct Adjoint<'g> {
    pub tangent: Tangent<'g>,
    pub scale: Option<Real<'g>>,
}

impl<'g> Adjoint<'g> {
    pub fn unscaled(tangent: Tangent<'g>) -> Self {
        Self { tangent, scale: None }
    }

    pub fn whole(self) -> Tangent<'g> {
        let Some(scale) = self.scale else { return self.tangent };
        self.tangent.map(|slope| times(slope, scale).to_kind(slope.kind()))
    }

    pub fn plus(self, other: Self) -> Self {
        if self.scale.map(|scale| scale.value) == other.scale.map(|scale| scale.value) {
            return Self { tangent: self.tangent.plus(other.tangent), ..self };
        }
        Self::unscaled(self.whole().plus(other.whole()))
    }

    /// The chain rule, from the node that has this adjoint on to a variable.
    pub fn times(self, other: Tangent<'g>) -> Self {
        let this = if other.is_certain() { self } else { Self::unscaled(self.whole()) };
        let tangent = this.tangent.only_where(other.depends).map(|slope| times(slope, other.slope));
        Self { tangent, ..this }
    }

    /// What one term adds to its operand's adjoint. Without `uniform`, no factor waits.
    pub fn pull_back(self, linear: &Linear, term: &Term, kind: Kind, uniform: Option<&mut Uniform>) -> Self {
        let Some(uniform) = uniform.filter(|_| term.gate.is_none() && self.tangent.is_certain()) else {
            return Self::unscaled(term.apply(linear.divide(self.whole())).to_kind(kind));
        };
        let builder = self.tangent.slope.builder;
        let mut share = self.rescaled(|scale| scale * term.weight.abs());
        let steps: [(_, fn(_, _) -> _); 2] = [(linear.divisor, over), (term.factor, times)];
        for (value, operation) in steps {
            let Some(operand) = value.map(|value| Real::new(builder, value)) else { continue };
            if uniform.holds(builder, operand.value) {
                share = share.rescaled(|scale| operation(scale, operand));
            } else {
                share.tangent = share.tangent.map(|slope| operation(slope, operand));
            }
        }
        Self { tangent: share.tangent.map(|slope| slope * term.weight.signum()).to_kind(kind), ..share }
    }

    fn rescaled(self, change: impl FnOnce(Real<'g>) -> Real<'g>) -> Self {
        let scale = change(self.scale.unwrap_or_else(|| self.tangent.slope.lift(1.0)));
        Self { scale: Some(scale).filter(|scale| scale.constant() != Some(1.0)), ..self }
    }
}

/// Which nodes of a growing graph are the same in every row, as far as that has been asked.
#[derive(Default)]
pub(super) struct Uniform(Vec<bool>);

impl Uniform {
    fn holds(&mut self, builder: &Builder, value: Value) -> bool {
        while self.0.len() <= value.index() {
            let node = builder.node(Value(self.0.len() as u32));
            let is_pure = node.op.is_pure() || matches!(node.op, Op::Part(_));
            self.0.push(match node.op {
                Op::Const(_) | Op::Parameter { .. } => true,
                op => !op.is_leaf() && is_pure && node.args.iter().all(|arg| self.0[arg.index()]),
            });
        }
        self.0[value.index()]
    }
}
