//! What to write in place of the calls that people bring from NumPy, SciPy and other languages.

use crate::error::clipped;
use crate::math::table::Builtin;
use crate::syntax::ast::{Ast, ExprId};

/// The names that others have for a function, and what stands for it here.
const ELSEWHERE: &[(&[&str], &str)] = &[
    (&["add"], "a + b"),
    (&["subtract"], "a - b"),
    (&["multiply"], "a*b"),
    (&["divide", "true_divide"], "a/b"),
    (&["floor_divide"], "floordiv(a, b)"),
    (&["remainder"], "mod(a, b)"),
    (&["negative"], "-x"),
    (&["reciprocal"], "1/x"),
    (&["power", "float_power"], "x^y"),
    (&["square"], "x^2"),
    (&["exp10"], "10^x"),
    (&["absolute", "fabs"], "abs(x)"),
    (&["conjugate"], "conj(z)"),
    (&["phase"], "ang(z)"),
    (&["fix"], "int(x)"),
    (&["around"], "round(x*10^n)/10^n"),
    (&["clip"], "clamp(x, lo, hi)"),
    (&["fmax"], "isnan(a) ? b : isnan(b) ? a : max(a, b)"),
    (&["fmin"], "isnan(a) ? b : isnan(b) ? a : min(a, b)"),
    (&["nan_to_num", "fillna"], "isnan(x) ? 0 : x"),
    (&["isna", "isnull"], "isnan(x)"),
    (&["isclose"], "abs(a - b) <= 1e-8 + 1e-5*abs(b)"),
    (&["allclose"], "all(abs(a - b) <= 1e-8 + 1e-5*abs(b))"),
    (&["equal"], "a == b"),
    (&["not_equal"], "a != b"),
    (&["less"], "a < b"),
    (&["less_equal"], "a <= b"),
    (&["greater"], "a > b"),
    (&["greater_equal"], "a >= b"),
    (&["logical_and"], "a and b"),
    (&["logical_or"], "a or b"),
    (&["logical_not"], "not x"),
    (&["logical_xor"], "(a != 0) != (b != 0)"),
    (&["ifelse", "select", "piecewise"], "where(c, a, b)"),
    (&["cot"], "1/tan(x)"),
    (&["sec"], "1/cos(x)"),
    (&["csc"], "1/sin(x)"),
    (&["radians", "deg2rad"], "x*pi/180"),
    (&["degrees", "rad2deg"], "x*180/pi"),
    (&["factorial"], "gamma(n + 1)"),
    (&["gammaln", "loggamma"], "lgamma(x)"),
    (&["tgamma"], "gamma(x)"),
    (&["rgamma"], "1/gamma(x)"),
    (&["psi"], "digamma(x)"),
    (&["betaln"], "lgamma(a) + lgamma(b) - lgamma(a + b)"),
    (&["beta"], "gamma(a)*gamma(b)/gamma(a + b)"),
    (&["binom", "comb"], "gamma(n + 1)/(gamma(k + 1)*gamma(n - k + 1))"),
    (&["erfcinv"], "-ndtri(x/2)/sqrt(2)"),
    (&["jv", "besselj"], "jn(n, x)"),
    (&["yv", "bessely"], "yn(n, x)"),
    (&["sigmoid"], "expit(x)"),
    (&["softplus"], "logaddexp(0, x)"),
    (&["relu"], "max(x, 0)"),
    (&["softmax"], "w = exp(x - max(x)); w/sum(w)"),
    (&["logsumexp"], "max(x) + log(sum(exp(x - max(x))))"),
    (&["avg", "average"], "mean(x)"),
    (&["amax"], "max(x)"),
    (&["amin"], "min(x)"),
    (&["ptp"], "max(x) - min(x)"),
    (&["product"], "prod(x)"),
    (&["count", "size"], "sum(1)"),
    (&["count_nonzero"], "sum(x != 0)"),
    (&["inner"], "sum(a*b)"),
    (&["vdot"], "sum(conj(a)*b)"),
    (&["matmul"], "[a, b] @ [x, y]"),
    (&["identity"], "eye(3)"),
    (&["ones"], "zeros(3) + 1"),
    (&["zeros_like"], "zeros(len(v))"),
    (&["left_shift"], "shl(a, n)"),
    (&["right_shift"], "shr(a, n)"),
    (&["bitwise_and"], "bitand(a, b)"),
    (&["bitwise_or"], "bitor(a, b)"),
    (&["bitwise_xor"], "bitxor(a, b)"),
    (&["bitwise_not", "invert"], "bitnot(a)"),
    (&["range"], "for k in range(n); ...; end"),
    (&["length"], "len(v)"),
    (&["rand", "uniform"], "random()"),
    (&["randn", "normal"], "gauss()"),
];

