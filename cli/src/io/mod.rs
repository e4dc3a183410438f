//! Where bytes come from and go to, whatever their format.

pub mod origin;
pub mod target;
pub mod transpose;
pub mod workers;
