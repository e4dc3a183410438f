//! Grows a program's text together with Rust closures that do the same.

use fastrand::Rng;
use numlift::Type::{self, Bool, Complex64, Float32, Int32, Int64, Scalar};
use numlift::{Complex32, Value};

use super::meaning::{apply, convert, is_true};

/// There is an input, a variable and an array of each.
pub const TYPES: [Type; 6] = [Bool, Int32, Float32, Complex64, Int64, Scalar];
pub const ARRAY_LEN: usize = 4;

const COMPARISONS: &[&str] = &["A < B", "A <= B", "A > B", "A >= B", "A == B", "A != B"];
#[rustfmt::skip]
const ON_INTEGERS: &[&str] = &[
    "A + B", "A - B", "A * B", "A % B", "mod(A, B)", "floordiv(A, B)", "min(A, B)", "max(A, B)", "bitand(A, B)",
    "bitor(A, B)", "bitxor(A, B)", "shl(A, B)", "shr(A, B)", "bitnot(A)", "-A", "abs(A)", "sgn(A)", "A^3",
];
#[rustfmt::skip]
const ON_FLOATS: &[&str] = &[
    "A + B", "A - B", "A * B", "A / B", "A % B", "fma(A, B, 2)", "min(A, B)", "max(A, B)", "-A", "abs(A)", "sqrt(A)",
    "floor(A)", "rint(A)", "A^3",
];

/// One row as it runs. Each list follows `TYPES`.
pub struct State {
    pub inputs: Vec<Value>,
    pub parameters: Vec<Value>,
    pub variables: Vec<Value>,
    pub arrays: Vec<Vec<Value>>,
    pub counters: Vec<i64>,
}

pub struct Code<T> {
    pub text: String,
    pub run: Box<dyn Fn(&mut State) -> T>,
}

fn code<T>(text: String, run: impl Fn(&mut State) -> T + 'static) -> Code<T> {
    Code { text, run: Box::new(run) }
}

#[derive(PartialEq)]
pub enum Flow {
    Next,
    Break,
    Continue,
}

pub struct Grower {
    pub random: Rng,
    /// The first four of `TYPES`, which get twice the lanes, or all of them.
    pub types: &'static [Type],
    pub loops: usize,
}

fn place(ty: Type) -> usize {
    TYPES.iter().position(|&other| other == ty).unwrap()
}

