//! Totals as bytes, for their way between processes. All numbers are little-endian words:
//!
//! ```text
//! version, fingerprint, passes done, first row number, cut axes, list(whole shape),
//! whether a part has shown the inputs' axes, list(those),
//! count, (temporary, list(starts and lengths), list(folds), rows had, rows due, list(words))*    the finished states
//! count, (the same)*                                                                              the partial ones
//! ```

use std::sync::Arc;

use super::{Place, States, Totals, pitch, unfit};
use crate::array::shape::{all_axes, axes_of};
use crate::error::Result;
use crate::graph::nest::extents::OwnAxes;
use crate::graph::nest::fold::Fold;
use crate::runtime::plan::passes::Nest;

const VERSION: u64 = 2;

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
            vec![VERSION, self.nest.fingerprint(), self.passes_done as u64, self.first_number, *cut];
        push_list(&mut words, whole.iter().map(|&len| len as u64));
        words.push(self.input_axes.is_some().into());
        push_list(&mut words, self.input_axes.iter().flatten().flat_map(|own| [own.has, own.varies]));
        for boxes in [&self.finished, &self.partials] {
            words.push(boxes.len() as u64);
            boxes.iter().for_each(|(place, states)| push_box(&mut words, place, states));
        }
        Ok(words.into_iter().flat_map(u64::to_le_bytes).collect())
    }

    pub(crate) fn from_bytes(nest: &Arc<Nest>, bytes: &[u8]) -> Result<Self> {
        let (words, rest) = bytes.as_chunks();
        let mut reader = Reader(words);
        let totals = read(nest, &mut reader).filter(|_| rest.is_empty() && reader.0.is_empty());
        totals.ok_or_else(|| unfit("in these bytes are damaged, or those of another program or release"))
    }
}

fn push_list(words: &mut Vec<u64>, list: impl Iterator<Item = u64>) {
    let start = words.len();
    words.extend([0].into_iter().chain(list));
    words[start] = (words.len() - start - 1) as u64;
}

fn push_box(words: &mut Vec<u64>, (temporary, ranges): &Place, states: &States) {
    let known = Fold::all_widened();
    words.push(*temporary as u64);
    push_list(words, ranges.as_flattened().iter().map(|&number| number as u64));
    push_list(
        words,
        states.folds.iter().map(|fold| known.iter().take_while(|&other| other != fold).count() as u64),
    );
    words.extend(states.rows.map(|rows| rows as u64));
    push_list(words, states.words.iter().copied());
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

/// Checks every length, since kernels will read the states.
fn read(nest: &Arc<Nest>, reader: &mut Reader<'_>) -> Option<Totals> {
    if (reader.word()?, reader.word()?) != (VERSION, nest.fingerprint()) {
        return None;
    }
    let (passes_done, first_number, cut) = (reader.word()? as usize, reader.word()?, reader.word()?);
    let whole = reader.list(|len| len as usize)?;
    let empty = Totals::in_parts(nest, &whole, &axes_of(cut).collect::<Vec<_>>()).ok()?;
    let (is_shown, sets) = (reader.word()? != 0, reader.list(|set| set & all_axes(whole.len()))?);
    let input_axes: Option<Vec<_>> = is_shown.then(|| {
        sets.as_chunks().0.iter().map(|&[has, varies]| OwnAxes { has, varies: varies & has }).collect()
    });
    let is_sound = passes_done <= empty.passes
        && input_axes.as_ref().is_none_or(|it| it.len() == nest.engine.inputs.len());
    let (mut totals, known) =
        (is_sound.then_some(Totals { passes_done, first_number, input_axes, ..empty })?, Fold::all_widened());
    for boxes in [&mut totals.finished, &mut totals.partials] {
        for _ in 0..reader.word()? {
            let place =
                (reader.word()? as usize, reader.list(|number| number as usize)?.as_chunks::<2>().0.to_vec());
            let folds: Vec<Fold> =
                reader.list(|code| known.get(code as usize).copied())?.into_iter().collect::<Option<_>>()?;
            let (rows, words) =
                ([reader.word()? as usize, reader.word()? as usize], reader.list(|word| word)?);
            if words.is_empty()
                || pitch(&place)?.checked_mul(folds.iter().map(|fold| fold.width()).sum())? != words.len()
            {
                return None;
            }
            boxes.insert(place, States { folds, rows, words });
        }
    }
    Some(totals)
}
