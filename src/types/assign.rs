//! Assignments and declarations, which give variables their types.

use super::callees::Callee;
use super::infer::Checker;
use super::keywords::split_keywords;
use super::ty::with_article;
use super::{Dtype, Ty, type_error};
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
        let ty = if op == BinaryOp::Add { self.value(target)? } else { Ty::Number(self.number(target)?) };
        if ty == Ty::Number(Dtype::Bool) {
            let message = format!("{} is a bool, and cannot count", self.ast.quote(target));
            let error =
                type_error(self.ast[target].span, message).help("start it as an integer, with `int64()`");
            return Err(self.with_origin(error, target, ty));
        }
        Ok(ty)
    }

    pub fn assignment(&mut self, target: ExprId, op: Option<BinaryOp>, value: ExprId) -> Result<Ty> {
        let indices =
            if let ExprKind::Index(_, indices) = &self.ast[target].kind { Some(indices) } else { None };
        let ty = match op {
            Some(op) => {
                let left = self.number(target)?;
                self.number(value)?;
                self.in_mode(Ty::Number(self.result_of(op, left, value)))
            }
            None => {
                indices.map_or(Ok(()), |indices| self.indices(target, indices))?;
                match (&self.ast[value].kind, indices) {
                    // Weak values stay so, since an array that exists already decides their type.
                    (ExprKind::List(items), _) if !items.is_empty() => {
                        Ty::Array(Dtype::common(&self.numbers(items)?))
                    }
                    (_, Some(_)) => Ty::Number(self.number(value)?),
                    (_, None) => self.value(value)?,
                }
            }
        };
        let name = self.ast.base(target);
        if indices.is_none() {
            self.assign(name, ty, Some(value))?;
        } else if self.checked.names.declarations.contains(&target) {
            self.declare(target, ty.dtype())?;
        } else {
            self.array(name)?;
            self.assign(name, Ty::Array(ty.dtype()), Some(value))?;
        }
        self.forbid_rounding(name, op, value);
        Ok(if ty.is_array() { Ty::Nothing } else { ty })
    }

    /// Finds the integers that a variable which is a float only by default takes in, as in `total = t`,
    /// `total += t` or `last = max(last, t)`. One true float among them shows that floats are meant.
    fn forbid_rounding(&mut self, name: ExprId, op: Option<BinaryOp>, value: ExprId) {
        let keeps_integers = |op| matches!(op, BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul | BinaryOp::Rem);
        if !self.is_float_by_default(name) || !op.is_none_or(keeps_integers) {
            return;
        }
        let (mut due, mut integers) = (vec![value], Vec::new());
        while let Some(id) = due.pop() {
            match (self.body.instance.ty(id), &self.ast[id].kind) {
                // A counter or a length is small, and a check would slow its loop.
                (Ty::Number(Dtype::WeakInteger(None)), ExprKind::Name(_) | ExprKind::Call(..))
                    if self.input_named(id).is_none() => {}
                (Ty::Number(Dtype::Int64 | Dtype::WeakInteger(_)), _) => integers.push(id),
                (Ty::Number(dtype), _) if dtype.is_exact() => {}
                (_, ExprKind::Name(_) | ExprKind::Index(..))
                    if self.is_float_by_default(self.ast.base(id)) => {}
                (_, ExprKind::Chain(first, links)) if links.iter().all(|link| keeps_integers(link.0)) => {
                    due.extend(links.iter().map(|link| link.1).chain([*first]));
                }
                (_, ExprKind::Conditional([_, yes, no])) => due.extend([yes, no]),
                (_, ExprKind::List(items)) => due.extend(items),
                (_, ExprKind::Call(callee, arguments))
                    if matches!(self.checked.callees.get(*callee), Callee::Library(it) if ["min", "max", "where"].contains(&it.name))
                        && split_keywords(self.ast, true, arguments).0.len() > 1 =>
                {
                    let has_test = self.checked.callees.get(*callee).special().is_some();
                    due.extend(&arguments[usize::from(has_test)..]);
                }
                _ => return,
            }
        }
        self.body.instance.unrounded.extend(integers);
    }

    fn is_float_by_default(&self, name: ExprId) -> bool {
        let position = self.checked.names.variable(name);
        let held = self.body.instance.variables[position];
        self.declarations.typed
            && self.body.histories[position].started_weak
            && !held.is_weak()
            && !held.is_handle()
    }

    pub fn declare(&mut self, element: ExprId, element_type: Dtype) -> Result<()> {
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
        self.assign(*name, Ty::Array(element_type), None)
    }

    /// Stores a `ty` in the variable `name`.
    pub fn assign(&mut self, name: ExprId, ty: Ty, value: Option<ExprId>) -> Result<()> {
        let position = self.checked.names.variable(name);
        let held = self.body.instance.variables[position];
        let is_zero = value.and_then(|value| self.ast.literal(value)) == Some(0.0);
        let becomes = match (held, ty) {
            (Ty::Nothing, Ty::Array(element)) => Ty::Array(element.strong()),
            (Ty::Nothing, _) => {
                self.body.histories[position].started_weak = ty.is_weak();
                self.starting_type(self.variable(position), ty)
            }
            (Ty::Number(Dtype::Float64), Ty::Handle(_)) => self.promote(name, position).map(|()| ty)?,
            (Ty::Handle(_), Ty::Number(_)) if is_zero => held,
            (Ty::Array(element), Ty::Array(given)) if element.holds(given) => held,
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
        let is_numeric = (held.is_array() && ty.is_array()) || (held.is_number() && ty.is_number());
        let this = match ty {
            _ if is_numeric && self.declarations.typed => with_article(ty.dtype()),
            _ if is_numeric => Ty::Number(ty.dtype()).described(),
            _ => ty.described(),
        };
        let (quoted, that, wider) =
            (self.ast.quote(name), held.described(), held.dtype().promote(ty.dtype()));
        let help = match (held, ty) {
            (Ty::Number(_), Ty::Number(_)) if wider.is_complex() && !held.dtype().is_complex() => {
                format!("make it complex from the start, as in `{text} = 0i`, or take one part with `real()`")
            }
            (Ty::Array(_), Ty::Array(_)) if wider.is_complex() && !held.dtype().is_complex() => {
                format!("declare it with a complex value, as in `{text}[9] = 0i`")
            }
            _ if is_numeric => narrowing_help(held.dtype(), wider),
            _ if held.is_array() => format!("assign one element, as in `{text}[0] = 1`, or write a loop"),
            (Ty::Handle(_), Ty::Number(_)) => "only the literal `0` can empty a handle".into(),
            _ => "a variable keeps its first type: use another name".into(),
        };
        let error = type_error(span, format!("{quoted} is {that}, and cannot be assigned {this}")).help(help);
        self.with_origin(error, name, held)
    }
}

fn narrowing_help(held: Dtype, wider: Dtype) -> String {
    let conversion = match held {
        Dtype::Bool => "compare the value with 0".into(),
        Dtype::Complex64 => "convert each part with `float32()`".into(),
        _ => format!("convert the value with `{held}()`"),
    };
    format!("that would narrow it: {conversion}, or start from {}", with_article(wider))
}
