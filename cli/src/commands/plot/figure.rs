//! What a plot shows, whatever it is drawn on.

use std::f64::consts::{PI, TAU};

use anyhow::{Error, anyhow};
use num_complex::Complex64;

pub type Rgb = [u8; 3];

/// Curves take these in turn. They stay apart under the common kinds of colour blindness.
pub const CURVE_COLORS: [Rgb; 6] =
    [[0, 114, 178], [213, 94, 0], [0, 158, 115], [204, 121, 167], [230, 159, 0], [86, 180, 233]];

const NO_VALUE: Rgb = [200, 200, 200];

pub struct Figure {
    pub title: String,
    /// From top to bottom.
    pub panels: Vec<Panel>,
}

impl Figure {
    pub fn has_legend(&self) -> bool {
        self.panels.iter().any(|panel| matches!(&panel.content, Content::Curves(curves) if curves.len() > 1))
    }
}

pub struct Panel {
    pub x: Axis,
    pub y: Axis,
    pub content: Content,
}

pub enum Content {
    Curves(Vec<Curve>),
    Map(Map),
}

pub struct Curve {
    pub name: String,
    pub color: Rgb,
    /// Runs of joined points, each as fractions of the two axes. A run of one is a dot.
    pub strokes: Vec<Vec<(f64, f64)>>,
}

/// Values on a grid.
pub struct Map {
    pub columns: usize,
    pub rows: usize,
    /// Row by row, from the bottom.
    pub values: Vec<Complex64>,
    /// What the colours stand for: the value, or for a complex one its phase.
    pub scale: Axis,
    pub is_complex: bool,
}

impl Map {
    /// The value at fractions of the two axes.
    fn at(&self, x: f64, y: f64) -> Complex64 {
        let index = |fraction: f64, count: usize| ((fraction * count as f64) as usize).min(count - 1);
        self.values[index(y, self.rows) * self.columns + index(x, self.columns)]
    }

    /// Where the value at a point lies on the scale, from 0 to 1.
    pub fn level(&self, x: f64, y: f64) -> f64 {
        let z = self.at(x, y);
        self.scale.fraction(if self.is_complex { z.arg().to_degrees() } else { z.re }).clamp(0.0, 1.0)
    }

    pub fn color(&self, x: f64, y: f64) -> Rgb {
        if self.is_complex { domain_color(self.at(x, y)) } else { heat_color(self.level(x, y)) }
    }

    pub fn scale_color(&self, level: f64) -> Rgb {
        if self.is_complex { bytes(hue(level * TAU - PI)) } else { heat_color(level) }
    }
}

fn bytes(color: [f64; 3]) -> Rgb {
    color.map(|part| (255.0 * part).round() as u8)
}

/// From dark violet through teal to yellow, ever lighter, after Matplotlib's viridis.
fn heat_color(level: f64) -> Rgb {
    const STOPS: [Rgb; 9] = [
        [68, 1, 84],
        [71, 45, 123],
        [59, 82, 139],
        [44, 114, 142],
        [33, 145, 140],
        [40, 174, 128],
        [94, 201, 98],
        [173, 220, 48],
        [253, 231, 37],
    ];
    if level.is_nan() {
        return NO_VALUE;
    }
    let place = level * (STOPS.len() - 1) as f64;
    let below = (place as usize).min(STOPS.len() - 2);
    let mix = |part: usize| {
        let (low, high) = (f64::from(STOPS[below][part]), f64::from(STOPS[below + 1][part]));
        (low + (high - low) * (place - below as f64)) / 255.0
    };
    bytes([0, 1, 2].map(mix))
}

/// Red for the positive reals, and then round the colour wheel.
fn hue(phase: f64) -> [f64; 3] {
    [0.0, 1.0, 2.0].map(|part| (0.56 + 0.5 * (phase - part * TAU / 3.0).cos()).min(1.0))
}

/// The hue shows the phase. Zeros are black and poles white, with a band for each doubling between.
fn domain_color(z: Complex64) -> Rgb {
    let size = z.norm();
    if size.is_infinite() || size == 0.0 {
        return [if size == 0.0 { 0 } else { 255 }; 3];
    } else if size.is_nan() {
        return NO_VALUE;
    }
    let (band, light) = (0.8 + 0.2 * size.log2().rem_euclid(1.0), (size.log2() / 12.0).tanh());
    bytes(
        hue(z.arg())
            .map(|part| part * band)
            .map(|part| part + light * if light > 0.0 { 1.0 - part } else { part }),
    )
}

#[derive(Clone)]
pub struct Axis {
    pub label: String,
    /// The ends as positions: the values themselves, or their logarithms. They may run backwards.
    start: f64,
    end: f64,
    is_log: bool,
    is_angle: bool,
}

/// The least and the greatest of the values that an axis can show.
#[derive(Clone, Copy)]
pub struct Extent {
    pub is_log: bool,
    pub bounds: Option<(f64, f64)>,
    /// Values that have no place on the axis.
    pub left_out: u64,
}

impl Extent {
    pub fn new(is_log: bool) -> Self {
        Self { is_log, bounds: None, left_out: 0 }
    }

