//! Assignments and declarations, which give variables their types.

use super::callees::Callee;
use super::infer::Checker;
use super::keywords::split_keywords;
use super::scope::{Origin, Variable};
use super::shape::Nature;
use super::ty::with_article;
use super::{Dtype, Ty, type_error};
use crate::array::count::Count;
use crate::error::{Error, Result, clipped};
use crate::limits::MOST_ARRAY_WORDS;
use crate::syntax::ast::*;

/// Checks that only variables and elements are assigned or stepped.
pub(super) fn check_targets(ast: &Ast) -> Result<()> {
    for expr in &ast.exprs {
        let (ExprKind::Assign(target, ..) | ExprKind::Increment { target, .. }) = expr.kind else { continue };
        let help = match ast[target].kind {
            _ if ast.is_place(target) => continue,
            ExprKind::Index(..) => "store the array in a variable first",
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
    pub fn increment(&mut self, id: ExprId, target: ExprId, op: BinaryOp) -> Result<Ty> {
        let ty = self.argument(target)?;
        if self.accumulator(target).is_some() {
            return Ok(Ty::Nothing);
        }
        self.require_writable(id, target)?;
        if op != BinaryOp::Add {
            self.require_operand(target, ty)?;
        }
        if ty.dtype() == Dtype::Bool && !ty.is_handle() {
            let message = format!("{} is a bool, and cannot count", self.ast.quote(target));
            let error =
                type_error(self.ast[target].span, message).help("start it as an integer, with `int64()`");
            return Err(self.with_origin(error, target, ty));
        }
        Ok(self.copied(ty))
    }

    pub fn assignment(
        &mut self,
        id: ExprId,
        target: ExprId,
        op: Option<BinaryOp>,
        value: ExprId,
    ) -> Result<Ty> {
        let ty = match op {
            Some(op) => self.update(id, target, op, value)?,
            None if self.ast.is_name(target) => self.assign_whole(id, target, value)?,
            None if self.checked.names.declarations.contains(&target) => self.declare_with(target, value)?,
            None => self.assign_part(id, target, value)?,
        };
        if self.accumulator(target).is_none() {
            self.forbid_rounding(self.ast.base(target), op, value);
        }
        Ok(self.copied(ty))
    }

    /// The input that a target which has been checked is a part of, if that is an accumulator.
    fn accumulator(&self, target: ExprId) -> Option<usize> {
        match self.nature(self.body.instance.ty(self.ast.base(target))) {
            Nature::Accumulator(input) => Some(input),
            _ => None,
        }
    }

    fn update(&mut self, id: ExprId, target: ExprId, op: BinaryOp, value: ExprId) -> Result<Ty> {
        let left = self.argument(target)?;
        if let Some(input) = self.accumulator(target) {
            let added = self.operand(value)?;
            self.complex_sums.extend(added.dtype().is_complex().then_some(input));
            return self.require_fit(target, left, added).map(|()| Ty::Nothing);
        }
        self.require_writable(id, target)?;
        self.require_operand(target, left)?;
        self.operand(value)?;
        let ty = self.result_of(op, (left, self.ast[target].span), value)?;
        let ty = self.in_mode(ty);
        match self.ast.is_name(target) {
            true => self.assign(target, ty, Some(value))?,
            false => self.store(target, left, ty)?,
        }
        Ok(ty)
    }

    fn assign_whole(&mut self, id: ExprId, name: ExprId, value: ExprId) -> Result<Ty> {
        let ty = self.value(value)?;
        let position = self.checked.names.variable(name);
        let held = self.body.instance.variables[position];
        self.require_writable(id, name)?;
        if held.is_array() && self.is_flat_list(value) {
            return self.fill(name, held, ty).map(|()| ty);
        }
        let parameters =
            self.body.instance.function.map_or(0, |index| self.ast.functions[index].parameters.len());
        if held.is_array() && position < parameters {
            let [name, value] = [name, value].map(|id| clipped(self.ast.text(id)));
            let message =
                format!("the array `{name}` is passed by reference, so this would change the caller's");
            return Err(type_error(self.ast[id].span, message).help(format!(
                "use another name for the new value, or write `{name}[:] = {value}` to change it"
            )));
        }
        if let Variable { assignments: 1, origin: Origin::Nowhere, .. } = self.variable(position) {
            self.note_only_value(position, value);
        }
        let ty = self.copied(ty);
        self.assign(name, ty, Some(value)).map(|()| ty)
    }

    /// A list of numbers replaces all elements of an array, in their flat order.
    fn fill(&mut self, name: ExprId, held: Ty, list: Ty) -> Result<()> {
        if self.nature(held) != Nature::Declared && self.checked.lengths(held).len() > 1 {
            return self.assign(name, list, None);
        }
        let (span, [wanted, given]) = (self.ast[name].span, [held, list].map(|ty| self.lengths(ty)));
        if self.same_length(&Count::product(&wanted), &given[0], span).is_none() {
            let problem = format!("the array {} cannot take this list", self.ast.quote(name));
            let help = format!(
                "arrays keep their size; `{}[0] = [...]` writes a part",
                clipped(self.ast.text(name))
            );
            return Err(self.misfit(&problem, [&wanted, &given], span).help(help));
        }
        self.assign(name, held.map_number(|_| list.dtype()), None)
    }

    fn assign_part(&mut self, id: ExprId, target: ExprId, value: ExprId) -> Result<Ty> {
        let (left, ty) = (self.expr(target)?, self.operand(value)?);
        self.require_writable(id, target)?;
        match self.ast[target].kind {
            ExprKind::Index(array, _) if left.is_number() && self.is_flat_list(value) => {
                self.require_flat_order(array, self.body.instance.ty(array), "= [...]")?;
                self.store(target, left, Ty::Number(ty.dtype())).map(|()| Ty::Nothing)
            }
            _ => self.store(target, left, ty).map(|()| ty),
        }
    }

    /// Stores a `ty` in an element or a part, which is a `held`.
    fn store(&mut self, target: ExprId, held: Ty, ty: Ty) -> Result<()> {
        self.require_fit(target, held, ty)?;
        let name = self.ast.base(target);
        self.assign(name, self.body.instance.ty(name).map_number(|_| ty.dtype()), None)
    }

    fn require_fit(&mut self, target: ExprId, held: Ty, ty: Ty) -> Result<()> {
        let span = self.ast[target].span;
        if self.fills(ty, held, span) {
            return Ok(());
        }
        let problem = format!("{} cannot take this array", self.ast.quote(target));
        Err(self.misfit(&problem, [held, ty].map(|ty| self.checked.lengths(ty)), span))
    }

    /// For a part of an array that a function changes.
    pub(super) fn require_writable_part(&self, part: ExprId) -> Result<()> {
        let name = self.ast.base(part);
        if self.nature(self.body.instance.ty(name)) != Nature::Table {
            return Ok(());
        }
        let message = format!(
            "the function changes {}, but a table from the caller is read-only",
            self.ast.quote(part)
        );
        Err(type_error(self.ast[part].span, message).help(
            "change a copy of it in a variable. To add to an accumulator, pass all of that, and the index",
        ))
    }

    fn require_writable(&self, id: ExprId, target: ExprId) -> Result<()> {
        let name = self.ast.base(target);
        let position = self.checked.names.variable(name);
        if self.nature(self.body.instance.variables[position]) != Nature::Table {
            return Ok(());
        }
        let (span, text) = (self.ast[name].span, self.ast.quote(name));
        if self.checked.names.additions.contains(&id) {
            let message = format!(
                "{text} cannot be read in a program that adds to it: a table is read-only, and an accumulator is only added to"
            );
            let look = self.variable(position).first_look.unwrap_or_default();
            return Err(type_error(span, message)
                .label(look, "used here")
                .help("supply two arrays: one to read, and one to add to"));
        }
        Err(type_error(span, format!("{text} is a table from the caller, which is read-only")).help(
            "to declare an array, use another name, or a list as in `v = [0]`; to change values of a column, write `c ? 0 : v`; an accumulator takes `+=` and `-=` as statements",
        ))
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
                (_, ExprKind::List(items)) => due.extend(items),
                (ty, _) if matches!(ty.dtype(), Dtype::Int64 | Dtype::WeakInteger(_)) => integers.push(id),
                (ty, _) if ty.dtype().is_exact() => {}
                (_, ExprKind::Name(_) | ExprKind::Index(..))
                    if self.ast.is_place(id) && self.is_float_by_default(self.ast.base(id)) => {}
                (_, ExprKind::Chain(first, links)) if links.iter().all(|link| keeps_integers(link.0)) => {
                    due.extend(links.iter().map(|link| link.1).chain([*first]));
                }
                (_, ExprKind::Conditional([_, yes, no])) => due.extend([yes, no]),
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

    /// `v[2] = x` or `v[2] = [x, y]` on a new name.
    fn declare_with(&mut self, element: ExprId, value: ExprId) -> Result<Ty> {
        if let ExprKind::List(items) = &self.ast[value].kind {
            let list = self.expr(value)?;
            if !self.is_flat_list(value) {
                self.number(items[0])?;
            }
            return self.declare(element, list.dtype(), items.len()).map(|()| Ty::Nothing);
        }
        let dtype = self.number(value)?;
        self.declare(element, dtype, 1).map(|()| Ty::Number(dtype))
    }

    /// `values` is how many are stored from the highest indices on.
    pub fn declare(&mut self, element: ExprId, element_type: Dtype, values: usize) -> Result<()> {
        let Expr { kind: ExprKind::Index(name, bounds), span, .. } = &self.ast[element] else {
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
        if !(1..=3).contains(&bounds.len()) {
            return Err(type_error(
                *span,
                "a declaration has one to three dimensions, with a bound for each",
            ));
        }
        if values > 1 && bounds.len() > 1 {
            return Err(type_error(*span, "the values run past the end of the array that this declares")
                .help("declare it first, with its highest indices"));
        }
        let length = |&bound: &ExprId| {
            let highest = self.ast.literal(bound).unwrap_or(0.0).min(MOST_ARRAY_WORDS as f64);
            Count::fixed(highest as usize + values)
        };
        let lengths: Vec<Count> = bounds.iter().map(length).collect();
        self.computed(element_type, lengths.clone(), *span)?;
        let ty = self.shaped(
            element_type,
            lengths,
            if bounds.len() > 1 { Nature::Declared } else { Nature::Value },
        );
        let position = self.checked.names.variable(*name);
        let held = self.body.instance.variables[position];
        if held.is_array() && self.checked.lengths(held) != self.checked.lengths(ty) {
            let message =
                format!("another arm declares the array {} with other bounds", self.ast.quote(*name));
            let first = self.variable(position).first_assignment.unwrap_or_default();
            return Err(type_error(self.ast[*name].span, message).label(first, "declared here"));
        }
        self.assign(*name, ty, None)
    }

    /// Stores a `ty` in the variable `name`.
    pub fn assign(&mut self, name: ExprId, ty: Ty, value: Option<ExprId>) -> Result<()> {
        let position = self.checked.names.variable(name);
        let held = self.body.instance.variables[position];
        let is_zero = value.and_then(|value| self.ast.literal(value)) == Some(0.0);
        let becomes = match (held, ty) {
            (Ty::Nothing, Ty::Array(element, _)) => {
                let is_computed =
                    value.is_some_and(|value| !matches!(self.ast[value].kind, ExprKind::List(_)));
                self.body.histories[position].started_weak |= is_computed && element == Dtype::WeakFloat;
                self.starting_type(self.variable(position), ty)
            }
            (Ty::Nothing, _) => {
                self.body.histories[position].started_weak = ty.is_weak();
                self.starting_type(self.variable(position), ty)
            }
            (Ty::Number(Dtype::Float64), Ty::Handle(_)) => self.promote(name, position).map(|()| ty)?,
            (Ty::Handle(_), Ty::Number(_)) if is_zero => held,
            (Ty::Array(..), Ty::Array(..)) if !self.is_same_shape(held, ty, self.ast[name].span) => {
                let problem = format!("the array {} cannot take this one", self.ast.quote(name));
                let error =
                    self.misfit(&problem, [held, ty].map(|ty| self.checked.lengths(ty)), self.ast[name].span);
                return Err(self
                    .with_origin(error, name, held)
                    .help("arrays keep their size: use another name"));
            }
            (Ty::Array(element, _), Ty::Array(given, _)) if element.holds(given) => held,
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
            _ => self.described(ty),
        };
        let (quoted, that, wider) =
            (self.ast.quote(name), self.described(held), held.dtype().promote(ty.dtype()));
        let help = match (held, ty) {
            (Ty::Number(_), Ty::Number(_)) if wider.is_complex() && !held.dtype().is_complex() => {
                format!("make it complex from the start, as in `{text} = 0i`, or take one part with `real()`")
            }
            (Ty::Array(..), Ty::Array(..)) if wider.is_complex() && !held.dtype().is_complex() => {
                format!("declare it with a complex value, as in `{text}[9] = 0i` or `{text} = 0i*zeros(10)`")
            }
            _ if is_numeric => narrowing_help(held.dtype(), wider),
            _ if held.is_array() => {
                format!("assign one element, as in `{text}[0] = 1`, or all, as in `{text}[:] = 1`")
            }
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
