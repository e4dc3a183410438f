//! The generated programs' trees, and their text.

use std::fmt::{Display, Formatter, Result};

/// The length of the table `t` and of the local arrays `m` and `n`.
pub const ARRAY_LEN: usize = 4;
pub const ARRAYS: [&str; 3] = ["m", "n", "t"];
pub const SCALARS: [&str; 5] = ["a", "b", "c", "d", "x"];
pub const COMPLEXES: [&str; 2] = ["u", "v"];

pub enum Expr {
    Number(f64),
    Name(&'static str),
    /// Text in which `A` and `B` stand for the operands.
    Apply(&'static str, Vec<Expr>),
    Choose(Box<[Expr; 3]>),
    And(Box<[Expr; 2]>),
    Or(Box<[Expr; 2]>),
    Element(&'static str, Box<Expr>),
    Increment(&'static str),
    /// A call of the program's own function, `f(x, y)`.
    Call(Box<[Expr; 2]>),
}

pub enum Statement {
    Assign(&'static str, Expr),
    Store(&'static str, Expr, Expr),
    If(Vec<(Expr, Vec<Statement>)>, Vec<Statement>),
    While(Expr, Vec<Statement>),
    DoWhile(Expr, Vec<Statement>),
    Repeat(Expr, Vec<Statement>),
    Break(usize),
    Continue(usize),
    Return(Expr),
}

pub struct Tree {
    pub function: Vec<Statement>,
    pub main: Vec<Statement>,
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Expr::Number(number) => write!(f, "({})", format!("{number:?}").to_lowercase()),
            Expr::Name(name) => f.write_str(name),
            Expr::Apply(form, operands) => form.chars().try_for_each(|character| match character {
                'A' => write!(f, "({})", operands[0]),
                'B' => write!(f, "({})", operands[1]),
                _ => write!(f, "{character}"),
            }),
            Expr::Choose(parts) => write!(f, "({} ? {} : {})", parts[0], parts[1], parts[2]),
            Expr::And(sides) => write!(f, "({} and {})", sides[0], sides[1]),
            Expr::Or(sides) => write!(f, "({} or {})", sides[0], sides[1]),
            Expr::Element(array, index) => write!(f, "{array}[{index}]"),
            Expr::Increment(name) => write!(f, "({name}++)"),
            Expr::Call(arguments) => write!(f, "f({}, {})", arguments[0], arguments[1]),
        }
    }
}

struct Block<'t>(&'t [Statement]);

impl Display for Block<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        self.0.iter().try_for_each(|statement| match statement {
            Statement::Assign(name, value) => writeln!(f, "{name} = {value}"),
            Statement::Store(array, index, value) => writeln!(f, "{array}[{index}] = {value}"),
            Statement::If(arms, otherwise) => {
                for (position, (test, body)) in arms.iter().enumerate() {
                    write!(f, "{} {test}\n{}", if position == 0 { "if" } else { "elif" }, Block(body))?;
                }
                writeln!(f, "else\n{}end", Block(otherwise))
            }
            Statement::While(test, body) => writeln!(f, "while {test}\n{}end", Block(body)),
            Statement::DoWhile(test, body) => writeln!(f, "dowhile {test}\n{}end", Block(body)),
            Statement::Repeat(count, body) => writeln!(f, "repeat {count}\n{}end", Block(body)),
            Statement::Break(loops) => writeln!(f, "break {loops}"),
            Statement::Continue(loops) => writeln!(f, "continue {loops}"),
            Statement::Return(value) => writeln!(f, "return {value}"),
        })
    }
}

impl Display for Tree {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let arrays = format!("m[{0}]; n[{0}]", ARRAY_LEN - 1);
        write!(
            f,
            "function f(x, y)\n{arrays}\n{}endfunc\n{arrays}\n{}",
            Block(&self.function),
            Block(&self.main)
        )
    }
}
