//! Checks the rules that every pass relies on: order, regions, scopes and kinds.
//!
//! A debug build checks each graph as it is made, so a broken pass fails in its own backtrace.

use super::{Graph, Kind, Node, Op, Outcome, Storage, Value};

/// A longer graph is not printed with its fault.
const MOST_PRINTED: usize = 300;

/// What is wrong with a node.
type Verdict = Result<(), &'static str>;

fn require(holds: bool, rule: &'static str) -> Verdict {
    if holds { Ok(()) } else { Err(rule) }
}

/// In a debug build, panics if the graph breaks a rule.
pub(crate) fn verified(graph: Graph) -> Graph {
    if cfg!(debug_assertions)
        && let Err(fault) = verify(&graph)
    {
        let shown: &dyn std::fmt::Display = if graph.nodes.len() <= MOST_PRINTED { &graph } else { &"" };
        panic!("a pass made a broken graph: {fault}\n{shown}");
    }
    graph
}

fn verify(graph: &Graph) -> Result<(), String> {
    let mut scopes = Scopes::new(graph);
    for (value, node) in graph.iter() {
        require(node.args.iter().all(|&arg| arg < value), "an operand must be an earlier node")
            .and_then(|()| check_kinds(graph, node))
            .and_then(|()| check_neighbours(graph, value))
            .and_then(|()| scopes.visit(value))
            .map_err(|rule| format!("{value} ({:?}): {rule}", node.op))?;
    }
    require(scopes.open.is_empty(), "a region is never closed")?;
    for output in graph.output_values() {
        let is_value = output.index() < graph.nodes.len() && graph[output].kind != Kind::None;
        require(is_value && scopes.sees(output), "an output must be a value in scope")?;
    }
    let is_known = |outcome: &Outcome| !matches!(outcome, Outcome::Array(array) if array.0 as usize >= graph.arrays.len());
    Ok(require(graph.outputs.iter().all(is_known), "an output names no array")?)
}

fn check_kinds(graph: &Graph, node: &Node) -> Verdict {
    use Op::*;
    let kinds: Vec<Kind> = node.args.iter().map(|&arg| graph[arg].kind).collect();
    let kind = node.kind;
    let is = |expected: &[Kind]| kinds == expected;
    let is_pair_of = |class: fn(Kind) -> bool| matches!(kinds[..], [a, b] if a == b && class(a));
    let are_floats = |kinds: &[Kind]| kinds.iter().all(|&each| each == kinds[0] && each.is_float());
    let storage = |array: super::ArrayId| graph.arrays.get(array.0 as usize);
    let is_local = |array| storage(array).is_some_and(Storage::is_own);
    let is_output = |array| matches!(storage(array), Some(Storage::Output { .. }));
    let own_operands = |array| {
        if is_output(array) { kinds.strip_suffix(&[Kind::Int]).unwrap_or(&kinds) } else { &kinds[..] }
    };
    let is_effect = kind == Kind::None;
    let fits = match node.op {
        Const(bits) if kind == Kind::Mask => is(&[]) && (bits == 0 || bits == u64::MAX),
        Const(bits) => is(&[]) && kind.is_number() && bits <= kind.all_ones(),
        op if op.is_leaf() => is(&[]) && !is_effect,
        Sqrt | Neg | Abs | Floor | Ceil | Trunc | Nearest => kind.is_float() && is(&[kind]),
        Add | Sub | Mul | Div | Lesser | Greater => kind.is_float() && is(&[kind; 2]),
        Fma => kind.is_float() && is(&[kind; 3]),
        Lt | Le | Eq => kind == Kind::Mask && is_pair_of(Kind::is_float),
        IntEq | IntLt | Below => kind == Kind::Mask && is_pair_of(Kind::is_integer),
        Convert => kind.is_number() && matches!(kinds[..], [from] if from.is_number() && from != kind),
        ToBits => kind.is_integer() && is(&[kind.float()]),
        FromBits | Lookup(_) => kind.is_float() && is(&[kind.integer()]),
        IntAdd | IntSub | IntMul | MulHigh | IntDiv | IntFloorDiv | IntMin | IntMax | ShlBy | ShrBy
        | SarBy => kind.is_integer() && is(&[kind; 2]),
        MulLow => kind == Kind::Int && is(&[kind; 2]),
        Shl(count) | Shr(count) | Sar(count) => kind.is_integer() && is(&[kind]) && count < kind.width(),
        Or => !is_effect && is(&[kind; 2]),
        And | Xor => !kind.is_float() && !is_effect && is(&[kind; 2]),
        Not => !kind.is_float() && !is_effect && is(&[kind]),
        Select => !is_effect && is(&[Kind::Mask, kind, kind]),
        Call(_) => is_effect && !kinds.is_empty() && are_floats(&kinds),
        Repair(slow) => {
            is_effect && kinds.len() > slow.results && kinds[0] == Kind::Mask && are_floats(&kinds[1..])
        }
        Host(..) => is_effect && !kinds.contains(&Kind::None),
        Reduce(..) => is_effect && !kinds.contains(&Kind::None),
        Part(part) => !is_effect && is(&[Kind::None]) && is_result(graph, &graph[node.args[0]], part, kind),
        NotAnalytic(_) => kinds.first() == Some(&kind),
        Clear(array) => is_effect && is_local(array) && own_operands(array).is_empty(),
        Element { .. } => kinds.first() == Some(&Kind::Int) && kinds[1..].iter().all(|it| it.is_number()),
        Accumulate(..) => is_effect && !kinds.is_empty() && kinds[1..].iter().all(|it| it.is_number()),
        Fetch(..) => !is_effect && matches!(kinds[..], [Kind::Int, offset] if offset.is_integer()),
        Deposit(_) => is_effect && matches!(kinds[..], [Kind::Float | Kind::Int, Kind::Int, Kind::Int]),
        Load(array) => {
            kind.is_number()
                && storage(array).is_some()
                && matches!(own_operands(array), [at] if at.is_integer())
        }
        Store(array) => {
            is_local(array)
                && matches!(own_operands(array), [at, value] if at.is_integer() && value.is_number())
        }
        Check(..) => matches!(kinds[..], [Kind::Mask, a, b] if a.is_number() && b.is_number()),
        If => is_effect && is(&[Kind::Mask]),
        While => is_effect && (is(&[Kind::Mask]) || is(&[Kind::Mask; 2])),
        Step(_) => is_effect && (is(&[]) || is(&[Kind::Int])),
        Else | EndIf | Loop | EndLoop => is_effect && is(&[]),
        Phi => !is_effect && is(&[Kind::None, kind, kind]),
        Carry | Ahead => !is_effect && is(&[kind]),
        Next => is_effect && is_pair_of(|kind| kind != Kind::None) && graph[node.args[0]].op == Carry,
        Exit => !is_effect && is(&[Kind::None, kind]),
        _ => !kinds.contains(&Kind::None),
    };
    require(fits, "its kind or its operands do not suit the operation")
}