    pub fn add(&mut self, value: f64) {
        if !value.is_finite() || self.is_log && value <= 0.0 {
            self.left_out += 1;
        } else {
            self.bounds =
                Some(self.bounds.map_or((value, value), |(low, high)| (low.min(value), high.max(value))));
        }
    }
}

impl Axis {
    /// From `low` to `high`, and beyond each by `margin` of the whole.
    pub fn new(label: &str, (low, high): (f64, f64), is_log: bool, margin: f64) -> Self {
        let (start, end) = if is_log { (low.log10(), high.log10()) } else { (low, high) };
        let is_flat = (end - start).abs() <= (1e-14 * start.abs()).max(1e-300);
        let room = if is_flat { (0.1 * start.abs()).max(0.5) } else { margin * end - margin * start };
        let [start, end] = [start - room, end + room].map(|position| position.clamp(f64::MIN, f64::MAX));
        Self { label: label.into(), start, end, is_log, is_angle: false }
    }

    pub fn phase(label: &str, margin: f64) -> Self {
        Self { is_angle: true, ..Self::new(label, (-180.0, 180.0), false, margin) }
    }

    /// 0 at the start of the axis and 1 at its end.
    pub fn fraction(&self, value: f64) -> f64 {
        let position = if self.is_log { value.log10() } else { value };
        // Halves, so that a span of all finite numbers is finite.
        (0.5 * position - 0.5 * self.start) / (0.5 * self.end - 0.5 * self.start)
    }

    /// The values at its ends, to four digits.
    pub fn ends(&self) -> [String; 2] {
        [self.start, self.end]
            .map(|end| tick_label(rounded(if self.is_log { 10_f64.powf(end) } else { end }, 3)))
    }

    /// The fractions at which a logarithmic axis of a few decades has 2 to 9 times a power of ten.
    pub fn minor_ticks(&self) -> Vec<f64> {
        let (low, high) = (self.start.min(self.end), self.start.max(self.end));
        if !self.is_log || !(1.0..=6.0).contains(&(high - low)) {
            return Vec::new();
        }
        let decades = multiples(low.floor(), high, 1.0).into_iter();
        let values =
            decades.flat_map(|decade| (2..10).map(move |factor| f64::from(factor) * 10_f64.powf(decade)));
        values.map(|value| self.fraction(value)).filter(|fraction| (0.0..1.0).contains(fraction)).collect()
    }

    /// At most about `most` round values, as fractions with their labels.
    pub fn ticks(&self, most: usize) -> Vec<(f64, String)> {
        let (low, high, most) = (self.start.min(self.end), self.start.max(self.end), most.max(2) as f64);
        let values = if self.is_angle {
            multiples(low, high, if most < 5.0 { 180.0 } else { 90.0 })
        } else if !self.is_log {
            round_values(low, high, most)
        } else if high - low < 1.0 {
            round_values(10_f64.powf(low), 10_f64.powf(high).min(f64::MAX), most)
        } else {
            let factors: &[f64] = if high - low < 2.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let decades = multiples(low.floor(), high, ((high - low) / most).ceil());
            decades
                .iter()
                .flat_map(|&decade| factors.iter().map(move |factor| factor * 10_f64.powf(decade)))
                .collect()
        };
        // The fewest digits that leave each label true.
        let labels = |digits: usize| values.iter().map(move |&value| rounded(value, digits));
        let is_true =
            |(label, &value): (f64, &f64)| (self.fraction(label) - self.fraction(value)).abs() < 1e-3;
        let digits = (0..16).find(|&digits| labels(digits).zip(&values).all(is_true)).unwrap_or(16);
        let ticks = labels(digits).map(|value: f64| (self.fraction(value), tick_label(value)));
        ticks.filter(|(fraction, _)| (-1e-9..=1.0 + 1e-9).contains(fraction)).collect()
    }
}

/// To so many digits after the first.
fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.digits$e}").parse().unwrap_or(value)
}

fn multiples(low: f64, high: f64, step: f64) -> Vec<f64> {
    let first = (low / step - 1e-9).ceil();
    (0..100)
        .map(|count| (first + f64::from(count)) * step)
        .take_while(|value| value - 1e-9 * step <= high)
        .collect()
}

/// Multiples of 1, 2 or 5 times a power of ten.
fn round_values(low: f64, high: f64, most: f64) -> Vec<f64> {
    let least_step = high / most - low / most;
    let power = 10_f64.powf(least_step.log10().floor());
    let step = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power).find(|&step| step >= least_step);
    multiples(low, high, step.unwrap_or(10.0 * power))
}

fn tick_label(value: f64) -> String {
    let (plain, scientific) = ((value + 0.0).to_string(), format!("{value:e}"));
    if plain.trim_start_matches('-').len() <= 5.max(scientific.len() + 1) { plain } else { scientific }
}

/// An output of the formula.
pub struct Series {
    pub name: String,
    pub is_complex: bool,
}

pub fn nothing_to_draw(extent: Extent) -> Error {
    match extent {
        Extent { left_out: 0, .. } => anyhow!("there is nothing to draw: the data has no rows"),
        Extent { is_log: true, .. } => {
            anyhow!("there is nothing to draw: no value is finite and above 0, as a logarithmic axis needs")
        }
        _ => anyhow!("there is nothing to draw: every value is NaN or infinite"),
    }
}
