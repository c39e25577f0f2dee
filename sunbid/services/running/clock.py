from sunbid.services.running import midnight, on_the_clock, shown, stamp, tomorrow

__all__ = ["midnight", "on_the_clock", "shown", "stamp", "tomorrow"]
