//! Broadcasting and reductions as plain loops.

use numlift::Complex64;

/// Every index of a shape, in C order.
pub fn indices(shape: &[usize]) -> impl Iterator<Item = Vec<usize>> {
    (0..shape.iter().product()).map(move |mut position: usize| {
        let mut index = shape.to_vec();
        for at in index.iter_mut().rev() {
            (*at, position) = (position % *at, position / *at);
        }
        index
    })
}

/// The shape that some arrays broadcast to, with lengths of 1 before it up to `ndim`.
pub fn broadcast(ndim: usize, arrays: &[&Plain]) -> Vec<usize> {
    let mut shape = vec![1; ndim];
    for array in arrays {
        let lens = shape.iter_mut().rev().zip(array.shape.iter().rev());
        lens.filter(|(_, own)| **own != 1).for_each(|(len, own)| *len = *own);
    }
    shape
}

#[derive(Clone, Debug)]
pub struct Plain {
    pub shape: Vec<usize>,
    pub values: Vec<Complex64>,
}

impl Plain {
    pub fn from_fn(shape: &[usize], value: impl Fn(&[usize]) -> Complex64) -> Self {
        Self { shape: shape.to_vec(), values: indices(shape).map(|index| value(&index)).collect() }
    }

    /// Its element at an index of a shape that it broadcasts to.
    pub fn at(&self, index: &[usize]) -> Complex64 {
        let own = index[index.len() - self.shape.len()..].iter().zip(&self.shape);
        self.values[own.fold(0, |position, (&at, &len)| position * len + if len == 1 { 0 } else { at })]
    }

    /// Reduces the rows that `counts`, and leaves a length of 1 along the axes.
    pub fn reduce(&self, name: &str, axes: &[usize], counts: impl Fn(&[usize]) -> bool) -> Self {
        let pick = |is_reduced| -> Vec<usize> {
            (0..self.shape.len())
                .map(|axis| if axes.contains(&axis) == is_reduced { self.shape[axis] } else { 1 })
                .collect()
        };
        Self::from_fn(&pick(false), |kept| {
            let inner = pick(true);
            let rows =
                indices(&inner).map(|index| index.iter().zip(kept).map(|(a, b)| a + b).collect::<Vec<_>>());
            let rows: Vec<_> = rows
                .enumerate()
                .filter(|(_, row)| counts(row))
                .map(|(at, row)| (at, self.at(&row)))
                .collect();
            reduce(name, &rows)
        })
    }
}

fn reduce(name: &str, rows: &[(usize, Complex64)]) -> Complex64 {
    let (values, count) = (rows.iter().map(|&(_, value)| value), rows.len() as f64);
    let mean = values.clone().sum::<Complex64>() / count;
    let sign = if name.ends_with("min") { 1.0 } else { -1.0 };
    let first_nan = rows.iter().find(|row| row.1.re.is_nan());
    let best = rows.iter().reduce(|best, row| if sign * row.1.re < sign * best.1.re { row } else { best });
    let best = first_nan.or(best);
    match name {
        "sum" => values.sum(),
        "prod" => values.product(),
        "mean" => mean,
        "var" => (values.map(|value| (value - mean).norm_sqr()).sum::<f64>() / count).into(),
        "std" => reduce("var", rows).re.sqrt().into(),
        "min" | "max" => best.map_or(f64::NAN.into(), |best| best.1),
        "argmin" | "argmax" => best.map_or(-1.0, |best| best.0 as f64).into(),
        "any" => f64::from(values.clone().any(|value| value.re != 0.0)).into(),
        _ => f64::from(values.clone().all(|value| value.re != 0.0)).into(),
    }
}
