//! Draws a figure as PNG or SVG, in a font that is part of the program.

use anyhow::{Result, anyhow, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use plotters::style::{FontTransform, register_font};

use super::figure::{Axis, Content, Curve, Figure, Map, Panel, Rgb};
use crate::wording::printable;

const FONT: &str = "DejaVu Sans, Verdana, sans-serif";
const FONT_SIZE: i32 = 16;
/// In the legend: the room for a sample of the line, and for each letter after it.
const LEGEND_LEAD: i32 = 42;
const LETTER_WIDTH: i32 = 10;
const INK: RGBColor = RGBColor(40, 40, 40);
const GRID: RGBColor = RGBColor(222, 222, 222);
const MINOR_GRID: RGBColor = RGBColor(242, 242, 242);

/// Lines have no smoothing of their own, so a PNG is drawn this much larger and then averaged.
const OVERSAMPLING: u32 = 2;

/// A rectangle in the picture's own pixels.
#[derive(Clone, Copy)]
struct Frame {
    left: i32,
    top: i32,
    width: i32,
    height: i32,
}

impl Frame {
    fn at(self, (x, y): (f64, f64)) -> (f64, f64) {
        (
            f64::from(self.left) + x * f64::from(self.width),
            f64::from(self.top) + (1.0 - y) * f64::from(self.height),
        )
    }

    /// The pixels inside it, where `color` takes fractions of its sides.
    fn paint(self, color: impl Fn(f64, f64) -> Rgb) -> (Frame, Vec<u8>) {
        let middle = |index: i32, count: i32| (f64::from(index) + 0.5) / f64::from(count);
        let places = (0..self.height).rev().flat_map(|y| (0..self.width).map(move |x| (x, y)));
        (self, places.flat_map(|(x, y)| color(middle(x, self.width), middle(y, self.height))).collect())
    }
}

pub fn png(figure: &Figure, (width, height): (u32, u32)) -> Result<Vec<u8>> {
    let scale = if width * height <= 4_000_000 { OVERSAMPLING } else { 1 };
    let mut large = vec![0; (3 * width * height * scale * scale) as usize];
    let images =
        draw(BitMapBackend::with_buffer(&mut large, (width * scale, height * scale)), figure, scale as i32)?;
    let (row, scale) = (width as usize, scale as usize);
    let average = |index: usize| {
        let (y, x, part) = (index / 3 / row * scale, index / 3 % row * scale, index % 3);
        let samples =
            (0..scale * scale).map(|k| large[3 * ((y + k / scale) * row * scale + x + k % scale) + part]);
        (samples.map(usize::from).sum::<usize>() / (scale * scale)) as u8
    };
    let mut pixels: Vec<u8> = (0..3 * row * height as usize).map(average).collect();
    for (frame, image) in images {
        for (line, y) in image.chunks_exact(3 * frame.width as usize).zip(frame.top as usize..) {
            pixels[3 * (y * row + frame.left as usize)..][..line.len()].copy_from_slice(line);
        }
    }
    encode_png(&pixels, (width, height))
}

pub fn svg(figure: &Figure, (width, height): (u32, u32)) -> Result<Vec<u8>> {
    // Coordinates are whole numbers, so finer ones make smoother curves.
    const SCALE: i32 = 8;
    let (mut drawn, fine) = (String::new(), (width * SCALE as u32, height * SCALE as u32));
    let images = draw(SVGBackend::with_string(&mut drawn, fine), figure, SCALE)?;
    let size = |(width, height)| format!("width=\"{width}\" height=\"{height}\"");
    let mut text =
        drawn.trim_end().trim_end_matches("</svg>").replacen(&size(fine), &size((width, height)), 1);
    for (frame, image) in images {
        let data = BASE64_STANDARD.encode(encode_png(&image, (frame.width as u32, frame.height as u32))?);
        let [x, y, width, height] =
            [frame.left, frame.top, frame.width, frame.height].map(|length| length * SCALE);
        text += &format!(
            "<image x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" href=\"data:image/png;base64,{data}\"/>\n"
        );
    }
    Ok((text + "</svg>\n").into_bytes())
}

fn encode_png(pixels: &[u8], (width, height): (u32, u32)) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(pixels)?;
    writer.finish()?;
    Ok(bytes)
}

