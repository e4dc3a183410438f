//! A pass that folds.
//!
//! ```text
//! for each line, for each leaf, for each group:
//!     what is the same in all steps
//!     state = empty
//!     for each step of the leaf:
//!         load, compute, update the state
//!     merge the strands, merge the leaves so far, store
//! ```
//!
//! Each lane has a state of its own, so the bits do not depend on the width. Lanes are different results, or
//! strands of one line. Then a step is a row for each strand, and the last leaf *opens* with the rows that are left
//! over. That step overlaps the next, so the strands with no row of their own are emptied again:
//!
//! ```text
//! 10 rows in 4 strands     opening: 0 1 . .     step 1: 2 3 4 5     step 2: 6 7 8 9
//! ```
//!
//! The graph's last outputs are the next states, and it reads the present ones as the columns that follow the ports.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::smallvec;

use super::key::{FOLD_PORTS, KernelKey};
use super::loops::{At, Line};
use super::merges::Levels;
use super::states::{Home, State};
use crate::codegen::abi::{Loops, STEPS};
use crate::codegen::control::arguments;
use crate::codegen::{Copies, Generator};
use crate::costs::bits::LEAF_STEPS;
use crate::graph::nest::fold::Fold;
use crate::graph::nest::fold_graphs::Chore;
use crate::graph::{Kind, Node, Op, Value};

/// The rows of a leaf along the steps.
#[derive(Clone, Copy)]
struct Leaf {
    first: ir::Value,
    end: ir::Value,
    /// The strands that have a row of their own in its first step.
    opened: ir::Value,
}

/// A group within a leaf.
#[derive(Clone, Copy)]
struct Group<'l> {
    line: &'l Line<'l>,
    state: &'l State,
    leaf: Leaf,
    lane: ir::Value,
}

