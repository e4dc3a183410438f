//! Runs the built command as a user does. The tests that need NumPy, pandas, pyarrow or a terminal are
//! the Python files in the folder above.

mod binary_files;
mod eval;
mod examples;
mod instruments;
mod output;
mod plot;
mod prompt;
mod replacing;
mod rows;
mod run;
mod shell;
mod support;
mod text_errors;
mod text_forms;
mod typed;
