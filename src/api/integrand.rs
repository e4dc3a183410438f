//! A program as a C function of an array of arguments.

use super::Program;
use crate::error::{Error, ErrorKind, Result};
use crate::runtime::Integrand;

impl Program {
    /// The program as `double f(int count, const double *arguments)`, as SciPy's `quad` takes it.
    /// Its arguments are those of [`eval`](Self::eval). A call that fails, or has the wrong count,
    /// passes its error to `report` and gives NaN.
    ///
    /// ```
    /// let integrand = numlift::compile("a*x")?.integrand(|error| eprintln!("{error}"))?;
    /// // SAFETY: this is its signature, and `integrand` outlives the calls.
    /// let f: extern "C" fn(i32, *const f64) -> f64 = unsafe { std::mem::transmute(integrand.as_ptr()) };
    /// assert_eq!(f(2, [3.0, 4.0].as_ptr()), 12.0);
    /// assert!(f(1, [3.0].as_ptr()).is_nan());
    /// # Ok::<(), numlift::Error>(())
    /// ```
    pub fn integrand(&self, report: impl Fn(Error) + Send + Sync + 'static) -> Result<Integrand> {
        if !matches!(self.engine.number_slots, Some([_, 1])) {
            let message = "an integrand takes only numbers, and gives one real number";
            return Err(Error::new(ErrorKind::Type, message));
        }
        self.engine.prepare_single()?;
        let program = self.clone();
        Integrand::new(move |arguments| {
            program.eval(arguments).unwrap_or_else(|error| {
                report(error);
                f64::NAN
            })
        })
    }
}
