//! The memory that the program itself holds, and its limit.

use std::sync::Arc;

use foldhash::HashMap;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::array::{VariableId, width};
use super::datum::Datum;
use crate::array::count::Count;
use crate::error::{Result, Span};
use crate::graph::{ArrayId, Builder, Storage, Value};
use crate::types::shape::fixed_size;
use crate::types::{Checked, Dtype, too_many_bytes};

/// How many known elements of one array are kept.
const MOST_RECENT: usize = 16;

/// Arrays that can stand for one another: those of one variable, or else temporaries, of one size and type.
type Pool = (Option<VariableId>, Count, Dtype);

pub(super) struct Held<'g> {
    bytes: usize,
    limit: usize,
    /// Then no array is used again, since the cursor could outlast it.
    pub has_cursor: bool,
    /// Nor is one then, since all that an array has ever held counts for the axes of its elements.
    reduces_rows: bool,
    /// Then no temporary is, since the same goes for what a derivative waits for.
    has_derivatives: bool,
    pools: FxHashMap<ArrayId, Pool>,
    free: HashMap<Pool, Vec<ArrayId>>,
    /// Those that are free again when a statement ends, oldest first.
    pub temporaries: Vec<ArrayId>,
    /// Those that a `Gradient` fills. One that goes through a reduction must be an output itself.
    pub gradients: FxHashSet<ArrayId>,
    constants: HashMap<Vec<u64>, ArrayId>,
    /// The `Storage::Table` of each input that has one.
    pub tables: FxHashMap<usize, ArrayId>,
    /// For each constant array that `interp` has searched, whether it never decreases and holds no NaN.
    pub is_sorted: FxHashMap<ArrayId, bool>,
    /// For each array that `interp` has searched, its buckets if it has any.
    pub buckets: FxHashMap<ArrayId, Option<ArrayId>>,
    /// Elements by position, as they were last stored or loaded in the straight code that leads here.
    recent: FxHashMap<ArrayId, SmallVec<[(Value, Datum<'g>); 2]>>,
}

impl<'g> Held<'g> {
    pub fn new(limit: usize, checked: &Checked) -> Self {
        Self {
            bytes: 0,
            limit,
            has_cursor: checked.callees.has_cursor(),
            reduces_rows: checked.reduces_rows,
            has_derivatives: checked.has_derivatives,
            pools: FxHashMap::default(),
            free: HashMap::default(),
            temporaries: Vec::new(),
            gradients: FxHashSet::default(),
            constants: HashMap::default(),
            tables: FxHashMap::default(),
            is_sorted: FxHashMap::default(),
            buckets: FxHashMap::default(),
            recent: FxHashMap::default(),
        }
    }

    pub fn reserve(&mut self, words: usize, site: Span) -> Result<()> {
        self.bytes = self.bytes.saturating_add(words.saturating_mul(8));
        if self.bytes <= self.limit { Ok(()) } else { Err(too_many_bytes(site, self.limit)) }
    }

    pub fn give_back(&mut self, words: usize) {
        self.bytes -= 8 * words;
    }

    /// Memory that nothing else uses. The runtime checks the size of one that is open.
    pub fn take(
        &mut self,
        builder: &Builder,
        owner: Option<VariableId>,
        (lengths, element): (&[Count], Dtype),
        site: Span,
    ) -> Result<ArrayId> {
        let pool = (owner, &Count::product(lengths) * &Count::fixed(width(element)), element.strong());
        if let Some(id) = self.free.get_mut(&pool).and_then(Vec::pop) {
            return Ok(id);
        }
        self.reserve(fixed_size(lengths).unwrap_or(0).saturating_mul(width(element)), site)?;
        let id = builder.add_array(Storage::Local(pool.1.clone()));
        self.pools.insert(id, pool);
        Ok(id)
    }

    /// Memory for a `Gradient` to fill. The caller reserves it, unless it need not count against a row.
    pub fn take_for_gradient(&mut self, builder: &Builder, lengths: &[Count], element: Dtype) -> ArrayId {
        let words = &Count::product(lengths) * &Count::fixed(width(element));
        let id = builder.add_array(Storage::Local(words.clone()));
        self.pools.insert(id, (None, words, element.strong()));
        self.temporaries.push(id);
        self.gradients.insert(id);
        id
    }

    /// Frees the temporaries from the one at `mark` on.
    pub fn release(&mut self, mark: usize) {
        for id in self.temporaries.drain(mark..) {
            let pool = &self.pools[&id];
            if !self.has_cursor && !self.reduces_rows && (pool.0.is_some() || !self.has_derivatives) {
                self.free.entry(pool.clone()).or_default().push(id);
            }
        }
    }

    /// An output is written where it lies, so it is best used for nothing else.
    pub fn stop_reusing(&mut self) {
        self.free.clear();
    }

    pub fn is_local(&self, id: ArrayId) -> bool {
        self.pools.contains_key(&id)
    }

    /// Whether an array is the latest temporary, and stands at `mark` or later.
    pub fn is_latest(&self, id: ArrayId, mark: usize) -> bool {
        self.temporaries.len() > mark && self.temporaries.last() == Some(&id)
    }

    pub fn constant(&mut self, builder: &Builder, words: Vec<u64>, site: Span) -> Result<ArrayId> {
        if let Some(&id) = self.constants.get(&words) {
            return Ok(id);
        }
        self.reserve(words.len(), site)?;
        let floats: Arc<[f64]> = words.iter().copied().map(f64::from_bits).collect();
        Ok(*self.constants.entry(words).or_insert(builder.add_array(Storage::Constant(floats))))
    }

    pub fn recall(&self, id: ArrayId, position: Value) -> Option<Datum<'g>> {
        self.recent.get(&id)?.iter().find(|known| known.0 == position).map(|known| known.1)
    }

    pub fn remember(&mut self, id: ArrayId, position: Value, element: Datum<'g>) {
        let known = self.recent.entry(id).or_default();
        if known.len() == MOST_RECENT {
            known.remove(0);
        }
        known.push((position, element));
    }

    /// A store may have hit any element, since two positions can be equal.
    pub fn forget(&mut self, id: ArrayId) {
        self.recent.remove(&id);
    }

    /// Wherever a loop starts, or a region ends.
    pub fn forget_all(&mut self) {
        if !self.recent.is_empty() {
            self.recent = FxHashMap::default();
        }
    }
}
