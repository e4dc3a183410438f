//! The most passes that a loop can make, as a polynomial in the lengths of the caller's arrays.
//!
//! ```text
//! for i in range(1, len(x))           at most len(x) passes, so i is at most len(x) + 1
//!     for j in range(i)               at most len(x) + 1
//!         while s < 1                 no bound
//! ```

use super::nesting::Nesting;
use crate::array::count::Count;
use crate::graph::ir::expr::INTEGER_SHIFT;
use crate::graph::{Graph, Kind, Measure, Op, Value};

/// How many nodes the search for one bound may visit.
const FUEL: usize = 200;
/// Products of longer polynomials would grow without need.
const MOST_TERMS: usize = 16;
/// A larger constant bounds nothing that memory could hold.
const LARGEST: f64 = (1u64 << 32) as f64;

/// A carry that moves on by a whole constant in each pass.
#[derive(Clone, Copy)]
pub(super) struct Counter {
    pub first: Value,
    pub step: i64,
}

impl Counter {
    pub fn of(graph: &Graph, nesting: &Nesting, carry: Value) -> Option<Self> {
        let mut next = &graph[nesting.next(carry)];
        // A range of integers stops short of wrapping round, which only its last test can see.
        if next.op == Op::Select && is_saturation(graph, next.args[1]) {
            next = &graph[next.args[2]];
        }
        let (sign, amount) = match (next.op, &next.args[..]) {
            (Op::Add | Op::IntAdd, &[a, b]) if a == carry || b == carry => {
                (1.0, if a == carry { b } else { a })
            }
            (Op::Sub | Op::IntSub, &[a, b]) if a == carry => (-1.0, b),
            _ => return None,
        };
        let step = sign * whole(graph, amount)?;
        (next.kind.is_64_bit() && step != 0.0)
            .then(|| Self { first: graph[carry].args[0], step: step as i64 })
    }

    /// Whether `first + pass*step` has the very bits that the carry has in a pass of the body.
    pub fn is_exact(self, graph: &Graph) -> bool {
        graph[self.first].kind == Kind::Int || whole(graph, self.first).is_some()
    }
}

fn is_saturation(graph: &Graph, value: Value) -> bool {
    let is_furthest = |bits: u64| [i64::MIN, i64::MAX].contains(&(bits as i64));
    graph[value].kind == Kind::Int && matches!(graph[value].op, Op::Const(bits) if is_furthest(bits))
}

fn constant(graph: &Graph, value: Value) -> Option<f64> {
    let Op::Const(bits) = graph[value].op else { return None };
    Some(graph[value].kind.to_f64(bits)).filter(|number| number.abs() <= LARGEST)
}

fn whole(graph: &Graph, value: Value) -> Option<f64> {
    constant(graph, value).filter(|number| number.fract() == 0.0)
}

pub(super) fn most_passes(graph: &Graph, nesting: &Nesting, start: Value) -> Option<Count> {
    Search { graph, nesting, fuel: FUEL }.passes(start)
}

/// How far a value can lie under 0, and over it. No term of either is negative.
#[derive(Clone, Default)]
struct Bounds {
    below: Option<Count>,
    above: Option<Count>,
}

fn at_least(number: f64) -> Option<Count> {
    Some(Count::fixed(number.max(0.0).ceil() as usize))
}

fn plus(a: &Option<Count>, b: &Option<Count>) -> Option<Count> {
    Some(a.as_ref()? + b.as_ref()?)
}

fn times(a: &Option<Count>, b: &Option<Count>) -> Option<Count> {
    let zero = at_least(0.0);
    let is_long = |count: &Option<Count>| count.as_ref().is_some_and(|it| it.terms().len() > MOST_TERMS);
    if is_long(a) || is_long(b) {
        return None;
    }
    if *a == zero || *b == zero { zero } else { Some(a.as_ref()? * b.as_ref()?) }
}

impl Bounds {
    fn of(number: f64) -> Self {
        Self { below: at_least(-number), above: at_least(number) }
    }

    fn negated(self) -> Self {
        Self { below: self.above, above: self.below }
    }

    /// It also holds for a choice between the two.
    fn plus(&self, other: &Self) -> Self {
        Self { below: plus(&self.below, &other.below), above: plus(&self.above, &other.above) }
    }

    fn times(&self, other: &Self) -> Self {
        Self {
            below: plus(&times(&self.below, &other.above), &times(&self.above, &other.below)),
            above: plus(&times(&self.below, &other.below), &times(&self.above, &other.above)),
        }
    }

    fn least(self, other: Self) -> Self {
        Self { below: plus(&self.below, &other.below), above: self.above.or(other.above) }
    }
}

struct Search<'a> {
    graph: &'a Graph,
    nesting: &'a Nesting,
    fuel: usize,
}

