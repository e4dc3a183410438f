//! Random programs over array values, row arrays, tables and accumulators, and their derivatives, against plain
//! loops on every back end. All data lies in random layouts between guard pages. The fuzzer uses this module too.

mod expressions;
mod statements;
mod values;

use fastrand::Rng;
use numlift::{Complex64, ElementType, ErrorKind, Program, ProgramBuilder, Type};

use super::memory::{Guarded, Layout, Placed, REAL_ELEMENTS};
use super::plain::indices;
use crate::on_each_backend;
use expressions::{FORMS, FUNCTIONS, Form, Grower, INPUTS, Scope, VARIABLES};
use statements::{ACCUMULATORS, Block, Liberties};
use values::{Array, Dual};

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Column,
    /// With the lengths that are left open.
    RowArray([bool; 2]),
    Shared(bool),
    Table,
    Accumulator,
}

struct Datum {
    name: &'static str,
    role: Role,
    /// The count of axes that belong to one row, or to a table.
    own: usize,
    placed: Placed,
    values: Array,
}

impl Datum {
    fn shapes(&self) -> (&[usize], &[usize]) {
        self.values.shape.split_at(self.values.shape.len() - self.own)
    }

    fn in_row(&self, row: &[usize]) -> Array {
        let outer = self.shapes().0;
        let index = row[row.len() - outer.len()..].iter().zip(outer).map(|(&at, &len)| (at % len) as f64);
        self.values.part(&index.collect::<Vec<_>>()).unwrap()
    }
}

struct Case {
    random: Rng,
    rows: Vec<usize>,
    data: Vec<Datum>,
    body: Block,
    /// It is a typed program, whose inputs are all `f64`.
    is_typed: bool,
    memory: Vec<Guarded>,
}

impl Case {
    /// Only `x` is sure to have all the rows' axes.
    fn new(seed: u64, takes_liberties: bool) -> Self {
        let mut random = Rng::with_seed(seed);
        let (n, k) = ([1, 2, 3, 3, 4, 7, 25, 70][random.usize(..8)], random.usize(2..=3));
        let table: Vec<usize> = (0..random.usize(2..=4)).map(|_| [1, 2, 3, 9][random.usize(..4)]).collect();
        let shapes: [&[usize]; 9] = [&[], &[1], &[5], &[17], &[2, 9], &[9, 2], &[2, 3, 4], &[41], &[133]];
        // Long lines get few rows, and fewer for their derivatives.
        let choices = if n <= 9 {
            9
        } else if takes_liberties {
            6
        } else {
            3
        };
        let rows = shapes[random.usize(..choices)].to_vec();
        let liberties = Liberties { all: takes_liberties, adds_fractions: random.bool() };
        let (may_fail, size) = (takes_liberties && random.usize(..6) == 0, random.usize(1..5));
        let mut grower = Grower {
            random: &mut random,
            n,
            k,
            table: table.clone(),
            has_variables: false,
            counters: vec![],
            offset: 0.0,
            may_fail,
        };
        let (body, own) = (grower.program(size, liberties), FORMS.map(|form| grower.shape(form)));
        let is_typed = random.usize(..4) == 0;
        let mut case = Self { random, rows, data: Vec::new(), body, is_typed, memory: Vec::new() };

        let is_open = case.random.bool();
        for (form, own) in FORMS.into_iter().zip(own) {
            let (rows, random) = (&case.rows, &mut case.random);
            let mut outer = rows.clone();
            if form != Form::Number && random.usize(..3) == 0 {
                outer.drain(..random.usize(..=rows.len()));
                outer.iter_mut().filter(|_| random.bool()).for_each(|len| *len = 1);
            }
            let role = match form {
                Form::Number => Role::Column,
                Form::N | Form::KN => Role::RowArray([false, is_open]),
                _ => Role::RowArray([false; 2]),
            };
            case.add(INPUTS[form as usize], role, &outer, &own, None);
        }
        case.add("s", Role::Shared(is_open), &[], &[n], None);
        for (name, shape) in [("t", &[5][..]), ("r", &[4, k]), ("w", &table)] {
            case.add(name, Role::Table, &[], shape, None);
        }
        let added = liberties.adds_fractions.then_some(ElementType::Float64);
        for (name, shape, element) in [(ACCUMULATORS[0], &[6][..], added), (ACCUMULATORS[1], &[4, k], None)] {
            let element = element.or(Some(REAL_ELEMENTS[case.random.usize(..7)]));
            case.add(name, Role::Accumulator, &[], shape, element);
        }
        case
    }

