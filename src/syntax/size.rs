//! Refuses a text that is too large, at the cost of scanning it. Parsing takes many times as long.

use foldhash::HashSet;

use super::scanner::Scanner;
use super::token::Token;
use crate::error::{Error, Result};
use crate::limits::{Limit, Limits};

/// `a = b + c;` has six.
const TOKENS_PER_OPERATION: usize = 8;

pub(super) fn check(source: &str, limits: &Limits) -> Result<()> {
    let (most_bytes, most) = (limits.source_bytes.min(u32::MAX as usize), limits.graph_nodes);
    if source.len() > most_bytes {
        let message = format!("the source has {} bytes, past the limit of {most_bytes}", source.len());
        return Err(Error::past(Limit::SourceBytes, message));
    }
    if source.len() <= most {
        return Ok(());
    }
    let (mut scanner, mut last) = (Scanner::new(source), Token::Separator);
    let (mut operations, mut tokens) = (0, 0);
    // Each different number is an operation of the graph too.
    let mut numbers = HashSet::default();
    // A faulty token is the parser's to report.
    while let Some((token, span)) = scanner.scan().ok().filter(|&(token, _)| token != Token::End) {
        let operates = match token {
            Token::Assign(op) => op.is_some(),
            Token::OpenRound | Token::OpenSquare | Token::DoubleSign(_) | Token::Part(_) => true,
            _ => token.is_infix(),
        };
        operations += usize::from(operates && last.ends_operand());
        if let Token::Number(number) | Token::Imaginary(number) = token {
            operations += usize::from(numbers.insert(number.to_bits()));
        }
        tokens += usize::from(token != Token::LineEnd);
        if operations.max(tokens / TOKENS_PER_OPERATION) > most {
            let message = format!("the program is too large: its text passes the limit of {most} operations");
            return Err(Error::past(Limit::GraphNodes, message).at(span));
        }
        last = token;
    }
    Ok(())
}
