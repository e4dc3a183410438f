//! Cuts a graph at a loop that rows leave at different times, so that the loop can be paused, and
//! go on with its live rows packed together.
//!
//! ```text
//! the program      start           advance                               finish
//! t = 2*x          t = 2*x         repeat budget, while any t > 1
//! while t > 1      state: t, y         t = t > 1 ? t*y : t
//!     t *= y                       end
//! end                              state: t; paused: t > 1
//! t + x                                                                  t + x
//! ```
//!
//! The *state* is a set of columns, which the three graphs know as further inputs. In `advance` a row
//! that is done keeps its carries, so its test fails again and again, and no lane needs a mask. The
//! part of the loop before its test is so repeated, which has no effect but to take time.

use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::dead_code::{eliminate_dead_code, reorder};
use super::dependence::divergent;
use super::schedule::is_movable;
use crate::graph::{Graph, Kind, Node, Op, Outcome, Storage, Value, Values};

/// With more state than this, moving it would cost more than idle lanes do.
const MOST_COLUMNS: usize = 40;

/// The columns of the state are, in order: the carries, what else the loop reads, and what else it
/// gives. Then come a flag, and the budget, which is one number for all rows.
pub(crate) struct SplitLoop<Code> {
    /// Gives the carries, what else the loop reads, and the flag of the rows that reach the loop.
    pub start: Code,
    /// Gives the carries, what else the loop gives, and the flag of the rows that were paused.
    pub advance: Code,
    /// Gives the outputs of the whole graph.
    pub finish: Code,
    /// Each column's kind, up to and with the flag.
    pub kinds: Vec<Kind>,
    pub carries: usize,
    /// The count of columns that the loop reads.
    pub read: usize,
}

impl SplitLoop<Graph> {
    pub fn map<Code>(self, make: impl Fn(Graph) -> Code) -> SplitLoop<Code> {
        let Self { start, advance, finish, kinds, carries, read } = self;
        SplitLoop { start: make(start), advance: make(advance), finish: make(finish), kinds, carries, read }
    }
}

/// A loop that stands in no other.
pub(crate) struct UnevenLoop {
    start: Value,
    test: Value,
    end: Value,
    /// The branches around it from the outermost, each with whether the loop is in its first arm.
    branches: Vec<(Value, bool)>,
}

impl UnevenLoop {
    /// The first such loop whose lanes can part.
    pub fn find(graph: &Graph) -> Option<Self> {
        let counts_steps = |node: &Node| matches!(node.op, Op::Step(_));
        graph.nodes.iter().find(|node| counts_steps(node))?;
        let (divergent, partners) = (divergent(graph), graph.partners());
        let (mut branches, mut at) = (Vec::new(), Value(0));
        while at.index() < graph.nodes.len() {
            match graph[at].op {
                Op::If => branches.push((at, true)),
                Op::Else => branches.last_mut().expect("a branch is open").1 = false,
                Op::EndIf => _ = branches.pop(),
                Op::Loop => {
                    let end = partners[at.index()];
                    if divergent[at.index()] && graph.nodes[at.index()..end.index()].iter().any(counts_steps)
                    {
                        return Some(Self { start: at, test: test_of(graph, &partners, at), end, branches });
                    }
                    at = end;
                }
                _ => {}
            }
            at.0 += 1;
        }
        None
    }

    /// The work in one pass, in the units of `Op::cost`.
    pub fn pass_cost(&self, graph: &Graph) -> usize {
        self.nodes(graph).map(|(_, node)| node.op.cost() as usize).sum()
    }

