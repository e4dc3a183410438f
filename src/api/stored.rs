//! What keeps the reading of data as `f64` from changing an answer.

use super::Program;
use crate::array::ElementType;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::runtime::code::cache::Cache;

/// Compiles a program again, with more inputs [stored as](crate::ProgramBuilder::stored_as) some type.
pub(super) type Recompile = Box<dyn Fn(&[(String, ElementType)]) -> Result<Program> + Send + Sync>;

/// The programs for data whose storage matters, but was not declared.
pub(super) struct Variants {
    /// Each input with a type that would change the program.
    sensitive: Vec<(usize, ElementType)>,
    recompile: Recompile,
    programs: Cache<Vec<(usize, ElementType)>, Program>,
}

impl Variants {
    pub fn new(sensitive: Vec<(usize, ElementType)>, recompile: Recompile) -> Self {
        Self { sensitive, recompile, programs: Cache::new() }
    }
}

impl Program {
    /// To be called by one who has rounded an integer of this input to `f64`, before the program got it. It fails,
    /// unless NumPy too would make every use of it in `f64`. A batch does this itself for a [`View`](crate::View).
    ///
    /// ```
    /// use numlift::{ElementType, Program};
    ///
    /// let build = |source: &str| Program::builder(source).stored_as("n", ElementType::Int64).build();
    /// assert!(build("t/n")?.check_rounded(0).is_ok());
    /// assert!(build("t - n")?.check_rounded(0).is_err());
    /// # Ok::<(), numlift::Error>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If there is no input at that position.
    pub fn check_rounded(&self, input: usize) -> Result<()> {
        self.nest.uses.check_rounded(self.inputs(), input, |_| None).map_err(|error| self.locate(error))
    }

    /// To be called by one who passes NaN for a null of this input. NaN is true, so it fails if the input
    /// [is a condition](crate::Input::is_condition).
    ///
    /// # Panics
    ///
    /// If there is no input at that position.
    pub fn check_null(&self, input: usize) -> Result<()> {
        self.nest.uses.check_null(self.inputs(), input).map_err(|error| self.locate(error))
    }

    /// The program for data with these element types. [`Totals`](crate::Totals) belong to one program, so
    /// a run that `has_totals` cannot have another.
    #[inline]
    pub(super) fn for_data(
        &self,
        element: impl Fn(usize) -> Option<ElementType>,
        has_totals: bool,
    ) -> Result<&Program> {
        let Some(variants) = &self.text.variants else { return Ok(self) };
        let is_met = |&(input, sensitive): &(usize, ElementType)| element(input) == Some(sensitive);
        match variants.sensitive.iter().copied().filter(is_met).collect::<Vec<_>>() {
            stored if stored.is_empty() => Ok(self),
            stored => self.variant(variants, stored, has_totals),
        }
    }

    fn variant<'p>(
        &self,
        variants: &'p Variants,
        stored: Vec<(usize, ElementType)>,
        has_totals: bool,
    ) -> Result<&'p Program> {
        let program = variants.programs.get_or_make(&stored, || {
            let named = stored.iter().map(|&(input, element)| (self.inputs()[input].name.clone(), element));
            (variants.recompile)(&named.collect::<Vec<_>>())
        })?;
        if has_totals {
            let (name, element) = (quoted(&self.inputs()[stored[0].0].name), stored[0].1);
            let message = format!("{name} is compared as {element}, which totals must know from the start");
            return Err(
                Error::new(ErrorKind::Argument, message).help("declare it with the builder's `stored_as`")
            );
        }
        Ok(program)
    }
}
