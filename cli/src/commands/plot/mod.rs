//! `numlift plot`: chooses the kind of plot from the shape of the data, and where to draw it.

mod curves;
mod figure;
mod maps;
mod picture;
mod terminal;

use std::path::Path;

use anyhow::{Result, bail};
use arrow_array::ArrayRef;
use numlift::Type;

use self::curves::Curves;
use self::figure::{Content, Figure, Panel, Series};
use self::maps::Maps;
use super::overwriting;
use crate::args::{JobArgs, PlotArgs};
use crate::data::Keep;
use crate::formats::grid::Range;
use crate::io::target::Target;
use crate::job::hints::{is_list, with_help};
use crate::job::{Job, Outcome, Plan, Repeat};
use crate::terminal::report::{self, Usage};
use crate::values::column::{self, Numbers, is_complex};
use crate::values::elements::widen;
use crate::values::{lists, print};
use crate::wording::{printable, shown};

/// Of an array in each row.
const MOST_ELEMENTS: usize = 64;

const TWO_CURVES: &str =
    "for several curves, name each and list them with --out: 'a = sin(x); b = cos(x)' --out a,b";

/// Text as a label: short, and with nothing that a terminal or an XML parser would act on.
fn label(text: &str, limit: usize) -> String {
    printable(&text.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}"), limit)
}

/// Whether a command line has several formulas, in a list or as arguments.
fn lists_formulas(args: &JobArgs) -> bool {
    let source = args.source.as_deref().unwrap_or_default().to_string_lossy();
    let is_formula = |text: &str| text.contains(['(', '*', '^', '+']) && !Path::new(text).exists();
    is_list(&source) || args.data.iter().filter_map(|argument| argument.to_str()).any(is_formula)
}

pub fn run(mut args: PlotArgs) -> Result<()> {
    let extension =
        args.output.as_ref().map(|path| path.extension().unwrap_or_default().to_ascii_lowercase());
    let encode = match extension.as_ref().map(|extension| extension.to_str()) {
        None => None,
        Some(Some("png")) => Some(picture::png as fn(&Figure, (u32, u32)) -> Result<Vec<u8>>),
        Some(Some("svg")) => Some(picture::svg as _),
        Some(_) => bail!(Usage("a plot is written as .png or .svg".into())),
    };
    // A logarithmic axis wants its points spread evenly along it.
    for (range, _) in args.job.range.iter_mut().zip([args.log_x, args.log_y]).filter(|(_, is_log)| *is_log) {
        *range = range.clone().logarithmic().map_err(Usage)?;
    }
    let is_log = if args.job.range.len() == 2 { args.log_z } else { args.log_y || args.log_z };
    if is_log && args.limits.is_some_and(|(low, _)| low <= 0.0) {
        bail!(Usage("on a logarithmic scale, --limits must be above 0".into()));
    }

    overwriting::check(&args.job, args.output.as_deref(), false, args.overwrite)?;
    let only_range = if let [range] = &args.job.range[..] { Some(&range.name) } else { None };
    let repeat = if args.job.range.is_empty() { Repeat::IfShapesDiffer } else { Repeat::Always };
    let job = Job::prepare(
        &args.job,
        Plan { keep: Keep::Nothing, extra: args.x.as_ref().or(only_range), marks_nulls: false, repeat },
    )
    .map_err(|error| with_help(error, lists_formulas(&args.job).then(|| TWO_CURVES.into())))?;
    let has_computed_x = job.extra().is_some_and(|(place, ..)| place == job.columns().len());
    if args.job.formula.out.is_empty() && !has_computed_x && job.outline().has_unused_result() {
        report::warn(format!("only the last result is drawn\nhelp: {TWO_CURVES}"));
    }
    let target = Target::create(args.output.as_deref())?;
    let lines = job.source().lines().filter_map(|line| line.split('#').next()).map(str::trim);
    let formula = lines.filter(|line| !line.is_empty()).take(50).collect::<Vec<_>>().join("; ");
    let figure =
        Figure { title: label(args.title.as_ref().unwrap_or(&formula), 100), panels: panels(job, &args)? };
    let usual = match figure.panels[0].content {
        Content::Curves(_) => (900, 360 + 160 * figure.panels.len() as u32),
        Content::Map(_) => (800, 44 + 664 * figure.panels.len().min(10) as u32),
    };
    target.write_whole(&match encode {
        Some(encode) => encode(&figure, args.size.unwrap_or(usual))?,
        None => terminal::draw(&figure, args.size).into_bytes(),
    })
}

/// Each outcome as floats. An array in each row is a column for each element, unless `is_whole`.
fn as_floats(arrays: &[ArrayRef], is_whole: bool) -> Result<Vec<ArrayRef>> {
    let mut columns = Vec::new();
    for (elements, own) in arrays.iter().map(lists::unnest) {
        let floats =
            widen(elements, if elements.data_type().is_nested() { Type::Complex } else { Type::Scalar })?;
        if is_whole || own.is_empty() {
            columns.push(floats);
            continue;
        }
        let (Numbers { re, im }, width) = (Numbers::of(&floats), lists::count(&own));
        for element in 0..width {
            let part = |all: &[f64]| column::real(all.iter().skip(element).step_by(width).copied().collect());
            columns.push(im.map_or_else(|| part(re), |im| column::from_parts(part(re), part(im), None)));
        }
    }
    Ok(columns)
}

