//! Arrays in memory, and whether two of them share a byte.

use std::ops::Range;

use numlift::ElementType;
use smallvec::SmallVec;

use super::{Shape, Strides, Window};
use crate::costs::{SAMPLED_ELEMENTS, SPARSEST_STORED_MASK};

/// Where the elements of an array lie.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Region {
    /// That of the element whose indices are all 0.
    pub address: usize,
    /// How each is stored.
    pub element: ElementType,
    /// The length of each axis.
    pub shape: Shape,
    /// In bytes.
    pub strides: Strides,
}

/// Past this many guesses, two regions count as overlapping.
const MOST_GUESSES: usize = 256;

impl Region {
    /// The count of its elements.
    pub fn size(&self) -> usize {
        self.shape.iter().product()
    }

    /// Whether it can be a part of a deferred value.
    pub fn is_usable(&self) -> bool {
        super::is_usable(&self.shape) && super::types::is_readable(self.element)
    }

    /// The part that a window shows.
    pub fn view(&self, window: &Window) -> Self {
        let (offset, strides) = window.locate(&self.strides);
        let address = self.address.wrapping_add_signed(offset);
        Self { address, element: self.element, shape: window.shape, strides }
    }

    fn long_axes(&self) -> impl Iterator<Item = (usize, isize)> {
        self.shape.iter().copied().zip(self.strides.iter().copied()).filter(|&(len, _)| len > 1)
    }

    /// From its lowest byte to past its highest.
    pub(crate) fn span(&self) -> Range<usize> {
        self.long_axes().fold(self.address..self.address + self.element.size(), |span, (len, stride)| {
            let reach = (len - 1) * stride.unsigned_abs();
            if stride < 0 { span.start - reach..span.end } else { span.start..span.end + reach }
        })
    }

    /// Whether each element of one is the element of the other that has its indices.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        (self.address, self.element, &self.shape) == (other.address, other.element, &other.shape)
            && self.long_axes().eq(other.long_axes())
    }

    /// Whether a mask with no gaps selects very few elements, by a sample.
    ///
    /// # Safety
    ///
    /// The region must be readable.
    pub unsafe fn is_nearly_all_false(&self) -> bool {
        let (size, step) = (self.size(), (self.size() / SAMPLED_ELEMENTS) | 1);
        // SAFETY: with no gaps, each byte of the span is an element.
        let is_set =
            |&address: &usize| unsafe { std::ptr::with_exposed_provenance::<u8>(address).read() } != 0;
        size >= 16 * SAMPLED_ELEMENTS
            && self.span().len() == size
            && !self.may_overlap_itself()
            && self.span().step_by(step).filter(is_set).count() * SPARSEST_STORED_MASK < size / step
    }

    /// False only if each element has a place of its own.
    pub fn may_overlap_itself(&self) -> bool {
        let mut axes: SmallVec<[_; 4]> = self.long_axes().map(|(len, it)| (it.unsigned_abs(), len)).collect();
        axes.sort_unstable();
        let grow = |reach: usize, (stride, len): (usize, usize)| {
            (stride >= reach).then(|| reach + stride * (len - 1))
        };
        axes.into_iter().try_fold(self.element.size(), grow).is_none()
    }

    /// False only if they share no byte.
    ///
    /// A shared byte is some strides up from the lowest byte of one, and some strides down from the highest of the
    /// other. So the distance between those two ends must be a sum of strides, each taken a bounded number of times.
    pub(crate) fn may_overlap(&self, other: &Self) -> bool {
        let (own, others) = (self.span(), other.span());
        if own.end <= others.start || others.end <= own.start {
            return false;
        }
        let mut terms = SmallVec::<[(usize, usize); 8]>::new();
        let bytes = [(self.element.size(), 1), (other.element.size(), 1)];
        for (len, stride) in self.long_axes().chain(other.long_axes()).chain(bytes).filter(|it| it.1 != 0) {
            match terms.iter_mut().find(|term| term.0 == stride.unsigned_abs()) {
                Some(term) => term.1 += len - 1,
                None => terms.push((stride.unsigned_abs(), len - 1)),
            }
        }
        terms.sort_unstable_by(|a, b| b.cmp(a));
        may_sum_to(&terms, others.end - 1 - own.start, &mut { MOST_GUESSES })
    }
}

/// Each term is a stride and the most times that it may be taken. The largest comes first.
fn may_sum_to(terms: &[(usize, usize)], total: usize, guesses: &mut usize) -> bool {
    let Some((&(stride, most), rest)) = terms.split_first() else { return total == 0 };
    let reach: usize = rest.iter().map(|(stride, most)| stride * most).sum();
    (total.saturating_sub(reach).div_ceil(stride)..=most.min(total / stride)).any(|times| {
        *guesses = guesses.saturating_sub(1);
        *guesses == 0 || may_sum_to(rest, total - times * stride, guesses)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bytes(region: &Region) -> Vec<usize> {
        let axes = region.shape.iter().zip(&region.strides).map(|(&len, &stride)| (len as isize, stride));
        axes.chain([(region.element.size() as isize, 1)]).fold(
            vec![region.address],
            |found, (len, stride)| {
                found
                    .iter()
                    .flat_map(|at| (0..len).map(move |k| at.wrapping_add_signed(k * stride)))
                    .collect()
            },
        )
    }

    #[test]
    fn overlap_is_that_of_the_bytes() {
        let mut regions = Vec::new();
        for (address, element) in
            [(1000, ElementType::Float64), (1012, ElementType::Int32), (1056, ElementType::Float64)]
        {
            for strides in [[48, 8], [48, 16], [-48, 8], [8, 48], [0, 24], [96, -24]] {
                for shape in [[1, 3], [3, 1], [2, 2], [3, 3]] {
                    regions.push(Region {
                        address,
                        element,
                        shape: shape[..].into(),
                        strides: strides[..].into(),
                    });
                }
            }
        }
        for one in &regions {
            for other in &regions {
                let (own, others) = (bytes(one), bytes(other));
                assert_eq!(
                    one.may_overlap(other),
                    own.iter().any(|at| others.contains(at)),
                    "{one:?} {other:?}"
                );
            }
        }
    }
}
