//! Prints a group as programs. Views move down to the arrays that are read, and where a join changes from one part
//! to the next, the rows are cut into boxes. `a + roll(a, 1)` on 100 rows is two runs of `a0 + a1`:
//!
//! | rows | `a0` | `a1` |
//! | --- | --- | --- |
//! | `:1` | `a[:1]` | `a[99:]` |
//! | `1:` | `a[1:]` | `a[:99]` |

use std::fmt::Write;
use std::sync::Mutex;

use numlift::{Program, Type};
use rustc_hash::FxHashMap;

use super::cache::Cache;
use super::groups::{Bounds, Cut, broadcast_map, places_within, reduced_map};
use super::listing::{Listing, Need};
use super::steps::{Launch, Parameter, Port, Source};
use crate::array::types::{program_type, table_type};
use crate::array::{AxisSet, Index, Map, Shape, Window, compose, has_axis};
use crate::costs::{KEPT_PROGRAMS, SMALL_COPY};
use crate::record::Form;

/// Nobody waits for the lock, so a fork cannot strand it.
static PROGRAMS: Mutex<Cache<String, Program>> = Mutex::new(Cache::new(KEPT_PROGRAMS));

/// The box must be cut along this axis, after so many places.
struct Seam(usize, isize);

/// A value in a program.
#[derive(Clone, Copy)]
struct Name {
    /// `a` for an input, and `v` for a variable.
    letter: char,
    number: usize,
    /// The axes along which it moves, as the engine sees it.
    moves: AxisSet,
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}{}", self.letter, self.number)
    }
}

struct Printer<'a> {
    listing: &'a Listing,
    cut: &'a Cut,
    group: usize,
    shape: Shape,
    text: String,
    variables: usize,
    inputs: Vec<(Source, Type)>,
    known: FxHashMap<(usize, Map), Name>,
}

pub(super) fn launches(
    listing: &Listing,
    cut: &Cut,
    group: usize,
    is_fast: bool,
) -> numlift::Result<Vec<Launch>> {
    let mut launches = Vec::new();
    let mut boxes: Vec<Bounds> = vec![cut.groups[group].shape.iter().map(|&len| 0..len as isize).collect()];
    while let Some(mut bounds) = boxes.pop() {
        let shape = bounds.iter().map(ExactSizeIterator::len).collect();
        let (text, inputs, known) = Default::default();
        let mut printer = Printer { listing, cut, group, shape, text, variables: 0, inputs, known };
        match printer.roots(&bounds) {
            Ok(roots) => printer.finish(roots, is_fast, &mut launches)?,
            Err(Seam(axis, places)) => {
                let mut rest = bounds.clone();
                rest[axis].start += places;
                bounds[axis].end = rest[axis].start;
                boxes.extend([rest, bounds]);
            }
        }
    }
    Ok(launches)
}

