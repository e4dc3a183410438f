//! Kernels for every processor and vector width, whichever this machine has: what is chosen, and that it assembles.

use cranelift_codegen::isa::{self, CallConv, OwnedTargetIsa};
use cranelift_codegen::settings::Configurable;
use iced_x86::{Decoder, Instruction};

use super::batch::{BatchPass, batch_ir};
use super::{Linkage, analyse, row_ir};
use crate::Type;
use crate::array::ElementType;
use crate::backend::Backend::{self, Avx2, Avx512, Scalar, Simd128};
use crate::backend::{MachineCode, native, wide};
use crate::codegen::abi::{Entry, Forward, MOST_GROUP_ROWS, Target};
use crate::codegen::kernel::key::{Access, Field, KernelKey, column_inputs, sums};
use crate::codegen::{KernelIr, forwarder, needs_frame, preserving_caller};
use crate::graph::nest::fold::Fold;
use crate::graph::passes::addresses::resolve_addresses;
use crate::graph::{Graph, Kind, Op};
use crate::interface::{Declarations, Input};

const WIDTHS: [Backend; 4] = [Scalar, Simd128, Avx2, Avx512];
const MODERN: [&str; 6] = ["has_sse3", "has_ssse3", "has_sse41", "has_sse42", "has_avx", "has_fma"];
const CHEAP: &str = "2*x + y";
const COSTLY: &str = "exp(x)/sqrt(y)";

struct Processor(OwnedTargetIsa);

impl Processor {
    fn new(triple: &str, features: &[&str]) -> Self {
        let mut builder = isa::lookup_by_name(triple).unwrap();
        features.iter().for_each(|feature| builder.enable(feature).unwrap());
        Self(native::configure(builder, "backtracking").unwrap())
    }

    fn linkage(&self, backend: Backend) -> Linkage {
        let convention = self.0.default_call_conv();
        Linkage {
            convention,
            helper: (8, if backend.wide().is_some() { convention } else { CallConv::PreserveAll }),
        }
    }

    fn assemble(&self, ir: KernelIr, backend: Backend) -> MachineCode {
        let code = match backend.wide() {
            Some(wide) => wide::compile(&ir, wide),
            None => native::compile(ir.function, self.0.as_ref()),
        };
        code.unwrap_or_else(|error| panic!("on {backend}: {error}"))
    }

    fn compile(&self, case: &Case, backend: Backend) -> Compiled {
        let (ir, backend, targets) = batch_ir(&[case.pass()], backend, self.linkage(backend));
        let target = targets[0];
        assert!(target.group().is_power_of_two() && target.group() <= MOST_GROUP_ROWS);
        assert!(
            target.copies == 1 || target.group() <= case.key.largest_group,
            "a group is longer than a line"
        );
        Compiled { backend, target, code: self.assemble(ir, backend) }
    }
}

struct Compiled {
    backend: Backend,
    target: Target,
    code: MachineCode,
}

impl Compiled {
    fn instructions(&self) -> impl Iterator<Item = Instruction> {
        Decoder::new(64, &self.code.bytes[self.code.entry..], 0).into_iter()
    }

    fn has(&self, mnemonic: &str) -> bool {
        self.instructions().any(|instruction| format!("{:?}", instruction.mnemonic()).starts_with(mnemonic))
    }
}

/// A kernel for long lines of dense columns, until its methods say otherwise.
#[derive(Clone)]
struct Case {
    graph: Graph,
    inputs: Vec<Input>,
    key: KernelKey,
    folds: Vec<Fold>,
}

impl Case {
    /// `x` and `y` have the type `ty`, and `z` is complex.
    fn new(source: &str, ty: Type) -> Self {
        let inputs =
            [("x", ty), ("y", ty), ("z", Type::Complex)].map(|(name, ty)| Input::new(name, ty, false));
        let declarations =
            Declarations { inputs: inputs.into(), typed: ty != Type::Scalar, ..Default::default() };
        let (lowered, _) = analyse(source, &declarations).unwrap();
        let inputs = lowered.inputs;
        let mut graph = resolve_addresses(lowered.graph, &inputs, &[]).unwrap();
        // The rows' numbers are one more column, of which there is no array.
        let counter = Op::Column { input: inputs.len() as u32, part: 0 };
        graph.nodes.iter_mut().filter(|node| node.op == Op::Row).for_each(|node| node.op = counter);
        let dense = |ty: Type| dense_access(ty.element().unwrap());
        let numbers = Access { element: None, lane_stride: Some(1), ..dense(Type::Int64) };
        let column = |input| inputs.get(input as usize).map_or(numbers, |input: &Input| dense(input.ty));
        let ports =
            column_inputs(&graph).into_iter().map(column).chain([dense(lowered.outputs[0].ty)]).collect();
        let key = KernelKey {
            ports,
            largest_group: MOST_GROUP_ROWS,
            sums: sums(&graph, |_, kind| Some(kind.element())),
            ..KernelKey::default()
        };
        Self { graph, inputs, key, folds: Vec::new() }
    }

