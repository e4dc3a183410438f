//! Functions of scalars.
