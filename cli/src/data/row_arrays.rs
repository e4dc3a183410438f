//! Finds the data of a row array: a column of lists, a column for each element, or an array's last axes.

use anyhow::{Context, Result, bail, ensure};

use super::catalog::{Data, Part, Place};
use super::gathered::Gathered;
use super::last_axes::LastAxes;
use crate::formats::source::Source;
use crate::values::{lists, print};
use crate::wording::{counted, printable, same_but_for_case, shown};

/// Arrow counts a list's items in 32 bits.
pub const MOST_ROW_ELEMENTS: usize = i32::MAX as usize;

/// The columns of one source whose names are a stem with indices.
struct Indexed {
    source: usize,
    stem: String,
    /// In C order.
    members: Vec<usize>,
    shape: Vec<usize>,
}

/// The lengths that are `given` or else `stored`, if the two agree. A flat list fills any shape, as in `reshape`.
fn fit(given: &[Option<usize>], stored: &[Option<usize>]) -> Option<Vec<usize>> {
    if let (&[stored], 2..) = (stored, given.len()) {
        let known = given.iter().flatten().try_fold(1_usize, |count, &length| count.checked_mul(length))?;
        let open =
            stored.map(|count| count / known).filter(|_| given.iter().filter(|it| it.is_none()).count() == 1);
        let shape: Vec<_> = given.iter().map(|length| length.or(open)).collect::<Option<_>>()?;
        return stored.is_none_or(|count| count == lists::count(&shape)).then_some(shape);
    }
    let length = |(given, stored): (&Option<usize>, &Option<usize>)| match (given, stored) {
        (Some(given), Some(stored)) if given != stored => None,
        // With no list to show a length, any will do.
        _ => given.or(*stored).or(Some(1)),
    };
    (given.len() == stored.len()).then(|| given.iter().zip(stored).map(length).collect())?
}

fn known(shape: &[usize]) -> Vec<Option<usize>> {
    shape.iter().copied().map(Some).collect()
}

fn written(lengths: &[Option<usize>]) -> Vec<String> {
    lengths.iter().map(|length| length.map_or("-1".into(), |length| length.to_string())).collect()
}

/// The row shape of `name`, where its data is `stored` in the way that `found` describes.
fn settle(
    name: &str,
    given: &[Option<usize>],
    stored: &[Option<usize>],
    found: String,
) -> Result<Vec<usize>> {
    let (name, wanted) = (shown(name), print::shape(&written(given)));
    let shape =
        fit(given, stored).with_context(|| format!("{name} has the row shape {wanted}, but {found}"))?;
    let count = shape.iter().try_fold(1_usize, |count, &length| count.checked_mul(length));
    ensure!(
        count.is_some_and(|count| (1..=MOST_ROW_ELEMENTS).contains(&count)),
        "{name} has rows of the shape {}, but a row holds from 1 to {MOST_ROW_ELEMENTS} elements",
        print::shape(&shape)
    );
    Ok(shape)
}

impl Data {
    /// The shape of a column's array in each row. A number has none.
    pub fn row_shape(&self, place: Place) -> &[usize] {
        self.row_shapes.get(&place).map_or(&[], Vec::as_slice)
    }

    /// Makes `name` a row array with these lengths, and tells whether the data has anything of that name.
    pub fn add_row_array(&mut self, name: &str, given: &[Option<usize>]) -> Result<bool> {
        let mut place = self.find(name, false)?;
        if !self.holds_lists(place)?
            && let Some(indexed) = self.indexed(name, place.is_none())?
        {
            return self.gather(name, given, indexed).map(|()| true);
        }
        place = place.map_or_else(|| self.find(name, true), |place| Ok(Some(place)))?;
        let Some(place) = place else { return Ok(false) };
        let source = &mut self.parts[place.source].source;
        let (label, lists) = (source.label().to_owned(), source.list_shape(place.column)?);
        let stored = self.row_shapes.get(&place).map_or(lists, |shape| known(shape));
        if stored.is_empty() {
            return self.take_last_axes(name, given, place).map(|()| true);
        }
        let found = format!("each row of {label} has the shape {}", print::shape(&written(&stored)));
        let shape = settle(name, given, &stored, found.clone())?;
        let earlier = self.row_shapes.insert(place, shape.clone());
        ensure!(
            earlier.is_none_or(|it| it == shape),
            "{} has the row shape {}, but {found}",
            shown(name),
            print::shape(&shape)
        );
        Ok(true)
    }

    /// The row shape that would read `name` as it is stored, if that is as lists or in a column for each element.
    pub fn stored_row_shape(&mut self, name: &str) -> Result<Option<Vec<Option<usize>>>> {
        let Some(place) = self.find(name, true)? else {
            return Ok(self.indexed(name, true)?.map(|indexed| known(&indexed.shape)));
        };
        let lists = self.parts[place.source].source.list_shape(place.column)?;
        Ok(Some(self.row_shapes.get(&place).map_or(lists, |shape| known(shape))).filter(|it| !it.is_empty()))
    }

