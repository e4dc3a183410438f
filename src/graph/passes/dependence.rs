//! Spreads a level from each node to whatever depends on it: through operands, around loops,
//! through local arrays and, on request, from a condition to all that it controls.

use crate::graph::{Graph, HostOp, Node, Op, Value};

/// After this many rounds, everything in a loop gets the loop's highest level. That is always
/// safe, and it keeps a long chain of carries from costing quadratic time.
const EXACT_ROUNDS: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Control {
    /// A node depends on the conditions that decide whether it runs.
    Counts,
    /// Only phis and exits depend on a condition.
    Ignored,
    /// Phis and exits depend on a condition, and so does what is stored under it.
    OverStores,
}

/// What can spread. Nothing reaches a node at first, and `join` adds what another has.
pub(crate) trait Level: Copy + Default + PartialEq {
    fn join(self, other: Self) -> Self;
}

impl Level for u32 {
    fn join(self, other: Self) -> Self {
        self.max(other)
    }
}

/// Each node's level. `level` is given the highest level that reaches the node, and must not
/// decrease as that grows.
pub(crate) fn levels(graph: &Graph, control: Control, level: impl Fn(&Node, u32) -> u32) -> Vec<u32> {
    spread(graph, control, |node, reached, _| level(node, reached))
}

/// The same for any kind of level. `level` also sees those of the earlier nodes.
pub(crate) fn spread<T: Level>(
    graph: &Graph,
    control: Control,
    level: impl Fn(&Node, T, &[T]) -> T,
) -> Vec<T> {
    let mut spread = Spread {
        graph,
        control,
        level,
        levels: vec![T::default(); graph.nodes.len()],
        arrays: vec![T::default(); graph.arrays.len()],
        regions: Vec::new(),
        went_back: false,
    };
    let partners = graph.partners();
    let mut at = 0;
    while at < graph.nodes.len() {
        if graph.nodes[at].op != Op::Loop {
            spread.visit(at, T::default());
            at += 1;
            continue;
        }
        let body = at..partners[at].index() + 1;
        let mut floor = T::default();
        for round in 1.. {
            spread.went_back = false;
            body.clone().for_each(|inner| spread.visit(inner, floor));
            if !spread.went_back {
                break;
            }
            if round >= EXACT_ROUNDS {
                floor = spread.levels[body.clone()].iter().copied().fold(floor, T::join);
            }
        }
        at = body.end;
    }
    spread.levels
}

/// Which nodes can differ from row to row.
pub(crate) fn varying(graph: &Graph) -> Vec<bool> {
    flags(levels(graph, Control::Counts, |node, reached| match node.op {
        Op::Column { .. } | Op::Row | Op::Place(_) | Op::Port { varies: true, .. } => 1,
        Op::Host(call, _) if graph.is_impure(call) => 1,
        Op::Reduce(..) => 0,
        _ => reached,
    }))
}

/// Which nodes can differ between the lanes of a vector. A counter in a loop that lanes leave at
/// different times does not: the lanes that have left keep counting, and nobody looks.
pub(crate) fn divergent(graph: &Graph) -> Vec<bool> {
    flags(levels(graph, Control::Ignored, |node, reached| match node.op {
        Op::Column { .. } | Op::Row | Op::Place(_) | Op::Port { diverges: true, .. } => 1,
        Op::Load(array) if graph.storage(array).is_own() => 1,
        _ => reached,
    }))
}

fn flags(levels: Vec<u32>) -> Vec<bool> {
    levels.into_iter().map(|level| level > 0).collect()
}

struct Spread<'g, T, F> {
    graph: &'g Graph,
    control: Control,
    level: F,
    levels: Vec<T>,
    arrays: Vec<T>,
    regions: Vec<Value>,
    /// Whether a level rose that an earlier node of the loop may have read.
    went_back: bool,
}

impl<T: Level, F: Fn(&Node, T, &[T]) -> T> Spread<'_, T, F> {
    fn visit(&mut self, at: usize, floor: T) {
        let node = &self.graph.nodes[at];
        if node.op.is_leaf() {
            self.levels[at] = (self.level)(node, T::default(), &self.levels);
            return;
        }
        let leave_together = node.op == Op::While && self.control == Control::Ignored;
        let args = if leave_together { &node.args[..1] } else { &node.args[..] };
        let mut reached = args.iter().map(|arg| self.levels[arg.index()]).fold(floor, T::join);
        let controlling = match (self.control, node.op) {
            (Control::Counts, _) => &self.regions[self.regions.len().saturating_sub(1)..],
            (Control::OverStores, op) if op.written().is_some() => &self.regions,
            _ => &[],
        };
        reached = controlling.iter().map(|region| self.levels[region.index()]).fold(reached, T::join);
        if let Op::Load(array) | Op::Host(HostOp::Cursor { array, .. }, _) = node.op {
            reached = reached.join(self.arrays[array.0 as usize]);
        }
        let level = self.levels[at].join((self.level)(node, reached, &self.levels));
        self.levels[at] = level;
        let earlier = match node.op {
            op if let Some(array) = op.written() => &mut self.arrays[array.0 as usize],
            Op::Next => &mut self.levels[node.args[0].index()],
            Op::While => &mut self.levels[self.regions.last().expect("a loop is open").index()],
            Op::If | Op::Loop => return self.regions.push(Value(at as u32)),
            Op::EndIf | Op::EndLoop => return self.regions.truncate(self.regions.len() - 1),
            _ => return,
        };
        let joined = earlier.join(level);
        self.went_back |= std::mem::replace(earlier, joined) != joined;
    }
}
