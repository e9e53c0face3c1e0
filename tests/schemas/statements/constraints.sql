-- Each statement is run here and in PostgreSQL, which must agree on its rows, or on why it is refused.

CREATE TABLE team (id INT PRIMARY KEY, code TEXT UNIQUE, budget NUMERIC(8, 2) DEFAULT 10 CHECK (budget >= 0.5));
CREATE TABLE person (
    id BIGINT PRIMARY KEY, team INT DEFAULT 1 REFERENCES team ON DELETE SET DEFAULT ON UPDATE CASCADE,
    boss BIGINT REFERENCES person ON DELETE CASCADE ON UPDATE CASCADE, code TEXT REFERENCES team (code) ON DELETE SET NULL,
    born DATE, hired DATE, CHECK (born < hired));
CREATE MERGED INDEX staff ON team (id), person (team);
INSERT INTO team (id, code) VALUES (1, 'a'), (2, 'b'), (3, NULL), (4, NULL);
INSERT INTO team (id, code) VALUES (5, 'a');
INSERT INTO team VALUES (5, 'e', 0.49);
INSERT INTO team VALUES (5, 'e', NULL);
INSERT INTO person (id, team, boss, code) VALUES (3, 2, 2, 'b'), (2, 2, 1, NULL), (1, 1, 1, 'a'), (4, NULL, NULL, 'b');
INSERT INTO person (id, team) VALUES (9, 9);
INSERT INTO person (id, boss) VALUES (9, 9000000000);
INSERT INTO person (id, born, hired) VALUES (9, '2000-01-01', '1999-01-01');
UPDATE team SET code = 'z' WHERE id = 2;
UPDATE team SET id = 20 WHERE id = 2;
UPDATE person SET id = id + 100;
SELECT * FROM person;
DELETE FROM team WHERE id = 20;
DELETE FROM team WHERE id = 1;
SELECT * FROM person;
DELETE FROM person WHERE id = 101;
SELECT * FROM person;
TRUNCATE team;
DROP TABLE team;
TRUNCATE team CASCADE;
SELECT count(*) FROM person;
DROP TABLE team CASCADE;
INSERT INTO person (id, team) VALUES (9, 9);

-- Keys of several columns.
CREATE TABLE shelf (room TEXT, n INT, PRIMARY KEY (room, n));
CREATE TABLE box (n INT, room TEXT, FOREIGN KEY (n, room) REFERENCES shelf (n, room) ON DELETE SET NULL (n) ON UPDATE RESTRICT);
CREATE TABLE crate (n INT, room TEXT, FOREIGN KEY (room, n) REFERENCES shelf MATCH FULL);
CREATE TABLE wrong (n INT REFERENCES shelf (n));
CREATE TABLE wrong (n INT REFERENCES shelf);
CREATE TABLE wrong (n DATE, room TEXT, FOREIGN KEY (room, n) REFERENCES shelf);
INSERT INTO shelf SELECT 'r' || (n % 7), n FROM generate_series(1, 900) AS s (n);
INSERT INTO box SELECT n, 'r' || (n % 7) FROM generate_series(1, 900) AS s (n);
INSERT INTO box SELECT n, 'r' || (n % 7) FROM generate_series(1, 901) AS s (n);
INSERT INTO box VALUES (NULL, 'nowhere'), (NULL, NULL);
INSERT INTO crate VALUES (NULL, 'r1');
INSERT INTO crate VALUES (NULL, NULL);
UPDATE shelf SET n = -1 WHERE n = 1;
UPDATE shelf SET n = n WHERE n = 1;
DELETE FROM shelf WHERE n > 3;
SELECT count(*), count(n), count(room) FROM box;
ALTER TABLE shelf DROP CONSTRAINT shelf_pkey;
ALTER TABLE shelf DROP CONSTRAINT shelf_pkey CASCADE;
INSERT INTO box VALUES (5000, 'any');
DROP TABLE shelf, box, crate;

-- Checks that wait.
CREATE TABLE hen (id INT PRIMARY KEY, egg INT, seat INT UNIQUE DEFERRABLE INITIALLY DEFERRED);
CREATE TABLE egg (id INT PRIMARY KEY, hen INT NOT NULL REFERENCES hen DEFERRABLE);
ALTER TABLE hen ADD CONSTRAINT hatched FOREIGN KEY (egg) REFERENCES egg DEFERRABLE INITIALLY DEFERRED;
INSERT INTO hen VALUES (1, 1, 1);
BEGIN;
INSERT INTO hen VALUES (1, 1, 1), (2, 1, 1);
INSERT INTO egg VALUES (1, 3);
INSERT INTO egg VALUES (1, 1);
UPDATE hen SET seat = 2 WHERE id = 2;
COMMIT;
BEGIN;
SET CONSTRAINTS ALL DEFERRED;
INSERT INTO egg VALUES (2, 3);
SET CONSTRAINTS egg_hen_fkey IMMEDIATE;
SAVEPOINT mended;
INSERT INTO hen VALUES (3, NULL, 3);
ROLLBACK TO SAVEPOINT mended;
COMMIT;
SELECT * FROM egg;
SAVEPOINT outside;
BEGIN;
SAVEPOINT a;
INSERT INTO hen VALUES (4, NULL, 4);
SAVEPOINT b;
DROP TABLE egg CASCADE;
ROLLBACK TO b;
RELEASE a;
COMMIT;
SELECT * FROM hen JOIN egg ON hen.egg = egg.id;

-- Unique indexes.
CREATE TABLE account (id INT, email TEXT, gone BOOLEAN DEFAULT false, tag INT, UNIQUE NULLS NOT DISTINCT (id, tag));
INSERT INTO account VALUES (1, 'A@x', false, NULL), (2, 'a@x', true, NULL), (3, 'a@x', true, NULL);
INSERT INTO account (id) VALUES (1);
CREATE UNIQUE INDEX ON account (email);
CREATE UNIQUE INDEX live ON account (lower(email)) WHERE NOT gone;
CREATE UNIQUE INDEX tagged ON account USING btree (tag DESC) WHERE id > 10;
INSERT INTO account (id, email) VALUES (4, 'a@X');
UPDATE account SET gone = false WHERE id = 2;
INSERT INTO account (id, tag) VALUES (5, 1), (6, 1), (11, 1);
INSERT INTO account (id, tag) VALUES (12, 1);
INSERT INTO account (id, email) VALUES (7, 'a@X') ON CONFLICT (lower(email)) WHERE NOT gone DO UPDATE SET tag = 70 RETURNING id;
DROP INDEX live;
DROP INDEX account_id_tag_key;
INSERT INTO account (id, email) VALUES (4, 'a@X');
SELECT constraint_name, table_name, constraint_type, initially_deferred FROM information_schema.table_constraints
WHERE table_schema = 'public' AND constraint_name NOT LIKE '%not_null';
SELECT constraint_name, column_name, ordinal_position, position_in_unique_constraint FROM information_schema.key_column_usage
WHERE table_schema = 'public';
SELECT constraint_name, unique_constraint_name, update_rule, delete_rule FROM information_schema.referential_constraints;
SELECT table_name, column_name FROM information_schema.constraint_column_usage WHERE constraint_name = 'hatched';