impl Generator<'_> {
    pub(super) fn fold_rows(&mut self, key: &KernelKey, state: &State, row_start: usize) {
        let (strands, copies) = (key.strands.unwrap_or(1), self.target.copies);
        self.spare_bytes = state.empty.len() * self.vector_offset(self.home_copies(key));
        self.for_each_line(key, |this, line| {
            this.for_each_leaf(line, |this, leaf, levels| {
                // Where lanes are results, each group has its own part of the levels.
                let own = levels.filter(|_| strands == 1).map(|levels| smallvec![levels.start]);
                let mut held = Vec::new();
                let fold_group = |this: &mut Self, lane, mut own: Vec<Copies>| {
                    this.statements(0..row_start, &mut |this, node| {
                        this.leaf_at(line, node, At { lane, step: None })
                    });
                    let group = Group { line, state, leaf, lane };
                    let running = this.take_steps(group, row_start);
                    if strands == 1 {
                        let levels = levels.map(|levels| Levels { start: own[0][0], ..levels });
                        this.close_leaf(line, state, lane, levels, running);
                        for start in own.iter_mut().flatten() {
                            let bytes = state.empty.len() * this.vector_offset(copies);
                            *start = this.lanes.ir.ins().iadd_imm_u(*start, bytes as i64);
                        }
                    } else if strands > this.target.group() {
                        let home = this.group_home(group);
                        this.store_words(home, &running);
                    } else {
                        held = running;
                    }
                    own
                };
                this.for_each_group(line, own.into_iter().collect(), fold_group, |_, _| {});
                if strands > 1 {
                    let zero = this.lanes.word(0);
                    this.close_leaf(line, state, zero, levels, held);
                }
            })
        });
    }

    fn for_each_leaf(&mut self, line: &Line<'_>, body: impl FnOnce(&mut Self, Leaf, Option<Levels>)) {
        let (strands, zero) = (line.key.strands.unwrap_or(1), self.lanes.word(0));
        if !line.key.has_leaves {
            let [end, opened] =
                [offset_of!(Loops, steps), offset_of!(Loops, last_opened)].map(|it| self.loop_field(it));
            return body(self, Leaf { first: zero, end, opened }, None);
        }
        let (start, carried) = self.begin_turns(&[smallvec![zero]]);
        let (first, port) = (carried[0][0], line.key.ports.len() - FOLD_PORTS);
        let [steps, whole] =
            [offset_of!(Loops, steps), offset_of!(Loops, whole_steps)].map(|it| self.loop_field(it));
        let (levels, stride) =
            (self.address_at(line, port, At { lane: zero, step: None }), self.stride(line, port, STEPS));
        let (last_opened, all) = (self.loop_field(offset_of!(Loops, last_opened)), self.lanes.word(strands));

        let ir = &mut self.lanes.ir;
        let next = ir.ins().iadd_imm_u(first, (LEAF_STEPS * strands) as i64);
        let next = ir.ins().umin(next, whole);
        // It is 0 in the last leaf, and larger than any count in the others. A minimum with it needs no branch.
        let later = ir.ins().isub(whole, next);
        let later = ir.ins().ishl_imm_u(later, 8);
        let opened = ir.ins().iadd(last_opened, later);
        let opened = ir.ins().umin(opened, all);
        let rest = ir.ins().isub(steps, whole);
        let not_its_own = ir.ins().umin(rest, later);
        let rest = ir.ins().isub(rest, not_its_own);
        let end = ir.ins().iadd(next, rest);
        // Each bit that is set in the count of leaves so far stands for a tree of them, which waits in a level.
        let [before, after] = [first, next].map(|rows| ir.ins().popcnt(rows));
        let kept = ir.ins().iadd_imm_s(after, -1);
        let kept = ir.ins().umin(kept, later);
        let [top, floor] = [before, kept].map(|count| ir.ins().imul(count, stride));
        body(self, Leaf { first, end, opened }, Some(Levels { start: levels, stride, top, floor }));
        self.turn_while_less([next, whole], start, &[smallvec![next]]);
        self.lanes.ir.seal_block(start);
    }

    /// Gives the words of the state, unless they are in memory.
    fn take_steps(&mut self, group: Group<'_>, row_start: usize) -> Vec<Copies> {
        let (Group { line, state, leaf, lane }, copies) = (group, self.target.copies);
        let strands = line.key.strands.unwrap_or(1);
        let mut firsts = self.update_state(group, Vec::new(), |this, folds, _| {
            let empty = folds.iter().flat_map(|fold| fold.empty());
            empty.map(|(kind, bits)| smallvec![this.lanes.constant(kind, bits); copies]).collect()
        });
        let first = if strands > 1 { self.lanes.address(leaf.first, lane, 0) } else { leaf.first };
        let at = |row| if strands > 1 { At { lane: row, step: None } } else { At { lane, step: Some(row) } };
        // Strands need no such addresses, since their steps are dense.
        let stepping = if strands > 1 { Vec::new() } else { line.stepping() };
        // The opening is a turn of the same loop, with an end of 0, so that the row's code is there only once.
        let must_open = state.folds.iter().any(|fold| fold.must_open());
        let bounds = if must_open {
            [first, self.lanes.word(0)]
        } else if strands > 1 {
            let all_have_rows = self.lanes.ir.ins().ushr_imm_u(leaf.opened, i64::from(strands.ilog2()));
            [first, self.lanes.ir.ins().imul(all_have_rows, leaf.end)]
        } else {
            [first, leaf.end]
        };
        let addresses = stepping.iter().map(|&port| self.address_at(line, port, at(first)));
        firsts.push(bounds.into_iter().chain(addresses).collect());

        let (start, mut running) = self.begin_turns(&firsts);
        let bounds = running.pop().expect("the rows are the last");
        let line = line.at_step(&bounds[2..]);
        let words = self.take_step(Group { line: &line, ..group }, at(bounds[0]), &running, row_start);
        let next = self.lanes.ir.ins().iadd_imm_u(bounds[0], strands as i64);
        let moved = stepping.iter().zip(&bounds[2..]).map(|(&port, &address)| {
            let stride = self.stride(&line, port, STEPS);
            self.lanes.ir.ins().iadd(address, stride)
        });
        let mut nexts: Copies = [next, bounds[1]].into_iter().chain(moved).collect();
        self.turn_while_less([next, bounds[1]], start, &[&words[..], &[nexts.clone()]].concat());
        if strands == 1 && !must_open {
            self.lanes.ir.seal_block(start);
            return words;
        }

        let [open, done] = [(); 2].map(|()| self.lanes.ir.create_block());
        self.lanes.ir.ins().brif(bounds[1], done, &arguments(&words), open, &[]);
        self.enter(open);
        let words = self.open(group, words);
        if strands > 1 {
            nexts[0] = self.lanes.address(leaf.opened, first, 0);
        }
        nexts[1] = leaf.end;
        let has_more = self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, nexts[0], nexts[1]);
        let again = arguments(&[&words[..], &[nexts]].concat());
        self.lanes.ir.ins().brif(has_more, start, &again, done, &arguments(&words));
        self.lanes.ir.seal_block(start);
        self.enter(done);
        self.parameters(done, &words)
    }

    fn take_step(&mut self, group: Group<'_>, at: At, running: &[Copies], row_start: usize) -> Vec<Copies> {
        let (graph, Group { line, state, .. }, copies) = (self.graph, group, self.target.copies);
        let (ports, (outputs, words)) =
            (line.key.ports.len(), graph.outputs.split_at(graph.outputs.len() - state.empty.len()));
        let words: Vec<Value> = words.iter().map(|word| word.parts()[0]).collect();
        let home = state.is_in_memory.then(|| self.group_home(group));
        self.prefetch_ports(line, at, outputs.len() + FOLD_PORTS);
        let mut load = |this: &mut Self, node: &Node| match node.op {
            Op::Column { input, .. } if let Some(word) = (input as usize).checked_sub(ports) => {
                home.map_or_else(|| running[word].clone(), |home| this.load_word(home.after(word), node.kind))
            }
            _ => this.leaf_at(line, node, at),
        };
        let mut start = row_start;
        if let Some(home) = home {
            let mut order: Vec<usize> = (0..words.len()).collect();
            order.sort_by_key(|&word| words[word]);
            for word in order {
                self.statements(start..words[word].index() + 1, &mut load);
                start = words[word].index() + 1;
                let next = self.spread(words[word], copies);
                self.store_words(home.after(word), &[next]);
            }
        }
        self.statements(start..graph.nodes.len(), &mut load);
        self.store_outputs(line, ports - FOLD_PORTS - outputs.len(), outputs, at);
        words[..running.len()].iter().map(|&word| self.spread(word, copies)).collect()
    }

    /// Follows the first step of a leaf.
    fn open(&mut self, group: Group<'_>, running: Vec<Copies>) -> Vec<Copies> {
        let mut has_rows = Vec::new();
        if group.line.key.strands > Some(1) {
            let (kind, lanes) = (self.lanes.lane_kind(), &mut self.lanes);
            let count = match lanes.is_zero(group.lane) {
                true => group.leaf.opened,
                false => lanes.ir.ins().isub(group.leaf.opened, group.lane),
            };
            let count = lanes.splat(Kind::Int, count);
            let count = lanes.convert(count, Kind::Int, kind);
            let is_below = |copy| {
                let numbers = lanes.rising(kind, (copy * lanes.count) as u64);
                lanes.compare(Op::IntLt, numbers, count)
            };
            has_rows.push((0..self.target.copies).map(is_below).collect());
        }
        let chore = Chore::Open { is_masked: !has_rows.is_empty() };
        self.update_state(group, running, |this, folds, present| {
            let present = present(this);
            this.apply(&chore.graph(folds), &[&present, &has_rows])
        })
    }

    /// Replaces the words of some folds at a time. `next` is given a way to get the present ones.
    fn update_state(
        &mut self,
        group: Group<'_>,
        running: Vec<Copies>,
        mut next: impl FnMut(&mut Self, &[Fold], &dyn Fn(&mut Self) -> Vec<Copies>) -> Vec<Copies>,
    ) -> Vec<Copies> {
        if !group.state.is_in_memory {
            return next(self, &group.state.folds, &|_| running.clone());
        }
        let home = self.group_home(group);
        self.for_each_fold(group.state, |this, folds, word| {
            let home = this.home_of_word(home, word);
            let words = next(this, folds, &|this| this.load_words(home, folds));
            this.store_words(home, &words);
        });
        Vec::new()
    }

    /// Where a group has its part of a state that is in memory.
    fn group_home(&mut self, Group { line, lane, .. }: Group<'_>) -> Home {
        let mut home = self.home(line.key);
        if line.key.strands > Some(1) {
            home.address = self.lanes.address(home.address, lane, self.lane_shift());
        }
        Home { copies: self.target.copies, ..home }
    }
}
