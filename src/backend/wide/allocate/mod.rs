//! Register allocation in one forward pass. With three registers, for example:
//!
//! ```text
//! instruction     r0 r1 r2   code
//! a = load        a          load r0; store [a], r0     the store stays because `a` is evicted
//! b = load        a  b       load r1
//! c = a*b         a  b  c    mul r2, r0, r1
//! d = b + c       d  b  c    add r0, r1, r2             `a` is wanted last, so it is evicted
//! e = b*c + d     e          fma231 r0, r1, r2          the form that overwrites a dead operand
//! f = e - a       f          sub r0, r0, [a]            a last operand is read where it lies
//! ```
//!
//! When registers run out, the value that is wanted last gives up its own. Such a value is stored
//! once, where it is defined, so its stack slot is valid on every path. The first edge into a block
//! settles which values that block finds in registers, and later edges move theirs to match.
//! Rare code is the exception: it stores what it evicts there and then, at no cost to the usual path.

mod edges;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use iced_x86::{Code, Register};

use super::isa::{self, Isa};
use super::liveness::Liveness;
use super::machine::{Block, Class, Form, Function, Inst, Operand, Step, Virtual};
use super::moves::{Move, copy};
use super::narrow_codes::narrowed;

/// A value that is wanted again within this many instructions is worth loading into a register.
const SOON: u32 = 16;
const CLASSES: [Class; 3] = [Class::Word, Class::Vector, Class::Mask];

pub(super) struct Allocation {
    /// The usual path, and then the rare code.
    pub steps: Vec<Step>,
    pub labels: usize,
    /// The stack slot of each value that needs one.
    pub slots: Vec<Option<u32>>,
    pub slot_count: usize,
    /// For each class, a bit for every register that was used.
    pub used: [u32; 3],
}

/// The values in registers at a block's start, with their registers' numbers.
type Entry = Vec<(Virtual, u8)>;

struct Allocator<'f> {
    function: &'f Function,
    isa: Isa,
    live: Liveness,
    position: u32,
    owners: [[Virtual; 32]; 3],
    /// Bits for the registers that have an owner, and for those that this instruction needs.
    taken: [u32; 3],
    locked: [u32; 3],
    used: [u32; 3],
    numbers: Vec<Option<u8>>,
    is_spilled: Vec<bool>,
    /// Whether the present block is rare code.
    is_cold: bool,
    /// The values that rare code has stored for its own needs, and a flag for each.
    parked: Vec<Virtual>,
    is_parked: Vec<bool>,
    /// Each value that uses another's stack slot, with that other; and a flag for both.
    shared_slots: Vec<(Virtual, Virtual)>,
    has_shared_slot: Vec<bool>,
    predecessors: Vec<u32>,
    /// For a value that goes round a loop: the loop's block, and the parameter that it becomes.
    goals: Vec<Option<(usize, Virtual)>>,
    entries: Vec<Option<Entry>>,
    steps: Vec<Step>,
    /// The code that is not in `steps` just now: the rare code, or else the usual path.
    set_aside: Vec<Step>,
    stubs: Vec<Step>,
    labels: usize,
}

pub(super) fn allocate_registers(function: &Function, isa: Isa) -> Allocation {
    let mut predecessors = vec![0; function.blocks.len()];
    function.blocks.iter().flat_map(|block| &block.edges).for_each(|edge| predecessors[edge.block] += 1);
    let mut goals = vec![None; function.values.len()];
    for (index, block) in function.blocks.iter().enumerate().rev() {
        for edge in block.edges.iter().filter(|edge| edge.block <= index) {
            let pairs = edge.arguments.iter().zip(&function.blocks[edge.block].parameters);
            pairs.for_each(|(argument, &parameter)| goals[argument.index()] = Some((edge.block, parameter)));
        }
    }
    let mut allocator = Allocator {
        function,
        isa,
        live: Liveness::new(function),
        position: 0,
        owners: [[Virtual(0); 32]; 3],
        taken: [0; 3],
        locked: [0; 3],
        used: [0; 3],
        numbers: vec![None; function.values.len()],
        is_spilled: vec![false; function.values.len()],
        is_cold: false,
        parked: Vec::new(),
        is_parked: vec![false; function.values.len()],
        shared_slots: Vec::new(),
        has_shared_slot: vec![false; function.values.len()],
        predecessors,
        goals,
        entries: vec![None; function.blocks.len()],
        steps: Vec::with_capacity(2 * function.values.len()),
        set_aside: Vec::new(),
        stubs: Vec::new(),
        labels: function.blocks.len(),
    };
    let argument = super::assemble::argument_registers(function.convention)[0];
    allocator.entries[0] =
        Some(vec![(function.blocks[0].parameters[0], (argument as u32 - Register::RAX as u32) as u8)]);
    for (index, block) in function.blocks.iter().enumerate() {
        allocator.swap_sections_if(block.is_cold);
        allocator.block(index, block);
        allocator.swap_sections_if(block.is_cold);
    }
    let (slots, slot_count) = allocator.assign_slots();
    let Allocator { mut steps, set_aside, stubs, labels, used, is_spilled, .. } = allocator;
    steps.extend(set_aside.into_iter().chain(stubs));
    steps.retain(|step| !matches!(step, Step::Spill(value, _) if !is_spilled[value.index()]));
    Allocation { steps, labels, slots, slot_count, used }
}

