//! Parts the arrays of a batch into the axes of the rows, which a plan loops over, and their own.
//!
//! With `v` of the shape (1000, 3) as a row array, a plan sees a column of 1,000 rows. Where `v` is listed, each of
//! its three elements is such a column, at its own offset. Any other array is reached by address.

use super::aliasing::{Alias, Aliases};
use super::bindings::{Binding, Bindings, OwnAxes};
use super::checks::{check_element, misfit};
use crate::array::ElementType;
use crate::array::overlap::{Overlap, overlap, overlaps_itself};
use crate::array::shape::{Shape, packed_strides, shape_text};
use crate::array::strided::{Dimension, Strided};
use crate::codegen::abi::Geometry;
use crate::codegen::simd::elements::own_element;
use crate::error::{Result, quoted};
use crate::graph::{Kind, Outcome};
use crate::interface::{Input, Output, Role, Type};
use crate::runtime::call::aligned::zeroed;
use crate::runtime::call::convert::{copy_array, fill_with_zeros};
use crate::runtime::call::engine::Engine;
use crate::runtime::call::lengths::{Lengths, check_own_shape};
use crate::runtime::call::scratch::Scratch;
use crate::runtime::host::{Table, Value};
use crate::types::Uses;

/// A batch's data as a plan sees it.
pub(crate) struct Parted<'a> {
    rows: Bindings<'a>,
    /// Each array with all its axes, for the inputs and then the outputs.
    wholes: Vec<Option<Strided>>,
    /// Outputs that a kernel cannot write where they lie: each copy, and where it goes.
    staged: Vec<[Strided; 2]>,
    copies: Vec<Scratch>,
}

/// The first `count` axes of an array, and the others.
fn split(array: &Strided, count: usize) -> [Strided; 2] {
    let (rows, own) = array.dimensions.split_at(count);
    [rows, own].map(|dimensions| Strided { dimensions: dimensions.into(), ..*array })
}

/// A slice as rows of an own shape.
fn as_rows(slice: &Strided, own: &[usize], name: &str, role: &str) -> Result<Strided> {
    let (len, each) = (slice.dimensions[0].len, own.iter().product::<usize>());
    if each == 0 || len % each != 0 {
        return Err(misfit(
            role,
            name,
            &format!("has a length of {len}, which is not rows of the shape {}", shape_text(own)),
        ));
    }
    let shape: Shape = [len / each].into_iter().chain(own.iter().copied()).collect();
    Ok(packed_like(slice.address, slice.element, &shape))
}

fn packed_like(address: usize, element: ElementType, shape: &[usize]) -> Strided {
    Strided::new(address, element, shape, &packed_strides(shape, 0..shape.len(), element.size()))
}

impl<'a> Parted<'a> {
    /// It checks the own shapes, and touches no element.
    pub fn new(engine: &Engine, given: &Bindings<'a>) -> Result<Self> {
        let (rows, wholes) = (given.with_own_axes(), vec![None; given.all().len()]);
        let mut this = Self { rows, wholes, staged: Vec::new(), copies: Vec::new() };
        for (position, input) in engine.inputs.iter().enumerate() {
            this.add_input(position, input, given)?;
        }
        Lengths(this.rows.geometry()).check(engine, false)?;
        for (position, (output, outcome)) in
            engine.outputs.iter().zip(&engine.single().graph.outputs).enumerate()
        {
            this.add_output(engine.inputs.len() + position, output, matches!(outcome, Outcome::Parts(_)))?;
        }
        Ok(this)
    }

