//! Turns the chain rule's products into plain operations, and keeps "zero wins over infinity" cheap.
//!
//! A plain product is wrong only where it is NaN, and a NaN travels on through arithmetic. So a run
//! of arithmetic is done plainly, and only the values that leave it are tested:
//!
//! ```text
//! a = chainmul s t          a = s*t;  b = a*u;  c = a + b
//! b = chainmul a u          if alarm(c)
//! c = a + b                     the same three again, carefully
//! output c                  end
//! ```
//!
//! Where that would not pay, each product is careful in the first place. The bits are the same.
//! `haste` lets sums over rows, and large single calls, do without even the test.

use rustc_hash::FxHashMap;

use super::chain::{careful, is_link, passes_nan_on, plain};
use crate::error::Result;
use crate::graph::ir::expr::Real;
use crate::graph::passes::dead_code::eliminate_dead_code;
use crate::graph::passes::dependence::{Control, levels};
use crate::graph::passes::rewrite::{Rewriter, rewrite};
use crate::graph::{Builder, Graph, Kind, Op, Value, Values};

/// The extra operations of a careful product, and about those of a test and its branch.
const CAREFUL_COST: usize = 5;
const BRANCH_COST: usize = 8;
/// A longer run would keep too many values alive, and take too long to compile twice.
const LONGEST_RUN: usize = 4000;
/// Under a sum, the careful copy is seldom compiled.
const LONGEST_SUMMED_RUN: usize = 40_000;

pub(crate) fn guard_zero_factors(graph: Graph, node_limit: usize) -> Result<Graph> {
    if !graph.nodes.iter().any(|node| is_link(node.op)) {
        return Ok(graph);
    }
    let has_sums = graph.nodes.iter().any(|node| matches!(node.op, Op::Reduce(..)));
    let longest = if has_sums { LONGEST_SUMMED_RUN } else { LONGEST_RUN };
    let runs: Vec<Run> =
        find_runs(&graph).into_iter().filter(|run| run.is_worth_a_branch(&graph, longest)).collect();
    let mut is_plain = vec![false; graph.nodes.len()];
    runs.iter().flat_map(|run| &run.members).for_each(|member| is_plain[member.index()] = true);
    let mut runs = runs.iter().peekable();
    let guarded = rewrite(
        &graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            if is_link(node.op) {
                let [a, b] = [0, 1].map(|at| Real::new(rewriter.builder, rewriter.get(node.args[at])));
                let form = if is_plain[value.index()] { plain } else { careful };
                rewriter.replace(value, form(node.op, a, b).value);
            } else {
                rewriter.copy(value);
            }
            // A run in an arm that has turned out dead is never visited.
            while let Some(run) = runs.next_if(|run| run.members.last() <= Some(&value)) {
                if run.members.last() == Some(&value) {
                    repeat_carefully(rewriter, run);
                }
            }
            Ok(())
        },
    )?;
    Ok(eliminate_dead_code(guarded, |_| true))
}

/// Products of the chain rule in one stretch of straight code, and the arithmetic that they feed.
#[derive(Default)]
struct Run {
    members: Vec<Value>,
    /// The members that something else reads, which it does only after the last of them.
    results: Vec<Value>,
}

impl Run {
    fn is_worth_a_branch(&self, graph: &Graph, longest: usize) -> bool {
        let links = self.members.iter().filter(|&&member| is_link(graph[member].op)).count();
        let is_cheaper = CAREFUL_COST * links > BRANCH_COST + 2 * self.results.len();
        is_cheaper && !self.results.is_empty() && self.members.len() <= longest
    }
}

fn find_runs(graph: &Graph) -> Vec<Run> {
    let may_join = may_share_a_test(graph);
    let mut runs = vec![Run::default()];
    let mut run_of: Vec<Option<usize>> = vec![None; graph.nodes.len()];
    let mut is_read_outside = vec![false; graph.nodes.len()];
    for (value, node) in graph.iter() {
        let open = runs.len() - 1;
        let is_fed = node.args.iter().any(|arg| run_of[arg.index()] == Some(open));
        let is_marker = matches!(node.op, Op::If | Op::Else | Op::EndIf | Op::Loop | Op::While | Op::EndLoop);
        if may_join[value.index()] && (is_link(node.op) || is_fed && passes_nan_on(node)) {
            run_of[value.index()] = Some(open);
            runs[open].members.push(value);
        } else if (is_fed || is_marker) && !runs[open].members.is_empty() {
            runs.push(Run::default());
        }
        for arg in node.args.iter().filter(|arg| run_of[arg.index()] != run_of[value.index()]) {
            is_read_outside[arg.index()] = true;
        }
    }
    graph.output_values().for_each(|output| is_read_outside[output.index()] = true);
    for run in &mut runs {
        run.results = run.members.iter().copied().filter(|member| is_read_outside[member.index()]).collect();
    }
    runs
}

/// A shared test makes each result depend on all the others. That must not move a value into the
/// loop over rows or into a later pass.
fn may_share_a_test(graph: &Graph) -> Vec<bool> {
    const PER_BATCH: u32 = 0;
    const PER_ROW: u32 = 1;
    const NEVER: u32 = 2;
    let classes = levels(graph, Control::Counts, |node, reached| match node.op {
        Op::Column { .. } | Op::Row | Op::Place(_) => PER_ROW,
        Op::Reduce(..) => NEVER,
        Op::Host(call, _) if graph.is_impure(call) => NEVER,
        _ => reached,
    });
    let in_rows = graph.iter().any(|(value, node)| is_link(node.op) && classes[value.index()] == PER_ROW);
    let wanted = if in_rows { PER_ROW } else { PER_BATCH };
    classes.into_iter().map(|class| class == wanted).collect()
}

/// Follows a run that has been copied plainly with the branch that repairs it.
fn repeat_carefully(rewriter: &mut Rewriter<'_>, run: &Run) {
    let builder = rewriter.builder;
    let plain_results = rewriter.get_all(&run.results);
    // Opposite infinities raise a false alarm, which costs only time.
    let total = pairwise_sum(builder, &plain_results);
    builder.begin_if(builder.add(Op::Alarm, Kind::Mask, &[total.value]));
    let mut remade: FxHashMap<Value, Value> = FxHashMap::default();
    for &member in &run.members {
        let node = &rewriter.old[member];
        let latest = |&arg: &Value| remade.get(&arg).copied().unwrap_or_else(|| rewriter.get(arg));
        let args: Values = node.args.iter().map(latest).collect();
        let value = if is_link(node.op) {
            careful(node.op, Real::new(builder, args[0]), Real::new(builder, args[1])).value
        } else {
            builder.add(node.op, node.kind, &args)
        };
        remade.insert(member, value);
    }
    builder.begin_else();
    let pairs: Vec<_> = run.results.iter().map(|result| remade[result]).zip(plain_results).collect();
    for (&result, merged) in run.results.iter().zip(builder.end_if(&pairs)) {
        rewriter.replace(result, merged);
    }
}

fn pairwise_sum<'g>(builder: &'g Builder, terms: &[Value]) -> Real<'g> {
    if let [term] = *terms {
        return Real::new(builder, term);
    }
    let (left, right) = terms.split_at(terms.len() / 2);
    pairwise_sum(builder, left) + pairwise_sum(builder, right)
}
