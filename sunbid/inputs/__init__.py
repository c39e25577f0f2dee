"""Private: file readers and web feeds. `docs/reference/files.md` says what is read, and on what assumptions.

Every file and every feed's reply takes the same way, which `read.read_bytes` drives:

1. `source` measures and unpacks the bytes, and `formats/` turns text, workbooks, JSON or XML into sheets of cells.
2. `tables.table` finds the tables in a sheet, and `tables.grids` turns a grid of days by hours into one.
3. `layouts/` recognises a publisher and adds what it knows, such as its time zone. A publisher's document that is no
   table is read there whole.
4. `tables.extract` reads each table: its times (`time_columns`, `stamps`, `dates`), the series and columns that are
   wanted (`series`, `columns`), their units (`column_units`), their numbers (`numbers`), and their periods in UTC
   (`timeline`, `zones`). `meters` knows the habits of the loggers that write such tables.
5. `assemble` merges the tables into one `Reading`, and `checks` sets that against the site.

`resample` then brings a reading to the market's period, and `inbox` says when each of its values became known. A file
that can be read in two ways is refused, with the hint that settles it (`faults`).
"""
