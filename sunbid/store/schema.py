"""The store's format, which docs/reference/store.md describes. A released step is never edited: add a new one."""

APPLICATION_ID = 0x53424944
"""The bytes of "SBID", which tell a store from another program's SQLite file."""

_FIRST = """
CREATE TABLE imports (
    id INTEGER PRIMARY KEY,
    source TEXT NOT NULL,
    sha256 TEXT NOT NULL,
    arrived_at INTEGER NOT NULL,
    dating TEXT NOT NULL CHECK (dating IN ('table', 'earlier', 'arrival')),
    minutes INTEGER NOT NULL,
    own_minutes INTEGER NOT NULL,
    has_issue_times INTEGER NOT NULL,
    hints TEXT NOT NULL,
    flags TEXT,
    notes TEXT NOT NULL,
    rereads INTEGER REFERENCES imports,
    withdrawn INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX imports_by_source ON imports (source);
CREATE TABLE inputs (
    import_id INTEGER NOT NULL REFERENCES imports,
    name TEXT NOT NULL,
    start INTEGER NOT NULL,
    value REAL NOT NULL,
    issued_at INTEGER
);
CREATE INDEX inputs_by_period ON inputs (name, start);
CREATE TABLE euro_rates (
    day TEXT NOT NULL,
    rate REAL NOT NULL,
    arrived_at INTEGER NOT NULL
);
CREATE TABLE settings (
    id INTEGER PRIMARY KEY,
    content TEXT NOT NULL UNIQUE
);
CREATE TABLE plans (
    id INTEGER PRIMARY KEY,
    day TEXT NOT NULL,
    made_at INTEGER NOT NULL,
    as_of INTEGER NOT NULL,
    live INTEGER NOT NULL,
    written INTEGER NOT NULL DEFAULT 0,
    release TEXT NOT NULL,
    settings_id INTEGER NOT NULL REFERENCES settings,
    minutes INTEGER NOT NULL,
    forecasts TEXT NOT NULL,
    strategies TEXT NOT NULL
);
CREATE INDEX plans_by_day ON plans (day);
CREATE TABLE forecast_arrays (
    plan_id INTEGER NOT NULL REFERENCES plans,
    name TEXT NOT NULL,
    shape TEXT NOT NULL,
    content BLOB NOT NULL,
    UNIQUE (plan_id, name)
);
CREATE TABLE positions (
    id INTEGER PRIMARY KEY,
    day TEXT NOT NULL,
    market TEXT NOT NULL CHECK (market IN ('day-ahead', 'intraday')),
    start INTEGER NOT NULL,
    mwh REAL NOT NULL,
    recorded_at INTEGER NOT NULL,
    source TEXT NOT NULL
);
CREATE INDEX positions_by_day ON positions (day);
CREATE TABLE control_steps (
    id INTEGER PRIMARY KEY,
    plan_id INTEGER NOT NULL REFERENCES plans,
    start INTEGER NOT NULL,
    made_at INTEGER NOT NULL,
    opening_mwh REAL NOT NULL,
    opening_from TEXT NOT NULL,
    flow_mwh REAL NOT NULL,
    stored_mwh REAL NOT NULL,
    curtailed_mwh REAL NOT NULL,
    export_mwh REAL NOT NULL,
    trades TEXT NOT NULL,
    notes TEXT NOT NULL
);
CREATE INDEX control_steps_by_plan ON control_steps (plan_id);
CREATE TABLE settlements (
    id INTEGER PRIMARY KEY,
    day TEXT NOT NULL,
    settled_at INTEGER NOT NULL,
    plan_id INTEGER NOT NULL REFERENCES plans,
    settings_id INTEGER NOT NULL REFERENCES settings,
    stage TEXT NOT NULL CHECK (stage IN ('final', 'provisional', 'unsettled')),
    battery TEXT NOT NULL CHECK (battery IN ('measured', 'partly measured', 'simulated')),
    net REAL,
    baseline_net REAL,
    gaps TEXT NOT NULL,
    closing TEXT NOT NULL,
    course_digest TEXT NOT NULL,
    money_digest TEXT NOT NULL,
    strategies TEXT NOT NULL
);
CREATE INDEX settlements_by_day ON settlements (day);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    day TEXT NOT NULL,
    ran_at INTEGER NOT NULL,
    last_import INTEGER NOT NULL,
    notes TEXT NOT NULL
)
"""

