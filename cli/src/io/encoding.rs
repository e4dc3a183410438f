//! Turns bytes into UTF-8. `chardetng` names the encoding, and `encoding_rs` decodes it.

use std::cell::OnceCell;
use std::io::{self, Cursor, Read};
use std::mem;
use std::rc::Rc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// How much text the detector sees, from the first byte that is not ASCII.
const EVIDENCE_BYTES: u64 = 1 << 16;

#[derive(Clone, Copy)]
pub struct Choice {
    pub encoding: &'static Encoding,
    /// Another that the bytes fit better, if nothing is assumed of the language.
    pub rival: Option<&'static Encoding>,
}

/// The encoding of one text, for all passes over it. It is open for as long as the text is ASCII.
pub type Shared = Rc<OnceCell<Choice>>;

pub fn shared(given: Option<&'static Encoding>, head: &[u8]) -> Shared {
    let known = Encoding::for_bom(head).map(|(encoding, _)| encoding).or(given);
    Rc::new(known.map_or_else(OnceCell::new, |encoding| Choice { encoding, rival: None }.into()))
}

fn detect(bytes: &[u8]) -> Choice {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, false);
    // A lone `°` or `µ` fits any encoding. A Western domain settles that for Windows-1252.
    let [encoding, other] =
        [Some(&b"de"[..]), None].map(|domain| detector.guess(domain, Utf8Detection::Allow));
    Choice { encoding, rival: Some(other).filter(|&other| other.decode(bytes).0 != encoding.decode(bytes).0) }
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
        encoding => Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(bytes)),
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
