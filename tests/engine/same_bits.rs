//! Each function gives the same bits from every kernel and from the constant folder.

use numlift::{Backend, Complex64, Program, Type, Value};

use crate::{backends, bits};

#[rustfmt::skip]
const SPECIALS: [f64; 20] = [
    0.0, -0.0, 1.0, -1.0, 0.5, 2.0, -3.0, 5e-324, -1e-310, 2.3e-308, 1e-200, 1e9, -1e22, 1e300, f64::MAX, 709.9, -740.0,
    f64::INFINITY, f64::NEG_INFINITY, f64::NAN,
];
/// A special value comes this often. It is odd, so that in turn one falls in each lane of a group.
const SPACING: usize = 3;
const ROWS: usize = SPACING * 128;
const NAMES: [&str; 3] = ["a", "b", "c"];

/// Each call of a built-in, and each operator, that compiles for operands of this type.
pub fn formulas(ty: Type) -> Vec<String> {
    let is_plain = |builtin: &&numlift::Builtin| {
        !["derivative", "place", "random", "reductions"].contains(&builtin.group())
    };
    let names = numlift::builtins().iter().filter(is_plain).map(|builtin| builtin.name());
    let calls = names.filter_map(|name| {
        let first = usize::from(["min", "max"].contains(&name));
        let mut calls = (first..3).map(|last| format!("{name}({})", NAMES[..=last].join(", ")));
        calls.find(|call| {
            build(call, ty, Backend::Interpreter)
                .is_ok_and(|program| program.outputs()[0].ty() != Type::Handle)
        })
    });
    calls
        .chain(["a*b", "a/b", "a%b", "a^b", "a^7", "a^-2", "a^2.5", "2^a", "a/3", "a < b"].map(String::from))
        .collect()
}

fn build(source: &str, ty: Type, backend: Backend) -> numlift::Result<Program> {
    NAMES
        .iter()
        .fold(Program::builder(source), |builder, name| builder.input(*name, ty))
        .backend(backend)
        .build()
}

fn columns() -> [Vec<Complex64>; 3] {
    // The data must stay the same for ever, so it comes from a generator that is written out.
    let mut state = 1_u64;
    let mut part = |row: usize| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        let (choice, unit) = ((state >> 40) as usize, (state >> 11) as f64 / (1_u64 << 52) as f64 - 1.0);
        match row % SPACING {
            0 if choice % 5 < 3 => SPECIALS[choice / 5 % SPECIALS.len()],
            1 => unit,
            _ => unit * 30.0,
        }
    };
    NAMES.map(|_| (0..ROWS).map(|row| Complex64::new(part(row), part(row))).collect())
}

/// The results' parts, for the first `rows` rows.
fn batch(program: &Program, columns: &[Vec<Complex64>; 3], rows: usize) -> Vec<u64> {
    let reals = columns.each_ref().map(|column| column.iter().map(|z| z.re).collect::<Vec<f64>>());
    let (mut scalars, mut complexes) = (vec![0.0; rows], vec![Complex64::ZERO; rows]);
    let mut batch = program.batch();
    for input in 0..3 {
        match program.inputs()[input].ty() {
            Type::Scalar => batch.input(input, &reals[input][..rows]),
            _ => batch.input(input, &columns[input][..rows]),
        };
    }
    let is_scalar = program.outputs()[0].ty() == Type::Scalar;
    if is_scalar { batch.output(0, &mut scalars) } else { batch.output(0, &mut complexes) }.run().unwrap();
    let values = if is_scalar { scalars.into_iter().map(Complex64::from).collect() } else { complexes };
    values.into_iter().flat_map(parts).collect()
}

fn parts(value: Complex64) -> Vec<u64> {
    bits(&[value.re, value.im])
}

/// Gives a hash of all the results.
fn check_all(ty: Type) -> u64 {
    let (columns, mut hash) = (columns(), 0xcbf29ce484222325_u64);
    let value = |z: Complex64| if ty == Type::Scalar { Value::Scalar(z.re) } else { Value::Complex(z) };
    let formulas = formulas(ty);
    assert!(formulas.len() > 45, "only {} formulas compiled", formulas.len());
    for source in formulas {
        let expected = batch(&build(&source, ty, Backend::Interpreter).unwrap(), &columns, ROWS);
        hash = expected
            .iter()
            .fold(hash, |hash, word| (hash ^ word).wrapping_mul(0x100000001b3).rotate_left(29));
        for backend in backends().filter(|&backend| backend != Backend::Interpreter) {
            let program = build(&source, ty, backend).unwrap();
            for rows in [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, ROWS] {
                assert!(
                    batch(&program, &columns, rows) == expected[..2 * rows],
                    "{source} on {backend}, {rows} rows"
                );
            }
        }
        let single = build(&source, ty, Backend::Auto).unwrap();
        for (row, expected) in expected.chunks(2).enumerate() {
            let arguments = columns.each_ref().map(|column| value(column[row]));
            let called = single.call(&arguments).unwrap()[0].as_complex().unwrap();
            assert_eq!(parts(called), expected, "{source} as a single call of {arguments:?}");
            if row < 30 {
                assert_eq!(
                    parts(partly_folded(&source, &arguments, row % 7 + 1)),
                    expected,
                    "{source} of constants {arguments:?}"
                );
            }
        }
    }
    hash
}

/// `constants` has a bit for each argument that is folded into the code.
fn partly_folded(source: &str, arguments: &[Value; 3], constants: usize) -> Complex64 {
    let (mut builder, mut inputs) = (Program::builder(source).backend(Backend::Interpreter), Vec::new());
    for (position, (name, argument)) in NAMES.into_iter().zip(arguments).enumerate() {
        builder = match (constants >> position & 1, argument) {
            (1, &Value::Scalar(scalar)) => builder.constant(name, scalar),
            (1, &Value::Complex(complex)) => builder.complex_constant(name, complex),
            _ => {
                inputs.push(argument.clone());
                builder.input(name, argument.ty())
            }
        };
    }
    builder.build().unwrap().call(&inputs).unwrap()[0].as_complex().unwrap()
}

// A change of either hash changes users' results. It needs a reason, such as a smaller error.

#[test]
fn scalar_functions_give_the_pinned_bits_everywhere() {
    assert_eq!(check_all(Type::Scalar), 0xb2a371bc787ae769);
}

#[test]
fn complex_functions_give_the_pinned_bits_everywhere() {
    assert_eq!(check_all(Type::Complex), 0x45607e3de9e0b9ba);
}

#[test]
fn the_count_of_threads_changes_nothing() {
    let x: Vec<f64> = (0..300_001).map(|row| f64::from(row) * 0.37 - 500.0).collect();
    let run = |threads| {
        Program::builder("sin(x)*exp(-x/1e5) + tanh(x)")
            .threads(threads)
            .build()
            .unwrap()
            .map(&[&x[1..]])
            .unwrap()
    };
    let alone = bits(&run(1));
    for threads in [0, 2, 3, 64] {
        assert!(bits(&run(threads)) == alone, "{threads} threads");
    }
}
