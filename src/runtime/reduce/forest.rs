//! Merges blocks in a binary tree that depends on their positions alone. So the result is the same
//! however the rows were cut into chunks, and its error grows with the logarithm of their count.

use smallvec::SmallVec;

use super::partial::Partial;
use crate::graph::split_reductions::Reducer;

/// A subtree: `blocks` is a power of two that divides `first_block`.
#[derive(Clone)]
struct Tree {
    first_block: u64,
    blocks: u64,
    partial: Partial,
}

/// The subtrees of a run of blocks that cannot be merged yet, in order.
#[derive(Clone, Default)]
pub(crate) struct Forest(SmallVec<[Tree; 2]>);

impl Forest {
    /// Adds the block that comes next.
    pub fn add_block(&mut self, reducers: &[Reducer], block: u64, partial: Partial) {
        self.add_tree(reducers, Tree { first_block: block, blocks: 1, partial });
    }

    /// Adds the blocks that come next.
    pub fn append(&mut self, reducers: &[Reducer], later: Forest) {
        later.0.into_iter().for_each(|tree| self.add_tree(reducers, tree));
    }

    pub fn blocks(&self) -> u64 {
        self.0.iter().map(|tree| tree.blocks).sum()
    }

    fn add_tree(&mut self, reducers: &[Reducer], mut tree: Tree) {
        while let Some(left) = self.0.last()
            && left.blocks == tree.blocks
            && left.first_block & left.blocks == 0
        {
            let mut left = self.0.pop().expect("it was just seen");
            left.partial.merge(reducers, &tree.partial);
            tree = Tree { blocks: 2 * left.blocks, ..left };
        }
        self.0.push(tree);
    }

    /// Merges what is left, and leaves the forest empty.
    pub fn fell(&mut self, reducers: &[Reducer], results: usize) -> Partial {
        let merge = |later: Partial, mut earlier: Partial| {
            earlier.merge(reducers, &later);
            earlier
        };
        let partials = self.0.drain(..).rev().map(|tree| tree.partial);
        partials.reduce(merge).unwrap_or_else(|| Partial::empty(reducers, results))
    }
}