fn is_result(graph: &Graph, call: &Node, part: u8, kind: Kind) -> bool {
    match call.op {
        Op::Call(routine) => usize::from(part) < routine.results && kind == graph[call.args[0]].kind,
        Op::Repair(slow) => usize::from(part) < slow.results && kind == graph[call.args[1]].kind,
        _ => !matches!(call.op, Op::If | Op::Loop | Op::Store(_) | Op::Check(..)),
    }
}

/// Phis and exits follow their marker at once, as `Graph::followers` expects.
fn check_neighbours(graph: &Graph, value: Value) -> Verdict {
    let op = graph[value].op;
    let previous = value.index().checked_sub(1).map(|before| graph.nodes[before].op);
    let follows = |marker| previous == Some(marker) || previous == Some(op);
    match op {
        Op::Phi => require(follows(Op::EndIf), "a phi must follow the end of its branch"),
        Op::Exit => require(follows(Op::EndLoop), "an exit must follow the end of its loop"),
        _ => Ok(()),
    }
}

#[derive(Clone, Copy)]
struct Region {
    /// The `If` or the `Loop`.
    start: Value,
    /// Its `Else` or its `While`, once that has been seen.
    middle: Option<Value>,
}

struct Scopes<'g> {
    graph: &'g Graph,
    open: Vec<Region>,
    /// The region that ended last, which phis and exits may look into.
    closed: Option<Region>,
    /// For each node, the `If`, `Else` or `Loop` that starts its scope.
    homes: Vec<Option<Value>>,
    has_ended: Vec<bool>,
}

impl<'g> Scopes<'g> {
    fn new(graph: &'g Graph) -> Self {
        let count = graph.nodes.len();
        Self {
            graph,
            open: Vec::new(),
            closed: None,
            homes: vec![None; count],
            has_ended: vec![false; count],
        }
    }

    /// A leaf is in scope everywhere.
    fn sees(&self, value: Value) -> bool {
        self.graph[value].op.is_leaf()
            || self.homes[value.index()].is_none_or(|home| !self.has_ended[home.index()])
    }

    fn sees_from(&self, scope: Value, value: Value) -> bool {
        self.sees(value) || self.homes[value.index()] == Some(scope)
    }

    fn current(&self) -> Option<Value> {
        let region = self.open.last()?;
        Some(region.middle.filter(|_| self.graph[region.start].op == Op::If).unwrap_or(region.start))
    }

    fn is_in(&self, opener: Op, is_past_middle: bool) -> bool {
        let fits = |region: &Region| {
            self.graph[region.start].op == opener && region.middle.is_some() == is_past_middle
        };
        self.open.last().is_some_and(fits)
    }

