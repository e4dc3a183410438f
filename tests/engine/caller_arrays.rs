//! Row arrays, tables and accumulators, beside loops in plain Rust.

use numlift::{
    Backend, Complex64, ElementType, ErrorKind, Limits, Program, Table, Type, Value, View, ViewMut,
};

use super::{bits, counting, on_each_backend};

fn uniform(seed: u64, count: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..count).map(|_| 2.0 * random.f64() - 1.0).collect()
}

fn view<'a>(values: &'a [f64], shape: &[usize]) -> View<'a> {
    View::new(values, shape).unwrap()
}

/// Every count of rows up to a few groups has another tail.
const ROWS: [usize; 9] = [0, 1, 2, 3, 5, 8, 17, 37, 131];

#[test]
fn a_matrix_times_a_vector_in_either_order_of_memory() {
    for program in on_each_backend(Program::builder("m @ v").row_shape("m", [2, 3]).row_shape("v", [3])) {
        for rows in ROWS {
            let (m, v) = (uniform(1, 6 * rows), uniform(2, 3 * rows));
            for strides in [[6, 3, 1], [1, rows as isize, 2 * rows as isize]] {
                let at = |row: usize, i: usize, j: usize| {
                    m[row * strides[0] as usize + i * strides[1] as usize + j * strides[2] as usize]
                };
                let product = |k: usize| {
                    let term = |j: usize| at(k / 2, k % 2, j) * v[k / 2 * 3 + j];
                    term(0) + term(1) + term(2)
                };
                let (mut out, mut batch) = (vec![0.0; 2 * rows], program.batch());
                batch.input("m", View::strided(&m, 0, &[rows, 2, 3], &strides).unwrap());
                assert_eq!(batch.input("v", view(&v, &[rows, 3])).shapes().unwrap().output(0), [rows, 2]);
                batch.output(0, &mut out).run().unwrap();
                assert_eq!(out, (0..2 * rows).map(product).collect::<Vec<_>>());
            }
        }
    }
}

#[test]
fn slices_are_rows_and_change_in_place() {
    let builder = Program::builder("p = [p[1], p[2], p[0] + 1]").row_shape("p", [3]).outputs(["p"]);
    for program in on_each_backend(builder) {
        for rows in ROWS {
            let mut p = counting(3 * rows);
            let wanted: Vec<f64> = p.chunks(3).flat_map(|p| [p[1], p[2], p[0] + 1.0]).collect();
            program.batch().update("p", &mut p).run().unwrap();
            assert_eq!(p, wanted);
        }
        let error = program.batch().update("p", &mut [0.0; 4]).run().unwrap_err();
        assert!(error.message().contains("`p` has a length of 4"), "{error}");
    }
}

const RECURRENCE: &str = "y = zeros(len(x)); s = 0
    for k in range(len(x)); s = s/2 + x[k]; if x[k] > 0; y[k] = s; end; end; y";

fn recurrence(x: &[f64], len: usize) -> Vec<f64> {
    let line = |x: &[f64]| {
        let step = |s: &mut f64, &x: &f64| {
            *s = *s / 2.0 + x;
            Some(if x > 0.0 { *s } else { 0.0 })
        };
        x.iter().scan(0.0, step).collect::<Vec<_>>()
    };
    x.chunks(len.max(1)).flat_map(line).collect()
}

#[test]
fn one_program_writes_lines_of_any_length_where_they_lie() {
    let mut limits = Limits::default();
    limits.array_bytes = 64;
    for program in on_each_backend(Program::builder(RECURRENCE).row_shape("x", [None]).limits(limits)) {
        for (rows, len) in ROWS.into_iter().zip([4, 3000, 0, 1, 70, 9, 2, 33, 5]) {
            let x = uniform(3, rows * len);
            let (wanted, mut out, mut narrow) =
                (recurrence(&x, len), vec![7.0; x.len()], vec![7_f32; x.len()]);
            let mut batch = program.batch();
            batch.input("x", view(&x, &[rows, len]));
            batch
                .output(0, ViewMut::strided(&mut out, 0, &[rows, len], &[1, rows as isize]).unwrap())
                .run()
                .unwrap();
            batch.output(0, ViewMut::new(&mut narrow, &[rows, len]).unwrap()).run().unwrap();
            assert_eq!((0..x.len()).map(|k| out[k % len * rows + k / len]).collect::<Vec<_>>(), wanted);
            assert_eq!(narrow, wanted.iter().map(|&y| y as f32).collect::<Vec<_>>());
        }
    }
}

