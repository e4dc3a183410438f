//! The plans of a program's last few runs. A loop that calls it again and again is checked and planned once, also
//! where the length of the first axis changes.

use std::ops::RangeInclusive;
use std::sync::{Arc, RwLock};

use super::layout::Layout;
use super::steps::Plan;
use crate::array::overlap::overlaps_itself;
use crate::array::shape::{Shape, has_axis};
use crate::costs::tuning::RECENT_PLANS;
use crate::runtime::data::aliasing::Alias;
use crate::runtime::data::bindings::{Binding, Bindings, OwnAxes};
use crate::runtime::data::shapes::Outline;

/// Stands for the length of the first axis in a signature.
const ANY_LENGTH: usize = usize::MAX;

#[derive(Default)]
pub(crate) struct RecentPlans {
    pub outlines: Recent<Outline>,
    /// Each with the common shape that it was made for.
    pub plans: Recent<(Plan, Shape)>,
}

struct Entry<T> {
    /// All that the checks and the plan depend on, as `describe` gives it.
    signature: Vec<[usize; 2]>,
    lengths: RangeInclusive<usize>,
    aliases: Vec<Alias>,
    made: Arc<T>,
}

/// Nobody waits for the lock, so a fork cannot strand a run. One that misses it plans for itself.
pub(crate) struct Recent<T>(RwLock<Vec<Entry<T>>>);

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self(RwLock::default())
    }
}

/// Gives `visit` a word for each binding's kind and type, and each length with its stride, while it gives true.
/// A binding's first length comes with its position.
#[inline(always)]
fn describe(bindings: &Bindings<'_>, mut visit: impl FnMut([usize; 2], Option<usize>) -> bool) -> bool {
    for (position, binding) in bindings.all().iter().enumerate() {
        let (kind, dimensions) = match (binding.array(), binding) {
            (Some(array), _) => {
                let form =
                    2 + usize::from(array.is_swapped) + 2 * usize::from(matches!(binding, Binding::Slice(_)));
                (form + ((array.element as usize) << 4), &*array.dimensions)
            }
            (None, Binding::Value(value)) => (1 + ((value.ty() as usize) << 4), &[][..]),
            (None, Binding::Shared(element)) => (6 + ((*element as usize) << 4), &[][..]),
            (None, _) => (0, &[][..]),
        };
        if !visit([kind, dimensions.len()], None) {
            return false;
        }
        let Some((first, others)) = dimensions.split_first() else { continue };
        if !visit([first.len, first.stride as usize], Some(position)) {
            return false;
        }
        for other in others {
            if !visit([other.len, other.stride as usize], None) {
                return false;
            }
        }
    }
    for OwnAxes { array, is_listed } in bindings.own_axes().iter().flatten() {
        let strides =
            array.dimensions.iter().filter(|_| *is_listed).map(|dimension| [dimension.stride as usize, 0]);
        let form = [array.is_swapped, array.is_near(), array.is_dense()]
            .into_iter()
            .fold(0, |bits, flag| 2 * bits + usize::from(flag));
        if !strides.chain([[array.element as usize, form]]).all(|words| visit(words, None)) {
            return false;
        }
    }
    let may_defer = usize::from(bindings.may_defer);
    let Some(shape) = &bindings.shape else { return visit([may_defer, 0], None) };
    let first = |axis| (axis == 0).then_some(bindings.all().len());
    visit([2 + may_defer, shape.len()], None)
        && shape.iter().enumerate().all(|(axis, &len)| visit([len, 0], first(axis)))
}

impl<T> Entry<T> {
    /// The length of the first axis, if the data fits.
    #[inline(always)]
    fn fit(&self, bindings: &Bindings<'_>) -> Option<usize> {
        let (mut expected, mut least, mut most) =
            (self.signature.iter(), *self.lengths.start(), *self.lengths.end());
        let fits = describe(
            bindings,
            #[inline(always)]
            |[first, second], position| match expected.next() {
                Some(&[ANY_LENGTH, stride]) if position.is_some() => {
                    let fits = stride == second && least <= first && first <= most;
                    (least, most) = (first, first);
                    fits
                }
                Some(&[one, other]) => one == first && other == second,
                None => false,
            },
        );
        fits.then_some(least)
    }
}

impl<T> Recent<T> {
    /// Gives the length of the first axis too.
    #[inline(always)]
    pub fn find(&self, bindings: &Bindings<'_>, aliases: &[Alias]) -> Option<(Arc<T>, usize)> {
        let entries = self.0.try_read().ok().filter(|_| bindings.is_self_contained())?;
        for entry in entries.iter().rev() {
            if let Some(length) = entry.fit(bindings).filter(|_| entry.aliases == aliases) {
                return Some((entry.made.clone(), length));
            }
        }
        None
    }

    /// `lengths` has those of the first axis that it serves, if it serves several.
    pub fn keep(
        &self,
        (bindings, layout, aliases): (&Bindings<'_>, &Layout, &[Alias]),
        made: T,
        lengths: Option<RangeInclusive<usize>>,
    ) -> (Arc<T>, usize) {
        let (made, length) = (Arc::new(made), layout.shape.first().copied().unwrap_or(1));
        let lengths = lengths.filter(|lengths| can_stretch(bindings, layout, *lengths.end()));
        let inputs = bindings.inputs().len();
        let follows_length = |position: usize| match bindings.all().get(position).and_then(Binding::array) {
            Some(_) if position >= inputs => {
                layout.outputs.get(position - inputs).is_some_and(|&(_, axes)| has_axis(axes, 0))
            }
            Some(array) => array.along(0, layout.shape.len()).is_some(),
            None => true,
        };
        let mut signature = Vec::new();
        describe(bindings, |[first, second], position| {
            let is_open = lengths.is_some() && position.is_some_and(follows_length);
            signature.push([if is_open { ANY_LENGTH } else { first }, second]);
            true
        });
        if let Some(mut entries) = self.0.try_write().ok().filter(|_| layout.is_self_contained) {
            if entries.len() == RECENT_PLANS {
                entries.remove(0);
            }
            let lengths = lengths.unwrap_or(length..=length);
            entries.push(Entry { signature, lengths, aliases: aliases.into(), made: made.clone() });
        }
        (made, length)
    }
}

/// Whether the outputs would pass their checks with a first axis of any length up to `longest`.
fn can_stretch(bindings: &Bindings<'_>, layout: &Layout, longest: usize) -> bool {
    bindings.outputs().iter().enumerate().all(|(position, binding)| {
        let (Some(given), Some((array, axes))) = (binding.array(), layout.outputs.get(position)) else {
            return binding.array().is_none();
        };
        let stretched = || array.with_dimensions(|own| own[0].len = longest);
        !has_axis(*axes, 0) || (given.dimensions[0].len == layout.shape[0] && !overlaps_itself(&stretched()))
    })
}