    fn add_input(&mut self, position: usize, input: &Input, given: &Bindings<'a>) -> Result<()> {
        let binding = &given.all()[position];
        if matches!(binding, Binding::Sums(_)) && input.role != Role::Accumulator {
            return Err(misfit("input", &input.name, "is not an accumulator"));
        }
        if !input.ty.is_array() {
            self.wholes[position] = binding.array().cloned();
            return Ok(());
        }
        let has_rows = input.role == Role::RowArray && !input.is_parameter;
        let fixed = || input.shape.iter().copied().collect::<Option<Shape>>();
        if let Some(shape) = given.input_shape(position) {
            check_own_shape(input, shape, has_rows)?;
            let (rows, own) = shape.split_at(shape.len() - input.shape.len());
            self.rows.set_input_shape(position, rows);
            self.rows.set_own_axes(position, None, Geometry::new(&packed_like(0, ElementType::Bool, own)));
        }
        let whole = match binding {
            Binding::Unbound => return Ok(()),
            Binding::Sums(array) => array.clone(),
            _ if input.role == Role::Accumulator => {
                return Err(misfit(
                    "input",
                    &input.name,
                    "is an accumulator, and needs an array that can be changed",
                ));
            }
            Binding::Value(Value::Array(table)) => table.strided(fixed().as_deref()),
            Binding::Slice(slice) if let Some(own) = fixed().filter(|_| has_rows) => {
                as_rows(slice, &own, &input.name, "input")?
            }
            Binding::View(array) | Binding::Slice(array) => array.clone(),
            _ => return Err(misfit("input", &input.name, "is an array, but its data is one value")),
        };
        check_own_shape(input, &whole.shape(), has_rows)?;
        check_element(input, whole.element)?;
        if input.role == Role::Accumulator && overlaps_itself(&whole) {
            return Err(misfit("accumulator", &input.name, "has elements that may lie in one place"));
        }
        let is_slice = matches!(binding, Binding::Slice(_)) && whole.dimensions.len() > input.shape.len();
        self.place_input(position, input, whole, is_slice);
        Ok(())
    }

    fn place_input(&mut self, position: usize, input: &Input, whole: Strided, is_slice: bool) {
        let [rows, own] = split(&whole, whole.dimensions.len() - input.shape.len());
        let binding = match input.role {
            Role::Table if let table @ Binding::Value(_) = &self.rows.all()[position] => table.clone(),
            Role::Table | Role::Accumulator => Binding::Shared(whole.element),
            _ if is_slice => Binding::Slice(rows),
            _ => Binding::View(rows),
        };
        self.rows.bind(position, binding);
        if input.ty.is_array() {
            let mut geometry = Geometry::new(&own);
            geometry.sums = (input.role == Role::Accumulator).then_some((own.element.part(), own.is_swapped));
            self.rows.set_own_axes(
                position,
                Some(OwnAxes { array: own, is_listed: input.is_listed }),
                geometry,
            );
        }
        self.wholes[position] = Some(whole);
    }

    fn add_output(&mut self, position: usize, output: &Output, is_listed: bool) -> Result<()> {
        let (binding, own) = (&self.rows.all()[position], Lengths(self.rows.geometry()).shape_of(output));
        let whole = match binding {
            Binding::Slice(slice) if output.is_shared && slice.dimensions[0].len == own.iter().product() => {
                packed_like(slice.address, slice.element, &own)
            }
            Binding::Slice(slice) if output.ty.is_array() => as_rows(slice, &own, &output.name, "output")?,
            Binding::View(array) | Binding::Slice(array) => array.clone(),
            _ => return Ok(()),
        };
        let shape = whole.shape();
        if !shape.ends_with(&own) || (output.is_shared && shape.len() > own.len()) {
            let [shape, own] = [shape, own].map(|shape| shape_text(&shape));
            let wanted = if output.is_shared { "it should have" } else { "its last axes should be" };
            return Err(misfit(
                "output",
                &output.name,
                &format!("has the shape {shape}, but {wanted} {own}"),
            ));
        }
        if overlaps_itself(&whole) {
            return Err(misfit("output", &output.name, "has elements that may lie in one place"));
        }
        self.place_output(position, output, is_listed, whole);
        Ok(())
    }

    fn place_output(&mut self, position: usize, output: &Output, is_listed: bool, whole: Strided) {
        if output.ty.is_array() || output.is_shared {
            let [rows, own] = split(&whole, whole.dimensions.len() - output.shape.len());
            let binding = match self.rows.all()[position] {
                _ if output.is_shared => Binding::Shared(whole.element),
                Binding::Slice(_) => Binding::Slice(rows),
                _ => Binding::View(rows),
            };
            let mut geometry = Geometry::new(&own);
            if output.is_shared {
                geometry.sums = Some((own.element.part(), own.is_swapped));
            } else if let Some(words) = as_words(&own) {
                (geometry.lengths[0], geometry.word_stride) = (words.len as f64, words.stride);
            }
            self.rows.bind(position, binding);
            self.rows.set_own_axes(position, Some(OwnAxes { array: own, is_listed }), geometry);
        }
        self.wholes[position] = Some(whole);
    }