#[test]
fn an_output_may_lie_on_a_line_or_a_table() {
    let whole = |values: &mut [f64], shape: &[usize], strides: &[isize]| {
        let first = values.as_mut_ptr().cast();
        // SAFETY: each caller's shape covers the values, and it uses them again only after its batch.
        unsafe {
            let element = ElementType::Float64;
            (
                View::from_raw_parts(first, element, shape, strides),
                ViewMut::from_raw_parts(first, element, shape, strides),
            )
        }
    };
    for program in on_each_backend(Program::builder(RECURRENCE).row_shape("x", [None])) {
        let mut x = uniform(4, 37 * 100);
        let (wanted, (input, output)) = (recurrence(&x, 100), whole(&mut x, &[37, 100], &[800, 8]));
        program.batch().input("x", input).output(0, output).run().unwrap();
        assert_eq!(x, wanted);
    }
    for program in on_each_backend(Program::builder("t[999 - row()]")) {
        let mut t = counting(1000);
        let (input, output) = whole(&mut t, &[1000], &[8]);
        program.batch().input("t", input).output(0, output).run().unwrap();
        assert!(t.iter().rev().eq(&counting(1000)));
    }
}

#[test]
fn open_lengths_are_checked_before_anything_is_written() {
    let program = Program::builder("a + b").row_shape("a", [None]).row_shape("b", [None]).build().unwrap();
    let (data, mut out) = (counting(200), [7.0; 100]);
    let mut batch = program.batch();
    batch.input("a", view(&data[..100], &[100])).input("b", view(&data[..99], &[99]));
    let error = batch.output(0, ViewMut::new(&mut out, &[100]).unwrap()).run().unwrap_err();
    assert!(error.message().contains("`a` of the shape (100,) and `b` of the shape (99,)"), "{error}");
    assert_eq!(out, [7.0; 100]);

    let mut limits = Limits::default();
    limits.array_bytes = 800;
    let source = "c = zeros(len(a)); c[k] = 1; c[0]";
    let program = Program::builder(source).row_shape("a", [None]).limits(limits).build().unwrap();
    let run = |len: usize| {
        let mut out = [0.0];
        program.batch().input("a", view(&data[..len], &[len])).input("k", &[0.0]).output(0, &mut out).run()
    };
    assert!(run(100).is_ok());
    assert_eq!(run(101).unwrap_err().limit(), Some(numlift::Limit::ArrayBytes));
}

#[test]
fn a_table_of_any_type_is_read_in_either_byte_order() {
    use ElementType::*;
    let half = |number: i8| [0xc200_u16, 0xc000, 0xbc00, 0, 0x3c00, 0x4000][(number + 3) as usize];
    let bytes = |element: ElementType, number: i8| match element {
        Float16 => half(number).to_le_bytes().to_vec(),
        Float32 => f32::from(number).to_le_bytes().to_vec(),
        Float64 => f64::from(number).to_le_bytes().to_vec(),
        _ => i64::from(number).to_le_bytes()[..element.size()].to_vec(),
    };
    let (i, j): (Vec<f64>, Vec<f64>) = (0..23).map(|row| (f64::from(row % 2), f64::from(row % 3))).unzip();
    for program in on_each_backend(Program::builder("j > 0 ? t[i, j] : 9")) {
        for element in [Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Float16, Float32, Float64] {
            let is_unsigned = matches!(element, UInt8 | UInt16 | UInt32 | UInt64);
            let number = |at: usize| at as i8 - if is_unsigned { 0 } else { 3 };
            for is_swapped in [false, true] {
                let ordered =
                    |bytes: Vec<u8>| if is_swapped { bytes.into_iter().rev().collect() } else { bytes };
                let data: Vec<u8> = (0..6).flat_map(|at| ordered(bytes(element, number(at)))).collect();
                let size = element.size() as isize;
                // SAFETY: the first axis runs backwards from the second of two lines.
                let table = unsafe {
                    View::from_raw_parts(data.as_ptr().offset(3 * size), element, &[2, 3], &[-3 * size, size])
                };
                let (table, mut out) = (if is_swapped { table.byte_swapped() } else { table }, [0.0; 23]);
                program
                    .batch()
                    .input("t", table)
                    .input("i", &i)
                    .input("j", &j)
                    .output(0, &mut out)
                    .run()
                    .unwrap();
                let wanted = |row: usize| {
                    if !row.is_multiple_of(3) { number(3 - row % 2 * 3 + row % 3).into() } else { 9.0 }
                };
                assert_eq!(out, std::array::from_fn(wanted), "{element} {is_swapped}");
            }
        }
    }
}