    fn visit(&mut self, value: Value) -> Verdict {
        let node = &self.graph[value];
        self.homes[value.index()] = self.current();
        if matches!(node.op, Op::Phi | Op::Exit) {
            return self.check_leaving(node);
        }
        require(node.args.iter().all(|&arg| self.sees(arg)), "an operand is out of scope")?;
        match node.op {
            Op::If | Op::Loop => self.open.push(Region { start: value, middle: None }),
            Op::Else | Op::While => {
                let opener = if node.op == Op::Else { Op::If } else { Op::Loop };
                require(self.is_in(opener, false), "it must stand once in its own region")?;
                let region = self.open.last_mut().expect("it was just checked");
                region.middle = Some(value);
                self.has_ended[region.start.index()] = node.op == Op::Else;
            }
            Op::EndIf | Op::EndLoop => {
                let opener = if node.op == Op::EndIf { Op::If } else { Op::Loop };
                require(self.is_in(opener, true), "a branch needs its `Else`, and a loop its `While`")?;
                let scope = self.current().expect("it was just checked");
                self.has_ended[scope.index()] = true;
                self.closed = self.open.pop();
            }
            // Outside every region, carries belong to a batch's loop over rows.
            Op::Carry if !self.open.is_empty() => {
                let previous = self.graph.nodes[value.index() - 1].op;
                require(
                    matches!(previous, Op::Loop | Op::Carry),
                    "a carry must follow the start of its loop",
                )?;
            }
            Op::Next if !self.open.is_empty() => {
                let is_own = self.homes[node.args[0].index()] == self.current();
                require(
                    is_own && self.is_in(Op::Loop, true),
                    "it must stand in the body of its carry's loop",
                )?;
            }
            Op::Reduce(..) => require(self.open.is_empty(), "a reduction must stand outside every region")?,
            _ => {}
        }
        Ok(())
    }

    /// A phi takes a value from each arm, and an exit one from before the loop's test.
    fn check_leaving(&self, node: &Node) -> Verdict {
        let Some(Region { start, middle: Some(middle) }) =
            self.closed.filter(|region| region.start == node.args[0])
        else {
            return Err("it must name the region that it follows");
        };
        let is_right = match node.op {
            Op::Phi => self.sees_from(start, node.args[1]) && self.sees_from(middle, node.args[2]),
            _ => self.sees(node.args[1]) || self.sees_from(start, node.args[1]) && node.args[1] < middle,
        };
        require(is_right, "it takes a value from the wrong part of its region")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Builder;

    /// `y = x < 0 ? -x : x*x; while y < x: y = y + x`
    fn sound() -> Graph {
        let builder = Builder::new(Vec::new(), usize::MAX);
        let x = builder.add(Op::Column { input: 0, part: 0 }, Kind::Float, &[]);
        builder.begin_if(builder.add(Op::Lt, Kind::Mask, &[x, builder.real(0.0).value]));
        let negated = builder.add(Op::Neg, Kind::Float, &[x]);
        builder.begin_else();
        let square = builder.add(Op::Mul, Kind::Float, &[x, x]);
        let y = builder.begin_loop(&builder.end_if(&[(negated, square)]))[0];
        builder.loop_while(builder.add(Op::Lt, Kind::Mask, &[y, x]));
        let sum = builder.add(Op::Add, Kind::Float, &[y, x]);
        let last = builder.end_loop(&[(y, sum)], &[y]);
        builder.finish(vec![Outcome::Parts(last.into())])
    }

    /// The fault after a change to the first node with this operation.
    fn fault(op: Op, change: impl Fn(&mut Node, &dyn Fn(Op) -> Value)) -> String {
        let (sound, mut graph) = (sound(), sound());
        let find = |op| sound.iter().find(|(_, node)| node.op == op).unwrap().0;
        change(&mut graph.nodes[find(op).index()], &find);
        verify(&graph).unwrap_err()
    }

    #[test]
    fn each_broken_rule_is_named() {
        assert_eq!(verify(&sound()), Ok(()));
        let faults = [
            ("earlier", fault(Op::Neg, |node, find| node.args[0] = find(Op::Mul))),
            ("out of scope", fault(Op::Mul, |node, find| node.args[0] = find(Op::Neg))),
            ("out of scope", fault(Op::Add, |node, find| node.args[0] = find(Op::Mul))),
            ("kind", fault(Op::Mul, |node, _| node.kind = Kind::Float32)),
            ("kind", fault(Op::While, |node, find| node.args[0] = find(Op::Carry))),
            ("wrong part", fault(Op::Phi, |node, _| node.args.swap(1, 2))),
            ("wrong part", fault(Op::Exit, |node, find| node.args[1] = find(Op::Add))),
            ("name the region", fault(Op::Exit, |node, find| node.args[0] = find(Op::If))),
            ("needs its `Else`", fault(Op::Else, |node, _| node.op = Op::EndIf)),
        ];
        for (words, fault) in faults {
            assert!(fault.contains(words), "{fault} does not say \"{words}\"");
        }
    }
}
