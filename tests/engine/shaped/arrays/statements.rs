//! Random statements over those expressions: stores, additions to accumulators, branches and loops.

use std::rc::Rc;

use super::expressions::{
    Expr, FORMS, Form, Grower, INPUTS, LARGEST, Scope, VARIABLES, listed, numbers, plus,
};
use super::values::{Array, Dual};

/// The first has 6 elements, and the second 4 by `k`.
pub const ACCUMULATORS: [&str; 2] = ["g", "h"];

pub struct Block {
    pub text: String,
    /// `None` for an index that is out of range.
    pub meaning: Rc<Effect>,
}

type Effect = dyn Fn(&mut Scope) -> Option<()>;

/// What a program may do, beyond what has a derivative in reverse.
#[derive(Clone, Copy, Default)]
pub struct Liberties {
    /// It assigns to inputs, adds to accumulators, and has loops whose count differs from row to row.
    pub all: bool,
    /// It adds thirds to the first accumulator, so that the order of the additions shows.
    pub adds_fractions: bool,
}

fn sequence(blocks: Vec<Block>) -> Block {
    Block {
        text: blocks.iter().map(|block| block.text.as_str()).collect(),
        meaning: Rc::new(move |scope| blocks.iter().try_for_each(|block| (block.meaning)(scope))),
    }
}

fn assignment(name: &'static str, value: Expr) -> Block {
    let value = value.within(LARGEST);
    Block {
        text: format!("{name} = {}\n", value.text),
        meaning: Rc::new(move |scope| {
            let value = (value.meaning)(scope)?;
            scope.insert(name, value);
            Some(())
        }),
    }
}

/// In `form`, `$` stands for the value.
fn update(
    name: &'static str,
    indices: Vec<Expr>,
    form: &str,
    value: Expr,
    change: fn(Dual, Dual) -> Dual,
) -> Block {
    Block {
        text: format!("{name}[{}] {}\n", listed(&indices), form.replace('$', &value.text)),
        meaning: Rc::new(move |scope| {
            let (span, value) = (scope[name].span(&numbers(&indices, scope)?)?, (value.meaning)(scope)?);
            let items = scope.get_mut(name)?.items[span].iter_mut();
            items.zip(value.items.iter().cycle()).for_each(|(item, &new)| *item = change(*item, new));
            Some(())
        }),
    }
}

