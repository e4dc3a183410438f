//! Every function of `float32` and `complex64` values, against the same function in `f64`.

use numlift::{Backend, Complex32, Complex64, Program, Type, Value, builtins};

use crate::support::typed;

const NAMES: [&str; 3] = ["a", "b", "c"];
const AWKWARD: [f32; 16] = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    0.3,
    -0.7,
    2.0,
    -2.5,
    11.0,
    80.0,
    1e-30,
    -1e-42,
    1e30,
    -3e38,
    f32::INFINITY,
    f32::NAN,
];

/// Each function of numbers that compiles for this type, with its count of arguments.
fn calls(ty: Type) -> Vec<(String, usize)> {
    let skipped = ["arrays", "reductions", "derivative", "random", "typed programs"];
    let functions = builtins().iter().filter(|it| !skipped.contains(&it.group()) && it.name() != "nextafter");
    let calls = functions.map(|function| {
        let count = function.usage().split(',').count();
        (format!("{}({})", function.name(), NAMES[..count].join(", ")), count)
    });
    let operators = ["a/b", "a^b", "a % b"].map(|source| (source.into(), 2));
    calls.chain(operators).filter(|(source, count)| build(source, *count, ty).is_ok()).collect()
}

fn build(source: &str, count: usize, ty: Type) -> numlift::Result<Program> {
    NAMES[..count]
        .iter()
        .fold(typed(source), |builder, name| builder.input(*name, ty))
        .backend(Backend::Interpreter)
        .build()
}

/// The distance in units of the last place of the larger part, where both are finite.
fn distance(got: Complex64, exact: Complex64) -> f64 {
    let rounded = [exact.re as f32, exact.im as f32];
    let larger = rounded[0].abs().max(rounded[1].abs());
    let unit = f64::from(larger.next_up() - larger);
    let of_part = |got: f64, exact: f64| match exact as f32 {
        rounded if rounded.is_nan() && got.is_nan() => 0.0,
        rounded if f64::from(rounded) == got => 0.0,
        // Beside an infinite part, the other counts only as a number.
        rounded if !unit.is_finite() && rounded.is_finite() && !got.is_nan() => 0.0,
        _ => ((got - exact).abs() / unit).min(f64::MAX),
    };
    of_part(got.re, exact.re).max(of_part(got.im, exact.im))
}

fn check(narrow: Type, wide: Type, bound: f64, draw: impl Fn(&mut fastrand::Rng) -> Value) {
    let mut faults = Vec::new();
    let calls = calls(narrow);
    assert!(calls.len() > 40);
    for (source, count) in calls {
        let [single, double] = [narrow, wide].map(|ty| build(&source, count, ty).unwrap());
        assert!(matches!(single.outputs()[0].ty(), Type::Float32 | Type::Complex64 | Type::Bool), "{source}");
        // The manual gives these no plain bound: a power scales the error of an angle, and the sum cancels.
        let is_sensitive = if narrow == Type::Complex64 {
            ["pow(a, b)", "a^b"].contains(&&*source)
        } else {
            source == "logaddexp(a, b)"
        };
        let bound = if is_sensitive { 16.0 * bound } else { bound };
        let mut random = fastrand::Rng::with_seed(1);
        let wrong = (0..60 * count).find_map(|_| {
            let arguments: Vec<Value> = (0..count).map(|_| draw(&mut random)).collect();
            let [got, exact] =
                [&single, &double].map(|program| program.call(&arguments).unwrap()[0].as_complex().unwrap());
            (distance(got, exact) > bound)
                .then(|| format!("{source} of {arguments:?} is {got:e}, not {exact:e}"))
        });
        faults.extend(wrong);
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn real_functions_agree_with_float64() {
    check(Type::Float32, Type::Scalar, 4.0, |random| random.choice(AWKWARD).unwrap().into());
}

#[test]
fn complex_functions_agree_with_complex128() {
    let part = |random: &mut fastrand::Rng| random.choice(&AWKWARD[..10]).copied().unwrap();
    check(Type::Complex64, Type::Complex, 6.0, |random| Complex32::new(part(random), part(random)).into());
}
