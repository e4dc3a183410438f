//! A count of elements that may depend on lengths which only a run knows.

use std::fmt;
use std::ops::{Add, Mul, Sub};

use smallvec::SmallVec;

/// The length of an own axis of the input at a position.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct OpenLength {
    pub input: u32,
    pub axis: u8,
}

/// Some open lengths in rising order, and what their product is multiplied by.
pub(crate) type Term = (SmallVec<[OpenLength; 2]>, i64);

/// A polynomial in the open lengths. Its terms are sorted and none is 0, so equal counts compare equal.
/// Its arithmetic saturates, and a count that large passes every limit.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Count(Vec<Term>);

impl Count {
    pub fn fixed(count: usize) -> Self {
        Self::of_terms(vec![(SmallVec::new(), i64::try_from(count).unwrap_or(i64::MAX))])
    }

    /// A constant that may be negative, as a part of a count can.
    pub fn whole(number: i64) -> Self {
        Self::of_terms(vec![(SmallVec::new(), number)])
    }

    pub fn open(input: usize, axis: usize) -> Self {
        Self(vec![(SmallVec::from_slice(&[OpenLength { input: input as u32, axis: axis as u8 }]), 1)])
    }

    pub fn product<'c>(counts: impl IntoIterator<Item = &'c Count>) -> Self {
        counts.into_iter().fold(Self::fixed(1), |product, count| &product * count)
    }

    fn of_terms(mut terms: Vec<Term>) -> Self {
        terms.sort();
        terms.dedup_by(|later, kept| {
            let is_alike = later.0 == kept.0;
            kept.1 = kept.1.saturating_add(if is_alike { later.1 } else { 0 });
            is_alike
        });
        terms.retain(|term| term.1 != 0);
        Self(terms)
    }

    pub fn terms(&self) -> &[Term] {
        &self.0
    }

    pub fn lengths(&self) -> impl Iterator<Item = OpenLength> {
        self.0.iter().flat_map(|term| term.0.iter().copied())
    }

    /// Its value, unless it is open or negative.
    pub fn constant(&self) -> Option<usize> {
        self.lengths().next().is_none().then(|| self.at(|_| 0)).flatten()
    }

    /// Its value, unless it is open.
    pub fn signed(&self) -> Option<i64> {
        self.lengths().next().is_none().then(|| self.0.first().map_or(0, |term| term.1))
    }

    pub fn is_never_negative(&self) -> bool {
        self.0.iter().all(|term| term.1 > 0)
    }

    /// Whether it is just one input's length along one axis.
    pub fn is_one_length(&self) -> bool {
        matches!(&self.0[..], [(lengths, 1)] if lengths.len() == 1)
    }

    /// Whether it is short, and exact as a float. Text could double the terms of a polynomial with each word.
    pub fn is_plain(&self) -> bool {
        let is_plain = |(lengths, factor): &Term| lengths.len() <= 8 && factor.unsigned_abs() <= 1 << 53;
        self.0.len() <= 8 && self.0.iter().all(is_plain)
    }

    /// As a program would write it, given the text for each length.
    pub fn written(&self, name: impl Fn(OpenLength) -> String) -> String {
        let term = |(lengths, factor): &Term| {
            let number = (lengths.is_empty() || factor.abs() != 1).then(|| factor.unsigned_abs().to_string());
            let factors: Vec<String> =
                number.into_iter().chain(lengths.iter().map(|&own| name(own))).collect();
            format!(" {} {}", if *factor < 0 { '-' } else { '+' }, factors.join("*"))
        };
        let terms: String = self.0.iter().rev().map(term).collect();
        if terms.is_empty() { "0".into() } else { terms.trim_start_matches([' ', '+']).into() }
    }

    /// Its value for these lengths, unless that is negative.
    pub fn at(&self, length: impl Fn(OpenLength) -> usize) -> Option<usize> {
        let term = |(lengths, factor): &Term| {
            lengths
                .iter()
                .fold(i128::from(*factor), |product, &own| product.saturating_mul(length(own) as i128))
        };
        let sum = self.0.iter().map(term).fold(0, i128::saturating_add);
        (sum >= 0).then(|| usize::try_from(sum).unwrap_or(usize::MAX))
    }
}

impl Add for &Count {
    type Output = Count;

    fn add(self, other: &Count) -> Count {
        Count::of_terms([&self.0[..], &other.0].concat())
    }
}

impl Sub for &Count {
    type Output = Count;

    fn sub(self, other: &Count) -> Count {
        let negated = other.0.iter().map(|(lengths, factor)| (lengths.clone(), factor.saturating_neg()));
        Count::of_terms(self.0.iter().cloned().chain(negated).collect())
    }
}

impl Mul for &Count {
    type Output = Count;

    fn mul(self, other: &Count) -> Count {
        let times = |left: &Term, right: &Term| {
            let mut lengths: SmallVec<_> = left.0.iter().chain(&right.0).copied().collect();
            lengths.sort_unstable();
            (lengths, left.1.saturating_mul(right.1))
        };
        Count::of_terms(
            self.0.iter().flat_map(|left| other.0.iter().map(move |right| times(left, right))).collect(),
        )
    }
}

/// For listings. `2*n0.1` is twice the length of axis 1 of input 0.
impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, (lengths, factor)) in self.0.iter().enumerate() {
            write!(f, "{}{factor}", if position > 0 { " + " } else { "" })?;
            lengths.iter().try_for_each(|own| write!(f, "*n{}.{}", own.input, own.axis))?;
        }
        if self.0.is_empty() { f.write_str("0") } else { Ok(()) }
    }
}