const REDUCTIONS: &[&str] = &["sum", "prod", "mean", "var", "std", "min", "max", "argmin", "argmax"];

/// They need the rows in sorted order, or a row's neighbours.
const ACROSS_ROWS: &[&str] = &[
    "median",
    "nanmedian",
    "quantile",
    "nanquantile",
    "percentile",
    "nanpercentile",
    "mode",
    "sort",
    "argsort",
    "unique",
    "cumprod",
    "roll",
    "shift",
    "gradient",
    "convolve",
    "trapz",
    "trapezoid",
];

pub(crate) const BETWEEN_ROWS: &str = "`diff(y, x)` differentiates a formula. For differences between rows, supply two shifted copies of the column";

pub(super) const AS_A_TABLE: &str = "an input that is indexed, or passed to `len` or `interp`, is one table for all rows, \
    and not a column. To count the rows, write `sum(1)`; to leave some out, `where=`; to have both forms, supply it under two names; for an array in each row, give it a row shape";

/// The advice for a call of a function that does not exist, if another library has it.
pub(super) fn for_unknown(name: &str) -> Option<String> {
    if let Some((_, instead)) = ELSEWHERE.iter().find(|(names, _)| names.contains(&name)) {
        return Some(format!("write `{instead}`"));
    }
    match name.strip_prefix("nan") {
        Some(plain) if REDUCTIONS.contains(&plain) => Some(format!("write `{plain}(x, where=!isnan(x))`")),
        _ => ACROSS_ROWS.contains(&name).then(|| {
            format!("a program sees one row at a time, with none sorted or beside it: compute `{name}` first, and supply the result as an input")
        }),
    }
}

/// The advice for a number where `function` takes arrays.
pub(super) fn for_numbers(function: &str) -> String {
    let across_rows = match function {
        "@" | "dot" => "Over the rows, write `sum(a*b)`, with `axis=` for a matrix",
        "norm" => "Over the rows, write `sqrt(sum(abs(x)^2))`",
        _ => "A program sees one row at a time, with none beside it",
    };
    format!("an input has one number in each row, unless it is given a row shape. {across_rows}")
}

/// The advice for a call of a built-in that has the wrong count of arguments.
pub(super) fn for_count(ast: &Ast, builtin: &Builtin, arguments: &[ExprId]) -> String {
    let (name, text) = (builtin.name, |id| clipped(ast.text(id)));
    match (name, arguments) {
        ("log", [_, _]) => "write `log(x)/log(base)`".into(),
        ("atan", [_, _]) => "write `atan2(y, x)`".into(),
        ("rint", [_, _]) => "write `round(x*10^n)/10^n` to round to `n` places".into(),
        ("diff", [_]) => BETWEEN_ROWS.into(),
        ("where", [_]) => {
            "write `where(c, a, b)` to choose a value, or `argmax(c)` for the first row in which `c` holds"
                .into()
        }
        ("gauss", [_, ..]) => "write `mean + deviation*gauss()`: each row has its own draw".into(),
        ("random", [_, ..]) => "write `lo + (hi - lo)*random()`: each row has its own draw".into(),
        (_, &[value, axis]) if builtin.group == "reductions" && ast.whole_literal(axis).is_some() => {
            format!("write `{name}({}, axis={})` to reduce along an axis", text(value), text(axis))
        }
        (_, [_, _, ..]) if builtin.group == "reductions" => {
            format!("write `{name}([a, b])` for several values in each row, or `{name}(x)` over all rows")
        }
        _ => format!("write `{}`", builtin.usage),
    }
}

/// The advice for an index that NumPy would take for a mask.
pub(super) fn for_mask(mask: &str) -> String {
    let mask = clipped(mask);
    format!(
        "to leave out rows, write `sum(v, where={mask})` or `{mask} ? v : nan`; to pick element 0 or 1, write `v[{mask} ? 1 : 0]`"
    )
}

#[cfg(test)]
mod tests {
    use crate::Program;

    #[test]
    fn each_advice_is_a_program_and_stands_for_no_built_in() {
        for (names, instead) in super::ELSEWHERE {
            assert!(names.iter().all(|name| crate::math::table::find(name).is_none()), "{names:?}");
            let integers = ["a", "b", "n"].map(|name| (name, crate::Type::Int64));
            let builder = Program::builder(instead.replace("...", "x++") + "; 0").typed(true);
            let builder = integers.into_iter().fold(builder, |builder, (name, ty)| builder.input(name, ty));
            builder.build().unwrap_or_else(|error| panic!("{error}"));
        }
    }
}
