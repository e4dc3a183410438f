//! The progress bar, which appears only on a terminal and only once a run has lasted a while.

use std::io::{self, IsTerminal};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};

const DELAY: Duration = Duration::from_millis(500);
const STEPS: u64 = 1000;

static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

fn bar() -> MutexGuard<'static, Option<ProgressBar>> {
    BAR.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The progress of a run that reads its data `passes` times.
pub struct Progress {
    start: Option<Instant>,
    passes: usize,
    pass: usize,
}

impl Progress {
    pub fn new(passes: usize, is_wanted: bool) -> Self {
        Self { start: (is_wanted && io::stderr().is_terminal()).then(Instant::now), passes, pass: 0 }
    }

    /// Shows how far the current pass is. The `fraction` of a pipe is unknown.
    pub fn update(&self, rows: u64, fraction: Option<f64>) {
        if self.start.is_none_or(|start| start.elapsed() < DELAY) {
            return;
        }
        let mut bar = bar();
        let bar = bar.get_or_insert_with(|| {
            let template = match fraction {
                Some(_) => "{wide_bar} {percent:>3}%  {msg}  {eta} left",
                None => "{spinner} {msg}  {elapsed}",
            };
            ProgressBar::new(STEPS)
                .with_style(ProgressStyle::with_template(template).expect("a valid template"))
        });
        let done = (self.pass as f64 + fraction.unwrap_or(0.0)) / self.passes as f64;
        bar.set_position((done * STEPS as f64) as u64);
        bar.set_message(format!("{} rows", HumanCount(rows)));
    }

    pub fn is_last_pass(&self) -> bool {
        self.pass + 1 >= self.passes
    }

    pub fn finish_pass(&mut self) {
        self.pass += 1;
        if self.pass == self.passes {
            clear();
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        clear();
    }
}

pub fn clear() {
    if let Some(bar) = bar().take() {
        bar.finish_and_clear();
    }
}

/// Runs `print` with the bar out of the way.
pub fn suspend(print: impl FnOnce()) {
    match &*bar() {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}
