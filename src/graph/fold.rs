//! How a reduction takes in one row: the words of its running state, and the nodes that update them.
//!
//! `runtime::reduce` has the same updates in Rust, for the rows that do not go through a kernel that
//! folds. The two must give the same bits.

use smallvec::{SmallVec, smallvec};

use super::dead_code::reorder;
use super::{Graph, Kind, Node, Op, Outcome, Reduction, Value, Values};

/// A reduction over operands of one kind. Its operands and its state are words of 64 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fold {
    Sum,
    Mean,
    /// Of a value and a weight, which is 1 or 0. The state is one of the values, the sums of the
    /// distances from it and of their squares, and the count.
    Variance,
    Min,
    Max,
    /// Of a value and its position, which is -1 for a row that is left out. So is the state.
    ArgMin,
    ArgMax,
    /// The state is a significand and a power of two, so that only the result can overflow.
    Product,
    ComplexProduct,
    IntSum,
    IntProduct,
    IntMin,
    IntMax,
    IntArgMin,
    IntArgMax,
}

const NOWHERE: u64 = -1_i64 as u64;

impl Fold {
    pub fn new(reduction: Reduction, operand: Kind) -> Self {
        match (reduction, operand == Kind::Int) {
            (Reduction::Sum, false) => Fold::Sum,
            (Reduction::Sum, true) => Fold::IntSum,
            (Reduction::Mean, _) => Fold::Mean,
            (Reduction::Variance, _) => Fold::Variance,
            (Reduction::Min, false) => Fold::Min,
            (Reduction::Min, true) => Fold::IntMin,
            (Reduction::Max, false) => Fold::Max,
            (Reduction::Max, true) => Fold::IntMax,
            (Reduction::ArgMin, false) => Fold::ArgMin,
            (Reduction::ArgMin, true) => Fold::IntArgMin,
            (Reduction::ArgMax, false) => Fold::ArgMax,
            (Reduction::ArgMax, true) => Fold::IntArgMax,
            (Reduction::Product, false) => Fold::Product,
            (Reduction::Product, true) => Fold::IntProduct,
            (Reduction::ComplexProduct, _) => Fold::ComplexProduct,
        }
    }

    /// The state before any row.
    pub const fn empty(self) -> &'static [u64] {
        const ONE: u64 = 1_f64.to_bits();
        const HIGHEST: u64 = f64::INFINITY.to_bits();
        const LOWEST: u64 = f64::NEG_INFINITY.to_bits();
        const NEGATIVE_ZERO: u64 = (-0_f64).to_bits();
        match self {
            Fold::Sum | Fold::Mean => &[NEGATIVE_ZERO],
            Fold::Variance => &[0; 4],
            Fold::Min => &[HIGHEST],
            Fold::Max => &[LOWEST],
            Fold::ArgMin => &[HIGHEST, NOWHERE],
            Fold::ArgMax => &[LOWEST, NOWHERE],
            Fold::Product => &[ONE, 0],
            Fold::ComplexProduct => &[ONE, 0, 0],
            Fold::IntSum => &[0],
            Fold::IntProduct => &[1],
            Fold::IntMin => &[i64::MAX as u64],
            Fold::IntMax => &[i64::MIN as u64],
            Fold::IntArgMin => &[i64::MAX as u64, NOWHERE],
            Fold::IntArgMax => &[i64::MIN as u64, NOWHERE],
        }
    }

    /// The words of its state.
    pub const fn width(self) -> usize {
        self.empty().len()
    }

    pub const fn operands(self) -> usize {
        if self.is_position() || matches!(self, Fold::Variance | Fold::ComplexProduct) { 2 } else { 1 }
    }

    pub const fn results(self) -> usize {
        if matches!(self, Fold::ComplexProduct) { 2 } else { 1 }
    }

    pub const fn is_position(self) -> bool {
        matches!(self, Fold::ArgMin | Fold::ArgMax | Fold::IntArgMin | Fold::IntArgMax)
    }

    /// Whether its state cannot tell how many rows it has seen, but its result depends on that.
    pub fn needs_count(self) -> bool {
        matches!(self, Fold::Mean | Fold::Min | Fold::Max | Fold::IntMin | Fold::IntMax)
    }

    /// The operands of a row that changes nothing.
    pub fn neutral_row(self) -> &'static [u64] {
        match self {
            Fold::Sum | Fold::Mean => &[0],
            _ => &self.empty()[..self.operands()],
        }
    }

    /// Whether `with_running_states` has an update for it.
    pub fn runs_in_kernels(self) -> bool {
        !matches!(self, Fold::ComplexProduct | Fold::IntProduct)
    }
}

