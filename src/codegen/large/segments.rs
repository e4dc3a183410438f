//! Cuts a large row into small graphs, which pass their values on in memory. Each becomes a function,
//! since Cranelift's time grows faster than a function's size.

use rustc_hash::FxHashMap;

use super::residency::{Action, Place, Residency, Step};
use crate::graph::passes::single::statements::Statements;
use crate::graph::passes::single::superwords::Pack;
use crate::graph::{Graph, Kind, Node, Op, Value, Values};

/// A segment ends once it has this many operations.
const SEGMENT_NODES: usize = 1200;

/// A run of statements. Its graph starts with its constants and has no outputs.
pub(crate) struct Segment {
    pub(super) graph: Graph,
    /// The leaves that stand for a value in memory. The others are the program's own.
    pub(super) loads: FxHashMap<Value, Place>,
    /// What to store, each when this many nodes have run.
    pub(super) stores: Vec<(usize, Value, Place)>,
}

/// What a large row runs in turn.
pub(crate) enum Section {
    Segment(Segment),
    /// The pack at this position.
    Pack(usize),
}

/// The steps, with a cut wherever a segment has grown long enough.
pub(super) fn with_cuts(statements: &Statements<'_>, steps: &[Step]) -> Vec<Step> {
    // A call cannot wait in memory, so no cut may come between it and the reading of a result.
    let mut last_reads = FxHashMap::default();
    for (position, step) in steps.iter().enumerate() {
        let Step::Run(head) = *step else { continue };
        let calls = statements.operands(head).filter(|&operand| statements.graph[operand].kind == Kind::None);
        last_reads.extend(calls.map(|call| (call, position)));
    }
    let (mut all, mut size, mut earliest_cut) = (Vec::with_capacity(steps.len()), 0, 0);
    for (position, &step) in steps.iter().enumerate() {
        all.push(step);
        match step {
            Step::Run(head) => {
                size += statements.nodes(head).len();
                earliest_cut = last_reads.get(&head).map_or(earliest_cut, |&last| last.max(earliest_cut));
            }
            Step::Store(..) => size += 1,
            Step::Pack(_) | Step::Cut => size = 0,
        }
        if size >= SEGMENT_NODES && position >= earliest_cut {
            all.push(Step::Cut);
            size = 0;
        }
    }
    all
}

/// Gives the waiting values their places, and writes the segments.
pub(super) struct Cutter<'a> {
    pub statements: &'a Statements<'a>,
    pub residency: &'a Residency,
    pub homes: Vec<Option<Place>>,
    /// The count of the program's inputs. Further ones are places in the scratch area.
    pub inputs: usize,
    pub packs: &'a [Pack],
    /// The places up to here are those of packs that have run.
    pub filled: usize,
    pub spills: Spills,
}

impl Cutter<'_> {
    pub fn sections(&mut self) -> Vec<Section> {
        let mut sections = Vec::new();
        let is_end = |action: &Action| matches!(action, Action::Step(Step::Cut | Step::Pack(_)));
        for actions in self.residency.actions.split_inclusive(is_end) {
            let segment = self.segment(actions);
            sections.extend((!segment.graph.nodes.is_empty()).then_some(Section::Segment(segment)));
            if let Some(&Action::Step(Step::Pack(pack))) = actions.last() {
                sections.push(Section::Pack(pack));
                let Pack { results, len, .. } = &self.packs[pack];
                self.filled = results.last().map_or(self.filled, |last| last + len);
            }
        }
        sections
    }

    fn segment(&mut self, actions: &[Action]) -> Segment {
        let (statements, row) = (self.statements, self.statements.graph);
        let graph = row.emptied();
        let mut segment = Segment { graph, loads: FxHashMap::default(), stores: Vec::new() };
        let mut renamed = FxHashMap::default();
        for constant in self.constants(actions) {
            renamed.entry(constant).or_insert_with(|| segment.add(row[constant].clone()));
        }
        for &action in actions {
            match action {
                Action::Load(value) => {
                    let leaf = self.load(&mut segment, value);
                    renamed.insert(value, leaf);
                }
                Action::Step(Step::Run(head)) => {
                    for value in statements.nodes(head) {
                        let args = row[value].args.iter().map(|arg| renamed[arg]).collect();
                        renamed.insert(value, segment.add(Node { args, ..row[value] }));
                    }
                }
                Action::Step(Step::Store(value, place)) => segment.store(renamed[&value], place),
                Action::Step(Step::Pack(_) | Step::Cut) => {}
                Action::Define(value) => {
                    let home = &mut self.homes[value.index()];
                    *home =
                        home.or_else(|| self.residency.is_loaded[value.index()].then(|| self.spills.take()));
                    home.iter().for_each(|&home| segment.store(renamed[&value], home));
                }
                Action::Release(value) => self.spills.give_back(self.homes[value.index()]),
            }
        }
        segment
    }

    fn constants(&self, actions: &[Action]) -> Vec<Value> {
        let mut read = Vec::new();
        for action in actions {
            match *action {
                Action::Step(Step::Run(head)) => read.extend(self.statements.operands(head)),
                Action::Step(Step::Store(value, _)) => read.push(value),
                _ => {}
            }
        }
        read.retain(|&value| matches!(self.statements.graph[value].op, Op::Const(_)));
        read
    }

    fn load(&self, segment: &mut Segment, value: Value) -> Value {
        let node = &self.statements.graph[value];
        let place = match node.op {
            Op::Column { input, .. } if input as usize >= self.inputs => {
                // An expansion with an effect could have tied the statements into another order.
                let place = input as usize - self.inputs;
                assert!(place < self.filled, "a pack's result is read before it is made");
                Some(Place::Pack(place))
            }
            _ => self.homes[value.index()],
        };
        let Some(place) = place else { return segment.add(node.clone()) };
        let stand_in = Op::Column { input: self.inputs as u32, part: 0 };
        let leaf = segment.add(Node { op: stand_in, kind: node.kind, args: Values::new() });
        segment.loads.insert(leaf, place);
        leaf
    }
}

impl Segment {
    fn add(&mut self, node: Node) -> Value {
        self.graph.nodes.push(node);
        Value(self.graph.nodes.len() as u32 - 1)
    }

    fn store(&mut self, value: Value, place: Place) {
        self.stores.push((self.graph.nodes.len(), value, place));
    }
}

/// Hands out the places where values wait, and takes them back.
#[derive(Default)]
pub(super) struct Spills {
    pub len: usize,
    free: Vec<usize>,
}

impl Spills {
    fn take(&mut self) -> Place {
        Place::Spill(self.free.pop().unwrap_or_else(|| {
            self.len += 1;
            self.len - 1
        }))
    }

    fn give_back(&mut self, home: Option<Place>) {
        if let Some(Place::Spill(place)) = home {
            self.free.push(place);
        }
    }
}
