//! Instruction selection for comparisons, masks and bitwise logic, where the two sets differ most.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{InstructionData, Opcode, Value};
use iced_x86::Code;
use smallvec::SmallVec;

use super::isa::{self, Isa};
use super::machine::{Class, Form, Inst, Virtual};
use super::narrow_codes::narrowed;
use super::select::Selector;

/// Flips a comparison's predicate, for floats and for integers.
const NEGATED: i32 = 4;

/// An input of a bitwise operation.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Term {
    Value(Value),
    Constant(u64),
}

/// A mask that is one factor of a conjunction, and whether it is negated.
type Factor = (Value, bool);

impl Selector<'_> {
    pub(super) fn select_logic(&mut self, data: InstructionData, args: &[Value], value: Value) {
        let result = Virtual(value.as_u32());
        match data.opcode() {
            Opcode::Fcmp | Opcode::Icmp => self.compare(data, false, None, result),
            // A blend would take a turn from the multipliers.
            Opcode::Bitselect if self.isa == Isa::Avx2 && self.splat_constant(args[2]) == Some(0) => {
                self.emit(self.isa.code(isa::AND), Form::Commutative, Some(result), &args[..2]);
            }
            Opcode::Bitselect if self.isa == Isa::Avx2 && self.splat_constant(args[1]) == Some(0) => {
                self.emit(self.isa.code(isa::AND_NOT), Form::Memory, Some(result), &[args[0], args[2]]);
            }
            Opcode::Bitselect => {
                let [mask, yes, no] = [0, 1, 2].map(|position| self.operand(args[position]));
                self.blend(mask, yes, no, result);
                // A value of 64 bits is blended whole, since a constant is broadcast by the lane.
                if self.is_narrow() && self.is_32_bit(value) {
                    let blend = self.pending.last_mut().expect("it was just added");
                    blend.code = narrowed(blend.code);
                }
            }
            Opcode::Bnot if let Some(comparison) = self.absorbable(args[0]).filter(is_comparison) => {
                self.compare(comparison, true, None, result);
            }
            opcode if self.class(value) == Class::Mask => match opcode {
                Opcode::Band => self.conjunction(args, result),
                Opcode::Bor => {
                    self.emit(self.mask_code(Code::VEX_Korb_kr_kr_kr), Form::Registers, Some(result), args)
                }
                Opcode::Bxor => {
                    self.emit(self.mask_code(Code::VEX_Kxorb_kr_kr_kr), Form::Registers, Some(result), args)
                }
                _ => self.emit(self.mask_code(Code::VEX_Knotb_kr_kr), Form::Registers, Some(result), args),
            },
            _ => self.bitwise(data, result),
        }
    }

    pub(super) fn blend(&mut self, mask: Virtual, yes: Virtual, no: Virtual, result: Virtual) {
        if self.isa == Isa::Avx2 {
            return self.push(
                Code::VEX_Vblendvpd_ymm_ymm_ymmm256_ymm,
                Form::Registers,
                result,
                &[no, yes, mask],
            );
        }
        let blend =
            Inst::new(Code::EVEX_Vblendmpd_zmm_k1z_zmm_zmmm512b64, Form::Memory, Some(result), &[no, yes]);
        self.pending.push(Inst { write_mask: Some(mask), ..blend });
    }

    pub(super) fn constant_mask(&mut self, holds: bool, result: Virtual) {
        if self.isa == Isa::Avx2 {
            let constant = self.splat(Class::Vector, u64::from(holds).wrapping_neg());
            return self.push(self.isa.code(isa::LOAD), Form::Memory, result, &[constant]);
        }
        // The assembler gives these the scratch mask for both operands.
        self.push(
            if holds { Code::VEX_Kxnorw_kr_kr_kr } else { Code::VEX_Kxorw_kr_kr_kr },
            Form::Registers,
            result,
            &[],
        );
    }

    /// Clears the zero flag if any lane is set.
    pub(super) fn test_mask(&mut self, mask: Value) {
        match (self.isa, self.absorbable(mask)) {
            (Isa::Avx2, _) => {
                self.emit(self.mask_code(Code::VEX_Vtestpd_ymm_ymmm256), Form::Registers, None, &[mask, mask])
            }
            (_, Some(InstructionData::Binary { opcode: Opcode::Bor, args })) => {
                self.emit(self.mask_code(Code::VEX_Kortestb_kr_kr), Form::Registers, None, &args);
            }
            _ => self.emit(self.mask_code(Code::VEX_Kortestb_kr_kr), Form::Registers, None, &[mask, mask]),
        }
    }

    fn compare(
        &mut self,
        data: InstructionData,
        is_negated: bool,
        write_mask: Option<Virtual>,
        result: Virtual,
    ) {
        let (args, predicate, is_float) = match data {
            InstructionData::FloatCompare { args, cond: FloatCC::Equal, .. } => (args, 0, true),
            InstructionData::FloatCompare { args, cond: FloatCC::LessThan, .. } => (args, 1, true),
            InstructionData::FloatCompare { args, cond: FloatCC::LessThanOrEqual, .. } => (args, 2, true),
            InstructionData::IntCompare { args, cond: IntCC::Equal, .. } => (args, 0, false),
            InstructionData::IntCompare { args, cond: IntCC::SignedLessThan, .. } => (args, 1, false),
            InstructionData::IntCompare { args, cond: IntCC::NotEqual, .. } => (args, NEGATED, false),
            _ => unreachable!("no instruction for {data:?}"),
        };
        let predicate = predicate ^ if is_negated { NEGATED } else { 0 };
        if !is_float && args[0] == args[1] && write_mask.is_none() {
            return self.constant_mask(predicate == 0 || predicate == NEGATED + 1, result);
        }
        let [a, b] = args.map(|arg| self.operand(arg));
        if !is_float && self.isa == Isa::Avx2 {
            let plain = if predicate < NEGATED { result } else { self.temporary(Class::Vector) };
            match predicate % NEGATED {
                0 => self.push(
                    self.code_for(args[0], Code::VEX_Vpcmpeqq_ymm_ymm_ymmm256),
                    Form::Commutative,
                    plain,
                    &[a, b],
                ),
                _ => self.push(
                    self.code_for(args[0], Code::VEX_Vpcmpgtq_ymm_ymm_ymmm256),
                    Form::Memory,
                    plain,
                    &[b, a],
                ),
            }
            if plain != result {
                let ones = self.splat(Class::Vector, !0);
                self.push(self.isa.code(isa::XOR), Form::Commutative, result, &[plain, ones]);
            }
            return;
        }
        let code =
            if is_float { self.isa.code(isa::COMPARE) } else { Code::EVEX_Vpcmpq_kr_k1_zmm_zmmm512b64_imm8 };
        self.pending.push(Inst {
            write_mask,
            ..Inst::new(self.code_for(args[0], code), Form::Memory, Some(result), &[a, b])
                .with_immediate(predicate)
        });
    }

    /// A comparison under a write mask does a conjunction's work for free, so those go last.
    fn conjunction(&mut self, args: &[Value], result: Virtual) {
        let mut factors = SmallVec::<[Factor; 8]>::new();
        args.iter().for_each(|&arg| self.collect_factors((arg, false), 3, &mut factors));
        let comparison = |this: &Self, (value, _): Factor| this.absorbable(value).filter(is_comparison);
        factors.sort_by_key(|&factor| (comparison(self, factor).is_some(), factor.1));
        let mut so_far: Option<Virtual> = None;
        for (position, &factor) in factors.iter().enumerate() {
            let next = if position + 1 == factors.len() { result } else { self.temporary(Class::Mask) };
            if let Some(data) = comparison(self, factor) {
                self.compare(data, factor.1, so_far.replace(next), next);
                continue;
            }
            let mask = self.operand(factor.0);
            match (so_far.replace(next), factor.1) {
                (None, false) => so_far = Some(mask),
                (None, true) => {
                    self.push(self.mask_code(Code::VEX_Knotb_kr_kr), Form::Registers, next, &[mask])
                }
                (Some(before), false) => self.push(
                    self.mask_code(Code::VEX_Kandb_kr_kr_kr),
                    Form::Registers,
                    next,
                    &[mask, before],
                ),
                (Some(before), true) => self.push(
                    self.mask_code(Code::VEX_Kandnb_kr_kr_kr),
                    Form::Registers,
                    next,
                    &[mask, before],
                ),
            }
        }
    }

    fn collect_factors(&self, (value, is_negated): Factor, depth: u8, factors: &mut SmallVec<[Factor; 8]>) {
        let joins = if is_negated { Opcode::Bor } else { Opcode::Band };
        match self.absorbable(value).filter(|_| depth > 0) {
            Some(InstructionData::Unary { opcode: Opcode::Bnot, arg }) => {
                self.collect_factors((arg, !is_negated), depth - 1, factors)
            }
            Some(InstructionData::Binary { opcode, args }) if opcode == joins => {
                args.iter().for_each(|&arg| self.collect_factors((arg, is_negated), depth - 1, factors));
            }
            _ => factors.push((value, is_negated)),
        }
    }

    fn bitwise(&mut self, data: InstructionData, result: Virtual) {
        let (opcode, terms) =
            self.as_bitwise(data).unwrap_or_else(|| unreachable!("no instruction for {data:?}"));
        if self.isa == Isa::Avx512 && self.ternary(opcode, terms, result) {
            return;
        }
        for [inverted, other] in [terms, [terms[1], terms[0]]] {
            if let (Opcode::Band, Term::Value(value)) = (opcode, inverted)
                && let Some(InstructionData::Unary { opcode: Opcode::Bnot, arg }) = self.absorbable(value)
            {
                let operands = [self.operand(arg), self.term_operand(other)];
                return self.push(self.isa.code(isa::AND_NOT), Form::Memory, result, &operands);
            }
        }
        let both = match opcode {
            Opcode::Band => isa::AND,
            Opcode::Bor => isa::OR,
            _ => isa::XOR,
        };
        let operands = terms.map(|term| self.term_operand(term));
        self.push(self.isa.code(both), Form::Commutative, result, &operands);
    }

    /// Joins an operation with those that feed it, if they have three inputs in all.
    fn ternary(&mut self, opcode: Opcode, terms: [Term; 2], result: Virtual) -> bool {
        let inner = terms.map(|term| match term {
            Term::Value(value) => self.absorbable(value).and_then(|data| self.as_bitwise(data)),
            Term::Constant(_) => None,
        });
        for absorbed in
            [inner, [inner[0], None], [None, inner[1]]].into_iter().filter(|pair| *pair != [None, None])
        {
            let mut inputs = SmallVec::<[Term; 4]>::new();
            for side in 0..2 {
                for term in absorbed[side].map_or([terms[side]; 2], |(_, terms)| terms) {
                    if truth(term, &inputs).is_none() {
                        inputs.push(term);
                    }
                }
                if inputs.len() > 3 {
                    break;
                }
            }
            if inputs.len() > 3 {
                continue;
            }
            // The first operand is overwritten, and only the last can be in memory.
            inputs.sort_by_key(|term| matches!(term, Term::Constant(_)));
            let column = |term| truth(term, &inputs).expect("every term is an input");
            let side = |side: usize| {
                absorbed[side]
                    .map_or_else(|| column(terms[side]), |(opcode, terms)| apply(opcode, terms.map(column)))
            };
            let table = apply(opcode, [side(0), side(1)]);
            let operands =
                [0, 1, 2].map(|position| self.term_operand(inputs[position.min(inputs.len() - 1)]));
            let code = Code::EVEX_Vpternlogq_zmm_k1z_zmm_zmmm512b64_imm8;
            self.pending.push(
                Inst::new(code, Form::Destructive, Some(result), &operands).with_immediate(table.into()),
            );
            return true;
        }
        false
    }

    /// An operation as "and", "or" or "xor" of two terms.
    fn as_bitwise(&self, data: InstructionData) -> Option<(Opcode, [Term; 2])> {
        let term = |value| self.splat_constant(value).map_or(Term::Value(self.source(value)), Term::Constant);
        let signs = |value| if self.is_32_bit(value) { 1 << 63 | 1 << 31 } else { 1 << 63 };
        Some(match data {
            InstructionData::Binary {
                opcode: opcode @ (Opcode::Band | Opcode::Bor | Opcode::Bxor),
                args,
            } => (opcode, args.map(term)),
            InstructionData::Unary { opcode: Opcode::Fneg, arg } => {
                (Opcode::Bxor, [term(arg), Term::Constant(signs(arg))])
            }
            InstructionData::Unary { opcode: Opcode::Fabs, arg } => {
                (Opcode::Band, [term(arg), Term::Constant(!signs(arg))])
            }
            InstructionData::Unary { opcode: Opcode::Bnot, arg } => {
                (Opcode::Bxor, [term(arg), Term::Constant(!0)])
            }
            _ => return None,
        })
    }

    fn term_operand(&mut self, term: Term) -> Virtual {
        match term {
            Term::Value(value) => self.operand(value),
            Term::Constant(bits) => self.splat(Class::Vector, bits),
        }
    }
}

fn is_comparison(data: &InstructionData) -> bool {
    matches!(data.opcode(), Opcode::Fcmp | Opcode::Icmp)
}

/// A term's column in the truth table of up to three inputs. A constant's complement counts too.
fn truth(term: Term, inputs: &[Term]) -> Option<u8> {
    inputs.iter().zip([0xf0, 0xcc, 0xaa]).find_map(|(&input, column): (_, u8)| match (term, input) {
        _ if term == input => Some(column),
        (Term::Constant(a), Term::Constant(b)) if a == !b => Some(!column),
        _ => None,
    })
}

fn apply(opcode: Opcode, [a, b]: [u8; 2]) -> u8 {
    match opcode {
        Opcode::Band => a & b,
        Opcode::Bor => a | b,
        _ => a ^ b,
    }
}
