//! Single calls, with their arguments and results in memory.

use super::context::Context;
use super::engine::Engine;
use super::prepared::Prepared;
use super::scratch::Scratch;
use crate::error::{Error, ErrorKind, Result, listed, quoted};
use crate::interface::{Input, Type};
use crate::runtime::code::float_state::NearestRounding;
use crate::runtime::code::kernel::Kernel;
use crate::runtime::host::Value;

impl Engine {
    #[inline]
    pub(super) fn prepared(&self) -> Result<Prepared<'_>> {
        self.calls.prepare(self.single())
    }

    /// Compiles the kernel for single calls now, and not in the first call.
    pub fn prepare_single(&self) -> Result<()> {
        if self.calls.hasty(self.single())?.is_some() {
            return Ok(());
        }
        self.prepared()?.kernel().map(drop)
    }

    /// A call of a program that takes and gives only numbers. A complex fills two places.
    #[inline]
    pub fn call_numbers(&self, arguments: &[f64], results: &mut [f64]) -> Result<()> {
        self.call_numbers_until(arguments, results, &|| false)
    }

    #[inline]
    pub fn call_numbers_until(
        &self,
        arguments: &[f64],
        results: &mut [f64],
        stop: &dyn Fn() -> bool,
    ) -> Result<()> {
        if self.number_slots != Some([arguments.len(), results.len()]) {
            return Err(self.wrong_numbers(arguments.len(), results.len()));
        }
        let _rounding = self.calls.needs_nearest.then(NearestRounding::enter);
        if !self.is_listed {
            return self.call_elements(arguments, results, stop);
        }
        // SAFETY: this is the signature of `Entry::Packed`, and the counts of slots were just checked.
        // It is given only kernels that do not look at their frame, and cannot fail.
        let run_frameless = |kernel: &Kernel, results: &mut [f64]| unsafe {
            let run: unsafe extern "C" fn(*const f64, *mut f64, *const ()) -> usize =
                std::mem::transmute(kernel.code.entry());
            kernel.with_stack(|| run(arguments.as_ptr(), results.as_mut_ptr(), std::ptr::null()));
        };
        if let Some(kernel) = self.calls.hasty(self.single())? {
            run_frameless(kernel, results);
            if !results.iter().fold(false, |any, result| any | result.is_nan()) {
                return Ok(());
            }
        }
        let prepared = self.prepared()?;
        let Some(kernel) = prepared.kernel()?.filter(|_| !prepared.needs_frame) else {
            return self.call_in_frame(prepared, arguments, results, stop);
        };
        run_frameless(kernel, results);
        Ok(())
    }

    /// The counts of slots must be right.
    fn call_in_frame(
        &self,
        prepared: Prepared<'_>,
        arguments: &[f64],
        results: &mut [f64],
        stop: &dyn Fn() -> bool,
    ) -> Result<()> {
        let (kernel, setting) = (prepared.kernel()?, self.setting(prepared.stage, self.seed.get(), 0));
        let stop = || self.is_cancelled() || stop();
        let mut run = |locals: &mut [f64]| {
            // SAFETY: with no tables and no totals, the kernel reads no words. The counts of slots
            // have been checked, and `u64` has the layout of `f64`.
            let (mut context, arguments, results) = unsafe {
                (
                    Context::new(setting, &stop, &[], locals),
                    std::slice::from_raw_parts(arguments.as_ptr().cast(), arguments.len()),
                    std::slice::from_raw_parts_mut(results.as_mut_ptr().cast(), results.len()),
                )
            };
            // SAFETY: as above.
            let outcome = unsafe { context.run_row_with(kernel, self.claim_rows(1), arguments, results) };
            outcome.and(context.objects.release())
        };
        match setting.local_len() {
            0 => run(&mut []),
            len => run(Scratch::take().floats.get(len)?),
        }
    }

    #[cold]
    pub fn wrong_numbers(&self, arguments: usize, results: usize) -> Error {
        let Some([wanted, given]) = self.number_slots else {
            let message =
                "the program takes or gives a table, a handle or an array of open length, not just numbers";
            return Error::new(ErrorKind::Argument, message).help("use `Program::call`");
        };
        if wanted != arguments {
            return self.with_inputs(wrong_count("number", wanted, arguments));
        }
        let message = format!("the program gives {given} numbers, but there is room for {results}");
        Error::new(ErrorKind::Argument, message).help("each output is one number, or two if it is complex")
    }

    pub(super) fn with_inputs(&self, error: Error) -> Error {
        match &self.inputs[..] {
            [] => error.help("the program has no inputs"),
            inputs => error.help(format!("its inputs are {}", listed(inputs.iter().map(Input::name)))),
        }
    }
}

/// Adds a value that is the same for every row to a row's arguments.
pub(crate) fn push_slots(
    slots: &mut Vec<u64>,
    ty: Type,
    value: &Value,
    context: &mut Context<'_>,
) -> Result<()> {
    match value {
        Value::Handle(handle) => slots.push(context.objects.number(handle)?),
        _ => slots.extend(&value.words_as(ty)[..ty.slots()]),
    }
    Ok(())
}

pub(crate) fn check_type(input: &Input, value: &Value) -> Result<()> {
    if value.fits(input.ty) { Ok(()) } else { Err(wrong_type("input", &input.name, input.ty, value.ty())) }
}

pub(crate) fn wrong_type(role: &str, name: &str, wanted: Type, given: Type) -> Error {
    Error::new(
        ErrorKind::Argument,
        format!("the {role} {} has the type {wanted}, but its data is {given}", quoted(name)),
    )
}

pub(super) fn check_count(what: &str, wanted: usize, given: usize) -> Result<()> {
    if wanted == given { Ok(()) } else { Err(wrong_count(what, wanted, given)) }
}

fn wrong_count(what: &str, wanted: usize, given: usize) -> Error {
    let plural = if wanted == 1 { "" } else { "s" };
    Error::new(ErrorKind::Argument, format!("expected {wanted} {what}{plural}, but got {given}"))
}