#[test]
fn an_integer_of_a_table_is_never_rounded_in_silence() {
    let table = [1 << 60, (1 << 60) + 1, -(1_i64 << 53) - 1];
    let run = |program: &Program, k: f64| {
        let mut out = [0.0; 9];
        let table = View::new(&table, &[3]).unwrap();
        program.batch().input("t", table).input("k", &[k; 9]).output(0, &mut out).run().map(|()| out[8])
    };
    for program in on_each_backend(Program::builder("t[k] - 1")) {
        assert_eq!(run(&program, 0.0).unwrap(), 2_f64.powi(60));
        for k in [1.0, 2.0] {
            assert!(run(&program, k).unwrap_err().to_string().contains("typed"));
        }
    }
    assert_eq!(run(&numlift::compile("t[k]/2").unwrap(), 1.0).unwrap(), 2_f64.powi(59));
}

#[test]
fn an_index_out_of_range_names_the_array_the_index_and_the_row() {
    for program in on_each_backend(Program::builder("field[0, j]")) {
        let (field, j, mut out) = ([0.0; 60], counting(40), [0.0; 40]);
        let mut batch = program.batch();
        let error = batch
            .input("field", view(&field, &[2, 30]))
            .input("j", &j)
            .output(0, &mut out)
            .run()
            .unwrap_err();
        assert!(error.message().contains("index 30") && error.message().contains("`field`"), "{error}");
        assert_eq!(error.row(), Some(30));
    }
}

const DEPOSIT: &str = "if w > -0.5; repeat n; grid[k] += w; grid[0] -= w/3; end; end";

fn deposited(cells: usize, [k, w, n]: [&[f64]; 3]) -> Vec<f64> {
    let mut grid = vec![1.0; cells];
    for row in (0..k.len()).filter(|&row| w[row] > -0.5) {
        for _ in 0..n[row] as usize {
            grid[k[row] as usize] += w[row];
            grid[0] += -(w[row] / 3.0);
        }
    }
    grid
}

fn check_deposits(program: &Program, cells: usize, n: &[f64]) {
    let k: Vec<f64> = uniform(5, n.len()).iter().map(|x| (x.abs() * cells as f64).floor()).collect();
    let (w, mut grid) = (uniform(6, n.len()), vec![1.0; cells]);
    program.batch().input("k", &k).input("w", &w).input("n", n).accumulator("grid", &mut grid).run().unwrap();
    assert_eq!(
        bits(&grid),
        bits(&deposited(cells, [&k, &w, n])),
        "{} rows on {}",
        n.len(),
        program.backend()
    );
}

#[test]
fn additions_are_made_once_and_in_the_order_of_the_rows() {
    for program in on_each_backend(Program::builder(DEPOSIT).threads(2)) {
        let many = if program.backend() == Backend::Interpreter { 2000 } else { 200_000 };
        for rows in ROWS.into_iter().chain([many]) {
            check_deposits(&program, 7, &(0..rows).map(|row| (row % 3) as f64).collect::<Vec<_>>());
        }
    }
}

