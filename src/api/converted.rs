//! Calls in `f64` of a typed program whose inputs or outputs have other types. No integer is rounded.

use smallvec::{SmallVec, smallvec};

use super::Program;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::graph::Kind;
use crate::interface::Type;

/// 2^63, which the greatest `int64` rounds up to.
const PAST_INT64: f64 = 9_223_372_036_854_775_808.0;

impl Program {
    #[inline(never)]
    pub(super) fn eval_converted(
        &self,
        arguments: &[f64],
        results: &mut [f64],
        stop: &dyn Fn() -> bool,
    ) -> Result<()> {
        if self.engine.number_slots != Some([arguments.len(), results.len()]) {
            return Err(self.engine.wrong_numbers(arguments.len(), results.len()));
        }
        let inputs =
            self.inputs().iter().flat_map(|input| each_slot(input.name(), input.ty(), input.numbers()));
        let slots = inputs.zip(arguments).map(|(input, &number)| to_slot(input, number));
        let slots: SmallVec<[f64; 16]> = slots.collect::<Result<_>>()?;
        let mut given: SmallVec<[f64; 16]> = smallvec![0.0; results.len()];
        self.engine.call_numbers_until(&slots, &mut given, stop).map_err(|error| self.locate(error))?;
        let outputs =
            self.outputs().iter().flat_map(|output| each_slot(output.name(), output.ty(), output.numbers()));
        for ((output, slot), result) in outputs.zip(given).zip(results) {
            *result = from_slot(output, slot)?;
        }
        Ok(())
    }
}

fn each_slot(name: &str, ty: Type, count: Option<usize>) -> impl Iterator<Item = (&str, Type)> {
    std::iter::repeat_n((name, ty.number()), count.unwrap_or(0))
}

fn to_slot((name, ty): (&str, Type), number: f64) -> Result<f64> {
    let kind = ty.kind();
    let bits = if kind == Kind::Mask { u64::from(number != 0.0) } else { kind.bits_of_f64(number) };
    if kind.is_float() || (kind.to_f64(bits) == number && number < PAST_INT64) {
        return Ok(f64::from_bits(bits));
    }
    let message = format!("the input {} has the type {ty}, which cannot hold {number:?}", quoted(name));
    Err(Error::new(ErrorKind::Argument, message))
}

fn from_slot((name, ty): (&str, Type), slot: f64) -> Result<f64> {
    let number = ty.kind().to_f64(slot.to_bits());
    let integer = slot.to_bits().cast_signed();
    if ty != Type::Int64 || (number as i64 == integer && number < PAST_INT64) {
        return Ok(number);
    }
    let message = format!("the output {} is {integer}, which a float64 cannot hold", quoted(name));
    Err(Error::new(ErrorKind::Argument, message).help("use a call that gives typed values"))
}
