//! Grows a tree from a source of choices: a seeded generator, or a fuzzer's bytes.

use super::tree::{ARRAYS, COMPLEXES, Expr, SCALARS, Statement, Tree};

#[rustfmt::skip]
const NUMBERS: [f64; 16] = [
    0.0, 1.0, 2.0, -1.0, 0.5, 3.0, -0.0, 0.1, 1e300, -1e-310, 1e22, 710.0, -745.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN,
];
const COMPARISONS: [&str; 6] = ["A < B", "A <= B", "A > B", "A >= B", "A == B", "A != B"];
const ARITHMETIC: [&str; 9] = ["A + B", "A - B", "A * B", "A / B", "A + B", "A * B", "-A", "A^2", "A^-3"];
#[rustfmt::skip]
const EITHER: [&str; 16] = [
    "sqrt(A)", "exp(A)", "log(A)", "sin(A)", "cos(A)", "tan(A)", "tanh(A)", "atan(A)", "asin(A)", "floor(A)", "rint(A)",
    "sgn(A)", "min(A, B)", "max(A, B)", "cbrt(A)", "log1p(A)",
];
#[rustfmt::skip]
const SCALAR_ONLY: [&str; 12] = [
    "abs(A)", "A % B", "!A", "abs(A)^(B + y0(1))", "atan2(A, B)", "hypot(A, B)", "erf(A)", "gamma(A)", "int(A)", "ceil(A)",
    "isnan(A)", "mod(A, B)",
];

pub struct Choices<'s> {
    /// Gives a number below its argument. When it has run dry it gives 0, which ends each recursion.
    source: &'s mut dyn FnMut(usize) -> usize,
    is_in_function: bool,
    /// Kernels without control flow or arrays have passes of their own.
    is_straight: bool,
    loops: usize,
}

fn apply<const N: usize>(form: &'static str, operands: [Expr; N]) -> Expr {
    Expr::Apply(form, operands.into())
}

impl<'s> Choices<'s> {
    pub fn new(source: &'s mut dyn FnMut(usize) -> usize) -> Self {
        Self { source, is_in_function: false, is_straight: false, loops: 0 }
    }

