//! What a batch kernel is compiled for besides its graph: how it reaches each of its ports.
//!
//! The ports are the columns that the graph reads, in the order of their inputs; then the row
//! numbers, if it draws; and then its outputs, or the running states if it folds.

use smallvec::SmallVec;

use crate::array::ElementType;
use crate::graph::fold::{Fold, with_running_states};
use crate::graph::{Graph, Op};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Access {
    /// `None` for a counter, whose address is its value.
    pub element: Option<ElementType>,
    /// The distance from one lane to the next: 0, an element's size, or whole words where the parts
    /// are words. A counter's is 0 or 1.
    pub lane_stride: i16,
    /// The first port that moves as far with each step as this one. `None` if it stands still.
    pub steps_like: Option<u32>,
    pub field: Option<Field>,
}

/// The place of a strided input in a record: words that lie side by side in each row, and are all read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    /// The port of the record's first word, whose address serves them all.
    pub leader: u16,
    pub word: u8,
    pub record_words: u8,
}

impl Access {
    pub fn dense(element: ElementType) -> Self {
        Self { element: Some(element), lane_stride: element.size() as i16, steps_like: None, field: None }
    }

    pub fn is_strided(&self) -> bool {
        self.lane_stride != 0 && self.element.is_some_and(|element| element.size() as i16 != self.lane_stride)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct KernelKey {
    /// The running states are not listed.
    pub ports: SmallVec<[Access; 8]>,
    /// The most rows in a group, unless one vector has more.
    pub largest_group: usize,
    /// It takes steps, and gives the running states in place of the outputs.
    pub folds: bool,
    /// It folds with no alarms for zero factors, so a NaN among its states may be wrong.
    pub is_hasty: bool,
    /// How many bytes ahead a kernel that folds asks for its columns.
    pub prefetch: u16,
}

impl KernelKey {
    /// The port whose address this one is read from.
    pub fn leader(&self, port: usize) -> usize {
        self.ports[port].field.map_or(port, |field| field.leader.into())
    }
}

/// The inputs that a graph reads as columns, in order.
pub(crate) fn column_inputs(graph: &Graph) -> Vec<u32> {
    let input = |op| if let Op::Column { input, .. } = op { Some(input) } else { None };
    let mut inputs: Vec<u32> = graph.nodes.iter().filter_map(|node| input(node.op)).collect();
    inputs.sort_unstable();
    inputs.dedup();
    inputs
}

/// How many running values of each word fit the area of a kernel with this many words of state.
/// One word's values follow the other's.
pub(crate) fn state_capacity(words: usize) -> usize {
    /// It keeps the words in different sets of the cache.
    const STAGGER: usize = 8;
    (16_384 / words.max(1)).clamp(512, 4096).next_multiple_of(32) + STAGGER
}

/// The graph with its leaves numbered by port. Those that differ from lane to lane and from pass to
/// pass of the innermost loop are still `Column`s.
pub(crate) fn specialise(graph: &Graph, key: &KernelKey, folds: &[Fold]) -> Graph {
    let (inputs, mut graph) = (column_inputs(graph), graph.clone());
    for node in &mut graph.nodes {
        let (port, part) = match node.op {
            Op::Column { input, part } => (inputs.partition_point(|&other| other < input), part),
            Op::Row => (inputs.len(), 0),
            _ => continue,
        };
        let diverges = key.ports[port].lane_stride != 0;
        let varies = if key.folds { key.ports[port].steps_like.is_some() } else { diverges };
        let port = port as u32;
        node.op = if varies && diverges {
            Op::Column { input: port, part }
        } else {
            Op::Port { port, part, varies, diverges }
        };
    }
    if key.folds { with_running_states(graph, folds, key.ports.len() as u32) } else { graph }
}
