//! How rows are numbered for random draws.

use std::collections::HashSet;

use numlift::{Backend, Program};

use crate::{bits, on_each_backend};

/// Rows make different counts of draws.
const SOURCE: &str = "s = gauss(); while random() < 0.6; s += random(); end; s";

fn draw(program: &Program, rows: usize, first_row: Option<u64>) -> Vec<f64> {
    let mut out = vec![0.0; rows];
    let mut batch = program.batch();
    if let Some(row) = first_row {
        batch.first_row(row);
    }
    batch.output(0, &mut out).run().unwrap();
    out
}

#[test]
fn a_draw_depends_on_the_seed_and_the_row_alone() {
    let builder = Program::builder(SOURCE).seed(5);
    let single = builder.clone().build().unwrap();
    let expected: Vec<f64> = (0..50_000).map(|_| single.eval(&[]).unwrap()).collect();
    for program in on_each_backend(builder) {
        let successive: Vec<f64> =
            [1, 40, 7, 600].into_iter().flat_map(|rows| draw(&program, rows, None)).collect();
        assert_eq!(successive, expected[..648], "{}", program.backend());
        assert_eq!(draw(&program, 45, Some(1003)), expected[1003..1048]);
        assert!(program.backend() == Backend::Interpreter || draw(&program, 50_000, Some(0)) == expected);
    }
    let (other, mut out) = (Program::builder(SOURCE).build().unwrap(), [0.0; 9]);
    let mut batch = other.batch();
    batch.seed(5).output(0, &mut out).run().unwrap();
    batch.run().unwrap();
    assert_eq!(batch.column(0), Some(&expected[9..18]));
}

#[test]
fn programs_without_a_seed_do_not_repeat_each_other() {
    let all: Vec<f64> =
        (0..4).flat_map(|_| draw(&numlift::compile("random()").unwrap(), 100, None)).collect();
    assert_eq!(bits(&all).into_iter().collect::<HashSet<_>>().len(), 400);
}

#[test]
fn every_pass_of_a_reduction_sees_the_same_draws() {
    for program in on_each_backend(Program::builder("r = random(); r/max(r)")) {
        assert_eq!(draw(&program, 1000, None).into_iter().fold(0.0, f64::max), 1.0);
        let (mut totals, mut out) = (program.totals(), [0.0; 700]);
        (0..7).for_each(|_| program.batch().rows(100).accumulate(&mut totals).unwrap());
        totals.finish_pass();
        out.chunks_mut(70).for_each(|chunk| program.batch().output(0, chunk).totals(&totals).run().unwrap());
        assert_eq!(out.iter().filter(|&&value| value >= 1.0).collect::<Vec<_>>(), [&1.0]);
    }
}
