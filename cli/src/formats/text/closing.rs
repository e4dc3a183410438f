//! What only the end of a table shows: rows that sum up the others, or that belong to another table.

use super::parse::records::{cells_of, starts_with_any};
use super::parse::roles::Rules;
use crate::values::number::looks_numeric;

/// The labels of rows that sum up the others, and of those that may stand among them.
const TOTALS: &str = "total,totals,subtotal,grand total,sum,mean,average,avg,summe,gesamt,mittelwert";
const STATISTICS: &str = "min,minimum,max,maximum,median,std,stdev,sd,var,count,n";

/// A row's line and its text.
type Row = (u64, Vec<u8>);

fn is_among(label: &str, words: &str) -> bool {
    let ends_word = |rest: &str| rest.is_empty() || rest.starts_with([' ', ':', '.', '(']);
    words.split(',').any(|word| label.strip_prefix(word).is_some_and(ends_word))
}

/// The first total among the last rows that only other statistics and notes follow.
pub fn total<'r>(last_rows: &'r [Row], rules: &Rules) -> Option<&'r Row> {
    let mut found = None;
    for row @ (_, text) in
        last_rows.iter().rev().take_while(|(_, text)| !starts_with_any(text, &rules.labels))
    {
        let cells = cells_of(text, rules.delimiter).unwrap_or_default();
        let label = cells
            .iter()
            .map(|cell| cell.name().to_lowercase())
            .find(|label| !label.is_empty())
            .unwrap_or_default();
        if is_among(&label, TOTALS) {
            found = Some(row);
        } else if !is_among(&label, STATISTICS) && cells.iter().any(|cell| looks_numeric(cell.raw)) {
            break;
        }
    }
    found
}

/// The first of the last rows if they are all too short. A single one has only been cut off.
pub fn short_block<'r>(last_rows: &'r [Row], rules: &Rules) -> Option<&'r Row> {
    let is_short =
        |(_, text): &&Row| cells_of(text, rules.delimiter).is_some_and(|cells| cells.len() < rules.required);
    last_rows.iter().rev().take_while(is_short).skip(1).last()
}
