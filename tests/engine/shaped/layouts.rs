//! Random shapes, strides, overlaps, axes and cuts, against plain loops.

use std::ops::Range;

use fastrand::Rng;
use numlift::{Backend, Batch, Complex64, ElementType, Program, Type};

use super::memory::{Guarded, Layout, Placed, REAL_ELEMENTS};
use super::plain::{Plain, broadcast, indices};
use crate::on_each_backend;

const REDUCTIONS: [&str; 10] = ["sum", "mean", "var", "min", "max", "argmin", "argmax", "any", "all", "prod"];

/// Formulas of small whole numbers, which are exact. The second is costly enough to hoist, and the
/// third can fail, so its rows run apart from its folds.
type Formula = (&'static str, fn(Complex64, Complex64, Complex64) -> Complex64);
const FORMULAS: [Formula; 4] = [
    ("a*b - c", |a, b, c| a * b - c),
    ("exp2(a) + sqrt(b*b)*c", |a, b, c| b.re.abs() * c + a.re.exp2()),
    ("v[abs(a)] + b - c", |a, b, c| a * a + b - c),
    ("a*b + c", |a, b, c| a * b + c),
];

struct Case {
    source: String,
    shape: Vec<usize>,
    inputs: Vec<Placed>,
    /// With a length of 1 along the axes that are dropped.
    expected: Plain,
    dropped: Vec<usize>,
    is_complex: bool,
    _memory: Vec<Guarded>,
}

fn random_shape(random: &mut Rng) -> Vec<usize> {
    const LENGTHS: [usize; 16] = [1, 2, 3, 3, 4, 7, 12, 16, 17, 33, 64, 70, 150, 530, 1100, 9000];
    let most = if random.usize(..6) == 0 { 30_000 } else { 6000 };
    loop {
        let length = |random: &mut Rng| if random.usize(..60) == 0 { 0 } else { LENGTHS[random.usize(..16)] };
        let shape: Vec<usize> =
            (0..[0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4][random.usize(..11)]).map(|_| length(random)).collect();
        if shape.iter().map(|&len| len.max(1)).product::<usize>() <= most {
            return shape;
        }
    }
}

fn place(random: &mut Rng, layout: Layout, memory: &mut Vec<Guarded>) -> Placed {
    let (guarded, start) = Guarded::new(layout.bytes, random.usize(..4) > 0);
    memory.push(guarded);
    Placed { layout, start }
}

/// A formula with its value. That has all the common shape's dimensions, and a length of 1 along those that it lacks.
struct Formed {
    text: String,
    value: Plain,
    has: Vec<usize>,
}

impl Formed {
    /// The numbers that mean an axis both among its own and in the common shape.
    fn spellings(&self, axis: usize) -> Vec<isize> {
        let (own, ndim) = (self.has.binary_search(&axis).unwrap(), self.value.shape.len());
        let from_end = (self.has.len() - own == ndim - axis).then_some(axis as isize - ndim as isize);
        from_end.into_iter().chain((own == axis).then_some(axis as isize)).collect()
    }

    /// Reduces some axes, or all. A mask is the input `b`.
    fn reduced(self, random: &mut Rng, name: &str, mask: Option<&Plain>, keeps_dimensions: bool) -> Self {
        let mut choose =
            |&axis: &usize| Some((axis, random.choice(self.spellings(axis))?)).filter(|_| random.bool());
        let (mut axes, numbers): (Vec<usize>, Vec<isize>) = self.has.iter().filter_map(&mut choose).unzip();
        let mut keywords = Vec::new();
        if axes.is_empty() {
            axes = self.has.clone();
        } else {
            keywords
                .push(format!(", axis=({})", numbers.iter().map(|it| format!("{it},")).collect::<String>()));
        }
        keywords.extend(mask.map(|_| ", where=b > 0".into()));
        keywords.extend(keeps_dimensions.then(|| ", keepdims=True".into()));
        random.shuffle(&mut keywords);
        Self {
            text: format!("{name}({}{})", self.text, keywords.concat()),
            value: self.value.reduce(name, &axes, |row| mask.is_none_or(|b| b.at(row).re > 0.0)),
            has: self.has.into_iter().filter(|axis| keeps_dimensions || !axes.contains(axis)).collect(),
        }
    }
}

fn random_case(random: &mut Rng) -> Case {
    let (shape, formula, mut memory) = (random_shape(random), random.usize(..4), Vec::new());
    let is_complex = formula == 3;
    let input = |position: usize| {
        let own = &shape[if random.usize(..4) == 0 { random.usize(..=shape.len()) } else { 0 }..];
        let own: Vec<usize> = own.iter().map(|&len| if random.usize(..4) == 0 { 1 } else { len }).collect();
        let element = if is_complex && position == 0 {
            ElementType::Complex128
        } else {
            REAL_ELEMENTS[random.usize(..8)]
        };
        let layout = Layout::random(random, &own, element, true);
        let placed = place(random, layout, &mut memory);
        placed.fill(|| Complex64::new(random.i8(-3..=3).into(), random.i8(-3..=3).into()));
        placed
    };
    let inputs: Vec<Placed> = (0..3).map(input).collect();
    let [a, b, c] = [0, 1, 2].map(|input| inputs[input].values());
    let ((text, value), form, ndim) = (FORMULAS[formula], random.usize(..6), shape.len());
    // With no reduction it has the common shape, and so has an argument that reads no array.
    let own_ndim = [&a, &b, &c].map(|input| input.shape.len()).into_iter().max().unwrap();
    let (own, first) = match form > 1 && own_ndim > 0 {
        true => (broadcast(ndim, &[&a, &b, &c]), ndim - own_ndim),
        false => (shape.clone(), 0),
    };
    let value = Plain::from_fn(&own, |row| value(a.at(row), b.at(row), c.at(row)));
    let mut formed = Formed { text: text.into(), value, has: (first..ndim).collect() };
    if form > 1 {
        let name = if is_complex { REDUCTIONS[random.usize(..2)] } else { REDUCTIONS[random.usize(..10)] };
        if name == "prod" {
            formed.text = format!("1 + ({text})/512");
            formed.value.values.iter_mut().for_each(|value| *value = 1.0 + *value / 512.0);
        }
        // By itself a result goes back only beside as many dimensions as its argument has.
        let keeps_dimensions = random.usize(..4) == 0 || (form == 4 && c.shape.len() < formed.has.len());
        let mask = (form < 4 && random.bool()).then_some(&b);
        formed = formed.reduced(random, name, mask, keeps_dimensions);
        if form == 4 {
            let value = Plain::from_fn(&broadcast(ndim, &[&c, &formed.value]), |row| {
                c.at(row) - formed.value.at(row)
            });
            formed = Formed { text: format!("c - {}", formed.text), value, has: (first..ndim).collect() };
        } else if form == 5 && !shape.contains(&0) {
            let is_exact = !is_complex && !["mean", "var", "prod"].contains(&name);
            let outer = REDUCTIONS[random.usize(..if is_exact { 7 } else { 2 })];
            formed = formed.reduced(random, outer, None, false);
        }
    }
    Case {
        source: format!("v = [0, 1, 4, 9]; {}", formed.text),
        shape,
        inputs,
        dropped: (0..ndim).filter(|axis| !formed.has.contains(axis)).collect(),
        expected: formed.value,
        is_complex,
        _memory: memory,
    }
}

impl Case {
    fn programs(&self) -> impl Iterator<Item = Program> {
        let builder = Program::builder(&self.source).shaped(true);
        let builder = builder.input("a", if self.is_complex { Type::Complex } else { Type::Scalar });
        let rows: usize = self.shape.iter().product();
        let programs = on_each_backend(builder.input("b", Type::Scalar).input("c", Type::Scalar));
        programs.filter(move |program| rows < 2000 || program.backend() != Backend::Interpreter)
    }

    fn batch<'a>(&self, program: &'a Program) -> Batch<'a> {
        let mut batch = program.batch();
        self.inputs.iter().enumerate().for_each(|(input, placed)| _ = batch.input(input, placed.view()));
        batch.shape(&self.shape);
        batch
    }

    fn kept<T: Clone>(&self, each: &[T]) -> Vec<T> {
        (0..each.len()).filter(|axis| !self.dropped.contains(axis)).map(|axis| each[axis].clone()).collect()
    }

    fn output_layout(&self, random: &mut Rng) -> Layout {
        let element = if self.is_complex { ElementType::Complex128 } else { ElementType::Float64 };
        Layout::random(random, &self.kept(&self.expected.shape), element, false)
    }

    fn check(&self, output: &Placed, program: &Program) -> Vec<[u64; 2]> {
        let got = output.values().values;
        assert_eq!(got.len(), self.expected.values.len());
        for (position, (got, expected)) in got.iter().zip(&self.expected.values).enumerate() {
            assert!(
                (got - expected).norm() <= 1e-11 * (1.0 + expected.norm())
                    || (got.is_nan() && expected.is_nan()),
                "{got} is not {expected} at {position} of {} on {}\n{:?}\n{:#?}\n{output:?}",
                self.source,
                program.backend(),
                self.shape,
                self.inputs,
            );
        }
        got.iter()
            .map(|value| [value.re, value.im].map(|part| if part.is_nan() { 0 } else { part.to_bits() }))
            .collect()
    }
}

