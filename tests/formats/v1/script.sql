-- Runs, a tombstone in a run, an added column, a keys-only index and a delta.
CREATE TABLE parent (id INT PRIMARY KEY, name TEXT DEFAULT 'none', price DECIMAL(12, 2), share DOUBLE, day DATE, flag BOOLEAN, note TEXT)
AS SELECT value, 'name ' || (value % 9), value / 4.0, value / 8.0, (value * 3)::INT::DATE, nullif(value % 3, 0) = 1, 'a note about number ' || value FROM range(300);
CREATE TABLE child AS SELECT nullif(value % 320, 5) AS parent, make_array(value, NULL) AS list, sqrt(value) AS root FROM range(400);
CREATE MERGED INDEX family ON parent (id), child (parent);
CREATE INDEX by_name ON parent (name) INCLUDE ();
DELETE FROM child WHERE parent = 7;
CHECKPOINT;
ALTER TABLE child ADD COLUMN added TEXT DEFAULT 'before';
UPDATE child SET added = 'after' WHERE parent < 4;
DELETE FROM parent WHERE id = 16;
