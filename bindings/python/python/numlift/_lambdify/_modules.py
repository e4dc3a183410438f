"""SymPy's arguments `modules`, `printer` and `use_imps`, which can give a function another meaning."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .._errors import UnknownNameError, WrongTypeError


class Implementations:
    """The user's own Python functions. A library, such as NumPy, only computes what SymPy means."""

    def __init__(self, modules: Any, printer: Any, use_imps: bool) -> None:
        from sympy.utilities.lambdify import MODULES

        self._modules, self._printer, self._use_imps = modules, printer, use_imps
        # The user's names, by whether they come before the first library.
        self._before: dict[str, Any] = {}
        self.functions: dict[str, Any] = {}
        is_list = isinstance(modules, Iterable) and not isinstance(modules, (str, Mapping))
        has_library = False
        for module in modules if is_list else [] if modules is None else [modules]:
            if isinstance(module, str) and module not in MODULES:
                raise UnknownNameError(f"`modules` has `{module}`, which is none of {', '.join(MODULES)}")
            if isinstance(module, str) or getattr(module, "__name__", "").partition(".")[0] in MODULES:
                has_library = True
                continue
            if not isinstance(module, Mapping) and not hasattr(module, "__dict__"):
                raise WrongTypeError(f"`modules` must hold names, dicts or modules, and not {module!r}")
            names = dict(module if isinstance(module, Mapping) else vars(module))
            self.functions = names | self.functions
            if not has_library:
                self._before = names | self._before

    def replacement(self, name: str) -> Callable[..., Any] | None:
        """What takes the place of a function, even of one that numlift has."""
        return self._before.get(name)

    def of(self, function: Any, is_known: bool) -> Callable[..., Any] | None:
        if self._use_imps and hasattr(function, "_imp_"):
            return function._imp_  # type: ignore[no-any-return]
        return (self._before if is_known else self.functions).get(function.__name__)

    @property
    def has_own_printer(self) -> bool:
        """Such a printer writes Python, and may give anything any meaning."""
        printer = self._printer
        renamed = getattr(printer, "_settings", {}).get("user_functions", {})
        is_sympys = printer is None or (getattr(printer, "__module__", "") or "").startswith("sympy.")
        return not is_sympys or any(name != other for name, other in renamed.items())

    def by_sympy(self, symbols: list[Any], expr: Any) -> Any:
        """SymPy's own function for an expression that is written as Python."""
        import sympy

        return sympy.lambdify(symbols, expr, self._modules, self._printer, self._use_imps)