    fn pass(&self) -> BatchPass<'_> {
        BatchPass { graph: &self.graph, key: &self.key, folds: &self.folds }
    }

    fn with(mut self, change: impl FnOnce(&mut KernelKey)) -> Self {
        change(&mut self.key);
        self
    }

    fn in_lines_of(self, len: usize) -> Self {
        self.with(|key| (key.largest_group, key.has_lines) = (len, true))
    }

    /// The first input's lanes lie so many bytes apart.
    fn spaced(self, lane_stride: Option<u16>) -> Self {
        self.with(|key| key.ports[0].lane_stride = lane_stride)
    }

    /// Folds the real part of its value so many times over.
    fn folding(mut self, fold: Fold, times: usize, strands: usize) -> Self {
        let mut operand = self.graph.outputs[0].clone();
        if let crate::graph::Outcome::Parts(parts) = &mut operand {
            parts.truncate(1);
        }
        (self.graph.outputs, self.folds) = (vec![operand; times * fold.operands()], vec![fold; times]);
        self.with(|key| {
            key.ports.iter_mut().for_each(|port| port.steps = true);
            let results = dense_access(ElementType::Float64);
            key.ports.splice(key.ports.len() - 1.., [Access { lane_stride: Some(0), ..results }, results]);
            (key.strands, key.has_leaves) = (Some(strands), true);
            key.largest_group = if strands > 1 { strands } else { key.largest_group };
        })
    }

    /// For each of `WIDTHS`. The registers in its code are those of the back end that was chosen.
    fn at_every_width(&self) -> [Compiled; 4] {
        let processor = Processor::new("x86_64-unknown-linux-gnu", &MODERN);
        WIDTHS.map(|backend| {
            let compiled = processor.compile(self, backend);
            if compiled.backend.wide().is_some() {
                let registers =
                    compiled.instructions().flat_map(|it| (0..it.op_count()).map(move |k| it.op_register(k)));
                let has_512_bits = { registers }.any(|register| format!("{register:?}").starts_with("ZMM"));
                assert_eq!(has_512_bits, compiled.backend == Avx512);
                assert!(compiled.instructions().all(|instruction| !instruction.is_invalid()));
            }
            compiled
        })
    }

    fn lanes(&self) -> [usize; 4] {
        self.at_every_width().map(|compiled| compiled.target.lanes)
    }

    fn copies(&self) -> [usize; 4] {
        self.at_every_width().map(|compiled| compiled.target.copies)
    }
}

fn dense_access(element: ElementType) -> Access {
    let lane_stride = Some(element.size() as u16);
    Access { element: Some(element), lane_stride, steps: false, field: None, is_in_place: false }
}

fn doubles(source: &str) -> Case {
    Case::new(source, Type::Scalar)
}

#[test]
fn long_dense_lines_get_the_widest_vectors_and_several_copies() {
    for source in [CHEAP, COSTLY] {
        assert_eq!(doubles(source).lanes(), [1, 2, 4, 8]);
        let [alone, others @ ..] = doubles(source).copies();
        assert!(alone == 1 && others.iter().all(|&copies| copies > 1), "{source}: {others:?}");
    }
}

#[test]
fn a_long_formula_gets_fewer_copies() {
    let terms: Vec<String> = (1..=1000).map(|k| format!("x*{k}.5")).collect();
    assert_eq!(doubles(&terms.join(" + ")).copies(), [1; 4]);
}

#[test]
fn short_lines_get_narrower_vectors_and_smaller_groups() {
    for (len, cheap, costly) in [(1, 4, 4), (2, 4, 4), (4, 4, 4), (8, 4, 8), (16, 8, 8), (32, 8, 8)] {
        assert_eq!(doubles(CHEAP).in_lines_of(len).lanes(), [1, 2, 4, cheap], "lines of {len}");
        assert_eq!(doubles(COSTLY).in_lines_of(len).lanes(), [1, 2, 4, costly], "lines of {len}");
    }
    assert_eq!(doubles(CHEAP).in_lines_of(8).copies(), [1, 4, 2, 2]);
}

#[test]
fn only_a_costly_row_is_worth_gathering_into_the_widest_vectors() {
    let [cheap, costly] = [CHEAP, COSTLY].map(|source| doubles(source).spaced(None));
    assert_eq!((cheap.lanes(), cheap.copies()), ([1, 2, 4, 4], [1, 2, 2, 2]));
    assert_eq!(costly.lanes(), [1, 2, 4, 8]);
    assert_eq!(doubles(CHEAP).spaced(Some(0)).lanes(), [1, 2, 4, 8], "one value fills all lanes at once");
}

