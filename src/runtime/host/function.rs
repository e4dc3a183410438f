//! The host's functions: closures that a program can call.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use num_complex::{Complex32, Complex64};

use super::{Handle, HostError, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::interface::{HostSignature, Type};

type RowForm = dyn Fn(&[Value]) -> Result<Value, HostError> + Send + Sync;
type SliceForm = dyn Fn(&[&[f64]], &mut [&mut [f64]]) -> Result<(), HostError> + Send + Sync;

/// A function of the host's, for [`ProgramBuilder::function`](crate::ProgramBuilder::function).
///
/// Unless it is marked [`pure`](Self::pure), it is called exactly once each time that a row
/// reaches it, in the order of the rows and on the caller's thread. An error or a panic in it
/// comes back as an [`ErrorKind::Host`] error.
///
/// ```
/// use numlift::{HostFunction, Program};
///
/// let slope = HostFunction::new("slope", |t: f64| -0.01 * t);
/// let density = HostFunction::new("density", |t: f64| 1000.0 - 0.005 * t * t).pure().derivative(0, slope);
/// let program = Program::builder("diff(density(2*t), t)").function(density).build()?;
/// assert_eq!(program.eval(&[50.0])?, -2.0);
/// # Ok::<(), numlift::Error>(())
/// ```
#[derive(Clone)]
pub struct HostFunction {
    pub(crate) name: String,
    pub(crate) parameters: Vec<Type>,
    pub(crate) result: Type,
    is_pure: bool,
    pub(crate) row_form: Arc<RowForm>,
    pub(crate) slice_form: Option<Arc<SliceForm>>,
    partials: Vec<(usize, HostFunction)>,
}

impl HostFunction {
    /// Names a closure of up to eight arguments, each an `f64`, a [`Complex64`] or a [`Handle`]. It
    /// returns one of those, or a `Result` of one. In a typed program they can also be `bool`, `i32`,
    /// `i64`, `f32` or [`Complex32`].
    pub fn new<Signature>(name: impl Into<String>, closure: impl HostClosure<Signature>) -> Self {
        closure.into_function(name.into())
    }

    /// A function whose types are known only at run time, as in a binding for another language. The
    /// closure gets a value of each parameter's type. Arrays can be neither taken nor given.
    ///
    /// ```
    /// use numlift::{HostFunction, Program, Type, Value};
    ///
    /// let total = HostFunction::with_types("total", &[Type::Scalar; 3], Type::Scalar, |terms| {
    ///     Ok(terms.iter().filter_map(Value::as_scalar).sum::<f64>().into())
    /// });
    /// assert_eq!(Program::builder("total(1, 2, x)").function(total).build()?.eval(&[4.0])?, 7.0);
    /// # Ok::<(), numlift::Error>(())
    /// ```
    pub fn with_types(
        name: impl Into<String>,
        parameters: &[Type],
        result: Type,
        closure: impl Fn(&[Value]) -> Result<Value, HostError> + Send + Sync + 'static,
    ) -> Self {
        let row_form = Arc::new(move |arguments: &[Value]| match closure(arguments)? {
            value if value.ty() == result => Ok(value),
            value => Err(format!("its result has the type {}, not {result}", value.ty()).into()),
        });
        let (name, parameters) = (name.into(), parameters.to_vec());
        Self { name, parameters, result, is_pure: false, row_form, slice_form: None, partials: Vec::new() }
    }

    /// Promises that the result depends on the arguments alone. Calls may then be shared, dropped,
    /// repeated and made from several threads, and the program stays on vectors.
    #[must_use]
    pub fn pure(self) -> Self {
        Self { is_pure: true, ..self }
    }

    /// Adds a form that a batch calls in place of a pure function, for a vector's rows at once. It
    /// gets a slice for each argument and fills one for the result. A complex has two: its real
    /// parts, and its imaginary parts. A function that takes or gives an `i64` has no such form, since
    /// the slices could not hold it.
    #[must_use]
    pub fn slices(
        self,
        form: impl Fn(&[&[f64]], &mut [&mut [f64]]) -> Result<(), HostError> + Send + Sync + 'static,
    ) -> Self {
        if self.result == Type::Int64 || self.parameters.contains(&Type::Int64) {
            return self;
        }
        Self { slice_form: Some(Arc::new(form)), ..self }
    }

    /// Supplies the derivative by the argument at a position, counted from 0, for `diff`. It takes
    /// the same arguments, and is taken to be pure.
    #[must_use]
    pub fn derivative(mut self, argument: usize, partial: HostFunction) -> Self {
        self.partials.push((argument, partial.pure()));
        self
    }
}

impl fmt::Debug for HostFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{:?} -> {:?}", self.name, self.parameters, self.result)
    }
}

