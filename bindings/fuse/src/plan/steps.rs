//! A plan: kernels and copies, with positions in a listing where their data will be.

use numlift::{ElementType, Program};

use crate::array::{Shape, Strides};

/// A part of the memory of an item.
#[derive(Clone, PartialEq)]
pub(crate) struct Port {
    pub item: usize,
    pub offset: isize,
    pub element: ElementType,
    pub shape: Shape,
    pub strides: Strides,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Parameter {
    Item(usize),
    Integer(i64),
}

/// What a kernel or a copy reads.
#[derive(Clone, PartialEq)]
pub(crate) enum Source {
    Array(Port),
    /// An array that is read at computed indices.
    Table(Port),
    Number(Parameter),
    /// True in every row.
    Rows,
}

pub(crate) enum Launch {
    Kernel { program: Program, shape: Shape, inputs: Vec<Source>, outputs: Vec<Port> },
    Copy { from: Source, to: Port },
}

impl Launch {
    fn items(&self) -> impl Iterator<Item = usize> {
        let sources = match self {
            Self::Kernel { inputs, .. } => &inputs[..],
            Self::Copy { from, .. } => std::slice::from_ref(from),
        };
        sources.iter().filter_map(|source| match *source {
            Source::Array(Port { item, .. }) | Source::Table(Port { item, .. }) => Some(item),
            Source::Number(Parameter::Item(item)) => Some(item),
            _ => None,
        })
    }
}

/// One pass.
pub(crate) struct Step {
    /// The items that it stores.
    pub roots: Vec<usize>,
    pub launches: Vec<Launch>,
    /// The items that no later step needs.
    pub finished: Vec<usize>,
}

pub(crate) struct Plan {
    pub steps: Vec<Step>,
    /// The items that are never in memory.
    pub passing: Vec<usize>,
}

impl Plan {
    pub(super) fn new(items: usize, passes: Vec<(Vec<usize>, Vec<Launch>)>) -> Self {
        let mut last_step = vec![None; items];
        for (step, (roots, launches)) in passes.iter().enumerate() {
            for item in launches.iter().flat_map(Launch::items).chain(roots.iter().copied()) {
                last_step[item] = Some(step);
            }
        }
        let ending = |step| (0..items).filter(|&item| last_step[item] == step).collect();
        let step = |(step, (roots, launches))| Step { roots, launches, finished: ending(Some(step)) };
        Self { steps: passes.into_iter().enumerate().map(step).collect(), passing: ending(None) }
    }
}
