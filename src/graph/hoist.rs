//! Loop-invariant code motion across the axes of broadcast data. Costly work that does not vary along
//! some axis moves to a pass of its own, over fewer rows.
//!
//! ```text
//! sin(x)*cos(y), x of (1000, 1), y of (1000,)     pass 1, over axis 0:   t0 = sin(x)
//!                                                 pass 2, over axis 1:   t1 = cos(y)
//!                                                 pass 3, over both:     result = t0*t1
//! ```

use smallvec::smallvec;

use super::dead_code::eliminate_dead_code;
use super::reduction_axes::Domain;
use super::schedule::is_movable;
use super::split_reductions::{Destination, Pass, Product, Temporary, temporary_column};
use super::{Graph, Kind, Op, Outcome, Value, Values};
use crate::array::shape::AxisSet;

/// Work that costs less than this, in the units of `Op::cost`, is as quick to redo as to load.
const WORTH_HOISTING: u32 = 8;

pub(crate) struct Hoister<'a> {
    /// The axes of two rows or more.
    pub long: AxisSet,
    /// The axes along which each of the program's inputs moves.
    pub input_axes: &'a [AxisSet],
    pub temporaries: &'a mut Vec<Temporary>,
}

impl Hoister<'_> {
    /// The passes that do the work of one, in order.
    pub fn hoist(&mut self, pass: Pass<Graph>) -> Vec<Pass<Graph>> {
        let (graph, cuts) = (&pass.code, self.cuts(&pass.code, pass.domain.axes & self.long));
        if cuts.is_empty() {
            return vec![pass];
        }
        let (mut passes, mut rest) = (Vec::new(), graph.clone());
        for group in cuts.chunk_by(|a, b| a.0 == b.0) {
            let (axes, mut destinations) = (group[0].0, Vec::new());
            for &(_, value) in group {
                let node = &mut rest.nodes[value.index()];
                destinations.push(Destination::Temporary(self.temporaries.len()));
                (node.op, node.args) =
                    (temporary_column(self.input_axes.len(), self.temporaries.len()), Values::new());
                self.temporaries.push(Temporary { axes, kind: node.kind });
            }
            let outputs = group.iter().map(|&(_, value)| Outcome::Parts(smallvec![value])).collect();
            let code = eliminate_dead_code(Graph { outputs, ..graph.clone() }, |_| false);
            let (domain, product) = (Domain { axes, reduced: 0 }, Product::Values(destinations));
            passes.extend(self.hoist(Pass { code, domain, product }));
        }
        passes.push(Pass { code: eliminate_dead_code(rest, |_| true), ..pass });
        passes
    }

    /// The values to move, sorted by the axes along which they vary.
    fn cuts(&self, graph: &Graph, axes: AxisSet) -> Vec<(AxisSet, Value)> {
        // For each node that is pure, outside every region and made from such nodes: its axes, and
        // about what it costs.
        let mut movable: Vec<Option<(AxisSet, u32)>> = Vec::with_capacity(graph.nodes.len());
        let mut depth = 0;
        for node in &graph.nodes {
            let join = |(axes, cost): (AxisSet, u32), arg: &Value| {
                let (own, price) = movable[arg.index()]?;
                Some((axes | own, if own == 0 { cost } else { cost.saturating_add(price) }))
            };
            movable.push(match node.op {
                op if op.is_leaf() => Some((self.leaf_axes(op) & axes, 0)),
                op if depth == 0 && is_movable(graph, node) => {
                    node.args.iter().try_fold((0, op.cost()), join)
                }
                _ => None,
            });
            depth += i32::from(matches!(node.op, Op::If | Op::Loop))
                - i32::from(matches!(node.op, Op::EndIf | Op::EndLoop));
        }
        let mut is_needed: Vec<bool> = movable.iter().map(Option::is_none).collect();
        graph.output_values().for_each(|value| is_needed[value.index()] = true);
        let mut cuts = Vec::new();
        for (value, node) in graph.iter().rev() {
            let is_number = !matches!(node.kind, Kind::Mask | Kind::None);
            match movable[value.index()] {
                _ if !is_needed[value.index()] => {}
                Some((own, cost)) if own != 0 && own != axes && cost >= WORTH_HOISTING && is_number => {
                    cuts.push((own, value));
                }
                _ => node.args.iter().for_each(|arg| is_needed[arg.index()] = true),
            }
        }
        cuts.sort_unstable();
        cuts
    }

    fn leaf_axes(&self, leaf: Op) -> AxisSet {
        let inputs = self.input_axes.len();
        match leaf {
            Op::Column { input, .. } if (input as usize) < inputs => self.input_axes[input as usize],
            Op::Column { input, .. } if input as usize > inputs => {
                self.temporaries[input as usize - inputs - 1].axes
            }
            Op::Column { .. } | Op::Row => AxisSet::MAX,
            _ => 0,
        }
    }
}
