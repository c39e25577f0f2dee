"""Private: what each strategy bids and how it steers, and the three steps of a day: plan, control, settle."""
