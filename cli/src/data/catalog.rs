//! The sources of a run, and which of their columns each name means.

use std::collections::HashMap;

use anyhow::{Result, bail};
use numlift::ElementType;

use crate::formats::source::Source;
use crate::wording::{printable, shown};

/// A column: the source that has it, and where.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub(super) source: usize,
    pub(super) column: usize,
}

pub(super) struct Part {
    pub source: Box<dyn Source>,
    /// Which argument it came from. An archive gives several parts.
    pub argument: usize,
}

#[derive(Default)]
pub struct Data {
    pub(super) parts: Vec<Part>,
    /// The columns by their names in lower case.
    pub(super) index: HashMap<String, Vec<Place>>,
    /// Those of the columns that have an array in each row.
    pub(super) row_shapes: HashMap<Place, Vec<usize>>,
}

impl Data {
    /// Adds the sources of one more argument.
    pub fn add(&mut self, sources: Vec<Box<dyn Source>>) {
        let argument = self.parts.len();
        for source in sources {
            for (column, name) in source.names().iter().enumerate() {
                self.index
                    .entry(name.to_lowercase())
                    .or_default()
                    .push(Place { source: self.parts.len(), column });
            }
            self.parts.push(Part { source, argument });
        }
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    pub fn has_shape(&self) -> bool {
        self.parts.iter().any(|part| part.source.shape().is_some())
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = (Place, &str)> {
        self.parts.iter().enumerate().flat_map(|(source, part)| {
            part.source
                .names()
                .iter()
                .enumerate()
                .map(move |(column, name)| (Place { source, column }, &**name))
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns().map(|(_, name)| name)
    }

    pub fn element(&self, place: Place) -> ElementType {
        self.parts[place.source].source.element(place.column)
    }

    /// The columns that have this name in any letter case, with their own names.
    pub fn in_any_case(&self, name: &str) -> impl Iterator<Item = (Place, &str)> {
        let places = self.index.get(&name.to_lowercase()).into_iter().flatten();
        places.map(|&place| (place, &*self.parts[place.source].source.names()[place.column]))
    }

    /// The column of this name, or if `in_any_case` the only one that differs in letter case alone.
    pub fn find(&self, name: &str, in_any_case: bool) -> Result<Option<Place>> {
        let mut found: Vec<_> = self.in_any_case(name).filter(|(_, own)| *own == name).take(2).collect();
        if found.is_empty() && in_any_case {
            found = self.in_any_case(name).take(2).collect();
        }
        let [(first, first_name), (second, second_name), ..] = found[..] else {
            return Ok(found.first().map(|&(place, _)| place));
        };
        let (source, name) = (&self.parts[first.source].source, shown(name));
        if first.source != second.source {
            let other = self.parts[second.source].source.label();
            bail!(
                "both {} and {other} have a column {name}\nhelp: files stand side by side, so each name must be in just one",
                source.label()
            );
        }
        let line = source.header_line().map(|line| format!(", line {line}")).unwrap_or_default();
        bail!(
            "{}{line}: {name} is ambiguous: column {} is named {}, and column {} is named {}\n\
             help: give every column a name of its own with --columns",
            source.label(),
            first.column + 1,
            shown(first_name),
            second.column + 1,
            shown(second_name)
        )
    }

    /// Lines that say which columns there are, for the error that `name` is none of them.
    pub fn describe(&self, name: &str) -> String {
        const MOST: usize = 40;
        let mut lines = Vec::new();
        for Part { source, .. } in self.parts.iter().take(MOST).filter(|part| !part.source.names().is_empty())
        {
            let (label, names) = (source.label(), source.names());
            let list: Vec<_> = names.iter().take(MOST).map(|name| shown(name)).collect();
            let more =
                if names.len() > MOST { format!(" and {} more", names.len() - MOST) } else { String::new() };
            let line = source.header_line().map(|line| format!(" (line {line})")).unwrap_or_default();
            let noun = if names.len() == 1 { "column" } else { "columns" };
            lines.push(format!("note: {label}{line} has the {noun} {}{more}", list.join(", ")));
            match (source.is_unnamed(), source.shape()) {
                (false, _) => {}
                (true, None) => lines.push(
                    "help: no header was found; name the columns with --columns, or its line with --header"
                        .into(),
                ),
                (true, Some(_)) => lines.push(format!(
                    "help: name the array as in {}={label}, or the columns of a matrix with --columns",
                    printable(name, 60)
                )),
            }
        }
        let is_odd = |name: &&str| name.chars().any(|letter| !letter.is_alphanumeric() && letter != '_');
        if let Some(odd) =
            self.names().filter(is_odd).find(|odd| odd.to_lowercase().contains(&name.to_lowercase()))
        {
            lines.push(format!("help: a name such as {} is written with its backticks", shown(odd)));
        }
        lines.extend(self.nearest(name).map(|nearest| format!("help: did you mean {}?", shown(nearest))));
        lines.join("\n")
    }

    /// The column that `name` is most likely a slip for.
    fn nearest(&self, name: &str) -> Option<&str> {
        let (name, most) = (name.to_lowercase(), name.chars().count().div_ceil(4));
        let similar = self.names().filter(|own| own.len().abs_diff(name.len()) <= 4 * most);
        let distances = similar.map(|own| (strsim::osa_distance(&own.to_lowercase(), &name), own));
        // One letter is a slip away from any other.
        let close = distances.filter(|&(distance, own)| distance <= most && distance < own.chars().count());
        close.min_by_key(|&(distance, _)| distance).map(|(_, own)| own)
    }
}
