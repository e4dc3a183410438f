//! Binding columns, in every way and at every alignment.

use numlift::{Backend, Complex64, ErrorKind, InputData, Program, Table, Type, compile};

use crate::{counting, on_each_backend};

#[test]
fn every_length_and_offset_writes_just_its_own_rows() {
    let x = counting(2200);
    let z: Vec<Complex64> = x.iter().map(|&x| Complex64::new(x, -2.0 * x)).collect();
    for program in
        on_each_backend(Program::builder("p = 3*x; q = z + x").input("z", Type::Complex).outputs(["p", "q"]))
    {
        let lengths = (0..70).chain([511, 512, 513, 2100]);
        for (rows, offset) in lengths.flat_map(|rows| (0..8).map(move |offset| (rows, offset))) {
            let span = offset..offset + rows;
            let (mut p, mut q) = (vec![-1.0; rows + 16], vec![Complex64::I; rows + 16]);
            let mut batch = program.batch();
            batch.input("x", &x[span.clone()]).input("z", &z[span.clone()]);
            batch.output("p", &mut p[span.clone()]).output("q", &mut q[span.clone()]).run().unwrap();
            for row in 0..rows + 16 {
                let expected =
                    if span.contains(&row) { (3.0 * x[row], z[row] + x[row]) } else { (-1.0, Complex64::I) };
                assert_eq!((p[row], q[row]), expected, "row {row} of {span:?} on {}", program.backend());
            }
        }
    }
}

#[test]
fn columns_too_large_for_the_caches_are_right() {
    let x = counting(3_300_003);
    for program in
        on_each_backend(Program::builder("x + 1")).filter(|program| program.backend() != Backend::Interpreter)
    {
        assert!(program.map(&[&x[..x.len() - 1]]).unwrap() == x[1..], "{}", program.backend());
    }
}

#[test]
fn a_large_output_is_right_beside_a_wider_input_at_every_alignment() {
    let x = counting(2_200_003);
    let z: Vec<Complex64> = x.iter().map(|&x| Complex64::new(x, 1.0)).collect();
    let mut out = vec![0.0; x.len() - 4];
    let programs = on_each_backend(Program::builder("real(z) + imag(z)").input("z", Type::Complex));
    for program in programs.filter(|program| program.backend() != Backend::Interpreter) {
        for first in 0..4 {
            program.batch().input(0, &z[first..][..out.len()]).output(0, &mut out).run().unwrap();
            assert!(out == x[first + 1..][..out.len()], "{} from {first}", program.backend());
        }
    }
}

#[test]
fn states_are_swapped_and_stepped_in_place() {
    let builder =
        Program::builder("t = x; x = v + dt; v = t").parameter("dt", Type::Scalar).outputs(["x", "v"]);
    for program in on_each_backend(builder) {
        let (mut x, mut v) = (counting(77), vec![100.0; 77]);
        let mut batch = program.batch();
        batch.update("x", &mut x).update("v", &mut v).input("dt", 1.0).run().unwrap();
        assert_eq!(batch.column("x"), Some(&[101.0; 77][..]));
        assert_eq!(batch.column::<Complex64>("x"), None);
        batch.input("dt", 0.5).run().unwrap();
        assert_eq!((x, v), (counting(77).iter().map(|x| x + 0.5).collect(), vec![101.0; 77]));
    }
}

#[test]
fn divisions_that_start_a_group_early_see_the_old_values_in_place() {
    for program in on_each_backend(Program::builder("r = 1/x; x = ((r + x)*r + 2)*r + 3")) {
        for rows in [1, 64, 200, 2500] {
            let mut x: Vec<f64> = counting(rows).iter().map(|row| row + 1.0).collect();
            let expected: Vec<f64> =
                x.iter().map(|x| ((x.recip() + x) * x.recip() + 2.0) * x.recip() + 3.0).collect();
            program.batch().update("x", &mut x).run().unwrap();
            assert_eq!(x, expected);
        }
    }
}

#[test]
fn single_numbers_stand_for_columns() {
    for program in on_each_backend(Program::builder("sqrt(x) + z").input("z", Type::Complex)) {
        let rows = counting(if program.backend() == Backend::Interpreter { 1100 } else { 100_003 });
        let squares: Vec<f64> = rows.iter().map(|row| row * row).collect();
        let mut out = vec![Complex64::ZERO; rows.len()];
        program
            .batch()
            .input("x", &squares)
            .input("z", Complex64::new(0.5, 2.0))
            .output(0, &mut out)
            .run()
            .unwrap();
        let expected = rows.iter().map(|row| Complex64::new(row + 0.5, 2.0));
        assert!(out.into_iter().eq(expected), "{}", program.backend());
    }
}

#[test]
fn a_program_without_columns_fills_its_output() {
    for program in
        on_each_backend(Program::builder("2*p").parameter("p", Type::Scalar).input("unused", Type::Scalar))
    {
        let mut out = [0.0; 41];
        program.batch().input("p", 4.0).output(0, &mut out).run().unwrap();
        assert_eq!(out, [8.0; 41]);
    }
}

#[test]
fn data_that_does_not_fit_is_an_error_that_names_it() {
    let program = Program::builder("speed*p + t[0]").parameter("p", Type::Scalar).build().unwrap();
    let (column, complex, table) = ([1.0; 3], [Complex64::I; 3], Table::new([1.0]));
    let cases: [(&str, InputData<'_>, &str); 7] = [
        ("speed", (&column[..2]).into(), "`result` has a length of 3, but should have 2"),
        ("speed", (&complex).into(), "`speed` has the type scalar, but its data is complex"),
        ("speed", (&table).into(), "`speed` has the type scalar, but its data is array"),
        ("p", (&column).into(), "`p` takes one value for all rows"),
        ("t", (&complex).into(), "`t` has the type array, but its data is complex128"),
        ("t", 1.0.into(), "`t` is an array, but its data is one value"),
        ("sped", 1.0.into(), "did you mean `speed`?"),
    ];
    for (name, data, expected) in cases {
        let mut out = [0.0; 3];
        let mut batch = program.batch();
        let error = batch
            .input("speed", &column)
            .input("p", 1.0)
            .input("t", &table)
            .input(name, data)
            .output(0, &mut out)
            .run()
            .unwrap_err();
        assert!(error.kind() == ErrorKind::Argument && error.to_string().contains(expected), "{error}");
    }
    let message = |outcome: numlift::Result<()>| outcome.unwrap_err().message().to_owned();
    let double = compile("2*x").unwrap();
    assert_eq!(message(double.batch().output(0, &mut [0.0; 3]).run()), "the input `x` has no data");
    assert_eq!(message(double.batch().input(0, &column).run()), "the output `result` has nowhere to go");
    assert_eq!(message(double.batch().input(1, &column).run()), "the program has no input `1`");
    assert!(
        message(double.batch().input(0, &column).output(0, &mut [Complex64::I; 3]).run())
            .contains("its data is complex")
    );
    let array = Program::builder("v[3]").outputs(["v"]).build().unwrap();
    assert!(message(array.batch().output(0, &mut [0.0; 5]).run()).contains("(4,)"));
}
