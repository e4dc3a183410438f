//! Errors as text, with a short excerpt of the source around each place.

use std::fmt;
use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use super::text::visible;
use super::{Details, Span};

/// The most characters of a line that are shown on each side of a place.
const REACH: usize = 60;

/// The part of a line around a place. It is all that an error keeps of the source.
#[derive(Clone)]
pub(super) struct Excerpt {
    pub line: usize,
    pub column: usize,
    text: String,
    underline: Range<usize>,
}

impl Excerpt {
    pub fn new(source: &str, span: Span) -> Option<Self> {
        let (before, after) = source.split_at_checked(span.start as usize)?;
        let is_line_end = |byte: u8| byte == b'\n' || byte == b'\r';
        let above = &before[..before.bytes().rposition(is_line_end).map_or(0, |end| end + 1)];
        let line =
            1 + above.bytes().filter(|&byte| is_line_end(byte)).count() - above.matches("\r\n").count();
        let left = before[above.len()..].trim_start_matches('\u{feff}');
        let right = || after.char_indices().take_while(|&(_, character)| !matches!(character, '\n' | '\r'));
        let (left_count, right_count) = (left.chars().count(), right().take(2 * REACH + 1).count());
        let is_short = left_count + right_count <= 2 * REACH;
        let hidden = if is_short { 0 } else { left_count.saturating_sub(REACH) };

        let mut text = String::from(if hidden > 0 { "..." } else { "" });
        text.extend(left.chars().skip(hidden).map(visible));
        let mut underline = text.len()..text.len();
        let shown = 2 * REACH - (left_count - hidden);
        for (offset, character) in right().take(shown) {
            text.push(visible(character));
            if offset < span.end.saturating_sub(span.start) as usize {
                underline.end = text.len();
            }
        }
        if right_count > shown {
            text.push_str("...");
        }
        Some(Self { line, column: left_count + 1, text, underline })
    }
}

pub(super) fn render(details: &Details, level: Level<'_>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let mut group = Group::with_title(level.primary_title(&details.message));
    let mut places = Vec::new();
    for (position, label) in details.labels.iter().enumerate() {
        let Some(excerpt) = &label.excerpt else { continue };
        if position == 0 {
            group = group.element(Origin::path(format!("line {}, column {}", excerpt.line, excerpt.column)));
        }
        let kind = if position == 0 { AnnotationKind::Primary } else { AnnotationKind::Context };
        let text = Some(&label.text).filter(|text| !text.is_empty());
        places.push((excerpt, kind.span(excerpt.underline.clone()).label(text.map(String::as_str))));
    }
    places.sort_by_key(|(excerpt, _)| (excerpt.line, excerpt.column));
    for line in places.chunk_by(|(a, _), (b, _)| a.line == b.line && a.text == b.text) {
        let (excerpt, _) = line[0];
        let snippet = Snippet::source(&excerpt.text).line_start(excerpt.line);
        group = group.element(snippet.annotations(line.iter().map(|(_, annotation)| annotation.clone())));
    }
    if let Some(place) = &details.place {
        group = group.element(Level::NOTE.message(place));
    } else if let Some(index @ [_, _, ..]) = details.index.as_deref() {
        group = group.element(Level::NOTE.message(format!("at index {index:?}")));
    } else if let Some(row) = details.row {
        group = group.element(Level::NOTE.message(format!("in row {row}, counting from 0")));
    }
    if let Some(help) = &details.help {
        group = group.element(Level::HELP.message(help));
    }
    // The excerpts are clipped already.
    let text = Renderer::plain().term_width(8 * REACH).render(&[group]);
    // Each snippet gets a heading for the name of its file, which it does not have.
    f.write_str(&text.lines().filter(|line| line.trim() != ":::").collect::<Vec<_>>().join("\n"))
}
