//! The chosen columns of all sources side by side, in chunks of equal length.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};
use arrow_schema::Schema;
use numlift::Type;

use super::catalog::{Data, Part, Place};
use super::feed::Feed;
use super::repeat::{broadcast, repeated};
use crate::formats::Spool;
use crate::formats::source::{ReadAt, Reading, Request, Source};
use crate::values::column::{Chunk, chunk_rows};
use crate::values::refusals::Refusals;
use crate::values::{lists, print};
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
    /// The row shape of each kept column.
    pub kept_shapes: Vec<Vec<usize>>,
    /// The shape, if it is known before the data is read.
    pub shape: Option<Vec<u64>>,
}

struct Member {
    source: Box<dyn Source>,
    request: Request,
    /// Where each of its columns of numbers goes.
    slots: Vec<usize>,
    /// It has a smaller shape than the others.
    is_repeated: bool,
}

impl Data {
    /// Settles what to read. `columns` are those to read as numbers, and in which types.
    pub fn into_table(
        self,
        columns: Vec<(Place, Type, Refusals)>,
        keep: Keep,
        is_reduced: bool,
    ) -> Result<Table> {
        let used: HashSet<_> = columns.iter().map(|(place, ..)| self.parts[place.source].argument).collect();
        let (width, mut readings) = (columns.len(), vec![Vec::new(); self.parts.len()]);
        for (slot, (place, ty, refusals)) in columns.into_iter().enumerate() {
            let shape = self.row_shape(place).into();
            readings[place.source].push((slot, Reading { column: place.column, ty, shape, refusals }));
        }
        let mut kept_shapes = Vec::new();
        let (mut members, mut fields, mut metadata) = (Vec::new(), Vec::new(), None);
        for (index, (Part { mut source, argument }, own)) in self.parts.into_iter().zip(readings).enumerate()
        {
            let (slots, numbers): (Vec<_>, _) = own.into_iter().unzip();
            if keep != Keep::Nothing {
                let schema = source.kept(keep == Keep::Typed)?;
                let row_shape = |column| self.row_shapes.get(&Place { source: index, column }).cloned();
                kept_shapes.extend((0..schema.fields.len()).map(|it| row_shape(it).unwrap_or_default()));
                fields.extend(schema.fields.iter().cloned());
                metadata = metadata.or(Some(schema.metadata).filter(|own| !own.is_empty()));
            } else if slots.is_empty() && (index != argument || used.contains(&argument)) {
                // The other arrays of an archive may have any shape.
                continue;
            }
            let request = Request { numbers, keep: keep != Keep::Nothing, is_reduced, ..Request::default() };
            members.push(Member { source, request, slots, is_repeated: false });
        }
        let kept = Schema::new_with_metadata(fields, metadata.unwrap_or_default());
        let shape = common_shape(&members)?;
        let has_rows = |member: &Member| member.source.shape().is_none();
        // Single values serve rows of any count.
        let shape = shape.filter(|shape| !shape.is_empty() || !members.iter().any(has_rows));
        for member in &mut members {
            member.is_repeated = member.source.shape().is_some_and(|own| Some(own) != shape);
        }
        Ok(Table { shape, members, width, kept, kept_shapes })
    }
}

/// The shape that the arrays broadcast to. A table's rows must have just that shape.
fn common_shape(members: &[Member]) -> Result<Option<Vec<u64>>> {
    let mut seen = HashSet::new();
    let known = members.iter().filter_map(|member| Some((&member.source, member.source.shape()?)));
    let known: Vec<_> =
        known.filter(|(source, shape)| seen.insert((source.broadcasts(), shape.clone()))).collect();
    let describe = |shape: &[u64]| match shape {
        [rows] => counted(*rows, "row"),
        _ => format!("the shape {}", print::shape(shape)),
    };
    let mut common: Option<Vec<u64>> = None;
    for (index, (source, shape)) in known.iter().enumerate() {
        for (other, differing) in &known[..index] {
            let fits = broadcast(shape, differing).is_some_and(|both| {
                (source.broadcasts() || both == *shape) && (other.broadcasts() || both == *differing)
            });
            let ((first, second), (a, b)) =
                ((other.label(), source.label()), (describe(differing), describe(shape)));
            ensure!(fits, "the inputs differ in length or shape: {first} has {a}, but {second} has {b}");
        }
        common = broadcast(&common.unwrap_or_default(), shape);
    }
    let rows = common.iter().flatten().try_fold(1_u64, |product, &size| product.checked_mul(size.max(1)));
    ensure!(rows.is_some_and(|rows| rows < 1 << 62), "the inputs broadcast to too many rows");
    Ok(common)
}

impl Member {
    /// Its columns of numbers. Those that cannot be read from any place are set aside first.
    fn arrays(&mut self, whole: &[u64], will_reread: bool) -> Result<Vec<ReadAt>> {
        let Self { source, request, .. } = self;
        let mut opened = Vec::new();
        for reading in &request.numbers {
            opened.extend(source.open_column(reading)?);
        }
        if opened.len() == request.numbers.len() && source.shape().is_some() {
            return Ok(opened);
        }

        let mut spools = request
            .numbers
            .iter()
            .map(|reading| Spool::new(reading.ty, &reading.shape))
            .collect::<Result<Vec<_>>>()?;
        let request =
            Request { keep: false, rows: chunk_rows(request.width()), will_reread, ..request.clone() };
        let mut rows = 0;
        for chunk in source.read(&request)? {
            let chunk = chunk?;
            spools.iter_mut().zip(&chunk.numbers).try_for_each(|(spool, array)| spool.write(rows, array))?;
            rows += chunk.rows as u64;
        }
        let shape = source.shape().unwrap_or_else(|| whole.to_vec());
        ensure!(
            rows == shape.iter().product::<u64>(),
            "the inputs differ in length: {} has {}, but the others have the shape {}",
            source.label(),
            counted(rows, "row"),
            print::shape(whole)
        );
        let array = |mut spool: Spool| Box::new(move |first, count| spool.read(first, count)) as ReadAt;
        Ok(spools.into_iter().map(array).collect())
    }
}

