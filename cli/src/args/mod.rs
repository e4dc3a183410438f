//! The command line: its options and its help.

mod hyphen;
mod values;

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, CommandFactory, Parser, Subcommand, ValueHint};
use numlift::Backend;

use crate::formats::grid::Range;
use crate::formats::options::{ReadOptions, name};
use crate::formats::sink::Format;

pub use hyphen::unmarked;
pub use values::number;

const EXAMPLES: &str = "\
Examples:
  numlift eval 'sqrt(-4+0i) * exp(1i*pi/4)'
  numlift run 'power = volts * amps' readings.csv --keep -o power.csv
  numlift plot 'sin(x)/x' --range x=-20:20:400

With no command, numlift is a prompt.";

const EVAL_EXAMPLES: &str = "\
Examples:
  numlift eval '-x^2' -D x=3
  numlift eval 'r = abs(z); angle = ang(z)' -D z=3-4i --json";

const RUN_EXAMPLES: &str = "\
Examples:
  numlift run 'power = volts * amps' readings.csv --keep -o power.parquet
  numlift run '(volts - mean(volts)) / std(volts)' readings.csv
  numlift run 'exp(-x) * sin(y)' --range x=0:1:100 --range y=0:pi:50 -o grid.npy
  numlift run 'time > 0 and volts < 12' readings.csv --typed
  numlift run 'max(v, axis=0)' v=grid.npy
  numlift run 'v/norm(v)' v=grid.npy --row-shape v=50
  numlift run 'counts[10*random()]++' --rows 1000 --accumulate counts=10
  numlift run '4 * mean(hypot(random(), random()) < 1)' --rows 1e6 --seed 7";

const PLOT_EXAMPLES: &str = "\
Examples:
  numlift plot 'sin(x)/x' --range x=-20:20:400
  numlift plot 'volts * amps' readings.csv --x time -o power.svg
  numlift plot '1/(1 + 1i*f/100)' --range f=1:1e4:200 --log-x --log-y -o filter.png
  numlift plot 'z = cmplx(x, y); z^3 - 1' --range x=-2:2:300 --range y=-2:2:300 -o roots.png";

const EXPLAIN_EXAMPLES: &str = "\
Examples:
  numlift explain 'a*x + b' -D a=2 -D b=1
  numlift explain 'z^2 + 1' --complex z --backend simd128";

/// Compile a formula to native code and run it over numbers, real or complex
#[derive(Parser)]
#[command(name = "numlift", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Evaluate a formula once
    #[command(after_help = EVAL_EXAMPLES)]
    Eval(EvalArgs),
    /// Evaluate a formula for each row of some data
    #[command(after_help = RUN_EXAMPLES)]
    Run(RunArgs),
    /// Draw a formula as curves, a heat map or a domain colouring
    #[command(after_help = PLOT_EXAMPLES)]
    Plot(PlotArgs),
    /// Show a formula's types, graph, Cranelift IR and machine code
    #[command(after_help = EXPLAIN_EXAMPLES)]
    Explain(JobArgs),
    /// List the built-in functions
    Functions {
        /// Only those whose name, group or description holds this text
        search: Option<String>,
    },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

pub fn parse() -> Option<Command> {
    Cli::parse_from(hyphen::mark_source(std::env::args_os().collect(), Cli::command())).command
}

#[derive(Args)]
pub struct EvalArgs {
    /// The program
    #[arg(required_unless_present = "file", conflicts_with = "file", value_hint = ValueHint::Other)]
    pub source: Option<OsString>,
    /// Print the value and every variable as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub formula: FormulaOptions,
}

#[derive(Args)]
pub struct RunArgs {
    /// Write to this file, in the format of its extension [default: CSV on standard output]
    #[arg(short, long, value_name = "PATH")]
    pub output: Option<PathBuf>,
    /// Write this format, whatever the extension; txt has spaces between cells, and arrows is Arrow's stream
    #[arg(long)]
    pub format: Option<Format>,
    /// Also write the input's columns, first
    #[arg(long)]
    pub keep: bool,
    /// Let the output replace an input or the program's file, whatever that loses
    #[arg(long)]
    pub overwrite: bool,
    /// Put no apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    pub verbatim: bool,
    #[command(flatten)]
    pub job: JobArgs,
}

