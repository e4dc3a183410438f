//! Reads the header of a `.npy` file.
//!
//! The header is a Python literal. It is read here, with bounds on its length, depth and products,
//! so that a damaged one is an error before anything is allocated for it.

use std::io::Read;

use crate::wording::{decode, shown};

const MAX_HEADER_BYTES: u32 = 1 << 20;
const MAX_ITEM_BYTES: usize = 16 << 20;
/// Beyond this many columns, an array in a field is one column of raw bytes.
const MAX_MEMBERS: usize = 4096;
const MAX_DEPTH: usize = 16;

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

enum Literal {
    Text(String),
    /// A number, `True` or `False`.
    Word(String),
    /// A list, a tuple, or the keys and values of a dictionary in turn.
    Sequence(Vec<Literal>),
}

fn damaged() -> String {
    "the .npy header is damaged".into()
}

pub fn read(reader: &mut dyn Read) -> Result<Header, String> {
    let mut fill = |buffer: &mut [u8]| reader.read_exact(buffer).map_err(|_| "the .npy header is cut short");
    let (mut start, mut length) = ([0; 8], [0; 4]);
    fill(&mut start)?;
    let length_size = match start.strip_prefix(b"\x93NUMPY").ok_or_else(damaged)? {
        [1, _] => 2,
        [2 | 3, _] => 4,
        version => return Err(format!("version {} of the .npy format is unknown", version[0])),
    };
    fill(&mut length[..length_size])?;
    let length = Some(u32::from_le_bytes(length)).filter(|&length| length <= MAX_HEADER_BYTES);
    let mut text = vec![0; length.ok_or_else(damaged)? as usize];
    fill(&mut text)?;

    let Some(Literal::Sequence(entries)) = literal(&mut &*decode(&text), 0) else { return Err(damaged()) };
    let entry = |key: &str| {
        let pair =
            entries.as_chunks().0.iter().find(|[name, _]| matches!(name, Literal::Text(name) if name == key));
        pair.map(|[_, value]| value).ok_or_else(damaged)
    };
    let is_fortran_order = match entry("fortran_order")? {
        Literal::Word(word) if word == "True" || word == "False" => word == "True",
        _ => return Err(damaged()),
    };
    let shape = shape(entry("shape")?).ok_or_else(damaged)?;
    let (mut members, mut item_size) = (Vec::new(), 0);
    add_members(entry("descr")?, "", &mut members, &mut item_size)?;
    let bytes = shape.iter().try_fold(item_size as u64, |product, &size| product.checked_mul(size.max(1)));
    if item_size == 0 || bytes.is_none_or(|bytes| bytes > 1 << 62) {
        return Err(damaged());
    }
    Ok(Header { members, item_size, is_fortran_order, shape, length: (8 + length_size + text.len()) as u64 })
}

fn shape(literal: &Literal) -> Option<Vec<u64>> {
    let Literal::Sequence(sizes) = literal else { return None };
    let size = |size: &Literal| match size {
        Literal::Word(word) => word.trim_end_matches('L').parse().ok(),
        _ => None,
    };
    sizes.iter().map(size).collect::<Option<Vec<_>>>().filter(|sizes| sizes.len() <= 64)
}

fn add_members(
    descr: &Literal,
    name: &str,
    members: &mut Vec<Member>,
    offset: &mut usize,
) -> Result<(), String> {
    let fields = match descr {
        Literal::Sequence(fields) => fields,
        Literal::Word(_) => return Err(damaged()),
        Literal::Text(text) => {
            let element = element(text)?;
            let end =
                Some(*offset + element.size).filter(|&end| end <= MAX_ITEM_BYTES).ok_or_else(damaged)?;
            let is_padding = element.kind == b'V' && name.is_empty();
            if !is_padding {
                members.push(Member { name: name.into(), offset: *offset, element });
            }
            *offset = end;
            return Ok(());
        }
    };
    for field in fields {
        let Literal::Sequence(parts) = field else { return Err(damaged()) };
        let [own, descr, rest @ ..] = &parts[..] else { return Err(damaged()) };
        // A field may have a title before its name.
        let own = if let Literal::Sequence(pair) = own { pair.last() } else { Some(own) };
        let Some(Literal::Text(own)) = own else { return Err(damaged()) };
        let full = if name.is_empty() || own.is_empty() { own.clone() } else { format!("{name}.{own}") };
        if full.len() > 4096 {
            return Err(damaged());
        }
        let Some(sizes) = rest.first() else {
            add_members(descr, &full, members, offset)?;
            continue;
        };
        // Each element of an array in a field is a column, such as `at[2]`.
        let sizes = shape(sizes).ok_or_else(damaged)?;
        let count =
            sizes.iter().try_fold(1_u64, |product, &size| product.checked_mul(size)).ok_or_else(damaged)?;
        let (mut inner, mut size) = (Vec::new(), 0);
        add_members(descr, "", &mut inner, &mut size)?;
        let bytes =
            count.checked_mul(size as u64).filter(|&bytes| bytes <= (MAX_ITEM_BYTES - *offset) as u64);
        let bytes = bytes.ok_or_else(damaged)? as usize;
        if count.saturating_mul(inner.len().max(1) as u64) > MAX_MEMBERS.saturating_sub(members.len()) as u64
        {
            let element = Element { kind: b'V', size: bytes, is_big_endian: false, unit: String::new() };
            members.push(Member { name: full, offset: *offset, element });
        } else {
            for (index, member) in
                (0..count as usize).flat_map(|index| inner.iter().map(move |member| (index, member)))
            {
                let name = format!(
                    "{full}[{index}]{}{}",
                    if member.name.is_empty() { "" } else { "." },
                    member.name
                );
                let (offset, element) = (*offset + index * size + member.offset, member.element.clone());
                members.push(Member { name, offset, element });
            }
        }
        *offset += bytes;
    }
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

fn literal(text: &mut &str, depth: usize) -> Option<Literal> {
    *text = text.trim_start();
    let first = text.chars().next().filter(|_| depth < MAX_DEPTH)?;
    let close = match first {
        '(' => ')',
        '[' => ']',
        '{' => '}',
        '\'' | '"' => return string(text, first).map(Literal::Text),
        _ => {
            let length =
                text.find(|character: char| !character.is_ascii_alphanumeric()).filter(|&at| at > 0)?;
            let (word, rest) = text.split_at(length);
            *text = rest;
            return Some(Literal::Word(word.into()));
        }
    };
    *text = &text[1..];
    let mut items = Vec::new();
    loop {
        *text = text.trim_start_matches([' ', ',', ':', '\n']);
        if let Some(rest) = text.strip_prefix(close) {
            *text = rest;
            return Some(Literal::Sequence(items));
        }
        items.push(literal(text, depth + 1)?);
    }
}

fn string(text: &mut &str, quote: char) -> Option<String> {
    let mut characters = text[1..].chars();
    let mut result = String::new();
    loop {
        result.push(match characters.next()? {
            character if character == quote => break,
            '\\' => match characters.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                escape @ ('x' | 'u' | 'U') => {
                    let count = 2 << "xuU".find(escape)?;
                    let digits: String = characters.by_ref().take(count).collect();
                    char::from_u32(u32::from_str_radix(&digits, 16).ok()?)?
                }
                character => character,
            },
            character => character,
        });
    }
    *text = characters.as_str();
    Some(result)
}
