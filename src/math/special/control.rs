//! Branches and loops inside an expansion. A group of rows skips an arm that none of them takes,
//! so a function pays only for the regions that its arguments fall in.

use crate::graph::expr::{Mask, Real};

/// `yes()` where `condition` holds, and `no()` elsewhere.
pub(super) fn branch<'g>(
    condition: Mask<'g>,
    yes: impl FnOnce() -> Real<'g>,
    no: impl FnOnce() -> Real<'g>,
) -> Real<'g> {
    let [result] = branch_parts(condition, || [yes()], || [no()]);
    result
}

/// The same for several values.
pub(super) fn branch_parts<'g, const N: usize>(
    condition: Mask<'g>,
    yes: impl FnOnce() -> [Real<'g>; N],
    no: impl FnOnce() -> [Real<'g>; N],
) -> [Real<'g>; N] {
    let builder = condition.builder;
    if let Some(known) = builder.constant_bits(condition.value) {
        return if known != 0 { yes() } else { no() };
    }
    builder.begin_if(condition.value);
    let yes = yes();
    builder.begin_else();
    let no = no();
    let merged = builder.end_if(&std::array::from_fn::<_, N, _>(|at| (yes[at].value, no[at].value)));
    std::array::from_fn(|at| Real::new(builder, merged[at]))
}
