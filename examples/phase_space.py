"""
A beam's phase space
====================

Five profiles from a quadrupole scan give a beam's emittance and Twiss parameters, in metres and
radians. Each profile has a gain and a zero of its own, as measured ones do.
"""

import numpy as np
from scipy.special import ndtr

import napari_mart as nm

emittance, alpha, beta = 2e-6, -1.2, 4.0
moments = emittance * np.array([[beta, -alpha], [-alpha, (1 + alpha**2) / beta]])

# A thin lens at five strengths, then 2.5 m of drift to the screen.
matrices = [np.array([[1, 2.5], [0, 1]]) @ [[1, 0], [-k, 1]] for k in (-0.2, 0.3, 0.6, 0.9, 1.5)]

rng = np.random.default_rng(0)
edges, profiles = [], []
for matrix in matrices:
    width = np.sqrt(matrix[0] @ moments @ matrix[0])
    places = np.linspace(-5, 5, 65)
    edges.append(places * width + rng.uniform(0.02, 0.08))  # as the wire's motor reads them
    counts = np.diff(ndtr(places)) * rng.uniform(500, 2000)  # each has its own gain
    profiles.append(counts + rng.normal(0, 0.005 * counts.max(), 64))

result = nm.reconstruct(profiles, nm.PhaseSpace(matrices, edges, unit="m"))

print(f"true:  emittance {emittance:.3e}, alpha {alpha:.2f}, beta {beta:.2f}")
print("found: emittance {:.3e}, alpha {:.2f}, beta {:.2f}".format(*result.twiss))
result.plot().savefig("phase_space.png")
