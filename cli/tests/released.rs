//! Replays what the manuals of the releases show, from a transcript whose head explains its form.

#[path = "command/shell.rs"]
mod shell;

use std::fs;
use std::path::Path;

const TRANSCRIPT: &str = "../tests/released/command/transcript.txt";

/// Far above the error bound of any function, and far below any mistake.
const TOLERANCE: f64 = 1e-13;

/// A line that starts with `$`, `~` or `>`, and the lines below it.
struct Step<'a> {
    mark: &'a str,
    text: &'a str,
    lines: Vec<&'a str>,
    status: i32,
}

fn steps(transcript: &str) -> Vec<Step<'_>> {
    let mut steps: Vec<Step> = Vec::new();
    for line in transcript.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        if let Some((mark @ ("$" | "~" | ">"), text)) = line.split_once(' ') {
            steps.push(Step { mark, text, lines: Vec::new(), status: 0 });
            continue;
        }
        let step = steps.last_mut().expect("a step above the line");
        match line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(status) => step.status = status.parse().unwrap(),
            None => step.lines.push(if line == "\\" { "" } else { line }),
        }
    }
    steps
}

fn is_close(printed: &str, expected: &str) -> bool {
    match (printed.parse::<f64>(), expected.parse::<f64>()) {
        (Ok(printed), Ok(expected)) => (printed - expected).abs() <= TOLERANCE * expected.abs(),
        _ => false,
    }
}

/// Runs a step in `folder`, and says how it differs from the transcript.
fn replay(step: &Step, folder: &Path) -> Option<String> {
    if step.mark == ">" {
        fs::write(folder.join(step.text), step.lines.join("\n") + "\n").unwrap();
        return None;
    }
    let output = shell::run(folder, step.text);

    let printed = String::from_utf8_lossy(&output.stdout);
    let agrees = |(printed, expected): (&str, &&str)| {
        printed == *expected || step.mark == "~" && is_close(printed, expected)
    };
    let is_same = printed.lines().count() == step.lines.len() && printed.lines().zip(&step.lines).all(agrees);
    let messages = String::from_utf8_lossy(&output.stderr);
    (!is_same || output.status.code() != Some(step.status))
        .then(|| format!("$ {}\n{printed}{messages}[{}]", step.text, output.status))
}

#[test]
fn the_command_does_what_the_manuals_of_the_releases_show() {
    let transcript = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(TRANSCRIPT)).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let steps = steps(&transcript);
    assert!(!steps.is_empty());
    let differences: Vec<_> = steps.iter().filter_map(|step| replay(step, folder.path())).collect();
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
}
