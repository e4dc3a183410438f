//! The axes that a reduction over rows names, before the count of dimensions is known.

/// Two sets of bits: bit `k` of `from_start` is axis `k`, and bit `k` of `from_end` is axis `-1 - k`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Axes {
    pub from_start: u32,
    pub from_end: u32,
}

impl Axes {
    /// No `axis=`, or `axis=None`.
    pub const ALL: Axes = Axes { from_start: !0, from_end: !0 };
    /// `axis=()`: each row is reduced on its own.
    pub const EMPTY: Axes = Axes { from_start: 0, from_end: 0 };
    /// How many axes can be named from each end. One bit is spare, so that no tuple equals `ALL`.
    pub const MOST: isize = 31;

    /// These axes and one more, unless that is past the limit.
    pub fn with(self, axis: isize) -> Option<Axes> {
        match axis {
            _ if !(-Self::MOST..Self::MOST).contains(&axis) => None,
            0.. => Some(Axes { from_start: self.from_start | 1 << axis, ..self }),
            _ => Some(Axes { from_end: self.from_end | 1 << (-1 - axis), ..self }),
        }
    }

    /// The set of axes in a shape of at most 64 dimensions, where bit `k` is axis `k`.
    pub fn resolve(self, ndim: usize) -> Result<u64, String> {
        if self == Self::ALL {
            return Ok(u64::MAX.checked_shl(ndim as u32).map_or(u64::MAX, |above| !above));
        }
        let mut set = 0u64;
        for axis in self.named() {
            let position = if axis < 0 { axis + ndim as isize } else { axis };
            if !(0..ndim.min(64) as isize).contains(&position) {
                let plural = if ndim == 1 { "" } else { "s" };
                return Err(format!("axis {axis} is out of range: the data has {ndim} dimension{plural}"));
            }
            if set & 1 << position != 0 {
                return Err(format!("axis {position} is named twice, once as {axis}"));
            }
            set |= 1 << position;
        }
        Ok(set)
    }

    pub fn named(self) -> impl Iterator<Item = isize> {
        let members = |set: u32| (0..32).filter(move |bit| set >> bit & 1 != 0);
        members(self.from_start).chain(members(self.from_end).map(|bit| -1 - bit))
    }
}

#[cfg(test)]
mod tests {
    use super::Axes;

    fn axes(named: &[isize]) -> Axes {
        named.iter().fold(Axes::EMPTY, |axes, &axis| axes.with(axis).unwrap())
    }

    #[test]
    fn axes_resolve_from_either_end() {
        assert_eq!(axes(&[0, -1]).resolve(3), Ok(0b101));
        assert_eq!(Axes::EMPTY.resolve(3), Ok(0));
        assert_eq!([0, 3, 64].map(|ndim| Axes::ALL.resolve(ndim).unwrap()), [0, 0b111, u64::MAX]);
        assert!(axes(&[-4]).resolve(3).unwrap_err().contains("out of range"));
        assert!(axes(&[2, -1]).resolve(3).unwrap_err().contains("twice"));
    }
}