#[test]
fn rows_of_32_bits_get_twice_the_lanes_where_a_line_fills_them() {
    for ty in [Type::Float32, Type::Int32] {
        assert_eq!(Case::new(CHEAP, ty).lanes(), [1, 4, 8, 16]);
        assert_eq!(Case::new("x + float64(y)", ty).lanes(), [1, 2, 4, 8]);
        assert_eq!(Case::new(CHEAP, ty).spaced(None).lanes(), [1, 4, 8, 8]);
        for (len, lanes) in [(2, [1, 2, 4, 4]), (4, [1, 4, 4, 4]), (16, [1, 4, 8, 8]), (32, [1, 4, 8, 16])] {
            assert_eq!(Case::new(CHEAP, ty).in_lines_of(len).lanes(), lanes, "lines of {len}");
        }
    }
}

#[test]
fn a_group_of_a_fold_is_no_wider_than_its_strands() {
    let sum = Fold::Sum(Kind::Float);
    for (strands, widest) in [(4, 4), (8, 4), (16, 8)] {
        let compiled = doubles("x*y").folding(sum, 1, strands).at_every_width();
        assert_eq!(compiled.each_ref().map(|it| it.target.lanes), [1, 2, 4, widest], "{strands} strands");
        assert!(compiled[2..].iter().all(|it| it.target.group() == strands), "{strands} strands");
    }
    let least = Fold::Extreme { is_least: true, kind: Kind::Float32 };
    assert_eq!(Case::new("x", Type::Float32).folding(least, 1, 16).lanes(), [1, 4, 8, 8]);
    assert_eq!(Case::new("x", Type::Float32).folding(least, 1, 1).lanes(), [1, 4, 8, 16]);
}

#[test]
fn running_states_take_copies_away_down_to_two() {
    let wide_copies = |sums| {
        let [.., avx2, avx512] = doubles("x*y").folding(Fold::Sum(Kind::Float), sums, 1).copies();
        [avx2, avx512]
    };
    // Three quarters of 16 and of 32 registers hold states.
    assert_eq!(wide_copies(3)[0], 4);
    assert_eq!(wide_copies(6), [2, 4]);
    assert_eq!(wide_copies(12)[1], 2);
    assert!(wide_copies(40).iter().all(|&copies| copies >= 2), "the others wait in memory");
}

#[test]
fn the_passes_of_one_kernel_share_a_back_end_but_not_their_lanes() {
    let processor = Processor::new("x86_64-unknown-linux-gnu", &MODERN);
    let least = Fold::Extreme { is_least: true, kind: Kind::Float32 };
    let (fold, map) = (Case::new("x", Type::Float32).folding(least, 1, 16), doubles(CHEAP).in_lines_of(64));
    // The results of a bundle are one line of the second pass.
    for (results, widest) in [(1, [16, 8, 8]), (4, [8, 4, 4]), (8, [16, 8, 8])] {
        let finish = doubles(COSTLY).with(|key| key.largest_group = results);
        let lanes = WIDTHS.map(|backend| {
            let (ir, backend, targets) =
                batch_ir(&[fold.pass(), finish.pass(), map.pass()], backend, processor.linkage(backend));
            assert!(processor.assemble(ir, backend).bytes.len() > 100);
            [0, 1, 2].map(|pass| targets[pass].lanes)
        });
        assert_eq!(lanes, [[1; 3], [4, 2, 2], [8, 4, 4], widest], "{results} results");
    }
}

#[test]
fn stores_bypass_the_caches_only_on_request() {
    for ty in [Type::Scalar, Type::Float32, Type::Int32] {
        for streams in [false, true] {
            let case = Case::new(CHEAP, ty)
                .with(|key| (key.streams, key.prefetch) = (streams, 1024 * u16::from(streams)));
            for compiled in &case.at_every_width()[2..] {
                assert_eq!(
                    [compiled.has("Vmovnt"), compiled.has("Prefetch")],
                    [streams; 2],
                    "{ty} on {}",
                    compiled.backend
                );
            }
        }
    }
}

#[test]
fn records_are_stored_in_pairs_of_words_at_every_width() {
    for (ty, size) in [(Type::Scalar, 8), (Type::Float32, 4)] {
        for (numbers, touch) in [(2, true), (3, true), (4, false), (9, true), (25, false)] {
            let mut case = Case::new(COSTLY, ty);
            case.graph.outputs = vec![case.graph.outputs[0].clone(); numbers.into()];
            let (lane_stride, output) =
                (touch.then_some(size * u16::from(numbers)), case.key.ports.remove(2));
            let field =
                |first| Access { lane_stride, field: Some(Field { leader: 2, first, numbers }), ..output };
            case.key.ports.extend((0..numbers).map(field));
            for compiled in &case.at_every_width()[2..] {
                assert!(compiled.has("Vextractf"), "{numbers} of {ty} on {}", compiled.backend);
            }
        }
    }
}

