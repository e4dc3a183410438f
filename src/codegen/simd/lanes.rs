//! Cranelift IR for one operation on one vector of 1 to 16 lanes.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I8, I8X16, I32, I64};
use cranelift_codegen::ir::{
    self, AbiParam, Endianness, ExtFuncData, ExternalName, InstBuilder, MemFlagsData, Signature, Type, Value,
};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::FunctionBuilder;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::codegen::abi::{Intrinsic, Narrow, Shuffle};
use crate::graph::{Kind, Op};

pub(crate) const MEMORY: MemFlagsData = MemFlagsData::new().with_notrap();

pub(crate) struct Lanes<'f> {
    pub ir: FunctionBuilder<'f>,
    /// The rows in a vector.
    pub count: usize,
    /// Whether each has 32 bits of it. `halves` shows the layouts.
    pub is_narrow: bool,
    /// The compact form of each 32-bit value that was made from one.
    pub compacts: FxHashMap<Value, Value>,
    /// Work on lanes that hold no row cannot trap, as in a batch, which sets the standard modes.
    pub has_silent_spare_lanes: bool,
    /// What each of the function's imports stands for.
    pub intrinsics: Vec<Intrinsic>,
}

impl<'f> Lanes<'f> {
    pub fn new(ir: FunctionBuilder<'f>, count: usize) -> Self {
        Self {
            ir,
            count,
            is_narrow: false,
            compacts: FxHashMap::default(),
            has_silent_spare_lanes: false,
            intrinsics: Vec::new(),
        }
    }

    /// A single lane's mask is 0 or 1, as Cranelift's comparisons give it.
    pub fn ty(&self, kind: Kind) -> Type {
        let lane = self.lane_type(kind);
        if self.count == 1 { lane } else { self.filled_with(lane) }
    }

    fn lane_type(&self, kind: Kind) -> Type {
        match kind {
            Kind::Float => F64,
            Kind::Float32 => F32,
            Kind::Int32 => I32,
            Kind::Mask if self.count == 1 => I8,
            Kind::Mask if self.is_narrow => I32,
            _ => I64,
        }
    }

    /// The vector with lanes of a type.
    pub fn filled_with(&self, lane: Type) -> Type {
        lane.by(self.vector_bytes() as u32 / lane.bytes()).expect("the lane count is a power of two")
    }

    pub fn type_of(&self, value: Value) -> Type {
        self.ir.func.dfg.value_type(value)
    }

    /// The kind of a value that is a number.
    fn kind_of(&self, value: Value) -> Kind {
        match self.type_of(value).lane_type() {
            F64 => Kind::Float,
            F32 => Kind::Float32,
            I32 => Kind::Int32,
            _ => Kind::Int,
        }
    }

    /// The integer that fills a row's part of a vector.
    pub fn lane_kind(&self) -> Kind {
        if self.is_narrow { Kind::Int32 } else { Kind::Int }
    }

    /// The words of 64 bits in a vector.
    pub fn words(&self) -> usize {
        if self.is_narrow { self.count / 2 } else { self.count }
    }

    pub fn vector_bytes(&self) -> usize {
        8 * self.words()
    }

    /// Whether the code is for the wide back end, which has the intrinsics.
    pub fn is_wide(&self) -> bool {
        self.words() > 2
    }

    pub fn is_avx2(&self) -> bool {
        self.words() == 4
    }

    pub fn is_avx512(&self) -> bool {
        self.words() == 8
    }

    pub fn word(&mut self, word: usize) -> Value {
        self.ir.ins().iconst(I64, word as i64)
    }