    /// Its nodes but for the leaves, which may stand anywhere.
    fn nodes<'g>(&self, graph: &'g Graph) -> impl Iterator<Item = (Value, &'g Node)> + use<'g> {
        (self.start.0..=self.end.0)
            .map(|at| (Value(at), &graph[Value(at)]))
            .filter(|(_, node)| !node.op.is_leaf())
    }

    /// The state's columns are the inputs from `inputs` on. `counter` is a kind of float. There is no
    /// split if the loop has too much state, as in a local array.
    pub fn split(&self, graph: &Graph, inputs: usize, counter: Kind) -> Option<SplitLoop<Graph>> {
        let state = State::new(self, graph, inputs)?;
        let kinds = state.values.iter().map(|&value| graph[value].kind).chain([Kind::Mask]).collect();
        Some(SplitLoop {
            start: eliminate_dead_code(self.start_graph(graph, &state), |_| true),
            advance: eliminate_dead_code(self.advance_graph(graph, &state, counter), |_| true),
            finish: eliminate_dead_code(self.finish_graph(graph, &state), |_| true),
            kinds,
            carries: state.carries,
            read: state.read,
        })
    }

    /// All that comes before the loop, with the branches around it closed.
    fn start_graph(&self, graph: &Graph, state: &State) -> Graph {
        let mut draft = Draft::of(graph);
        draft.add_all(graph.iter().filter(|(_, node)| node.op.is_leaf()));
        draft.add_all(graph.iter().take(self.start.index()).filter(|(_, node)| !node.op.is_leaf()));
        let first = |&value: &Value| {
            if graph[value].op == Op::Carry && value > self.start { graph[value].args[0] } else { value }
        };
        let mut values: Vec<Value> =
            state.values[..state.read].iter().map(|value| draft.renamed[&first(value)]).collect();
        values.push(draft.add(Op::Const(!0), Kind::Mask, &[]));

        for &(branch, is_in_first_arm) in self.branches.iter().rev() {
            let kinds: Vec<Kind> = values.iter().map(|&value| draft.graph[value].kind).collect();
            let zeros: Vec<Value> = kinds.iter().map(|&kind| draft.add(Op::Const(0), kind, &[])).collect();
            if is_in_first_arm {
                draft.add(Op::Else, Kind::None, &[]);
            }
            draft.add(Op::EndIf, Kind::None, &[]);
            for ((value, zero), kind) in values.iter_mut().zip(zeros).zip(kinds) {
                let [yes, no] = if is_in_first_arm { [*value, zero] } else { [zero, *value] };
                *value = draft.add(Op::Phi, kind, &[draft.renamed[&branch], yes, no]);
            }
        }
        draft.finish(values)
    }

    /// The loop alone, for at most a budget of passes.
    fn advance_graph(&self, graph: &Graph, state: &State, counter: Kind) -> Graph {
        let mut draft = Draft::of(graph);
        draft.add_all(graph.iter().filter(|(value, _)| state.is_shared[value.index()]));
        for (column, &value) in state.values[..state.read].iter().enumerate() {
            let leaf = draft.add(state.column(column), graph[value].kind, &[]);
            draft.renamed.insert(value, leaf);
        }
        let budget = draft.add(state.column(state.values.len() + 1), counter, &[]);
        let [zero, one] =
            [0.0, 1.0].map(|number| draft.add(Op::Const(counter.bits_of_f64(number)), counter, &[]));

        let start = draft.add(Op::Loop, Kind::None, &[]);
        let passes = draft.add(Op::Carry, counter, &[zero]);
        for &carry in &state.values[..state.carries] {
            let new = draft.add(Op::Carry, graph[carry].kind, &[draft.renamed[&carry]]);
            draft.renamed.insert(carry, new);
        }
        let next_passes = draft.add(Op::Add, counter, &[passes, one]);
        let nodes: Vec<(Value, &Node)> = self.nodes(graph).skip(1 + state.carries).collect();
        let (head, rest) = nodes.split_at(nodes.partition_point(|&(value, _)| value < self.test));
        draft.add_all(head.iter().copied());
        let goes_on = draft.renamed[&graph[self.test].args[0]];
        let has_budget = draft.add(Op::Lt, Kind::Mask, &[passes, budget]);
        draft.add(Op::While, Kind::None, &[has_budget, goes_on]);

        let nexts = rest.iter().rev().skip(1).take_while(|(_, node)| node.op == Op::Next).count();
        let (body, nexts) = rest[1..rest.len() - 1].split_at(rest.len() - 2 - nexts);
        let kept = draft.add_where(goes_on, body, nexts.iter().map(|(_, next)| [next.args[1], next.args[0]]));
        for ((_, next), value) in nexts.iter().zip(kept) {
            draft.add(Op::Next, Kind::None, &[draft.renamed[&next.args[0]], value]);
        }
        draft.add(Op::Next, Kind::None, &[passes, next_passes]);
        draft.add(Op::EndLoop, Kind::None, &[]);

        let given = state.values[..state.carries].iter().chain(&state.values[state.read..]);
        let given: Vec<Value> = given.map(|value| draft.renamed[value]).chain([goes_on]).collect();
        let exit = |value: Value| draft.add(Op::Exit, draft.graph[value].kind, &[start, value]);
        let outputs = given.into_iter().map(exit).collect();
        draft.finish(outputs)
    }

    /// The whole graph, with the state in place of the loop.
    fn finish_graph(&self, graph: &Graph, state: &State) -> Graph {
        let mut rest = graph.clone();
        for (exit, node) in graph.followers(self.end, Op::Exit) {
            let column = state.values.iter().position(|&value| value == node.args[1]);
            let op = state.column(column.expect("each exit has a column"));
            rest.nodes[exit.index()] = Node { op, kind: node.kind, args: Values::new() };
        }
        let is_kept =
            |&(value, node): &(Value, &Node)| value < self.start || value > self.end || node.op.is_leaf();
        reorder(&rest, &graph.iter().filter(is_kept).map(|(value, _)| value).collect::<Vec<_>>())
    }
}

