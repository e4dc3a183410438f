//! Random draws.

use crate::graph::expr::{Bits, Real};

/// `draw` counts the draws that this row has made before.
pub(crate) fn uniform(_draw: Bits<'_>) -> Real<'_> {
    todo!()
}
pub(crate) fn gauss(_draw: Bits<'_>) -> Real<'_> {
    todo!()
}
