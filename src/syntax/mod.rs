//! Text to AST: `scanner` cuts tokens, `lexer` settles those that depend on their neighbours, and
//! the parser generated from `grammar.lalrpop` builds the nodes. None of them recurses.

pub(crate) mod ast;
mod builder;
mod ending;
mod errors;
mod lexer;
mod mistakes;
mod number;
mod scanner;
mod size;
mod token;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused)]
    grammar
);

use lalrpop_util::ParseError;

use crate::error::{Error, ErrorKind, Result, Span};
use crate::limits::Limits;
use ast::Ast;
use builder::AstBuilder;
use lexer::Lexer;
use token::Token;

pub use ending::Ending;
pub(crate) use errors::too_deep;
pub use token::keywords;

pub(crate) fn parse<'s>(source: &'s str, limits: &Limits) -> Result<Ast<'s>> {
    size::check(source, limits)?;
    let mut lexer = Lexer::new(source, limits.nesting);
    let mut builder = AstBuilder::new(source, limits.nesting);
    match grammar::ProgramParser::new().parse(&mut builder, &mut lexer) {
        Ok(main) if main.is_empty() => Err(Error::new(ErrorKind::Syntax, "the program is empty")),
        Ok(main) => builder.finish(main),
        Err(ParseError::User { error }) => Err(error),
        Err(ParseError::UnrecognizedToken { token, .. } | ParseError::ExtraToken { token }) => {
            let (start, token, end) = token;
            Err(mistakes::unexpected(
                source,
                lexer.heading,
                lexer.before_last(),
                (token, Span { start, end }),
            ))
        }
        Err(ParseError::UnrecognizedEof { location, .. } | ParseError::InvalidToken { location }) => {
            let end = Span { start: location, end: location };
            Err(mistakes::unexpected(source, lexer.heading, lexer.last_given(), (Token::End, end)))
        }
    }
}

/// Runs one level of a walk over the AST, on a new piece of stack if this one is nearly used up.
pub(crate) fn descend<T>(walk: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 2 << 20, walk)
}