impl Grower {
    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.random.usize(..options.len())]
    }

    fn real_type(&mut self) -> Type {
        Some(self.pick(self.types)).filter(|&ty| ty != Complex64).unwrap_or(Float32)
    }

    pub fn value(&mut self, ty: Type) -> Value {
        const FLOATS: [f64; 8] = [-0.0, 1e-42, 2147483648.0, -3e9, 1e19, 1e300, f64::INFINITY, f64::NAN];
        match (ty, self.random.u8(..8)) {
            (Bool, choice) => Value::Bool(choice < 4),
            (Complex64, _) => Complex32::new(self.random.f32() - 0.5, self.random.f32() * 4.0).into(),
            (Int32, 0) => self.pick(&[i32::MIN, i32::MAX, -1]).into(),
            (Int32, 1 | 2) => self.random.i32(..).into(),
            (Int64, 0) => self.pick(&[i64::MIN, i64::MAX, -1]).into(),
            (Int64, 1 | 2) => (self.random.i64(..) >> self.random.u8(..32)).into(),
            (_, 0) => convert(&self.pick(&FLOATS).into(), ty),
            _ => convert(&Value::Scalar(self.random.f64() * 50.0 - 15.0), ty),
        }
    }

    /// An operand of another type, or a weak one, that takes the type `ty` beside a value that has it.
    fn lesser(&mut self, ty: Type, depth: usize) -> Code<Value> {
        let lesser = match (ty, self.random.u8(..4)) {
            (Bool, _) | (_, 0) => Bool,
            (_, 1) if self.loops > 0 => {
                let level = self.random.usize(..self.loops);
                return code(format!("i{level}"), move |state| convert(&state.counters[level].into(), ty));
            }
            (Int64, 2) => Int32,
            (Scalar, 2) => self.real_type(),
            (Float32 | Scalar, _) => {
                let number = f64::from(self.random.i16(..)) / 1000.0;
                return code(format!("{number:?}"), move |_| convert(&number.into(), ty));
            }
            _ => {
                let number = self.pick(&[0i64, 1, -1, 2, 3, -7, 8, 10, 31, 1000, -2147483648]);
                return code(number.to_string(), move |_| convert(&number.into(), ty));
            }
        };
        let operand = self.expr(lesser, depth);
        code(operand.text, move |state| convert(&(operand.run)(state), ty))
    }

    fn operation(&mut self, forms: &[&'static str], ty: Type, depth: usize) -> Code<Value> {
        let form = self.pick(forms);
        let mut a = self.expr(ty, depth);
        // A real factor scales each part of a complex, which is not the product of two.
        let is_mixed = ty != Complex64 && self.random.bool();
        let mut b = if is_mixed { self.lesser(ty, depth) } else { self.expr(ty, depth) };
        if form.contains('B') && self.random.bool() {
            std::mem::swap(&mut a, &mut b);
        }
        let text = form.replace('A', &format!("({})", a.text)).replace('B', &format!("({})", b.text));
        code(text, move |state| apply(form, (a.run)(state), (b.run)(state)))
    }

    fn index(&mut self, depth: usize) -> Code<usize> {
        let ty = if self.types.contains(&Int64) && self.random.bool() { Int64 } else { Int32 };
        let index = self.expr(ty, depth);
        let text = format!("mod({}, {ARRAY_LEN})", index.text);
        code(text, move |state| {
            (index.run)(state).as_integer().unwrap().rem_euclid(ARRAY_LEN as i64) as usize
        })
    }

    fn expr(&mut self, ty: Type, depth: usize) -> Code<Value> {
        let (at, below) = (place(ty), depth.saturating_sub(1));
        match (self.random.u8(..if depth == 0 { 5 } else { 16 }), ty) {
            (0 | 1, _) => code(format!("x{at}"), move |state| state.inputs[at].clone()),
            (2 | 3, _) => code(format!("v{at}"), move |state| state.variables[at].clone()),
            (4, _) => code(format!("p{at}"), move |state| state.parameters[at].clone()),
            (5, _) => {
                let index = self.index(0);
                code(format!("m{at}[{}]", index.text), move |state| {
                    let position = (index.run)(state);
                    state.arrays[at][position].clone()
                })
            }
            (6, _) => {
                let test = self.test(below);
                let (yes, no) = (self.expr(ty, below), self.lesser(ty, below));
                let text = format!("({}) ? ({}) : ({})", test.text, yes.text, no.text);
                code(text, move |state| if (test.run)(state) { (yes.run)(state) } else { (no.run)(state) })
            }
            (7 | 8, Complex64) => {
                let [re, im] = [(); 2].map(|()| self.expr(Float32, below));
                code(format!("cmplx({}, {})", re.text, im.text), move |state| {
                    let [re, im] = [&re, &im].map(|part| (part.run)(state).as_scalar().unwrap() as f32);
                    Complex32::new(re, im).into()
                })
            }
            (7 | 8, Int32 | Int64 | Float32 | Scalar) => {
                let from = self.real_type();
                let operand = self.expr(from, below);
                let text = format!("{}({})", ty.element().unwrap(), operand.text);
                code(text, move |state| convert(&(operand.run)(state), ty))
            }
            (7..10, Bool) => self.operation(&["A and B", "A or B", "!A"], Bool, below),
            (_, Bool) => {
                let compared = self.real_type();
                self.operation(COMPARISONS, compared, below)
            }
            (_, Int32 | Int64) => self.operation(ON_INTEGERS, ty, below),
            (_, Complex64) => self.operation(&ON_FLOATS[..3], ty, below),
            _ => self.operation(ON_FLOATS, ty, below),
        }
    }

    fn test(&mut self, depth: usize) -> Code<bool> {
        let ty = if self.random.u8(..4) == 0 { self.real_type() } else { Bool };
        let test = self.expr(ty, depth);
        code(test.text, move |state| is_true(&(test.run)(state)))
    }

    pub fn block(&mut self, count: usize, depth: usize) -> Code<Flow> {
        let statements: Vec<Code<Flow>> = (0..count).map(|_| self.statement(depth)).collect();
        let text = statements.iter().map(|statement| format!("{}\n", statement.text)).collect();
        code(text, move |state| {
            let mut flows = statements.iter().map(|statement| (statement.run)(state));
            flows.find(|flow| *flow != Flow::Next).unwrap_or(Flow::Next)
        })
    }

    fn statement(&mut self, depth: usize) -> Code<Flow> {
        let ty = self.pick(self.types);
        let at = place(ty);
        match self.random.u8(..if depth == 0 { 5 } else { 9 }) {
            0 => {
                let (index, value) = (self.index(1), self.expr(ty, 1));
                code(format!("m{at}[{}] = {}", index.text, value.text), move |state| {
                    let position = (index.run)(state);
                    state.arrays[at][position] = (value.run)(state);
                    Flow::Next
                })
            }
            1 if self.loops > 0 => {
                let (test, word) = (self.test(1), self.pick(&["break", "continue"]));
                code(format!("if {}; {word}; end", test.text), move |state| match ((test.run)(state), word) {
                    (false, _) => Flow::Next,
                    (_, "break") => Flow::Break,
                    _ => Flow::Continue,
                })
            }
            5 | 6 => {
                let (test, yes, no) = (self.test(2), self.block(2, depth - 1), self.block(1, depth - 1));
                code(format!("if {}\n{}else\n{}end", test.text, yes.text, no.text), move |state| {
                    if (test.run)(state) { (yes.run)(state) } else { (no.run)(state) }
                })
            }
            7 | 8 => self.repetition(depth),
            _ => {
                let value = self.expr(ty, 3);
                code(format!("v{at} = {}", value.text), move |state| {
                    state.variables[at] = (value.run)(state);
                    Flow::Next
                })
            }
        }
    }

    fn repetition(&mut self, depth: usize) -> Code<Flow> {
        let (level, end, is_downwards) = (self.loops, self.index(1), self.random.bool());
        self.loops += 1;
        let body = self.block(2, depth - 1);
        self.loops -= 1;
        let range = if is_downwards { format!("{}, -2, -2", end.text) } else { end.text };
        code(format!("for i{level} in range({range})\n{}end", body.text), move |state| {
            let end = (end.run)(state) as i64;
            let values: Vec<i64> =
                if is_downwards { (-1..=end).rev().step_by(2).collect() } else { (0..end).collect() };
            for value in values {
                state.counters.truncate(level);
                state.counters.push(value);
                if (body.run)(state) == Flow::Break {
                    break;
                }
            }
            Flow::Next
        })
    }
}
