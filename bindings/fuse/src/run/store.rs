//! Stores. A value never changes, so before memory is written, what still reads it is computed or given a copy.

use std::ops::Range;
use std::rc::{Rc, Weak};

use smallvec::{SmallVec, smallvec};

use super::copy::copy_elements;
use super::graph::Graph;
use super::host::{Failure, Host};
use crate::array::{Region, Window};
use crate::costs::{self, LARGE_STENCIL, MOST_PATCHES, MOST_WRITTEN_ZEROS, SMALLEST_PATCH};
use crate::record::{Array, Form, Formula, Leaf, Memory, Recorder, Value};

/// What stands in the way of a write.
#[derive(Default)]
struct Hazards {
    /// The values in memory that it would change.
    leaves: Vec<Value>,
    /// The values of arrays that are made from those.
    readers: Vec<Value>,
    /// The parts of the new value that read those, other than at the element that is being written.
    crossings: Vec<Value>,
}

impl Hazards {
    fn span(&self) -> Range<usize> {
        let spans = self.leaves.iter().filter_map(|value| Some(value.0.leaf()?.region.span()));
        spans.reduce(|all, one| all.start.min(one.start)..all.end.max(one.end)).unwrap_or_default()
    }
}

/// Whether a value is made from a leaf that is marked with a 1 in this walk.
fn is_reached(value: &Value, walk: u64) -> bool {
    let node = &value.0;
    if node.mark.get().0 != walk {
        let found = node.operands.borrow().iter().any(|operand| is_reached(operand, walk));
        node.mark.set((walk, found.into()));
    }
    node.mark.get().1 != 0
}

fn has_join(value: &Value, walk: u64) -> bool {
    let node = &value.0;
    node.mark.replace((walk, 0)).0 != walk
        && (matches!(*node.form.borrow(), Form::Join(_))
            || node.operands.borrow().iter().any(|it| has_join(it, walk)))
}

fn find_crossings(value: &Value, region: &Region, walk: u64, found: &mut Vec<Value>) {
    let node = &value.0;
    if !is_reached(value, walk) || node.mark.replace((walk, 2)).1 == 2 {
        return;
    }
    match &*node.form.borrow() {
        Form::Memory(leaf) if leaf.region.is_same(region) => {}
        Form::Apply(_) if node.shape == region.shape => {
            node.operands.borrow().iter().for_each(|operand| find_crossings(operand, region, walk, found))
        }
        _ => found.push(value.clone()),
    }
}

impl<H: Host> Graph<H> {
    /// Whether some value may still read this region.
    pub fn is_read(&mut self, region: &Region) -> bool {
        !self.leaves_on(region).is_empty()
    }

    /// Makes it safe for the host to write to a region.
    pub fn protect(&mut self, region: &Region) -> Result<(), Failure> {
        let hazards = self.hazards(region, None, None);
        self.resolve(hazards, region, None)
    }

    /// Computes all that reads some memory, if that takes no more than so many bytes.
    pub fn realise_readers(
        &mut self,
        is_meant: impl Fn(&Rc<dyn Memory>) -> bool,
        bytes: usize,
    ) -> Result<(), Failure> {
        self.walks += 2;
        let (walk, leaves) = (self.walks, self.recorder.leaves.iter().filter_map(Weak::upgrade));
        leaves
            .filter(|it| it.leaf().is_some_and(|it| is_meant(&it.memory)))
            .for_each(|it| it.mark.set((walk, 1)));
        let values = self.pending().filter_map(|buffer| buffer.value());
        let readers: Vec<Value> = values.filter(|value| is_reached(value, walk)).collect();
        let fits = readers.iter().map(|value| value.0.bytes()).sum::<usize>() <= bytes;
        self.compute(if fits { &readers } else { &[] }, None)
    }

