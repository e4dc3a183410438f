//! Computes deferred values.

use std::hash::BuildHasher;
use std::rc::{Rc, Weak};

use rustc_hash::{FxBuildHasher, FxHashSet};

use super::host::{Failure, Host};
use super::launch::{Slot, launch};
use super::reuse::{find_dying, has_own_memory};
use crate::array::{Region, Window};
use crate::costs::{self, DEEPEST, KEPT_PLANS, LAUNCH, NEW_PLAN, OPERATIONS_IN_A_LOOP};
use crate::plan::{Cache, Launch, Listing, Need, Plan, plan};
use crate::record::{Array, Buffer, Contents, Form, Leaf, Memory, Node, Recorder, Value};

/// How kernels are compiled and run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// The engine's fast mode.
    pub is_fast: bool,
    /// The most threads for a kernel. 0 stands for all cores.
    pub threads: usize,
}

/// What a graph has done so far.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Ledger {
    /// The operations that were recorded.
    pub operations: u64,
    /// Those among them whose last bits may not be NumPy's.
    pub inexact: u64,
    /// The passes over memory that were run.
    pub passes: u64,
    /// An estimate of the nanoseconds that NumPy would have taken longer. It depends on no clock and no cache.
    pub saved: f64,
    /// The part of the time spent that goes to plans for new shapes. A later task with the same shapes is spared it.
    pub planning: f64,
}

/// The deferred values of one thread.
pub struct Graph<H> {
    /// Makes values.
    pub recorder: Recorder,
    /// They apply to what is computed from now on.
    pub options: Options,
    /// The program around it.
    pub host: H,
    plans: Cache<Vec<u64>, Rc<Plan>>,
    listing: Listing,
    /// The least and the greatest element of values that were lately used as indices.
    pub(super) ranges: Vec<(Weak<Node>, (i64, i64))>,
    pub(super) walks: u64,
    passes: u64,
    spent: f64,
    planning: f64,
    /// The hashes of the plans that have run since `begin`.
    seen: FxHashSet<u64>,
    /// The count of operations when a loop's values were last computed.
    last_turn: u64,
    /// The values that were wanted when a loop last started a turn.
    pub(super) carried: Vec<Weak<Node>>,
    /// What is computed now is a small part of each value, which says nothing of what is worth storing.
    is_sampling: bool,
}

impl<H: Host> Graph<H> {
    /// One with no values.
    pub fn new(host: H) -> Self {
        let (recorder, options, listing, seen) = Default::default();
        let plans = Cache::new(KEPT_PLANS);
        Self {
            recorder,
            options,
            host,
            plans,
            listing,
            ranges: Vec::new(),
            walks: 0,
            passes: 0,
            spent: 0.0,
            planning: 0.0,
            seen,
            last_turn: 0,
            carried: Vec::new(),
            is_sampling: false,
        }
    }

    /// Starts a new task, so that the same operations give the same kernels and the same estimate as last time.
    pub fn begin(&mut self) {
        self.seen.clear();
        self.last_turn = self.recorder.operations;
    }

    /// The counts so far.
    pub fn ledger(&self) -> Ledger {
        let Recorder { operations, inexact, spared, .. } = self.recorder;
        Ledger {
            operations,
            inexact,
            passes: self.passes,
            saved: spared - self.spent - self.planning,
            planning: self.planning,
        }
    }

    /// The elements that an array has now. The value must not outlive the next store, unless an array holds it.
    pub fn read(&mut self, array: &Array) -> Result<Value, Failure> {
        if let Some(deep) = array.buffer.value().filter(|value| value.0.depth.get() > DEEPEST) {
            self.compute(&[deep], None)?;
        }
        // What has been read as zeros must stay so.
        array.buffer.is_unset.set(false);
        Ok(self.recorder.current(array))
    }

