//! Evaluates a tree in plain Rust. For a library function, or an operator on complex values, it asks
//! the interpreter about that one operation, whose accuracy has tests of its own.

use std::cell::RefCell;
use std::collections::HashMap;

use numlift::{Backend, Complex64, Program, Type, Value};

use super::tree::{ARRAY_LEN, Expr, Statement, Tree};

#[derive(Debug)]
pub struct Row<'t> {
    pub x: f64,
    pub y: f64,
    pub z: Complex64,
    pub p: f64,
    pub t: &'t [f64],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    Runtime,
    Steps,
}

enum Flow {
    Next,
    Break(usize),
    Continue(usize),
    Return(Value),
}

#[derive(Default)]
struct Scope {
    variables: HashMap<&'static str, Value>,
    arrays: HashMap<&'static str, Vec<f64>>,
}

pub struct Oracle<'t> {
    tree: &'t Tree,
    scope: Scope,
    steps_left: u64,
}

fn scope<const N: usize>(variables: [(&'static str, Value); N]) -> Scope {
    Scope { variables: variables.into(), arrays: ["m", "n"].map(|name| (name, vec![0.0; ARRAY_LEN])).into() }
}

impl<'t> Oracle<'t> {
    pub fn run(tree: &'t Tree, row: &Row<'_>, steps_left: u64) -> Result<Complex64, Failure> {
        let mut scope =
            scope([("x", row.x.into()), ("y", row.y.into()), ("z", row.z.into()), ("p", row.p.into())]);
        scope.arrays.insert("t", row.t.into());
        Ok(Self { tree, scope, steps_left }.body(&tree.main)?.as_complex().unwrap())
    }

    fn body(&mut self, body: &[Statement]) -> Result<Value, Failure> {
        let Flow::Return(value) = self.block(body)? else { panic!("a body ends in `return`") };
        Ok(value)
    }

    fn block(&mut self, block: &[Statement]) -> Result<Flow, Failure> {
        for statement in block {
            match self.statement(statement)? {
                Flow::Next => {}
                flow => return Ok(flow),
            }
        }
        Ok(Flow::Next)
    }

    fn statement(&mut self, statement: &Statement) -> Result<Flow, Failure> {
        match statement {
            Statement::Assign(name, value) => {
                let value = self.value(value)?;
                self.scope.variables.insert(name, value);
            }
            Statement::Store(array, index, value) => {
                let (index, value) = (self.index(index)?, self.scalar(value)?);
                self.scope.arrays.get_mut(array).unwrap()[index] = value;
            }
            Statement::If(arms, otherwise) => {
                for (test, body) in arms {
                    if self.holds(test)? {
                        return self.block(body);
                    }
                }
                return self.block(otherwise);
            }
            Statement::While(test, body) => return self.repeat(body, |this, _| this.holds(test)),
            Statement::DoWhile(test, body) => {
                return self.repeat(body, |this, pass| Ok(pass == 0.0 || this.holds(test)?));
            }
            Statement::Repeat(count, body) => {
                let count =
                    Some(self.scalar(count)?).filter(|&count| count >= 0.0).ok_or(Failure::Runtime)?;
                return self.repeat(body, |_, pass| Ok(pass < count.trunc()));
            }
            Statement::Break(loops) => return Ok(Flow::Break(*loops)),
            Statement::Continue(loops) => return Ok(Flow::Continue(*loops)),
            Statement::Return(value) => return Ok(Flow::Return(self.value(value)?)),
        }
        Ok(Flow::Next)
    }

    fn repeat(
        &mut self,
        body: &[Statement],
        goes_on: impl Fn(&mut Self, f64) -> Result<bool, Failure>,
    ) -> Result<Flow, Failure> {
        let mut pass = 0.0;
        while goes_on(self, pass)? {
            self.steps_left = self.steps_left.checked_sub(1).ok_or(Failure::Steps)?;
            match self.block(body)? {
                Flow::Next | Flow::Continue(1) => pass += 1.0,
                Flow::Break(1) => break,
                Flow::Break(loops) => return Ok(Flow::Break(loops - 1)),
                Flow::Continue(loops) => return Ok(Flow::Continue(loops - 1)),
                flow => return Ok(flow),
            }
        }
        Ok(Flow::Next)
    }

    fn scalar(&mut self, expr: &Expr) -> Result<f64, Failure> {
        Ok(self.value(expr)?.as_scalar().unwrap())
    }

    fn holds(&mut self, test: &Expr) -> Result<bool, Failure> {
        Ok(self.scalar(test)? != 0.0)
    }

    fn index(&mut self, index: &Expr) -> Result<usize, Failure> {
        let index = self.scalar(index)?;
        (0.0..ARRAY_LEN as f64).contains(&index).then_some(index as usize).ok_or(Failure::Runtime)
    }

    fn value(&mut self, expr: &Expr) -> Result<Value, Failure> {
        Ok(match expr {
            Expr::Number(number) => (*number).into(),
            Expr::Name(name) => self.scope.variables[name].clone(),
            Expr::Apply(form, operands) => {
                let operands: Result<Vec<Value>, Failure> =
                    operands.iter().map(|operand| self.value(operand)).collect();
                operate(form, &operands?)
            }
            Expr::Choose(parts) => {
                let arm = if self.holds(&parts[0])? { 1 } else { 2 };
                self.value(&parts[arm])?
            }
            Expr::And(sides) => f64::from(self.holds(&sides[0])? && self.holds(&sides[1])?).into(),
            Expr::Or(sides) => f64::from(self.holds(&sides[0])? || self.holds(&sides[1])?).into(),
            Expr::Element(array, index) => {
                let index = self.index(index)?;
                self.scope.arrays[array][index].into()
            }
            Expr::Increment(name) => {
                let after = self.scalar(&Expr::Name(name))? + 1.0;
                self.scope.variables.insert(name, after.into()).unwrap()
            }
            Expr::Call(arguments) => {
                let inner = scope([("x", self.value(&arguments[0])?), ("y", self.value(&arguments[1])?)]);
                let outer = std::mem::replace(&mut self.scope, inner);
                let value = self.body(&self.tree.function)?;
                self.scope = outer;
                value
            }
        })
    }
}

fn operate(form: &'static str, operands: &[Value]) -> Value {
    thread_local!(static PROGRAMS: RefCell<HashMap<(&'static str, Vec<Type>), Program>> = RefCell::default());
    if let (Value::Scalar(a), Some(Value::Scalar(b))) = (&operands[0], operands.last())
        && let Some(result) = plainly(form, *a, *b)
    {
        return result.into();
    }
    PROGRAMS.with_borrow_mut(|programs| {
        let program = programs.entry((form, operands.iter().map(Value::ty).collect())).or_insert_with(|| {
            let builder = Program::builder(form).backend(Backend::Interpreter);
            operands
                .iter()
                .zip(["A", "B"])
                .fold(builder, |builder, (operand, name)| builder.input(name, operand.ty()))
                .build()
                .unwrap()
        });
        program.call(operands).unwrap().remove(0)
    })
}

fn plainly(form: &str, a: f64, b: f64) -> Option<f64> {
    Some(match form {
        "A + B" => a + b,
        "A - B" => a - b,
        "A * B" => a * b,
        "A / B" => a / b,
        "A % B" => a % b,
        "-A" => -a,
        "A^2" => a * a,
        "A^-3" => 1.0 / (a * a * a),
        "sqrt(A)" => a.sqrt(),
        "abs(A)" => a.abs(),
        "floor(A)" => a.floor(),
        "ceil(A)" => a.ceil(),
        "int(A)" => a.trunc(),
        "rint(A)" => a.round_ties_even(),
        "!A" => (a == 0.0).into(),
        "A < B" => (a < b).into(),
        "A <= B" => (a <= b).into(),
        "A > B" => (a > b).into(),
        "A >= B" => (a >= b).into(),
        "A == B" => (a == b).into(),
        "A != B" => (a != b).into(),
        _ => return None,
    })
}
