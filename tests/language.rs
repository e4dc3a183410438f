//! The cases in `tests/cases` and the examples in `docs/language.md`, each on every back end, as
//! single calls and as a batch.
//!
//! | field of a case | holds |
//! | --- | --- |
//! | `source` | the program |
//! | `given` | each input's value, or a list with a value for each row |
//! | `tables` | each table's elements |
//! | `is` | the value, or a list with one for each row. Its type and the sign of a zero count |
//! | `within` | a relative tolerance; without one the bits must match |
//! | `error` | a part of the message, in place of `is` |
//! | `whole_batch` | the rows depend on each other, so they are only run together |
//!
//! A complex value is a string with both parts, such as `"1-0i"`.

use std::path::Path;

use numlift::{Backend, Complex64, Program, Result, Table, Type, Value};

/// Whole groups of vectors at every width, and a remainder.
const BATCH_ROWS: usize = 71;

#[derive(Default)]
struct Case {
    source: String,
    given: Vec<(String, Vec<Value>)>,
    tables: Vec<(String, Table)>,
    is: Vec<Value>,
    within: f64,
    error: Option<String>,
    warning: Option<String>,
    whole_batch: bool,
}

fn parse_number(text: &str) -> Value {
    if let Ok(scalar) = text.parse() {
        return Value::Scalar(scalar);
    }
    let parts = text.strip_suffix('i').expect("a complex value ends in `i`");
    let split = |(at, _)| Some(Complex64::new(parts[..at].parse().ok()?, parts[at..].parse().ok()?));
    Value::Complex(parts.match_indices(['+', '-']).find_map(split).expect("a complex value has two parts"))
}

fn numbers(value: &toml::Value) -> Vec<Value> {
    match value {
        toml::Value::Array(items) => items.iter().flat_map(numbers).collect(),
        toml::Value::Integer(whole) => vec![Value::Scalar(*whole as f64)],
        toml::Value::Float(scalar) => vec![Value::Scalar(*scalar)],
        other => vec![parse_number(other.as_str().expect("a number"))],
    }
}

fn table(elements: &[Value]) -> Table {
    match elements.iter().map(Value::as_scalar).collect::<Option<Vec<_>>>() {
        Some(scalars) => Table::new(scalars),
        None => Table::complex(elements.iter().map(complex).collect::<Vec<_>>()),
    }
}

fn complex(number: &Value) -> Complex64 {
    number.as_complex().expect("a number")
}

fn in_row(column: &[Value], row: usize) -> &Value {
    &column[row % column.len()]
}

impl Case {
    fn from_toml(fields: &toml::Table) -> Self {
        let mut case = Self::default();
        for (key, value) in fields {
            let named =
                || value.as_table().unwrap().iter().map(|(name, value)| (name.clone(), numbers(value)));
            match key.as_str() {
                "source" => case.source = value.as_str().unwrap().into(),
                "given" => case.given = named().collect(),
                "tables" => case.tables = named().map(|(name, elements)| (name, table(&elements))).collect(),
                "is" => case.is = numbers(value),
                "within" => case.within = value.as_float().unwrap(),
                "error" => case.error = value.as_str().map(String::from),
                "whole_batch" => case.whole_batch = value.as_bool().unwrap(),
                _ => panic!("a case has no field `{key}`"),
            }
        }
        assert_eq!(case.is.is_empty(), case.error.is_some(), "{:?} needs `is` or `error`", case.source);
        case
    }

    /// `claim` is a comment such as `is 3 for x = 1, y = 2`.
    fn from_example(source: String, claim: &str) -> Self {
        let (claim, given) = claim.split_once(" for ").unwrap_or((claim, ""));
        let given = given.split(", ").filter_map(|pair| pair.split_once(" = "));
        let given = given.map(|(name, value)| (name.into(), vec![parse_number(value)])).collect();
        let mut case = Self { source, given, ..Self::default() };
        match claim.split_once(' ') {
            Some(("is", value)) => case.is = vec![parse_number(value)],
            Some(("error:", part)) => case.error = Some(part.into()),
            Some(("warning:", part)) => case.warning = Some(part.into()),
            _ => panic!("`{claim}` is not a claim"),
        }
        case
    }

    fn compile(&self, backend: Backend) -> Result<Program> {
        let mut builder = Program::builder(&self.source).only_declared_inputs(true).backend(backend).seed(1);
        for (name, column) in &self.given {
            builder = builder.input(name, column[0].ty());
        }
        for (name, table) in &self.tables {
            builder = builder.parameter(name, Value::from(table.clone()).ty());
        }
        builder.build()
    }

    fn call(&self, program: &Program, row: usize) -> Result<Value> {
        let inputs = self.given.iter().map(|(_, column)| in_row(column, row).clone());
        let arguments: Vec<Value> =
            inputs.chain(self.tables.iter().map(|(_, it)| it.clone().into())).collect();
        Ok(program.call(&arguments)?.remove(0))
    }

