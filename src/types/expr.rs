//! The types of operators and their operands.

use super::infer::Checker;
use super::shape::Nature;
use super::{Dtype, Operation, Ty, habits, type_error};
use crate::error::{Error, Result, Span, clipped};
use crate::syntax::ast::*;
use crate::syntax::descend;

impl Checker<'_> {
    /// The type of any expression.
    pub fn expr(&mut self, id: ExprId) -> Result<Ty> {
        let ty = descend(|| self.infer(id))?;
        self.add_work(ty);
        Ok(self.record(id, self.in_mode(ty)))
    }

    pub fn record(&mut self, id: ExprId, ty: Ty) -> Ty {
        let instance = &mut self.body.instance;
        instance.types[id.0 as usize - instance.first_expr] = ty;
        ty
    }

    /// Anything but a whole table.
    pub fn optional_value(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.expr(id)?;
        if self.is_shared(ty) { Err(self.misuse(id, ty)) } else { Ok(ty) }
    }

    /// Anything that a function can take.
    pub fn argument(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.expr(id)?;
        let is_partial =
            self.body.instance.calls.get(&id).is_some_and(|&at| self.checked.instances[at].gap.is_some());
        if ty == Ty::Nothing || is_partial { Err(self.misuse(id, Ty::Nothing)) } else { Ok(ty) }
    }

    /// Whether it is one array for all rows. Beside a column, NumPy would line it up with the rows.
    fn is_shared(&self, ty: Ty) -> bool {
        matches!(self.nature(ty), Nature::Table | Nature::Accumulator(_))
    }

    /// A number, an array or a handle.
    pub fn value(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.argument(id)?;
        if self.is_shared(ty) { Err(self.misuse(id, ty)) } else { Ok(ty) }
    }

    /// A value that is only tested, for each element if it is an array.
    pub fn truth(&mut self, id: ExprId) -> Result<Ty> {
        self.value(id).map(|ty| if ty.is_handle() { Ty::Number(ty.dtype()) } else { ty })
    }

    /// The condition of an `if` or a loop.
    pub fn test(&mut self, id: ExprId) -> Result<()> {
        let ty = self.value(id)?;
        if !ty.is_array() {
            return Ok(());
        }
        let (text, described) = (clipped(self.ast.text(id)), self.described(ty));
        Err(type_error(self.ast[id].span, format!("a condition must be one number, but this is {described}"))
            .help(format!("write `any({text})` or `all({text})`; `where` chooses for each element")))
    }

    /// A number or an array.
    pub fn operand(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.argument(id)?;
        self.require_operand(id, ty).map(|()| ty)
    }

    pub fn require_operand(&self, id: ExprId, ty: Ty) -> Result<()> {
        if ty.is_handle() || self.is_shared(ty) { Err(self.misuse(id, ty)) } else { Ok(()) }
    }

    pub fn number(&mut self, id: ExprId) -> Result<Dtype> {
        let ty = self.argument(id)?;
        if ty.is_number() { Ok(ty.dtype()) } else { Err(self.misuse(id, ty)) }
    }

    /// `role` names the place that takes only a scalar.
    pub fn scalar(&mut self, id: ExprId, role: impl std::fmt::Display) -> Result<Dtype> {
        let dtype = self.number(id)?;
        self.require_real(id, dtype, role).map(|()| dtype)
    }

    pub fn require_real(&self, id: ExprId, dtype: Dtype, role: impl std::fmt::Display) -> Result<()> {
        if !dtype.is_complex() {
            return Ok(());
        }
        Err(type_error(self.ast[id].span, format!("{role} must be a scalar, but this is complex")).help(
            format!("take one part with `real()` or `imag()`, as in `real({})`", clipped(self.ast.text(id))),
        ))
    }

    /// The error for an expression that stands where a number must.
    fn misuse(&self, id: ExprId, ty: Ty) -> Error {
        let (span, text) = (self.ast[id].span, self.ast.quote(id));
        if self.is_shared(ty) {
            let table = self.first_table(id);
            type_error(
                self.ast[table].span,
                format!("{} is a whole array here, but a number is needed", self.ast.quote(table)),
            )
            .help(habits::AS_A_TABLE)
        } else if ty.is_array() {
            type_error(span, format!("{text} is {}, but a number is needed here", self.described(ty)))
                .help("pick an element, as in `v[0]`, or reduce it, as in `sum(v)`")
        } else if ty.is_handle() {
            type_error(span, format!("{text} is a handle, but a number is needed here"))
                .help("`value(h)` is a handle's current item, `h++` advances it, and `!h` tests for its end")
        } else if let Some(gap) =
            self.body.instance.calls.get(&id).and_then(|&at| self.checked.instances[at].gap)
        {
            type_error(span, format!("{text} gives no value on some paths"))
                .label(gap, "the function can end here with no value")
                .help("end every path with `return` and a value")
        } else if matches!(self.ast[id].kind, ExprKind::Call(..)) {
            type_error(span, format!("{text} gives no value"))
                .help("end the function with an expression or a `return`")
        } else {
            type_error(span, format!("{text} fills an array, and gives no value"))
        }
    }

    fn infer(&mut self, id: ExprId) -> Result<Ty> {
        match &self.ast[id].kind {
            ExprKind::Number(..) => {
                let exact =
                    self.declarations.typed.then(|| i64::try_from(self.ast.integer(id)?).ok()).flatten();
                Ok(Ty::Number(if exact.is_some() { Dtype::WeakInteger(exact) } else { Dtype::WeakFloat }))
            }
            ExprKind::Imaginary(_) => Ok(Ty::Number(Dtype::WeakComplex)),
            ExprKind::Range(..) | ExprKind::Slice(_) => {
                unreachable!("only a `for` has a range, and an index a slice")
            }
            ExprKind::Name(_) => {
                let position = self.checked.names.variable(id);
                self.body.histories[position].last_read = Some(self.ast[id].span);
                Ok(self.body.instance.variables[position])
            }
            ExprKind::List(items) => self.list(id, items),
            ExprKind::Tuple(_) => Err(type_error(
                self.ast[id].span,
                "a tuple can only be the `axis=` or the `rows=` of a reduction",
            )
            .help("write lengths without it, as in `zeros(3, 4)`")),
            ExprKind::Call(name, arguments) => self.call(id, *name, arguments),
            ExprKind::Index(..) if self.checked.names.declarations.contains(&id) => {
                self.body.histories[self.checked.names.variable(self.ast.base(id))].started_weak = true;
                self.declare(id, Dtype::Float64, 1).map(|()| Ty::Nothing)
            }
            ExprKind::Index(array, indices) => self.indexed(id, *array, indices),
            ExprKind::Part(operand, _) => {
                self.operand_or_table(*operand).map(|ty| self.mapped(ty, Dtype::real))
            }
            ExprKind::Unary(UnaryOp::Not, operand) => {
                self.truth(*operand).map(|ty| self.mapped(ty, Dtype::truth))
            }
            ExprKind::Unary(UnaryOp::Plus, operand) => self.operand(*operand).map(|ty| self.copied(ty)),
            ExprKind::Unary(UnaryOp::Minus, operand) => self.negation(*operand),
            ExprKind::Chain(first, links) => self.chain(*first, links),
            ExprKind::Conditional(operands) => self.choice(*operands, self.ast[id].span),
            ExprKind::Increment { target, op, .. } => self.increment(id, *target, *op),
            ExprKind::Assign(target, op, value) => self.assignment(id, *target, *op, *value),
        }
    }

    fn mapped(&mut self, ty: Ty, map: impl FnOnce(Dtype) -> Dtype) -> Ty {
        if self.nature(ty) == Nature::Table { ty } else { self.copied(ty) }.map_number(map)
    }

    fn negation(&mut self, operand: ExprId) -> Result<Ty> {
        let ty = self.operand_or_table(operand)?;
        // The least int64 is written as the negative of one that is too large.
        if self.declarations.typed && self.ast.integer(operand) == Some(i64::MIN.unsigned_abs()) {
            return Ok(Ty::Number(Dtype::WeakInteger(Some(i64::MIN))));
        }
        Ok(self.mapped(ty, |dtype| Operation::negation(dtype).result))
    }

    /// What an operator gives, once its right side has been checked. `left` stands at `start`.
    pub fn result_of(&mut self, op: BinaryOp, (left, start): (Ty, Span), right: ExprId) -> Result<Ty> {
        let (ty, span) = (self.body.instance.ty(right), self.ast[right].span);
        let site = Span { end: span.end, ..start };
        if op == BinaryOp::MatMul {
            self.vector_or_matrix("@", left, start)?;
            self.vector_or_matrix("@", ty, span)?;
            return self.product(left, ty, site);
        }
        let is_written = op == BinaryOp::Pow && self.ast.literal(right).is_some();
        self.on_each(Operation::binary(op, left.dtype(), ty.dtype(), is_written).result, &[left, ty], site)
    }

    /// An array of any nature.
    pub fn array(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.argument(id)?;
        if ty.is_array() {
            return Ok(ty);
        }
        let error = type_error(
            self.ast[id].span,
            format!("{} is {}, not an array", self.ast.quote(id), ty.described()),
        );
        let is_column = self.input_named(id).is_some_and(|input| !self.checked.inputs[input].is_parameter);
        let error = match is_column {
            true => error.help("it has one number in each row. To count the rows, write `sum(1)`; an array needs a name of its own, or a row shape"),
            false if matches!(self.ast[id].kind, ExprKind::Index(..)) => {
                error.help("a table takes all its indices together, as in `m[i, j]`")
            }
            false => error,
        };
        Err(self.with_origin(error, id, ty))
    }

    /// Also shows where a variable got its type.
    pub fn with_origin(&self, error: Error, id: ExprId, ty: Ty) -> Error {
        let ExprKind::Name(_) = self.ast[id].kind else { return error };
        let typed_at = self.body.histories[self.checked.names.variable(id)].typed_at;
        if typed_at == self.ast[id].span {
            error
        } else {
            error.label(typed_at, format!("{} from here on", self.described(ty)))
        }
    }

    fn chain(&mut self, first: ExprId, links: &[(BinaryOp, ExprId)]) -> Result<Ty> {
        let (mut left, mut span) = (self.argument(first)?, self.ast[first].span);
        for (position, &(op, operand)) in links.iter().enumerate() {
            let right = self.argument(operand)?;
            let compares_identity = op.level() == Level::Equality && left.is_handle() && right.is_handle();
            if !op.is_logical() && !compares_identity && op != BinaryOp::MatMul {
                for (id, ty) in [(first, left), (operand, right)].into_iter().filter(|(_, ty)| ty.is_handle())
                {
                    self.require_operand(id, ty)?;
                }
            }
            let both = Span { end: self.ast[operand].span.end, ..span };
            if op == BinaryOp::Ne && !compares_identity && left.dtype().promote(right.dtype()).is_complex() {
                self.warnings.add(both, || {
                    let [a, b] = [first, operand].map(|id| clipped(self.ast.text(id)));
                    let message =
                        "`!=` on complex values holds only if both the real and the imaginary parts differ";
                    (message.into(), format!("for \"differs\", write `!({a} == {b})`"))
                });
            }
            let result = self.result_of(op, (left, span), operand)?;
            if left.is_array() {
                self.require_shared(result, [operand], first)?;
            } else {
                self.require_shared(
                    result,
                    links[..position].iter().map(|link| link.1).chain([first]),
                    operand,
                )?;
            }
            (left, span) = (result, both);
        }
        Ok(left)
    }

    pub fn choice(&mut self, [test, yes, no]: [ExprId; 3], site: Span) -> Result<Ty> {
        let test = self.truth(test)?;
        let (first, second) =
            self.nested(|checker| Ok::<_, Error>((checker.value(yes)?, checker.value(no)?)))?;
        let joined = if [test, first, second].iter().any(|ty| ty.is_array()) {
            self.require_operand(yes, first)?;
            self.require_operand(no, second)?;
            Some(self.on_each(first.dtype().promote(second.dtype()), &[test, first, second], site)?)
        } else {
            first.join(second)
        };
        joined.map(|ty| if test.is_weak() { ty } else { ty.map_number(Dtype::strong) }).ok_or_else(|| {
            let (this, that) = (second.described(), first.described());
            type_error(self.ast[no].span, format!("this arm is {this}, but the other is {that}"))
                .label(self.ast[yes].span, that)
        })
    }
}
