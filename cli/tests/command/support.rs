//! A folder to work in, and the command's outcome.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_numlift");

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        Self::new().and(name, content)
    }

    pub fn and(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The command with these arguments. Spaces separate them, except inside single quotes.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(BINARY);
        for (index, part) in line.split('\'').enumerate() {
            if index % 2 == 1 {
                command.arg(part)
            } else {
                command.args(part.split_whitespace())
            };
        }
        command.current_dir(self.0.path()).env_remove("CLICOLOR_FORCE");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn numlift(&self, line: &str) -> Outcome {
        self.piped(line, "")
    }

    pub fn piped(&self, line: &str, input: impl AsRef<[u8]>) -> Outcome {
        let mut child = self.command(line).spawn().unwrap();
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
        std::thread::scope(|scope| {
            // The command may rightly stop before it has read everything.
            scope.spawn(move || drop(stdin.write_all(input)));
            Outcome::new(line, child.wait_with_output().unwrap())
        })
    }
}

pub fn numlift(line: &str) -> Outcome {
    Folder::new().numlift(line)
}

/// Runs `run LINE data.csv` on a file with this content.
pub fn over(content: impl AsRef<[u8]>, line: &str) -> Outcome {
    Folder::with("data.csv", content).numlift(&format!("run {line} data.csv"))
}

pub struct Outcome {
    line: String,
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn new(line: &str, output: Output) -> Self {
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into());
        Self { line: line.into(), status: output.status.code(), stdout, stderr }
    }

    #[track_caller]
    fn expect(&self, status: i32, words: &[&str]) {
        assert_eq!(self.status, Some(status), "{}\n{}", self.line, self.stderr);
        for word in words {
            assert!(self.stderr.contains(word), "{}\nno {word:?} in {}", self.line, self.stderr);
        }
    }

    /// The output of a success with no warning.
    #[track_caller]
    pub fn ok(self) -> String {
        self.expect(0, &[]);
        assert_eq!(self.stderr, "", "{}", self.line);
        self.stdout
    }

    /// The output of a success with a warning that has these words.
    #[track_caller]
    pub fn warns(self, words: &[&str]) -> String {
        self.expect(0, &[words, &["warning: "]].concat());
        self.stdout
    }

    #[track_caller]
    pub fn fails(self, words: &[&str]) {
        self.expect(1, &[words, &["error: "]].concat());
    }

    #[track_caller]
    pub fn fails_as_misuse(self, words: &[&str]) {
        self.expect(2, words);
    }
}

/// The numbers in an output of one column.
pub fn numbers(output: &str) -> Vec<f64> {
    output.lines().skip(1).map(|line| line.parse().unwrap()).collect()
}

/// A column `x` that counts from 0.
pub fn counting(rows: usize) -> String {
    (0..rows).fold("x\n".into(), |text, row| text + &row.to_string() + "\n")
}
