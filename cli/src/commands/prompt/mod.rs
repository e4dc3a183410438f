//! The prompt, with history, completion and blocks of several lines. With no terminal it reads its
//! entries from standard input, and prints only their values.

mod memory;

use std::io::{self, BufRead, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;
use std::{env, fs};

use anyhow::Result;
use numlift::Ending;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Context, Editor};

use self::memory::Memory;
use super::eval::value_text;
use crate::io::encoding;
use crate::io::target::print;
use crate::job::hints::is_name_part;
use crate::terminal::report;

const HELP: &str = "\
Type a formula or a statement. Variables and functions persist, and `ans` is the last value.
A `;` at the end keeps the value from being printed. Tab completes a name. Ctrl-C stops an entry.

  :vars              the variables and functions so far
  :functions [TEXT]  the built-in functions
  :clear             forget everything
  :quit              leave, as Ctrl-D does
";

/// Completes the names of variables, functions and keywords.
#[derive(Default)]
struct Names(Vec<String>);

impl Names {
    fn new(memory: &Memory) -> Self {
        let builtins = numlift::builtins()
            .iter()
            .flat_map(|builtin| builtin.aliases().iter().copied().chain([builtin.name()]));
        let functions =
            builtins.chain(memory.functions.keys().map(String::as_str)).map(|name| format!("{name}("));
        let others = numlift::keywords().chain(numlift::constants()).map(String::from);
        let mut names: Vec<_> = functions.chain(others).chain(memory.variables.keys().cloned()).collect();
        names.sort();
        names.dedup();
        Self(names)
    }
}

impl Completer for Names {
    type Candidate = String;

    fn complete(&self, line: &str, cursor: usize, _: &Context) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..cursor].trim_end_matches(is_name_part).len();
        Ok(match &line[start..cursor] {
            "" => (start, vec!["    ".into()]),
            typed => (start, self.0.iter().filter(|name| name.starts_with(typed)).cloned().collect()),
        })
    }
}

impl rustyline::hint::Hinter for Names {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Names {}
impl rustyline::validate::Validator for Names {}
impl rustyline::Helper for Names {}

fn history_path() -> Option<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let state = variable("XDG_STATE_HOME").or_else(|| variable("LOCALAPPDATA"));
    let folder = state.or_else(|| Some(env::home_dir()?.join(".local/state")))?.join("numlift");
    fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}

enum Keyboard {
    Terminal(Box<Editor<Names, DefaultHistory>>, Option<PathBuf>),
    Pipe,
}

impl Keyboard {
    fn open() -> Result<Self> {
        if !io::stdin().is_terminal() {
            return Ok(Keyboard::Pipe);
        }
        let config = Config::builder().completion_type(CompletionType::List).max_history_size(1000)?.build();
        let (mut editor, history) = (Editor::with_config(config)?, history_path());
        if let Some(path) = &history {
            // There is none the first time.
            let _ = editor.load_history(path);
        }
        print(concat!("numlift ", env!("CARGO_PKG_VERSION"), ". Type :help for help.\n"))?;
        Ok(Keyboard::Terminal(Box::new(editor), history))
    }

    fn line(&mut self, prompt: &str) -> rustyline::Result<String> {
        let Keyboard::Terminal(editor, _) = self else {
            let line = io::stdin().lock().split(b'\n').next().ok_or(ReadlineError::Eof)??;
            return Ok(encoding::text(&line));
        };
        editor.readline(prompt)
    }

    /// The lines of the next entry, or `None` at the end of the input.
    fn entry(&mut self, memory: &Memory) -> Result<Option<String>> {
        if let Keyboard::Terminal(editor, _) = self {
            editor.set_helper(Some(Names::new(memory)));
        }
        let mut entry = String::new();
        loop {
            match self.line(if entry.is_empty() { "> " } else { ". " }) {
                Ok(line) => entry += &line,
                Err(ReadlineError::Interrupted) => return Ok(Some(String::new())),
                Err(ReadlineError::Eof) => return Ok(Some(entry).filter(|entry| !entry.is_empty())),
                Err(error) => return Err(error.into()),
            }
            if entry.starts_with(':') || Ending::of(&entry) != Ending::Unfinished {
                break;
            }
            entry.push('\n');
        }
        if let Keyboard::Terminal(editor, history) = self {
            editor.add_history_entry(&entry)?;
            if let Some(Err(error)) = history.as_ref().map(|path| editor.append_history(path)) {
                report::warn_once(format!("cannot save the history: {error}"));
            }
        }
        Ok(Some(entry))
    }
}

fn answer(entry: &str, memory: &mut Memory) -> Result<()> {
    match entry.split_whitespace().collect::<Vec<_>>()[..] {
        [":help"] => print(HELP),
        ["help"] if !memory.variables.contains_key("help") => print(HELP),
        [":functions", ref search @ ..] => super::listings::functions(search.first().copied()),
        [":vars"] => {
            let variables =
                memory.variables.iter().map(|(name, value)| format!("{name} = {}\n", value_text(value)));
            print(
                &variables
                    .chain(memory.functions.values().map(|function| format!("{}\n", function.text)))
                    .collect::<String>(),
            )
        }
        [":clear"] => {
            *memory = Memory::default();
            Ok(())
        }
        [command, ..] if command.starts_with(':') => {
            anyhow::bail!("there is no such command\nhelp: :help lists them")
        }
        _ if Ending::of(entry) == Ending::Blank => Ok(()),
        _ => match memory.enter(entry)? {
            Some(value) if Ending::of(entry) != Ending::Semicolon => print(&(value_text(&value) + "\n")),
            _ => Ok(()),
        },
    }
}

/// Gives whether all went well. At a terminal, a failed entry is no failure of the whole.
fn converse() -> Result<bool> {
    let (mut keyboard, mut memory, mut has_failed) = (Keyboard::open()?, Memory::default(), false);
    while let Some(entry) = keyboard.entry(&memory)? {
        if [":quit", ":q", "quit", "exit"].contains(&entry.trim())
            && !memory.variables.contains_key(entry.trim())
        {
            break;
        }
        if let Err(error) = answer(&entry, &mut memory) {
            report::error(&error);
            has_failed = true;
        }
    }
    Ok(!has_failed || matches!(keyboard, Keyboard::Terminal(..)))
}

pub fn run() -> ExitCode {
    match converse().inspect_err(report::error) {
        Ok(true) => ExitCode::SUCCESS,
        _ => ExitCode::FAILURE,
    }
}