/// A loop's own `While`.
fn test_of(graph: &Graph, partners: &[Value], start: Value) -> Value {
    let mut at = Value(start.0 + 1);
    while graph[at].op != Op::While {
        at.0 = 1 + if graph[at].op == Op::Loop { partners[at.index()].0 } else { at.0 };
    }
    at
}

struct State {
    /// What each column holds.
    values: Vec<Value>,
    carries: usize,
    read: usize,
    first_input: usize,
    /// The nodes that are the same for all rows. They are made again, and not kept.
    is_shared: Vec<bool>,
}

impl State {
    fn new(found: &UnevenLoop, graph: &Graph, first_input: usize) -> Option<Self> {
        let mut is_shared = vec![false; graph.nodes.len()];
        for (value, node) in graph.iter().filter(|&(value, node)| value < found.start || node.op.is_leaf()) {
            let is_own = matches!(node.op, Op::Column { .. });
            is_shared[value.index()] =
                !is_own && is_movable(graph, node) && node.args.iter().all(|arg| is_shared[arg.index()]);
        }
        let mut values: Vec<Value> =
            graph.followers(found.start, Op::Carry).map(|(carry, _)| carry).collect();
        let carries = values.len();
        let mut add = |value: Value| {
            if !values.contains(&value) {
                values.push(value);
            }
            (values.len() <= MOST_COLUMNS && graph[value].kind != Kind::None).then_some(values.len())
        };

        let mut read = carries;
        for (_, node) in found.nodes(graph).skip(1 + carries) {
            if let Op::Load(array) | Op::Store(array) | Op::Clear(array) = node.op
                && matches!(graph.storage(array), Storage::Local(_))
            {
                return None;
            }
            let is_outside = |arg: &&Value| **arg < found.start || graph[**arg].op.is_leaf();
            for &arg in node.args.iter().filter(is_outside).filter(|arg| !is_shared[arg.index()]) {
                read = add(arg)?;
            }
        }
        for (_, exit) in graph.followers(found.end, Op::Exit) {
            let value = exit.args[1];
            // An exit that the loop does not make would be neither read nor given.
            (value > found.start && !graph[value].op.is_leaf()).then(|| add(value))??;
        }
        (values.len() <= MOST_COLUMNS).then_some(Self { values, carries, read, first_input, is_shared })
    }

    fn column(&self, position: usize) -> Op {
        Op::Column { input: (self.first_input + position) as u32, part: 0 }
    }
}

/// A graph that is put together node by node.
struct Draft {
    graph: Graph,
    renamed: FxHashMap<Value, Value>,
}

impl Draft {
    fn of(graph: &Graph) -> Self {
        let graph = graph.emptied();
        Self { graph, renamed: FxHashMap::default() }
    }

    fn add(&mut self, op: Op, kind: Kind, args: &[Value]) -> Value {
        self.graph.nodes.push(Node { op, kind, args: args.into() });
        Value(self.graph.nodes.len() as u32 - 1)
    }

    fn add_all<'g>(&mut self, nodes: impl IntoIterator<Item = (Value, &'g Node)>) {
        for (value, node) in nodes {
            let args: Values = node.args.iter().map(|arg| self.renamed[arg]).collect();
            let new = self.add(node.op, node.kind, &args);
            self.renamed.insert(value, new);
        }
    }

    /// Adds nodes that count only where `condition` holds. Gives the first of each pair there, and
    /// the second elsewhere.
    fn add_where(
        &mut self,
        condition: Value,
        nodes: &[(Value, &Node)],
        pairs: impl Iterator<Item = [Value; 2]>,
    ) -> Vec<Value> {
        let is_harmless =
            nodes.iter().all(|(_, node)| node.op.is_primitive() || matches!(node.op, Op::Step(_)));
        let (merge, first) = match is_harmless {
            true => (Op::Select, condition),
            false => (Op::Phi, self.add(Op::If, Kind::None, &[condition])),
        };
        self.add_all(nodes.iter().copied());
        if !is_harmless {
            self.add(Op::Else, Kind::None, &[]);
            self.add(Op::EndIf, Kind::None, &[]);
        }
        let merged = |pair: [Value; 2]| {
            let [yes, no] = pair.map(|value| self.renamed[&value]);
            self.add(merge, self.graph[yes].kind, &[first, yes, no])
        };
        pairs.map(merged).collect()
    }

    fn finish(self, outputs: Vec<Value>) -> Graph {
        Graph {
            outputs: outputs.into_iter().map(|value| Outcome::Parts(smallvec![value])).collect(),
            ..self.graph
        }
    }
}
