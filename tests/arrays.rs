//! Programs that take or give arrays, beside plain Rust. `tests/cases/array_values.toml` has those that give a number.

use fastrand::Rng;
use numlift::{
    Backend, Complex64, ErrorKind, Limit, Program, ProgramBuilder, Result, Table, Type, Value, View, ViewMut,
};

/// Whole groups of vectors at every width, and a remainder.
const ROWS: usize = 37;

/// An array in each row.
#[derive(Clone)]
struct Rows {
    name: &'static str,
    shape: Vec<usize>,
    data: Vec<f64>,
}

impl Rows {
    fn random(name: &'static str, shape: &[usize], random: &mut Rng) -> Self {
        let data = (0..ROWS * shape.iter().product::<usize>()).map(|_| 2.0 * random.f64() - 1.0).collect();
        Self { name, shape: shape.into(), data }
    }

    fn row(&self, row: usize) -> &[f64] {
        let size = self.data.len() / ROWS;
        &self.data[row * size..][..size]
    }
}

fn run(source: &str, inputs: &[&Rows], is_open: bool, backend: Backend) -> Result<Rows> {
    let declare = |builder: ProgramBuilder, input: &&Rows| {
        let lengths = input.shape.iter().map(|&length| (!is_open).then_some(length));
        builder.input(input.name, Type::Scalar).row_shape(input.name, lengths)
    };
    let program = inputs.iter().fold(Program::builder(source), declare).backend(backend).build()?;
    let mut data = Vec::new();
    let mut batch = program.batch();
    for input in inputs {
        batch.input(input.name, View::new(&input.data, &[&[ROWS], &input.shape[..]].concat())?);
    }
    let shape = batch.shapes()?.output(0).to_vec();
    data.resize(shape.iter().product(), f64::NAN);
    batch.output(0, ViewMut::new(&mut data, &shape)?).run()?;
    drop(batch);
    Ok(Rows { name: "result", shape: shape[1..].into(), data })
}

/// The result with fixed lengths. Open ones, and every back end, must give its bits.
fn everywhere(source: &str, inputs: &[&Rows]) -> Rows {
    let result =
        |is_open, backend| run(source, inputs, is_open, backend).unwrap_or_else(|error| panic!("{error}"));
    let bits = |rows: &Rows| rows.data.iter().map(|it| it.to_bits()).collect::<Vec<_>>();
    let first = result(false, Backend::Interpreter);
    for (is_open, backend) in [(false, Backend::Auto), (true, Backend::Auto), (true, Backend::Scalar)] {
        let other = result(is_open, backend);
        assert!(other.shape == first.shape && bits(&other) == bits(&first), "{source}, {is_open}, {backend}");
    }
    first
}

fn assert_near(got: &[f64], wanted: &[f64], tolerance: f64, context: &str) {
    assert_eq!(got.len(), wanted.len(), "{context}");
    assert!(got.iter().zip(wanted).all(|(a, b)| (a - b).abs() <= tolerance), "{context}: {got:?} {wanted:?}");
}

fn product(a: &[f64], b: &[f64], inner: usize) -> Vec<f64> {
    let columns = b.len() / inner;
    let entry =
        |at: usize| (0..inner).map(|k| a[at / columns * inner + k] * b[k * columns + at % columns]).sum();
    (0..a.len() / inner * columns).map(entry).collect()
}

fn transposed(m: &[f64], columns: usize) -> Vec<f64> {
    let lines = m.len() / columns;
    (0..m.len()).map(|at| m[at % lines * columns + at / lines]).collect()
}

fn running_sums(v: &[f64]) -> Vec<f64> {
    (1..=v.len()).map(|count| v[..count].iter().sum()).collect()
}

