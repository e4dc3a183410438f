//! Which file a path leads to.

use std::fs;
use std::path::Path;

/// Whether two paths lead to one file or pipe. A terminal or a socket carries both ways at once.
#[cfg(unix)]
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    use std::os::unix::fs::{FileTypeExt, MetadataExt};

    let identity = |path| {
        let facts = fs::metadata(path).ok().filter(|facts| facts.is_file() || facts.file_type().is_fifo())?;
        Some((facts.dev(), facts.ino()))
    };
    identity(a).is_some_and(|own| Some(own) == identity(b))
}

#[cfg(not(unix))]
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    fs::canonicalize(a).is_ok_and(|own| fs::canonicalize(b).is_ok_and(|other| own == other))
}

/// The path by which an input can be compared with others.
pub fn of_input(path: &Path) -> &Path {
    if path == Path::new("-") { Path::new("/dev/stdin") } else { path }
}

pub fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The number of the open descriptor that a path such as `/dev/stdout` or `/proc/self/fd/3` stands for.
pub fn descriptor(path: &Path) -> Option<u32> {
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
