//! What a format declares in its own way: names that are not laid out like the rows, sections and delimiters.

use std::ops::Range;

use super::records::{Delimiter, cells_of, line_end, next_line};
use crate::values::number::looks_numeric;

/// Names, and where the lines that give them start and end.
type Declared = (Vec<String>, Range<usize>);

/// Each line of `text` without the spaces around it, with where it starts and where the next does.
fn lines(text: &[u8]) -> impl Iterator<Item = (&[u8], usize, usize)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let (start, end) = (at, line_end(text, at));
        at = next_line(text, end);
        (start < text.len()).then(|| (text[start..end].trim_ascii(), start, at))
    })
}

/// The first that is no comment.
fn first_line(text: &[u8]) -> Option<&[u8]> {
    lines(text).map(|(line, ..)| line).find(|line| !matches!(line, [] | [b'#', ..]))
}

fn after<'a>(line: &'a [u8], key: &str) -> Option<&'a [u8]> {
    let (start, rest) = line.split_at_checked(key.len())?;
    start.eq_ignore_ascii_case(key.as_bytes()).then(|| rest.trim_ascii_start())
}

/// Names in double quotes, or else with commas or spaces between them.
fn list(text: &[u8]) -> Vec<String> {
    let text = String::from_utf8_lossy(text);
    let names: Vec<_> = match (text.contains('"'), text.contains(',')) {
        (true, _) => text.split('"').skip(1).step_by(2).collect(),
        (false, true) => text.split(',').collect(),
        (false, false) => text.split_whitespace().collect(),
    };
    names.into_iter().map(|name| name.trim().to_owned()).filter(|name| !name.is_empty()).collect()
}

/// The text of the names, in a line of Tecplot, LAMMPS, PLUMED, Fluent or a well log, or in a comment such as `# Columns: x y`.
fn declaration(line: &[u8]) -> Option<&[u8]> {
    let marks = line.iter().take_while(|byte| b"#%! \t".contains(byte)).count();
    let assigned = |key| {
        let rest = after(&line[marks..], key)?;
        rest.strip_prefix(b"=").or(rest.strip_prefix(b":"))
    };
    let listed = ["ITEM: ATOMS", "#! FIELDS", "#fields\t", "(labels", "~A ", "~A\t", "~ASCII "]
        .into_iter()
        .find_map(|key| after(line, key));
    let bracketed = || Some(line).filter(|line| line.starts_with(b"(\"") && line.ends_with(b"\")"));
    listed.or_else(|| ["variables", "columns", "fields"].into_iter().find_map(assigned)).or_else(bracketed)
}

/// Grace, and so GROMACS, has a label for the first column and a legend for each of the others.
fn legends(text: &[u8]) -> Option<Declared> {
    let (mut labels, mut legends, mut span) = ([None, None], Vec::new(), None);
    for (line, start, end) in lines(text).take_while(|(line, ..)| matches!(line, [] | [b'#' | b'@', ..])) {
        let Some(command) = line.strip_prefix(b"@") else { continue };
        let Some(cells) = cells_of(command, Delimiter::Spaces) else { continue };
        let [subject, kind, name] = cells[..] else { continue };
        let name = name.name();
        match (subject.raw, kind.raw) {
            (b"xaxis", b"label") => labels[0] = Some(name),
            (b"yaxis", b"label") => labels[1] = Some(name),
            (set, b"legend") if *set == *format!("s{}", legends.len()).as_bytes() => legends.push(name),
            _ => continue,
        }
        span = Some((span.map_or(start, |(first, _)| first), end));
    }
    let ([x, y], (start, end)) = (labels, span?);
    let others = if legends.is_empty() { vec![y?] } else { legends };
    Some(([vec![x.unwrap_or("column1".into())], others].concat(), start..end))
}

pub fn find(text: &[u8]) -> Option<Declared> {
    let mut lines = lines(text);
    let found = lines.find_map(|(line, start, end)| Some((list(declaration(line)?), start..end)));
    let Some((mut names, mut span)) = found else { return legends(text) };
    // Tecplot puts each further name on a line of its own.
    for (line, _, end) in lines.take_while(|(line, ..)| line.starts_with(b"\"") && line.ends_with(b"\"")) {
        names.extend(list(line));
        span.end = end;
    }
    Some((names, span))
}

/// The delimiter that Excel's `sep=;` line gives.
pub fn delimiter(text: &[u8]) -> Option<Delimiter> {
    let line = &text[..line_end(text, 0)];
    let (key, rest) = line.strip_prefix(b"\"").unwrap_or(line).split_at_checked(4)?;
    let (&byte, padding) = rest.split_first()?;
    let is_padding = padding.iter().all(|other| *other == byte || b"\" ".contains(other));
    Delimiter::new(byte).filter(|_| key.eq_ignore_ascii_case(b"sep=") && is_padding)
}

/// The number that stands for no value in a well log, as in `NULL. -999.25 : null value`.
pub fn null_value(text: &[u8]) -> Option<String> {
    after(first_line(text)?, "~V")?;
    let value = lines(text).find_map(|(line, ..)| after(after(line, "NULL")?, "."))?;
    Some(String::from_utf8_lossy(value.split(|&byte| byte == b':').next()?).trim().into())
}

/// Whether a line stands between two runs of rows in LTspice, Tecplot or Fluent.
pub fn starts_section(line: &[u8], has_number: bool) -> bool {
    let key = line.iter().take_while(|byte| byte.is_ascii_uppercase()).count();
    ["Step Information:", "ZONE ", "((xy/key/label", ")"].iter().any(|start| after(line, start).is_some())
        || key > 0 && line.get(key) == Some(&b'=') && !has_number
}

/// Refuses a Tecplot zone whose numbers could pass for rows, and are none.
pub fn check_zones(text: &[u8]) -> Result<(), String> {
    let is_row =
        |line: &[u8]| cells_of(line, Delimiter::Spaces).is_some_and(|cells| looks_numeric(cells[0].raw));
    let zone = lines(text).skip_while(|(line, ..)| after(line, "zone").is_none());
    for (line, ..) in zone.take_while(|(line, ..)| !is_row(line)) {
        let settings = String::from_utf8_lossy(line).to_uppercase().replace(' ', "");
        if ["F=BLOCK", "DATAPACKING=BLOCK", "F=FE", "ZONETYPE=FE"].iter().any(|kind| settings.contains(kind))
        {
            return Err("a Tecplot zone of blocks or of elements is no table\n\
                        help: export an ordered zone with DATAPACKING=POINT"
                .into());
        }
    }
    Ok(())
}

/// Whether the rows hold vectors as OpenFOAM writes them: `0.1 (1 2 3) (4 5 6)`.
pub fn has_vectors(text: &[u8]) -> bool {
    let row = first_line(text).unwrap_or_default();
    let parts = row.split(|byte| b"() \t".contains(byte)).filter(|part| !part.is_empty());
    let is_real = |part: &[u8]| fast_float2::parse::<f64, _>(part).is_ok();
    let starts_vector = |word: &[u8]| word.starts_with(b"(") && !word.ends_with(b")");
    parts.clone().all(is_real) && row.split(u8::is_ascii_whitespace).any(starts_vector)
}
