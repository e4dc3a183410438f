//! Operations on each element, with NumPy's types, shapes and order of memory.

use numlift::ElementType::{self, Bool, Float32, Float64};
use smallvec::{SmallVec, smallvec};

use super::node::{Form, Value};
use super::operations::{Operation, Typing};
use super::recorder::Recorder;
use crate::array::types::{Kind, is_native, kind, promote, real_part, widened};
use crate::array::{Number, Shape, broadcast_shapes, layout};

/// What an operation takes.
#[derive(Clone)]
pub enum Operand {
    /// An array.
    Value(Value),
    /// One of Python's numbers, which takes the type of what it meets.
    Weak(Number),
    /// One of NumPy's, which has a type.
    Typed(Number, ElementType),
}

impl Operand {
    /// `None` for a number.
    pub fn value(&self) -> Option<&Value> {
        if let Self::Value(value) = self { Some(value) } else { None }
    }

    fn number(&self) -> Option<Number> {
        match *self {
            Self::Value(_) => None,
            Self::Weak(number) | Self::Typed(number, _) => Some(number),
        }
    }

    /// `None` if it is weak.
    fn element(&self) -> Option<ElementType> {
        match *self {
            Self::Value(ref value) => Some(value.element()),
            Self::Typed(_, element) => Some(element),
            Self::Weak(_) => None,
        }
    }

    /// `result_type`.
    pub fn common_type(operands: &[Self]) -> Option<ElementType> {
        // Three types meet alike in any order only if the highest kind comes first.
        let mut strong: SmallVec<[ElementType; 3]> = operands.iter().filter_map(Self::element).collect();
        strong.sort_by_key(|&element| std::cmp::Reverse(kind(element)));
        let weak =
            operands.iter().filter_map(|it| if let Self::Weak(number) = it { Some(*number) } else { None });
        weak.fold(strong.into_iter().reduce(promote), |common, number| {
            Some(common.map_or(number.element(), |common| number.beside(common)))
        })
    }
}

fn named(name: &str) -> &'static Operation {
    Operation::named(name).expect("the table has it")
}

/// The operation of one operand that a power with this exponent is.
fn fixed_power(exponent: f64, kind: Kind) -> Option<&'static Operation> {
    let name = match (exponent, kind) {
        (2.0, _) => "square",
        (1.0, Kind::Integer | Kind::Float) => "positive",
        (0.5, Kind::Float) => "sqrt",
        (-1.0, Kind::Float) => "reciprocal",
        _ => return Operation::named(&format!("power {exponent}")),
    };
    Some(named(name))
}

/// Whether its reciprocal is exact in both types of float.
fn is_power_of_two(number: f64) -> bool {
    number.to_bits() << 12 == 0 && (1e-30..1e30).contains(&number.abs())
}

impl Recorder {
    /// An operand in a given type, as `astype` or an assignment to an array would give it.
    pub fn convert(&mut self, operand: &Operand, element: ElementType) -> Option<Value> {
        match *operand {
            Operand::Value(ref value) => self.cast(value.clone(), element),
            Operand::Weak(number) | Operand::Typed(number, _) => self.number(number, element),
        }
    }

    /// An operation's result. `order` replaces the order of memory that follows from the operands.
    pub fn apply(
        &mut self,
        operation: &'static Operation,
        operands: &[Operand],
        order: Option<Shape>,
    ) -> Option<Value> {
        let values = operands.iter().filter_map(Operand::value);
        let shape = broadcast_shapes(values.clone().map(Value::shape))?;
        let order = order.unwrap_or_else(|| layout::of_result(shape.len(), values.map(|it| it.0.geometry())));
        let conditions = usize::from(operation.typing == Typing::Choice);
        let common = Operand::common_type(&operands[conditions..])?;
        let working = match operation.typing {
            Typing::Logical => Bool,
            Typing::Test => widened(common),
            Typing::Inexact if common.is_exact() && (common.size() < 4 || operands.len() > 1) => return None,
            Typing::Inexact | Typing::Quotient if common.is_exact() => Float64,
            _ => common,
        };
        let (operation, operands) = match (operation.name, operands.last()?.number().and_then(Number::real)) {
            ("power", Some(exponent)) if let Some(fixed) = fixed_power(exponent, kind(working)) => {
                (fixed, &operands[..1])
            }
            ("divide", Some(divisor)) if matches!(working, Float32 | Float64) && is_power_of_two(divisor) => {
                let factor = Operand::Typed(Number::Float(1.0 / divisor), working);
                return self.apply(named("multiply"), &[operands[0].clone(), factor], Some(order));
            }
            _ => (operation, operands),
        };
        let formula = operation.formula(kind(working)).filter(|_| is_native(working))?;
        let mut converted = smallvec![];
        for (position, operand) in operands.iter().enumerate() {
            converted.push(self.convert(operand, if position < conditions { Bool } else { working })?);
        }
        let element = match operation.typing {
            Typing::Test => Bool,
            Typing::Part => real_part(working),
            _ => working,
        };
        self.count(shape.iter().product(), operation.is_exact && !working.is_complex());
        Some(Value::packed((element, shape, &order), Form::Apply(formula), converted))
    }

    /// As `apply`, for an operation that the table is known to have.
    pub(crate) fn apply_named(&mut self, name: &str, operands: &[Operand]) -> Option<Value> {
        self.apply(named(name), operands, None)
    }
}
