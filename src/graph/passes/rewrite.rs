//! Copies a graph through a new builder, which is how a pass changes one. Folding and sharing
//! happen again on the way, and a branch whose condition has become constant is resolved.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::error::Result;
use crate::graph::ir::expr::{Parts, Real};
use crate::graph::{Builder, Graph, Kind, Node, Op, Outcome, Value, Values};

#[derive(Clone)]
pub(crate) struct Rewriter<'g> {
    pub old: &'g Graph,
    pub builder: &'g Builder,
    /// The new value of each old one. A leaf is copied when it is first used.
    map: Vec<Option<Value>>,
    /// The new results of each old call that was replaced.
    results: FxHashMap<Value, Values>,
    /// The branches that become straight code, with selects for their phis.
    flattened: Vec<bool>,
}

/// Copies `old`. `visit` sees each node that can run, apart from leaves and the markers of
/// branches, and calls `copy`, `replace` or `replace_results` on it, or nothing to drop it.
pub(crate) fn rewrite(
    old: &Graph,
    node_limit: usize,
    flatten: impl Fn(Value) -> bool,
    visit: impl FnMut(&mut Rewriter<'_>, Value, &Node) -> Result<()>,
) -> Result<Graph> {
    rewrite_with_outputs(old, node_limit, flatten, visit, |_, outputs| outputs)
}

/// The same, with the outputs that `replace` makes of the copied ones.
pub(crate) fn rewrite_with_outputs(
    old: &Graph,
    node_limit: usize,
    flatten: impl Fn(Value) -> bool,
    mut visit: impl FnMut(&mut Rewriter<'_>, Value, &Node) -> Result<()>,
    replace: impl FnOnce(&Builder, Vec<Outcome>) -> Vec<Outcome>,
) -> Result<Graph> {
    let builder = Builder::like(old, node_limit);
    let count = old.nodes.len();
    let mut rewriter = Rewriter {
        old,
        builder: &builder,
        map: vec![None; count],
        results: FxHashMap::default(),
        flattened: vec![false; count],
    };
    let partners = old.partners();
    // Each open branch, with its condition's bits if they are known.
    let mut open: Vec<(Value, Option<u64>)> = Vec::new();
    let mut at = Value(0);
    while at.index() < count {
        let node = &old[at];
        match node.op {
            op if op.is_leaf() => {}
            Op::If => {
                let condition = rewriter.get(node.args[0]);
                let known = builder.constant_bits(condition);
                rewriter.flattened[at.index()] = known.is_some() || flatten(at);
                if !rewriter.flattened[at.index()] {
                    rewriter.copy(at);
                }
                open.push((at, known));
                if known == Some(0) {
                    at = partners[at.index()];
                }
            }
            Op::Else | Op::EndIf => {
                let (branch, known) = *open.last().expect("a branch is open");
                if !rewriter.flattened[branch.index()] {
                    rewriter.copy(at);
                }
                if node.op == Op::Else && known.is_some() {
                    at = partners[at.index()];
                }
                if old[at].op == Op::EndIf {
                    open.pop();
                }
            }
            _ => visit(&mut rewriter, at, node)?,
        }
        builder.check_size()?;
        at.0 += 1;
    }
    let outputs = old.outputs.iter().map(|outcome| match outcome {
        Outcome::Parts(parts) => Outcome::Parts(rewriter.get_all(parts)),
        other => other.clone(),
    });
    let outputs = replace(&builder, outputs.collect());
    Ok(builder.finish(outputs))
}

impl Rewriter<'_> {
    pub fn get(&self, old: Value) -> Value {
        self.map[old.index()].unwrap_or_else(|| {
            let node = &self.old[old];
            assert!(node.op.is_leaf(), "{old} is used after it was dropped");
            self.builder.add(node.op, node.kind, &[])
        })
    }

    pub fn get_all(&self, old: &[Value]) -> Values {
        old.iter().map(|&value| self.get(value)).collect()
    }

    pub fn replace(&mut self, old: Value, new: Value) {
        self.map[old.index()] = Some(new);
    }

    pub fn replace_results(&mut self, call: Value, results: Values) {
        self.results.insert(call, results);
    }

    /// Copies a call whose parts all follow it, as they do until dead code is removed, and gives
    /// its results.
    pub fn copy_call(&mut self, call: Value) -> Values {
        let is_part = |node: &&Node| matches!(node.op, Op::Part(_)) && node.args[0] == call;
        let parts = self.old.nodes[call.index() + 1..].iter().take_while(is_part);
        let kinds: SmallVec<[Kind; 4]> = parts.map(|part| part.kind).collect();
        let results = self.builder.call(self.old[call].op, &self.get_all(&self.old[call].args), &kinds);
        self.replace_results(call, results.clone());
        results
    }

    pub fn copy(&mut self, old: Value) {
        let (builder, node) = (self.builder, &self.old[old]);
        let new = match node.op {
            Op::Part(part) if self.results.contains_key(&node.args[0]) => {
                self.results[&node.args[0]][part as usize]
            }
            Op::Phi if self.flattened[node.args[0].index()] => {
                let condition = self.get(self.old[node.args[0]].args[0]);
                match builder.constant_bits(condition) {
                    Some(bits) => self.get(node.args[if bits != 0 { 1 } else { 2 }]),
                    None => builder.add(
                        Op::Select,
                        node.kind,
                        &[condition, self.get(node.args[1]), self.get(node.args[2])],
                    ),
                }
            }
            Op::Repair(slow) => {
                let kinds = [self.old[node.args[1]].kind; 4];
                let results = builder.call(node.op, &self.get_all(&node.args), &kinds[..slow.results]);
                return self.replace_results(old, results);
            }
            Op::Check(..) => return builder.effect(node.op, &self.get_all(&node.args)),
            op => {
                // Phis, carries and exits must follow their marker with no leaf in between.
                if let Some(follower) = follower_of(op) {
                    for (_, node) in self.old.followers(old, follower) {
                        node.args
                            .iter()
                            .filter(|&&arg| self.old[arg].op.is_leaf())
                            .for_each(|&leaf| _ = self.get(leaf));
                    }
                }
                builder.add(op, node.kind, &self.get_all(&node.args))
            }
        };
        self.replace(old, new);
    }
}

fn follower_of(marker: Op) -> Option<Op> {
    match marker {
        Op::EndIf => Some(Op::Phi),
        Op::Loop => Some(Op::Carry),
        Op::EndLoop => Some(Op::Exit),
        _ => None,
    }
}

/// Replaces each library call with its operations, and drops the marks that derivatives needed.
/// An expansion can hold calls, so there are several rounds, and `prepare` precedes each.
pub(crate) fn expand_calls(mut graph: Graph, node_limit: usize, prepare: fn(&mut Graph)) -> Result<Graph> {
    let needs_work = |node: &Node| matches!(node.op, Op::Call(_) | Op::NotAnalytic(_));
    while graph.nodes.iter().any(needs_work) {
        prepare(&mut graph);
        graph = rewrite(
            &graph,
            node_limit,
            |_| false,
            |rewriter, value, node| {
                let builder = rewriter.builder;
                match node.op {
                    Op::Call(routine) => {
                        let arguments: Parts =
                            node.args.iter().map(|&arg| Real::new(builder, rewriter.get(arg))).collect();
                        let results = routine.expansion(&arguments);
                        rewriter.replace_results(value, results.iter().map(|result| result.value).collect());
                    }
                    Op::NotAnalytic(_) => rewriter.replace(value, rewriter.get(node.args[0])),
                    _ => rewriter.copy(value),
                }
                Ok(())
            },
        )?;
    }
    Ok(graph)
}
