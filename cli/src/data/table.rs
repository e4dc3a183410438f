//! The chosen columns of all sources side by side, in chunks of equal length.

use anyhow::{Result, bail};
use arrow_schema::Schema;

use super::catalog::{Data, Part, Place};
use crate::formats::source::{Chunks, Request, Source};
use crate::terminal::progress::Progress;
use crate::values::column::{Chunk, chunk_rows};
use crate::values::print;
use crate::wording::counted;

/// Whether to pass every column through, and how.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keep {
    Nothing,
    AsText,
    Typed,
}

pub struct Table {
    members: Vec<Member>,
    /// How many columns are read as numbers.
    width: usize,
    pub kept: Schema,
    /// The shape, if it is known before the data is read.
    pub shape: Option<Vec<u64>>,
}

struct Member {
    source: Box<dyn Source>,
    request: Request,
    /// Where each of its columns of numbers goes.
    slots: Vec<usize>,
}

impl Data {
    /// Settles what to read. `columns` are those to read as numbers, and whether as complex ones.
    pub fn into_table(self, columns: &[(Place, bool)], keep: Keep) -> Result<Table> {
        let used: Vec<_> = columns.iter().map(|(place, _)| self.parts[place.source].argument).collect();
        let (mut members, mut kept) = (Vec::new(), Schema::empty());
        for (index, Part { mut source, argument }) in self.parts.into_iter().enumerate() {
            let own = columns.iter().enumerate().filter(|(_, (place, _))| place.source == index);
            let (slots, numbers): (Vec<_>, _) =
                own.map(|(slot, &(place, is_complex))| (slot, (place.column, is_complex))).unzip();
            if keep != Keep::Nothing {
                let Schema { fields, metadata } = source.kept(keep == Keep::Typed)?;
                kept.fields = kept.fields.iter().chain(&fields).cloned().collect();
                if index == 0 {
                    kept.metadata = metadata;
                }
            } else if slots.is_empty() && (index != argument || used.contains(&argument)) {
                // The other arrays of an archive may have any shape.
                continue;
            }
            let request = Request { numbers, keep: keep != Keep::Nothing, ..Request::default() };
            members.push(Member { source, request, slots });
        }
        let is_single = |member: &Member| member.source.shape().is_some_and(|shape| shape.is_empty());
        if !members.iter().all(is_single) {
            members.iter_mut().for_each(|member| member.request.repeat = is_single(member));
        }
        Ok(Table { shape: common_shape(&members)?, members, width: columns.len(), kept })
    }
}

fn common_shape(members: &[Member]) -> Result<Option<Vec<u64>>> {
    let varying = members.iter().filter(|member| !member.request.repeat);
    let mut known = varying.filter_map(|member| Some((member.source.label(), member.source.shape()?)));
    let Some((label, shape)) = known.next() else { return Ok(None) };
    let describe = |shape: &[u64]| match shape {
        [rows] => counted(*rows, "row"),
        _ => format!("the shape {}", print::shape(shape)),
    };
    match known.find(|(_, other)| *other != shape) {
        Some((other, differing)) => {
            bail!(
                "the inputs differ in length or shape: {label} has {}, but {other} has {}",
                describe(&shape),
                describe(&differing)
            )
        }
        None => Ok(Some(shape)),
    }
}

/// A source's chunks, and what is left of the last.
struct Feed {
    chunks: Chunks,
    rest: Chunk,
}

impl Feed {
    /// How many rows are at hand, which is 0 only at the end.
    fn ready(&mut self) -> Result<usize> {
        while self.rest.rows == 0 {
            let Some(chunk) = self.chunks.next() else { break };
            self.rest = chunk?;
        }
        Ok(self.rest.rows)
    }

    fn take(&mut self, rows: usize) -> Chunk {
        let rest = if rows < self.rest.rows {
            self.rest.slice(rows, self.rest.rows - rows)
        } else {
            Chunk::default()
        };
        std::mem::replace(&mut self.rest, rest).slice(0, rows)
    }
}

impl Table {
    /// Reads all rows once, and gives `visit` each chunk with the number of its first row. The
    /// chunks leave room for as many more columns as there are `outputs`.
    pub fn pass(
        &mut self,
        outputs: usize,
        progress: &mut Progress,
        visit: &mut dyn FnMut(Chunk, u64) -> Result<()>,
    ) -> Result<()> {
        let (most, will_reread) =
            (chunk_rows(self.width + self.kept.fields.len() + outputs), !progress.is_last_pass());
        let mut feeds = Vec::new();
        for Member { source, request, .. } in &mut self.members {
            let chunks = source.read(&Request { rows: most, will_reread, ..request.clone() })?;
            feeds.push(Feed { chunks, rest: Chunk::default() });
        }
        let mut first_row = 0;
        loop {
            let ready = feeds.iter_mut().map(Feed::ready).collect::<Result<Vec<_>>>()?;
            if let Some(ended) = ready.iter().position(|&rows| rows == 0) {
                progress.finish_pass();
                let longer =
                    self.members.iter().zip(ready).find(|(member, rows)| *rows > 0 && !member.request.repeat);
                let Some((longer, _)) = longer else { return Ok(()) };
                let (short, long, rows) =
                    (self.members[ended].source.label(), longer.source.label(), counted(first_row, "row"));
                bail!("the inputs differ in length: {short} has {rows}, but {long} has more");
            }
            let rows = ready.into_iter().fold(most, usize::min);
            visit(self.join(&mut feeds, rows), first_row)?;
            first_row += rows as u64;
            let by_shape =
                self.shape.as_ref().map(|shape| first_row as f64 / shape.iter().product::<u64>() as f64);
            progress.update(
                first_row,
                by_shape.or_else(|| self.members.iter().find_map(|member| member.source.fraction_read())),
            );
        }
    }

    fn join(&self, feeds: &mut [Feed], rows: usize) -> Chunk {
        let (mut joined, mut numbers) = (Chunk { rows, ..Chunk::default() }, vec![None; self.width]);
        for (member, feed) in self.members.iter().zip(feeds) {
            let chunk = feed.take(rows);
            member.slots.iter().zip(chunk.numbers).for_each(|(&slot, array)| numbers[slot] = Some(array));
            joined.kept.extend(chunk.kept);
            joined.lines = joined.lines.or(chunk.lines);
        }
        joined.numbers = numbers.into_iter().flatten().collect();
        joined
    }
}
