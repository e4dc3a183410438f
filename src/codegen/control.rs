//! Branches and loops. A condition that is the same in every lane becomes a plain jump. Any other
//! narrows the mask of active lanes, and an arm is skipped, or a loop left, when no lane remains.
//!
//! Pure work runs in every lane. Only stores, checks and calls look at the mask, and a phi picks
//! each lane's value at the end. Here a dot is a value that nobody reads:
//!
//! ```text
//!                  active     y
//! x = 4 -1 9 -2    1 1 1 1
//! if x > 0         1 0 1 0              skipped if no lane is active
//!   y = sqrt(x)               2 . 3 .
//! else             0 1 0 1              likewise
//!   y = -x                    . 1 . 2
//! end              1 1 1 1    2 1 3 2   select(x > 0, first, second)
//! ```
//!
//! A lane that has left a loop goes on computing, so carries need no select. Instead, each test first
//! copies the active lanes of each exit to `kept`. For `while y > 2; y = y/2; end`:
//!
//! ```text
//! test   y          active    kept       active after the test
//! 1      8 1 4 3    1 1 1 1   8 1 4 3    1 0 1 1
//! 2      4 . 2 1.5  1 0 1 1   4 1 2 1.5  1 0 0 0
//! 3      2 . . .    1 0 0 0   2 1 2 1.5  none, so `kept` is the result
//! ```

use cranelift_codegen::ir::{self, Block, BlockArg, InstBuilder};
use smallvec::smallvec;

use super::{Copies, Generator, pick};
use crate::graph::{Kind, Op, Value};

pub(super) struct Region {
    /// The `If` or the `Loop`.
    start: Value,
    /// The lanes that were active outside it.
    outer: Option<Copies>,
    /// The condition of a masked branch.
    condition: Copies,
    /// Where a loop starts again, or where a plain branch's second arm starts.
    target: Option<Block>,
    /// Where the region, or the current masked arm, ends.
    after: Option<Block>,
    /// For each phi or exit under a mask, its value in the lanes that have one so far.
    kept: Vec<Copies>,
}

