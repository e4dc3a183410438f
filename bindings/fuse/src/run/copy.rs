//! Copies and fills that are too plain or too small for a kernel.

use std::cmp::Reverse;
use std::ptr::{copy, with_exposed_provenance, with_exposed_provenance_mut};

use smallvec::SmallVec;

/// A length, with the stride of the source and that of the destination.
type Axis = (usize, isize, isize);

/// Copies elements of `size` bytes.
///
/// # Safety
///
/// The source must be readable and the destination writable, at each index of `shape`. Where they overlap, they must
/// have each element at the same index.
pub(super) unsafe fn copy_elements(
    size: usize,
    shape: &[usize],
    from: (usize, &[isize]),
    to: (usize, &[isize]),
) {
    let long = (0..shape.len()).filter(|&axis| shape[axis] > 1);
    let mut axes: SmallVec<[Axis; 4]> = long.map(|axis| (shape[axis], from.1[axis], to.1[axis])).collect();
    axes.sort_unstable_by_key(|axis| Reverse(axis.2.unsigned_abs()));
    axes.dedup_by(|inner, outer| {
        let continues = (outer.1, outer.2) == (inner.0 as isize * inner.1, inner.0 as isize * inner.2);
        if continues {
            *outer = (outer.0 * inner.0, inner.1, inner.2);
        }
        continues
    });
    let (from, to) = (with_exposed_provenance(from.0), with_exposed_provenance_mut(to.0));
    // SAFETY: the axes reach the caller's elements, in another order.
    unsafe {
        match size {
            1 => walk::<1>(&axes, from, to),
            2 => walk::<2>(&axes, from, to),
            4 => walk::<4>(&axes, from, to),
            8 => walk::<8>(&axes, from, to),
            16 => walk::<16>(&axes, from, to),
            _ => unreachable!("no element has that size"),
        }
    }
}

/// # Safety
///
/// As for `copy_elements`.
unsafe fn walk<const SIZE: usize>(axes: &[Axis], from: *const u8, to: *mut u8) {
    let dense = SIZE as isize;
    // SAFETY: each pointer is that of an element, and an array of bytes needs no alignment.
    unsafe {
        match *axes {
            [] => copy(from, to, SIZE),
            [(len, along, onto)] if along == dense && onto == dense => copy(from, to, len * SIZE),
            [(len, 0, onto)] if onto == dense => {
                let element = from.cast::<[u8; SIZE]>().read();
                (0..len).for_each(|place| to.cast::<[u8; SIZE]>().add(place).write(element));
            }
            [(len, along, onto)] => (0..len as isize)
                .for_each(|place| copy(from.offset(place * along), to.offset(place * onto), SIZE)),
            [(len, along, onto), ref inner @ ..] => (0..len as isize)
                .for_each(|place| walk::<SIZE>(inner, from.offset(place * along), to.offset(place * onto))),
        }
    }
}
