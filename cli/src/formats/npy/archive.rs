//! Reads the arrays of a `.npz` archive.

use std::io::{self, Cursor, Read};

use anyhow::{Result, ensure};
use zip::ZipArchive;

use super::reader::Npy;
use crate::formats::source::{Source, would_lose};
use crate::io::origin::{Origin, Region};
use crate::terminal::report;
use crate::wording::{printable, same_but_for_case};

/// A member up to this size takes less memory whole than its decompressor does.
const SMALL_BYTES: u64 = 1 << 16;

fn open_member(archive: &ZipArchive<Region>, index: usize) -> io::Result<Box<dyn Read>> {
    let mut archive = archive.clone();
    if archive.by_index_raw(index)?.size() > SMALL_BYTES {
        // A member's reader borrows its archive, and a copy of that is a few pointers.
        return Ok(Box::new(Box::leak(Box::new(archive)).by_index(index)?));
    }
    let mut bytes = Vec::new();
    archive.by_index(index)?.take(SMALL_BYTES + 1).read_to_end(&mut bytes)?;
    Ok(Box::new(Cursor::new(bytes)))
}

/// A source for each array. One that cannot be read is an error only if it is `wanted`.
pub fn open(mut origin: Origin, wanted: &[String]) -> Result<Vec<Box<dyn Source>>> {
    let archive = ZipArchive::new(origin.region()?)?;
    let (mut sources, mut left_out): (Vec<Box<dyn Source>>, _) = (Vec::new(), Vec::new());
    for (index, full_name) in archive.file_names().enumerate() {
        let full_name = full_name?;
        ensure!(
            !full_name.starts_with("xl/"),
            "it is an Excel workbook, which cannot be read\nhelp: save it as CSV"
        );
        let Some(name) = full_name.strip_suffix(".npy") else { continue };
        let (label, archive) = (format!("{}[{}]", origin.label, printable(name, 60)), archive.clone());
        let mut member = Origin::reopened(label.clone(), Box::new(move || open_member(&archive, index)));
        member.is_replaced = origin.is_replaced;
        match Npy::open(member, name, &[]) {
            Ok(array) => sources.push(Box::new(array.named())),
            Err(error) if wanted.iter().any(|other| same_but_for_case(other, name)) => {
                return Err(error.context(printable(&full_name, 60)));
            }
            Err(_) => left_out.push(label),
        }
    }
    ensure!(
        !sources.is_empty(),
        "the archive holds no .npy arrays\nhelp: unpack it, and name the file inside"
    );
    if origin.is_replaced && sources.len() < archive.len() {
        return Err(would_lose("the members that cannot be read as arrays"));
    }
    match &left_out[..] {
        [] => {}
        [label] => report::warn(format!("{label} cannot be read, and is left out")),
        [label, more @ ..] => {
            report::warn(format!("{label} and {} more cannot be read, and are left out", more.len()))
        }
    }
    Ok(sources)
}
