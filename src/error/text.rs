//! Text from outside, made fit for a message: short, and harmless to a terminal.

/// `text` with at most `most` characters, all printable.
pub(super) fn printable(text: &str, most: usize) -> String {
    let mut characters = text.chars();
    let mut shown: String = characters.by_ref().take(most).map(visible).collect();
    if characters.next().is_some() {
        shown.push_str("...");
    }
    shown
}

/// Replaces the characters that move a terminal's cursor, or reorder or hide text.
pub(super) fn visible(character: char) -> char {
    match character {
        '\u{feff}' => ' ',
        _ if character.is_whitespace() => ' ',
        '\u{61c}'
        | '\u{200b}'
        | '\u{200e}'
        | '\u{200f}'
        | '\u{202a}'..='\u{202e}'
        | '\u{2060}'..='\u{2069}' => char::REPLACEMENT_CHARACTER,
        _ if character.is_control() => char::REPLACEMENT_CHARACTER,
        _ => character,
    }
}

/// The start of a name or an expression.
pub(crate) fn clipped(text: &str) -> String {
    printable(text, 40)
}

/// The start of a name or an expression, in backticks.
pub(crate) fn quoted(text: &str) -> String {
    format!("`{}`", clipped(text.trim_matches('`')))
}

/// The first few of `names`, each in backticks.
pub(crate) fn listed<'n>(names: impl IntoIterator<Item = &'n str>) -> String {
    let mut names = names.into_iter();
    let shown = names.by_ref().take(12).map(quoted).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// The candidate that `name` is most likely a slip for.
pub(crate) fn nearest<'n>(name: &str, candidates: impl IntoIterator<Item = &'n str>) -> Option<&'n str> {
    if name.len() > 64 {
        return None;
    }
    let (lower, length) = (name.to_lowercase(), name.chars().count());
    let close =
        candidates.into_iter().filter(|&other| other != name && other.len().abs_diff(name.len()) <= 3);
    close
        .take(10_000)
        .map(|other| (strsim::osa_distance(&lower, &other.to_lowercase()), other))
        .filter(|&(distance, _)| distance <= (length + 1) / 3)
        .min_by_key(|&(distance, other)| (distance, !other.starts_with(&lower)))
        .map(|(_, other)| other)
}
