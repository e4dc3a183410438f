//! NumPy's and SciPy's functions of elements, each in numlift's language for each kind of type.
//!
//! A formula spells out whatever NumPy does otherwise than the language: ties of zeros, the order of a complex
//! quotient, and SciPy's values at poles and at infinity.

use crate::array::types::Kind;

/// The types that an operation computes in and gives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Typing {
    /// The type in which the operands meet.
    Common,
    /// The same, but `float64` for integers of 32 bits and more. NumPy has smaller floats for smaller ones.
    Inexact,
    /// The same, for all integers.
    Quotient,
    /// It computes in the common type, and gives `bool`.
    Test,
    /// It takes its operands as `bool`.
    Logical,
    /// It gives the type of a complex number's parts.
    Part,
    /// The first operand is taken as `bool`, and the others meet.
    Choice,
}

/// A function that works on each element.
pub struct Operation {
    /// NumPy's or SciPy's name for it.
    pub name: &'static str,
    /// The count of its operands.
    pub arity: usize,
    pub(super) typing: Typing,
    /// For `bool`, integers, floats and complex numbers. An empty one is left to NumPy.
    formulas: [&'static str; 4],
    pub(crate) work: f32,
    /// For real operands, it has NumPy's bits.
    pub(super) is_exact: bool,
}

impl Operation {
    /// The one that has this name in `numpy` or `scipy.special`.
    pub const fn named(name: &str) -> Option<&'static Self> {
        let mut rest = OPERATIONS;
        while let [operation, others @ ..] = rest {
            if operation.name.eq_ignore_ascii_case(name) {
                return Some(operation);
            }
            rest = others;
        }
        None
    }

    /// Whether it takes much longer than moving its operands does.
    pub fn is_costly(&self) -> bool {
        self.work >= FUNCTION
    }

    pub(super) fn formula(&self, kind: Kind) -> Option<super::Formula> {
        let text = Some(self.formulas[kind as usize]).filter(|text| !text.is_empty())?;
        Some(super::Formula { text, work: if kind == Kind::Complex { 4.0 * self.work } else { self.work } })
    }
}

const FUNCTION: f32 = 24.0;
const SPECIAL: f32 = 60.0;

const fn exact(name: &'static str, typing: Typing, work: f32, formulas: [&'static str; 4]) -> Operation {
    let (mut arity, mut kind) = (1, 0);
    while kind < formulas.len() {
        let mut text = formulas[kind].as_bytes();
        while let [first, rest @ ..] = text {
            if let (b'$', [digit @ b'1'..=b'9', ..]) = (*first, rest)
                && (*digit - b'0') as usize >= arity
            {
                arity = (*digit - b'0') as usize + 1;
            }
            text = rest;
        }
        kind += 1;
    }
    Operation { name, arity, typing, formulas, work, is_exact: true }
}

const fn rounded(name: &'static str, typing: Typing, work: f32, formulas: [&'static str; 4]) -> Operation {
    Operation { is_exact: false, ..exact(name, typing, work, formulas) }
}

/// An elementary function of real or complex numbers.
const fn function(name: &'static str, text: &'static str) -> Operation {
    rounded(name, Typing::Inexact, FUNCTION, ["", "", text, text])
}

const fn real_function(name: &'static str, text: &'static str) -> Operation {
    rounded(name, Typing::Inexact, FUNCTION, ["", "", text, ""])
}

const fn special(name: &'static str, text: &'static str) -> Operation {
    rounded(name, Typing::Inexact, SPECIAL, ["", "", text, ""])
}

const fn order(name: &'static str, text: &'static str) -> Operation {
    exact(name, Typing::Test, 1.0, [text, text, text, ""])
}

const fn bitwise(name: &'static str, text: &'static str) -> Operation {
    exact(name, Typing::Common, 1.0, [text, text, "", ""])
}

const fn logical(name: &'static str, text: &'static str) -> Operation {
    exact(name, Typing::Logical, 1.0, [text, "", "", ""])
}

const fn rounding(name: &'static str, text: &'static str) -> Operation {
    exact(name, Typing::Common, 1.0, ["", "$0", text, ""])
}

const fn power(name: &'static str, work: f32, text: &'static str) -> Operation {
    rounded(name, Typing::Common, work, ["", text, text, ""])
}

