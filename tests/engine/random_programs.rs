//! Seeded random programs. `NUMLIFT_SEEDS=1000..2000` tries others.

use std::ops::Range;

use crate::generated::{Choices, check};

pub fn seeds(usual: Range<u64>) -> Range<u64> {
    let asked = std::env::var("NUMLIFT_SEEDS").ok().map(|text| {
        let (first, end) = text.split_once("..").expect("NUMLIFT_SEEDS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    });
    asked.unwrap_or(usual)
}

fn check_seeds(usual: Range<u64>, size: usize) {
    let seeds = seeds(usual);
    let rows: usize = seeds
        .clone()
        .map(|seed| {
            eprintln!("seed {seed}");
            let mut random = fastrand::Rng::with_seed(seed);
            check(&mut Choices::new(&mut |count| random.usize(..count)), size)
        })
        .sum();
    assert!(rows > 10 * seeds.count(), "too few rows ran to their end");
}

#[test]
fn small_programs_agree_with_plain_rust_on_every_back_end() {
    check_seeds(0..200, 3);
}

#[test]
fn programs_that_spill_agree_with_plain_rust_on_every_back_end() {
    check_seeds(0..15, 20);
}
