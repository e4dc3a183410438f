"""The exceptions. Each is a `numlift.Error`, and also the built-in exception that fits its cause."""


class Error(Exception):
    """The base of numlift's errors. Its text shows the place in the source, if there is one."""

    __module__ = "numlift"
    # SyntaxError and KeyError would each reformat the text.
    __str__ = Exception.__str__

    line: int | None = None
    """The line of the source that is at fault, counted from 1."""
    column: int | None = None
    """The character in that line, counted from 1."""
    index: tuple[int, ...] | None = None
    """The element that failed, as an index into the inputs' broadcast shape."""


class ParseError(Error, SyntaxError):
    """The text is not a program."""

    __module__ = "numlift"

    @property
    def msg(self) -> str:  # type: ignore[override]
        """What a traceback shows. SyntaxError's own is lost when Dask unpickles the error."""
        return str(self)


class UnknownNameError(Error, NameError, KeyError):
    """A variable or a function is unknown. It is a KeyError too, as in numexpr."""

    __module__ = "numlift"


class WrongTypeError(Error, TypeError):
    """A value has the wrong type, in the program or in the call, or the call has the wrong arguments."""

    __module__ = "numlift"


class ArgumentError(Error, ValueError):
    """An argument has the right type, but a shape or a value that does not fit."""

    __module__ = "numlift"


class LimitError(Error, RuntimeError):
    """The program is too large, or a row made too many passes through its loops."""

    __module__ = "numlift"


class RunError(Error, RuntimeError):
    """A row failed, as with an index out of range, or the system cannot run the code."""

    __module__ = "numlift"


class SourceWarning(UserWarning):
    """The text compiles, but probably does not mean what its author wanted."""

    __module__ = "numlift"
