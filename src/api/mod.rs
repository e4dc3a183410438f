//! What a user calls: thin, safe layers over the compiler and the runtime.

mod batch;
mod builder;
mod converted;
mod explain;
mod function;
mod integrand;
mod jacobian;
mod outline;
mod program;
mod stored;

pub use batch::{Batch, Key};
pub use builder::ProgramBuilder;
pub use function::{Function, Numbers};
pub use jacobian::Jacobian;
pub use outline::{Definition, Outline, Variable};
pub use program::Program;

use crate::error::Result;
use crate::interface::FreeName;
use crate::lower::free_names;
use crate::runtime::code::kernel::compiling;

/// Compiles a program whose inputs are all scalar columns, in the order of their first use.
///
/// ```
/// let program = numlift::compile("sqrt(x^2 + y^2)")?;
/// let names: Vec<&str> = program.inputs().iter().map(|input| input.name()).collect();
/// assert_eq!(names, ["x", "y"]);
/// assert_eq!(program.eval(&[3.0, 4.0])?, 5.0);
/// # Ok::<(), numlift::Error>(())
/// ```
pub fn compile(source: &str) -> Result<Program> {
    Program::builder(source).build()
}

/// The names that a caller could supply to a program, in the order of their first use. Use it to
/// look up the data, and so its types, before compiling. The default [`Limits`](crate::Limits) apply.
///
/// ```
/// let names = numlift::scan("r = 2*pi*f; r*gain[0]")?;
/// let required: Vec<&str> = names.iter().filter(|name| name.is_required()).map(|name| name.name()).collect();
/// assert_eq!(required, ["f", "gain"]);
/// # Ok::<(), numlift::Error>(())
/// ```
pub fn scan(source: &str) -> Result<Vec<FreeName>> {
    compiling(|| free_names(source, &Default::default()))
}
