//! The tokens whose meaning depends on their neighbours: line ends, `++` and `--`. Brackets and
//! blocks are matched here too, where both ends are at hand for the error.

use super::ast::BinaryOp;
use super::errors::{syntax_error, too_deep};
use super::mistakes;
use super::scanner::Scanner;
use super::token::{Keyword, Spanned, Token};
use crate::error::{Result, Span};

pub(super) struct Lexer<'s> {
    source: &'s str,
    scanner: Scanner<'s>,
    nesting_limit: usize,
    /// The last two tokens given out, the later one first.
    given: [Spanned<'s>; 2],
    /// The second of two signs that were written together.
    pending: Option<Spanned<'s>>,
    /// The brackets and blocks that are open.
    open: Vec<Spanned<'s>>,
    /// How many operators in a row wait for their right side, each on the parser's stack.
    waiting: usize,
    /// The last token was a line end after an operand.
    follows_operand_line: bool,
    /// The keyword that opened the present statement, if that is the head of a block.
    pub heading: Option<Keyword>,
}

impl<'s> Lexer<'s> {
    pub fn new(source: &'s str, nesting_limit: usize) -> Self {
        Self {
            source,
            scanner: Scanner::new(source),
            nesting_limit,
            given: [(Token::Separator, Span::default()); 2],
            pending: None,
            open: Vec::new(),
            waiting: 0,
            follows_operand_line: false,
            heading: None,
        }
    }