/// What is drawn, and its shape if that is known. With `is_whole`, an array's own axes are those of the plot.
fn series(job: &Job, is_whole: bool) -> Result<(Vec<Series>, Option<Vec<u64>>)> {
    const ONE_AT_A_TIME: &str = "draw them one at a time";
    job.check_same_shapes(ONE_AT_A_TIME)?;
    let (outcomes, mut series) = (job.outcomes(), Vec::new());
    for Outcome { name, ty, extent } in &outcomes {
        let (own, first) = (&extent.own, &outcomes[0].extent.own);
        let named = |name: &str| Series { name: label(name, 40), is_complex: is_complex(*ty) };
        if is_whole && own != first {
            bail!(
                "the results have the shapes {} and {}\nhelp: {ONE_AT_A_TIME}",
                print::shape(first),
                print::shape(own)
            );
        } else if is_whole || own.is_empty() {
            series.push(named(name));
        } else if lists::count(own) <= MOST_ELEMENTS {
            series.extend((0..lists::count(own)).map(|element| named(&format!("{name}[{element}]"))));
        } else {
            bail!(
                "{} has the shape {} in each row, and at most {MOST_ELEMENTS} elements are drawn",
                shown(name),
                print::shape(own)
            );
        }
    }
    let extent = &outcomes[0].extent;
    Ok((series, if is_whole { extent.whole() } else { extent.rows.clone() }))
}

fn panels(job: Job, args: &PlotArgs) -> Result<Vec<Panel>> {
    let is_one_array = |it: &Outcome| !it.extent.own.is_empty() && it.extent.rows == Some(Vec::new());
    let is_whole = job.accumulates() || job.outcomes().iter().all(is_one_array);
    let (series, shape) = series(&job, is_whole)?;
    // Two ranges are x and y. A matrix has its columns across and its rows upward.
    let index =
        |name: &str, count: u64, low, high| Range { name: name.into(), low, high, count, is_log: false };
    let (axes, across) = match (shape.as_deref(), &args.job.range[..]) {
        (None | Some([_]), _) => return curves(job, series, is_whole, args),
        (Some([]), _) if !job.has_rows() => return curves(job, series, is_whole, args),
        (Some(shape), [x, y]) if shape == [x.count, y.count] && !is_whole => {
            ([x, y].map(|range| Range { name: label(&range.name, 40), ..range.clone() }), 0)
        }
        (Some(&[rows, columns]), _) => (
            [index("row", rows, 0.0, rows as f64 - 1.0), index("column", columns, 0.0, columns as f64 - 1.0)],
            1,
        ),
        (Some([]), _) => bail!(
            "the result is a single value, so there is nothing to draw\nhelp: give it rows, as with --range x=0:1:200"
        ),
        (Some(shape), _) => bail!("a plot shows one or two axes, but the result has {}", shape.len()),
    };
    let mut maps = Maps::new(series, axes, across, args);
    job.stream(true, &mut |_, outputs| {
        maps.add(
            &as_floats(&outputs, is_whole)?.iter().map(|output| Numbers::of(output)).collect::<Vec<_>>(),
        );
        Ok(())
    })?;
    maps.finish(args.limits)
}

fn curves(job: Job, series: Vec<Series>, is_whole: bool, args: &PlotArgs) -> Result<Vec<Panel>> {
    let x = match (job.extra(), job.columns()) {
        _ if !job.has_rows() || is_whole => None,
        (Some((_, name, ty)), _) if ty.is_array() => {
            bail!("{} is an array, so it cannot be the horizontal axis", shown(name))
        }
        (Some((_, name, ty)), _) if is_complex(ty) => {
            bail!("{} is complex, so it cannot be the horizontal axis", shown(name))
        }
        (Some((column, name, _)), _) => Some((column, name)),
        // A column against itself would be a straight line.
        (None, [only])
            if !is_complex(only.ty)
                && only.shape.is_empty()
                && job.source().trim().trim_matches('`') != only.name =>
        {
            Some((0, &*only.name))
        }
        (None, _) => None,
    };
    let (x_label, x) = (x.map_or("row".into(), |(_, name)| label(name, 40)), x.map(|(column, _)| column));
    // Along a range, each point follows from the one before, wherever they go.
    let mut curves = Curves::new(series, args, args.job.range.len() == 1);
    job.stream(true, &mut |chunk, outputs| {
        let (outputs, xs) = (
            as_floats(&outputs, is_whole)?,
            x.map(|column| widen(&chunk.numbers[column], Type::Scalar)).transpose()?,
        );
        let outputs: Vec<_> = outputs.iter().map(|output| Numbers::of(output)).collect();
        curves.add(xs.as_ref().map(|xs| Numbers::of(xs).re), &outputs)
    })?;
    curves.finish(&x_label, args.limits)
}
