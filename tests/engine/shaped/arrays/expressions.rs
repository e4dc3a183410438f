//! Random expressions of a given shape, each with its text and its meaning. All values are small whole numbers, so
//! the order of a sum does not show.

use std::collections::HashMap;
use std::rc::Rc;

use fastrand::Rng;

use super::values::{Array, Dual};

/// `K` stands for a length of 2 or 3, and `N` for one that may be long or open.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Number,
    N,
    K,
    KN,
    KK,
}

pub const FORMS: [Form; 5] = [Form::Number, Form::N, Form::K, Form::KN, Form::KK];
/// One of each form.
pub const INPUTS: [&str; 5] = ["x", "u", "v", "m", "q"];
pub const VARIABLES: [&str; 5] = ["a", "b", "c", "d", "f"];
/// No variable or input holds more.
pub const LARGEST: f64 = 50.0;
pub const FUNCTIONS: &str = "function wrap(p, n); p - n*floor(p/n); endfunc
function mix(p, o); z = p*o; z += p; z; endfunc\n";

pub type Scope = HashMap<&'static str, Array>;

#[derive(Clone)]
pub struct Expr {
    pub text: String,
    /// No element is larger.
    pub bound: f64,
    /// `None` for an index that is out of range.
    pub meaning: Rc<Meaning>,
}

type Meaning = dyn Fn(&Scope) -> Option<Array>;

impl Expr {
    pub fn name(name: &'static str, bound: f64) -> Self {
        Self { text: name.into(), bound, meaning: Rc::new(move |scope| Some(scope[name].clone())) }
    }

    pub fn number(number: f64) -> Self {
        apply(&format!("({number})"), [], number.abs(), move |_| Dual::constant(number).into())
    }

    /// A typed program would give a variable the type of a first value that is an integer.
    pub fn into_float(self) -> Self {
        Self { text: format!("1.0*{}", self.text), ..self }
    }

    pub fn zeros_like_u() -> Self {
        let zeros = |it: &[Array]| Array::each(it, |_| Dual::default());
        apply("zeros(len($))", [Self::name("u", 0.0)], 0.0, zeros)
    }

    pub fn wrapped(self, period: usize) -> Self {
        each(&format!("wrap($, {period})"), [self], period as f64, move |it| it[0].wrapped(period))
    }

    pub fn within(self, bound: f64) -> Self {
        if self.bound > bound { self.wrapped(7) } else { self }
    }

    pub fn indexed(self, indices: Vec<Self>) -> Self {
        Self {
            text: format!("{}[{}]", self.text, listed(&indices)),
            bound: self.bound,
            meaning: Rc::new(move |scope| (self.meaning)(scope)?.part(&numbers(&indices, scope)?)),
        }
    }
}

pub fn listed(items: &[Expr]) -> String {
    items.iter().map(|item| item.text.as_str()).collect::<Vec<_>>().join(", ")
}

pub fn numbers(items: &[Expr], scope: &Scope) -> Option<Vec<f64>> {
    items.iter().map(|item| Some((item.meaning)(scope)?.number().value)).collect()
}

/// Each `$` stands for the next operand.
fn apply(
    form: &str,
    operands: impl Into<Vec<Expr>>,
    bound: f64,
    operation: impl Fn(&[Array]) -> Array + 'static,
) -> Expr {
    let operands = operands.into();
    let text = operands.iter().fold(form.to_owned(), |text, operand| text.replacen('$', &operand.text, 1));
    let meaning = move |scope: &Scope| {
        Some(operation(&operands.iter().map(|operand| (operand.meaning)(scope)).collect::<Option<Vec<_>>>()?))
    };
    Expr { text, bound, meaning: Rc::new(meaning) }
}

fn each(
    form: &str,
    operands: impl Into<Vec<Expr>>,
    bound: f64,
    operation: impl Fn(&[Dual]) -> Dual + 'static,
) -> Expr {
    apply(form, operands, bound, move |arrays| Array::each(arrays, &operation))
}

