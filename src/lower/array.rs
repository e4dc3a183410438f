//! What an array is while it is lowered: a shape, and a way to get each element.
//!
//! | source | for |
//! | --- | --- |
//! | `Listed` | a small value. Its elements are graph values, so they are shared and differentiated like any other |
//! | `Slots` | a small variable. Branches and loops give it phis and carries |
//! | `Memory` | a large array, an open length, or a computed index |
//! | `Caller` | a table, an accumulator or a long row array, where it lies |
//! | `Formula` | a large value that is not stored yet, so that a chain of operations is one loop |
//! | `Part`, `Transposed` | a view of another |

use std::rc::Rc;

use smallvec::SmallVec;

use super::datum::Datum;
use super::position::Index;
use super::slots::Slot;
use crate::array::count::Count;
use crate::error::Span;
use crate::graph::ArrayId;
use crate::math::table::Builtin;
use crate::syntax::ast::BinaryOp;
use crate::types::Dtype;

/// A variable, by its function and its position there.
pub(super) type VariableId = (Option<usize>, usize);

#[derive(Clone)]
pub(super) struct Array<'g> {
    pub lengths: Rc<[Count]>,
    pub element: Dtype,
    pub source: Source<'g>,
    /// The variable that it is, and not just a value of.
    pub owner: Option<VariableId>,
}

