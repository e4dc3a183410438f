//! Gathers the slow operations of one row into vectors: superword-level parallelism.
//!
//! ```text
//! k1 = a1*exp(-310/t)      the row stores t
//! k2 = a2*exp(-125/t)      a pack's kernel computes exp([-310, -125, …]/t)
//! …                        the row goes on with a1*scratch[0], a2*scratch[1], …
//! ```
//!
//! The *seeds* are library calls, divisions and square roots. Those of one kind that do not depend on
//! one another make a *pack*, with one of them in each lane. The pack also takes over the operations
//! that lead to its seeds, as far as they are alike in all lanes and that saves work. Lanes round as
//! scalars do, so no bit changes.

use std::hash::BuildHasher;

use foldhash::HashMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::smallvec;

use super::statements::Statements;
use crate::error::Result;
use crate::graph::passes::dead_code::eliminate_dead_code;
use crate::graph::passes::rewrite::{Rewriter, rewrite};
use crate::graph::{Builder, Graph, Kind, Node, Op, Outcome, Value, Values};

/// How many operations above its seeds a pack may reach.
const REACH: usize = 5;
/// The most vectors that go through a pack's kernel side by side.
const MOST_COPIES: usize = 4;
/// Seeds that are reached alike get a pack of their own if there are this many.
const MANY: usize = 8;
/// Rough prices in cycles: passing one value through memory, and starting a pack's kernel.
const PASSING: f32 = 0.8;
const STARTING: f32 = 40.0;

/// What one scalar operation costs. A divider also works while other units do, so it counts less.
fn price(op: Op) -> f32 {
    match op {
        Op::Call(_) => 14.0,
        Op::Sqrt => 7.0,
        Op::Div => 3.5,
        _ => 0.4,
    }
}

/// Where an input of a pack's graph is found. A place is a position in the scratch area, in floats.
#[derive(Clone, Copy)]
pub(crate) enum Feed {
    /// A value for each lane, from this place on.
    Scratch(usize),
    /// One value for all lanes, at this place.
    Shared(usize),
    /// A value for each lane, from this position of the pack's constants on.
    Constants(usize),
}

pub(crate) struct Pack {
    /// What each lane computes.
    pub graph: Graph,
    pub feeds: Vec<Feed>,
    pub constants: Vec<u64>,
    /// The place of each output's first lane.
    pub results: Vec<usize>,
    /// The lanes in all, a multiple of `copies` vectors. Spare ones repeat the last seed.
    pub len: usize,
    pub copies: usize,
    /// The places that the row must fill first.
    pub operands: Vec<usize>,
}

pub(crate) struct Packed {
    /// After the outputs it has one more for each pack, with a part for each of the pack's operands.
    /// After the inputs it has one for each place in the scratch area.
    pub graph: Graph,
    /// In the order in which they must run.
    pub packs: Vec<Pack>,
    pub scratch_len: usize,
}

/// Whether a graph has enough slow operations for `pack_superwords` to find something.
pub(crate) fn may_pack(graph: &Graph) -> bool {
    let slow = graph.nodes.iter().filter(|node| is_slow(node.op));
    slow.map(|node| price(node.op)).sum::<f32>() > STARTING
}

fn is_slow(op: Op) -> bool {
    matches!(op, Op::Call(_) | Op::Div | Op::Sqrt)
}

/// Slow operations on the same operands, which share a lane: `sin(x)` and `cos(x)` share much work.
type Seed = Values;

