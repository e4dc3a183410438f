//! Kernels of one operation on one vector, so that tests can try each alone.

use cranelift_codegen::ir::{InstBuilder, Value};
use cranelift_codegen::isa::CallConv;

use super::entry::define;
use super::{KernelIr, Referents};
use crate::array::ElementType;
use crate::codegen::abi::word_signature;
use crate::codegen::simd::lanes::Lanes;
use crate::graph::{Kind, Op};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Probe {
    /// An operation, with the kinds of its operands and of its result. Each row is a word.
    Primitive(Op, [Kind; 3], Kind),
    /// From elements to words. A complex element gives its imaginary part.
    Load(ElementType, Kind),
    /// The same, with the first element for every row.
    Splat(ElementType, Kind),
    /// From words to elements. The second operand is for imaginary parts.
    Store(Kind, ElementType),
    /// From this many vectors of words to bytes.
    StoreMasks(usize),
}

impl Probe {
    /// `fn(addresses) -> status`, where the addresses are those of three operands and the result.
    pub fn kernel(self, lanes: usize, is_narrow: bool, convention: CallConv) -> KernelIr {
        let mut intrinsics = Vec::new();
        let function = define(word_signature(convention, 1, 1), lanes, |mut lanes, parameters| {
            lanes.is_narrow = is_narrow;
            let addresses = [0, 1, 2, 3].map(|position| lanes.load_word(parameters[0], 8 * position));
            self.body(&mut lanes, addresses);
            let status = lanes.word(0);
            lanes.ir.ins().return_(&[status]);
            intrinsics = lanes.intrinsics;
        });
        let is_narrow = vec![is_narrow; function.dfg.num_blocks()];
        KernelIr { function, intrinsics, referents: Referents::default(), is_narrow }
    }

    fn body(self, lanes: &mut Lanes<'_>, addresses: [Value; 4]) {
        let [first, .., out] = addresses;
        let (kind, value) = match self {
            Probe::Primitive(op, kinds, kind) => {
                let operands = [0, 1, 2].map(|at| lanes.load_words(kinds[at], addresses[at], 0));
                (kind, lanes.primitive(op, kind, operands))
            }
            Probe::Load(element, kind) if element.is_complex() => {
                (kind, lanes.load_part(element, 1, kind, first, 0))
            }
            Probe::Load(element, kind) => (kind, lanes.load_elements(element, kind, first, 0)),
            Probe::Splat(element, kind) => (kind, lanes.splat_element(element, kind, first, 0)),
            Probe::Store(kind, element) => {
                let parts = [0, 1].map(|at| lanes.load_words(kind, addresses[at], 0));
                return match element.is_complex() {
                    true => lanes.store_parts(parts, kind, element, out, 0),
                    false => lanes.store_elements(parts[0], kind, element, out, 0),
                };
            }
            Probe::StoreMasks(count) => {
                let bytes = 8 * lanes.count;
                let masks: Vec<Value> =
                    (0..count).map(|at| lanes.load_words(Kind::Mask, first, at * bytes)).collect();
                return lanes.store_masks(&masks, out, 0);
            }
        };
        lanes.store_words(kind, value, out, 0);
    }
}
