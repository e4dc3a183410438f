//! Declarations and options, on the way to a program.

use std::ffi::{c_char, c_void};

use numlift::{Limits, ProgramBuilder};

use crate::array::{self, Element};
use crate::error::{Failure, Mistake, Result, Status, status};
use crate::host::{Callback, Closure, Declared};
use crate::jacobian::Jacobian;
use crate::pointer::{create, destroy, elements, shared, text, unique};
use crate::program::Program;
use crate::types::{Type, decode};

/// One of the bounds on a program's size and running time.
pub type Limit = i32;

/// Bytes of source text.
pub const NUMLIFT_LIMIT_SOURCE_BYTES: Limit = 1;
/// Depth of brackets, operators, blocks and calls inside one another.
pub const NUMLIFT_LIMIT_NESTING: Limit = 2;
/// Operations after functions and derivatives are expanded.
pub const NUMLIFT_LIMIT_GRAPH_NODES: Limit = 3;
/// Bytes of arrays that one row may hold.
pub const NUMLIFT_LIMIT_ARRAY_BYTES: Limit = 4;
/// Loop passes of one row.
pub const NUMLIFT_LIMIT_LOOP_STEPS: Limit = 5;

/// A source with its declarations and options. If a call on it fails, so does its build.
pub struct Builder {
    settings: Settings,
    mistake: Mistake,
}

struct Settings {
    inner: ProgramBuilder,
    outputs: Vec<String>,
    derivatives: Vec<String>,
    gradient: Vec<String>,
    jacobian_inputs: Vec<String>,
    functions: Vec<Declared>,
    limits: Limits,
}

impl Settings {
    fn complete(&self) -> Result<ProgramBuilder> {
        if !self.gradient.is_empty() && !self.derivatives.is_empty() {
            return Err(Failure::argument(
                "a program gives its outputs with derivatives or a gradient, but not both",
            ));
        }
        let builder =
            self.inner.clone().outputs(&self.outputs).derivatives(&self.derivatives).limits(self.limits);
        let builder = if self.gradient.is_empty() { builder } else { builder.gradient(&self.gradient) };
        Ok(self
            .functions
            .iter()
            .fold(builder, |builder, declared| builder.function(declared.function.clone())))
    }

    fn change(&mut self, change: impl FnOnce(ProgramBuilder) -> ProgramBuilder) -> Result<()> {
        self.inner = change(std::mem::replace(&mut self.inner, numlift::Program::builder("")));
        Ok(())
    }
}

unsafe fn edit(builder: *mut Builder, edit: impl FnOnce(&mut Settings) -> Result<()>) -> Status {
    status(|| {
        // SAFETY: C vouches for its pointers.
        let Builder { settings, mistake } = unsafe { unique(builder, "builder") }?;
        mistake.note(edit(settings))
    })
}

/// As `edit`, with one of C's strings.
unsafe fn edit_named(
    builder: *mut Builder,
    name: *const c_char,
    action: impl FnOnce(&mut Settings, &str) -> Result<()>,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { edit(builder, |settings| action(settings, text(name, "name")?)) }
}

/// Starts a program that has declarations or options. The source is copied.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_new(source: *const c_char) -> *mut Builder {
    create(|| {
        // SAFETY: C vouches for its pointers.
        let inner = numlift::Program::builder(unsafe { text(source, "source") }?).shaped(true);
        let settings = Settings {
            inner,
            outputs: Vec::new(),
            derivatives: Vec::new(),
            gradient: Vec::new(),
            jacobian_inputs: Vec::new(),
            functions: Vec::new(),
            limits: Limits::default(),
        };
        Ok(Builder { settings, mistake: Mistake::default() })
    })
}

/// Declares an input that has a value for each row, a table or an accumulator. Declared inputs and parameters
/// come first, in the order of their declaration.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_input(
    builder: *mut Builder,
    name: *const c_char,
    r#type: Type,
) -> Status {
    let declare = |settings: &mut Settings, name: &str| {
        decode(r#type).and_then(|ty| settings.change(|inner| inner.input(name, ty)))
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, declare) }
}

/// Declares an input that has one value for a whole batch. Work that depends on parameters alone is
/// done once, outside the loop over rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_parameter(
    builder: *mut Builder,
    name: *const c_char,
    r#type: Type,
) -> Status {
    let declare = |settings: &mut Settings, name: &str| {
        decode(r#type).and_then(|ty| settings.change(|inner| inner.parameter(name, ty)))
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, declare) }
}

