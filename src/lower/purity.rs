//! A reduction takes a pass of its own over the rows, which would call an impure host function a
//! second time. So nothing that a reduction depends on may come from one.

use rustc_hash::FxHashMap;

use crate::error::Result;
use crate::graph::{ArrayId, Graph, HostOp, Op, Value};
use crate::types::type_error;

pub(super) fn check_reductions(graph: &Graph) -> Result<()> {
    if graph.hosts.iter().all(|host| host.is_pure) {
        return Ok(());
    }
    // What each node depends on besides its operands.
    let mut hidden: Vec<Vec<Value>> = vec![Vec::new(); graph.nodes.len()];
    // The changes to each array, and under `None` to handles, that have not been followed yet.
    let mut changes: FxHashMap<Option<ArrayId>, Vec<Value>> = FxHashMap::default();
    let mut regions: Vec<Value> = Vec::new();
    let mut is_followed = vec![false; graph.nodes.len()];
    for (value, node) in graph.iter() {
        hidden[value.index()].extend(regions.last().filter(|_| !node.op.is_leaf()));
        match node.op {
            Op::If | Op::Loop => regions.push(value),
            Op::EndIf | Op::EndLoop => _ = regions.pop(),
            Op::While => hidden[regions.last().expect("a loop is open").index()].push(value),
            Op::Next => hidden[node.args[0].index()].push(value),
            op if let Some(array) = op.written() => changes.entry(Some(array)).or_default().push(value),
            Op::Host(call, _) if touches_handles(graph, call) => changes.entry(None).or_default().push(value),
            _ => {}
        }
        let Op::Reduce(_, _, reduction) = node.op else { continue };
        let mut pending = vec![value];
        while let Some(value) = pending.pop() {
            if std::mem::replace(&mut is_followed[value.index()], true) {
                continue;
            }
            pending.extend(graph[value].args.iter().chain(&hidden[value.index()]));
            let mut follow = |changed| pending.extend(changes.remove(&changed).into_iter().flatten());
            match graph[value].op {
                Op::Host(HostOp::Function(index), call) if !graph.hosts[index as usize].is_pure => {
                    return Err(type_error(
                        reduction,
                        "a reduction over rows cannot depend on an impure host function",
                    )
                    .label(call, "this call is impure")
                    .help("run it first, and pass its results in as a column"));
                }
                Op::Load(array) | Op::Host(HostOp::Cursor { array, .. }, _) => follow(Some(array)),
                Op::Host(call, _) if touches_handles(graph, call) => follow(None),
                _ => {}
            }
        }
    }
    Ok(())
}

fn touches_handles(graph: &Graph, call: HostOp) -> bool {
    match call {
        HostOp::Function(index) => graph.hosts[index as usize].parameters.contains(&crate::Type::Handle),
        _ => true,
    }
}