impl Table {
    /// Whether it is a list of rows, as a text file is, and no array.
    pub fn is_plain(&self) -> bool {
        self.shape.as_ref().is_none_or(|shape| shape.len() == 1)
            && self.members.iter().any(|member| !member.source.broadcasts())
    }

    /// The shape of each column of numbers, where rows of an unknown count are one.
    pub fn column_shapes(&self) -> Vec<Vec<u64>> {
        let mut shapes = vec![self.shape.clone().unwrap_or(vec![1]); self.width];
        for Member { source, request, slots, .. } in &self.members {
            for (reading, &slot) in request.numbers.iter().zip(slots) {
                source.column_shape(reading.column).into_iter().for_each(|own| shapes[slot] = own);
            }
        }
        shapes
    }

    /// Those columns, to be read from any place.
    pub fn arrays(&mut self, will_reread: bool) -> Result<Vec<ReadAt>> {
        let (whole, mut arrays) = (self.shape.clone().unwrap_or_default(), Vec::new());
        for member in &mut self.members {
            let own = member.arrays(&whole, will_reread)?;
            arrays.extend(member.slots.iter().copied().zip(own));
        }
        arrays.sort_by_key(|&(slot, _)| slot);
        Ok(arrays.into_iter().map(|(_, array)| array).collect())
    }

    /// Starts a pass over the rows. Its chunks leave room for as many more numbers in each as there are `outputs`.
    pub fn rows(&mut self, outputs: usize, will_reread: bool) -> Result<Rows<'_>> {
        let (other_sources, mut feeds) = (self.members.len().saturating_sub(1), Vec::new());
        let read: usize = self.members.iter().map(|member| member.request.width()).sum();
        let kept: usize = self.kept_shapes.iter().map(|shape| lists::count(shape)).sum();
        let most = chunk_rows((read + kept + outputs).max(other_sources));
        for Member { source, request, is_repeated, .. } in &mut self.members {
            let mut chunks =
                source.read(&Request { rows: most, will_reread, other_sources, ..request.clone() })?;
            if *is_repeated {
                let (own, whole) =
                    (source.shape().unwrap_or_default(), self.shape.clone().unwrap_or_default());
                chunks = repeated(chunks, own, whole, most)?;
            }
            // The blocks of texts end on different rows, so they would cut each other into ever smaller pieces.
            let least = if other_sources > 0 && source.is_text() { most } else { 1 };
            feeds.push(Feed::new(chunks, least));
        }
        Ok(Rows { table: self, feeds, most, taken: 0 })
    }
}

/// One pass over a table.
pub struct Rows<'a> {
    table: &'a Table,
    feeds: Vec<Feed>,
    most: usize,
    /// How many rows it has given.
    pub taken: u64,
}

impl Rows<'_> {
    /// The next rows, of which there are at most `limit`.
    pub fn next(&mut self, limit: usize) -> Result<Option<Chunk>> {
        let Table { members, shape, .. } = self.table;
        let mut ready = self.feeds.iter_mut().map(Feed::ready).collect::<Result<Vec<_>>>()?;
        let left = shape.as_ref().map_or(u64::MAX, |shape| shape.iter().product::<u64>() - self.taken);
        for (rows, _) in ready.iter_mut().zip(members).filter(|(_, member)| member.is_repeated) {
            *rows = left.min(*rows as u64) as usize;
        }
        if let Some(ended) = ready.iter().position(|&rows| rows == 0) {
            let longer = members
                .iter()
                .zip(ready)
                .find(|(member, rows)| *rows > 0 && (shape.is_some() || !member.is_repeated));
            let Some((longer, _)) = longer else { return Ok(None) };
            let (short, long, rows) =
                (members[ended].source.label(), longer.source.label(), counted(self.taken, "row"));
            bail!("the inputs differ in length: {short} has {rows}, but {long} has more");
        }
        let rows = ready.into_iter().fold(self.most.min(limit), usize::min);
        self.taken += rows as u64;
        Ok(Some(self.join(rows)))
    }

    pub fn fraction_read(&self) -> Option<f64> {
        let by_shape =
            self.table.shape.as_ref().map(|shape| self.taken as f64 / shape.iter().product::<u64>() as f64);
        by_shape.or_else(|| self.table.members.iter().find_map(|member| member.source.fraction_read()))
    }

    fn join(&mut self, rows: usize) -> Chunk {
        let (mut joined, mut numbers) = (Chunk { rows, ..Chunk::default() }, vec![None; self.table.width]);
        for (member, feed) in self.table.members.iter().zip(&mut self.feeds) {
            let chunk = feed.take(rows);
            member.slots.iter().zip(chunk.numbers).for_each(|(&slot, array)| numbers[slot] = Some(array));
            joined.kept.extend(chunk.kept);
            joined.lines = joined.lines.or(chunk.lines);
        }
        joined.numbers = numbers.into_iter().flatten().collect();
        joined
    }
}
