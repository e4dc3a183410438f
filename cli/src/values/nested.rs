//! Arrow types that hold other types.

use std::sync::Arc;

use arrow_schema::{DataType, Field, FieldRef};

/// The fields that a type holds. A dictionary's values are none.
pub fn children(data_type: &DataType) -> Vec<&FieldRef> {
    match data_type {
        DataType::Struct(fields) => fields.iter().collect(),
        DataType::Union(fields, _) => fields.iter().map(|(_, field)| field).collect(),
        DataType::RunEndEncoded(ends, values) => vec![ends, values],
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::ListView(item)
        | DataType::LargeListView(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => vec![item],
        _ => Vec::new(),
    }
}

/// `data_type` as `change` gives it, or else with the same done to each type that it holds.
pub fn map_types(data_type: &DataType, change: &dyn Fn(&DataType) -> Option<DataType>) -> DataType {
    let child =
        |field: &FieldRef| Arc::new(Field::clone(field).with_data_type(map_types(field.data_type(), change)));
    change(data_type).unwrap_or_else(|| match data_type {
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(child).collect()),
        DataType::Union(fields, mode) => {
            DataType::Union(fields.iter().map(|(id, field)| (id, child(field))).collect(), *mode)
        }
        DataType::RunEndEncoded(ends, values) => DataType::RunEndEncoded(ends.clone(), child(values)),
        DataType::List(item) => DataType::List(child(item)),
        DataType::LargeList(item) => DataType::LargeList(child(item)),
        DataType::ListView(item) => DataType::ListView(child(item)),
        DataType::LargeListView(item) => DataType::LargeListView(child(item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(child(item), *size),
        DataType::Map(entries, is_sorted) => DataType::Map(child(entries), *is_sorted),
        DataType::Dictionary(keys, values) => {
            DataType::Dictionary(keys.clone(), map_types(values, change).into())
        }
        leaf => leaf.clone(),
    })
}

/// The types in `data_type`, itself included, each before those that it holds.
pub fn all_types(data_type: &DataType) -> Vec<DataType> {
    let found = std::cell::RefCell::new(Vec::new());
    map_types(data_type, &|own| {
        found.borrow_mut().push(own.clone());
        None
    });
    found.into_inner()
}