/// The graph must be a schedule's. It has `inputs` inputs.
pub(crate) fn pack_superwords(graph: &Graph, inputs: usize, lanes: usize) -> Result<Packed> {
    let statements = Statements::new(graph);
    let mut packer = Packer {
        graph,
        uses: graph.use_counts(),
        lanes,
        packs: Vec::new(),
        scratch_len: 0,
        operands: Vec::new(),
        places: FxHashMap::default(),
    };
    if lanes > 1 {
        for seeds in packer.independent_seeds(&statements) {
            packer.pack_by_shape(seeds);
        }
    }
    let Packer { packs, scratch_len, operands, places, .. } = packer;
    let mut row = graph.clone();
    row.outputs.extend(operands.into_iter().map(Outcome::Parts));
    if packs.is_empty() {
        return Ok(Packed { graph: row, packs, scratch_len });
    }
    let read_from_scratch = |rewriter: &mut Rewriter<'_>, value: Value, node: &Node| {
        let read = |&place: &usize| {
            rewriter.builder.add(Op::Column { input: (inputs + place) as u32, part: 0 }, Kind::Float, &[])
        };
        match places.get(&value).map(|places| places.iter().map(read).collect::<Values>()) {
            Some(results) if node.kind == Kind::None => rewriter.replace_results(value, results),
            Some(results) => rewriter.replace(value, results[0]),
            None => rewriter.copy(value),
        }
        Ok(())
    };
    let row = rewrite(&row, usize::MAX, |_| false, read_from_scratch)?;
    Ok(Packed { graph: eliminate_dead_code(row, |_| true), packs, scratch_len })
}

/// What one operand is in each lane, and how a pack gets it.
enum Column {
    /// The row computes and stores the values.
    Passed(Vec<Value>),
    Computed(Op, Vec<Column>),
}

struct Packer<'g> {
    graph: &'g Graph,
    uses: Vec<u32>,
    lanes: usize,
    packs: Vec<Pack>,
    scratch_len: usize,
    /// For each pack, the values of its operands.
    operands: Vec<Values>,
    /// For each packed operation, the places of its results.
    places: FxHashMap<Value, Vec<usize>>,
}

