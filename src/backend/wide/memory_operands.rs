//! Makes a load part of the one instruction that reads it. That saves an instruction and a register, so the
//! processor sees further ahead in a loop that waits for memory.

use iced_x86::Code;

use super::isa::{self, Isa};
use super::machine::{Address, Form, Function, Inst, Virtual};

/// A load moves no further than this, since its address needs registers until then.
const FURTHEST: usize = 32;

pub(super) fn absorb_loads(function: &mut Function, isa: Isa) {
    let mut uses = vec![0_u32; function.values.len()];
    for block in &function.blocks {
        let arguments = block.edges.iter().flat_map(|edge| edge.arguments.iter().copied());
        block.insts.iter().flat_map(Inst::uses).chain(arguments).for_each(|value| uses[value.index()] += 1);
    }
    // The position of each load that has one use. They count on through the blocks.
    let (mut loads, mut start) = (vec![None::<usize>; function.values.len()], 0);
    for block in &mut function.blocks {
        let mut unwritten_from = start;
        for at in 0..block.insts.len() {
            let (earlier, inst) = block.insts.split_at_mut(at);
            let (inst, position) = (&mut inst[0], start + at);
            let mut take = |value: Virtual| {
                let load = loads[value.index()]
                    .filter(|&load| load >= unwritten_from && load + FURTHEST >= position)?;
                uses[value.index()] = 0;
                earlier[load - start].address
            };
            match (inst.result, inst.address) {
                (Some(result), Some(_)) if [isa.code(isa::LOAD), Code::Mov_r64_rm64].contains(&inst.code) => {
                    loads[result.index()] = (uses[result.index()] == 1).then_some(position);
                }
                (Some(_), Some(Address { base: Some(base), index: Some(index), scale: 1, offset: 0 }))
                    if inst.code == Code::Lea_r64_m =>
                {
                    if let address @ Some(_) = take(index) {
                        *inst = Inst {
                            address,
                            ..Inst::new(Code::Add_r64_rm64, Form::Destructive, inst.result, &[base])
                        };
                    }
                }
                (_, None)
                    if matches!(inst.form, Form::Memory | Form::Commutative) && inst.operands.len() > 1 =>
                {
                    let mut choices =
                        (0..inst.operands.len()).rev().take(1 + usize::from(inst.form == Form::Commutative));
                    if let Some((operand, address)) =
                        choices.find_map(|it| Some((it, take(inst.operands[it])?)))
                    {
                        inst.operands.remove(operand);
                        (inst.form, inst.address) = (Form::AddressLast, Some(address));
                    }
                }
                (None, _) => unwritten_from = position,
                _ => {}
            }
        }
        start += block.insts.len();
        block
            .insts
            .retain(|inst| inst.result.is_none_or(|it| loads[it.index()].is_none() || uses[it.index()] > 0));
    }
}
