//! What follows the steps of a leaf. Its strands merge in halves, and then the leaves in pairs:
//!
//! ```text
//! strands   (0 2) (1 3)          leaves    ((0 1) (2 3)) 4
//! ```
//!
//! A tree of leaves waits in a *level* until there is another of its size, or until the line ends.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::smallvec;

use super::loops::{At, Line};
use super::states::{Home, State};
use crate::codegen::abi::Loops;
use crate::codegen::control::arguments;
use crate::codegen::{Copies, Generator};
use crate::graph::nest::fold::Fold;
use crate::graph::nest::fold_graphs::Chore;
use crate::graph::{Graph, Op};

/// The trees of a line's earlier leaves. A leaf takes in those from the `top` down to the `floor`, and stays there.
#[derive(Clone, Copy)]
pub(super) struct Levels {
    pub start: ir::Value,
    pub stride: ir::Value,
    /// In bytes from the start.
    pub top: ir::Value,
    pub floor: ir::Value,
}

/// Gives one vector of each word.
type GetCopy<'c, G> = &'c dyn Fn(&mut G, usize) -> Vec<Copies>;

impl Generator<'_> {
    /// `running` has the words, unless they are in the spare memory. Each leaf stores its tree as the result, and
    /// that of the last has them all.
    pub(super) fn close_leaf(
        &mut self,
        line: &Line<'_>,
        state: &State,
        lane: ir::Value,
        levels: Option<Levels>,
        running: Vec<Copies>,
    ) {
        let (key, home) = (line.key, running.is_empty().then(|| self.home(line.key)));
        self.for_each_fold(state, |this, folds, word| {
            let home = home.map(|home| this.home_of_word(home, word));
            let copies = home.map_or_else(|| running[0].len(), |home| home.copies);
            let copy = |this: &mut Self, copy: usize| match home {
                Some(home) => {
                    this.load_words(Home { offset: this.vector_offset(copy), copies: 1, ..home }, folds)
                }
                None => running.iter().map(|copies| smallvec![copies[copy]]).collect(),
            };
            let mut words = match home {
                _ if key.strands > Some(1) => this.merge_strands(folds, copies, &copy),
                Some(home) => this.load_words(home, folds),
                None => running.clone(),
            };
            if let Some(levels) = levels {
                words = this.merge_leaves(folds, word, levels, words);
            }
            this.store_results(line, lane, folds, word, &words);
        });
    }

    /// Leaves them all in the first lane of one vector.
    fn merge_strands(&mut self, folds: &[Fold], copies: usize, copy: GetCopy<'_, Self>) -> Vec<Copies> {
        let merge = Chore::MergeStrands.graph(folds);
        let mut words = self.merge_copies(&merge, [0, 1, copies], copy);
        for distance in (0..self.target.lanes.ilog2()).rev().map(|bit| 1 << bit) {
            let later: Vec<Copies> =
                words.iter().map(|it| smallvec![self.lanes.swap_lanes(it[0], distance)]).collect();
            words = self.apply(&merge, &[&words, &later]);
        }
        words
    }

    /// Those from `first` on that are `spacing` apart. Each is asked for when it is needed, so few wait in registers.
    fn merge_copies(
        &mut self,
        merge: &Graph,
        [first, spacing, count]: [usize; 3],
        copy: GetCopy<'_, Self>,
    ) -> Vec<Copies> {
        if spacing == count {
            return copy(self, first);
        }
        let [a, b] =
            [first, first + spacing].map(|first| self.merge_copies(merge, [first, 2 * spacing, count], copy));
        self.apply(merge, &[&a, &b])
    }

    fn merge_leaves(
        &mut self,
        folds: &[Fold],
        word: ir::Value,
        levels: Levels,
        words: Vec<Copies>,
    ) -> Vec<Copies> {
        let copies = words[0].len();
        let first = Home { address: levels.start, offset: 0, copies, word_bytes: self.vector_offset(copies) };
        let first = self.home_of_word(first, word);
        let level =
            |this: &mut Self, height| Home { address: this.lanes.address(first.address, height, 0), ..first };

        let (start, mut words) = self.begin_turns(&[&words[..], &[smallvec![levels.top]]].concat());
        let height = words.pop().expect("the height is the last")[0];
        let [merge, done] = [(); 2].map(|()| self.lanes.ir.create_block());
        let has_more = self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, levels.floor, height);
        self.lanes.ir.ins().brif(has_more, merge, &[], done, &[]);

        self.enter(merge);
        let below = self.lanes.ir.ins().isub(height, levels.stride);
        let home = level(self, below);
        let earlier = self.load_words(home, folds);
        let mut merged = self.apply(&Chore::Merge.graph(folds), &[&earlier, &words]);
        merged.push(smallvec![below]);
        self.lanes.ir.ins().jump(start, &arguments(&merged));
        self.lanes.ir.seal_block(start);

        self.enter(done);
        let home = level(self, height);
        self.store_words(home, &words);
        words
    }

    /// Stores each word, widened.
    fn store_results(
        &mut self,
        line: &Line<'_>,
        lane: ir::Value,
        folds: &[Fold],
        word: ir::Value,
        words: &[Copies],
    ) {
        let mut span = self.span(line, line.key.ports.len() - 1, At { lane, step: None });
        let stride = self.loop_field(offset_of!(Loops, word_stride));
        span.address = self.lanes.advanced(span.address, word, stride);
        for (copies, (kind, _)) in words.iter().zip(folds.iter().flat_map(|fold| fold.empty())) {
            if line.key.strands > Some(1) {
                let wide = self.lanes.convert(copies[0], kind, kind.widened());
                self.lanes.store_first(wide, 8, span.address);
            } else {
                self.store_widened(&span, kind, copies);
            }
            span.address = self.lanes.ir.ins().iadd(span.address, stride);
        }
    }

    /// The outputs of a chore's graph, whose columns are these sets of words in turn.
    pub(super) fn apply(&mut self, chore: &Graph, sets: &[&[Copies]]) -> Vec<Copies> {
        let columns: Vec<&Copies> = sets.iter().copied().flatten().collect();
        let mut outputs = vec![Copies::new(); chore.outputs.len()];
        for (copy, _) in columns[0].iter().enumerate() {
            let mut values: Vec<ir::Value> = Vec::with_capacity(chore.nodes.len());
            for node in &chore.nodes {
                values.push(match node.op {
                    Op::Column { input, .. } => columns[input as usize][copy],
                    Op::Const(bits) => self.lanes.constant(node.kind, bits),
                    op => {
                        let operand = |at: usize| values[node.args[at.min(node.args.len() - 1)].index()];
                        self.lanes.primitive(op, node.kind, [0, 1, 2].map(operand))
                    }
                });
            }
            outputs
                .iter_mut()
                .zip(chore.output_values())
                .for_each(|(to, value)| to.push(values[value.index()]));
        }
        outputs
    }
}
