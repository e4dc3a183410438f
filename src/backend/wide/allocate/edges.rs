//! What happens to the registers between two blocks.

use iced_x86::Code;

use super::{Allocator, CLASSES, Entry, numbers};
use crate::backend::wide::machine::{Class, Edge, Operand, Step, Virtual};
use crate::backend::wide::moves::{Move, sequence};

/// The registers that a loop is left for the addresses and counts that it makes.
const SPARE_WORDS: usize = 3;

impl Allocator<'_> {
    pub(super) fn follow(&mut self, edge: &Edge) {
        let moves = self.edge_moves(edge);
        sequence(moves, self.function, self.isa, &mut self.steps);
        self.steps.push(Step::Jump(Code::Jmp_rel32_64, edge.block));
    }

    pub(super) fn branch(&mut self, condition: Code, edge: &Edge) {
        let moves = self.edge_moves(edge);
        if moves.is_empty() {
            return self.steps.push(Step::Jump(condition, edge.block));
        }
        // An edge back to a loop's start is the usual way, so its moves stay in line.
        let is_back = self.live.block_starts[edge.block] < self.position;
        let label = self.labels;
        self.labels += 1;
        self.steps
            .push(Step::Jump(if is_back { condition.negate_condition_code() } else { condition }, label));
        let steps = if is_back { &mut self.steps } else { &mut self.stubs };
        steps.extend((!is_back).then_some(Step::Label(label)));
        sequence(moves, self.function, self.isa, steps);
        steps.push(Step::Jump(Code::Jmp_rel32_64, edge.block));
        steps.extend(is_back.then_some(Step::Label(label)));
    }

    fn edge_moves(&mut self, edge: &Edge) -> Vec<Move> {
        let entry = self.entries[edge.block].take().unwrap_or_else(|| self.settle_entry(edge));
        let start = self.live.block_starts[edge.block];
        let mut moves = Vec::new();
        let mut add = |this: &Self, value: Virtual, to: Operand| {
            let from = this.place(value);
            moves.extend((from != to).then_some(Move { class: this.class(value), from, to }));
        };
        let parameters = &self.function.blocks[edge.block].parameters;
        for &(value, number) in entry.iter().filter(|(value, _)| !parameters.contains(value)) {
            add(self, value, Operand::Register(self.isa.register(self.class(value), number)));
        }
        for (&parameter, &argument) in parameters.iter().zip(&edge.arguments) {
            let at = parameter.index();
            match entry.iter().find(|(value, _)| *value == parameter) {
                Some(&(_, number)) => {
                    add(self, argument, Operand::Register(self.isa.register(self.class(parameter), number)))
                }
                None if self.live.ends[at] < start => {}
                None => {
                    // Every edge writes its slot, so the slot is its own from the first to the last.
                    self.is_spilled[at] = true;
                    self.live.starts[at] = self.live.starts[at].min(self.position);
                    self.live.ends[at] = self.live.ends[at].max(self.live.loop_ends[edge.block].unwrap_or(0));
                    if start > self.position || !self.share_slot(argument, parameter, edge.block) {
                        add(self, argument, Operand::Home(parameter));
                    }
                }
            }
        }
        self.entries[edge.block] = Some(entry);
        moves
    }

    fn settle_entry(&mut self, edge: &Edge) -> Entry {
        let (start, loop_end) = (self.live.block_starts[edge.block], self.live.loop_ends[edge.block]);
        let parameters = &self.function.blocks[edge.block].parameters;
        let mut free = CLASSES.map(|class| self.isa.allocatable(class));
        let mut entry = Entry::new();
        if self.is_cold && !(self.function.blocks[edge.block].is_cold && self.predecessors[edge.block] == 1) {
            // Other paths lead there too, and they have not stored what this one has.
            self.parked.retain(|value| self.live.ends[value.index()] >= self.position);
            for value in self.parked.iter().filter(|value| self.numbers[value.index()].is_none()) {
                self.is_spilled[value.index()] = true;
            }
        }
        let vectors = parameters.iter().filter(|&&parameter| self.class(parameter) == Class::Vector).count();
        let is_crowded = 2 * vectors as u32 > self.isa.allocatable(Class::Vector).count_ones();
        let mut residents = self.residents();
        residents.retain(|(value, _)| self.live.ends[value.index()] >= start);
        let words = residents.iter().map(|(value, _)| value).chain(parameters);
        let words =
            words.filter(|&&value| self.class(value) == Class::Word && !self.is_constant(value)).count();
        let mut excess =
            (words + SPARE_WORDS).saturating_sub(self.isa.allocatable(Class::Word).count_ones() as usize);
        for (value, number) in residents {
            // A register that a loop takes over would be refilled on every pass. So what it does not read waits
            // in memory, but for the words that leave it enough.
            // Where the loop's own values need the room, it reads the others from memory.
            let is_idle = loop_end.is_some_and(|end| {
                let is_crowded_out = is_crowded && self.class(value) == Class::Vector;
                let is_unread = self.live.next_use(value, self.position) > end;
                is_crowded_out
                    || self.is_constant(value)
                    || (is_unread && (excess > 0 || self.class(value) != Class::Word))
            });
            if is_idle && self.class(value) == Class::Word && !self.is_constant(value) {
                excess -= 1;
            }
            if is_idle {
                self.is_spilled[value.index()] = true;
            } else {
                free[self.class(value) as usize] &= !(1 << number);
                entry.push((value, number));
            }
        }
        // A parameter takes over its argument's register if it can, and otherwise any other.
        let mut waiting = Vec::new();
        for (&parameter, &argument) in parameters.iter().zip(&edge.arguments) {
            let free = &mut free[self.class(parameter) as usize];
            match self.numbers[argument.index()].filter(|number| *free >> number & 1 == 1) {
                _ if self.live.ends[parameter.index()] < start => {}
                Some(number) => {
                    *free &= !(1 << number);
                    entry.push((parameter, number));
                }
                None => waiting.push(parameter),
            }
        }
        for parameter in waiting {
            let class = self.class(parameter);
            let free = &mut free[class as usize];
            if let Some(number) = numbers(*free).next() {
                *free &= !(1 << number);
                entry.push((parameter, number));
            } else if let Some(held) =
                entry.iter_mut().find(|(value, _)| self.is_constant(*value) && self.class(*value) == class)
            {
                held.0 = parameter;
            }
        }
        entry
    }

    /// Gives a loop's next value the stack slot of its parameter, if that is no longer read by the
    /// time the value is defined. Then nothing need be copied from one slot to another.
    fn share_slot(&mut self, argument: Virtual, parameter: Virtual, header: usize) -> bool {
        let (from, to) = (argument.index(), parameter.index());
        // The moves of one edge take two values for two places, so an edge cannot do both.
        let is_edge = |position: u32| self.live.block_starts.binary_search(&(position + 1)).is_ok();
        let (last_read, defined) = (self.live.last_reads[to], self.live.starts[from]);
        let may_share = self.is_spilled[from]
            && self.live.block_starts[header] < defined
            && (last_read < defined || last_read == defined && !is_edge(defined))
            && !self.has_shared_slot[from]
            && !self.has_shared_slot[to];
        if may_share {
            (self.has_shared_slot[from], self.has_shared_slot[to]) = (true, true);
            self.shared_slots.push((argument, parameter));
        }
        may_share
    }
}
