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
use std::collections::VecDeque;

use iced_x86::Code;

use super::liveness::Liveness;
use super::machine::{Class, Form, Function, Inst, ValueInfo, Virtual};

/// About as many vector operations as a processor can hold waiting.
const WINDOW: u32 = 64;
/// A table's rows are loaded no sooner than this after the store of their offsets.
const STORE_DISTANCE: u32 = 16;
/// A value that is not wanted for this many instructions does not count on a register.
const LONG_WAIT: u32 = 96;
const NOT_YET: u32 = u32::MAX;

/// An instruction that waits for its turn.
#[derive(Clone, Copy)]
struct Waiting {
    /// Its position in the given order.
    at: u32,
    /// A value that it lacked when it was last looked at. Most still do, and need no second look.
    lacks: Option<Virtual>,
    is_movable: bool,
}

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
    if most_live(function) + 1 < registers {
        return;
    }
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

/// The most vectors that are between their definition and their last use at one time.
fn most_live(function: &Function) -> usize {
    let mut is_live = vec![false; function.values.len()];
    let (mut live, mut most) = (0_usize, 0);
    let mut set = |value: Virtual, now_live: bool| {
        let ValueInfo { class, constant } = function.values[value.index()];
        if class == Class::Vector && constant.is_none() && is_live[value.index()] != now_live {
            is_live[value.index()] = now_live;
            live = if now_live { live + 1 } else { live - 1 };
            most = live.max(most);
        }
    };
    for block in function.blocks.iter().rev() {
        block.edges.iter().flat_map(|edge| &edge.arguments).for_each(|&value| set(value, true));
        for inst in block.insts.iter().rev() {
            inst.result.into_iter().for_each(|result| set(result, false));
            inst.operands.iter().for_each(|&value| set(value, true));
        }
        block.parameters.iter().for_each(|&parameter| set(parameter, false));
    }
    most
}

impl Orderer<'_> {
    fn order(&mut self, mut insts: Vec<Inst>, is_cold: bool) -> Vec<Inst> {
        let mut ordered = Vec::with_capacity(insts.len());
        let mut waiting: VecDeque<Waiting> = (0..)
            .zip(&insts)
            .map(|(at, inst)| Waiting { at, lacks: None, is_movable: self.is_movable(inst) })
            .collect();
        let block_start = self.position;
        while let Some(first) = waiting.front() {
            self.position = block_start + first.at;
            let is_kept = is_cold || self.makes_room(&insts[first.at as usize]);
            let chosen = if is_kept { 0 } else { self.choose(waiting.make_contiguous(), &insts) };
            let inst = &mut insts[waiting.remove(chosen).expect("it is waiting").at as usize];
            inst.uses().for_each(|value| self.consume(value));
            self.now += 1;
            if let Some(result) = inst.result {
                self.defined_at[result.index()] = self.now;
                if inst.form != Form::Stored && !is_cold {
                    self.define(result);
                }
            }
            ordered.push(Inst { operands: std::mem::take(&mut inst.operands), ..*inst });
        }
        ordered
    }

    /// Whether an instruction finds a register for its result.
    fn makes_room(&mut self, inst: &Inst) -> bool {
        let fits = |orderer: &Self| {
            let free = orderer.registers as isize - orderer.residents.len() as isize;
            free > 1 || orderer.growth(inst) < free
        };
        if fits(self) {
            return true;
        }
        // A value that waits long is worth its store: the chains need its register more.
        let (furthest, wanted) = self.furthest();
        if wanted > self.position + LONG_WAIT {
            self.evict(furthest);
        }
        fits(self)
    }

    /// The position of the next instruction. The first is always ready.
    fn choose(&self, waiting: &mut [Waiting], insts: &[Inst]) -> usize {
        let (first, end) = (waiting[0].at, waiting[0].at + WINDOW);
        let (mut chosen, mut best) = (0, (isize::MAX, Reverse(None)));
        for (position, candidate) in waiting.iter_mut().enumerate() {
            if candidate.at >= end || !candidate.is_movable {
                break;
            }
            if candidate.lacks.is_some_and(|value| self.defined_at[value.index()] == NOT_YET) {
                continue;
            }
            let inst = &insts[candidate.at as usize];
            candidate.lacks = self.lacking(inst).filter(|_| candidate.at != first);
            if candidate.lacks.is_none() {
                let held = inst.operands.iter().filter(|value| self.is_resident[value.index()]);
                let latest_operand = held.map(|value| self.defined_at[value.index()]).max();
                let rank = (self.growth(inst), Reverse(latest_operand));
                if rank < best {
                    (chosen, best) = (position, rank);
                }
            }
        }
        chosen
    }

    /// Whether it neither writes memory nor takes part in a test of the flags.
    fn is_movable(&self, inst: &Inst) -> bool {
        inst.result.is_some_and(|result| {
            self.values[result.index()].class != Class::Word
                || matches!(inst.code, Code::Lea_r64_m | Code::Mov_r64_rm64 | Code::Shl_rm64_imm8)
        })
    }

    fn lacking(&self, inst: &Inst) -> Option<Virtual> {
        let distance = if matches!(inst.form, Form::Rows { .. }) { STORE_DISTANCE } else { 0 };
        inst.uses().find(|value| self.defined_at[value.index()].saturating_add(distance) > self.now)
    }

    /// The change in the count of residents.
    fn growth(&self, inst: &Inst) -> isize {
        let (mut rest, mut freed) = (&inst.operands[..], 0);
        while let Some(value) = rest.split_off_first() {
            let later_uses = self.uses_left[value.index()] as usize - 1;
            if self.is_resident[value.index()] && later_uses <= rest.len() {
                freed += isize::from(rest.iter().filter(|other| *other == value).count() == later_uses);
            }
        }
        let takes_one = inst.form != Form::Stored
            && inst.result.is_some_and(|result| self.values[result.index()].class == Class::Vector);
        isize::from(takes_one) - freed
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
