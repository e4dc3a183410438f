//! Which file a path leads to.

use std::fs::{self, File};
use std::io;
use std::path::Path;

/// The names of the standard streams, also on systems that have no such files.
const STDIN: &str = "/dev/stdin";
const STDOUT: &str = "/dev/stdout";

/// Whether two paths lead to one file or pipe. A terminal or a socket carries both ways at once.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| match (path.to_str(), descriptor(path)) {
        (Some(STDIN), _) | (_, Some(0)) => system::of_file(&duplicate(io::stdin()).ok()?),
        (_, Some(1)) => system::of_file(&duplicate(io::stdout()).ok()?),
        _ => system::of_path(path),
    };
    identity(a).is_some_and(|own| Some(own) == identity(b))
}

pub use system::{duplicate, is_stored};

#[cfg(unix)]
mod system {
    use std::os::fd::AsFd;
    use std::os::unix::fs::{FileTypeExt, MetadataExt};

    use super::{File, Path, fs, io};

    pub fn duplicate(stream: impl AsFd) -> io::Result<File> {
        stream.as_fd().try_clone_to_owned().map(File::from)
    }

    /// Whether it is a plain file, and no pipe or device.
    pub fn is_stored(file: &File) -> io::Result<bool> {
        Ok(file.metadata()?.is_file())
    }

    fn identity(facts: fs::Metadata) -> Option<(u64, u64)> {
        (facts.is_file() || facts.file_type().is_fifo()).then(|| (facts.dev(), facts.ino()))
    }

    pub fn of_file(file: &File) -> Option<(u64, u64)> {
        identity(file.metadata().ok()?)
    }

    pub fn of_path(path: &Path) -> Option<(u64, u64)> {
        identity(fs::metadata(path).ok()?)
    }
}

#[cfg(windows)]
mod system {
    use std::os::windows::io::AsHandle;

    use winapi_util::file::{information, typ};

    use super::{File, Path, io};

    pub fn duplicate(stream: impl AsHandle) -> io::Result<File> {
        stream.as_handle().try_clone_to_owned().map(File::from)
    }

    /// The metadata would call a pipe a file, and a device such as `NUL` has none.
    pub fn is_stored(file: &File) -> io::Result<bool> {
        Ok(typ(file)?.is_disk())
    }

    pub fn of_file(file: &File) -> Option<(u64, u64)> {
        let facts = is_stored(file).ok()?.then(|| information(file))?.ok()?;
        Some((facts.volume_serial_number(), facts.file_index()))
    }

    pub fn of_path(path: &Path) -> Option<(u64, u64)> {
        // To open a named pipe is to use up its connection.
        (!path.to_string_lossy().starts_with(r"\\.\")).then(|| of_file(&File::open(path).ok()?))?
    }
}

/// The path by which an input can be compared with others.
pub fn of_input(path: &Path) -> &Path {
    if path == Path::new("-") { Path::new(STDIN) } else { path }
}

pub fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The number of the open descriptor that a path such as `/dev/stdout` or `/proc/self/fd/3` stands for.
pub fn descriptor(path: &Path) -> Option<u32> {
    if path == Path::new(STDOUT) {
        return Some(1);
    }
    let is_in_table = |path: &Path| {
        let is_table = |table: &Path| {
            table == Path::new("/dev/fd") || table.starts_with("/proc") && table.ends_with("fd")
        };
        fs::canonicalize(folder(path)).is_ok_and(|table| is_table(&table))
    };
    let links = std::iter::successors(Some(path.to_owned()), |path| {
        Some(folder(path).join(fs::read_link(path).ok()?))
    });
    links.take(40).find(|path| is_in_table(path))?.file_name()?.to_str()?.parse().ok()
}
