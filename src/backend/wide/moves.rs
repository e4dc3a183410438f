//! Copies between registers and memory, singly or as a set that must seem to happen at once.

use rustc_hash::FxHashMap;

use super::isa::{self, Isa};
use super::machine::{Class, Function, Operand, Step};

#[derive(Clone, Copy)]
pub(super) struct Move {
    pub class: Class,
    pub from: Operand,
    pub to: Operand,
}

/// No copy changes the flags, so they may stand between a test and its jump.
pub(super) fn copy(Move { class, from, to }: Move, function: &Function, isa: Isa, steps: &mut Vec<Step>) {
    let (load, store) = isa.load_and_store(class);
    match (from, to) {
        (Operand::Home(value), Operand::Register(_))
            if function.values[value.index()].constant.is_some_and(|pooled| pooled.is_broadcast) =>
        {
            steps.push(Step::new(isa.code(isa::BROADCAST), &[to, from]));
        }
        (_, Operand::Register(_)) => steps.push(Step::new(load, &[to, from])),
        (Operand::Register(_), _) => steps.push(Step::new(store, &[to, from])),
        _ => {
            let scratch = Operand::Register(isa.register(class, isa.scratch(class)));
            copy(Move { class, from, to: scratch }, function, isa, steps);
            steps.push(Step::new(store, &[to, scratch]));
        }
    }
}

/// Orders moves so that no place is written before it has been read.
pub(super) fn sequence(mut moves: Vec<Move>, function: &Function, isa: Isa, steps: &mut Vec<Step>) {
    let writers: FxHashMap<Operand, usize> =
        moves.iter().enumerate().map(|(index, step)| (step.to, index)).collect();
    let mut readers = vec![0; moves.len()];
    moves.iter().filter_map(|step| writers.get(&step.from)).for_each(|&writer| readers[writer] += 1);
    let mut is_done = vec![false; moves.len()];
    for breaks_cycles in [false, true] {
        for first in 0..moves.len() {
            if breaks_cycles && !is_done[first] {
                // Only cycles remain. Setting one value aside turns its cycle into a chain.
                let Move { class, from, .. } = moves[first];
                copy(Move { class, from, to: Operand::Temporary }, function, isa, steps);
                moves[first].from = Operand::Temporary;
                readers[writers[&from]] -= 1;
                run_chain(writers[&from], &moves, &writers, &mut readers, &mut is_done, |step| {
                    copy(step, function, isa, steps)
                });
            }
            run_chain(first, &moves, &writers, &mut readers, &mut is_done, |step| {
                copy(step, function, isa, steps)
            });
        }
    }
}

/// Makes a move if nothing still reads its target, and then each move that this sets free.
fn run_chain(
    mut next: usize,
    moves: &[Move],
    writers: &FxHashMap<Operand, usize>,
    readers: &mut [u32],
    is_done: &mut [bool],
    mut emit: impl FnMut(Move),
) {
    while !is_done[next] && readers[next] == 0 {
        emit(moves[next]);
        is_done[next] = true;
        let Some(&writer) = writers.get(&moves[next].from) else { return };
        readers[writer] -= 1;
        next = writer;
    }
}
