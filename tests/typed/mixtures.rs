//! Well-formed text with operands of any types, whether they go together or not. It must be refused in
//! words, or else give the same outcome from the interpreter and from machine code.

use fastrand::Rng;
use numlift::{Backend, ErrorKind, builtins};

use super::cases::{compile, in_single_calls};

#[rustfmt::skip]
const OPERANDS: &[&str] = &[
    "x", "y", "k", "j", "t", "p", "z", "start", "three", "gain", "turn", "yes", "true", "0", "2", "-1", "0.5", "2i",
    "9223372036854775807", "3000000000", "a", "a", "b", "x", "k", "p", "counts", "flags", "poles",
];
#[rustfmt::skip]
const EXPRESSIONS: &[&str] = &[
    "E + E", "E - E", "E*E", "E/E", "E % E", "E^E", "E < E", "E == E", "E != E", "E & E", "E | E", "E ? E : E", "-E", "+E",
    "!E", "E.real", "E.imag", "a = E", "b += E", "b ^= E", "a++", "--b", "v[E]", "v[E] = E", "v[j] *= E", "v = [E, E, E, E]",
    "levels[E]", "f(E)", "sum([E, E])", "min([E, E])", "argmax([E, E])", "var([E, E])", "any([E])", "diff(E, x)",
    "diff(E, z)", "diff(E, gain)", "value(cursor([E, E]))", "interp(E, [0, 1], [E, E])", "prod(E, where=E)", "max(E, where=E)",
];
#[rustfmt::skip]
const STATEMENTS: &[&str] = &[
    "E", "E", "if E; S; else; S; end", "if E; return E; end", "repeat E; S; end", "for b in range(E); S; end",
    "for c in range(E, E, E); a = c; end", "dowhile E; S; end", "b = cursor(v)",
];

/// Replaces each `E` with an expression and each `S` with a statement.
fn expand(form: &str, depth: usize, random: &mut Rng) -> String {
    let below = depth.saturating_sub(1);
    let replace = |character| match (character, random.u8(..4)) {
        ('E', choice) if depth == 0 || choice < 2 => format!("({})", random.choice(OPERANDS).unwrap()),
        ('E', 2) => format!("({})", expand(random.choice(EXPRESSIONS).unwrap(), below, random)),
        ('E', _) => {
            let function = random.choice(builtins()).unwrap();
            let count = function.usage().split(',').count();
            format!("{}({})", function.name(), expand(&vec!["E"; count].join(", "), below, random))
        }
        ('S', _) => {
            expand(STATEMENTS[random.usize(..if depth == 0 { 1 } else { STATEMENTS.len() })], below, random)
        }
        _ => character.to_string(),
    };
    form.chars().map(replace).collect()
}

#[test]
fn any_mixture_of_types_runs_or_is_refused_in_words() {
    const PROGRAM: &str = "function f(a); if a; return 1; end; a; endfunc; a = O; b = O; v[3] = O; S; E";
    let (mut random, mut compiled) = (Rng::with_seed(1), 0);
    for _ in 0..600 {
        let start = PROGRAM
            .chars()
            .map(|it| if it == 'O' { OPERANDS[random.usize(..20)].into() } else { it.to_string() });
        let source = expand(&start.collect::<String>(), 2, &mut random);
        let [interpreted, native] = [Backend::Interpreter, Backend::Scalar].map(|backend| {
            let outcome = compile(&source, backend).and_then(|program| in_single_calls(&program));
            let check =
                |error: numlift::Error| assert_ne!(error.kind(), ErrorKind::Internal, "{source}: {error}");
            outcome.map(|values| format!("{values:?}")).map_err(check)
        });
        assert_eq!(interpreted, native, "{source}");
        compiled += usize::from(native.is_ok());
    }
    assert!(compiled > 120, "only {compiled} ran");
}