impl Graph {
    /// Adds a node at the end, with no folding and no sharing.
    pub(super) fn append(&mut self, op: Op, kind: Kind, args: &[Value]) -> Value {
        self.nodes.push(Node { op, kind, args: Values::from_slice(args) });
        Value(self.nodes.len() as u32 - 1)
    }
}

/// Turns a graph whose outputs are the operands of `folds` into one whose outputs are their next
/// states. It reads the present states as the columns from `first_state` on.
///
/// Each update stands right after its operands, so that those need no register for long.
pub(crate) fn with_running_states(mut graph: Graph, folds: &[Fold], first_state: u32) -> Graph {
    let ends = statement_ends(&graph);
    let mut places: Vec<usize> = (0..graph.nodes.len()).collect();
    let all_operands: Vec<Value> = graph.output_values().collect();
    let mut operands = all_operands.as_slice();
    graph.outputs.clear();
    for &fold in folds {
        let row = operands.split_off(..fold.operands()).expect("each operand is an output");
        let first = first_state + graph.outputs.len() as u32;
        let next = update(&mut graph, fold, row, first);
        graph.outputs.extend(next.into_iter().map(|word| Outcome::Parts(smallvec![word])));
        let place = row.iter().map(|operand| ends[operand.index()]).max().unwrap_or(0);
        places.resize(graph.nodes.len(), place);
    }
    let mut order: Vec<Value> = graph.iter().map(|(value, _)| value).collect();
    order.sort_by_key(|value| places[value.index()]);
    reorder(&graph, &order)
}

/// For each node, the last one of the outermost branch or loop that holds it, or else itself.
fn statement_ends(graph: &Graph) -> Vec<usize> {
    let (mut ends, mut depth, mut is_joined) = (vec![0; graph.nodes.len()], 0, false);
    for (value, node) in graph.iter().rev() {
        let at = value.index();
        ends[at] = if depth > 0 || is_joined { ends[at + 1] } else { at };
        is_joined = matches!(node.op, Op::Phi | Op::Exit);
        match node.op {
            Op::EndIf | Op::EndLoop => depth += 1,
            Op::If | Op::Loop => depth -= 1,
            _ => {}
        }
    }
    ends
}

