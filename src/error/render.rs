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
        let line = 1 + before.matches(['\n', '\r']).count() - before.matches("\r\n").count();
        let left = before.rsplit(['\n', '\r']).next()?.trim_start_matches('\u{feff}');
        let right = after.split(['\n', '\r']).next()?;
        let (left_count, right_count) = (left.chars().count(), right.chars().count());
        let is_short = left_count + right_count <= 2 * REACH;
        let hidden = if is_short { 0 } else { left_count.saturating_sub(REACH) };

        let mut text = String::from(if hidden > 0 { "..." } else { "" });
        text.extend(left.chars().skip(hidden).map(visible));
        let mut underline = text.len()..text.len();
        let shown = 2 * REACH - (left_count - hidden);
        for (offset, character) in right.char_indices().take(shown) {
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
    if let Some(row) = details.row {
        group = group.element(Level::NOTE.message(format!("in row {row}, counting from 0")));
    }
    if let Some(help) = &details.help {
        group = group.element(Level::HELP.message(help));
    }
    // The excerpts are clipped already.
    f.write_str(&Renderer::plain().term_width(8 * REACH).render(&[group]))
}
