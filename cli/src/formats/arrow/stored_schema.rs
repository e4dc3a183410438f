//! The schema as a file stores it, made fit for Arrow's readers before they see it.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use arrow_ipc::{Field, Int, Schema, Type};

/// Changes to the bytes that hold a schema.
#[derive(Default)]
pub struct Mends {
    bytes: Vec<(usize, u8)>,
    /// The columns that hold 128-bit integers.
    pub unreadable: BTreeSet<usize>,
}

impl Mends {
    /// Arrow's readers refuse a whole file for one column of Polars' `Int128`. Sixteen raw bytes are laid
    /// out alike, and their width stands where the integer's does. So the type is changed to that.
    pub fn new(schema: Schema) -> Result<Self> {
        ensure!(
            schema.endianness().equals_to_target_endianness(),
            "the file has the other byte order, which cannot be read\nhelp: read and save it once with pyarrow"
        );
        let mut mends = Self::default();
        for (column, field) in schema.fields().into_iter().flatten().enumerate() {
            mends.visit(field, column);
        }
        Ok(mends)
    }

    fn visit(&mut self, field: Field, column: usize) {
        if let Some(int) = field.type_as_int().filter(|int| int.bitWidth() == 128) {
            let kind = field._tab.loc() + usize::from(field._tab.vtable().get(Field::VT_TYPE_TYPE));
            let width = int._tab.loc() + usize::from(int._tab.vtable().get(Int::VT_BITWIDTH));
            self.bytes.extend([(kind, Type::FixedSizeBinary.0), (width, 16)]);
            self.unreadable.insert(column);
        }
        field.children().into_iter().flatten().for_each(|child| self.visit(child, column));
    }

    pub fn apply(&self, bytes: &mut [u8]) {
        self.bytes.iter().for_each(|&(at, byte)| bytes[at] = byte);
    }

    /// Mends the metadata of a message that holds a schema.
    pub fn of_message(metadata: &mut [u8]) -> Result<Self> {
        let schema = arrow_ipc::root_as_message(metadata).ok().and_then(|message| message.header_as_schema());
        let mends = Self::new(schema.ok_or_else(|| anyhow::anyhow!(super::slices::DAMAGED))?)?;
        mends.apply(metadata);
        Ok(mends)
    }
}