#[test]
fn formulas_agree_with_plain_rust_in_slots_and_in_memory() {
    type Oracle = fn(&[f64], &[f64], usize) -> Vec<f64>;
    let formulas: [(&str, Oracle); 12] = [
        ("m @ v", |m, v, n| product(m, v, n)),
        ("v @ m @ transpose(m)", |m, v, n| product(&product(v, m, n), &transposed(m, n), n)),
        ("m @ m - outer(v, v)", |m, v, n| {
            product(m, m, n).iter().zip(product(v, v, 1)).map(|(a, b)| a - b).collect()
        }),
        ("exp(m)*v + trace(m)*eye(len(v))", |m, v, n| {
            let trace: f64 = (0..n).map(|k| m[k * n + k]).sum();
            (0..n * n)
                .map(|at| m[at].exp() * v[at % n] + if at / n == at % n { trace } else { 0.0 })
                .collect()
        }),
        ("[cumsum(v), v[::-1]/norm(m)]", |m, v, _| {
            let norm = m.iter().map(|it| it * it).sum::<f64>().sqrt();
            running_sums(v).into_iter().chain(v.iter().rev().map(|it| it / norm)).collect()
        }),
        ("sum(m, axis=-2, where=m > v)", |m, v, n| {
            (0..n).map(|k| m[k..].iter().step_by(n).filter(|&&it| it > v[k]).sum()).collect()
        }),
        ("var(m, axis=-1) + max(m, axis=-1)", |m, _, n| {
            let of_line = |line: &[f64]| {
                let mean = line.iter().sum::<f64>() / n as f64;
                let variance = line.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / n as f64;
                variance + line.iter().copied().fold(f64::MIN, f64::max)
            };
            m.chunks(n).map(of_line).collect()
        }),
        ("m[argmax(v)] = v; m", |m, v, n| {
            let best = (0..n).max_by(|&a, &b| v[a].total_cmp(&v[b])).unwrap();
            [&m[..best * n], v, &m[(best + 1) * n..]].concat()
        }),
        ("v[0] > 0 ? v : -m[:, 0]", |m, v, n| {
            if v[0] > 0.0 { v.into() } else { m.iter().step_by(n).map(|it| -it).collect() }
        }),
        ("repeat 1 + (v[0] > 0); v = m @ v; end; v", |m, v, n| {
            (0..1 + usize::from(v[0] > 0.0)).fold(v.into(), |v: Vec<f64>, _| product(m, &v, n))
        }),
        ("for k in range(1, len(v)); v[k] += v[k - 1]; end; v", |_, v, _| running_sums(v)),
        ("y = zeros(len(v)); s = 0; for k in range(len(v)); y[k] = s += v[k]; end; y", |_, v, _| {
            running_sums(v)
        }),
    ];
    let random = &mut Rng::with_seed(1);
    for size in [1, 3, 9, 20] {
        let (m, v) = (Rows::random("m", &[size, size], random), Rows::random("v", &[size], random));
        for (source, oracle) in formulas {
            let result = everywhere(source, &[&m, &v]);
            (0..ROWS).for_each(|row| {
                assert_near(result.row(row), &oracle(m.row(row), v.row(row), size), 1e-12, source)
            });
        }
    }
}

/// Lines of a triangle in a random order, so that most need a pivot, and each matrix's determinant.
fn shuffled_triangles(size: usize, random: &mut Rng) -> (Rows, Vec<f64>) {
    let mut matrices = Rows::random("m", &[size, size], random);
    let shuffle = |m: &mut [f64]| {
        let mut determinant = 1.0;
        for line in 0..size {
            m[line * size..][..line].fill(0.0);
            m[line * size + line] += 3.0;
            determinant *= m[line * size + line];
            let other = random.usize(..=line);
            (0..size).for_each(|column| m.swap(line * size + column, other * size + column));
            determinant *= if other == line { 1.0 } else { -1.0 };
        }
        determinant
    };
    let determinants = matrices.data.chunks_mut(size * size).map(shuffle).collect();
    (matrices, determinants)
}

