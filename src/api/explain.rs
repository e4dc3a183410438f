//! A program's journey through the compiler, as text.

use super::Program;
use crate::array::nest::STRANDS;
use crate::backend::Backend;
use crate::codegen::abi::Entry;
use crate::codegen::key::{Access, KernelKey};
use crate::error::Result;
use crate::graph::split_reductions::Product;
use crate::graph::{HostOp, Op};
use crate::runtime::code::kernel::{Purpose, listings};
use crate::runtime::code::stage::{Role, Stage};

impl Program {
    /// The inferred types, and then for each kernel of a batch of flat columns how it runs, its graph, its
    /// Cranelift IR and its machine code. The text is for people, and its form may change.
    pub fn explain(&self) -> Result<String> {
        let mut text = section("Types", &self.types());
        let passes = self.engine.plans.lines.list.iter().enumerate();
        for (position, pass) in passes.take(self.reduction_passes()) {
            let reducers =
                if let Product::Reductions(reducers) = &pass.product { &reducers[..] } else { &[] };
            let folds: Vec<_> = reducers.iter().map(|reducer| reducer.fold).collect();
            let title = format!("Pass {} of {}", position + 1, self.reduction_passes());
            text += &section(&title, &format!("reduces its outputs over the rows: {folds:?}"));
            text += &self.explain_stage(&pass.code)?;
        }
        if self.reduction_passes() > 0 {
            text += &section(
                "Outputs",
                if self.is_reduction() { "one row, from the totals" } else { "one for each row" },
            );
        }
        Ok(text + &self.explain_stage(&self.engine.plans.lines.list[self.reduction_passes()].code)?)
    }

    fn types(&self) -> String {
        let role = |is_parameter| if is_parameter { "parameter" } else { "input" };
        let inputs = self.inputs().iter().map(|input| (role(input.is_parameter()), input.name(), input.ty()));
        let variables = self.text.variables.iter().map(|(name, ty)| ("variable", name.as_str(), *ty));
        let outputs = self.outputs().iter().map(|output| ("output", output.name(), output.ty()));
        inputs
            .chain(variables)
            .chain(outputs)
            .map(|(role, name, ty)| format!("{role:<10}{name}: {ty}\n"))
            .collect()
    }

    fn explain_stage(&self, stage: &Stage) -> Result<String> {
        let graph = section("Graph", &stage.graph.to_string());
        if self.backend() == Backend::Interpreter {
            return Ok(section("Kernel", "none: the interpreter runs the graph") + &graph);
        }
        let reason = self.reason_for_single_rows(stage);
        let key = dense_key(stage);
        let purpose = if reason.is_some() {
            Purpose::Row(&stage.inputs, Entry::Packed)
        } else {
            Purpose::Batch(&key, &stage.folds)
        };
        let ([ir, code], [lanes, group]) = listings(&stage.graph, purpose, stage.machine)?;
        let how = match reason {
            Some(reason) => format!("scalar, one row at a time on one thread, because {reason}"),
            None => format!("{}: {lanes} lanes, {group} rows in each pass of the loop", self.backend()),
        };
        Ok([section("Kernel", &how), graph, section("Cranelift IR", &ir), section("Machine code", &code)]
            .concat())
    }

    fn reason_for_single_rows(&self, stage: &Stage) -> Option<String> {
        let graph = &stage.graph;
        let impure = graph.nodes.iter().find_map(|node| match node.op {
            Op::Host(call, site) if graph.is_impure(call) => Some((call, site)),
            _ => None,
        });
        let Some((call, site)) = impure else {
            let has_others = !self.outputs().iter().all(|output| output.ty().is_number());
            return has_others.then(|| "an output is an array or a handle".into());
        };
        let cause = match call {
            HostOp::Function(index) if !graph.hosts[index as usize].is_pure => {
                "calls an impure host function"
            }
            _ => "uses a handle",
        };
        let line = self.source().bytes().take(site.start as usize).filter(|&byte| byte == b'\n').count() + 1;
        Some(format!("line {line} {cause}"))
    }
}

/// The key of the kernel that flat columns get.
fn dense_key(stage: &Stage) -> KernelKey {
    let folds = stage.can_fold();
    let ports = stage.ports.iter().filter(|port| !folds || !matches!(port.role, Role::Output(_)));
    let mut ports: Vec<Access> = ports
        .map(|port| match port.role {
            Role::Numbers | Role::Position(_) => {
                Access { element: None, lane_stride: 1, steps_like: None, field: None }
            }
            Role::Temporary(..) => Access { lane_stride: 0, ..Access::dense(port.element) },
            Role::Input(_) | Role::Output(_) => Access::dense(port.element),
        })
        .collect();
    for port in (0..ports.len()).filter(|_| folds) {
        let stride = ports[port].lane_stride;
        let leader = ports.iter().position(|other| other.lane_stride == stride).filter(|_| stride != 0);
        ports[port].steps_like = leader.map(|leader| leader as u32);
    }
    KernelKey {
        is_hasty: !stage.hasty_words.is_empty(),
        ports: ports.into(),
        largest_group: if folds { STRANDS } else { usize::MAX },
        folds,
        prefetch: 0,
    }
}

fn section(title: &str, body: &str) -> String {
    format!("== {title} ==\n{}\n\n", body.trim_end())
}