/// Elements that are stored are in C order.
#[derive(Clone)]
pub(super) enum Source<'g> {
    Listed(Rc<[Datum<'g>]>),
    Slots(Slot),
    Memory(ArrayId),
    /// The input at this position.
    Caller(usize),
    Zeros,
    Identity,
    Formula(Rc<Formula<'g>>),
    Part(Rc<(Array<'g>, Vec<Pick<'g>>)>),
    Transposed(Rc<Array<'g>>),
}

/// What a part takes along one axis of its array.
#[derive(Clone, Copy)]
pub(super) enum Pick<'g> {
    At(Index<'g>),
    /// With a step.
    From(Index<'g>, i64),
}

pub(super) const WHOLE: Pick = Pick::From(Index::Fixed(0), 1);

pub(super) struct Formula<'g> {
    pub rule: Rule,
    pub operands: Operands<'g>,
    pub site: Span,
    /// Its count of operations, with those of the formulas in it.
    pub weight: usize,
}

/// An operation on numbers, and so on each element.
#[derive(Clone, Copy)]
pub(super) enum Rule {
    /// With the exponent, if it is written as a whole number.
    Operator(BinaryOp, Option<f64>),
    /// With whether its last argument is a literal.
    Function(&'static Builtin, bool),
    Negation,
    Not,
    /// `int32` and its kin.
    Conversion,
    /// A test and two arms, both of which have run.
    Choice,
    /// Its operand, which a float must be able to hold.
    Unrounded,
    Host(u32),
}

/// What an expression gives.
#[derive(Clone)]
pub(super) enum Operand<'g> {
    Single(Datum<'g>),
    Array(Array<'g>),
}

/// Each with its type, which says more than its value does: whether it is weak.
pub(super) type Operands<'g> = SmallVec<[(Operand<'g>, Dtype); 2]>;

/// How a value depends on some memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reading {
    Nowhere,
    /// Each element reads only the one that it will replace.
    InPlace,
    Elsewhere,
}

impl<'g> Array<'g> {
    pub fn new(lengths: &[Count], element: Dtype, source: Source<'g>) -> Self {
        Self { lengths: lengths.into(), element, source, owner: None }
    }

    /// Axes without a pick are taken whole.
    pub fn part(&self, lengths: &[Count], mut picks: Vec<Pick<'g>>) -> Self {
        picks.resize(self.lengths.len(), WHOLE);
        if *lengths == *self.lengths
            && picks.iter().all(|pick| matches!(pick, Pick::From(Index::Fixed(0), 1)))
        {
            return self.clone();
        }
        Self::new(lengths, self.element, Source::Part(Rc::new((self.clone(), picks))))
    }

    pub fn transposed(&self) -> Self {
        match &self.source {
            Source::Transposed(inner) => Self::clone(inner),
            _ if self.lengths.len() == 1 => self.clone(),
            _ => {
                let lengths: Vec<Count> = self.lengths.iter().rev().cloned().collect();
                Self::new(&lengths, self.element, Source::Transposed(Rc::new(self.clone())))
            }
        }
    }

    /// Its elements in C order, unless that would need a copy.
    pub fn flattened(&self) -> Option<Self> {
        let is_stored =
            matches!(self.source, Source::Listed(_) | Source::Slots(_) | Source::Memory(_) | Source::Zeros);
        (is_stored || self.lengths.len() == 1)
            .then(|| Self { lengths: [Count::product(self.lengths.iter())].into(), ..self.clone() })
    }

    /// The array that it is a view of, or else itself.
    pub fn root(&self) -> &Self {
        let mut array = self;
        loop {
            array = match &array.source {
                Source::Part(part) => &part.0,
                Source::Transposed(inner) => inner,
                _ => return array,
            };
        }
    }

    /// The memory that it is all of, in either order.
    pub fn whole_memory(&self) -> Option<ArrayId> {
        match &self.source {
            Source::Memory(id) => Some(*id),
            Source::Transposed(inner) => inner.whole_memory(),
            _ => None,
        }
    }

    pub fn weight(&self) -> usize {
        if let Source::Formula(formula) = &self.root().source { formula.weight } else { 0 }
    }

    /// How it depends on the memory of a `target` that it is to be stored in.
    pub fn reading(&self, target: &Self) -> Reading {
        let Source::Memory(written) = target.root().source else { return Reading::Nowhere };
        let reading = match &self.root().source {
            Source::Memory(read) if *read == written && self.is_same_view(target) => return Reading::InPlace,
            Source::Memory(read) if *read == written => Reading::Elsewhere,
            Source::Formula(formula) => {
                let arrays = formula.operands.iter().filter_map(|(operand, _)| operand.as_array());
                arrays.map(|operand| operand.reading(target)).max().unwrap_or(Reading::Nowhere)
            }
            _ => Reading::Nowhere,
        };
        let is_aligned = matches!(self.source, Source::Formula(_)) && self.lengths == target.lengths;
        if reading == Reading::InPlace && !is_aligned { Reading::Elsewhere } else { reading }
    }

    fn is_same_view(&self, other: &Self) -> bool {
        self.lengths == other.lengths
            && match (&self.source, &other.source) {
                (Source::Memory(a), Source::Memory(b)) => a == b,
                (Source::Part(a), Source::Part(b)) => Rc::ptr_eq(a, b),
                (Source::Transposed(a), Source::Transposed(b)) => a.is_same_view(b),
                _ => false,
            }
    }
}

impl<'g> Operand<'g> {
    pub const NOTHING: Self = Operand::Single(Datum::Nothing);

    pub fn as_array(&self) -> Option<&Array<'g>> {
        if let Operand::Array(array) = self { Some(array) } else { None }
    }

    pub fn into_array(self) -> Array<'g> {
        let Operand::Array(array) = self else { unreachable!("it has been checked to be an array") };
        array
    }

    pub fn datum(&self) -> Datum<'g> {
        let Operand::Single(datum) = self else { unreachable!("it has been checked to be no array") };
        *datum
    }

    /// A number has none.
    pub fn lengths(&self) -> &[Count] {
        self.as_array().map_or(&[], |array| &array.lengths)
    }
}

impl<'g> From<Datum<'g>> for Operand<'g> {
    fn from(datum: Datum<'g>) -> Self {
        Operand::Single(datum)
    }
}

impl<'g> From<Array<'g>> for Operand<'g> {
    fn from(array: Array<'g>) -> Self {
        Operand::Array(array)
    }
}

/// The type in which memory keeps such elements.
pub(super) fn stored(element: Dtype) -> Dtype {
    if element.strong() == Dtype::Bool { Dtype::Int32 } else { element.strong() }
}

/// The slots or the words that one element fills.
pub(super) fn width(element: Dtype) -> usize {
    1 + usize::from(element.is_complex())
}
