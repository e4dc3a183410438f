//! Machine instructions, first on values and then on registers.

use cranelift_codegen::isa::CallConv;
use iced_x86::{Code, Register};
use smallvec::SmallVec;

use crate::graph::{LookupTable, Static};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Class {
    Word,
    Vector,
    /// AVX-512's mask registers. AVX2 keeps masks in vectors.
    Mask,
}

/// A value that is defined once, and waits for a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Virtual(pub u32);

impl Virtual {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy)]
pub(super) struct ValueInfo {
    pub class: Class,
    pub constant: Option<Pooled>,
}

/// A constant's place in the pool that precedes the code.
#[derive(Clone, Copy)]
pub(super) struct Pooled {
    pub offset: u32,
    /// One lane is stored, for every lane.
    pub is_broadcast: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Address {
    /// The stack pointer, if there is none.
    pub base: Option<Virtual>,
    pub index: Option<Virtual>,
    pub scale: u8,
    pub offset: i32,
}

/// How an instruction's operands may be placed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// All in registers.
    Registers,
    /// The last may be in memory.
    Memory,
    /// Either of the two may be in memory.
    Commutative,
    /// The result overwrites the first, and the last of any others may be in memory.
    Destructive,
    /// Two factors and an addend, with this row of `isa::FMA`.
    Fma { signs: u8, is_32_bit: bool },
    /// It destroys its mask, and its result may share no register with an operand.
    Gather,
    /// The address, then the arguments. It keeps every register.
    Call,
    /// In registers, and followed by the address.
    AddressLast,
    /// In registers. The result goes to its stack slot and gives up its register.
    Stored,
    /// This lane of a `Stored` value.
    Lane(u8),
    /// The indices into a table. `table_rows` replaces it before registers are allocated.
    Lookup(Static<LookupTable>),
    /// Offsets into a table of this length, whose address is given. The result is the rows of this
    /// lane and of the one two further on. `table_rows` replaces it too.
    Rows { lane: u8, len: u32 },
}

#[derive(Clone)]
pub(super) struct Inst {
    pub code: Code,
    pub form: Form,
    pub result: Option<Virtual>,
    pub operands: SmallVec<[Virtual; 4]>,
    /// It follows the result and precedes the operands.
    pub address: Option<Address>,
    pub write_mask: Option<Virtual>,
    pub immediate: Option<i32>,
}

impl Inst {
    pub fn new(code: Code, form: Form, result: Option<Virtual>, operands: &[Virtual]) -> Self {
        let operands = SmallVec::from_slice(operands);
        Self { code, form, result, operands, address: None, write_mask: None, immediate: None }
    }

    pub fn with_immediate(self, immediate: i32) -> Self {
        Self { immediate: Some(immediate), ..self }
    }

    /// The operands that are in registers whatever the form.
    pub fn fixed_uses(&self) -> Uses<'static> {
        let (base, index) = self.address.map_or((None, None), |address| (address.base, address.index));
        Uses { operands: &[], fixed: [base, index, self.write_mask] }
    }

    pub fn uses(&self) -> Uses<'_> {
        Uses { operands: &self.operands, ..self.fixed_uses() }
    }
}

/// The values that an instruction reads. Every pass walks them, and a chain of adapters is slow.
pub(super) struct Uses<'i> {
    operands: &'i [Virtual],
    fixed: [Option<Virtual>; 3],
}

impl Iterator for Uses<'_> {
    type Item = Virtual;

    #[inline(always)]
    fn next(&mut self) -> Option<Virtual> {
        let [base, index, mask] = &mut self.fixed;
        let operand = self.operands.split_off_first().copied();
        operand.or_else(|| base.take()).or_else(|| index.take()).or_else(|| mask.take())
    }
}

pub(super) struct Edge {
    pub block: usize,
    pub arguments: Vec<Virtual>,
}

#[derive(Default)]
pub(super) struct Block {
    pub parameters: Vec<Virtual>,
    pub insts: Vec<Inst>,
    /// None returns `rax`, one jumps, and of two the first is taken if the flags meet `condition`.
    pub edges: Vec<Edge>,
    pub condition: Code,
    pub is_cold: bool,
}

pub(super) struct Function {
    pub blocks: Vec<Block>,
    pub values: Vec<ValueInfo>,
    pub pool: Vec<u8>,
    /// The bytes at the stack pointer that the IR addresses itself.
    pub stack_bytes: usize,
    pub convention: CallConv,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Operand {
    None,
    Register(Register),
    /// A value's stack slot, or its place in the pool.
    Home(Virtual),
    /// One 64-bit lane of a stack slot.
    Lane(Virtual, u8),
    /// A stack slot that no value has.
    Temporary,
    Memory {
        base: Register,
        index: Register,
        scale: u8,
        offset: i32,
    },
    Immediate(i32),
}

/// A step of the final code.
#[derive(Clone, Copy)]
pub(super) enum Step {
    Inst {
        code: Code,
        operands: [Operand; 4],
        write_mask: Register,
    },
    /// Stores a value that was just defined, if it ever has to leave its register.
    Spill(Virtual, Register),
    /// Blocks are labelled by their positions, and further labels follow those.
    Label(usize),
    Jump(Code, usize),
    /// Calls the address that was pushed last, with the three words before it.
    Call,
    Return,
}

impl Step {
    pub fn new(code: Code, given: &[Operand]) -> Self {
        let mut operands = [Operand::None; 4];
        operands[..given.len()].copy_from_slice(given);
        Step::Inst { code, operands, write_mask: Register::None }
    }
}
