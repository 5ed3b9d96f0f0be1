"""Forecast the trips between five zones, by growth factors and by a gravity model."""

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


def show(title, trips):
    print(f"\n{title}\n{'':8}" + "".join(f"{zone:>9}" for zone in ZONES))
    for zone, row in zip(ZONES, trips, strict=True):
        print(f"{zone:8}" + "".join(f"{value:9.0f}" for value in row))


grown = nm.distribute_trips(origins, destinations, base=survey)
show("The survey, grown to the new totals", grown.x)

# Find the β that explains the survey's mean trip time, and apply it to the new totals.
model = {"cost": minutes, "intrazonal": False}
mean_time = np.average(minutes, weights=survey)
fitted = nm.distribute_trips(survey.sum(axis=1), survey.sum(axis=0), mean_cost=mean_time, **model)
beta = fitted.settings["beta"]
forecast = nm.distribute_trips(origins, destinations, beta=beta, **model)
show(f"A gravity model with β = {beta:.3f} a minute", forecast.x)
print(f"\nThe mean trip goes from {mean_time:.1f} to {forecast.settings['mean_cost']:.1f} minutes.")