    /// They may point into copies that `self` keeps.
    pub fn take_rows(&mut self) -> Bindings<'a> {
        std::mem::replace(&mut self.rows, Bindings::new(0, 0))
    }

    /// Copies the tables that `interp` searches or a cursor walks.
    ///
    /// # Safety
    ///
    /// The arrays must still be borrowed.
    pub unsafe fn pack_tables(&mut self, engine: &Engine, uses: &Uses) -> Result<()> {
        for input in engine.single().graph.packed_tables() {
            if let (Binding::Shared(_), Some(whole)) = (&self.rows.all()[input], &self.wholes[input]) {
                // SAFETY: the caller vouches for the array.
                let (table, has_rounded) = unsafe { as_table(whole, engine.inputs[input].ty) }?;
                if has_rounded && engine.inputs[input].ty.kind().is_float() {
                    uses.check_rounded(&engine.inputs, input, |other| self.rows.inputs()[other].element())?;
                }
                self.rows.bind(input, Binding::Value(table.into()));
            }
        }
        Ok(())
    }

    /// Does that, finds the outputs that lie on inputs, and copies what a kernel could not reach where it lies.
    ///
    /// # Safety
    ///
    /// As for `pack_tables`.
    pub unsafe fn prepare(&mut self, engine: &Engine, uses: &Uses, aliases: &mut Aliases) -> Result<()> {
        // SAFETY: the caller vouches for the arrays.
        unsafe { self.pack_tables(engine, uses) }?;
        for input in self.find_aliases(engine, aliases)? {
            let whole = self.wholes[input].clone().expect("it overlaps an output");
            let (copy, is_slice) = (
                self.allocate(&whole, whole.element, true)?,
                matches!(self.rows.all()[input], Binding::Slice(_)),
            );
            // SAFETY: the caller vouches for the one, and the other was just made.
            unsafe { copy_array(&whole, &copy) };
            self.place_input(input, &engine.inputs[input], copy, is_slice);
        }
        for (position, output) in (engine.inputs.len()..).zip(&engine.outputs) {
            let Some(own) =
                self.rows.own_axes()[position].as_ref().filter(|own| !own.is_listed).map(|own| &own.array)
            else {
                continue;
            };
            // Sums over the rows are kept in 64 bits.
            let kind = if output.is_shared { Kind::Float } else { output.ty.kind() };
            let (element, whole) =
                (own_element(kind, output.ty.number().is_complex()), self.wholes[position].clone());
            let is_reachable =
                own.element == element && !own.is_swapped && (output.is_shared || as_words(own).is_some());
            if let Some(whole) =
                whole.filter(|whole| !is_reachable && (whole.element.is_complex() || !element.is_complex()))
            {
                let copy = self.allocate(&whole, element, false)?;
                self.place_output(position, output, false, copy.clone());
                self.staged.push([copy, whole]);
            }
        }
        Ok(())
    }

    /// Adds the outputs that lie on an input row for row, or whose plan can defer them. Gives the inputs to copy.
    fn find_aliases(&self, engine: &Engine, aliases: &mut Aliases) -> Result<Vec<usize>> {
        let (inputs, mut copied) = (engine.inputs.len(), Vec::new());
        let is_sum = |position: usize| {
            engine.inputs.get(position).is_some_and(|input| input.role == Role::Accumulator)
        };
        let is_written = |position: usize| position >= inputs || is_sum(position);
        let named = |position: usize| match engine.inputs.get(position) {
            Some(input) => (if is_sum(position) { "accumulator" } else { "input" }, input.name()),
            None => ("output", engine.outputs[position - inputs].name()),
        };
        let own = |position: usize| {
            self.rows.own_axes()[position].as_ref().map(|own| (own.is_listed, own.array.shape()))
        };
        let arrays = || {
            self.wholes.iter().enumerate().filter_map(|(position, whole)| Some((position, whole.as_ref()?)))
        };
        for (written, whole) in arrays().filter(|&(position, _)| is_written(position)) {
            for (other, read) in arrays().filter(|&(other, _)| other < written || !is_written(other)) {
                let found = overlap(read, whole, &whole.shape());
                let are_alike =
                    own(written) == own(other) && own(other).is_none_or(|(is_listed, _)| is_listed);
                let is_row_by_row = are_alike && found == Overlap::RowByRow;
                match found {
                    Overlap::None => {}
                    _ if is_sum(written) || is_written(other) || !(is_row_by_row || self.rows.may_defer) => {
                        let [(role, name), (other_role, other)] = [written, other].map(named);
                        return Err(misfit(
                            role,
                            name,
                            &format!("overlaps the {other_role} {}", quoted(other)),
                        ));
                    }
                    _ if are_alike => aliases.push(Alias {
                        output: written - inputs,
                        is_row_by_row,
                        input: other,
                        shift: usize::MAX,
                    }),
                    _ => copied.push(other),
                }
            }
        }
        aliases.sort_unstable();
        aliases.dedup_by_key(|alias| alias.output);
        copied.sort_unstable();
        copied.dedup();
        Ok(copied)
    }

    /// Room for an array with the same shape, which stays broadcast where that is. An input `keeps_order` of its
    /// axes, which settles that of a sum.
    fn allocate(&mut self, like: &Strided, element: ElementType, keeps_order: bool) -> Result<Strided> {
        let is_broadcast = |dimension: &Dimension| dimension.stride == 0 && dimension.len > 1;
        let lens: Shape =
            like.dimensions.iter().map(|it| if is_broadcast(it) { 1 } else { it.len }).collect();
        let mut order: Shape = (0..lens.len()).collect();
        if keeps_order {
            order.sort_by_key(|&axis| std::cmp::Reverse(like.dimensions[axis].stride.unsigned_abs()));
        }
        let mut strides = packed_strides(&lens, order.iter().copied(), element.size());
        like.dimensions
            .iter()
            .zip(&mut strides)
            .filter(|(own, _)| is_broadcast(own))
            .for_each(|(_, stride)| *stride = 0);
        let bytes = lens.iter().fold(element.size(), |bytes, &len| bytes.saturating_mul(len));
        let (scratch, address) = Scratch::address_of(bytes.div_ceil(8).max(1))?;
        self.copies.push(scratch);
        Ok(Strided::new(address, element, &like.shape(), &strides))
    }

    /// Zeroes the outputs that all rows add to.
    ///
    /// # Safety
    ///
    /// As for `prepare`, which must have passed.
    pub unsafe fn clear_sums(&self, engine: &Engine) {
        for (_, whole) in
            engine.outputs.iter().zip(&self.wholes[engine.inputs.len()..]).filter(|(it, _)| it.is_shared)
        {
            // SAFETY: the caller vouches for the array.
            whole.iter().for_each(|whole| unsafe { fill_with_zeros(whole) });
        }
    }

    /// Hands over the outputs that were written elsewhere.
    ///
    /// # Safety
    ///
    /// As for `prepare`.
    pub unsafe fn finish(&self) {
        // SAFETY: the caller vouches for the outputs, and their copies last as long as `self`.
        self.staged.iter().for_each(|[copy, output]| _ = unsafe { copy_array(copy, output) });
    }
}

