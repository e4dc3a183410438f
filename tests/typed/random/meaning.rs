//! What each operation means, in plain Rust. Its operands have one type.

use numlift::{Complex32, Type, Value};

/// Rust's own casts cut, saturate and round as the language's do, but from `i64` to `i32` they wrap.
pub fn convert(value: &Value, to: Type) -> Value {
    macro_rules! cast {
        ($number:expr, $as_int32:expr) => {
            match to {
                Type::Int32 => Value::Int32($as_int32),
                Type::Int64 => Value::Int64($number as i64),
                Type::Float32 => Value::Float32($number as f32),
                Type::Scalar => Value::Scalar($number as f64),
                Type::Complex64 => Value::Complex64(Complex32::new($number as f32, 0.0)),
                _ => unreachable!("nothing is converted to {to}"),
            }
        };
    }
    match (value.as_integer(), value.as_scalar()) {
        _ if value.ty() == to => value.clone(),
        (Some(integer), _) => cast!(integer, integer.clamp(i32::MIN.into(), i32::MAX.into()) as i32),
        (_, float) => cast!(float.unwrap(), float.unwrap() as i32),
    }
}

pub fn is_true(value: &Value) -> bool {
    value.as_scalar().unwrap() != 0.0
}

macro_rules! compared {
    ($form:expr, $a:expr, $b:expr) => {
        Value::Bool(match $form {
            "A < B" => $a < $b,
            "A <= B" => $a <= $b,
            "A > B" => $a > $b,
            "A >= B" => $a >= $b,
            "A == B" => $a == $b,
            "A != B" => $a != $b,
            form => unreachable!("`{form}` has no meaning for these operands"),
        })
    };
}

macro_rules! of_integers {
    ($ty:ty, $form:expr, $a:expr, $b:expr) => {{
        let (a, b): ($ty, $ty) = ($a, $b);
        let (wide, divisor) = (i128::from(a), i128::from(b));
        let modulo = wide.checked_rem(divisor).map_or(0, |rest| (rest + divisor) % divisor);
        let count = u32::try_from(b).unwrap_or(u32::MAX);
        Value::from(match $form {
            "A + B" => a.wrapping_add(b),
            "A - B" => a.wrapping_sub(b),
            "A * B" => a.wrapping_mul(b),
            "A % B" => a.checked_rem(b).unwrap_or(0),
            "mod(A, B)" => modulo as $ty,
            "floordiv(A, B)" => (wide - modulo).checked_div(divisor).unwrap_or(0) as $ty,
            "min(A, B)" => a.min(b),
            "max(A, B)" => a.max(b),
            "bitand(A, B)" => a & b,
            "bitor(A, B)" => a | b,
            "bitxor(A, B)" => a ^ b,
            "shl(A, B)" => a.unbounded_shl(count),
            "shr(A, B)" => a.unbounded_shr(count),
            "bitnot(A)" => !a,
            "-A" => a.wrapping_neg(),
            "abs(A)" => a.wrapping_abs(),
            "sgn(A)" => a.signum(),
            "A^3" => a.wrapping_pow(3),
            form => return compared!(form, a, b),
        })
    }};
}

macro_rules! of_floats {
    ($fma:path, $form:expr, $a:expr, $b:expr) => {{
        let (a, b) = ($a, $b);
        Value::from(match $form {
            "A + B" => a + b,
            "A - B" => a - b,
            "A * B" => a * b,
            "A / B" => a / b,
            "A % B" => a % b,
            "fma(A, B, 2)" => $fma(a, b, 2.0),
            "min(A, B)" | "max(A, B)" if a.is_nan() || b.is_nan() => a + b,
            "min(A, B)" => std::cmp::min_by(a, b, |a, b| a.total_cmp(b)),
            "max(A, B)" => std::cmp::max_by(a, b, |a, b| a.total_cmp(b)),
            "-A" => -a,
            "abs(A)" => a.abs(),
            "sqrt(A)" => a.sqrt(),
            "floor(A)" => a.floor(),
            "rint(A)" => a.round_ties_even(),
            "A^3" => a * a * a,
            form => return compared!(form, a, b),
        })
    }};
}

/// `form` is text in which `A` and `B` stand for the operands.
pub fn apply(form: &str, a: Value, b: Value) -> Value {
    match (a, b) {
        (Value::Int32(a), Value::Int32(b)) => of_integers!(i32, form, a, b),
        (Value::Int64(a), Value::Int64(b)) => of_integers!(i64, form, a, b),
        (Value::Float32(a), Value::Float32(b)) => of_floats!(libm::fmaf, form, a, b),
        (Value::Scalar(a), Value::Scalar(b)) => of_floats!(libm::fma, form, a, b),
        (Value::Complex64(a), Value::Complex64(b)) => Value::from(match form {
            "A + B" => a + b,
            "A - B" => a - b,
            _ => a * b,
        }),
        (Value::Bool(a), Value::Bool(b)) => match form {
            "A and B" => Value::Bool(a && b),
            "A or B" => Value::Bool(a || b),
            "!A" => Value::Bool(!a),
            form => compared!(form, u8::from(a), u8::from(b)),
        },
        operands => unreachable!("{operands:?} differ in type"),
    }
}
