//! Lays out the stack frame and encodes the code, after the constants that it reads.
//!
//! From the stack pointer up, the frame holds the IR's own area, one temporary slot, the slots of
//! spilled values, and the vector registers that Windows' convention makes a function keep.

use cranelift_codegen::isa::CallConv;
use iced_x86::Register::{self, R8, R12, R13, R14, R15, RBP, RBX, RCX, RDI, RDX, RSI, RSP};
use iced_x86::{Code, Encoder, Instruction, OpKind};

use super::allocate::Allocation;
use super::isa::{self, Isa};
use super::machine::{Class, Function, Operand, Step};
use super::narrow_codes::partial_operand;
use crate::backend::MachineCode;
use crate::codegen::abi::CACHE_LINE;
use crate::error::{Error, ErrorKind, Result};

const PAGE: usize = 4096;
/// What Windows lets a callee use above its return address.
const SHADOW_SPACE: usize = 32;

pub(super) fn argument_registers(convention: CallConv) -> [Register; 3] {
    if convention == CallConv::WindowsFastcall { [RCX, RDX, R8] } else { [RDI, RSI, RDX] }
}

struct Assembler<'a> {
    function: &'a Function,
    allocation: &'a Allocation,
    isa: Isa,
    encoder: Encoder,
    size: usize,
    labels: Vec<usize>,
    /// The end of each jump, whose last four bytes are its distance, and its label.
    jumps: Vec<(usize, usize)>,
    failure: Option<Error>,
}

pub(super) fn assemble(function: &Function, allocation: &Allocation, isa: Isa) -> Result<MachineCode> {
    let (exit, caller) = (allocation.labels, allocation.labels + 1);
    let entry = function.pool.len().next_multiple_of(CACHE_LINE);
    let mut bytes = Vec::with_capacity(entry + 8 * allocation.steps.len() + 1024);
    bytes.extend(&function.pool);
    bytes.resize(entry, 0);
    let mut encoder = Encoder::new(64);
    encoder.set_buffer(bytes);
    let labels = vec![0; allocation.labels + 2];
    let mut assembler = Assembler {
        function,
        allocation,
        isa,
        encoder,
        size: entry,
        labels,
        jumps: Vec::new(),
        failure: None,
    };

    let kept = assembler.kept_vectors();
    let frame_bytes = assembler.slot_offset(allocation.slot_count + kept.len());
    let saved = assembler.saved_words();
    assembler.enter(&saved, frame_bytes);
    assembler.transfer_kept(&kept, Code::VEX_Vmovups_xmmm128_xmm);
    for (position, step) in allocation.steps.iter().enumerate() {
        match *step {
            Step::Jump(Code::Jmp_rel32_64, label) if matches!(allocation.steps.get(position + 1), Some(&Step::Label(next)) if next == label) =>
                {}
            Step::Jump(code, label) => assembler.jump(code, label),
            Step::Label(label) => assembler.labels[label] = assembler.size,
            Step::Inst { code, operands, write_mask } => assembler.encode(code, &operands, write_mask),
            Step::Spill(value, register) => {
                let (_, store) = isa.load_and_store(function.values[value.index()].class);
                assembler.emit(store, &[Operand::Home(value), Operand::Register(register)]);
            }
            Step::Call => assembler.jump(Code::Call_rel32_64, caller),
            Step::Return => assembler.jump(Code::Jmp_rel32_64, exit),
        }
    }
    assembler.labels[exit] = assembler.size;
    assembler.emit(Code::VEX_Vzeroupper, &[]);
    assembler.transfer_kept(&kept, Code::VEX_Vmovups_xmm_xmmm128);
    assembler.leave(&saved);
    assembler.emit(Code::Retnq, &[]);
    if allocation.steps.iter().any(|step| matches!(step, Step::Call)) {
        assembler.labels[caller] = assembler.size;
        assembler.preserving_caller();
    }
    Ok(MachineCode { bytes: assembler.finish()?, entry, frame_bytes, relocations: Vec::new() })
}

fn at(base: Register, offset: usize) -> Operand {
    Operand::Memory { base, index: Register::None, scale: 1, offset: offset as i32 }
}

