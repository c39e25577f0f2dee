"""How large a battery to buy (Zinkevych et al.). `bounds` gives upper limits, and `sweep` backtests many sizes.

- The life comes from the ageing model: the fade that the size suffered in the run, carried on with the square root of
  time until `end_of_life_soh`, for at most 25 years. Earnings shrink with capacity.
- Wear steers the battery, but is not taken from the cash, because the battery's price already stands for it.
"""
