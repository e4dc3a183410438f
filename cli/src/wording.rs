//! Text from files and counts, as messages show them.

use std::borrow::Cow;

/// Text as UTF-8 if it is that, and otherwise as Windows-1252, in which every byte means something.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

/// Text from a file as a message may show it: short, and unable to steer the terminal.
pub fn shown(text: &str) -> String {
    format!("`{}`", printable(text, 60))
}

/// At most `limit` characters of `text`, with its control characters spelled out.
pub fn printable(text: &str, limit: usize) -> String {
    let mut result = String::new();
    for (count, character) in text.chars().enumerate() {
        if count == limit {
            result.push('…');
            break;
        } else if character.is_control() {
            result.extend(character.escape_default());
        } else {
            result.push(character);
        }
    }
    result
}

/// A count with its noun, such as `1 row` or `2 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Whether two names differ in letter case at most.
pub fn same_but_for_case(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}
