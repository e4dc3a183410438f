//! The errors that several stages of the parser give.

use crate::error::{Error, ErrorKind, Span};
use crate::limits::Limit;

pub(super) fn syntax_error(span: Span, message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Syntax, message).at(span)
}

pub(crate) fn too_deep(span: Span, limit: usize) -> Error {
    Error::past(Limit::Nesting, format!("the nesting here passes the limit of {limit} levels"))
        .at(span)
        .help("store inner parts in variables")
}

pub(super) fn stray_character(character: char, span: Span) -> Error {
    let shown = if character.is_ascii_graphic() {
        format!("`{character}`")
    } else {
        format!("`{character}` (U+{:04X})", u32::from(character))
    };
    syntax_error(span, format!("unexpected character {shown}")).help(match character {
        '×' | '·' | '⋅' | '∗' => "write `*` for a product",
        '÷' | '∕' => "write `/` for a quotient",
        '–' | '—' | '‐' | '‑' => "write `-` for a minus",
        '²' | '³' | '¹' | '⁰' | '⁴'..='⁹' | '⁻' => "write a power with `^`, as in `x^2`",
        '≤' | '≥' | '≠' => "write `<=`, `>=` or `!=`",
        '√' => "write `sqrt(x)`",
        '∞' => "write `inf`",
        '{' | '}' => "group with `( )`, and close a block with `end`",
        '"' | '\'' | '“' | '”' | '‘' | '’' => {
            "there are no strings; an unusual name goes in backticks"
        }
        _ => "a name with such a character goes in backticks",
    })
}