const SOURCES: [&str; 7] = [
    "sin(x)^2.5 + exp(-x)*erf(x) % atan2(x, 2) + rint(x) + gamma(x)",
    "sqrt(z)/log(z + x)",
    "v[5]; k = 0; while k < x; if k % 2; v[k] = t[k]; continue; end; k += random(); end; v[x]",
    "interp(x, t, t) + gauss()",
    "if y > 0; grid[x, y] += z*t[y, x]; end; x",
    "i = floor(x); grid[i] += y; grid[i + 1] -= y*t[i - 1]; x",
    "for k in range(x); grid[k] += y; end; x",
];

/// A case with each kind of loop, and each way to reach a port.
fn variants(case: &Case) -> Vec<Case> {
    let all_apart = |key: &mut KernelKey| key.ports.iter_mut().for_each(|port| port.lane_stride = None);
    let mut all = vec![
        case.clone().with(|key| key.ports.last_mut().unwrap().is_in_place = true),
        case.clone().spaced(Some(0)).in_lines_of(2),
        case.clone().with(all_apart).with(|key| key.prefetch = 512),
    ];
    if !needs_frame(&case.graph) {
        let greatest = Fold::Extreme { is_least: false, kind: Kind::Float };
        all.push(case.clone().folding(greatest, 1, 16));
        all.push(case.clone().spaced(None).folding(Fold::Variance, 1, 1));
    }
    all
}

/// Compiles every kind of kernel for a machine that these tests need not run on.
fn compile_for(triple: &str, features: &[&str], backends: &[Backend]) {
    let processor = Processor::new(triple, features);
    let (convention, to) = (processor.0.default_call_conv(), Forward { callee: 8, data: 8 });
    for glue in [preserving_caller(8, convention), forwarder(to, [11, 2], convention)] {
        assert!(!native::compile(glue, processor.0.as_ref()).unwrap().bytes.is_empty());
    }
    let records = doubles(COSTLY).with(|key| {
        for (port, first) in key.ports.iter_mut().zip(0..2) {
            (port.lane_stride, port.field) = (Some(16), Some(Field { leader: 0, first, numbers: 2 }));
        }
    });
    let mut cases = vec![records];
    for case in SOURCES.map(doubles) {
        let (mut graph, counter) =
            (case.graph.clone(), Op::Column { input: case.inputs.len() as u32, part: 0 });
        graph.nodes.iter_mut().filter(|node| node.op == counter).for_each(|node| node.op = Op::Row);
        for entry in
            [Entry::Packed, Entry::Direct(Some(to))].into_iter().take(2 - usize::from(needs_frame(&graph)))
        {
            let ir = row_ir(&graph, &case.inputs, entry, processor.linkage(Scalar));
            assert!(processor.assemble(ir, Scalar).bytes.len() > 100);
        }
        cases.extend(variants(&case));
    }
    for (case, &backend) in cases.iter().flat_map(|case| backends.iter().map(move |backend| (case, backend)))
    {
        assert!(processor.compile(case, backend).code.bytes.len() > 100);
    }
}

#[test]
fn kernels_compile_for_aarch64() {
    for triple in ["aarch64-unknown-linux-gnu", "aarch64-apple-darwin"] {
        compile_for(triple, &[], &[Scalar, Simd128]);
    }
}

#[test]
fn kernels_compile_for_the_windows_convention() {
    compile_for("x86_64-pc-windows-msvc", &MODERN, &WIDTHS);
}

#[test]
fn kernels_compile_for_the_oldest_x86_64() {
    compile_for("x86_64-unknown-linux-gnu", &[], &[Scalar, Simd128]);
}

#[test]
fn aarch64_loads_its_constants_and_takes_the_indices_of_lookups_out_once() {
    let compiled = Processor::new("aarch64-unknown-linux-gnu", &[]).compile(&doubles("erf(x)"), Simd128);
    let words = compiled.code.bytes[compiled.code.entry..].as_chunks().0;
    let count = |mask, bits| words.iter().filter(|&&word| u32::from_le_bytes(word) & mask == bits).count();
    assert_eq!(count(0xffff_fc00, 0x4e08_0c00), 0, "DUP Vd.2D, Xn");
    assert_eq!(count(0xffef_fc00, 0x4e08_3c00), compiled.target.group(), "UMOV Xd, Vn.D[lane]");
}
