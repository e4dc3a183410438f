//! The command's readers of text tables and `.npy` headers, on any bytes.
//!
//! Nothing may panic, the fast path for plain rows must agree with the general one, and a table must
//! give the same numbers wherever it is cut into blocks.

#![no_main]
// The command uses more of its modules than is tried here.
#![allow(dead_code)]

#[path = "../../cli/src/formats/detect.rs"]
mod detect;
#[path = "../../cli/src/formats/npy/header.rs"]
mod npy_header;
#[path = "../../cli/src/formats/text/parse/mod.rs"]
mod parse;
#[path = "../../cli/src/values"]
mod values {
    pub mod number;
    pub mod spreadsheet;
}
#[path = "../../cli/src/wording.rs"]
mod wording;

use libfuzzer_sys::fuzz_target;
use parse::notation::{self, Cells, Style};
use parse::records::{Delimiter, whole_records};
use parse::rows::{Block, Plan};
use parse::table::Hints;
use parse::{declared, layout};

fuzz_target!(|bytes: &[u8]| {
    let [choices, cut, content @ ..] = bytes else { return };
    detect::detect(content);
    declared::has_vectors(content);
    declared::null_value(content);
    check_npy_header(content);
    check_npy_header(&[b"\x93NUMPY\x01\x00", &(content.len() as u16).to_le_bytes()[..], content].concat());
    check_table(content, *choices, *cut);
});

fn check_npy_header(mut bytes: &[u8]) {
    let Ok(header) = npy_header::read(&mut bytes) else { return };
    assert!(header.members.iter().all(|member| member.offset + member.element.size <= header.item_size));
    assert!(
        header
            .shape
            .iter()
            .try_fold(header.item_size as u64, |bytes, &size| bytes.checked_mul(size))
            .is_some()
    );
}

fn check_table(text: &[u8], choices: u8, cut: u8) {
    let is_set = |bit: u8| choices >> bit & 1 == 1;
    let names = vec!["x".to_owned(), "y".to_owned()];
    let hints = Hints {
        delimiter: is_set(0).then_some(Delimiter::Spaces),
        header: is_set(1).then_some(u64::from(cut % 3)),
        columns: if is_set(2) { names.clone() } else { Vec::new() },
        skip: is_set(3).then_some(1),
        labels: if cut.is_multiple_of(5) { vec!["#".into()] } else { Vec::new() },
        lenient: is_set(7),
        ..Hints::default()
    };
    let Ok(layout) = layout::find(text, &hints, &names) else { return };
    let (body, delimiter) = (&text[layout.body..], layout.rules.delimiter);
    let styles = notation::learn(body, &layout.rules, None, is_set(4).then_some(b','));
    // A program that is not typed reads whole numbers and truth values as floats.
    let as_floats = |style: Style| match style.cells {
        Cells::Integers | Cells::Truths if cut.is_multiple_of(2) => Style { cells: Cells::Reals, ..style },
        _ => style,
    };
    let styles = styles
        .into_iter()
        .map(as_floats)
        .enumerate()
        .map(|(column, style)| (column != 0 || is_set(5)).then_some(style));
    let (keep, lenient) = (is_set(6), is_set(7));
    let plan = Plan {
        rules: layout.rules,
        names: layout.names,
        styles: styles.collect(),
        keep,
        missing: Vec::new(),
        lenient,
    };
    let whole = plan.parse(body).ok();

    // Any spelling of a missing value turns the fast path off, and no trimmed cell is a space.
    let general = Plan { missing: vec![" ".into()], ..plan.clone() }.parse(body).ok();
    assert_eq!(
        whole.as_ref().map(|block| contents(&[block])),
        general.as_ref().map(|block| contents(&[block]))
    );

    let Some(whole) = whole else { return };
    let (first, second) =
        body.split_at(whole_records(&body[..body.len() * usize::from(cut) / 255], delimiter));
    let first = plan.parse(first).expect("a part of a good table");
    // Only the lines before it show that some lines are a part of a footer.
    if first.footer.is_some() {
        return assert_eq!(contents(&[&whole]), contents(&[&first]));
    }
    let second = plan.parse(second).expect("a part of a good table");
    assert_eq!(whole.remarks, first.remarks + second.remarks);
    let between = plan
        .empty_rows(if second.rows > 0 { first.empty_rows_after } else { 0 })
        .expect("rows of a good table");
    assert_eq!(contents(&[&whole]), contents(&[&first, &between, &second]));
    assert_eq!(whole.lines, first.lines + second.lines);
}

/// For each column of the blocks end to end, the bits of its numbers and its kept text.
fn contents(blocks: &[&Block]) -> Vec<(Vec<u64>, String)> {
    let column = |index: usize| {
        let parts = || blocks.iter().map(move |block| &block.columns[index]);
        let complex = parts().flat_map(|values| &values.complex).flat_map(|z| [z.re, z.im]);
        let numbers = parts().flat_map(|values| values.real.iter().copied()).chain(complex);
        let integers = parts().flat_map(|values| &values.integers).map(|integer| integer.cast_unsigned());
        let text = parts().map(|values| str::from_utf8(&values.text).expect("kept text is UTF-8"));
        (numbers.map(f64::to_bits).chain(integers).collect(), text.collect())
    };
    (0..blocks[0].columns.len()).map(column).collect()
}