#[derive(Args)]
pub struct PlotArgs {
    /// Draw to this .png or .svg file [default: the terminal]
    #[arg(short, long, value_name = "PATH")]
    pub output: Option<PathBuf>,
    /// Let the picture replace an input or the program's file
    #[arg(long)]
    pub overwrite: bool,
    /// The column or variable along the horizontal axis [default: the only column that the formula reads, or the row]
    #[arg(long, value_name = "NAME")]
    pub x: Option<String>,
    /// Make the horizontal axis logarithmic
    #[arg(long, alias = "logx")]
    pub log_x: bool,
    /// Make the vertical axis logarithmic
    #[arg(long, alias = "logy")]
    pub log_y: bool,
    /// Make a heat map's colours logarithmic
    #[arg(long, alias = "logz")]
    pub log_z: bool,
    /// The span of the results to show [default: all]
    #[arg(long, value_name = "LO:HI", value_parser = values::limits, allow_hyphen_values = true)]
    pub limits: Option<(f64, f64)>,
    /// The title [default: the formula]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub title: Option<String>,
    /// The size in pixels, or for the terminal in characters
    #[arg(long, value_name = "WxH", value_parser = values::size)]
    pub size: Option<(u32, u32)>,
    #[command(flatten)]
    pub job: JobArgs,
}

/// A formula and the data to put it over.
#[derive(Args)]
pub struct JobArgs {
    /// The program
    #[arg(required_unless_present = "file", value_hint = ValueHint::Other)]
    pub source: Option<OsString>,
    /// A table whose columns are inputs by name (- is standard input), or NAME=FILE for one column
    #[arg(value_hint = ValueHint::FilePath)]
    pub data: Vec<OsString>,
    /// N evenly spaced values, both ends included; add :log for even ratios. Several make a grid
    #[arg(long, value_name = "NAME=LO:HI:N", value_parser = values::range)]
    pub range: Vec<Range>,
    /// Evaluate this many rows, for a formula that reads no column
    #[arg(long, value_name = "N", value_parser = values::count, conflicts_with = "range")]
    pub rows: Option<u64>,
    /// An array of zeros that the rows add to, such as grid=64x64. It is the output
    #[arg(long, value_name = "NAME=SHAPE", value_parser = values::accumulator)]
    pub accumulate: Vec<(String, Vec<usize>)>,
    #[command(flatten)]
    pub formula: FormulaOptions,
    #[command(flatten)]
    pub read: ReadOptions,
}

impl JobArgs {
    /// With `-f`, there is no SOURCE, and the first argument is data too.
    pub fn data_arguments(&self) -> Vec<OsString> {
        self.source.iter().filter(|_| self.formula.file.is_some()).chain(&self.data).cloned().collect()
    }
}

#[derive(Args, Default)]
#[command(next_help_heading = "The program")]
pub struct FormulaOptions {
    /// Read the program from a file, in the place of SOURCE
    #[arg(short, long)]
    pub file: Option<PathBuf>,
    /// Give a name a value, such as 2.5, -inf, 3-4i, 2*pi or [0, 0, 1]
    #[arg(short = 'D', long, value_name = "NAME=VALUE", value_parser = values::define)]
    pub define: Vec<(String, String)>,
    /// Give a name a read-only array, from a .npy file or the columns of any other
    #[arg(long, value_name = "NAME=FILE", value_parser = values::table)]
    pub table: Vec<(String, PathBuf)>,
    /// Give each row an array of this input, such as v=3 or m=3x3. A length of -1 is the data's own
    #[arg(long, value_name = "NAME=SHAPE", value_parser = values::row_shape)]
    pub row_shape: Vec<(String, Vec<Option<usize>>)>,
    /// The variables to give [default: the program's value]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = name)]
    pub out: Vec<String>,
    /// Also give each output's derivative with respect to these inputs
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = name)]
    pub derivatives: Vec<String>,
    /// Compute in the data's own types: bool, int32, int64, float32 and complex64 too
    #[arg(long)]
    pub typed: bool,
    /// The instructions to compile to
    #[arg(long, value_parser = values::backend(), default_value_t)]
    pub backend: Backend,
    /// Use at most this many threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub threads: Option<u32>,
    /// Allow fused and reordered arithmetic, and twice the error in functions
    #[arg(long)]
    pub fast: bool,
    /// Seed random() and gauss(), so that a run can be repeated
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Stop a row whose loops make more passes than this
    #[arg(long, value_name = "N", value_parser = values::count)]
    pub max_steps: Option<u64>,
}
