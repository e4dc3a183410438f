//! Totals as bytes, for their way between processes. All numbers are little-endian words:
//!
//! ```text
//! version, fingerprint, passes done, first row number, cut axes, list(whole shape),
//! count, (pass, list(starts and lengths), rows, list(words))*      the finished results, with 0 rows
//! count, (the same)*                                               the partial ones
//! ```

use std::sync::Arc;

use super::{Place, Totals, unfit};
use crate::array::shape::axes_of;
use crate::error::Result;
use crate::graph::split_reductions::Product;
use crate::runtime::call::engine::Engine;
use crate::runtime::reduce::partial::{Partial, state_words};

const VERSION: u64 = 1;

impl Totals {
    /// Totals of data in parts, for [`Program::totals_from_bytes`](crate::Program::totals_from_bytes)
    /// in another process. They are for transport, not for storage: another release may refuse them.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let (whole, cut) =
            self.parts.as_ref().ok_or_else(|| unfit("of flat rows cannot be turned into bytes"))?;
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let mut words =
            vec![VERSION, self.engine.plans.fingerprint(), self.passes_done as u64, self.first_number, *cut];
        push_list(&mut words, whole.iter().map(|&len| len as u64));
        words.push(self.finished.len() as u64);
        self.finished.iter().for_each(|(place, values)| push_box(&mut words, place, 0, values));
        words.push(self.partials.len() as u64);
        self.partials
            .iter()
            .for_each(|(place, partial)| push_box(&mut words, place, partial.rows, &partial.words));
        Ok(words.into_iter().flat_map(u64::to_le_bytes).collect())
    }

    pub(crate) fn from_bytes(engine: &Arc<Engine>, bytes: &[u8]) -> Result<Self> {
        let (words, rest) = bytes.as_chunks();
        let mut reader = Reader(words);
        let totals = read(engine, &mut reader).filter(|_| rest.is_empty() && reader.0.is_empty());
        totals.ok_or_else(|| unfit("in these bytes are damaged, or those of another program or release"))
    }
}

fn push_list(words: &mut Vec<u64>, list: impl ExactSizeIterator<Item = u64>) {
    words.push(list.len() as u64);
    words.extend(list);
}

fn push_box(words: &mut Vec<u64>, (pass, ranges): &Place, rows: u64, values: &[f64]) {
    words.push(*pass as u64);
    push_list(words, ranges.as_flattened().iter().map(|&number| number as u64));
    words.push(rows);
    push_list(words, values.iter().map(|value| value.to_bits()));
}

struct Reader<'a>(&'a [[u8; 8]]);

impl Reader<'_> {
    fn word(&mut self) -> Option<u64> {
        self.0.split_off_first().copied().map(u64::from_le_bytes)
    }

    fn list<T>(&mut self, convert: impl Fn(u64) -> T) -> Option<Vec<T>> {
        let len = self.word()? as usize;
        Some(self.0.split_off(..len)?.iter().map(|&bytes| convert(u64::from_le_bytes(bytes))).collect())
    }
}

/// Checks every length, since kernels will read the results.
fn read(engine: &Arc<Engine>, reader: &mut Reader<'_>) -> Option<Totals> {
    if (reader.word()?, reader.word()?) != (VERSION, engine.plans.fingerprint()) {
        return None;
    }
    let (passes_done, first_number, cut) = (reader.word()? as usize, reader.word()?, reader.word()?);
    let whole = reader.list(|len| len as usize)?;
    let empty = Totals::in_parts(engine, &whole, &axes_of(cut).collect::<Vec<_>>()).ok()?;
    let mut totals =
        (passes_done <= empty.passes).then_some(Totals { passes_done, first_number, ..empty })?;
    let passes = engine.plans.passes(totals.rank()).ok()?;
    for is_finished in [true, false] {
        for _ in 0..reader.word()? {
            let (pass, ranges) =
                (reader.word()? as usize, reader.list(|number| number as usize)?.as_chunks::<2>().0.to_vec());
            let (rows, values, product) =
                (reader.word()?, reader.list(f64::from_bits)?, &passes.list.get(pass)?.product);
            let Product::Reductions(reducers) = product else { return None };
            let results = ranges.iter().try_fold(1_usize, |count, &[_, len]| count.checked_mul(len))?;
            let columns = if is_finished { product.temporaries().count() } else { state_words(reducers) };
            if results.checked_mul(columns) != Some(values.len()) {
                return None;
            } else if is_finished {
                totals.finished.insert((pass, ranges), values);
            } else {
                totals.partials.insert((pass, ranges), Partial { results, rows, words: values.into() });
            }
        }
    }
    Some(totals)
}
