//! The operations of the graph.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use super::expr::{Partials, Parts, Real};
use super::{Addition, ArrayId, Kind, Measure, Site};
use crate::array::ElementType;
use crate::error::{Error, ErrorKind, quoted};

/// Arithmetic takes operands of one kind, which may have either width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    Const(u64),
    /// A part (0 real, 1 imaginary) of the input at a position, different in each row. The parts of a listed row
    /// array are those of its elements in C order. Any other row array has one, its address.
    Column {
        input: u32,
        part: u32,
    },
    /// The same for an input with one value per batch.
    Parameter {
        input: u32,
        part: u32,
    },
    /// A column of a batch kernel that is the same in all lanes, or all through its innermost loop.
    Port {
        port: u32,
        part: u32,
        varies: bool,
        diverges: bool,
    },
    /// The row's number and the run's seed, for random draws.
    Row,
    Seed,
    /// The row's position in C order, or along one axis.
    Place(Option<(i8, Site)>),
    /// Whether a caller's table never decreases and holds no NaN.
    TableSorted(ArrayId),
    /// Of the array at this position among the inputs, and then the outputs.
    Measure(u32, Measure),

    Add,
    Sub,
    Mul,
    Div,
    /// `a*b + c`, rounded once.
    Fma,
    Sqrt,
    Neg,
    Abs,
    Floor,
    Ceil,
    Trunc,
    Nearest,
    /// `a < b ? a : b`, so `b` when either is NaN.
    Lesser,
    /// `a > b ? a : b`.
    Greater,
    Lt,
    Le,
    Eq,

    /// A number as another kind of number. A float is rounded to the nearest. From a float, an
    /// integer is cut towards zero and saturates, and NaN gives 0. From an integer, it wraps.
    Convert,
    ToBits,
    FromBits,
    IntAdd,
    IntSub,
    IntMul,
    /// The 64-bit product of the low 32 bits of two `Int`.
    MulLow,
    /// The upper half of the unsigned product.
    MulHigh,
    /// Signed quotients, towards zero and downwards. They wrap, and a divisor of 0 gives 0.
    IntDiv,
    IntFloorDiv,
    /// Signed.
    IntMin,
    IntMax,
    Shl(u8),
    /// Shifts in zeros.
    Shr(u8),
    /// Shifts in copies of the sign.
    Sar(u8),
    /// The same three by `(value, count)`. A count that is negative or too large shifts all out.
    ShlBy,
    ShrBy,
    SarBy,
    IntEq,
    /// Signed.
    IntLt,
    /// Unsigned, for `Int` in a kernel of one lane.
    Below,
    /// These four take integers or masks. `Or` also takes the bits of floats.
    And,
    Or,
    Xor,
    Not,
    /// `(mask, yes, no)`, of any kind.
    Select,
    /// The entry that the low bits of an integer pick.
    Lookup(Static<LookupTable>),

    /// A library function, kept whole until derivatives are taken.
    Call(Static<Routine>),
    /// `(rare, results…, arguments…)`: where `rare` holds, the slow path replaces the results.
    /// It works in `f64`, so operands of `Float32` are widened for it and its results rounded.
    Repair(Static<SlowPath>),
    Host(HostOp, Site),
    /// `(parts…, mask)`: a reduction over the rows where the mask holds. It stands outside every
    /// branch and loop.
    Reduce(Reduction, CallId, Site),
    /// One result of a `Call`, `Repair`, `Host` or `Reduce`.
    Part(u8),
    /// `(y, x)`, or `(y, real(x), imag(x))` for a complex input: the derivative of `y` along the
    /// real axis of `x`, where `x` is a `Column`, a `Parameter`, a `Variable` or an `Element` at constant indices.
    Diff(Site),
    /// `(value)`: the same number, as one that a `jacobian` differentiates by.
    Variable,
    /// `(y, place, indices…)`: adds the derivative of `y` by each element of an input in memory to an array, which
    /// holds such derivatives for all elements of a target. `y` is the one at `place` in C order, and at `indices`.
    Gradient(Pullback, Site),
    /// As `Diff` by a column, but each element of the column moves alone, also through reductions.
    Slope,
    /// `(value, sources…)`: `value`, which has no complex derivative with respect to the sources.
    NotAnalytic(Site),
    /// The chain rule's `a*b` and `a/b`, in which an exact zero wins over an infinity.
    ChainMul,
    ChainDiv,
    /// Whether a float is NaN, as the test of a branch that does such products again with care.
    Alarm,

    /// Zeroes a local array. On `Storage::Output`, these three have the row's address as one more operand.
    Clear(ArrayId),
    /// `(index)`, of either width. What comes before must make sure that it is in range.
    Load(ArrayId),
    /// `(index, value)`, under the same condition.
    Store(ArrayId),
    /// `(start, indices…)`: a part of an element of the caller's. See `Builder::element`.
    Element {
        input: u32,
        part: u8,
    },
    /// `(value, indices…)`
    Accumulate(Addition, Site),
    /// `(address, offset)`: the real element at their sum, or this half of the `Complex128` there. An offset of
    /// 32 bits is not negative.
    Fetch(ElementType, u8),
    /// `(value, address, offset)`: an addition to the array at a position among the inputs and then the outputs.
    Deposit(Addition<u32>),
    /// `(ok, a, b)`: fails the row unless `ok`. The two numbers, of any kind, go into the message.
    Check(Fault, Site),
    /// Counts one pass of a loop in the source against the step limit, or as many as its operand says.
    Step(Site),

    If,
    Else,
    EndIf,
    Phi,
    Loop,
    Carry,
    /// `(condition)`. In a batch kernel it can also be `(condition, wanted)`: the condition is the same
    /// in all lanes, and they all leave together, at once if `wanted` holds in none.
    While,
    Next,
    EndLoop,
    Exit,
    /// `(leaf)`: its value in the next group of rows. Only a batch kernel's schedule has it.
    Ahead,
}

