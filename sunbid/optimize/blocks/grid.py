"""The grid connection: PV and load behind the meter, its limits, and a charge on each month's highest import."""

import numpy as np

from sunbid.optimize.model import NUDGE, Formulation, Numbers, Shape
from sunbid.optimize.problem import Connection, Problem


def formulate(model: Formulation, shape: Shape) -> None:
    charge = model.columns["charge"]
    discharge = model.columns["discharge"]
    exported, imported, curtailed, short = (
        model.add(name, shape.periods) for name in ("exported", "imported", "curtailed", "over_limit")
    )
    for t in range(shape.periods):
        model.require("meter", exported[t] - imported[t] - short[t] + curtailed[t] + charge[t] - discharge[t] == 0)
    if shape.peak_months:
        peaks = model.add("peak", len(shape.peak_months))
        for t, month in enumerate(np.repeat(np.arange(len(peaks)), shape.peak_months).tolist()):
            model.require("below_peak", imported[t] + short[t] - peaks[month] <= 0)


def fill(numbers: Numbers, problem: Problem, connection: Connection) -> None:
    physics = problem.physics
    net = connection.pv_mwh - connection.load_mwh
    most_in: np.ndarray | float = physics.import_limit
    if not physics.grid_charging:
        most_in = np.minimum(most_in, np.maximum(connection.load_mwh, 0) + np.maximum(-connection.pv_mwh, 0))
    numbers.right["meter"] = net
    numbers.upper.update(
        exported=physics.export_limit,
        imported=most_in,
        curtailed=np.maximum(connection.pv_mwh, 0.0),
        over_limit=np.maximum(-physics.import_limit - net, 0.0),
    )
    numbers.cost.update(exported=-connection.export_value, imported=connection.import_cost, curtailed=NUDGE)
    if peak := problem.peak_charge:
        numbers.cost["peak"] = peak.per_mwh
        numbers.lower["peak"] = np.array([peak.reached_mwh] + [0.0] * (len(peak.months) - 1))
