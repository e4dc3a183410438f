//! Reads and writes the caller's arrays by address, a lane at a time.
//!
//! An inactive lane's address may be anything, so it is sent to memory that nobody reads.

use std::mem::offset_of;

use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::{SmallVec, smallvec};

use super::abi::{Frame, Geometry};
use super::simd::elements::exact_kind;
use super::simd::lanes::MEMORY;
use super::simd::pairs::Place;
use super::{Copies, Generator, pick};
use crate::array::ElementType;
use crate::graph::{Kind, Measure, Op, Value};

/// Where each lane's element lies: at the sum of a word for all lanes, and of one for each.
pub(super) struct Addresses {
    shared: Option<ir::Value>,
    own: Copies,
    /// That of `own`. With 32 bits it counts from an element.
    kind: Kind,
    /// Inactive lanes have valid ones too.
    are_all_valid: bool,
}

/// For each copy, the pairs of its even lanes and those of its odd ones.
pub(super) struct Pairs {
    address: [Value; 2],
    block: Option<ir::Block>,
    vectors: SmallVec<[[ir::Value; 2]; 4]>,
}

impl Generator<'_> {
    /// The address of a word of an array's `Geometry`, as a base and an offset.
    fn geometry(&mut self, array: u32, field: usize) -> (ir::Value, usize) {
        (self.frame_field(offset_of!(Frame, geometry)), array as usize * size_of::<Geometry>() + field)
    }

    pub(super) fn measure(&mut self, array: u32, measure: Measure, kind: Kind) -> Copies {
        let (base, offset) = self.geometry(
            array,
            match measure {
                Measure::Start => offset_of!(Geometry, start),
                Measure::Imaginary => offset_of!(Geometry, imaginary),
                Measure::Length(axis) => offset_of!(Geometry, lengths) + 8 * usize::from(axis),
                Measure::Stride(axis) => offset_of!(Geometry, strides) + 8 * usize::from(axis),
            },
        );
        smallvec![self.lanes.load_splat(kind, base, offset)]
    }

    /// An integer that is the same in every lane.
    pub(super) fn shared_word(&mut self, value: Value) -> ir::Value {
        let lanes = self.get(value)[0];
        let words = self.lanes.convert(lanes, self.graph[value].kind, Kind::Int);
        self.lanes.first_lane(words)
    }

    pub(super) fn fetch(&mut self, fetch: Value, element: ElementType, half: u8) -> Copies {
        let (node, [first, second]) = (&self.graph[fetch], [0, 1].map(|at| self.graph[fetch].args[at]));
        let (shared, own) = if self.divergent[first.index()] { (second, first) } else { (first, second) };
        if !self.divergent[own.index()] {
            let [shared, own] = [shared, own].map(|term| self.shared_word(term));
            let address = self.lanes.address(shared, own, 0);
            return smallvec![self.lanes.splat_element(
                element.part(),
                node.kind,
                address,
                8 * usize::from(half)
            )];
        }
        let (address, block) = ([first, second], self.lanes.ir.current_block());
        if self.pairs.as_ref().is_some_and(|pairs| (pairs.address, pairs.block) == (address, block))
            && element.is_complex()
        {
            return self.halves(half);
        }
        let (mut lanes, kind) = (self.get(own), self.graph[own].kind);
        if self.divergent[shared.index()] {
            let others = self.get(shared);
            lanes
                .iter_mut()
                .zip(others)
                .for_each(|(lanes, other)| *lanes = self.lanes.ir.ins().iadd(*lanes, other));
        }
        let shared = (!self.divergent[shared.index()]).then(|| self.shared_word(shared));
        // Each row's array has the element that an active row has.
        let are_all_valid = shared.is_some() && own == first;
        let addresses = Addresses { shared, own: lanes, kind, are_all_valid };
        if !element.is_complex() {
            return self.read_lanes(addresses, element, node.kind);
        }
        let addresses = if are_all_valid { addresses } else { self.without_inactive(addresses) };
        let load = |copy: usize| {
            let places = self.lane_addresses(&addresses, copy);
            [0, 1].map(|first| {
                let places: SmallVec<[Place; 4]> =
                    places[first..].iter().step_by(2).map(|&it| (it, 0)).collect();
                self.lanes.load_pairs(&places)
            })
        };
        self.pairs = Some(Pairs { address, block, vectors: (0..addresses.own.len()).map(load).collect() });
        self.halves(half)
    }

    fn halves(&mut self, half: u8) -> Copies {
        let vectors = &self.pairs.as_ref().expect("they have been fetched").vectors;
        vectors
            .iter()
            .map(|both| self.lanes.pick_within_pairs(Kind::Float, &both.map(|it| (it, half.into()))))
            .collect()
    }

    /// Those of a word of the output at a position, whose row starts at `start`.
    pub(super) fn output_addresses(&mut self, position: u32, start: Value, index: Value) -> Addresses {
        let (base, offset) = self.geometry(position, offset_of!(Geometry, word_stride));
        let starts = self.spread(start, self.target.copies);
        if !self.divergent[index.index()] {
            let (index, stride) = (self.shared_word(index), self.lanes.load_word(base, offset));
            return Addresses {
                shared: Some(self.lanes.ir.ins().imul(index, stride)),
                own: starts,
                kind: Kind::Int,
                are_all_valid: true,
            };
        }
        let (stride, indices) = (self.lanes.load_splat(Kind::Int, base, offset), self.get(index));
        let address = |(&start, &lanes): (&ir::Value, &ir::Value)| {
            let lanes = self.lanes.convert(lanes, self.graph[index].kind, Kind::Int);
            let distance = self.lanes.primitive(Op::IntMul, Kind::Int, [lanes, stride, stride]);
            self.lanes.ir.ins().iadd(start, distance)
        };
        Addresses {
            shared: None,
            own: starts.iter().zip(&indices).map(address).collect(),
            kind: Kind::Int,
            are_all_valid: false,
        }
    }

    pub(super) fn read_lanes(&mut self, addresses: Addresses, element: ElementType, kind: Kind) -> Copies {
        // Masks would be dear to blend.
        let element = if element == ElementType::Bool { ElementType::UInt8 } else { element };
        let exact = exact_kind(element).expect("a kernel can load it");
        let addresses = if addresses.are_all_valid { addresses } else { self.without_inactive(addresses) };
        let read = |copy: usize| {
            let places = self.lane_addresses(&addresses, copy);
            let loaded = self
                .lanes
                .assemble(exact, &mut |lanes, lane| lanes.splat_element(element, exact, places[lane], 0));
            self.lanes.convert(loaded, exact, kind)
        };
        (0..addresses.own.len()).map(read).collect()
    }

    /// Each value has the bits of its element.
    pub(super) fn write_lanes(&mut self, addresses: Addresses, element: ElementType, stored: Value) {
        let (addresses, values) = (self.without_inactive(addresses), self.get(stored));
        for copy in 0..self.target.copies {
            let (exchange, offset) = (self.exchange(2), self.exchange_offset(1));
            self.lanes.store_words(self.graph[stored].kind, pick(&values, copy), exchange, offset);
            for (lane, place) in self.lane_addresses(&addresses, copy).into_iter().enumerate() {
                let word = self.lanes.load_word(exchange, offset + 8 * lane);
                match element.size() {
                    1 => self.lanes.ir.ins().istore8(MEMORY, word, place, 0),
                    4 => self.lanes.ir.ins().istore32(MEMORY, word, place, 0),
                    _ => self.lanes.ir.ins().store(MEMORY, word, place, 0),
                };
            }
        }
    }

    /// Sends inactive lanes to the status word of the exchange area, or to the element that they count from.
    fn without_inactive(&mut self, addresses: Addresses) -> Addresses {
        let Some(active) = self.active.clone() else { return addresses };
        let idle = match addresses.kind {
            Kind::Int32 => self.lanes.constant(Kind::Int32, 0),
            _ => {
                let status = self.exchange(0);
                let idle = addresses.shared.map_or(status, |shared| self.lanes.ir.ins().isub(status, shared));
                self.lanes.splat(Kind::Int, idle)
            }
        };
        let choose =
            |(copy, &mask)| self.lanes.select(addresses.kind, mask, pick(&addresses.own, copy), idle);
        Addresses { own: active.iter().enumerate().map(choose).collect(), ..addresses }
    }

    /// The vector goes to the stack, from where its lanes are quick to pick.
    fn lane_addresses(&mut self, addresses: &Addresses, copy: usize) -> SmallVec<[ir::Value; 8]> {
        let (own, count) = (addresses.own[copy], self.target.lanes);
        let own = if count == 1 { self.lanes.convert(own, addresses.kind, Kind::Int) } else { own };
        let spilled = (count > 1).then(|| (self.exchange(1), self.exchange_offset(0)));
        if let Some((exchange, offset)) = spilled {
            self.lanes.store_words(addresses.kind, own, exchange, offset);
        }
        let address = |lane: usize| {
            let own =
                spilled.map_or(own, |(exchange, offset)| self.lanes.load_word(exchange, offset + 8 * lane));
            addresses.shared.map_or(own, |shared| self.lanes.address(shared, own, 0))
        };
        (0..count).map(address).collect()
    }
}
