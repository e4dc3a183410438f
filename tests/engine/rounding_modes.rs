//! A single call's functions give the same bits however the caller rounds.

use numlift::{Backend, Program, Type, Value};

use crate::modes::{DIRECTED, with_modes};
use crate::same_bits::formulas;
use crate::{bits, on_each_backend};

/// These are plain operations, which round as the caller does.
const PLAIN: [&str; 7] = ["a*b", "a/b", "a/3", "a^7", "a^-2", "sqrt(a)", "fma(a, b, c)"];

/// Points in many pieces of each table.
fn points() -> impl Iterator<Item = f64> {
    (0..40).map(|step| 0.013 * 1.31_f64.powi(step)).chain([7.0, 80.0, 1e22]).flat_map(|x| [x, -x])
}

fn assert_same_in_each_mode(what: &str, call: impl Fn() -> Vec<f64>) {
    let nearest = call();
    for modes in DIRECTED {
        let mut directed = Vec::new();
        assert_eq!(with_modes(modes, || directed = call()), modes, "{what}");
        assert_eq!(bits(&directed), bits(&nearest), "{what} with the modes {modes:#x}");
    }
}

#[test]
fn every_function_ignores_the_callers_rounding() {
    let rows: Vec<[f64; 3]> = points().map(|x| [x, 0.75 - x / 8.0, 3.1]).collect();
    let mut differing = Vec::new();
    for source in formulas(Type::Scalar).iter().filter(|source| !PLAIN.contains(&source.as_str())) {
        let declare = |builder: numlift::ProgramBuilder, name| builder.input(name, Type::Scalar);
        let program = ["a", "b", "c"].into_iter().fold(Program::builder(source), declare).build().unwrap();
        if program.outputs()[0].ty() != Type::Scalar {
            continue;
        }
        let native = program.native_function().unwrap();
        // SAFETY: the program takes three scalars and gives one.
        let function: extern "C" fn(f64, f64, f64) -> f64 = unsafe { std::mem::transmute(native.as_ptr()) };
        let call = || rows.iter().map(|&[a, b, c]| function(a, b, c)).collect::<Vec<_>>();
        for modes in DIRECTED {
            let mut directed = Vec::new();
            assert_eq!(with_modes(modes, || directed = call()), modes, "{source}");
            differing.extend((bits(&directed) != bits(&call())).then(|| format!("{source} in {modes:#x}")));
        }
    }
    assert!(differing.is_empty(), "{differing:?}");
}

#[test]
fn every_way_to_call_ignores_the_callers_rounding() {
    let large = (1..60).map(|k| format!("erf(x/{k})*tan(x + {k})")).collect::<Vec<_>>().join(" + ");
    let sources = [
        "erf(x)",
        "y = x; while y > 9; y /= 2; end; erf(y)",
        "abs(tan(cmplx(x, 1)))",
        "interp(x, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], [5, 1, 8, 2, 9, 0, 7, 3, 6, 4, 9, 1])",
        &large,
    ];
    let points: Vec<f64> = points().collect();
    for source in sources {
        let programs = on_each_backend(Program::builder(source));
        for program in programs.filter(|program| source != large || program.backend() != Backend::Interpreter)
        {
            let function = program.function::<f64, f64>().unwrap();
            let by_values = |x: f64| program.call(&[Value::from(x)]).unwrap()[0].as_scalar().unwrap();
            let ways: [&dyn Fn(f64) -> f64; 3] =
                [&|x| program.eval(&[x]).unwrap(), &|x| function.call(x).unwrap(), &by_values];
            for way in ways {
                assert_same_in_each_mode(source, || points.iter().copied().map(way).collect());
            }
        }
    }
}

#[test]
fn several_results_and_float32_ignore_the_callers_rounding() {
    let points: Vec<f64> = points().collect();
    let builder = Program::builder("p = erf(x); q = exp(x)").outputs(["p", "q"]);
    for builder in [builder.clone(), builder.typed(true).input("x", Type::Float32)] {
        let program = builder.build().unwrap();
        let both = |&x: &f64| {
            let mut results = [0.0; 2];
            program.eval_into(&[x], &mut results).unwrap();
            results
        };
        let singles: Vec<f64> = points.iter().map(|&x| f64::from(x as f32)).collect();
        assert_same_in_each_mode("two results", || singles.iter().flat_map(both).collect());
    }
}
