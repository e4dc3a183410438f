//! A plan: kernels and copies, with positions in a listing where their data will be.

use numlift::{ElementType, Program};

use super::listing::{Listing, Need};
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

/// An input of a kernel or of a copy.
#[derive(Clone, PartialEq)]
pub(crate) enum Source {
    Array(Port),
    /// An array that is read at computed indices.
    Table(Port),
    /// One that is added to at computed indices.
    Sums(Port),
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
    /// Roots, each with one of those items whose memory it could be written over.
    pub heirs: Vec<(usize, usize)>,
}

impl Step {
    /// Whether the step reads each element of an item only in the row that writes that element of a root.
    fn may_write_over(&self, listing: &Listing, root: usize, item: usize) -> bool {
        let (new, old) = (&listing.items[root].value.0, &listing.items[item].value.0);
        let is_alike = (new.element, new.shape, listing.strides(root))
            == (old.element, old.shape, listing.strides(item));
        let is_in_step = |source: &Source, outputs: &[Port]| match source {
            Source::Array(port) if port.item == item => {
                outputs.contains(&Port { item: root, ..port.clone() })
            }
            Source::Table(port) => port.item != item,
            _ => true,
        };
        let is_safe = |launch: &Launch| match launch {
            // Beside a reduction, the engine would keep the output in a temporary.
            Launch::Kernel { inputs, outputs, .. } => {
                outputs.iter().all(|output| listing.items[output.item].value.0.shape == new.shape)
                    && inputs.iter().all(|input| is_in_step(input, outputs))
            }
            Launch::Copy { from, to } => is_in_step(from, std::slice::from_ref(to)),
        };
        is_alike && !new.shape.is_empty() && !self.roots.contains(&item) && self.launches.iter().all(is_safe)
    }
}

pub(crate) struct Plan {
    pub steps: Vec<Step>,
    /// The items that are never in memory.
    pub passing: Vec<usize>,
}

impl Plan {
    pub(super) fn new(listing: &Listing, passes: Vec<(Vec<usize>, Vec<Launch>)>) -> Self {
        let items = listing.items.len();
        let mut last_step = vec![None; items];
        for (step, (roots, launches)) in passes.iter().enumerate() {
            for item in launches.iter().flat_map(Launch::items).chain(roots.iter().copied()) {
                last_step[item] = Some(step);
            }
        }
        let ending = |step| (0..items).filter(|&item| last_step[item] == step).collect();
        let step = |(step, (roots, launches))| {
            let mut step = Step { roots, launches, finished: ending(Some(step)), heirs: Vec::new() };
            for &root in step.roots.iter().filter(|&&root| listing.items[root].need != Need::Store) {
                let olds = step.finished.iter().filter(|&&item| step.may_write_over(listing, root, item));
                let heirs: Vec<_> = olds.map(|&item| (root, item)).collect();
                step.heirs.extend(heirs);
            }
            step
        };
        Self { steps: passes.into_iter().enumerate().map(step).collect(), passing: ending(None) }
    }
}