/// Smith's method, which scales by the larger part of the divisor.
const COMPLEX_QUOTIENT: &str = "$_a = real($0); $_b = imag($0); $_c = real($1); $_d = imag($1)
$_k = abs($_c) >= abs($_d); $_p = $_k ? $_c : $_d; $_q = $_k ? $_d : $_c
$_r = $_p == 0 ? $_p - $_p : $_q/$_p; $_s = 1/($_p == 0 && $_k ? abs($_p) : $_p + $_q*$_r); $_z = $_p == 0 && $_k
cmplx(($_z ? $_a : $_k ? $_a + $_b*$_r : $_a*$_r + $_b)*$_s, ($_z ? $_b : $_k ? $_b - $_a*$_r : $_b*$_r - $_a)*$_s)";

const CLIP_BY_ARRAYS: &str =
    "$_x = bitor($0 > $1, isnan($0)) ? $0 : $1\nbitor($_x < $2, isnan($_x)) ? $_x : $2";

use Typing::{Choice, Common, Inexact, Part, Quotient, Test};

static OPERATIONS: &[Operation] = &[
    exact("add", Common, 1.0, ["bitor($0, $1)", "$0 + $1", "$0 + $1", "$0 + $1"]),
    exact("subtract", Common, 1.0, ["", "$0 - $1", "$0 - $1", "$0 - $1"]),
    exact("multiply", Common, 1.0, ["bitand($0, $1)", "$0*$1", "$0*$1", "$0*$1"]),
    exact("divide", Quotient, 8.0, ["", "", "$0/$1", COMPLEX_QUOTIENT]),
    exact("floor_divide", Common, FUNCTION, ["", "floordiv($0, $1)", "floordiv($0, $1)", ""]),
    exact("remainder", Common, FUNCTION, ["", "mod($0, $1)", "mod($0, $1)", ""]),
    exact("fmod", Common, FUNCTION, ["", "fmod($0, $1)", "fmod($0, $1)", ""]),
    exact("negative", Common, 1.0, ["", "-$0", "-$0", "-$0"]),
    exact("positive", Common, 0.0, ["", "$0", "$0", "$0"]),
    exact("absolute", Part, 1.0, ["$0", "abs($0)", "abs($0)", "abs($0)"]),
    exact("fabs", Inexact, 1.0, ["", "", "abs($0)", ""]),
    exact("sign", Common, 3.0, ["", "sgn($0)", "sgn($0) + 0", ""]),
    exact("conjugate", Common, 1.0, ["", "$0", "$0", "conj($0)"]),
    exact("real", Part, 0.0, ["", "", "", "real($0)"]),
    exact("imag", Part, 0.0, ["", "", "", "imag($0)"]),
    exact("square", Common, 1.0, ["", "$0*$0", "$0*$0", "$0*$0"]),
    exact("reciprocal", Common, 8.0, ["", "", "1/$0", ""]),
    exact("sqrt", Inexact, 14.0, ["", "", "sqrt($0)", "sqrt($0)"]),
    rounded("power", Common, 50.0, ["", "", "pow($0, $1)", ""]),
    power("power 3", 2.0, "$0^3"),
    power("power 4", 2.0, "$0^4"),
    power("power 5", 3.0, "$0^5"),
    power("power 6", 3.0, "$0^6"),
    power("power 7", 4.0, "$0^7"),
    power("power 8", 3.0, "$0^8"),
    rounded("power -2", Common, 9.0, ["", "", "(1/$0)^2", ""]),
    rounded("power -3", Common, 10.0, ["", "", "(1/$0)^3", ""]),
    rounded("power 1.5", Common, 16.0, ["", "", "isinf($0) ? abs($0) : ($0 + 0)*sqrt($0 + 0)", ""]),
    rounded("power -0.5", Common, 23.0, ["", "", "1/sqrt(isinf($0) ? abs($0) : $0 + 0)", ""]),
    rounded("power -1.5", Common, 32.0, ["", "", "$_x = isinf($0) ? abs($0) : $0 + 0\n1/sqrt($_x)/$_x", ""]),
    exact(
        "maximum",
        Common,
        2.0,
        ["bitor($0, $1)", "max($0, $1)", "bitor($0 > $1, isnan($0)) ? $0 : $1", ""],
    ),
    exact(
        "minimum",
        Common,
        2.0,
        ["bitand($0, $1)", "min($0, $1)", "bitor($0 < $1, isnan($0)) ? $0 : $1", ""],
    ),
    exact("fmax", Common, 2.0, ["bitor($0, $1)", "max($0, $1)", "bitor($0 > $1, isnan($1)) ? $0 : $1", ""]),
    exact("fmin", Common, 2.0, ["bitand($0, $1)", "min($0, $1)", "bitor($0 < $1, isnan($1)) ? $0 : $1", ""]),
    // Between two numbers. With arrays for bounds, NumPy breaks ties as `maximum` and `minimum` do.
    exact(
        "clip",
        Common,
        3.0,
        ["", "min(max($0, $1), $2)", "$_x = $0 < $1 ? $1 : $0\n$_x > $2 ? $2 : $_x", ""],
    ),
    exact("clip by arrays", Common, 4.0, ["", "min(max($0, $1), $2)", CLIP_BY_ARRAYS, ""]),
    exact("where", Choice, 1.0, ["$0 ? $1 : $2"; 4]),
    rounding("floor", "floor($0)"),
    rounding("ceil", "ceil($0)"),
    rounding("trunc", "trunc($0)"),
    exact("rint", Inexact, 1.0, ["", "", "rint($0)", ""]),
    exact("heaviside", Inexact, 3.0, ["", "", "heaviside($0, $1)", ""]),
    order("less", "$0 < $1"),
    order("less_equal", "$0 <= $1"),
    order("greater", "$0 > $1"),
    order("greater_equal", "$0 >= $1"),
    exact("equal", Test, 1.0, ["$0 == $1"; 4]),
    exact("not_equal", Test, 1.0, ["$0 != $1", "$0 != $1", "$0 != $1", "!($0 == $1)"]),
    exact("isnan", Test, 1.0, ["isnan($0)"; 4]),
    exact("isinf", Test, 2.0, ["isinf($0)"; 4]),
    exact("isfinite", Test, 2.0, ["isfinite($0)"; 4]),
    logical("logical_and", "bitand($0, $1)"),
    logical("logical_or", "bitor($0, $1)"),
    logical("logical_xor", "bitxor($0, $1)"),
    logical("logical_not", "bitnot($0)"),
    bitwise("bitwise_and", "bitand($0, $1)"),
    bitwise("bitwise_or", "bitor($0, $1)"),
    bitwise("bitwise_xor", "bitxor($0, $1)"),
    bitwise("invert", "bitnot($0)"),
    exact("left_shift", Common, 1.0, ["", "shl($0, $1)", "", ""]),
    exact("right_shift", Common, 1.0, ["", "shr($0, $1)", "", ""]),
    exact("deg2rad", Inexact, 1.0, ["", "", "$0*(pi/180)", ""]),
    exact("radians", Inexact, 1.0, ["", "", "$0*(pi/180)", ""]),
    rounded("rad2deg", Inexact, 1.0, ["", "", "$0*(180/pi)", ""]),
    rounded("degrees", Inexact, 1.0, ["", "", "$0*(180/pi)", ""]),
    function("exp", "exp($0)"),
    function("log", "log($0)"),
    function("sin", "sin($0)"),
    function("cos", "cos($0)"),
    function("tan", "tan($0)"),
    function("sinh", "sinh($0)"),
    function("cosh", "cosh($0)"),
    function("tanh", "tanh($0)"),
    real_function("exp2", "exp2($0)"),
    real_function("expm1", "expm1($0)"),
    real_function("log2", "log2($0)"),
    real_function("log10", "log10($0)"),
    real_function("log1p", "log1p($0)"),
    real_function("cbrt", "cbrt($0)"),
    real_function("arcsin", "asin($0)"),
    real_function("arccos", "acos($0)"),
    real_function("arctan", "atan($0)"),
    real_function("arcsinh", "asinh($0)"),
    real_function("arccosh", "acosh($0)"),
    real_function("arctanh", "atanh($0)"),
    real_function("arctan2", "atan2($0, $1)"),
    real_function("hypot", "hypot($0, $1)"),
    real_function("logaddexp", "logaddexp($0, $1)"),
    real_function("expit", "expit($0)"),
    real_function("logit", "logit($0)"),
    real_function("xlogy", "xlogy($0, $1)"),
    real_function("erf", "erf($0)"),
    special("erfc", "erfc($0)"),
    special("erfcx", "erfcx($0)"),
    special("erfinv", "erfinv($0)"),
    special("ndtr", "ndtr($0)"),
    special("ndtri", "ndtri($0)"),
    special("gamma", "gamma($0)"),
    special("gammaln", "isinf($0) ? $0 : lgamma($0)"),
    special("psi", "digamma($0)"),
    special("j0", "isinf($0) ? $0 - $0 : j0($0)"),
    special("j1", "isinf($0) ? $0 - $0 : j1($0)"),
    special("y0", "isinf($0) ? $0 - $0 : y0($0)"),
    special("y1", "isinf($0) ? $0 - $0 : y1($0)"),
    special("i0", "isinf($0) ? $0 - $0 : i0($0)"),
    special("i1", "isinf($0) ? $0 - $0 : i1($0)"),
    special("k0", "k0($0)"),
    special("k1", "k1($0)"),
];
