//! Arrow types that hold other types.

use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef};

/// `data_type` with `change` applied to each type in it that holds no other.
pub fn map_leaves(data_type: &DataType, change: &dyn Fn(&DataType) -> Option<DataType>) -> DataType {
    let child = |field: &FieldRef| {
        Arc::new(Field::clone(field).with_data_type(map_leaves(field.data_type(), change)))
    };
    match data_type {
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(child).collect()),
        DataType::List(item) => DataType::List(child(item)),
        DataType::LargeList(item) => DataType::LargeList(child(item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(child(item), *size),
        DataType::Map(entries, is_sorted) => DataType::Map(child(entries), *is_sorted),
        DataType::Dictionary(keys, values) => {
            DataType::Dictionary(keys.clone(), map_leaves(values, change).into())
        }
        leaf => change(leaf).unwrap_or_else(|| leaf.clone()),
    }
}