    /// The option that would make `name` a row array, if it is stored as one.
    pub fn row_shape_option(&mut self, name: &str) -> Option<String> {
        let lengths = written(&self.stored_row_shape(name).ok()??);
        Some(format!("--row-shape {}={}", printable(name, 60), lengths.join("x")))
    }

    fn holds_lists(&mut self, place: Option<Place>) -> Result<bool> {
        let Some(Place { source, column }) = place else { return Ok(false) };
        Ok(!self.parts[source].source.list_shape(column)?.is_empty())
    }

    fn indexed(&self, name: &str, in_any_case: bool) -> Result<Option<Indexed>> {
        let split = |(place, own)| Some((lists::split_indices(own)?, place, own));
        let mut found: Vec<_> = self
            .columns()
            .filter_map(split)
            .filter(|((stem, _), ..)| same_but_for_case(stem, name))
            .collect();
        if !in_any_case || found.iter().any(|((stem, _), ..)| *stem == name) {
            found.retain(|((stem, _), ..)| *stem == name);
        }
        found.sort_by(|((_, a), ..), ((_, b), ..)| a.cmp(b));
        let Some(&((stem, ref last), Place { source, .. }, _)) = found.last() else { return Ok(None) };
        let shape: Vec<_> = last.iter().map(|index| index.saturating_add(1)).collect();
        let mut due = vec![0; shape.len()];
        for ((own, indices), place, column) in &found {
            let label = self.parts[place.source].source.label();
            ensure!(
                place.source == source,
                "the columns of the row array {} are in several files",
                shown(name)
            );
            if *own != stem || *indices != due {
                let due: String = due.iter().map(|index| format!("[{index}]")).collect();
                bail!(
                    "{label} has the column {} where {} is due\nhelp: each element has one column, counted from 0",
                    shown(column),
                    shown(&format!("{stem}{due}"))
                );
            }
            for (axis, index) in due.iter_mut().enumerate().rev() {
                *index += 1;
                if *index < shape[axis] || axis == 0 {
                    break;
                }
                *index = 0;
            }
        }
        let members = found.iter().map(|(_, place, _)| place.column).collect();
        Ok(Some(Indexed { source, stem: stem.into(), members, shape }))
    }

    fn gather(&mut self, name: &str, given: &[Option<usize>], indexed: Indexed) -> Result<()> {
        let Indexed { source, stem, members, shape } = indexed;
        let (own, count) = (&self.parts[source].source, counted(members.len() as u64, "column"));
        let found = format!("{} has {count} for it, of the shape {}", own.label(), print::shape(&shape));
        let flat = if given.len() == 1 && shape.len() > 1 { vec![members.len()] } else { shape };
        let shape = settle(name, given, &known(&flat), found)?;
        let place = Place { source, column: own.names().len() };
        // It hides a column of numbers that has the same name.
        let same_name: Vec<_> = self.in_any_case(&stem).filter(|it| it.1 == stem).map(|it| it.0).collect();
        let places = self.index.entry(stem.to_lowercase()).or_default();
        places.retain(|other| !same_name.contains(other));
        places.push(place);
        self.row_shapes.insert(place, shape);
        self.wrap(source, |inner| Box::new(Gathered::new(inner, &stem, members)));
        Ok(())
    }

    fn take_last_axes(&mut self, name: &str, given: &[Option<usize>], place: Place) -> Result<()> {
        let source = &self.parts[place.source].source;
        let (label, columns) = (source.label(), source.names().len());
        let is_array = source.broadcasts() && source.column_shape(place.column) == source.shape();
        let is_whole = self.row_shapes.keys().all(|other| other.source != place.source);
        let Some(whole) = source.shape().filter(|_| is_array && is_whole) else {
            let plain = printable(name, 60);
            bail!(
                "{} has the row shape {}, but {label} has one number for it in each row, of the shape ()\n\
                 help: a row array takes the columns `{plain}[0]`, `{plain}[1]` and so on, and --table reads a whole column",
                shown(name),
                print::shape(&written(given))
            );
        };
        let found = format!("{label} has the shape {}", print::shape(&whole));
        let last = whole.len().checked_sub(given.len()).map_or(&[][..], |first| &whole[first..]);
        let own = settle(name, given, &last.iter().map(|&it| Some(it as usize)).collect::<Vec<_>>(), found)?;
        self.row_shapes.extend((0..columns).map(|column| (Place { column, ..place }, own.clone())));
        self.wrap(place.source, |inner| Box::new(LastAxes { inner, own }));
        Ok(())
    }

    fn wrap(&mut self, source: usize, wrap: impl FnOnce(Box<dyn Source>) -> Box<dyn Source>) {
        let part = self.parts.remove(source);
        self.parts.insert(source, Part { source: wrap(part.source), ..part });
    }
}
