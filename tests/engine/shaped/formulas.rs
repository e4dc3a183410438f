//! Random formulas with reductions, positions and draws, each with its value from plain loops.
//!
//! The data is whole numbers, so most values are exact and one row that is missed, or taken twice, shows.

use fastrand::Rng;
use numlift::Complex64;

use super::plain::Plain;

/// These jump when their argument changes a little, so they take only exact ones.
const JUMPING_FOLDS: [&str; 5] = ["argmin", "argmax", "any", "all", "prod"];
const SMOOTH_FOLDS: [&str; 6] = ["sum", "mean", "var", "std", "min", "max"];

#[derive(Clone)]
pub struct Term {
    pub text: String,
    /// It has a length of 1 along the axes that are `dropped`.
    pub value: Plain,
    pub dropped: Vec<usize>,
    /// No value on the way to it is larger.
    pub bound: f64,
    pub is_exact: bool,
}

impl Term {
    pub fn of_data(name: &str, value: Plain) -> Self {
        let bound = value.values.iter().map(|value| value.re.abs()).fold(1.0, f64::max);
        Self { text: name.into(), value, dropped: Vec::new(), bound, is_exact: true }
    }

    fn map(self, text: String, function: impl Fn(f64) -> f64) -> Self {
        let values = self.value.values.iter().map(|value| function(value.re).into()).collect();
        Self { text, value: Plain { values, ..self.value }, ..self }
    }
}

pub struct Grower<'a> {
    pub random: &'a mut Rng,
    /// The first has the common shape. So have a draw and a `row`.
    pub leaves: Vec<Term>,
    pub has_axes: bool,
    /// Whole numbers up to this are exact in the program's types.
    pub largest_exact: f64,
    /// A typed `min` or `max` must have a row.
    pub is_typed: bool,
}

