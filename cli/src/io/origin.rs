//! Where bytes come from: a file, which can be read again and from anywhere, or a pipe, which cannot
//! until it is spooled to a temporary file.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::mem;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use anyhow::{Context, Result};
use flate2::bufread::MultiGzDecoder;

use super::identity::{duplicate, is_stored};
use crate::wording::printable;

/// How many bytes are enough to tell a format.
const HEAD_BYTES: u64 = 256;

/// A file's length and the time of its last change.
type Stamp = (u64, Option<SystemTime>);

fn stamp(file: &File) -> io::Result<Stamp> {
    file.metadata().map(|facts| (facts.len(), facts.modified().ok()))
}

/// A stretch of a file, with a position of its own. It gives no bytes from after a change to the file.
#[derive(Clone)]
pub struct Region {
    file: Arc<Mutex<File>>,
    stamp: Stamp,
    start: u64,
    length: u64,
    position: u64,
    /// Where the last read of any copy ended.
    reached: Arc<AtomicU64>,
}

impl Region {
    pub fn whole(file: File) -> io::Result<Self> {
        let stamp @ (length, _) = stamp(&file)?;
        Ok(Self {
            file: Arc::new(Mutex::new(file)),
            stamp,
            start: 0,
            length,
            position: 0,
            reached: Arc::default(),
        })
    }

    /// At most `length` bytes from `start` on.
    pub fn part(&self, start: u64, length: u64) -> Self {
        let start = start.min(self.length);
        Self {
            start: self.start + start,
            length: length.min(self.length - start),
            position: 0,
            ..self.clone()
        }
    }

    pub fn length(&self) -> u64 {
        self.length
    }
}

impl Read for Region {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.length.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.start + self.position.min(self.length)))?;
        let count = file.read(&mut buffer[..wanted])?;
        if stamp(&file)? != self.stamp {
            return Err(io::Error::other(
                "the file has changed while it was read\nhelp: run again, or read a copy",
            ));
        }
        self.position += count as u64;
        self.reached.store(self.position, Ordering::Relaxed);
        Ok(count)
    }
}

impl Seek for Region {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
        };
        self.position = position.ok_or_else(|| io::Error::other("the file is cut short or damaged"))?;
        Ok(self.position)
    }
}

pub fn scratch_file() -> Result<File> {
    let variable = if cfg!(windows) { "TMP" } else { "TMPDIR" };
    tempfile::tempfile()
        .with_context(|| format!("cannot make a temporary file ({variable} chooses the folder)"))
}

enum Supply {
    File(Region),
    Pipe(Pipe),
    /// It can be read from its start any number of times, and holds nothing in between.
    Reopened(Box<dyn Fn() -> io::Result<Box<dyn Read>>>),
}

struct Pipe {
    /// What has been looked at so far.
    head: Vec<u8>,
    rest: Box<dyn Read>,
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.rest.read(buffer)?;
        self.head.extend_from_slice(&buffer[..count]);
        Ok(count)
    }
}

/// What is left of the file that standard input comes from, if it comes from one.
fn redirected_file() -> Option<Region> {
    let mut file = duplicate(io::stdin()).ok().filter(has_length)?;
    let start = file.stream_position().ok()?;
    Some(Region::whole(file).ok()?.part(start, u64::MAX))
}

/// The files of /proc have content but no length.
fn has_length(file: &File) -> bool {
    is_stored(file).unwrap_or(false) && file.metadata().is_ok_and(|facts| facts.len() > 0)
}

pub struct Origin {
    /// Its name in messages.
    pub label: String,
    /// The output replaces it, and must carry all of it over.
    pub is_replaced: bool,
    supply: Supply,
    /// The file whose reading shows the progress.
    gauge: Option<Region>,
}

impl Origin {
    /// Opens a path, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            let label = "standard input".into();
            return Ok(match redirected_file() {
                Some(region) => Self::file(label, region),
                None => Self::pipe(label, Box::new(io::stdin())),
            });
        }
        let label = printable(&path.to_string_lossy(), 300);
        let open = || -> io::Result<Self> {
            match File::open(path) {
                Ok(file) if has_length(&file) => Ok(Self::file(label.clone(), Region::whole(file)?)),
                _ if path.is_dir() => Err(io::Error::other("it is a folder")),
                file => Ok(Self::pipe(label.clone(), Box::new(file?))),
            }
        };
        open().with_context(|| format!("cannot read {label}"))
    }

    pub fn file(label: String, region: Region) -> Self {
        Self { label, is_replaced: false, gauge: Some(region.clone()), supply: Supply::File(region) }
    }

    pub fn pipe(label: String, rest: Box<dyn Read>) -> Self {
        Self { label, is_replaced: false, gauge: None, supply: Supply::Pipe(Pipe { head: Vec::new(), rest }) }
    }

    pub fn reopened(label: String, open: Box<dyn Fn() -> io::Result<Box<dyn Read>>>) -> Self {
        Self { label, is_replaced: false, gauge: None, supply: Supply::Reopened(open) }
    }

    pub fn gunzip(mut self) -> io::Result<Self> {
        let rest = Box::new(MultiGzDecoder::new(BufReader::with_capacity(1 << 14, self.take_reader()?)));
        Ok(Self { gauge: self.gauge, is_replaced: self.is_replaced, ..Self::pipe(self.label, rest) })
    }

    /// Reads from the start without using anything up.
    pub fn peek(&mut self) -> io::Result<Box<dyn Read + '_>> {
        Ok(match &mut self.supply {
            Supply::Reopened(open) => open()?,
            Supply::File(region) => Box::new(region.clone()),
            Supply::Pipe(pipe) => Box::new(Cursor::new(pipe.head.clone()).chain(pipe)),
        })
    }

    /// Enough of the start to tell the format.
    pub fn head(&mut self) -> io::Result<Vec<u8>> {
        let mut head = Vec::new();
        self.peek()?.take(HEAD_BYTES).read_to_end(&mut head)?;
        Ok(head)
    }

    /// Reads from the start. Unless `will_reread` says otherwise, a pipe is used up.
    pub fn reader(&mut self, will_reread: bool) -> Result<Box<dyn Read>> {
        let is_pipe = matches!(self.supply, Supply::Pipe(_));
        Ok(if will_reread && is_pipe { Box::new(self.region()?) } else { self.take_reader()? })
    }

    fn take_reader(&mut self) -> io::Result<Box<dyn Read>> {
        Ok(match &mut self.supply {
            Supply::Reopened(open) => open()?,
            Supply::File(region) => Box::new(region.clone()),
            Supply::Pipe(Pipe { head, rest }) => {
                Box::new(Cursor::new(mem::take(head)).chain(mem::replace(rest, Box::new(io::empty()))))
            }
        })
    }

    /// All of it as a file.
    pub fn region(&mut self) -> Result<Region> {
        if let Supply::File(region) = &self.supply {
            return Ok(region.clone());
        }
        let mut file = scratch_file()?;
        io::copy(&mut BufReader::with_capacity(1 << 18, self.take_reader()?), &mut file)
            .context("cannot copy it to a temporary file")?;
        let region = Region::whole(file)?;
        (self.gauge, self.supply) = (Some(region.clone()), Supply::File(region.clone()));
        Ok(region)
    }

    pub fn length(&self) -> Option<u64> {
        match &self.supply {
            Supply::File(region) => Some(region.length),
            _ => None,
        }
    }

    pub fn fraction_read(&self) -> Option<f64> {
        self.gauge
            .as_ref()
            .map(|file| file.reached.load(Ordering::Relaxed) as f64 / file.length.max(1) as f64)
    }
}
