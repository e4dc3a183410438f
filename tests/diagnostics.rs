//! What the front end tells a caller: errors, warnings, and the inputs and outputs that it finds.

use numlift::{
    Complex64, Ending, Error, ErrorKind, HostFunction, Limit, Limits, Outline, Program, ProgramBuilder, Type,
    compile, scan,
};

fn error(source: &str) -> Error {
    compile(source).expect_err(source)
}

fn strict(source: &str) -> ProgramBuilder {
    Program::builder(source).only_declared_inputs(true)
}

fn warned_places(source: &str) -> Vec<&str> {
    compile(source).unwrap().warnings().iter().map(|warning| &source[warning.span().unwrap()]).collect()
}

fn output_names(builder: ProgramBuilder) -> Vec<String> {
    builder.build().unwrap().outputs().iter().map(|output| output.name().into()).collect()
}

#[test]
fn an_error_shows_the_line_the_place_and_the_mend() {
    let expected = "\
error: unknown function `sqr`
 --> line 2, column 9
  |
2 | y = 1 + sqr(x)
  |         ^^^
  |
  = help: did you mean `sqrt`?";
    assert_eq!(error("x = 2\ny = 1 + sqr(x)\ny").to_string(), expected);
}

#[test]
fn a_change_of_type_shows_both_places() {
    let expected = "\
error: `sum` is a scalar, and cannot be assigned a complex value
 --> line 3, column 3
  |
1 | sum = 0
  | --- a scalar from here on
  |
3 |   sum += 2i
  |   ^^^
  |
  = help: make it complex from the start, as in `sum = 0i`, or take one part with `real()`";
    assert_eq!(error("sum = 0\nrepeat 3\n  sum += 2i\nend\nsum").to_string(), expected);
}

#[test]
fn each_mistake_has_its_kind_its_place_and_a_hint() {
    use ErrorKind::*;
    let mistakes = [
        ("3 + 2x", Syntax, "x", "`2*x`"),
        ("2(x + 1)", Syntax, "(", "`2*(...)`"),
        ("sin x", Syntax, "x", "a call needs brackets"),
        ("1,5", Syntax, ",", "decimal point"),
        ("a // b", Syntax, "//", "floordiv(a, b)"),
        ("a × b", Syntax, "×", "write `*`"),
        ("x² + 1", Syntax, "²", "`x^2`"),
        ("a .* b", Syntax, ".", "need no dot"),
        ("np.sin(x)", Syntax, ".sin", "`sin(...)`"),
        ("|x|", Syntax, "|", "abs(x)"),
        ("n!", Syntax, "!", "gamma"),
        ("a => b", Syntax, ">", "`>=`"),
        ("/* one */ 1", Syntax, "/", "`#`"),
        ("m[1][2]", Type, "m[1]", "`m[i, j]`"),
        ("a if c else b", Syntax, "if", "? a : b"),
        ("y = if(c, a, b)", Syntax, "if", "where"),
        ("if c then y = 1", Syntax, "then", "line end"),
        ("if a; y = 1; else if b; y = 2; end", Syntax, "if", "`elif`"),
        ("if a; y = 1; elseif b; y = 2; end", Syntax, "b", "`elif`"),
        ("while a; a--; endwhile; a", Syntax, "while", "expected `end`"),
        ("If a; y = 1; end", Syntax, "a", "lower case"),
        ("for k = 1:3", Syntax, "k", "`for k in range(stop)`"),
        ("max(a, (b + c)", Syntax, "(", "no `)`"),
        ("if(c, a, b)", Syntax, ",", "where"),
        ("if (a > 0) y = 1; end", Syntax, "y", "line end"),
        ("f(x) = x^2", Type, "f(x)", "`function f(x)"),
        ("c ? y = 1 : y = 2", Type, "c ? y = 1 : y", "in brackets"),
        ("a = 2; a(b + 1)", Name, "a", "implied product"),
        ("Exp(x)", Name, "Exp", "`exp`"),
        ("power(x, 2)", Name, "power", "`x^y`"),
        ("if c; y = 1; end; 2*y", Name, "y", "before the branch"),
        ("log(x, 2)", Type, "log", "log(x)/log(base)"),
        ("gamma(1 + 2i)", Type, "1 + 2i", "real(1 + 2i)"),
        ("sum(m, 1)", Type, "sum", "`sum(m, axis=1)`"),
        ("mean(a, b)", Type, "mean", "`mean([a, b])`"),
        ("v[1:]", Type, "1:", "slice"),
        ("m[:, 0]", Type, ":", "slice"),
        ("gammaln(x)", Name, "gammaln", "`lgamma(x)`"),
        ("nanmean(x)", Name, "nanmean", "`mean(x, where=!isnan(x))`"),
        ("fmax(a, b)", Name, "fmax", "isnan(a)"),
        ("median(x)", Name, "median", "compute `median` first"),
        ("x/len(x)", Type, "x", "`sum(1)`"),
        ("x - x[0]", Type, "x", "two names"),
        ("diff(x)", Type, "diff", "between rows"),
        ("np.pi*x", Syntax, ".pi", "`pi`"),
        ("x.size", Syntax, ".size", "`sum(1)`"),
        ("std(x, ddof=1)", Syntax, "ddof=1", "sum(1)/(sum(1) - 1)"),
        ("max(x, dim=0)", Syntax, "dim=0", "`axis=`"),
        ("sum(v[v > 0])", Type, "v > 0", "`sum(v, where=v > 0)`"),
        ("v[!isnan(w)]", Type, "!isnan(w)", "where=!isnan(w)"),
        ("a + b = 3", Type, "a + b", "`==`"),
        ("function f(a); gamma(a); endfunc; f(1i)", Type, "a", "in this call"),
    ];
    for (source, kind, place, hint) in mistakes {
        let error = error(source);
        assert_eq!((error.kind(), &source[error.span().unwrap()]), (kind, place), "{error}");
        assert!(error.to_string().contains(hint), "no {hint:?} in {error}");
    }
}