#[test]
fn a_row_may_add_more_than_a_log_holds() {
    for program in
        on_each_backend(Program::builder(DEPOSIT)).filter(|it| it.backend() != Backend::Interpreter)
    {
        // The long rows are in the middle, and in a last group that overlaps.
        for long in [20, 36] {
            let mut n = [2.0; 37];
            n[long - 1..=long].fill(60_000.0);
            check_deposits(&program, 5, &n);
        }
    }
}

#[test]
fn a_log_grows_while_some_lanes_are_idle() {
    for program in on_each_backend(Program::builder(DEPOSIT)) {
        check_deposits(&program, 5, &(0..37).map(|row| f64::from(row * 40)).collect::<Vec<_>>());
    }
}

/// Without a loop a kernel adds by itself, unless it must wait for another thread.
#[test]
fn the_corners_of_cells_are_added_in_the_order_of_the_rows() {
    let source = "i = floor(x); wide[i] += w; wide[i + 1] -= w/3; narrow[i - 1] += w
        if w > 0; narrow[i] += w/7; counts[i]++; else; small[0] -= 3; end; wide[0] += sin(w)^2";
    for program in on_each_backend(Program::builder(source).threads(2)) {
        let many = if program.backend() == Backend::Interpreter { 2000 } else { 300_000 };
        for rows in ROWS.into_iter().chain([many]) {
            let (x, w): (Vec<f64>, _) =
                (uniform(7, rows).iter().map(|x| 3.0 + 2.0 * x).collect(), uniform(8, rows));
            let mut squares = vec![0.0; rows];
            numlift::compile("sin(w)^2")
                .unwrap()
                .batch()
                .input("w", &w)
                .output(0, &mut squares)
                .run()
                .unwrap();
            let mut wanted = ([1.0; 6], [1_f32; 6], [0_i64; 6], [0_u32]);
            let mut got = wanted;
            for ((i, w), square) in x.iter().map(|&x| x as usize).zip(&w).zip(squares) {
                let (wide, narrow, counts, small) = &mut wanted;
                wide[i] += w;
                wide[i + 1] -= w / 3.0;
                narrow[i - 1] = (f64::from(narrow[i - 1]) + w) as f32;
                if *w > 0.0 {
                    narrow[i] = (f64::from(narrow[i]) + w / 7.0) as f32;
                    counts[i] += 1;
                } else {
                    small[0] = small[0].wrapping_sub(3);
                }
                wide[0] += square;
            }
            let mut batch = program.batch();
            batch.input("x", &x).input("w", &w).accumulator("wide", &mut got.0);
            batch.accumulator("narrow", ViewMut::new(&mut got.1, &[6]).unwrap());
            batch.accumulator("counts", ViewMut::new(&mut got.2, &[6]).unwrap());
            batch.accumulator("small", ViewMut::new(&mut got.3, &[1]).unwrap()).run().unwrap();
            drop(batch);
            assert_eq!(got, wanted, "{rows} rows on {}", program.backend());
        }
    }
}

#[test]
fn each_neighbour_of_a_cell_is_checked() {
    for program in on_each_backend(Program::builder("i = floor(x); t[i] + t[i + 2] + t[i - 1]")) {
        for (odd, index) in
            [(0.5, Some("-1")), (1.0, None), (7.9, None), (8.0, Some("10")), (f64::NAN, Some("NaN"))]
        {
            let (t, mut x, mut out) = (counting(10), [4.0; 37], [0.0; 37]);
            x[21] = odd;
            let outcome =
                program.batch().input("t", view(&t, &[10])).input("x", &x).output(0, &mut out).run();
            match (outcome, index) {
                (Ok(()), None) => assert_eq!(out[21], 3.0 * odd.floor() + 1.0),
                (Err(error), Some(index)) => {
                    assert!(
                        error.message().to_lowercase().contains(&index.to_lowercase())
                            && error.row() == Some(21),
                        "{error}"
                    )
                }
                (outcome, _) => panic!("{odd} gives {outcome:?}"),
            }
        }
    }
}