impl Grower<'_> {
    /// Either all have a value for each row, or all are reduced.
    pub fn outputs(&mut self) -> Vec<Term> {
        let (count, is_reduced) = (1 + self.random.usize(..4) / 3, self.random.usize(..4) > 0);
        (0..count).map(|_| if is_reduced { self.result() } else { self.rows(2) }).collect()
    }

    fn ndim(&self) -> usize {
        self.leaves[0].value.shape.len()
    }

    fn leaf(&mut self) -> Term {
        self.random.choice(&self.leaves).unwrap().clone()
    }

    /// A value of the common shape, with reductions nested up to `depth` deep.
    fn rows(&mut self, depth: usize) -> Term {
        let mut term = self.leaves[0].clone();
        for leaf in self.leaves.clone().into_iter().skip(1) {
            let operator =
                if term.bound < 1000.0 { self.random.choice(['+', '-', '*']).unwrap() } else { '-' };
            term = if self.random.usize(..4) > 0 { self.combine(term, operator, leaf) } else { term };
        }
        if depth > 0 && self.random.usize(..=depth) > 0 {
            let axes = self.axes();
            let result =
                if self.random.usize(..3) == 0 { self.of_a_leaf() } else { self.reduction(depth - 1, axes) };
            return self.combine(term, '-', result);
        }
        match self.random.usize(..8) {
            // A row that can fail, and one that is costly, take other ways than a plain one.
            0 => term.clone().map(format!("({} + v[a > 0])", term.text), |x| x + 1.0),
            1 if !self.is_typed => term.clone().map(format!("sqrt({}^2)", term.text), f64::abs),
            _ => term,
        }
    }

    /// A reduction along a leaf's own axes, which may be fewer than the common ones. It keeps them.
    fn of_a_leaf(&mut self) -> Term {
        let leaf = self.leaf();
        let (name, ndim) = (self.fold_for(&leaf), leaf.value.shape.len());
        let is_one = self.has_axes && self.random.bool();
        let axes = if is_one { vec![self.random.usize(..ndim)] } else { (0..ndim).collect() };
        let result = self.fold(name, leaf, axes, None);
        let text = format!("{}, keepdims=True)", result.text.strip_suffix(')').unwrap());
        Term { text, dropped: Vec::new(), ..result }
    }

    fn axes(&mut self) -> Vec<usize> {
        let mut axes: Vec<usize> = (0..self.ndim()).collect();
        if self.has_axes {
            self.random.shuffle(&mut axes);
            axes.truncate(self.random.choice([1, 1, 1, 1, 2, 4]).unwrap());
            axes.sort_unstable();
        }
        axes
    }

    /// A reduction, two over the same axes, or one of another's results.
    fn result(&mut self) -> Term {
        let axes = self.axes();
        let first = self.reduction(1, axes.clone());
        match self.random.usize(..6) {
            0 | 1 => {
                let second = self.reduction(0, axes);
                self.combine(first, '-', second)
            }
            // An axis before the dropped ones has the same number with them and without.
            2 if axes[0] > 0 => {
                let (name, axis) = (self.fold_for(&first), self.random.usize(..axes[0]));
                self.fold(name, first, vec![axis], None)
            }
            3 => {
                let (name, parts) =
                    (self.random.choice(["sum", "mean", "var"]).unwrap(), [self.rows(0), self.leaf()]);
                let [re, im] = parts;
                let complex = self.combine(re, 'i', im);
                self.fold(name, complex, axes, None)
            }
            _ => first,
        }
    }

    fn fold_for(&mut self, argument: &Term) -> &'static str {
        let jumping = JUMPING_FOLDS.iter().chain(&JUMPING_FOLDS[..2]).filter(|_| argument.is_exact);
        let names: Vec<_> = jumping.chain(&SMOOTH_FOLDS).chain(&["sum"]).copied().collect();
        self.random.choice(names).unwrap()
    }

    fn reduction(&mut self, depth: usize, axes: Vec<usize>) -> Term {
        let argument = self.rows(depth);
        let name = self.fold_for(&argument);
        let may_filter = !(self.is_typed && ["min", "max"].contains(&name));
        let filter = (may_filter && self.random.usize(..3) == 0).then(|| {
            let leaf = self.leaf();
            self.comparison(leaf, false)
        });
        self.fold(name, argument, axes, filter)
    }

    /// Whether a term exceeds one of its own values, or else equals it, which is rare.
    fn comparison(&mut self, term: Term, is_equality: bool) -> Term {
        let own = self.random.choice(&term.value.values).map(|value| value.re);
        let level = own.filter(|level| level.is_finite()).unwrap_or(0.0);
        let text = format!("({} {} {level})", term.text, if is_equality { "==" } else { ">" });
        Term { bound: 1.0, ..term.map(text, |x| f64::from(if is_equality { x == level } else { x > level })) }
    }

    fn fold(&mut self, name: &str, argument: Term, axes: Vec<usize>, filter: Option<Term>) -> Term {
        let argument = match name {
            "any" => self.comparison(argument, true),
            "all" => {
                let is_equal = self.comparison(argument, true);
                is_equal.clone().map(format!("(1 - {})", is_equal.text), |x| 1.0 - x)
            }
            "prod" => {
                let is_greater = self.comparison(argument, false);
                is_greater.clone().map(format!("(1 - 2*{})", is_greater.text), |x| 1.0 - 2.0 * x)
            }
            _ => argument,
        };
        let (ndim, is_of_rows) = (argument.value.shape.len(), argument.dropped.is_empty());
        // Only a negative number means the same in fewer dimensions.
        let is_lower = ndim < self.ndim();
        let axis = match axes[..] {
            _ if axes.len() == ndim && (!self.has_axes || is_lower || self.random.bool()) => String::new(),
            [axis] if is_of_rows && (is_lower || self.random.bool()) => format!(", axis=-{}", ndim - axis),
            [axis] => format!(", axis={axis}"),
            _ => format!(", axis={axes:?}").replace('[', "(").replace(']', ")"),
        };
        let condition = filter.as_ref().map_or(String::new(), |filter| format!(", where={}", filter.text));
        let counts = |row: &[usize]| filter.as_ref().is_none_or(|filter| filter.value.at(row).re != 0.0);
        let rows = axes.iter().map(|&axis| argument.value.shape[axis]).product::<usize>().max(1) as f64;
        let bound = match name {
            "sum" => argument.bound * rows,
            "var" => 4.0 * argument.bound * argument.bound,
            "argmin" | "argmax" => rows,
            _ => 2.0 * argument.bound,
        };
        Term {
            text: format!("{name}({}{axis}{condition})", argument.text),
            value: argument.value.reduce(name, &axes, counts),
            dropped: [axes, argument.dropped].concat(),
            is_exact: argument.is_exact
                && !["mean", "var", "std"].contains(&name)
                && bound <= self.largest_exact,
            bound,
        }
    }

    /// The result has the shape of `left`. The operator `i` makes a complex value.
    fn combine(&self, left: Term, operator: char, right: Term) -> Term {
        let value = Plain::from_fn(&left.value.shape, |index| {
            let (a, b) = (left.value.at(index), right.value.at(index));
            match operator {
                '+' => a + b,
                '-' => a - b,
                '*' => (a.re * b.re).into(),
                _ => Complex64::new(a.re, b.re),
            }
        });
        let text = match operator {
            'i' => format!("cmplx({}, {})", left.text, right.text),
            _ => format!("({} {operator} {})", left.text, right.text),
        };
        let bound = if operator == '*' { left.bound * right.bound } else { left.bound + right.bound };
        let is_exact = left.is_exact && right.is_exact && bound <= self.largest_exact;
        Term { text, value, bound, is_exact, ..left }
    }
}
