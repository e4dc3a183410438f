//! The `axis=` and `where=` that follow a reduction's argument. They are parsed as assignments.

use super::type_error;
use crate::error::Result;
use crate::graph::Axes;
use crate::syntax::ast::{Ast, ExprId, ExprKind};

#[derive(Clone, Copy)]
pub(crate) struct Keyword {
    /// The whole of `name=value`.
    pub argument: ExprId,
    pub value: ExprId,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Keywords {
    pub axis: Option<Keyword>,
    /// `where=`.
    pub filter: Option<Keyword>,
}

/// A call's arguments without the keywords that end them, and those.
pub(crate) fn split_keywords<'a>(
    ast: &Ast,
    can_reduce: bool,
    arguments: &'a [ExprId],
) -> (&'a [ExprId], Keywords) {
    let (mut rest, mut keywords) = (arguments, Keywords::default());
    while let Some((&last, others)) = rest.split_last()
        && let Some((name, keyword)) = keyword(ast, last)
        && can_reduce
    {
        let slot = if name == "axis" { &mut keywords.axis } else { &mut keywords.filter };
        if slot.is_some() {
            break;
        }
        (*slot, rest) = (Some(keyword), others);
    }
    (rest, keywords)
}

fn keyword<'s>(ast: &Ast<'s>, argument: ExprId) -> Option<(&'s str, Keyword)> {
    let ExprKind::Assign(target, None, value) = ast[argument].kind else { return None };
    let ExprKind::Name(symbol) = ast[target].kind else { return None };
    let name = ast.name(symbol);
    matches!(name, "axis" | "where").then_some((name, Keyword { argument, value }))
}

/// Checks that the keywords of a call that can reduce come once each, after its one argument.
pub(super) fn check_keywords(ast: &Ast, can_reduce: bool, arguments: &[ExprId]) -> Result<()> {
    let (plain, keywords) = split_keywords(ast, can_reduce, arguments);
    if !can_reduce {
        return Ok(());
    }
    if let Some((name, stray)) = plain.iter().find_map(|&argument| keyword(ast, argument)) {
        let is_repeated = if name == "axis" { keywords.axis } else { keywords.filter }.is_some();
        let fault = if is_repeated { "is given twice" } else { "must come after the value that is reduced" };
        return Err(type_error(ast[stray.argument].span, format!("`{name}=` {fault}")));
    }
    match keywords.axis.or(keywords.filter).and_then(|given| keyword(ast, given.argument)) {
        Some((name, given)) if plain.len() > 1 => {
            Err(type_error(ast[given.argument].span, format!("`{name}=` needs a reduction of one argument")))
        }
        _ => Ok(()),
    }
}

impl Keywords {
    pub fn axes(self, ast: &Ast) -> Result<Axes> {
        let Some(Keyword { value, .. }) = self.axis else { return Ok(Axes::ALL) };
        let items = match &ast[value].kind {
            ExprKind::Name(symbol) if ast.name(*symbol) == "None" => return Ok(Axes::ALL),
            ExprKind::Tuple(items) => items.as_slice(),
            _ => std::slice::from_ref(&value),
        };
        items.iter().try_fold(Axes::EMPTY, |axes, &item| {
            let error = |message: String| type_error(ast[item].span, message);
            let Some(axis) = ast.whole_literal(item) else {
                return Err(error("the axis must be an integer literal, a tuple of them, or `None`".into())
                    .help("write `axis=0`, `axis=-1` or `axis=(0, 2)`"));
            };
            match axes.with(axis as isize) {
                None => Err(error(format!("an axis must be from -{} to {}", Axes::MOST, Axes::MOST - 1))),
                Some(more) if more == axes => Err(error(format!("axis {} is named twice", axis as isize))),
                Some(more) => Ok(more),
            }
        })
    }
}