    fn place(&mut self, shape: &[usize], element: ElementType, may_repeat: bool) -> Placed {
        let layout = Layout::random(&mut self.random, shape, element, may_repeat);
        let (guarded, start) = Guarded::new(layout.bytes, self.random.usize(..4) > 0);
        self.memory.push(guarded);
        Placed { layout, start }
    }

    fn add(
        &mut self,
        name: &'static str,
        role: Role,
        outer: &[usize],
        own: &[usize],
        element: Option<ElementType>,
    ) {
        let element =
            element.unwrap_or_else(|| REAL_ELEMENTS[if self.is_typed { 0 } else { self.random.usize(..8) }]);
        let placed = self.place(&[outer, own].concat(), element, role != Role::Accumulator);
        placed.fill(|| f64::from(self.random.i8(-3..=3)).into());
        self.data.push(Datum { name, role, own: own.len(), values: read(&placed), placed });
    }

    /// A table or an accumulator is an input only if the source has its name.
    fn builder(&self, source: &str) -> ProgramBuilder {
        let mut builder = Program::builder(source).shaped(true).typed(self.is_typed);
        for datum in self.data.iter().filter(|datum| datum.role != Role::Column) {
            let own = datum.shapes().1;
            let lengths = |open: [bool; 2]| -> Vec<_> {
                own.iter()
                    .zip(&open[2 - own.len()..])
                    .map(|(&len, is_open)| (!is_open).then_some(len))
                    .collect()
            };
            builder = match datum.role {
                Role::RowArray(open) => {
                    builder.input(datum.name, Type::Scalar).row_shape(datum.name, lengths(open))
                }
                Role::Shared(is_open) => {
                    builder.parameter(datum.name, Type::Scalar).row_shape(datum.name, lengths([is_open; 2]))
                }
                _ => builder,
            };
            if source.split(|it: char| !it.is_alphabetic()).any(|word| word == datum.name) {
                builder = builder.data_shape(datum.name, &datum.values.shape);
            }
        }
        builder.input("x", Type::Scalar)
    }

    /// Each row's variables at its end, up to the first row that fails. The last has the accumulators.
    fn expected(&self) -> Vec<Scope> {
        let mut scopes: Vec<Scope> = Vec::new();
        for row in indices(&self.rows) {
            let given = |datum: &Datum| match scopes.last() {
                Some(before) if datum.role == Role::Accumulator => (datum.name, before[datum.name].clone()),
                _ => (datum.name, datum.in_row(&row)),
            };
            let mut scope = self.data.iter().map(given).collect();
            let Some(()) = (self.body.meaning)(&mut scope) else { break };
            scopes.push(scope);
        }
        scopes
    }

