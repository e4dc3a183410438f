//! Text that gives the right value, but may hide a slip.

use super::callees::Callee;
use super::{Checked, type_error};
use crate::error::{Error, Span, Warning, clipped, quoted};
use crate::interface::{HostSignature, Type};
use crate::syntax::ast::*;

/// More than these would not be read, and each costs a search for its line.
const MOST: usize = 20;

#[derive(Default)]
pub(crate) struct Warnings(Vec<(Span, Error)>);

impl Warnings {
    /// `describe` gives the concern and the likely intent. A place gets one warning at most.
    pub fn add(&mut self, span: Span, describe: impl FnOnce() -> (String, String)) {
        if self.0.len() < MOST && self.0.iter().all(|(other, _)| *other != span) {
            let (message, help) = describe();
            self.0.push((span, type_error(span, message).help(help)));
        }
    }

    pub fn finish(mut self, source: &str) -> Vec<Warning> {
        self.0.sort_by_key(|(span, _)| span.start);
        self.0.into_iter().map(|(_, warning)| Warning(warning.in_source(source))).collect()
    }

    /// Adds the warnings that the text alone shows.
    pub(super) fn inspect(&mut self, ast: &Ast, checked: &Checked, hosts: &[HostSignature]) {
        for expr in &ast.exprs {
            if let ExprKind::Unary(sign @ (UnaryOp::Plus | UnaryOp::Minus), operand) = expr.kind {
                self.signs(ast, expr.span, sign, operand);
            }
        }
        if ast.statements.len() == 1 && ast.tail(&ast.main).is_some() {
            return;
        }
        let effects = effects(ast, checked, hosts);
        let mut idle = |block: &[StmtId], gives_value: bool| {
            for &id in &block[..block.len().saturating_sub(usize::from(gives_value))] {
                if let Stmt { kind: StmtKind::Expr(expr), span, .. } = ast[id]
                    && effects
                        .get(effects.partition_point(|&at| at < span.start))
                        .is_none_or(|&at| at >= span.end)
                {
                    self.idle(ast, expr);
                }
            }
        };
        idle(&ast.main, true);
        for statement in &ast.statements {
            match &statement.kind {
                StmtKind::If(arms, otherwise) => {
                    arms.iter().map(|(_, body)| body).chain([otherwise]).for_each(|body| idle(body, false));
                }
                StmtKind::Loop(_, _, body) => idle(body, false),
                StmtKind::Function(index) => idle(&ast.functions[*index].body, true),
                _ => {}
            }
        }
    }

    pub fn flat_derivative(&mut self, site: Span, input: &str) {
        self.add(site, || {
            let message = format!(
                "the derivative by {} is 0, since its only path is through a comparison",
                quoted(input)
            );
            (message, "for a slope, smooth the step, as `expit((x - k)/width)` does for `x > k`".into())
        });
    }

    fn signs(&mut self, ast: &Ast, span: Span, sign: UnaryOp, operand: ExprId) {
        if let Expr { kind: ExprKind::Unary(second, target), is_bracketed: false, .. } = ast[operand]
            && second == sign
            && matches!(ast[ast.base(target)].kind, ExprKind::Name(_))
        {
            self.add(span, || {
                let (op, what) =
                    if sign == UnaryOp::Plus { ("++", "an increment") } else { ("--", "a decrement") };
                let help = format!("for {what}, write `{op}{}` with no space", clipped(ast.text(target)));
                (format!("these are two signs, not {what}"), help)
            });
        }
    }

    fn idle(&mut self, ast: &Ast, id: ExprId) {
        self.add(ast[id].span, || {
            let help = match &ast[id].kind {
                ExprKind::Chain(_, links) if links[0].0 == BinaryOp::Eq => "write `=` to assign",
                ExprKind::Index(..) => "this reads an element: only a new name can be declared",
                _ => "assign its value to a variable, or `return` it",
            };
            ("this statement has no effect".into(), help.into())
        });
    }
}

/// The places in the text where something may change, in order.
fn effects(ast: &Ast, checked: &Checked, hosts: &[HostSignature]) -> Vec<u32> {
    let Checked { callees, names, .. } = checked;
    let mut updates_an_array = vec![false; ast.functions.len()];
    for (instance, index) in checked.instances.iter().filter_map(|it| Some((it, it.function?))) {
        let mut parameters = names.scopes[index].variables[..ast.functions[index].parameters.len()]
            .iter()
            .zip(&instance.variables);
        updates_an_array[index] |= parameters.any(|(parameter, ty)| parameter.is_updated && ty.is_array());
    }
    let call_acts = |name: Name, functions: &[bool]| match callees.get(name) {
        Callee::Source(index) => functions[index],
        Callee::Host(index) => {
            let host = &hosts[index as usize];
            !host.is_pure || host.parameters.contains(&Type::Handle)
        }
        callee => callee.draws(),
    };
    let mut functions = Vec::new();
    for (function, scope) in ast.functions.iter().zip(&names.scopes) {
        let acts = |expr: &Expr| match expr.kind {
            ExprKind::Call(name, _) => call_acts(name, &functions),
            // It may advance a handle.
            ExprKind::Increment { .. } => true,
            _ => false,
        };
        let writes =
            scope.variables[..function.parameters.len()].iter().any(|parameter| parameter.is_written);
        functions.push(
            writes || updates_an_array[functions.len()] || ast.exprs[function.exprs.clone()].iter().any(acts),
        );
    }
    let acts = |expr: &&Expr| match expr.kind {
        ExprKind::Call(name, _) => call_acts(name, &functions),
        ExprKind::Assign(..) => true,
        ExprKind::Increment { target, .. } => !names.signed_constants.contains(&target),
        _ => false,
    };
    let declarations = names.declarations.iter().map(|&id| &ast[id]);
    let mut places: Vec<u32> =
        ast.exprs.iter().filter(acts).chain(declarations).map(|it| it.span.start).collect();
    places.sort_unstable();
    places
}
