//! A formula has NumPy's value and shape, or is an error.

use numlift::{ErrorKind, Program, Type, View, ViewMut};

use super::{run, shaped};
use crate::{counting, on_each_backend};

/// `t` counts from 0 to 11.
fn evaluate(program: &Program) -> numlift::Result<(Vec<usize>, Vec<f64>)> {
    let t = counting(12);
    let all: [(&str, &[f64], &[usize]); 5] = [
        ("t", &t, &[2, 2, 3]),
        ("m", &[1.0, 2.0, 3.0, 5.0, 8.0, 11.0], &[2, 3]),
        ("c", &[2.0, 5.0], &[2, 1]),
        ("w", &[1.0, 4.0, 3.0], &[3]),
        ("s", &[7.0], &[]),
    ];
    let is_input = |name| program.inputs().iter().any(|input| input.name() == name);
    run(program, &all.into_iter().filter(|input| is_input(input.0)).collect::<Vec<_>>())
}

fn check(cases: &[(&str, &[usize], &[f64])]) {
    for &(source, shape, values) in cases {
        for program in on_each_backend(shaped(source)) {
            let got = evaluate(&program).unwrap_or_else(|error| panic!("{error}"));
            assert_eq!(got, (shape.to_vec(), values.to_vec()), "{source} on {}", program.backend());
        }
    }
}

#[test]
fn a_reduction_counts_each_element_of_its_argument_once() {
    check(&[
        ("m*w/sum(w)", &[2, 3], &[0.125, 1.0, 1.125, 0.625, 4.0, 4.125]),
        ("m + prod(c)", &[2, 3], &[11.0, 12.0, 13.0, 15.0, 18.0, 21.0]),
        ("sum(m) + argmax(c)", &[], &[31.0]),
        ("sum(m) + argmax(w)", &[], &[31.0]),
        ("sum(m - sum(w))", &[], &[-18.0]),
        ("sum(max(m))", &[], &[11.0]),
        ("sum(max(m, axis=1))", &[], &[14.0]),
        ("sum(max(m, axis=1), axis=0)", &[], &[14.0]),
        ("sum((mean(m, axis=0) - w)^2)", &[], &[21.0]),
        ("sum(m) + sum(c, where=w > 2)", &[], &[44.0]),
        ("sum(t) + sum(w*c)", &[], &[122.0]),
    ]);
}

#[test]
fn a_result_lacks_the_reduced_axes() {
    check(&[
        ("mean(m, axis=0) - w", &[3], &[2.0, 1.0, 4.0]),
        ("sum(m, axis=1)/max(m - 9)", &[2], &[3.0, 12.0]),
        ("w*sum(m)", &[3], &[30.0, 120.0, 90.0]),
        ("c*sum(m)", &[2, 1], &[60.0, 150.0]),
        ("sum(t, axis=0) - m", &[2, 3], &[5.0, 6.0, 7.0, 7.0, 6.0, 5.0]),
        ("sum(sum(t, axis=2), axis=1)", &[2], &[15.0, 51.0]),
        ("sum(sum(t, axis=0), axis=-1)", &[2], &[24.0, 42.0]),
        ("sum(c, axis=1) + min(m)", &[2], &[3.0, 6.0]),
        ("sum(c, axis=0) + min(m)", &[1], &[8.0]),
    ]);
}

#[test]
fn keepdims_leaves_them_with_a_length_of_one() {
    check(&[
        ("sum(m, axis=1, keepdims=True)", &[2, 1], &[6.0, 24.0]),
        ("sum(m, keepdims=true)", &[1, 1], &[30.0]),
        ("sum(m, keepdims=False, axis=1)", &[2], &[6.0, 24.0]),
        ("sum(w, keepdims=1) + max(t)", &[1], &[19.0]),
        ("argmax(m, where=m < 9, keepdims=True, axis=-1)", &[2, 1], &[2.0, 1.0]),
        ("sum(m, axis=1, keepdims=True)*w", &[2, 3], &[6.0, 24.0, 18.0, 24.0, 96.0, 72.0]),
        ("sum(m, axis=0) + sum(m, axis=1, keepdims=True)", &[2, 3], &[12.0, 16.0, 20.0, 30.0, 34.0, 38.0]),
        ("sum(sum(t, axis=0, keepdims=True), axis=1, keepdims=True)", &[1, 1, 3], &[18.0, 22.0, 26.0]),
        ("sum(max(m, axis=1, keepdims=True), axis=1)", &[2], &[3.0, 11.0]),
    ]);
}

#[test]
fn the_three_exceptions() {
    check(&[
        ("m - mean(m, axis=1)", &[2, 3], &[-1.0, 0.0, 1.0, -3.0, 0.0, 3.0]),
        ("sum(m - max(m, axis=1))", &[], &[-12.0]),
        ("c - max(m, axis=1)", &[2, 1], &[-1.0, -6.0]),
        ("sum(1) + min(m)", &[], &[7.0]),
        ("sum(s) + min(m)", &[], &[43.0]),
        ("sum(w + (random() > 1)) + min(m)", &[], &[17.0]),
        ("sum(w + row(0)) + min(m)", &[], &[20.0]),
        ("total = sum(m); w", &[2, 3], &[1.0, 4.0, 3.0, 1.0, 4.0, 3.0]),
    ]);
}

