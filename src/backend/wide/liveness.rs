//! Numbers the instructions in order, and finds where each value is defined, used and last needed.

use super::machine::{Function, Virtual};

/// A value that only rare code or a loop's next pass needs counts as this much further away.
const DISTANT: u32 = 1000;

pub(super) struct Liveness {
    /// Each block's own position. Its instructions follow, and then its edges.
    pub block_starts: Vec<u32>,
    /// For each block that starts a loop, the position of the last edge back to it.
    pub loop_ends: Vec<Option<u32>>,
    pub starts: Vec<u32>,
    pub ends: Vec<u32>,
    /// The ends as the uses alone give them. The allocator may move an end to keep a stack slot.
    pub last_reads: Vec<u32>,
    /// The uses outside rare code, as a linked list for each value: a position and the next link.
    uses: Vec<(u32, u32)>,
    cursors: Vec<u32>,
}

const NO_LINK: u32 = u32::MAX;

impl Liveness {
    pub fn new(function: &Function) -> Self {
        let mut block_starts = vec![0];
        let mut loop_ends = vec![None; function.blocks.len()];
        for (index, block) in function.blocks.iter().enumerate() {
            let edges = block_starts[index] + block.insts.len() as u32 + 1;
            block
                .edges
                .iter()
                .filter(|edge| edge.block <= index)
                .for_each(|edge| loop_ends[edge.block] = Some(edges));
            block_starts.push(edges + 1);
        }
        let count = function.values.len();
        let (mut starts, mut ends) = (vec![0; count], vec![0; count]);
        let (mut uses, mut cursors, mut tails) = (Vec::new(), vec![NO_LINK; count], vec![NO_LINK; count]);
        let mut loops: Vec<(u32, u32)> = Vec::new();
        for (index, block) in function.blocks.iter().enumerate() {
            let start = block_starts[index];
            loops.truncate(loops.partition_point(|&(_, end)| end > start));
            loops.extend(loop_ends[index].map(|end| (start, end)));
            block.parameters.iter().for_each(|parameter| starts[parameter.index()] = start);
            let mut record = |value: Virtual, position: u32, starts: &[u32]| {
                let at = value.index();
                // A value from outside a loop is needed by all its passes. Constants can be reloaded.
                let entered = loops.get(loops.partition_point(|&(start, _)| start <= starts[at]));
                let needed = entered
                    .filter(|_| function.values[at].constant.is_none())
                    .map_or(position, |&(_, end)| end);
                ends[at] = needed.max(ends[at]);
                if !block.is_cold {
                    let link = uses.len() as u32;
                    uses.push((position, NO_LINK));
                    match std::mem::replace(&mut tails[at], link) {
                        NO_LINK => cursors[at] = link,
                        tail => uses[tail as usize].1 = link,
                    }
                }
            };
            for (position, inst) in (start + 1..).zip(&block.insts) {
                inst.uses().for_each(|value| record(value, position, &starts));
                if let Some(result) = inst.result {
                    starts[result.index()] = position;
                }
            }
            let arguments = block.edges.iter().flat_map(|edge| &edge.arguments);
            arguments.for_each(|&value| record(value, block_starts[index + 1] - 1, &starts));
        }
        Self { block_starts, loop_ends, starts, last_reads: ends.clone(), ends, uses, cursors }
    }

    /// When a value is next wanted after `position`. Positions must be asked for in order.
    pub fn next_use(&mut self, value: Virtual, position: u32) -> u32 {
        let cursor = &mut self.cursors[value.index()];
        while let Some(&(used, next)) = self.uses.get(*cursor as usize) {
            if used > position {
                return used;
            }
            *cursor = next;
        }
        self.ends[value.index()] + DISTANT
    }
}