impl Grower<'_> {
    pub fn program(&mut self, size: usize, liberties: Liberties) -> Block {
        let mut first = FORMS.map(|form| self.expression(form, 1).within(LARGEST).into_float());
        let sweeps = self.random.usize(..3) == 0;
        if sweeps {
            first[Form::N as usize] =
                if self.random.bool() { Expr::name("u", LARGEST) } else { Expr::zeros_like_u() };
        }
        self.has_variables = true;
        let mut blocks: Vec<Block> =
            VARIABLES.into_iter().zip(first).map(|(name, value)| assignment(name, value)).collect();
        blocks.extend(sweeps.then(|| self.recurrence(liberties)));
        blocks.extend((0..size).map(|_| self.statement(2, liberties)));
        sequence(blocks)
    }

    /// A loop that writes each element of the line `b` from the one before, which the compiler treats apart.
    fn recurrence(&mut self, liberties: Liberties) -> Block {
        let (n, (range, offset)) =
            (self.n, self.pick(&[("len(u)", 0.0), ("1, len(u)", -1.0), ("len(u) - 2, -1, -1", 1.0)]));
        let mut passes: Vec<usize> = (usize::from(offset < 0.0)..n - usize::from(offset > 0.0)).collect();
        if offset > 0.0 {
            passes.reverse();
        }
        self.counters.push(("i", n));
        self.offset = offset;
        let counter = Expr::name("i", n as f64);
        let neighbour = Expr::name("b", LARGEST).indexed(vec![plus(counter.clone(), Expr::number(offset))]);
        let value = plus(neighbour, self.expression(Form::Number, 1)).within(LARGEST);
        let mut body = vec![update("b", vec![counter], "= $", value, |_, new| new)];
        body.extend(self.random.bool().then(|| self.statement(1, liberties)));
        self.random.shuffle(&mut body);
        (self.offset, _) = (0.0, self.counters.pop());
        let body = sequence(body);
        Block {
            text: format!("for i in range({range})\n{}end\n", body.text),
            meaning: Rc::new(move |scope| {
                passes.iter().try_for_each(|&pass| {
                    scope.insert("i", Dual::constant(pass as f64).into());
                    (body.meaning)(scope)
                })
            }),
        }
    }

    fn block(&mut self, depth: usize, liberties: Liberties) -> Block {
        sequence((0..self.random.usize(1..3)).map(|_| self.statement(depth, liberties)).collect())
    }

    fn statement(&mut self, depth: usize, liberties: Liberties) -> Block {
        // Along a long line, each pass does little.
        let is_long = self.counters.iter().any(|&(_, end)| end > 9);
        let (form, k, deep) = (self.pick(&FORMS), self.k, if is_long { 1 } else { 2 });
        let name =
            if liberties.all && self.random.usize(..4) == 0 { INPUTS } else { VARIABLES }[form as usize];
        match self.random.usize(..if depth == 0 { 8 } else { 12 }) {
            0..3 if form != Form::Number => {
                let shape = self.shape(form);
                let (indexed, left) = match self.random.bool() {
                    true if form == Form::KN => (1, Form::N),
                    true if form == Form::KK => (1, Form::K),
                    _ => (shape.len(), Form::Number),
                };
                let (indices, value) = (self.indices(&shape[..indexed]), self.expression(left, deep));
                update(name, indices, "= $", value.within(LARGEST), |_, new| new)
            }
            3 if form == Form::K => Block {
                text: format!("{name}[1:] = {name}[:{}]\n", k - 1),
                meaning: Rc::new(move |scope| scope.get_mut(name).map(|it| it.items.copy_within(..k - 1, 1))),
            },
            4..7 if liberties.all => self.addition(liberties),
            0..8 => {
                let value = self.expression(form, deep);
                let adds = self.random.bool();
                assignment(name, if adds { plus(Expr::name(name, LARGEST), value) } else { value })
            }
            8 | 9 => {
                let (test, arms) =
                    (self.test(Form::Number, 1), [(); 2].map(|()| self.block(depth - 1, liberties)));
                Block {
                    text: format!("if {}\n{}else\n{}end\n", test.text, arms[0].text, arms[1].text),
                    meaning: Rc::new(move |scope| {
                        (arms[1 - (test.meaning)(scope)?.number().value as usize].meaning)(scope)
                    }),
                }
            }
            _ => self.repetition(depth, is_long, liberties),
        }
    }

    fn addition(&mut self, liberties: Liberties) -> Block {
        let (first, name, lengths, form) = match self.random.usize(..4) {
            0 | 1 => (true, ACCUMULATORS[0], vec![6], Form::Number),
            2 => (false, ACCUMULATORS[1], vec![4, self.k], Form::Number),
            _ => (false, ACCUMULATORS[1], vec![4], Form::K),
        };
        let (indices, value) = (self.indices(&lengths), self.expression(form, 1).within(LARGEST));
        match self.random.bool() {
            _ if first && liberties.adds_fractions => {
                update(name, indices, "+= $/3", value, |old, new| old + Dual::constant(new.value / 3.0))
            }
            true => update(name, indices, "+= $", value, |old, new| old + new),
            false => update(name, indices, "-= $", value, |old, new| old - new),
        }
    }

    fn repetition(&mut self, depth: usize, is_long: bool, liberties: Liberties) -> Block {
        let counter = ["i", "j"][self.counters.len()];
        let (text, end, count) = match self.random.usize(..4) {
            0 | 1 if !is_long => ("len(u)".to_owned(), self.n, None),
            2 if liberties.all => {
                let count = self.expression(Form::Number, 0).wrapped(3);
                (count.text.clone(), 2, Some(count))
            }
            _ => (self.k.to_string(), self.k, None),
        };
        let is_reversed = count.is_none() && self.random.usize(..3) == 0;
        let range = if is_reversed { format!("{text} - 1, -1, -1") } else { text };
        self.counters.push((counter, end));
        let (body, leaves) = (self.block(depth - 1, liberties), self.random.usize(..3) == 0);
        let test = leaves.then(|| self.test(Form::Number, 0));
        self.counters.pop();
        let ending = test.as_ref().map_or(String::new(), |test| format!("if {}; break; end\n", test.text));
        Block {
            text: format!("for {counter} in range({range})\n{}{ending}end\n", body.text),
            meaning: Rc::new(move |scope| {
                let count = count
                    .as_ref()
                    .map_or(Some(end), |it| Some((it.meaning)(scope)?.number().value as usize))?;
                for pass in 0..count {
                    let position = if is_reversed { count - 1 - pass } else { pass };
                    scope.insert(counter, Array::from(Dual::constant(position as f64)));
                    (body.meaning)(scope)?;
                    if test.as_ref().map_or(Some(0.0), |it| Some((it.meaning)(scope)?.number().value))? != 0.0
                    {
                        break;
                    }
                }
                Some(())
            }),
        }
    }
}
