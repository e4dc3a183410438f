//! Makes curves of any number of rows. The points wait in a temporary file until the axes are known,
//! and are then thinned to those that can be told apart.

use std::collections::BTreeSet;
use std::io::{BufReader, BufWriter, Read, Seek, Write};

use anyhow::{Context, Result};
use num_complex::Complex64;
use tempfile::SpooledTempFile;

use super::figure::{Axis, CURVE_COLORS, Content, Curve, Extent, Panel, Series, nothing_to_draw};
use crate::args::PlotArgs;
use crate::terminal::report;
use crate::values::column::Numbers;
use crate::wording::counted;

/// How many places across the plot are told apart, for lines and for dots.
const LINE_PLACES: f64 = 2000.0;
const DOT_PLACES: f64 = 300.0;

/// A path with more points than this, that can be told apart, is a cloud. It is drawn as dots.
const MAX_PATH_POINTS: usize = 50_000;

const MARGIN: f64 = 0.04;

/// One curve: the value or magnitude of an output, or its phase.
struct Trace {
    output: usize,
    is_phase: bool,
}

pub struct Curves {
    series: Vec<Series>,
    traces: Vec<Trace>,
    /// For each row, x and then each trace.
    points: BufWriter<SpooledTempFile>,
    rows: u64,
    x: Extent,
    y: Extent,
    last_x: f64,
    rises: bool,
    falls: bool,
    /// The rows are joined by a line even if x both rises and falls.
    is_path: bool,
}

impl Curves {
    pub fn new(series: Vec<Series>, args: &PlotArgs, is_path: bool) -> Self {
        let phases = (0..series.len())
            .filter(|&output| series[output].is_complex)
            .map(|output| Trace { output, is_phase: true });
        let traces =
            (0..series.len()).map(|output| Trace { output, is_phase: false }).chain(phases).collect();
        let (points, x, y) =
            (BufWriter::new(SpooledTempFile::new(8 << 20)), Extent::new(args.log_x), Extent::new(args.log_y));
        Self { series, traces, points, rows: 0, x, y, last_x: f64::NAN, rises: false, falls: false, is_path }
    }

    /// Adds rows. With no `xs`, they stand at their numbers.
    pub fn add(&mut self, xs: Option<&[f64]>, outputs: &[Numbers]) -> Result<()> {
        for row in 0..outputs[0].re.len() {
            let x = xs.map_or(self.rows as f64, |xs| xs[row]);
            self.x.add(x);
            (self.rises, self.falls) = (self.rises || x > self.last_x, self.falls || x < self.last_x);
            self.last_x = if x.is_nan() { self.last_x } else { x };
            self.points.write_all(&x.to_ne_bytes())?;
            for trace in &self.traces {
                let Numbers { re, im } = outputs[trace.output];
                let part = if trace.is_phase { |z: Complex64| z.arg().to_degrees() } else { Complex64::norm };
                let y = im.map_or(re[row], |im| part(Complex64::new(re[row], im[row])));
                if !trace.is_phase {
                    self.y.add(y);
                }
                self.points.write_all(&y.to_ne_bytes()).context("cannot write a temporary file")?;
            }
            self.rows += 1;
        }
        Ok(())
    }

    pub fn finish(self, x_label: &str, limits: Option<(f64, f64)>) -> Result<Vec<Panel>> {
        let is_ordered = !(self.rises && self.falls);
        let x_bounds = self.x.bounds.ok_or_else(|| nothing_to_draw(self.x))?;
        let x = Axis::new(x_label, x_bounds, self.x.is_log, if is_ordered { 0.0 } else { MARGIN });
        let y_bounds = self.y.bounds.ok_or_else(|| nothing_to_draw(self.y))?;
        let names: Vec<_> = self
            .series
            .iter()
            .map(|one| if one.is_complex { format!("|{}|", one.name) } else { one.name.clone() })
            .collect();
        let label = if let [only] = &names[..] { only } else { "" };
        let y = Axis::new(
            label,
            limits.unwrap_or(y_bounds),
            self.y.is_log,
            if limits.is_some() { 0.0 } else { MARGIN },
        );
        let phase = Axis::phase("phase (degrees)", MARGIN);
        let left_out = self.x.left_out.max(self.y.left_out);
        if left_out > 0 {
            let or_negative =
                if self.x.is_log || self.y.is_log { ", or not above 0 on a logarithmic axis" } else { "" };
            report::warn(format!("left out {}: NaN or infinite{or_negative}", counted(left_out, "point")));
        }

        let mut file = self.points.into_inner().map_err(|error| error.into_error())?;
        file.rewind()?;
        let (mut file, mut bytes) = (BufReader::new(file), [0; 8]);
        let mut next = || file.read_exact(&mut bytes).map(|()| f64::from_ne_bytes(bytes));
        let mut pens: Vec<_> = self.traces.iter().map(|_| Pen::default()).collect();
        for _ in 0..self.rows {
            let across = x.fraction(next()?);
            for (pen, trace) in pens.iter_mut().zip(&self.traces) {
                let point = (across, if trace.is_phase { &phase } else { &y }.fraction(next()?));
                match (is_ordered, self.is_path) {
                    (true, _) => pen.line_to(point, trace.is_phase),
                    (false, true) => pen.path_to(point, trace.is_phase),
                    (false, false) => pen.dot(point),
                }
            }
        }

        let mut curves = [Vec::new(), Vec::new()];
        for (pen, Trace { output, is_phase }) in pens.into_iter().zip(self.traces) {
            let name = if is_phase { &self.series[output].name } else { &names[output] }.clone();
            let color = CURVE_COLORS[output % CURVE_COLORS.len()];
            curves[usize::from(is_phase)].push(Curve { name, color, strokes: pen.finish() });
        }
        let filled = curves.into_iter().zip([y, phase]).filter(|(curves, _)| !curves.is_empty());
        Ok(filled.map(|(curves, y)| Panel { x: x.clone(), y, content: Content::Curves(curves) }).collect())
    }
}

