//! Which function each call means. The source's own come first, then the host's, then the library.

use std::ops::RangeInclusive;

use super::keywords::{check_keywords, split_keywords};
use super::{habits, name_error, needs_typing, type_error};
use crate::error::{Error, Result, nearest, quoted};
use crate::interface::{Declarations, HostSignature};
use crate::math::table::{self, BUILTINS, Builtin, Form, Special};
use crate::syntax::ast::{Ast, ExprId, ExprKind, Name, StmtKind, Symbol};

#[derive(Clone, Copy)]
pub(crate) enum Callee {
    Source(usize),
    Host(u32),
    Library(&'static Builtin),
}

impl Callee {
    pub fn special(self) -> Option<Special> {
        match self {
            Callee::Library(&Builtin { form: Form::Special(special), .. }) => Some(special),
            _ => None,
        }
    }

    /// Whether a call with this many arguments reduces an array or the rows to one value.
    pub fn reduces(self, arguments: usize) -> bool {
        let Callee::Library(builtin) = self else { return false };
        arguments == 1 && (builtin.group == "reductions" || matches!(builtin.name, "min" | "max"))
    }

    /// Whether such a call is of a library function that takes numbers and gives one.
    pub(super) fn maps(self, arguments: usize) -> bool {
        matches!(self, Callee::Library(Builtin { form: Form::Numeric(..), .. })) && !self.reduces(arguments)
    }

    /// A call of a built-in, with its arguments named.
    pub(super) fn usage(self) -> Option<&'static str> {
        if let Callee::Library(builtin) = self { Some(builtin.usage) } else { None }
    }

    pub fn draws(self) -> bool {
        matches!(self.special(), Some(Special::Random | Special::Gauss))
    }
}

/// The function of each symbol that is called.
pub(crate) struct Callees(Vec<Option<Callee>>);

impl Callees {
    pub(super) fn new(ast: &Ast, hosts: &[HostSignature]) -> Self {
        let mut callees = vec![None; ast.names.len()];
        for (index, function) in ast.functions.iter().enumerate().rev() {
            callees[function.name.symbol.0 as usize] = Some(Callee::Source(index));
        }
        for (name, _) in ast.calls() {
            let (callee, text) = (&mut callees[name.symbol.0 as usize], ast.name(name.symbol));
            if callee.is_none() {
                let host = hosts.iter().rposition(|host| host.name.as_deref() == Some(text));
                *callee =
                    host.map(|at| Callee::Host(at as u32)).or_else(|| table::find(text).map(Callee::Library));
            }
        }
        Self(callees)
    }

    pub(super) fn find(&self, symbol: Symbol) -> Option<Callee> {
        self.0[symbol.0 as usize]
    }

    pub fn get(&self, name: Name) -> Callee {
        self.find(name.symbol).expect("every call has been checked")
    }

    /// Whether the program makes a cursor anywhere.
    pub fn has_cursor(&self) -> bool {
        self.0.iter().flatten().any(|callee| callee.special() == Some(Special::Cursor))
    }

    /// Whether its text takes a derivative anywhere.
    pub fn has_derivative(&self) -> bool {
        self.0
            .iter()
            .flatten()
            .any(|callee| matches!(callee.special(), Some(Special::Diff | Special::Jacobian)))
    }

    /// Checks every definition and call, also in functions that are never used.
    pub(super) fn check(&self, ast: &Ast, declarations: &Declarations) -> Result<()> {
        for (index, function) in ast.functions.iter().enumerate() {
            if let Callee::Source(first) = self.get(function.name)
                && first != index
            {
                let name = quoted(ast.name(function.name.symbol));
                return Err(name_error(function.name.span, format!("the function {name} is defined twice"))
                    .label(ast.functions[first].name.span, "first defined here"));
            }
        }
        let ends =
            ast.main.iter().map(|&id| &ast[id]).filter(|stmt| matches!(stmt.kind, StmtKind::Function(_)));
        let ends: Vec<u32> = ends.map(|definition| definition.span.end).collect();
        for (name, arguments) in ast.calls() {
            let callee = self.find(name.symbol).ok_or_else(|| unknown(ast, name, declarations))?;
            let arity = match callee {
                Callee::Source(index) if name.span.start < ends[index] => {
                    return Err(too_early(ast, name, ast.functions[index].name));
                }
                Callee::Source(index) => exactly(ast.functions[index].parameters.len()),
                Callee::Host(index) => exactly(declarations.hosts[index as usize].parameters.len()),
                Callee::Library(builtin) => builtin.arity.clone(),
            };
            if let Callee::Library(builtin @ Builtin { group: "typed programs", .. }) = callee
                && !declarations.typed
            {
                return Err(needs_typing(quoted(builtin.name)).at(name.span));
            }
            if callee.special() == Some(Special::Jacobian) {
                check_function_argument(ast, name, arguments)?;
            }
            check_keywords(ast, callee.reduces(1), arguments)?;
            let (arguments, _) = split_keywords(ast, callee.reduces(1), arguments);
            if !arity.contains(&arguments.len()) && !callee.reduces(arguments.len()) {
                return Err(wrong_count(ast, name, callee, arity, arguments));
            }
        }
        Ok(())
    }
}

