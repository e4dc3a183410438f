//! Arrays in memory: element types, views, broadcasting, overlap, and the plan of a loop nest.

mod element;

pub use element::ElementType;
