//! Where bytes come from and go to, whatever their format.

mod access;
pub mod encoding;
pub mod identity;
pub mod origin;
pub mod target;
pub mod transpose;
pub mod workers;
