//! Single calls, with their arguments and results in memory.

use super::aligned::refused;
use super::context::Context;
use super::engine::Engine;
use super::prepared::Prepared;
use super::scratch::{Buffers, Scratch};
use crate::error::{Error, ErrorKind, Result, listed, quoted};
use crate::graph::Outcome;
use crate::interface::{Input, Type};
use crate::runtime::code::float_state::NearestRounding;
use crate::runtime::code::kernel::Kernel;
use crate::runtime::host::{Table, Value};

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
        match prepared.stage.local_len() {
            0 => run(&mut []),
            len => run(Scratch::take().floats.get(len)?),
        }
    }

    pub fn call_values(&self, arguments: &[Value], results: &mut [Value]) -> Result<()> {
        check_count("argument", self.inputs.len(), arguments.len())
            .map_err(|error| self.with_inputs(error))?;
        check_count("result", self.outputs.len(), results.len())?;
        self.inputs.iter().zip(arguments).try_for_each(|(input, argument)| check_type(input, argument))?;
        let _rounding = self.calls.needs_nearest.then(NearestRounding::enter);
        let prepared = self.prepared()?;
        let (stage, kernel) = (prepared.stage, prepared.kernel()?);
        let Buffers { words, slots, floats: locals, .. } = &mut *Scratch::take();
        words.clear();
        words.extend(arguments.iter().flat_map(Value::words));
        let setting = self.setting(stage, self.seed.get(), arguments.iter().map(Value::table_len).sum());
        let stop = || self.is_cancelled();
        // SAFETY: there are words for every input, from arguments that outlive the context and have
        // the inputs' types. A single call has no totals.
        let mut context = unsafe { Context::new(setting, &stop, words, locals.get(stage.local_len())?) };
        let mut run = || {
            slots.clear();
            for (input, argument) in self.inputs.iter().zip(arguments) {
                push_slots(slots, input.ty, argument, &mut context)?;
            }
            let count = slots.len();
            slots.resize(count + stage.widths.iter().sum::<usize>(), 0);
            let (arguments, given) = slots.split_at_mut(count);
            // SAFETY: both were just made to size.
            unsafe { context.run_row_with(kernel, self.claim_rows(1), arguments, given) }?;
            self.read_results(&context, given, results)
        };
        run().and(context.objects.release())
    }

    fn read_results(&self, context: &Context<'_>, slots: &[u64], results: &mut [Value]) -> Result<()> {
        let mut slots = slots.iter().copied();
        let mut next = || slots.next().unwrap_or(0);
        for ((output, outcome), result) in self.outputs.iter().zip(&self.single().graph.outputs).zip(results)
        {
            *result = match (outcome, output.ty) {
                (Outcome::Array(array), ty) => {
                    Table::from_words(copied(context.elements(*array))?, ty).into()
                }
                (_, Type::Handle) => context.objects.handle(next()).unwrap_or_default().into(),
                (_, ty) => Value::from_words(ty, [next(), if ty.is_complex() { next() } else { 0 }]),
            };
        }
        Ok(())
    }

    #[cold]
    pub fn wrong_numbers(&self, arguments: usize, results: usize) -> Error {
        let Some([wanted, given]) = self.number_slots else {
            let message = "the program takes or gives an array or a handle, not just numbers";
            return Error::new(ErrorKind::Argument, message).help("use `Program::call`");
        };
        if wanted != arguments {
            return self.with_inputs(wrong_count("number", wanted, arguments));
        }
        let message = format!("the program gives {given} numbers, but there is room for {results}");
        Error::new(ErrorKind::Argument, message).help("each output is one number, or two if it is complex")
    }

    fn with_inputs(&self, error: Error) -> Error {
        match &self.inputs[..] {
            [] => error.help("the program has no inputs"),
            inputs => error.help(format!("its inputs are {}", listed(inputs.iter().map(Input::name)))),
        }
    }
}

fn copied(words: &[f64]) -> Result<Vec<f64>> {
    let mut copy = Vec::new();
    copy.try_reserve_exact(words.len()).map_err(|_| refused(words.len()))?;
    copy.extend_from_slice(words);
    Ok(copy)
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

fn check_count(what: &str, wanted: usize, given: usize) -> Result<()> {
    if wanted == given { Ok(()) } else { Err(wrong_count(what, wanted, given)) }
}

fn wrong_count(what: &str, wanted: usize, given: usize) -> Error {
    let plural = if wanted == 1 { "" } else { "s" };
    Error::new(ErrorKind::Argument, format!("expected {wanted} {what}{plural}, but got {given}"))
}
