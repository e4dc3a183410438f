//! Makes a heat map or a domain colouring of a grid of any size, by keeping evenly spread samples.

use anyhow::Result;
use num_complex::Complex64;

use super::figure::{Axis, Content, Extent, Map, Panel, Series, nothing_to_draw};
use crate::args::PlotArgs;
use crate::formats::grid::Range;
use crate::values::column::Numbers;

/// The most samples along each side.
const SIDE: u64 = 1200;

pub struct Maps {
    /// The slower axis of the data, and the faster.
    axes: [Range; 2],
    /// Which of them runs across.
    across: usize,
    layers: Vec<(Series, Extent, Vec<Complex64>)>,
    rows: u64,
}

impl Maps {
    pub fn new(series: Vec<Series>, axes: [Range; 2], across: usize, args: &PlotArgs) -> Self {
        let cells = axes.iter().map(|axis| axis.count.min(SIDE) as usize).product();
        let layers = series
            .into_iter()
            .map(|one| (one, Extent::new(args.log_z), vec![Complex64::ZERO; cells]))
            .collect();
        Self { axes, across, layers, rows: 0 }
    }

    fn side(&self, axis: usize) -> usize {
        self.axes[axis].count.min(SIDE) as usize
    }

    pub fn add(&mut self, outputs: &[Numbers]) {
        for row in 0..outputs[0].re.len() {
            let indices = [self.rows / self.axes[1].count, self.rows % self.axes[1].count];
            let cell =
                |axis: usize| (indices[axis] * self.side(axis) as u64 / self.axes[axis].count) as usize;
            let place = cell(1 - self.across) * self.side(self.across) + cell(self.across);
            for ((_, extent, values), output) in self.layers.iter_mut().zip(outputs) {
                values[place] = output.get(row).to_complex();
                extent.add(values[place].re);
            }
            self.rows += 1;
        }
    }

    pub fn finish(self, limits: Option<(f64, f64)>) -> Result<Vec<Panel>> {
        // Each value stands in the middle of its cell.
        let [x, y] = [self.across, 1 - self.across].map(|axis| {
            let Range { name, low, high, count, is_log } = &self.axes[axis];
            Axis::new(name, (*low, *high), *is_log, 0.5 / (*count as f64 - 1.0).max(1.0))
        });
        let (columns, rows) = (self.side(self.across), self.side(1 - self.across));
        let panel = |(Series { name, is_complex }, extent, values): (Series, Extent, Vec<Complex64>)| {
            let scale = match extent.bounds {
                _ if is_complex && !values.is_empty() => {
                    Axis::phase(&format!("phase of {name} (degrees)"), 0.0)
                }
                Some(bounds) => Axis::new(&name, limits.unwrap_or(bounds), extent.is_log, 0.0),
                None => return Err(nothing_to_draw(extent)),
            };
            Ok(Panel {
                x: x.clone(),
                y: y.clone(),
                content: Content::Map(Map { columns, rows, values, scale, is_complex }),
            })
        };
        self.layers.into_iter().map(panel).collect()
    }
}
