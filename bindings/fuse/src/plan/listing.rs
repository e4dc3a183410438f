//! The values behind some targets, each after its operands.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use crate::array::{Shape, Strides};
use crate::record::{Form, Value};

/// Why a value might be stored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Need {
    /// Only the targets need it.
    Passing,
    /// It is likely to be read after them.
    Later,
    Target,
    /// It is written over memory that other values of the listing may read.
    Store,
}

pub(crate) struct Item {
    pub value: Value,
    pub operands: SmallVec<[usize; 3]>,
    pub need: Need,
}

#[derive(Default)]
pub(crate) struct Listing {
    pub items: Vec<Item>,
    /// All that a plan depends on, which is all but the addresses and the numbers.
    pub key: Vec<u64>,
    /// Those of the memory that the `Store` goes to.
    pub destination: (Shape, Strides),
    walk: u64,
    /// Leaves and numbers by their hash, so that equal ones are listed once.
    known: FxHashMap<u64, usize>,
}

impl Listing {
    /// `walk` and the number after it must be new to the values' marks.
    pub fn start(&mut self, walk: u64) {
        self.items.clear();
        self.key.clear();
        self.known.clear();
        self.walk = walk;
    }

    /// Lists a value that must be computed, and gives its position.
    pub fn add_target(&mut self, value: &Value, need: Need) -> usize {
        let position = self.add(value);
        self.items[position].need = need;
        position
    }

    fn add(&mut self, value: &Value) -> usize {
        let node = &value.0;
        if node.mark.get().0 == self.walk {
            return node.mark.get().1;
        }
        let mut operands = SmallVec::new();
        for operand in node.operands.borrow_mut().iter_mut() {
            let position = self.add(operand);
            // With one of equal leaves in place of them all, its count of references tells who needs it.
            operand.clone_from(&self.items[position].value);
            operands.push(position);
        }
        let position = self.equal_to(value).unwrap_or_else(|| {
            // What is computed for the third time has been taken for dead in error.
            let need = if node.runs.get() > 1 { Need::Later } else { Need::Passing };
            self.items.push(Item { value: value.clone(), operands, need });
            self.items.len() - 1
        });
        node.mark.set((self.walk, position));
        position
    }

    fn equal_to(&mut self, value: &Value) -> Option<usize> {
        let hash = match &*value.0.form.borrow() {
            Form::Memory(leaf) => {
                FxBuildHasher.hash_one((leaf.region.address, leaf.region.shape, leaf.region.strides))
            }
            Form::Number(bits) => FxBuildHasher.hash_one((bits, value.element())),
            _ => return None,
        };
        let position = *self.known.entry(hash).or_insert(self.items.len());
        self.items.get(position).filter(|item| item.value.is_same(value)).map(|_| position)
    }

    /// Notes which of the listed values this one will need.
    pub fn add_reader(&mut self, value: &Value) {
        let node = &value.0;
        match node.mark.get() {
            (walk, _) if walk == self.walk + 1 => {}
            (walk, mut position) if walk == self.walk => {
                if matches!(*node.form.borrow(), Form::View(_)) {
                    position = self.items[position].operands[0];
                }
                self.items[position].need = self.items[position].need.max(Need::Later);
            }
            _ => {
                node.mark.set((self.walk + 1, 0));
                node.operands.borrow().iter().for_each(|operand| self.add_reader(operand));
            }
        }
    }

    pub fn finish(&mut self, is_fast: bool) {
        let key = &mut self.key;
        key.push(is_fast.into());
        for Item { value: Value(node), operands, need } in &self.items {
            let form = node.form.borrow();
            let (tag, strides) = match &*form {
                Form::Memory(leaf) => (0, &leaf.region.strides),
                Form::Number(_) => (1, &node.strides),
                Form::Places => (2, &node.strides),
                Form::Apply(_) => (3, &node.strides),
                Form::View(_) => (4, &node.strides),
                Form::Join(_) => (5, &node.strides),
                Form::Reduce(..) => (6, &node.strides),
                Form::Lookup => (7, &node.strides),
                Form::Additions => (8, &node.strides),
            };
            let need = if tag < 2 { Need::Passing } else { *need };
            let head = [tag, need as usize, node.element as usize, node.shape.len(), operands.len()];
            key.push(head.into_iter().rev().fold(0, |word, part| word << 8 | part as u64));
            key.extend(node.shape.iter().chain(operands).map(|&word| word as u64));
            key.extend(strides.iter().map(|&stride| stride as u64));
            let text = |text: &str| [text.as_ptr().addr() as u64, text.len() as u64];
            match &*form {
                Form::Apply(formula) => key.extend(text(formula.text)),
                Form::View(map) => {
                    key.extend(map.iter().flat_map(|it| [it.start as u64, it.step as u64, it.along as u64]))
                }
                Form::Join(axis) => key.push(*axis as u64),
                Form::Reduce(name, axes) => key.extend(text(name).into_iter().chain([u64::from(*axes)])),
                _ => {}
            }
            if need == Need::Store {
                let (shape, strides) = &self.destination;
                key.extend(shape.iter().zip(strides).flat_map(|(&len, &stride)| [len as u64, stride as u64]));
            }
        }
    }

    /// Those of the memory that an item lies in, or is computed into.
    pub fn strides(&self, item: usize) -> Strides {
        let Item { value: Value(node), need, .. } = &self.items[item];
        match node.leaf() {
            Some(leaf) => leaf.region.strides,
            None if *need == Need::Store => self.destination.1,
            None => node.storage_strides(),
        }
    }
}
