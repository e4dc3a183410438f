//! Compiles the kernels of a plan. Sweeps that follow one another share one, where nothing need happen between them.

use std::sync::Arc;

use super::passes::Nest;
use super::steps::{Base, Cut, Joined, Operand, Step, Sweep};
use crate::costs::tuning::MOST_JOINED_NODES;
use crate::error::Result;
use crate::runtime::code::joined::JoinedKernel;

impl Sweep {
    /// Whether it is always just one call, which gives the runtime nothing to look at.
    fn is_one_call(&self) -> bool {
        let stage = &self.launch.stage;
        let has_sequel = stage.can_fail || self.launch.key.is_hasty || self.aligned.is_some();
        self.others.is_empty()
            && !has_sequel
            && !stage.runs_row_by_row()
            && stage.local_offsets.as_ref().is_some_and(|offsets| offsets.last() == Some(&0))
            && !stage.graph.writes_by_address()
    }
}

/// How many of the first steps can share a kernel.
pub(super) fn joinable(steps: &[Step]) -> usize {
    let (mut nodes, mut backend) = (0, None);
    let joins = |step: &&Step| {
        let Step::Sweep(sweep) = step else { return false };
        nodes += sweep.launch.stage.graph.nodes.len();
        // A key suits only the vectors of its own stage's back end.
        let own = sweep.launch.stage.machine.backend;
        sweep.is_one_call() && nodes <= MOST_JOINED_NODES && *backend.get_or_insert(own) == own
    };
    steps.iter().take_while(joins).count()
}

/// The steps of a piece at some depth, with their kernels.
pub(super) fn compiled(nest: &Nest, steps: Vec<Step>, depth: usize) -> Result<Vec<Step>> {
    let (mut rest, mut done) = (steps.into_iter(), Vec::new());
    loop {
        if let count @ 2.. = joinable(rest.as_slice()) {
            let sweep = |step| if let Step::Sweep(sweep) = step { Some(sweep) } else { None };
            done.push(Step::Joined(join(nest, rest.by_ref().take(count).filter_map(sweep).collect())?));
            continue;
        }
        let Some(mut step) = rest.next() else { return Ok(done) };
        match &mut step {
            Step::Sweep(sweep) => sweep.launch.compile()?,
            Step::Cut(cut) => {
                cut.steps = compiled(nest, std::mem::take(&mut cut.steps), depth + 1)?;
                set_advances(cut, depth + 1);
            }
            Step::Staggered(cut, copies) => {
                for steps in [&mut cut.steps, copies] {
                    *steps = compiled(nest, std::mem::take(steps), depth + 1)?;
                }
            }
            _ => {}
        }
        done.push(step);
    }
}

fn join(nest: &Nest, sweeps: Vec<Sweep>) -> Result<Joined> {
    // The program keeps its stages for as long as its kernels, so their addresses tell them apart.
    let key = sweeps.iter().map(|it| (Arc::as_ptr(&it.launch.stage).addr(), it.launch.key.clone())).collect();
    let compile = || JoinedKernel::compile(sweeps.iter().map(|sweep| &sweep.launch)).map(Arc::new);
    let kernel = nest.joined_kernels.get_or_make(&key, compile)?.clone();
    Ok(Joined { kernel, sweeps, advances: Vec::new() })
}

/// The buffers of a cut stay where they are from one bundle to the next.
fn set_advances(cut: &mut Cut, depth: usize) {
    let ([Step::Joined(joined)], Some(along)) = (&mut cut.steps[..], cut.axes.last()) else { return };
    let advance = |operand: &Operand| match operand.base {
        Base::Buffer { depth: own, .. } if own == depth => 0,
        _ => operand.strides[along.axis].wrapping_mul(along.extent as isize),
    };
    joined.advances = joined.sweeps.iter().flat_map(|sweep| &sweep.operands).map(advance).collect();
}
