//! As much of the language's surface as the command needs: its names, and where a block or a function ends.

use std::ops::Range;

pub const KEYWORDS: [&str; 13] = [
    "if", "elif", "else", "end", "while", "dowhile", "repeat", "for", "break", "continue", "return",
    "function", "endfunc",
];

pub const CONSTANTS: [&str; 5] = ["pi", "inf", "nan", "true", "false"];

const WORD_OPERATORS: [&str; 9] = ["and", "or", "not", "lt", "le", "gt", "ge", "eq", "ne"];

pub fn is_name_part(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// Each name, number, line end and other character with its place. Spaces and comments are left out.
pub fn split(text: &str) -> Vec<(&str, Range<usize>)> {
    let (mut words, mut at) = (Vec::new(), 0);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let length = match first {
            '#' => rest.find('\n').unwrap_or(rest.len()),
            '`' => rest[1..].find('`').map_or(1, |inner| inner + 2),
            _ if is_name_part(first) => rest.find(|letter| !is_name_part(letter)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        if first != '#' && (first == '\n' || !first.is_whitespace()) {
            words.push((&rest[..length], at..at + length));
        }
        at += length;
    }
    words
}

/// Whether more lines must follow: a bracket or a block is open, or the last line ends in an operator.
pub fn is_unfinished(text: &str) -> bool {
    let words: Vec<_> = split(text).into_iter().map(|(word, _)| word).filter(|&word| word != "\n").collect();
    let (mut brackets, mut blocks) = (0, 0);
    for (index, &word) in words.iter().enumerate() {
        match word {
            "(" | "[" => brackets += 1,
            ")" | "]" => brackets -= 1,
            "if" | "while" | "dowhile" | "repeat" | "function" => blocks += 1,
            "for" if words.get(index + 2) == Some(&"in") => blocks += 1,
            "end" | "endfunc" => blocks -= 1,
            _ => {}
        }
        if brackets < 0 || blocks < 0 {
            return false;
        }
    }
    let goes_on = match words[..] {
        [] | [.., "+", "+"] | [.., "-", "-"] => false,
        [.., last] => {
            last.len() == 1 && "+-*/%^<>=&|?:\\".contains(last)
                || WORD_OPERATORS.contains(&&*last.to_lowercase())
        }
    };
    brackets > 0 || blocks > 0 || goes_on
}

/// The name and the text of each function that is defined.
pub fn functions(text: &str) -> Vec<(&str, &str)> {
    let (words, mut found, mut open) = (split(text), Vec::new(), None);
    for (index, (word, place)) in words.iter().enumerate() {
        match *word {
            "function" => open = words.get(index + 1).map(|(name, _)| (*name, place.start)),
            "endfunc" => found.extend(open.take().map(|(name, start)| (name, &text[start..place.end]))),
            _ => {}
        }
    }
    found
}

/// The names that are called, and those that are not.
pub fn names(text: &str) -> (Vec<&str>, Vec<&str>) {
    let (words, mut called, mut others) = (split(text), Vec::new(), Vec::new());
    for (index, &(word, _)) in words.iter().enumerate() {
        match words.get(index + 1) {
            Some(("(", _)) => called.push(word),
            _ => others.push(word.trim_matches('`')),
        }
    }
    (called, others)
}

/// The words after the first mention of a name.
pub fn after<'a>(text: &'a str, name: &str) -> Vec<&'a str> {
    split(text)
        .into_iter()
        .map(|(word, _)| word)
        .skip_while(|word| word.trim_matches('`') != name)
        .skip(1)
        .collect()
}

/// The words that are in no brackets. A pair of brackets leaves its last.
fn outer_words(text: &str) -> Vec<&str> {
    let mut depth = 0;
    let is_outer = |word: &&str| {
        depth += i32::from(matches!(*word, "(" | "[")) - i32::from(matches!(*word, ")" | "]"));
        depth == 0
    };
    split(text).into_iter().map(|(word, _)| word).filter(is_outer).collect()
}

/// Whether the text is several formulas with commas between them, in brackets or not.
pub fn is_list(text: &str) -> bool {
    let inner = text.trim().strip_prefix(['(', '[']).and_then(|rest| rest.strip_suffix([')', ']']));
    [Some(text), inner].into_iter().flatten().any(|text| outer_words(text).contains(&","))
}

/// Whether a line of formulas has one before its last whose value nothing reads.
pub fn has_unused_result(text: &str) -> bool {
    let (words, mentions) = (outer_words(text), names(text).1);
    let statements =
        words.split(|word| matches!(*word, ";" | "\n")).filter(|statement| !statement.is_empty());
    let is_unused = |statement: &[&str]| match statement {
        [name, "=", ..] => mentions.iter().filter(|other| **other == name.trim_matches('`')).count() == 1,
        [_, ")"] => true,
        _ => false,
    };
    !words.iter().any(|word| KEYWORDS.contains(word)) && statements.rev().skip(1).any(is_unused)
}