/// The functions followed by their derivatives, and what the compiler needs to know of each.
pub(crate) fn with_derivatives(named: &[HostFunction]) -> Result<(Vec<HostFunction>, Vec<HostSignature>)> {
    let mut functions = named.to_vec();
    let mut signatures = Vec::new();
    while let Some(function) = functions.get(signatures.len()).cloned() {
        if function.parameters.iter().chain([&function.result]).any(|ty| ty.is_array()) {
            let message = format!("the host function `{}` cannot take or give an array", function.name);
            return Err(Error::new(ErrorKind::Argument, message));
        }
        let mut partials = vec![None; function.parameters.len()];
        for (argument, partial) in function.partials {
            let fits = partial.parameters == function.parameters && partial.result == function.result;
            let Some(place) = partials.get_mut(argument).filter(|_| fits) else {
                let message = format!("`{}` cannot be a derivative of `{}`", partial.name, function.name);
                let help = "a derivative has the function's types, and is by one of its arguments";
                return Err(Error::new(ErrorKind::Argument, message).help(help));
            };
            *place = Some(functions.len() as u32);
            functions.push(partial);
        }
        let HostFunction { name, parameters, result, is_pure, .. } = function;
        let name = (signatures.len() < named.len()).then_some(name);
        signatures.push(HostSignature { name, parameters, result, is_pure, partials });
    }
    Ok((functions, signatures))
}

/// Runs the host's code, and turns its error or its panic into an error of ours.
pub(crate) fn contain<T>(what: fmt::Arguments, action: impl FnOnce() -> Result<T, HostError>) -> Result<T> {
    // Printing and dropping the error run the host's code too.
    let outcome = catch_unwind(AssertUnwindSafe(|| action().map_err(|error| format!("failed: {error}"))));
    let outcome = outcome.unwrap_or_else(|payload| Err(format!("panicked: {}", panic_message(payload))));
    outcome.map_err(|cause| Error::new(ErrorKind::Host, format!("{what} {cause}")))
}

pub(crate) fn panic_message(payload: Box<dyn Any + Send>) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let message = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message").to_owned();
    if let Err(second) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
        std::mem::forget(second);
    }
    message
}

/// A closure that [`HostFunction::new`] accepts. It cannot be implemented outside numlift.
pub trait HostClosure<Signature>: sealed::Closure<Signature> {}

impl<Signature, F: sealed::Closure<Signature>> HostClosure<Signature> for F {}

mod sealed {
    use super::{HostError, HostFunction, Type, Value};

    pub trait Closure<Signature> {
        fn into_function(self, name: String) -> HostFunction;
    }

    pub trait Passed: Into<Value> {
        const TYPE: Type;
        fn from_value(value: &Value) -> Option<Self>;
    }

    pub trait Returned {
        const TYPE: Type;
        fn into_result(self) -> Result<Value, HostError>;
    }
}

macro_rules! passed {
    ($($ty:ty: $variant:ident),*) => {$(
        impl sealed::Passed for $ty {
            const TYPE: Type = Type::$variant;

            fn from_value(value: &Value) -> Option<Self> {
                if let Value::$variant(inner) = value { Some(Clone::clone(inner)) } else { None }
            }
        }

        impl sealed::Returned for $ty {
            const TYPE: Type = Type::$variant;

            fn into_result(self) -> Result<Value, HostError> {
                Ok(self.into())
            }
        }
    )*};
}

passed!(f64: Scalar, Complex64: Complex, Handle: Handle);
passed!(bool: Bool, i32: Int32, i64: Int64, f32: Float32, Complex32: Complex64);

impl<T: sealed::Passed, E: Into<HostError>> sealed::Returned for Result<T, E> {
    const TYPE: Type = T::TYPE;

    fn into_result(self) -> Result<Value, HostError> {
        self.map(Into::into).map_err(Into::into)
    }
}

macro_rules! closure {
    ($($ty:ident $argument:ident)*) => {
        impl<Function, R: sealed::Returned, $($ty: sealed::Passed),*> sealed::Closure<fn($($ty),*) -> R> for Function
        where
            Function: Fn($($ty),*) -> R + Send + Sync + 'static,
        {
            fn into_function(self, name: String) -> HostFunction {
                let row_form = Arc::new(move |arguments: &[Value]| {
                    let [$($argument),*] = arguments else { return Err("wrong count of arguments".into()) };
                    self($($ty::from_value($argument).ok_or("wrong type of argument")?),*).into_result()
                });
                let (parameters, partials) = (vec![$($ty::TYPE),*], Vec::new());
                HostFunction { name, parameters, result: R::TYPE, is_pure: false, row_form, slice_form: None, partials }
            }
        }
    };
}

closure!();
closure!(A a);
closure!(A a B b);
closure!(A a B b C c);
closure!(A a B b C c D d);
closure!(A a B b C c D d E e);
closure!(A a B b C c D d E e F f);
closure!(A a B b C c D d E e F f G g);
closure!(A a B b C c D d E e F f G g H h);