/// Draws all but the maps, whose pixels it gives back.
fn draw<B: DrawingBackend>(backend: B, figure: &Figure, scale: i32) -> Result<Vec<(Frame, Vec<u8>)>> {
    register_font(FONT, FontStyle::Normal, dejavu::sans::regular())
        .map_err(|_| anyhow!("the font cannot be read"))?;
    let canvas = Canvas { area: backend.into_drawing_area(), scale };
    let (width, height) = canvas.area.dim_in_pixel();
    let (width, height) = (width as i32 / scale, height as i32 / scale);
    checked(canvas.area.fill(&WHITE))?;
    let title_size = (2 * width / figure.title.chars().count().max(1) as i32).clamp(12, 19);
    canvas.text(&figure.title, (f64::from(width) / 2.0, 22.0), title_size, (HPos::Center, false))?;

    let ticks = figure.panels.iter().flat_map(|panel| panel.y.ticks(10));
    let left = 52 + 8 * ticks.map(|(_, label)| label.len()).max().unwrap_or(0) as i32;
    let (share, mut images) = ((height - 44) / figure.panels.len() as i32, Vec::new());
    // The legend stands beside the curves, in up to a third of the width.
    let names = figure.panels.iter().flat_map(|panel| match &panel.content {
        Content::Curves(curves) if figure.has_legend() => &curves[..],
        _ => &[],
    });
    let letters = names
        .map(|curve| {
            curve.name.chars().count().min(((width / 3 - LEGEND_LEAD) / LETTER_WIDTH).max(2) as usize)
        })
        .max();
    for (panel, index) in figure.panels.iter().zip(0..) {
        let legend = letters.map_or(30, |letters| LEGEND_LEAD + LETTER_WIDTH * letters as i32 + 8);
        let right = if matches!(panel.content, Content::Map(_)) { 130 } else { legend };
        let frame = Frame { left, top: 44 + index * share, width: width - left - right, height: share - 58 };
        ensure!(
            frame.width >= 20 && frame.height >= 20,
            "{width}x{height} is too small for this plot\nhelp: give a larger --size"
        );
        canvas.axes(frame, panel)?;
        match &panel.content {
            Content::Curves(curves) => canvas.curves(frame, curves, letters)?,
            Content::Map(map) => images.extend(canvas.map(frame, map)?),
        }
    }
    checked(canvas.area.present())?;
    Ok(images)
}

fn checked(result: Result<(), impl std::error::Error>) -> Result<()> {
    result.map_err(|error| anyhow!("cannot draw the plot: {error}"))
}

struct Canvas<B: DrawingBackend> {
    area: DrawingArea<B, Shift>,
    /// The backend's pixels for each of the picture's.
    scale: i32,
}

impl<B: DrawingBackend> Canvas<B> {
    fn is_bitmap(&self) -> bool {
        self.scale <= OVERSAMPLING as i32
    }

    fn pixel(&self, (x, y): (f64, f64)) -> (i32, i32) {
        ((x * f64::from(self.scale)).round() as i32, (y * f64::from(self.scale)).round() as i32)
    }

    fn text(&self, text: &str, at: (f64, f64), size: i32, (anchor, is_upright): (HPos, bool)) -> Result<()> {
        // The bitmap back end sets text a little high.
        let at = if self.is_bitmap() && !is_upright { (at.0, at.1 + 2.0) } else { at };
        let turn = if is_upright { FontTransform::Rotate270 } else { FontTransform::None };
        let font = (FONT, size * self.scale).into_font().transform(turn);
        checked(self.area.draw(&Text::new(
            text,
            self.pixel(at),
            font.color(&INK).pos(Pos::new(anchor, VPos::Center)),
        )))
    }

    fn line(&self, points: impl IntoIterator<Item = (f64, f64)>, color: RGBColor, width: i32) -> Result<()> {
        let mut points: Vec<_> = points.into_iter().map(|point| self.pixel(point)).collect();
        points.dedup();
        let style = color.stroke_width((width * self.scale) as u32);
        // One segment at a time, since the corners of a wide path grow spikes where it turns sharply.
        if self.is_bitmap() && width > 1 {
            return points.windows(2).try_for_each(|ends| {
                checked(self.area.draw(&Circle::new(ends[1], width * self.scale / 2 - 1, color.filled())))?;
                checked(self.area.draw(&PathElement::new(ends, style)))
            });
        }
        checked(self.area.draw(&PathElement::new(points, style)))
    }

