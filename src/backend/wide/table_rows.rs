//! Table lookups on AVX2, which has no permutation of more than eight words and only a slow gather.
//!
//! Two lookups at one index become one lookup of a row that holds both entries. The indices are
//! stored, so that each lane's can be loaded as an offset. With tables `a` and `b`, and indices
//! `i j k l`:
//!
//! ```text
//! even = row[i] beside row[k]       a[i] b[i] a[k] b[k]
//! odd  = row[j] beside row[l]       a[j] b[j] a[l] b[l]
//! the low of each pair              a[i] a[j] a[k] a[l]
//! the high of each pair             b[i] b[j] b[k] b[l]
//! ```
//!
//! That is four operations for two tables of any length, and the rest is work for the load units.

use foldhash::HashMap;
use iced_x86::Code;

use super::isa;
use super::machine::{Address, Block, Class, Form, Function, Inst, ValueInfo, Virtual};
use super::select::Selector;
use crate::graph::{LookupTable, Static};

/// Up to this length a row is stored twice over, because a blend is cheaper than an insertion.
const LONGEST_DOUBLED: usize = 32;
/// This many pairs of offsets stay in registers from one row to the next.
const HELD_OFFSETS: usize = 4;

type Table = Static<LookupTable>;

/// A vector of indices, and the length of the tables that it picks from.
type Key = (Virtual, usize);

struct Expander<'s, 'k> {
    selector: &'s mut Selector<'k>,
    /// The address of the pool.
    base: Virtual,
    /// For each vector of indices, the lengths that it serves, each with its vector of offsets.
    offsets: HashMap<Virtual, Vec<(usize, Virtual)>>,
    /// Where the rows of two tables start in the pool.
    places: HashMap<[Table; 2], i32>,
}

/// Replaces each instruction of the form `Lookup`.
pub(super) fn expand_lookups(selector: &mut Selector<'_>, blocks: &mut [Block]) {
    let mut offsets: HashMap<Virtual, Vec<(usize, Virtual)>> = HashMap::default();
    for (_, (indices, len)) in blocks.iter().flat_map(|block| &block.insts).filter_map(as_lookup) {
        let lengths = offsets.entry(indices).or_default();
        if lengths.iter().all(|&(known, _)| known != len) {
            lengths.push((len, selector.temporary(Class::Vector)));
        }
    }
    if offsets.is_empty() {
        return;
    }
    let (base, pool) = (selector.temporary(Class::Word), selector.pool_start());
    selector.push(Code::Lea_r64_m, Form::Memory, base, &[pool]);
    let mut expander = Expander { selector, base, offsets, places: HashMap::default() };
    blocks.iter_mut().for_each(|block| expander.expand_block(block));
}

fn as_lookup(inst: &Inst) -> Option<(Table, Key)> {
    let Form::Lookup(table) = inst.form else { return None };
    Some((table, (inst.operands[0], table.entries.len())))
}

/// For each lookup, the position of the one that shares its row: the next at the same index.
fn partners(insts: &[Inst]) -> Vec<Option<usize>> {
    let mut partners = vec![None; insts.len()];
    let mut single: HashMap<Key, usize> = HashMap::default();
    for (position, inst) in insts.iter().enumerate() {
        let Some((_, key)) = as_lookup(inst) else { continue };
        match single.remove(&key) {
            Some(first) => (partners[first], partners[position]) = (Some(position), Some(first)),
            None => _ = single.insert(key, position),
        }
    }
    partners
}

impl Expander<'_, '_> {
    fn expand_block(&mut self, block: &mut Block) {
        self.selector.pending.reserve(2 * block.insts.len());
        block.parameters.iter().for_each(|&parameter| self.store_offsets(parameter));
        for (position, partner) in partners(&block.insts).into_iter().enumerate() {
            let inst = &block.insts[position];
            match (inst.form, partner) {
                (Form::Lookup(_), None) => self.transpose_rows(inst, None),
                (_, Some(later)) if later > position => self.transpose_rows(inst, Some(&block.insts[later])),
                (_, Some(_)) => {}
                _ => self.selector.pending.push(inst.clone()),
            }
            inst.result.into_iter().for_each(|result| self.store_offsets(result));
        }
        block.insts = std::mem::take(&mut self.selector.pending);
    }

    /// This comes as early as it can, because a load that closely follows its store is slow.
    fn store_offsets(&mut self, indices: Virtual) {
        for (len, offsets) in self.offsets.get(&indices).cloned().unwrap_or_default() {
            let (source, count) = if len <= LONGEST_DOUBLED {
                // Only the lowest byte will be loaded, which drops the bits above the index.
                (indices, 8 - len.ilog2())
            } else {
                let last = self.selector.splat(Class::Vector, len as u64 - 1);
                let within = self.selector.temporary(Class::Vector);
                self.selector.push(
                    self.selector.isa.code(isa::AND),
                    Form::Commutative,
                    within,
                    &[indices, last],
                );
                (within, 4)
            };
            let shift = Inst::new(self.selector.isa.code(isa::SHL), Form::Stored, Some(offsets), &[source]);
            self.selector.pending.push(shift.with_immediate(count as i32));
        }
    }

