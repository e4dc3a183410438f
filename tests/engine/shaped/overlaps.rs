//! An output that lies on its inputs gets what a separate one would.

use numlift::{Backend, ElementType, ErrorKind, Program, View, ViewMut};

use super::plain::indices;
use super::shaped;
use crate::on_each_backend;

/// The first element and the strides of a box in some memory, in elements.
type Window = (usize, [isize; 2]);

fn position((first, strides): Window, index: &[usize]) -> usize {
    first.strict_add_signed(index[0] as isize * strides[0] + index[1] as isize * strides[1])
}

/// Runs a program whose inputs and output are windows on one memory, against `formula` on a copy.
fn check(
    program: &Program,
    shape: [usize; 2],
    inputs: &[Window],
    output: Window,
    formula: impl Fn(&[f64]) -> f64,
) {
    let corners = [[0, 0], [shape[0] - 1, 0], [0, shape[1] - 1], [shape[0] - 1, shape[1] - 1]];
    let ends =
        inputs.iter().chain([&output]).flat_map(|&window| corners.map(|corner| position(window, &corner)));
    let old: Vec<f64> = (0..=ends.max().unwrap()).map(|at| (at * at % 1009) as f64).collect();
    let mut expected = old.clone();
    for index in indices(&shape) {
        let arguments: Vec<f64> = inputs.iter().map(|&input| old[position(input, &index)]).collect();
        expected[position(output, &index)] = formula(&arguments);
    }
    for threads in [1, 2] {
        let (mut memory, mut batch) = (old.clone(), program.batch());
        let start = memory.as_mut_ptr();
        let parts =
            |(first, strides): Window| (start.wrapping_add(first).cast::<u8>(), strides.map(|it| 8 * it));
        for (input, (first, strides)) in inputs.iter().copied().map(parts).enumerate() {
            // SAFETY: the memory holds every corner of each window, and nothing else touches it during the run.
            batch
                .input(input, unsafe { View::from_raw_parts(first, ElementType::Float64, &shape, &strides) });
        }
        let (first, strides) = parts(output);
        // SAFETY: as above.
        batch.output(0, unsafe { ViewMut::from_raw_parts(first, ElementType::Float64, &shape, &strides) });
        batch.threads(threads).run().unwrap();
        assert!(memory == expected, "{shape:?}, {inputs:?} to {output:?} on {}", program.backend());
        assert_eq!(batch.refuse_overlap().run().unwrap_err().kind(), ErrorKind::Argument);
    }
}

#[test]
fn a_stencil_steps_in_place() {
    for program in on_each_backend(shaped("c + (up + down + left + right - 4*c)/8")) {
        let largest = if program.backend() == Backend::Interpreter { [9, 70] } else { [150, 701] };
        for shape in [[1, 3], [2, 2], [30, 3], [5, 37], [3, 700], largest] {
            let width = shape[1] + 2;
            let at = |line: usize, column: usize| (line * width + column, [width as isize, 1]);
            let windows = [at(1, 1), at(0, 1), at(2, 1), at(1, 0), at(1, 2)];
            check(&program, shape, &windows, at(1, 1), |x| {
                x[0] + (x[1] + x[2] + x[3] + x[4] - 4.0 * x[0]) / 8.0
            });
        }
    }
}

#[test]
fn data_is_shifted_reversed_transposed_and_spread_in_place() {
    for program in on_each_backend(shaped("a - 2*b")) {
        for len in [2, 7, 33, if program.backend() == Backend::Interpreter { 40 } else { 260 }] {
            let (step, formula) = (len as isize, |x: &[f64]| x[0] - 2.0 * x[1]);
            let [plain, shifted] = [0, 1].map(|first| (first, [step, 1]));
            for other in [shifted, (len * len - 1, [-step, -1]), (0, [1, step]), (0, [0, 1]), (len, [0, 0])] {
                check(&program, [len; 2], &[plain, other], plain, formula);
            }
            check(&program, [len; 2], &[plain, plain], shifted, formula);
        }
    }
}

#[test]
fn a_shift_of_any_length_or_sign_reads_only_old_values() {
    let program = shaped("a - 2*b").build().unwrap();
    let formula = |x: &[f64]| x[0] - 2.0 * x[1];
    for (shape, width) in [([1, 300_000], 0), ([90_000, 3], 4), ([4000, 70], 70), ([70, 4000], 4001)] {
        for shift in [1, 4097, 20_000] {
            let at = |first: usize| (first, [width, 1]);
            check(&program, shape, &[at(0), at(2 * shift)], at(shift), formula);
            // Only the later input reaches far.
            check(&program, shape, &[at(1), at(shift + 2)], at(0), formula);
        }
        let last = (shape[0] - 1) * width as usize + shape[1] - 1;
        let back = |first: usize| (last + first, [-width, -1]);
        check(&program, shape, &[back(0), back(200)], back(100), formula);
    }
}
