//! Turns bytes into UTF-8. `chardetng` names the encoding, and `encoding_rs` decodes it.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::io::{self, BufReader, Cursor, Read};
use std::mem;
use std::rc::Rc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// How much text the detector sees, from the first byte that is not ASCII.
const EVIDENCE_BYTES: u64 = 1 << 16;

#[derive(Clone, Copy)]
pub struct Choice {
    pub encoding: &'static Encoding,
    pub is_detected: bool,
    /// One that the text may well be in, and that only an option should choose.
    pub doubt: Option<&'static Encoding>,
}

/// The encoding of one text, for all passes over it. It is open for as long as the text is ASCII.
pub type Shared = Rc<OnceCell<Choice>>;

pub fn shared(given: Option<&'static Encoding>, head: &[u8]) -> Shared {
    let known = Encoding::for_bom(head).map(|(encoding, _)| encoding).or(given);
    Rc::new(
        known.map_or_else(OnceCell::new, |encoding| {
            Choice { encoding, is_detected: false, doubt: None }.into()
        }),
    )
}

fn detect(bytes: &[u8]) -> Choice {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, false);
    // A lone `°` or `µ` fits any encoding. A Western domain settles that for Windows-1252.
    let [encoding, freely] =
        [Some(&b"de"[..]), None].map(|domain| detector.guess(domain, Utf8Detection::Allow));
    let doubt = match encoding {
        _ if encoding == UTF_8 => None,
        _ if encoding != WINDOWS_1252 => Some(encoding),
        _ if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => Some(UTF_8),
        _ => Some(freely).filter(|&other| other.is_single_byte() && reads_better(bytes, other)),
    };
    Choice { encoding, is_detected: true, doubt }
}

/// Whether Windows-1252 would change many letters, or put a sign into a word, as in `Wroc³aw`.
fn reads_better(bytes: &[u8], other: &'static Encoding) -> bool {
    let [western, other] =
        [WINDOWS_1252, other].map(|it| it.decode_without_bom_handling(bytes).0.chars().collect::<Vec<_>>());
    let changed = (0..bytes.len()).filter(|&at| western[at] != other[at]);
    let is_in_word =
        |at: usize| !western[at].is_alphabetic() && bytes.get(at + 1).is_some_and(u8::is_ascii_lowercase);
    changed.clone().any(is_in_word) || changed.map(|at| bytes[at]).collect::<BTreeSet<_>>().len() > 4
}

/// The whole of a short text.
pub fn text(bytes: &[u8]) -> String {
    detect(bytes).encoding.decode(bytes).0.into()
}

/// Text that is UTF-8 already passes unchecked, since only the cells that are kept need be valid.
pub fn as_utf8<'a>(bytes: Box<dyn Read + 'a>, shared: &Shared) -> Box<dyn Read + 'a> {
    match shared.get().map(|choice| choice.encoding) {
        None => Box::new(Undecided { bytes, shared: Some(shared.clone()) }),
        Some(encoding) if encoding == UTF_8 => bytes,
        encoding => Box::new(
            DecodeReaderBytesBuilder::new()
                .encoding(encoding)
                .build(BufReader::with_capacity(1 << 15, bytes)),
        ),
    }
}

struct Undecided<'a> {
    bytes: Box<dyn Read + 'a>,
    shared: Option<Shared>,
}

impl Read for Undecided<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        let Some(shared) = self.shared.take_if(|_| !buffer[..count].is_ascii()) else { return Ok(count) };
        let (mut start, ascii) = (buffer[..count].to_vec(), Encoding::ascii_valid_up_to(&buffer[..count]));
        self.bytes.by_ref().take(EVIDENCE_BYTES).read_to_end(&mut start)?;
        // The letters before it are a part of its word.
        shared.get_or_init(|| {
            detect(&start[ascii.saturating_sub(64)..start.len().min(ascii + EVIDENCE_BYTES as usize)])
        });
        let rest = mem::replace(&mut self.bytes, Box::new(io::empty()));
        self.bytes = as_utf8(Box::new(Cursor::new(start).chain(rest)), &shared);
        self.bytes.read(buffer)
    }
}
