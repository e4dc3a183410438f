//! The table of built-in functions, which the type checker, the lowering and the help all read.

use std::fmt;
use std::ops::RangeInclusive;

use super::{Complex, Number, complex, piecewise, real, special};
use crate::graph::Site;
use crate::graph::ir::expr::{Mask, Real};

/// A function of the language's library.
pub struct Builtin {
    pub(crate) name: &'static str,
    pub(crate) aliases: &'static [&'static str],
    pub(crate) group: &'static str,
    pub(crate) usage: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) arity: RangeInclusive<usize>,
    pub(crate) form: Form,
}

impl Builtin {
    /// Its main name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The other names that it answers to.
    pub fn aliases(&self) -> &'static [&'static str] {
        self.aliases
    }

    /// The heading that the manual lists it under.
    pub fn group(&self) -> &'static str {
        self.group
    }

    /// A call with its arguments named, such as `atan2(y, x)`.
    pub fn usage(&self) -> &'static str {
        self.usage
    }

    /// What it gives, in one line.
    pub fn summary(&self) -> &'static str {
        self.summary
    }
}

impl fmt::Debug for Builtin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Builtin").field(&self.usage).finish()
    }
}

pub(crate) enum Form {
    /// Numbers in and a number out. With one argument, `min` and `max` are reductions instead.
    Numeric(Typing, for<'g> fn(&[Number<'g>], CallSite) -> Number<'g>),
    /// The lowering knows it by name.
    Special(Special),
}

#[derive(Clone, Copy)]
pub(crate) struct CallSite {
    pub site: Site,
    pub fast: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Typing {
    /// Complex if any argument is.
    Promoting,
    /// Any number to a scalar.
    ToScalar,
    /// Scalars to a scalar.
    ScalarOnly,
    /// Scalars to a complex.
    ToComplex,
    /// Any number to a complex.
    AnyToComplex,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Special {
    Where,
    Zeros,
    Eye,
    Linear(Linear),
    Len,
    Interp,
    Sum,
    Prod,
    Mean,
    Var,
    Std,
    ArgMin,
    ArgMax,
    Any,
    All,
    Diff,
    Jacobian,
    Row,
    Random,
    Gauss,
    Cursor,
    Value,
    Remaining,
    Int32,
    Int64,
    Float32,
    Float64,
    /// `bitand`, `bitor`, `bitxor` or `bitnot`.
    Bitwise,
    /// `shl` or `shr`.
    Shift,
}

/// A function of vectors and matrices.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Linear {
    Dot,
    Cross,
    Outer,
    Norm,
    Transpose,
    Trace,
    Det,
    Inv,
    Solve,
    Cumsum,
}

/// Every function of the language, group by group.
///
/// ```
/// let log = numlift::builtins().iter().find(|function| function.name() == "log").unwrap();
/// assert_eq!((log.usage(), log.aliases()), ("log(x)", &["ln"][..]));
/// ```
pub fn builtins() -> &'static [Builtin] {
    BUILTINS
}

/// The function with this name or alias.
pub(crate) fn find(name: &str) -> Option<&'static Builtin> {
    BUILTINS.iter().find(|builtin| builtin.name == name || builtin.aliases.contains(&name))
}

/// A function with a scalar form and a complex form.
macro_rules! either {
    ($name:ident) => {
        either!(real::$name, complex::$name)
    };
    ($scalar:path, $complex:path) => {
        Form::Numeric(Typing::Promoting, |args, _| match args[0] {
            Number::Scalar(x) => Number::Scalar($scalar(x)),
            Number::Complex(z) => Number::Complex($complex(z)),
        })
    };
}

macro_rules! scalar {
    (|$($argument:ident),+| $body:expr) => {
        Form::Numeric(Typing::ScalarOnly, |args, _| {
            let [$($argument),+] = std::array::from_fn(|at| args[at].real_part());
            Number::Scalar($body)
        })
    };
}

/// A scalar that describes a number.
macro_rules! measure {
    ($scalar:expr, $complex:expr) => {
        Form::Numeric(Typing::ToScalar, |args, call| {
            measure(args[0], $scalar, $complex).not_analytic(args, call.site)
        })
    };
}

macro_rules! test {
    (|$z:ident| $holds:expr) => {
        Form::Numeric(Typing::ToScalar, |args, _| {
            let $z = args[0].promote();
            Number::Scalar(truth($holds))
        })
    };
}

