//! Single calls on 3 x 3 matrices, beside the same code as a Rust function that is not inlined.

use std::array::from_fn;
use std::hint::black_box;

use numlift::{Numbers, Program, Type};

use crate::report::{Table, best_times, geometric_mean};

type Vector = [f64; 3];
type Matrix = [Vector; 3];

const CALLS: usize = 500;

fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn cross(a: Vector, b: Vector) -> Vector {
    from_fn(|i| a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3])
}

fn product((a, b): (Matrix, Matrix)) -> Matrix {
    from_fn(|i| from_fn(|j| dot(a[i], from_fn(|k| b[k][j]))))
}

fn inverse((a, _): (Matrix, Matrix)) -> Matrix {
    let cofactors: Matrix = from_fn(|i| cross(a[(i + 1) % 3], a[(i + 2) % 3]));
    let scale = 1.0 / dot(a[0], cofactors[0]);
    from_fn(|i| from_fn(|j| cofactors[j][i] * scale))
}

fn rotation((a, b): (Matrix, Matrix)) -> Matrix {
    product((product((a, b)), from_fn(|i| from_fn(|j| a[j][i]))))
}

fn applied((a, b): (Matrix, Matrix)) -> Vector {
    from_fn(|i| dot(a[i], b[0]))
}

fn race<Out: Numbers + Default>(
    table: &mut Table,
    source: &str,
    by_hand: fn((Matrix, Matrix)) -> Out,
    elements: fn(&Out) -> &[f64],
) {
    let builder = Program::builder(source).input("a", Type::Scalar).input("b", Type::Scalar);
    let program = builder.row_shape("a", [3, 3]).row_shape("b", [3, 3]).build().unwrap();
    let (function, by_hand) = (program.function::<(Matrix, Matrix), Out>().unwrap(), black_box(by_hand));
    let matrix =
        |seed: usize| from_fn(|i| from_fn(|j| f64::from(i == j) + ((seed + 3 * i + j) as f64).sin() / 4.0));
    let pairs: Vec<(Matrix, Matrix)> = (0..CALLS).map(|call| (matrix(call), matrix(7 * call))).collect();
    let [mut expected, mut results] = [(); 2].map(|()| vec![Out::default(); CALLS]);
    let times = best_times(&mut [
        &mut || pairs.iter().zip(&mut expected).for_each(|(&pair, out)| *out = by_hand(pair)),
        &mut || pairs.iter().zip(&mut results).for_each(|(&pair, out)| *out = function.call(pair).unwrap()),
    ]);
    let mut both = expected.iter().flat_map(elements).zip(results.iter().flat_map(elements));
    assert!(both.all(|(wanted, given)| (wanted - given).abs() < 1e-12), "{source} disagrees with Rust");
    let [rust, numlift] = [times[0], times[1]].map(|seconds| seconds * 1e9 / CALLS as f64);
    table.row(source, vec![rust, numlift, numlift / rust]);
}

pub fn beside_rust() {
    let mut table = Table::start(
        "Single calls on 3 x 3 matrices, in ns",
        &["formula", "Rust", "numlift", "numlift / Rust"],
    );
    race(&mut table, "a @ b[0]", applied, |vector| vector);
    race(&mut table, "a @ b", product, |matrix| matrix.as_flattened());
    race(&mut table, "a @ b @ transpose(a)", rotation, |matrix| matrix.as_flattened());
    race(&mut table, "inv(a)", inverse, |matrix| matrix.as_flattened());
    table.finish("geometric mean", geometric_mean);
}
