//! Reorders nearby instructions where their values would not fit in the registers.
//!
//! The copies of a kernel go through it in step, which overlaps their chains but multiplies their
//! temporaries. A spill is dear: on Zen a store holds up both FMA units for a cycle. So once the
//! registers are full, an instruction that frees one goes first, or else one that continues the
//! latest chain. With two copies of `x*x + y*y`, and room for three values:
//!
//! ```text
//! given    a0 = x0*x0   a1 = x1*x1   b0 = y0*y0   b1 = y1*y1   s0 = a0 + b0   s1 = a1 + b1
//! chosen   a0 = x0*x0   a1 = x1*x1   b0 = y0*y0   s0 = a0 + b0   b1 = y1*y1   s1 = a1 + b1
//! ```
//!
//! Nothing moves further than the processor looks ahead, so the chains still overlap.

use std::cmp::Reverse;

use iced_x86::Code;

use super::liveness::Liveness;
use super::machine::{Class, Form, Function, Inst, ValueInfo, Virtual};

/// About as many vector operations as a processor can hold waiting.
const WINDOW: usize = 64;
/// A table's rows are loaded no sooner than this after the store of their offsets.
const STORE_DISTANCE: u32 = 16;
/// A value that is not wanted for this many instructions does not count on a register.
const LONG_WAIT: u32 = 96;
const NOT_YET: u32 = u32::MAX;

struct Orderer<'f> {
    values: &'f [ValueInfo],
    registers: usize,
    uses_left: Vec<u32>,
    live: Liveness,
    /// How far the given order has been used up.
    position: u32,
    /// When each value was defined in the new order.
    defined_at: Vec<u32>,
    /// The vectors that have a register, and that it would take a store to evict.
    residents: Vec<Virtual>,
    is_resident: Vec<bool>,
    now: u32,
}

pub(super) fn relieve_pressure(function: &mut Function, registers: usize) {
    let count = function.values.len();
    let mut orderer = Orderer {
        values: &function.values,
        registers,
        uses_left: vec![0; count],
        live: Liveness::new(function),
        position: 0,
        defined_at: vec![0; count],
        residents: Vec::new(),
        is_resident: vec![false; count],
        now: 0,
    };
    for block in &function.blocks {
        for inst in &block.insts {
            inst.uses().for_each(|value| orderer.uses_left[value.index()] += 1);
            inst.result.into_iter().for_each(|result| orderer.defined_at[result.index()] = NOT_YET);
        }
        let arguments = block.edges.iter().flat_map(|edge| &edge.arguments);
        arguments.for_each(|&value| orderer.uses_left[value.index()] += 1);
    }
    for (index, block) in function.blocks.iter_mut().enumerate() {
        orderer.position = orderer.live.block_starts[index];
        block.parameters.iter().for_each(|&parameter| orderer.define(parameter));
        block.insts = orderer.order(std::mem::take(&mut block.insts), block.is_cold);
        block.edges.iter().flat_map(|edge| &edge.arguments).for_each(|&value| orderer.consume(value));
    }
}

impl Orderer<'_> {
    fn order(&mut self, insts: Vec<Inst>, is_cold: bool) -> Vec<Inst> {
        let mut ordered = Vec::with_capacity(insts.len());
        let mut waiting: Vec<Option<Inst>> = insts.into_iter().map(Some).collect();
        let mut first = 0;
        while first < waiting.len() {
            let window = &mut waiting[first..];
            let chosen = if is_cold { 0 } else { self.choose(window) };
            let inst = window[chosen].take().expect("it is waiting");
            inst.uses().for_each(|value| self.consume(value));
            self.now += 1;
            if let Some(result) = inst.result {
                self.defined_at[result.index()] = self.now;
                if inst.form != Form::Stored && !is_cold {
                    self.define(result);
                }
            }
            ordered.push(inst);
            let done = window.iter().take_while(|inst| inst.is_none()).count();
            first += done;
            self.position += done as u32;
        }
        ordered
    }

    /// The position of the next instruction. The first in the window is always waiting, and ready.
    fn choose(&mut self, window: &[Option<Inst>]) -> usize {
        let first = window[0].as_ref().expect("it is waiting");
        // A value that waits long is worth its store: the chains need its register more.
        if self.residents.len() as isize + self.growth(first) >= self.registers as isize {
            let (furthest, wanted) = self.furthest();
            if wanted > self.position + LONG_WAIT {
                self.evict(furthest);
            }
        }
        if self.residents.len() as isize + self.growth(first) < self.registers as isize {
            return 0;
        }
        let waiting =
            window.iter().take(WINDOW).enumerate().filter_map(|(at, inst)| Some((at, inst.as_ref()?)));
        let candidates = waiting.take_while(|(_, inst)| self.is_movable(inst));
        let latest_operand = |inst: &Inst| {
            let held = inst.operands.iter().filter(|value| self.is_resident[value.index()]);
            held.map(|value| self.defined_at[value.index()]).max()
        };
        candidates
            .filter(|&(at, inst)| at == 0 || self.is_ready(inst))
            .min_by_key(|(_, inst)| (self.growth(inst), Reverse(latest_operand(inst))))
            .map_or(0, |(at, _)| at)
    }

    /// Whether it neither writes memory nor takes part in a test of the flags.
    fn is_movable(&self, inst: &Inst) -> bool {
        inst.result.is_some_and(|result| {
            self.values[result.index()].class != Class::Word
                || matches!(inst.code, Code::Lea_r64_m | Code::Mov_r64_rm64 | Code::Shl_rm64_imm8)
        })
    }

    fn is_ready(&self, inst: &Inst) -> bool {
        let distance = if matches!(inst.form, Form::Rows { .. }) { STORE_DISTANCE } else { 0 };
        inst.uses().all(|value| self.defined_at[value.index()].saturating_add(distance) <= self.now)
    }

    /// The change in the count of residents.
    fn growth(&self, inst: &Inst) -> isize {
        let operands = &inst.operands;
        let is_freed = |&(at, value): &(usize, &Virtual)| {
            let uses_from_here = operands[at..].iter().filter(|other| *other == value).count();
            self.is_resident[value.index()] && self.uses_left[value.index()] as usize == uses_from_here
        };
        let freed = operands.iter().enumerate().filter(is_freed).count();
        let takes_one = inst.form != Form::Stored
            && inst.result.is_some_and(|result| self.values[result.index()].class == Class::Vector);
        isize::from(takes_one) - freed as isize
    }

    fn define(&mut self, value: Virtual) {
        if self.values[value.index()].class != Class::Vector || self.uses_left[value.index()] == 0 {
            return;
        }
        self.residents.push(value);
        self.is_resident[value.index()] = true;
        if self.residents.len() > self.registers {
            let (furthest, _) = self.furthest();
            self.evict(furthest);
        }
    }

    /// The resident that is wanted last, and when.
    fn furthest(&mut self) -> (Virtual, u32) {
        let wanted = self.residents.iter().map(|&value| (value, self.live.next_use(value, self.position)));
        wanted.max_by_key(|&(_, wanted)| wanted).expect("the registers are full")
    }

    fn consume(&mut self, value: Virtual) {
        self.uses_left[value.index()] -= 1;
        if self.uses_left[value.index()] == 0 && self.is_resident[value.index()] {
            self.evict(value);
        }
    }

    fn evict(&mut self, value: Virtual) {
        self.is_resident[value.index()] = false;
        self.residents.retain(|&resident| resident != value);
    }
}
