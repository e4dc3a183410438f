//! A process that lives long: memory stays flat, and steady work allocates nothing.
//!
//! This is one test, because it counts the whole process's memory. `NUMLIFT_CYCLES` lengthens it.

use std::alloc::System;

use numlift::{Program, Type, compile};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static MEMORY: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// Bytes on the heap, and bytes of mapped code where the system shows them.
fn footprint() -> (usize, u64) {
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    let size = |line: &str| {
        let (start, end) = line.split(' ').next()?.split_once('-')?;
        Some(u64::from_str_radix(end, 16).ok()? - u64::from_str_radix(start, 16).ok()?)
    };
    let code = maps.lines().filter(|line| line.contains(" r-x")).filter_map(size).sum();
    drop(maps);
    let stats = MEMORY.stats();
    (stats.bytes_allocated - stats.bytes_deallocated, code)
}

fn cycle(k: usize) {
    let x = k as f64;
    match k % 4 {
        0 => assert_eq!(compile(&format!("x + {k}")).unwrap().eval(&[1.0]).unwrap(), x + 1.0),
        1 => assert_eq!(compile(&format!("exp(x)*{k}")).unwrap().map(&[&[0.0]]).unwrap(), [x]),
        2 => assert!(compile(&format!("v = [{k}]; v[x]")).unwrap().map(&[&[1.0]]).is_err()),
        _ => {
            assert!(compile(&format!("name{k} + sqr({k})")).is_err() && compile(&format!("({k} +")).is_err())
        }
    }
}

fn compiling_and_dropping_leaves_nothing() {
    let cycles = std::env::var("NUMLIFT_CYCLES").map_or(2000, |text| text.parse().unwrap());
    (0..8).for_each(cycle);
    let before = footprint();
    (0..cycles).for_each(cycle);
    assert_eq!(footprint(), before);
}

fn twenty_thousand_programs_live_at_once() {
    // The thread's working buffers grow to fit such a program, and stay.
    compile("x + 1").unwrap().map(&[&[0.5]]).unwrap();
    let before = footprint();
    let programs: Vec<Program> = (0..20_000).map(|k| compile(&format!("x + {k}")).unwrap()).collect();
    for _ in 0..2 {
        programs
            .iter()
            .zip(0..)
            .for_each(|(program, k)| assert_eq!(program.map(&[&[0.5]]).unwrap(), [f64::from(k) + 0.5]));
    }
    drop(programs);
    assert_eq!(footprint(), before);
}

fn steady_work_allocates_nothing() {
    let source = "w = [1, 2]; v -= w[x > 0]*sin(x)*dt; x += v*dt";
    let program = Program::builder(source)
        .parameter("dt", Type::Scalar)
        .outputs(["x", "v"])
        .threads(1)
        .build()
        .unwrap();
    let function = program.function::<[f64; 3], [f64; 2]>().unwrap();
    let (mut x, mut v) = (vec![1.0; 5003], vec![0.0; 5003]);
    let mut step = |dt: f64| {
        program.batch().update("x", &mut x).update("v", &mut v).input("dt", dt).run().unwrap();
        function.call([dt, 0.0, 1.0]).unwrap();
    };
    step(0.1);
    let region = Region::new(MEMORY);
    (0..100).for_each(|k| step(0.001 * f64::from(k)));
    assert_eq!((region.change().allocations, region.change().reallocations), (0, 0));
}

fn sixteen_threads_compile_and_run_together() {
    let (shared, x) = (compile("sum(sqrt(x^2))").unwrap(), vec![2.0; 200_000]);
    let work = |thread: usize| {
        (0..20).for_each(|k| cycle(100 * thread + k));
        assert_eq!(shared.map(&[&x]).unwrap(), [400_000.0]);
    };
    std::thread::scope(|scope| (0..16).for_each(|thread| _ = scope.spawn(move || work(thread))));
}

#[test]
fn a_long_life() {
    compiling_and_dropping_leaves_nothing();
    twenty_thousand_programs_live_at_once();
    steady_work_allocates_nothing();
    sixteen_threads_compile_and_run_together();
}
