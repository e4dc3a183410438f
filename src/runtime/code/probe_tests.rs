//! Runs each primitive operation, load and store alone, at every width and in both layouts.

use cranelift_codegen::isa::{self, CallConv};
use fastrand::Rng;

use super::executable::Executable;
use crate::array::ElementType::{self, *};
use crate::backend::{Backend, native, wide};
use crate::codegen::probe::Probe;
use crate::codegen::simd::elements::{can_load, can_store};
use crate::graph::ir::samples::sample;
use crate::graph::{Kind, LookupTable, Op, Static};

const NUMBERS: [Kind; 4] = [Kind::Float, Kind::Float32, Kind::Int, Kind::Int32];
const ELEMENTS: [ElementType; 14] = [
    Bool, Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Float16, Float32, Float64, Complex64,
    Complex128,
];
const UNTOUCHED: u8 = 0xa5;

static TABLE: LookupTable = LookupTable {
    name: "thirds",
    entries: &{
        let mut entries = [0.0; 32];
        let mut at = 0;
        while at < entries.len() {
            entries[at] = at as f64 / 3.0;
            at += 1;
        }
        entries
    },
};

fn probes() -> Vec<Probe> {
    use Op::*;
    let mut probes = [1, 2, 4, 8].map(Probe::StoreMasks).to_vec();
    let mut add = |ops: &[Op], operand: Kind, result: Kind| {
        probes.extend(ops.iter().map(|&op| Probe::Primitive(op, [operand; 3], result)));
    };
    for float in [Kind::Float, Kind::Float32] {
        let integer = float.integer();
        add(
            &[Add, Sub, Mul, Div, Fma, Sqrt, Neg, Abs, Floor, Ceil, Trunc, Nearest, Lesser, Greater],
            float,
            float,
        );
        add(&[Lt, Le, Eq], float, Kind::Mask);
        add(&[ToBits], float, integer);
        add(&[FromBits, Lookup(Static(&TABLE))], integer, float);
        add(&[IntAdd, IntSub, IntMul, MulHigh, IntMin, IntMax, And, Or, Xor, Not], integer, integer);
        add(&[Shl(5), Shr(5), Sar(5), Sar(integer.width() - 1), ShlBy, ShrBy, SarBy], integer, integer);
        add(&[IntDiv, IntFloorDiv], integer, integer);
        add(&[IntEq, IntLt], integer, Kind::Mask);
    }
    add(&[MulLow], Kind::Int, Kind::Int);
    add(&[And, Or, Xor, Not], Kind::Mask, Kind::Mask);
    for from in NUMBERS {
        NUMBERS.into_iter().filter(|&to| to != from).for_each(|to| add(&[Convert], from, to));
    }
    for kind in NUMBERS.into_iter().chain([Kind::Mask]) {
        probes.push(Probe::Primitive(Select, [Kind::Mask, kind, kind], kind));
        for element in ELEMENTS.into_iter().filter(|element| kind.is_float() || !element.is_complex()) {
            probes.extend(can_load(element, kind).then_some(Probe::Load(element, kind)));
            probes.extend(
                (can_load(element, kind) && !element.is_complex()).then_some(Probe::Splat(element, kind)),
            );
            probes.extend(can_store(element, kind).then_some(Probe::Store(kind, element)));
        }
    }
    probes
}

/// Whether a narrow kernel can do it only to values that are the same in all rows.
fn has_64_bits(probe: Probe) -> bool {
    match probe {
        Probe::Primitive(_, kinds, kind) => kind.is_64_bit() || kinds.iter().any(|kind| kind.is_64_bit()),
        Probe::Load(_, kind) | Probe::Splat(_, kind) | Probe::Store(kind, _) => kind.is_64_bit(),
        Probe::StoreMasks(_) => false,
    }
}

/// Each probe that a back end has code for, with its count of rows and whether it is narrow.
fn cases(backend: Backend) -> impl Iterator<Item = (Probe, usize, bool)> {
    let words = backend.lanes();
    let both = probes().into_iter().flat_map(move |probe| [(probe, words, false), (probe, 2 * words, true)]);
    both.filter(move |&(probe, _, is_narrow)| match probe {
        _ if words == 1 => !is_narrow,
        Probe::Primitive(Op::IntDiv | Op::IntFloorDiv, ..) => false,
        Probe::Load(..) | Probe::Store(..) => !(is_narrow && has_64_bits(probe)),
        _ => true,
    })
}

