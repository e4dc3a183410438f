//! Random programs give the same gradient in both modes. A derivative by one input is always taken
//! forward, and these programs mix their inputs so well that one by all six is taken in reverse.

use fastrand::Rng;
use numlift::{Backend, Program, ProgramBuilder, Type};

use super::{assert_near, run};

const INPUTS: [&str; 6] = ["a", "b", "c", "d", "f", "g"];
const ROWS: usize = 9;

/// Writes programs whose values and partial derivatives all stay finite.
struct Writer {
    random: Rng,
    /// The count of variables `v0`, `v1`, … that are certain to be assigned.
    variables: usize,
}

impl Writer {
    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.random.usize(..choices.len())]
    }

    fn variable(&mut self) -> String {
        format!("v{}", self.random.usize(self.variables.saturating_sub(4)..self.variables))
    }

    /// Fills each `@` with an expression.
    fn fill(&mut self, form: &str, depth: u32) -> String {
        let mut pieces = form.split('@');
        let first = pieces.next().unwrap_or_default().to_owned();
        pieces.fold(first, |text, piece| format!("{text}({}){piece}", self.expression(depth)))
    }

    fn expression(&mut self, depth: u32) -> String {
        if depth == 0 {
            return match self.random.u8(..8) {
                0 => self.pick(&["x", "0.7", "-1.5"]).into(),
                1 | 2 => self.pick(&INPUTS).into(),
                _ => self.variable(),
            };
        }
        let form = self.pick(&[
            "@ + @",
            "@ - @",
            "@*@",
            "-@^2",
            "@/(2 + @^2)",
            "sqrt(1 + abs(@))",
            "exp(-@^2)",
            "fma(@, @, @)",
            "atan2(@, 2 + cos(@))",
            "hypot(@, @)^2",
            "max(@, @)",
            "min(@, @, @)",
            "clamp(@, -0.5, 0.5)",
            "@ > 0 ? @ : @",
            "@ < 0.2 ? sin(@) : log(2 + @^2)",
            "abs(cmplx(@, 1)*exp(1i*@))",
            "imag(sqrt(cmplx(@, 2))/cmplx(3, @))",
        ]);
        self.fill(form, depth - 1)
    }

    fn update(&mut self, depth: u32) -> String {
        let form = match self.random.u8(..if depth == 0 { 1 } else { 10 }) {
            0..4 => return format!("{} = {}\n", self.variable(), self.fill("sin(@) + 0.3*tanh(@)", 1)),
            4 | 5 => "if @ > 0.1\n$$end\n",
            6 => "if @ > 0.3\n$elif @ < 0\n$else\n$$end\n",
            7 => "repeat 1 + (x > 0)\n$$end\n",
            8 => "repeat 3\n$if @ > 0.4; break; end\n$end\n",
            _ => "w[@ > 0] = @\n$",
        };
        let text = self.fill(form, 0);
        let mut pieces = text.split('$');
        let first = pieces.next().unwrap_or_default().to_owned();
        pieces.fold(first, |text, piece| text + &self.update(depth - 1) + piece)
    }

    fn program(&mut self, reduces: bool) -> String {
        let mut text = "v0 = sin(a*x + b*c - d*f + g); w = [0.5, 0.25]\n".to_owned();
        self.variables = 1;
        for _ in 0..self.random.usize(2..7) {
            let form = match self.random.u8(..10) {
                0 if reduces => self.pick(&["mean(x + @)", "max(x*@)", "std(x + @)", "prod(cos(x + @))"]),
                1 => "w[x > 0] + @",
                _ => "atan(@)",
            };
            let value = self.fill(form, 2);
            text += &format!("v{} = {value}\n", self.variables);
            self.variables += 1;
            text += &self.update(2);
        }
        let last = format!("x*v0 + v{}*{}", self.variables - 1, self.fill("@", 1));
        let form = if reduces { self.pick(&["sum(@)", "log(1 + mean((a*@/3)^2))", "x*sum(@)"]) } else { "@" };
        text + &form.replace('@', &format!("({last})"))
    }
}

fn builder(source: &str, as_parameters: bool) -> ProgramBuilder {
    let declare = if as_parameters { ProgramBuilder::parameter } else { ProgramBuilder::input };
    INPUTS.into_iter().fold(Program::builder(source), |builder, name| declare(builder, name, Type::Scalar))
}

fn seeds() -> std::ops::Range<u64> {
    let given = std::env::var("NUMLIFT_SEEDS").unwrap_or_else(|_| "0..40".into());
    let (first, end) = given.split_once("..").expect("NUMLIFT_SEEDS is a range");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn both_modes_agree_to_rounding() {
    let backends: Vec<Backend> = Backend::available().collect();
    let mut rounded_differently = 0;
    for seed in seeds() {
        let (mut writer, reduces) = (Writer { random: Rng::with_seed(seed), variables: 0 }, seed % 3 == 0);
        let source = writer.program(reduces);
        let mut draw = || 2.0 * writer.random.f64() - 1.0;
        let (values, x) = (INPUTS.map(|name| (name, draw())), [(); ROWS].map(|()| draw()));
        let gradient = |names: &[&str], backend, as_parameters| {
            let builder = builder(&source, as_parameters).input("x", Type::Scalar).derivatives(names);
            let program = builder.backend(backend).build().unwrap_or_else(|error| panic!("{error}"));
            let columns = values.map(|(_, value)| [value; ROWS]);
            let mut bound: Vec<(&str, &[f64])> = vec![("x", &x)];
            bound.extend(
                INPUTS.into_iter().zip(columns.iter().map(|column| &column[..])).filter(|_| !as_parameters),
            );
            run(&program, if as_parameters { &values } else { &[] }, &bound)[1..].concat()
        };
        let what = format!("seed {seed}:\n{source}");
        let forward = INPUTS.map(|name| gradient(&[name], Backend::Interpreter, true)).concat();
        let reverse = gradient(&INPUTS, Backend::Interpreter, true);
        assert_near(&reverse, &forward, 1e-11, &what);
        rounded_differently += usize::from(reverse != forward);

        if let Some(&backend) = backends.get(seed as usize % 20) {
            assert_eq!(gradient(&INPUTS, backend, true), reverse, "{backend}, {what}");
        }
        if !reduces {
            assert_near(&gradient(&INPUTS, Backend::Interpreter, false), &reverse, 0.0, &what);
        }
    }
    assert!(3 * rounded_differently > seeds().count(), "reverse mode was hardly chosen");
}
