//! Text from files and counts, as messages show them.

/// Text from a file as a message may show it: short, and unable to steer the terminal.
pub fn shown(text: &str) -> String {
    format!("`{}`", printable(text, 60))
}

/// The same for bytes that should be UTF-8.
pub fn shown_line(bytes: &[u8]) -> String {
    shown(&String::from_utf8_lossy(&bytes[..bytes.len().min(256)]))
}

/// The first word of a line, in quotes for the shell.
pub fn first_word(line: &[u8]) -> String {
    let word = line.split(|byte| b" \t,;|\"'".contains(byte)).find(|word| !word.is_empty());
    format!("'{}'", printable(&String::from_utf8_lossy(word.unwrap_or_default()), 40))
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
