//! A program's journey through the compiler, as text.

use super::Program;
use crate::backend::Backend;
use crate::codegen::abi::Entry;
use crate::error::Result;
use crate::graph::{HostOp, Op};
use crate::runtime::code::kernel::{Machine, listings};
use crate::runtime::code::stage::Stage;

impl Program {
    /// The inferred types, and then for each kernel of a batch how it runs, its graph, its
    /// Cranelift IR and its machine code. The text is for people, and its form may change.
    pub fn explain(&self) -> Result<String> {
        let mut text = section("Types", &self.types());
        let passes = &self.engine.passes;
        for (position, pass) in passes.iter().enumerate() {
            let title = format!("Pass {} of {}", position + 1, passes.len());
            text += &section(&title, &format!("reduces its outputs over the rows: {:?}", pass.reductions));
            text += &self.explain_stage(&pass.stage)?;
        }
        if !passes.is_empty() {
            text += &section(
                "Outputs",
                if self.is_reduction() { "one row, from the totals" } else { "one for each row" },
            );
        }
        Ok(text + &self.explain_stage(&self.engine.last)?)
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
        let (entry, backend) =
            if reason.is_some() { (Entry::Packed, Backend::Scalar) } else { (Entry::Batch, self.backend()) };
        let ([ir, code], target) =
            listings(&stage.graph, self.inputs(), entry, Machine { backend, ..stage.machine })?;
        let how = match reason {
            Some(reason) => format!("scalar, one row at a time on one thread, because {reason}"),
            None => {
                format!("{backend}: {} lanes, {} rows in each pass of the loop", target.lanes, target.group())
            }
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

fn section(title: &str, body: &str) -> String {
    format!("== {title} ==\n{}\n\n", body.trim_end())
}