/// A copy of an array of one axis, as words of the type `ty`, and whether that has rounded an integer.
///
/// # Safety
///
/// The array must be readable.
unsafe fn as_table(array: &Strided, ty: Type) -> Result<(Table, bool)> {
    let (parts, part, len) = (ty.number().slots(), array.element.part(), array.dimensions[0].len);
    let (mut words, mut has_rounded) = (zeroed::<f64>(len.saturating_mul(parts))?, false);
    for own in 0..array.element.size() / part.size() {
        let from = Strided { address: array.address + own * part.size(), element: part, ..array.clone() };
        let to = Strided::new(
            words.as_mut_ptr().expose_provenance() + 8 * own,
            ty.kind().element(),
            &[len],
            &[8 * parts as isize],
        );
        // SAFETY: the caller vouches for the one, and the other has a word for each part.
        has_rounded |= unsafe { copy_array(&from, &to) };
    }
    Ok((Table::from_words(words, ty), has_rounded))
}

/// The parts of an array's elements in C order, if one stride leads from each to the next.
fn as_words(own: &Strided) -> Option<Dimension> {
    let part = own.element.part().size();
    let parts = Dimension { len: own.element.size() / part, stride: part as isize };
    let mut dimensions = own.dimensions.iter().copied().chain([parts]).rev().filter(|it| it.len != 1);
    let last = dimensions.next().unwrap_or(parts);
    let join = |inner: Dimension, outer: Dimension| {
        let continues = inner.len == 0
            || outer.len == 0
            || inner.stride.checked_mul(inner.len as isize) == Some(outer.stride);
        continues.then_some(Dimension { len: inner.len * outer.len, ..inner })
    };
    dimensions.try_fold(last, join)
}