    /// Comes before a sum over several axes, whose order depends on how the arrays that it reads lie. What outlives a
    /// loop's turns is in memory for the later ones, so it must be for the first.
    pub fn realise_carried(&mut self, summed: &Value) -> Result<(), Failure> {
        let is_carried = |value: &Value| self.carried.iter().any(|it| it.as_ptr() == Rc::as_ptr(&value.0));
        let mut values: Vec<Value> = self.wanted().filter(is_carried).collect();
        values.retain(|value| {
            self.walks += 2;
            value.0.mark.set((self.walks, 1));
            is_reached(summed, self.walks)
        });
        self.compute(&values, None)
    }

    /// Writes a value, which must have the region's type and broadcast to its shape. `spent` is an array that is never
    /// read again, such as the temporary that the value came from.
    ///
    /// # Safety
    ///
    /// The region must be usable and writable, and may not overlap itself.
    pub unsafe fn write(
        &mut self,
        region: &Region,
        value: Value,
        spent: Option<&Array>,
    ) -> Result<(), Failure> {
        let value = covering(region, value);
        self.recorder.spared += costs::pass(region.size());
        let hazards = self.hazards(region, Some(&value), spent);
        self.resolve(hazards, region, Some(value))
    }

    /// As `write`, to an array of the graph's whose elements are all distinct. The store may wait.
    pub fn store(&mut self, array: &Array, value: Value, spent: Option<&Array>) -> Result<(), Failure> {
        let buffer = &array.buffer;
        let window = array.window.as_deref().cloned().unwrap_or_else(|| Window::whole(&buffer.shape));
        let size = buffer.shape.iter().product::<usize>();
        let (share, untouched) = (size / window.size(), (size - window.size()) * buffer.element.size());
        let spares_pages = untouched > MOST_WRITTEN_ZEROS
            && buffer.value().is_some_and(|it| it.0.filling() == Some([0; 16]));
        let patch = window.inverse().filter(|_| share == 1 || buffer.patches.get() < MOST_PATCHES);
        let mut patch = patch.filter(|_| share <= SMALLEST_PATCH && !spares_pages);
        if let Some((whole, _memory)) = array.storage() {
            // In place is best, unless the old elements are still needed. Then new memory spares their copy.
            let region = array.within(&whole);
            let value = covering(&region, value.clone());
            let hazards = self.hazards(&region, Some(&value), spent);
            patch =
                patch.filter(|_| share == 1 && !(hazards.readers.is_empty() && hazards.crossings.is_empty()));
            if patch.is_none() {
                return self.resolve(hazards, &region, Some(value));
            }
        }
        let Some((corner, inverse)) = patch else {
            self.realise([array])?;
            return self.store(array, value, spent);
        };
        let widened =
            Window::broadcast(value.shape(), &window.shape).expect("the caller has checked the shapes");
        let patch = self.recorder.view(&value, &widened.then(&inverse));
        let old = self.read(&Array::new(buffer.clone(), None))?;
        let new = self.recorder.patched(&old, &corner, patch);
        let is_whole = inverse.shape == buffer.shape;
        buffer.patches.update(|patches| if is_whole { patches } else { patches + 1 });
        self.recorder.count(costs::pass(window.size()));
        self.recorder.refill(buffer, new);
        Ok(())
    }

    fn leaves_on(&mut self, region: &Region) -> Vec<Value> {
        let mut found = Vec::new();
        self.recorder.leaves.retain(|leaf| {
            let Some(node) = leaf.upgrade() else { return false };
            if node.leaf().is_some_and(|leaf| leaf.region.may_overlap(region)) {
                found.push(Value(node));
            }
            true
        });
        found
    }

    fn hazards(&mut self, region: &Region, new: Option<&Value>, spent: Option<&Array>) -> Hazards {
        let mut hazards = Hazards { leaves: self.leaves_on(region), ..Hazards::default() };
        if hazards.leaves.is_empty() {
            return hazards;
        }
        self.walks += 2;
        let walk = self.walks;
        hazards.leaves.iter().for_each(|leaf| leaf.0.mark.set((walk, 1)));
        let is_spent = |buffer: &_| spent.is_some_and(|spent| Rc::ptr_eq(&spent.buffer, buffer));
        let values = self.pending().filter(|buffer| !is_spent(buffer)).filter_map(|buffer| buffer.value());
        hazards.readers = values.filter(|value| is_reached(value, walk)).collect();
        if let Some(new) = new {
            find_crossings(new, region, walk, &mut hazards.crossings);
        }
        hazards
    }

