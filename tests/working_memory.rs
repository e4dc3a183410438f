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

fn an_output_on_several_inputs_takes_one_temporary_and_keeps_it() {
    const ROWS: usize = 500_000;
    let (program, mut x) = (Program::builder("a + b + c").threads(1).build().unwrap(), vec![1.0; ROWS + 2]);
    let mut step = || {
        let (start, mut batch) = (x.as_mut_ptr(), program.batch());
        let at = |first: usize| start.wrapping_add(first).cast::<u8>();
        // SAFETY: all lie within `x`, which nothing else touches during the run.
        unsafe {
            (0..3).for_each(|k| {
                _ = batch.input(k, View::from_raw_parts(at(k), ElementType::Float64, &[ROWS], &[8]))
            });
            batch.output(0, ViewMut::from_raw_parts(at(1), ElementType::Float64, &[ROWS], &[8]));
        }
        batch.run().unwrap();
    };
    step();
    let (fresh, before) = (peak_of(&mut step), MEMORY.current_usage());
    MEMORY.reset_peak_usage();
    step();
    let again = MEMORY.peak_usage() - before;
    assert!(fresh < 10 * ROWS && again < 10_000, "{fresh} bytes at first, and then {again}");
    assert_eq!(x[ROWS / 2], 27.0);
}

#[test]
fn runs_need_little_memory() {
    ten_thousand_sums_over_forty_rows();
    an_output_on_several_inputs_takes_one_temporary_and_keeps_it();
}
