//! Functions of complex values.
