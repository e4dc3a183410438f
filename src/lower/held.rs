//! The arrays that the program itself holds, and their limit.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::error::{Error, Result, Span};
use crate::graph::ArrayId;
use crate::limits::{Limit, MOST_ARRAY_WORDS};
use crate::syntax::ast::ExprId;
use crate::types::Dtype;

pub(super) struct Arrays {
    bytes: f64,
    pub constants: FxHashMap<ArrayId, Arc<[f64]>>,
    /// For each constant array, whether it never decreases and holds no NaN.
    pub is_sorted: FxHashMap<ArrayId, bool>,
    /// For each array that `interp` has searched, its buckets if it has any.
    pub buckets: FxHashMap<ArrayId, Option<ArrayId>>,
    /// Two expansions of a function never run at once, so they share its arrays, by declaration,
    /// length and type. There is no sharing if a cursor could outlast the call.
    pub shared: Option<FxHashMap<(ExprId, usize, Dtype), ArrayId>>,
}

impl Arrays {
    pub fn new(has_cursor: bool) -> Self {
        Self {
            bytes: 0.0,
            constants: FxHashMap::default(),
            is_sorted: FxHashMap::default(),
            buckets: FxHashMap::default(),
            shared: (!has_cursor).then(FxHashMap::default),
        }
    }

    pub fn reserve(&mut self, floats: f64, limit: usize, site: Span) -> Result<()> {
        self.bytes += 8.0 * floats;
        let limit = limit.min(8 * MOST_ARRAY_WORDS);
        if self.bytes <= limit as f64 {
            return Ok(());
        }
        let message = format!("the arrays are too large: they pass the limit of {limit} bytes for one row");
        Err(Error::past(Limit::ArrayBytes, message).at(site))
    }
}
