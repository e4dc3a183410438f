//! Runs the examples in the manual and in `--help`.

use std::fs;
use std::path::Path;

use crate::support::{Folder, numlift};

/// What a line of shell prints, with its errors and warnings, and whether it succeeded.
fn shell(folder: &Folder, line: &str) -> (String, bool) {
    let output = crate::shell::run(&folder.path(""), &format!("exec 2>&1; {line}"));
    (String::from_utf8(output.stdout).unwrap(), output.status.success())
}

/// Each command in a `console` block must print what follows it. The first `cat` of a file makes it.
fn check_page(name: &str) {
    let page = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs").join(name)).unwrap();
    let (mut folder, mut count) = (Folder::new(), 0);
    for block in page.split("```console").skip(1) {
        let block = block.split("\n```").next().unwrap().replace("\\\n", "");
        for example in block.split("\n$ ").skip(1) {
            let (line, shown) = example.split_once('\n').unwrap_or((example, ""));
            match line.strip_prefix("cat ").filter(|file| !folder.path(file).exists()) {
                Some(file) => folder = folder.and(file, format!("{shown}\n")),
                None => assert_eq!(shell(&folder, line).0.trim_end(), shown, "{line}"),
            }
            count += 1;
        }
    }
    assert!(count > 0);
}

#[test]
fn the_page_on_the_command_line() {
    check_page("cli.md");
}

#[test]
fn the_readme() {
    check_page("../README.md");
}

#[test]
fn the_page_on_files() {
    check_page("files.md");
}

#[test]
fn the_examples_in_the_help() {
    let folder = Folder::with("readings.csv", "time,volts,amps\n0,12,0.5\n1,11.5,2\n");
    for command in ["", "eval", "run", "plot", "explain"] {
        let help = numlift(&format!("{command} --help")).ok();
        let examples: Vec<_> = help.lines().filter(|line| line.starts_with("  numlift ")).collect();
        assert!(examples.len() > 1, "{command}");
        for example in examples {
            let (printed, has_succeeded) = shell(&folder, example);
            assert!(has_succeeded, "{example}\n{printed}");
        }
    }
}
