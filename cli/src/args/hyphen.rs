//! Tells a program that starts with `-`, such as `-x^2` or `-floor(x)`, from an option.
//!
//! Letting clap accept any hyphen would turn a mistyped option into a program. Instead the program is
//! given a first character that no real argument can hold.

use std::ffi::OsString;

use clap::Command;

const MARK: char = '\0';

pub fn unmarked(source: &str) -> &str {
    source.strip_prefix(MARK).unwrap_or(source)
}

pub fn mark_source(mut words: Vec<OsString>, mut command: Command) -> Vec<OsString> {
    let Some(command) = words.get(1).and_then(|name| command.find_subcommand_mut(name)) else { return words };
    command.build();
    if !command.get_positionals().any(|argument| argument.get_id() == "source") {
        return words;
    }
    let mut at = 2;
    while let Some(word) = words.get(at).and_then(|word| word.to_str()) {
        let is_spelled = |option: &&clap::Arg| {
            option.get_short().is_some_and(|short| word == format!("-{short}"))
                || word.strip_prefix("--").is_some_and(|long| {
                    option
                        .get_long()
                        .into_iter()
                        .chain(option.get_all_aliases().unwrap_or_default())
                        .any(|own| own == long)
                })
        };
        // So `-h -D h=2` and `-f -D f=2` are negations, but `-f FILE -D f=2` is not.
        let has_value =
            words.get(at + 1).is_some_and(|next| next == "-" || !next.as_encoded_bytes().starts_with(b"-"));
        let is_negation = |option: &&clap::Arg| {
            word.len() == 2
                && is_defined(&word[1..], &words)
                && !(option.get_action().takes_values() && has_value)
        };
        match command.get_arguments().find(is_spelled).filter(|option| !is_negation(option)) {
            Some(option) if option.get_id() == "file" => break,
            Some(option) => at += 1 + usize::from(option.get_action().takes_values()),
            None if word == "--" || word == "-" || !word.starts_with('-') => break,
            None if is_option(word, &words) => at += 1,
            None => {
                words[at] = format!("{MARK}{word}").into();
                break;
            }
        }
    }
    words
}

/// Whether a word has the form `-Dname=value`, `--name` or `--name=value`. But `--name` is a
/// decrement if the name is one letter or is defined.
fn is_option(word: &str, words: &[OsString]) -> bool {
    let (key, value) = word.split_once('=').map_or((word, None), |(key, value)| (key, Some(value)));
    if let Some(name) = key.strip_prefix("-D") {
        let is_name =
            !name.is_empty() && name.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
        return is_name && value.is_some_and(|value| !value.starts_with('='));
    }
    let Some(name) = key.strip_prefix("--") else { return false };

    name.split('-').all(|part| part.bytes().all(|byte| byte.is_ascii_lowercase()))
        && name.split('-').next().is_some_and(|first| first.len() > 1)
        && (value.is_some() || !is_defined(name, words))
}

/// Whether a name is a constant, or one of the words gives it a value.
fn is_defined(name: &str, words: &[OsString]) -> bool {
    let defines =
        |word: &str| word.trim_start_matches("-D").split_once('=').is_some_and(|(own, _)| own == name);
    numlift::constants().any(|constant| constant == name)
        || words.iter().filter_map(|word| word.to_str()).any(defines)
}
