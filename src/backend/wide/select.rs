//! Instruction selection. It goes backwards, so that an instruction can absorb those that feed it,
//! and one that nothing asks for is left out.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, DataFlowGraph, InstructionData, Opcode, Value};
use foldhash::HashMap;
use iced_x86::Code;

use super::isa::{self, Isa};
use super::machine::{Address, Block, Class, Edge, Form, Function, Inst, Pooled, ValueInfo, Virtual};
use super::narrow_codes::{integer_code, partial_moves};
use crate::codegen::KernelIr;
use crate::codegen::abi::{Intrinsic, Narrow};

pub(super) struct Selector<'k> {
    pub kernel: &'k KernelIr,
    pub dfg: &'k DataFlowGraph,
    pub isa: Isa,
    /// The IR's values under their own numbers, and then constants and temporaries.
    pub values: Vec<ValueInfo>,
    /// For each of the IR's values, the one behind any aliases and casts, and what defines that.
    sources: Vec<(Value, Option<ir::Inst>)>,
    use_counts: Vec<u32>,
    is_wanted: Vec<bool>,
    block: ir::Block,
    pool: Vec<u8>,
    splats: HashMap<(Class, u64), Virtual>,
    vectors: HashMap<Vec<u64>, Virtual>,
    /// The instructions for the current IR instruction, in order.
    pub pending: Vec<Inst>,
}

pub(super) fn select_instructions(kernel: &KernelIr, isa: Isa) -> Function {
    let (function, dfg) = (&kernel.function, &kernel.function.dfg);
    let order: Vec<ir::Block> = function.layout.blocks().collect();
    let mut positions = vec![0; dfg.num_blocks()];
    order.iter().enumerate().for_each(|(position, block)| positions[block.as_u32() as usize] = position);
    let mut selector = Selector {
        kernel,
        dfg,
        isa,
        values: vec![ValueInfo { class: Class::Word, constant: None }; dfg.num_values()],
        sources: (0..dfg.num_values() as u32).map(|value| trace(dfg, Value::from_u32(value))).collect(),
        use_counts: vec![0; dfg.num_values()],
        is_wanted: vec![false; dfg.num_values()],
        block: order[0],
        pool: Vec::new(),
        splats: HashMap::default(),
        vectors: HashMap::default(),
        pending: Vec::new(),
    };
    order.iter().flat_map(|&block| function.layout.block_insts(block)).for_each(|inst| selector.survey(inst));
    let mut blocks: Vec<Block> =
        order.iter().rev().map(|&block| selector.select_block(block, &positions)).collect();
    blocks.reverse();
    super::table_rows::expand_lookups(&mut selector, &mut blocks);
    let stack_bytes = function.sized_stack_slots.values().map(|slot| slot.size as usize).sum();
    let convention = function.signature.call_conv;
    Function { blocks, values: selector.values, pool: selector.pool, stack_bytes, convention }
}

fn trace(dfg: &DataFlowGraph, mut value: Value) -> (Value, Option<ir::Inst>) {
    loop {
        value = dfg.resolve_aliases(value);
        let definition = dfg.value_def(value).inst();
        match definition.map(|inst| dfg.insts[inst]) {
            Some(InstructionData::LoadNoOffset { opcode: Opcode::Bitcast, arg, .. }) => value = arg,
            _ => return (value, definition),
        }
    }
}

fn number(value: Value) -> Virtual {
    Virtual(value.as_u32())
}

