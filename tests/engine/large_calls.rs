//! Single calls of rows that outgrow the registers, or whose slow operations are packed into vectors.

use std::sync::{Arc, Mutex};

use fastrand::Rng;
use numlift::{Backend, ErrorKind, HostFunction, Program, ProgramBuilder, Type};

use crate::{bits, on_each_backend, systems};

/// The interpreter's batch of one row, which shares no pass with a large call.
fn as_batch(program: &Program, arguments: &[f64]) -> numlift::Result<Vec<f64>> {
    let mut results = vec![[0.0]; program.outputs().len()];
    let mut batch = program.batch();
    for (position, argument) in arguments.iter().enumerate() {
        batch.input(position, std::slice::from_ref(argument));
    }
    for (position, result) in results.iter_mut().enumerate() {
        batch.output(position, result);
    }
    batch.rows(1).run().map(|()| results.concat())
}

fn check(builder: ProgramBuilder, rows: usize, mut draw: impl FnMut() -> f64) {
    let reference = builder.clone().backend(Backend::Interpreter).build().unwrap();
    let programs: Vec<Program> = on_each_backend(builder).collect();
    for _ in 0..rows {
        let arguments: Vec<f64> = reference.inputs().iter().map(|_| draw()).collect();
        let expected = as_batch(&reference, &arguments).map(|results| bits(&results));
        for program in &programs {
            let mut results = vec![0.0; program.outputs().len()];
            let outcome = program.eval_into(&arguments, &mut results).map(|()| bits(&results));
            let [outcome, expected] =
                [&outcome, &expected].map(|each| each.as_ref().map_err(|error| error.span()));
            assert!(outcome == expected, "on {} at {arguments:?}\n{}", program.backend(), program.source());
        }
    }
}

#[test]
fn systems_give_the_bits_of_a_batch() {
    let mut random = Rng::with_seed(0);
    for (_, system) in systems::examples() {
        check(system.builder(), 2, || random.f64());
    }
}

/// Statements that read earlier ones at random, so that values live long and seeds come in layers.
fn tangle(random: &mut Rng, statements: usize) -> ProgramBuilder {
    const FORMS: [&str; 22] = [
        "A + B",
        "A - K*B",
        "A*B + C",
        "A/(K + B)",
        "K/A",
        "sqrt(abs(A))",
        "sin(A)",
        "cos(A) + sin(A)*B",
        "exp(-K/A)",
        "exp(K*A)*B",
        "log(A*A + K)",
        "atan2(A, K)",
        "abs(A)^B",
        "sin(1e15*A)",
        "gamma(A)",
        "abs(sqrt(cmplx(A, B)))",
        "A > B ? C/A : K",
        "A < K && B < C",
        "A > 0 ? tanh(B) : exp(C)",
        "A",
        "interp(A, xs, ys)",
        "halved(A, B)",
    ];
    let inputs = 1 + random.usize(..40);
    let mut names: Vec<String> = (0..inputs).map(|k| format!("x{k}")).collect();
    let declare = |builder: ProgramBuilder, name: &String| builder.input(name, Type::Scalar);
    let mut source = String::from(
        "function halved(a, b); repeat 5; if abs(a) < 0.3; break; end; a = a/2 + sin(b)/9; end; a; endfunc
        xs = [-1, 0, 2]; ys = [3, 1, 4]\n",
    );
    let forms: Vec<&str> = (0..3 + random.usize(..8)).map(|_| FORMS[random.usize(..FORMS.len())]).collect();
    for statement in 0..statements {
        let mut formula = forms[random.usize(..forms.len())].replace('K', &format!("{}.5", random.u8(..4)));
        for operand in ['A', 'B', 'C'] {
            let among = if random.bool() { inputs } else { names.len() };
            formula = formula.replace(operand, &names[random.usize(..among)]);
        }
        source += &format!("v{statement} = {formula}\n");
        names.push(format!("v{statement}"));
    }
    let outputs = names[inputs..].iter().filter(|_| random.u8(..3) > 0);
    names[..inputs].iter().fold(Program::builder(source), declare).outputs(outputs)
}

#[test]
fn random_tangles_give_the_bits_of_a_batch() {
    for seed in 0..24 {
        let mut random = Rng::with_seed(seed);
        let builder = tangle(&mut random, 20 + 7 * seed as usize);
        check(builder, 4, || match random.u8(..40) {
            0 => random.choice([0.0, -0.0, 1e300, f64::INFINITY, f64::NAN]).unwrap(),
            _ => 4.0 * random.f64() - 2.0,
        });
    }
}

#[test]
fn effects_keep_their_order_and_a_failed_call_writes_nothing() {
    let noted = Arc::new(Mutex::new(Vec::new()));
    let notes = noted.clone();
    let note = HostFunction::new("note", move |x: f64| {
        notes.lock().unwrap().push(x);
        x
    });
    let lines: String =
        (0..60).map(|k| format!("d{k} = exp(note({k})*x) + sin(x + {k})*v[0]; v[0] += 1\n")).collect();
    let outputs = (0..60).rev().map(|k| format!("d{k}"));
    let builder = Program::builder(format!("v[3]; {lines} v[x] = 1")).function(note).outputs(outputs);
    for program in on_each_backend(builder) {
        let mut results = [7.0; 60];
        assert_eq!(program.eval_into(&[9.0], &mut results).unwrap_err().kind(), ErrorKind::Runtime);
        assert_eq!(results, [7.0; 60]);
        assert_eq!(std::mem::take(&mut *noted.lock().unwrap()), crate::counting(60));
        program.eval_into(&[0.0], &mut results).unwrap();
        for (k, result) in crate::counting(60).into_iter().rev().zip(results) {
            assert!((result - 1.0 - k.sin() * k).abs() < 1e-13);
        }
        noted.lock().unwrap().clear();
    }
}

#[test]
fn a_large_call_fits_a_small_stack() {
    let system = systems::kinetics(600);
    let program = system.builder().build().unwrap();
    let (arguments, mut results) = (vec![0.5; 600], vec![0.0; 600]);
    program.eval_into(&arguments, &mut results).unwrap();
    let expected = std::mem::replace(&mut results, vec![0.0; 600]);
    std::thread::scope(|scope| {
        let call = || program.eval_into(&arguments, &mut results).unwrap();
        std::thread::Builder::new().stack_size(16 << 10).spawn_scoped(scope, call).unwrap();
    });
    assert_eq!(results, expected);
}
