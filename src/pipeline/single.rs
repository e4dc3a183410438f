//! The passes of a single call, in order. They start again from the graph as the source branches.

use super::{Linkage, expand, simplify};
use crate::backend::Backend;
use crate::codegen::abi::Target;
use crate::codegen::large::{LargeRow, generate_pack, plan_large_row};
use crate::codegen::passes::list_scheduling::list_schedule;
use crate::codegen::{KernelIr, needs_frame};
use crate::error::Result;
use crate::graph::derivative::haste::with_plain_products;
use crate::graph::nest::reductions::{for_one_row, needs_rows};
use crate::graph::passes::dead_code::eliminate_dead_code;
use crate::graph::passes::integer_division::expand_integer_divisions;
use crate::graph::passes::schedule::{Rows, Schedule, schedule};
use crate::graph::passes::single::guarded_hoisting::hoist_with_guards;
use crate::graph::passes::single::guarded_if_conversion::{Arms, convert_ifs_with_guards};
use crate::graph::passes::single::superwords::{Pack, Packed, may_pack, pack_superwords};
use crate::graph::{Graph, Op};

/// From this many operations on, a row's values are planned into registers and memory.
const LARGE: usize = 200;

/// A program after its derivatives are resolved, with each branch and library call still whole.
#[derive(Default)]
pub(crate) struct Outline {
    pub graph: Graph,
    pub fast: bool,
    pub node_limit: usize,
}

/// What a single call runs.
pub(crate) enum SingleCall {
    /// A row of a batch.
    AsInBatch,
    /// This graph of primitive operations.
    Small(Graph),
    Large(Packed),
}

impl Outline {
    pub fn single_call(&self, inputs: usize, backend: Backend) -> Result<SingleCall> {
        let (limit, has_code) = (self.node_limit, backend != Backend::Interpreter);
        let has_branches = self.graph.nodes.iter().any(|node| node.op == Op::If);
        let may_be_large = has_code && (self.graph.nodes.len() >= LARGE || may_pack(&self.graph));
        if !has_branches && !may_be_large {
            return Ok(SingleCall::AsInBatch);
        }
        let graph = simplify(self.graph.clone(), self.fast, limit)?;
        let graph = if needs_rows(&graph) { for_one_row(&graph, limit)? } else { graph };
        // A solver calls a large system at nearby points, where its branches are easy to predict.
        let arms = if has_code && graph.nodes.len() < LARGE { Arms::Guarded } else { Arms::Silent };
        // From here on the graph grows only in proportion, and it has passed its limit once.
        let graph = convert_ifs_with_guards(graph, arms, usize::MAX)?;
        if may_be_large {
            let packed = pack_superwords(&schedule_one_row(&graph).graph, inputs, backend.lanes())?;
            if packed.graph.nodes.len() >= LARGE || !packed.packs.is_empty() {
                return Ok(SingleCall::Large(self.expand_packed(packed)?));
            }
        }
        Ok(SingleCall::Small(expand(graph, self.fast, usize::MAX)?))
    }

    /// A large row with plain products in its derivatives, which is right unless it gives a NaN.
    /// Careful products would take most of its time, to compile and to run.
    pub fn hasty_call(&self, inputs: usize, backend: Backend) -> Result<Option<Packed>> {
        let graph = eliminate_dead_code(self.graph.clone(), |_| true);
        let graph = if needs_rows(&graph) { for_one_row(&graph, self.node_limit)? } else { graph };
        let Some(graph) = with_plain_products(&graph).filter(|graph| !needs_frame(graph)) else {
            return Ok(None);
        };
        Ok(match (Outline { graph, ..*self }).single_call(inputs, backend)? {
            SingleCall::Large(packed) if !needs_frame(&packed.graph) => Some(packed),
            _ => None,
        })
    }

    /// A quick test, before `hasty_call`.
    pub fn may_be_hasty(&self) -> bool {
        let nodes = &self.graph.nodes;
        nodes.len() >= LARGE && nodes.iter().any(|node| matches!(node.op, Op::ChainMul | Op::ChainDiv))
    }

    fn expand_packed(&self, Packed { graph, packs, scratch_len }: Packed) -> Result<Packed> {
        let expand = |graph, is_scalar| {
            let graph = expand(graph, self.fast, usize::MAX)?;
            Ok(expand_integer_divisions(&graph, is_scalar).unwrap_or(graph))
        };
        let packs = packs.into_iter().map(|pack| Ok(Pack { graph: expand(pack.graph, false)?, ..pack }));
        Ok(Packed { packs: packs.collect::<Result<_>>()?, graph: expand(graph, true)?, scratch_len })
    }
}

pub(super) fn schedule_one_row(graph: &Graph) -> Schedule {
    schedule(hoist_with_guards(graph).as_ref().unwrap_or(graph), Rows::One)
}

pub(crate) fn pack_ir(pack: &Pack, backend: Backend, Linkage { convention, helper }: Linkage) -> KernelIr {
    assert!(!needs_frame(&pack.graph), "a library call has no effects");
    let mut schedule = schedule(&pack.graph, Rows::One);
    if backend.wide().is_some() {
        schedule = list_schedule(&schedule, pack.copies, backend.vector_registers());
    }
    generate_pack(
        &schedule,
        pack,
        Target { lanes: backend.lanes(), is_narrow: false, copies: pack.copies, convention, helper },
    )
}

pub(crate) fn plan_row(packed: &Packed, inputs: usize) -> LargeRow {
    plan_large_row(&schedule(&packed.graph, Rows::One), packed, inputs, Backend::Scalar.vector_registers())
}

pub(crate) fn scalar_target(Linkage { convention, helper }: Linkage) -> Target {
    Target { lanes: 1, is_narrow: false, copies: 1, convention, helper }
}
