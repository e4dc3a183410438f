//! What the engine does to, and needs of, the process around it.

use numlift::{Complex64, Program, Type};

use crate::guarded::guarded_page;
use crate::modes::{FLUSH_AND_ROUND_UP, with_modes};
use crate::on_each_backend;

#[test]
fn no_kernel_touches_memory_beside_its_columns() {
    let (x, p) = (guarded_page::<f64>(), guarded_page::<f64>());
    let (z, q) = (guarded_page::<Complex64>(), guarded_page::<Complex64>());
    for program in on_each_backend(
        Program::builder("p = exp(x/(x + 1)); q = z + 2i").input("z", Type::Complex).outputs(["p", "q"]),
    ) {
        for (rows, is_at_end) in (1..=130).flat_map(|rows| [(rows, false), (rows, true)]) {
            let [scalars, complexes] =
                [x.len(), z.len()].map(|len| if is_at_end { len - rows..len } else { 0..rows });
            let (p, q) = (&mut p[scalars.clone()], &mut q[complexes.clone()]);
            p.fill(0.0);
            q.fill(Complex64::ZERO);
            program
                .batch()
                .input("x", &x[scalars])
                .input("z", &z[complexes])
                .output("p", &mut *p)
                .output("q", &mut *q)
                .run()
                .unwrap();
            assert!(p.iter().all(|&p| p == 1.0) && q.iter().all(|&q| q == 2.0 * Complex64::I));
        }
    }
}

#[test]
fn code_is_executable_and_not_writable() {
    let native = numlift::compile("sin(x)").unwrap().native_function().unwrap();
    assert_eq!(region::query(native.as_ptr()).unwrap().protection(), region::Protection::READ_EXECUTE);
}

#[test]
fn the_callers_floating_point_modes_are_kept_and_do_not_reach_a_batch() {
    for backend in crate::backends() {
        let mut results = Vec::new();
        let after = with_modes(FLUSH_AND_ROUND_UP, || {
            let program = Program::builder("x/3 + 1e-310/2").backend(backend).build().unwrap();
            results = program.map(&[&[0.0, 1.0]]).unwrap();
            program.eval(&[1.0]).unwrap();
        });
        assert_eq!((after, results), (FLUSH_AND_ROUND_UP, vec![1e-310 / 2.0, 1.0 / 3.0]));
    }
}

#[test]
fn totals_are_finished_in_the_standard_modes() {
    let (program, mut mean) = (numlift::compile("mean(x)").unwrap(), [0.0]);
    let mut totals = program.totals();
    program.batch().input(0, &[1e-310, 3e-310]).accumulate(&mut totals).unwrap();
    assert_eq!(with_modes(FLUSH_AND_ROUND_UP, || totals.finish_pass()), FLUSH_AND_ROUND_UP);
    program.batch().totals(&totals).output(0, &mut mean).run().unwrap();
    assert_eq!(mean, [(1e-310 + 3e-310) / 2.0]);
}