#[test]
fn an_unknown_name_suggests_a_known_one() {
    let message = |source| strict(source).input("speed", Type::Scalar).build().unwrap_err().to_string();
    assert!(message("2*sped").contains("did you mean `speed`?"));
    assert!(message("2*mass").contains("the inputs are `speed`"));
    assert!(message("2*i").contains("`1i`"));
}

#[test]
fn lines_and_columns_count_characters_after_any_line_end() {
    for line_end in ["\n", "\r\n", "\r"] {
        let error = error(&["\u{feff}θ = 1", "", "θ + θ $"].join(line_end));
        assert_eq!((error.line(), error.column()), (Some(3), Some(7)));
    }
    assert_eq!(error("\u{feff}1 $").column(), Some(3));
}

#[test]
fn a_message_stays_short_on_a_line_of_a_megabyte() {
    let (gap, name) = (" ".repeat(500_000), "a".repeat(1_000_000));
    for source in [format!("1 +{gap}${gap}+ 1"), format!("{name}(1)"), format!("2{name}"), format!("`{name}")]
    {
        let message = error(&source).to_string();
        assert!(message.len() < 800 && message.contains('^'), "{} bytes", message.len());
    }
}

#[test]
fn a_message_holds_no_control_characters() {
    for source in ["1 + \u{1b}[2J", "`\u{1b}]0;\u{7}`(1)", "`a\u{202e}b` 1"] {
        let message = error(source).to_string();
        assert!(message.chars().all(|c| c == '\n' || !(c.is_control() || c == '\u{202e}')), "{message:?}");
    }
}

#[test]
fn a_failure_at_run_time_shows_its_place_and_row() {
    let program = compile("v = [1, 2]\nv[0] + v[k]").unwrap();
    let error = program.map(&[&[0.0, 1.0, 2.0, 3.0]]).unwrap_err();
    assert_eq!((error.kind(), error.line(), error.column()), (ErrorKind::Runtime, Some(2), Some(8)));
    assert!(error.to_string().contains("in row 2"));
}

#[test]
fn warnings_point_at_their_places_in_order() {
    let source = "a == 1; if a; c = - - a; 2*b; end; diff(a < 2 ? b : 1, a) | 1i != a";
    assert_eq!(warned_places(source), ["a == 1", "- - a", "2*b", "diff(a < 2 ? b : 1, a)", "1i != a"]);
    assert_eq!(warned_places("function f(a); a + 1; endfunc; f(x); ++e; x"), ["f(x)", "++e"]);
}

#[test]
fn text_that_says_what_it_means_has_no_warning() {
    for source in [
        "(a < b) < c | (a < b) == (c < a)",
        "(not a) == b | a == !b | not (a == b)",
        "diff(x > 0 ? x : 0, x) + diff(diff(x*y > 0 ? x*y : 0, x), y) + diff(2*y, x)",
        "y = diff(x^2, x); x = 1; x + y",
        "if (x = y); x++; end; x",
        "-(-x) + - -2 + a - -b",
        "v[3]; x > 0 & v[1]++; random(); v[1]",
        "function set(v); v[0] = 1; endfunc; w[1]; set(w); w[0]",
        "e = 2; e*pi",
    ] {
        assert_eq!(warned_places(source), [""; 0]);
    }
    let hiding = Program::builder("e + 1").parameter("e", Type::Scalar).build().unwrap();
    assert!(hiding.warnings().is_empty(), "a parameter is named on purpose");
}

