//! Data with a shape: views, broadcasting and reductions along axes.

mod arrays;
mod formulas;
mod layouts;
mod lines;
mod many_folds;
mod memory;
mod overlaps;
mod own_axes;
mod places;
mod plain;
mod records;
mod ways_in;

use numlift::{ErrorKind, Program, ProgramBuilder, View, ViewMut};

use crate::{bits, counting, on_each_backend};

fn shaped(source: &str) -> ProgramBuilder {
    Program::builder(source).shaped(true)
}

/// The first output's shape and values.
fn run(program: &Program, inputs: &[(&str, &[f64], &[usize])]) -> numlift::Result<(Vec<usize>, Vec<f64>)> {
    let mut batch = program.batch();
    for &(name, values, shape) in inputs {
        batch.input(name, View::new(values, shape)?);
    }
    let shape = batch.shapes()?.output(0).to_vec();
    let mut values = vec![0.0; shape.iter().product()];
    batch.seed(3).output(0, ViewMut::new(&mut values, &shape)?).run()?;
    Ok((shape, values))
}

#[test]
fn shapes_that_do_not_fit_name_the_inputs_before_anything_is_written() {
    let (program, mut out) = (shaped("sum(a*b, axis=1)").build().unwrap(), [7.0; 3]);
    let error = run(&program, &[("a", &[0.0; 6], &[2, 3]), ("b", &[0.0; 2], &[2])]).unwrap_err();
    assert!(["`a`", "`b`", "(2, 3)", "(2,)"].iter().all(|part| error.message().contains(part)), "{error}");
    let error = run(&program, &[("a", &[0.0; 2], &[2]), ("b", &[0.0; 2], &[2])]).unwrap_err();
    assert!(error.message().contains("axis 1") && error.span().is_some(), "{error}");
    let mut batch = program.batch();
    batch.input("a", View::new(&[1.0; 6], &[2, 3]).unwrap()).input("b", 2.0);
    let error = batch.output(0, ViewMut::new(&mut out, &[3]).unwrap()).run().unwrap_err();
    assert!(error.message().contains("should have (2,)"), "{error}");
    assert_eq!(out, [7.0; 3]);
}

#[test]
fn safe_views_stay_within_their_slices() {
    let data = [0.0; 6];
    assert!(View::new(&data, &[2, 4]).is_err() && View::new(&data, &[usize::MAX, 2, 0]).is_err());
    assert!(View::strided(&data, 5, &[2, 3], &[-3, -1]).is_ok());
    for (first, strides) in [(4, [-3, -1]), (1, [3, 1]), (0, [isize::MAX, isize::MIN]), (usize::MAX, [0, 0])]
    {
        assert!(View::strided(&data, first, &[2, 3], &strides).is_err());
    }
    let (program, mut out) = (shaped("a").build().unwrap(), [0.0; 6]);
    let repeating = ViewMut::strided(&mut out, 0, &[2, 3], &[1, 1]).unwrap();
    assert_eq!(
        program.batch().input(0, 1.0).output(0, repeating).run().unwrap_err().kind(),
        ErrorKind::Argument
    );
}

#[test]
fn an_error_names_the_lowest_failing_element() {
    let mut k = vec![0.0; 3 * 900];
    for row in [3 * 500 + 2, 3 * 501, 3 * 800 + 1] {
        k[row] = 9.0;
    }
    for source in ["v = [1, 2]; v[k]*w", "v = [1, 2]; sum(v[k]*w, axis=1)", "v = [1, 2]; sum(v[k]*w)"] {
        for program in on_each_backend(shaped(source)) {
            let error = run(&program, &[("k", &k, &[900, 3]), ("w", &[1.0; 3], &[3])]).unwrap_err();
            assert_eq!(error.index(), Some(&[500, 2][..]), "{source} on {}", program.backend());
        }
    }
}

