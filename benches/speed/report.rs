//! Timing, and tables.

use std::time::{Duration, Instant};

/// The best time of each run, in seconds. They take turns, so that noise falls on all alike.
pub fn best_times(runs: &mut [&mut dyn FnMut()]) -> Vec<f64> {
    let budget = Duration::from_millis(30) * runs.len() as u32;
    let (started, mut best) = (Instant::now(), vec![f64::INFINITY; runs.len()]);
    for _ in (0..).take_while(|&round| round < 7 || started.elapsed() < budget) {
        for (run, best) in runs.iter_mut().zip(&mut best) {
            for _ in 0..3 {
                *best = best.min(seconds(&mut *run));
            }
        }
    }
    best
}

pub fn seconds(run: impl FnOnce()) -> f64 {
    let started = Instant::now();
    run();
    started.elapsed().as_secs_f64()
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn geometric_mean(values: Vec<f64>) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}

pub struct Table(Vec<Vec<f64>>);

impl Table {
    pub fn start(title: &str, headings: &[&str]) -> Self {
        println!("\n{title}\n\n| {} |\n|{}", headings.join(" | "), " --- |".repeat(headings.len()));
        Self(Vec::new())
    }

    pub fn row(&mut self, name: &str, values: Vec<f64>) {
        let digits = |value: f64| (2.0 - value.log10().floor()).clamp(0.0, 3.0) as usize;
        let cells: Vec<String> = values.iter().map(|&value| format!("{value:.*}", digits(value))).collect();
        println!("| {name} | {} |", cells.join(" | "));
        self.0.push(values);
    }

    pub fn finish(mut self, name: &str, summary: fn(Vec<f64>) -> f64) {
        let column = |position: usize| summary(self.0.iter().map(|row| row[position]).collect());
        self.row(name, (0..self.0[0].len()).map(column).collect());
    }
}
