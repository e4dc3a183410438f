//! Merges blocks in a binary tree that depends on their positions alone. So the result is the same
//! however the rows were cut into chunks, and its error grows with the logarithm of their count.

use smallvec::SmallVec;

use super::partial::Partial;
use crate::graph::Reduction;
use crate::runtime::batch::worker::BLOCK;

/// A subtree: `blocks` is a power of two that divides `first_block`.
#[derive(Clone, Copy)]
struct Node {
    first_block: u64,
    blocks: u64,
    rows: u64,
}

/// The subtrees of a run of blocks that cannot be merged yet, in order.
#[derive(Clone, Default)]
pub(crate) struct Forest {
    nodes: SmallVec<[Node; 8]>,
    /// One for each reduction, node by node.
    partials: SmallVec<[Partial; 8]>,
}

impl Forest {
    /// `operands` has `BLOCK` places for each operand of each reduction, of which `rows` are filled.
    pub fn add_block(&mut self, reductions: &[Reduction], block: u64, rows: usize, operands: &[f64]) {
        let mut columns = operands.chunks(BLOCK).map(|column| &column[..rows]);
        for &reduction in reductions {
            let mut next = || columns.next().expect("each operand has a column");
            let (values, imaginary) = (next(), if reduction.width() == 2 { next() } else { &[] });
            self.partials.push(Partial::of_block(reduction, values, imaginary));
        }
        self.add_node(reductions, Node { first_block: block, blocks: 1, rows: rows as u64 });
    }

    /// Adds the blocks that come next.
    pub fn append(&mut self, reductions: &[Reduction], later: &Forest) {
        for (position, &node) in later.nodes.iter().enumerate() {
            self.partials
                .extend_from_slice(&later.partials[position * reductions.len()..][..reductions.len()]);
            self.add_node(reductions, node);
        }
    }

    fn add_node(&mut self, reductions: &[Reduction], node: Node) {
        self.nodes.push(node);
        while let [.., left, right] = self.nodes[..]
            && left.blocks == right.blocks
            && left.first_block & left.blocks == 0
        {
            self.merge_last(reductions);
        }
    }

    fn merge_last(&mut self, reductions: &[Reduction]) {
        let [.., ref mut left, right] = self.nodes[..] else { return };
        let rows = [left.rows as f64, right.rows as f64];
        (left.blocks, left.rows) = (left.blocks + right.blocks, left.rows + right.rows);
        self.nodes.pop();
        let kept = self.partials.len() - reductions.len();
        for (position, &reduction) in reductions.iter().enumerate() {
            let later = self.partials[kept + position];
            let earlier = &mut self.partials[kept - reductions.len() + position];
            *earlier = earlier.merge(later, reduction, rows);
        }
        self.partials.truncate(kept);
    }

    /// Adds the results to `totals`, and leaves the forest empty.
    pub fn finish(&mut self, reductions: &[Reduction], totals: &mut impl Extend<f64>) {
        while self.nodes.len() > 1 {
            self.merge_last(reductions);
        }
        let rows = self.nodes.pop().map_or(0, |node| node.rows);
        for (position, &reduction) in reductions.iter().enumerate() {
            let parts = Partial::finish(self.partials.get(position).copied(), reduction, rows as f64);
            totals.extend(parts.into_iter().take(reduction.width()));
        }
        self.partials.clear();
    }
}
