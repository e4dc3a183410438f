//! Operations on each element, with NumPy's types, shapes and order of memory.

use numlift::ElementType::{self, Bool, Float32, Float64, Int32};
use smallvec::smallvec;

use super::node::{Form, Value};
use super::operations::{Operation, Typing};
use super::recorder::Recorder;
use crate::array::types::{Kind, is_native, kind, promote_all, real_part, widened};
use crate::array::{Number, Shape, broadcast_shapes, layout};
use crate::costs::{self, FEWEST_ELEMENTS};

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
        let weak =
            operands.iter().filter_map(|it| if let Self::Weak(number) = it { Some(*number) } else { None });
        weak.fold(promote_all(operands.iter().filter_map(Self::element)), |common, number| {
            Some(common.map_or(number.element(), |common| number.beside(common)))
        })
    }
}

/// The operation that the table has under this name, found at compile time.
macro_rules! named {
    ($name:literal) => {
        const { Operation::named($name).unwrap() }
    };
}

/// The operation of one operand that a power with this exponent is.
fn fixed_power(exponent: f64, kind: Kind) -> Option<&'static Operation> {
    Some(match (exponent, kind) {
        (2.0, _) => named!("square"),
        (1.0, Kind::Integer | Kind::Float) => named!("positive"),
        (0.5, Kind::Float) => named!("sqrt"),
        (-1.0, Kind::Float) => named!("reciprocal"),
        (3.0, _) => named!("power 3"),
        (4.0, _) => named!("power 4"),
        (5.0, _) => named!("power 5"),
        (6.0, _) => named!("power 6"),
        (7.0, _) => named!("power 7"),
        (8.0, _) => named!("power 8"),
        (-2.0, _) => named!("power -2"),
        (-3.0, _) => named!("power -3"),
        (1.5, _) => named!("power 1.5"),
        (-0.5, _) => named!("power -0.5"),
        (-1.5, _) => named!("power -1.5"),
        _ => return None,
    })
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
        let is_dense = values
            .clone()
            .all(|it| it.0.shape == shape && layout::is_c_order(it.0.geometry(), it.element().size()));
        let order = order.unwrap_or_else(|| match is_dense {
            true => (0..shape.len()).collect(),
            false => layout::of_result(shape.len(), values.map(|it| it.0.geometry())),
        });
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
                return self.apply(named!("multiply"), &[operands[0].clone(), factor], Some(order));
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
        let size = shape.iter().product();
        // NumPy takes 32 bytes at a time, and their result is too small to be worth not storing.
        let is_bytes = |it: &Value| it.element().size() == 1 && it.0.leaf().is_some();
        if is_dense && element == Bool && operands.iter().filter_map(Operand::value).all(is_bytes) {
            return None;
        }
        // It also divides whole vectors by one integer, which a kernel cannot.
        if let ("floor_divide", Int32, [Operand::Value(own), divisor]) = (operation.name, working, operands)
            && own.0.leaf().is_some()
            && divisor.value().is_none()
        {
            return None;
        }
        if !operation.is_exact || working.is_complex() {
            // Once they are in memory, NumPy gets so few elements. They must have the same bits before that.
            (size >= FEWEST_ELEMENTS).then(|| self.round_otherwise())?;
        }
        let pass = if is_dense || shape.len() == 1 { costs::pass(size) } else { costs::general_pass(size) };
        let function = if operation.is_costly() { costs::function(size) } else { 0.0 };
        self.count(pass + function);
        Some(Value::packed((element, shape, &order), Form::Apply(formula), converted))
    }

    /// As `apply`, for an operation that the table is known to have.
    pub(crate) fn apply_named(&mut self, name: &str, operands: &[Operand]) -> Option<Value> {
        self.apply(Operation::named(name).expect("the table has it"), operands, None)
    }
}
