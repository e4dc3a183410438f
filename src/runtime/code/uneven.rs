//! What a stage has learnt about its loop: whether idle lanes cost more than packing the live ones would.
//!
//! Now and then a box of rows is *probed*: its groups poll after 16, 32, 64… passes, and each poll
//! counts the idle lanes. Other boxes run just as they would with no such watch.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use crate::graph::Graph;
use crate::graph::passes::split_loop::{SplitLoop, UnevenLoop};
use crate::runtime::fork::OnceBox;

/// One box in this many is probed, while the lanes are full enough.
const BOXES_BETWEEN_PROBES: u32 = 32;
const PACKING: u32 = u32::MAX;
/// The work that packing adds to each row, and to each column of its state, in the units of `Op::cost`.
const ROW_PRICE: u64 = 120;
const COLUMN_PRICE: u64 = 50;

/// Loop passes, counted once for each lane.
#[derive(Clone, Copy, Default)]
pub(crate) struct LanePasses {
    pub all: u64,
    pub idle: u64,
}

/// Adds up what the polls of a probed box see.
#[derive(Default)]
pub(crate) struct Probe {
    /// The passes before a group's first poll.
    pub first_poll: u64,
    all: AtomicU64,
    idle: AtomicU64,
}

impl Probe {
    /// A group has made `steps` passes, about half of them since it last polled.
    pub fn note(&self, steps: u64, active: &[u64]) {
        let idle = active.iter().filter(|&&flag| flag == 0).count();
        self.all.fetch_add((steps / 2).saturating_mul(active.len() as u64), Relaxed);
        self.idle.fetch_add((steps / 2).saturating_mul(idle as u64), Relaxed);
    }

    pub fn take(&self) -> LanePasses {
        LanePasses { all: self.all.swap(0, Relaxed), idle: self.idle.swap(0, Relaxed) }
    }
}

/// How to run the next box.
pub(crate) enum Course {
    Plain,
    Probed,
    Packed,
}

/// Threads share it without a lock. A lost update only changes the course, and never a result.
pub(crate) struct Uneven<Code> {
    pub found: UnevenLoop,
    pub pass_cost: usize,
    pub probe: Probe,
    /// Made when it is first worth its time.
    pub split: OnceBox<Option<SplitLoop<Code>>>,
    /// The boxes until the next probe, or `PACKING`.
    countdown: AtomicU32,
}

impl<Code> Uneven<Code> {
    pub fn find(graph: &Graph) -> Option<Self> {
        let found = UnevenLoop::find(graph)?;
        let pass_cost = found.pass_cost(graph);
        let probe = Probe { first_poll: (256 / pass_cost.max(1)).clamp(2, 32) as u64, ..Probe::default() };
        Some(Self { found, pass_cost, probe, split: OnceBox::new(), countdown: AtomicU32::new(0) })
    }

    pub fn next_course(&self) -> Course {
        match self.countdown.load(Relaxed) {
            PACKING => Course::Packed,
            0 => Course::Probed,
            left => {
                self.countdown.store(left - 1, Relaxed);
                Course::Plain
            }
        }
    }

    /// Learns from the passes that a box of rows took in plain groups, or would have taken.
    pub fn learn(&self, LanePasses { all, idle }: LanePasses, rows: usize) {
        let columns = match self.split.get() {
            None => 3,
            Some(Some(split)) => split.kinds.len() as u64,
            Some(None) => return self.countdown.store(PACKING - 1, Relaxed),
        };
        let price = rows as u64 * (ROW_PRICE + COLUMN_PRICE * columns);
        let pays = idle > all / 5 * 2 && idle.saturating_mul(self.pass_cost as u64) > price;
        self.countdown.store(if pays { PACKING } else { BOXES_BETWEEN_PROBES }, Relaxed);
    }
}
