//! Rewrites IR whose vectors Cranelift would spend many of AArch64's instructions on.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::{I64, I64X2};
use cranelift_codegen::ir::{
    Constant, DataFlowGraph, ExtFuncData, ExternalName, Function, Inst, InstBuilder, InstructionData,
    MemFlagsData, Opcode, Signature, UserExternalName, Value,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// Gives the constants that must lie at the address of the one function that the IR then imports.
pub(super) fn prepare(function: &mut Function) -> Vec<u8> {
    if function.dfg.constants.len() == 0 {
        return Vec::new();
    }
    share_lookups(function);
    function.dfg.resolve_all_aliases();
    load_constants(function)
}

fn definition(dfg: &DataFlowGraph, value: Value) -> Option<InstructionData> {
    Some(dfg.insts[dfg.value_def(value).inst()?])
}

fn constant(dfg: &DataFlowGraph, value: Value) -> Option<Constant> {
    match definition(dfg, value)? {
        InstructionData::UnaryConst { opcode: Opcode::Vconst, constant_handle } => Some(constant_handle),
        _ => None,
    }
}

/// For a lane of `indices & mask` with a constant mask: the indices, the lane, and the mask's word for it.
fn masked_lane(dfg: &DataFlowGraph, data: InstructionData) -> Option<(Value, u8, i64)> {
    let InstructionData::BinaryImm8 { opcode: Opcode::Extractlane, arg, imm: lane } = data else {
        return None;
    };
    let InstructionData::Binary { opcode: Opcode::Band, args: [indices, mask] } = definition(dfg, arg)?
    else {
        return None;
    };
    let words = dfg.constants.get(constant(dfg, mask)?).as_slice().as_chunks().0;
    (dfg.value_type(arg) == I64X2).then(|| (indices, lane, i64::from_le_bytes(words[usize::from(lane)])))
}

/// A function reads up to ten tables at the same indices. They leave their vector once, and are masked as words.
/// The copies of one lookup share the table's address.
fn share_lookups(function: &mut Function) {
    let mut cursor = FuncCursor::new(function);
    while cursor.next_block().is_some() {
        let (mut words, mut latest_address) = (FxHashMap::default(), None);
        while let Some(inst) = cursor.next_inst() {
            let data = cursor.func.dfg.insts[inst];
            let shared = match (data, masked_lane(&cursor.func.dfg, data)) {
                (_, Some(key @ (indices, lane, mask))) => *words.entry(key).or_insert_with(|| {
                    let word = cursor.ins().extractlane(indices, lane);
                    let mask = cursor.ins().iconst(I64, mask);
                    cursor.ins().band(word, mask)
                }),
                (InstructionData::UnaryImm { opcode: Opcode::Iconst, imm }, _) if imm.bits() >> 32 > 0 => {
                    match latest_address.filter(|&(known, _)| known == imm) {
                        Some((_, address)) => address,
                        None => {
                            latest_address = Some((imm, cursor.func.dfg.first_result(inst)));
                            continue;
                        }
                    }
                }
                _ => continue,
            };
            let result = cursor.func.dfg.first_result(inst);
            cursor.func.dfg.clear_results(inst);
            cursor.func.dfg.change_to_alias(result, shared);
            cursor.remove_inst_and_step_back();
        }
    }
}

/// Cranelift drops an operation whose result nothing needs, but would keep a load that was made for it.
fn needed(function: &Function) -> FxHashSet<Inst> {
    let (dfg, layout) = (&function.dfg, &function.layout);
    let (mut used, mut needed) = (FxHashSet::<Value>::default(), FxHashSet::default());
    for block in std::iter::successors(layout.last_block(), |&block| layout.prev_block(block)) {
        for inst in layout.block_insts(block).rev() {
            if !matches!(dfg.inst_results(inst), [result] if !used.contains(result)) {
                used.extend(dfg.inst_values(inst));
                needed.insert(inst);
            }
        }
    }
    needed
}

/// Cranelift would put each constant together in a word, 16 bits at a time, and move it across. One load is less.
/// A fused product overwrites its addend, so each loads its own, and need not copy it.
fn load_constants(function: &mut Function) -> Vec<u8> {
    let needed = needed(function);
    let name = ExternalName::user(function.declare_imported_user_function(UserExternalName::default()));
    let convention = function.signature.call_conv;
    let signature = function.import_signature(Signature::new(convention));
    let start = function.import_function(ExtFuncData { name, signature, colocated: false, patchable: false });
    let entry = function.layout.entry_block().expect("a function has a block");
    let mut cursor = FuncCursor::new(function).at_first_insertion_point(entry);
    let address = cursor.ins().func_addr(I64, start);

    let (mut pool, mut offsets) = (Vec::new(), FxHashMap::default());
    let mut cursor = FuncCursor::new(function);
    while cursor.next_block().is_some() {
        let mut loaded = FxHashMap::default();
        while let Some(inst) = cursor.next_inst() {
            if !needed.contains(&inst) {
                continue;
            }
            let dfg = &cursor.func.dfg;
            let addend = (dfg.insts[inst].opcode() == Opcode::Fma).then_some(2);
            for position in 0..dfg.inst_args(inst).len() {
                let dfg = &cursor.func.dfg;
                let arg = dfg.inst_args(inst)[position];
                let Some(handle) = constant(dfg, arg) else { continue };
                let (ty, bytes) = (dfg.value_type(arg), dfg.constants.get(handle).as_slice());
                // Comparisons with zero need no register at all.
                if bytes.iter().all(|&byte| byte == 0) {
                    continue;
                }
                let offset = *offsets.entry(handle).or_insert_with(|| {
                    pool.extend_from_slice(bytes);
                    (pool.len() - bytes.len()) as i32
                });
                let mut load = || cursor.ins().load(ty, MemFlagsData::trusted(), address, offset);
                let value =
                    if addend == Some(position) { load() } else { *loaded.entry(arg).or_insert_with(load) };
                cursor.func.dfg.inst_args_mut(inst)[position] = value;
            }
        }
    }
    pool
}
