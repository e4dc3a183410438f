//! The tokens of the language.

use super::ast::{BinaryOp, Part};
use crate::error::Span;

pub(super) type Spanned<'s> = (Token<'s>, Span);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Token<'s> {
    Number(f64),
    Imaginary(f64),
    Name(&'s str),
    Keyword(Keyword),
    Part(Part),
    Postfix(BinaryOp),
    Prefix(BinaryOp),
    Power(BinaryOp),
    Not,
    Product(BinaryOp),
    Sign(BinaryOp),
    Relation(BinaryOp),
    Equality(BinaryOp),
    And(BinaryOp),
    Or(BinaryOp),
    Question,
    Colon,
    Assign(Option<BinaryOp>),
    OpenRound,
    /// The `(` of a tuple, which only `axis=` and `rows=` take.
    OpenTuple,
    CloseRound,
    OpenSquare,
    CloseSquare,
    Comma,
    Separator,
    /// The `in` of a `for`. Anywhere else it is a name.
    In,

    // The parser never sees these three.
    /// `++` or `--`.
    DoubleSign(BinaryOp),
    LineEnd,
    End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keyword {
    If,
    Elif,
    Else,
    End,
    While,
    DoWhile,
    Repeat,
    /// Only before a name and `in`. Anywhere else it is a name.
    For,
    Break,
    Continue,
    Return,
    Function,
    EndFunc,
}

const KEYWORDS: [(&str, Keyword); 13] = [
    ("if", Keyword::If),
    ("elif", Keyword::Elif),
    ("else", Keyword::Else),
    ("end", Keyword::End),
    ("while", Keyword::While),
    ("dowhile", Keyword::DoWhile),
    ("repeat", Keyword::Repeat),
    ("for", Keyword::For),
    ("break", Keyword::Break),
    ("continue", Keyword::Continue),
    ("return", Keyword::Return),
    ("function", Keyword::Function),
    ("endfunc", Keyword::EndFunc),
];

/// The words that start or end a statement.
pub fn keywords() -> impl Iterator<Item = &'static str> {
    KEYWORDS.into_iter().map(|(text, _)| text)
}

impl Keyword {
    /// Whether a condition, a count or a signature follows it, and then a block.
    pub fn has_head(self) -> bool {
        use Keyword::*;
        matches!(self, If | Elif | While | DoWhile | Repeat | For | Function)
    }
}

impl<'s> Token<'s> {
    /// A keyword, an operator in any letter case, or else a name.
    pub fn from_word(word: &'s str) -> Self {
        match KEYWORDS.iter().find(|&&(text, keyword)| text == word && keyword != Keyword::For) {
            Some(&(_, keyword)) => Token::Keyword(keyword),
            None => Self::word_operator(word).unwrap_or(Token::Name(word)),
        }
    }

    fn word_operator(word: &str) -> Option<Self> {
        let mut buffer = [0; 3];
        let lower = buffer.get_mut(..word.len())?;
        lower.copy_from_slice(word.as_bytes());
        lower.make_ascii_lowercase();
        Some(match &*lower {
            b"not" => Token::Not,
            b"and" => Token::And(BinaryOp::And),
            b"or" => Token::Or(BinaryOp::Or),
            b"lt" => Token::Relation(BinaryOp::Lt),
            b"le" => Token::Relation(BinaryOp::Le),
            b"gt" => Token::Relation(BinaryOp::Gt),
            b"ge" => Token::Relation(BinaryOp::Ge),
            b"eq" => Token::Equality(BinaryOp::Eq),
            b"ne" => Token::Equality(BinaryOp::Ne),
            _ => return None,
        })
    }

    /// Whether an operand starts with it. A sign does not count, since it may be binary.
    pub fn starts_operand(self) -> bool {
        matches!(
            self,
            Token::Name(_) | Token::Number(_) | Token::Imaginary(_) | Token::OpenRound | Token::Not
        )
    }

    pub fn ends_operand(self) -> bool {
        use Token::*;
        matches!(self, Name(_) | Number(_) | Imaginary(_) | CloseRound | CloseSquare | Part(_) | Postfix(_))
    }

    /// Whether it can stand between two operands.
    pub fn is_infix(self) -> bool {
        use Token::*;
        matches!(self, Power(_) | Product(_) | Sign(_) | Relation(_) | Equality(_) | And(_) | Or(_))
            || matches!(self, Question | Colon | Assign(_))
    }
}
