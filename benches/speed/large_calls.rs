//! One call of a large right-hand side, beside the same formulas as `gcc -O2` compiles them.

#[path = "../../tests/engine/systems/mod.rs"]
mod systems;

use std::fmt::Write;
use std::hint::black_box;

use crate::report::{Table, best_times, geometric_mean};
use systems::System;

const CALLS: usize = 200;

type RightHandSide = unsafe extern "C" fn(*const f64, *mut f64);

pub fn beside_c() {
    let mut table =
        Table::start("Large single calls, in ns", &["system", "gcc -O2", "numlift", "gcc / numlift"]);
    for (name, system) in systems::examples() {
        let Some(by_gcc) = compile_c(name, &system) else { return println!("skipped: this needs gcc") };
        let program = system.builder().build().unwrap();
        let mut random = fastrand::Rng::with_seed(0);
        let y: Vec<f64> = (0..system.inputs).map(|_| 0.1 + 0.9 * random.f64()).collect();
        let (mut theirs, mut ours) = (vec![0.0; system.outputs.len()], vec![0.0; system.outputs.len()]);
        let times = best_times(&mut [
            // SAFETY: the function reads the system's inputs and writes its outputs.
            &mut || (0..CALLS).for_each(|_| unsafe { by_gcc(black_box(y.as_ptr()), theirs.as_mut_ptr()) }),
            &mut || (0..CALLS).for_each(|_| program.eval_into(black_box(&y), &mut ours).unwrap()),
        ]);
        assert!(
            ours.iter().zip(&theirs).all(|(a, b)| (a - b).abs() <= 1e-9 * (1.0 + b.abs())),
            "{name} differs"
        );
        let [gcc, numlift] = [times[0], times[1]].map(|seconds| seconds * 1e9 / CALLS as f64);
        table.row(name, vec![gcc, numlift, gcc / numlift]);
    }
    table.finish("geometric mean", geometric_mean);
}

fn c_source(system: &System) -> String {
    let mut text =
        String::from("#include <math.h>\nvoid rhs(const double *restrict y, double *restrict d) {\n");
    (0..system.inputs).for_each(|k| writeln!(text, "#define y{k} y[{k}]").unwrap());
    system.steps.iter().for_each(|(name, formula)| writeln!(text, "double {name} = {formula};").unwrap());
    system.outputs.iter().enumerate().for_each(|(k, formula)| writeln!(text, "d[{k}] = {formula};").unwrap());
    text + "}\n"
}

/// Without `-fno-math-errno`, gcc would make each repeated call of `exp` again.
#[cfg(unix)]
fn compile_c(name: &str, system: &System) -> Option<RightHandSide> {
    let stem = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    let (source, library) = (stem.with_extension("c"), stem.with_extension("so"));
    std::fs::write(&source, c_source(system)).unwrap();
    let mut gcc = std::process::Command::new("gcc");
    gcc.args(["-O2", "-march=native", "-fno-math-errno", "-shared", "-fPIC", "-o"]).args([&library, &source]);
    assert!(gcc.arg("-lm").status().ok()?.success());
    let path = std::ffi::CString::new(library.to_str()?).unwrap();
    // SAFETY: the library was just built from a source with this function, and it is never closed.
    unsafe {
        let library = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
        assert!(!library.is_null());
        std::mem::transmute::<*mut libc::c_void, Option<RightHandSide>>(libc::dlsym(library, c"rhs".as_ptr()))
    }
}

#[cfg(not(unix))]
fn compile_c(_: &str, system: &System) -> Option<RightHandSide> {
    drop(c_source(system));
    None
}
