//! Shares the loads and shuffles that a block repeats: both parts of a complex column start from the
//! same ones, as do the fields of a record.
//! Arithmetic needs no such pass, because the graph shares it.

use foldhash::HashMap;
use iced_x86::Code;
use smallvec::SmallVec;

use super::isa::{BROADCAST_PAIR, Both, FROM_FOURS, INSERT_PAIR, Isa};
use super::machine::{Address, Function, Inst, Virtual};

type Key = (Code, Option<Address>, SmallVec<[Virtual; 4]>, Option<i32>);

const SWAP_HALVES: Code = Code::VEX_Vperm2f128_ymm_ymm_ymmm256_imm8;
/// The first three are what makes their operands worth sharing.
const SHARED: [Code; 6] = [
    SWAP_HALVES,
    FROM_FOURS.0,
    FROM_FOURS.1,
    Code::VEX_Vunpcklpd_ymm_ymm_ymmm256,
    Code::VEX_Vunpckhpd_ymm_ymm_ymmm256,
    Code::VEX_Vmovupd_ymm_ymmm256,
];
const ADDRESSING: [Code; 4] = [Code::Shl_rm64_imm8, Code::Imul_r64_rm64, Code::Lea_r64_m, Code::Mov_r64_rm64];

pub(super) fn share_shuffles(function: &mut Function) {
    let insts = || function.blocks.iter().flat_map(|block| &block.insts);
    let shuffles = || insts().filter(|inst| SHARED[..3].contains(&inst.code) || is_pair_load(inst));
    if shuffles().next().is_none() {
        return;
    }
    let mut is_shared = vec![false; function.values.len()];
    for value in shuffles().flat_map(|inst| inst.uses().chain(inst.result)) {
        is_shared[value.index()] = true;
    }

    let mut names: Vec<Virtual> = (0..function.values.len() as u32).map(Virtual).collect();
    for block in &mut function.blocks {
        let [mut loads, mut others] = [(); 2].map(|()| HashMap::<Key, Virtual>::default());
        block.insts.retain_mut(|inst| {
            rename_operands(inst, &names);
            let Some(result) = inst.result else {
                // It may be a store, which ends what is known of memory.
                loads = HashMap::default();
                return true;
            };
            let is_shuffle = is_shared[result.index()] && (SHARED.contains(&inst.code) || is_pair_load(inst));
            if is_shuffle || ADDRESSING.contains(&inst.code) {
                let known = if inst.address.is_some() { &mut loads } else { &mut others };
                let key = (inst.code, inst.address, inst.operands.clone(), inst.immediate);
                names[result.index()] = *known.entry(key).or_insert(result);
            }
            names[result.index()] == result
        });
        let arguments = block.edges.iter_mut().flat_map(|edge| &mut edge.arguments);
        arguments.for_each(|value| *value = names[value.index()]);
    }
}

fn is_pair_load(inst: &Inst) -> bool {
    let has_code = |both: Both| [Isa::Avx2, Isa::Avx512].iter().any(|isa| isa.code(both) == inst.code);
    inst.address.is_some() && (has_code(BROADCAST_PAIR) || has_code(INSERT_PAIR))
}

fn rename_operands(inst: &mut Inst, names: &[Virtual]) {
    let registers =
        inst.address.iter_mut().flat_map(|address| [&mut address.base, &mut address.index]).flatten();
    inst.operands.iter_mut().chain(registers).for_each(|value| *value = names[value.index()]);
}
