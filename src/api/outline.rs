//! What a text shows before any input is chosen: for prompts, editors and command lines.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::error::{Result, Span};
use crate::interface::{Declarations, FreeName};
use crate::runtime::code::kernel::compiling;
use crate::syntax::ast::{Ast, ExprKind, StmtId, StmtKind};
use crate::syntax::parse;
use crate::types::{self, Names};

/// The names in a program. The functions that it calls need not exist. The default [`Limits`](crate::Limits) apply.
///
/// ```
/// let outline = numlift::Outline::new("function f(a); g(a); endfunc; m[2, 4]; y = f(x)")?;
/// assert_eq!((outline.functions()[0].name(), outline.functions()[0].calls()), ("f", &["g".to_owned()][..]));
/// assert_eq!(outline.variable("m").unwrap().bounds(), [2, 4]);
/// assert_eq!(outline.free_names()[0].name(), "x");
/// # Ok::<(), numlift::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Outline {
    free: Vec<FreeName>,
    /// In the order of their names.
    variables: Vec<Variable>,
    functions: Vec<Definition>,
    calls: Vec<String>,
    has_unused_result: bool,
}

/// A name that the main program mentions, other than a function's.
#[derive(Clone, Debug)]
pub struct Variable {
    name: String,
    is_assigned: bool,
    bounds: Vec<u64>,
}

/// A function that a program defines.
#[derive(Clone, Debug)]
pub struct Definition {
    name: String,
    span: Range<usize>,
    calls: Vec<String>,
}

impl Outline {
    /// Fails if the text does not parse.
    pub fn new(source: &str) -> Result<Self> {
        let declarations = Declarations::default();
        let outline = || {
            let ast = parse(source, &declarations.limits)?;
            let (names, free) = types::untyped_names(&ast, &declarations)?;
            Ok(Self {
                free,
                variables: variables(&ast, &names),
                functions: definitions(&ast),
                calls: calls(&ast, 0..ast.exprs.len()),
                has_unused_result: has_unused_result(&ast, &names),
            })
        };
        compiling(outline).map_err(|error| error.in_source(source))
    }

    /// The names that a caller could supply, as [`scan`](crate::scan) gives them.
    pub fn free_names(&self) -> &[FreeName] {
        &self.free
    }

    /// The variable, input or constant of this name, if the main program mentions it.
    pub fn variable(&self, name: &str) -> Option<&Variable> {
        self.variables
            .binary_search_by(|other| other.name.as_str().cmp(name))
            .ok()
            .map(|at| &self.variables[at])
    }

    /// The functions that it defines, in order.
    pub fn functions(&self) -> &[Definition] {
        &self.functions
    }

    /// The name of each function that is called anywhere.
    pub fn calls(&self) -> &[String] {
        &self.calls
    }

    /// Whether it is a list of formulas, of which one before the last has a result that nothing reads.
    pub fn has_unused_result(&self) -> bool {
        self.has_unused_result
    }
}

impl Variable {
    /// Whether the program assigns or declares it.
    pub fn is_assigned(&self) -> bool {
        self.is_assigned
    }

    /// The highest indices that declare it, as in `m[2, 4]`. Any other variable has none.
    pub fn bounds(&self) -> &[u64] {
        &self.bounds
    }
}

impl Definition {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The bytes of the source, from `function` to `endfunc`.
    pub fn span(&self) -> Range<usize> {
        self.span.clone()
    }

    /// The name of each function that it calls.
    pub fn calls(&self) -> &[String] {
        &self.calls
    }
}

fn variables(ast: &Ast, names: &Names) -> Vec<Variable> {
    let main = &names.scope(None).variables;
    let describe = |variable: &types::Variable| Variable {
        name: ast.name(variable.name.symbol).into(),
        is_assigned: variable.first_assignment.is_some(),
        bounds: Vec::new(),
    };
    let mut variables: Vec<Variable> = main.iter().map(describe).collect();
    for &element in &names.declarations {
        let ExprKind::Index(name, bounds) = &ast[element].kind else { continue };
        // A function's variables have positions of their own.
        let position = names.variable(*name);
        if main.get(position).is_some_and(|variable| variable.first_assignment == Some(ast[element].span)) {
            variables[position].bounds =
                bounds.iter().filter_map(|&bound| Some(ast.literal(bound)? as u64)).collect();
        }
    }
    variables.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    variables
}

fn definitions(ast: &Ast) -> Vec<Definition> {
    let define = |&id: &StmtId| {
        let (StmtKind::Function(index), Span { start, end }) = (&ast[id].kind, ast[id].span) else {
            return None;
        };
        let function = &ast.functions[*index];
        let (name, calls) = (ast.name(function.name.symbol).into(), calls(ast, function.exprs.clone()));
        Some(Definition { name, span: start as usize..end as usize, calls })
    };
    ast.main.iter().filter_map(define).collect()
}

fn calls(ast: &Ast, exprs: Range<usize>) -> Vec<String> {
    let called = ast.exprs[exprs].iter().filter_map(|expr| match expr.kind {
        ExprKind::Call(name, _) => Some(ast.name(name.symbol)),
        _ => None,
    });
    called.collect::<BTreeSet<_>>().into_iter().map(String::from).collect()
}

fn has_unused_result(ast: &Ast, names: &Names) -> bool {
    let formula = |&id: &StmtId| if let StmtKind::Expr(expr) = ast[id].kind { Some(expr) } else { None };
    let Some(formulas) = ast.main.iter().map(formula).collect::<Option<Vec<_>>>() else { return false };
    formulas.into_iter().rev().skip(1).any(|id| match ast[id].kind {
        ExprKind::Assign(target, ..) => {
            !names.scope(None).variables[names.variable(ast.base(target))].is_read
        }
        ExprKind::Increment { .. } | ExprKind::Index(..) => false,
        _ => true,
    })
}
