//! A batch kernel's loads and stores of one group of rows, by each port's element type and stride.

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::{SmallVec, smallvec};

use super::key::Field;
use super::loops::{At, Line};
use super::records::Records;
use crate::array::ElementType;
use crate::codegen::abi::{CACHE_LINE, Intrinsic, LANES, Shuffle};
use crate::codegen::simd::elements::{exact_kind, own_element};
use crate::codegen::simd::lanes::{Lanes, MEMORY};
use crate::codegen::simd::pairs::Place;
use crate::codegen::{Copies, Generator, pick};
use crate::graph::{Kind, Node, Op, Outcome};

/// Where a port has the rows of one group.
pub(super) struct Span {
    /// That of its first lane, or of that lane's record.
    pub address: ir::Value,
    element: Option<ElementType>,
    field: Option<Field>,
    spacing: Spacing,
}

#[derive(Clone)]
enum Spacing {
    Known(usize),
    Stride(ir::Value),
    /// The distance of each lane.
    Listed(SmallVec<[ir::Value; 4]>),
}

impl Span {
    /// The same elements, side by side at another address.
    pub fn packed_at(&self, address: ir::Value) -> Span {
        Span { address, element: self.element, field: None, spacing: Spacing::Known(self.size()) }
    }

    fn size(&self) -> usize {
        self.element.map_or(1, ElementType::size)
    }

    fn is_spaced(&self, bytes: usize) -> bool {
        matches!(self.spacing, Spacing::Known(stride) if stride == bytes)
    }

    /// The bytes of a real element, or of each part of a complex one.
    fn number_size(&self) -> usize {
        self.size() >> u8::from(self.element.is_some_and(ElementType::is_complex))
    }

    /// Where a part stands in its record, in bytes.
    fn within(&self, part: u8) -> usize {
        usize::from(self.field.map_or(0, |field| field.first) + part) * self.number_size()
    }
}

