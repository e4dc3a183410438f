//! Time stepping: pendulums are moved in place by the leapfrog method, and keep their energy.

use numlift::{Program, Type};

/// The force is the exact derivative of the potential, so the two cannot disagree.
const STEP: &str = "
function potential(x); 1 - cos(x); endfunc
half = x + v*dt/2
v -= dt*diff(potential(half), x)
x = half + v*dt/2
";

fn main() -> numlift::Result<()> {
    let step = Program::builder(STEP).parameter("dt", Type::Scalar).outputs(["x", "v"]).build()?;
    let energy = numlift::compile("sum(1 - cos(x) + v^2/2)")?;

    let count = 10_000;
    let mut x: Vec<f64> = (0..count).map(|k| 3.0 * k as f64 / count as f64).collect();
    let mut v = vec![0.0; count];
    let before = energy.map(&[&x, &v])?[0];

    let mut batch = step.batch();
    batch.update("x", &mut x).update("v", &mut v);
    for k in 0..2000 {
        // A parameter can change from step to step, with no compiling and no allocation.
        batch.input("dt", if k < 1000 { 0.01 } else { 0.005 }).run()?;
    }

    let after = energy.map(&[&x, &v])?[0];
    println!("the energy was {before:.4}, and after 15 s it is {after:.4}");
    assert!((after / before - 1.0).abs() < 1e-5);
    // A small swing has the period 2π.
    assert!((x[1] / 0.0003 - 15_f64.cos()).abs() < 1e-3);
    Ok(())
}

#[test]
fn it_gives_the_known_answers() {
    main().unwrap();
}