    /// The outputs, and then the accumulators. An output may be written over an input of its shape.
    fn run(&mut self, program: &Program) -> numlift::Result<Vec<Array>> {
        let mut batch = program.batch();
        for datum in &self.data {
            let is_input = program.inputs().iter().any(|input| input.name() == datum.name);
            let mut values = datum.values.items.iter();
            datum.placed.fill(|| Complex64::from(values.next().unwrap().value));
            match datum.role {
                Role::Accumulator if is_input => batch.accumulator(datum.name, datum.placed.view_mut()),
                _ if is_input => batch.input(datum.name, datum.placed.view()),
                _ => continue,
            };
        }
        let shapes = batch.shapes()?;
        let (mut outputs, mut overwritten) = (Vec::new(), Vec::new());
        for position in 0..program.outputs().len() {
            let can_take = |&&Datum { name, role, placed: Placed { ref layout, .. }, .. }: &&Datum| {
                let is_free = role != Role::Accumulator && !overwritten.contains(&name);
                let holds = layout.element == ElementType::Float64 && !layout.strides.contains(&0);
                is_free && holds && layout.shape == shapes.output(position)
            };
            if let Some(datum) = self.data.iter().find(can_take).filter(|_| self.random.usize(..3) == 0) {
                overwritten.push(datum.name);
                outputs.push(datum.placed.clone());
            } else {
                outputs.push(self.place(shapes.output(position), ElementType::Float64, false));
                outputs[position].fill(|| f64::NAN.into());
            }
            batch.output(position, outputs[position].view_mut());
        }
        batch.run()?;
        let (accumulators, others): (Vec<_>, Vec<_>) =
            self.data.iter().partition(|it| it.role == Role::Accumulator);
        assert!(
            others.iter().all(|it| overwritten.contains(&it.name) || numbers(&read(&it.placed)) == numbers(&it.values)),
            "an input has changed"
        );
        Ok(outputs.iter().chain(accumulators.iter().map(|it| &it.placed)).map(read).collect())
    }

    fn describe(&self, seed: u64, source: &str) -> String {
        let layouts = self.data.iter().map(|datum| format!("{}: {:?}\n", datum.name, datum.placed.layout));
        let (is_open, is_typed) =
            (self.data.iter().any(|datum| datum.role == Role::Shared(true)), self.is_typed);
        format!("seed {seed}, typed: {is_typed}, open: {is_open}\n{source}\n{}", layouts.collect::<String>())
    }
}

fn read(placed: &Placed) -> Array {
    let plain = placed.values();
    Array { shape: plain.shape, items: plain.values.iter().map(|it| Dual::constant(it.re)).collect() }
}

fn numbers(array: &Array) -> Vec<f64> {
    array.items.iter().map(|item| item.value).collect()
}

fn programs(builder: ProgramBuilder, what: &str) -> impl Iterator<Item = Program> {
    builder.clone().build().unwrap_or_else(|error| panic!("{error}\n{what}"));
    on_each_backend(builder)
}

/// Checks the values of one program. It tells whether all rows ran to their end.
pub fn check_values(seed: u64) -> bool {
    let mut case = Case::new(seed, true);
    let source = format!("{FUNCTIONS}{}", case.body.text);
    let mut outputs: Vec<&str> = VARIABLES.into_iter().filter(|_| case.random.bool()).collect();
    outputs.extend(case.random.choice(INPUTS).filter(|_| outputs.is_empty() || case.random.bool()));
    let (expected, what) = (case.expected(), format!("giving {outputs:?}, {}", case.describe(seed, &source)));
    let fails = expected.len() < case.rows.iter().product();
    for program in programs(case.builder(&source).outputs(&outputs), &what) {
        let (got, what) = (case.run(&program), format!("on {}, {what}", program.backend()));
        if fails {
            let failure = got.map(drop).map_err(|error| (error.kind(), error.row()));
            assert_eq!(failure, Err((ErrorKind::Runtime, Some(expected.len() as u64))), "{what}");
            continue;
        }
        for (got, &name) in got
            .unwrap_or_else(|error| panic!("{error}\n{what}"))
            .iter()
            .zip(outputs.iter().chain(&ACCUMULATORS))
        {
            let (rows, scopes) = match ACCUMULATORS.contains(&name) {
                true => (&[][..], &expected[expected.len() - 1..]),
                false => (&case.rows[..], &expected[..]),
            };
            assert_eq!(got.shape, [rows, &scopes[0][name].shape].concat(), "the shape of {name} {what}");
            let wanted: Vec<f64> = scopes.iter().flat_map(|scope| numbers(&scope[name])).collect();
            assert_eq!(numbers(got), wanted, "{name} {what}");
        }
    }
    !fails
}