    pub fn constant(&mut self, kind: Kind, bits: u64) -> Value {
        let ty = self.ty(kind);
        match (self.words(), kind) {
            (1, Kind::Float) => self.ir.ins().f64const(f64::from_bits(bits)),
            (1, Kind::Float32) => self.ir.ins().f32const(f32::from_bits(bits as u32)),
            (1, Kind::Mask) => self.ir.ins().iconst(I8, i64::from(bits != 0)),
            (1, _) => self.ir.ins().iconst(ty, bits as i64),
            (2, _) => self.vector(kind, |_| bits),
            (_, Kind::Float32 | Kind::Int32) => {
                let doubled = self.constant(Kind::Int, bits << 32 | bits);
                self.cast(ty, doubled)
            }
            // A mask always comes from a comparison, which is how the wide back end knows one.
            (_, Kind::Mask) => {
                let zero = self.constant(self.lane_kind(), 0);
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

    /// A constant with a value for each row.
    pub fn vector(&mut self, kind: Kind, lane: impl Fn(usize) -> u64) -> Value {
        if kind.is_32_bit() {
            let shift = u32::from(!self.is_narrow);
            return self.vector_of_halves(kind, |half| lane(half >> shift));
        }
        let bytes: Vec<u8> = (0..self.words()).flat_map(|index| lane(index).to_le_bytes()).collect();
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

    /// One value from memory in every lane. A mask is a word that is true unless it is 0.
    pub fn load_splat(&mut self, kind: Kind, address: Value, offset: usize) -> Value {
        if kind == Kind::Mask {
            let words = self.load_splat(Kind::Int, address, offset);
            return self.convert(words, Kind::Int, kind);
        }
        let ty = self.lane_type(kind);
        let lane = self.ir.ins().load(ty, MEMORY, address, offset as i32);
        self.splat(kind, lane)
    }

    pub fn store(&mut self, value: Value, address: Value, offset: usize) {
        self.ir.ins().store(MEMORY, value, address, offset as i32);
    }

    /// Whether a word is the constant 0, which the wide back end would compute with.
    pub fn is_zero(&self, word: Value) -> bool {
        let dfg = &self.ir.func.dfg;
        let definition = dfg.value_def(word).inst().map(|inst| dfg.insts[inst]);
        matches!(definition, Some(ir::InstructionData::UnaryImm { imm, .. }) if imm.bits() == 0)
    }

    /// `base + count*stride`
    pub fn advanced(&mut self, base: Value, count: Value, stride: Value) -> Value {
        let distance = if self.is_zero(count) { count } else { self.ir.ins().imul(count, stride) };
        self.address(base, distance, 0)
    }

    /// `base + (index << shift)`
    pub fn address(&mut self, base: Value, index: Value, shift: u32) -> Value {
        if self.is_zero(index) {
            return base;
        }
        let offset = if shift == 0 { index } else { self.ir.ins().ishl_imm_u(index, i64::from(shift)) };
        self.ir.ins().iadd(base, offset)
    }

    /// The `Float` at each lane's own index.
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
        match self.words() {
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
            Kind::Float | Kind::Float32 if self.count == 1 => {
                let [yes, no] = [yes, no].map(|arm| self.cast(self.ty(kind.integer()), arm));
                let chosen = self.ir.ins().select(mask, yes, no);
                self.cast(self.ty(kind), chosen)
            }
            _ if self.count == 1 => self.ir.ins().select(mask, yes, no),
            _ => {
                let mask = self.cast(self.ty(kind), mask);
                self.ir.ins().bitselect(mask, yes, no)
            }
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
            Op::Lesser if self.is_wide() => self.typed_intrinsic(Intrinsic::Lesser, &[a, b], self.type_of(a)),
            Op::Greater if self.is_wide() => {
                self.typed_intrinsic(Intrinsic::Greater, &[a, b], self.type_of(a))
            }
            Op::Lesser => self.choose_if_less(a, b, [a, b]),
            Op::Greater => self.choose_if_less(b, a, [a, b]),
            Op::Alarm => {
                let is_number = self.compare(Op::Eq, a, a);
                self.not(is_number)
            }
            Op::Lt | Op::Le | Op::Eq | Op::IntEq | Op::IntLt | Op::Below => self.compare(op, a, b),
            Op::Convert => self.convert(a, self.kind_of(a), kind),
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
            Op::IntMul | Op::MulHigh | Op::IntDiv | Op::IntFloorDiv | Op::IntMin | Op::IntMax => {
                self.integer_primitive(op, kind, a, b)
            }
            Op::Sar(_) | Op::ShlBy | Op::ShrBy | Op::SarBy => self.integer_primitive(op, kind, a, b),
            Op::And => self.ir.ins().band(a, b),
            Op::Or => self.ir.ins().bor(a, b),
            Op::Xor => self.ir.ins().bxor(a, b),
            Op::Not if kind == Kind::Mask => self.not(a),
            Op::Not => self.ir.ins().bnot(a),
            Op::Select => self.select(kind, a, b, c),
            Op::Lookup(table) if kind == Kind::Float32 => self.lookup_halves(table.0.entries, a),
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

    /// A comparison of numbers of either width.
    pub fn compare(&mut self, op: Op, a: Value, b: Value) -> Value {
        let is_other_width = self.is_avx512() && self.kind_of(a).is_32_bit() != self.is_narrow;
        if is_other_width && self.kind_of(a) == Kind::Int32 {
            // Doubled integers are in the same order as words.
            let [a, b] = [a, b].map(|doubled| self.cast(self.ty(Kind::Int), doubled));
            return self.compare(op, a, b);
        }
        let holds = match op {
            Op::Lt => self.ir.ins().fcmp(FloatCC::LessThan, a, b),
            Op::Le => self.ir.ins().fcmp(FloatCC::LessThanOrEqual, a, b),
            Op::Eq => self.ir.ins().fcmp(FloatCC::Equal, a, b),
            Op::IntEq => self.ir.ins().icmp(IntCC::Equal, a, b),
            Op::Below => self.ir.ins().icmp(IntCC::UnsignedLessThan, a, b),
            _ => self.ir.ins().icmp(IntCC::SignedLessThan, a, b),
        };
        let ty = self.ty(Kind::Mask);
        if is_other_width {
            self.narrow_intrinsic(Narrow::FitMask, &[holds], ty)
        } else {
            self.cast(ty, holds)
        }
    }

    /// For Cranelift's vectors: scalar code for each lane, where they lack an operation.
    pub fn lane_by_lane(
        &mut self,
        kind: Kind,
        operands: &[Value],
        scalar: impl Fn(&mut Self, &[Value]) -> Value,
    ) -> Value {
        if self.count == 1 {
            return scalar(self, operands);
        }
        let (ty, shape) = (self.ty(kind), (self.count, self.is_narrow));
        let is_doubled = kind.is_32_bit() && !self.is_narrow;
        (self.count, self.is_narrow) = (1, false);
        let mut vector = None;
        for lane in (0..ty.lane_count() as u8).step_by(1 + usize::from(is_doubled)) {
            let lanes: SmallVec<[Value; 2]> =
                operands.iter().map(|&operand| self.ir.ins().extractlane(operand, lane)).collect();
            let result = scalar(self, &lanes);
            vector = Some(match vector {
                None => self.ir.ins().splat(ty, result),
                Some(vector) => self.ir.ins().insertlane(vector, result, lane),
            });
        }
        (self.count, self.is_narrow) = shape;
        let vector = vector.expect("a vector has lanes");
        if is_doubled { self.half_of_words(vector, 0, kind) } else { vector }
    }

    /// The form that Cranelift turns into a minimum or maximum instruction.
    fn choose_if_less(&mut self, low: Value, high: Value, [yes, no]: [Value; 2]) -> Value {
        let is_less = self.ir.ins().fcmp(FloatCC::LessThan, low, high);
        if self.count == 1 {
            self.ir.ins().select(is_less, yes, no)
        } else {
            self.select(self.kind_of(yes), is_less, yes, no)
        }
    }

    pub fn cast(&mut self, ty: Type, value: Value) -> Value {
        if self.type_of(value) == ty {
            return value;
        }
        let changes_lanes = self.ir.func.dfg.value_type(value).lane_count() != ty.lane_count();
        let flags = MemFlagsData::new();
        self.ir.ins().bitcast(
            ty,
            if changes_lanes { flags.with_endianness(Endianness::Little) } else { flags },
            value,
        )
    }

    pub fn intrinsic(&mut self, intrinsic: Intrinsic, args: &[Value], result: Kind) -> Value {
        self.typed_intrinsic(intrinsic, args, self.ty(result))
    }

    pub fn typed_intrinsic(&mut self, intrinsic: Intrinsic, args: &[Value], result: Type) -> Value {
        let call = self.call_intrinsic(intrinsic, args, Some(result));
        self.ir.inst_results(call)[0]
    }

    pub fn call_intrinsic(&mut self, intrinsic: Intrinsic, args: &[Value], result: Option<Type>) -> ir::Inst {
        let dfg = &self.ir.func.dfg;
        let is_same = |&position: &usize| {
            let signature = &dfg.signatures[dfg.ext_funcs[ir::FuncRef::from_u32(position as u32)].signature];
            signature.params.len() == args.len()
                && signature.returns.first().map(|known| known.value_type) == result
        };
        let mut known = (0..self.intrinsics.len()).filter(|&position| self.intrinsics[position] == intrinsic);
        let position = known.find(is_same).unwrap_or_else(|| {
            let mut signature = Signature::new(CallConv::Fast);
            signature.params.extend(args.iter().map(|&arg| AbiParam::new(self.ir.func.dfg.value_type(arg))));
            signature.returns.extend(result.map(AbiParam::new));
            let spelled = format!("{intrinsic:?}").to_lowercase();
            let words = spelled.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
            let name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_");
            let signature = self.ir.import_signature(signature);
            let name = ExternalName::testcase(name);
            self.ir.import_function(ExtFuncData { name, signature, colocated: true, patchable: false });
            self.intrinsics.push(intrinsic);
            self.intrinsics.len() - 1
        });
        self.ir.ins().call(ir::FuncRef::from_u32(position as u32), args)
    }
}
