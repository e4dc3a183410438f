//! Keeps a run from destroying its own input, and from reading its own output.

use std::path::Path;

use anyhow::{Result, bail};

use crate::args::JobArgs;
use crate::data::split_name;
use crate::formats::source::{OVERWRITE_HELP, would_lose};
use crate::io::identity::{descriptor, is_same_file, of_input};
use crate::wording::printable;

/// Tells whether the `output` replaces a file whose columns are kept, which must then be carried over whole.
pub fn check(args: &JobArgs, output: Option<&Path>, is_kept: bool, may_overwrite: bool) -> Result<bool> {
    let output = output.filter(|&path| path != Path::new("-")).unwrap_or(Path::new("/dev/stdout"));
    let data = args.data_arguments();
    let data = data.iter().map(|argument| match split_name(argument) {
        Some((_, path)) => (path, Some("all but one column")),
        None => (Path::new(argument), (!is_kept).then_some("its columns")),
    });
    let tables = args.formula.table.iter().map(|(_, path)| (path.as_path(), Some("the table")));
    let program = args.formula.file.iter().map(|path| (path.as_path(), Some("the program")));
    let mut is_replaced = false;
    for (path, loss) in
        data.chain(tables).chain(program).filter(|(path, _)| is_same_file(of_input(path), output))
    {
        let name = printable(&output.to_string_lossy(), 300);
        if descriptor(output).is_some() || !output.is_file() {
            let input = printable(&of_input(path).to_string_lossy(), 300);
            bail!(
                "the output goes into {input}, so the run would read what it writes\nhelp: name the file with -o"
            );
        }
        match loss.filter(|_| !may_overwrite) {
            Some("its columns") => bail!(
                "replacing {name} would lose its columns\n{OVERWRITE_HELP}; `run --keep` carries them over"
            ),
            Some(loss) => return Err(would_lose(loss).context(name)),
            None => is_replaced = !may_overwrite,
        }
    }
    Ok(is_replaced)
}
