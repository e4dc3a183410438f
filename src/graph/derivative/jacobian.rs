//! Sparse Jacobians. An entry is stored if a change can travel from its input to its output.

use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::entries::Readers;
use super::flow::{Budget, Flow};
use super::plan::Plan;
use super::request::{Request, Variable};
use crate::array::shape::index_at;
use crate::error::Result;
use crate::graph::{Graph, Kind, Measure, Node, Op, Outcome, Site, Value, Values};
use crate::interface::Input;

/// A number that has a column in the matrix: an input, or its element at a position in C order.
#[derive(Clone, Copy)]
pub(crate) struct Unknown {
    pub input: usize,
    pub position: usize,
}

/// An output, which has a row in the matrix for each of its numbers.
pub(crate) struct Rows {
    pub count: usize,
    pub kind: Kind,
    pub is_complex: bool,
}

/// Where a matrix's stored entries stand, in compressed columns.
#[derive(Debug)]
pub(crate) struct Sparsity {
    pub rows: usize,
    pub column_starts: Vec<usize>,
    pub row_indices: Vec<usize>,
    /// Whether each entry has two parts.
    pub is_complex: bool,
}

/// Replaces the outputs with a `Diff` for each part of each stored entry. The
/// plan that found the entries also serves to resolve them.
pub(super) fn add_entries(
    graph: &mut Graph,
    rows: &[Rows],
    (inputs, unknowns): (&[Input], &[Unknown]),
    node_limit: usize,
) -> Result<(Sparsity, Request, Plan)> {
    let outputs = numbers(graph, rows);
    let is_complex = outputs.iter().any(|parts| parts.len() == 2)
        || unknowns.iter().any(|unknown| inputs[unknown.input].ty.number().is_complex());
    let mut request = Request {
        variables: variables(graph, inputs, unknowns),
        targets: outputs.iter().flatten().copied().collect(),
        ..Request::default()
    };
    let mut budget = Budget::for_nodes(node_limit);
    let mut plan = Plan::cheapest(graph, &mut Flow::new(graph), &request, &mut budget)?;

    let mut columns = vec![Vec::new(); unknowns.len()];
    for (row, parts) in outputs.iter().enumerate() {
        for column in parts.iter().flat_map(|&part| plan.for_node(part)) {
            budget.spend_on_nodes(1)?;
            if columns[column].last() != Some(&row) {
                columns[column].push(row);
            }
        }
    }

    let zero = push(graph, Op::Const(0), Kind::Float, Values::new());
    let mut column_starts = vec![0];
    for (column, (variable, rows)) in request.variables.iter().zip(&columns).enumerate() {
        for &row in rows {
            let mut diff = |part: usize| {
                let Some(&target) = outputs[row].get(part) else { return zero };
                let args = [target].into_iter().chain(variable.parts.iter().copied()).collect();
                let diff = push(graph, Op::Diff(Site::default()), Kind::Float, args);
                request.diffs.insert(diff, column);
                diff
            };
            let entry = (0..=usize::from(is_complex)).map(&mut diff).collect();
            graph.outputs.push(Outcome::Parts(entry));
        }
        column_starts.push(graph.outputs.len());
    }
    plan.extend_to(graph);
    Ok((
        Sparsity { rows: outputs.len(), column_starts, row_indices: columns.concat(), is_complex },
        request,
        plan,
    ))
}

/// Takes the graph's outputs, and gives the parts of each of their numbers.
fn numbers(graph: &mut Graph, rows: &[Rows]) -> Vec<Values> {
    let mut numbers = Vec::new();
    for (outcome, &Rows { count, kind, is_complex }) in
        std::mem::take(&mut graph.outputs).into_iter().zip(rows)
    {
        let width = 1 + usize::from(is_complex);
        let mut load = |array, word: usize| {
            let word = push(graph, Op::Const(word as u64), Kind::Int, Values::new());
            push(graph, Op::Load(array), kind, smallvec![word])
        };
        let parts = match outcome {
            Outcome::Array(array) => (0..count * width).map(|word| load(array, word)).collect(),
            outcome => Values::from(outcome.parts()),
        };
        numbers.extend(parts.chunks(width).map(Values::from));
    }
    numbers
}

/// The nodes of each unknown. One that the graph does not read gets a leaf which nothing uses.
fn variables(graph: &mut Graph, inputs: &[Input], unknowns: &[Unknown]) -> Vec<Variable> {
    let leaf = |(value, node): (Value, &Node)| match node.op {
        Op::Column { input, part } | Op::Parameter { input, part } => Some(((input, part), value)),
        _ => None,
    };
    let leaves: FxHashMap<(u32, u32), Value> = graph.iter().filter_map(leaf).collect();
    let readers = Readers::new(graph);
    let mut variable = |&Unknown { input, position }: &Unknown| {
        let (own, input) = (&inputs[input], input as u32);
        let (kind, is_complex) = (own.ty.kind(), own.ty.number().is_complex());
        let mut part = |part: u8| {
            if own.is_listed || own.ty.is_number() {
                let part = ((position as u32) << u8::from(is_complex)) + u32::from(part);
                let unread = || push(graph, Op::Parameter { input, part }, kind, Values::new());
                return leaves.get(&(input, part)).copied().unwrap_or_else(unread);
            }
            let start = if own.is_parameter {
                Op::Measure(input, Measure::Start)
            } else {
                Op::Column { input, part: 0 }
            };
            let mut args: Values = smallvec![push(graph, start, Kind::Int, Values::new())];
            for index in index_at(position, &own.shape.iter().flatten().copied().collect::<Vec<_>>()) {
                args.push(push(graph, Op::Const((index as f64).to_bits()), Kind::Float, Values::new()));
            }
            push(graph, Op::Element { input, part }, kind, args)
        };
        let parts = (0..=u8::from(is_complex)).map(&mut part).collect();
        Variable::new(graph, &readers, parts, Site::default())
    };
    unknowns.iter().map(&mut variable).collect()
}

fn push(graph: &mut Graph, op: Op, kind: Kind, args: Values) -> Value {
    graph.nodes.push(Node { op, kind, args });
    Value(graph.nodes.len() as u32 - 1)
}

impl Sparsity {
    /// Drops the entries whose terms have cancelled to a constant zero, from the graph's outputs too.
    pub(super) fn drop_zeros(&mut self, graph: &mut Graph) {
        let is_zero =
            |part: &Value| matches!(graph[*part].op, Op::Const(bits) if f64::from_bits(bits) == 0.0);
        let (mut outputs, mut row_indices, mut column_starts) = (Vec::new(), Vec::new(), vec![0]);
        for column in self.column_starts.windows(2) {
            for entry in column[0]..column[1] {
                if !matches!(&graph.outputs[entry], Outcome::Parts(parts) if parts.iter().all(is_zero)) {
                    outputs.push(graph.outputs[entry].clone());
                    row_indices.push(self.row_indices[entry]);
                }
            }
            column_starts.push(outputs.len());
        }
        (graph.outputs, self.row_indices, self.column_starts) = (outputs, row_indices, column_starts);
    }
}
