"""The errors that sunbid raises on purpose. Each message says where, what, and what to do."""


class SunbidError(Exception):
    """A fault that the user can mend. Commands print its message and exit with 2."""


class SettingsError(SunbidError):
    """A site file or an option is wrong."""


class InputError(SunbidError):
    """A data file cannot be read, or can be read in more than one way."""


class MissingDataError(SunbidError):
    """The history lacks what the job needs."""


class SolverError(SunbidError):
    """The solver gave no schedule that can be used."""


class StoreError(SunbidError):
    """The site's store or an output file cannot be opened or written."""