fn convert(bits: u64, from: Kind, to: Kind) -> u64 {
    if from == Kind::Mask {
        to.bits_of_i64((bits != 0).into())
    } else {
        Op::Convert.evaluate(from, to, [bits; 3]).unwrap()
    }
}

/// An element, or a part of one, as a number of 64 bits.
fn decode(element: ElementType, bytes: &[u8]) -> (Kind, u64) {
    let bits = bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
    let unused = 64 - 8 * bytes.len();
    match element {
        Bool => (Kind::Int, (bits != 0).into()),
        Int8 | Int16 | Int32 | Int64 => (Kind::Int, ((bits << unused) as i64 >> unused) as u64),
        Float16 => {
            let (exponent, fraction) = ((bits >> 10 & 31) as i32, (bits & 1023) as f64 / 1024.0);
            let size = match exponent {
                0 => fraction * 2_f64.powi(-14),
                31 if fraction == 0.0 => f64::INFINITY,
                31 => f64::NAN,
                _ => (1.0 + fraction) * 2_f64.powi(exponent - 15),
            };
            (Kind::Float, size.to_bits() | bits >> 15 << 63)
        }
        Float32 | Complex64 => (Kind::Float, Kind::Float32.to_f64(bits).to_bits()),
        Float64 | Complex128 => (Kind::Float, bits),
        _ => (Kind::Int, bits),
    }
}

fn stored_kind(element: ElementType) -> Kind {
    match element {
        Bool => Kind::Mask,
        Int32 => Kind::Int32,
        Int64 => Kind::Int,
        Float32 | Complex64 => Kind::Float32,
        _ => Kind::Float,
    }
}

/// The kind and the bytes of each result, and the results, given the operands' words.
fn expected(probe: Probe, rows: usize, operands: &[Vec<u64>; 3]) -> (Kind, usize, Vec<u64>) {
    let [a, b, c] = operands;
    let bytes: Vec<u8> = a.iter().flat_map(|word| word.to_le_bytes()).collect();
    let loaded = |element: ElementType, kind, row: usize| {
        let skipped = if element.is_complex() { element.size() / 2 } else { 0 };
        let (from, bits) = decode(element, &bytes[row * element.size()..][skipped..element.size()]);
        convert(bits, from, kind)
    };
    match probe {
        Probe::Primitive(op, kinds, kind) => {
            let result = |row| op.evaluate(kinds[0], kind, [a[row], b[row], c[row]]).unwrap();
            (kind, 8, (0..rows).map(result).collect())
        }
        Probe::Load(element, kind) => (kind, 8, (0..rows).map(|row| loaded(element, kind, row)).collect()),
        Probe::Splat(element, kind) => (kind, 8, vec![loaded(element, kind, 0); rows]),
        Probe::Store(kind, element) => {
            let parts = 1 + usize::from(element.is_complex());
            let part = |at: usize| convert(operands[at % parts][at / parts], kind, stored_kind(element));
            (stored_kind(element), element.size() / parts, (0..parts * rows).map(part).collect())
        }
        Probe::StoreMasks(count) => (Kind::Mask, 1, a[..count * rows].to_vec()),
    }
}

fn operands(probe: Probe, rows: usize, is_narrow: bool, rng: &mut Rng) -> [Vec<u64>; 3] {
    let (kinds, len) = match probe {
        Probe::Primitive(_, kinds, _) => (kinds, rows),
        Probe::Load(..) | Probe::Splat(..) => ([NUMBERS[rng.usize(0..4)]; 3], 2 * rows),
        Probe::Store(kind, _) => ([kind; 3], rows),
        Probe::StoreMasks(count) => ([Kind::Mask; 3], count * rows),
    };
    kinds.map(|kind| match is_narrow && has_64_bits(probe) {
        true => vec![sample(kind, rng); len],
        false => (0..len).map(|_| sample(kind, rng)).collect(),
    })
}

fn run(code: &Executable, operands: &[Vec<u64>; 3]) -> Vec<u8> {
    let mut out = vec![UNTOUCHED; 512];
    let [a, b, c] = operands.each_ref().map(|words| words.as_ptr().cast::<u8>());
    // SAFETY: this is a probe's signature. The operands have its rows, and the result room to spare.
    unsafe {
        let run: unsafe extern "C" fn(*const [*const u8; 4]) -> usize = std::mem::transmute(code.entry());
        run(&[a, b, c, out.as_mut_ptr()]);
    }
    out
}