#[test]
fn accumulators_of_any_numeric_type() {
    let builder = Program::builder("bytes[k] += 100; singles[k] += 0.5; waves[k] += 1 - 2i; counts[k]--");
    for program in on_each_backend(builder) {
        let (mut bytes, mut singles, mut waves, mut counts) =
            ([0_u8; 2], [0_f32; 2], [Complex64::ZERO; 2], [0_i64; 2]);
        let (k, mut batch) = ([0.0, 1.0, 1.0, 0.0, 1.0], program.batch());
        batch.input("k", &k).accumulator("waves", &mut waves);
        batch.accumulator("bytes", ViewMut::new(&mut bytes, &[2]).unwrap());
        batch.accumulator("singles", ViewMut::new(&mut singles, &[2]).unwrap());
        batch.accumulator("counts", ViewMut::new(&mut counts, &[2]).unwrap()).run().unwrap();
        assert_eq!((bytes, singles, counts), ([200, 44], [1.0, 1.5], [-2, -3]));
        assert_eq!(waves, [Complex64::new(2.0, -4.0), Complex64::new(3.0, -6.0)]);
    }
    for program in on_each_backend(Program::builder("counts[0] += w")) {
        let (mut counts, mut batch) = ([0_i32], program.batch());
        batch.input("w", &[1.0, 2.0, 2.5]).accumulator("counts", ViewMut::new(&mut counts, &[1]).unwrap());
        let error = batch.run().unwrap_err();
        assert_eq!((error.kind(), error.row()), (ErrorKind::Runtime, Some(2)));
    }
}

#[test]
fn a_row_adds_once_beside_reductions_that_come_in_chunks() {
    let program = numlift::compile("counts[x > mean(x)]++; sum(x)").unwrap();
    let (x, mut counts, mut sum, mut totals) = (counting(100), [0.0; 2], [0.0], program.totals());
    for _ in 0..totals.passes() {
        x.chunks(30).for_each(|x| program.batch().input("x", x).accumulate(&mut totals).unwrap());
        totals.finish_pass();
    }
    for x in x.chunks(30) {
        let mut batch = program.batch();
        batch
            .input("x", x)
            .accumulator("counts", &mut counts)
            .totals(&totals)
            .output(0, &mut sum)
            .run()
            .unwrap();
    }
    assert_eq!((counts, sum), ([50.0; 2], [4950.0]));
}

#[test]
fn single_calls_take_and_give_arrays() {
    let (m, v) = ([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]], [1.0, 10.0, 100.0]);
    let looped = "y = zeros(2); i = 0; while i < v[0] + 1; y[i] = m[i] @ v; i++; end; y";
    for source in ["m @ v", looped] {
        let builder = Program::builder(source).input("m", Type::Scalar).input("v", Type::Scalar);
        for program in on_each_backend(builder.row_shape("m", [2, 3]).row_shape("v", [3])) {
            let function = program.function::<([[f64; 3]; 2], [f64; 3]), [f64; 2]>().unwrap();
            assert_eq!(function.call((m, v)).unwrap(), [321.0, 654.0]);
            let tables = [Table::new(m.as_flattened()).with_shape(&[2, 3]).unwrap(), Table::new(v)];
            assert_eq!(program.call(&tables.map(Value::from)).unwrap(), [Table::new([321.0, 654.0]).into()]);
            let error = program.call(&[Table::new(v).into(), Table::new(v).into()]).unwrap_err();
            assert!(
                error.message().contains("`m` has the shape (3,)") && error.message().contains("(2, 3)"),
                "{error}"
            );
        }
    }
    let program = Program::builder(RECURRENCE).row_shape("x", [None]).build().unwrap();
    let x = uniform(7, 100);
    assert_eq!(program.call(&[Table::new(&x[..]).into()]).unwrap(), [Table::new(recurrence(&x, 100)).into()]);
}

const SPARSE: &str = "s = 0; for k in range(start, stop); s += data[k]*x[column[k]]; end; s";

