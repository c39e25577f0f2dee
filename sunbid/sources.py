"""A site's history, from everything that the site holds."""

from sunbid.history import History
from sunbid.inputs.inbox import Delivery, hints_for, inbox_files, site_period
from sunbid.inputs.read import NotPublishedError, read_file, to_period
from sunbid.inputs.revisions import merge
from sunbid.notes import Note
from sunbid.site import Site


def load_history(site: Site) -> tuple[History, tuple[Note, ...]]:
    """The history in the site's period, with the files' warnings and revisions. Nothing is written."""
    readings, notes = {}, []
    for path in inbox_files(site):
        try:
            readings[path] = read_file(path, hints_for(site, path), site)
        except NotPublishedError:
            notes.append(Note("{file} holds no values.", {"file": path.name}))
    minutes = site_period(site, list(readings.values()))
    deliveries = [Delivery(to_period(reading, minutes), path.stat().st_mtime) for path, reading in readings.items()]
    sources, revisions = merge(deliveries, site)
    notes += [note for delivery in deliveries for note in delivery.reading.notes]
    return History(sources, minutes), (*notes, *revisions)
