//! The type in which a column is read.

use anyhow::{Result, anyhow};
use numlift::{ElementType, Type};

use crate::wording::{printable, shown};

/// What the options say of one column.
#[derive(Clone, Copy)]
pub struct Wish {
    pub is_typed: bool,
    pub is_real: bool,
    pub is_complex: bool,
}

impl Wish {
    pub fn type_for(self, element: ElementType, name: &str) -> Result<Type> {
        let floats = if self.is_complex || element.is_complex() { Type::Complex } else { Type::Scalar };
        if !self.is_typed || self.is_real || self.is_complex && !element.is_complex() {
            return Ok(floats);
        }
        Type::for_data(element).map_err(|error| {
            let option = format!("--real {}", printable(name, 60));
            anyhow!(
                "the column {}: {}\nhelp: save it as int64, or read it as floats with {option}",
                shown(name),
                error.message()
            )
        })
    }
}
