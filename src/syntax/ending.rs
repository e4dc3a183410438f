//! How a text ends, which a prompt must know before it compiles an entry.

use super::lexer::Lexer;
use super::scanner::Scanner;
use super::token::Token;

/// How a text ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// It has nothing but spaces and comments.
    Blank,
    /// More lines must follow: a bracket or a block is open, or the last line ends in an operator or a `\`.
    Unfinished,
    /// Its last token is a `;`.
    Semicolon,
    /// It ends otherwise, or has a mistake that no further line can mend.
    Complete,
}

impl Ending {
    /// That of a text.
    ///
    /// ```
    /// use numlift::Ending;
    ///
    /// assert_eq!(["x *", "x++", "x; # so far"].map(Ending::of), [Ending::Unfinished, Ending::Complete, Ending::Semicolon]);
    /// ```
    pub fn of(source: &str) -> Self {
        if u32::try_from(source.len()).is_err() {
            return Ending::Complete;
        }
        if Lexer::new(source, usize::MAX).wants_more() {
            return Ending::Unfinished;
        }
        let (mut scanner, mut ending) = (Scanner::new(source), Ending::Blank);
        loop {
            ending = match scanner.scan() {
                Ok((Token::End, _)) => return ending,
                Ok((Token::LineEnd, _)) => ending,
                Ok((Token::Separator, _)) => Ending::Semicolon,
                Ok(_) => Ending::Complete,
                Err(_) => return Ending::Complete,
            };
        }
    }
}
