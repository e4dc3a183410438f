//! Arrays of numbers that carry one derivative, with NumPy's operations as plain loops.

use std::ops::{Add, Mul, Neg, Sub};

use super::super::plain::indices;

#[derive(Clone, Copy, Debug, Default)]
pub struct Dual {
    pub value: f64,
    pub slope: f64,
    /// The sum of the sizes of the slope's terms, which bounds its rounding.
    pub size: f64,
}

impl Dual {
    pub fn constant(value: f64) -> Self {
        Self { value, ..Self::default() }
    }

    pub fn moving(self) -> Self {
        Self { slope: 1.0, size: 1.0, ..self }
    }

    pub fn wrapped(self, period: usize) -> Self {
        Self { value: self.value.rem_euclid(period as f64), ..self }
    }

    /// Those that tie share the slope.
    pub fn greatest(all: &[Self]) -> Self {
        let value = all.iter().map(|it| it.value).fold(f64::MIN, f64::max);
        let winners = || all.iter().copied().filter(|it| it.value == value);
        Self { value, ..Self::total(winners()) * Self::constant(1.0 / winners().count() as f64) }
    }

    pub fn total(all: impl IntoIterator<Item = Self>) -> Self {
        all.into_iter().fold(Self::default(), Add::add)
    }
}

impl Add for Dual {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            value: self.value + other.value,
            slope: self.slope + other.slope,
            size: self.size + other.size,
        }
    }
}

impl Neg for Dual {
    type Output = Self;

    fn neg(self) -> Self {
        Self { value: -self.value, slope: -self.slope, ..self }
    }
}

impl Sub for Dual {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Dual {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self {
            value: self.value * other.value,
            slope: self.slope * other.value + self.value * other.slope,
            size: self.size * other.value.abs() + self.value.abs() * other.size,
        }
    }
}

/// In C order. A number has no axes.
#[derive(Clone, Debug)]
pub struct Array {
    pub shape: Vec<usize>,
    pub items: Vec<Dual>,
}

impl From<Dual> for Array {
    fn from(number: Dual) -> Self {
        Self { shape: Vec::new(), items: vec![number] }
    }
}

impl Array {
    pub fn from_fn(shape: &[usize], item: impl Fn(&[usize]) -> Dual) -> Self {
        Self { shape: shape.to_vec(), items: indices(shape).map(|index| item(&index)).collect() }
    }

    pub fn number(&self) -> Dual {
        self.items[0]
    }

    /// Its element at an index of a shape that it broadcasts to.
    pub fn at(&self, index: &[usize]) -> Dual {
        let own = index[index.len() - self.shape.len()..].iter().zip(&self.shape);
        self.items[own.fold(0, |position, (&at, &len)| position * len + if len == 1 { 0 } else { at })]
    }

    /// Where the part at some first indices lies among the items, unless one is out of range.
    pub fn span(&self, first: &[f64]) -> Option<std::ops::Range<usize>> {
        let mut position = 0;
        for (&index, &len) in first.iter().zip(&self.shape) {
            position = position * len + (0.0..len as f64).contains(&index).then_some(index as usize)?;
        }
        let size: usize = self.shape[first.len()..].iter().product();
        Some(position * size..(position + 1) * size)
    }

    pub fn part(&self, first: &[f64]) -> Option<Self> {
        Some(Self {
            shape: self.shape[first.len()..].to_vec(),
            items: self.items[self.span(first)?].to_vec(),
        })
    }

    /// The operand with the most axes has the shape of the result.
    pub fn each(operands: &[Self], operation: impl Fn(&[Dual]) -> Dual) -> Self {
        let shape = &operands.iter().max_by_key(|it| it.shape.len()).unwrap().shape;
        Self::from_fn(shape, |index| operation(&operands.iter().map(|it| it.at(index)).collect::<Vec<_>>()))
    }

    pub fn stacked(parts: &[Self]) -> Self {
        let items = parts.iter().flat_map(|part| part.items.clone()).collect();
        Self { shape: [&[parts.len()], &parts[0].shape[..]].concat(), items }
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(&[self.shape[1], self.shape[0]], |index| self.at(&[index[1], index[0]]))
    }

    /// `self @ other`
    pub fn product(&self, other: &Self) -> Self {
        let (&inner, left) = self.shape.split_last().unwrap();
        Self::from_fn(&[left, &other.shape[1..]].concat(), |index| {
            let (i, j) = index.split_at(left.len());
            Dual::total((0..inner).map(|k| self.at(&[i, &[k]].concat()) * other.at(&[&[k], j].concat())))
        })
    }

    pub fn determinant(&self) -> Dual {
        let size = self.shape[0];
        if size == 0 {
            return Dual::constant(1.0);
        }
        Dual::total((0..size).map(|j| {
            let minor =
                Self::from_fn(&[size - 1; 2], |at| self.at(&[at[0] + 1, at[1] + usize::from(at[1] >= j)]));
            let term = self.at(&[0, j]) * minor.determinant();
            if j % 2 == 0 { term } else { -term }
        }))
    }
}
