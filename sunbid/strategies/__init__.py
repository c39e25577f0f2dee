"""Private: what each strategy bids, how it controls the battery, and the daily choice among them.

- The strategies: `arbitrage` and `balancing` (the two scenarios of Kulyk et al.), `combined`, `intraday`, `green`, and
  a consumer's `self_consumption` and `mpc`. `strategy` says what one is, and `registry` lists them.
- What they share: the day's `context`, the steps of `offers`, `priced_orders`, and the rules under a `single_price`.
- The daily choice: each candidate's expected net is in `expectation`, and its correction by past days in `learning`.
- A trader's own figures: `overrides` holds them, and `overridden_bid` applies them to a bid.
"""