#[test]
fn elimination_takes_each_rows_own_pivots() {
    let random = &mut Rng::with_seed(2);
    for size in [1, 2, 3, 4, 6, 9] {
        let (m, determinants) = shuffled_triangles(size, random);
        let (v, sides) = (Rows::random("b", &[size], random), Rows::random("b", &[size, 2], random));
        let identity: Vec<f64> = (0..size * size).map(|at| f64::from(at / size == at % size)).collect();
        // The cofactors of a small matrix need a fixed size, and round otherwise.
        let either = |source| {
            if size > 3 {
                everywhere(source, &[&m])
            } else {
                run(source, &[&m], false, Backend::Auto).unwrap()
            }
        };
        let (inverse, determinant) = (either("inv(m)"), either("[det(m)]"));
        let solutions = [&v, &sides].map(|b| everywhere("solve(m, b)", &[&m, b]));
        let complex_miss = everywhere("z = m + 1i*transpose(m)/9; abs(z @ solve(z, 1i*b) - 1i*b)", &[&m, &v]);
        for (row, expected) in determinants.iter().enumerate() {
            assert_near(&product(m.row(row), inverse.row(row), size), &identity, 1e-13, "inv");
            assert_near(&[determinant.row(row)[0] / expected], &[1.0], 1e-13, "det");
            assert_near(complex_miss.row(row), &vec![0.0; size], 1e-13, "complex");
            for (solution, b) in solutions.iter().zip([&v, &sides]) {
                assert_near(&product(m.row(row), solution.row(row), size), b.row(row), 1e-13, "solve");
            }
        }
    }
}

#[test]
fn open_lengths_are_checked_when_the_data_comes() {
    let random = &mut Rng::with_seed(3);
    let (u, v) = (Rows::random("u", &[70], random), Rows::random("v", &[71], random));
    let error = |source| run(source, &[&u, &v], true, Backend::Auto).err().unwrap().to_string();
    assert_eq!(everywhere("v[1:] - v[:-1] + u", &[&u, &v]).shape, [70]);
    assert!(["70", "71"].iter().all(|length| error("u + v").contains(length)));
    assert!(error("u[1:] + u").contains("(len(u) - 1,) and (len(u),)"));
    assert!(error("sum(u[:80])").contains("the highest is 69 in `u`"));
    assert!(error("sum(zeros(len(u)*len(v)*1e12))").contains("too large"));
    assert!(error("sum(zeros(len(u) - len(v)))").contains("cannot be -1"));
    assert!(error("sum(u, rows=all)").contains("fixed"));
}

#[test]
fn a_declared_array_leaves_in_c_order() {
    for last in [2, 99] {
        let source = format!("m[1, {last}]; m[0, 0] = [1, 2, 3]; m");
        let Value::Array(m) = Program::builder(&source).build().unwrap().call(&[]).unwrap().remove(0) else {
            panic!()
        };
        assert_eq!(
            (m.shape(), &m.parts()[..3], m.parts()[last + 1]),
            (vec![2, last + 1], &[1.0, 3.0, 0.0][..], 2.0)
        );
    }
}

#[test]
fn typed_arrays_meet_as_their_elements_do() {
    for (source, ty) in [
        ("zeros(2) + 2*x + [0.5, 1]", Type::Float32Array),
        ("eye(2) @ x", Type::Float32Array),
        ("solve(outer(x, x) + eye(2), [1, 2i])", Type::Complex64Array),
        ("w = [0.5, 1]; w*x", Type::Array),
        ("norm(x*1i)", Type::Float32),
        ("outer(k, [1, 2]) @ k", Type::Int32Array),
        ("cumsum(k)", Type::Int64Array),
        ("inv(outer(k, k))", Type::Array),
        ("x > k & k", Type::BoolArray),
        ("where(k, x, 0)", Type::Float32Array),
        ("bitand(int32(x), k)[::-1]", Type::Int32Array),
    ] {
        let builder = Program::builder(source).typed(true).input("x", Type::Float32).input("k", Type::Int32);
        for length in [Some(2), None] {
            let program = builder.clone().row_shape("x", [length]).row_shape("k", [length]).build();
            assert_eq!(program.unwrap_or_else(|error| panic!("{error}")).outputs()[0].ty(), ty, "{source}");
        }
    }
}

#[test]
fn a_table_has_as_many_axes_as_its_indices_or_its_data() {
    let table =
        Value::from(Table::new((0..6).map(f64::from).collect::<Vec<_>>()).with_shape(&[2, 3]).unwrap());
    let value = |builder: ProgramBuilder| {
        builder.build()?.call(std::slice::from_ref(&table)).map(|it| it[0].as_scalar())
    };
    let through_a_function = "function corner(m); m[1, len(m, 1) - 1]; endfunc; corner(t)";
    assert_eq!(value(Program::builder(through_a_function)).unwrap(), Some(5.0));
    assert_eq!(
        value(Program::builder("dot(t[1], [1, 10, 100])").data_shape("t", &[2, 3])).unwrap(),
        Some(543.0)
    );
    let long_part = Program::builder("sum(t[1])").data_shape("t", &[2, 65]).build().unwrap_err();
    assert!(long_part.to_string().contains("give it 2 indices"), "{long_part}");
}

