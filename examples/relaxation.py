"""
Over-relaxation, in theory and in practice
==========================================

The sweeps that it takes to scale a matrix, as the relaxation ω varies, beside the number that
Elfving's theory predicts.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

import napari_mart as nm

TOL = 1e-10
points = np.random.default_rng(0).random((2, 40))
kernel = np.exp(-abs(points[0][:, None] - points[1]) / 0.04)

# The theory needs the solution, and the constraints as a matrix: row sums, then column sums.
tuned = nm.scale_matrix(kernel, tol=TOL)
eye, ones = scipy.sparse.eye_array(len(kernel)), np.ones((1, len(kernel)))
A = scipy.sparse.vstack([scipy.sparse.kron(eye, ones), scipy.sparse.kron(ones, eye)])

# Lemma 5: at ω = 1 the factor is cos² Ψ, and the best ω gains about 2 / sin Ψ.
angle = np.arccos(np.sqrt(nm.convergence_factor(A, tuned.x)))
best = nm.optimal_omega(A, tuned.x)


def measured(omega):
    return nm.scale_matrix(kernel, omega=omega, tol=TOL).iterations


def predicted(omega):
    return np.log(TOL) / np.log(nm.convergence_factor(A, tuned.x, omega=omega))


summary = (
    f"Ψ = {np.degrees(angle):.1f}°, predicted gain 2/sin Ψ = {2 / np.sin(angle):.1f}, "
    f"measured gain {measured(1) / measured(best):.1f}"
)
print(summary)

curve, runs = np.sort([*np.linspace(0.8, 1.95, 100), best]), np.arange(0.8, 1.96, 0.05)
figure, axes = plt.subplots(layout="constrained")
axes.plot(curve, [predicted(omega) for omega in curve], label="predicted, ln(tol) / ln σ(ω)")
axes.plot(runs, [measured(omega) for omega in runs], "o", label="measured")
axes.axhline(tuned.iterations, color="C2", linestyle="--", label='omega="auto"')
axes.axvline(best, color="grey", linestyle=":", label=f"optimum, 2 / (1 + sin Ψ) = {best:.3f}")
axes.set(xlabel="ω", ylabel=f"sweeps to a residual of {TOL:g}", yscale="log", title=summary)
axes.legend(loc="best")
figure.savefig("relaxation.png")