impl<'k> Selector<'k> {
    /// Counts an instruction's uses, and settles the classes of the values that it defines.
    fn survey(&mut self, inst: ir::Inst) {
        let dfg = self.dfg;
        let opcode = dfg.insts[inst].opcode();
        if opcode == Opcode::Bitcast {
            return;
        }
        dfg.inst_args(inst).iter().for_each(|&arg| self.count_use(arg));
        for call in dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
            let arguments = call.args(&dfg.value_lists).filter_map(|argument| argument.as_value());
            for (&parameter, argument) in dfg.block_params(call.block(&dfg.value_lists)).iter().zip(arguments)
            {
                self.values[number(parameter).index()].class = self.class(argument);
                self.count_use(argument);
            }
        }
        if let [result] = *dfg.inst_results(inst) {
            self.values[number(result).index()].class = match opcode {
                _ if !dfg.value_type(result).is_vector() => Class::Word,
                Opcode::Fcmp | Opcode::Icmp if self.isa == Isa::Avx512 => Class::Mask,
                Opcode::Call
                    if let InstructionData::Call { func_ref, .. } = dfg.insts[inst]
                        && self.kernel.intrinsic(func_ref) == Intrinsic::Narrow(Narrow::FitMask) =>
                {
                    Class::Mask
                }
                Opcode::Band | Opcode::Bor | Opcode::Bxor | Opcode::Bnot => {
                    self.class(dfg.inst_args(inst)[0])
                }
                _ => Class::Vector,
            };
        }
    }

    fn count_use(&mut self, value: Value) {
        let source = self.source(value);
        self.use_counts[number(source).index()] += 1;
    }

    fn select_block(&mut self, block: ir::Block, positions: &[usize]) -> Block {
        let (dfg, layout) = (self.dfg, &self.kernel.function.layout);
        self.block = block;
        let parameters = dfg.block_params(block).iter().map(|&parameter| number(parameter)).collect();
        let mut selected = Block { parameters, is_cold: layout.is_cold(block), ..Block::default() };
        for inst in layout.block_insts(block).rev() {
            for call in dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
                let arguments = call.args(&dfg.value_lists).filter_map(|argument| argument.as_value());
                let arguments = arguments.map(|argument| self.operand(argument)).collect();
                selected.edges.push(Edge {
                    block: positions[call.block(&dfg.value_lists).as_u32() as usize],
                    arguments,
                });
            }
            match *dfg.inst_results(inst) {
                [] if dfg.insts[inst].opcode() == Opcode::Brif => {
                    selected.condition = self.set_flags(dfg.inst_args(inst)[0])
                }
                [] => self.select_effect(inst),
                [result] if self.is_wanted[number(result).index()] => self.select_value(inst, result),
                _ => {}
            }
            while let Some(inst) = self.pending.pop() {
                selected.insts.push(inst);
            }
        }
        selected.insts.reverse();
        selected
    }

    fn select_effect(&mut self, inst: ir::Inst) {
        let args = self.dfg.inst_args(inst);
        let mut immediate = None;
        let (code, offset) = match self.dfg.insts[inst] {
            InstructionData::Store { opcode: Opcode::Istore8, offset, .. } => {
                (Code::Mov_rm8_r8, offset.into())
            }
            InstructionData::Store { opcode: Opcode::Istore32, offset, .. } => {
                (Code::Mov_rm32_r32, offset.into())
            }
            InstructionData::Store { offset, .. } => {
                (self.isa.load_and_store(self.class(args[0])).1, offset.into())
            }
            InstructionData::Call { func_ref, .. }
                if self.kernel.intrinsic(func_ref) == Intrinsic::Prefetch =>
            {
                let address = Some(self.address(args[0], 0));
                return self
                    .pending
                    .push(Inst { address, ..Inst::new(Code::Prefetcht1_m8, Form::Registers, None, &[]) });
            }
            InstructionData::Call { func_ref, .. }
                if let Intrinsic::Narrow(Narrow::Store(bytes)) = self.kernel.intrinsic(func_ref) =>
            {
                (self.isa.code(partial_moves(bytes)[1]), 0)
            }
            InstructionData::Call { func_ref, .. }
                if let Intrinsic::StorePair(pair) = self.kernel.intrinsic(func_ref) =>
            {
                immediate = Some(pair.into());
                (self.isa.code(isa::STORE_PAIR), 0)
            }
            InstructionData::Call { .. } => (self.isa.code(isa::STREAM), 0),
            InstructionData::CallIndirect { .. } => return self.emit(Code::INVALID, Form::Call, None, args),
            InstructionData::MultiAry { opcode: Opcode::Return, .. } => {
                let status = self.word_constant(args[0]).expect("a kernel returns a constant");
                return self.pending.push(
                    Inst::new(Code::Mov_r32_imm32, Form::Registers, None, &[]).with_immediate(status as i32),
                );
            }
            _ => return,
        };
        let address = Some(self.address(args[1], offset));
        let stored = self.operand(args[0]);
        self.pending.push(Inst { address, immediate, ..Inst::new(code, Form::Registers, None, &[stored]) });
    }

    fn select_value(&mut self, inst: ir::Inst, value: Value) {
        let (data, args, result) = (self.dfg.insts[inst], self.dfg.inst_args(inst), number(value));
        if self.class(value) == Class::Word {
            return self.select_word(data, args, value);
        }
        let (both, form, immediate) = match data.opcode() {
            Opcode::Fadd => (isa::ADD, Form::Commutative, None),
            Opcode::Fsub => (isa::SUB, Form::Memory, None),
            Opcode::Fmul => (isa::MUL, Form::Commutative, None),
            Opcode::Fdiv => (isa::DIV, Form::Memory, None),
            Opcode::Sqrt => (isa::SQRT, Form::Memory, None),
            Opcode::Iadd => (isa::INT_ADD, Form::Commutative, None),
            Opcode::Isub => (isa::INT_SUB, Form::Memory, None),
            // The mode, and 8 to raise no "inexact".
            Opcode::Nearest => (isa::ROUND, Form::Memory, Some(8)),
            Opcode::Floor => (isa::ROUND, Form::Memory, Some(9)),
            Opcode::Ceil => (isa::ROUND, Form::Memory, Some(10)),
            Opcode::Trunc => (isa::ROUND, Form::Memory, Some(11)),
            Opcode::Ishl => (isa::SHL, Form::Registers, self.word_constant(args[1])),
            Opcode::Ushr => (isa::SHR, Form::Registers, self.word_constant(args[1])),
            Opcode::Imul | Opcode::Smin | Opcode::Smax | Opcode::Sshr | Opcode::FcvtFromSint => {
                return self.select_integer(data.opcode(), args, value);
            }
            Opcode::Fma => return self.select_fma(args, result),
            Opcode::Load => return self.load(self.isa.code(isa::LOAD), data, result),
            Opcode::Splat => return self.select_splat(args[0], result),
            Opcode::Call => return self.select_intrinsic(data, args, result),
            _ => return self.select_logic(data, args, value),
        };
        self.emit(
            self.code_for(value, self.isa.code(both)),
            form,
            Some(result),
            if immediate.is_some() { &args[..1] } else { args },
        );
        self.pending.last_mut().expect("it was just added").immediate =
            immediate.map(|immediate| immediate as i32);
    }

    fn select_integer(&mut self, opcode: Opcode, args: &[Value], value: Value) {
        let code = self.isa.code(integer_code(opcode, self.is_32_bit(value)));
        let result = Some(number(value));
        match opcode {
            Opcode::Sshr => {
                let count = self.word_constant(args[1]).expect("shifts are by constants") as i32;
                let shifted = self.operand(args[0]);
                self.pending.push(Inst::new(code, Form::Registers, result, &[shifted]).with_immediate(count));
            }
            Opcode::FcvtFromSint => self.emit(code, Form::Memory, result, args),
            _ => self.emit(code, Form::Commutative, result, args),
        }
    }

    fn select_word(&mut self, data: InstructionData, args: &[Value], value: Value) {
        let result = number(value);
        match data.opcode() {
            Opcode::Load => self.load(Code::Mov_r64_rm64, data, result),
            Opcode::Uload8 => self.load(Code::Movzx_r64_rm8, data, result),
            Opcode::Sload8 => self.load(Code::Movsx_r64_rm8, data, result),
            Opcode::Uload16 => self.load(Code::Movzx_r64_rm16, data, result),
            Opcode::Sload16 => self.load(Code::Movsx_r64_rm16, data, result),
            Opcode::Uload32 => self.load(Code::Mov_r32_rm32, data, result),
            Opcode::Extractlane => {
                self.emit(self.isa.code(isa::FIRST_LANE), Form::Registers, Some(result), args)
            }
            Opcode::Iadd | Opcode::StackAddr => {
                let address = Some(self.sum(data, args, 0));
                self.pending
                    .push(Inst { address, ..Inst::new(Code::Lea_r64_m, Form::Registers, Some(result), &[]) });
            }
            Opcode::Imul => self.emit(Code::Imul_r64_rm64, Form::Destructive, Some(result), args),
            Opcode::Isub => self.emit(Code::Sub_r64_rm64, Form::Destructive, Some(result), args),
            Opcode::Band => self.emit(Code::And_r64_rm64, Form::Destructive, Some(result), args),
            Opcode::Popcnt => self.emit(Code::Popcnt_r64_rm64, Form::Memory, Some(result), args),
            Opcode::Umin => {
                self.emit(Code::Cmp_r64_rm64, Form::Memory, None, args);
                self.emit(Code::Cmova_r64_rm64, Form::Destructive, Some(result), args);
            }
            opcode @ (Opcode::Ishl | Opcode::Ushr) => {
                let code = if opcode == Opcode::Ishl { Code::Shl_rm64_imm8 } else { Code::Shr_rm64_imm8 };
                let count = self.word_constant(args[1]).expect("shifts are by constants") as i32;
                let shifted = self.operand(args[0]);
                self.pending
                    .push(Inst::new(code, Form::Destructive, Some(result), &[shifted]).with_immediate(count));
            }
            opcode => unreachable!("no instruction for a scalar {opcode}"),
        }
    }

    fn select_fma(&mut self, args: &[Value], result: Virtual) {
        let (mut signs, mut operands) = (0, [args[0], args[1], args[2]]);
        for (operand, sign) in operands.iter_mut().zip([2, 2, 1]) {
            if let Some(InstructionData::Unary { opcode: Opcode::Fneg, arg }) = self.definition(*operand) {
                (*operand, signs) = (arg, signs ^ sign);
            }
        }
        let form = Form::Fma { signs, is_32_bit: self.is_32_bit(args[0]) };
        self.emit(Code::INVALID, form, Some(result), &operands);
    }

    fn select_splat(&mut self, lane: Value, result: Virtual) {
        match self.definition(lane) {
            // `codegen` splats a load at once, so no store can come between.
            Some(load @ InstructionData::Load { opcode: Opcode::Load, .. }) => {
                self.load(self.code_for(lane, self.isa.code(isa::BROADCAST)), load, result)
            }
            _ if self.isa == Isa::Avx512 => {
                self.emit(Code::EVEX_Vpbroadcastq_zmm_k1z_r64, Form::Registers, Some(result), &[lane])
            }
            _ => {
                let low = self.temporary(Class::Vector);
                self.emit(Code::VEX_Vmovq_xmm_rm64, Form::Registers, Some(low), &[lane]);
                self.push(Code::VEX_Vpbroadcastq_ymm_xmmm64, Form::Registers, result, &[low]);
            }
        }
    }

    /// Sets the flags for a branch, and gives the jump that is taken when `test` holds.
    fn set_flags(&mut self, test: Value) -> Code {
        match self.definition(test) {
            Some(InstructionData::Unary { opcode: Opcode::VanyTrue, arg }) => self.test_mask(arg),
            Some(InstructionData::IntCompare { args, cond, .. }) => {
                self.emit(Code::Cmp_r64_rm64, Form::Memory, None, &args);
                return match cond {
                    IntCC::UnsignedLessThan => Code::Jb_rel32_64,
                    IntCC::UnsignedGreaterThan => Code::Ja_rel32_64,
                    _ => unreachable!("no jump for {cond}"),
                };
            }
            _ => self.emit(Code::Test_rm64_r64, Form::Registers, None, &[test, test]),
        }
        Code::Jne_rel32_64
    }

    fn load(&mut self, code: Code, load: InstructionData, result: Virtual) {
        let InstructionData::Load { arg, offset, .. } = load else { unreachable!("it is a load") };
        let address = Some(self.address(arg, offset.into()));
        self.pending.push(Inst { address, ..Inst::new(code, Form::Registers, Some(result), &[]) });
    }

    pub fn address(&mut self, address: Value, offset: i32) -> Address {
        match self.definition(address) {
            Some(data @ InstructionData::Binary { opcode: Opcode::Iadd, args }) => {
                self.sum(data, &args, offset)
            }
            Some(data @ InstructionData::StackAddr { .. }) => self.sum(data, &[], offset),
            _ => Address { base: Some(self.operand(address)), index: None, scale: 1, offset },
        }
    }

    /// An addition, or a stack address, in the form that x86 computes for free.
    fn sum(&mut self, data: InstructionData, args: &[Value], offset: i32) -> Address {
        if let InstructionData::StackAddr { offset: within, .. } = data {
            return Address { base: None, index: None, scale: 1, offset: offset + i32::from(within) };
        }
        let small = self.word_constant(args[1]).and_then(|constant| i32::try_from(constant).ok());
        if let Some(offset) = small.and_then(|constant| constant.checked_add(offset)) {
            return self.address(args[0], offset);
        }
        let (index, shift) = match self.definition(args[1]) {
            Some(InstructionData::Binary { opcode: Opcode::Ishl, args: [index, count] }) => self
                .word_constant(count)
                .filter(|&count| count <= 3)
                .map_or((args[1], 0), |count| (index, count)),
            _ => (args[1], 0),
        };
        Address {
            base: Some(self.operand(args[0])),
            index: Some(self.operand(index)),
            scale: 1 << shift,
            offset,
        }
    }

    /// Whether a row has 32 bits of a vector, in the present block.
    pub fn is_narrow(&self) -> bool {
        self.kernel.is_narrow[self.block.as_u32() as usize]
    }

    /// The value behind any aliases and casts.
    pub fn source(&self, value: Value) -> Value {
        self.sources[number(value).index()].0
    }

    pub fn definition(&self, value: Value) -> Option<InstructionData> {
        self.sources[number(value).index()].1.map(|inst| self.dfg.insts[inst])
    }

    /// The definition of a value that only the current instruction uses, if it is in this block.
    pub fn absorbable(&self, value: Value) -> Option<InstructionData> {
        let (value, definition) = self.sources[number(value).index()];
        let inst = definition.filter(|_| self.use_counts[number(value).index()] == 1)?;
        (self.kernel.function.layout.inst_block(inst) == Some(self.block)).then(|| self.dfg.insts[inst])
    }

    pub fn class(&self, value: Value) -> Class {
        self.values[number(self.source(value)).index()].class
    }

    fn word_constant(&self, value: Value) -> Option<i64> {
        match self.definition(value)? {
            InstructionData::UnaryImm { imm, .. } => Some(imm.bits()),
            InstructionData::UnaryIeee64 { imm, .. } => Some(imm.bits() as i64),
            _ => None,
        }
    }

    /// The bits of a vector that has one constant in every lane.
    pub fn splat_constant(&self, value: Value) -> Option<u64> {
        match self.definition(value)? {
            InstructionData::Unary { opcode: Opcode::Splat, arg } => {
                self.word_constant(arg).map(|bits| bits as u64)
            }
            _ => None,
        }
    }

    /// Asks for a value to be computed.
    pub fn operand(&mut self, value: Value) -> Virtual {
        let value = self.source(value);
        match self.definition(value) {
            Some(InstructionData::UnaryImm { imm, .. }) => return self.splat(Class::Word, imm.bits() as u64),
            Some(InstructionData::UnaryConst { constant_handle, .. }) => {
                let (lanes, _) = self.dfg.constants.get(constant_handle).as_slice().as_chunks::<8>();
                return self.vector(|lane| u64::from_le_bytes(lanes[lane]));
            }
            Some(InstructionData::Unary { opcode: Opcode::Splat, arg }) => {
                if let Some(bits) = self.word_constant(arg) {
                    return self.splat(Class::Vector, bits as u64);
                }
            }
            _ => {}
        }
        self.is_wanted[number(value).index()] = true;
        number(value)
    }

    pub fn splat(&mut self, class: Class, bits: u64) -> Virtual {
        if let Some(&known) = self.splats.get(&(class, bits)) {
            return known;
        }
        let is_full = class == Class::Vector && self.isa == Isa::Avx2;
        let pooled = self.pooled(class, &[bits; 4][..if is_full { 4 } else { 1 }]);
        self.splats.insert((class, bits), pooled);
        pooled
    }

    pub fn vector(&mut self, lane: impl Fn(usize) -> u64) -> Virtual {
        let lanes: Vec<u64> = (0..self.isa.lanes()).map(lane).collect();
        if let Some(&known) = self.vectors.get(&lanes) {
            return known;
        }
        let pooled = self.pooled(Class::Vector, &lanes);
        self.vectors.insert(lanes, pooled);
        pooled
    }

    fn pooled(&mut self, class: Class, words: &[u64]) -> Virtual {
        let offset = self.add_to_pool(words, 8 * words.len());
        let constant =
            Pooled { offset: offset as u32, is_broadcast: class == Class::Vector && words.len() == 1 };
        self.values.push(ValueInfo { class, constant: Some(constant) });
        Virtual(self.values.len() as u32 - 1)
    }

    /// Gives the words' offset.
    pub fn add_to_pool(&mut self, words: &[u64], alignment: usize) -> usize {
        let offset = self.pool.len().next_multiple_of(alignment);
        self.pool.resize(offset, 0);
        self.pool.extend(words.iter().flat_map(|word| word.to_le_bytes()));
        offset
    }

    /// A constant that is there only to have its address taken.
    pub fn pool_start(&mut self) -> Virtual {
        let start = self.temporary(Class::Word);
        self.values[start.index()].constant = Some(Pooled { offset: 0, is_broadcast: false });
        start
    }

    pub fn temporary(&mut self, class: Class) -> Virtual {
        self.values.push(ValueInfo { class, constant: None });
        Virtual(self.values.len() as u32 - 1)
    }

    pub fn emit(&mut self, code: Code, form: Form, result: Option<Virtual>, args: &[Value]) {
        let mut inst = Inst::new(code, form, result, &[]);
        args.iter().for_each(|&arg| inst.operands.push(self.operand(arg)));
        self.pending.push(inst);
    }

    pub fn push(&mut self, code: Code, form: Form, result: Virtual, operands: &[Virtual]) {
        self.pending.push(Inst::new(code, form, Some(result), operands));
    }
}