    fn batch(&self, program: &Program, rows: usize) -> Result<Vec<Value>> {
        let repeated = |column: &[Value]| (0..rows).map(|row| complex(in_row(column, row))).collect();
        let complexes: Vec<Vec<Complex64>> = self.given.iter().map(|(_, column)| repeated(column)).collect();
        let scalars: Vec<Vec<f64>> = complexes.iter().map(|all| all.iter().map(|z| z.re).collect()).collect();
        let mut batch = program.batch();
        for (position, (name, column)) in self.given.iter().enumerate() {
            match column[0].ty() {
                Type::Scalar => batch.input(name, &scalars[position]),
                _ => batch.input(name, &complexes[position]),
            };
        }
        for (name, table) in &self.tables {
            batch.input(name, table);
        }
        let (mut scalars, mut complexes) = (vec![0.0; rows], vec![Complex64::ZERO; rows]);
        if program.outputs()[0].ty() == Type::Scalar {
            batch.output(0, &mut scalars).run()?;
            Ok(scalars.iter().map(|&scalar| scalar.into()).collect())
        } else {
            batch.output(0, &mut complexes).run()?;
            Ok(complexes.iter().map(|&complex| complex.into()).collect())
        }
    }

    fn matches(&self, got: &Value, wanted: &Value) -> bool {
        let (a, b) = (complex(got), complex(wanted));
        let same = |a: f64, b: f64| a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan());
        let is_near = self.within > 0.0 && (a - b).norm() <= self.within * b.norm();
        got.ty() == wanted.ty() && (is_near || (same(a.re, b.re) && same(a.im, b.im)))
    }

    fn judge(&self, way: &str, outcome: Result<Vec<Value>>) -> Result<(), String> {
        match (outcome, &self.error) {
            (Err(error), Some(part)) if says(&error.to_string(), part) => Ok(()),
            (Err(error), _) => Err(format!("{way} gave {error}")),
            (Ok(values), Some(_)) => Err(format!("{way} gave {:?}, and no error", values[0])),
            (Ok(values), None) => {
                let is_wrong = |&row: &usize| !self.matches(&values[row], in_row(&self.is, row));
                let wrong = (0..values.len()).find(is_wrong);
                wrong.map_or(Ok(()), |row| Err(format!("{way} gave {:?} in row {row}", values[row])))
            }
        }
    }

    fn check(&self, backend: Backend) -> Result<(), String> {
        let program = match self.compile(backend) {
            Ok(program) => program,
            Err(error) => return self.judge("compiling", Err(error)),
        };
        if let Some(part) = &self.warning {
            let warns = matches!(program.warnings(), [warning] if says(&warning.to_string(), part));
            return if warns { Ok(()) } else { Err(format!("the warnings are {:?}", program.warnings())) };
        }
        let rows = self.given.iter().map(|(_, column)| column.len()).max().unwrap_or(1);
        if self.whole_batch {
            return self.judge("a batch", self.batch(&program, rows));
        }
        self.judge("a call", (0..rows).map(|row| self.call(&program, row)).collect())?;
        self.judge("a batch", self.batch(&program, BATCH_ROWS))
    }
}

/// Whether a message has `part` outside the numbered lines, which only quote the source.
fn says(message: &str, part: &str) -> bool {
    let quotes_source = |line: &str| line.trim_start().starts_with(|c: char| c.is_ascii_digit());
    message.lines().any(|line| !quotes_source(line) && line.contains(part))
}

fn check_all(cases: &[Case]) {
    assert!(!cases.is_empty());
    let fault = |case: &Case| {
        let fault = |backend| Some(format!("{:?} on {backend}: {}", case.source, case.check(backend).err()?));
        Backend::available().find_map(fault)
    };
    let faults: Vec<String> = cases.iter().filter_map(fault).collect();
    assert!(faults.is_empty(), "{} of {} cases fail:\n\n{}", faults.len(), cases.len(), faults.join("\n\n"));
}

#[test]
fn every_case_holds() {
    let mut cases = Vec::new();
    for file in Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").read_dir().unwrap() {
        let groups: toml::Table = std::fs::read_to_string(file.unwrap().path()).unwrap().parse().unwrap();
        let all = groups.values().flat_map(|group| group.as_array().unwrap());
        cases.extend(all.map(|fields| Case::from_toml(fields.as_table().unwrap())));
    }
    check_all(&cases);
}

#[test]
fn every_example_in_the_manual_holds() {
    check_page(include_str!("../docs/language.md"));
}

#[test]
fn every_example_of_the_releases_holds() {
    check_page(include_str!("released/language.md"));
}

fn check_page(page: &str) {
    let mut cases = Vec::new();
    for block in page.split("```").skip(1).step_by(2) {
        let mut source = String::new();
        for line in block.strip_prefix("numlift").expect("each block is an example").lines() {
            let (code, claim) = line.split_once(" # ").unwrap_or((line, ""));
            source.extend([code, "\n"]);
            if !claim.is_empty() {
                cases.push(Case::from_example(std::mem::take(&mut source), claim));
            }
        }
        assert!(source.is_empty(), "{source:?} claims nothing");
    }
    check_all(&cases);
}