    /// Takes the cheaper way round the hazards, and then writes the new value.
    fn resolve(&mut self, hazards: Hazards, region: &Region, mut new: Option<Value>) -> Result<(), Failure> {
        let bytes = |values: &[Value]| values.iter().map(|value| value.0.bytes()).sum::<usize>();
        let (whole, crossing) = (region.size() * region.element.size(), bytes(&hazards.crossings));
        // The engine gives a large stencil in place only a few lines of temporary, but sees one box at a time.
        let is_stencil = hazards.crossings.len() > 1
            && hazards.crossings.iter().all(|it| it.0.leaf().is_some() && it.0.shape == region.shape);
        if is_stencil && hazards.readers.is_empty() && region.size() > LARGE_STENCIL {
            self.walks += 2;
            if !new.as_ref().is_some_and(|new| has_join(new, self.walks)) {
                return self.compute(&[], new.map(|new| (new, region)));
            }
        }
        let apart = bytes(&hazards.readers) + crossing.min(whole);
        if apart > 0 && hazards.span().len() <= apart + apart / 8 {
            self.snapshot(&hazards)?;
            return self.compute(&[], new.map(|new| (new, region)));
        }
        let Hazards { mut readers, mut crossings, .. } = hazards;
        if crossing > whole {
            let value = new.take().expect("only a new value has crossings");
            let copy =
                Recorder::arranged(value.clone(), value.shape(), &value.order()).expect("it has that shape");
            (crossings, new) = (vec![copy.clone()], Some(covering(region, copy)));
        }
        if !crossings.is_empty() {
            crossings.append(&mut readers);
        }
        for leaf in crossings.iter().chain(&readers).filter(|value| value.0.leaf().is_some()) {
            self.detach(leaf)?;
        }
        self.compute(&crossings, None)?;
        self.compute(&readers, new.map(|new| (new, region)))
    }

    /// Moves the leaves to one copy of the memory that they span.
    fn snapshot(&mut self, hazards: &Hazards) -> Result<(), Failure> {
        // The copy keeps each element's alignment.
        let span = hazards.span();
        let slack = span.start % 16;
        let (first, memory) = self.host.allocate(span.len() + slack, false)?;
        // SAFETY: the leaves all overlap one array, so their span lies in one allocation, which they keep alive.
        unsafe { copy_elements(1, &[span.len()], (span.start, &[1]), (first + slack, &[1])) };
        for value in &hazards.leaves {
            let mut region = value.0.leaf().expect("it is a leaf").region.clone();
            region.address = region.address - span.start + first + slack;
            self.recorder.settle(value, Leaf { region, memory: memory.clone() });
        }
        Ok(())
    }

    /// Moves one leaf to a copy of its elements.
    fn detach(&mut self, value: &Value) -> Result<(), Failure> {
        let old = value.0.leaf().expect("it is a leaf").clone();
        let array = (value.element(), value.0.shape, &*value.order());
        let new = self.allocate(&Value::packed(array, Form::Places, smallvec![]), false)?;
        let (from, to) = (&old.region, &new.region);
        // SAFETY: both regions have the value's shape and type, and the second is new.
        unsafe {
            copy_elements(
                from.element.size(),
                &from.shape,
                (from.address, &from.strides),
                (to.address, &to.strides),
            )
        };
        self.recorder.settle(value, new);
        Ok(())
    }
}

/// The value that a store gives all the elements of a region.
fn covering(region: &Region, value: Value) -> Value {
    assert!(value.element() == region.element && Window::broadcast(value.shape(), &region.shape).is_some());
    let operands: SmallVec<_> = smallvec![value];
    Value::new((region.element, region.shape, region.strides), Form::Apply(Formula::COPY), operands)
}
