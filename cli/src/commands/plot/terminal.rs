//! Draws a figure in text: curves in Braille dots, and maps in half blocks or, with no colour, in shades.

use super::figure::{Content, Curve, Figure, Map, Panel, Rgb};
use crate::wording::printable;

const SHADES: &[u8] = b".:-=+*#%@";

/// How many colours the terminal has.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Palette {
    None,
    Indexed,
    Full,
}

impl Palette {
    fn detect() -> Self {
        // Asking switches on escapes in a Windows console, which would otherwise print them.
        console::colors_enabled();
        match supports_color::on(supports_color::Stream::Stdout) {
            None => Palette::None,
            Some(level) if level.has_16m => Palette::Full,
            Some(_) => Palette::Indexed,
        }
    }

    fn paint(self, text: char, front: Rgb, back: Option<Rgb>) -> String {
        let code = |layer: u8, color @ [red, green, blue]: Rgb| match self {
            Palette::Full => format!("\x1b[{layer};2;{red};{green};{blue}m"),
            // The cube's levels are 0, 95, 135, 175, 215 and 255.
            _ => format!(
                "\x1b[{layer};5;{}m",
                16 + color.iter().fold(0, |index, part| 6 * index + part.saturating_sub(35) / 40)
            ),
        };
        match self {
            Palette::None => text.into(),
            _ => format!(
                "{}{}{text}\x1b[0m",
                code(38, front),
                back.map(|back| code(48, back)).unwrap_or_default()
            ),
        }
    }

    /// One character of a map, at `level` on its scale.
    fn shade(self, level: f64, upper: Rgb, lower: Rgb) -> String {
        match self {
            Palette::None if level.is_nan() => " ".into(),
            Palette::None => {
                char::from(SHADES[((level * SHADES.len() as f64) as usize).min(SHADES.len() - 1)]).into()
            }
            _ => self.paint('▀', upper, Some(lower)),
        }
    }
}

pub fn draw(figure: &Figure, size: Option<(u32, u32)>) -> String {
    let fitting = console::Term::stdout()
        .size_checked()
        .map(|(rows, columns)| (columns.min(160).into(), rows.min(48).into()));
    let (width, height) = size.or(fitting).unwrap_or((80, 24));
    let rows = ((height as usize).saturating_sub(2) / figure.panels.len()).saturating_sub(3).max(6);
    let ticks = figure.panels.iter().flat_map(|panel| panel.y.ticks(rows / 2));
    let gutter = ticks.map(|(_, label)| label.len()).max().unwrap_or(0);
    let canvas = Canvas {
        palette: Palette::detect(),
        gutter,
        columns: (width as usize).saturating_sub(gutter + 3).max(8),
        rows,
    };
    let mut lines = vec![format!("{:gutter$}  {}", "", printable(&figure.title, canvas.columns - 1))];
    for panel in &figure.panels {
        lines.extend(canvas.panel(panel, figure.has_legend()));
    }
    lines.iter().flat_map(|line| [line.trim_end(), "\n"]).collect()
}

struct Canvas {
    palette: Palette,
    /// The width of the labels on the left.
    gutter: usize,
    columns: usize,
    rows: usize,
}

/// Which of `count` cells a fraction falls in.
fn cell(fraction: f64, count: usize) -> usize {
    ((fraction * count as f64) as usize).min(count - 1)
}

impl Canvas {
    fn panel(&self, panel: &Panel, has_legend: bool) -> Vec<String> {
        let Self { gutter, columns, rows, .. } = *self;
        let (body, key) = match &panel.content {
            Content::Curves(curves) => {
                (self.curves(curves), if has_legend { self.legend(curves) } else { String::new() })
            }
            Content::Map(map) => (self.map(map), self.scale(map)),
        };
        let ticks = panel.y.ticks(rows / 2);
        let side =
            |(row, body): (usize, String)| match ticks.iter().find(|(at, _)| cell(1.0 - at, rows) == row) {
                Some((_, label)) => format!("{label:>gutter$} ┤{body}"),
                None => format!("{:gutter$} │{body}", ""),
            };
        let mut lines: Vec<_> = body.into_iter().enumerate().map(side).collect();

        let (mut rule, mut labels, mut ticks) =
            (vec!['─'; columns], String::new(), panel.x.ticks(columns / 10));
        ticks.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (at, label) in ticks {
            let column = cell(at, columns);
            let start = (gutter + 2 + column)
                .saturating_sub(label.len() / 2)
                .min((gutter + 3 + columns).saturating_sub(label.len()));
            if start > labels.len() {
                rule[column] = '┬';
                labels = format!("{labels:start$}{label}");
            }
        }
        lines.push(format!("{:gutter$} └{}", "", String::from_iter(rule)));
        lines.push(labels);
        let upward =
            if panel.y.label.is_empty() { String::new() } else { format!("↑ {}   ", panel.y.label) };
        lines.push(format!("{:gutter$}  {upward}→ {}   {key}", "", panel.x.label));
        lines
    }

    fn curves(&self, curves: &[Curve]) -> Vec<String> {
        const DOTS: [[u32; 2]; 4] = [[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]];
        let mut cells = vec![(0, [0; 3]); self.columns * self.rows];
        let place =
            |(x, y): (f64, f64)| (cell(x, 2 * self.columns) as f64, cell(1.0 - y, 4 * self.rows) as f64);
        for curve in curves {
            for stroke in &curve.strokes {
                for (index, &point) in stroke.iter().enumerate() {
                    let (from, to) = (place(stroke[index.saturating_sub(1)]), place(point));
                    let steps = (to.0 - from.0).abs().max((to.1 - from.1).abs()).max(1.0);
                    for share in (0..=steps as u32).map(|step| f64::from(step) / steps) {
                        let [x, y] = [(from.0, to.0), (from.1, to.1)]
                            .map(|(a, b)| (a + (b - a) * share).round() as usize);
                        let (dots, color) = &mut cells[y / 4 * self.columns + x / 2];
                        (*dots, *color) = (*dots | DOTS[y % 4][x % 2], curve.color);
                    }
                }
            }
        }
        let show = |&(dots, color): &(u32, Rgb)| match char::from_u32(0x2800 + dots) {
            Some(pattern) if dots != 0 => self.palette.paint(pattern, color, None),
            _ => " ".into(),
        };
        cells.chunks(self.columns).map(|row| row.iter().map(show).collect()).collect()
    }

    fn legend(&self, curves: &[Curve]) -> String {
        curves
            .iter()
            .map(|curve| format!("{} {}  ", self.palette.paint('━', curve.color, None), curve.name))
            .collect()
    }

    fn map(&self, map: &Map) -> Vec<String> {
        let shade = |column: usize, row: usize| {
            let x = (column as f64 + 0.5) / self.columns as f64;
            let y = |within: f64| 1.0 - (row as f64 + within) / self.rows as f64;
            self.palette.shade(map.level(x, y(0.5)), map.color(x, y(0.25)), map.color(x, y(0.75)))
        };
        (0..self.rows).map(|row| (0..self.columns).map(|column| shade(column, row)).collect()).collect()
    }

    fn scale(&self, map: &Map) -> String {
        let shade = |step: usize| {
            let level = (step as f64 + 0.5) / SHADES.len() as f64;
            self.palette.shade(level, map.scale_color(level), map.scale_color(level))
        };
        let [start, end] = map.scale.ends();
        format!("{}: {start} {} {end}", map.scale.label, (0..SHADES.len()).map(shade).collect::<String>())
    }
}
