//! Random formulas through batches and totals, with chunks, tiles and buffers of many sizes.
//! `NUMLIFT_SEEDS=1000..2000` tries others.

use std::ops::Range;
use std::path::PathBuf;
use std::process::Command;

use fastrand::Rng;
use numlift::{Backend, Batch, Complex64, ElementType, Program, Type};

use super::formulas::{Grower, Term};
use super::memory::{Guarded, Layout, Placed};
use super::plain::{Plain, indices};
use crate::random_programs::seeds;

const NAMES: [&str; 3] = ["a", "b", "c"];

struct Case {
    seed: u64,
    random: Rng,
    program: Program,
    shape: Vec<usize>,
    inputs: Vec<Placed>,
    outputs: Vec<Term>,
    /// The error of an inexact value, in units of its bound.
    tolerance: f64,
    memory: Vec<Guarded>,
}

/// One axis is long, and often ends just beside a multiple of some power of two.
fn random_shape(random: &mut Rng, ndim: usize, most_rows: usize) -> Vec<usize> {
    let mut shape = vec![1; ndim];
    for axis in 1..ndim {
        let len = random.choice([1, 2, 3, 3, 3, 5, 5, 7, 11, 13, 17, 33, 35, 70]).unwrap();
        shape[axis] = if 16 * len * shape.iter().product::<usize>() <= most_rows { len } else { 2 };
    }
    let (room, unit) = (most_rows / shape.iter().product::<usize>(), 1 << random.usize(3..13));
    shape[0] = random.usize(1..=room);
    if shape[0] > unit && random.bool() {
        shape[0] = shape[0] / unit * unit + random.usize(..7) - 3;
    }
    shape.swap(0, random.usize(..ndim));
    shape
}

fn place(random: &mut Rng, memory: &mut Vec<Guarded>, layout: Layout) -> Placed {
    let (guarded, start) = Guarded::new(layout.bytes, random.bool());
    memory.push(guarded);
    Placed { layout, start }
}

impl Case {
    /// A flat one has columns of `f64`, and names no axis.
    fn new(seed: u64, is_flat: bool, most_rows: usize) -> Self {
        use ElementType::*;
        let (mut random, mut memory) = (Rng::with_seed(seed), Vec::new());
        let backends: Vec<Backend> = crate::backends().chain([Backend::Auto; 4]).collect();
        let backend = random.choice(backends).unwrap();
        let most_rows = if backend == Backend::Interpreter { most_rows.min(600) } else { most_rows };
        let is_typed = !is_flat && random.usize(..4) == 0;
        let ndim = if is_flat { 1 } else { random.choice([1, 2, 2, 2, 2, 3, 3, 4]).unwrap() };
        let mut shape = random_shape(&mut random, ndim, most_rows);
        if !is_typed && random.usize(..30) == 0 {
            shape[random.usize(..ndim)] = 0;
        }

        let mut input = |position: usize| {
            let mut own = shape.clone();
            if position > 0 && !is_flat {
                own.iter_mut().for_each(|len| *len = if random.usize(..3) == 0 { 1 } else { *len });
                own.drain(..random.usize(..ndim));
            }
            let elements = [Float64, Float64, Float64, Float64, Float32, Int64, Int32, Int16, UInt8, Bool];
            let element = if is_flat { Float64 } else { random.choice(elements).unwrap() };
            let layout = Layout::random(&mut random, &own, element, true);
            let placed = place(&mut random, &mut memory, layout);
            let (largest, has_nans) = (random.choice([3, 100, 999, 999]).unwrap(), random.usize(..12) == 0);
            placed.fill(|| match has_nans && random.usize(..most_rows / 3) == 0 {
                true => f64::NAN.into(),
                false => f64::from(random.i32(-largest..=largest)).into(),
            });
            placed
        };
        let inputs: Vec<Placed> = (0..NAMES.len()).map(&mut input).collect();
        let mut leaves: Vec<Term> =
            NAMES.iter().zip(&inputs).map(|(name, input)| Term::of_data(name, input.values())).collect();
        let draws = random.usize(..3) == 0;
        leaves.extend(draws.then(|| Term::of_data("r", drawn(seed, &shape))));
        if random.usize(..3) == 0 {
            let axis = (!is_flat && random.bool()).then(|| random.usize(..ndim));
            let number = |index: &[usize]| index.iter().zip(&shape).fold(0, |row, (at, len)| row * len + at);
            let place = |index: &[usize]| (axis.map_or(number(index), |axis| index[axis]) as f64).into();
            let text = axis.map_or("row()".into(), |axis| format!("row({axis})"));
            leaves.push(Term::of_data(&text, Plain::from_fn(&shape, place)));
        }

        let is_single = is_typed && inputs.iter().any(|input| input.layout.element == Float32);
        let (largest_exact, tolerance) = if is_single { (1e7, 1e-5) } else { (1e15, 1e-12) };
        let outputs =
            Grower { random: &mut random, leaves, has_axes: !is_flat, largest_exact, is_typed }.outputs();
        let names = &["p", "q"][..outputs.len()];
        let statements = names.iter().zip(&outputs).map(|(name, term)| format!("; {name} = {}", term.text));
        let start = if draws { "v = [1, 1]; r = floor(100*random())" } else { "v = [1, 1]" };
        let mut builder = Program::builder(start.to_string() + &statements.collect::<String>());
        for (name, input) in NAMES.iter().zip(&inputs) {
            let ty = if is_typed { Type::for_data(input.layout.element).unwrap() } else { Type::Scalar };
            builder = builder.input(*name, ty);
        }
        let builder = builder.outputs(names).typed(is_typed).shaped(!is_flat).backend(backend);
        let program = builder.threads(random.usize(..2)).build().unwrap();
        let layouts: Vec<_> = inputs.iter().map(|input| &input.layout).collect();
        eprintln!("seed {seed}, {backend}, typed: {is_typed}\n  {}\n  {layouts:?}", program.source());
        Self { seed, random, program, shape, inputs, outputs, tolerance, memory }
    }

