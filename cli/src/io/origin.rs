//! Where bytes come from: a file, which can be read again and from anywhere, or a pipe, which cannot
//! until it is spooled to a temporary file.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::mem;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result};
use flate2::bufread::MultiGzDecoder;

use crate::wording::printable;

/// How many bytes are enough to tell a format.
const HEAD_BYTES: u64 = 256;

/// A stretch of a file, with a position of its own.
#[derive(Clone)]
pub struct Region {
    file: Arc<Mutex<File>>,
    start: u64,
    length: u64,
    position: u64,
    /// Where the last read of any copy ended.
    reached: Arc<AtomicU64>,
}

impl Region {
    pub fn whole(file: File) -> io::Result<Self> {
        let length = file.metadata()?.len();
        Ok(Self { file: Arc::new(Mutex::new(file)), start: 0, length, position: 0, reached: Arc::default() })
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

    /// The file that it is a part of.
    pub fn file(&self) -> io::Result<File> {
        self.file.lock().unwrap_or_else(PoisonError::into_inner).try_clone()
    }
}

impl Read for Region {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.length.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.start + self.position.min(self.length)))?;
        let count = file.read(&mut buffer[..wanted])?;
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
    tempfile::tempfile().context("cannot make a temporary file (TMPDIR chooses the folder)")
}

enum Supply {
    File(Region),
    Pipe(Pipe),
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

pub struct Origin {
    /// Its name in messages.
    pub label: String,
    supply: Supply,
    /// The file whose reading shows the progress.
    gauge: Option<Region>,
}

impl Origin {
    /// Opens a path, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::pipe("standard input".into(), Box::new(io::stdin())));
        }
        let label = printable(&path.to_string_lossy(), 300);
        let open = || -> io::Result<Self> {
            let file = File::open(path)?;
            match file.metadata()? {
                facts if facts.is_dir() => Err(io::Error::other("it is a folder")),
                // The files of /proc have content but no length.
                facts if facts.is_file() && facts.len() > 0 => {
                    Ok(Self::file(label.clone(), Region::whole(file)?))
                }
                _ => Ok(Self::pipe(label.clone(), Box::new(file))),
            }
        };
        open().with_context(|| format!("cannot read {label}"))
    }

    pub fn file(label: String, region: Region) -> Self {
        Self { label, gauge: Some(region.clone()), supply: Supply::File(region) }
    }

    pub fn pipe(label: String, rest: Box<dyn Read>) -> Self {
        Self { label, gauge: None, supply: Supply::Pipe(Pipe { head: Vec::new(), rest }) }
    }

    pub fn gunzip(mut self) -> Self {
        let rest = Box::new(MultiGzDecoder::new(BufReader::with_capacity(1 << 16, self.take_reader())));
        Self { gauge: self.gauge, ..Self::pipe(self.label, rest) }
    }

    /// Reads from the start without using anything up.
    pub fn peek(&mut self) -> Box<dyn Read + '_> {
        match &mut self.supply {
            Supply::File(region) => Box::new(region.clone()),
            Supply::Pipe(pipe) => Box::new(Cursor::new(pipe.head.clone()).chain(pipe)),
        }
    }

    /// Enough of the start to tell the format.
    pub fn head(&mut self) -> io::Result<Vec<u8>> {
        let mut head = Vec::new();
        self.peek().take(HEAD_BYTES).read_to_end(&mut head)?;
        Ok(head)
    }

    /// Reads from the start. Unless `will_reread` says otherwise, a pipe is used up.
    pub fn reader(&mut self, will_reread: bool) -> Result<Box<dyn Read>> {
        Ok(if will_reread { Box::new(self.region()?) } else { self.take_reader() })
    }

    fn take_reader(&mut self) -> Box<dyn Read> {
        match &mut self.supply {
            Supply::File(region) => Box::new(region.clone()),
            Supply::Pipe(Pipe { head, rest }) => {
                Box::new(Cursor::new(mem::take(head)).chain(mem::replace(rest, Box::new(io::empty()))))
            }
        }
    }

    /// All of it as a file.
    pub fn region(&mut self) -> Result<Region> {
        if let Supply::File(region) = &self.supply {
            return Ok(region.clone());
        }
        let mut file = scratch_file()?;
        io::copy(&mut BufReader::with_capacity(1 << 18, self.take_reader()), &mut file)
            .context("cannot copy it to a temporary file")?;
        let region = Region::whole(file)?;
        *self = Self::file(mem::take(&mut self.label), region.clone());
        Ok(region)
    }

    pub fn length(&self) -> Option<u64> {
        match &self.supply {
            Supply::File(region) => Some(region.length),
            Supply::Pipe(_) => None,
        }
    }

    pub fn fraction_read(&self) -> Option<f64> {
        self.gauge
            .as_ref()
            .map(|file| file.reached.load(Ordering::Relaxed) as f64 / file.length.max(1) as f64)
    }
}