impl Op {
    /// Whether it has a value without any operand, anywhere in the graph.
    pub fn is_leaf(self) -> bool {
        use Op::*;
        matches!(
            self,
            Const(_)
                | Column { .. }
                | Parameter { .. }
                | Port { .. }
                | Row
                | Seed
                | Place(_)
                | TableSorted(_)
                | Measure(..)
        )
    }

    /// Whether it is one machine operation or so, which cannot fail.
    pub fn is_primitive(self) -> bool {
        use Op::*;
        let is_arithmetic = matches!(self, Add | Sub | Mul | Div | Fma | Sqrt | Neg | Abs | Lesser | Greater);
        let is_integer = matches!(self, IntAdd | IntSub | IntMul | MulLow | MulHigh | IntDiv | IntFloorDiv);
        is_arithmetic
            || is_integer
            || matches!(self, Convert | ToBits | FromBits | IntMin | IntMax)
            || matches!(self, Shl(_) | Shr(_) | Sar(_) | ShlBy | ShrBy | SarBy)
            || matches!(self, Floor | Ceil | Trunc | Nearest | Lookup(_))
            || matches!(self, Lt | Le | Eq | Alarm | IntEq | IntLt | Below | And | Or | Xor | Not | Select)
    }

    /// The array that it changes.
    pub fn written(self) -> Option<ArrayId> {
        match self {
            Op::Store(array) | Op::Clear(array) | Op::Gradient(Pullback { into: array, .. }, _) => {
                Some(array)
            }
            _ => None,
        }
    }

    /// Whether a row can end in an error here.
    pub fn can_fail(self) -> bool {
        matches!(self, Op::Host(..) | Op::Check(..) | Op::Step(_) | Op::Accumulate(..) | Op::Deposit(_))
    }

    /// Whether its value depends on its operands alone, so that it may run anywhere after them.
    pub fn is_pure(self) -> bool {
        self.is_leaf()
            || self.is_primitive()
            || matches!(self, Op::Call(_) | Op::Repair(_) | Op::Ahead | Op::ChainMul | Op::ChainDiv)
    }