impl Search<'_> {
    fn passes(&mut self, start: Value) -> Option<Count> {
        let graph = self.graph;
        let mut conditions = vec![graph[self.nesting.test(start)].args[0]];
        while let Some(condition) = conditions.pop() {
            self.fuel = self.fuel.checked_sub(1)?;
            let node = &graph[condition];
            let found = match (node.op, &node.args[..]) {
                (Op::And, both) => {
                    conditions.extend(both);
                    continue;
                }
                (Op::Lt | Op::IntLt, &[low, high]) => self.passes_while(start, low, high, 0.0),
                (Op::Le, &[low, high]) => self.passes_while(start, low, high, 1.0),
                (Op::Not, &[test]) if graph[test].op == Op::IntLt => {
                    self.passes_while(start, graph[test].args[1], graph[test].args[0], 1.0)
                }
                _ => None,
            };
            if found.is_some() {
                return found;
            }
        }
        None
    }

    /// The passes of a loop that goes on only while `low < high + slack`, if a counter closes that gap.
    fn passes_while(&mut self, start: Value, low: Value, high: Value, slack: f64) -> Option<Count> {
        let (graph, nesting) = (self.graph, self.nesting);
        let (low, high, step) = graph.followers(start, Op::Carry).find_map(|(carry, _)| {
            let Counter { first, step } = Counter::of(graph, nesting, carry)?;
            let (moving, ends) = if step > 0 { (low, (first, high)) } else { (high, (low, first)) };
            [carry, nesting.next(carry)].contains(&moving).then_some((ends.0, ends.1, step.abs() as f64))
        })?;
        if let (Some(low), Some(high)) = (constant(graph, low), constant(graph, high)) {
            return at_least((high - low + slack) / step);
        }
        plus(&plus(&self.bounds(low).below, &self.bounds(high).above), &at_least(slack))
    }

    fn bounds(&mut self, value: Value) -> Bounds {
        let (graph, node) = (self.graph, &self.graph[value]);
        if let Some(number) = constant(graph, value) {
            return Bounds::of(number);
        }
        // Numbers of 32 bits may round up, or wrap round.
        if self.fuel == 0 || !node.kind.is_64_bit() {
            return Bounds::default();
        }
        self.fuel -= 1;
        if let Some(float) = index_source(graph, value) {
            return Bounds { below: at_least(0.0), ..self.bounds(float) };
        }
        let mut operand = |position: usize| self.bounds(node.args[position]);
        match node.op {
            Op::Measure(input, Measure::Length(axis)) => {
                Bounds { below: at_least(0.0), above: Some(Count::open(input as usize, axis as usize)) }
            }
            Op::Trunc | Op::Floor | Op::Ceil | Op::Nearest | Op::Convert => operand(0),
            Op::Div if constant(graph, node.args[1]).is_some_and(|divisor| divisor >= 1.0) => operand(0),
            Op::Shr(_) | Op::Sar(_) => {
                Some(operand(0)).filter(|it| it.below == at_least(0.0)).unwrap_or_default()
            }
            Op::Shl(bits @ ..32) => operand(0).times(&Bounds::of(f64::from(1u32 << bits))),
            Op::Neg => operand(0).negated(),
            Op::Add | Op::IntAdd => operand(0).plus(&operand(1)),
            Op::Sub | Op::IntSub => operand(0).plus(&operand(1).negated()),
            Op::Mul | Op::IntMul => operand(0).times(&operand(1)),
            Op::IntMin => operand(0).least(operand(1)),
            Op::IntMax => operand(0).negated().least(operand(1).negated()).negated(),
            Op::Lesser | Op::Greater => operand(0).plus(&operand(1)),
            Op::Select | Op::Phi => operand(1).plus(&operand(2)),
            Op::Exit => operand(1),
            Op::Carry => self.counted(value).unwrap_or_default(),
            _ => Bounds::default(),
        }
    }

    fn counted(&mut self, carry: Value) -> Option<Bounds> {
        let Counter { first, step } = Counter::of(self.graph, self.nesting, carry)?;
        let passes = Bounds { below: at_least(0.0), above: self.passes(self.nesting.home(carry)?) };
        Some(self.bounds(first).plus(&passes.times(&Bounds::of(step as f64))))
    }
}

/// `x`, where a value is `x.to_index()`.
fn index_source(graph: &Graph, value: Value) -> Option<Value> {
    let is_shift = |value: Value| graph[value].op == Op::Const(INTEGER_SHIFT.to_bits());
    let operands = |value: Value, op| (graph[value].op == op).then(|| &graph[value].args);
    let bits = operands(value, Op::IntSub).filter(|args| is_shift(args[1]))?[0];
    let sum = operands(operands(bits, Op::ToBits)?[0], Op::Add)?;
    (0..2).find(|&at| is_shift(sum[at])).map(|at| sum[1 - at])
}
