//! What a batch kernel is compiled for besides its graph: its loops, and how it reaches each of its ports.
//!
//! The ports are the columns that the graph reads, in the order of their inputs; then its outputs for each row;
//! and then, if it folds, one for its levels and one for all the words of its results. No length is part of a key.

use crate::array::ElementType;
use crate::graph::{Addition, Graph, Kind, Op};

/// The last ports of a kernel that folds.
pub(crate) const FOLD_PORTS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Access {
    /// `None` for a counter, whose address is its value.
    pub element: Option<ElementType>,
    /// The distance from one lane to the next, if it is 0, one element or one record. The kernel reads any other
    /// from its frame.
    pub lane_stride: Option<u16>,
    /// It moves with each step of a fold.
    pub steps: bool,
    pub field: Option<Field>,
    /// It is an output that lies where an input does.
    pub is_in_place: bool,
}

/// The place of a port in a record: numbers that lie side by side in each row, and are all read or all written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    /// The port of the record's first number, whose address serves them all.
    pub leader: u32,
    pub first: u8,
    pub numbers: u8,
}

impl Access {
    pub fn diverges(&self) -> bool {
        self.lane_stride != Some(0)
    }

    pub fn is_dense(&self) -> bool {
        self.lane_stride == Some(self.element.map_or(1, |element| element.size() as u16))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct KernelKey {
    pub ports: Vec<Access>,
    /// A power of two that no line is shorter than, unless that is less than a vector.
    pub largest_group: usize,
    pub has_lines: bool,
    /// If it folds, its lanes are so many strands of one line. With 1 they are different results.
    pub strands: Option<usize>,
    /// Its steps may be more than those of one leaf.
    pub has_leaves: bool,
    /// It folds with no alarms for zero factors, so a NaN among its states may be wrong.
    pub is_hasty: bool,
    /// How many bytes ahead it asks for its columns, if at all. That is at least a group.
    pub prefetch: u16,
    /// Its outputs are aligned, come in whole groups, and bypass the caches.
    pub streams: bool,
    /// The position and the element of each array that it adds to, unless it logs its additions.
    pub sums: Vec<(u32, ElementType)>,
}

impl KernelKey {
    /// The port whose address this one is read from.
    pub fn leader(&self, port: usize) -> usize {
        self.ports[port].field.map_or(port, |field| field.leader as usize)
    }

    pub fn has_lanes_apart(&self) -> bool {
        self.ports.iter().any(|access| access.diverges() && !access.is_dense())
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

/// `KernelKey::sums`, where `stored` gives an array's element from its position and the kind that is added to it.
///
/// A loop makes any number of additions, so those need the log. A lone one is as quick there, and does not hold up the
/// next group while its address is computed.
pub(crate) fn sums(
    graph: &Graph,
    stored: impl Fn(usize, Kind) -> Option<ElementType>,
) -> Vec<(u32, ElementType)> {
    let (mut loops, mut sums) = (0, Vec::new());
    for node in &graph.nodes {
        loops += i32::from(node.op == Op::Loop) - i32::from(node.op == Op::EndLoop);
        let Op::Deposit(Addition { sink, .. }) = node.op else { continue };
        match stored(sink as usize, graph[node.args[0]].kind) {
            Some(element) if loops == 0 => sums.push((sink, element)),
            _ => return Vec::new(),
        }
    }
    if sums.len() < 2 {
        return Vec::new();
    }
    sums.sort_unstable_by_key(|&(sink, _)| sink);
    sums.dedup();
    sums
}

/// The graph with its leaves numbered by port. Those that differ from lane to lane and from turn to turn of the
/// innermost loop are still `Column`s.
pub(crate) fn specialise(graph: &Graph, key: &KernelKey) -> Graph {
    let (inputs, mut graph) = (column_inputs(graph), graph.clone());
    for node in &mut graph.nodes {
        let Op::Column { input, part } = node.op else { continue };
        let port = inputs.partition_point(|&other| other < input);
        let diverges = key.ports[port].diverges();
        let varies = if key.strands.is_some() { key.ports[port].steps } else { diverges };
        let port = port as u32;
        node.op = if varies && diverges {
            Op::Column { input: port, part }
        } else {
            Op::Port { port, part, varies, diverges }
        };
    }
    graph
}
