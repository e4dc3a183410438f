//! Cuts text into tokens, each without regard to its neighbours.

use super::ast::{BinaryOp, Part};
use super::errors::{stray_character, syntax_error};
use super::token::Token;
use crate::error::{Result, Span, clipped, quoted};

#[derive(Clone)]
pub(super) struct Scanner<'s> {
    source: &'s str,
    position: usize,
    /// The text has ended in a `\`.
    pub is_continued: bool,
}

impl<'s> Scanner<'s> {
    pub fn new(source: &'s str) -> Self {
        Self { source, position: 0, is_continued: false }
    }

    pub fn scan(&mut self) -> Result<(Token<'s>, Span)> {
        self.skip_blanks()?;
        let start = self.position;
        let token = match self.peek() {
            None => Token::End,
            Some('0'..='9') => self.number()?,
            Some('.') if self.rest()[1..].starts_with(|c: char| c.is_ascii_digit()) => self.number()?,
            Some(c) if c == '_' || unicode_ident::is_xid_start(c) => Token::from_word(self.word()),
            Some(c) => {
                self.advance();
                self.symbol(c, start)?
            }
        };
        Ok((token, self.span_from(start)))
    }

    fn symbol(&mut self, first: char, start: usize) -> Result<Token<'s>> {
        use BinaryOp::*;
        Ok(match first {
            '\n' | '\r' => Token::LineEnd,
            ';' => Token::Separator,
            ',' => Token::Comma,
            '(' => Token::OpenRound,
            ')' => Token::CloseRound,
            '[' => Token::OpenSquare,
            ']' => Token::CloseSquare,
            '?' => Token::Question,
            ':' => Token::Colon,
            '+' if self.eat('+') => Token::DoubleSign(Add),
            '-' if self.eat('-') => Token::DoubleSign(Sub),
            '+' => self.arithmetic(Token::Sign, Add),
            '-' => self.arithmetic(Token::Sign, Sub),
            '*' if self.eat('*') => self.arithmetic(Token::Power, Pow),
            '^' => self.arithmetic(Token::Power, Pow),
            '*' => self.arithmetic(Token::Product, Mul),
            '/' if self.eat('/') => {
                return Err(syntax_error(self.span_from(start), "there is no `//` operator")
                    .help("write `floordiv(a, b)` to divide and round down, or `#` to start a comment"));
            }
            '/' => self.arithmetic(Token::Product, Div),
            '@' => self.arithmetic(Token::Product, MatMul),
            '%' => self.arithmetic(Token::Product, Rem),
            '<' if self.eat_spaced('=') => Token::Relation(Le),
            '>' if self.eat_spaced('=') => Token::Relation(Ge),
            '<' if self.eat_spaced('>') => Token::Equality(Ne),
            '>' if self.eat_spaced('<') => Token::Equality(Ne),
            '!' if self.eat_spaced('=') => Token::Equality(Ne),
            '=' if self.eat_spaced('=') => Token::Equality(Eq),
            '<' => Token::Relation(Lt),
            '>' => Token::Relation(Gt),
            '=' => Token::Assign(None),
            '!' | '~' => Token::Not,
            '&' | '|' => {
                self.eat(first);
                if first == '&' { Token::And(And) } else { Token::Or(Or) }
            }
            '.' => self.part(start)?,
            '`' => self.quoted_name(start)?,
            _ => return Err(stray_character(first, self.span_from(start))),
        })
    }

    fn arithmetic(&mut self, plain: fn(BinaryOp) -> Token<'s>, op: BinaryOp) -> Token<'s> {
        if self.eat('=') { Token::Assign(Some(op)) } else { plain(op) }
    }

    fn part(&mut self, start: usize) -> Result<Token<'s>> {
        match self.word() {
            "real" => Ok(Token::Part(Part::Real)),
            "imag" => Ok(Token::Part(Part::Imag)),
            word => {
                let help = match self.peek() {
                    Some('(') if !word.is_empty() => {
                        format!("write `{}(...)`, with no dot or module before it", clipped(word))
                    }
                    Some('*' | '/' | '^') if word.is_empty() => {
                        "operators work on each row, and need no dot".into()
                    }
                    Some('.') if word.is_empty() => "give an index for each dimension".into(),
                    _ if matches!(word, "pi" | "e" | "inf" | "nan") => {
                        format!("write `{word}`, with no module before it")
                    }
                    _ if matches!(word, "size" | "shape") => {
                        "write `sum(1)` to count the rows, or `len(v)` for an array".into()
                    }
                    _ if word == "T" => "write `transpose(m)` for an array in each row, or transpose the data before you supply it".into(),
                    _ => "only `.real` and `.imag` can follow a value; a name with a dot goes in backticks"
                        .into(),
                };
                let message = format!("unexpected {}", quoted(self.text_from(start)));
                Err(syntax_error(self.span_from(start), message).help(help))
            }
        }
    }

    fn quoted_name(&mut self, start: usize) -> Result<Token<'s>> {
        let name = self.eat_while(|c| c != '`' && !is_line_end(c));
        if !self.eat('`') {
            return Err(syntax_error(self.span_from(start), "this name has no closing backtick"));
        }
        if name.is_empty() {
            return Err(syntax_error(self.span_from(start), "a name cannot be empty"));
        }
        Ok(Token::Name(name))
    }

    /// Skips spaces, a comment, and each line end that a `\` hides.
    fn skip_blanks(&mut self) -> Result<()> {
        loop {
            self.skip_to_token();
            let start = self.position;
            if !self.eat('\\') {
                return Ok(());
            }
            let backslash = self.span_from(start);
            self.skip_to_token();
            self.is_continued = self.peek().is_none();
            if !(self.is_continued || self.eat('\r') | self.eat('\n')) {
                return Err(syntax_error(
                    backslash,
                    "`\\` continues a line, so it must stand at the end of one",
                ));
            }
        }
    }

    fn skip_to_token(&mut self) {
        self.eat_while(is_space);
        if self.eat('#') {
            self.eat_while(|c| !is_line_end(c));
        }
    }

    pub fn word(&mut self) -> &'s str {
        self.eat_while(continues_name)
    }

    fn rest(&self) -> &'s str {
        &self.source[self.position..]
    }

    /// The next character, with the typographic minus sign as `-`.
    pub fn peek(&self) -> Option<char> {
        self.rest().chars().next().map(|c| if c == '\u{2212}' { '-' } else { c })
    }

    fn advance(&mut self) {
        self.position += self.rest().chars().next().map_or(0, char::len_utf8);
    }

    pub fn eat(&mut self, wanted: char) -> bool {
        let is_next = self.peek() == Some(wanted);
        if is_next {
            self.advance();
        }
        is_next
    }

    fn eat_spaced(&mut self, wanted: char) -> bool {
        self.attempt(|scanner| {
            scanner.eat_while(is_space);
            scanner.eat(wanted)
        })
    }

    /// Moves on only if `read` succeeds.
    pub fn attempt(&mut self, read: impl FnOnce(&mut Self) -> bool) -> bool {
        let start = self.position;
        let succeeded = read(self);
        if !succeeded {
            self.position = start;
        }
        succeeded
    }

    pub fn eat_while(&mut self, accepts: impl Fn(char) -> bool) -> &'s str {
        let rest = self.rest();
        let length = rest.find(|c| !accepts(c)).unwrap_or(rest.len());
        self.position += length;
        &rest[..length]
    }

    pub fn position(&self) -> usize {
        self.position
    }

    pub fn text_from(&self, start: usize) -> &'s str {
        &self.source[start..self.position]
    }

    pub fn span_from(&self, start: usize) -> Span {
        Span { start: start as u32, end: self.position as u32 }
    }
}

fn is_line_end(c: char) -> bool {
    c == '\n' || c == '\r'
}

fn is_space(c: char) -> bool {
    (c.is_whitespace() && !is_line_end(c)) || c == '\u{feff}'
}

/// Unicode lets a middle dot continue a name, but in `a·b` it is meant as a product.
fn continues_name(c: char) -> bool {
    (unicode_ident::is_xid_continue(c) && c != '·') || ('₀'..='₉').contains(&c)
}
