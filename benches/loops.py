#!/usr/bin/env python3
"""Times the inner loops of simulations beside NumPy, Numba and JAX. It takes the options of race.py."""

from race import main

if __name__ == "__main__":
    main("loops")
