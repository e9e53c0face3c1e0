-- Lone keys, a run of two files, a tombstone in a run, an added column, a keys-only index, a hierarchy and a delta.
CREATE TABLE few AS SELECT value * 50 AS k FROM range(6);
CREATE TABLE many (PRIMARY KEY (k)) AS SELECT value AS k FROM range(300);
CREATE MERGED INDEX sparse ON few (k), many (k);
CREATE TABLE grown (PRIMARY KEY (k)) AS SELECT value AS k, md5(value::TEXT) AS hash FROM range(100);
INSERT INTO grown VALUES (100, 'last');
OPTIMIZE;
CREATE TABLE parent (id INT PRIMARY KEY, name TEXT DEFAULT 'none', price DECIMAL(12, 2), share DOUBLE, day DATE, flag BOOLEAN, note TEXT)
AS SELECT value, 'name ' || (value % 9), value / 4.0, value / 8.0, (value * 3)::INT::DATE, nullif(value % 3, 0) = 1, 'a note about number ' || value FROM range(300);
CREATE TABLE child AS SELECT nullif(value % 320, 5) AS parent, make_array(value, NULL) AS list, sqrt(value) AS root FROM range(400);
CREATE MERGED INDEX family ON parent (id), child (parent);
CREATE INDEX by_name ON parent (name) INCLUDE ();
DELETE FROM child WHERE parent = 7;
CREATE TABLE region (k INT PRIMARY KEY) AS VALUES (0), (1);
CREATE TABLE town (k INT PRIMARY KEY, region INT) AS SELECT value, nullif(value % 4, 3) FROM range(20);
CREATE TABLE street AS SELECT value % 25 AS town, 'street ' || value AS name FROM range(60);
CREATE MERGED INDEX places ON region JOIN town ON region = region.k JOIN street ON town = town.k;
CHECKPOINT;
ALTER TABLE child ADD COLUMN added TEXT DEFAULT 'before';
UPDATE child SET added = 'after' WHERE parent < 4;
DELETE FROM parent WHERE id = 16;
UPDATE town SET region = 1 WHERE k = 4;
