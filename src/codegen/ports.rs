//! A batch kernel's loads and stores of one group of rows, by each port's element type and stride.

use std::mem::offset_of;

use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::{SmallVec, smallvec};

use super::abi::{CACHE_LINE, Frame, Intrinsic, PortWords, Shuffle};
use super::key::{Access, Field};
use super::{Copies, Generator};
use crate::array::ElementType;
use crate::graph::{Kind, Value};

/// The offset of a port's address in `Frame::ports`.
pub(super) fn port_offset(port: usize) -> usize {
    port * size_of::<PortWords>()
}

impl Generator<'_> {
    /// One field of a port, as it stands in memory.
    pub(super) fn port_word(&mut self, port: usize, field: usize) -> ir::Value {
        let ports = self.frame_field(offset_of!(Frame, ports));
        self.lanes.load_word(ports, port_offset(port) + field)
    }

    /// Where a lane is, given where lane 0 is.
    pub(super) fn lane_address(&mut self, line: ir::Value, lane: ir::Value, stride: i16) -> ir::Value {
        match u16::try_from(stride) {
            Ok(0) => line,
            Ok(stride) if stride.is_power_of_two() => self.lanes.address(line, lane, stride.ilog2()),
            _ => {
                let stride = self.lanes.word(stride as usize);
                let distance = self.lanes.ir.ins().imul(lane, stride);
                self.lanes.address(line, distance, 0)
            }
        }
    }

    /// One part of the group whose first lane is at `address`, or whose first record is.
    pub(super) fn load_port(&mut self, access: Access, part: u8, kind: Kind, address: ir::Value) -> Copies {
        let Some(element) = access.element else { return self.count_from(address, access.lane_stride != 0) };
        let (stride, within) = (isize::from(access.lane_stride), usize::from(part) * element.size() / 2);
        if stride == 0 {
            return smallvec![self.lanes.splat_element(element, kind, address, within)];
        }
        let copies = self.target.copies;
        let load = |copy: usize| {
            let offset = ((copy * self.target.lanes) as isize * stride) as usize;
            match stride == element.size() as isize {
                true if element.is_complex() => self.lanes.load_part(element, part, kind, address, offset),
                true => self.lanes.load_elements(element, kind, address, offset),
                false if let Some(field) = access.field => {
                    self.load_field(Field { word: field.word + part, ..field }, kind, address, offset, stride)
                }
                false => self.load_strided(kind, address, offset.wrapping_add(within), stride),
            }
        };
        (0..copies).map(load).collect()
    }

    fn count_from(&mut self, first: ir::Value, counts_lanes: bool) -> Copies {
        let first = self.lanes.splat(Kind::Int, first);
        if !counts_lanes || self.target.group() == 1 {
            return smallvec![first];
        }
        let numbers = |copy: usize| {
            let lanes = self.lanes.vector(Kind::Int, |lane| (copy * self.target.lanes + lane) as u64);
            self.lanes.ir.ins().iadd(first, lanes)
        };
        (0..self.target.copies).map(numbers).collect()
    }

    /// Loads a record's words in pairs, which the back end shares between its fields. Where records
    /// touch, a pair may span two. For `x y z`:
    ///
    /// ```text
    /// a = x0 y0 | x2 y2      x = a[0], b[1]
    /// b = z0 x1 | z2 x3      y = a[1], c[0]
    /// c = y1 z1 | y3 z3      z = b[0], c[1]
    /// ```
    fn load_field(
        &mut self,
        field: Field,
        kind: Kind,
        address: ir::Value,
        offset: usize,
        stride: isize,
    ) -> ir::Value {
        let (word, words) = (isize::from(field.word), isize::from(field.record_words));
        if !self.lanes.is_wide() {
            return self.load_strided(kind, address, offset.wrapping_add_signed(8 * word), stride);
        }
        let [(even, first), (odd, second)] = [0, 1].map(|lane| {
            let wanted = lane * stride / 8 + word;
            let pair =
                if stride == 8 * words { wanted & !1 } else { wanted - word + (word & !1).min(words - 2) };
            let starts = (0..self.target.lanes as isize).step_by(2).map(|lane| lane * stride + 8 * pair);
            let addresses: Copies = starts
                .map(|start| self.lanes.ir.ins().iadd_imm_s(address, offset as i64 + start as i64))
                .collect();
            (self.lanes.intrinsic(Intrinsic::LoadPairs, &addresses, Kind::Float), (wanted - pair) as u8)
        });
        let all = self.lanes.intrinsic(Intrinsic::FromPairs(first, second), &[even, odd], Kind::Float);
        self.lanes.cast(self.lanes.ty(kind), all)
    }

    /// Loads each lane's word by itself, so that no byte between two of them is read.
    fn load_strided(&mut self, kind: Kind, address: ir::Value, offset: usize, stride: isize) -> ir::Value {
        let place = |lane: usize| offset.wrapping_add_signed(lane as isize * stride);
        match self.target.lanes {
            1 => self.lanes.load(kind, address, offset),
            2 => {
                let [first, second] =
                    [0, 1].map(|lane| self.lanes.load_splat(Kind::Float, address, place(lane)));
                let pair = self.lanes.shuffle(Shuffle::Even, first, second);
                self.lanes.cast(self.lanes.ty(kind), pair)
            }
            4 => {
                let [low, high] = [0, 2].map(|first| {
                    let pair = [first, first + 1]
                        .map(|lane| self.lanes.load_splat(Kind::Float, address, place(lane)));
                    self.lanes.intrinsic(Intrinsic::Blend(0b1010), &pair, Kind::Float)
                });
                let all = self.lanes.intrinsic(Intrinsic::Blend(0b1100), &[low, high], Kind::Float);
                self.lanes.cast(self.lanes.ty(kind), all)
            }
            _ => {
                let first = self.lanes.ir.ins().iadd_imm_s(address, offset as i64);
                let indices = self.lanes.vector(Kind::Int, |lane| (lane as isize * stride / 8) as u64);
                let all = self.lanes.intrinsic(Intrinsic::Gather, &[first, indices], Kind::Float);
                self.lanes.cast(self.lanes.ty(kind), all)
            }
        }
    }

    /// Stores an output's group. If it `is_streamed`, whole vectors bypass the caches.
    pub(super) fn store_port(
        &mut self,
        access: Access,
        parts: &[Value],
        address: ir::Value,
        is_streamed: bool,
    ) {
        let element = access.element.expect("no output is a counter");
        let (stride, kind) = (isize::from(access.lane_stride), self.graph[parts[0]].kind);
        let parts: SmallVec<[Copies; 2]> =
            parts.iter().map(|&part| self.spread(part, self.target.copies)).collect();
        if element == ElementType::Bool && kind == Kind::Mask {
            return self.lanes.store_masks(&parts[0], address, 0);
        }
        let vector_bytes = self.target.lanes * if self.target.is_narrow { 4 } else { 8 };
        let fills_vectors =
            is_own_element(element, kind) && self.target.lanes * element.size() == parts.len() * vector_bytes;
        for copy in 0..self.target.copies {
            let offset = ((copy * self.target.lanes) as isize * stride) as usize;
            match parts[..] {
                _ if stride != element.size() as isize => {
                    for (part, copies) in parts.iter().enumerate() {
                        self.store_strided(copies[copy], address, offset.wrapping_add(8 * part), stride);
                    }
                }
                [ref real] if is_streamed && fills_vectors => self.stream(real[copy], address, offset),
                [ref re, ref im] if is_streamed && fills_vectors && kind == Kind::Float => {
                    for (half, next) in [(Shuffle::ZipLow, 0), (Shuffle::ZipHigh, vector_bytes)] {
                        let pairs = self.lanes.shuffle(half, re[copy], im[copy]);
                        self.stream(pairs, address, offset + next);
                    }
                }
                [ref re, ref im] => {
                    self.lanes.store_parts([re[copy], im[copy]], kind, element, address, offset)
                }
                _ => self.lanes.store_elements(parts[0][copy], kind, element, address, offset),
            }
        }
    }

    fn stream(&mut self, vector: ir::Value, address: ir::Value, offset: usize) {
        let address = self.lanes.ir.ins().iadd_imm_u(address, offset as i64);
        // An intrinsic has one signature in a kernel.
        let vector = self.lanes.cast(self.lanes.ty(Kind::Float), vector);
        self.lanes.call_intrinsic(Intrinsic::Stream, &[vector, address], None);
    }

    fn store_strided(&mut self, vector: ir::Value, address: ir::Value, offset: usize, stride: isize) {
        if self.target.lanes == 1 {
            return self.lanes.store(vector, address, offset);
        }
        let (exchange, from) = (self.exchange(1), self.exchange_offset(0));
        self.lanes.store(vector, exchange, from);
        for lane in 0..self.target.lanes {
            let word = self.lanes.load_word(exchange, from + 8 * lane);
            self.lanes.store(word, address, offset.wrapping_add_signed(lane as isize * stride));
        }
    }

    /// Asks for the cache lines that lie `distance` bytes beyond a group.
    pub(super) fn prefetch_port(&mut self, access: Access, address: ir::Value, distance: usize) {
        let most = access.field.map_or(32, |field| 32.max(8 * usize::from(field.record_words)));
        let Some(stride) = usize::try_from(access.lane_stride).ok().filter(|&stride| stride <= most) else {
            return;
        };
        for line in (0..stride * self.target.group()).step_by(CACHE_LINE).filter(|_| access.element.is_some())
        {
            self.prefetch(address, distance + line);
        }
    }

    pub(super) fn prefetch(&mut self, address: ir::Value, offset: usize) {
        let ahead = self.lanes.ir.ins().iadd_imm_u(address, offset as i64);
        self.lanes.call_intrinsic(Intrinsic::Prefetch, &[ahead], None);
    }
}

/// The element that holds one value of a kind, or a complex pair of them, as it is.
pub(crate) fn own_element(kind: Kind, is_complex: bool) -> ElementType {
    match (kind, is_complex) {
        (Kind::Float32, true) => ElementType::Complex64,
        (_, true) => ElementType::Complex128,
        (Kind::Float32, _) => ElementType::Float32,
        (Kind::Int, _) => ElementType::Int64,
        (Kind::Int32, _) => ElementType::Int32,
        (Kind::Mask, _) => ElementType::Bool,
        (Kind::Float | Kind::None, _) => ElementType::Float64,
    }
}

fn is_own_element(element: ElementType, kind: Kind) -> bool {
    element == own_element(kind, element.is_complex())
}
