"""The same battery in each peer. `peers.py` runs this in the peer's own environment, so it imports no sunbid.

It reads a job as JSON on standard input, and prints each day's net and the CPU time of a day.
"""

import json
import logging
import resource
import sys


def energypylinear(power, energy, into, out):
    import energypylinear as epl

    def solve(prices):
        # It puts all losses on charging, which is the same battery with its store measured after them.
        battery = epl.Battery(
            power_mw=power, capacity_mwh=energy * out, efficiency_pct=into * out, electricity_prices=prices
        )
        results = battery.optimize(verbose=False).results
        return float((results["site-export_power_mwh"] - results["site-import_power_mwh"]) @ prices)

    return solve


def pypsa(power, energy, into, out):
    import pypsa

    def solve(prices):
        network = pypsa.Network(snapshots=range(len(prices)))
        network.add("Bus", "grid")
        network.add("Generator", "market", bus="grid", p_nom=power, p_min_pu=-1, marginal_cost=prices)
        losses = {"efficiency_store": into, "efficiency_dispatch": out}
        network.add("StorageUnit", "battery", bus="grid", p_nom=power, max_hours=energy / power, **losses)
        network.optimize(solver_name="highs", output_flag=False)
        return -float(network.objective)

    return solve


def pulp_cbc(power, energy, into, out):
    import pulp

    def solve(prices):
        problem, stored, net = pulp.LpProblem("battery", pulp.LpMaximize), 0, []
        for hour, price in enumerate(prices):
            charge, discharge = (problem.add_variable(f"{name}_{hour}", 0, power) for name in ("charge", "discharge"))
            charging = problem.add_variable(f"charging_{hour}", cat=pulp.LpBinary)
            before, stored = stored, problem.add_variable(f"stored_{hour}", 0, energy)
            problem += stored == before + into * charge - discharge / out
            problem += charge <= power * charging
            problem += discharge <= power * (1 - charging)
            net.append(price * (discharge - charge))
        problem.setObjective(pulp.lpSum(net))
        problem.solve(pulp.PULP_CBC_CMD(msg=False))
        return pulp.value(problem.objective)

    return solve


def bare_highs(power, energy, into, out):
    """One LP, kept and started from the day before. It checks nothing, and is wrong at negative prices."""
    import highspy
    import numpy as np

    highs, columns = highspy.Highs(), np.arange(48, dtype=np.int32)
    highs.setOptionValue("output_flag", False)
    charge, discharge, stored = (highs.addVariables(24, lb=0, ub=most) for most in (power, power, energy))
    for hour in range(24):
        before = stored[hour - 1] if hour else 0
        highs.addConstr(stored[hour] - before - into * charge[hour] + discharge[hour] / out == 0)

    def solve(prices):
        costs = np.array(prices)
        costs = np.concatenate([costs, -costs])
        highs.changeColsCost(48, columns, costs)
        highs.run()
        return -float(costs @ highs.getSolution().col_value[:48])

    return solve


def cpu_seconds():
    """Of this process and of the solvers that it has started."""
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def main():
    logging.disable(logging.WARNING)
    job = json.load(sys.stdin)
    models = {model.__name__: model for model in (energypylinear, pypsa, pulp_cbc, bare_highs)}
    solve, times = models[job["model"]](*job["battery"]), []
    solve(job["days"][0])
    for _ in range(job["repeats"]):
        began = cpu_seconds()
        nets = [solve(prices) for prices in job["days"]]
        times.append(cpu_seconds() - began)
    print("\n" + json.dumps({"nets": nets, "ms": 1000 * min(times) / len(nets)}))


if __name__ == "__main__":
    main()
