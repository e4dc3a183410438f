//! Plots, checked by where their ink is.

use std::fs::File;
use std::io::BufReader;

use crate::support::{Folder, numlift};

struct Picture {
    width: usize,
    height: usize,
    pixels: Vec<u8>,
}

impl Picture {
    fn of(line: &str) -> Self {
        let folder = Folder::new();
        folder.numlift(&format!("plot {line} -o plot.png")).ok();
        let file = BufReader::new(File::open(folder.path("plot.png")).unwrap());
        let mut reader = png::Decoder::new(file).read_info().unwrap();
        let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
        let frame = reader.next_frame(&mut pixels).unwrap();
        Self { width: frame.width as usize, height: frame.height as usize, pixels }
    }

    /// The colour at fractions of the width and, from the bottom, of the height.
    fn at(&self, x: f64, y: f64) -> [u8; 3] {
        let (column, row) = ((x * self.width as f64) as usize, ((1.0 - y) * self.height as f64) as usize);
        self.pixels.as_chunks().0[row * self.width + column]
    }

    /// How high the first curve is at a fraction of the width.
    fn height_at(&self, x: f64) -> f64 {
        let is_blue = |[red, _, blue]: [u8; 3]| blue.saturating_sub(red) > 120;
        (1..1000).map(|step| f64::from(step) / 1000.0).find(|&y| is_blue(self.at(x, y))).expect("a curve")
    }

    /// How far the curve's middle is above the straight line between two other points of it.
    fn bulge(&self) -> f64 {
        self.height_at(0.5) - (self.height_at(0.25) + self.height_at(0.75)) / 2.0
    }
}

fn svg(folder: &Folder, line: &str) -> String {
    folder.numlift(&format!("plot {line} -o plot.svg")).ok();
    folder.text("plot.svg")
}

#[test]
fn a_curve_has_the_shape_of_its_formula() {
    let picture = Picture::of("x^2 --range x=-1:1:100 --size 400x300");
    assert_eq!((picture.width, picture.height), (400, 300));
    assert!(picture.bulge() < -0.2);
}

#[test]
fn logarithmic_axes_straighten_a_power() {
    let picture = Picture::of("x^3 --range x=1:1000:50 --log-x --log-y --size 400x300");
    assert!(picture.bulge().abs() < 0.01 && picture.height_at(0.8) > picture.height_at(0.3) + 0.3);
    numlift("plot x --range x=0:1:5 --log-x").fails_as_misuse(&["above 0"]);
}

#[test]
fn a_curve_is_cut_at_the_limits() {
    let picture = Picture::of("x --range x=-1:1:3 --limits -0.5:0.5 --size 400x300");
    assert!(picture.height_at(0.7) > picture.height_at(0.4) + 0.4);
}

#[test]
fn a_heat_map_has_its_first_range_across() {
    let picture = Picture::of("x+0*y --range x=0:1:20 --range y=0:1:30 --size 500x400");
    assert_eq!(picture.at(0.3, 0.3), picture.at(0.3, 0.8));
    assert!(picture.at(0.7, 0.5)[1] > picture.at(0.2, 0.5)[1] + 100);
}

#[test]
fn domain_colouring_shows_the_phase_as_hue() {
    let picture = Picture::of("'cmplx(x, y)' --range x=-1:1:51 --range y=-1:1:51 --size 500x400");
    let strongest = |x, y| (0..3).max_by_key(|&part| picture.at(x, y)[part]);
    assert_eq!(
        [strongest(0.7, 0.52), strongest(0.35, 0.85), strongest(0.35, 0.2)],
        [Some(0), Some(1), Some(2)]
    );
}

#[test]
fn a_complex_curve_is_magnitude_and_phase() {
    let text = svg(&Folder::new(), "'h = 1/(1 + 1i*f)' --range f=0:9:30");
    assert!(text.contains("|h|") && text.contains("phase (degrees)"));
}

#[test]
fn labels_stay_text() {
    let folder = Folder::with("data.csv", "<script>&\x1b,y\n1,2\n2,3\n");
    let text = svg(&folder, "y data.csv --x '<script>&\x1b' --title '</text><a>'");
    assert!(text.contains("&lt;script&gt;&amp;") && text.contains("&lt;/text&gt;&lt;a&gt;"));
    assert!(!text.contains("<script") && !text.contains('\x1b'));
    assert!(!folder.numlift("plot y data.csv --x '<script>&\x1b'").ok().contains('\x1b'));
}

#[test]
fn the_terminal_gets_dots() {
    let text = numlift("plot x --range x=0:1:50 --size 40x14").ok();
    let first_dot = |line: &str| line.chars().position(|letter| ('\u{2801}'..='\u{28ff}').contains(&letter));
    let starts: Vec<_> = text.lines().filter_map(first_dot).collect();
    assert!(starts.len() > 5 && starts.is_sorted_by(|upper, lower| upper > lower), "{text}");
    assert!(text.lines().all(|line| line.chars().count() <= 40));
}

#[test]
fn points_that_cannot_be_drawn_are_counted() {
    numlift("plot sqrt(x) --range x=-2:2:5").warns(&["2 points"]);
    numlift("plot sqrt(x) --range x=-2:-1:5").fails(&["nothing to draw"]);
    numlift("plot x+y+z --range x=0:1:2 --range y=0:1:2 --range z=0:1:2").fails(&["one or two axes"]);
    numlift("plot x --range x=0:1:2 -o plot.jpg").fails_as_misuse(&[".png or .svg"]);
}

#[test]
fn extreme_values_still_get_axes() {
    for line in
        ["1 --range x=0:1:3", "x --range x=-1e308:1e308:3", "x --range x=0:1e-320:3", "x --range x=2:2:1"]
    {
        assert!(svg(&Folder::new(), line).contains("#0072B2"), "{line}");
        numlift(&format!("plot {line}")).ok();
    }
}

#[test]
fn a_variable_can_be_the_horizontal_axis() {
    for line in ["'u = cos(t); v = sin(t)'", "'u = cos(t); sin(t)'", "'v = sin(t); u = cos(t)' --out v"] {
        let folder = Folder::new();
        folder.numlift(&format!("plot {line} --x u --range t=0:2*pi:9 -o ring.svg")).ok();
        let picture = folder.text("ring.svg");
        let curve = picture.lines().find(|line| line.contains("stroke-width=\"16\"")).unwrap();
        let points: Vec<_> = curve.split("points=\"").nth(1).unwrap().split(' ').take(9).collect();
        assert_eq!(points[0], points[8], "the ring is closed");
        assert_ne!(points[0], points[4]);
    }
    numlift("plot 'u = 1i*t; t' --x u --range t=0:1:9").fails(&["complex"]);
}

#[test]
fn the_legend_stands_beside_the_curves() {
    let folder = Folder::new();
    folder.numlift("plot 'rising = x; falling = -x' --out rising,falling --range x=0:1:2 -o plot.svg").ok();
    let picture = folder.text("plot.svg");
    let across = |line: &str| -> Vec<u32> {
        let points = line.split("points=\"").nth(1).unwrap().split(' ');
        points.filter_map(|point| point.split_once(',')?.0.parse().ok()).collect()
    };
    let lines: Vec<_> =
        picture.lines().filter(|line| line.contains("stroke-width=\"16\"")).map(across).collect();
    let (curves, samples) = lines.split_at(2);
    assert!(curves.iter().flatten().max() < samples.iter().flatten().min());
}
