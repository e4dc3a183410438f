//! A program's journey through the compiler, as text.

use super::Program;
use crate::array::ElementType;
use crate::array::shape::{axes_of, has_axis};
use crate::backend::Backend;
use crate::codegen::abi::{Entry, MOST_GROUP_ROWS};
use crate::codegen::kernel::key::{KernelKey, sums};
use crate::costs::bits::MOST_STRANDS;
use crate::error::Result;
use crate::graph::nest::columns::{Column, Source};
use crate::graph::nest::passes::Pass;
use crate::graph::{HostOp, Op};
use crate::interface::Type;
use crate::runtime::code::kernel::{Purpose, listings};
use crate::runtime::code::launch::{PortLayout, with_ports};
use crate::runtime::code::stage::{Port, Stage};
use crate::runtime::plan::passes::StagedPasses;
use crate::runtime::plan::usual_passes;

impl Program {
    /// The inferred types, and then for each kernel of a batch of dense columns how it runs, its graph, its
    /// Cranelift IR and its machine code. The text is for people, and its form may change.
    pub fn explain(&self) -> Result<String> {
        let mut text = section("Types", &self.types());
        if self.gives_handle() {
            return Ok(text + &self.explain_stage(self.engine.single(), &KernelKey::default())?);
        }
        let passes = usual_passes(&self.nest).map_err(|error| self.locate(error))?;
        for (position, (pass, stage)) in passes.list.iter().enumerate() {
            if passes.list.len() > 1 {
                text += &section(&format!("Pass {} of {}", position + 1, passes.list.len()), &purpose(pass));
            }
            let stage = if pass.folds.is_empty() || stage.can_fold() {
                stage
            } else {
                &self.nest.operands_of(stage)?
            };
            text += &self.explain_stage(stage, &dense_key(passes, pass, stage))?;
        }
        Ok(text)
    }

    fn gives_handle(&self) -> bool {
        self.outputs().iter().any(|output| output.ty() == Type::Handle)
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

    fn explain_stage(&self, stage: &Stage, key: &KernelKey) -> Result<String> {
        let graph = section("Graph", &stage.graph.to_string());
        if self.backend() == Backend::Interpreter {
            return Ok(section("Kernel", "none: the interpreter runs the graph") + &graph);
        }
        let reason = self.reason_for_single_rows(stage);
        let purpose = if reason.is_some() {
            Purpose::Row(&stage.inputs, Entry::Packed)
        } else {
            Purpose::Batch(key, &stage.folds)
        };
        let ([ir, code], [lanes, group]) = listings(&stage.graph, purpose, stage.machine)?;
        let how = match reason {
            Some(reason) => format!("scalar, one row at a time on one thread, because {reason}"),
            None => {
                format!("{}: {lanes} lanes, {group} rows in each pass of the loop", stage.machine.backend)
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
            return self.gives_handle().then(|| "an output is a handle".into());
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

fn purpose(Pass { domain, folds, .. }: &Pass) -> String {
    let [axes, reduced] = [domain.axes, domain.reduced].map(|set| axes_of(set).collect::<Vec<_>>());
    match (&axes[..], &folds[..]) {
        ([], _) => "gives one row".into(),
        (_, []) => format!("gives a value for each row along the axes {axes:?}"),
        _ => format!("reduces its last outputs along the axes {reduced:?}: {folds:?}"),
    }
}

/// The key of the kernel that long lines in C order get.
fn dense_key(passes: &StagedPasses, pass: &Pass, stage: &Stage) -> KernelKey {
    let (last, folds) = (axes_of(pass.domain.axes).next_back().unwrap_or(0), !stage.folds.is_empty());
    let layout = |port: &Port| {
        let column = port.input.map(|input| passes.columns.get(input));
        let is_stored = |column: Column| matches!(column.source, Source::Input(_) | Source::Temporary(_));
        let element = column.is_none_or(is_stored).then_some(port.element);
        let moves = has_axis(column.map_or(pass.domain.axes, |column| column.axes), last);
        let stride = if moves { element.map_or(1, ElementType::size) as isize } else { 0 };
        PortLayout { element, ..PortLayout::new(port.element, [0, stride, stride]) }
    };
    let states = folds.then(|| PortLayout::of_one_leaf(0)).into_iter().flatten();
    let strands = folds.then_some(if has_axis(pass.domain.reduced, last) { MOST_STRANDS } else { 1 });
    let largest_group =
        if pass.domain.axes == 0 { 1 } else { strands.filter(|&it| it > 1).unwrap_or(MOST_GROUP_ROWS) };
    let key = KernelKey {
        largest_group,
        strands,
        has_leaves: folds,
        is_hasty: !stage.hasty_words.is_empty(),
        sums: sums(&stage.graph, |_, kind| Some(kind.element())),
        ..KernelKey::default()
    };
    with_ports(key, &stage.ports.iter().map(layout).chain(states).collect::<Vec<_>>())
}

fn section(title: &str, body: &str) -> String {
    format!("== {title} ==\n{}\n\n", body.trim_end())
}
