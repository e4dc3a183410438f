//! `random()` and `gauss()`: the published generator, used as the manual says, and their distributions.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use numlift::{Backend, Program};

const ROWS: usize = 200_000;
/// A sound generator strays this many standard errors about once in two million tries.
const STRAY: f64 = 5.0;

/// Philox4x32-10, from its paper.
fn philox(mut counter: [u32; 4], mut key: [u32; 2]) -> [u32; 4] {
    for _ in 0..10 {
        let [first, second] = [u64::from(counter[0]) * 0xd251_1f53, u64::from(counter[2]) * 0xcd9e_8d57];
        let mixed = |product: u64, word: u32, key: u32| (product >> 32) as u32 ^ word ^ key;
        counter = [
            mixed(second, counter[1], key[0]),
            second as u32,
            mixed(first, counter[3], key[1]),
            first as u32,
        ];
        key = [key[0].wrapping_add(0x9e37_79b9), key[1].wrapping_add(0xbb67_ae85)];
    }
    counter
}

/// The two halves of a block, as fractions of 2^64.
fn block(seed: u64, row: u64, position: u64) -> [u64; 2] {
    let words = |number: u64| [number as u32, (number >> 32) as u32];
    let ([a, b], [c, d]) = (words(row), words(position));
    let [a, b, c, d] = philox([a, b, c, d], words(seed)).map(u64::from);
    [a << 32 | b, c << 32 | d]
}

fn top_53_bits(word: u64) -> f64 {
    (word >> 11) as f64 / 2f64.powi(53)
}

fn uniform(seed: u64, row: u64, draw: u64) -> f64 {
    top_53_bits(block(seed, row, draw / 2)[draw as usize % 2])
}

fn gauss(seed: u64, row: u64, draw: u64) -> f64 {
    let [size, turn] = block(seed, row, (draw / 2) | (1 << 63));
    let (sin, cos) = (TAU * turn as f64 / 2f64.powi(64)).sin_cos();
    (-2.0 * ((size | 1) as f64 / 2f64.powi(64)).ln()).sqrt() * [cos, sin][draw as usize % 2]
}

fn draws(source: &str, backend: Backend, seed: u64, first_row: u64, rows: usize) -> Vec<f64> {
    let program = Program::builder(source).backend(backend).seed(seed).build().unwrap();
    let mut results = vec![0.0; rows];
    program.batch().first_row(first_row).output(0, &mut results).run().unwrap();
    results
}

fn sample(source: &str, seed: u64) -> Vec<f64> {
    draws(source, Backend::Auto, seed, 0, ROWS)
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    values.sum::<f64>() / ROWS as f64
}

/// The known answers that come with the authors' Random123 library.
#[test]
fn the_reference_and_the_first_draws_give_the_published_answers() {
    assert_eq!(philox([0; 4], [0; 2]), [0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8]);
    assert_eq!(philox([u32::MAX; 4], [u32::MAX; 2]), [0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd]);
    assert_eq!(
        philox([0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344], [0xa4093822, 0x299f31d0]),
        [0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1]
    );
    let program = Program::builder("a = random(); b = random()").outputs(["a", "b"]).seed(0).build().unwrap();
    let mut results = [0.0; 2];
    program.eval_into(&[], &mut results).unwrap();
    assert_eq!(results, [0x6627e8d5_e169c58d, 0xbc57ac4c_9b00dbd8].map(top_53_bits));
}

#[test]
fn every_back_end_uses_the_whole_seed_the_row_and_the_count_of_draws() {
    let (seed, first_row) = (0xfedc_ba98_7654_3210, (7 << 32) - 20);
    let preludes = [
        ("", 0),
        ("a = gauss();", 1),
        ("repeat 6; a = random(); end;", 6),
        ("repeat 37; a = gauss(); end;", 37),
    ];
    for backend in Backend::available() {
        for (prelude, before) in preludes {
            let [uniforms, normals] = ["random()", "gauss()"]
                .map(|call| draws(&format!("{prelude} {call}"), backend, seed, first_row, 50));
            for ((row, got_uniform), got_normal) in (first_row..).zip(uniforms).zip(normals) {
                assert_eq!(got_uniform, uniform(seed, row, before), "{prelude} on {backend}");
                assert!((got_normal - gauss(seed, row, before)).abs() < 1e-14, "{prelude} on {backend}");
            }
        }
    }
}