impl Printer<'_> {
    /// Each root's value, and where it goes.
    fn roots(&mut self, bounds: &Bounds) -> Result<Vec<(Name, Port)>, Seam> {
        let index = |(axis, range): (usize, &std::ops::Range<isize>)| match range.len() {
            1 => Index::fixed(range.start),
            _ => Index { start: range.start, ..Index::along(axis) },
        };
        let rows: Map = bounds.iter().enumerate().map(index).collect();
        let (group, listing) = (&self.cut.groups[self.group], self.listing);
        let root = |&item: &usize| {
            let map = broadcast_map(&rows, listing.items[item].value.shape());
            let name = self.name(item, map)?;
            let adds = matches!(*listing.items[item].value.0.form.borrow(), Form::Additions);
            Ok((!adds).then(|| (name, self.port(item, map))))
        };
        group.roots.iter().map(root).filter_map(Result::transpose).collect()
    }

    fn port(&self, item: usize, map: Map) -> Port {
        let len =
            |axis| if map.iter().any(|it| it.step != 0 && it.along == axis) { self.shape[axis] } else { 1 };
        let window = Window { shape: (0..self.shape.len()).map(len).collect(), map };
        let (offset, strides) = window.locate(&self.listing.strides(item));
        Port { item, offset, element: self.listing.items[item].value.element(), shape: window.shape, strides }
    }

    fn long_axes(shape: &[usize]) -> AxisSet {
        (0..shape.len()).filter(|&axis| shape[axis] > 1).fold(0, |set, axis| set | 1 << axis)
    }

    fn input(&mut self, source: Source, ty: Type) -> Name {
        let moves = match &source {
            Source::Array(port) => Self::long_axes(&port.shape),
            Source::Rows => Self::long_axes(&self.shape),
            Source::Number(_) | Source::Table(_) | Source::Sums(_) => 0,
        };
        // Places that happen to be equal get an input each, or each such case would be a program of its own.
        let is_shared = !matches!(source, Source::Number(Parameter::Integer(_)));
        let number =
            self.inputs.iter().position(|known| is_shared && known.0 == source).unwrap_or_else(|| {
                self.inputs.push((source, ty));
                self.inputs.len() - 1
            });
        Name { letter: 'a', number, moves }
    }

    /// Assigns a new variable. The last line of `formula` is its value, and `$_` starts a name of the formula's own.
    fn assign(&mut self, formula: &str, operands: &[Name]) -> Name {
        let moves = operands.iter().fold(0, |all, operand| all | operand.moves);
        let name = Name { letter: 'v', number: self.variables, moves };
        self.variables += 1;
        let mut lines = formula.lines().peekable();
        while let Some(line) = lines.next() {
            if lines.peek().is_none() {
                _ = write!(self.text, "{name} = ");
            }
            self.statement(line, operands, name);
        }
        name
    }

    fn statement(&mut self, line: &str, operands: &[Name], own: Name) {
        let mut pieces = line.split('$');
        self.text.extend(pieces.next());
        for piece in pieces {
            _ = match piece.as_bytes()[0] {
                b'_' => write!(self.text, "{own}{piece}"),
                digit => write!(self.text, "{}{}", operands[usize::from(digit - b'0')], &piece[1..]),
            };
        }
        self.text.push('\n');
    }

    /// The same value, which the engine takes to move along all these axes. It counts and gives only those.
    fn spread(&mut self, name: Name, axes: AxisSet) -> Name {
        if axes & !name.moves == 0 {
            return name;
        }
        let rows = self.input(Source::Rows, Type::Bool);
        self.assign("$0 ? $1 : false", &[rows, name])
    }

    fn name(&mut self, item: usize, map: Map) -> Result<Name, Seam> {
        let key = (item, map);
        if let Some(&name) = self.known.get(&key) {
            return Ok(name);
        }
        let name = self.print(item, &key.1)?;
        self.known.insert(key, name);
        Ok(name)
    }

    fn print(&mut self, item: usize, map: &Map) -> Result<Name, Seam> {
        let items = &self.listing.items;
        let (node, operands, shape) =
            (&items[item].value.0, &items[item].operands, |it: usize| items[it].value.shape());
        let ty = program_type(node.element);
        let is_elsewhere = self.cut.homes[item].is_some_and(|home| home != self.group);
        Ok(match *node.form.borrow() {
            Form::Memory(_) => self.input(Source::Array(self.port(item, *map)), ty),
            _ if is_elsewhere => self.input(Source::Array(self.port(item, *map)), ty),
            Form::Number(_) => self.input(Source::Number(Parameter::Item(item)), ty),
            Form::Places => {
                let Index { start, step, along } = map[0];
                let start = self.input(Source::Number(Parameter::Integer(start as i64)), ty);
                match step {
                    0 => start,
                    _ => {
                        let name = self.assign(&format!("$0 + ({step})*int64(row({along}))"), &[start]);
                        Name { moves: Self::long_axes(&self.shape), ..name }
                    }
                }
            }
            Form::View(ref own) => self.name(operands[0], compose(own, map))?,
            Form::Apply(formula) => {
                let names =
                    operands.iter().map(|&operand| self.name(operand, broadcast_map(map, shape(operand))));
                let names = names.collect::<Result<smallvec::SmallVec<[_; 3]>, _>>()?;
                if formula.is_copy() { names[0] } else { self.assign(formula.text, &names) }
            }
            Form::Join(axis) => {
                let (mut map, mut parts) = (*map, operands.iter());
                let part = loop {
                    let &part = parts.next().expect("the index is in range");
                    match shape(part)[axis] as isize {
                        len if map[axis].start < len => break part,
                        len => map[axis].start -= len,
                    }
                };
                let places = places_within(map[axis], 0, shape(part)[axis] as isize).end;
                if map[axis].step != 0 && places < self.shape[map[axis].along] as isize {
                    return Err(Seam(map[axis].along, places));
                }
                self.name(part, map)?
            }
            Form::Reduce(function, axes) => {
                let operand = self.name(operands[0], reduced_map(map, shape(operands[0]), axes))?;
                let operand = self.spread(operand, Self::long_axes(&self.shape));
                let named: String =
                    (0..map.len()).filter(|&it| has_axis(axes, it)).map(|it| format!("{it},")).collect();
                let mut formula =
                    format!("{function}($0, axis=({}), keepdims=True)", named.trim_end_matches(','));
                // NumPy starts from zero, which takes the sign from a sum of negative zeros.
                if matches!(function, "sum" | "mean") && !node.element.is_exact() {
                    formula = match node.element.is_complex() {
                        true => format!("$_z = {formula}\ncmplx(real($_z) + 0, imag($_z) + 0)"),
                        false => formula + " + 0",
                    };
                }
                Name { moves: operand.moves & !axes, ..self.assign(&formula, &[operand]) }
            }
            Form::Lookup => {
                let (item, shape) = (operands[0], Shape::from(shape(operands[0])));
                let table = Port {
                    item,
                    offset: 0,
                    element: node.element,
                    shape,
                    strides: self.listing.strides(item),
                };
                let table = self.input(Source::Table(table), table_type(node.element));
                let (element, names) = self.element(table, &operands[1..], map)?;
                self.assign(&element, &names)
            }
            Form::Additions => {
                let (shape, strides) = self.listing.destination;
                let sums = Port { item, offset: 0, element: node.element, shape, strides };
                let sums = self.input(Source::Sums(sums), table_type(node.element));
                let (element, mut names) = self.element(sums, &operands[1..], map)?;
                let value = self.name(operands[0], broadcast_map(map, items[operands[0]].value.shape()))?;
                names.push(self.spread(value, Self::long_axes(&self.shape)));
                self.statement(&format!("{element} += ${}", names.len() - 1), &names, sums);
                sums
            }
        })
    }

    /// The formula `$0[$1, $2]`, and its operands.
    fn element(&mut self, array: Name, indices: &[usize], map: &Map) -> Result<(String, Vec<Name>), Seam> {
        let mut names = vec![array];
        for &index in indices {
            names.push(self.name(index, broadcast_map(map, self.listing.items[index].value.shape()))?);
        }
        let places: Vec<String> = (1..names.len()).map(|place| format!("${place}")).collect();
        Ok((format!("$0[{}]", places.join(", ")), names))
    }

    fn finish(
        mut self,
        roots: Vec<(Name, Port)>,
        is_fast: bool,
        launches: &mut Vec<Launch>,
    ) -> numlift::Result<()> {
        let (mut outputs, count) = (Vec::new(), roots.len());
        for (mut name, to) in roots {
            // The store comes after all that read what it overwrites, which only one kernel can see to.
            let may_go_first = count == 1 || self.listing.items[to.item].need != Need::Store;
            match self.inputs.get(name.number).filter(|_| name.letter == 'a' && may_go_first) {
                Some((from, _)) if self.is_plain_copy(from, &to) => {
                    launches.push(Launch::Copy { from: from.clone(), to })
                }
                _ => {
                    if self.cut.groups[self.group].reduced != 0 {
                        name = self.spread(name, Self::long_axes(&to.shape));
                    }
                    _ = writeln!(self.text, "o{} = {name}", outputs.len());
                    outputs.push(to);
                }
            }
        }
        if !outputs.is_empty() || self.inputs.iter().any(|(source, _)| matches!(source, Source::Sums(_))) {
            let program = self.program(outputs.len(), is_fast)?;
            let inputs = self.inputs.into_iter().map(|(source, _)| source).collect();
            launches.push(Launch::Kernel { program, shape: self.shape, inputs, outputs });
        }
        Ok(())
    }

    /// Whether it needs no kernel, since it converts nothing and is small or in the order of memory.
    fn is_plain_copy(&self, from: &Source, to: &Port) -> bool {
        let size = to.element.size() as isize;
        let is_run = |axis: usize, other: Option<&Port>| {
            to.shape[axis] >= 16
                && to.strides[axis] == size
                && other.is_none_or(|it| it.strides[axis] == size)
        };
        let is_quick = |other| {
            to.shape.iter().product::<usize>() <= SMALL_COPY
                || (0..to.shape.len()).any(|axis| is_run(axis, other))
        };
        match from {
            Source::Array(from) => from.element == to.element && is_quick(Some(from)),
            Source::Number(Parameter::Item(_)) => is_quick(None),
            _ => false,
        }
    }

    fn program(&mut self, outputs: usize, is_fast: bool) -> numlift::Result<Program> {
        let declared = |(source, ty): &(Source, Type)| {
            [b'A' + *ty as u8, b'0' + u8::from(matches!(source, Source::Number(_)))]
        };
        self.text.push_str(if is_fast { "# fast " } else { "# " });
        self.text.extend(self.inputs.iter().flat_map(declared).map(char::from));
        if let Some(program) = PROGRAMS.try_lock().ok().and_then(|mut programs| programs.get(&self.text)) {
            return Ok(program);
        }
        let mut builder = Program::builder(&*self.text).typed(true).shaped(true).fast(is_fast);
        for (number, (source, ty)) in self.inputs.iter().enumerate() {
            builder = match source {
                Source::Number(_) => builder.parameter(format!("a{number}"), *ty),
                _ => builder.input(format!("a{number}"), *ty),
            };
        }
        let program = builder.outputs((0..outputs).map(|number| format!("o{number}"))).build()?;
        if let Ok(mut programs) = PROGRAMS.try_lock() {
            programs.insert(std::mem::take(&mut self.text), program.clone());
        }
        Ok(program)
    }
}