impl Assembler<'_> {
    fn used(&self, class: Class) -> impl Iterator<Item = Register> + use<> {
        let (bits, isa) = (self.allocation.used[class as usize], self.isa);
        (0..32).filter(move |number| bits >> number & 1 == 1).map(move |number| isa.register(class, number))
    }

    fn is_windows(&self) -> bool {
        self.function.convention == CallConv::WindowsFastcall
    }

    fn is_callee_saved(&self, register: Register) -> bool {
        [RBX, R12, R13, R14, R15].contains(&register) || (self.is_windows() && [RSI, RDI].contains(&register))
    }

    fn saved_words(&self) -> Vec<Register> {
        self.used(Class::Word).filter(|&register| self.is_callee_saved(register)).collect()
    }

    fn kept_vectors(&self) -> Vec<Register> {
        (6..16_u32).filter(|_| self.is_windows()).map(|number| Register::XMM0 + number).collect()
    }

    fn transfer_kept(&mut self, kept: &[Register], code: Code) {
        for (slot, &register) in (self.allocation.slot_count..).zip(kept) {
            self.transfer(code, code == Code::VEX_Vmovups_xmmm128_xmm, register, self.slot_offset(slot));
        }
    }

    fn transfer(&mut self, code: Code, is_store: bool, register: Register, offset: usize) {
        let (memory, register) = (at(RSP, offset), Operand::Register(register));
        self.emit(code, &if is_store { [memory, register] } else { [register, memory] });
    }

    fn temporary_offset(&self) -> usize {
        self.function.stack_bytes.next_multiple_of(CACHE_LINE)
    }

    fn slot_offset(&self, slot: usize) -> usize {
        self.temporary_offset() + (1 + slot) * self.isa.bytes()
    }

    fn enter(&mut self, saved: &[Register], frame_bytes: usize) {
        let [stack, frame] = [RSP, RBP].map(Operand::Register);
        self.emit(Code::Push_r64, &[frame]);
        self.emit(Code::Mov_r64_rm64, &[frame, stack]);
        saved.iter().for_each(|&register| self.emit(Code::Push_r64, &[Operand::Register(register)]));
        self.emit(Code::And_rm64_imm32, &[stack, Operand::Immediate(-(CACHE_LINE as i32))]);
        // Touching each page in turn keeps a large frame from stepping over the stack's guard.
        let mut rest = frame_bytes.next_multiple_of(CACHE_LINE);
        while rest > 0 {
            let step = rest.min(PAGE - 2 * CACHE_LINE);
            self.emit(Code::Sub_rm64_imm32, &[stack, Operand::Immediate(step as i32)]);
            rest -= step;
            if rest > 0 {
                self.emit(Code::Mov_rm64_r64, &[at(RSP, 0), frame]);
            }
        }
    }

    fn leave(&mut self, saved: &[Register]) {
        let last_saved =
            Operand::Memory { base: RBP, index: Register::None, scale: 1, offset: -8 * saved.len() as i32 };
        self.emit(Code::Lea_r64_m, &[Operand::Register(RSP), last_saved]);
        saved
            .iter()
            .rev()
            .chain(&[RBP])
            .for_each(|&register| self.emit(Code::Pop_r64, &[Operand::Register(register)]));
    }

    /// The routine that every call goes through. It keeps all registers, so that the allocator need
    /// not know of calls. Above its return address are the callee and three arguments.
    fn preserving_caller(&mut self) {
        let words: Vec<Register> =
            self.used(Class::Word).filter(|&register| !self.is_callee_saved(register)).collect();
        let others = [Class::Vector, Class::Mask]
            .into_iter()
            .flat_map(|class| self.used(class).map(move |register| (class, register)));
        let first = SHADOW_SPACE.next_multiple_of(CACHE_LINE);
        let others: Vec<(usize, (Class, Register))> =
            (first..).step_by(self.isa.bytes()).zip(others).collect();
        self.enter(&words, first + others.len() * self.isa.bytes());
        for &(offset, (class, register)) in &others {
            self.transfer(self.isa.load_and_store(class).1, true, register, offset);
        }
        for (position, register) in argument_registers(self.function.convention).into_iter().enumerate() {
            self.emit(Code::Mov_r64_rm64, &[Operand::Register(register), at(RBP, 24 + 8 * position)]);
        }
        self.emit(Code::VEX_Vzeroupper, &[]);
        self.emit(Code::Call_rm64, &[at(RBP, 16)]);
        for &(offset, (class, register)) in &others {
            self.transfer(self.isa.load_and_store(class).0, false, register, offset);
        }
        self.leave(&words);
        self.emit(Code::Retnq_imm16, &[Operand::Immediate(32)]);
    }

    fn jump(&mut self, code: Code, label: usize) {
        let inst = Instruction::with_branch(code, self.size as u64).unwrap_or_default();
        self.write(&inst);
        self.jumps.push((self.size, label));
    }

    fn emit(&mut self, code: Code, operands: &[Operand]) {
        self.encode(code, operands, Register::None);
    }

    fn encode(&mut self, code: Code, operands: &[Operand], write_mask: Register) {
        let mut inst = Instruction::default();
        inst.set_code(code);
        inst.set_op_mask(write_mask);
        let operands = complete(code, operands);
        for (position, operand) in (0..).zip(operands) {
            let mut memory = |base, index, scale: u8, offset: i64| {
                inst.set_op_kind(position, OpKind::Memory);
                inst.set_memory_base(base);
                inst.set_memory_index(index);
                inst.set_memory_index_scale(scale.into());
                inst.set_memory_displacement64(offset as u64);
                inst.set_memory_displ_size(if base == Register::RIP { 8 } else { u32::from(offset != 0) });
            };
            match operand {
                Operand::None => break,
                Operand::Register(register) => inst.set_op_register(position, register),
                Operand::Memory { base, index, scale, offset } => memory(base, index, scale, offset.into()),
                Operand::Temporary => memory(RSP, Register::None, 1, self.temporary_offset() as i64),
                Operand::Lane(value, lane) => {
                    let slot = self.allocation.slots[value.index()].expect("it was stored");
                    memory(
                        RSP,
                        Register::None,
                        1,
                        self.slot_offset(slot as usize) as i64 + 8 * i64::from(lane),
                    );
                }
                Operand::Home(value) => {
                    match (self.function.values[value.index()].constant, self.allocation.slots[value.index()])
                    {
                        (Some(pooled), _) => {
                            memory(Register::RIP, Register::None, 1, pooled.offset.into());
                            inst.set_is_broadcast(
                                pooled.is_broadcast && code != self.isa.code(isa::BROADCAST),
                            );
                        }
                        (_, slot) => {
                            let slot = slot.expect("a value outside the registers was spilled");
                            memory(RSP, Register::None, 1, self.slot_offset(slot as usize) as i64);
                        }
                    }
                }
                Operand::Immediate(immediate) => {
                    inst.set_op_kind(position, immediate_kind(code));
                    inst.set_immediate_i32(position, immediate);
                }
            }
        }
        self.write(&inst);
    }

    fn write(&mut self, inst: &Instruction) {
        match self.encoder.encode(inst, self.size as u64) {
            Ok(length) => self.size += length,
            Err(error) => {
                self.failure =
                    Some(Error::new(ErrorKind::Internal, format!("cannot encode {:?}: {error}", inst.code())))
            }
        }
    }

    fn finish(mut self) -> Result<Vec<u8>> {
        let mut bytes = self.encoder.take_buffer();
        if let Some(failure) = self.failure {
            return Err(failure);
        }
        for (end, label) in self.jumps {
            bytes[end - 4..end].copy_from_slice(&(self.labels[label] as i32 - end as i32).to_le_bytes());
        }
        Ok(bytes)
    }
}