    /// A rough price, where an addition costs 1.
    pub fn cost(self) -> u32 {
        match self {
            Op::Const(_) | Op::ToBits | Op::FromBits | Op::Part(_) => 0,
            Op::Div | Op::ChainDiv | Op::Load(_) | Op::Store(_) => 10,
            Op::Element { .. } | Op::Fetch(..) | Op::Accumulate(..) | Op::Deposit(_) => 10,
            Op::Sqrt | Op::IntDiv | Op::IntFloorDiv => 18,
            Op::Host(..) => 200,
            _ => 1,
        }
    }

    /// The price where every slow path is taken. It decides how often a run looks for a cancel.
    pub fn worst_cost(self) -> u32 {
        if let Op::Repair(slow) = self { slow.cost } else { self.cost() }
    }
}

/// What a `Gradient` differentiates by, and where its results go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Pullback {
    pub input: u32,
    pub into: ArrayId,
    /// Whether the elements of that array are complex, and which part of them it fills.
    pub is_complex: bool,
    pub part: u8,
    /// The input is a row array, and each row's moves alone, as for `Slope`.
    pub moves_alone: bool,
}

/// Constants that a function picks from. The length is a power of two; up to 16 fit in registers.
pub(crate) struct LookupTable {
    pub name: &'static str,
    pub entries: &'static [f64],
}

/// A library function of floats of one kind. A complex argument or result counts as two.
pub(crate) struct Routine {
    pub name: &'static str,
    pub results: usize,
    /// Builds the results from the arguments. It may call other routines.
    pub expand: for<'g> fn(&[Real<'g>]) -> Parts<'g>,
    /// Given the arguments and the results, builds each result's derivative by one argument.
    /// `None` for a function that has no derivative by that argument.
    pub partials: for<'g> fn(&[Real<'g>], &[Real<'g>], usize) -> Option<Partials<'g>>,
}

impl Routine {
    /// The operations of a call. For `Float32` they work in `f64`, and the results are rounded.
    pub fn expansion<'g>(&self, arguments: &[Real<'g>]) -> Parts<'g> {
        // The next `f64` would round back to the argument.
        if arguments[0].kind() == Kind::Float || self.name == "nextafter" {
            return (self.expand)(arguments);
        }
        let widened: Parts = arguments.iter().map(|argument| argument.to_kind(Kind::Float)).collect();
        (self.expand)(&widened).iter().map(|result| result.to_kind(Kind::Float32)).collect()
    }
}

/// Plain Rust for the arguments that a routine's vector code does not cover. It must not panic.
pub(crate) struct SlowPath {
    pub name: &'static str,
    pub results: usize,
    /// The most that one call can cost, in the units of `Op::cost`.
    pub cost: u32,
    pub run: fn(arguments: &[f64], results: &mut [f64]),
}

impl SlowPath {
    /// About a microsecond, which covers a few calls of `libm` with the hardest arguments.
    pub const USUAL_COST: u32 = 4000;
}

/// A call into the runtime. A handle is an `Int`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum HostOp {
    /// The host function at this position, with complex values as pairs.
    Function(u32),
    /// `() -> handle`
    Cursor { array: ArrayId, is_complex: bool },
    /// `(handle) -> float`: 1 if it has something left, or else 0.
    HasItem,
    /// `(handle)`
    Advance,
    /// `(handle) -> (real, imaginary)`; the imaginary part of a scalar item is 0.
    Item,
    /// `(handle) -> float`
    Remaining,
    /// `(handle) -> float`: the index of the current item's first `f64` if the handle is a cursor
    /// over this array, or else -1.
    IndexIn(ArrayId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Reduction {
    Sum,
    Mean,
    /// The mean square distance from the mean.
    Variance,
    Min,
    Max,
    Product,
    /// Two parts and two results.
    ComplexProduct,
    /// The first position of the least value, or of a NaN, as an `Int`; -1 over no rows.
    ArgMin,
    ArgMax,
}

impl Reduction {
    /// Its count of operands before the mask, which is also its count of results.
    pub fn width(self) -> usize {
        if self == Reduction::ComplexProduct { 2 } else { 1 }
    }
}

/// Which call in the source a reduction comes from. That settles its axes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CallId(pub u32);

impl CallId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A position among a graph's names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NameId(pub u32);

/// Why a `Check` fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fault {
    /// The index into the array of this name, and the length of its axis.
    Index(NameId),
    /// A count of elements, and the most that the limit allows.
    Size,
    /// What is added to an accumulator of integers.
    Fraction,
    /// An integer of this input that `f64` cannot hold.
    Inexact(NameId),
    /// A kernel leaves a long loop to that of a single row. It is a limit, so the row runs again.
    LongLoop,
    /// The count.
    Repeat,
    RangeNan,
    /// The step.
    RangeStep,
    /// An integer that a variable of floats would round.
    Rounded,
    /// A weak integer that an `int32` cannot hold.
    Narrow,
    /// The least or the greatest of no integers.
    NoIntegers,
    Unsorted,
    /// The two lengths.
    Lengths,
    EmptyTable,
}

