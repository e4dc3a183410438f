//! How often the rows are gone through.
//!
//! A reduction's *level* is one more than that of any that it waits for. Where the data comes in parts, one that
//! crosses a cut is *global*: its states are merged over the parts, and what reads them waits for the next *round*.
//! Any other is redone in each round that needs it. With axis 0 cut:
//!
//! | `v = sum(a^2, axis=1); v/max(v)` | round 0 | the outputs |
//! | --- | --- | --- |
//! | `sum` | run | run |
//! | `max`, global | kept | given |
//! | the quotient | | run |

use super::extents::ShapeRules;
use crate::array::shape::AxisSet;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::passes::dead_code::is_effect;
use crate::graph::passes::dependence::{Control, levels, varying};
use crate::graph::{CallId, Graph, Op};

/// The level of whatever depends on an impure call, which can run only in the last pass.
pub(super) const IMPURE: u32 = u32::MAX;
/// Each level reads all the rows and compiles a kernel.
const MOST_LEVELS: u32 = 64;

/// For each node, the most reductions that `count` on any way from the inputs to it.
pub(super) fn depths(graph: &Graph, counts: impl Fn(CallId) -> bool) -> Vec<u32> {
    levels(graph, Control::Counts, |node, reached| match node.op {
        Op::Reduce(_, call, _) => reached.saturating_add(counts(call).into()),
        Op::Host(call, _) if graph.is_impure(call) => IMPURE,
        _ => reached,
    })
}

pub(crate) fn check_levels(graph: &Graph) -> Result<()> {
    for (node, level) in graph.nodes.iter().zip(depths(graph, |_| true)) {
        let Op::Reduce(.., site) = node.op else { continue };
        if level == IMPURE {
            let message = "a reduction over rows cannot depend on a handle or an impure function";
            return Err(Error::new(ErrorKind::Type, message).at(site));
        } else if level > MOST_LEVELS {
            let message =
                format!("the reductions need more than the limit of {MOST_LEVELS} passes over the rows");
            return Err(Error::new(ErrorKind::Limit, message).at(site));
        }
    }
    Ok(())
}

/// They follow from the axes that reductions name, so they are known before any data is.
pub(crate) struct Rounds {
    /// How often every part must be accumulated.
    pub count: usize,
    /// For each call, whether it crosses a cut.
    pub(super) is_global: Vec<bool>,
}

impl Rounds {
    pub fn new(graph: &Graph, rules: &ShapeRules, ndim: usize, cut: AxisSet) -> Result<Self> {
        if let Some(site) = rules.gathered().filter(|_| cut != 0) {
            let message = "a derivative goes back through this reduction, so the data cannot come in parts";
            return Err(Error::new(ErrorKind::Argument, message)
                .at(site)
                .help("give all the rows in one batch"));
        }
        let is_global: Vec<bool> = rules.named_axes(ndim)?.iter().map(|named| named & cut != 0).collect();
        if !is_global.contains(&true) {
            return Ok(Self { count: 0, is_global });
        }
        let (depths, varies) = (depths(graph, |call| is_global[call.index()]), varying(graph));
        // Where no output needs the rows again, a check that waits for a result takes a round of its own.
        let rounds = graph.iter().map(|(value, node)| match (depths[value.index()], node.op) {
            (IMPURE, _) => 0,
            (depth, Op::Reduce(..)) => depth,
            (depth, _) if rules.is_reduction && is_effect(graph, node) && varies[value.index()] => depth + 1,
            _ => 0,
        });
        Ok(Self { count: rounds.max().unwrap_or(0) as usize, is_global })
    }
}
