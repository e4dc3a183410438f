//! The code for a single call of a row that has more values than registers, or that has packs.
//!
//! `order` puts the statements in order, `residency` decides which values wait in memory, `segments`
//! cuts the row into small graphs, and `functions` and `pack` write the IR.

mod functions;
mod order;
mod pack;
mod residency;
mod segments;

use super::entry::needs_frame;
use crate::graph::passes::schedule::Schedule;
use crate::graph::passes::single::statements::Statements;
use crate::graph::passes::single::superwords::Packed;
use crate::graph::{Kind, Outcome, Value};
use order::{Event, Orderer};
use residency::{Place, Step, plan_residency};
use segments::{Cutter, Spills, with_cuts};

pub(crate) use pack::generate_pack;
pub(crate) use segments::Section;

/// The registers that are left for the steps within one operation.
const SPARE_REGISTERS: usize = 3;

pub(crate) struct LargeRow {
    pub sections: Vec<Section>,
    pub needs_frame: bool,
    /// The counts of places in the scratch area.
    pack_places: usize,
    spills: usize,
}

/// `schedule` is that of the packed graph, for a program with `inputs` inputs.
pub(crate) fn plan_large_row(
    schedule: &Schedule,
    packed: &Packed,
    inputs: usize,
    registers: usize,
) -> LargeRow {
    let graph = &schedule.graph;
    let statements = &Statements::new(graph);
    let needs_frame = needs_frame(graph);
    let goals = goals(&graph.outputs, packed);

    // A value that is wanted in memory anyway waits there. But a call that fails writes no result.
    let mut homes = vec![None; graph.nodes.len()];
    for &(value, place) in goals.iter().flatten() {
        let is_computed = graph[value].kind == Kind::Float && !graph[value].op.is_leaf();
        if is_computed && !(needs_frame && matches!(place, Place::Result(_))) {
            homes[value.index()].get_or_insert(place);
        }
    }
    let steps = with_cuts(statements, &order_steps(statements, &goals, &homes));
    let has_home = |value: Value| homes[value.index()].is_some() || graph[value].op.is_leaf();
    let residency = &plan_residency(statements, &steps, registers - SPARE_REGISTERS, has_home);
    let mut cutter = Cutter {
        statements,
        residency,
        homes,
        inputs,
        packs: &packed.packs,
        filled: 0,
        spills: Spills::default(),
    };
    let sections = cutter.sections();
    LargeRow { sections, needs_frame, pack_places: packed.scratch_len, spills: cutter.spills.len }
}

/// The values to store, with their places: the operands of each pack, and last the results.
fn goals(outputs: &[Outcome], packed: &Packed) -> Vec<Vec<(Value, Place)>> {
    fn values(outcome: &Outcome) -> impl Iterator<Item = Value> {
        if let Outcome::Parts(parts) = outcome { &parts[..] } else { &[] }.iter().copied()
    }
    let (results, operands) = outputs.split_at(outputs.len() - packed.packs.len());
    let mut goals = Vec::new();
    for (outcome, pack) in operands.iter().zip(&packed.packs) {
        goals.push(values(outcome).zip(pack.operands.iter().copied().map(Place::Pack)).collect());
    }
    goals.push(results.iter().flat_map(values).zip((0..).map(Place::Result)).collect());
    goals
}

/// Each pack after its operands, then the remaining effects, and then the results.
fn order_steps(
    statements: &Statements<'_>,
    goals: &[Vec<(Value, Place)>],
    homes: &[Option<Place>],
) -> Vec<Step> {
    let (mut orderer, mut steps) = (Orderer::new(statements), Vec::new());
    for (phase, wanted) in goals.iter().enumerate() {
        let is_last = phase + 1 == goals.len();
        if is_last {
            orderer.order(statements.last_effect.as_slice(), |event| {
                if let Event::Run(head) = event {
                    steps.push(Step::Run(head));
                }
            });
        }
        let values: Vec<Value> = wanted.iter().map(|goal| goal.0).collect();
        orderer.order(&values, |event| match event {
            Event::Run(head) => steps.push(Step::Run(head)),
            Event::Reach(goal) => {
                let (value, place) = wanted[goal];
                steps.extend((homes[value.index()] != Some(place)).then_some(Step::Store(value, place)));
            }
        });
        steps.extend((!is_last).then_some(Step::Pack(phase)));
    }
    steps
}
