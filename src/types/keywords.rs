//! The `axis=`, `rows=`, `where=` and `keepdims=` that follow a reduction's argument. They are parsed as assignments.

use super::{Ty, type_error};
use crate::error::{Result, Span};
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
    pub rows: Option<Keyword>,
    /// `where=`.
    pub filter: Option<Keyword>,
    pub keepdims: Option<Keyword>,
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
        let slot = keywords.slot(name);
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
    matches!(name, "axis" | "rows" | "where" | "keepdims").then_some((name, Keyword { argument, value }))
}

/// Checks that the keywords of a call that can reduce come once each, after its one argument.
pub(super) fn check_keywords(ast: &Ast, can_reduce: bool, arguments: &[ExprId]) -> Result<()> {
    let (plain, mut keywords) = split_keywords(ast, can_reduce, arguments);
    if !can_reduce {
        return Ok(());
    }
    if let Some((name, stray)) = plain.iter().find_map(|&argument| keyword(ast, argument)) {
        let is_repeated = keywords.slot(name).is_some();
        let fault = if is_repeated { "is given twice" } else { "must come after the value that is reduced" };
        return Err(type_error(ast[stray.argument].span, format!("`{name}=` {fault}")));
    }
    if let (Some(_), Some(rows)) = (keywords.axis, keywords.rows) {
        return Err(type_error(
            ast[rows.argument].span,
            "`rows=` stands in place of `axis=`, and not beside it",
        )
        .help("reduce twice, as in `sum(sum(m, axis=-1), rows=all)`"));
    }
    match keywords
        .axis
        .or(keywords.rows)
        .or(keywords.filter)
        .or(keywords.keepdims)
        .and_then(|given| keyword(ast, given.argument))
    {
        Some((name, given)) if plain.len() > 1 => {
            Err(type_error(ast[given.argument].span, format!("`{name}=` needs a reduction of one argument")))
        }
        _ => Ok(()),
    }
}

/// These axes and one more.
pub(super) fn with_axis(axes: Axes, axis: isize, span: Span) -> Result<Axes> {
    let error = |message: String| type_error(span, message);
    match axes.with(axis) {
        None => Err(error(format!("an axis must be from -{} to {}", Axes::MOST, Axes::MOST - 1))),
        Some(more) if more == axes => Err(error(format!("axis {axis} is named twice"))),
        Some(more) => Ok(more),
    }
}

impl Keywords {
    fn slot(&mut self, name: &str) -> &mut Option<Keyword> {
        match name {
            "axis" => &mut self.axis,
            "rows" => &mut self.rows,
            "where" => &mut self.filter,
            _ => &mut self.keepdims,
        }
    }

    /// Whether a reduction of a `ty` stays within one row.
    pub fn reduces_elements(self, ty: Ty) -> bool {
        ty.is_array() && self.rows.is_none()
    }

    pub fn keeps_dimensions(self, ast: &Ast) -> Result<bool> {
        let Some(Keyword { value, .. }) = self.keepdims else { return Ok(false) };
        let name = if let ExprKind::Name(symbol) = ast[value].kind { ast.name(symbol) } else { "" };
        match (name, ast.literal(value)) {
            ("True" | "true" | "TRUE", _) | (_, Some(1.0)) => Ok(true),
            ("False" | "false" | "FALSE", _) | (_, Some(0.0)) => Ok(false),
            _ => Err(type_error(ast[value].span, "`keepdims=` must be `True` or `False`")
                .help("it sets the result's shape, so it cannot be computed")),
        }
    }

    pub fn axes(self, ast: &Ast) -> Result<Axes> {
        let Some(Keyword { value, .. }) = self.axis.or(self.rows) else { return Ok(Axes::ALL) };
        let (name, all) = if self.rows.is_some() { ("rows", "all") } else { ("axis", "None") };
        let items = match &ast[value].kind {
            ExprKind::Name(symbol) if ast.name(*symbol) == all => return Ok(Axes::ALL),
            ExprKind::Tuple(items) => items.as_slice(),
            _ => std::slice::from_ref(&value),
        };
        items.iter().try_fold(Axes::EMPTY, |axes, &item| {
            let span = ast[item].span;
            let Some(axis) = ast.whole_literal(item) else {
                return Err(type_error(
                    span,
                    format!("the axis must be an integer literal, a tuple of them, or `{all}`"),
                )
                .help(format!("write `{name}=0`, `{name}=-1` or `{name}=(0, 2)`")));
            };
            with_axis(axes, axis as isize, span)
        })
    }
}
