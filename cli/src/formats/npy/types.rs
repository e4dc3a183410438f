//! NumPy's types beside Arrow's.

use arrow_schema::{DataType, TimeUnit};

/// The types that both sides lay out alike, with NumPy's names.
pub const SHARED_TYPES: [(&str, DataType); 19] = [
    ("f8", DataType::Float64),
    ("f4", DataType::Float32),
    ("f2", DataType::Float16),
    ("i8", DataType::Int64),
    ("i4", DataType::Int32),
    ("i2", DataType::Int16),
    ("i1", DataType::Int8),
    ("u8", DataType::UInt64),
    ("u4", DataType::UInt32),
    ("u2", DataType::UInt16),
    ("u1", DataType::UInt8),
    ("M8[s]", DataType::Timestamp(TimeUnit::Second, None)),
    ("M8[ms]", DataType::Timestamp(TimeUnit::Millisecond, None)),
    ("M8[us]", DataType::Timestamp(TimeUnit::Microsecond, None)),
    ("M8[ns]", DataType::Timestamp(TimeUnit::Nanosecond, None)),
    ("m8[s]", DataType::Duration(TimeUnit::Second)),
    ("m8[ms]", DataType::Duration(TimeUnit::Millisecond)),
    ("m8[us]", DataType::Duration(TimeUnit::Microsecond)),
    ("m8[ns]", DataType::Duration(TimeUnit::Nanosecond)),
];

/// NumPy's missing time.
pub const NOT_A_TIME: i64 = i64::MIN;