pub fn plus(a: Expr, b: Expr) -> Expr {
    let bound = a.bound + b.bound;
    each("($ + $)", [a, b], bound, |it| it[0] + it[1])
}

pub struct Grower<'r> {
    pub random: &'r mut Rng,
    pub n: usize,
    pub k: usize,
    /// The shape of the table `w`. The others are `t`, of 5 numbers, and `r`, of 4 by `k`.
    pub table: Vec<usize>,
    pub has_variables: bool,
    /// The counters of the open loops, each with the length that it stays under.
    pub counters: Vec<(&'static str, usize)>,
    /// What can be added to the first counter, within the same length.
    pub offset: f64,
    pub may_fail: bool,
}

impl Grower<'_> {
    pub fn shape(&self, form: Form) -> Vec<usize> {
        let (n, k) = (self.n, self.k);
        [vec![], vec![n], vec![k], vec![k, n], vec![k, k]][form as usize].clone()
    }

    pub fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.random.usize(..options.len())]
    }

    pub fn index(&mut self, len: usize) -> Expr {
        match (self.random.usize(..12), self.counters.iter().find(|&&(_, end)| end <= len)) {
            (0..3, Some(&("i", end))) if self.offset != 0.0 => {
                plus(Expr::name("i", end as f64), Expr::number(self.offset))
            }
            (0..6, Some(&(counter, end))) => Expr::name(counter, end as f64),
            (0..4, _) => Expr::number(self.random.usize(..len) as f64),
            (4, _) if self.may_fail => self.leaf(Form::Number).wrapped(len + 1),
            _ => self.expression(Form::Number, 1).wrapped(len),
        }
    }

    pub fn indices(&mut self, lengths: &[usize]) -> Vec<Expr> {
        lengths.iter().map(|&len| self.index(len)).collect()
    }

    fn leaf(&mut self, form: Form) -> Expr {
        match self.random.usize(..6) {
            0 if form == Form::N => Expr::name("s", 3.0),
            0..3 => Expr::name(INPUTS[form as usize], LARGEST),
            _ if self.has_variables => Expr::name(VARIABLES[form as usize], LARGEST),
            _ => Expr::name(INPUTS[form as usize], LARGEST),
        }
    }

    pub fn test(&mut self, form: Form, depth: usize) -> Expr {
        let sides = [self.expression(form, depth), self.beside(form, 0)];
        each("($ < $)", sides, 1.0, |it| Dual::constant(f64::from(it[0].value < it[1].value)))
    }

    /// One that broadcasts to the form.
    pub fn beside(&mut self, form: Form, depth: usize) -> Expr {
        let last = match form {
            Form::KN => Form::N,
            Form::KK => Form::K,
            _ => form,
        };
        match self.pick(&[None, Some(Form::Number), Some(last), Some(form), Some(form)]) {
            None => Expr::number(self.random.i8(-3..=3).into()),
            Some(form) => self.expression(form, depth),
        }
    }

    pub fn expression(&mut self, form: Form, depth: usize) -> Expr {
        let Some(depth) = depth.checked_sub(1) else { return self.leaf(form) };
        let expression = match (self.random.bool(), form) {
            (true, _) => self.elementwise(form, depth),
            (_, Form::Number) => self.number(depth),
            (_, Form::N | Form::K) => self.vector(form, depth),
            _ => self.matrix(form, depth),
        };
        expression.within(3000.0)
    }

    fn elementwise(&mut self, form: Form, depth: usize) -> Expr {
        let mut sides = [self.expression(form, depth), self.beside(form, depth)];
        self.random.shuffle(&mut sides);
        let (sum, product) = (sides[0].bound + sides[1].bound, sides[0].bound * sides[1].bound);
        match self.random.usize(..8) {
            0 => each("($ + $)", sides, sum, |it| it[0] + it[1]),
            1 => each("($ - $)", sides, sum, |it| it[0] - it[1]),
            2 | 3 => each("($*$)", sides, product, |it| it[0] * it[1]),
            4 => each("max($, $)", sides, sum, Dual::greatest),
            5 => each("mix($, $)", sides, product + sum, |it| it[0] * it[1] + it[0]),
            6 if form != Form::Number => {
                let [yes, no] = sides;
                each("where($, $, $)", [self.test(form, 0), yes, no], sum, |it| it[2 - it[0].value as usize])
            }
            _ => {
                let (test, arms) =
                    (self.test(Form::Number, 0), [(); 2].map(|()| self.expression(form, depth)));
                Expr {
                    text: format!("({} ? {} : {})", test.text, arms[0].text, arms[1].text),
                    bound: arms[0].bound.max(arms[1].bound),
                    meaning: Rc::new(move |scope| {
                        (arms[1 - (test.meaning)(scope)?.number().value as usize].meaning)(scope)
                    }),
                }
            }
        }
    }

    fn product(&mut self, forms: [Form; 2], depth: usize) -> Expr {
        let sides = forms.map(|form| self.expression(form, depth));
        let bound = sides[0].bound * sides[1].bound * self.shape(forms[1])[0] as f64;
        let text = if self.random.usize(..4) == 0 { "dot($, $)" } else { "($ @ $)" };
        apply(text, sides, bound, |it| it[0].product(&it[1]))
    }

    fn number(&mut self, depth: usize) -> Expr {
        let (form, line) = (self.pick(&FORMS[1..]), self.pick(&[Form::N, Form::K]));
        let (count, choice) = (self.shape(form).iter().product::<usize>() as f64, self.random.usize(..14));
        let mut of = |text, form, grows: &dyn Fn(f64) -> f64, operation: fn(&Array) -> Dual| {
            let operand = self.expression(form, depth).within(LARGEST);
            let bound = grows(operand.bound);
            apply(text, [operand], bound, move |it| operation(&it[0]).into())
        };
        match choice {
            0 | 1 => of("sum($)", form, &|bound| bound * count, |it| Dual::total(it.items.clone())),
            2 => of("max($)", form, &|bound| bound, |it| Dual::greatest(&it.items)),
            3 => of("det($)", Form::KK, &|bound| 6.0 * bound.powi(3), Array::determinant),
            4 => of("trace($)", Form::KK, &|bound| 3.0 * bound, |it| {
                Dual::total((0..it.shape[0]).map(|at| it.at(&[at, at])))
            }),
            5 => of("argmax($)", line, &|_| 100.0, |it| {
                let best = Dual::greatest(&it.items).value;
                Dual::constant(it.items.iter().position(|item| item.value == best).unwrap() as f64)
            }),
            6 => of("rint(norm($)^2)", form, &|bound| bound * bound * count, |it| {
                Dual::constant(it.items.iter().map(|item| item.value * item.value).sum())
            }),
            7 => self.product([line; 2], depth),
            8 => Expr::name("t", 3.0).indexed(self.indices(&[5])),
            9 => Expr::name("w", 3.0).indexed(self.indices(&self.table.clone())),
            10 => {
                let operands = [self.index(4), Expr::name("t", 3.0)];
                apply("(2*interp(floor($) + 0.5, [0, 1, 2, 3, 4], $))", operands, 6.0, |it| {
                    let left = (it[0].number().value as usize).min(4);
                    (it[1].at(&[left]) + it[1].at(&[(left + 1).min(4)])).into()
                })
            }
            _ => self.expression(form, depth).indexed(self.indices(&self.shape(form))),
        }
    }

    fn list(&mut self, form: Form, depth: usize) -> Expr {
        let items: Vec<Expr> = (0..self.k).map(|_| self.expression(form, depth.min(1))).collect();
        let bound = items.iter().map(|item| item.bound).fold(0.0, f64::max);
        apply(&format!("[{}]", vec!["$"; self.k].join(", ")), items, bound, Array::stacked)
    }

    fn vector(&mut self, form: Form, depth: usize) -> Expr {
        let (k, matrix) = (self.k, if form == Form::N { Form::KN } else { Form::KK });
        let of = |this: &mut Self, text, form, operation: fn(&Array) -> Array| {
            let operand = this.expression(form, depth);
            let bound = operand.bound * this.n.max(k) as f64;
            apply(text, [operand], bound, move |it| operation(&it[0]))
        };
        fn line_sums(matrix: &Array) -> Array {
            matrix.product(&Array::from_fn(&matrix.shape[1..], |_| Dual::constant(1.0)))
        }
        match self.random.usize(..if form == Form::N { 4 } else { 11 }) {
            0 => self.expression(matrix, depth).indexed(self.indices(&[k])),
            1 => self.product([Form::K, matrix], depth),
            2 => of(self, "cumsum($)", form, |it| {
                Array::from_fn(&it.shape, |index| Dual::total(it.items[..=index[0]].to_vec()))
            }),
            3 => of(self, "sum($, axis=-2)", matrix, |it| line_sums(&it.transposed())),
            4 => of(self, "sum($, axis=-1)", Form::KN, line_sums),
            5 => of(self, "$[:, 1]", Form::KK, |it| it.transposed().part(&[1.0]).unwrap()),
            6 => self.product([Form::KN, Form::N], depth),
            7 => Expr::name("r", 3.0).indexed(self.indices(&[4])),
            8 if k == 3 => {
                let sides = [(); 2].map(|()| self.expression(form, depth));
                let bound = 2.0 * sides[0].bound * sides[1].bound;
                apply("cross($, $)", sides, bound, |it| {
                    let term = |i: usize, j: usize| it[0].at(&[i % 3]) * it[1].at(&[j % 3]);
                    Array::from_fn(&[3], |at| term(at[0] + 1, at[0] + 2) - term(at[0] + 2, at[0] + 1))
                })
            }
            9 => {
                // Its largest elements lie off the diagonal, so it needs pivots.
                let large =
                    if k == 2 { "[[0, 40], [40, 0]]" } else { "[[0, 0, 40], [40, 0, 0], [0, 40, 0]]" };
                let (small, wanted) = (self.leaf(Form::KK).wrapped(3), self.leaf(form));
                let text = format!("rint(solve($ + {large}, ($ + {large}) @ $))");
                apply(&text, [small.clone(), small, wanted], LARGEST, |it| {
                    Array::each(&it[2..], |item| Dual::constant(item[0].value))
                })
            }
            _ => self.list(Form::Number, depth),
        }
    }

    fn matrix(&mut self, form: Form, depth: usize) -> Expr {
        let line = if form == Form::KN { Form::N } else { Form::K };
        match self.random.usize(..if form == Form::KN { 3 } else { 5 }) {
            0 => self.list(line, depth),
            1 => self.product([Form::KK, form], depth),
            2 => {
                let sides = [Form::K, line].map(|form| self.expression(form, depth));
                let bound = sides[0].bound * sides[1].bound;
                apply("outer($, $)", sides, bound, |it| {
                    Array::from_fn(&[it[0].shape[0], it[1].shape[0]], |at| it[0].at(&at[..1]) * it[1].at(at))
                })
            }
            3 => {
                let sides = [Form::KN; 2].map(|form| self.expression(form, depth));
                let bound = sides[0].bound * sides[1].bound * self.n as f64;
                apply("($ @ transpose($))", sides, bound, |it| it[0].product(&it[1].transposed()))
            }
            _ => {
                let operand = self.expression(form, depth);
                let bound = operand.bound + 1.0;
                apply(&format!("(transpose($) + eye({}))", self.k), [operand], bound, |it| {
                    let one = |at: &[usize]| Dual::constant(f64::from(at[0] == at[1]));
                    Array::from_fn(&it[0].shape, |at| it[0].at(&[at[1], at[0]]) + one(at))
                })
            }
        }
    }
}
