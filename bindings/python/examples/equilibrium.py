"""Chemical equilibrium in each cell of a grid: Newton's method on four equations, with no Jacobian by hand."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

import numlift

# The unknowns are the logarithms of H+, CO2, HCO3- and CO3-- in mol/l, so none can turn negative.
WATER = """
function imbalance(y, carbon, sodium)
    c = exp(y)
    [log(c[0]*c[2]/c[1]/10^-6.35),
     log(c[0]*c[3]/c[2]/10^-10.33),
     log(sum(c[1:])/carbon),
     log((sodium + c[0])/(c[2] + 2*c[3] + 1e-14/c[0]))]
endfunc

y = log([1e-7, carbon/3, carbon/3, carbon/3])
for attempt in range(100)
    change = solve(jacobian(imbalance, y, carbon, sodium), imbalance(y, carbon, sodium))
    y -= change/max(1, abs(change[0]))
    if norm(change) < 1e-10
        return exp(y)
    end
end
nan*y
"""

equilibrium = numlift.compile(WATER, ["carbon", "sodium"])


def acidity(carbon: ArrayLike, sodium: ArrayLike) -> NDArray[np.float64]:
    """The pH of water with so much dissolved carbon and sodium, in mol/l at 25 °C."""
    return np.asarray(-np.log10(equilibrium(carbon, sodium)[..., 0]))


if __name__ == "__main__":
    grid = acidity(np.geomspace(1e-5, 1e-2, 100)[:, None], np.linspace(0, 1e-2, 100))
    print(f"pH from {grid.min():.2f} to {grid.max():.2f} in {grid.size} cells")
    print(f"rain {acidity(1.6e-5, 0):.1f}, baking soda {acidity(0.01, 0.01):.1f}")