    pub fn last_given(&self) -> Spanned<'s> {
        self.given[0]
    }

    pub fn before_last(&self) -> Spanned<'s> {
        self.given[1]
    }

    /// Reads to the end, and says whether the statement there goes on in a further line.
    pub fn wants_more(mut self) -> bool {
        loop {
            match self.next_token() {
                Ok((Token::End, _)) => {
                    return !self.open.is_empty() || self.line_goes_on() || self.scanner.is_continued;
                }
                Ok(token) if self.accept(token).is_ok() => {}
                _ => return false,
            }
        }
    }

    fn next_token(&mut self) -> Result<Spanned<'s>> {
        if let Some(sign) = self.pending.take() {
            return Ok(sign);
        }
        let last = self.given[0].0;
        let (token, span) = loop {
            match self.scanner.scan()? {
                (Token::LineEnd, _) if last == Token::Separator || self.line_goes_on() => {}
                (Token::LineEnd, span) => {
                    self.follows_operand_line =
                        last.ends_operand() && self.heading != Some(Keyword::Function);
                    return Ok((Token::Separator, Span { end: span.start, ..span }));
                }
                (Token::DoubleSign(op), span) => break self.double_sign(op, span),
                (Token::Name("for"), span) if last == Token::Separator && self.starts_for(span) => {
                    break (Token::Keyword(Keyword::For), span);
                }
                (Token::Name("in"), span) if self.given[1].0 == Token::Keyword(Keyword::For) => {
                    break (Token::In, span);
                }
                other => break other,
            }
        };
        if last == Token::In && token != Token::Name("range") {
            let error = syntax_error(span, "`for` counts through a `range`, and nothing else");
            return Err(error.help(mistakes::COUNTED_LOOP));
        }
        if std::mem::take(&mut self.follows_operand_line) && matches!(token, Token::Sign(_)) {
            return Err(syntax_error(
                span,
                "a line that starts with a sign does not continue the line before",
            )
            .help("move the sign to the end of that line, or end that line with `;` to start anew"));
        }
        Ok((token, span))
    }

    /// Whether a name and `in` follow this `for`, and it has no backticks.
    fn starts_for(&self, span: Span) -> bool {
        let mut ahead = self.scanner.clone();
        span.of(self.source) == "for"
            && matches!(ahead.scan(), Ok((Token::Name(_), _)))
            && matches!(ahead.scan(), Ok((Token::Name("in"), _)))
    }

    fn in_brackets(&self) -> bool {
        matches!(self.open.last(), Some((Token::OpenRound | Token::OpenSquare, _)))
    }

    fn line_goes_on(&self) -> bool {
        self.in_brackets() || (self.given[0].0.is_infix() && self.given[1].0.ends_operand())
    }

    fn double_sign(&mut self, op: BinaryOp, span: Span) -> Spanned<'s> {
        let in_brackets = self.in_brackets();
        let mut ahead = self.scanner.clone();
        // A faulty token is reported when its turn comes.
        let mut peek = || loop {
            match ahead.scan().map_or(Token::End, |(token, _)| token) {
                Token::LineEnd if in_brackets => {}
                token => return token,
            }
        };
        match self.given[0].0 {
            Token::Name(_) | Token::CloseSquare if !peek().starts_operand() => (Token::Postfix(op), span),
            last if !last.ends_operand()
                && matches!(peek(), Token::Name(_))
                && !matches!(peek(), Token::OpenRound | Token::Part(_)) =>
            {
                (Token::Prefix(op), span)
            }
            _ => {
                let first = span.of(self.source).chars().next().map_or(0, char::len_utf8);
                let middle = span.start + first as u32;
                self.pending = Some((Token::Sign(op), Span { start: middle, ..span }));
                (Token::Sign(op), Span { end: middle, ..span })
            }
        }
    }

    /// Whether the `(` that was just scanned follows `axis=`, `rows=` or `zeros(`, and holds nothing or a list of numbers.
    fn opens_tuple(&self) -> bool {
        if !matches!(
            self.given.map(|(token, _)| token),
            [Token::Assign(None), Token::Name("axis" | "rows")] | [Token::OpenRound, Token::Name("zeros")]
        ) {
            return false;
        }
        let mut ahead = self.scanner.clone();
        let mut tokens = std::iter::from_fn(|| ahead.scan().ok())
            .map(|(token, _)| token)
            .filter(|token| !matches!(token, Token::LineEnd | Token::Sign(_)));
        match tokens.next() {
            Some(Token::Number(_) | Token::Name(_)) => tokens.next() == Some(Token::Comma),
            first => first == Some(Token::CloseRound),
        }
    }

    fn track_nesting(&mut self, (token, span): Spanned<'s>) -> Result<()> {
        use Keyword::*;
        let innermost = self.open.last().copied();
        let opener = innermost.map(|(opener, _)| opener);
        let fits = match token {
            Token::CloseRound => opener == Some(Token::OpenRound),
            Token::CloseSquare => opener == Some(Token::OpenSquare),
            Token::Keyword(End) => {
                matches!(opener, Some(Token::Keyword(If | While | DoWhile | Repeat | For)))
            }
            Token::Keyword(EndFunc) => opener == Some(Token::Keyword(Function)),
            Token::Keyword(Elif | Else) => opener == Some(Token::Keyword(If)),
            Token::Separator => !self.in_brackets(),
            Token::End => opener.is_none(),
            _ => true,
        };
        if !fits {
            return Err(mistakes::unbalanced(self.source, self.given[0], innermost, (token, span)));
        }
        match token {
            Token::Keyword(Function) if opener.is_some() => {
                return Err(syntax_error(
                    span,
                    "a function must be defined outside every block and function",
                ));
            }
            Token::OpenRound
            | Token::OpenSquare
            | Token::Keyword(If | While | DoWhile | Repeat | For | Function) => {
                self.open.push((token, span));
            }
            Token::CloseRound | Token::CloseSquare | Token::Keyword(End | EndFunc) => _ = self.open.pop(),
            _ => {}
        }
        match token {
            Token::Name(_) | Token::Number(_) | Token::Imaginary(_) => {}
            Token::Not | Token::Power(_) | Token::Assign(_) => self.waiting += 1,
            Token::Sign(_) if !self.given[0].0.ends_operand() => self.waiting += 1,
            _ => self.waiting = 0,
        }
        // The AST's builder measures the nesting exactly. This only refuses the worst cases sooner.
        if self.open.len().max(self.waiting) > self.nesting_limit {
            return Err(too_deep(span, self.nesting_limit));
        }
        Ok(())
    }

    fn accept(&mut self, (token, span): Spanned<'s>) -> Result<Option<(u32, Token<'s>, u32)>> {
        self.track_nesting((token, span))?;
        match token {
            Token::End => return Ok(None),
            Token::Keyword(keyword) if keyword.has_head() => self.heading = Some(keyword),
            Token::Separator => self.heading = None,
            _ => {}
        }
        let parsed = if token == Token::OpenRound && self.opens_tuple() { Token::OpenTuple } else { token };
        self.given = [(token, span), self.given[0]];
        Ok(Some((span.start, parsed, span.end)))
    }
}

impl<'s> Iterator for Lexer<'s> {
    type Item = Result<(u32, Token<'s>, u32)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_token().and_then(|token| self.accept(token)).transpose()
    }
}