#[test]
fn draws_count_rows_in_c_order() {
    let zeros = [0.0; 40 * 3];
    let flat = run(&shaped("a + random()").build().unwrap(), &[("a", &zeros, &[120])]).unwrap().1;
    for program in on_each_backend(shaped("a + b + random()")) {
        let drawn = run(&program, &[("a", &zeros[..40], &[40, 1]), ("b", &zeros[..3], &[3])]).unwrap().1;
        assert_eq!(bits(&drawn), bits(&flat));
    }
    for program in on_each_backend(shaped("max(a + random(), axis=0)")) {
        let greatest: Vec<f64> =
            (0..3).map(|column| flat[column..].iter().copied().step_by(3).fold(0.0, f64::max)).collect();
        assert_eq!(run(&program, &[("a", &zeros, &[40, 3])]).unwrap().1, greatest);
    }
}

#[test]
fn a_long_sum_across_lines_keeps_its_digits() {
    let (tenth, mut sums) = ([0.1; 16], [0.0; 16]);
    let program = shaped("sum(a, axis=0)").build().unwrap();
    let lines = View::strided(&tenth, 0, &[1_000_000, 16], &[0, 1]).unwrap();
    program.batch().input(0, lines).output(0, &mut sums).run().unwrap();
    assert!(sums.iter().all(|sum| (sum - 100_000.0).abs() < 1e-10), "{sums:?}");
}

#[test]
fn a_nan_wins_a_position() {
    let mut a = counting(2000);
    (a[700], a[1500]) = (f64::NAN, f64::NAN);
    for name in ["argmin", "argmax"] {
        for program in on_each_backend(shaped(&format!("{name}(a)"))) {
            assert_eq!(run(&program, &[("a", &a, &[2000])]).unwrap().1, [700.0]);
            assert_eq!(run(&program, &[("a", &[f64::INFINITY; 70], &[70])]).unwrap().1, [0.0]);
        }
    }
}

#[test]
fn totals_that_missed_a_part_or_had_one_twice_give_no_value() {
    let program = shaped("sum(a)").build().unwrap();
    for starts in [&[0][..], &[0, 2, 2]] {
        let mut totals = program.totals_in_parts(&[4], &[0]).unwrap();
        for &start in starts {
            let range = start..start + 2;
            program.batch().part(&[4], &[range]).input(0, &[1.0; 2]).accumulate(&mut totals).unwrap();
        }
        let bytes = totals.to_bytes().unwrap();
        assert!((0..bytes.len()).all(|len| program.totals_from_bytes(&bytes[..len]).is_err()));
        assert!(shaped("max(a)").build().unwrap().totals_from_bytes(&bytes).is_err());
        totals.finish_pass();
        assert!(program.batch().shape(&[4]).totals(&totals).output(0, &mut [0.0]).run().is_err());
    }
}

#[cfg(feature = "ndarray")]
#[test]
fn ndarray_views_keep_their_strides() {
    let a = ndarray::Array::from_shape_vec((2, 3), counting(6)).unwrap();
    let mut sums = ndarray::Array1::<f64>::zeros(3);
    let (program, reversed) = (shaped("sum(a, axis=1)").build().unwrap(), a.slice(ndarray::s![.., ..;-1]));
    program
        .batch()
        .input(0, View::from(reversed.t()))
        .output(0, ViewMut::from(sums.view_mut()))
        .run()
        .unwrap();
    assert_eq!(sums.to_vec(), [7.0, 5.0, 3.0]);
}

#[test]
fn random_programs_over_arrays_agree_with_plain_loops() {
    let seeds = crate::random_programs::seeds(0..40);
    let finished = seeds.clone().filter(|&seed| arrays::check_values(seed)).count();
    assert!(2 * finished >= seeds.count(), "too few programs ran to their end");
}

#[test]
fn random_derivatives_by_arrays_agree_with_plain_loops() {
    let seeds = crate::random_programs::seeds(0..30);
    let slopes: usize = seeds.clone().map(arrays::check_derivatives).sum();
    assert!(slopes >= seeds.count() / 2, "too few slopes were other than 0");
}
