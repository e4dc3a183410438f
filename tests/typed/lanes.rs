//! Batches of 32-bit values keep their doubled lanes through every construct, and mixed ones agree.

use std::fmt::Debug;

use numlift::{Backend, HostFunction, Program, ProgramBuilder, Storable, Table, Type, Value, View, ViewMut};

use crate::support::{on_each_backend, typed};

const ROWS: usize = 203;
const TABLE: [f32; 5] = [0.5, -1.25, 3.0, 1e-40, 7.0];
const DIVISOR: i32 = -7;
const GAIN: f64 = 0.3;

fn columns() -> (Vec<f32>, Vec<i32>) {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..ROWS).map(|_| (20.0 * rng.f32() - 10.0, rng.i32(..) >> rng.u32(0..32))).unzip()
}

fn builder(source: &str) -> ProgramBuilder {
    let columns = typed(source).shaped(true).input("x", Type::Float32).input("k", Type::Int32);
    let parameters = columns.parameter("d", Type::Int32).weak_parameter("gain", Type::Scalar);
    parameters.parameter("t", Type::Float32Array).seed(1)
}

fn run<T: Storable + Default + Clone>(program: &Program) -> numlift::Result<Vec<T>> {
    let ((x, k), mut results) = (columns(), vec![T::default(); ROWS]);
    let mut batch = program.batch();
    batch.input("x", View::new(&x, &[ROWS])?).input("k", View::new(&k, &[ROWS])?);
    batch.input("d", Value::Int32(DIVISOR)).input("gain", GAIN).input("t", Table::from(&TABLE[..]));
    batch.first_row(0).output(0, ViewMut::new(&mut results, &[ROWS])?).run()?;
    drop(batch);
    Ok(results)
}

/// `bits` is the width of a lane that the program should get.
fn check_built<T>(builder: ProgramBuilder, bits: usize, expected: impl Fn(f32, i32) -> T)
where
    T: Storable + Default + Clone + PartialEq + Debug,
{
    let (x, k) = columns();
    let expected: Vec<T> = x.into_iter().zip(k).map(|(x, k)| expected(x, k)).collect();
    for program in on_each_backend(builder.clone()) {
        assert_eq!(run::<T>(&program).unwrap(), expected, "{}", program.source());
    }
    let program = builder.backend(Backend::Simd128).build().unwrap();
    assert!(program.explain().unwrap().contains(&format!(" {} lanes", 128 / bits)), "{}", program.source());
}

fn check<T>(source: &str, bits: usize, expected: impl Fn(f32, i32) -> T)
where
    T: Storable + Default + Clone + PartialEq + Debug,
{
    check_built(builder(source), bits, &expected);
    // A test in 64 bits, which never holds, puts the same operations into wide lanes.
    check_built(
        builder(&format!("if float64(x)*3 > 1e99; k = k + 1; x = x + 1; end; {source}")),
        64,
        expected,
    );
}

#[test]
fn arithmetic_with_shared_values_of_64_bits() {
    check("gain*x + (gain > 0.1 ? 2 : sqrt(gain))", 32, |x, _| GAIN as f32 * x + 2.0);
    check("x > gain and k < 5 or gain > 1", 32, |x, k| x > GAIN as f32 && k < 5);
    check("int32(x*1e9)", 32, |x, _| (x * 1e9) as i32);
    check("x + k", 64, |x, k| f64::from(x) + f64::from(k));
    check("int64(k)*k - int64(x)", 64, |x, k| i64::from(k).pow(2) - x as i64);
}

#[test]
fn integer_division() {
    check("floordiv(k, 10) + k % 360", 32, |_, k| k.div_euclid(10) + k % 360);
    check("k % d", 32, |_, k| k % DIVISOR);
    check("mod(k, d)", 32, |_, k| -(-i64::from(k)).rem_euclid((-DIVISOR).into()) as i32);
    check("k % int32(x)", 64, |x, k| k.checked_rem(x as i32).unwrap_or(0));
    check("(int64(k)*k) % int64(x*1e5)", 64, |x, k| {
        i64::from(k).pow(2).checked_rem((x * 1e5) as i64).unwrap_or(0)
    });
}

#[test]
fn branches_and_loops() {
    let halvings = |x: f32| (0..).find(|&n| x.abs() <= (1 << n) as f32).unwrap();
    check("n = int32(0); while abs(x) > 1; x = x/2; n++; end; n", 32, |x, _| halvings(x));
    check("y = x; for j in range(4); if y > j; continue; end; y = y + j; end; y", 32, |x, _| {
        (0..4).fold(x, |y, j| if y > j as f32 { y } else { y + j as f32 })
    });
    check("if k > 0; y = sqrt(abs(x))/x; else; y = 1/x/x; end; y", 32, |x, k| {
        if k > 0 { x.abs().sqrt() / x } else { 1.0 / x / x }
    });
}

#[test]
fn tables_and_local_arrays() {
    check("t[mod(k, 5)] + t[2]", 32, |_, k| TABLE[k.rem_euclid(5) as usize] + TABLE[2]);
    check("x > 0 and x < 5 ? t[x] : 0", 32, |x, _| if x > 0.0 && x < 5.0 { TABLE[x as usize] } else { 0.0 });
    let source = "v = [x, -x, x*x, x]; if k > 0; v[bitand(k, 3)] = 9; end; v[bitand(shr(k, 2), 3)] - v[1]";
    check(source, 32, |x, k| {
        let mut v = [x, -x, x * x, x];
        if k > 0 {
            v[k as usize & 3] = 9.0;
        }
        v[(k >> 2) as usize & 3] - v[1]
    });
}

#[test]
fn slow_paths_and_host_calls() {
    check("fmod(x*1e9, 7)", 32, |x, _| x * 1e9 % 7.0);
    let twice = HostFunction::new("twice", |x: f64| 2.0 * x).pure();
    check_built(builder("k > 0 ? float32(twice(x)) : x").function(twice), 64, |x, k| {
        if k > 0 { 2.0 * x } else { x }
    });
}

#[test]
fn draws_are_those_of_an_untyped_program() {
    let mut draws = [0.0; ROWS];
    let untyped = Program::builder("random()").seed(1).build().unwrap();
    untyped.batch().rows(ROWS).first_row(0).output(0, &mut draws[..]).run().unwrap();
    let expected: Vec<f32> = draws.iter().zip(columns().0).map(|(&draw, x)| draw as f32 + x).collect();
    for program in on_each_backend(builder("float32(random()) + x")) {
        assert_eq!(run::<f32>(&program).unwrap(), expected);
    }
}

#[test]
fn a_fault_names_the_first_row_and_its_index() {
    let k = columns().1;
    let row = k.iter().position(|k| (5..100).contains(k)).unwrap();
    for program in on_each_backend(builder("k >= 0 and k < 100 ? t[k] : x")) {
        let error = run::<f32>(&program).unwrap_err();
        assert_eq!(error.row(), Some(row as u64));
        assert!(error.to_string().contains(&format!("index {} is out of range", k[row])), "{error}");
    }
}
