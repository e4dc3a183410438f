//! The calls that reverse mode adds. Each goes over the rows of a reduction again, and sums what they give to a value
//! that has fewer axes.
//!
//! The target may keep axes of its own, if no reduction on the way covers them: each of its values then has its own
//! derivatives. With `m` of the shape (4, 3) and `w` of (3,):
//!
//! | target | by | sums along | has |
//! | --- | --- | --- | --- |
//! | `sum(m*w)` | `m` | | 0, 1 |
//! | `sum(m*w)` | `w` | 0 | 1 |
//! | `sum(m*w, axis=1)` | `w` | | 0, 1 |
//! | `m - mean(m*w)` | `w` | | an error |

use crate::array::shape::AxisSet;
use crate::graph::{ArrayId, CallId};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Gathering {
    /// The array that a `Gradient` fills, or `None` for the `Slope` nodes. It tells the target.
    pub result: Option<ArrayId>,
    /// The reduction whose rows it goes over, or `None` for those of the target itself.
    pub over: Option<CallId>,
    pub onto: Onto,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Onto {
    /// The result of another reduction.
    Result(CallId),
    Column(u32),
    /// A row array in memory. No sum of such arrays can be formed, so it must not need one.
    RowArray(u32),
    /// A shared output, to which each row adds for itself.
    Output,
}

/// The axes of a gathering's rows and those that it sums along, or why it cannot be done and what to do.
type Verdict = Result<(AxisSet, AxisSet), (&'static str, &'static str)>;

impl Gathering {
    /// `target` has the axes of the target's shape and those along which it varies, `over` the axes of the
    /// reduction's rows and those that it reduces, and `onto` those along which the receiver varies.
    pub(super) fn domain(self, target: [AxisSet; 2], over: [AxisSet; 2], onto: AxisSet) -> Verdict {
        let ([has, varies], [rows, reduced]) = (target, over);
        let (axes, own) = (rows | varies, onto & !varies);
        let summed = axes & !(varies | onto);
        match self.onto {
            Onto::Output if has != 0 => Err((
                "a derivative by a long array goes through reductions only if they leave one value, but these leave axes",
                "reduce along all axes, with no `keepdims=`",
            )),
            Onto::Output => Ok((axes, 0)),
            _ if reduced & varies != 0 => Err((
                "through this reduction each value depends on other rows, so it has no one slope for each element of a column",
                "differentiate a value that is reduced along the same axes, or pass the input as a parameter or a table",
            )),
            Onto::Column(_) | Onto::RowArray(_)
                if varies.checked_shr(own.trailing_zeros()).unwrap_or(0) != 0 =>
            {
                Err((
                    "the slopes by a column's elements go along the last axes, but this reduces an axis before one that it leaves",
                    "transpose the data, so that the reduced axes come last",
                ))
            }
            Onto::RowArray(_) if summed != 0 => Err((
                "this reduction counts a long row array several times, and the slopes of its copies cannot be summed",
                "pass it as a table, or broadcast it to all the rows first",
            )),
            _ => Ok((axes, summed)),
        }
    }
}
