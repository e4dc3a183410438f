//! Merges blocks in a binary tree that depends on their positions alone. So the result is the same
//! however the rows were cut into chunks, and its error grows with the logarithm of their count.

use crate::runtime::code::chores::Merger;

/// A subtree: `blocks` is a power of two that divides `first_block`.
#[derive(Clone)]
struct Tree {
    first_block: usize,
    blocks: usize,
    states: Vec<u64>,
}

/// The subtrees of a run of blocks that cannot be merged yet, in order.
#[derive(Clone, Default)]
pub(crate) struct Forest(Vec<Tree>);

impl Forest {
    /// Adds the block that comes next.
    pub fn add_block(&mut self, merger: &Merger, block: usize, states: Vec<u64>) {
        self.add_tree(merger, Tree { first_block: block, blocks: 1, states });
    }

    /// Adds the blocks that come next.
    pub fn append(&mut self, merger: &Merger, later: Forest) {
        later.0.into_iter().for_each(|tree| self.add_tree(merger, tree));
    }

    pub fn blocks(&self) -> usize {
        self.0.iter().map(|tree| tree.blocks).sum()
    }

    fn add_tree(&mut self, merger: &Merger, mut tree: Tree) {
        while let Some(mut left) =
            self.0.pop_if(|left| left.blocks == tree.blocks && left.first_block & left.blocks == 0)
        {
            merger.merge(&mut left.states, &tree.states);
            tree = Tree { blocks: 2 * left.blocks, ..left };
        }
        self.0.push(tree);
    }

    /// Merges what is left.
    pub fn fell(self, merger: &Merger) -> Vec<u64> {
        let merge = |later: Vec<u64>, mut earlier: Vec<u64>| {
            merger.merge(&mut earlier, &later);
            earlier
        };
        self.0.into_iter().rev().map(|tree| tree.states).reduce(merge).unwrap_or_default()
    }
}