#[test]
fn an_accumulator_is_a_name_that_is_only_added_to() {
    let source =
        "function put(g, k, z); g[k] += z*[1, 2]; g[len(g, 0) - 1, 0]--; endfunc; put(grid, k, 1i*k)";
    let program = Program::builder(source).data_shape("grid", &[3, 2]).build().unwrap();
    let mut grid = [Complex64::ZERO; 6];
    let mut batch = program.batch();
    batch
        .input("k", &[1.0, 0.0, 1.0])
        .accumulator("grid", ViewMut::new(&mut grid, &[3, 2]).unwrap())
        .run()
        .unwrap();
    drop(batch);
    assert_eq!(
        grid.map(|z| (z.re, z.im)),
        [(0.0, 0.0), (0.0, 0.0), (0.0, 2.0), (0.0, 4.0), (-3.0, 0.0), (0.0, 0.0)]
    );
    assert!(program.outputs().is_empty());

    let is_accumulator = |source| numlift::scan(source).unwrap()[0].is_accumulator();
    assert!(is_accumulator("g[k]++") && is_accumulator("g[len(g) - 1] -= x; x"));
    for source in ["g[k] += g[0]", "g[k]++; sum(g)", "y = g[k]++", "g[k] *= 2", "g[k] += 1; g[0] = 0"] {
        assert!(!is_accumulator(source), "{source}");
        assert!(Program::builder(source).build().unwrap_err().message().contains("read-only"), "{source}");
    }
}

#[test]
fn shapes_count_against_the_limits() {
    let doubling = |step: &str| {
        (0..40)
            .map(|at| step.replace('N', &(at + 1).to_string()).replace('M', &at.to_string()))
            .collect::<String>()
    };
    for (source, limit) in [
        ("sum(zeros(1e6, 1e6))".into(), Limit::ArrayBytes),
        ("sum(zeros(1e300, 0, 1e300), axis=-2)".into(), Limit::ArrayBytes),
        ("v = zeros(1e5); sum(outer(v, v))".into(), Limit::ArrayBytes),
        ("a = zeros(5e6) + x; b = a + 1; b[x] + a[x]".into(), Limit::ArrayBytes),
        ("sum(zeros(8e6) + x, rows=all)".into(), Limit::GraphNodes),
        (format!("m = eye(8)*x; {} m", "m = inv(m); ".repeat(100)), Limit::GraphNodes),
        (format!("m = eye(8)*x; {} m", "m = transpose(m); ".repeat(4000)), Limit::GraphNodes),
    ] {
        let mut limits = numlift::Limits::default();
        limits.graph_nodes = 20_000;
        let error = Program::builder(&source).limits(limits).build().unwrap_err();
        assert_eq!(error.limit(), Some(limit), "{error}");
    }
    let squared = format!("n0 = len(a) + len(b); {} zeros(n40)", doubling("nN = nM*nM; "));
    assert_eq!(Program::builder(&squared).build().unwrap_err().kind(), ErrorKind::Type);
    let nest =
        format!("v = [x, 2]; {} v[0]++; {} v[0]", "for k in range(16); ".repeat(50), "end; ".repeat(50));
    let chain = format!(
        "v = zeros(1e5); v[x] = 1; w = v{}; {} w[0]",
        " + v".repeat(2000),
        "w = w[::-1]; ".repeat(50)
    );
    assert!(Program::builder(&nest).build().is_ok());
    assert!(Program::builder(&chain).build().is_ok());

    let mut limits = numlift::Limits::default();
    limits.loop_steps = 1000;
    let cubic = Program::builder("m = eye(100) + x; trace(m @ m)").limits(limits).build().unwrap();
    assert_eq!(cubic.eval(&[1.0]).unwrap_err().limit(), Some(Limit::LoopSteps));
}
