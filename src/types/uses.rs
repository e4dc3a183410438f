//! What a program does with each input, as far as that decides whether reading it as `f64` changes an answer.
//!
//! Whether NumPy would work in integers depends on how all the operands are stored, which a batch may be
//! the first to tell. So the values form a network, and the question is put to that. For `u = c ? t : 0; u - n`:
//!
//! | value | rule | operands | exact use |
//! | --- | --- | --- | --- |
//! | `u` | `Choice` | `t`, an integer | where `u - n` is an integer, which passes on to `t` |
//! | `u - n` | `Computed` | `u`, `n` | where it is an integer itself, since it is the output |

use smallvec::SmallVec;

use crate::array::ElementType;
use crate::error::{Error, ErrorKind, Result, Span, quoted};
use crate::interface::Input;

pub(super) const ASK_FOR_TYPING: &str =
    "ask for one: `typed=True` in Python, `--typed` for the command, or the builder's `typed` option";

/// A value in the network: the two constants below, then the inputs, and then the others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Term(usize);

impl Term {
    pub const FLOAT: Term = Term(0);
    pub const INTEGER: Term = Term(1);
    const FIRST_INPUT: usize = 2;

    pub fn of_input(input: usize) -> Term {
        Term(Self::FIRST_INPUT + input)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    /// One of its operands, unchanged, as a variable is after a branch.
    Merge,
    /// One of its operands, in the type in which they all meet.
    Choice,
    /// A new number, in that type.
    Computed,
}

#[derive(Clone)]
struct Node {
    rule: Rule,
    operands: SmallVec<[Term; 2]>,
}

/// NumPy would take every digit of `operand`, if `within` is an integer.
struct ExactUse {
    operand: Term,
    within: Term,
    site: Span,
}

#[derive(Default)]
pub(crate) struct Uses {
    nodes: Vec<Node>,
    exact: Vec<ExactUse>,
    /// For each input, the first place where it is itself a condition.
    pub(super) conditions: Vec<Option<Span>>,
    /// Likewise, where it is an index.
    pub(super) indices: Vec<Option<Span>>,
    is_typed: bool,
}

impl Uses {
    pub(super) fn new(inputs: usize, is_typed: bool) -> Self {
        let source = Node { rule: Rule::Merge, operands: SmallVec::new() };
        let nodes = vec![source; Term::of_input(inputs).0];
        Self {
            nodes,
            exact: Vec::new(),
            conditions: vec![None; inputs],
            indices: vec![None; inputs],
            is_typed,
        }
    }

    /// The input that a value is, if it is one.
    pub(super) fn input(&self, term: Term) -> Option<usize> {
        term.0.checked_sub(Term::FIRST_INPUT).filter(|&input| input < self.conditions.len())
    }

    pub(super) fn add(&mut self, rule: Rule, operands: &[Term]) -> Term {
        if rule != Rule::Merge && operands.contains(&Term::FLOAT) {
            return Term::FLOAT;
        }
        self.nodes.push(Node { rule, operands: operands.into() });
        Term(self.nodes.len() - 1)
    }

    /// Gives a `Merge` one more operand. An input or a constant stays as it is.
    pub(super) fn extend(&mut self, merge: Term, operand: Term) {
        if merge.0 >= Term::of_input(self.conditions.len()).0 {
            self.nodes[merge.0].operands.push(operand);
        }
    }

    pub(super) fn use_exactly(&mut self, operand: Term, within: Term, site: Span) {
        if within != Term::FLOAT && operand.0 >= Term::FIRST_INPUT {
            self.exact.push(ExactUse { operand, within, site });
        }
    }

    /// Whether a caller's array of `bool` would be taken for an index.
    pub fn is_index(&self, input: usize) -> bool {
        self.indices[input].is_some()
    }

    /// Fails if it matters that an integer of the input `rounded` became the nearest `f64`. `bound` gives the
    /// element type of an input's data, where that is known.
    pub fn check_rounded(
        &self,
        inputs: &[Input],
        rounded: usize,
        bound: impl Fn(usize) -> Option<ElementType>,
    ) -> Result<()> {
        let is_integer = |input: usize| {
            let elements = [inputs[input].ty.element(), inputs[input].stored, bound(input)];
            input == rounded || elements.into_iter().flatten().any(ElementType::is_exact)
        };
        let Some(site) = self.exact_use(rounded, is_integer) else { return Ok(()) };
        let name = quoted(&inputs[rounded].name);
        let (message, cure) = if self.is_typed {
            (
                format!(
                    "{name} has an integer that float64 cannot hold, and even a typed program reads it as that"
                ),
                "integers stay exact if they have no null among them and fit in an int64",
            )
        } else {
            (
                format!("{name} has an integer that float64 cannot hold, so it needs a typed program"),
                ASK_FOR_TYPING,
            )
        };
        Err(Error::new(ErrorKind::Argument, message)
            .label(site, "this needs all its digits")
            .help(format!("{cure}. To accept the rounding, multiply {name} by `1.0` first")))
    }

    /// Fails if an input that has a null is itself a condition.
    pub fn check_null(&self, inputs: &[Input], input: usize) -> Result<()> {
        let Some(site) = self.conditions[input] else { return Ok(()) };
        let name = quoted(&inputs[input].name);
        let message = format!("{name} has a null, which is read as NaN and so would count as true here");
        Err(Error::new(ErrorKind::Argument, message).at(site).help(
            "fill in the nulls, or say what they mean: `c == 1` is false for a null `c`, and `c != 0` is true",
        ))
    }

    /// The first use that needs all digits of an input.
    fn exact_use(&self, input: usize, is_integer: impl Fn(usize) -> bool) -> Option<Span> {
        if self.exact.is_empty() {
            return None;
        }
        let integers = (0..self.conditions.len()).filter(|&input| is_integer(input)).map(Term::of_input);
        let integers = self.spread(integers.chain([Term::INTEGER]).collect(), |_, node| match node.rule {
            Rule::Merge => 1,
            Rule::Choice | Rule::Computed => node.operands.len(),
        });
        let copies = self.spread(vec![Term::of_input(input)], |term, node| match node.rule {
            Rule::Merge => 1,
            Rule::Choice if integers[term.0] => 1,
            _ => usize::MAX,
        });
        self.exact.iter().find(|it| copies[it.operand.0] && integers[it.within.0]).map(|it| it.site)
    }

    /// Marks the terms in `due`, and then each term of which `quorum` operands are marked.
    fn spread(&self, mut due: Vec<Term>, quorum: impl Fn(Term, &Node) -> usize) -> Vec<bool> {
        let mut users = vec![SmallVec::<[Term; 2]>::new(); self.nodes.len()];
        for (user, node) in self.nodes.iter().enumerate() {
            node.operands.iter().for_each(|operand| users[operand.0].push(Term(user)));
        }
        let (mut marked, mut votes) = (vec![false; self.nodes.len()], vec![0; self.nodes.len()]);
        while let Some(term) = due.pop() {
            marked[term.0] = true;
            for &user in &users[term.0] {
                votes[user.0] += 1;
                if votes[user.0] == quorum(user, &self.nodes[user.0]) {
                    due.push(user);
                }
            }
        }
        marked
    }
}
