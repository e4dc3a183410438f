//! What the columns of a batch's graphs stand for. They are numbered after the program's inputs.

use rustc_hash::FxHashMap;

use super::pattern::Pattern;
use crate::array::shape::{AxisSet, all_axes};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{Axes, Graph, Kind, Op};
use crate::interface::Input;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Source {
    Input(usize),
    /// That of the row's array, at this position among the inputs and then the outputs.
    Address(usize),
    Temporary(usize),
    /// The row's number for draws.
    Draws,
    /// The row's position along these axes, in C order.
    Position(AxisSet),
    /// The count of rows along these axes.
    Count(AxisSet),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Column {
    pub source: Source,
    /// Its place along the unrolled axis, or among the elements of a listed array.
    pub place: usize,
    /// The axes along which it moves.
    pub axes: AxisSet,
    pub kind: Kind,
    pub is_complex: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Columns {
    /// The number of the first.
    pub first: usize,
    pub list: Vec<Column>,
    numbers: FxHashMap<Column, u32>,
}

impl Columns {
    /// The graph with each leaf that differs from row to row as a column, and the columns so far.
    pub(super) fn bind(mut graph: Graph, inputs: &[Input], pattern: &Pattern) -> Result<(Graph, Self)> {
        let mut this = Self { first: inputs.len(), ..Self::default() };
        let input_column = |op: Op, kind: Kind| {
            let (Op::Column { input, part } | Op::Parameter { input, part }) = op else { return None };
            let (position, input) = (input as usize, &inputs[input as usize]);
            let axes = pattern.inputs[position].filter(|_| input.is_listed || !input.is_parameter)?;
            if input.ty.is_array() && !input.is_listed {
                return Some((
                    Column { source: Source::Address(position), place: 0, axes, kind, is_complex: false },
                    0,
                ));
            }
            let is_complex = input.ty.number().is_complex();
            let place = (part >> u8::from(is_complex)) as usize;
            Some((
                Column { source: Source::Input(position), place, axes, kind, is_complex },
                part & u32::from(is_complex),
            ))
        };
        // The elements of a row array get their numbers in order, so that a kernel finds them side by side.
        let mut listed: Vec<_> =
            graph.nodes.iter().filter_map(|node| input_column(node.op, node.kind)).collect();
        listed.retain(|(column, _)| matches!(column.source, Source::Input(input) if inputs[input].is_listed));
        listed.sort_by_key(|(column, _)| (column.source, column.place));
        listed.into_iter().for_each(|(column, _)| _ = this.leaf(column, 0));
        for node in &mut graph.nodes {
            let mut counter = |source, axes: AxisSet| this.real(source, axes & pattern.long, node.kind);
            node.op = match node.op {
                Op::Row => counter(Source::Draws, pattern.long),
                Op::Place(None) => counter(Source::Position(all_axes(pattern.ndim)), pattern.long),
                Op::Place(Some((axis, site))) => {
                    let named = Axes::EMPTY.with(axis.into()).expect("the front end has checked it");
                    let refusal = |message| Error::new(ErrorKind::Argument, message).at(site);
                    let axes = named.resolve(pattern.ndim).map_err(refusal)?;
                    counter(Source::Position(axes), axes)
                }
                op if let Some((column, part)) = input_column(op, node.kind) => this.leaf(column, part),
                Op::Column { input, part } => Op::Parameter { input, part },
                other => other,
            };
        }
        Ok((graph, this))
    }

    pub(super) fn leaf(&mut self, column: Column, part: u32) -> Op {
        let input = *self.numbers.entry(column).or_insert_with(|| {
            self.list.push(column);
            (self.first + self.list.len() - 1) as u32
        });
        Op::Column { input, part }
    }

    pub(super) fn real(&mut self, source: Source, axes: AxisSet, kind: Kind) -> Op {
        self.leaf(Column { source, place: 0, axes, kind, is_complex: false }, 0)
    }

    pub fn get(&self, input: usize) -> Column {
        self.list[input - self.first]
    }

    pub(super) fn of(&self, op: Op) -> Option<Column> {
        if let Op::Column { input, .. } = op { Some(self.get(input as usize)) } else { None }
    }
}
