//! Syntax errors: from the tokens around a fault, what its author probably meant.

use super::errors::syntax_error;
use super::scanner::Scanner;
use super::token::{Keyword, Spanned, Token};
use crate::error::{Error, Span, clipped, quoted};

const BACKTICKS: &str = "to use a reserved word as a name, put it in backticks";
pub(super) const COUNTED_LOOP: &str = "write `for k in range(stop)`, `range(start, stop)` or `range(start, stop, step)`, and close it with `end`";

/// The error for a token that the grammar does not allow after `previous`, in a statement that
/// starts with `heading`.
pub(super) fn unexpected(source: &str, heading: Option<Keyword>, previous: Spanned, found: Spanned) -> Error {
    let (before, text) = (previous.1.of(source), found.1.of(source));
    let error = |message: &str| syntax_error(found.1, message);
    let plain = || error(&format!("unexpected {}", describe(source, found)));
    let is_word = |text: &str| text.starts_with(|c: char| c.is_ascii_alphabetic());
    match (previous.0, found.0) {
        (Token::Keyword(Keyword::Else), Token::Keyword(Keyword::If)) => plain().help("write `elif`"),
        (Token::CloseRound, Token::Colon) if heading == Some(Keyword::For) => plain().help(COUNTED_LOOP),
        (Token::Keyword(Keyword::Function), _) => error("expected the function's name"),
        (Token::Keyword(_), token) if token.is_infix() => plain().help(BACKTICKS),
        (Token::Keyword(Keyword::Break | Keyword::Continue), _) => {
            plain().help(format!("only a number of loops can follow, as in `{before} 2`"))
        }
        (Token::Keyword(Keyword::Else | Keyword::End | Keyword::EndFunc), _) => {
            plain().help(format!("put `;` or a line end after `{before}`"))
        }
        (Token::Separator, Token::Keyword(Keyword::Elif | Keyword::Else)) => {
            plain().help("`else` must be the last part of its `if`")
        }
        (last, Token::Comma) if last.ends_operand() && heading == Some(Keyword::If) => {
            plain().help("`if` is not a function: write `c ? a : b` or `where(c, a, b)`")
        }
        (Token::CloseRound, Token::Name(_)) if heading.is_some() => {
            plain().help("put `;` or a line end before the block's first statement, or `*` for a product")
        }
        (Token::Number(_), Token::Comma) => error("there is no comma operator")
            .help("write a decimal point, as in `2.5`, or separate statements with `;`"),
        (last, Token::Comma) if last.ends_operand() => {
            error("there is no comma operator").help("separate statements with `;`")
        }
        (last, Token::Not) if last.ends_operand() && text == "!" => {
            plain().help("write `gamma(n + 1)` for a factorial, or `!=` for \"not equal\"")
        }
        (last, next) if last.ends_operand() && next.starts_operand() => {
            missing_operator(source, previous, found)
        }
        (last, Token::Keyword(Keyword::If)) if last.ends_operand() => {
            plain().help("write `condition ? a : b` to choose a value, or put `;` before a new statement")
        }
        (last, Token::Keyword(_)) if last.ends_operand() => plain().help("put `;` or a line end before it"),
        (last, Token::Colon) if last.ends_operand() => plain()
            .help("`:` belongs in `c ? a : b`; a condition ends with `;` or a line end, and `=` assigns"),
        (last, Token::Separator | Token::End | Token::CloseRound | Token::CloseSquare)
            if last.ends_operand() =>
        {
            plain()
                .help("something is unfinished: each `?` needs a `:`, and a function its parameters in `( )`")
        }
        (last, _) if last.ends_operand() => plain(),
        (_, Token::Product(_)) if source[found.1.start as usize..].starts_with("/*") => {
            plain().help("a comment starts with `#`")
        }
        (last, Token::Or(_))
            if text == "|" && (last != Token::Separator || previous.1 == Span::default()) =>
        {
            plain().help("`|` means `or`; write `abs(x)` for an absolute value")
        }
        (Token::Separator, _) if previous.1 == Span::default() && !is_word(text) => plain(),
        (Token::Separator, _) if !is_word(text) => {
            plain().help("to continue a line, end it with the operator")
        }
        (Token::Separator, _) => plain().help(BACKTICKS),
        (last, next) => {
            let (before_text, found_text) = (quoted(before), describe(source, found));
            let error = error(&format!("expected a value after {before_text}, found {found_text}"));
            match (last, next) {
                (_, Token::Keyword(Keyword::If)) => {
                    error.help("write `c ? a : b` or `where(c, a, b)` to choose a value")
                }
                _ if is_word(text) => error.help(BACKTICKS),
                (Token::Assign(None), Token::Relation(_)) => error.help("write `<=` or `>=`"),
                (Token::Relation(_), Token::Relation(_)) => error
                    .help("multiply by `2^n`, or in a typed program shift with `shl(a, n)` and `shr(a, n)`"),
                (Token::Sign(_), _) if is_doubled(source, previous.1) => {
                    error.help("`++` and `--` need a variable or an element")
                }
                _ => error,
            }
        }
    }
}

