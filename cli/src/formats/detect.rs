//! Tells a file's format from its first bytes. Its name has no say.

use encoding_rs::Encoding;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Text,
    Gzip,
    Npy,
    Zip,
    Parquet,
    ArrowFile,
    ArrowStream,
    /// Unless it is text in an encoding that the user names.
    Binary,
    /// A format that is known, by this description, and not read.
    Foreign(&'static str),
}

const SIGNATURES: &[(&[u8], Content)] = &[
    (b"\x1f\x8b", Content::Gzip),
    (b"\x93NUMPY", Content::Npy),
    (b"PK\x03\x04", Content::Zip),
    (b"PK\x05\x06", Content::Zip),
    (b"ARROW1\0\0", Content::ArrowFile),
    (b"\xff\xff\xff\xff", Content::ArrowStream),
    (b"\xff\xfe\0\0", Content::Foreign("UTF-32 text")),
    (b"\0\0\xfe\xff", Content::Foreign("UTF-32 text")),
    (b"\xd0\xcf\x11\xe0", Content::Foreign("an Excel workbook")),
    (b"\x89HDF", Content::Foreign("an HDF5 file")),
    (b"MATLAB 5.0 MAT", Content::Foreign("a MATLAB file")),
    (b"SQLite format 3\0", Content::Foreign("an SQLite database")),
    (b"\x28\xb5\x2f\xfd", Content::Foreign("compressed with zstd")),
    (b"\xfd7zXZ\0", Content::Foreign("compressed with xz")),
];

pub fn detect(head: &[u8]) -> Content {
    if let Some((_, content)) = SIGNATURES.iter().find(|(signature, _)| head.starts_with(signature)) {
        return *content;
    }
    let is_control = |byte: &u8| *byte < b' ' && !b"\t\n\r\x0c\x1a\x1b".contains(byte);
    let controls = head.iter().filter(|byte| is_control(byte)).count();
    // A text file may well start with a column named PAR1.
    if head.starts_with(b"PAR1") && (controls > 0 || head.len() == 4) {
        Content::Parquet
    } else if head.starts_with(b"BZh") && head.get(4..10) == Some(b"1AY&SY") {
        Content::Foreign("compressed with bzip2")
    } else if Encoding::for_bom(head).is_none() && controls > 4 && controls * 16 > head.len() {
        Content::Binary
    } else {
        Content::Text
    }
}