    pub fn below(&mut self, count: usize) -> usize {
        (self.source)(count)
    }

    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())]
    }

    pub fn number(&mut self) -> f64 {
        match self.below(8) {
            0 => self.pick(&NUMBERS),
            1 | 2 => self.below(5) as f64,
            _ => (self.below(256) as f64 - 100.0) / 37.0,
        }
    }

    pub(super) fn program(&mut self, size: usize) -> Tree {
        self.is_in_function = true;
        let function = self.body(2);
        (self.is_in_function, self.is_straight) = (false, self.below(4) == 3);
        Tree { function, main: self.body(size) }
    }

    /// Gives every variable a value, and ends with a result that depends on most of them.
    fn body(&mut self, size: usize) -> Vec<Statement> {
        let inputs: &[&str] = if self.is_in_function { &["x", "y"] } else { &["x", "y", "p", "p"] };
        let mut start =
            || if self.below(4) == 0 { Expr::Number(self.number()) } else { Expr::Name(self.pick(inputs)) };
        let mut body: Vec<Statement> =
            SCALARS[..4].iter().map(|name| Statement::Assign(name, start())).collect();
        body.extend(COMPLEXES.map(|name| Statement::Assign(name, apply("cmplx(A, B)", [start(), start()]))));
        body.extend((0..1 + self.below(size)).map(|_| self.statement(3)));
        let element = |array, index| Expr::Element(array, Box::new(Expr::Number(index)));
        let arrays = if self.is_straight { 0 } else { 2 };
        let terms = SCALARS
            .map(Expr::Name)
            .into_iter()
            .chain([element("m", 1.0), element("n", 2.0)].into_iter().take(arrays));
        // One NaN or infinity would hide all the rest.
        let tamed = terms.filter(|_| self.below(4) < 3).map(|term| apply("isfinite(A) ? A : 7", [term]));
        let sum = tamed.fold(Expr::Number(0.0), |sum, term| apply("A + B", [sum, term]));
        let last = if self.is_in_function { sum } else { apply("cmplx(A, B)", [sum, self.scalar(2)]) };
        body.push(Statement::Return(last));
        body
    }

    fn block(&mut self, depth: usize) -> Vec<Statement> {
        (0..self.below(4)).map(|_| self.statement(depth)).collect()
    }

    fn statement(&mut self, depth: usize) -> Statement {
        match self.below(if self.is_straight {
            4
        } else if depth == 0 {
            5
        } else {
            11
        }) {
            0..=2 => Statement::Assign(self.pick(&SCALARS), self.scalar(3)),
            3 => Statement::Assign(self.pick(&COMPLEXES), self.complex(2)),
            4 => Statement::Store(self.pick(&ARRAYS[..2]), self.index(1), self.steady_scalar()),
            5 | 6 => {
                let arms = (0..1 + self.below(2)).map(|_| (self.test(2), self.block(depth - 1))).collect();
                Statement::If(arms, self.block(depth - 1))
            }
            7 | 8 => self.repetition(depth),
            _ => {
                let (test, mut body) = (self.test(1), self.block(0));
                body.push(match self.below(if self.loops == 0 { 1 } else { 5 }) {
                    0 if self.is_in_function => Statement::Return(self.scalar(1)),
                    0 => Statement::Return(self.complex(1)),
                    1 | 2 => Statement::Break(1 + self.below(self.loops)),
                    _ => Statement::Continue(1 + self.below(self.loops)),
                });
                Statement::If(vec![(test, body)], self.block(0))
            }
        }
    }

    fn repetition(&mut self, depth: usize) -> Statement {
        self.loops += 1;
        let body = (0..1 + self.below(3)).map(|_| self.statement(depth - 1)).collect();
        self.loops -= 1;
        let counted =
            apply("abs(A - B) < 2", [Expr::Increment(self.pick(&SCALARS)), Expr::Number(self.number())]);
        let test = if self.below(2) == 0 { counted } else { Expr::And(Box::new([counted, self.test(1)])) };
        match self.below(3) {
            0 => Statement::Repeat(self.index(1), body),
            1 => Statement::While(test, body),
            _ => Statement::DoWhile(test, body),
        }
    }

    /// Nearly always in range.
    fn index(&mut self, depth: usize) -> Expr {
        match self.below(24) {
            0..8 => Expr::Number(self.below(4) as f64),
            8 => apply("abs(A)", [self.scalar(depth)]),
            _ => apply("isfinite(A) ? abs(A) % 4 : 1", [self.steady_scalar()]),
        }
    }

    /// One with no side effects, which may be written twice or evaluated in either order.
    fn steady_scalar(&mut self) -> Expr {
        let operands = [self.scalar(0), self.scalar(0)];
        apply(self.pick(&ARITHMETIC[..3]), operands)
    }

    fn test(&mut self, depth: usize) -> Expr {
        match self.below(if depth == 0 { 1 } else { 6 }) {
            0..4 => apply(self.pick(&COMPARISONS), [self.scalar(depth), self.scalar(depth / 2)]),
            4 => Expr::And(Box::new([self.test(depth - 1), self.test(depth - 1)])),
            _ => Expr::Or(Box::new([self.test(depth - 1), self.test(depth - 1)])),
        }
    }

    fn operation(&mut self, form: &'static str, mut operand: impl FnMut(&mut Self) -> Expr) -> Expr {
        Expr::Apply(form, (0..1 + usize::from(form.contains('B'))).map(|_| operand(self)).collect())
    }

    fn scalar(&mut self, depth: usize) -> Expr {
        let forms: &[&str] = match self.below(if depth == 0 { 5 } else { 20 }) {
            0 => return Expr::Number(self.number()),
            1 if !self.is_in_function => return Expr::Name(self.pick(&["y", "p"])),
            1..5 => return Expr::Name(self.pick(&SCALARS)),
            5..11 if self.is_straight => &["A / B", "sqrt(A)", "A*B"],
            5 => return apply("A + 0", [self.test(depth - 1)]),
            6 => {
                return Expr::Choose(Box::new([
                    self.test(depth - 1),
                    self.scalar(depth - 1),
                    self.scalar(depth - 1),
                ]));
            }
            7 | 8 => {
                return Expr::Element(
                    self.pick(&ARRAYS[..3 - usize::from(self.is_in_function)]),
                    Box::new(self.index(0)),
                );
            }
            9 => return Expr::Increment(self.pick(&SCALARS)),
            10 if !self.is_in_function => return Expr::Call(Box::new([self.scalar(0), self.scalar(0)])),
            11 => return apply(self.pick(&["real(A)", "imag(A)", "abs(A)"]), [self.complex(depth - 1)]),
            12 | 13 => &EITHER,
            14 => &SCALAR_ONLY,
            _ => &ARITHMETIC,
        };
        let form = self.pick(forms);
        self.operation(form, |this| this.scalar(depth - 1))
    }

    fn complex(&mut self, depth: usize) -> Expr {
        let forms: &[&str] = match self.below(if depth == 0 { 2 } else { 10 }) {
            0 if !self.is_in_function => return Expr::Name("z"),
            0 | 1 => return Expr::Name(self.pick(&COMPLEXES)),
            2 => return apply("cmplx(A, B)", [self.scalar(depth - 1), self.scalar(depth - 1)]),
            3 => {
                return apply(self.pick(&ARITHMETIC[..4]), [self.complex(depth - 1), self.scalar(depth - 1)]);
            }
            4 if !self.is_straight => {
                return Expr::Choose(Box::new([
                    self.test(depth - 1),
                    self.complex(depth - 1),
                    self.complex(depth - 1),
                ]));
            }
            5 => &EITHER,
            _ => &ARITHMETIC,
        };
        let form = self.pick(forms);
        self.operation(form, |this| this.complex(depth - 1))
    }
}