    fn transpose_rows(&mut self, first: &Inst, second: Option<&Inst>) {
        let [(low, (indices, len)), (high, _)] =
            [first, second.unwrap_or(first)].map(|inst| as_lookup(inst).expect("it is a lookup"));
        let &(_, offsets) =
            self.offsets[&indices].iter().find(|(known, _)| *known == len).expect("each length was noted");
        let address =
            Some(Address { base: Some(self.base), index: None, scale: 1, offset: self.place([low, high]) });
        let halves = [0, 1].map(|lane| {
            let rows = self.selector.temporary(Class::Vector);
            let inst = Inst::new(Code::INVALID, Form::Rows { lane, len: len as u32 }, Some(rows), &[offsets]);
            self.selector.pending.push(Inst { address, ..inst });
            rows
        });
        let unpacks = [Code::VEX_Vunpcklpd_ymm_ymm_ymmm256, Code::VEX_Vunpckhpd_ymm_ymm_ymmm256];
        for (lookup, unpack) in std::iter::once(first).chain(second).zip(unpacks) {
            self.selector.pending.push(Inst::new(unpack, Form::Memory, lookup.result, &halves));
        }
    }

    fn place(&mut self, tables @ [low, high]: [Table; 2]) -> i32 {
        *self.places.entry(tables).or_insert_with(|| {
            let repeats = if low.entries.len() <= LONGEST_DOUBLED { 2 } else { 1 };
            let rows =
                low.entries.iter().zip(high.entries).map(|(low, high)| [low.to_bits(), high.to_bits()]);
            let words: Vec<u64> = rows.flat_map(|row| std::iter::repeat_n(row, repeats).flatten()).collect();
            self.selector.add_to_pool(&words, 32) as i32
        })
    }
}

/// Replaces each instruction of the form `Rows`, once the order is settled.
pub(super) fn load_rows(function: &mut Function) {
    let Function { blocks, values, .. } = function;
    let mut temporary = |class| {
        values.push(ValueInfo { class, constant: None });
        Virtual(values.len() as u32 - 1)
    };
    for block in blocks {
        let mut uses_left: HashMap<(Virtual, u8), u32> = HashMap::default();
        for inst in &block.insts {
            if let Form::Rows { lane, .. } = inst.form {
                *uses_left.entry((inst.operands[0], lane)).or_default() += 1;
            }
        }
        if uses_left.is_empty() {
            continue;
        }
        let mut held: HashMap<(Virtual, u8), [Virtual; 2]> = HashMap::default();
        for inst in std::mem::take(&mut block.insts) {
            let Form::Rows { lane, len } = inst.form else {
                block.insts.push(inst);
                continue;
            };
            let key = (inst.operands[0], lane);
            let code = if len as usize <= LONGEST_DOUBLED { Code::Movzx_r64_rm8 } else { Code::Mov_r64_rm64 };
            let offsets = held.remove(&key).unwrap_or_else(|| {
                [lane, lane + 2].map(|lane| {
                    let offset = temporary(Class::Word);
                    block.insts.push(Inst::new(code, Form::Lane(lane), Some(offset), &inst.operands));
                    offset
                })
            });
            let left = uses_left.get_mut(&key).expect("it was counted");
            *left -= 1;
            if *left > 0 && held.len() < HELD_OFFSETS {
                held.insert(key, offsets);
            }
            block.insts.extend(two_rows(&inst, len as usize, offsets, temporary(Class::Vector)));
        }
    }
}

fn two_rows(rows: &Inst, len: usize, offsets: [Virtual; 2], alone: Virtual) -> [Inst; 2] {
    let (load, merge, immediate, scale) = if len <= LONGEST_DOUBLED {
        (Code::VEX_Vmovupd_ymm_ymmm256, Code::VEX_Vblendpd_ymm_ymm_ymmm256_imm8, 0b1100, len as u8 / 8)
    } else {
        (Code::VEX_Vbroadcasti128_ymm_m128, Code::VEX_Vinsertf128_ymm_ymm_xmmm128_imm8, 1, 1)
    };
    let [low, high] =
        offsets.map(|offset| rows.address.map(|table| Address { index: Some(offset), scale, ..table }));
    [
        Inst { address: low, ..Inst::new(load, Form::Registers, Some(alone), &[]) },
        Inst {
            address: high,
            ..Inst::new(merge, Form::AddressLast, rows.result, &[alone]).with_immediate(immediate)
        },
    ]
}
