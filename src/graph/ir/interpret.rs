//! Runs a graph for one row, with no machine code. The back ends are checked against it.

use smallvec::{SmallVec, smallvec};

use super::kind::mask_bits;
use super::{ArrayId, Fault, Graph, HostOp, Kind, Op, Site, Storage, Value};
use crate::array::ElementType;
use crate::error::Result;

pub(crate) type Words = SmallVec<[u64; 4]>;

/// Whatever a graph reaches outside itself.
pub(crate) trait Environment {
    /// The value of a leaf other than a constant.
    fn leaf(&mut self, op: Op) -> u64;
    fn load(&mut self, array: ArrayId, index: usize) -> f64;
    /// The elements of a local array.
    fn local(&mut self, array: ArrayId) -> &mut [f64];
    /// The bits of the element at an address, as a kind.
    fn fetch(&mut self, address: u64, element: ElementType, kind: Kind) -> u64;
    /// The address of a word of an output, in the row that starts at `start`.
    fn output_word(&mut self, position: u32, start: u64, index: u64) -> u64;
    fn put(&mut self, address: u64, element: ElementType, bits: u64);
    fn clear_output(&mut self, position: u32, start: u64);
    fn deposit(&mut self, array: u32, address: u64, value: u64) -> Result<()>;
    fn host(&mut self, call: HostOp, site: Site, args: &[u64]) -> Result<Words>;
    fn step(&mut self, site: Site) -> Result<()>;
}

/// An interpreter for a graph whose calls, derivatives and reductions have been resolved.
pub(crate) struct Interpreter<'g> {
    graph: &'g Graph,
    partners: Vec<Value>,
    bits: Vec<u64>,
    /// The results of each call, by position.
    results: Vec<Words>,
}

impl<'g> Interpreter<'g> {
    pub fn new(graph: &'g Graph) -> Self {
        let mut bits = vec![0; graph.nodes.len()];
        // A constant is in scope everywhere, even if it stands in an arm that does not run.
        for (value, node) in graph.iter() {
            if let Op::Const(constant) = node.op {
                bits[value.index()] = constant;
            }
        }
        Self { graph, partners: graph.partners(), results: vec![Words::new(); bits.len()], bits }
    }

    /// Runs one row, and gives the bits of the output values.
    pub fn run(&mut self, environment: &mut dyn Environment) -> Result<Vec<u64>> {
        let graph = self.graph;
        for (value, node) in graph.iter() {
            if node.op.is_leaf() && !matches!(node.op, Op::Const(_)) {
                self.bits[value.index()] = from_word(node.kind, environment.leaf(node.op));
            }
        }
        let mut loops: Vec<usize> = Vec::new();
        let mut nexts: Vec<(Value, u64)> = Vec::new();
        let mut at = 0;
        while let Some(node) = graph.nodes.get(at) {
            let args: Words = node.args.iter().map(|arg| self.bits[arg.index()]).collect();
            match node.op {
                op if op.is_leaf() => {}
                Op::If => {
                    self.bits[at] = args[0];
                    if args[0] == 0 {
                        at = self.partners[at].index();
                    }
                }
                Op::Else => at = self.partners[at].index(),
                Op::EndIf => {}
                Op::Phi => self.bits[at] = if args[0] != 0 { args[1] } else { args[2] },
                Op::Loop => loops.push(at),
                Op::Carry => self.bits[at] = args[0],
                Op::While if args[0] != 0 => {}
                Op::While => at = self.partners[loops.pop().expect("a loop is open")].index(),
                Op::Next => nexts.push((node.args[0], args[1])),
                Op::EndLoop => {
                    for (carry, next) in nexts.drain(..) {
                        self.bits[carry.index()] = next;
                    }
                    let start = *loops.last().expect("a loop is open");
                    at = start + graph.followers(Value(start as u32), Op::Carry).count();
                }
                Op::Exit => self.bits[at] = args[1],
                Op::Part(part) => {
                    self.bits[at] = from_word(node.kind, self.results[node.args[0].index()][part as usize])
                }
                op => self.execute(at, op, &args, environment)?,
            }
            at += 1;
        }
        Ok(graph.output_values().map(|value| self.word(value)).collect())
    }

