//! Branches and loops inside an expansion. A group of rows skips an arm that none of them takes,
//! so a function pays only for the regions that its arguments fall in.

use crate::graph::ir::expr::{Mask, Real};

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

/// Applies `step` to the state for as long as `goes_on` holds. No step limit counts these passes, so
/// the caller must bound them.
pub(super) fn repeat_while<'g, const N: usize>(
    first: [Real<'g>; N],
    goes_on: impl FnOnce([Real<'g>; N]) -> Mask<'g>,
    step: impl FnOnce([Real<'g>; N]) -> [Real<'g>; N],
) -> [Real<'g>; N] {
    let builder = first[0].builder;
    let carries = builder.begin_loop(&first.map(|part| part.value));
    let state = std::array::from_fn(|at| Real::new(builder, carries[at]));
    builder.loop_while(goes_on(state).value);
    let next = step(state);
    let nexts: [_; N] = std::array::from_fn(|at| (carries[at], next[at].value));
    let last = builder.end_loop(&nexts, &carries);
    std::array::from_fn(|at| Real::new(builder, last[at]))
}