impl Generator<'_> {
    pub(super) fn span(&mut self, line: &Line<'_>, port: usize, at: At) -> Span {
        let (access, address) = (line.key.ports[port], self.address_at(line, port, at));
        let spacing = match (access.lane_stride, &line.short_rows) {
            (Some(0), _) => Spacing::Known(0),
            (Some(stride), None) => Spacing::Known(stride.into()),
            (_, None) => Spacing::Stride(self.stride(line, line.key.leader(port), LANES)),
            (_, Some(rows)) => {
                let stride = self.stride(line, line.key.leader(port), LANES);
                Spacing::Listed(rows.iter().map(|&row| self.lanes.ir.ins().imul(row, stride)).collect())
            }
        };
        Span { address, element: access.element, field: access.field, spacing }
    }

    /// Where each row of the group starts.
    fn places(&mut self, span: &Span) -> Vec<Place> {
        let (mut even, rows) = (span.address, 0..self.target.group());
        match span.spacing {
            Spacing::Known(stride) => rows.map(|row| (even, row * stride)).collect(),
            Spacing::Listed(ref distances) => {
                distances.iter().map(|&it| (self.lanes.address(even, it, 0), 0)).collect()
            }
            // An odd row's sum is part of its load, so two rows take one instruction and no more registers.
            Spacing::Stride(stride) => {
                let place = |row: usize| {
                    if row.is_multiple_of(2) && row > 0 {
                        even = self.lanes.address(even, stride, 1);
                    }
                    (if row.is_multiple_of(2) { even } else { self.lanes.address(even, stride, 0) }, 0)
                };
                rows.map(place).collect()
            }
        }
    }

    pub(super) fn leaf_at(&mut self, line: &Line<'_>, node: &Node, at: At) -> Copies {
        let (Op::Column { input: port, part } | Op::Port { port, part, .. }) = node.op else {
            return self.shared_leaf(node.op, node.kind);
        };
        let span = self.span(line, port as usize, at);
        self.load_span(&span, part as u8, node.kind)
    }

    fn load_span(&mut self, span: &Span, part: u8, kind: Kind) -> Copies {
        let Some(element) = span.element else { return self.count(span, kind) };
        let (lanes, within) = (self.target.lanes, span.within(part));
        if span.is_spaced(0) {
            return smallvec![self.lanes.splat_element(element, kind, span.address, within)];
        }
        if span.is_spaced(element.size()) {
            let load = |copy: usize| match (element.is_complex(), copy * lanes * element.size()) {
                (true, offset) => self.lanes.load_part(element, part, kind, span.address, offset),
                (false, offset) => self.lanes.load_elements(element, kind, span.address, offset),
            };
            return (0..self.target.copies).map(load).collect();
        }
        // Masks would be dear to blend.
        let element = if element == ElementType::Bool { ElementType::UInt8 } else { element };
        let (places, exact) = (self.places(span), exact_kind(element).expect("a kernel can load it"));
        let records = self.records(span);
        let load = |places: &[Place]| {
            let loaded = match records {
                Some(records) => records.load(&mut self.lanes, within / span.number_size(), places),
                None => self.lanes.assemble(exact, &mut |lanes, lane| {
                    lanes.splat_element(element, exact, places[lane].0, places[lane].1 + within)
                }),
            };
            self.lanes.convert(loaded, exact, kind)
        };
        places.chunks(lanes).map(load).collect()
    }

    /// The values of a counter.
    fn count(&mut self, span: &Span, kind: Kind) -> Copies {
        let lanes = self.target.lanes;
        let splat = |this: &mut Lanes<'_>, value| {
            let words = this.splat(Kind::Int, value);
            this.primitive(Op::Convert, kind, [words; 3])
        };
        if let Spacing::Known(stride) = span.spacing {
            let first = splat(&mut self.lanes, span.address);
            let numbers = |copy: usize| {
                let more = self.lanes.rising(kind, (copy * lanes) as u64);
                self.lanes.ir.ins().iadd(first, more)
            };
            return if stride == 0 {
                smallvec![first]
            } else {
                (0..self.target.copies).map(numbers).collect()
            };
        }
        let places = self.places(span);
        let numbers =
            |places: &[Place]| self.lanes.assemble(kind, &mut |this, lane| splat(this, places[lane].0));
        places.chunks(lanes).map(numbers).collect()
    }

    /// Those of a port whose numbers can move as they are, along with their neighbours.
    fn records(&self, span: &Span) -> Option<Records> {
        let (numbers, size) = (usize::from(span.field?.numbers), span.number_size());
        let kind = exact_kind(span.element?)
            .filter(|kind| kind.is_number() && usize::from(kind.width()) == 8 * size)?;
        Records::new(&self.lanes, kind, numbers, span.is_spaced(size * numbers))
    }

    /// Nothing is stored before every input is loaded, so an output may be an input.
    pub(super) fn store_outputs(&mut self, line: &Line<'_>, first_port: usize, outputs: &[Outcome], at: At) {
        let mut next = 0;
        while let Some(parts) = outputs.get(next).map(Outcome::parts) {
            let span = self.span(line, first_port + next, at);
            if let (Some(records), Some(Field { numbers, .. })) = (self.records(&span), span.field) {
                let record = &outputs[next..][..usize::from(numbers) / parts.len()];
                self.store_records(&span, records, record);
                next += record.len();
                continue;
            }
            let copies: SmallVec<[Copies; 2]> =
                parts.iter().map(|&part| self.spread(part, self.target.copies)).collect();
            self.store_span(&span, self.graph[parts[0]].kind, &copies, line.key.streams);
            next += 1;
        }
    }

    fn store_records(&mut self, span: &Span, records: Records, record: &[Outcome]) {
        for (copy, rows) in self.places(span).chunks(self.target.lanes).enumerate() {
            let field = |&part| {
                let vector = pick(&self.get(part), copy);
                self.lanes.convert(vector, self.graph[part].kind, records.kind)
            };
            let fields: Vec<ir::Value> = record.iter().flat_map(Outcome::parts).map(field).collect();
            records.store(&mut self.lanes, &fields, rows);
        }
    }

    /// Copies a group's elements as they are.
    pub(super) fn copy_group(&mut self, from: &Span, to: &Span) {
        let element = from.element.expect("no output is a counter");
        let kind = exact_kind(element).expect("a kernel can store it");
        let parts = (0..=element.is_complex().into()).map(|part| self.load_span(from, part, kind));
        let parts: SmallVec<[Copies; 2]> = parts.collect();
        self.store_span(to, kind, &parts, false);
    }

    /// Stores numbers of any width as words.
    pub(super) fn store_widened(&mut self, span: &Span, kind: Kind, copies: &[ir::Value]) {
        let wide = kind.widened();
        if !self.target.is_narrow {
            let widened = copies.iter().map(|&vector| self.lanes.convert(vector, kind, wide)).collect();
            let span =
                Span { element: Some(own_element(wide, false)), spacing: span.spacing.clone(), ..*span };
            return self.store_span(&span, wide, &[widened], false);
        }
        for (copy, &vector) in copies.iter().enumerate() {
            for (half, rows) in self.lanes.split_rows(vector).into_iter().enumerate() {
                let words = self.lanes.widen(rows, kind, wide);
                self.lanes.store(words, span.address, self.vector_offset(2 * copy + half));
            }
        }
    }

    fn store_span(&mut self, span: &Span, kind: Kind, parts: &[Copies], streams: bool) {
        let (element, lanes) = (span.element.expect("no output is a counter"), self.target.lanes);
        if span.is_spaced(0) && element == own_element(kind, false) && kind.is_number() {
            return self.lanes.store_first(parts[0][0], element.size(), span.address);
        }
        if !span.is_spaced(element.size()) {
            // A whole vector goes to the stack, from where its elements are quick to pick.
            let packed = span.packed_at(self.exchange(2 * self.target.copies));
            self.store_span(&packed, kind, parts, false);
            let rows = if span.is_spaced(0) { 1 } else { self.target.group() };
            for (row, (address, offset)) in self.places(span).into_iter().enumerate().take(rows) {
                self.copy_bytes(
                    element.size(),
                    (packed.address, row * element.size()),
                    (address, offset + span.within(0)),
                );
            }
            return;
        }
        if element == ElementType::Bool && kind == Kind::Mask {
            return self.lanes.store_masks(&parts[0], span.address, 0);
        }
        let vector_bytes = self.lanes.vector_bytes();
        let fills_vectors = element == own_element(kind, parts.len() == 2)
            && lanes * element.size() == parts.len() * vector_bytes;
        let streams = streams && fills_vectors && self.lanes.is_wide();
        for copy in 0..self.target.copies {
            let (address, offset) = (span.address, copy * lanes * element.size());
            match parts {
                [real] if streams => self.stream(real[copy], address, offset),
                [re, im] if streams && kind == Kind::Float => {
                    for (half, next) in [(Shuffle::ZipLow, 0), (Shuffle::ZipHigh, vector_bytes)] {
                        let pairs = self.lanes.shuffle(half, re[copy], im[copy]);
                        self.stream(pairs, address, offset + next);
                    }
                }
                [re, im] => self.lanes.store_parts([re[copy], im[copy]], kind, element, address, offset),
                _ => self.lanes.store_elements(parts[0][copy], kind, element, address, offset),
            }
        }
    }

    fn copy_bytes(&mut self, count: usize, (from, from_offset): Place, (to, to_offset): Place) {
        for start in (0..count).step_by(8) {
            let ([source, target], ir) =
                ([from_offset, to_offset].map(|offset| (offset + start) as i32), &mut self.lanes.ir);
            match count {
                1 => {
                    let byte = ir.ins().uload8(I64, MEMORY, from, source);
                    ir.ins().istore8(MEMORY, byte, to, target)
                }
                4 => {
                    let half = ir.ins().uload32(MEMORY, from, source);
                    ir.ins().istore32(MEMORY, half, to, target)
                }
                _ => {
                    let word = ir.ins().load(I64, MEMORY, from, source);
                    ir.ins().store(MEMORY, word, to, target)
                }
            };
        }
    }

    fn stream(&mut self, vector: ir::Value, address: ir::Value, offset: usize) {
        let address = self.lanes.ir.ins().iadd_imm_u(address, offset as i64);
        // An intrinsic has one signature in a kernel.
        let vector = self.lanes.cast(self.lanes.ty(Kind::Float), vector);
        self.lanes.call_intrinsic(Intrinsic::Stream, &[vector, address], None);
    }

    /// Asks for the cache lines that lie ahead of a group, in all ports but the last so many, which are written.
    pub(super) fn prefetch_ports(&mut self, line: &Line<'_>, at: At, written: usize) {
        let (key, group) = (line.key, self.target.group());
        let read = if key.prefetch > 0 && self.lanes.is_wide() { key.ports.len() - written } else { 0 };
        for port in 0..read {
            let access = key.ports[port];
            let (Some(stride), true) = (access.lane_stride, access.element.is_some() && line.holds(port))
            else {
                continue;
            };
            let address = self.address_at(line, port, at);
            let bytes = usize::from(stride) * group;
            for offset in (0..bytes).step_by(CACHE_LINE) {
                let ahead =
                    self.lanes.ir.ins().iadd_imm_u(address, (bytes.max(key.prefetch.into()) + offset) as i64);
                self.lanes.call_intrinsic(Intrinsic::Prefetch, &[ahead], None);
            }
        }
    }
}
