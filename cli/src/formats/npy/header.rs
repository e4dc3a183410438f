//! Reads the header of a `.npy` file.
//!
//! The header is a Python literal. Its length, the work to parse it and its products are bounded,
//! so that a damaged one is an error before anything is allocated for it.

use std::io::{self, Read};
use std::num::NonZeroUsize;

use py_literal::Value;

use crate::wording::shown;

const MAX_HEADER_BYTES: u32 = 4 << 20;
const MAX_ITEM_BYTES: usize = 16 << 20;
/// Beyond this many columns, an array in a field is one column: of lists if it holds plain values, or else of raw bytes.
const MAX_MEMBERS: usize = 4096;
const MAX_CALLS_PER_BYTE: usize = 200;

/// The type of one value, such as `<f8`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Element {
    /// NumPy's letter for the kind.
    pub kind: u8,
    pub size: usize,
    pub is_big_endian: bool,
    /// Of a date or a duration.
    pub unit: String,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub name: String,
    pub offset: usize,
    pub element: Element,
    /// That of an array which is too long for a column of each element.
    pub shape: Vec<usize>,
}

#[derive(Clone, Debug)]
pub struct Header {
    /// The fields of a structured array, or one with no name.
    pub members: Vec<Member>,
    pub item_size: usize,
    pub is_fortran_order: bool,
    pub shape: Vec<u64>,
    /// Where the values start.
    pub length: u64,
}

fn damaged() -> String {
    "the .npy header is damaged".into()
}

pub fn read(reader: &mut dyn Read) -> Result<Header, String> {
    let mut fill = |buffer: &mut [u8]| {
        let is_cut = |error: &io::Error| error.kind() == io::ErrorKind::UnexpectedEof;
        reader.read_exact(buffer).map_err(|error| {
            if is_cut(&error) { "the .npy header is cut short".into() } else { error.to_string() }
        })
    };
    let (mut start, mut length) = ([0; 8], [0; 4]);
    fill(&mut start)?;
    let length_size = match start.strip_prefix(b"\x93NUMPY").ok_or_else(damaged)? {
        [1, _] => 2,
        [2 | 3, _] => 4,
        version => return Err(format!("version {} of the .npy format is unknown", version[0])),
    };
    fill(&mut length[..length_size])?;
    let length = Some(u32::from_le_bytes(length)).filter(|&length| length <= MAX_HEADER_BYTES);
    let too_long = || format!("the .npy header is damaged, or longer than {} MiB", MAX_HEADER_BYTES >> 20);
    let mut text = vec![0; length.ok_or_else(too_long)? as usize];
    fill(&mut text)?;

    let decoded =
        if start[6] == 3 { String::from_utf8_lossy(&text) } else { encoding_rs::mem::decode_latin1(&text) };
    let Some(Value::Dict(entries)) = literal(&decoded) else { return Err(damaged()) };
    let entry = |key: &str| {
        let pair = entries.iter().find(|(name, _)| name.as_string().is_some_and(|name| name == key));
        pair.map(|(_, value)| value).ok_or_else(damaged)
    };
    let is_fortran_order = entry("fortran_order")?.as_boolean().ok_or_else(damaged)?;
    let shape = shape(entry("shape")?).ok_or_else(damaged)?;
    let (mut members, mut item_size) = (Vec::new(), 0);
    add_members(entry("descr")?, "", &mut members, &mut item_size)?;
    let bytes = shape.iter().try_fold(item_size as u64, |product, &size| product.checked_mul(size.max(1)));
    if item_size == 0 || bytes.is_none_or(|bytes| bytes > 1 << 62) {
        return Err(damaged());
    }
    Ok(Header { members, item_size, is_fortran_order, shape, length: (8 + length_size + text.len()) as u64 })
}

fn literal(text: &str) -> Option<Value> {
    // Python 2 wrote a shape as `(2L, 3L)`.
    let (start, shape) = text.split_at(text.rfind("'shape': (").unwrap_or(text.len()));
    // The parser's work doubles with each bracket that is left open.
    pest::set_call_limit(NonZeroUsize::new(MAX_CALLS_PER_BYTE * text.len() + (1 << 20)));
    format!("{start}{}", shape.replace("L,", ",").replace("L)", ")")).trim().parse().ok()
}

fn shape(literal: &Value) -> Option<Vec<u64>> {
    let sizes = literal.as_tuple().map_or(std::slice::from_ref(literal), Vec::as_slice);
    let size = |size: &Value| size.as_integer()?.try_into().ok();
    sizes.iter().map(size).collect::<Option<Vec<_>>>().filter(|sizes| sizes.len() <= 64)
}

