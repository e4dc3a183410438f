//! Assignments and declarations, which give variables their types.

use super::expr::arithmetic;
use super::infer::Checker;
use super::{Ty, type_error};
use crate::error::{Error, Result, clipped};
use crate::syntax::ast::*;

/// Checks that only variables and elements are assigned or stepped.
pub(super) fn check_targets(ast: &Ast) -> Result<()> {
    for expr in &ast.exprs {
        let (ExprKind::Assign(target, ..) | ExprKind::Increment { target, .. }) = expr.kind else { continue };
        let help = match ast[target].kind {
            ExprKind::Name(_) | ExprKind::Index(..) => continue,
            ExprKind::Call(..) => {
                "define a function with `function f(x); ...; endfunc`, and write an element as `v[i]`"
            }
            ExprKind::Part(..) => "assign the whole value, as in `z = cmplx(re, imag(z))`",
            ExprKind::Conditional(_) => "put an assignment in the last arm of `?:` in brackets",
            _ if matches!(expr.kind, ExprKind::Increment { .. }) => "write `+ 1` or `- 1`",
            _ => "write `==` to compare",
        };
        let message = format!("only a variable or an element can be assigned, not {}", ast.quote(target));
        return Err(type_error(ast[target].span, message).help(help));
    }
    Ok(())
}

impl Checker<'_> {
    pub fn increment(&mut self, target: ExprId, op: BinaryOp) -> Result<Ty> {
        if op == BinaryOp::Add { self.value(target) } else { self.number(target) }
    }

    pub fn assignment(&mut self, target: ExprId, op: Option<BinaryOp>, value: ExprId) -> Result<Ty> {
        let is_list = matches!(self.ast[value].kind, ExprKind::List(_));
        let indices =
            if let ExprKind::Index(_, indices) = &self.ast[target].kind { Some(indices) } else { None };
        let ty = match op {
            Some(op) => arithmetic(op, self.number(target)?, self.number(value)?),
            None => {
                indices.map_or(Ok(()), |indices| self.indices(target, indices))?;
                match (is_list, indices) {
                    (true, _) => self.expr(value)?,
                    (false, Some(_)) => self.number(value)?,
                    (false, None) => self.value(value)?,
                }
            }
        };
        let name = self.ast.base(target);
        if indices.is_none() {
            self.assign(name, ty, Some(value))?;
        } else if self.checked.names.declarations.contains(&target) {
            self.declare(target, ty.element())?;
        } else {
            self.array(name)?;
            self.assign(name, Ty::array_of(ty.element()), Some(value))?;
        }
        Ok(if is_list { Ty::Nothing } else { ty })
    }

    pub fn declare(&mut self, element: ExprId, element_type: Ty) -> Result<()> {
        let ExprKind::Index(name, bounds) = &self.ast[element].kind else {
            unreachable!("a declaration has bounds")
        };
        if let Some(&bound) =
            bounds.iter().find(|&&bound| self.ast.whole_literal(bound).is_none_or(|it| it < 0.0))
        {
            let text = self.ast.quote(*name);
            let message =
                format!("this declares the array {text}, so its bounds must be integer literals from 0 up");
            return Err(type_error(self.ast[bound].span, message).help(format!(
                "declare it first with its highest index, as in `{}[9]`",
                clipped(self.ast.text(*name))
            )));
        }
        self.indices(element, bounds)?;
        self.assign(*name, Ty::array_of(element_type), None)
    }

    /// Stores a `ty` in the variable `name`.
    fn assign(&mut self, name: ExprId, ty: Ty, value: Option<ExprId>) -> Result<()> {
        let position = self.checked.names.variable(name);
        let held = self.body.instance.variables[position];
        let is_zero = value.and_then(|value| self.ast.literal(value)) == Some(0.0);
        let becomes = match (held, ty) {
            (Ty::Nothing, _) => ty,
            (Ty::Scalar, Ty::Handle | Ty::ComplexHandle) => self.promote(name, position).map(|()| ty)?,
            (Ty::Handle | Ty::ComplexHandle, Ty::Scalar) if is_zero => held,
            (Ty::ComplexArray, Ty::Array) => held,
            _ if held.join(ty) == Some(held) => held,
            _ => return Err(self.mismatch(name, held, ty)),
        };
        if becomes != held {
            self.body.instance.variables[position] = becomes;
            self.body.histories[position].typed_at = self.ast[name].span;
        }
        self.record(name, becomes);
        Ok(())
    }

    /// On the next pass of a loop, an earlier read would meet the handle.
    fn promote(&self, name: ExprId, position: usize) -> Result<()> {
        match (self.body.histories[position].last_read, self.body.loop_start) {
            (Some(read), Some(start)) if read.start >= start => {
                let message =
                    format!("{} is used as a number in a loop that makes it a handle", self.ast.quote(name));
                Err(type_error(read, message)
                    .label(self.ast[name].span, "it becomes a handle here")
                    .help("make it a handle before the loop, or use two variables"))
            }
            _ => Ok(()),
        }
    }

    fn mismatch(&self, name: ExprId, held: Ty, ty: Ty) -> Error {
        let (text, span) = (clipped(self.ast.text(name)), self.ast[name].span);
        let assigned = if held.is_array() && ty.is_array() { ty.element() } else { ty };
        let (quoted, this, that) = (self.ast.quote(name), assigned.described(), held.described());
        let help = match (held, ty) {
            (Ty::Scalar, Ty::Complex) => {
                format!("make it complex from the start, as in `{text} = 0i`, or take one part with `real()`")
            }
            (Ty::Array, Ty::ComplexArray) => {
                format!("declare it with a complex value, as in `{text}[9] = 0i`")
            }
            _ if held.is_array() => format!("assign one element, as in `{text}[0] = 1`, or write a loop"),
            (Ty::Handle | Ty::ComplexHandle, Ty::Scalar) => "only the literal `0` can empty a handle".into(),
            _ => "a variable keeps its first type: use another name".into(),
        };
        let error = type_error(span, format!("{quoted} is {that}, and cannot be assigned {this}")).help(help);
        self.with_origin(error, name, held)
    }
}