/// The parser has joined a function's name and the arguments after it into a call with no brackets.
fn check_function_argument(ast: &Ast, name: Name, arguments: &[ExprId]) -> Result<()> {
    if let &[call] = arguments
        && let ExprKind::Call(function, given) = &ast[call].kind
        && given.last().is_some_and(|&last| ast[last].span.end == ast[call].span.end)
        && function.span.start == ast[call].span.start
    {
        return Ok(());
    }
    let message = "`jacobian` takes the name of a function that is defined above, and then its arguments";
    Err(type_error(arguments.first().map_or(name.span, |&first| ast[first].span), message)
        .help("write `jacobian(f, p)` for the derivative of `f(p)` by `p`, or `diff(y, x)` for that of a value by an input"))
}

fn exactly(count: usize) -> RangeInclusive<usize> {
    count..=count
}

fn too_early(ast: &Ast, call: Name, definition: Name) -> Error {
    let name = quoted(ast.name(call.symbol));
    if call.span.start > definition.span.start {
        return name_error(call.span, format!("{name} calls itself, and recursion is not allowed"))
            .help("write it as a loop");
    }
    name_error(call.span, format!("the function {name} is used before it is defined"))
        .label(definition.span, "defined here")
        .help("move the definition up; functions cannot call each other in a circle, which is recursion")
}

fn wrong_count(
    ast: &Ast,
    name: Name,
    callee: Callee,
    arity: RangeInclusive<usize>,
    arguments: &[ExprId],
) -> Error {
    let count = arguments.len();
    let wanted = match arity.into_inner() {
        (0, 0) => "no arguments".into(),
        (0, 1) => "at most 1 argument".into(),
        (1, 1) => "1 argument".into(),
        (least, most) if least == most => format!("{least} arguments"),
        (least, usize::MAX) => format!("{least} or more arguments"),
        (least, most) => format!("{least} to {most} arguments"),
    };
    let text = ast.name(name.symbol);
    let error = type_error(name.span, format!("{} takes {wanted}, but is given {count}", quoted(text)));
    match callee {
        Callee::Library(builtin) => error.help(habits::for_count(ast, builtin, arguments)),
        Callee::Source(index) => error.label(ast.functions[index].name.span, "defined here"),
        Callee::Host(_) => error,
    }
}

fn unknown(ast: &Ast, name: Name, declarations: &Declarations) -> Error {
    let text = ast.name(name.symbol);
    let error = name_error(name.span, format!("unknown function {}", quoted(text)));
    let is_variable = declarations.inputs.iter().any(|input| input.name == text)
        || ast.exprs.iter().any(|expr| matches!(expr.kind, ExprKind::Name(symbol) if symbol == name.symbol));
    if let Some(advice) = habits::for_unknown(text).filter(|_| !is_variable) {
        return error.help(advice);
    }
    let own = ast.functions.iter().map(|function| ast.name(function.name.symbol));
    let hosts = declarations.hosts.iter().filter_map(|host| host.name.as_deref());
    let library =
        BUILTINS.iter().flat_map(|builtin| [builtin.name].into_iter().chain(builtin.aliases.iter().copied()));
    match nearest(text, library.chain(hosts).chain(own)) {
        Some(other) if !is_variable && text.len() > 1 && text != "pi" => {
            error.help(format!("did you mean {}?", quoted(other)))
        }
        _ if is_variable || text.len() <= 2 => {
            error.help("there is no implied product: write `a*(b)` to multiply, or `v[i]` for an element")
        }
        _ => error.help("define it with `function` before its first use"),
    }
}
