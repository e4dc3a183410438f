//! Where output goes. A file is written aside and takes its name only when it is complete, so that
//! whatever goes wrong, the earlier file stays whole.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, IsTerminal, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::process;

use anyhow::{Context, Result};
use tempfile::{Builder, TempPath};

use super::access;
use super::identity::{descriptor, folder, is_stored};
use crate::terminal::interrupt;
use crate::wording::printable;

pub struct Target {
    label: String,
    place: Place,
    /// A write has failed. A writer that is dropped then must not fail again, and say so itself.
    has_failed: bool,
}

enum Place {
    Stdout,
    /// A pipe, a device or an open descriptor, which cannot be replaced.
    Stream(File),
    Draft {
        file: File,
        name: Option<TempPath>,
        path: PathBuf,
        /// The earlier file, if only writing into it can keep its owner and its rights.
        kept: Option<File>,
    },
}

/// Prints `text` on standard output.
pub fn print(text: &str) -> Result<()> {
    Target::stdout().write_whole(text.as_bytes())
}

impl Target {
    fn stdout() -> Self {
        Self { label: "standard output".into(), place: Place::Stdout, has_failed: false }
    }

    /// Standard output stands for no path and for `-`.
    pub fn create(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|&path| path != Path::new("-") && descriptor(path) != Some(1)) else {
            return Ok(Self::stdout());
        };
        let label = printable(&path.to_string_lossy(), 300);
        let place = Place::open(path).with_context(|| format!("cannot write {label}"))?;
        Ok(Self { label, place, has_failed: false })
    }

    pub fn is_terminal(&self) -> bool {
        match &self.place {
            Place::Stdout => io::stdout().is_terminal(),
            Place::Stream(file) => file.is_terminal(),
            Place::Draft { .. } => false,
        }
    }

    /// The file, if it is one in which to go back.
    pub fn seekable(&mut self) -> Option<&mut File> {
        match &mut self.place {
            Place::Draft { file, .. } => Some(file),
            _ => None,
        }
    }

    pub fn write_whole(mut self, bytes: &[u8]) -> Result<()> {
        self.write_all(bytes)?;
        self.commit()
    }

    pub fn commit(mut self) -> Result<()> {
        anyhow::ensure!(!self.has_failed, "cannot write {}", self.label);
        self.flush()?;
        let Place::Draft { file, name, path, kept } = self.place else { return Ok(()) };
        let replace = || {
            if let Some(earlier) = kept {
                return interrupt::uninterrupted(|| copy_over(&file, &earlier));
            }
            if path.exists() {
                // The earlier file goes only once its successor is safely stored.
                file.sync_data()?;
            }
            interrupt::uninterrupted(|| {
                name.map_or_else(|| unnamed::link(&file, &path), Ok)?.persist(&path).map_err(io::Error::from)
            })
        };
        replace().with_context(|| format!("cannot write {}", self.label))
    }

    fn attempt<T>(&mut self, action: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> io::Result<T> {
        let result = match &mut self.place {
            _ if self.has_failed => action(&mut io::sink()),
            Place::Stdout => action(&mut io::stdout()),
            Place::Stream(file) | Place::Draft { file, .. } => action(file),
        };
        self.has_failed |= result.as_ref().is_err_and(|error| error.kind() != ErrorKind::Interrupted);
        result.map_err(|error| match error.kind() {
            // The reader has all that it wants, as `head` does.
            ErrorKind::BrokenPipe => {
                crate::terminal::progress::clear();
                process::exit(0)
            }
            kind => io::Error::new(kind, format!("cannot write {}: {error}", self.label)),
        })
    }
}

impl Write for Target {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|writer| writer.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(|writer| writer.flush())
    }
}

impl Place {
    fn open(path: &Path) -> io::Result<Self> {
        // Opening what is there, with no change to it, shows whether it may be written.
        let is_descriptor = descriptor(path).is_some();
        let (path, earlier) = match OpenOptions::new().write(true).append(is_descriptor).open(path) {
            Ok(file) if is_descriptor || !is_stored(&file)? => return Ok(Place::Stream(file)),
            Ok(file) => (fs::canonicalize(path)?, Some(file)),
            Err(error) if error.kind() == ErrorKind::NotFound => match fs::read_link(path) {
                Ok(linked) => return Self::open(&folder(path).join(linked)),
                Err(_) => (path.into(), None),
            },
            Err(error) => return Err(error),
        };
        let (file, name) = match unnamed::create(folder(&path)) {
            Some(file) => (file, None),
            None => {
                draft_beside(&path, |draft| File::create_new(draft)).map(|(file, name)| (file, Some(name)))?
            }
        };
        name.iter().for_each(|name| interrupt::remove_on_interrupt(name));
        let kept = earlier.filter(|earlier| access::inherit(&file, earlier).is_err());
        Ok(Place::Draft { file, name, path, kept })
    }
}

/// The part that makes the file longer goes first, so that a full disk leaves the earlier content whole.
fn copy_over(mut draft: &File, mut earlier: &File) -> io::Result<()> {
    let (length, shared) = (draft.metadata()?.len(), earlier.seek(SeekFrom::End(0))?);
    // Windows refuses this while another program has the file mapped, and must do so before any of it is changed.
    if cfg!(windows) && length < shared {
        earlier.set_len(length)?;
    }
    draft.seek(SeekFrom::Start(shared))?;
    if let Err(error) = io::copy(&mut draft, &mut earlier).and_then(|_| earlier.sync_data()) {
        return earlier.set_len(shared).and(Err(error));
    }
    draft.rewind().and(earlier.rewind())?;
    io::copy(&mut draft.take(shared), &mut earlier)?;
    earlier.set_len(length)
}

fn draft_beside<T>(path: &Path, make: impl FnMut(&Path) -> io::Result<T>) -> io::Result<(T, TempPath)> {
    // The draft's own name would only confuse the message.
    fs::metadata(folder(path))?;
    Ok(Builder::new().prefix(".numlift-").make_in(folder(path), make)?.into_parts())
}

/// A file with no name leaves nothing behind, even when the process is killed.
#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};

    use super::{File, Path, TempPath, draft_beside, io};

    fn handle(file: &File) -> String {
        format!("/proc/self/fd/{}", file.as_raw_fd())
    }

    pub fn create(folder: &Path) -> Option<File> {
        let file =
            open(folder, OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, Mode::from(0o666)).ok()?.into();
        Path::new(&handle(&file)).exists().then_some(file)
    }

    pub fn link(file: &File, beside: &Path) -> io::Result<TempPath> {
        let link = |draft: &Path| Ok(linkat(CWD, handle(file), CWD, draft, AtFlags::SYMLINK_FOLLOW)?);
        Ok(draft_beside(beside, link)?.1)
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::{File, Path, TempPath, io};

    pub fn create(_: &Path) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> io::Result<TempPath> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
