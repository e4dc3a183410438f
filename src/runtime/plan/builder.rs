//! What is known while a plan is made, and where the operands of a pass lie.

use std::sync::Arc;

use smallvec::smallvec;

use super::loops::LoopAxes;
use super::passes::{Nest, StagedPasses};
use super::pieces::Levels;
use super::space::Space;
use super::steps::{Base, CutAxis, Duty, Operand};
use crate::array::shape::{AxisSet, Shape};
use crate::codegen::simd::elements::own_element;
use crate::costs::tuning::{CACHE_BYTES, CACHE_LINE_ROWS, LONG_LINE};
use crate::graph::nest::columns::{Column, Source};
use crate::graph::nest::passes::{Destination, Pass};
use crate::graph::{Op, Storage};
use crate::runtime::code::stage::Stage;
use crate::runtime::data::aliasing::Alias;
use crate::runtime::data::bindings::Bindings;
use crate::shrink::shrunk;

/// A pass that is to run.
pub(super) struct Planned<'p> {
    pub pass: &'p Pass,
    pub stage: &'p Arc<Stage>,
    pub duty: Duty,
    pub loops: LoopAxes,
    /// The least that it would have of each axis in a piece.
    pub wishes: Shape,
}

impl Planned<'_> {
    /// Whether some array is nearest along another axis than the lanes', so that a piece must stay in the caches.
    pub fn crosses_lines(&self) -> bool {
        self.wishes.iter().filter(|&&wish| wish > 1).count() > 1
    }

    pub fn folds(&self) -> bool {
        !self.pass.folds.is_empty() && !matches!(self.duty, Duty::Collect(..))
    }
}

pub(super) struct Builder<'a> {
    pub nest: &'a Nest,
    pub bindings: &'a Bindings<'a>,
    pub passes: &'a StagedPasses,
    pub aliases: &'a [Alias],
    pub space: &'a Space<'a>,
    pub levels: Levels,
    pub temporaries: Vec<Option<Operand>>,
    /// The arrays are too large for the caches.
    pub is_distant: bool,
}

impl<'a> Builder<'a> {
    pub fn new(
        nest: &'a Nest,
        bindings: &'a Bindings<'a>,
        passes: &'a StagedPasses,
        aliases: &'a [Alias],
        space: &'a Space<'a>,
        levels: Levels,
    ) -> Self {
        let bytes =
            space.layout.arrays().fold(0_usize, |bytes, array| bytes.saturating_add(array.extent().len()));
        let (temporaries, is_distant) =
            (vec![None; passes.temporaries.len()], bytes >= shrunk(CACHE_BYTES, 1));
        Self { nest, bindings, passes, aliases, space, levels, temporaries, is_distant }
    }

    /// The program's inputs that a stage reads.
    pub fn inputs_of(&self, stage: &'a Stage) -> impl Iterator<Item = usize> + use<'a> {
        let graph = &stage.graph;
        let values = graph.nodes.iter().filter_map(|node| match node.op {
            Op::Parameter { input, .. } | Op::Measure(input, _) => Some(input as usize),
            _ => None,
        });
        let tables = graph
            .arrays
            .iter()
            .filter_map(|it| if let Storage::Table(input) = it { Some(*input as usize) } else { None });
        let columns = self.passes.columns_of(stage).filter_map(|it| match it.source {
            Source::Input(input) | Source::Address(input) => Some(input),
            _ => None,
        });
        let inputs = self.nest.engine.inputs.len();
        columns.chain(values).chain(tables).filter(move |&input| input < inputs)
    }

    pub fn made_by<'p>(&self, pass: &'p Pass) -> impl Iterator<Item = usize> + use<'p> {
        let values = pass
            .destinations
            .iter()
            .filter_map(|it| if let Destination::Temporary(it) = it { Some(*it) } else { None });
        values.chain(pass.states.iter().copied())
    }

    pub fn column(&self, Column { source, place, .. }: Column) -> Operand {
        let space = self.space;
        match source {
            Source::Input(input) => {
                space.array(input, space.layout.inputs[input].as_ref().expect("it is bound"), place)
            }
            Source::Address(position) => {
                let (inputs, outputs) = (&space.layout.inputs, &space.layout.outputs);
                let array = inputs
                    .get(position)
                    .map_or_else(|| Some(&outputs[position - inputs.len()].0), Option::as_ref);
                Operand {
                    element: None,
                    is_swapped: false,
                    ..space.array(position, array.expect("it is bound"), 0)
                }
            }
            Source::Temporary(temporary) => {
                self.temporaries[temporary].clone().expect("an earlier pass makes it")
            }
            Source::Draws => space.counter(Base::FirstDraw, AxisSet::MAX, place),
            Source::Position(axes) => space.counter(Base::Zero, axes, place),
            Source::Count(axes) => space.count(axes),
        }
    }

    pub fn output(&self, destination: Destination) -> Option<Operand> {
        let (Destination::Output(output, place), layout) = (destination, self.space.layout) else {
            return None;
        };
        Some(self.space.array(layout.inputs.len() + output, &layout.outputs[output].0, place))
    }

    /// A word of some states that totals hold.
    pub fn words_at(&self, temporary: usize, address: usize) -> Operand {
        let own = self.passes.temporaries[temporary];
        Operand { element: Some(own_element(own.kind, false)), ..self.space.words_at(address, own.axes) }
    }

    /// Long lines, and whole cache lines of each array that is not dense along them.
    pub fn wishes(&self, axes: &[usize], operands: &[Operand], lanes: usize) -> Shape {
        let mut wishes: Shape = smallvec![1; self.space.grid.lens.len()];
        for operand in operands.iter().filter(|operand| operand.element.is_some() && operand.is_apart(lanes))
        {
            let moving = axes.iter().copied().filter(|&axis| operand.strides[axis] != 0);
            moving
                .min_by_key(|&axis| operand.strides[axis].unsigned_abs())
                .into_iter()
                .for_each(|axis| wishes[axis] = CACHE_LINE_ROWS);
        }
        wishes[lanes] = LONG_LINE;
        wishes.iter().map(|&wish| shrunk(wish, 1)).collect()
    }

    /// What a cut needs to find the lowest row that fails.
    pub fn numbers_for(&self, axes: &[CutAxis], group: &[Planned<'_>]) -> Option<Operand> {
        let (last, usual) = (axes.last()?, self.levels.usual(axes));
        let is_in_order =
            self.space.grid.sources.is_sorted() && usual[..last.axis].iter().all(|&len| len == 1);
        let can_fail = group.iter().any(|planned| planned.stage.can_fail);
        (can_fail && !is_in_order).then(|| self.space.counter(Base::Zero, AxisSet::MAX, 0))
    }
}