fn add_members(
    descr: &Value,
    name: &str,
    members: &mut Vec<Member>,
    offset: &mut usize,
) -> Result<(), String> {
    let fields = match descr {
        Value::List(fields) => fields,
        Value::Tuple(pair) if pair.len() == 2 => return add_array(&pair[0], &pair[1], name, members, offset),
        Value::String(text) => {
            let element = element(text)?;
            let end =
                Some(*offset + element.size).filter(|&end| end <= MAX_ITEM_BYTES).ok_or_else(damaged)?;
            let is_padding = element.kind == b'V' && name.is_empty();
            if !is_padding {
                members.push(Member { name: name.into(), offset: *offset, element, shape: Vec::new() });
            }
            *offset = end;
            return Ok(());
        }
        _ => return Err(damaged()),
    };
    for field in fields {
        let Some([own, descr, rest @ ..]) = field.as_tuple().map(Vec::as_slice) else {
            return Err(damaged());
        };
        // A field may have a title before its name.
        let own = own
            .as_tuple()
            .map_or(Some(own), |pair| pair.last())
            .and_then(Value::as_string)
            .ok_or_else(damaged)?;
        let full = if name.is_empty() || own.is_empty() { own.clone() } else { format!("{name}.{own}") };
        match rest.first() {
            _ if full.len() > 4096 => return Err(damaged()),
            Some(sizes) => add_array(descr, sizes, &full, members, offset)?,
            None => add_members(descr, &full, members, offset)?,
        }
    }
    Ok(())
}

/// Each element of an array in a field is a column, such as `at[2]`.
fn add_array(
    descr: &Value,
    sizes: &Value,
    name: &str,
    members: &mut Vec<Member>,
    offset: &mut usize,
) -> Result<(), String> {
    let sizes = shape(sizes).ok_or_else(damaged)?;
    let count =
        sizes.iter().try_fold(1_u64, |product, &size| product.checked_mul(size)).ok_or_else(damaged)?;
    let (mut inner, mut size) = (Vec::new(), 0);
    add_members(descr, "", &mut inner, &mut size)?;
    let bytes = count.checked_mul(size as u64).filter(|&bytes| bytes <= (MAX_ITEM_BYTES - *offset) as u64);
    let bytes = bytes.ok_or_else(damaged)? as usize;
    if count.saturating_mul(inner.len().max(1) as u64) > MAX_MEMBERS.saturating_sub(members.len()) as u64 {
        let (element, shape) = match &inner[..] {
            [only]
                if only.name.is_empty() && only.shape.is_empty() && only.element.size == size && size > 0 =>
            {
                (only.element.clone(), sizes.iter().map(|&size| size as usize).collect())
            }
            _ => (Element { kind: b'V', size: bytes, is_big_endian: false, unit: String::new() }, Vec::new()),
        };
        members.push(Member { name: name.into(), offset: *offset, element, shape });
    } else {
        for (index, member) in
            (0..count as usize).flat_map(|index| inner.iter().map(move |member| (index, member)))
        {
            let dot = if member.name.is_empty() || member.name.starts_with('[') { "" } else { "." };
            let (name, offset) =
                (format!("{name}[{index}]{dot}{}", member.name), *offset + index * size + member.offset);
            members.push(Member { name, offset, ..member.clone() });
        }
    }
    *offset += bytes;
    Ok(())
}

pub fn element(text: &str) -> Result<Element, String> {
    let unknown = || format!("the NumPy type {} cannot be read", shown(text));
    let is_big_endian = text.starts_with('>') || text.starts_with('=') && cfg!(target_endian = "big");
    let (kind, rest) =
        text.trim_start_matches(['<', '>', '=', '|']).split_at_checked(1).ok_or_else(unknown)?;
    let (size, unit) = rest.split_once('[').unwrap_or((rest, ""));
    let size = match (kind, size.parse::<u32>().map(|size| size as usize)) {
        ("O", _) => {
            let help = "help: save it with a numeric or string type, as in array.astype(float)";
            return Err(format!("the array holds pickled Python objects, which are not read\n{help}"));
        }
        ("b", Ok(size @ 1))
        | ("i" | "u", Ok(size @ (1 | 2 | 4 | 8)))
        | ("f", Ok(size @ (2 | 4 | 8 | 16)))
        | ("c", Ok(size @ (8 | 16 | 32)))
        | ("M" | "m", Ok(size @ 8))
        | ("S" | "V", Ok(size @ ..=MAX_ITEM_BYTES)) => size,
        ("U", Ok(characters @ ..=MAX_ITEM_BYTES)) => 4 * characters,
        _ => return Err(unknown()),
    };
    Ok(Element { kind: kind.as_bytes()[0], size, is_big_endian, unit: unit.trim_end_matches(']').into() })
}
