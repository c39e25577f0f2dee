"""Private: what each strategy bids and how it steers, and the daily choice."""
