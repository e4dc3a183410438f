//! What a run needs besides the caller's arrays. This is one test, because it counts the whole process's memory.

use numlift::{Backend, ElementType, Program, View, ViewMut};
use peak_alloc::PeakAlloc;

#[global_allocator]
static MEMORY: PeakAlloc = PeakAlloc;

/// The most bytes that `work` holds at one time. It has a new thread, which has no buffers yet.
fn peak_of(work: impl FnOnce() + Send) -> usize {
    MEMORY.reset_peak_usage();
    let before = MEMORY.current_usage();
    std::thread::scope(|scope| _ = scope.spawn(work));
    MEMORY.peak_usage() - before
}

fn ten_thousand_sums_over_forty_rows() {
    let source: String = (0..10_000).map(|k| format!("total += sum(x + {k})\n")).collect();
    let x: Vec<f64> = (0..40).map(f64::from).collect();
    let expected: f64 = (0..10_000).flat_map(|k| x.iter().map(move |x| x + f64::from(k))).sum();
    for backend in [Backend::Auto, Backend::Interpreter] {
        let program = Program::builder(format!("total = 0\n{source}total")).backend(backend).build().unwrap();
        let run = || assert_eq!(program.map(&[&x]).unwrap(), [expected]);
        let [compiling, running] = [peak_of(run), peak_of(run)];
        assert!(compiling < 200 << 20 && running < 16 << 20, "{compiling} and {running} bytes on {backend}");
    }
}

/// The bytes that `a + b + c` takes at first and then again, where `c` runs through `x` with this stride.
fn memory_in_place(rows: usize, stride: isize) -> [usize; 2] {
    let (program, mut x) = (Program::builder("a + b + c").threads(1).build().unwrap(), vec![1.0; rows + 2]);
    let mut step = || {
        let (start, mut batch) = (x.as_mut_ptr(), program.batch());
        let at = |first: usize| start.wrapping_add(first).cast::<u8>();
        // SAFETY: all lie within `x`, which nothing else touches during the run.
        unsafe {
            for (input, (first, stride)) in
                [(0, 8), (1, 8), (if stride > 0 { 2 } else { rows }, stride)].into_iter().enumerate()
            {
                batch.input(input, View::from_raw_parts(at(first), ElementType::Float64, &[rows], &[stride]));
            }
            batch.output(0, ViewMut::from_raw_parts(at(1), ElementType::Float64, &[rows], &[8]));
        }
        batch.run().unwrap();
    };
    step();
    let (fresh, before) = (peak_of(&mut step), MEMORY.current_usage());
    MEMORY.reset_peak_usage();
    step();
    let again = MEMORY.peak_usage() - before;
    assert_eq!(x[rows / 2], 27.0);
    [fresh, again]
}

fn an_output_on_several_inputs_takes_one_temporary_and_keeps_it() {
    let [fresh, again] = memory_in_place(500_000, -8);
    assert!(fresh < 5_000_000 && again < 10_000, "{fresh} bytes at first, and then {again}");
}

fn a_stencil_in_place_takes_only_a_few_lines() {
    let bytes = memory_in_place(500_000, 8);
    assert!(bytes.iter().all(|&bytes| bytes < 200_000), "{bytes:?} bytes");
}

#[test]
fn runs_need_little_memory() {
    ten_thousand_sums_over_forty_rows();
    an_output_on_several_inputs_takes_one_temporary_and_keeps_it();
    a_stencil_in_place_takes_only_a_few_lines();
}
