//! The graph as text, one node a line.

use std::fmt;

use super::{Fault, Graph, Kind, Op, Outcome, Storage, Value};

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

impl fmt::Display for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, storage) in self.arrays.iter().enumerate() {
            match storage {
                Storage::Local(len) => writeln!(f, "a{index} = local[{len}]")?,
                Storage::Output { element, .. } => writeln!(f, "a{index} = output of {element}")?,
                Storage::Constant(values) => writeln!(f, "a{index} = constant[{}]", values.len())?,
                Storage::Buckets(input) => writeln!(f, "a{index} = buckets {input}")?,
                Storage::Table(input) => writeln!(f, "a{index} = table {input}")?,
            }
        }
        let mut depth = 0;
        for (value, node) in self.iter() {
            depth -= usize::from(matches!(node.op, Op::Else | Op::EndIf | Op::EndLoop));
            write!(f, "{:1$}{value} = {2}", "", 2 * depth.min(20), mnemonic(node.op, node.kind))?;
            f.write_str(suffix(node.op, node.kind))?;
            node.args.iter().try_for_each(|arg| write!(f, " {arg}"))?;
            writeln!(f)?;
            depth += usize::from(matches!(node.op, Op::If | Op::Else | Op::Loop));
        }
        for outcome in &self.outputs {
            f.write_str("output")?;
            match outcome {
                Outcome::Parts(parts) => parts.iter().try_for_each(|part| write!(f, " {part}"))?,
                Outcome::Array(array) => write!(f, " a{}", array.0)?,
                Outcome::Sums => f.write_str(" sums")?,
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

/// Names the kind, where it has 32 bits or is the point of the operation.
fn suffix(op: Op, kind: Kind) -> &'static str {
    match kind {
        Kind::Float32 => ":f32",
        Kind::Int32 => ":i32",
        Kind::Float if op == Op::Convert => ":f64",
        Kind::Int if op == Op::Convert => ":i64",
        _ => "",
    }
}

fn mnemonic(op: Op, kind: Kind) -> String {
    let part_name = |part: u32| if part == 0 { String::new() } else { format!(".{part}") };
    match op {
        Op::Const(bits) if kind == Kind::Float => format!("{:?}", f64::from_bits(bits)),
        Op::Const(bits) if kind == Kind::Float32 => format!("{:?}", f32::from_bits(bits as u32)),
        Op::Const(bits) if kind == Kind::Mask => (bits != 0).to_string(),
        Op::Const(bits) => format!("{bits:#x}"),
        Op::Column { input, part } => format!("column {input}{}", part_name(part)),
        Op::Parameter { input, part } => format!("parameter {input}{}", part_name(part)),
        Op::TableSorted(array) => format!("sorted a{}", array.0),
        Op::Measure(array, measure) => format!("{measure:?} of {array}").to_lowercase(),
        Op::Element { input, part } => format!("element {input}{}", part_name(part.into())),
        Op::Fetch(element, half) => format!("fetch {element}{}", part_name(half.into())),
        Op::Accumulate(it, _) => format!("add to {:?}{}", it.sink, part_name(it.part.into())).to_lowercase(),
        Op::Deposit(it) => format!("deposit in {}", it.sink),
        Op::Check(Fault::Index(_), _) => "check index".into(),
        Op::Clear(array) => format!("clear a{}", array.0),
        Op::Load(array) => format!("load a{}", array.0),
        Op::Store(array) => format!("store a{}", array.0),
        Op::Host(call, _) => format!("host {call:?}").to_lowercase(),
        Op::Reduce(reduction, ..) => format!("reduce {reduction:?}").to_lowercase(),
        Op::Check(fault, _) => format!("check {fault:?}").to_lowercase(),
        Op::Step(_) => "step".into(),
        Op::Diff(_) => "diff".into(),
        Op::Gradient(it, _) => format!("gradient by {} into a{}", it.input, it.into.0),
        Op::NotAnalytic(_) => "notanalytic".into(),
        _ => format!("{op:?}").to_lowercase(),
    }
}