_SECOND = """
ALTER TABLE imports ADD COLUMN ahead INTEGER NOT NULL DEFAULT 0;
UPDATE imports SET ahead = 1, arrived_at = CAST(strftime('%s', 'now') AS INTEGER)
    WHERE arrived_at > CAST(strftime('%s', 'now') AS INTEGER);
ALTER TABLE plans ADD COLUMN late INTEGER NOT NULL DEFAULT 0;
UPDATE plans SET late = 1
    WHERE instr(strategies, 'This bid was made after gate closure.') AND day NOT IN (SELECT day FROM settlements);
CREATE TABLE submissions (
    id INTEGER PRIMARY KEY,
    plan_id INTEGER NOT NULL REFERENCES plans,
    marked_at INTEGER NOT NULL,
    marked_by TEXT NOT NULL
);
CREATE INDEX submissions_by_plan ON submissions (plan_id);
CREATE TABLE advice (
    id INTEGER PRIMARY KEY,
    day TEXT NOT NULL,
    made_at INTEGER NOT NULL,
    position TEXT NOT NULL,
    trades TEXT NOT NULL,
    limit_prices TEXT NOT NULL
);
CREATE INDEX advice_by_day ON advice (day);
ALTER TABLE positions ADD COLUMN price REAL;
ALTER TABLE positions ADD COLUMN batch INTEGER NOT NULL DEFAULT 0;
UPDATE positions SET batch = id;
ALTER TABLE control_steps ADD COLUMN given INTEGER NOT NULL DEFAULT 1;
UPDATE control_steps SET given = 0 FROM plans
    WHERE plans.id = plan_id AND (
        day IN (SELECT day FROM settlements)
        OR control_steps.made_at NOT BETWEEN start - 300 AND start + 60 * minutes - 1
    );
CREATE INDEX control_steps_by_period ON control_steps (start);
CREATE INDEX imports_by_content ON imports (sha256);
CREATE INDEX imports_ahead ON imports (id) WHERE ahead;
CREATE TABLE inbox_stamps (
    source TEXT PRIMARY KEY,
    stamp TEXT NOT NULL
);
CREATE TABLE reviewed (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    reviewed_at INTEGER NOT NULL,
    terms TEXT NOT NULL,
    last_rows TEXT NOT NULL
);
CREATE TABLE overrides (
    id INTEGER PRIMARY KEY,
    part TEXT NOT NULL CHECK (part IN ('battery', 'bid')),
    start INTEGER NOT NULL,
    minutes INTEGER NOT NULL,
    mwh REAL,
    reason TEXT NOT NULL,
    set_by TEXT NOT NULL,
    set_at INTEGER NOT NULL
);
CREATE INDEX overrides_by_period ON overrides (start);
CREATE TABLE rulings (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    start INTEGER NOT NULL,
    value REAL NOT NULL,
    accepted INTEGER NOT NULL,
    ruled_by TEXT NOT NULL,
    ruled_at INTEGER NOT NULL,
    holds_from INTEGER NOT NULL,
    comment TEXT NOT NULL
);
CREATE TABLE new_settlements (
    id INTEGER PRIMARY KEY,
    day TEXT NOT NULL,
    settled_at INTEGER NOT NULL,
    plan_id INTEGER REFERENCES plans,
    settings_id INTEGER NOT NULL REFERENCES settings,
    stage TEXT NOT NULL CHECK (stage IN ('final', 'provisional', 'unsettled')),
    battery TEXT NOT NULL,
    net REAL,
    baseline_net REAL,
    gaps TEXT NOT NULL,
    closing TEXT NOT NULL,
    course_digest TEXT NOT NULL,
    money_digest TEXT NOT NULL,
    strategies TEXT NOT NULL,
    format INTEGER NOT NULL DEFAULT 2
);
INSERT INTO new_settlements SELECT *, 1 FROM settlements;
DROP TABLE settlements;
ALTER TABLE new_settlements RENAME TO settlements;
CREATE INDEX settlements_of_format_1 ON settlements (day) WHERE format = 1;
CREATE INDEX settlements_by_day ON settlements (day)
"""