    /// An array for each output, with the dropped axes still in it.
    fn place_outputs(&mut self) -> Vec<Placed> {
        let mut output = |(term, output): (&Term, &numlift::Output)| {
            let is_complex = output.ty().element().unwrap().is_complex();
            let element = if is_complex { ElementType::Complex128 } else { ElementType::Float64 };
            let layout = Layout::random(&mut self.random, &term.value.shape, element, false);
            let placed = place(&mut self.random, &mut self.memory, layout);
            placed.fill(|| 0.123.into());
            placed
        };
        self.outputs.iter().zip(self.program.outputs()).map(&mut output).collect()
    }

    /// A batch of a box of the data, which writes the same box of the outputs.
    fn batch(&self, ranges: &[Range<usize>], outputs: &[Placed]) -> Batch<'_> {
        let mut batch = self.program.batch();
        self.inputs
            .iter()
            .enumerate()
            .for_each(|(input, placed)| placed.bind_part(&mut batch, input, ranges));
        for (position, (output, term)) in outputs.iter().zip(&self.outputs).enumerate() {
            let mut part = output.part(ranges);
            for axis in (0..ranges.len()).rev().filter(|axis| term.dropped.contains(axis)) {
                part.layout.shape.remove(axis);
                part.layout.strides.remove(axis);
            }
            batch.output(position, part.view_mut());
        }
        batch.seed(self.seed);
        batch
    }

    /// Some ranges that cover a length.
    fn cut(&mut self, len: usize, most_cuts: usize) -> Vec<Range<usize>> {
        let cuts = (0..self.random.usize(..=most_cuts)).map(|_| self.random.usize(..len.max(1)));
        let mut ends: Vec<usize> = cuts.chain([0]).collect();
        ends.sort_unstable();
        ends.dedup();
        ends.push(len);
        ends.windows(2).map(|pair| pair[0]..pair[1]).collect()
    }

    fn check(&self, way: &str, outputs: impl Iterator<Item = Vec<Complex64>>) {
        for (term, values) in self.outputs.iter().zip(outputs) {
            let allowed = if term.is_exact { 0.0 } else { self.tolerance * term.bound };
            assert_eq!(values.len(), term.value.values.len());
            for (at, (got, expected)) in values.iter().zip(&term.value.values).enumerate() {
                let agrees = (got - expected).norm() <= allowed || (got.is_nan() && expected.is_nan());
                assert!(agrees, "seed {}, {way}: {got} for {expected} at {at} of {}", self.seed, term.text);
            }
        }
    }

    fn in_one_batch(&mut self) {
        let (outputs, all): (_, Vec<_>) =
            (self.place_outputs(), self.shape.iter().map(|&len| 0..len).collect());
        self.batch(&all, &outputs).run().unwrap();
        self.check("one batch", outputs.iter().map(|output| output.values().values));
    }

    fn in_parts(&mut self) {
        let (outputs, shape) = (self.place_outputs(), self.shape.clone());
        let cuts: Vec<_> =
            shape.iter().map(|&len| self.cut(len, if shape.len() > 2 { 1 } else { 2 })).collect();
        let cut_axes: Vec<usize> = (0..shape.len()).filter(|&axis| cuts[axis].len() > 1).collect();
        let mut parts: Vec<Vec<_>> = indices(&cuts.iter().map(Vec::len).collect::<Vec<_>>())
            .map(|index| cuts.iter().zip(index).map(|(ranges, at)| ranges[at].clone()).collect())
            .collect();
        self.random.shuffle(&mut parts);
        let mut totals = self.program.totals_in_parts(&shape, &cut_axes).unwrap();
        for _ in 0..totals.passes() {
            for part in &parts {
                self.batch(part, &[]).part(&shape, part).accumulate(&mut totals).unwrap();
            }
            totals.finish_pass();
        }
        for part in &parts {
            self.batch(part, &outputs).part(&shape, part).totals(&totals).run().unwrap();
        }
        self.check(&format!("the parts {cuts:?}"), outputs.iter().map(|output| output.values().values));
    }

    fn in_chunks(&mut self) {
        let reals = |input: &Placed| input.values().values.iter().map(|value| value.re).collect();
        let columns: Vec<Vec<f64>> = self.inputs.iter().map(reals).collect();
        let (chunks, program) = (self.cut(self.shape[0], 5), &self.program);
        let batch = |rows: &Range<usize>| {
            let mut batch = program.batch();
            (0..NAMES.len()).for_each(|at| _ = batch.input(NAMES[at], &columns[at][rows.clone()]));
            batch.seed(self.seed);
            batch
        };
        let mut totals = program.totals();
        for _ in 0..totals.passes() {
            chunks.iter().for_each(|rows| batch(rows).accumulate(&mut totals).unwrap());
            totals.finish_pass();
        }
        let mut outputs = vec![Vec::new(); self.outputs.len()];
        for rows in &chunks[..if program.is_reduction() { 1 } else { chunks.len() }] {
            let len = if program.is_reduction() { 1 } else { rows.len() };
            let mut room = vec![(vec![0.0; len], vec![Complex64::ZERO; len]); outputs.len()];
            let mut batch = batch(rows);
            for (at, (reals, complexes)) in room.iter_mut().enumerate() {
                let is_complex = program.outputs()[at].ty() == Type::Complex;
                _ = if is_complex { batch.output(at, complexes) } else { batch.output(at, reals) };
            }
            batch.totals(&totals).run().unwrap();
            drop(batch);
            for (output, (reals, complexes)) in outputs.iter_mut().zip(room) {
                output.extend(reals.into_iter().zip(complexes).map(|(real, complex)| real + complex));
            }
        }
        self.check(&format!("the chunks {chunks:?}"), outputs.into_iter());
    }
}

