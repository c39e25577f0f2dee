"""Private: the battery's one MILP (Kulyk et al., equations 1, 9, 11 and 12).

Read the modules in this order:

- `problem`: what is to be optimised, as prices and forecasts.
- `limits`: what settings, outages, reserves and overrides allow in each period.
- `formulation`: the PuLP variables and constraints.
- `objective`: the kinds of money. `strategies.arbitrage` and `strategies.balancing` put together their own from these.
- `optimise`: the whole PuLP problem, and its solution as the true battery carries it out.

`fast` only saves time. Nothing in it is needed to understand the model.

How the settings are modelled:

- `max_cycles_per_day`: a cycle is discharged energy over usable capacity. Days are local.
- `ramp_mw_per_hour`: between the mean powers of two periods. A plan ends at a power from which it can stop, and control
  slows down in time to stop at a charge limit. The ramp gives way to an outage or a grid limit.
- `self_discharge_per_day`: takes its share of the charge above `soc_min`.
- `soc_final`: holds at every midnight, except under `self-consumption`, `perfect` and an added strategy. If it is out
  of reach, the battery comes as near as it can, and a plan that foresees this warns.
- `loss_at_full_charge_mw`, `loss_at_full_discharge_mw`: losses that grow with the square of power. Planned on 16
  chords, which overstate the loss by at most 0.1% of that at full power; replayed with the true loss.
- `[battery.circuit]`: the replay takes its losses from the voltage and resistance tables. Plans still use the
  efficiencies, so those should be near the circuit's.
- `[battery.taper]`: the power falls within a period, as `battery.taper` works out. That is exact for a plan's first
  period. Later ones are planned on a straight line each way, and cut back to the curve in the replay.
- `min_power_mw`: binaries keep each period at rest or above it. Control rounds a smaller step to the nearer of the two.

Wear is `wear_cost_per_mwh` for each MWh discharged, or `book_value` / (usable capacity x `remaining_cycles`). Use
lowers the book value and the remaining cycles in step, so that rate moves only as capacity fades. The backtest and the
daily run update it each day. `dispatch` holds the battery at its stated `health`, and prints the value and cycles left.
"""
