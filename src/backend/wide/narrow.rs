//! Instruction selection for lanes of 32 bits, and for conversions between widths.

use cranelift_codegen::ir::types::F32;
use cranelift_codegen::ir::{InstructionData, Value};
use iced_x86::Code::{self, *};

use super::isa::{self, Both, Isa};
use super::machine::{Address, Class, Form, Inst, Virtual};
use super::narrow_codes::{extension, narrowed, partial_moves, partial_operand, shift_by};
use super::select::Selector;
use crate::codegen::abi::{Intrinsic, Narrow, Shuffle};
use crate::graph::Kind;

const PERMUTE: Both = Both(VEX_Vpermps_ymm_ymm_ymmm256, EVEX_Vpermps_zmm_k1z_zmm_zmmm512b32);
const PERMUTE_FOURS: Both = Both(VEX_Vpshufd_ymm_ymmm256_imm8, EVEX_Vpshufd_zmm_k1z_zmmm512b32_imm8);
const GATHER: Both = Both(VEX_Vgatherdps_ymm_vm32y_ymm, EVEX_Vgatherdps_zmm_k1_vm32z);

impl Selector<'_> {
    pub(super) fn select_narrow(&mut self, operation: Narrow, args: &[Value], result: Virtual) {
        let value = Value::from_u32(result.0);
        let is_32_bit = self.is_32_bit(value);
        let (both, form) = match operation {
            Narrow::Permute => (PERMUTE, Form::Registers),
            Narrow::PermuteFours(pattern) => {
                let source = self.operand(args[0]);
                let permute =
                    Inst::new(self.isa.code(PERMUTE_FOURS), Form::Registers, Some(result), &[source]);
                return self.pending.push(permute.with_immediate(pattern.into()));
            }
            Narrow::FromFours(pattern) => {
                let both = [self.operand(args[0]), self.operand(args[1])];
                let pick = Inst::new(self.isa.code(isa::FROM_FOURS), Form::Memory, Some(result), &both);
                return self.pending.push(pick.with_immediate(pattern.into()));
            }
            Narrow::Shift(op) => (shift_by(op, is_32_bit), Form::Memory),
            Narrow::Truncate if is_32_bit => {
                (Both(VEX_Vcvttps2dq_ymm_ymmm256, EVEX_Vcvttps2dq_zmm_k1z_zmmm512b32_sae), Form::Memory)
            }
            Narrow::Truncate => (Both(INVALID, EVEX_Vcvttpd2qq_zmm_k1z_zmmm512b64_sae), Form::Memory),
            Narrow::Demote if self.dfg.value_type(value).lane_type() == F32 => {
                (Both(VEX_Vcvtpd2ps_xmm_ymmm256, EVEX_Vcvtpd2ps_ymm_k1z_zmmm512b64_er), Form::Memory)
            }
            Narrow::Demote => {
                (Both(VEX_Vcvttpd2dq_xmm_ymmm256, EVEX_Vcvttpd2dq_ymm_k1z_zmmm512b64_sae), Form::Memory)
            }
            Narrow::Promote(Kind::Float32) => {
                let both = Both(VEX_Vcvtps2pd_ymm_xmmm128, EVEX_Vcvtps2pd_zmm_k1z_ymmm256b32_sae);
                return self.widen(both, args[0], value);
            }
            Narrow::Promote(_) => {
                let both = Both(VEX_Vcvtdq2pd_ymm_xmmm128, EVEX_Vcvtdq2pd_zmm_k1z_ymmm256b32_er);
                return self.widen(both, args[0], value);
            }
            Narrow::Extend { bytes, is_signed } => {
                return self.widen(extension(bytes, is_signed, is_32_bit), args[0], value);
            }
            Narrow::Load(bytes) => {
                return self.load_from(self.isa.code(partial_moves(bytes)[0]), args[0], result);
            }
            Narrow::Gather(scale) => return self.gather_halves(args, scale, result),
            Narrow::Shuffle(shuffle) => return self.shuffle_halves(shuffle, args, result),
            Narrow::MaskBytes => return self.mask_bytes(args, result),
            Narrow::FitMask => return self.fit_mask(args[0], result),
            Narrow::Store(_) => unreachable!("a store has no value"),
        };
        self.emit(self.isa.code(both), form, Some(result), args);
    }

    pub(super) fn is_32_bit(&self, value: Value) -> bool {
        self.dfg.value_type(value).lane_bits() == 32
    }

    /// The form of an instruction for the lanes of `value`, given that for lanes of 64 bits.
    pub(super) fn code_for(&self, value: Value, code: Code) -> Code {
        if self.is_32_bit(value) { narrowed(code) } else { code }
    }

    /// The same for an instruction on masks, which has a bit or a sign for each row.
    pub(super) fn mask_code(&self, code: Code) -> Code {
        if self.is_narrow() { narrowed(code) } else { code }
    }

    /// Takes the operand straight from memory, if it was loaded just before and is read whole.
    fn widen(&mut self, both: Both, source: Value, value: Value) {
        let (code, result) = (self.isa.code(both), Virtual(value.as_u32()));
        let inst_of = |value| self.dfg.value_def(self.source(value)).inst();
        let previous = inst_of(value).and_then(|inst| self.kernel.function.layout.prev_inst(inst));
        if let (Some(InstructionData::Call { func_ref, .. }), Some(load)) =
            (self.absorbable(source), previous)
            && inst_of(source) == previous
            && let Intrinsic::Narrow(Narrow::Load(bytes)) = self.kernel.intrinsic(func_ref)
            && partial_operand(code) == Some((1, bytes))
        {
            return self.load_from(code, self.dfg.inst_args(load)[0], result);
        }
        self.emit(code, Form::Registers, Some(result), &[source]);
    }

    fn load_from(&mut self, code: Code, address: Value, result: Virtual) {
        let address = Some(self.address(address, 0));
        self.pending.push(Inst { address, ..Inst::new(code, Form::Registers, Some(result), &[]) });
    }

    fn gather_halves(&mut self, args: &[Value], scale: u8, result: Virtual) {
        let everyone = self.temporary(if self.isa == Isa::Avx2 { Class::Vector } else { Class::Mask });
        self.constant_mask(true, everyone);
        let [base, index] = [0, 1].map(|position| Some(self.operand(args[position])));
        let mut gather = Inst::new(self.isa.code(GATHER), Form::Gather, Some(result), &[]);
        gather.address = Some(Address { base, index, scale, offset: 0 });
        match self.isa {
            Isa::Avx2 => gather.operands.push(everyone),
            Isa::Avx512 => gather.write_mask = Some(everyone),
        }
        self.pending.push(gather);
    }

    fn shuffle_halves(&mut self, shuffle: Shuffle, args: &[Value], result: Virtual) {
        let [a, b] = [0, 1].map(|position| self.operand(args[position]));
        if self.isa == Isa::Avx512 {
            let sources = self.halves(|lane| shuffle.source(lane, 16));
            return self.push(
                EVEX_Vpermi2ps_zmm_k1z_zmm_zmmm512b32,
                Form::Destructive,
                result,
                &[sources, a, b],
            );
        }
        // AVX2 shuffles within halves, so the two middle quarters change places before or after.
        let [first, second] = [(); 2].map(|()| self.temporary(Class::Vector));
        if matches!(shuffle, Shuffle::Even | Shuffle::Odd) {
            let pattern = if shuffle == Shuffle::Even { 0b10_00_10_00 } else { 0b11_01_11_01 };
            let pick = Inst::new(VEX_Vshufps_ymm_ymm_ymmm256_imm8, Form::Memory, Some(first), &[a, b]);
            self.pending.push(pick.with_immediate(pattern));
            return self.swap_middle_quarters(first, result);
        }
        self.swap_middle_quarters(a, first);
        self.swap_middle_quarters(b, second);
        let is_low = shuffle == Shuffle::ZipLow;
        let unpack = if is_low { VEX_Vunpcklps_ymm_ymm_ymmm256 } else { VEX_Vunpckhps_ymm_ymm_ymmm256 };
        self.push(unpack, Form::Memory, result, &[first, second]);
    }

    fn swap_middle_quarters(&mut self, vector: Virtual, result: Virtual) {
        let swap = Inst::new(VEX_Vpermpd_ymm_ymmm256_imm8, Form::Memory, Some(result), &[vector]);
        self.pending.push(swap.with_immediate(0b11_01_10_00));
    }

    fn mask_bytes(&mut self, masks: &[Value], result: Virtual) {
        let [a, b, c, d] = [0, 1, 2, 3].map(|position| self.operand(masks[position % masks.len()]));
        let bytes = match self.isa {
            Isa::Avx512 => {
                let lanes = self.step(self.mask_code(EVEX_Vpmovm2q_zmm_kr), &[a]);
                self.step(self.mask_code(EVEX_Vpmovqb_xmmm64_k1z_zmm), &[lanes])
            }
            Isa::Avx2 => {
                // Packing saturates, and works within halves, so a permutation follows it.
                let first = self.step(VEX_Vpackssdw_ymm_ymm_ymmm256, &[a, b]);
                let second =
                    if masks.len() > 2 { self.step(VEX_Vpackssdw_ymm_ymm_ymmm256, &[c, d]) } else { first };
                let packed = self.step(VEX_Vpacksswb_ymm_ymm_ymmm256, &[first, second]);
                let sources = self.halves(|lane| Shuffle::ZipLow.source(lane, 4));
                let ordered = self.step(self.isa.code(PERMUTE), &[sources, packed]);
                if self.is_narrow() { ordered } else { self.undouble_bytes(ordered) }
            }
        };
        let ones = self.splat(Class::Vector, u64::from_le_bytes([1; 8]));
        self.push(self.isa.code(isa::AND), Form::Commutative, result, &[bytes, ones]);
    }

    fn undouble_bytes(&mut self, doubled: Virtual) -> Virtual {
        let packed = self.step(VEX_Vpacksswb_ymm_ymm_ymmm256, &[doubled, doubled]);
        let ordered = self.temporary(Class::Vector);
        self.swap_middle_quarters(packed, ordered);
        ordered
    }

    fn fit_mask(&mut self, mask: Value, result: Virtual) {
        let mask = self.operand(mask);
        if self.is_narrow() {
            return self.push(VEX_Kunpckbw_kr_kr_kr, Form::Registers, result, &[mask, mask]);
        }
        let lanes = self.step(EVEX_Vpmovm2d_zmm_kr, &[mask]);
        self.push(EVEX_Vpmovq2m_kr_zmm, Form::Registers, result, &[lanes]);
    }

    /// An instruction on registers that makes a new vector.
    fn step(&mut self, code: Code, operands: &[Virtual]) -> Virtual {
        let result = self.temporary(Class::Vector);
        self.push(code, Form::Registers, result, operands);
        result
    }

    fn halves(&mut self, half: impl Fn(usize) -> usize) -> Virtual {
        self.vector(|lane| half(2 * lane) as u64 | (half(2 * lane + 1) as u64) << 32)
    }
}
