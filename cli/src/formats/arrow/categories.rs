//! A file has one dictionary for a column, which may only grow. The input may have another for each batch.

use std::collections::HashMap;

use anyhow::{Context, Result};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, UInt64Array, make_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_select::concat::concat;
use arrow_select::take::take;

use crate::values::print;

/// The values of a column's dictionaries so far, in the order in which they came.
#[derive(Default)]
pub struct Categories {
    values: Option<ArrayRef>,
    /// The place of each, by its text. It is filled when a second dictionary comes.
    places: HashMap<Option<String>, u64>,
}

impl Categories {
    pub fn values(&self) -> Option<&ArrayRef> {
        self.values.as_ref()
    }

    /// The same column, with a dictionary that starts with all the earlier ones' values.
    pub fn unify(&mut self, array: &ArrayRef) -> Result<ArrayRef> {
        let Some(dictionary) = array.as_any_dictionary_opt() else { return Ok(array.clone()) };
        let known = self.values.get_or_insert_with(|| dictionary.values().clone());
        if known.to_data().ptr_eq(&dictionary.values().to_data()) || known == dictionary.values() {
            return Ok(array.clone());
        }
        if self.places.is_empty() {
            self.places.extend(print::strings(known)?.iter().map(|text| text.map(String::from)).zip(0..));
        }
        let (mut places, mut added) = (Vec::new(), Vec::new());
        for (text, index) in print::strings(dictionary.values())?.iter().zip(0_u64..) {
            places.push(*self.places.entry(text.map(String::from)).or_insert_with(|| {
                added.push(index);
                (known.len() + added.len() - 1) as u64
            }));
        }
        *known = concat(&[known, &take(dictionary.values(), &UInt64Array::from(added), None)?])?;

        // With no categories, every row is null.
        let keys = match places[..] {
            [] => vec![0; dictionary.len()],
            _ => dictionary.normalized_keys().into_iter().map(|key| places[key]).collect(),
        };
        let keys = UInt64Array::new(keys.into(), dictionary.keys().nulls().cloned());
        let exactly = CastOptions { safe: false, ..CastOptions::default() };
        let keys = cast_with_options(&keys, dictionary.keys().data_type(), &exactly)
            .context("a kept column has more categories than its type can number")?;
        let data = keys.into_data().into_builder().data_type(array.data_type().clone());
        Ok(make_array(data.child_data(vec![known.to_data()]).build()?))
    }
}