impl Packer<'_> {
    /// Sets of like seeds. None needs one in the same set, or in a later one.
    fn independent_seeds(&self, statements: &Statements<'_>) -> Vec<Vec<Seed>> {
        let graph = self.graph;
        let is_wide = |&arg: &Value| graph[arg].kind == Kind::Float;
        let is_candidate = |value: Value| is_slow(graph[value].op) && graph[value].args.iter().all(is_wide);
        let mut is_seed = vec![false; graph.nodes.len()];
        statements.heads().for_each(|head| is_seed[head.index()] = is_candidate(head));
        for head in (0..graph.nodes.len() as u32).rev().map(Value) {
            if is_seed[head.index()] {
                self.visit_reach(head, REACH, &mut |reached| is_seed[reached.index()] = false);
            }
        }
        let depths = statements.depths(|head| is_seed[head.index()].into());

        let mut seeds: Vec<Seed> = Vec::new();
        let mut by_operands = HashMap::default();
        for value in statements.heads().filter(|head| is_seed[head.index()]) {
            let position = *by_operands.entry(&graph[value].args).or_insert(seeds.len());
            match seeds.get_mut(position) {
                Some(seed) => seed.push(value),
                None => seeds.push(smallvec![value]),
            }
        }
        let mut sets: Vec<Vec<Seed>> = Vec::new();
        let mut by_kind = HashMap::default();
        for mut seed in seeds {
            seed.sort_by_key(
                |&value| if let Op::Call(routine) = graph[value].op { routine.name } else { "" },
            );
            let ops: Vec<Op> = seed.iter().map(|&value| graph[value].op).collect();
            let position = *by_kind.entry((depths[seed[0].index()], ops)).or_insert(sets.len());
            match sets.get_mut(position) {
                Some(set) => set.push(seed),
                None => sets.push(vec![seed]),
            }
        }
        sets.sort_by_key(|set| depths[set[0][0].index()]);
        sets
    }

    /// Whether a pack can take over an operation from its one user.
    fn can_take(&self, value: Value) -> bool {
        use Op::*;
        let node = &self.graph[value];
        let is_arithmetic = matches!(node.op, Add | Sub | Mul | Div | Fma | Sqrt | Neg | Abs);
        is_arithmetic && node.kind == Kind::Float && self.uses[value.index()] == 1
    }

    fn visit_reach(&self, value: Value, reach: usize, visit: &mut dyn FnMut(Value)) {
        for &arg in self.graph[value].args.iter().filter(|&&arg| reach > 0 && self.can_take(arg)) {
            visit(arg);
            self.visit_reach(arg, reach - 1, visit);
        }
    }

    /// The same for two values if the operations that lead to them are alike, as far as the slow ones.
    fn shape(&self, value: Value, reach: usize) -> u64 {
        let node = &self.graph[value];
        if reach == 0 || !self.can_take(value) {
            return 0;
        }
        let above = node.args.iter().map(|&arg| self.shape(arg, reach - 1)).fold(0, u64::wrapping_add);
        if above == 0 && !is_slow(node.op) { 0 } else { FxBuildHasher.hash_one((node.op, above)) }
    }

    fn pack_by_shape(&mut self, mut seeds: Vec<Seed>) {
        let shape = |seed: &Seed| -> Vec<u64> {
            self.graph[seed[0]].args.iter().map(|&arg| self.shape(arg, REACH)).collect()
        };
        seeds.sort_by_cached_key(shape);
        let (large, small): (Vec<&[Seed]>, _) =
            seeds.chunk_by(|a, b| shape(a) == shape(b)).partition(|run| run.len() >= MANY);
        large.into_iter().for_each(|run| self.pack_if_it_pays(run));
        self.pack_if_it_pays(&small.concat());
    }

    fn pack_if_it_pays(&mut self, seeds: &[Seed]) {
        let Some(last) = seeds.last() else { return };
        let vectors = seeds.len().div_ceil(self.lanes);
        let passes = vectors.div_ceil(MOST_COPIES);
        let copies = vectors.div_ceil(passes);
        let len = passes * copies * self.lanes;
        let leaders: Vec<Value> = (0..len).map(|lane| seeds.get(lane).unwrap_or(last)[0]).collect();

        let (columns, above) = self.operand_columns(&leaders, REACH);
        let own: f32 = last.iter().map(|&value| price(self.graph[value].op)).sum();
        let saved = own * seeds.len() as f32 - (own / self.lanes as f32 + above) * len as f32;
        if saved > STARTING {
            self.add_pack(seeds, &columns, len, copies);
        }
    }

    /// The operands of like nodes, and what getting them adds to the cost of a lane.
    fn operand_columns(&self, values: &[Value], reach: usize) -> (Vec<Column>, f32) {
        let operands: Vec<Values> = values.iter().map(|&value| self.ordered_operands(value)).collect();
        let column = |position| self.column(operands.iter().map(|args| args[position]).collect(), reach);
        let (columns, costs): (Vec<Column>, Vec<f32>) = (0..operands[0].len()).map(column).unzip();
        (columns, costs.iter().sum())
    }

    /// Those that commute are put in an order that makes like nodes look alike.
    fn ordered_operands(&self, value: Value) -> Values {
        let node = &self.graph[value];
        let mut args = node.args.clone();
        if matches!(node.op, Op::Add | Op::Mul | Op::Fma) {
            let rank =
                |&arg: &Value| (self.constant(arg).is_none(), self.can_take(arg), self.shape(arg, REACH));
            args[..2].sort_by_key(rank);
        }
        args
    }

    fn column(&self, values: Vec<Value>, reach: usize) -> (Column, f32) {
        if is_uniform(&values) || self.constants(&values).is_some() {
            return (Column::Passed(values), 0.0);
        }
        let op = self.graph[values[0]].op;
        if reach > 0 && values.iter().all(|&value| self.can_take(value) && self.graph[value].op == op) {
            let (operands, above) = self.operand_columns(&values, reach - 1);
            let cost = above - price(op) * (1.0 - 1.0 / self.lanes as f32);
            if cost < PASSING {
                return (Column::Computed(op, operands), cost);
            }
        }
        (Column::Passed(values), PASSING)
    }

    fn constant(&self, value: Value) -> Option<u64> {
        if let Op::Const(bits) = self.graph[value].op { Some(bits) } else { None }
    }

    fn constants(&self, values: &[Value]) -> Option<Vec<u64>> {
        values.iter().map(|&value| self.constant(value)).collect()
    }

    fn add_pack(&mut self, seeds: &[Seed], columns: &[Column], len: usize, copies: usize) {
        let (feeds, constants, results, operands) = Default::default();
        self.packs.push(Pack { graph: Graph::default(), feeds, constants, results, len, copies, operands });
        self.operands.push(Values::new());
        let builder = Builder::new(Vec::new(), usize::MAX);
        let mut known = HashMap::default();
        let operands: Values =
            columns.iter().map(|column| self.build(column, &builder, &mut known)).collect();

        let (mut outputs, mut results) = (Values::new(), Vec::new());
        for (position, &leader) in seeds[0].iter().enumerate() {
            let values = match self.graph[leader].op {
                op @ Op::Call(routine) => builder.call(op, &operands, &vec![Kind::Float; routine.results]),
                op => smallvec![builder.add(op, Kind::Float, &operands)],
            };
            let starts: Vec<usize> = values.iter().map(|_| self.reserve(len)).collect();
            for (lane, seed) in seeds.iter().enumerate() {
                self.places.insert(seed[position], starts.iter().map(|start| start + lane).collect());
            }
            outputs.extend(values);
            results.extend(starts);
        }
        let pack = self.packs.last_mut().expect("it was just added");
        (pack.graph, pack.results) = (builder.finish(vec![Outcome::Parts(outputs)]), results);
    }

    /// Adds a column to the last pack.
    fn build<'c>(
        &mut self,
        column: &'c Column,
        builder: &Builder,
        known: &mut HashMap<&'c [Value], Value>,
    ) -> Value {
        match column {
            Column::Computed(op, columns) => {
                let operands: Values =
                    columns.iter().map(|column| self.build(column, builder, known)).collect();
                builder.add(*op, Kind::Float, &operands)
            }
            Column::Passed(values) => *known.entry(values).or_insert_with(|| {
                let leaf = self.feed(values);
                builder.add(leaf, Kind::Float, &[])
            }),
        }
    }

    /// Arranges for the last pack to get a value in each lane. Gives the leaf that stands for them.
    fn feed(&mut self, values: &[Value]) -> Op {
        let last = self.packs.len() - 1;
        let input = self.packs[last].feeds.len() as u32;
        let (feed, leaf) = match (self.constants(values), is_uniform(values)) {
            (Some(constants), true) => return Op::Const(constants[0]),
            (Some(constants), false) => {
                let all = &mut self.packs[last].constants;
                all.extend(constants);
                (Feed::Constants(all.len() - values.len()), Op::Column { input, part: 0 })
            }
            (None, true) => (Feed::Shared(self.pass(&values[..1])), Op::Parameter { input, part: 0 }),
            (None, false) => (Feed::Scratch(self.pass(values)), Op::Column { input, part: 0 }),
        };
        self.packs[last].feeds.push(feed);
        leaf
    }

    /// Has the row store values for the last pack. Gives the place of the first.
    fn pass(&mut self, values: &[Value]) -> usize {
        let (start, last) = (self.reserve(values.len()), self.packs.len() - 1);
        self.packs[last].operands.extend(start..start + values.len());
        self.operands[last].extend_from_slice(values);
        start
    }

    /// Each run of places starts at a whole vector.
    fn reserve(&mut self, len: usize) -> usize {
        let start = self.scratch_len;
        self.scratch_len += len.next_multiple_of(self.lanes);
        start
    }
}

fn is_uniform(values: &[Value]) -> bool {
    values.iter().all(|&value| value == values[0])
}