macro_rules! each_part {
    ($function:path) => {
        Form::Numeric(Typing::Promoting, |args, call| {
            args[0].map_parts($function).not_analytic(args, call.site)
        })
    };
}

macro_rules! extreme {
    ($function:path) => {
        Form::Numeric(Typing::Promoting, |args, call| {
            Number::merge_parts(args, |parts| piecewise::extreme_of(parts, $function))
                .not_analytic(args, call.site)
        })
    };
}

macro_rules! special {
    ($name:ident) => {
        Form::Special(Special::$name)
    };
}

macro_rules! linear {
    ($name:ident) => {
        Form::Special(Special::Linear(Linear::$name))
    };
}

/// `group { name arguments [aliases] arity, summary, form; … } …`
macro_rules! table {
    ($($group:literal {$(
        $name:literal $arguments:literal $aliases:tt $arity:expr, $summary:literal, $form:expr;
    )*})*) => {
        &[$($(Builtin {
            name: $name,
            aliases: &$aliases,
            group: $group,
            usage: concat!($name, $arguments),
            summary: $summary,
            arity: $arity,
            form: $form,
        },)*)*]
    };
}

pub(crate) static BUILTINS: &[Builtin] = table! {
    "parts" {
        "cmplx" "(re, im)" ["complex"] 2..=2, "the complex value with these parts",
            Form::Numeric(Typing::ToComplex, cmplx);
        "polar" "(r, angle)" [] 2..=2, "the complex value with this size and angle",
            Form::Numeric(Typing::ToComplex, polar);
        "real" "(z)" [] 1..=1, "the real part", measure!(|x| x, |z| z.re);
        "imag" "(z)" [] 1..=1, "the imaginary part", measure!(|x| x.lift(0.0), |z| z.im);
        "conj" "(z)" [] 1..=1, "the complex conjugate", Form::Numeric(Typing::Promoting, conj);
        "abs" "(z)" ["mag"] 1..=1, "the absolute value", measure!(Real::abs, |z| real::hypot(z.re, z.im));
        "ang" "(z)" ["arg", "angle"] 1..=1, "the angle, from -pi to pi",
            measure!(piecewise::angle, |z| real::atan2(z.im, z.re));
    }
    "on each part" {
        "floor" "(x)" [] 1..=1, "rounded down", each_part!(Real::floor);
        "ceil" "(x)" [] 1..=1, "rounded up", each_part!(Real::ceil);
        "int" "(x)" ["trunc"] 1..=1, "rounded towards zero", each_part!(Real::trunc);
        "rint" "(x)" ["round"] 1..=1, "rounded to the nearest whole number, ties to even",
            each_part!(Real::nearest);
        "sgn" "(x)" ["sign"] 1..=1, "-1, 0 or 1, by the sign", each_part!(piecewise::sign);
        "min" "(a, b, ...)" ["minimum"] 1..=usize::MAX, "the least, or NaN if any is; with one argument, a reduction",
            extreme!(piecewise::min);
        "max" "(a, b, ...)" ["maximum"] 1..=usize::MAX, "the greatest, or NaN if any is; with one argument, a reduction",
            extreme!(piecewise::max);
    }
    "scalar or complex" {
        "sqrt" "(x)" [] 1..=1, "the square root", either!(Real::sqrt, complex::sqrt);
        "cbrt" "(x)" [] 1..=1, "the cube root: real for a scalar, principal for a complex", either!(cbrt);
        "pow" "(x, y)" [] 2..=2, "x to the power y",
            Form::Numeric(Typing::Promoting, |args, call| args[0].power(args[1], call.fast));
        "exp" "(x)" [] 1..=1, "e^x", either!(exp);
        "exp2" "(x)" [] 1..=1, "2^x", either!(exp2);
        "expm1" "(x)" [] 1..=1, "e^x - 1, accurate near 0", either!(expm1);
        "log" "(x)" ["ln"] 1..=1, "the natural logarithm", either!(log);
        "log2" "(x)" [] 1..=1, "the logarithm to base 2", either!(log2);
        "log10" "(x)" [] 1..=1, "the logarithm to base 10", either!(log10);
        "log1p" "(x)" [] 1..=1, "log(1 + x), accurate near 0", either!(log1p);
        "sin" "(x)" [] 1..=1, "the sine, of radians", either!(sin);
        "cos" "(x)" [] 1..=1, "the cosine", either!(cos);
        "tan" "(x)" [] 1..=1, "the tangent", either!(tan);
        "sinh" "(x)" [] 1..=1, "the hyperbolic sine", either!(sinh);
        "cosh" "(x)" [] 1..=1, "the hyperbolic cosine", either!(cosh);
        "tanh" "(x)" [] 1..=1, "the hyperbolic tangent", either!(tanh);
        "asin" "(x)" ["arcsin"] 1..=1, "the inverse sine", either!(asin);
        "acos" "(x)" ["arccos"] 1..=1, "the inverse cosine", either!(acos);
        "atan" "(x)" ["arctan"] 1..=1, "the inverse tangent", either!(atan);
        "asinh" "(x)" ["arcsinh"] 1..=1, "the inverse hyperbolic sine", either!(asinh);
        "acosh" "(x)" ["arccosh"] 1..=1, "the inverse hyperbolic cosine", either!(acosh);
        "atanh" "(x)" ["arctanh"] 1..=1, "the inverse hyperbolic tangent", either!(atanh);
        "erf" "(x)" [] 1..=1, "the error function", either!(real::erf, special::erf);
        "erfc" "(x)" [] 1..=1, "1 - erf(x), accurate for large x", either!(real::erfc, special::erfc);
        "copy" "(x)" [] 1..=1, "x itself", Form::Numeric(Typing::Promoting, |args, _| args[0]);
        "ones_like" "(x)" [] 1..=1, "1, of the type of x", Form::Numeric(Typing::Promoting, |args, _| args[0].one());
        "isnan" "(x)" [] 1..=1, "1 if a part is NaN, or else 0", test!(|z| z.re.is_nan() | z.im.is_nan());
        "isinf" "(x)" [] 1..=1, "1 if a part is infinite, or else 0",
            test!(|z| piecewise::is_infinite(z.re) | piecewise::is_infinite(z.im));
        "isfinite" "(x)" [] 1..=1, "1 if every part is finite, or else 0",
            test!(|z| piecewise::is_finite(z.re) & piecewise::is_finite(z.im));
    }
    "scalar only" {
        "atan2" "(y, x)" ["arctan2"] 2..=2, "the angle of the point (x, y), from -pi to pi",
            scalar!(|y, x| real::atan2(y, x));
        "hypot" "(x, y)" [] 2..=2, "sqrt(x^2 + y^2), with no overflow on the way",
            scalar!(|x, y| real::hypot(x, y));
        "fmod" "(x, y)" [] 2..=2, "the exact remainder of x/y, with the sign of x",
            scalar!(|x, y| real::fmod(x, y));
        "mod" "(x, y)" [] 2..=2, "the remainder of x/y, with the sign of y",
            scalar!(|x, y| real::modulo(x, y));
        "fma" "(a, b, c)" [] 3..=3, "a*b + c, rounded once", scalar!(|a, b, c| a.fma(b, c));
        "copysign" "(x, y)" [] 2..=2, "the size of x with the sign of y; NaN counts as positive",
            scalar!(|x, y| piecewise::copysign(x, y));
        "signbit" "(x)" [] 1..=1, "1 for a negative number or -0, or else 0",
            scalar!(|x| truth(piecewise::is_negative(x)));
        "nextafter" "(x, y)" [] 2..=2, "the next number after x in the direction of y",
            scalar!(|x, y| piecewise::next_after(x, y));
        "clamp" "(x, lo, hi)" [] 3..=3, "min(max(x, lo), hi)",
            scalar!(|x, lo, hi| piecewise::clamp(x, lo, hi));
        "gamma" "(x)" [] 1..=1, "the gamma function", scalar!(|x| special::gamma(x));
        "lgamma" "(x)" [] 1..=1, "log(abs(gamma(x)))", scalar!(|x| special::lgamma(x));
        "j0" "(x)" [] 1..=1, "the Bessel function of the first kind and order 0", scalar!(|x| special::j0(x));
        "j1" "(x)" [] 1..=1, "the Bessel function of the first kind and order 1", scalar!(|x| special::j1(x));
        "jn" "(n, x)" [] 2..=2, "the Bessel function of the first kind and whole order n",
            scalar!(|n, x| special::jn(n, x));
        "y0" "(x)" [] 1..=1, "the Bessel function of the second kind and order 0", scalar!(|x| special::y0(x));
        "y1" "(x)" [] 1..=1, "the Bessel function of the second kind and order 1", scalar!(|x| special::y1(x));
        "yn" "(n, x)" [] 2..=2, "the Bessel function of the second kind and whole order n",
            scalar!(|n, x| special::yn(n, x));
    }
    "as in SciPy and NumPy" {
        "digamma" "(x)" [] 1..=1, "the slope of lgamma", scalar!(|x| special::digamma(x));
        "i0" "(x)" [] 1..=1, "the modified Bessel function of the first kind and order 0",
            scalar!(|x| special::i0(x));
        "i1" "(x)" [] 1..=1, "the modified Bessel function of the first kind and order 1",
            scalar!(|x| special::i1(x));
        "k0" "(x)" [] 1..=1, "the modified Bessel function of the second kind and order 0",
            scalar!(|x| special::k0(x));
        "k1" "(x)" [] 1..=1, "the modified Bessel function of the second kind and order 1",
            scalar!(|x| special::k1(x));
        "erfinv" "(x)" [] 1..=1, "the inverse of erf", scalar!(|x| special::erfinv(x));
        "erfcx" "(x)" [] 1..=1, "e^(x^2)*erfc(x), with no overflow on the way",
            scalar!(|x| special::erfcx(x));
        "ndtr" "(x)" [] 1..=1, "the chance that a standard normal draw is below x",
            scalar!(|x| special::ndtr(x));
        "ndtri" "(p)" [] 1..=1, "the inverse of ndtr", scalar!(|p| special::ndtri(p));
        "lambertw" "(x)" [] 1..=1, "the w, from -1 up, with w*e^w = x", scalar!(|x| special::lambertw(x));
        "wofz" "(z)" [] 1..=1, "the Faddeeva function, e^(-z^2)*erfc(-1i*z), which is always complex",
            Form::Numeric(Typing::AnyToComplex, |args, _| Number::Complex(special::wofz(args[0].promote())));
        "expit" "(x)" [] 1..=1, "the logistic function, 1/(1 + e^-x)",
            scalar!(|x| special::expit(x));
        "logit" "(p)" [] 1..=1, "log(p/(1 - p)), the inverse of expit",
            scalar!(|p| special::logit(p));
        "sinc" "(x)" [] 1..=1, "sin(pi*x)/(pi*x), and 1 at 0",
            scalar!(|x| special::sinc(x));
        "xlogy" "(x, y)" [] 2..=2, "x*log(y), but 0 where x is 0 and y is not NaN",
            scalar!(|x, y| special::xlogy(x, y));
        "logaddexp" "(x, y)" [] 2..=2, "log(e^x + e^y), with no overflow on the way",
            scalar!(|x, y| special::logaddexp(x, y));
        "heaviside" "(x, h)" [] 2..=2, "0 below 0, h at 0, and 1 above",
            scalar!(|x, h| special::heaviside(x, h));
        "floordiv" "(x, y)" [] 2..=2, "x/y rounded down, to go with mod(x, y)",
            scalar!(|x, y| special::floordiv(x, y));
    }
    "choice" {
        "where" "(c, a, b)" [] 3..=3, "a if c is nonzero, or else b", special!(Where);
    }
    "arrays" {
        "zeros" "(n, ...)" [] 1..=4, "an array of zeros, with these lengths", special!(Zeros);
        "eye" "(n)" [] 1..=2, "the identity matrix; a second count gives its columns", special!(Eye);
        "dot" "(a, b)" [] 2..=2, "a @ b: the product of vectors or matrices, with no conjugate", linear!(Dot);
        "cross" "(a, b)" [] 2..=2, "the cross product of vectors of 3 elements", linear!(Cross);
        "outer" "(a, b)" [] 2..=2, "the matrix of each element of a times each of b", linear!(Outer);
        "norm" "(a)" [] 1..=1, "sqrt(sum(abs(a)^2)), with no overflow on the way", linear!(Norm);
        "transpose" "(m)" [] 1..=1, "m with its axes in the other order", linear!(Transpose);
        "trace" "(m)" [] 1..=1, "the sum of a matrix's diagonal", linear!(Trace);
        "det" "(m)" [] 1..=1, "the determinant", linear!(Det);
        "inv" "(m)" [] 1..=1, "the inverse matrix; infinities or NaN if m is singular", linear!(Inv);
        "solve" "(m, b)" [] 2..=2, "the vector or matrix x with m @ x equal to b, by the largest pivots", linear!(Solve);
        "cumsum" "(v)" [] 1..=1, "the running sums of a vector", linear!(Cumsum);
    }
    "tables" {
        "len" "(v)" [] 1..=2, "the count of an array's elements; len(m, k) is its length along axis k", special!(Len);
        "interp" "(x, xs, ys)" [] 3..=3, "linear interpolation, constant beyond the ends", special!(Interp);
    }
    "reductions" {
        "sum" "(x)" [] 1..=1, "the sum of an array's elements, or else of x over all rows", special!(Sum);
        "prod" "(x)" [] 1..=1, "the product, likewise", special!(Prod);
        "mean" "(x)" [] 1..=1, "the mean, likewise", special!(Mean);
        "var" "(x)" [] 1..=1, "the variance, dividing by n", special!(Var);
        "std" "(x)" [] 1..=1, "the standard deviation, dividing by n", special!(Std);
        "argmin" "(x)" [] 1..=1, "the first position of the least value, or of a NaN", special!(ArgMin);
        "argmax" "(x)" [] 1..=1, "the first position of the greatest value, or of a NaN", special!(ArgMax);
        "any" "(x)" [] 1..=1, "1 if some value is nonzero, or else 0", special!(Any);
        "all" "(x)" [] 1..=1, "1 if every value is nonzero, or else 0", special!(All);
    }
    "derivative" {
        "diff" "(y, x)" [] 2..=2, "the exact derivative of y with respect to the input x", special!(Diff);
        "jacobian" "(f, p, ...)" [] 1..=1, "the derivative of the function f by its first argument, at p", special!(Jacobian);
    }
    "place" {
        "row" "(k)" [] 0..=1, "the row's position along axis k; with no argument, its number in C order",
            special!(Row);
    }
    "random" {
        "random" "()" [] 0..=0, "a uniform draw from [0, 1)", special!(Random);
        "gauss" "()" [] 0..=0, "a normal draw with mean 0 and deviation 1", special!(Gauss);
    }
    "handles" {
        "cursor" "(v)" [] 1..=1, "a handle that walks the array v", special!(Cursor);
        "value" "(h)" [] 1..=1, "the handle's current item", special!(Value);
        "remaining" "(h)" [] 1..=1, "the count of items left, the current one included", special!(Remaining);
    }
    "typed programs" {
        "int32" "(x)" [] 1..=1, "x as an int32: cut towards zero and saturated, with 0 for NaN", special!(Int32);
        "int64" "(x)" [] 1..=1, "x as an int64, likewise", special!(Int64);
        "float32" "(x)" [] 1..=1, "the nearest float32", special!(Float32);
        "float64" "(x)" [] 1..=1, "the nearest float64", special!(Float64);
        "bitand" "(a, b)" [] 2..=2, "the bits that are set in both integers", special!(Bitwise);
        "bitor" "(a, b)" [] 2..=2, "the bits that are set in either", special!(Bitwise);
        "bitxor" "(a, b)" [] 2..=2, "the bits that are set in just one", special!(Bitwise);
        "bitnot" "(a)" [] 1..=1, "the integer with every bit flipped", special!(Bitwise);
        "shl" "(a, n)" [] 2..=2, "a shifted left by n bits; 0 if n is negative or too large", special!(Shift);
        "shr" "(a, n)" [] 2..=2, "a shifted right by n bits, keeping its sign; only the sign is left if n is negative or too large",
            special!(Shift);
    }
};

fn cmplx<'g>(args: &[Number<'g>], _: CallSite) -> Number<'g> {
    Number::Complex(Complex { re: args[0].real_part(), im: args[1].real_part() })
}

fn polar<'g>(args: &[Number<'g>], _: CallSite) -> Number<'g> {
    Number::Complex(complex::polar(args[0].real_part(), args[1].real_part()))
}

fn conj<'g>(args: &[Number<'g>], call: CallSite) -> Number<'g> {
    match args[0] {
        Number::Complex(z) => Number::Complex(z.conj()).not_analytic(args, call.site),
        scalar => scalar,
    }
}

fn measure<'g>(
    number: Number<'g>,
    of_scalar: fn(Real<'g>) -> Real<'g>,
    of_complex: fn(Complex<'g>) -> Real<'g>,
) -> Number<'g> {
    Number::Scalar(match number {
        Number::Scalar(x) => of_scalar(x),
        Number::Complex(z) => of_complex(z),
    })
}

fn truth(holds: Mask<'_>) -> Real<'_> {
    holds.select(1.0, 0.0)
}