impl Fault {
    pub fn error(self, names: &[std::sync::Arc<str>], site: Site, a: f64, b: f64) -> Error {
        let help = match self {
            Fault::Index(_) if a < 0.0 => {
                Some("indices do not count from the end: the last element is `v[len(v) - 1]`")
            }
            Fault::RangeStep if a != 0.0 => {
                Some("count whole steps and scale them, as in `for k in range(n); x = k*step; end`")
            }
            Fault::Rounded => {
                Some("to keep it exact, start the variable as `int64(0)`; `float64()` accepts the rounding")
            }
            Fault::Fraction => Some("give the accumulator a floating-point type"),
            Fault::Inexact(_) => Some("make it a `typed` program, which computes in int64"),
            _ => None,
        };
        let name = |name: NameId| quoted(&names[name.0 as usize]);
        // `Debug` uses an exponent where `Display` would print hundreds of digits.
        let a = format!("{a:?}");
        let a = a.strip_suffix(".0").unwrap_or(&a);
        let message = match self {
            Fault::Index(array) if b == 0.0 => format!("index {a} is out of range: {} is empty", name(array)),
            Fault::Index(array) => {
                format!("index {a} is out of range: the highest is {} in {}", b - 1.0, name(array))
            }
            Fault::Size if a.starts_with('-') => format!("the length of an array cannot be {a}"),
            Fault::Size => {
                format!("the arrays are too large: {a} elements pass the limit of {b} for one row")
            }
            Fault::Fraction => format!("this adds {a} to an accumulator of integers"),
            Fault::Inexact(array) => {
                format!("{} has an integer near {a} that float64 cannot hold", name(array))
            }
            Fault::LongLoop => return Error::new(ErrorKind::Limit, "the loop is too long").at(site),
            Fault::Repeat => format!("the count of `repeat` is {a}, but it must be 0 or more"),
            Fault::RangeNan => "an argument of `range` is NaN".into(),
            Fault::RangeStep => {
                format!("the step of `range` is {a}, but it must be a whole number other than 0")
            }
            Fault::Rounded => "this rounds an int64, since it goes into a variable that is a float".into(),
            Fault::Narrow => format!("the integer {a} does not fit in an int32"),
            Fault::NoIntegers => "there are no values, so `min` and `max` have no integer to give".into(),
            Fault::Unsorted => "the x values of `interp` must be sorted upwards, with no NaN".into(),
            Fault::Lengths => format!("the tables of `interp` differ in length: {a} and {b}"),
            Fault::EmptyTable => "the tables of `interp` are empty".into(),
        };
        help.into_iter().fold(Error::new(ErrorKind::Runtime, message).at(site), Error::help)
    }
}

/// A reference to a `static` item, compared by address.
pub(crate) struct Static<T: 'static>(pub &'static T);

impl<T> Clone for Static<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Static<T> {}

impl<T> Deref for Static<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0
    }
}

impl<T> PartialEq for Static<T> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl<T> Eq for Static<T> {}

impl<T> Hash for Static<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.0, state);
    }
}

macro_rules! debug_by_name {
    ($($item:ty),*) => {$(
        impl fmt::Debug for Static<$item> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.name)
            }
        }
    )*};
}

debug_by_name!(LookupTable, Routine, SlowPath);