fn check_on(backend: Backend) {
    if !backend.is_available() {
        return eprintln!("skipped: this processor cannot run `{backend}`");
    }
    let (host, rng) = (native::host().unwrap(), &mut Rng::with_seed(1));
    for (probe, rows, is_narrow) in cases(backend) {
        let kernel = probe.kernel(rows, is_narrow, host.default_call_conv());
        let code = match backend.wide() {
            Some(isa) => wide::compile(&kernel, isa),
            None => native::compile(kernel.function, host.as_ref()),
        };
        let code = Executable::load(&code.unwrap_or_else(|error| panic!("{probe:?}: {error}"))).unwrap();
        for _ in 0..(400 / rows) {
            let operands = operands(probe, rows, is_narrow, rng);
            let (out, (kind, size, results)) = (run(&code, &operands), expected(probe, rows, &operands));
            for (at, (bytes, &result)) in out.chunks(size).zip(&results).enumerate() {
                let (got, result) =
                    (decode(UInt64, bytes).1, if kind == Kind::Mask { result & 1 } else { result });
                let are_nan =
                    [got, result].iter().all(|&bits| kind.to_f64(bits).is_nan() && bits <= kind.all_ones());
                assert!(
                    got == result || are_nan,
                    "{probe:?}, {at} of {rows}: {got:x}, not {result:x}, for {operands:x?}"
                );
            }
            assert!(
                out[size * results.len()..].iter().all(|&byte| byte == UNTOUCHED),
                "{probe:?} wrote too much"
            );
        }
    }
}

#[test]
fn scalar_operations_follow_their_definitions() {
    check_on(Backend::Scalar);
}

#[test]
fn simd128_operations_follow_their_definitions() {
    check_on(Backend::Simd128);
}

#[test]
fn avx2_operations_follow_their_definitions() {
    check_on(Backend::Avx2);
}

#[test]
fn avx512_operations_follow_their_definitions() {
    check_on(Backend::Avx512);
}

#[test]
fn every_operation_compiles_for_other_processors() {
    for triple in ["aarch64-unknown-linux-gnu", "x86_64-unknown-linux-gnu"] {
        let isa = native::configure(isa::lookup_by_name(triple).unwrap(), "single_pass").unwrap();
        for (probe, rows, is_narrow) in cases(Backend::Scalar).chain(cases(Backend::Simd128)) {
            let function = probe.kernel(rows, is_narrow, isa.default_call_conv()).function;
            native::compile(function, isa.as_ref())
                .unwrap_or_else(|error| panic!("{probe:?} on {triple}: {error}"));
        }
    }
}

/// Each operation on 32 bits is the instruction that AVX2 uses, which the tests above can run.
#[test]
fn avx512_operations_decode_like_those_of_avx2() {
    let mnemonics = |probe: Probe, rows, is_narrow, isa| {
        let code = wide::compile(&probe.kernel(rows, is_narrow, CallConv::SystemV), isa).unwrap();
        let decoder = iced_x86::Decoder::new(64, &code.bytes[code.entry..], 0);
        decoder.into_iter().map(|inst| format!("{:?}", inst.mnemonic())).collect::<Vec<_>>()
    };
    for (probe, rows, is_narrow) in cases(Backend::Avx512) {
        let wider = mnemonics(probe, rows, is_narrow, wide::Isa::Avx512);
        assert!(!wider.iter().any(|name| name == "INVALID"), "{probe:?}");
        if matches!(probe, Probe::Primitive(..)) && is_narrow && !has_64_bits(probe) {
            for name in mnemonics(probe, rows / 2, true, wide::Isa::Avx2) {
                let counterpart = match name.as_str() {
                    "Vshufps" | "Vpermpd" | "Vmovupd" | "Vandpd" | "Vandnpd" | "Vorpd" | "Vxorpd" => continue,
                    "Vroundps" => "Vrndscaleps",
                    "Vblendvps" => "Vblendmps",
                    "Vpcmpeqd" | "Vpcmpgtd" => "Vpcmpd",
                    same => same,
                };
                assert!(
                    wider.iter().any(|name| name == counterpart),
                    "{probe:?} lacks {counterpart}: {wider:?}"
                );
            }
        }
    }
}