#[test]
fn a_derivative_that_the_caller_asks_for_is_judged_like_any_other() {
    let by_k = |source| Program::builder(source).parameter("k", Type::Scalar).derivatives(["k"]);
    assert!(by_k("mean(x > k)").build().unwrap().warnings()[0].message().contains("comparison"));
    assert!(by_k("a = x > k; b = k*x").outputs(["a", "b"]).build().unwrap().warnings().is_empty());
    assert!(by_k("sum(k*x)").derivatives(["x"]).build().unwrap_err().message().contains("column"));
}

#[test]
fn an_element_does_not_declare_an_array_that_the_caller_has() {
    let offered = |source| {
        scan(source).unwrap().iter().any(|it| it.name() == "v" && it.is_array() && !it.is_required())
    };
    assert!(offered("v[0] = 0; sum(v)") && !offered("v = [0]; sum(v)") && !offered("v[1]; v[0] = 0; sum(v)"));
    let error = Program::builder("v[0] = 0; sum(v)").parameter("v", Type::Array).build().unwrap_err();
    assert!(error.to_string().contains("`v = [0]`"), "{error}");
}

#[test]
fn inputs_are_found_in_the_order_of_the_text() {
    let source =
        "function f(a); a*e; endfunc; t = b*pi; dowhile c; b += gain[t]; end; if b; d = 1; end; f(d)";
    let names = scan(source).unwrap();
    let found: Vec<_> = names.iter().map(|name| (name.name(), name.is_required(), name.is_array())).collect();
    let expected = [
        ("b", true, false),
        ("pi", false, false),
        ("c", true, false),
        ("gain", true, true),
        ("d", false, false),
    ];
    assert_eq!(found, expected);
}

#[test]
fn outputs_are_named_after_their_variables() {
    assert_eq!(output_names(Program::builder("a = x; area = a^2")), ["area"]);
    assert_eq!(output_names(Program::builder("a = x; a^2")), ["result"]);
    let all = Program::builder("b = 1; if x; t = 2; end; a = 3; a + b").all_variables(true);
    assert_eq!(output_names(all), ["result", "b", "a"]);
    let jacobian = Program::builder("p = x*y; q = x + y").outputs(["q", "p"]).derivatives(["y", "x"]);
    assert_eq!(output_names(jacobian), ["q", "p", "dq/dy", "dq/dx", "dp/dy", "dp/dx"]);
}

#[test]
fn an_output_must_be_assigned_at_every_exit() {
    let builder = Program::builder("early = 1; if x; return; end; late = 2");
    assert_eq!(builder.clone().outputs(["early"]).build().unwrap().eval(&[1.0]).unwrap(), 1.0);
    assert!(builder.clone().outputs(["late"]).build().unwrap_err().message().contains("at every exit"));
    assert!(builder.outputs(["erly"]).build().unwrap_err().to_string().contains("did you mean `early`?"));
}

#[test]
fn an_axis_needs_shaped_data_and_is_no_assignment() {
    let shaped = |source| Program::builder(source).shaped(true).build();
    let program = shaped("sum(x, axis=-1)/max(x, axis = -1)").unwrap();
    assert_eq!(program.inputs().len(), 1);
    assert!(shaped("sum(x, axis=(1,))").is_ok());
    assert!(shaped("sum(x, axis=(0, 0))").unwrap_err().message().contains("twice"));
    assert!(shaped("sum(x, axis=0, axis=1)").unwrap_err().message().contains("twice"));
    assert!(shaped("sum(axis=0, x)").unwrap_err().message().contains("after"));
    assert!(shaped("sum(x, axis=40)").unwrap_err().message().contains("from -31 to 30"));
    assert!(shaped("axis = (0, 1)").unwrap_err().message().contains("tuple"));
    assert!(shaped("sum(x, axis=k)").unwrap_err().message().contains("literal"));
    assert!(shaped("sum([1, 2], axis=0)").unwrap_err().to_string().contains("rows=0"));
}

#[test]
fn keepdims_and_the_axis_of_a_row_are_written_out() {
    let shaped = |source| Program::builder(source).shaped(true).build();
    assert_eq!(shaped("sum(x, keepdims=True, where=x > 0, axis=0)").unwrap().inputs().len(), 1);
    for (source, part) in [
        ("sum(x, keepdims=k)", "`True` or `False`"),
        ("sum(x, keepdims=2)", "`True` or `False`"),
        ("sum(x, keepdims=1, keepdims=1)", "twice"),
        ("sum(keepdims=True, x)", "after"),
        ("max(x, y, keepdims=True)", "one argument"),
        ("row(k)", "integer literal"),
        ("row(0.5)", "integer literal"),
        ("row(300)", "from -31 to 30"),
        ("row(0, 1)", "at most 1 argument"),
    ] {
        let error = shaped(source).expect_err(source);
        assert!(error.message().contains(part), "{error}");
    }
    assert!(compile("row(0)").unwrap_err().message().contains("shape"));
}