#[test]
fn a_row_counts_only_the_draws_that_it_makes() {
    let expected = |row| {
        let rejected = (0..).take_while(|&draw| uniform(9, row, draw) < 0.7).count() as u64;
        uniform(9, row, rejected + 1 + u64::from(rejected > 2))
    };
    let source = "n = 0; while random() < 0.7; n++; end; a = n > 2 ? gauss() : 0; random()";
    for backend in Backend::available() {
        assert_eq!(
            draws(source, backend, 9, 0, 200),
            (0..200).map(expected).collect::<Vec<_>>(),
            "{backend}"
        );
    }
}

/// Kolmogorov and Smirnov's test, at a level of one in a million.
fn assert_distribution(mut values: Vec<f64>, cumulative: fn(f64) -> f64) {
    values.sort_by(f64::total_cmp);
    let gap = |(rank, &value): (usize, &f64)| (cumulative(value) - (rank as f64 + 0.5) / ROWS as f64).abs();
    let widest = values.iter().enumerate().map(gap).max_by(f64::total_cmp).unwrap();
    assert!(widest * (ROWS as f64).sqrt() < 2.7, "the distribution is {widest} out");
}

fn normal_cumulative(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

#[test]
fn random_is_uniform_down_to_its_last_bits() {
    let values = sample("random()", 1);
    assert!(values.iter().all(|value| (0.0..1.0).contains(value)));
    assert_distribution(values.iter().map(|value| (value * 2f64.powi(40)).fract()).collect(), |x| x);
    assert_distribution(values, |x| x);
}

#[test]
fn gauss_is_normal_out_to_its_tails() {
    for source in ["gauss()", "a = gauss(); gauss()", "s = 0; repeat 9; s += gauss(); end; s/3"] {
        let values = sample(source, 2);
        // Each power, with its mean and its variance.
        for (power, expected, variance) in [(1, 0.0, 1.0), (2, 1.0, 2.0), (3, 0.0, 15.0), (4, 3.0, 96.0)] {
            let moment = mean(values.iter().map(|value| value.powi(power)));
            assert!(
                (moment - expected).abs() < STRAY * (variance / ROWS as f64).sqrt(),
                "{source}: {moment}"
            );
        }
        let expected = 2.0 * normal_cumulative(-3.5) * ROWS as f64;
        let far = values.iter().filter(|value| value.abs() > 3.5).count() as f64;
        assert!((far - expected).abs() < STRAY * expected.sqrt(), "{source}: {far} in the tails");
        assert_distribution(values, normal_cumulative);
    }
}

#[test]
fn draws_rows_and_seeds_are_uncorrelated() {
    let series = [
        sample("gauss()", 3),
        sample("gauss()", 4),
        draws("gauss()", Backend::Auto, 3, 1, ROWS),
        sample("a = gauss(); gauss()", 3),
        sample("(gauss()^2 - 1)/sqrt(2)", 3),
        sample("a = gauss(); (gauss()^2 - 1)/sqrt(2)", 3),
        sample("(random() - 0.5)*sqrt(12)", 3),
        sample("a = random(); (random() - 0.5)*sqrt(12)", 3),
    ];
    for (position, first) in series.iter().enumerate() {
        for second in &series[..position] {
            let correlation = mean(first.iter().zip(second).map(|(a, b)| a * b));
            // The widest spread is that of a draw times its own square: the root of 5.
            assert!(
                correlation.abs() < STRAY * (5.0 / ROWS as f64).sqrt(),
                "series {position}: {correlation}"
            );
        }
    }
}