/// Adds the operands that selection leaves implicit, and names half a vector where one is meant.
fn complete(code: Code, given: &[Operand]) -> [Operand; 4] {
    let mut operands = [Operand::None; 4];
    operands[..given.len()].copy_from_slice(given);
    let rename = |operand: &mut Operand, smaller: Register| {
        if let Operand::Register(register) = operand {
            let first = if *register >= Register::ZMM0 { Register::ZMM0 } else { Register::YMM0 };
            *register = smaller + (*register as u32 - first as u32);
        }
    };
    let low_half = |operand: &mut Operand| rename(operand, Register::XMM0);
    if let Some((position, bytes)) = partial_operand(code) {
        rename(&mut operands[position], if bytes == 32 { Register::YMM0 } else { Register::XMM0 });
    }
    let part_of_word = |operand: &mut Operand, first: Register| {
        if let Operand::Register(register) = operand {
            let number = *register as u32 - Register::RAX as u32;
            // AH, CH, DH and BH stand after the first four low bytes.
            *register = first + number + if first == Register::AL && number >= 4 { 4_u32 } else { 0 };
        }
    };
    match code {
        Code::Mov_r32_rm32 => part_of_word(&mut operands[0], Register::EAX),
        Code::Mov_rm32_r32 => part_of_word(&mut operands[1], Register::EAX),
        Code::Mov_rm8_r8 => part_of_word(&mut operands[1], Register::AL),
        Code::VEX_Vmovq_xmm_rm64 => low_half(&mut operands[0]),
        Code::VEX_Vmovq_rm64_xmm | Code::EVEX_Vmovq_rm64_xmm | Code::VEX_Vpbroadcastq_ymm_xmmm64 => {
            low_half(&mut operands[1])
        }
        Code::VEX_Kxnorw_kr_kr_kr | Code::VEX_Kxorw_kr_kr_kr if operands[1] == Operand::None => {
            operands[1..3].fill(Operand::Register(Register::K0));
        }
        Code::Mov_r32_imm32 => {
            operands = [Operand::Register(Register::EAX), operands[0], Operand::None, Operand::None]
        }
        _ => {}
    }
    operands
}

fn immediate_kind(code: Code) -> OpKind {
    match code {
        Code::And_rm64_imm32 | Code::Sub_rm64_imm32 => OpKind::Immediate32to64,
        Code::Mov_r32_imm32 => OpKind::Immediate32,
        Code::Retnq_imm16 => OpKind::Immediate16,
        _ => OpKind::Immediate8,
    }
}
