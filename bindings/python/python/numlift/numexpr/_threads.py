"""numexpr's thread settings. They are apart from those of `numlift` itself."""

import os
import warnings

from .. import _native


def _from_environment(*names: str) -> int | None:
    """The first of these variables that holds a count."""
    texts = (os.environ.get(name, "").partition(",")[0].strip() for name in names)
    return next((int(text) for text in texts if text.isdecimal() and int(text) > 0), None)


def detect_number_of_cores() -> int:
    """The cores of the system."""
    return os.cpu_count() or 1


MAX_THREADS = _from_environment("NUMEXPR_MAX_THREADS") or max(64, detect_number_of_cores())


def detect_number_of_threads() -> int:
    """The count that `NUMEXPR_NUM_THREADS` or `OMP_NUM_THREADS` gives, or else numlift's default."""
    wanted = _from_environment("NUMEXPR_NUM_THREADS", "OMP_NUM_THREADS") or _native.get_num_threads()
    return min(wanted, MAX_THREADS)


_threads = detect_number_of_threads()


def get_num_threads() -> int:
    """The most threads of one evaluation."""
    return _threads


def set_num_threads(nthreads: int) -> int:
    """Returns the earlier setting. As in numexpr, a count out of range changes nothing and gives -1."""
    global _threads
    if not 1 <= nthreads.__index__() <= MAX_THREADS:
        message = f"nthreads must be from 1 to NUMEXPR_MAX_THREADS ({MAX_THREADS})"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return -1
    earlier, _threads = _threads, int(nthreads)
    return earlier
