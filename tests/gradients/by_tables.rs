//! Derivatives by an array that all rows share.

use numlift::{Complex64, ProgramBuilder, Type, View, ViewMut};

use crate::assert_near;
use crate::differences::{
    Data, Inputs, check_gradient, differences, everywhere, line, outputs, picks, shaped, smooth,
};

fn inputs(rows: &[usize], table: &[usize]) -> [(&'static str, Data); 3] {
    [("w", smooth(1, table)), ("k", picks(2, rows, table[0])), ("x", smooth(3, rows))]
}

fn refusal(builder: ProgramBuilder, inputs: &Inputs<'_>) -> String {
    builder.build().and_then(|program| outputs(&program, inputs)).unwrap_err().message().into()
}

#[test]
fn a_value_of_each_row_has_an_array_in_each_row() {
    let inputs = inputs(&[5], &[7]);
    for source in [
        "w[0]*exp(-w[1]*x) - k",
        "x > 0.6 ? w[k]^2 : w[6 - k]*w[k]",
        "interp(x, [0, 0.2, 0.4, 0.6, 0.8, 1, 1.1], w)^2",
        "s = 0; for j in range(k); s += w[j]*x; end; s",
        "[w[k]*mean(x), x*w[2]]",
    ] {
        let builder = shaped(source);
        let gradient = check_gradient(&builder, &inputs, &["w"]).remove(0);
        assert_eq!((gradient.shape[0], gradient.shape.last()), (5, Some(&7)), "{source}");
    }
}

#[test]
fn a_loss_has_one_array_for_all_rows() {
    let inputs = inputs(&[4, 9], &[7]);
    for source in [
        "sum((w[k] - x)^2)",
        "mean(w[k]*x, where=x > 0.5) + sum(w[0])",
        "var(w[k]*x)*w[3]",
        "max(w[k]*x) - min(w[k] + x, where=k > 2)",
        "prod(w[k]*x + 0.5)",
        "z = w[k]*x; sum(((z - mean(z))/std(z))^3)",
        "z = exp(w[k]*x); sum(log(sum(z, axis=1))^2) + max(mean(z, axis=0))",
        "z = w[k]*x; sum(z*max(z, axis=1), where=x > 0.4)",
        "s = 0; for j in range(len(w)); s += w[j]^2; end; s*mean(w[k]) + s",
        "y = x; repeat 20; y = tanh(w[k]*y + w[0]); end; sum(y)",
        "sum((interp(x, [0, 0.2, 0.4, 0.6, 0.8, 1, 1.1], w) - k)^2, where=k > 1)",
        "s = 0; for j in range(k, k + x > 4 ? 7 : k + 2); s += w[j]*x; end; sum(s^2)",
        "sum(diff(sin(w[k]*x), x))",
        "y = x; rate = w[k]; while y < 9; y *= 1.5 + rate; end; sum(y)",
    ] {
        let builder = shaped(source);
        assert_eq!(check_gradient(&builder, &inputs, &["w"])[0].shape, [7], "{source}");
        assert!(builder.gradient(["w"]).build().unwrap().outputs()[0].is_shared());
    }
}

#[test]
fn it_stands_beside_other_outputs() {
    let inputs =
        [("w", smooth(1, &[7])), ("k", picks(2, &[9], 7)), ("x", smooth(3, &[4, 9])), ("p", smooth(4, &[]))];
    let loss = "sum(sin(sin(sin(w[k]*k)*k)*k)*k)";
    let expected = differences(&shaped(loss), &inputs, "w", 7);
    for source in [
        format!("loss = {loss}; a = x; g = diff(loss, w)"),
        format!("loss = {loss}; a = diff(exp(sin(sin(x*p)*x)*x)*x, p); g = diff(loss, w)"),
        format!(
            "function slopes(of, by); return diff(of, by); endfunc; loss = {loss}; a = mean(x); g = slopes(loss, w)"
        ),
    ] {
        let all =
            everywhere(&shaped(&source).parameter("p", Type::Scalar).outputs(["loss", "a", "g"]), &inputs);
        assert_eq!(all[0], everywhere(&shaped(loss), &inputs)[0]);
        assert_near(&all[2].values, &expected, 1e-6, &source);
    }
    let all = everywhere(&shaped(loss).derivatives(["w"]), &inputs);
    assert_near(&all[1].values, &expected, 1e-6, "asked for");
}

#[test]
fn tables_of_several_axes_and_shared_row_arrays_have_them_too() {
    let matrix = inputs(&[11], &[4, 3]);
    for source in ["sum(norm(w[k] - x))", "sum(w[k]*x, rows=all)", "sum(w[k, 2*x]^2)"] {
        check_gradient(&shaped(source).data_shape("w", &[4, 3]), &matrix, &["w"]);
    }
    for (len, is_fixed) in [(3, true), (70, true), (5, false)] {
        let inputs = [("w", smooth(1, &[len])), ("v", smooth(2, &[9, len])), ("x", smooth(3, &[9]))];
        let builder = shaped("mean((tanh(dot(w, v)/len(w)) - x)^2) + norm(w)").parameter("w", Type::Scalar);
        let builder =
            builder.row_shape("w", [is_fixed.then_some(len)]).row_shape("v", [is_fixed.then_some(len)]);
        assert_eq!(check_gradient(&builder, &inputs, &["w"])[0].shape, [len]);
    }
}

#[test]
fn a_complex_table_has_complex_slopes() {
    let (w, i) = ([Complex64::new(1.0, 2.0), Complex64::new(-3.0, 0.5)], Complex64::I);
    for (source, expected) in [
        ("diff(sum(1i*w[k]^2), w)", [2.0 * i * w[0], 4.0 * i * w[1]]),
        ("diff(sum(1i*interp(k/2, [0, 1], w)), w)", [2.0 * i, i]),
    ] {
        let program = shaped(source).parameter("w", Type::ComplexArray).build().unwrap();
        let mut slopes = [Complex64::ONE; 2];
        let (table, view) = (View::new(&w, &[2]).unwrap(), ViewMut::new(&mut slopes, &[2]).unwrap());
        program.batch().input("w", table).input("k", &[1.0, 0.0, 1.0]).output(0, view).run().unwrap();
        assert_eq!(slopes, expected, "{source}");
    }
}

#[test]
fn the_size_of_the_table_does_not_count_against_a_row() {
    let mut limits = numlift::Limits::default();
    (limits.array_bytes, limits.graph_nodes) = (64, 200);
    let [w, k, x] = inputs(&[3000], &[100_000]);
    let mut expected = vec![0.0; 100_000];
    for (&k, x) in k.1.values.iter().zip(&x.1.values) {
        expected[k as usize] += 2.0 * (w.1.values[k as usize] - x);
    }
    let inputs = [w, k, x];
    for source in ["diff(sum((w[k] - x)^2), w)", "diff(sum((w[k] - x)^2, axis=0), w)"] {
        let builder = shaped(source).limits(limits).data_shape("w", &[100_000]);
        assert!(outputs(&builder.build().unwrap(), &inputs).unwrap() == [line(&expected)]);
    }
    assert_eq!(
        everywhere(&shaped("diff(sum(w[k]) + w[1]^2, w)"), &[("w", line(&[1.0, 3.0])), ("k", line(&[]))]),
        [line(&[0.0, 6.0])]
    );
}

/// Forward mode, which a small table takes where reverse mode gives up, has none of these limits.
#[test]
fn what_a_long_table_cannot_do_is_refused_and_a_small_one_can() {
    for (source, words) in [
        ("w[k] - mean(w[k]*x)", "cannot go back to each row"),
        ("sum(w[k]*x, axis=1)", "leave one value"),
        ("y = x; while y < 9; y *= 1.5 + w[k]; end; sum(y)", "not constant"),
        ("h = cursor(w); h++; value(h)*x", "cursor"),
    ] {
        let long = shaped(source).data_shape("w", &[70]).gradient(["w"]);
        let message = refusal(long, &inputs(&[4, 3], &[70]));
        assert!(message.contains(words), "{source}: {message}");
        check_gradient(&shaped(source).data_shape("w", &[5]), &inputs(&[4, 3], &[5]), &["w"]);
    }
    let used = shaped("2*diff(sum(w[k]*x), w)");
    assert!(refusal(used.clone(), &inputs(&[4], &[5])).contains("must be an output as it is"));
    let expected = differences(&shaped("2*sum(w[k]*x)"), &inputs(&[4], &[5]), "w", 5);
    assert_near(
        &everywhere(&used.data_shape("w", &[5]), &inputs(&[4], &[5]))[0].values,
        &expected,
        1e-6,
        "used",
    );
}