fn numbers(mut bits: u32) -> impl Iterator<Item = u8> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as u8);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

impl Allocator<'_> {
    fn swap_sections_if(&mut self, is_cold: bool) {
        if is_cold {
            std::mem::swap(&mut self.steps, &mut self.set_aside);
        }
    }

    fn block(&mut self, index: usize, block: &Block) {
        self.residents().into_iter().for_each(|(value, _)| self.release(value));
        for (value, number) in self.entries[index].clone().expect("an earlier block leads here") {
            self.assign(value, number);
        }
        self.position = self.live.block_starts[index];
        self.is_cold = block.is_cold;
        self.steps.push(Step::Label(index));
        for &parameter in &block.parameters {
            if let Operand::Register(register) = self.place(parameter) {
                self.steps.push(Step::Spill(parameter, register));
            }
        }
        for inst in &block.insts {
            self.position += 1;
            self.locked = [0; 3];
            self.inst(inst);
        }
        self.position += 1;
        match &block.edges[..] {
            [] => self.steps.push(Step::Return),
            [edge] => self.follow(edge),
            [taken, other, ..] => {
                // The edge that is likelier to lead to the next instruction goes last.
                let blocks = &self.function.blocks;
                let is_next = taken.block == index + 1 && !blocks[taken.block].is_cold;
                let (condition, first, last) = if is_next {
                    (block.condition.negate_condition_code(), other, taken)
                } else {
                    (block.condition, taken, other)
                };
                self.branch(condition, first);
                self.follow(last);
            }
        }
    }

    fn inst(&mut self, inst: &Inst) {
        if let (Form::Lane(lane), Some(result)) = (inst.form, inst.result) {
            let register = self.result_register(inst, result, None);
            let places = [Operand::Register(register), Operand::Lane(inst.operands[0], lane)];
            return self.steps.extend([Step::new(inst.code, &places), Step::Spill(result, register)]);
        }
        for value in inst.uses() {
            self.lock(value);
        }
        inst.fixed_uses().for_each(|value| self.load(value));
        let mut arranged = [Virtual(0); 4];
        let operands = &mut arranged[..inst.operands.len()];
        operands.iter_mut().zip(&inst.operands).for_each(|(place, &value)| *place = value);
        let code = match inst.form {
            Form::Fma { signs, is_32_bit } => {
                let form = self.arrange_fma(operands);
                let code = self.isa.code(isa::FMA[signs as usize][form]);
                if is_32_bit { narrowed(code) } else { code }
            }
            Form::Commutative if !self.is_held(operands[0]) => {
                operands.swap(0, 1);
                inst.code
            }
            _ => inst.code,
        };
        let is_destructive = matches!(inst.form, Form::Destructive | Form::Fma { .. });
        let has_memory = is_destructive || matches!(inst.form, Form::Memory | Form::Commutative);
        for (position, &value) in operands.iter().enumerate() {
            let may_stay =
                (has_memory && position + 1 == operands.len()) || (is_destructive && position == 0);
            if !may_stay || (!self.is_held(value) && self.is_worth_loading(value)) {
                self.load(value);
            }
        }
        if inst.form == Form::Call {
            for &value in operands.iter().rev() {
                self.steps.push(Step::new(Code::Push_r64, &[self.place(value)]));
            }
            self.steps.push(Step::Call);
            return self.release_dead(inst);
        }
        let mut places = self.places(inst, &operands[usize::from(is_destructive && inst.result.is_some())..]);
        let write_mask = inst.write_mask.map_or(Register::None, |mask| self.register(mask));
        if let Some(result) = inst.result {
            let overwritten = is_destructive.then(|| operands[0]);
            places[0] = Operand::Register(self.result_register(inst, result, overwritten));
        } else {
            self.release_dead(inst);
        }
        self.steps.push(Step::Inst { code, operands: places, write_mask });
        if let Some(result) = inst.result {
            self.steps.push(Step::Spill(result, self.register(result)));
            self.is_spilled[result.index()] |= inst.form == Form::Stored;
            if self.is_dead(result) || inst.form == Form::Stored {
                self.release(result);
            }
        }
    }

    /// An instruction's operands as they are encoded, after a gap for its result.
    fn places(&self, inst: &Inst, sources: &[Virtual]) -> [Operand; 4] {
        let memory = inst.address.map(|address| Operand::Memory {
            base: address.base.map_or(Register::RSP, |base| self.register(base)),
            index: address.index.map_or(Register::None, |index| self.register(index)),
            scale: address.scale,
            offset: address.offset,
        });
        let (mut places, mut count) = ([Operand::None; 4], usize::from(inst.result.is_some()));
        let mut push = |place: Option<Operand>| {
            if let Some(place) = place {
                places[count] = place;
                count += 1;
            }
        };
        push(memory.filter(|_| inst.form != Form::AddressLast));
        sources.iter().for_each(|&value| push(Some(self.place(value))));
        push(memory.filter(|_| inst.form == Form::AddressLast));
        push(inst.immediate.map(Operand::Immediate));
        places
    }

    /// Gives the result a register, which holds `overwritten` first if there is such an operand.
    fn result_register(&mut self, inst: &Inst, result: Virtual, overwritten: Option<Virtual>) -> Register {
        let class = self.class(result);
        let reusable = |value: &Virtual| self.class(*value) == class && self.is_dead(*value);
        let reused = match (overwritten, inst.form) {
            (Some(value), _) => Some(value).filter(reusable).and_then(|value| self.numbers[value.index()]),
            (_, Form::Gather) => None,
            _ => {
                let number = |value: Virtual| self.numbers[value.index()].filter(|_| reusable(&value));
                let goal = self.goal_of(result).filter(|&goal| {
                    self.taken[class as usize] >> goal & 1 == 0
                        || inst.uses().any(|value| number(value) == Some(goal))
                });
                inst.write_mask.and_then(number).or(goal).or_else(|| inst.uses().find_map(number))
            }
        };
        let number = reused.unwrap_or_else(|| self.vacate(class));
        let register = self.isa.register(class, number);
        if let (Some(value), None) = (overwritten, reused) {
            let from = self.place(value);
            copy(
                Move { class, from, to: Operand::Register(register) },
                self.function,
                self.isa,
                &mut self.steps,
            );
        }
        if inst.form == Form::Gather {
            // A gather merges into its result, and would wait for whatever was there.
            self.steps.push(Step::new(self.isa.code(isa::XOR), &[Operand::Register(register); 3]));
        }
        self.release_dead(inst);
        self.assign(result, number);
        register
    }

    /// The register in which a loop's next turn will want a value.
    fn goal_of(&self, value: Virtual) -> Option<u8> {
        let (block, parameter) = self.goals[value.index()]?;
        self.entries[block].as_ref()?.iter().find(|(held, _)| *held == parameter).map(|&(_, number)| number)
    }

    /// Orders `a*b + c` as the operand to overwrite, one for a register, and one that may be in
    /// memory. Gives the form that goes with that order.
    fn arrange_fma(&self, operands: &mut [Virtual]) -> usize {
        let absent = operands.iter().filter(|&&value| !self.is_held(value)).count();
        let merit = |position: &usize| match self.is_held(operands[*position]) {
            true => 2 * u8::from(self.is_dead(operands[*position])),
            false => u8::from(absent > 1),
        };
        let overwritten = (0..3).max_by_key(merit).expect("there are three");
        operands.swap(0, overwritten);
        let is_swapped = !self.is_held(operands[1]);
        if is_swapped {
            operands.swap(1, 2);
        }
        if overwritten == 2 { 2 } else { usize::from(!is_swapped) }
    }

    fn is_worth_loading(&mut self, value: Virtual) -> bool {
        let next = self.live.next_use(value, self.position);
        let class = self.class(value);
        // One register must remain for the result.
        let free = (self.isa.allocatable(class) & !self.taken[class as usize]).count_ones();
        next <= self.position + SOON
            && (free > 1
                || self
                    .victim(class)
                    .is_some_and(|(owner, wanted)| self.is_constant(owner) && wanted > next + SOON))
    }

    fn load(&mut self, value: Virtual) {
        if !self.is_held(value) {
            let class = self.class(value);
            let number = self.vacate(class);
            self.assign(value, number);
            self.lock(value);
            copy(
                Move { class, from: Operand::Home(value), to: self.place(value) },
                self.function,
                self.isa,
                &mut self.steps,
            );
        }
    }

    /// The number of a register that is free, or has been made so.
    fn vacate(&mut self, class: Class) -> u8 {
        if let Some(number) = numbers(self.isa.allocatable(class) & !self.taken[class as usize]).next() {
            return number;
        }
        let (victim, _) = self.victim(class).expect("no instruction needs every register");
        let number = self.numbers[victim.index()].expect("an owner has a register");
        if self.is_cold && !self.is_spilled[victim.index()] && !self.is_constant(victim) {
            self.park(victim);
        } else {
            self.is_spilled[victim.index()] = true;
        }
        self.release(victim);
        number
    }

    fn park(&mut self, value: Virtual) {
        let store = Move { class: self.class(value), from: self.place(value), to: Operand::Home(value) };
        copy(store, self.function, self.isa, &mut self.steps);
        if !std::mem::replace(&mut self.is_parked[value.index()], true) {
            self.parked.push(value);
        }
    }

    /// The value that can best do without its register, and when it is next wanted.
    fn victim(&mut self, class: Class) -> Option<(Virtual, u32)> {
        let (mut victim, mut highest) = (None, 0);
        for number in numbers(self.taken[class as usize] & !self.locked[class as usize]) {
            let owner = self.owners[class as usize][number as usize];
            let wanted = self.live.next_use(owner, self.position);
            // One that is in memory already costs no store.
            let is_stored = self.is_constant(owner) || self.is_spilled[owner.index()];
            let rank = (wanted - self.position) * if is_stored { 4 } else { 1 };
            if rank >= highest {
                (victim, highest) = (Some((owner, wanted)), rank);
            }
        }
        victim
    }

    fn assign_slots(&mut self) -> (Vec<Option<u32>>, usize) {
        let mut needs_slot: Vec<bool> =
            self.is_spilled.iter().zip(&self.is_parked).map(|(a, b)| a | b).collect();
        for &(guest, owner) in &self.shared_slots {
            needs_slot[guest.index()] = false;
            self.live.ends[owner.index()] = self.live.ends[owner.index()].max(self.live.ends[guest.index()]);
        }
        let all = (0..self.is_spilled.len() as u32).map(Virtual);
        let mut spilled: Vec<Virtual> =
            all.filter(|&value| needs_slot[value.index()] && !self.is_constant(value)).collect();
        spilled.sort_by_key(|value| self.live.starts[value.index()]);
        let mut slots = vec![None; self.is_spilled.len()];
        let mut occupied: BinaryHeap<Reverse<(u32, u32)>> = BinaryHeap::new();
        for value in spilled {
            let is_free =
                occupied.peek().is_some_and(|&Reverse((end, _))| end < self.live.starts[value.index()]);
            let freed = if is_free { occupied.pop() } else { None };
            let slot = freed.map_or(occupied.len() as u32, |Reverse((_, slot))| slot);
            occupied.push(Reverse((self.live.ends[value.index()], slot)));
            slots[value.index()] = Some(slot);
        }
        self.shared_slots.iter().for_each(|(guest, owner)| slots[guest.index()] = slots[owner.index()]);
        (slots, occupied.len())
    }

    fn residents(&self) -> Entry {
        let mut residents =
            Vec::with_capacity(self.taken.iter().map(|bits| bits.count_ones() as usize).sum());
        for (&taken, owners) in self.taken.iter().zip(&self.owners) {
            residents.extend(numbers(taken).map(|number| (owners[number as usize], number)));
        }
        residents
    }

    fn assign(&mut self, value: Virtual, number: u8) {
        let class = self.class(value) as usize;
        self.owners[class][number as usize] = value;
        self.taken[class] |= 1 << number;
        self.used[class] |= 1 << number;
        self.numbers[value.index()] = Some(number);
    }

    fn release(&mut self, value: Virtual) {
        if let Some(number) = self.numbers[value.index()].take() {
            self.taken[self.class(value) as usize] &= !(1 << number);
        }
    }

    fn release_dead(&mut self, inst: &Inst) {
        for value in inst.uses() {
            if self.is_dead(value) {
                self.release(value);
            }
        }
    }

    fn lock(&mut self, value: Virtual) {
        if let Some(number) = self.numbers[value.index()] {
            self.locked[self.class(value) as usize] |= 1 << number;
        }
    }

    fn class(&self, value: Virtual) -> Class {
        self.function.values[value.index()].class
    }

    fn is_constant(&self, value: Virtual) -> bool {
        self.function.values[value.index()].constant.is_some()
    }

    fn is_held(&self, value: Virtual) -> bool {
        self.numbers[value.index()].is_some()
    }

    fn is_dead(&self, value: Virtual) -> bool {
        self.live.ends[value.index()] <= self.position
    }

    fn register(&self, value: Virtual) -> Register {
        self.isa.register(self.class(value), self.numbers[value.index()].expect("it was loaded"))
    }

    fn place(&self, value: Virtual) -> Operand {
        if self.is_held(value) { Operand::Register(self.register(value)) } else { Operand::Home(value) }
    }
}
