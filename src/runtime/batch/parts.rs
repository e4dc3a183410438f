//! Which passes run when shaped data comes in parts.
//!
//! A reduction that crosses a cut is *global*: its partial results must be merged over the parts,
//! and what reads them waits for the next *round*. Any other pass is local, and is redone in each
//! round that needs it. With axis 0 cut:
//!
//! | `v = sum(a^2, axis=1); v/max(v)` | round 0 | the outputs |
//! | --- | --- | --- |
//! | `sum`, local | run | run |
//! | `max`, global | kept | given |
//! | the quotient | | run |

use crate::array::shape::AxisSet;
use crate::graph::split_reductions::{Destination, Product};
use crate::runtime::call::plans::StagedPasses;
use crate::runtime::code::stage::Role;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Task {
    Skip,
    Run,
    Accumulate,
    ReadTotals,
}

pub(super) struct Rounds<'a> {
    passes: &'a StagedPasses,
    cut: AxisSet,
    /// The pass that makes each temporary.
    makers: Vec<usize>,
    /// The first round in which each pass can run.
    rounds: Vec<usize>,
}

impl<'a> Rounds<'a> {
    pub fn new(passes: &'a StagedPasses, cut: AxisSet) -> Self {
        let mut this = Self { passes, cut, makers: vec![0; passes.temporaries.len()], rounds: Vec::new() };
        for (position, pass) in passes.list.iter().enumerate() {
            pass.product.temporaries().for_each(|temporary| this.makers[temporary] = position);
            let ready =
                this.reads(position).map(|maker| this.rounds[maker] + usize::from(this.is_global(maker)));
            this.rounds.push(ready.max().unwrap_or(0));
        }
        this
    }

    /// How often every part must be accumulated.
    pub fn count(&self) -> usize {
        let global = (0..self.rounds.len()).filter(|&pass| self.is_global(pass));
        global.map(|pass| self.rounds[pass] + 1).max().unwrap_or(0)
    }

    /// What each pass does in a round. The round after the last gives the outputs.
    pub fn tasks(&self, round: usize) -> Vec<Task> {
        let (mut tasks, is_last) = (vec![Task::Skip; self.rounds.len()], round == self.count());
        for (position, pass) in self.passes.list.iter().enumerate().rev() {
            let is_for_others = |destination: &Destination| matches!(destination, Destination::Temporary(_));
            let is_final = matches!(&pass.product, Product::Values(destinations) if !destinations.iter().any(is_for_others));
            tasks[position] = match (self.is_global(position), tasks[position]) {
                (true, _) if self.rounds[position] == round => Task::Accumulate,
                (true, Task::Run) => Task::ReadTotals,
                (false, _) if is_final && is_last => Task::Run,
                (_, task) => task,
            };
            if matches!(tasks[position], Task::Run | Task::Accumulate) {
                self.reads(position).for_each(|maker| tasks[maker] = Task::Run);
            }
        }
        tasks
    }

    fn is_global(&self, pass: usize) -> bool {
        self.passes.list[pass].domain.reduced & self.cut != 0
    }

    /// The passes whose temporaries a pass reads.
    fn reads(&self, pass: usize) -> impl Iterator<Item = usize> {
        let maker =
            |role| if let Role::Temporary(_, temporary) = role { Some(self.makers[temporary]) } else { None };
        self.passes.list[pass].code.ports.iter().filter_map(move |port| maker(port.role))
    }
}
