CREATE TYPE size AS ENUM ('small', 'medium', 'large');
CREATE DOMAIN percent AS INT DEFAULT 50 NOT NULL CHECK (VALUE BETWEEN 0 AND 100);
CREATE TABLE thing (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(), name character varying(5), code character(4), size size DEFAULT 'medium',
    part percent, doc jsonb DEFAULT '{}'::jsonb, raw json, data bytea, tags text[] DEFAULT '{}'::text[],
    until timestamp(6) DEFAULT '9999-12-31', at timestamptz, span interval);
INSERT INTO thing (id, name, code, size, doc, raw, at, span) VALUES
    ('A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11', N'äöü', 'ab', 'large', '{"b": [1, 2.50, {"c": null}], "aa": "x", "b": [1, 2.50, {"c": true}]}', '{"z":  1}', '2024-06-01 12:00:00+02', '1 day'),
    ('{b0eebc999c0b4ef8bb6d6bb9bd380a11}', 'five5  ', 'abcd', 'small', '[1, "a"]', 'null', '2024-01-01 00:30:00', '2 months');
INSERT INTO thing (name) VALUES ('third') RETURNING size, part, doc, tags, until;
INSERT INTO thing (id) VALUES ('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11');
INSERT INTO thing (id) VALUES ('not a uuid');
INSERT INTO thing (name) VALUES ('too long');
INSERT INTO thing (size) VALUES ('huge');
INSERT INTO thing (part) VALUES (101);
INSERT INTO thing (doc) VALUES ('{"a": ');
SELECT id, name, doc, raw, at FROM thing WHERE at IS NOT NULL;
UPDATE thing SET data = '\x00ff', tags = '{a,"b c"}', span = '1 day 02:00:00', until = '9999-01-01 10:00' WHERE name = 'third' RETURNING data, tags, span, until;
SELECT name FROM thing WHERE until BETWEEN '2024-01-01 10:00' AND '9999-06-01' OR until IN ('9999-12-30');
SELECT name FROM thing WHERE id = 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11' OR code IN ('abcd  ');
SELECT name FROM thing WHERE until = '9999-12-31' AND until > now() AND until >= TIMESTAMP '9000-01-01 00:00:00' AND until > DATE '3000-01-01';
SELECT size FROM thing ORDER BY size;
SELECT size::text AS own FROM thing ORDER BY own;
SELECT size, count(*) FROM (SELECT * FROM thing) t WHERE size > 'small' GROUP BY size ORDER BY size DESC;
SELECT min(size), max(size), string_agg(name, ',' ORDER BY size) FROM thing;
SELECT name, rank() OVER (ORDER BY size), greatest(size, 'medium') FROM thing WHERE size BETWEEN 'small' AND 'large';
SELECT size FROM thing UNION SELECT 'small'::size ORDER BY 1;
SELECT name FROM thing WHERE size = 'huge';
ALTER TYPE size ADD VALUE 'tiny' BEFORE 'small';
UPDATE thing SET size = 'tiny' WHERE name = 'third';
CREATE TABLE copied AS SELECT name, size, size::text AS plain FROM thing;
INSERT INTO copied (plain) VALUES ('anything');
SELECT name FROM copied ORDER BY size NULLS LAST;
DROP TYPE size;

SELECT doc -> 'b', doc ->> 'aa', doc -> 'b' -> -1 ->> 'c', doc #> '{b,1}', doc #>> '{b,2,c}', doc -> 0, doc ->> 1, raw -> 'z' FROM thing;
SELECT name FROM thing WHERE doc ->> 'aa' = 'x' AND (doc -> 'b' ->> 0)::int + 1 = 2;
SELECT name, doc @> '{"b": [2.5]}', doc @> '"a"', doc ? 'aa', jsonb_typeof(doc), doc || '{"k": 1}' FROM thing;
SELECT jsonb_array_length(doc -> 'b'), jsonb_extract_path_text(doc, 'b', '1') FROM thing;
SELECT jsonb_build_object('name', name, 'part', part, 'doc', doc, 'none', NULL), json_build_array(1, 'a"b', true), to_jsonb(name) FROM thing;
SELECT json_agg(json_build_object('n', name) ORDER BY size) FROM thing;
SELECT name FROM thing WHERE doc = '[1,"a"]';

SET TIME ZONE 'America/New_York';
SELECT at, extract(hour FROM at), at::date, date_trunc('day', at), to_char(at, 'YYYY-MM-DD HH24:MI') FROM thing;
INSERT INTO thing (name, at) VALUES ('ny', '2024-07-01 08:00');
UPDATE thing SET at = '2024-12-01 08:00' WHERE at < '2023-12-31 20:00' RETURNING at;
DELETE FROM thing WHERE at = '2024-06-01 06:00';
SET TIME ZONE 'UTC';
SELECT name, at FROM thing;

SELECT 3 * INTERVAL '1 day', INTERVAL '1 month 1 day' * 1.5, INTERVAL '1 hour' / 4, span * part, INTERVAL '01:30:00' FROM thing;
SELECT TIMESTAMP '2024-01-31 10:00' + n * INTERVAL '1 month', DATE '2024-01-01' + n, DATE '2024-03-01' - DATE '2024-01-01' FROM (VALUES (1), (13)) v (n);
SELECT age(TIMESTAMP '2024-03-01 01:00', TIMESTAMP '1980-05-31 02:00'), age(DATE '2000-01-15', DATE '2001-03-14'), extract(year FROM age(DATE '2024-01-01', DATE '2000-01-02'));
SELECT date(TIMESTAMP '2024-03-01 23:00'), date('2024-02-29'), age(current_date) = INTERVAL '0 days', localtimestamp > TIMESTAMP '2020-01-01 00:00';
SELECT to_char(DATE '2024-03-05', 'FMDay, FMDD Mon YYYY "Q"Q|MONTH|Dy'), to_date('05/03/2024', 'DD/MM/YYYY');
SELECT mod(7, 3), ceiling(1.2), sign(-3), width_bucket(5, 0, 10, 4), format('%s is %L, 100%%', 'a', 'b'), every(true);
SELECT '\x00ff'::bytea, '{1,2}'::int[], 'abcdef'::character varying(3), 2 = ANY (ARRAY[1, 2]), 2 <> ALL (ARRAY[1, NULL]);
SELECT name FROM thing ORDER BY name FETCH FIRST 2 ROWS ONLY;
SELECT name FROM thing WHERE name = 'ny' FOR UPDATE;