#[test]
fn the_hosts_names_are_checked_like_any_other() {
    let with_host = |source| {
        let builder = strict(source).input("x", Type::Scalar).complex_constant("unit", Complex64::I);
        builder.function(HostFunction::new("sensor", |channel: f64| 2.0 * channel)).build()
    };
    let program = with_host("function f(a); sensor(imag(a*unit)); endfunc; f(x)").unwrap();
    assert_eq!(program.eval(&[4.0]).unwrap(), 8.0);
    assert!(with_host("sum(x) + sensor(x)").is_ok());
    for (source, part) in [
        ("sensr(x)", "did you mean `sensor`?"),
        ("unti", "did you mean `unit`?"),
        ("sensor(x, x)", "takes 1 argument"),
        ("sensor(unit)", "must be a scalar"),
        ("sum(sensor(x))", "impure"),
        ("v[1]; if sensor(x); v[0] = 1; end; mean(v[0])", "impure"),
    ] {
        let error = with_host(source).expect_err(source);
        assert!(error.to_string().contains(part), "{error}");
    }
}

#[test]
fn any_run_of_tokens_compiles_or_is_refused_in_words() {
    let tokens: Vec<&str> = "x y v h e 0 1 2.5 2i + - * / ^ % ++ -- = += == < & | ! ? : , ; ; ; ( ) ( ) [ ] v[1] .real \
        if elif else end while dowhile repeat break continue return function endfunc f( sum( diff( cursor( value( \
        interp( len( axis= where= argmax( any( for in range( θ ` \\ #"
        .split(' ')
        .chain(["\n"])
        .collect();
    let (mut random, mut compiled) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..20_000 {
        let words: Vec<&str> =
            (0..random.usize(1..9)).map(|_| tokens[random.usize(..tokens.len())]).collect();
        let source = words.join(if random.bool() { " " } else { "" });
        match compile(&source) {
            Ok(_) => compiled += 1,
            Err(error) => assert_ne!(error.kind(), ErrorKind::Internal, "{source:?}: {error}"),
        }
    }
    assert!(compiled > 200, "only {compiled} were programs");
}

#[test]
fn an_error_has_its_facts_as_fields() {
    assert_eq!(strict("2*`a b`").build().unwrap_err().name(), Some("a b"));
    assert_eq!((error("nonesuch(1)").name(), error("1 +").limit()), (None, None));
    assert_eq!(error("v[1e12]; 1").limit(), Some(Limit::ArrayBytes));
    let mut limits = Limits::default();
    limits.loop_steps = 10;
    let endless = Program::builder("while x; end; x").limits(limits).build().unwrap();
    let error = endless.map(&[&[0.0, 1.0]]).unwrap_err();
    assert_eq!(
        (error.limit(), endless.eval(&[1.0]).unwrap_err().limit()),
        (Some(Limit::LoopSteps), error.limit())
    );
    let text = error.with_place("at line 7").to_string();
    assert!(text.contains("at line 7") && !text.contains("row 1"), "{text}");
}

#[test]
fn a_text_says_how_it_ends() {
    let endings: [(Ending, &[&str]); 4] = [
        (Ending::Blank, &["", " # x +\n\n"]),
        (
            Ending::Unfinished,
            &["x +", "x AND # y\n", "y =", "f(1,\n", "if x", "for k in range(3)\n", "1 \\", "c ? 1 :"],
        ),
        (Ending::Semicolon, &["x;", "x; # y\n"]),
        (
            Ending::Complete,
            &["x++", "`if`", "for = 1", "`(`", "x) + (", "end; if x", "1 $ (", "if x; end", "1 \\\n"],
        ),
    ];
    for (ending, sources) in endings {
        sources.iter().for_each(|source| assert_eq!(Ending::of(source), ending, "{source:?}"));
    }
}

#[test]
fn an_outline_has_the_names_of_a_text() {
    let source = "function f(a); t[7]; g(a); endfunc # h(x)\nm[2, 4] = f(x); `a b` = 1";
    let outline = Outline::new(source).unwrap();
    assert_eq!(&source[outline.functions()[0].span()], "function f(a); t[7]; g(a); endfunc");
    assert_eq!(outline.calls(), ["f", "g"]);
    let facts = |name| outline.variable(name).map(|it| (it.is_assigned(), it.bounds().to_vec()));
    assert_eq!(
        ["m", "x", "a b", "t"].map(facts),
        [Some((true, vec![2, 4])), Some((false, vec![])), Some((true, vec![])), None]
    );
    let is_unused = |source| Outline::new(source).unwrap().has_unused_result();
    assert_eq!(
        ["a = x; b = 2", "sin(x); x", "a = x; 2*a", "a = 1; if x; end; x"].map(is_unused),
        [true, true, false, false]
    );
}