    /// The ticks and the label of an upright axis, on the side of `frame` that `outward` points to.
    fn upright_axis(&self, frame: Frame, axis: &Axis, outward: f64, label_x: f64) -> Result<()> {
        let anchor = if outward < 0.0 { HPos::Right } else { HPos::Left };
        for (fraction, label) in axis.ticks(frame.height as usize / 40) {
            let (x, y) = frame.at((outward.max(0.0), fraction));
            self.line([(x, y), (x + 5.0 * outward, y)], INK, 1)?;
            self.text(&label, (x + 9.0 * outward, y), FONT_SIZE - 1, (anchor, false))?;
        }
        self.text(&axis.label, (label_x, frame.at((0.0, 0.5)).1), FONT_SIZE, (HPos::Center, true))
    }

    fn axes(&self, frame: Frame, panel: &Panel) -> Result<()> {
        let across = panel.y.minor_ticks().into_iter().map(|y| [(0.0, y), (1.0, y)]);
        for ends in across.chain(panel.x.minor_ticks().into_iter().map(|x| [(x, 0.0), (x, 1.0)])) {
            self.line(ends.map(|end| frame.at(end)), MINOR_GRID, 1)?;
        }
        for (fraction, _) in panel.y.ticks(frame.height as usize / 40) {
            self.line([frame.at((0.0, fraction)), frame.at((1.0, fraction))], GRID, 1)?;
        }
        for (fraction, label) in panel.x.ticks(frame.width as usize / 80) {
            let (x, y) = frame.at((fraction, 0.0));
            self.line([(x, y), frame.at((fraction, 1.0))], GRID, 1)?;
            self.line([(x, y), (x, y + 5.0)], INK, 1)?;
            self.text(&label, (x, y + 17.0), FONT_SIZE - 1, (HPos::Center, false))?;
        }
        let (x, y) = frame.at((0.5, 0.0));
        self.text(&panel.x.label, (x, y + 39.0), FONT_SIZE, (HPos::Center, false))?;
        self.upright_axis(frame, &panel.y, -1.0, 18.0)?;
        let corners =
            [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0), (0.0, 0.0)].map(|corner| frame.at(corner));
        corners.windows(2).try_for_each(|side| self.line(side.iter().copied(), INK, 1))
    }

    /// With a legend, `letters` says how many of each name it has room for.
    fn curves(&self, frame: Frame, curves: &[Curve], letters: Option<usize>) -> Result<()> {
        let color = |&Curve { color: [red, green, blue], .. }: &Curve| RGBColor(red, green, blue);
        for curve in curves {
            for stroke in &curve.strokes {
                match stroke[..] {
                    [dot] => checked(self.area.draw(&Circle::new(
                        self.pixel(frame.at(dot)),
                        2 * self.scale,
                        color(curve).filled(),
                    )))?,
                    _ => self.line(stroke.iter().map(|&point| frame.at(point)), color(curve), 2)?,
                }
            }
        }
        let Some(letters) = letters else { return Ok(()) };
        let (left, top) = frame.at((1.0, 1.0));
        for (curve, index) in curves.iter().take(frame.height as usize / 20).zip(0..) {
            let y = top + 10.0 + 20.0 * f64::from(index);
            self.line([(left + 14.0, y), (left + 36.0, y)], color(curve), 2)?;
            let name = printable(&curve.name, letters - usize::from(curve.name.chars().count() > letters));
            self.text(&name, (left + f64::from(LEGEND_LEAD), y), FONT_SIZE, (HPos::Left, false))?;
        }
        Ok(())
    }

    fn map(&self, frame: Frame, map: &Map) -> Result<[(Frame, Vec<u8>); 2]> {
        let bar = Frame { left: frame.left + frame.width + 18, width: 16, ..frame };
        self.upright_axis(bar, &map.scale, 1.0, f64::from(bar.left + 94))?;
        Ok([frame.paint(|x, y| map.color(x, y)), bar.paint(|_, level| map.scale_color(level))])
    }
}