/// Makes an input a row array, with `rank` axes of its own that have these lengths. A length of -1 is the
/// data's own. Declare the input by the type of its elements. As a parameter, it is one array for all rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_row_shape(
    builder: *mut Builder,
    name: *const c_char,
    rank: usize,
    lengths: *const isize,
) -> Status {
    let declare = |settings: &mut Settings, name: &str| {
        // SAFETY: C vouches for its pointers.
        let lengths = unsafe { &*elements(lengths, rank, "lengths")? };
        if let Some(length) = lengths.iter().find(|&&length| length < -1) {
            return Err(Failure::argument(format!("`{name}` cannot have a length of {length}")));
        }
        settings.change(|inner| inner.row_shape(name, lengths.iter().map(|&it| usize::try_from(it).ok())))
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, declare) }
}

/// Shows the whole shape of the data for a table, an accumulator or a row array. Its count of axes and its
/// small last lengths are compiled in, which lets the program take a part, as `r[j]` of a table of shape
/// (n, 3). Without it, a table has as many axes as it has indices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_data_shape(
    builder: *mut Builder,
    name: *const c_char,
    rank: usize,
    shape: *const usize,
) -> Status {
    let declare = |settings: &mut Settings, name: &str| {
        // SAFETY: C vouches for its pointers.
        let shape = unsafe { &*elements(shape, rank, "shape")? };
        settings.change(|inner| inner.data_shape(name, shape))
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, declare) }
}

/// Makes an undeclared name an error. Otherwise it is one more input.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_only_declared_inputs(builder: *mut Builder, only: bool) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { edit(builder, |settings| settings.change(|inner| inner.only_declared_inputs(only))) }
}

/// Names a scalar that is folded into the code.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_constant(
    builder: *mut Builder,
    name: *const c_char,
    value: f64,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe {
        edit_named(builder, name, |settings, name| settings.change(|inner| inner.constant(name, value)))
    }
}

/// Adds a variable to the outputs. With none, the one output is the program's value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_output(builder: *mut Builder, name: *const c_char) -> Status {
    let add = |settings: &mut Settings, name: &str| {
        settings.outputs.push(name.into());
        Ok(())
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, add) }
}

/// Adds the derivative of each output by an input. The derivatives follow the outputs, row by row of
/// the Jacobian, and are named as "dy/dx".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_derivative(builder: *mut Builder, name: *const c_char) -> Status {
    let add = |settings: &mut Settings, name: &str| {
        settings.derivatives.push(name.into());
        Ok(())
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, add) }
}

/// Makes the program give the derivative of its one output by this input, as "dy/dx", and not the output
/// itself. Each call adds an input. For a reduction over the rows, the derivative by a column or a table has
/// a slope for each of its elements.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_gradient(builder: *mut Builder, name: *const c_char) -> Status {
    let add = |settings: &mut Settings, name: &str| {
        settings.gradient.push(name.into());
        Ok(())
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, add) }
}

/// Adds a column to the Jacobian that numlift_builder_build_jacobian makes: the derivatives by this input.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_jacobian_input(
    builder: *mut Builder,
    name: *const c_char,
) -> Status {
    let add = |settings: &mut Settings, name: &str| {
        settings.jacobian_inputs.push(name.into());
        Ok(())
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, add) }
}

/// Lets the program call a function of yours. It hides a built-in, or an earlier function, of its name.
/// Each of its types is NUMLIFT_SCALAR or NUMLIFT_COMPLEX. `data` is only passed on to the callback, and
/// must serve it for as long as a program or a batch from this builder runs.
///
/// If `is_pure`, its result must depend on its arguments alone: calls may be shared, dropped, repeated
/// and made from several threads at once. Otherwise it is called exactly once each time that a row
/// reaches it, in the order of the rows and on the caller's thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_function(
    builder: *mut Builder,
    name: *const c_char,
    parameter_types: *const Type,
    parameter_count: usize,
    result_type: Type,
    callback: Callback,
    data: *mut c_void,
    is_pure: bool,
) -> Status {
    let declare = |settings: &mut Settings, name: &str| {
        // SAFETY: C vouches for its pointers.
        let (codes, closure) = unsafe {
            (&*elements(parameter_types, parameter_count, "parameter_types")?, Closure::new(callback, data)?)
        };
        let parameters = codes.iter().copied().map(decode).collect::<Result<_>>()?;
        let declared = Declared::new(name, parameters, decode(result_type)?, closure, is_pure)?;
        settings.functions.retain(|earlier| earlier.name != name);
        settings.functions.push(declared);
        Ok(())
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, declare) }
}