/// The layouts give what plain loops give, with the same bits on every back end.
pub fn check_layouts(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let case = random_case(&mut random);
    let (layout, mut memory, mut first) = (case.output_layout(&mut random), Vec::new(), None);
    // The second is served by the plan that was kept from the first.
    let outputs = [layout.clone(), layout].map(|layout| place(&mut random, layout, &mut memory));
    for program in case.programs() {
        for output in &outputs {
            output.fill(|| 77.0.into());
            let mut batch = case.batch(&program);
            batch.threads(random.usize(1..3));
            assert_eq!(batch.shapes().unwrap().output(0), output.layout.shape, "{}", case.source);
            batch.output(0, output.view_mut()).run().unwrap_or_else(|error| panic!("{error}"));
            let bits = case.check(output, &program);
            assert!(
                *first.get_or_insert_with(|| bits.clone()) == bits,
                "{} on {}",
                case.source,
                program.backend()
            );
        }
    }
}

/// One program meets an output that lies apart from an input, on it, and shifted along it.
pub fn check_overlaps(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let mut case = random_case(&mut random);
    let (input, mut layout) = (case.inputs[0].clone(), case.output_layout(&mut random));
    if random.bool()
        && (&input.layout.shape, input.layout.element) == (&layout.shape, layout.element)
        && !input.layout.strides.contains(&0)
    {
        layout = input.layout.clone();
    }
    let mut shifts = [input.layout.bytes, 0, [8, 24][random.usize(..2)]];
    random.shuffle(&mut shifts);
    let (_memory, start) = Guarded::new(input.layout.bytes.max(24) + layout.bytes, true);
    case.inputs[0].start = start;
    for program in case.programs() {
        for shift in shifts {
            let output = Placed { layout: layout.clone(), start: start.wrapping_add(shift) };
            // SAFETY: both have this many bytes.
            unsafe { start.copy_from(input.start, input.layout.bytes) };
            case.batch(&program).output(0, output.view_mut()).run().unwrap();
            case.check(&output, &program);
        }
    }
}