#[test]
fn an_operand_that_changes_no_value_still_gives_its_axes() {
    check(&[
        ("sum(ones_like(w)) + min(m)", &[], &[4.0]),
        ("sum(w*ones_like(m))", &[], &[16.0]),
        ("sum(w*m^0)", &[], &[16.0]),
        ("sum(w + imag(m))", &[], &[16.0]),
        ("sum(m > 4 ? w : w)", &[], &[16.0]),
        ("sum(w + (m > 4 and 0))", &[], &[16.0]),
        ("sum((m > 0 or 1)*w)", &[], &[16.0]),
        ("sum(1 ? w : m)", &[], &[16.0]),
        ("y = s*w; sum(diff(m > 4 ? y : y, s))", &[], &[16.0]),
        ("y = w; repeat s; y *= m^0; end; sum(y)", &[], &[16.0]),
        ("sum(w*!!(m > 4 ? 1 : 2))", &[], &[16.0]),
        ("sum(all(c > 4 ? 1 : 2, axis=1)) + min(m)", &[], &[3.0]),
        ("sum(w)*ones_like(c)", &[2, 1], &[8.0, 8.0]),
        ("sum(diff(w*s + c, s))", &[], &[16.0]),
    ]);
    for source in ["sum(k*0 + w)", "sum(bitand(k, 0) + w)", "sum(isnan(k) + w)", "sum(w*k^0)"] {
        let builder = shaped(source).typed(true).input("k", Type::Int32).input("w", Type::Scalar);
        let (program, mut total) = (builder.build().unwrap(), [0.0]);
        let mut batch = program.batch();
        batch.input("k", View::new(&[3_i32; 5], &[5, 1]).unwrap()).input("w", &[1.0, 2.0]);
        batch.output(0, &mut total).run().unwrap();
        assert_eq!(total, [15.0], "{source}");
    }
}

#[test]
fn what_numpy_would_number_or_line_up_otherwise_is_an_error() {
    for (source, culprit, advice) in [
        ("m - mean(w, axis=0)", "mean(w, axis=0)", "`axis=-1`"),
        ("t - mean(m, axis=1)", "mean(m, axis=1)", "`axis=-1`"),
        ("m - mean(w, axis=1)", "mean(w, axis=1)", "`axis=-1`"),
        ("sum(sum(m, axis=0), axis=0)", "sum(sum(m, axis=0), axis=0)", "`axis=-1`"),
        ("sum(sum(t, axis=0), axis=1)", "sum(sum(t, axis=0), axis=1)", "`axis=-1`"),
        ("sum(sum(t, axis=2), axis=-2)", "sum(sum(t, axis=2), axis=-2)", "`axis=0`"),
        ("sum(max(m, axis=1), axis=1)", "sum(max(m, axis=1), axis=1)", "`keepdims=True`"),
        ("sum(m, axis=1)*w", "sum(m, axis=1)", "`keepdims=True`"),
        ("sum(sum(m, axis=1)*w)", "sum(m, axis=1)", "`keepdims=True`"),
        ("sum(t, axis=1) - m", "sum(t, axis=1)", "`keepdims=True`"),
    ] {
        let error = evaluate(&shaped(source).build().unwrap()).expect_err(source);
        assert_eq!((error.kind(), &source[error.span().unwrap()]), (ErrorKind::Argument, culprit));
        assert!(error.to_string().contains(advice), "{error}");
    }
    assert!(evaluate(&shaped("sum(m, axis=0) + sum(m, axis=1)").build().unwrap()).is_err());
}

#[test]
fn each_output_and_its_derivatives_have_a_shape_of_their_own() {
    let builder = shaped("y = s*m; lines = sum(y, axis=1); total = sum(s*w)").parameter("s", Type::Scalar);
    for program in on_each_backend(builder.outputs(["y", "lines", "total"]).derivatives(["s"])) {
        let (m, mut batch) = (counting(6), program.batch());
        batch.input("m", View::new(&m, &[2, 3]).unwrap()).input("w", &[1.0, 4.0, 3.0]).input("s", 2.0);
        let shapes = batch.shapes().unwrap();
        let shapes: Vec<&[usize]> = (0..6).map(|output| shapes.output(output)).collect();
        assert_eq!(shapes, [&[2, 3][..], &[2], &[]].repeat(2));
        let mut outputs: Vec<Vec<f64>> =
            shapes.iter().map(|shape| vec![0.0; shape.iter().product()]).collect();
        for (position, (output, shape)) in outputs.iter_mut().zip(&shapes).enumerate() {
            batch.output(position, ViewMut::new(output, shape).unwrap());
        }
        batch.run().unwrap();
        drop(batch);
        let doubled: Vec<f64> = m.iter().map(|m| 2.0 * m).collect();
        assert_eq!(outputs, [&doubled[..], &[6.0, 24.0], &[16.0], &m, &[3.0, 12.0], &[8.0]]);
    }
}

#[test]
fn an_input_is_counted_by_its_shape_and_not_by_its_strides() {
    let (program, mut total) = (shaped("sum(w) + max(m)").build().unwrap(), [0.0]);
    for (lines, expected) in [(4, 32.0), (1, 8.0), (4, 32.0)] {
        let mut batch = program.batch();
        batch.input("w", View::strided(&[1.0, 4.0, 3.0], 0, &[lines, 3], &[0, 1]).unwrap());
        batch.input("m", View::new(&[0.0; 12], &[4, 3]).unwrap()).output(0, &mut total).run().unwrap();
        drop(batch);
        assert_eq!(total, [expected]);
    }
}
