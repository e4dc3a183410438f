//! A kernel with the passes of several launches.

use super::kernel::{Kernel, compiling, linkage};
use super::launch::Launch;
use crate::error::Result;
use crate::pipeline::batch::{BatchPass, batch_ir};

pub(crate) struct JoinedKernel {
    pub kernel: Kernel,
    /// The rows in a group of each pass.
    pub groups: Vec<usize>,
}

impl JoinedKernel {
    pub fn compile<'l>(launches: impl Iterator<Item = &'l Launch>) -> Result<Self> {
        let launches: Vec<&Launch> = launches.collect();
        let pass = |launch: &&'l Launch| BatchPass {
            graph: &launch.stage.graph,
            key: &launch.key,
            folds: &launch.stage.folds,
        };
        let (passes, machine): (Vec<_>, _) = (launches.iter().map(pass).collect(), launches[0].stage.machine);
        compiling(|| {
            let (ir, backend, targets) = batch_ir(&passes, machine.backend, linkage(machine)?);
            let groups = targets.iter().map(|target| target.group()).collect();
            Ok(Self { kernel: Kernel::load(ir, backend, Vec::new())?, groups })
        })
    }
}
