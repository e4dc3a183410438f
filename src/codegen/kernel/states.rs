//! The running state of a pass that folds, and its words in memory.

use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::smallvec;

use super::key::KernelKey;
use crate::codegen::{Copies, Generator};
use crate::graph::Kind;
use crate::graph::nest::fold::Fold;

pub(crate) struct State {
    pub folds: Vec<Fold>,
    /// Each word before any row.
    pub empty: Vec<(Kind, u64)>,
    /// There are too many words for the registers, so each is updated in the kernel's spare memory.
    pub is_in_memory: bool,
}

/// Where words lie, each with some copies side by side.
#[derive(Clone, Copy)]
pub(super) struct Home {
    pub address: ir::Value,
    pub offset: usize,
    pub copies: usize,
    pub word_bytes: usize,
}

impl Home {
    pub fn after(self, words: usize) -> Self {
        Self { offset: self.offset + words * self.word_bytes, ..self }
    }
}

impl Generator<'_> {
    /// The vectors of one word: those of a group, or of all strands.
    pub(super) fn home_copies(&self, key: &KernelKey) -> usize {
        (key.strands.unwrap_or(1) / self.target.lanes).max(self.target.copies)
    }

    /// That of the state in the spare memory.
    pub(super) fn home(&mut self, key: &KernelKey) -> Home {
        let copies = self.home_copies(key);
        Home { address: self.spare(0), offset: 0, copies, word_bytes: self.vector_offset(copies) }
    }

    /// `Home::after`, for what `for_each_fold` gives.
    pub(super) fn home_of_word(&mut self, home: Home, word: ir::Value) -> Home {
        Home { address: self.lanes.address(home.address, word, home.word_bytes.ilog2()), ..home }
    }

    /// Generates `body` for some folds at a time, with the position of their first word. In memory, equal folds
    /// share a loop, so that thousands of sums are quick to compile.
    pub(super) fn for_each_fold(
        &mut self,
        state: &State,
        mut body: impl FnMut(&mut Self, &[Fold], ir::Value),
    ) {
        let mut first = 0;
        for equal in state.folds.chunk_by(|a, b| a == b || !state.is_in_memory) {
            let (word, width) = (self.lanes.word(first), equal[0].width());
            first += equal.len() * width;
            if equal.len() == 1 || !state.is_in_memory {
                body(self, equal, word);
                continue;
            }
            let (start, carried) = self.begin_turns(&[smallvec![word]]);
            body(self, &equal[..1], carried[0][0]);
            let (next, end) =
                (self.lanes.ir.ins().iadd_imm_u(carried[0][0], width as i64), self.lanes.word(first));
            self.turn_while_less([next, end], start, &[smallvec![next]]);
            self.lanes.ir.seal_block(start);
        }
    }

    pub(super) fn load_word(&mut self, home: Home, kind: Kind) -> Copies {
        let load = |copy| self.lanes.load(kind, home.address, home.offset + self.vector_offset(copy));
        (0..home.copies).map(load).collect()
    }

    pub(super) fn load_words(&mut self, home: Home, folds: &[Fold]) -> Vec<Copies> {
        let words = folds.iter().flat_map(|fold| fold.empty()).enumerate();
        words.map(|(word, (kind, _))| self.load_word(home.after(word), kind)).collect()
    }

    pub(super) fn store_words(&mut self, home: Home, words: &[Copies]) {
        for (word, copies) in words.iter().enumerate() {
            for (copy, &vector) in copies.iter().enumerate() {
                self.lanes.store(vector, home.address, home.after(word).offset + self.vector_offset(copy));
            }
        }
    }
}