fn is_doubled(source: &str, sign: Span) -> bool {
    source[..sign.start as usize].ends_with(sign.of(source))
}

fn missing_operator(source: &str, previous: Spanned, found: Spanned) -> Error {
    let (before, text) = (clipped(previous.1.of(source)), clipped(found.1.of(source)));
    let error = syntax_error(found.1, format!("an operator is missing before {}", quoted(&text)));
    let before = if previous.0 == Token::CloseRound { "(...)" } else { &before };
    let text = if found.0 == Token::OpenRound { "(...)" } else { &text };
    let product = format!("write `{before}*{text}` for a product, or put `;` between statements");
    error.help(match (habit(previous.0).or_else(|| habit(found.0)), previous.0) {
        (Some(help), _) => help.into(),
        (None, Token::Name(_)) => {
            format!("{product}; a call needs brackets, as in `f(x)`, and a name with spaces needs backticks")
        }
        _ => product,
    })
}

/// What to write in place of a word from another language.
fn habit(token: Token) -> Option<&'static str> {
    let Token::Name(name) = token else { return None };
    Some(match name.to_lowercase().as_str() {
        "for" => COUNTED_LOOP,
        "then" | "do" => "a condition ends with `;` or a line end, and its block with `end`",
        "elseif" | "elsif" => "write `elif`",
        "def" | "fn" | "func" | "lambda" => "define a function as `function f(x); ...; endfunc`",
        "var" | "let" | "const" | "double" | "float" => "variables are not declared: just assign one",
        "is" => "write `==` to compare, or `isnan(x)` for a missing value",
        "in" => "write `x == a or x == b`",
        "mod" => "write `a % b` or `mod(a, b)`",
        "xor" => "write `(a != 0) != (b != 0)`",
        word if matches!(Token::from_word(word), Token::Keyword(_)) && word != name => {
            "keywords are in lower case"
        }
        _ => return None,
    })
}

/// The first word in `source` that looks as if it were meant to close a block.
fn misspelt_end(source: &str) -> Option<Span> {
    const ENDS: [&str; 9] =
        ["end", "endfunc", "endif", "endfor", "endwhile", "endrepeat", "endfunction", "fi", "done"];
    let mut scanner = Scanner::new(source);
    loop {
        match scanner.scan().ok()? {
            (Token::End, _) => return None,
            (Token::Name(_), span) if ENDS.iter().any(|end| end.eq_ignore_ascii_case(span.of(source))) => {
                return Some(span);
            }
            _ => {}
        }
    }
}

/// The error for a token that cannot stand while `innermost` is the open bracket or block.
pub(super) fn unbalanced(
    source: &str,
    previous: Spanned,
    innermost: Option<Spanned>,
    found: Spanned,
) -> Error {
    let text = describe(source, found);
    if matches!(found.0, Token::Keyword(_)) && !matches!(previous.0, Token::Separator) {
        let stands_for_value = !previous.0.ends_operand();
        let help = if stands_for_value { BACKTICKS } else { "check the brackets and blocks before it" };
        return syntax_error(found.1, format!("unexpected {text}")).help(help);
    }
    match (innermost, found.0) {
        (_, Token::Keyword(Keyword::Elif | Keyword::Else)) => {
            syntax_error(found.1, format!("{text} has no `if` to belong to"))
        }
        (None, Token::Keyword(_)) => {
            syntax_error(found.1, format!("{text} has no block to close")).help(BACKTICKS)
        }
        (None | Some((Token::Keyword(_), _)), Token::CloseRound | Token::CloseSquare) | (None, _) => {
            syntax_error(found.1, format!("{text} has no bracket to close"))
        }
        (Some((opener, span)), _) => {
            let closer = match opener {
                Token::OpenRound => ")",
                Token::OpenSquare => "]",
                Token::Keyword(Keyword::Function) => "endfunc",
                _ => "end",
            };
            let error = syntax_error(span, format!("this `{}` has no `{closer}`", span.of(source)));
            let instead = match (opener, found.0) {
                (Token::Keyword(_), Token::End) => misspelt_end(source),
                (_, Token::End) => None,
                _ => Some(found.1),
            };
            error.label(instead.unwrap_or_default(), format!("expected `{closer}`"))
        }
    }
}

fn describe(source: &str, (token, span): Spanned) -> String {
    match token {
        Token::End => "end of the text".into(),
        Token::Separator if span.start == span.end => "end of the line".into(),
        _ => quoted(span.of(source)),
    }
}
