//! Cuts a source's chunks anew.

use anyhow::Result;

use crate::formats::source::Chunks;
use crate::values::column::Chunk;

/// A source's chunks, and what is left of the last.
pub struct Feed {
    chunks: Chunks,
    rest: Chunk,
    /// How many rows to have at hand.
    least: usize,
}

impl Feed {
    pub fn new(chunks: Chunks, least: usize) -> Self {
        Self { chunks: Box::new(chunks.fuse()), rest: Chunk::default(), least }
    }

    /// How many rows are at hand, which is 0 only at the end.
    pub fn ready(&mut self) -> Result<usize> {
        let (mut rows, mut chunks) = (self.rest.rows, vec![std::mem::take(&mut self.rest)]);
        while rows < self.least {
            let Some(chunk) = self.chunks.next().transpose()? else { break };
            rows += chunk.rows;
            chunks.push(chunk);
        }
        chunks.retain(|chunk| chunk.rows > 0);
        self.rest = if chunks.len() == 1 { chunks.remove(0) } else { Chunk::join(&chunks)? };
        Ok(rows)
    }

    pub fn take(&mut self, rows: usize) -> Chunk {
        let rest = if rows < self.rest.rows {
            self.rest.slice(rows, self.rest.rows - rows)
        } else {
            Chunk::default()
        };
        std::mem::replace(&mut self.rest, rest).slice(0, rows)
    }
}
