"""
A table of trips
================

The trips between five zones are forecast from their new totals: once by scaling a survey's table,
and once by a gravity model that was fitted to it.
"""

import matplotlib.pyplot as plt
import numpy as np

import napari_mart as nm

ZONES = ["Centre", "Harbour", "Campus", "Uplands", "Airport"]
minutes = np.array([
    [4, 10, 12, 22, 30],
    [10, 5, 20, 30, 25],
    [12, 20, 4, 14, 38],
    [22, 30, 14, 6, 45],
    [30, 25, 38, 45, 5],
])  # fmt: skip
survey = np.array([
    [0, 310, 260, 60, 70],
    [620, 0, 90, 10, 80],
    [540, 70, 0, 180, 10],
    [480, 40, 560, 0, 20],
    [130, 60, 10, 0, 0],
])  # fmt: skip

# Ten years on: more homes in the Uplands, and more jobs at the Airport.
origins = [720, 830, 800, 1600, 250]
destinations = [1900, 500, 1000, 300, 500]

grown = nm.distribute_trips(origins, destinations, base=survey)

# Find the β that explains the survey's mean trip time, and apply it to the new totals.
model = {"cost": minutes, "intrazonal": False}
mean_time = np.average(minutes, weights=survey)
fitted = nm.distribute_trips(survey.sum(axis=1), survey.sum(axis=0), mean_cost=mean_time, **model)
beta = fitted.settings["beta"]
forecast = nm.distribute_trips(origins, destinations, beta=beta, **model)
print(f"The mean trip goes from {mean_time:.1f} to {forecast.settings['mean_cost']:.1f} minutes.")

tables = {
    "The survey": survey,
    "Scaled to the new totals": grown.x,
    f"A gravity model, β = {beta:.3f} a minute": forecast.x,
}
figure, panels = plt.subplots(1, 3, figsize=(12, 4.6), sharey=True, layout="constrained")
for panel, (title, trips) in zip(panels, tables.items(), strict=True):
    panel.imshow(trips, cmap="Blues", vmin=0, vmax=1400)
    for (origin, destination), count in np.ndenumerate(trips):
        panel.text(destination, origin, f"{count:.0f}", ha="center", va="center")
    panel.set(title=title, xlabel="to", xticks=range(5), xticklabels=ZONES)
panels[0].set(ylabel="from", yticks=range(5), yticklabels=ZONES)
figure.savefig("trip_distribution.png")
