"""A particle-in-cell plasma: electrons on a ring, with velocities in three directions, among ions at rest.

Time is in units of one over the plasma frequency.
"""

import numpy as np
from numpy.typing import NDArray

import numlift

Array = NDArray[np.float64]
CELLS, PARTICLES, STEP = 64, 2048, 0.05
# A particle shares its charge between the two nodes beside it, and feels their field in the same shares.
NODES = "left = floor(x/dx); share = x/dx - left; left = mod(left, cells); right = mod(left + 1, cells)\n"

deposit = numlift.compile(
    NODES + "density[left] += 1 - share; density[right] += share", ["density", "x", "dx", "cells"]
)
# Boris's step: half of the electric push, a turn about the magnetic field, and the other half.
push = numlift.compile(
    NODES
    + """
    kick = -dt/2*[(1 - share)*field[left] + share*field[right], 0, 0]
    turn = -dt/2*b
    v += kick
    v += 2/(1 + dot(turn, turn))*cross(v + cross(v, turn), turn) + kick
    x += dt*v[0]
    """,
    ["x", "v", "field", "b", "dt", "dx", "cells"],
    outputs=["x", "v"],
    row_shapes={"v": 3, "b": 3},
)


def simulate(length: float, drift: float, magnetic: float, duration: float) -> NDArray[np.complex128]:
    """The longest wave of the electric field at each step, after a nudge to two beams that drift apart."""
    dx, b = length / CELLS, np.array([0, 0, magnetic], float)
    x = np.arange(PARTICLES) * length / PARTICLES
    x += 1e-7 * length * np.cos(2 * np.pi * x / length)
    v = np.zeros((PARTICLES, 3))
    v[::2, 0], v[1::2, 0] = drift, -drift
    wave_numbers = 2 * np.pi * np.fft.rfftfreq(CELLS, dx)[1:]
    history = []
    for _ in range(round(duration / STEP)):
        density = np.zeros(CELLS)
        deposit(density, x, dx, CELLS)
        # Gauss's law, wave by wave.
        waves = np.fft.rfft(1 - density * CELLS / PARTICLES)[1:] / (1j * wave_numbers)
        push(x, v, np.fft.irfft(np.r_[0, waves]), b, STEP, dx, CELLS, out=(x, v))
        history.append(waves[0])
    return np.array(history)


def frequency(magnetic: float) -> float:
    """That of a plasma at rest. Theory gives sqrt(1 + magnetic^2)."""
    change = np.diff(simulate(2 * np.pi, 0, magnetic, 30).real)
    turns = np.flatnonzero(change[1:] * change[:-1] < 0)
    return float(np.pi / (STEP * np.diff(turns).mean()))


def growth_rate() -> float:
    """That of the two-stream instability's fastest wave. Theory gives 1/sqrt(8)."""
    wave = abs(simulate(2 * np.pi / np.sqrt(3 / 8), 1, 0, 28))
    times = STEP * np.arange(len(wave))
    return float(np.polyfit(times[times > 16], np.log(wave[times > 16]), 1)[0])


if __name__ == "__main__":
    print(f"plasma frequency {frequency(0):.3f}, and {frequency(0.75):.3f} in a magnetic field of 0.75")
    print(f"two-stream growth rate {growth_rate():.3f}")
