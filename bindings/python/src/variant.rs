//! A formula's program for one choice of its arguments' types and shapes.

use std::sync::atomic::AtomicBool;

use numlift::{ElementType, Output, Program};

use crate::argument::Argument;
use crate::arrays::Shape;
use crate::kind::{Kind, Role};
use crate::shared::Lazy;

/// All that a program is compiled for.
#[derive(Clone)]
pub struct Signature {
    /// One for each of the formula's names.
    pub kinds: Vec<Kind>,
    /// The shape of the data for some row arrays, tables and accumulators, by the positions of their names.
    pub data_shapes: Vec<(usize, Shape)>,
}

impl From<Vec<Kind>> for Signature {
    fn from(kinds: Vec<Kind>) -> Self {
        Self { kinds, data_shapes: Vec::new() }
    }
}

impl Signature {
    pub fn of(arguments: &[Argument<'_>]) -> Self {
        let shape = |(name, argument): (_, &Argument<'_>)| Some((name, argument.data_shape()?.into()));
        Self {
            kinds: arguments.iter().map(|argument| argument.kind).collect(),
            data_shapes: arguments.iter().enumerate().filter_map(shape).collect(),
        }
    }

    pub fn data_shape(&self, name: usize) -> Option<&[usize]> {
        self.data_shapes.iter().find(|(own, _)| *own == name).map(|(_, shape)| &shape[..])
    }
}

pub struct Variant {
    pub signature: Signature,
    /// Its inputs are the names that are not absent, in order.
    pub program: Program,
    /// For each input that is an array, the position of its name and its own.
    arrays: Vec<(usize, usize)>,
    /// The outputs' types, if each is one number whatever the data is. A call then need not ask for their shapes.
    pub lone_numbers: Option<Vec<ElementType>>,
    /// All that it does is to add to accumulators and to shared outputs.
    pub has_only_sums: bool,
    /// The first run makes the machine code.
    pub has_run: AtomicBool,
    /// See `Formula::gives_truth`.
    pub truths: Lazy<Vec<bool>>,
}

impl Variant {
    pub fn new(signature: Signature, program: Program) -> Self {
        let supplied = (0..signature.kinds.len()).filter(|&name| signature.kinds[name].role != Role::Absent);
        let arrays =
            supplied.zip(0..).filter(|&(_, input)| program.inputs()[input].ty().is_array()).collect();
        let number = |output: &Output| output.ty().element().filter(|_| !output.ty().is_array());
        let lone_numbers = match program.is_reduction() && !program.names_axes() {
            true => program.outputs().iter().map(number).collect(),
            false => None,
        };
        let has_only_sums = program.outputs().iter().all(Output::is_shared);
        Self {
            signature,
            program,
            arrays,
            lone_numbers,
            has_only_sums,
            has_run: AtomicBool::new(false),
            truths: Lazy::new(),
        }
    }

    #[inline(always)]
    pub fn takes(&self, arguments: &[Argument<'_>]) -> bool {
        self.signature.kinds.iter().zip(arguments).all(|(&kind, argument)| kind == argument.kind)
            && self.suits(|name| arguments[name].data_shape())
    }

    pub fn has(&self, signature: &Signature) -> bool {
        self.signature.kinds == signature.kinds && self.suits(|name| signature.data_shape(name))
    }

    /// Whether it is the program for data of these shapes, which go by the positions of the names.
    #[inline(always)]
    pub fn suits<'s>(&self, data_shape: impl Fn(usize) -> Option<&'s [usize]>) -> bool {
        let suits = |input: usize, shape| self.program.inputs()[input].suits(shape);
        self.arrays.iter().all(|&(name, input)| data_shape(name).is_none_or(|shape| suits(input, shape)))
    }
}
