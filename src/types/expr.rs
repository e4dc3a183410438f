//! The types of operators and their operands.

use smallvec::SmallVec;

use super::infer::Checker;
use super::{Dtype, Operation, Ty, habits, type_error};
use crate::error::{Error, Result, Span, clipped};
use crate::syntax::ast::*;
use crate::syntax::descend;

impl Checker<'_> {
    /// The type of any expression.
    pub fn expr(&mut self, id: ExprId) -> Result<Ty> {
        let ty = descend(|| self.infer(id))?;
        Ok(self.record(id, self.in_mode(ty)))
    }

    pub fn record(&mut self, id: ExprId, ty: Ty) -> Ty {
        let instance = &mut self.body.instance;
        instance.types[id.0 as usize - instance.first_expr] = ty;
        ty
    }

    /// Anything but a whole array.
    pub fn optional_value(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.expr(id)?;
        if ty.is_array() { Err(self.misuse(id, ty)) } else { Ok(ty) }
    }

    /// Anything that a function can take.
    pub fn argument(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.expr(id)?;
        let is_partial =
            self.body.instance.calls.get(&id).is_some_and(|&at| self.checked.instances[at].gap.is_some());
        if ty == Ty::Nothing || is_partial { Err(self.misuse(id, Ty::Nothing)) } else { Ok(ty) }
    }

    /// A number or a handle.
    pub fn value(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.argument(id)?;
        if ty.is_array() { Err(self.misuse(id, ty)) } else { Ok(ty) }
    }

    pub fn number(&mut self, id: ExprId) -> Result<Dtype> {
        let ty = self.argument(id)?;
        self.require_number(id, ty)
    }

    pub fn require_number(&self, id: ExprId, ty: Ty) -> Result<Dtype> {
        if ty.is_number() { Ok(ty.dtype()) } else { Err(self.misuse(id, ty)) }
    }

    /// `role` names the place that takes only a scalar.
    pub fn scalar(&mut self, id: ExprId, role: impl std::fmt::Display) -> Result<Dtype> {
        let dtype = self.number(id)?;
        if !dtype.is_complex() {
            return Ok(dtype);
        }
        Err(type_error(self.ast[id].span, format!("{role} must be a scalar, but this is complex")).help(
            format!("take one part with `real()` or `imag()`, as in `real({})`", clipped(self.ast.text(id))),
        ))
    }

    /// The error for an expression that stands where a number must.
    fn misuse(&self, id: ExprId, ty: Ty) -> Error {
        let (span, text) = (self.ast[id].span, self.ast.quote(id));
        if ty.is_array() && self.input_named(id).is_some() {
            type_error(span, format!("{text} is a whole array here, but a number is needed"))
                .help(habits::AS_A_TABLE)
        } else if ty.is_array() {
            type_error(span, format!("{text} is a whole array, which can only be passed to a function"))
                .help("write a loop over its elements, `v[0]` to `v[len(v) - 1]`")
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
            ExprKind::Range(..) => unreachable!("only a `for` has a range"),
            ExprKind::Name(_) => {
                let position = self.checked.names.variable(id);
                self.body.histories[position].last_read = Some(self.ast[id].span);
                Ok(self.body.instance.variables[position])
            }
            ExprKind::List(items) if items.is_empty() => {
                Err(type_error(self.ast[id].span, "an array needs at least one element"))
            }
            ExprKind::List(items) => self.numbers(items).map(|all| Ty::Array(Dtype::common(&all).strong())),
            ExprKind::Tuple(_) => {
                Err(type_error(self.ast[id].span, "a tuple can only be the `axis=` of a reduction"))
            }
            ExprKind::Call(name, arguments) => self.call(id, *name, arguments),
            ExprKind::Index(..) if self.checked.names.declarations.contains(&id) => {
                self.body.histories[self.checked.names.variable(self.ast.base(id))].started_weak = true;
                self.declare(id, Dtype::Float64).map(|()| Ty::Nothing)
            }
            ExprKind::Index(array, indices) => {
                let element = self.array(*array)?;
                self.indices(id, indices).map(|()| Ty::Number(element))
            }
            ExprKind::Part(operand, _) => self.number(*operand).map(|dtype| Ty::Number(dtype.real())),
            ExprKind::Unary(UnaryOp::Not, operand) => {
                self.value(*operand).map(|ty| Ty::Number(ty.dtype().truth()))
            }
            ExprKind::Unary(UnaryOp::Plus, operand) => self.number(*operand).map(Ty::Number),
            ExprKind::Unary(UnaryOp::Minus, operand) => self.negation(*operand).map(Ty::Number),
            ExprKind::Chain(first, links) => self.chain(*first, links),
            ExprKind::Conditional(operands) => self.choice(*operands),
            ExprKind::Increment { target, op, .. } => self.increment(*target, *op),
            ExprKind::Assign(target, op, value) => self.assignment(*target, *op, *value),
        }
    }

    pub fn numbers(&mut self, numbers: &[ExprId]) -> Result<SmallVec<[Dtype; 4]>> {
        numbers.iter().map(|&id| self.number(id)).collect()
    }

    fn negation(&mut self, operand: ExprId) -> Result<Dtype> {
        let dtype = self.number(operand)?;
        // The least int64 is written as the negative of one that is too large.
        if self.declarations.typed && self.ast.integer(operand) == Some(i64::MIN.unsigned_abs()) {
            return Ok(Dtype::WeakInteger(Some(i64::MIN)));
        }
        Ok(Operation::negation(dtype).result)
    }

    /// What an operator gives, once its right side has been checked.
    pub fn result_of(&self, op: BinaryOp, left: Dtype, right: ExprId) -> Dtype {
        let is_written = op == BinaryOp::Pow && self.ast.literal(right).is_some();
        Operation::binary(op, left, self.body.instance.ty(right).dtype(), is_written).result
    }

    /// The type of an array's elements.
    pub fn array(&mut self, id: ExprId) -> Result<Dtype> {
        let ty = self.argument(id)?;
        if ty.is_array() {
            return Ok(ty.dtype());
        }
        let error = type_error(
            self.ast[id].span,
            format!("{} is {}, not an array", self.ast.quote(id), ty.described()),
        );
        let is_column = self.input_named(id).is_some_and(|input| !self.checked.inputs[input].is_parameter);
        let error = match is_column {
            true => error.help("it has one number in each row. To count the rows, write `sum(1)`; an array needs a name of its own"),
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
            error.label(typed_at, format!("{} from here on", ty.described()))
        }
    }

    pub fn indices(&mut self, element: ExprId, indices: &[ExprId]) -> Result<()> {
        if !(1..=3).contains(&indices.len()) {
            return Err(type_error(
                self.ast[element].span,
                "an array has one to three dimensions, with an index for each",
            ));
        }
        let is_table = self.input_named(self.ast.base(element)).is_some();
        if let Some(&mask) = indices.iter().find(|&&index| is_table && self.is_mask(index)) {
            let message = "a test is no index of a caller's array: it would pick element 0 or 1";
            return Err(type_error(self.ast[mask].span, message).help(habits::for_mask(self.ast.text(mask))));
        }
        indices.iter().try_for_each(|&index| self.scalar(index, "an index").map(drop))
    }

    /// Whether it is a test of the caller's arrays, which in NumPy picks the elements that pass.
    fn is_mask(&self, id: ExprId) -> bool {
        let is_test = match &self.ast[id].kind {
            ExprKind::Chain(_, links) => links[0].0.is_comparison() || links[0].0.is_logical(),
            kind => matches!(kind, ExprKind::Unary(UnaryOp::Not, _)),
        };
        let mut due = Vec::from_iter(is_test.then_some(id));
        while let Some(id) = due.pop() {
            match &self.ast[id].kind {
                ExprKind::Chain(first, links) => due.extend(links.iter().map(|link| link.1).chain([*first])),
                ExprKind::Unary(_, operand) => due.push(*operand),
                ExprKind::Call(name, arguments) if self.checked.callees.get(*name).maps(arguments.len()) => {
                    due.extend(arguments);
                }
                _ => {
                    let input = self.input_named(id).map(|input| &self.checked.inputs[input]);
                    if input.is_some_and(|input| !input.is_parameter || input.ty.is_array()) {
                        return true;
                    }
                }
            }
        }
        false
    }

    fn chain(&mut self, first: ExprId, links: &[(BinaryOp, ExprId)]) -> Result<Ty> {
        let mut left = self.value(first)?;
        for &(op, operand) in links {
            let right = self.value(operand)?;
            let compares_identity = op.level() == Level::Equality && left.is_handle() && right.is_handle();
            if !op.is_logical() && !compares_identity {
                self.require_number(first, left)?;
                self.require_number(operand, right)?;
            }
            if op == BinaryOp::Ne && !compares_identity && left.dtype().promote(right.dtype()).is_complex() {
                self.warnings.add(Span { end: self.ast[operand].span.end, ..self.ast[first].span }, || {
                    let [a, b] = [first, operand].map(|id| clipped(self.ast.text(id)));
                    let message =
                        "`!=` on complex values holds only if both the real and the imaginary parts differ";
                    (message.into(), format!("for \"differs\", write `!({a} == {b})`"))
                });
            }
            left = Ty::Number(self.result_of(op, left.dtype(), operand));
        }
        Ok(left)
    }

    pub fn choice(&mut self, [test, yes, no]: [ExprId; 3]) -> Result<Ty> {
        let is_weak = self.value(test)?.is_weak();
        let (first, second) =
            self.nested(|checker| Ok::<_, Error>((checker.value(yes)?, checker.value(no)?)))?;
        let joined = first.join(second).map(|ty| if is_weak { ty } else { ty.map_number(Dtype::strong) });
        joined.ok_or_else(|| {
            let (this, that) = (second.described(), first.described());
            type_error(self.ast[no].span, format!("this arm is {this}, but the other is {that}"))
                .label(self.ast[yes].span, that)
        })
    }
}
