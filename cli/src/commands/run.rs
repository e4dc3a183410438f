//! `numlift run`: one evaluation for each row, written beside the kept columns.

use std::collections::HashMap;

use anyhow::{Result, bail};
use arrow_schema::{Field, Schema};

use super::overwriting;
use crate::args::{JobArgs, RunArgs};
use crate::data::Keep;
use crate::formats;
use crate::formats::sink::{Extent, Format, Style, unused_name};
use crate::formats::source::would_lose;
use crate::io::target::Target;
use crate::job::{Job, Outcome, Plan, Repeat};
use crate::terminal::report::{self, Usage};
use crate::values::lists;
use crate::wording::shown;

/// The library's name for a value that no variable holds.
const UNNAMED: &str = "result";

pub fn run(mut args: RunArgs) -> Result<()> {
    let style = Style::new(args.output.as_deref(), args.format, args.verbatim)?;
    let JobArgs { accumulate, formula, .. } = &mut args.job;
    formula.out.retain(|name| accumulate.iter().all(|(accumulator, _)| accumulator != name));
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
    let extents = extents(&job, style.format);
    let extents = order.iter().map(|&index| extents[index].clone()).collect();
    // Rows that scroll by are their own sign of progress.
    let shows_progress = !target.is_terminal() || !job.has_rows();
    let mut sink = formats::create(target, style, schema, extents)?;
    job.stream(shows_progress, &mut |chunk, results| {
        let all = [chunk.kept, results].concat();
        sink.write(order.iter().map(|&index| all[index].clone()).collect())
    })?;
    sink.finish()?.commit()
}

/// The shapes of the kept columns, which have the rows of the results, and then of those.
fn extents(job: &Job, format: Format) -> Vec<Extent> {
    let ((schema, row_shapes), outcomes) = (job.kept(), job.outcomes());
    let kept = schema.fields.iter().zip(row_shapes).map(|(field, own)| {
        // NumPy has a place for any lists of a fixed size.
        let lengths =
            lists::levels(field.data_type()).0.into_iter().map(|it| it.filter(|&length| length > 0));
        let fixed = lengths.collect::<Option<_>>().filter(|_| own.is_empty() && !format.is_text());
        Extent { rows: outcomes[0].extent.rows.clone(), own: fixed.unwrap_or_else(|| own.clone()) }
    });
    kept.chain(outcomes.iter().map(|outcome| outcome.extent.clone())).collect()
}

/// The columns to write, and where each is among the kept ones followed by the results.
fn arrange(job: &Job, has_nulls: bool, is_replaced: bool) -> Result<(Schema, Vec<usize>)> {
    let (Schema { fields: kept, metadata }, outcomes) = (job.kept().0.clone(), job.outcomes());
    let mut columns: Vec<_> = kept.iter().map(|field| Field::clone(field)).zip(0..).map(Some).collect();
    let places: HashMap<_, _> =
        kept.iter().enumerate().rev().map(|(place, field)| (&**field.name(), place)).collect();
    // An array also takes the place of the columns for the elements of one.
    let mut elements: HashMap<_, Vec<_>> = HashMap::new();
    for (place, field) in kept.iter().enumerate() {
        lists::split_indices(field.name())
            .into_iter()
            .for_each(|it| elements.entry(it.0).or_default().push(place));
    }
    for (outcome @ Outcome { name, extent, .. }, index) in outcomes.iter().zip(kept.len()..) {
        let column = |name: &str| Some((Field::new(name, outcome.data_type(), has_nulls), index));
        let rivals = |name: &str| {
            let elements = elements.get(name).filter(|_| !extent.own.is_empty());
            places.get(name).into_iter().chain(elements.into_iter().flatten()).copied().collect::<Vec<_>>()
        };
        match &rivals(name)[..] {
            [_, ..] if name != UNNAMED && is_replaced => {
                let loss = format!("the column {}, whose place a result takes", shown(name));
                return Err(would_lose(&loss).context("the output is also an input"));
            }
            &[place, ref others @ ..] if name != UNNAMED => {
                report::warn(format!(
                    "the result {} takes the place of the kept column of that name",
                    shown(name)
                ));
                others.iter().for_each(|&other| columns[other] = None);
                columns[place] = column(name);
            }
            _ => {
                let is_taken = |other: &str| {
                    !rivals(other).is_empty() || other != name && outcomes.iter().any(|own| own.name == other)
                };
                columns.push(column(&unused_name(name, is_taken)));
            }
        }
    }
    let (fields, order): (Vec<_>, Vec<_>) = columns.into_iter().flatten().unzip();
    let results = fields.iter().zip(&order).filter(|(_, index)| **index >= kept.len());
    let results: Vec<_> = results.map(|(field, _)| field.name().clone()).collect();
    let mut schema = Schema::new_with_metadata(fields, metadata);
    formats::describe_results(&mut schema, &results);
    Ok((schema, order))
}
