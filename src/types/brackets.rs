//! The places where the grammar has one reading and most people another, so that brackets must say which.

use super::callees::Callees;
use super::keywords::split_keywords;
use crate::error::{Error, ErrorKind, Result, Span, clipped};
use crate::math::table::Special;
use crate::syntax::ast::*;

pub(super) fn check(ast: &Ast, callees: &Callees) -> Result<()> {
    for expr in &ast.exprs {
        match &expr.kind {
            ExprKind::Chain(first, links) if links[0].0.is_comparison() => {
                chained_comparison(ast, expr.span, *first, links)?;
                negated_side(ast, *first, links[0])?;
            }
            ExprKind::Call(name, arguments) => call(ast, callees, *name, arguments)?,
            ExprKind::Range(_, arguments) if arguments.len() > 1 => {
                arguments.iter().try_for_each(|&id| argument(ast, id, "write `range(start, stop, step)`"))?;
            }
            _ => {}
        }
    }
    ast.statements.iter().try_for_each(|statement| match &statement.kind {
        StmtKind::If(arms, _) => arms.iter().try_for_each(|&(test, _)| condition(ast, test)),
        StmtKind::Loop(kind, head, _) if !kind.is_counted() => condition(ast, *head),
        _ => Ok(()),
    })
}

fn ambiguous(span: Span, message: &str, help: String) -> Error {
    Error::new(ErrorKind::Syntax, message).at(span).help(help)
}

/// The operands and the operator of a comparison that has no brackets around it.
fn bare_comparison(ast: &Ast, id: ExprId) -> Option<(ExprId, BinaryOp, ExprId)> {
    match &ast[id] {
        Expr { kind: ExprKind::Chain(first, links), is_bracketed: false, .. } => {
            Some((*first, links[0].0, links[0].1)).filter(|(_, op, _)| op.is_comparison())
        }
        _ => None,
    }
}

/// `1 < x < 3`, `0 < x == 3` or `3 == x > 0`.
fn chained_comparison(ast: &Ast, span: Span, first: ExprId, links: &[(BinaryOp, ExprId)]) -> Result<()> {
    let (op, second) = links[0];
    let (operands, ops, groups_left) =
        match (bare_comparison(ast, first), bare_comparison(ast, second), links.get(1)) {
            (Some((a, inner, b)), ..) => ([a, b, second], [inner, op], true),
            (_, Some((b, inner, c)), _) => ([first, b, c], [op, inner], false),
            (.., Some(&(next, third))) => ([first, second, third], [op, next], true),
            _ => return Ok(()),
        };
    let ([a, b, c], [p, q]) = (operands.map(|id| clipped(ast.text(id))), ops.map(BinaryOp::symbol));
    let grouped =
        if groups_left { format!("({a} {p} {b}) {q} {c}") } else { format!("{a} {p} ({b} {q} {c})") };
    let help =
        format!("write `{a} {p} {b} and {b} {q} {c}` if both must hold, or `{grouped}` to compare a 1 or 0");
    Err(ambiguous(span, "comparisons do not chain", help))
}

/// `not x > 7` or `!x + 1 == 2`.
fn negated_side(ast: &Ast, left: ExprId, (op, right): (BinaryOp, ExprId)) -> Result<()> {
    let mut start = left;
    while let Expr { kind: ExprKind::Chain(first, _), is_bracketed: false, .. } = ast[start] {
        start = first;
    }
    let Expr { kind: ExprKind::Unary(UnaryOp::Not, operand), span, is_bracketed: false, .. } = ast[start]
    else {
        return Ok(());
    };
    let rest = clipped(Span { start: span.end, end: ast[left].span.end }.of(ast.source));
    let (operand, op, right) = (clipped(ast.text(operand)), op.symbol(), clipped(ast.text(right)));
    let help = format!("write `not ({operand}{rest} {op} {right})`, or `(not {operand}){rest} {op} {right}`");
    Err(ambiguous(span, "this could negate the comparison, or only its first operand", help))
}

fn call(ast: &Ast, callees: &Callees, name: Name, all: &[ExprId]) -> Result<()> {
    let Some(callee) = callees.find(name.symbol) else { return Ok(()) };
    let (arguments, keywords) = split_keywords(ast, callee.reduces(1), all);
    keywords.filter.map_or(Ok(()), |filter| condition(ast, filter.value))?;
    if let (Some(Special::Where | Special::Any | Special::All), Some(&test)) =
        (callee.special(), arguments.first())
    {
        condition(ast, test)?;
    }
    for &id in arguments.iter().filter(|_| all.len() > 1) {
        let ExprKind::Assign(target, ..) = ast[id].kind else { continue };
        let advice = match (ast.text(target), callee.usage()) {
            // These are out of place, which has an error of its own.
            ("axis" | "where" | "keepdims", _) if callee.reduces(1) => continue,
            ("dim" | "dims" | "axes", _) if callee.reduces(1) => {
                "write `axis=` to reduce along an axis".into()
            }
            ("ddof", _) => "for `ddof=1` multiply the variance by `sum(1)/(sum(1) - 1)`".into(),
            ("weights", _) => "write `sum(w*x)/sum(w)` for a weighted mean".into(),
            ("skipna", _) => "write `where=!isnan(x)` to leave out NaN".into(),
            (_, Some(usage)) => format!("give the values in order, as in `{usage}`"),
            _ => "give the values in the order of the parameters".into(),
        };
        argument(ast, id, &advice)?;
    }
    Ok(())
}

fn argument(ast: &Ast, id: ExprId, advice: &str) -> Result<()> {
    let Expr { kind: ExprKind::Assign(..), span, is_bracketed: false, .. } = ast[id] else { return Ok(()) };
    let help = format!("{advice}, or write `({})` to assign", clipped(ast.text(id)));
    Err(ambiguous(span, "this is an assignment: arguments have no names", help))
}

fn condition(ast: &Ast, id: ExprId) -> Result<()> {
    let Expr { kind: ExprKind::Assign(target, _, value), span, is_bracketed: false, .. } = ast[id] else {
        return Ok(());
    };
    let [target, value, whole] = [target, value, id].map(|id| clipped(ast.text(id)));
    let help = format!("write `{target} == {value}` to compare, or `({whole})` to assign");
    Err(ambiguous(span, "this condition is an assignment", help))
}
