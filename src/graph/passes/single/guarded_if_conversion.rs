//! Turns cheap branches into selects, so that an arm which is not taken raises no exception.
//!
//! Such an arm works on quiet NaN, which arithmetic passes on in silence:
//!
//! ```text
//! x != 0 ? 1/x + y : 0      guard = x != 0 ? no bits : all bits
//!                           a = 1/(x | guard)
//!                           select(x != 0, a + (y | guard), 0)
//! ```
//!
//! `a` needs no guard of its own, since it is NaN already. `y` does: it could be a signalling NaN,
//! as Fortran's unset variables can.

use crate::error::Result;
use crate::graph::passes::if_conversion::cheap_branches;
use crate::graph::passes::rewrite::{Rewriter, rewrite};
use crate::graph::{Graph, Kind, Node, Op, Value};

/// Both arms together may cost this much: about what a wrongly predicted branch does.
const CHEAP: u32 = 24;

/// What an operation does about floating-point exceptions.
#[derive(PartialEq, Eq)]
enum Conduct {
    /// It raises none.
    Silent,
    /// It raises one only for a signalling NaN.
    Comparing,
    /// With a quiet NaN among its operands it raises none, and gives NaN.
    Arithmetic,
    /// No guard helps.
    Unsafe,
}

fn conduct(op: Op) -> Conduct {
    use Op::*;
    match op {
        Add | Sub | Mul | Div | Fma | Sqrt | Floor | Ceil | Trunc | Nearest => Conduct::Arithmetic,
        Lt | Le | Eq => Conduct::Comparing,
        Neg | Abs | Select | Phi | ToBits | FromBits | And | Or | Xor | Not => Conduct::Silent,
        IntAdd | IntSub | IntMul | IntMin | IntMax | IntEq | IntLt | Shl(_) | Shr(_) | Sar(_) => {
            Conduct::Silent
        }
        _ if op.is_leaf() => Conduct::Silent,
        _ => Conduct::Unsafe,
    }
}

/// Which arms may be flattened.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arms {
    /// Only those that need no guard.
    Silent,
    Guarded,
}

/// One arm of a branch.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Arm {
    branch: Value,
    is_first: bool,
}

struct Guards {
    is_cheap: Vec<bool>,
    /// For each node, the innermost arm that holds it, if that is to be flattened.
    arms: Vec<Option<Arm>>,
}

pub(crate) fn convert_ifs_with_guards(graph: Graph, arms: Arms, node_limit: usize) -> Result<Graph> {
    let is_cheap = cheap_branches(&graph, CHEAP, |op| match (conduct(op), arms) {
        _ if op == Op::If => Some(1),
        (Conduct::Silent, _) | (Conduct::Arithmetic | Conduct::Comparing, Arms::Guarded) => Some(op.cost()),
        _ => None,
    });
    if !is_cheap.contains(&true) {
        return Ok(graph);
    }
    let guards = Guards { arms: flattened_arms(&graph, &is_cheap), is_cheap };
    let visit = |rewriter: &mut Rewriter<'_>, value: Value, node: &Node| {
        match guards.arms[value.index()].filter(|_| conduct(node.op) != Conduct::Silent) {
            Some(arm) => rewriter.replace(value, guards.guarded(rewriter, node, arm)),
            None => rewriter.copy(value),
        }
        Ok(())
    };
    rewrite(&graph, node_limit, |branch| guards.is_cheap[branch.index()], visit)
}

fn flattened_arms(graph: &Graph, is_cheap: &[bool]) -> Vec<Option<Arm>> {
    let mut open: Vec<Arm> = Vec::new();
    let arm_of = |(value, node): (Value, &Node)| {
        let arm = open.last().copied().filter(|arm| is_cheap[arm.branch.index()]);
        match node.op {
            Op::If => open.push(Arm { branch: value, is_first: true }),
            Op::Else => open.last_mut().expect("a branch is open").is_first = false,
            Op::EndIf => _ = open.pop(),
            _ => {}
        }
        arm
    };
    graph.iter().map(arm_of).collect()
}

impl Guards {
    fn guarded(&self, rewriter: &Rewriter<'_>, node: &Node, arm: Arm) -> Value {
        let (old, builder) = (rewriter.old, rewriter.builder);
        let is_computed = |value: Value| conduct(old[value].op) == Conduct::Arithmetic;
        let is_constant = |value: Value| matches!(old[value].op, Op::Const(_));
        let is_nan_already = |value: Value| is_computed(value) && self.arms[value.index()] == Some(arm);
        let may_signal = |value: Value| !is_computed(value) && !is_constant(value);

        let mut needs_guard: Vec<bool> = node.args.iter().map(|&arg| may_signal(arg)).collect();
        // A NaN addend does not excuse `0*inf` on every processor.
        let deciding = &node.args[..node.args.len().min(2)];
        let has_nan = deciding.iter().any(|&arg| may_signal(arg) || is_nan_already(arg));
        if conduct(node.op) == Conduct::Arithmetic && !has_nan {
            needs_guard[deciding.iter().position(|&arg| !is_constant(arg)).unwrap_or(0)] = true;
        }

        let operand = |(&arg, needs_guard): (&Value, bool)| {
            let (value, kind) = (rewriter.get(arg), old[arg].kind);
            if !needs_guard {
                return value;
            }
            builder.add(Op::Or, kind, &[value, self.guard(rewriter, arm, kind)])
        };
        let operands: Vec<Value> = node.args.iter().zip(needs_guard).map(operand).collect();
        builder.add(node.op, node.kind, &operands)
    }

    /// A float with no bit set if the source takes an arm and the flattened ones around it. Otherwise
    /// it has all, which is a quiet NaN.
    fn guard(&self, rewriter: &Rewriter<'_>, arm: Arm, kind: Kind) -> Value {
        let (builder, bits) = (rewriter.builder, kind.integer());
        let condition = rewriter.get(rewriter.old[arm.branch].args[0]);
        let [taken, untaken] = [0, bits.all_ones()].map(|constant| builder.constant(bits, constant));
        let [yes, no] = if arm.is_first { [taken, untaken] } else { [untaken, taken] };
        let own = builder.add(Op::FromBits, kind, &[builder.add(Op::Select, bits, &[condition, yes, no])]);
        match self.arms[arm.branch.index()] {
            Some(outer) => builder.add(Op::Or, kind, &[self.guard(rewriter, outer, kind), own]),
            None => own,
        }
    }
}
