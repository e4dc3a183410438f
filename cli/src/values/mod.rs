//! Numbers and columns of them: how they are read, held and printed.

pub mod column;
pub mod elements;
pub mod lists;
pub mod nested;
pub mod number;
pub mod print;
pub mod refusals;
pub mod spreadsheet;
