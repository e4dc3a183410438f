//! Text that a spreadsheet would run as a formula, and the apostrophe that keeps it from doing so.

use super::number::looks_numeric;

/// Whether a spreadsheet would run the cell. A signed number, or a dash alone, it would not.
fn is_formula(cell: &[u8]) -> bool {
    match cell.trim_ascii() {
        [b'=' | b'@', _, ..] => true,
        [b'+' | b'-', rest @ ..] => {
            !rest.iter().all(|&byte| byte.is_ascii_digit() | (byte == b'.'))
                && !looks_numeric(cell)
                && rest.iter().any(|&byte| byte != b'-')
        }
        _ => false,
    }
}

/// A formula that has an apostrophe of its own gets another, so that it too reads back as it was.
pub fn needs_apostrophe(cell: &[u8]) -> bool {
    is_formula(&cell[cell.iter().take_while(|&&byte| byte == b'\'').count()..])
}

pub fn without_apostrophe(cell: &[u8]) -> &[u8] {
    cell.strip_prefix(b"'").filter(|rest| needs_apostrophe(rest)).unwrap_or(cell)
}