type Point = (f64, f64);

#[derive(Default)]
struct Pen {
    strokes: Vec<Vec<Point>>,
    /// The first, lowest, highest and last of the points at the current place.
    place: Option<[Point; 4]>,
    previous: Option<Point>,
    is_down: bool,
    /// A point has been left out since the last one.
    has_gap: bool,
    dots: BTreeSet<(u16, u16)>,
    path_points: usize,
}

fn is_shown((x, y): Point) -> bool {
    (0.0..=1.0).contains(&x) && (0.0..=1.0).contains(&y)
}

impl Pen {
    fn line_to(&mut self, point: Point, wraps: bool) {
        // A line that leaves the frame, or enters it, is drawn as far as the edge.
        if let Some(from) = self.previous.replace(point).filter(|&from| is_shown(from) != is_shown(point)) {
            let edge = if is_shown(from) { point.1 } else { from.1 }.clamp(0.0, 1.0);
            let share = (edge - from.1) / (point.1 - from.1);
            if share > 0.0 {
                self.add((from.0 + share * (point.0 - from.0), edge), wraps);
            }
        }
        self.add(point, wraps);
    }

    fn add(&mut self, point: Point, wraps: bool) {
        if !is_shown(point) {
            self.has_gap = true;
            return;
        }
        match &mut self.place {
            Some([first, low, high, last])
                if (first.0 * LINE_PLACES).floor() == (point.0 * LINE_PLACES).floor() =>
            {
                *low = if point.1 < low.1 { point } else { *low };
                *high = if point.1 > high.1 { point } else { *high };
                *last = point;
            }
            place => {
                // A phase that passes 180 degrees comes back at -180, and no line joins the two.
                let has_wrapped = wraps && place.is_some_and(|[.., last]| (last.1 - point.1).abs() > 0.5);
                self.flush();
                self.is_down &= !self.has_gap && !has_wrapped;
                self.place = Some([point; 4]);
            }
        }
        self.has_gap = false;
    }

    fn flush(&mut self) {
        let Some(mut points) = self.place.take().map(Vec::from) else { return };
        if (points[1].0 - points[0].0).abs() > (points[2].0 - points[0].0).abs() {
            points.swap(1, 2);
        }
        points.dedup();
        match self.strokes.last_mut() {
            Some(stroke) if self.is_down => stroke.extend(points),
            _ => self.strokes.push(points),
        }
        self.is_down = true;
    }

    fn path_to(&mut self, point: Point, wraps: bool) {
        if self.path_points == MAX_PATH_POINTS {
            self.path_points += 1;
            std::mem::take(&mut self.strokes).into_iter().flatten().for_each(|point| self.dot(point));
        }
        if self.path_points > MAX_PATH_POINTS {
            return self.dot(point);
        }
        let last = self.strokes.last().and_then(|stroke| stroke.last()).filter(|_| self.is_down);
        match last.map(|last| ((last.0 - point.0).abs(), (last.1 - point.1).abs())) {
            _ if !is_shown(point) => return self.is_down = false,
            Some((across, up)) if across.max(up) * LINE_PLACES < 1.0 => return,
            Some((_, up)) if !wraps || up <= 0.5 => {
                self.strokes.last_mut().expect("the pen is down").push(point)
            }
            _ => self.strokes.push(vec![point]),
        }
        (self.is_down, self.path_points) = (true, self.path_points + 1);
    }

    fn dot(&mut self, point: Point) {
        if is_shown(point) && self.dots.insert(((point.0 * DOT_PLACES) as u16, (point.1 * DOT_PLACES) as u16))
        {
            self.strokes.push(vec![point]);
        }
    }

    fn finish(mut self) -> Vec<Vec<Point>> {
        self.flush();
        self.strokes
    }
}