    /// Puts the buffers of these arrays in memory.
    pub fn realise<'a>(&mut self, arrays: impl IntoIterator<Item = &'a Array>) -> Result<(), Failure> {
        let mut values = Vec::new();
        for Array { buffer, .. } in arrays {
            values.extend(buffer.value());
            if let Some(unset) = buffer.value().filter(|it| buffer.is_unset.get() && it.0.leaf().is_none()) {
                let leaf = self.allocate(&unset, false)?;
                self.recorder.settle(&unset, leaf);
                // NumPy would have written nothing either.
                self.spent += costs::pass(unset.0.size());
            }
        }
        self.compute(&values, None)
    }

    /// Where a value lies, once it is computed. That may be in the memory of an array that it was read from.
    pub fn locate(&mut self, value: &Value) -> Result<(Region, Rc<dyn Memory>), Failure> {
        if value.location().is_none() {
            self.compute(std::slice::from_ref(value), None)?;
        }
        let Leaf { region, memory } = value.location().expect("it was just computed");
        Ok((region, memory))
    }

    /// Where a copy of a small part of a value lies. The rest need not be computed.
    pub fn locate_part(
        &mut self,
        value: &Value,
        window: &Window,
    ) -> Result<(Region, Rc<dyn Memory>), Failure> {
        let part = self.recorder.view(value, window);
        let part = Recorder::arranged(part, &window.shape, &value.order()).expect("it has that shape");
        self.is_sampling = true;
        let found = self.locate(&part);
        self.is_sampling = false;
        found
    }

    /// Says that a loop starts another turn.
    pub fn turn(&mut self) -> Result<(), Failure> {
        self.carried = self.wanted().map(|value| Rc::downgrade(&value.0)).collect();
        if self.recorder.operations - self.last_turn < OPERATIONS_IN_A_LOOP.into() {
            return Ok(());
        }
        self.last_turn = self.recorder.operations;
        // What is next to memory, such as zeros or a copy, is as cheap to read as it would be once stored.
        let values: Vec<Value> = self.wanted().filter(|value| value.0.depth.get() > 1).collect();
        self.compute(&values, None)
    }

    pub(super) fn pending(&self) -> impl Iterator<Item = Rc<Buffer>> + use<'_, H> {
        self.recorder.buffers.iter().filter_map(Weak::upgrade)
    }

    pub(super) fn wanted(&self) -> impl Iterator<Item = Value> + use<'_, H> {
        self.pending().filter(|buffer| buffer.wanted.get() > 0).filter_map(|buffer| buffer.value())
    }

    pub(super) fn allocate(&self, value: &Value, is_zeroed: bool) -> Result<Leaf, Failure> {
        let (node, (address, memory)) = (&value.0, self.host.allocate(value.0.bytes(), is_zeroed)?);
        let (shape, strides) = (node.shape, node.storage_strides());
        Ok(Leaf { region: Region { address, element: node.element, shape, strides }, memory })
    }

    /// The memory of a value that is about to end, if the host lets a result have it.
    fn reclaim(&mut self, old: &Value) -> Option<Leaf> {
        let Leaf { region, memory } = has_own_memory(old).then(|| old.location())??;
        let leaf = Leaf { memory: self.host.reclaim(&memory, region.address, old.0.bytes())?, region };
        self.recorder.settle(old, leaf.clone());
        Some(leaf)
    }

    /// Computes values, and writes one more to a region. Only that one may read the region, and unless it is one
    /// box, only element for element.
    pub(super) fn compute(
        &mut self,
        targets: &[Value],
        store: Option<(Value, &Region)>,
    ) -> Result<(), Failure> {
        let mut listing = std::mem::take(&mut self.listing);
        let outcome =
            self.list(&mut listing, targets, store).and_then(|address| match listing.items.is_empty() {
                true => Ok(()),
                false => self.plan(&listing).and_then(|plan| self.execute(&plan, &mut listing, address)),
            });
        listing.items.clear();
        self.listing = listing;
        self.recorder.buffers.retain(|buffer| buffer.upgrade().is_some_and(|buffer| !adopt(&buffer)));
        outcome
    }

    /// Gives the address of the store.
    fn list(
        &mut self,
        listing: &mut Listing,
        targets: &[Value],
        store: Option<(Value, &Region)>,
    ) -> Result<usize, Failure> {
        self.walks += 2;
        listing.start(self.walks);
        // The system's fresh pages are zero, and cost nothing until they are touched.
        for zeros in targets.iter().filter(|target| target.0.filling() == Some([0; 16])) {
            let leaf = self.allocate(zeros, true)?;
            self.recorder.settle(zeros, leaf);
        }
        for target in targets.iter().filter(|target| target.0.leaf().is_none()) {
            listing.add_target(target.reduction().as_ref().unwrap_or(target), Need::Target);
        }
        let address = store.map_or(0, |(value, region)| {
            listing.add_target(&value, Need::Store);
            listing.destination = (region.shape, region.strides);
            region.address
        });
        if !listing.items.is_empty() {
            self.wanted().for_each(|value| listing.add_reader(&value));
            listing.finish(self.options.is_fast);
        }
        Ok(address)
    }

    fn plan(&mut self, listing: &Listing) -> Result<Rc<Plan>, Failure> {
        if self.seen.len() == KEPT_PLANS {
            self.seen.clear();
        }
        if self.seen.insert(FxBuildHasher.hash_one(&listing.key)) {
            self.planning += NEW_PLAN;
        }
        self.plans.get(&listing.key).map(Ok).unwrap_or_else(|| {
            let made = Rc::new(plan(listing, self.options.is_fast).map_err(Failure::Engine)?);
            self.plans.insert(listing.key.clone(), made.clone());
            Ok(made)
        })
    }

    /// Lets go of each value after its last use, so that its memory can serve a later step.
    fn execute(&mut self, plan: &Plan, listing: &mut Listing, destination: usize) -> Result<(), Failure> {
        let slot = |value: &Value| match &*value.0.form.borrow() {
            Form::Memory(leaf) => Slot::Address(leaf.region.address),
            Form::Number(bits) => Slot::Number(value.element(), *bits),
            _ => Slot::Absent,
        };
        let store = listing.items.iter().rposition(|item| item.need == Need::Store);
        let has_heirs = plan.steps.iter().any(|step| !step.heirs.is_empty());
        let is_dying = if has_heirs { find_dying(plan, listing) } else { Vec::new() };
        let mut slots: Vec<Slot> = listing.items.iter().map(|item| slot(&item.value)).collect();
        let mut values: Vec<Option<Value>> = listing.items.drain(..).map(|item| Some(item.value)).collect();
        for value in plan.passing.iter().filter_map(|&item| values[item].take()) {
            value.0.runs.update(|runs| runs.saturating_add((!self.is_sampling).into()));
        }
        for step in &plan.steps {
            let (mut made, mut may_stop) = (smallvec::SmallVec::<[_; 2]>::new(), true);
            for &root in &step.roots {
                let value = values[root].clone().expect("it is kept until its step has run");
                if Some(root) == store {
                    (slots[root], may_stop) = (Slot::Address(destination), false);
                    continue;
                }
                let mut olds = step.heirs.iter().filter(|&&(heir, old)| heir == root && is_dying[old]);
                let inherited = olds.find_map(|&(_, old)| self.reclaim(values[old].as_ref()?));
                may_stop &= inherited.is_none();
                let leaf = inherited.map_or_else(|| self.allocate(&value, false), Ok)?;
                slots[root] = Slot::Address(leaf.region.address);
                made.push((value, leaf));
            }
            let (threads, slots, elements) =
                (self.options.threads, &slots, step.launches.iter().map(rows).sum());
            self.host.run(elements, may_stop, &mut |stop| {
                // SAFETY: the plan is that of the listing's key, `values` and `made` keep the memory alive, and the
                // caller has seen to what the store overlaps.
                step.launches.iter().try_for_each(|each| unsafe { launch(each, slots, threads, stop) })
            })?;
            made.into_iter().for_each(|(value, leaf)| self.recorder.settle(&value, leaf));
            step.finished.iter().for_each(|&item| values[item] = None);
            self.passes += 1;
            self.spent += LAUNCH * step.launches.len() as f64 + costs::pass(elements * step.roots.len());
        }
        Ok(())
    }
}

fn rows(launch: &Launch) -> usize {
    match launch {
        Launch::Kernel { shape, .. } => shape.iter().product(),
        Launch::Copy { to, .. } => to.shape.iter().product(),
    }
}

/// Gives a buffer the memory that its value was computed into. Says whether it is stored.
fn adopt(buffer: &Buffer) -> bool {
    let leaf = match &*buffer.contents.borrow() {
        Contents::Pending(value) => value.location(),
        _ => None,
    };
    leaf.is_some_and(|leaf| {
        buffer.contents.replace(Contents::Stored(leaf));
        buffer.patches.set(0);
        buffer.is_listed.set(false);
        true
    })
}
