//! The whole numbers that settle shapes: literals, `len`, and sums and products of those.

use super::infer::Checker;
use super::scope::Origin;
use super::shape::Cut;
use super::type_error;
use crate::array::count::Count;
use crate::error::{Error, Result, Span};
use crate::math::table::Special;
use crate::syntax::ast::*;
use crate::syntax::descend;

/// Past this, a constant is more than any array holds.
const LARGEST: f64 = (1u64 << 53) as f64;

impl Checker<'_> {
    /// The value of an expression that has been checked, if it is a count.
    pub fn known_count(&self, id: ExprId) -> Option<Count> {
        let whole = |number: f64| {
            (number.fract() == 0.0).then(|| Count::whole(number.clamp(-LARGEST, LARGEST) as i64))
        };
        let count = descend(|| match &self.ast[id].kind {
            ExprKind::Number(value, _) => whole(*value),
            ExprKind::Name(_) => {
                let position = self.checked.names.variable(id);
                match self.variable(position) {
                    it if let (Origin::Constant(value, None), 0) = (it.origin, it.assignments) => {
                        whole(value)
                    }
                    _ => self.body.counts.get(&position).cloned(),
                }
            }
            ExprKind::Unary(UnaryOp::Plus, operand) => self.known_count(*operand),
            ExprKind::Unary(UnaryOp::Minus, operand) => Some(&Count::fixed(0) - &self.known_count(*operand)?),
            ExprKind::Chain(first, links) => {
                links.iter().try_fold(self.known_count(*first)?, |left, &(op, right)| {
                    let count = match op {
                        BinaryOp::Add => &left + &self.known_count(right)?,
                        BinaryOp::Sub => &left - &self.known_count(right)?,
                        BinaryOp::Mul => &left * &self.known_count(right)?,
                        _ => return None,
                    };
                    Some(count).filter(Count::is_plain)
                })
            }
            ExprKind::Call(name, arguments)
                if self.checked.callees.get(*name).special() == Some(Special::Len) =>
            {
                let lengths = self.checked.lengths(self.body.instance.ty(arguments[0]));
                Some(match arguments.get(1) {
                    Some(&axis) => lengths[own_axis(self.ast, axis, lengths.len())?].clone(),
                    None => Count::product(lengths),
                })
            }
            _ => None,
        });
        count.filter(Count::is_plain)
    }

    /// `role` names the place that takes only a count.
    pub fn count(&mut self, id: ExprId, role: &str) -> Result<Count> {
        self.scalar(id, role)?;
        self.known_count(id).ok_or_else(|| {
            type_error(self.ast[id].span, format!("{role} settles a shape, so it must be a count"))
                .help("write a whole literal, `len` of an array, a sum or product of those, or a variable that is assigned one just once")
        })
    }

    pub fn length(&mut self, id: ExprId, role: &str) -> Result<Count> {
        let count = self.count(id, role)?;
        match count.signed() {
            Some(value @ ..0) => Err(type_error(self.ast[id].span, format!("{role} cannot be {value}"))),
            _ => Ok(count),
        }
    }

    pub fn len(&mut self, array: ExprId, axis: Option<ExprId>) -> Result<()> {
        let ty = self.array(array)?;
        let Some(axis) = axis else { return Ok(()) };
        self.number(axis)?;
        let rank = self.checked.lengths(ty).len();
        own_axis(self.ast, axis, rank).map(drop).ok_or_else(|| {
            let (text, described) = (self.ast.quote(array), self.described(ty));
            let message =
                format!("{text} is {described}, so its axis must be a literal from -{rank} to {}", rank - 1);
            type_error(self.ast[axis].span, message)
        })
    }

    /// Settles what a slice takes of an axis, and gives its length.
    pub fn slice(&mut self, id: ExprId, bounds: [Option<ExprId>; 3], length: &Count) -> Result<Count> {
        let span = self.ast[id].span;
        let mut count =
            |at: usize| bounds[at].map(|bound| self.count(bound, "a bound of a slice")).transpose();
        let (start, stop, step) = (count(0)?, count(1)?, count(2)?);
        let step = step.map_or(Some(1), |step| step.signed()).ok_or_else(|| open_step(span))?;
        if step == 0 {
            return Err(type_error(span, "the step of a slice cannot be 0"));
        }
        // Downwards, both ends lie one lower.
        let shift = Count::whole(-i64::from(step < 0));
        let ends = [shift.clone(), length + &shift];
        let place = |bound: Count| {
            let is_from_end = bound.signed().is_some_and(|bound| bound < 0);
            let bound = if is_from_end { &bound + length } else { bound };
            let is_below = |a: &Count, b: &Count| (a - b).signed().is_some_and(|gap| gap < 0);
            match &ends {
                [low, _] if is_below(&bound, low) => low.clone(),
                [_, high] if is_below(high, &bound) => high.clone(),
                _ => bound,
            }
        };
        let first = start.map_or_else(|| ends[usize::from(step < 0)].clone(), place);
        let stop = stop.map_or_else(|| ends[usize::from(step > 0)].clone(), place);
        let distance = &(&stop - &first) * &Count::whole(step.signum());
        let length = match distance.signed() {
            Some(_) => Count::fixed(distance.constant().unwrap_or(0).div_ceil(step.unsigned_abs() as usize)),
            None if step.abs() == 1 => distance,
            None => return Err(open_step(span)),
        };
        self.body.instance.cuts.insert(id, Cut { first, step, length: length.clone() });
        Ok(length)
    }
}

fn open_step(span: Span) -> Error {
    type_error(span, "a slice of a length that only the data tells must have a step of 1 or -1")
        .help("give the row shape a fixed length")
        .needs_fixed_lengths()
}

/// The axis that a literal names among `rank`, counted from either end.
pub(crate) fn own_axis(ast: &Ast, axis: ExprId, rank: usize) -> Option<usize> {
    let (axis, rank) = (ast.whole_literal(axis)?, rank as f64);
    (-rank..rank).contains(&axis).then(|| axis.rem_euclid(rank) as usize)
}
