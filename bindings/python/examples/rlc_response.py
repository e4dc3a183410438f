"""The frequency response of a series RLC circuit, taken across its resistor: a band-pass filter."""

import numpy as np

import numlift

CIRCUIT = """
omega = 2*pi*f
s = 1i*omega
h = R/(R + s*L + 1/(s*C))
decibels = 20*log10(abs(h))
degrees = ang(h)*180/pi
delay = -diff(ang(h), f)/(2*pi)
"""

response = numlift.compile(CIRCUIT, ["f", "R", "L", "C"], outputs=["h", "decibels", "degrees", "delay"])

if __name__ == "__main__":
    frequencies = np.geomspace(500, 50_000, 9)
    _, *columns = response(frequencies, R=50, L=10e-3, C=100e-9)
    print("      Hz      dB  degrees  group delay")
    for row in zip(frequencies, *columns, strict=True):
        print("{:8.0f} {:7.2f} {:8.1f} {:10.2e} s".format(*row))