fn update(graph: &mut Graph, fold: Fold, row: &[Value], first_state: u32) -> Values {
    let (x, kind) = (row[0], graph[row[0]].kind);
    let is_unweighted = fold == Fold::Variance && graph[row[1]].op == Op::Const(1_f64.to_bits());
    let has_integer = fold.is_position() || fold == Fold::Product;
    let kinds = (0..fold.width()).map(|word| if has_integer && word == 1 { Kind::Int } else { kind });
    let state: SmallVec<[Value; 4]> = (first_state..)
        .zip(kinds)
        .map(|(input, kind)| graph.append(Op::Column { input, part: 0 }, kind, &[]))
        .collect();
    let mut node = |op, kind, args: &[Value]| graph.append(op, kind, args);
    let is_least = matches!(fold, Fold::Min | Fold::ArgMin | Fold::IntMin | Fold::IntArgMin);
    // The row is better than the state where the first of these is less than the second.
    let ranked = if is_least { [x, state[0]] } else { [state[0], x] };
    match fold {
        Fold::Sum | Fold::Mean => smallvec![node(Op::Add, kind, &[state[0], x])],
        Fold::IntSum => smallvec![node(Op::IntAdd, kind, &[state[0], x])],
        Fold::Min | Fold::Max => {
            let best = node(if is_least { Op::Lesser } else { Op::Greater }, kind, &[x, state[0]]);
            let is_number = node(Op::Eq, Kind::Mask, &[x, x]);
            smallvec![node(Op::Select, kind, &[is_number, best, x])]
        }
        Fold::IntMin | Fold::IntMax => {
            let is_better = node(Op::IntLt, Kind::Mask, &ranked);
            smallvec![node(Op::Select, kind, &[is_better, x, state[0]])]
        }
        Fold::ArgMin | Fold::ArgMax | Fold::IntArgMin | Fold::IntArgMax => {
            let is_better = if kind == Kind::Int {
                node(Op::IntLt, Kind::Mask, &ranked)
            } else {
                // A NaN beats any number, and nothing beats a NaN.
                let is_no_better = node(Op::Le, Kind::Mask, &[ranked[1], ranked[0]]);
                let may_be_better = node(Op::Not, Kind::Mask, &[is_no_better]);
                let can_lose = node(Op::Eq, Kind::Mask, &[state[0], state[0]]);
                node(Op::And, Kind::Mask, &[may_be_better, can_lose])
            };
            let zero = node(Op::Const(0), Kind::Int, &[]);
            let is_empty = node(Op::IntLt, Kind::Mask, &[state[1], zero]);
            let takes = node(Op::Or, Kind::Mask, &[is_better, is_empty]);
            smallvec![
                node(Op::Select, kind, &[takes, x, state[0]]),
                node(Op::Select, Kind::Int, &[takes, row[1], state[1]])
            ]
        }
        Fold::Variance => {
            let zero = node(Op::Const(0), kind, &[]);
            let is_empty = node(Op::Eq, Kind::Mask, &[state[3], zero]);
            let pivot = node(Op::Select, kind, &[is_empty, x, state[0]]);
            let distance = node(Op::Sub, kind, &[x, pivot]);
            let distance = if is_unweighted { distance } else { node(Op::Mul, kind, &[distance, row[1]]) };
            let square = node(Op::Mul, kind, &[distance, distance]);
            let sums = [(1, distance), (2, square), (3, row[1])];
            let [distances, squares, count] =
                sums.map(|(word, term)| node(Op::Add, kind, &[state[word], term]));
            smallvec![pivot, distances, squares, count]
        }
        Fold::Product => {
            let [(a, a_field), (b, b_field)] = [state[0], x].map(|factor| normalised(&mut node, factor));
            let fields = node(Op::IntAdd, Kind::Int, &[a_field, b_field]);
            let biases = node(Op::Const(2 * 1023), Kind::Int, &[]);
            let shift = node(Op::IntSub, Kind::Int, &[fields, biases]);
            smallvec![node(Op::Mul, kind, &[a, b]), node(Op::IntAdd, Kind::Int, &[state[1], shift])]
        }
        Fold::ComplexProduct | Fold::IntProduct => unreachable!("{fold:?} is left to Rust"),
    }
}

/// A factor divided by the power of two below it, and that power's exponent field. The power is held to
/// the normal numbers whose reciprocal is normal, so zero, infinity and NaN stay what they are.
fn normalised(node: &mut impl FnMut(Op, Kind, &[Value]) -> Value, factor: Value) -> (Value, Value) {
    let [field_mask, twice_the_bias] =
        [0x7ff, 2046].map(|field: u64| node(Op::Const(field << 52), Kind::Int, &[]));
    let [least, greatest] = [1, 2045].map(|field: u64| node(Op::Const(field << 52), Kind::Float, &[]));
    let bits = node(Op::ToBits, Kind::Int, &[factor]);
    let bits = node(Op::And, Kind::Int, &[bits, field_mask]);
    let power = node(Op::FromBits, Kind::Float, &[bits]);
    let power = node(Op::Greater, Kind::Float, &[power, least]);
    let power = node(Op::Lesser, Kind::Float, &[power, greatest]);
    let bits = node(Op::ToBits, Kind::Int, &[power]);
    let inverse = node(Op::IntSub, Kind::Int, &[twice_the_bias, bits]);
    let inverse = node(Op::FromBits, Kind::Float, &[inverse]);
    (node(Op::Mul, Kind::Float, &[factor, inverse]), node(Op::Shr(52), Kind::Int, &[bits]))
}
