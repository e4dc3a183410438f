//! The commands that only print: `explain`, `functions` and `completions`.

use anyhow::{Result, ensure};
use clap::CommandFactory;
use clap_complete::Shell;
use console::style;

use crate::args::{Cli, JobArgs};
use crate::io::target::print;
use crate::job;
use crate::wording::shown;

pub fn explain(args: JobArgs) -> Result<()> {
    print(&format!("{}\n", job::compile_only(&args)?.explain()?.trim_end()))
}

pub fn functions(search: Option<&str>) -> Result<()> {
    let wanted = search.unwrap_or("").to_lowercase();
    let (mut text, mut group) = (String::new(), "");
    let width = numlift::builtins().iter().map(|builtin| builtin.usage().len()).max().unwrap_or(0);
    for builtin in numlift::builtins() {
        let also = match builtin.aliases() {
            [] => String::new(),
            aliases => format!(" (also {})", aliases.join(", ")),
        };
        let line = format!("  {:width$}  {}{also}\n", builtin.usage(), builtin.summary());
        if !format!("{} {line}", builtin.group()).to_lowercase().contains(&wanted) {
            continue;
        }
        if builtin.group() != group {
            group = builtin.group();
            text += &format!("\n{}\n", style(group).bold());
        }
        text += &line;
    }
    ensure!(!text.is_empty(), "no function matches {}", shown(&wanted));
    print(&text[1..])
}

pub fn completions(shell: Shell) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "numlift", &mut script);
    print(&String::from_utf8(script)?)
}