_THIRD = """
CREATE TABLE withdrawals (
    id INTEGER PRIMARY KEY,
    fact_table TEXT NOT NULL,
    fact_id INTEGER NOT NULL,
    withdrawn_at INTEGER NOT NULL,
    withdrawn_by TEXT NOT NULL,
    reason TEXT NOT NULL,
    UNIQUE (fact_table, fact_id)
);
CREATE TABLE outages (
    id INTEGER PRIMARY KEY,
    part TEXT NOT NULL CHECK (part IN ('pv', 'battery')),
    start INTEGER NOT NULL,
    ends_at INTEGER NOT NULL,
    available_share REAL NOT NULL,
    reason TEXT NOT NULL,
    declared_at INTEGER NOT NULL,
    declared_by TEXT NOT NULL,
    shortens INTEGER REFERENCES outages
);
CREATE TABLE new_inputs (
    import_id INTEGER NOT NULL REFERENCES imports,
    name TEXT NOT NULL,
    start INTEGER NOT NULL,
    value REAL NOT NULL,
    issued_at INTEGER,
    number INTEGER PRIMARY KEY
);
INSERT INTO new_inputs SELECT *, rowid FROM inputs;
DROP TABLE inputs;
ALTER TABLE new_inputs RENAME TO inputs;
CREATE INDEX inputs_by_period ON inputs (name, start);
CREATE TABLE repeats (
    import_id INTEGER NOT NULL REFERENCES imports,
    first_input INTEGER NOT NULL,
    last_input INTEGER NOT NULL
);
CREATE INDEX repeats_by_import ON repeats (import_id);
ALTER TABLE imports ADD COLUMN format INTEGER NOT NULL DEFAULT 2;
ALTER TABLE imports ADD COLUMN names TEXT NOT NULL DEFAULT '';
ALTER TABLE imports ADD COLUMN first_start INTEGER;
ALTER TABLE imports ADD COLUMN last_start INTEGER;
ALTER TABLE imports ADD COLUMN headings TEXT;
UPDATE imports SET names = held.names, first_start = held.first_start, last_start = held.last_start
    FROM (
        SELECT import_id, group_concat(DISTINCT name) AS names, min(start) AS first_start, max(start) AS last_start
        FROM inputs NOT INDEXED GROUP BY import_id
    ) AS held
    WHERE held.import_id = imports.id;
CREATE TABLE refusals (
    source TEXT PRIMARY KEY,
    sha256 TEXT NOT NULL,
    terms TEXT NOT NULL,
    cause TEXT
);
DELETE FROM inbox_stamps;
DELETE FROM reviewed;
CREATE TABLE new_submissions (
    id INTEGER PRIMARY KEY,
    plan_id INTEGER REFERENCES plans,
    marked_at INTEGER NOT NULL,
    marked_by TEXT NOT NULL,
    day TEXT NOT NULL
);
INSERT INTO new_submissions SELECT *, (SELECT day FROM plans WHERE plans.id = plan_id) FROM submissions;
DROP TABLE submissions;
ALTER TABLE new_submissions RENAME TO submissions;
CREATE INDEX submissions_by_day ON submissions (day);
ALTER TABLE overrides ADD COLUMN batch INTEGER NOT NULL DEFAULT 0;
UPDATE overrides SET batch = entry.first
    FROM (SELECT id, min(id) OVER (PARTITION BY set_at, set_by, reason, part, mwh) AS first FROM overrides) AS entry
    WHERE entry.id = overrides.id;
ALTER TABLE rulings ADD COLUMN batch INTEGER NOT NULL DEFAULT 0;
UPDATE rulings SET batch = entry.first
    FROM (SELECT id, min(id) OVER (PARTITION BY ruled_at, ruled_by, name, accepted) AS first FROM rulings) AS entry
    WHERE entry.id = rulings.id;
ALTER TABLE control_steps ADD COLUMN setpoint_mw REAL;
ALTER TABLE control_steps ADD COLUMN unknown INTEGER NOT NULL DEFAULT 0;
ALTER TABLE control_steps ADD COLUMN member TEXT NOT NULL DEFAULT '';
CREATE TABLE closings (
    id INTEGER PRIMARY KEY,
    month TEXT NOT NULL,
    closed_at INTEGER NOT NULL,
    closed_by TEXT NOT NULL,
    last_rows TEXT NOT NULL,
    settings_id INTEGER NOT NULL REFERENCES settings,
    battery TEXT NOT NULL
);
CREATE VIEW imports_in_force AS SELECT * FROM imports
    WHERE NOT withdrawn AND id NOT IN (SELECT fact_id FROM withdrawals WHERE fact_table = 'imports');
CREATE VIEW positions_in_force AS SELECT * FROM positions
    WHERE id NOT IN (SELECT fact_id FROM withdrawals WHERE fact_table = 'positions');
CREATE VIEW submissions_in_force AS SELECT * FROM submissions
    WHERE id NOT IN (SELECT fact_id FROM withdrawals WHERE fact_table = 'submissions');
CREATE VIEW outages_in_force AS SELECT * FROM outages
    WHERE id NOT IN (SELECT fact_id FROM withdrawals WHERE fact_table = 'outages');
CREATE VIEW overrides_in_force AS SELECT * FROM overrides
    WHERE id NOT IN (SELECT fact_id FROM withdrawals WHERE fact_table = 'overrides');
CREATE VIEW rulings_in_force AS SELECT * FROM rulings
    WHERE id NOT IN (SELECT fact_id FROM withdrawals WHERE fact_table = 'rulings')
"""

MIGRATIONS: list[str] = [_FIRST, _SECOND, _THIRD]
"""Step n takes a store from format n to n + 1. Statements are parted by semicolons."""