/// Parts whose totals travel as bytes give what the whole gives.
pub fn check_parts(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let case = random_case(&mut random);
    let pieces: Vec<usize> = case.shape.iter().map(|&len| random.usize(1..=len.clamp(1, 3))).collect();
    let cut: Vec<usize> = (0..pieces.len()).filter(|&axis| pieces[axis] > 1).collect();
    let range = |axis: usize, piece: usize| {
        piece * case.shape[axis] / pieces[axis]..(piece + 1) * case.shape[axis] / pieces[axis]
    };
    let parts: Vec<Vec<_>> = indices(&pieces)
        .map(|index| (0..).zip(index).map(|(axis, piece)| range(axis, piece)).collect())
        .collect();
    let (layout, mut memory) = (case.output_layout(&mut random), Vec::new());
    let (output, program) = (place(&mut random, layout, &mut memory), case.programs().last().unwrap());
    let batch = |ranges: &[Range<usize>]| {
        let mut batch = program.batch();
        case.inputs
            .iter()
            .enumerate()
            .for_each(|(input, placed)| placed.bind_part(&mut batch, input, ranges));
        batch.part(&case.shape, ranges);
        batch
    };
    let mut totals = program.totals_in_parts(&case.shape, &cut).unwrap();
    for _ in 0..totals.passes() {
        let before = totals.clone();
        for ranges in parts.iter().rev() {
            let mut own = before.clone();
            batch(ranges).accumulate(&mut own).unwrap();
            totals.merge(&program.totals_from_bytes(&own.to_bytes().unwrap()).unwrap()).unwrap();
        }
        totals.finish_pass();
    }
    for ranges in &parts {
        let outcome =
            batch(ranges).totals(&totals).output(0, output.part(&case.kept(ranges)).view_mut()).run();
        outcome.unwrap_or_else(|error| panic!("{error}\n{} {:?} {pieces:?}", case.source, case.shape));
    }
    case.check(&output, &program);
}

