//! What a row's handles refer to. In a kernel a handle is a position here, counted from 1.
//! Everything stays until the row ends, so a handle can never dangle.

use num_complex::Complex64;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::function::contain;
use super::{Handle, HostFunction, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::ir::interpret::Words;
use crate::graph::{ArrayId, HostOp};
use crate::interface::Type;
use crate::limits::Limit;

/// What each object counts against `Limits::array_bytes`.
const OBJECT_BYTES: usize = 64;

enum Object {
    Host(Handle),
    /// `next` and `step` count `f64`.
    Cursor {
        array: ArrayId,
        next: usize,
        step: usize,
    },
}

pub(crate) struct Objects {
    objects: Vec<Object>,
    /// So that two handles to one object are equal in the kernel.
    numbers: FxHashMap<usize, u64>,
    byte_limit: usize,
}

impl Objects {
    #[inline]
    pub fn new(byte_limit: usize) -> Self {
        Self { objects: Vec::new(), numbers: FxHashMap::default(), byte_limit }
    }

    pub fn number(&mut self, handle: &Handle) -> Result<u64> {
        if handle.is_empty() {
            return Ok(0);
        }
        if let Some(&known) = self.numbers.get(&handle.identity()) {
            return Ok(known);
        }
        let number = self.add(Object::Host(handle.clone()))?;
        self.numbers.insert(handle.identity(), number);
        Ok(number)
    }

    /// The host's handle. A cursor has none, because its array ends with the row.
    pub fn handle(&self, number: u64) -> Option<Handle> {
        match self.objects.get((number as usize).wrapping_sub(1)) {
            None => Some(Handle::empty()),
            Some(Object::Host(handle)) => Some(handle.clone()),
            Some(Object::Cursor { .. }) => None,
        }
    }

    /// Lets go of everything, as a row ends.
    #[inline]
    pub fn release(&mut self) -> Result<()> {
        if self.objects.is_empty() {
            return Ok(());
        }
        self.numbers.clear();
        let release = |object| {
            contain(format_args!("dropping a handle"), || {
                drop(object);
                Ok(())
            })
        };
        self.objects.drain(..).map(release).fold(Ok(()), Result::and)
    }

    fn add(&mut self, object: Object) -> Result<u64> {
        // It is added even past the limit, so that `release` is what drops it.
        self.objects.push(object);
        let most = self.byte_limit / OBJECT_BYTES;
        if self.objects.len() > most {
            return Err(Error::past(
                Limit::ArrayBytes,
                format!("the row made more than the limit of {most} handles"),
            ));
        }
        Ok(self.objects.len() as u64)
    }

    /// Every number travels as `f64`: an `int64` as its bits, and any other as its value.
    pub fn call(&mut self, function: &HostFunction, args: &[u64]) -> Result<Words> {
        let mut words = args.iter().copied();
        let mut next = || words.next().unwrap_or(0);
        let mut values = SmallVec::<[Value; 4]>::new();
        for ty in &function.parameters {
            values.push(match ty {
                Type::Scalar | Type::Int64 => Value::from_words(*ty, [next(), 0]),
                _ if ty.is_number() => {
                    let re = f64::from_bits(next());
                    Value::nearest(
                        *ty,
                        Complex64::new(re, if ty.is_complex() { f64::from_bits(next()) } else { 0.0 }),
                    )
                }
                _ => Value::Handle(self.handle(next()).ok_or_else(|| {
                    let message =
                        format!("`{}` takes a handle of the host's, but got a cursor", function.name);
                    Error::new(ErrorKind::Host, message)
                })?),
            });
        }
        Ok(match contain(format_args!("`{}`", function.name), || (function.row_form)(&values))? {
            Value::Handle(handle) => smallvec![self.number(&handle)?],
            Value::Int64(integer) => smallvec![integer.cast_unsigned(), 0],
            number => Words::from_slice(&number.words_as(Type::Complex)[..2]),
        })
    }

    /// Any `HostOp` but a function. `elements` gives an array as it stands.
    pub fn operate<'a>(
        &mut self,
        op: HostOp,
        args: &[u64],
        elements: impl Fn(ArrayId) -> &'a [f64],
    ) -> Result<Words> {
        if let HostOp::Cursor { array, is_complex } = op {
            return Ok(smallvec![self.add(Object::Cursor {
                array,
                next: 0,
                step: 1 + usize::from(is_complex)
            })?]);
        }
        let answer = match self.objects.get_mut((args[0] as usize).wrapping_sub(1)) {
            Some(Object::Cursor { array, next, step }) => {
                let rest = elements(*array).get(*next..).unwrap_or_default();
                match (op, rest) {
                    (HostOp::IndexIn(wanted), _) if wanted == *array => Some([*next as f64, 0.0]),
                    (HostOp::IndexIn(_), _) | (_, []) => None,
                    (HostOp::Item, _) => Some([rest[0], if *step == 2 { rest[1] } else { 0.0 }]),
                    (HostOp::Remaining, _) => Some([(rest.len() / *step) as f64, 0.0]),
                    _ => {
                        *next += if op == HostOp::Advance { *step } else { 0 };
                        Some([1.0, 0.0])
                    }
                }
            }
            Some(Object::Host(handle)) => ask_host(handle, op)?.map(|answer| [answer, 0.0]),
            None => None,
        };
        let answer = match (answer, op) {
            (Some(answer), _) => answer,
            (None, HostOp::Item) => {
                let error = Error::new(ErrorKind::Runtime, "the handle has nothing left, so it has no value");
                return Err(error.help("test the handle first, as in `while h`"));
            }
            (None, HostOp::IndexIn(_)) => [-1.0, 0.0],
            (None, _) => [0.0; 2],
        };
        Ok(Words::from_slice(&answer.map(f64::to_bits)))
    }
}

/// `None` if the object has nothing left.
fn ask_host(handle: &Handle, op: HostOp) -> Result<Option<f64>> {
    contain(format_args!("{handle:?}"), || {
        handle.lend(|object| match op {
            HostOp::IndexIn(_) => Ok(None),
            _ if !object.has_item() => Ok(None),
            HostOp::Advance => object.advance().map(|()| None),
            HostOp::Item => object.value().map(Some),
            HostOp::Remaining => object.remaining().map(|count| Some(count as f64)),
            _ => Ok(Some(1.0)),
        })
    })
}
