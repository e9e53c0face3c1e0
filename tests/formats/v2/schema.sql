-- Everything that a catalog can hold besides tables and indexes.
CREATE SCHEMA sales;
CREATE TYPE mood AS ENUM ('low', 'fine', 'high');
CREATE DOMAIN amount AS INT CHECK (VALUE >= 0);
CREATE SEQUENCE tickets START 10 INCREMENT 5;
CREATE TABLE person (id SERIAL PRIMARY KEY, gone TEXT, mail TEXT UNIQUE, mood mood DEFAULT 'fine', tag UUID, facts JSONB);
CREATE TABLE sales.sale (ticket INT PRIMARY KEY DEFAULT nextval('tickets'), person INT REFERENCES person ON DELETE CASCADE,
    cost amount, twice INT GENERATED ALWAYS AS (cost * 2) STORED);
CREATE UNIQUE INDEX one_spelling ON person (lower(mail));
INSERT INTO person (gone, mail, facts) VALUES ('x', 'a@example.org', '{"k": 1}'), ('y', 'b@example.org', NULL);
INSERT INTO sales.sale (person, cost) VALUES (1, 3), (2, 4), (2, 5);
ALTER TABLE person DROP COLUMN gone;
ALTER TABLE person RENAME COLUMN mail TO email;
CREATE VIEW spent AS SELECT email, sum(twice) AS total FROM person JOIN sales.sale ON person = id GROUP BY email;
