//! `numlift run`: one evaluation for each row, written beside the kept columns.

use std::collections::HashMap;

use anyhow::{Result, bail};
use arrow_schema::{Field, Schema};

use super::overwriting;
use crate::args::RunArgs;
use crate::data::Keep;
use crate::formats;
use crate::formats::sink::{Format, Style, unused_name};
use crate::formats::source::would_lose;
use crate::io::target::Target;
use crate::job::{Job, Plan, Repeat};
use crate::terminal::report::{self, Usage};
use crate::values::column;
use crate::wording::shown;

/// The library's name for a value that no variable holds.
const UNNAMED: &str = "result";

pub fn run(mut args: RunArgs) -> Result<()> {
    let style = Style::new(args.output.as_deref(), args.format, args.verbatim)?;
    let keep = match (args.keep, style.format.is_text()) {
        (false, _) => Keep::Nothing,
        (true, true) => Keep::AsText,
        (true, false) => Keep::Typed,
    };
    let is_replaced = overwriting::check(&args.job, args.output.as_deref(), args.keep, args.overwrite)?;
    args.job.read.replaced = args.output.clone().filter(|_| is_replaced).map(|path| (path, style.format));
    let target = Target::create(args.output.as_deref())?;
    if target.is_terminal() && !style.format.is_text() {
        bail!(Usage("a binary format is not for the terminal\nhelp: name a file with -o".into()));
    }
    let has_nulls = matches!(style.format, Format::Parquet | Format::Arrow | Format::Arrows);
    let repeat = if style.format == Format::Npz { Repeat::Never } else { Repeat::IfShapesDiffer };
    let job = Job::prepare(&args.job, Plan { keep, extra: None, marks_nulls: has_nulls, repeat })?;
    if style.format != Format::Npz {
        job.check_same_shapes("a .npz file holds arrays of several shapes")?;
    }
    let (schema, order) = arrange(&job, has_nulls, is_replaced)?;
    // Kept columns have the shape of the results.
    let shapes =
        job.shapes().map(|own| if keep == Keep::Nothing { own } else { vec![own[0].clone(); order.len()] });
    // Rows that scroll by are their own sign of progress.
    let shows_progress = !target.is_terminal() || !job.has_rows();
    let mut sink = formats::create(target, style, schema, shapes)?;
    job.stream(shows_progress, &mut |chunk, results| {
        let all = [chunk.kept, results].concat();
        sink.write(order.iter().map(|&index| all[index].clone()).collect())
    })?;
    sink.finish()?.commit()
}

/// The columns to write, and where each is among the kept ones followed by the results.
fn arrange(job: &Job, has_nulls: bool, is_replaced: bool) -> Result<(Schema, Vec<usize>)> {
    let Schema { fields: kept, metadata } = job.kept().clone();
    let mut fields: Vec<_> = kept.iter().map(|field| Field::clone(field)).collect();
    let mut order: Vec<_> = (0..fields.len()).collect();
    let places: HashMap<_, _> =
        kept.iter().enumerate().rev().map(|(place, field)| (&**field.name(), place)).collect();
    for ((name, ty), index) in job.outputs().zip(fields.len()..) {
        let field = |name: &str| Field::new(name, column::data_type(ty), has_nulls);
        match places.get(name) {
            Some(_) if name != UNNAMED && is_replaced => {
                let loss = format!("the column {}, whose place a result takes", shown(name));
                return Err(would_lose(&loss).context("the output is also an input"));
            }
            Some(&place) if name != UNNAMED => {
                report::warn(format!(
                    "the result {} takes the place of the kept column of that name",
                    shown(name)
                ));
                (fields[place], order[place]) = (field(name), index);
            }
            _ => {
                let is_taken = |other: &str| {
                    places.contains_key(other) || other != name && job.outputs().any(|(own, _)| own == other)
                };
                fields.push(field(&unused_name(name, is_taken)));
                order.push(index);
            }
        }
    }
    let results = fields.iter().zip(&order).filter(|(_, index)| **index >= kept.len());
    let results: Vec<_> = results.map(|(field, _)| field.name().clone()).collect();
    let mut schema = Schema::new_with_metadata(fields, metadata);
    formats::describe_results(&mut schema, &results);
    Ok((schema, order))
}
