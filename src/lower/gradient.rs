//! A gradient: the derivatives of a program's one output, without that output.

use crate::error::{Error, ErrorKind, Result};
use crate::graph::passes::dependence::{Control, levels};
use crate::graph::{Graph, Op, Pullback, Site};
use crate::interface::{Input, Output};

/// `outputs` end in the derivatives by `count` inputs. Where a number comes from a reduction, each element of a
/// column gets a slope of its own.
pub(super) fn keep_derivatives(
    graph: &mut Graph,
    inputs: &[Input],
    outputs: &mut Vec<Output>,
    count: usize,
) -> Result<()> {
    if count == 0 || outputs.len() != 1 + count {
        let message = match count {
            0 => "a gradient needs the name of an input".into(),
            _ => format!("a gradient is of one output, but there are {}", outputs.len() / (1 + count)),
        };
        return Err(Error::new(ErrorKind::Argument, message));
    }
    let (target, outcome) = (outputs.remove(0), graph.outputs.remove(0));
    let is_reduced = levels(graph, Control::OverStores, |node, reached| {
        reached.max(matches!(node.op, Op::Reduce(..)).into())
    });
    if !target.ty.is_number() || outcome.parts().iter().all(|part| is_reduced[part.index()] == 0) {
        return Ok(());
    }
    for at in 0..graph.nodes.len() {
        let node = &graph.nodes[at];
        // The caller's derivatives have no place in the text.
        graph.nodes[at].op = match node.op {
            Op::Diff(site)
                if site == Site::default() && matches!(graph[node.args[1]].op, Op::Column { .. }) =>
            {
                Op::Slope
            }
            Op::Gradient(pullback, site) if site == Site::default() => {
                let moves_alone = !inputs[pullback.input as usize].is_parameter;
                Op::Gradient(Pullback { moves_alone, ..pullback }, site)
            }
            op => op,
        };
    }
    Ok(())
}