#[cfg(test)]
fn seeds(seeds: Range<u64>) -> Range<u64> {
    let more = std::env::var("NUMLIFT_MORE_CASES").map_or(1, |factor| factor.parse().unwrap());
    seeds.start * more..seeds.end * more
}

#[test]
fn any_layout_gives_what_plain_loops_give_and_the_same_bits_everywhere() {
    seeds(0..300).for_each(check_layouts);
}

/// The places of a short axis are loaded in pairs, where they lie side by side.
#[test]
fn records_of_every_length_and_spacing_are_read_whole_and_no_further() {
    let mut random = Rng::with_seed(0);
    for element in [ElementType::Float64, ElementType::Complex128] {
        let size = element.size();
        for (len, gap, is_reversed) in
            (2..=9).flat_map(|len| [(len, 0, false), (len, 0, true), (len, 8, false), (len, size, true)])
        {
            let (shape, step) = (vec![1029, len], len * size + gap);
            let reach = step * (shape[0] - 1);
            let (first, step) = if is_reversed { (reach, -(step as isize)) } else { (0, step as isize) };
            let (strides, bytes) = (vec![step, size as isize], reach + len * size);
            let layout = Layout { element, is_swapped: false, shape: shape.clone(), strides, first, bytes };
            let mut memory = Vec::new();
            let input = place(&mut random, layout, &mut memory);
            input.fill(|| Complex64::new(random.i8(..).into(), random.i8(..).into()));
            let weights = Layout::random(&mut random, &[len], ElementType::Float64, false);
            let weights = place(&mut random, weights, &mut memory);
            let mut powers = (0..).map(|power| Complex64::from(f64::from(1 << power)));
            weights.fill(|| powers.next().unwrap());
            let (a, b) = (input.values(), weights.values());
            let expected = Plain::from_fn(&shape, |row| a.at(row) * b.at(row)).reduce("sum", &[1], |_| true);
            let case = Case {
                source: "sum(a*b, axis=1)".into(),
                shape,
                inputs: vec![input, weights.clone(), weights],
                expected,
                dropped: vec![1],
                is_complex: element.is_complex(),
                _memory: memory,
            };
            for program in case.programs() {
                let mut memory = Vec::new();
                let layout = case.output_layout(&mut random);
                let output = place(&mut random, layout, &mut memory);
                case.batch(&program).output(0, output.view_mut()).run().unwrap();
                case.check(&output, &program);
            }
        }
    }
}

#[test]
fn an_output_may_overlap_the_inputs() {
    seeds(1000..1100).for_each(check_overlaps);
}

#[test]
fn parts_that_travel_as_bytes_give_what_the_whole_gives() {
    seeds(2000..2150).for_each(check_parts);
}
