//! The places of a short axis are loaded and stored in pairs of words, where they lie side by side.

use fastrand::Rng;
use numlift::{Complex64, ElementType, Type};

use super::memory::{Guarded, Layout, Placed};
use super::plain::Plain;
use super::shaped;
use crate::on_each_backend;

const UNTOUCHED: u8 = 0x5a;

/// Records with so many bytes between them, the last of which ends at a guard.
fn records(element: ElementType, shape: [usize; 2], gap: usize, is_reversed: bool) -> (Guarded, Placed) {
    let (size, step) = (element.size(), shape[1] * element.size() + gap);
    let reach = step * (shape[0] - 1);
    let (first, step) = if is_reversed { (reach, -(step as isize)) } else { (0, step as isize) };
    let (strides, bytes) = (vec![step, size as isize], reach + shape[1] * size);
    let (memory, start) = Guarded::new(bytes, true);
    // SAFETY: the memory has these bytes.
    unsafe { start.write_bytes(UNTOUCHED, bytes) };
    let layout = Layout { element, is_swapped: false, shape: shape.into(), strides, first, bytes };
    (memory, Placed { layout, start })
}

#[test]
fn records_of_every_type_length_and_spacing_are_written_whole_and_no_further() {
    use ElementType::{Complex128, Float32, Float64, Int32, Int64};
    let mut random = Rng::with_seed(0);
    for (ty, from, to) in [
        (Type::Scalar, Float64, Float64),
        (Type::Scalar, Float32, Float32),
        (Type::Scalar, Int32, Int64),
        (Type::Float32, Float32, Float32),
        (Type::Int32, Int32, Int32),
        (Type::Complex, Complex128, Complex128),
    ] {
        let source = if ty == Type::Complex { "a - sum(a, axis=1)" } else { "a - max(a, axis=1)" };
        let is_typed = matches!(ty, Type::Float32 | Type::Int32);
        for program in on_each_backend(shaped(source).typed(is_typed).input("a", ty)) {
            for (len, gap) in [2, 3, 4, 5, 9, 25].into_iter().flat_map(|len| [(len, 0), (len, 1)]) {
                let (shape, is_reversed) = ([random.usize(130..250), len], gap > 0 && random.bool());
                let (_read, input) = records(from, shape, gap * from.size(), is_reversed);
                let (_written, output) = records(to, shape, gap * to.size(), is_reversed);
                input.fill(|| Complex64::new(random.i8(..).into(), random.i8(..).into()));
                program.batch().input(0, input.view()).output(0, output.view_mut()).run().unwrap();

                let a = input.values();
                let reduced = a.reduce(if ty == Type::Complex { "sum" } else { "max" }, &[1], |_| true);
                let expected = Plain::from_fn(&shape, |row| a.at(row) - reduced.at(row));
                let case = format!("{ty} from {from:?} to {:?} on {}", output.layout, program.backend());
                assert!(output.values().values == expected.values, "{case}");
                // SAFETY: the memory has these bytes, and the run is over.
                let bytes = unsafe { std::slice::from_raw_parts(output.start, output.layout.bytes) };
                let mut gaps = bytes.chunks((len + gap) * to.size()).flat_map(|it| &it[len * to.size()..]);
                assert!(gaps.all(|&byte| byte == UNTOUCHED), "{case}");
            }
        }
    }
}