impl Generator<'_> {
    pub(super) fn begin_if(&mut self, start: Value) {
        let condition = self.get(self.graph[start].args[0]);
        let mut region = self.region(start, condition);
        if self.divergent[start.index()] {
            if !self.is_empty_arm(start) {
                // Where no lane takes this arm, the other arm's values stand in, or else any will do.
                let has_else = !self.is_empty_arm(self.partners[start.index()]);
                let skipped = self.phi_values(start, if has_else { None } else { Some(2) });
                region.after = Some(self.begin_masked_arm(&region.condition, &skipped));
            }
        } else {
            let (yes, no) = (self.lanes.ir.create_block(), self.lanes.ir.create_block());
            let test = self.lanes.any(region.condition[0]);
            self.lanes.ir.ins().brif(test, yes, &[], no, &[]);
            self.enter(yes);
            (region.target, region.after) = (Some(no), Some(self.lanes.ir.create_block()));
        }
        self.regions.push(region);
    }

    pub(super) fn begin_else(&mut self) {
        let mut region = self.regions.pop().expect("a branch is open");
        let start = region.start;
        let yes = self.phi_values(start, Some(1));
        if let (Some(no), Some(after)) = (region.target, region.after) {
            self.jump(after, &yes);
            self.enter(no);
            return self.regions.push(region);
        }
        let has_else = !self.is_empty_arm(self.partners[start.index()]);
        let values = if has_else { yes } else { self.merge_phis(&region, &yes) };
        region.kept = match region.after.take() {
            Some(after) => self.join(after, &values),
            None => values,
        };
        self.active.clone_from(&region.outer);
        if has_else {
            let inverse: Copies = region.condition.iter().map(|&mask| self.lanes.not(mask)).collect();
            region.after = Some(self.begin_masked_arm(&inverse, &region.kept));
        }
        self.regions.push(region);
    }

    pub(super) fn end_if(&mut self) {
        let region = self.regions.pop().expect("a branch is open");
        let values = match region.after {
            None => region.kept,
            Some(after) => {
                let is_masked = region.target.is_none();
                let values = if is_masked {
                    self.merge_phis(&region, &region.kept)
                } else {
                    self.phi_values(region.start, Some(2))
                };
                self.join(after, &values)
            }
        };
        for (phi, copies) in self.phis(region.start).into_iter().zip(values) {
            self.values[phi.index()] = copies;
        }
        self.active = region.outer;
    }

    pub(super) fn begin_loop(&mut self, start: Value) {
        let mut region = self.region(start, Copies::new());
        let carries = self.followers(start, Op::Carry);
        let mut firsts: Vec<Copies> = carries
            .iter()
            .map(|&carry| self.spread(self.graph[carry].args[0], self.copy_count(carry)))
            .collect();
        if self.divergent[start.index()] {
            let everyone = || smallvec![self.lanes.constant(Kind::Mask, !0); self.target.copies];
            firsts.push(self.active.clone().unwrap_or_else(everyone));
            for exit in self.exits(start) {
                firsts.push(smallvec![self.lanes.constant(self.graph[exit].kind, 0); self.target.copies]);
            }
        }
        let header = self.lanes.ir.create_block();
        self.jump(header, &firsts);
        self.lanes.ir.switch_to_block(header);
        let mut parameters = self.parameters(header, &firsts).into_iter();
        for (carry, copies) in carries.into_iter().zip(&mut parameters) {
            self.values[carry.index()] = copies;
        }
        if let Some(active) = parameters.next() {
            self.active = Some(active);
        }
        (region.target, region.kept) = (Some(header), parameters.collect());
        self.regions.push(region);
    }

    pub(super) fn loop_while(&mut self, test: Value) {
        let mut region = self.regions.pop().expect("a loop is open");
        let condition = self.get(self.graph[test].args[0]);
        let wanted = self.graph[test].args.get(1).map(|&wanted| self.get(wanted));
        let exits = self.exits(region.start);
        let test = if self.divergent[region.start.index()] {
            let active = self.active.clone().expect("a masked loop has a mask");
            for (exit, kept) in exits.iter().zip(&mut region.kept) {
                let current = self.get(self.graph[*exit].args[1]);
                *kept = self.select(self.graph[*exit].kind, &active, &current, kept);
            }
            let staying = self.narrowed(&condition);
            let test = self.any(&staying);
            self.active = Some(staying);
            test
        } else {
            region.kept = exits
                .iter()
                .map(|&exit| self.spread(self.graph[exit].args[1], self.copy_count(exit)))
                .collect();
            self.lanes.any(condition[0])
        };
        let (body, after) = (self.lanes.ir.create_block(), self.lanes.ir.create_block());
        self.lanes.ir.ins().brif(test, body, &[], after, &[]);
        self.enter(body);
        if let Some(wanted) = wanted {
            let (test, body) = (self.any(&wanted), self.lanes.ir.create_block());
            self.lanes.ir.ins().brif(test, body, &[], after, &[]);
            self.enter(body);
        }
        region.after = Some(after);
        self.regions.push(region);
    }

    pub(super) fn end_loop(&mut self, end: Value) {
        let region = self.regions.pop().expect("a loop is open");
        let graph = self.graph;
        let carries = self.followers(region.start, Op::Carry);
        let mut nexts: Vec<Copies> = carries.iter().map(|carry| self.values[carry.index()].clone()).collect();
        for node in graph.nodes[..end.index()].iter().rev().take_while(|node| node.op == Op::Next) {
            let carry = node.args[0];
            nexts[carry.index() - carries[0].index()] = self.spread(node.args[1], self.copy_count(carry));
        }
        if self.divergent[region.start.index()] {
            nexts.extend(self.active.iter().chain(&region.kept).cloned());
        }
        let header = region.target.expect("a loop has a header");
        self.jump(header, &nexts);
        self.lanes.ir.seal_block(header);
        self.enter(region.after.expect("a loop has a test"));
        for (exit, copies) in self.exits(region.start).into_iter().zip(region.kept) {
            self.values[exit.index()] = copies;
        }
        self.active = region.outer;
    }

    fn region(&self, start: Value, condition: Copies) -> Region {
        Region { start, outer: self.active.clone(), condition, target: None, after: None, kept: Vec::new() }
    }

    fn is_empty_arm(&self, marker: Value) -> bool {
        self.partners[marker.index()].0 == marker.0 + 1
    }

    fn followers(&self, marker: Value, op: Op) -> Vec<Value> {
        self.graph.followers(marker, op).map(|(value, _)| value).collect()
    }

    fn phis(&self, branch: Value) -> Vec<Value> {
        self.followers(self.partners[self.partners[branch.index()].index()], Op::Phi)
    }

    fn exits(&self, start: Value) -> Vec<Value> {
        self.followers(self.partners[start.index()], Op::Exit)
    }

    /// One operand of each phi, or a zero for each.
    fn phi_values(&mut self, branch: Value, operand: Option<usize>) -> Vec<Copies> {
        let phis = self.phis(branch);
        let value_of = |phi: Value| match operand {
            Some(position) => self.spread(self.graph[phi].args[position], self.copy_count(phi)),
            None => smallvec![self.lanes.constant(self.graph[phi].kind, 0); self.copy_count(phi)],
        };
        phis.into_iter().map(value_of).collect()
    }

    fn merge_phis(&mut self, region: &Region, yes: &[Copies]) -> Vec<Copies> {
        let no = self.phi_values(region.start, Some(2));
        let arms = self.phis(region.start).into_iter().zip(yes.iter().zip(&no));
        arms.map(|(phi, (yes, no))| self.select(self.graph[phi].kind, &region.condition, yes, no)).collect()
    }

    /// Starts code for the active lanes in `mask`. Gives the block that follows it, which gets
    /// `skipped` if there are none.
    fn begin_masked_arm(&mut self, mask: &[ir::Value], skipped: &[Copies]) -> Block {
        let (arm, after) = (self.lanes.ir.create_block(), self.lanes.ir.create_block());
        let taking = self.narrowed(mask);
        let test = self.any(&taking);
        self.lanes.ir.ins().brif(test, arm, &[], after, &arguments(skipped));
        self.enter(arm);
        self.active = Some(taking);
        after
    }

    /// The active lanes in which `mask` holds, with a copy for each vector.
    pub(super) fn narrowed(&mut self, mask: &[ir::Value]) -> Copies {
        let narrow = |copy| match &self.active {
            Some(active) => self.lanes.ir.ins().band(active[copy], pick(mask, copy)),
            None => pick(mask, copy),
        };
        (0..self.target.copies).map(narrow).collect()
    }

    pub(super) fn any(&mut self, mask: &[ir::Value]) -> ir::Value {
        let union = self.union(mask);
        self.lanes.any(union)
    }

    pub(super) fn union(&mut self, masks: &[ir::Value]) -> ir::Value {
        if let [mask] = masks {
            return *mask;
        }
        let (left, right) = masks.split_at(masks.len() / 2);
        let (left, right) = (self.union(left), self.union(right));
        self.lanes.ir.ins().bor(left, right)
    }

    fn select(&mut self, kind: Kind, mask: &[ir::Value], yes: &[ir::Value], no: &[ir::Value]) -> Copies {
        let select = |copy| self.lanes.select(kind, pick(mask, copy), pick(yes, copy), pick(no, copy));
        (0..self.target.copies).map(select).collect()
    }

    /// Goes on in a block that has all its predecessors.
    pub(super) fn enter(&mut self, block: Block) {
        self.lanes.ir.switch_to_block(block);
        self.lanes.ir.seal_block(block);
    }

    fn jump(&mut self, block: Block, values: &[Copies]) {
        self.lanes.ir.ins().jump(block, &arguments(values));
    }

    /// Makes the last jump to a block and goes on there, with its parameters in place of `values`.
    pub(super) fn join(&mut self, block: Block, values: &[Copies]) -> Vec<Copies> {
        self.jump(block, values);
        self.enter(block);
        self.parameters(block, values)
    }

    pub(super) fn parameters(&mut self, block: Block, like: &[Copies]) -> Vec<Copies> {
        let mut parameter = |&value| {
            let ty = self.lanes.ir.func.dfg.value_type(value);
            self.lanes.ir.append_block_param(block, ty)
        };
        like.iter().map(|copies| copies.iter().map(&mut parameter).collect()).collect()
    }
}

pub(super) fn arguments(values: &[Copies]) -> Vec<BlockArg> {
    values.iter().flatten().map(|&value| value.into()).collect()
}