/// Supplies the derivative of a function of yours by one of its arguments, counted from 0. The callback
/// has the function's types, and must be pure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_function_derivative(
    builder: *mut Builder,
    name: *const c_char,
    argument: usize,
    callback: Callback,
    data: *mut c_void,
) -> Status {
    let supply = |settings: &mut Settings, name: &str| {
        let declared = settings.functions.iter_mut().find(|declared| declared.name == name);
        let declared =
            declared.ok_or_else(|| Failure::argument(format!("no function `{name}` has been declared")))?;
        // SAFETY: C vouches for its pointers.
        declared.add_derivative(argument, unsafe { Closure::new(callback, data) }?)
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, supply) }
}

/// Makes a typed program, which computes in the types that its inputs are declared with, and not all in
/// double. An input that is not declared is still a double.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_typed(builder: *mut Builder, typed: bool) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { edit(builder, |settings| settings.change(|inner| inner.typed(typed))) }
}

/// Says how the data of an input of doubles was stored. If that is as floats, it is compared with a literal
/// as a float. A batch learns this from its arrays, so only single calls and tables need it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_stored_as(
    builder: *mut Builder,
    name: *const c_char,
    element: Element,
) -> Status {
    let declare = |settings: &mut Settings, name: &str| {
        array::decode(element).and_then(|element| settings.change(|inner| inner.stored_as(name, element)))
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, declare) }
}

/// Allows fusing, reordering, reciprocals and twice each function's error bound.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_fast(builder: *mut Builder, fast: bool) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { edit(builder, |settings| settings.change(|inner| inner.fast(fast))) }
}

/// The most threads that a batch may use. The default is 0, which stands for all cores.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_threads(builder: *mut Builder, threads: usize) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { edit(builder, |settings| settings.change(|inner| inner.threads(threads))) }
}

/// Makes random() and gauss() repeatable. By default each program has a seed of its own.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_seed(builder: *mut Builder, seed: u64) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { edit(builder, |settings| settings.change(|inner| inner.seed(seed))) }
}

/// Forces a back end: "auto", "interpreter", "scalar", "simd128", "avx2" or "avx512".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_backend(builder: *mut Builder, name: *const c_char) -> Status {
    let choose = |settings: &mut Settings, name: &str| {
        let backend = name.parse()?;
        settings.change(|inner| inner.backend(backend))
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit_named(builder, name, choose) }
}

/// Changes one of the limits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_limit(builder: *mut Builder, limit: Limit, value: u64) -> Status {
    let set = |Settings { limits, .. }: &mut Settings| {
        let size = value.try_into().unwrap_or(usize::MAX);
        match limit {
            NUMLIFT_LIMIT_SOURCE_BYTES => limits.source_bytes = size,
            NUMLIFT_LIMIT_NESTING => limits.nesting = size,
            NUMLIFT_LIMIT_GRAPH_NODES => limits.graph_nodes = size,
            NUMLIFT_LIMIT_ARRAY_BYTES => limits.array_bytes = size,
            NUMLIFT_LIMIT_LOOP_STEPS => limits.loop_steps = value,
            _ => return Err(Failure::argument(format!("there is no limit {limit}"))),
        }
        Ok(())
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit(builder, set) }
}

/// Checks and compiles the program. The builder stays as it is, and may be freed at once.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_build(builder: *const Builder) -> *mut Program {
    create(|| {
        // SAFETY: C vouches for its pointers.
        let Builder { settings, mistake } = unsafe { shared(builder, "builder") }?;
        mistake.check()?;
        Ok(Program::new(settings.complete()?.build()?))
    })
}

/// Compiles the derivative of each of the program's outputs by each input that numlift_builder_jacobian_input
/// has named. The builder stays as it is, so it can build the program too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_build_jacobian(builder: *const Builder) -> *mut Jacobian {
    create(|| {
        // SAFETY: C vouches for its pointers.
        let Builder { settings, mistake } = unsafe { shared(builder, "builder") }?;
        mistake.check()?;
        if settings.jacobian_inputs.is_empty() {
            return Err(Failure::argument(
                "the Jacobian has no columns: name them with numlift_builder_jacobian_input",
            ));
        }
        Ok(Jacobian::new(settings.complete()?.build_jacobian(&settings.jacobian_inputs)?))
    })
}

/// Frees a builder.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_builder_free(builder: *mut Builder) {
    // SAFETY: C vouches for its pointers.
    unsafe { destroy(builder) }
}
