//! The nodes that reach the caller's arrays where they lie: tables, long row arrays and accumulators.

use super::expr::Real;
use super::{Builder, CallId, Kind, Op, Site, Value, Values};
use crate::array::count::{Count, OpenLength};
use crate::interface::Input;

/// What a run says of one array. Lengths and strides are those of its own axes, as floats. Strides are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Measure {
    /// The address of its first element, as an `Int`.
    Start,
    /// The bytes from a real part to its imaginary part, as an `Int`.
    Imaginary,
    Length(u8),
    Stride(u8),
}

/// What takes the additions of all rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Sink {
    Input(u32),
    /// One whose outcome is `Outcome::Sums`.
    Output(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Addition<To = Sink> {
    pub sink: To,
    /// 1 for the imaginary part.
    pub part: u8,
    /// It happens once for each row of this reduction's argument, and not for each of the common shape.
    pub over: Option<CallId>,
}

impl Sink {
    /// Its position among so many inputs, and then the outputs.
    pub fn position(self, inputs: usize) -> usize {
        match self {
            Sink::Input(input) => input as usize,
            Sink::Output(output) => inputs + output as usize,
        }
    }
}

impl Builder {
    /// `array` is a position among the inputs, and then the outputs.
    pub fn measure(&self, array: usize, measure: Measure) -> Value {
        let kind =
            if matches!(measure, Measure::Start | Measure::Imaginary) { Kind::Int } else { Kind::Float };
        self.add(Op::Measure(array as u32, measure), kind, &[])
    }

    pub fn count(&self, count: &Count) -> Real<'_> {
        let length =
            |own: &OpenLength| Real::new(self, self.measure(own.input as usize, Measure::Length(own.axis)));
        let terms = count.terms().iter();
        let terms = terms.map(|(lengths, factor)| {
            lengths.iter().map(length).fold(self.real(*factor as f64), |a, b| a * b)
        });
        terms.reduce(|a, b| a + b).unwrap_or_else(|| self.real(0.0))
    }

    /// A part of an element of the input at a position, which is not listed. The indices must be whole, and in range
    /// wherever this runs.
    pub fn element(&self, position: usize, input: &Input, part: u8, indices: &[Real<'_>]) -> Value {
        let start = match input.is_parameter {
            true => self.measure(position, Measure::Start),
            false => self.add(Op::Column { input: position as u32, part: 0 }, Kind::Int, &[]),
        };
        let args: Values = [start].into_iter().chain(indices.iter().map(|index| index.value)).collect();
        self.add(Op::Element { input: position as u32, part }, input.ty.kind(), &args)
    }

    /// Adds a number of any kind to an element. The indices are as for `element`.
    pub fn accumulate(&self, addition: Addition, value: Value, indices: &[Real<'_>], site: Site) {
        let args: Values = [value].into_iter().chain(indices.iter().map(|index| index.value)).collect();
        self.effect(Op::Accumulate(addition, site), &args);
    }
}
