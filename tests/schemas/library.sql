-- A schema for pg_dump to dump.
CREATE SCHEMA sales;
CREATE TYPE binding AS ENUM ('paper', 'cloth', 'leather');
CREATE DOMAIN year AS integer CONSTRAINT plausible CHECK (VALUE >= 1400 AND VALUE <= 2200);
CREATE TABLE author (
    id serial PRIMARY KEY, name varchar(40) NOT NULL UNIQUE, country char(3), "Born" date, mentor int REFERENCES author,
    portrait bytea, links jsonb, touched timestamp NOT NULL DEFAULT now());
CREATE TABLE book (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, key uuid, author int NOT NULL REFERENCES author ON DELETE CASCADE,
    title text, printed year, bound binding DEFAULT 'paper', price numeric(7, 2) CHECK (price > 0), weight real, ratio numeric,
    taxed numeric(9, 3) GENERATED ALWAYS AS (price * 1.2) STORED, tags text[], sizes int[], lent interval, opens time,
    state varchar(8) DEFAULT 'new' CHECK (state IN ('new', 'worn')), words tsvector, host inet, is_rare boolean DEFAULT false);
CREATE TABLE loan (book bigint NOT NULL REFERENCES book ON DELETE CASCADE, taken timestamptz NOT NULL, due timestamp, PRIMARY KEY (book, taken))
    PARTITION BY RANGE (taken);
CREATE TABLE loan_2023 PARTITION OF loan FOR VALUES FROM (MINVALUE) TO ('2024-01-01');
CREATE TABLE loan_2024 PARTITION OF loan FOR VALUES FROM ('2024-01-01') TO ('2025-01-01');
CREATE TABLE sales.invoice (id serial PRIMARY KEY, book bigint REFERENCES book DEFERRABLE, total money, ends date);
CREATE INDEX ON book (title DESC);
CREATE INDEX ON loan (due);
CREATE INDEX book_words ON book USING gin (words);
CREATE UNIQUE INDEX rare_title ON book (lower(title)) WHERE is_rare;
CREATE VIEW shelf AS SELECT a.name, b.title, b.bound, CASE WHEN b.price > 10 THEN 'dear' ELSE 'cheap' END AS class
    FROM author a JOIN book b ON b.author = a.id WHERE b.title LIKE 'T%' AND b.state IN ('new', 'worn');
CREATE VIEW loud AS SELECT ts_rank(words, 'a') FROM book;
CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.touched := NEW.touched; RETURN NEW; END; $$;
CREATE TRIGGER touched BEFORE UPDATE ON author FOR EACH ROW EXECUTE FUNCTION touch();
CREATE RULE keep AS ON UPDATE TO sales.invoice DO ALSO (SELECT 1; SELECT 2);
COMMENT ON TABLE book IS 'It''s; a book';
GRANT SELECT ON book TO PUBLIC;

INSERT INTO author (name, country, "Born", mentor, portrait, links, touched) VALUES
    ('Zoë O''Hara', 'IE', '0987-01-02', 2, '\x00ff5c0a', '{"a": [1, "x\ty"]}', '9999-12-31 23:59:59.999999'),
    (E'tab\there;\nand \\. \\N', NULL, NULL, NULL, '', 'null', '1500-01-01 00:00:00.25'),
    ('', 'USA', '2000-02-29', 1, NULL, NULL, '2020-01-01');
INSERT INTO book (key, author, title, printed, bound, price, weight, ratio, tags, sizes, lent, opens, words, host)
SELECT md5(n::text)::uuid, 1 + n % 3, 'Title ' || n, 1900 + n, (ARRAY['paper', 'cloth', 'leather'])[1 + n % 3]::binding, n / 4.0, n / 8.0, n * 1.25,
    ARRAY['a b', 'c"d', NULL, '', 'e\f'], ARRAY[n, -n], n * interval '1 month 1 day 01:30', '09:15', 'a b', '10.0.0.1'
FROM generate_series(1, 60) n;
INSERT INTO loan SELECT n, timestamptz '2023-12-01 10:00+05:30' + n * interval '1 day', '2024-05-05' FROM generate_series(1, 60) n;
INSERT INTO sales.invoice (book, total, ends) VALUES (3, 1234.5, 'infinity'), (NULL, -2, '2020-01-01');
CREATE MATERIALIZED VIEW sales.totals AS SELECT author, sum(price) AS total FROM book GROUP BY author;
