//! Number literals, correctly rounded.

use std::borrow::Cow;

use super::errors::syntax_error;
use super::scanner::Scanner;
use super::token::Token;
use crate::error::{Result, quoted};

impl<'s> Scanner<'s> {
    pub(super) fn number(&mut self) -> Result<Token<'s>> {
        let start = self.position();
        if self.attempt(|s| s.eat('0') && (s.eat('x') || s.eat('X')) && s.has_digits(16)) {
            return Ok(Token::Number(from_hexadecimal(&self.text_from(start)[2..])));
        }
        self.has_digits(10);
        if self.eat('.') {
            self.has_digits(10);
        }
        self.attempt(|s| {
            let has_letter = s.eat('e') || s.eat('E');
            let _has_sign = s.eat('+') || s.eat('-');
            has_letter && s.has_digits(10)
        });
        let mut text = Cow::from(self.text_from(start));
        if !text.is_ascii() {
            text = text.replace('\u{2212}', "-").into();
        }
        let runs_on = self.attempt(|s| (s.eat('.') || s.eat('_')) && s.has_digits(10));
        let Some(value) = text.parse().ok().filter(|_| !runs_on) else {
            let message = format!("{} is not a number", quoted(self.text_from(start)));
            return Err(syntax_error(self.span_from(start), message)
                .help("write numbers as in `1234.5` or `1e-3`, with no grouping of digits"));
        };
        let is_imaginary = self.attempt(|s| matches!(s.word(), "i" | "j"));
        Ok(if is_imaginary { Token::Imaginary(value) } else { Token::Number(value) })
    }

    fn has_digits(&mut self, radix: u32) -> bool {
        !self.eat_while(|c| c.is_digit(radix)).is_empty()
    }
}

fn from_hexadecimal(digits: &str) -> f64 {
    let digits = digits.trim_start_matches('0');
    let (high, low) = digits.split_at(digits.len().min(32));
    // The low digits can only break a tie, for which one bit is enough.
    let breaks_tie = low.bytes().any(|digit| digit != b'0');
    let leading = u128::from_str_radix(high, 16).unwrap_or(0) | u128::from(breaks_tie);
    libm::scalbn(leading as f64, 4 * low.len().min(1000) as i32)
}
