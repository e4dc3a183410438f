//! Arrow's extension types, whose stored values mean something else.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, StringArray};
use arrow_cast::cast;
use arrow_schema::{DataType, Field};
use arrow_select::take::take;
use chrono::{DateTime, NaiveDate};
use serde_json::Value;

use super::sink::without_dictionary;
use crate::values::nested::children;
use crate::values::print;
use crate::wording::shown;

/// Those whose stored values would mislead. Any other is read as it is stored, as Arrow prescribes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Extension {
    Bool8,
    Uuid,
    /// With its frequency.
    Period(String),
    /// With the ends that belong to it.
    Interval(String),
}

impl Extension {
    pub fn of(field: &Field) -> Option<Self> {
        let setting = |key: &str| {
            let settings: Value = serde_json::from_str(field.extension_type_metadata()?).ok()?;
            Some(settings[key].as_str()?.to_owned())
        };
        match (field.extension_type_name()?, without_dictionary(field.data_type())) {
            ("arrow.bool8", DataType::Int8) => Some(Self::Bool8),
            ("arrow.uuid", DataType::FixedSizeBinary(16)) => Some(Self::Uuid),
            ("pandas.period", DataType::Int64) => Some(Self::Period(setting("freq").unwrap_or_default())),
            ("pandas.interval", DataType::Struct(ends)) if ends.len() == 2 => {
                Some(Self::Interval(setting("closed")?))
            }
            _ => None,
        }
    }

    /// Refuses a column that has one inside it, for a format that has none.
    pub fn check_inner(field: &Field) -> Result<()> {
        let mut due = children(field.data_type());
        while let Some(inner) = due.pop() {
            if matches!(Self::of(inner), Some(Self::Bool8 | Self::Period(_))) {
                let (name, kind) =
                    (shown(field.name()), shown(inner.extension_type_name().unwrap_or_default()));
                bail!(
                    "the column {name} has values of type {kind} inside it\nhelp: .parquet and .arrow keep it as it is"
                );
            }
            due.extend(children(inner.data_type()));
        }
        Ok(())
    }

    pub fn plain_type(&self) -> DataType {
        if *self == Self::Bool8 { DataType::Boolean } else { DataType::Utf8 }
    }

    /// What a column means, in that type.
    pub fn plain(&self, array: &ArrayRef) -> Result<ArrayRef> {
        let array = &match array.as_any_dictionary_opt() {
            Some(categories) => take(categories.values(), categories.keys(), None)?,
            None => array.clone(),
        };
        let cells = |cell: &dyn Fn(usize) -> Result<String>| -> Result<ArrayRef> {
            let rows = (0..array.len()).map(|row| array.is_valid(row).then(|| cell(row)).transpose());
            Ok(Arc::new(rows.collect::<Result<StringArray>>()?))
        };
        match self {
            Self::Bool8 => Ok(cast(array, &DataType::Boolean)?),
            Self::Uuid => {
                let hex = print::strings(array)?;
                cells(&|row| {
                    Ok([0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &hex.value(row)[part]).join("-"))
                })
            }
            Self::Period(frequency) => cells(&|row| {
                period(array.as_primitive::<Int64Type>().value(row), frequency).with_context(|| {
                    format!(
                        "periods of {} have no form as text\nhelp: .parquet and .arrow keep them",
                        shown(frequency)
                    )
                })
            }),
            Self::Interval(closed) => {
                let (low, high) = (
                    print::strings(array.as_struct().column(0))?,
                    print::strings(array.as_struct().column(1))?,
                );
                let open = if matches!(&**closed, "left" | "both") { '[' } else { '(' };
                let close = if matches!(&**closed, "right" | "both") { ']' } else { ')' };
                cells(&|row| Ok(format!("{open}{}, {}{close}", low.value(row), high.value(row))))
            }
        }
    }
}

/// The shape of each row of Arrow's fixed-shape tensor, which is stored as a flat list.
pub fn tensor_shape(field: &Field) -> Result<Option<Vec<Option<usize>>>> {
    if field.extension_type_name() != Some("arrow.fixed_shape_tensor") {
        return Ok(None);
    }
    let settings: Value = serde_json::from_str(field.extension_type_metadata().unwrap_or_default())?;
    let numbers = |key: &str| -> Vec<_> {
        settings[key].as_array().into_iter().flatten().map(|it| it.as_u64().map(|it| it as usize)).collect()
    };
    if !numbers("permutation").is_sorted() {
        bail!(
            "the column {} holds tensors with permuted axes\nhelp: save them in C order",
            shown(field.name())
        );
    }
    Ok(Some(numbers("shape")))
}

/// The period `count` after that of 1 January 1970, as pandas prints it.
fn period(count: i64, frequency: &str) -> Option<String> {
    let time = |seconds: i64, form| {
        Some(DateTime::from_timestamp(count.checked_mul(seconds)?, 0)?.format(form).to_string())
    };
    let day = |days: i64| NaiveDate::from_epoch_days(days.try_into().ok()?);
    let (unit, anchor) = frequency.split_once('-').unwrap_or((frequency, ""));
    match (unit.trim_start_matches(|digit: char| digit.is_ascii_digit()), anchor) {
        ("Y" | "A", "DEC") => Some(count.checked_add(1970)?.to_string()),
        ("Q", "DEC") => Some(format!("{}Q{}", 1970 + count.div_euclid(4), 1 + count.rem_euclid(4))),
        ("M", _) => Some(format!("{}-{:02}", 1970 + count.div_euclid(12), 1 + count.rem_euclid(12))),
        // Week 1 is the one that ends on Sunday 4 January 1970.
        ("W", "SUN") => {
            Some(format!("{}/{}", day(count.checked_mul(7)?.checked_sub(10)?)?, day(7 * count - 4)?))
        }
        ("D", _) => time(86_400, "%Y-%m-%d"),
        ("h" | "H", _) => time(3600, "%Y-%m-%d %H:%M"),
        ("min" | "T", _) => time(60, "%Y-%m-%d %H:%M"),
        ("s" | "S", _) => time(1, "%Y-%m-%d %H:%M:%S"),
        _ => None,
    }
}
