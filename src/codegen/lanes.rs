//! Cranelift IR for one operation on one vector of 1, 2, 4 or 8 lanes.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I8X16, I64};
use cranelift_codegen::ir::{
    self, AbiParam, Endianness, ExtFuncData, ExternalName, InstBuilder, MemFlagsData, Signature, Type, Value,
};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::FunctionBuilder;

use super::abi::{Intrinsic, Shuffle};
use crate::graph::{Kind, Op};

const MEMORY: MemFlagsData = MemFlagsData::new().with_notrap();

pub(super) struct Lanes<'f> {
    pub ir: FunctionBuilder<'f>,
    pub count: usize,
    /// What each of the function's imports stands for.
    pub intrinsics: Vec<Intrinsic>,
}

impl Lanes<'_> {
    /// A single lane's mask is 0 or 1, as Cranelift's comparisons give it.
    pub fn ty(&self, kind: Kind) -> Type {
        let lane = match kind {
            Kind::Float => F64,
            Kind::Mask if self.count == 1 => I8,
            _ => I64,
        };
        lane.by(self.count as u32).expect("the lane count is a power of two")
    }

    /// Whether the code is for the wide back end, which has the intrinsics.
    pub fn is_wide(&self) -> bool {
        self.count > 2
    }

    pub fn word(&mut self, word: usize) -> Value {
        self.ir.ins().iconst(I64, word as i64)
    }

    pub fn constant(&mut self, kind: Kind, bits: u64) -> Value {
        let ty = self.ty(kind);
        match (self.count, kind) {
            (1, Kind::Float) => self.ir.ins().f64const(f64::from_bits(bits)),
            (1, Kind::Mask) => self.ir.ins().iconst(I8, i64::from(bits != 0)),
            (1, _) => self.ir.ins().iconst(I64, bits as i64),
            (2, _) => self.vector(kind, |_| bits),
            // A mask always comes from a comparison, which is how the wide back end knows one.
            (_, Kind::Mask) => {
                let zero = self.constant(Kind::Int, 0);
                self.ir.ins().icmp(if bits != 0 { IntCC::Equal } else { IntCC::NotEqual }, zero, zero)
            }
            (_, Kind::Float) => {
                let lane = self.ir.ins().f64const(f64::from_bits(bits));
                self.ir.ins().splat(ty, lane)
            }
            _ => {
                let lane = self.ir.ins().iconst(I64, bits as i64);
                self.ir.ins().splat(ty, lane)
            }
        }
    }

    pub fn vector(&mut self, kind: Kind, lane: impl Fn(usize) -> u64) -> Value {
        let bytes: Vec<u8> = (0..self.count).flat_map(|index| lane(index).to_le_bytes()).collect();
        let constant = self.ir.func.dfg.constants.insert(bytes.into());
        let ty = self.ty(kind);
        self.ir.ins().vconst(ty, constant)
    }

    pub fn splat(&mut self, kind: Kind, lane: Value) -> Value {
        let ty = self.ty(kind);
        if self.count == 1 { lane } else { self.ir.ins().splat(ty, lane) }
    }

    pub fn first_lane(&mut self, vector: Value) -> Value {
        if self.count == 1 { vector } else { self.ir.ins().extractlane(vector, 0) }
    }

    /// A condition for a branch.
    pub fn any(&mut self, mask: Value) -> Value {
        if self.count == 1 { mask } else { self.ir.ins().vany_true(mask) }
    }

    pub fn load_word(&mut self, address: Value, offset: usize) -> Value {
        self.ir.ins().load(I64, MEMORY, address, offset as i32)
    }

    pub fn load(&mut self, kind: Kind, address: Value, offset: usize) -> Value {
        let ty = self.ty(kind);
        self.ir.ins().load(ty, MEMORY, address, offset as i32)
    }

    /// One word of memory in every lane.
    pub fn load_splat(&mut self, kind: Kind, address: Value, offset: usize) -> Value {
        let lane =
            self.ir.ins().load(if kind == Kind::Float { F64 } else { I64 }, MEMORY, address, offset as i32);
        self.splat(kind, lane)
    }

    pub fn store(&mut self, value: Value, address: Value, offset: usize) {
        self.ir.ins().store(MEMORY, value, address, offset as i32);
    }

    /// `base + (index << shift)`
    pub fn address(&mut self, base: Value, index: Value, shift: u32) -> Value {
        let offset = if shift == 0 { index } else { self.ir.ins().ishl_imm_u(index, i64::from(shift)) };
        self.ir.ins().iadd(base, offset)
    }

    /// The floats at each lane's own index.
    pub fn gather(&mut self, base: Value, indices: Value) -> Value {
        if self.is_wide() {
            return self.intrinsic(Intrinsic::Gather, &[base, indices], Kind::Float);
        }
        let index = self.first_lane(indices);
        let address = self.address(base, index, 3);
        let first = self.load_splat(Kind::Float, address, 0);
        if self.count == 1 {
            return first;
        }
        let index = self.ir.ins().extractlane(indices, 1);
        let address = self.address(base, index, 3);
        let second = self.ir.ins().load(F64, MEMORY, address, 0);
        self.ir.ins().insertlane(first, second, 1)
    }

    pub fn shuffle(&mut self, shuffle: Shuffle, a: Value, b: Value) -> Value {
        match self.count {
            1 => [a, b][usize::from(matches!(shuffle, Shuffle::Odd | Shuffle::ZipHigh))],
            2 => {
                let bytes: Vec<u8> =
                    (0..16).map(|byte| (8 * shuffle.source(byte / 8, 2) + byte % 8) as u8).collect();
                let pattern = self.ir.func.dfg.immediates.push(bytes.into());
                let [a, b] = [a, b].map(|vector| self.cast(I8X16, vector));
                let shuffled = self.ir.ins().shuffle(a, b, pattern);
                self.cast(self.ty(Kind::Float), shuffled)
            }
            _ => self.intrinsic(Intrinsic::Shuffle(shuffle), &[a, b], Kind::Float),
        }
    }

    pub fn select(&mut self, kind: Kind, mask: Value, yes: Value, no: Value) -> Value {
        match kind {
            Kind::Mask => {
                let inverse = self.not(mask);
                let (yes, no) = (self.ir.ins().band(mask, yes), self.ir.ins().band(inverse, no));
                self.ir.ins().bor(yes, no)
            }
            // A select of floats would become a branch, which data can make unpredictable.
            Kind::Float if self.count == 1 => {
                let [yes, no] = [yes, no].map(|arm| self.cast(I64, arm));
                let chosen = self.ir.ins().select(mask, yes, no);
                self.cast(F64, chosen)
            }
            _ if self.count == 1 => self.ir.ins().select(mask, yes, no),
            Kind::Float => {
                let mask = self.cast(self.ty(kind), mask);
                self.ir.ins().bitselect(mask, yes, no)
            }
            _ => self.ir.ins().bitselect(mask, yes, no),
        }
    }

    pub fn not(&mut self, mask: Value) -> Value {
        if self.count == 1 { self.ir.ins().bxor_imm_u(mask, 1) } else { self.ir.ins().bnot(mask) }
    }

    /// An operation that `Op::evaluate` defines. Operands that it does not have are ignored.
    pub fn primitive(&mut self, op: Op, kind: Kind, [a, b, c]: [Value; 3]) -> Value {
        match op {
            Op::Add => self.ir.ins().fadd(a, b),
            Op::Sub => self.ir.ins().fsub(a, b),
            Op::Mul => self.ir.ins().fmul(a, b),
            Op::Div => self.ir.ins().fdiv(a, b),
            Op::Fma => self.ir.ins().fma(a, b, c),
            Op::Sqrt => self.ir.ins().sqrt(a),
            Op::Neg => self.ir.ins().fneg(a),
            Op::Abs => self.ir.ins().fabs(a),
            Op::Floor => self.ir.ins().floor(a),
            Op::Ceil => self.ir.ins().ceil(a),
            Op::Trunc => self.ir.ins().trunc(a),
            Op::Nearest => self.ir.ins().nearest(a),
            Op::Lesser if self.is_wide() => self.intrinsic(Intrinsic::Lesser, &[a, b], kind),
            Op::Greater if self.is_wide() => self.intrinsic(Intrinsic::Greater, &[a, b], kind),
            Op::Lesser => self.choose_if_less(a, b, [a, b]),
            Op::Greater => self.choose_if_less(b, a, [a, b]),
            Op::Lt => self.ir.ins().fcmp(FloatCC::LessThan, a, b),
            Op::Le => self.ir.ins().fcmp(FloatCC::LessThanOrEqual, a, b),
            Op::Eq => self.ir.ins().fcmp(FloatCC::Equal, a, b),
            Op::ToBits | Op::FromBits => self.cast(self.ty(kind), a),
            Op::IntAdd => self.ir.ins().iadd(a, b),
            Op::IntSub => self.ir.ins().isub(a, b),
            Op::MulLow if self.is_wide() => self.intrinsic(Intrinsic::MulLow, &[a, b], kind),
            Op::MulLow => {
                let low = self.constant(Kind::Int, 0xffff_ffff);
                let [a, b] = [a, b].map(|factor| self.ir.ins().band(factor, low));
                self.ir.ins().imul(a, b)
            }
            Op::Shl(count) | Op::Shr(count) => {
                let count = self.word(count.into());
                if matches!(op, Op::Shl(_)) {
                    self.ir.ins().ishl(a, count)
                } else {
                    self.ir.ins().ushr(a, count)
                }
            }
            Op::IntEq => self.ir.ins().icmp(IntCC::Equal, a, b),
            Op::IntLt => self.ir.ins().icmp(IntCC::SignedLessThan, a, b),
            Op::And => self.ir.ins().band(a, b),
            Op::Or => self.ir.ins().bor(a, b),
            Op::Xor => self.ir.ins().bxor(a, b),
            Op::Not if kind == Kind::Mask => self.not(a),
            Op::Not => self.ir.ins().bnot(a),
            Op::Select => self.select(kind, a, b, c),
            Op::Lookup(table) if self.is_wide() => self.intrinsic(Intrinsic::Lookup(table), &[a], kind),
            Op::Lookup(table) => {
                let last = self.constant(Kind::Int, table.entries.len() as u64 - 1);
                let indices = self.ir.ins().band(a, last);
                let base = self.word(table.entries.as_ptr().expose_provenance());
                self.gather(base, indices)
            }
            _ => unreachable!("{op:?} is not a primitive"),
        }
    }

    /// The form that Cranelift turns into a minimum or maximum instruction.
    fn choose_if_less(&mut self, low: Value, high: Value, [yes, no]: [Value; 2]) -> Value {
        let is_less = self.ir.ins().fcmp(FloatCC::LessThan, low, high);
        if self.count == 1 {
            self.ir.ins().select(is_less, yes, no)
        } else {
            self.select(Kind::Float, is_less, yes, no)
        }
    }

    fn cast(&mut self, ty: Type, value: Value) -> Value {
        let changes_lanes = self.ir.func.dfg.value_type(value).lane_count() != ty.lane_count();
        let flags = MemFlagsData::new();
        self.ir.ins().bitcast(
            ty,
            if changes_lanes { flags.with_endianness(Endianness::Little) } else { flags },
            value,
        )
    }

    pub fn intrinsic(&mut self, intrinsic: Intrinsic, args: &[Value], result: Kind) -> Value {
        let call = self.call_intrinsic(intrinsic, args, Some(result));
        self.ir.inst_results(call)[0]
    }

    pub fn call_intrinsic(&mut self, intrinsic: Intrinsic, args: &[Value], result: Option<Kind>) -> ir::Inst {
        let position = self.intrinsics.iter().position(|&known| known == intrinsic).unwrap_or_else(|| {
            let mut signature = Signature::new(CallConv::Fast);
            signature.params.extend(args.iter().map(|&arg| AbiParam::new(self.ir.func.dfg.value_type(arg))));
            signature.returns.extend(result.map(|kind| AbiParam::new(self.ty(kind))));
            let name = format!("{intrinsic:?}").to_lowercase().replace('(', "_").replace(')', "");
            let signature = self.ir.import_signature(signature);
            let name = ExternalName::testcase(name);
            self.ir.import_function(ExtFuncData { name, signature, colocated: true, patchable: false });
            self.intrinsics.push(intrinsic);
            self.intrinsics.len() - 1
        });
        self.ir.ins().call(ir::FuncRef::from_u32(position as u32), args)
    }
}
