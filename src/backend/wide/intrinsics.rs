//! Instruction selection for the operations that Cranelift IR lacks: lookups, gathers and shuffles.

use cranelift_codegen::ir::{InstructionData, Value};
use iced_x86::Code;

use super::isa::{self, Both, Isa};
use super::machine::{Address, Class, Form, Inst, Virtual};
use super::select::Selector;
use crate::codegen::abi::{Intrinsic, Shuffle};
use crate::graph::{LookupTable, Static};

/// Takes the low or else the high parts of two vectors.
type ShuffleStep<S> = fn(&mut S, bool, &[Virtual], Virtual);

impl Selector<'_> {
    pub(super) fn select_intrinsic(&mut self, data: InstructionData, args: &[Value], result: Virtual) {
        let InstructionData::Call { func_ref, .. } = data else { unreachable!("it is a call") };
        let intrinsic = self.kernel.intrinsic(func_ref);
        let mut binary = |both: Both, form| self.emit(self.isa.code(both), form, Some(result), args);
        match intrinsic {
            Intrinsic::MulLow => binary(isa::MUL_LOW, Form::Commutative),
            Intrinsic::Lesser | Intrinsic::Greater => {
                let both = if intrinsic == Intrinsic::Lesser { isa::MIN } else { isa::MAX };
                self.emit(self.code_for(args[0], self.isa.code(both)), Form::Memory, Some(result), args);
            }
            Intrinsic::Narrow(operation) => self.select_narrow(operation, args, result),
            Intrinsic::EstimateReciprocalRoot => self.estimate_reciprocal_root(args, result),
            Intrinsic::Gather => {
                let (base, indices) = (self.operand(args[0]), self.operand(args[1]));
                self.gather(base, indices, result);
            }
            Intrinsic::Lookup(table) => {
                let indices = self.operand(args[0]);
                self.lookup(table, indices, result);
            }
            Intrinsic::Shuffle(shuffle) => {
                let pair = [self.operand(args[0]), self.operand(args[1])];
                self.shuffle(shuffle, pair, result);
            }
            Intrinsic::Blend(lanes) => {
                let pair = [self.operand(args[0]), self.operand(args[1])];
                let blend =
                    Inst::new(Code::VEX_Vblendps_ymm_ymm_ymmm256_imm8, Form::Memory, Some(result), &pair);
                self.pending.push(blend.with_immediate(lanes.into()));
            }
            Intrinsic::SwapPairs => {
                let twice = [self.operand(args[0]); 2];
                let swap = Inst::new(
                    Code::VEX_Vperm2f128_ymm_ymm_ymmm256_imm8,
                    Form::Registers,
                    Some(result),
                    &twice,
                );
                self.pending.push(swap.with_immediate(1));
            }
            Intrinsic::LoadPairs => self.load_pairs(args, result),
            Intrinsic::FromPairs(first, second) => {
                let pair = [self.operand(args[0]), self.operand(args[1])];
                let pick = Inst::new(self.isa.code(isa::FROM_PAIRS), Form::Memory, Some(result), &pair);
                let lanes = (0..self.isa.lanes()).step_by(2).map(|lane| (first | second << 1) << lane);
                self.pending.push(pick.with_immediate(lanes.sum::<u8>().into()));
            }
            Intrinsic::Stream | Intrinsic::StorePair(_) | Intrinsic::Prefetch => {
                unreachable!("{intrinsic:?} has no value")
            }
        }
    }

    fn load_pairs(&mut self, addresses: &[Value], result: Virtual) {
        let mut so_far = None;
        for (place, &address) in addresses.iter().enumerate() {
            let loaded = if place + 1 == addresses.len() { result } else { self.temporary(Class::Vector) };
            let inst = match so_far.replace(loaded) {
                None => Inst::new(self.isa.code(isa::BROADCAST_PAIR), Form::Registers, Some(loaded), &[]),
                Some(earlier) => {
                    Inst::new(self.isa.code(isa::INSERT_PAIR), Form::AddressLast, Some(loaded), &[earlier])
                        .with_immediate(place as i32)
                }
            };
            let address = Some(self.address(address, 0));
            self.pending.push(Inst { address, ..inst });
        }
    }

    fn estimate_reciprocal_root(&mut self, args: &[Value], result: Virtual) {
        let [narrow, estimate] = [Class::Vector; 2].map(|class| self.temporary(class));
        self.emit(Code::VEX_Vcvtpd2ps_xmm_ymmm256, Form::Memory, Some(narrow), args);
        self.push(Code::VEX_Vrsqrtps_ymm_ymmm256, Form::Memory, estimate, &[narrow]);
        self.push(Code::VEX_Vcvtps2pd_ymm_xmmm128, Form::Registers, result, &[estimate]);
    }

    fn lookup(&mut self, table: Static<LookupTable>, indices: Virtual, result: Virtual) {
        let entries = table.0.entries;
        match (self.isa, entries.len()) {
            (Isa::Avx2, ..=8) => self.lookup_halves(entries, indices, result),
            (Isa::Avx2, _) => self.push(Code::INVALID, Form::Lookup(table), result, &[indices]),
            (Isa::Avx512, ..=64) => self.permute(entries, indices, result),
            (Isa::Avx512, len) => {
                let (last, within) =
                    (self.splat(Class::Vector, len as u64 - 1), self.temporary(Class::Vector));
                self.push(self.isa.code(isa::AND), Form::Commutative, within, &[indices, last]);
                let base = self.splat(Class::Word, entries.as_ptr().expose_provenance() as u64);
                self.gather(base, within, result);
            }
        }
    }

    /// One instruction picks among 16 entries. A longer table is looked up in halves.
    fn permute(&mut self, entries: &[f64], indices: Virtual, result: Virtual) {
        let mut eight = |first: usize| self.vector(|lane| entries[(first + lane) % entries.len()].to_bits());
        match entries.len() {
            ..=8 => {
                let table = eight(0);
                self.push(Code::EVEX_Vpermpd_zmm_k1z_zmm_zmmm512b64, Form::Memory, result, &[indices, table]);
            }
            16 => {
                let halves = [eight(0), eight(8)];
                self.permute_two(indices, halves, result);
            }
            len => {
                let [low, high, is_high] =
                    [Class::Vector, Class::Vector, Class::Mask].map(|class| self.temporary(class));
                self.permute(&entries[..len / 2], indices, low);
                self.permute(&entries[len / 2..], indices, high);
                let bit = self.splat(Class::Vector, len as u64 / 2);
                self.push(Code::EVEX_Vptestmq_kr_k1_zmm_zmmm512b64, Form::Memory, is_high, &[indices, bit]);
                self.blend(is_high, high, low, result);
            }
        }
    }

    fn permute_two(&mut self, indices: Virtual, [low, high]: [Virtual; 2], result: Virtual) {
        self.push(
            Code::EVEX_Vpermi2pd_zmm_k1z_zmm_zmmm512b64,
            Form::Destructive,
            result,
            &[indices, low, high],
        );
    }

    /// AVX2 can pick among eight 32-bit words, so this looks up each half of the entries apart.
    fn lookup_halves(&mut self, entries: &[f64], indices: Virtual, result: Virtual) {
        let [doubled, low, high] = [Class::Vector; 3].map(|class| self.temporary(class));
        self.push(Code::VEX_Vmovsldup_ymm_ymmm256, Form::Memory, doubled, &[indices]);
        for (picked, shift) in [(low, 0), (high, 32)] {
            let half = |entry: usize| entries[entry % entries.len()].to_bits() >> shift & 0xffff_ffff;
            let table = self.vector(|lane| half(2 * lane) | half(2 * lane + 1) << 32);
            self.push(Code::VEX_Vpermps_ymm_ymm_ymmm256, Form::Memory, picked, &[doubled, table]);
        }
        let join =
            Inst::new(Code::VEX_Vblendps_ymm_ymm_ymmm256_imm8, Form::Memory, Some(result), &[low, high]);
        self.pending.push(join.with_immediate(0b1010_1010));
    }

    fn gather(&mut self, base: Virtual, indices: Virtual, result: Virtual) {
        let everyone = self.temporary(if self.isa == Isa::Avx2 { Class::Vector } else { Class::Mask });
        self.constant_mask(true, everyone);
        let mut gather = Inst::new(self.isa.code(isa::GATHER), Form::Gather, Some(result), &[]);
        gather.address = Some(Address { base: Some(base), index: Some(indices), scale: 8, offset: 0 });
        match self.isa {
            Isa::Avx2 => gather.operands.push(everyone),
            Isa::Avx512 => gather.write_mask = Some(everyone),
        }
        self.pending.push(gather);
    }

    fn shuffle(&mut self, shuffle: Shuffle, [a, b]: [Virtual; 2], result: Virtual) {
        if self.isa == Isa::Avx512 {
            let sources = self.vector(|lane| shuffle.source(lane, 8) as u64);
            return self.permute_two(sources, [a, b], result);
        }
        // AVX2 unpacks within halves, so two halves change places before or after.
        let halves = |this: &mut Self, is_low, pair: &[Virtual], result| {
            let swap = Inst::new(Code::VEX_Vperm2f128_ymm_ymm_ymmm256_imm8, Form::Memory, Some(result), pair);
            this.pending.push(swap.with_immediate(if is_low { 0x20 } else { 0x31 }));
        };
        let unpack = |this: &mut Self, is_low, pair: &[Virtual], result| {
            let code = if is_low {
                Code::VEX_Vunpcklpd_ymm_ymm_ymmm256
            } else {
                Code::VEX_Vunpckhpd_ymm_ymm_ymmm256
            };
            this.push(code, Form::Memory, result, pair);
        };
        let steps: [ShuffleStep<Self>; 2] = [halves, unpack];
        let [before, after] =
            if matches!(shuffle, Shuffle::Even | Shuffle::Odd) { steps } else { [steps[1], steps[0]] };
        let [low, high] = [(); 2].map(|()| self.temporary(Class::Vector));
        before(self, true, &[a, b], low);
        before(self, false, &[a, b], high);
        after(self, matches!(shuffle, Shuffle::Even | Shuffle::ZipLow), &[low, high], result);
    }
}