/// What `r` is. A row's draw follows from the seed and its number in C order.
fn drawn(seed: u64, shape: &[usize]) -> Plain {
    let (program, mut draws) = (numlift::compile("random()").unwrap(), vec![0.0; shape.iter().product()]);
    program.batch().seed(seed).output(0, &mut draws).run().unwrap();
    Plain { shape: shape.to_vec(), values: draws.iter().map(|draw| (100.0 * draw).floor().into()).collect() }
}

fn check_seeds(usual: Range<u64>, most_rows: usize) {
    for seed in seeds(usual) {
        let is_flat = seed % 5 == 0;
        let mut case = Case::new(seed, is_flat, most_rows);
        case.in_one_batch();
        match seed % 5 {
            0 => case.in_chunks(),
            1 | 2 => case.in_parts(),
            _ => {}
        }
    }
}

/// The library reads the size once, so the calling test runs again in a process of its own.
fn check_shrunk(size: usize, usual: Range<u64>, most_rows: usize) {
    if std::env::var_os("NUMLIFT_SHRINK").is_some() {
        return check_seeds(usual, most_rows);
    }
    if !cfg!(debug_assertions) {
        crate::skipped("the shrinking of buffers, which needs a debug build");
    }
    // Under QEMU, the new process needs the emulator too.
    let runner = std::env::var("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER").unwrap_or_default();
    let runner = runner.split_whitespace().filter(|_| cfg!(target_arch = "aarch64"));
    let mut words = runner.map(PathBuf::from).chain([std::env::current_exe().unwrap()]);
    let (test, mut command) = (std::thread::current(), Command::new(words.next().unwrap()));
    command.args(words);
    command.args(["--exact", "--nocapture", test.name().unwrap()]).env("NUMLIFT_SHRINK", size.to_string());
    let done = command.output().unwrap();
    let log = String::from_utf8_lossy(&done.stderr);
    let last_case = &log[log.rfind("\nseed ").map_or(0, |at| log[..at].rfind("\nseed ").unwrap_or(0))..];
    assert!(done.status.success() && log.contains("seed "), "{}{last_case}", done.status);
}

#[test]
fn at_the_usual_sizes() {
    check_seeds(0..40, 20_000);
}

#[test]
fn at_sizes_that_threads_share() {
    check_seeds(50..56, 250_000);
}

#[test]
fn shrunk_to_3_rows() {
    check_shrunk(3, 100..160, 700);
}

#[test]
fn shrunk_to_37_rows() {
    check_shrunk(37, 200..260, 1500);
}

#[test]
fn shrunk_to_200_rows() {
    check_shrunk(200, 300..380, 3000);
}