/// Checks one program's derivative by one input: in each row by `diff` or `jacobian`, or that of a loss by
/// `gradient`. It gives the count of slopes other than 0 that it has compared.
pub fn check_derivatives(seed: u64) -> usize {
    let mut case = Case::new(seed, false);
    let names: Vec<&str> =
        case.data.iter().filter(|it| it.role != Role::Accumulator).map(|it| it.name).collect();
    let words: Vec<&str> = case.body.text.split(|it: char| !it.is_alphabetic()).collect();
    let used: Vec<usize> = (0..names.len()).filter(|&at| words.contains(&names[at])).collect();
    let (by, way) = (*case.random.choice(&used).unwrap(), case.random.usize(..4));
    let (name, (outer, own)) = (names[by], case.data[by].shapes());
    let (size, whole) = (own.iter().product::<usize>(), case.data[by].values.shape.clone());
    // The slopes of a long row array's copies cannot be summed.
    let is_loss = way >= 2 && (by >= INPUTS.len() || size <= 64 || outer == case.rows);
    // A derivative has at most four axes.
    let targets = if own.len() == 4 {
        1
    } else if own.len() == 3 || size > 64 {
        3
    } else {
        5
    };
    let target = VARIABLES[case.random.usize(..targets)];
    let (own, body) = (own.to_vec(), &case.body.text);
    let source = match way {
        _ if is_loss => {
            format!(
                "{FUNCTIONS}{body}y = a + x + sum(b) + sum(c) + sum(d) + sum(f); sum(y*(y - max(y)), where=x < 2)"
            )
        }
        0 if case.data[by].role != Role::Table && size < 100 => {
            let held = used.iter().filter(|&&at| at != by).map(|&at| names[at]);
            let arguments = [name].into_iter().chain(held).collect::<Vec<_>>().join(", ");
            format!(
                "{FUNCTIONS}function all_of({arguments})\n{body}{target}\nendfunc\njacobian(all_of, {arguments})"
            )
        }
        _ => format!("{FUNCTIONS}{body}diff({target}, {name})"),
    };
    let what = format!("by {name}, {}", case.describe(seed, &source));
    let builder = if is_loss { case.builder(&source).gradient([name]) } else { case.builder(&source) };

    // Each probe moves one element, in all rows at once unless the target is a loss.
    let period = if is_loss { case.data[by].values.items.len() } else { size };
    let probes: Vec<(usize, Vec<Dual>)> = (0..4)
        .map(|_| {
            let (element, items) = (case.random.usize(..period), case.data[by].values.items.clone());
            case.data[by]
                .values
                .items
                .iter_mut()
                .skip(element)
                .step_by(period)
                .for_each(|it| *it = it.moving());
            let scopes = case.expected();
            case.data[by].values.items = items;
            let of_rows = scopes.iter().flat_map(|scope| scope[target].items.clone());
            (element, if is_loss { vec![loss(&scopes)] } else { of_rows.collect() })
        })
        .collect();
    let shape =
        if is_loss { whole } else { [&case.rows[..], &case.expected()[0][target].shape, &own].concat() };

    let mut first = None;
    for program in programs(builder, &what) {
        let what = format!("on {}, {what}", program.backend());
        let got = case.run(&program).unwrap_or_else(|error| panic!("{error}\n{what}")).remove(0);
        assert_eq!(got.shape, shape, "{what}");
        for (element, wanted) in &probes {
            for (got, wanted) in got.items.iter().skip(*element).step_by(period).zip(wanted) {
                let is_near = (got.value - wanted.slope).abs() <= 1e-12 * wanted.size;
                assert!(is_near, "{} for {} by element {element} {what}", got.value, wanted.slope);
            }
        }
        assert_eq!(*first.get_or_insert_with(|| numbers(&got)), numbers(&got), "{what}");
    }
    probes.iter().flat_map(|(_, wanted)| wanted).filter(|it| it.slope != 0.0).count()
}

fn loss(scopes: &[Scope]) -> Dual {
    let total = |scope: &Scope| {
        Dual::total(VARIABLES.iter().chain(&["x"]).flat_map(|name| scope[name].items.clone()))
    };
    let totals: Vec<Dual> = scopes.iter().map(total).collect();
    let counted = totals.iter().zip(scopes).filter(|(_, scope)| scope["x"].number().value < 2.0);
    Dual::total(counted.map(|(&y, _)| y * (y - Dual::greatest(&totals))))
}
