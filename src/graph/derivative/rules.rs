//! The derivatives of arithmetic, of library functions and of host functions.

use smallvec::{SmallVec, smallvec};

use super::plan::Variable;
use super::tangent::Tangent;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::expr::Real;
use crate::graph::{Graph, HostOp, Kind, Op, Routine, Site, Value};
use crate::interface::Type;

pub(super) type Tangents<'g> = SmallVec<[Tangent<'g>; 4]>;

/// The tangent of `result`, which is `op` of `args`.
pub(super) fn arithmetic<'g>(op: Op, args: &[Real<'g>], result: Real<'g>, of: &[Tangent<'g>]) -> Tangent<'g> {
    let product = || of[0].map(|slope| slope * args[1]).plus(of[1].map(|slope| slope * args[0]));
    match op {
        Op::Add => of[0].plus(of[1]),
        Op::Sub => of[0].plus(of[1].map(|slope| -slope)),
        Op::Mul => product(),
        Op::Fma => product().plus(of[2]),
        Op::Div => of[0].plus(of[1].map(|slope| -(slope * result))).map(|slope| slope / args[1]),
        Op::Sqrt => of[0].map(|slope| slope / (result + result)),
        Op::Neg => of[0].map(|slope| -slope),
        Op::Abs => {
            // `trunc` keeps 0 and NaN, and has no slope.
            let sign = result.gt(0.0).select(result.lift(1.0).copysign(args[0]), result.trunc());
            of[0].map(|slope| slope * sign)
        }
        Op::Lesser => Tangent::select(args[0].lt(args[1]), of[0], of[1]),
        Op::Greater => Tangent::select(args[0].gt(args[1]), of[0], of[1]),
        _ => unreachable!("no change travels through {op:?}"),
    }
}

pub(super) fn routine<'g>(
    routine: &Routine,
    args: &[Real<'g>],
    results: &[Real<'g>],
    of: &[Tangent<'g>],
    variable: &Variable,
) -> Result<Tangents<'g>> {
    let mut tangents: Tangents = smallvec![Tangent::zero(args[0].builder); results.len()];
    for (position, tangent) in of.iter().enumerate().filter(|(_, tangent)| !tangent.is_zero()) {
        let partials = (routine.partials)(args, results, position).ok_or_else(|| {
            let message = format!("`{}` has no derivative by its argument {}", routine.name, position + 1);
            Error::new(ErrorKind::Type, message).at(variable.site)
        })?;
        for (total, partial) in tangents.iter_mut().zip(partials) {
            *total = partial.map_or(*total, |partial| total.plus(tangent.through(partial)));
        }
    }
    Ok(tangents)
}

/// A call of a host function, with its arguments in the new graph.
pub(super) struct HostCall<'a> {
    pub graph: &'a Graph,
    pub function: u32,
    pub site: Site,
    pub args: &'a [Value],
}

impl HostCall<'_> {
    /// Calls the partial derivatives that the host supplied. One by a complex parameter is a
    /// complex derivative.
    pub fn tangents<'g>(&self, mut of: &[Tangent<'g>], variable: &Variable) -> Result<Tangents<'g>> {
        let (builder, host) = (of[0].slope.builder, &self.graph.hosts[self.function as usize]);
        let mut tangents: Tangents = smallvec![Tangent::zero(builder); host.result.slots()];
        for (position, &parameter) in host.parameters.iter().enumerate() {
            let parts = of.split_off(..parameter.slots()).expect("the call fits the signature");
            if parts.iter().all(|part| part.is_zero()) {
                continue;
            }
            if variable.parts.len() == 2 && host.result != Type::Complex {
                return Err(not_analytic(self.site, variable));
            }
            let is_numeric = parameter != Type::Handle && host.result != Type::Handle;
            let supplied = host.partials.get(position).copied().flatten().filter(|_| is_numeric);
            let partial = supplied.ok_or_else(|| self.missing_partial(position, variable))?;
            let kinds = &[Kind::Float; 2][..self.graph.hosts[partial as usize].result.slots()];
            let factors = builder.call(Op::Host(HostOp::Function(partial), self.site), self.args, kinds);
            for (i, part) in parts.iter().enumerate() {
                for (j, &factor) in factors.iter().enumerate() {
                    let factor = Real::new(builder, factor);
                    let term = part.map(|slope| if i + j == 2 { -(slope * factor) } else { slope * factor });
                    if let Some(total) = tangents.get_mut((i + j) % 2) {
                        *total = total.plus(term);
                    }
                }
            }
        }
        Ok(tangents)
    }

    fn missing_partial(&self, position: usize, variable: &Variable) -> Error {
        let message = match &self.graph.hosts[self.function as usize].name {
            Some(name) => {
                format!("the host function `{name}` supplied no derivative by its argument {}", position + 1)
            }
            None => "this host function supplied no second derivative".into(),
        };
        asked_by(Error::new(ErrorKind::Type, message).at(self.site), variable)
    }
}

pub(super) fn not_analytic(site: Site, variable: &Variable) -> Error {
    let error = Error::new(ErrorKind::Type, "this has no complex derivative").at(site);
    asked_by(error, variable)
        .help("make the complex value from two scalar inputs, and differentiate by those")
}

fn asked_by(error: Error, variable: &Variable) -> Error {
    // A derivative that the caller asks for has no place in the text.
    if variable.site == Site::default() {
        error
    } else {
        error.label(variable.site, "a derivative is taken here")
    }
}