/// The product of three sparse rows, whose bounds and columns are stored as `T`.
fn sparse_product<T: numlift::Storable>(
    program: &Program,
    bounds: [T; 4],
    columns: [T; 5],
) -> numlift::Result<[f64; 3]> {
    let (mut out, mut batch) = ([7.0; 3], program.batch());
    batch.input("start", View::new(&bounds[..3], &[3])?).input("stop", View::new(&bounds[1..], &[3])?);
    batch.input("data", &[1.0, 2.0, 3.0, 4.0, 5.0]).input("x", &[1.0, 10.0, 100.0]);
    batch.input("column", View::new(&columns, &[5])?).output(0, &mut out).run().map(|()| out)
}

#[test]
fn a_sparse_product_checks_every_index() {
    for program in on_each_backend(Program::builder(SPARSE)) {
        let wanted = [201.0, 0.0, 543.0];
        assert_eq!(sparse_product(&program, [0, 2, 2, 5], [0, 2, 0, 1, 2]).unwrap(), wanted);
        assert_eq!(sparse_product(&program, [0_i64, 2, 2, 5], [0, 2, 0, 1, 2]).unwrap(), wanted);
        assert_eq!(
            sparse_product(&program, [-0.5, 2.9, 2.0, 5.5], [-0.0, 2.5, 0.9, 1.0, 2.0]).unwrap(),
            wanted
        );
        assert_eq!(sparse_product(&program, [99, 2, 2, 5], [0, 2, 0, 1, 2]).unwrap(), [0.0, 0.0, 543.0]);
        let failures = [
            (sparse_product(&program, [0, 2, 2, 6], [0, 2, 0, 1, 2]), "index 5 ", 2),
            (sparse_product(&program, [-1, 2, 2, 5], [0, 2, 0, 1, 2]), "index -1 ", 0),
            (sparse_product(&program, [0, 2, 2, 5], [0, 2, 0, -1, 2]), "index -1 ", 2),
            (sparse_product(&program, [0, 2, 2, 5], [0_i64, 2, 0, (1 << 53) + 1, 2]), "out of range", 2),
            (sparse_product(&program, [0.0, 2.0, 1e300, 5.0], [0.0; 5]), "index 5 ", 1),
            (sparse_product(&program, [0.0, 2.0, 2.0, 5.0], [0.0, f64::NAN, 0.0, 0.0, 0.0]), "index NaN ", 0),
            (sparse_product(&program, [0.0, 2.0, 2.0, 5.0], [0.0, -0.5, 0.0, 0.0, 0.0]), "index -0.5 ", 0),
        ];
        for (outcome, words, row) in failures {
            let error = outcome.unwrap_err();
            assert!(error.message().contains(words) && error.row() == Some(row), "{error}");
        }
    }
    for (loop_steps, passes) in [(3, true), (2, false)] {
        let mut limits = Limits::default();
        limits.loop_steps = loop_steps;
        for program in on_each_backend(Program::builder(SPARSE).limits(limits)) {
            assert_eq!(sparse_product(&program, [0, 2, 2, 5], [0; 5]).is_ok(), passes);
        }
    }
}

#[test]
fn neighbouring_elements_of_a_table_come_together() {
    let (r, j) = (uniform(8, 15), [4.0, 9.0, 0.0, 3.0, 4.0, -1.0, 1.0, 2.0, 2.0, 0.0, 4.0]);
    let waves: Vec<Complex64> = r.chunks(3).map(|r| Complex64::new(r[0], r[2])).collect();
    let source = "j >= 0 and j < 5 ? r[j, 2] - 2*r[j, 0] + r[j, 1]*imag(z[j]) + real(z[j]) : 7";
    for program in
        on_each_backend(Program::builder(source).input("z", Type::ComplexArray).data_shape("r", &[5, 3]))
    {
        let (mut out, mut batch) = ([0.0; 11], program.batch());
        batch
            .input("r", view(&r, &[5, 3]))
            .input("z", &waves)
            .input("j", &j)
            .output(0, &mut out)
            .run()
            .unwrap();
        let wanted = |j: f64| {
            r.chunks(3)
                .nth(j as usize)
                .filter(|_| j >= 0.0)
                .map_or(7.0, |r| r[2] - 2.0 * r[0] + r[1] * r[2] + r[0])
        };
        assert_eq!(out, j.map(wanted));
    }
}
