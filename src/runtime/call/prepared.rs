//! The code of a program's single calls, which is made when it is first needed.

use crate::backend::Backend;
use crate::codegen::abi::Entry;
use crate::codegen::needs_frame;
use crate::error::Result;
use crate::graph::Op;
use crate::pipeline::single::{Outline, SingleCall};
use crate::runtime::code::cache::get_or_make;
use crate::runtime::code::kernel::{Kernel, compiling};
use crate::runtime::code::stage::Stage;
use crate::runtime::fork::OnceBox;

pub(crate) struct SingleCalls {
    outline: Outline,
    /// Functions and `interp` pick rows of tables by rounding, and are far off unless that is to nearest.
    pub needs_nearest: bool,
    own: OnceBox<Own>,
    /// See `Outline::hasty_call`.
    hasty: Option<OnceBox<Option<Kernel>>>,
}

/// What single calls do not share with a row of a batch.
struct Own {
    stage: Option<Box<Stage>>,
    large: Option<Kernel>,
    needs_frame: bool,
}

/// All that a single call runs with.
#[derive(Clone, Copy)]
pub(crate) struct Prepared<'a> {
    pub stage: &'a Stage,
    /// It takes the place of the stage's kernels.
    pub large: Option<&'a Kernel>,
    pub needs_frame: bool,
}

impl SingleCalls {
    pub fn new(outline: Outline) -> Self {
        let needs_nearest =
            outline.graph.nodes.iter().any(|node| matches!(node.op, Op::Call(_) | Op::Load(_)));
        Self { needs_nearest, hasty: outline.may_be_hasty().then(OnceBox::new), outline, own: OnceBox::new() }
    }

    /// A packed kernel that needs no frame, and whose results stand unless one is NaN.
    #[inline]
    pub fn hasty<'a>(&'a self, row: &Stage) -> Result<Option<&'a Kernel>> {
        let Some(hasty) = &self.hasty else { return Ok(None) };
        let make = || {
            let packed = self.outline.hasty_call(row.inputs.len(), row.machine.backend)?;
            packed.map(|packed| Kernel::compile_large(&packed, &row.inputs, row.machine)).transpose()
        };
        get_or_make(hasty, || compiling(make)).map(Option::as_ref)
    }

    /// `row` is the stage that gives the outputs of a batch of one row.
    #[inline]
    pub fn prepare<'a>(&'a self, row: &'a Stage) -> Result<Prepared<'a>> {
        let own = get_or_make(&self.own, || self.make(row))?;
        let stage = own.stage.as_deref().unwrap_or(row);
        Ok(Prepared { stage, large: own.large.as_ref(), needs_frame: own.needs_frame })
    }

    #[cold]
    fn make(&self, row: &Stage) -> Result<Own> {
        compiling(|| {
            Ok(match self.outline.single_call(row.inputs.len(), row.machine.backend)? {
                SingleCall::AsInBatch => {
                    Own { stage: None, large: None, needs_frame: needs_frame(&row.graph) }
                }
                SingleCall::Small(graph) => Own {
                    needs_frame: needs_frame(&graph),
                    stage: Some(Box::new(Stage::new(graph, row.inputs.clone(), row.machine))),
                    large: None,
                },
                // No pass moves or adds a local array, so the row's stage describes this kernel's too.
                SingleCall::Large(packed) => Own {
                    needs_frame: needs_frame(&packed.graph),
                    stage: None,
                    large: Some(Kernel::compile_large(&packed, &row.inputs, row.machine)?),
                },
            })
        })
    }
}

impl<'a> Prepared<'a> {
    /// The `Entry::Packed` kernel, or none for the interpreter.
    #[inline]
    pub fn kernel(self) -> Result<Option<&'a Kernel>> {
        match self.large {
            None if self.stage.machine.backend != Backend::Interpreter => {
                self.stage.kernel(Entry::Packed).map(Some)
            }
            large => Ok(large),
        }
    }
}