    /// A value as the runtime takes it, where true is 1.
    fn word(&self, value: Value) -> u64 {
        let bits = self.bits[value.index()];
        if self.graph[value].kind == Kind::Mask { bits & 1 } else { bits }
    }

    fn execute(&mut self, at: usize, op: Op, args: &[u64], environment: &mut dyn Environment) -> Result<()> {
        let (graph, node) = (self.graph, &self.graph.nodes[at]);
        let kind = |position: usize| graph[node.args[position]].kind;
        let float = |position: usize| kind(position).to_f64(args[position]);
        match op {
            Op::Repair(slow) => {
                self.results[at] = if args[0] != 0 {
                    let mut results: SmallVec<[f64; 4]> = smallvec![0.0; slow.results];
                    let arguments: SmallVec<[f64; 4]> = (1 + slow.results..args.len()).map(float).collect();
                    (slow.run)(&arguments, &mut results);
                    results.iter().map(|&result| kind(1).bits_of_f64(result)).collect()
                } else {
                    args[1..=slow.results].into()
                };
            }
            Op::Host(call, site) => {
                let words: Words = node.args.iter().map(|&arg| self.word(arg)).collect();
                self.results[at] = environment.host(call, site, &words)?;
            }
            Op::Fetch(element, half) => {
                let address = args[0].wrapping_add(args[1]) + 8 * u64::from(half);
                self.bits[at] = environment.fetch(address, element.part(), node.kind)
            }
            Op::Deposit(addition) => {
                environment.deposit(addition.sink, args[1].wrapping_add(args[2]), args[0])?
            }
            Op::Clear(array) | Op::Load(array) | Op::Store(array)
                if let Storage::Output { position, element } = *graph.storage(array) =>
            {
                let word = environment.output_word(position, args[args.len() - 1], args[0]);
                match op {
                    Op::Clear(_) => environment.clear_output(position, args[0]),
                    Op::Load(_) => self.bits[at] = environment.fetch(word, element, node.kind),
                    _ => environment.put(word, element, args[1]),
                }
            }
            Op::Clear(array) => environment.local(array).fill(0.0),
            Op::Load(array) => {
                self.bits[at] = from_word(node.kind, environment.load(array, args[0] as usize).to_bits())
            }
            Op::Store(array) => environment.local(array)[args[0] as usize] = f64::from_bits(args[1]),
            Op::Check(fault, site) if args[0] == 0 => {
                return Err(Fault::error(fault, &graph.names, site, float(1), float(2)));
            }
            Op::Check(..) => {}
            Op::Step(site) => environment.step(site)?,
            _ => {
                let operands = std::array::from_fn(|position| args.get(position).copied().unwrap_or(0));
                self.bits[at] = op.evaluate(kind(0), node.kind, operands).expect("only primitives are left");
            }
        }
        Ok(())
    }
}

/// The outputs of a graph of plain arithmetic, whose leaves are these columns.
pub(crate) fn evaluate(graph: &Graph, columns: &[u64]) -> Vec<u64> {
    let mut bits: Vec<u64> = Vec::with_capacity(graph.nodes.len());
    for node in &graph.nodes {
        let operands = std::array::from_fn(|at| node.args.get(at).map_or(0, |arg| bits[arg.index()]));
        bits.push(match node.op {
            Op::Const(constant) => constant,
            Op::Column { input, .. } => columns[input as usize],
            op => op.evaluate(graph[node.args[0]].kind, node.kind, operands).expect("it is a primitive"),
        });
    }
    graph.output_values().map(|value| bits[value.index()]).collect()
}

fn from_word(kind: Kind, word: u64) -> u64 {
    if kind == Kind::Mask { mask_bits(word != 0) } else { word & kind.all_ones() }
}
