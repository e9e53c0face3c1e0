-- A schema for sqlite3 to dump.
CREATE TABLE [Track] (
    [TrackId] INTEGER NOT NULL, [AlbumId] INTEGER, [Name] NVARCHAR(3) NOT NULL, Length UNSIGNED BIG INT, Price NUMERIC(10,2),
    CONSTRAINT [PK_Track] PRIMARY KEY ([TrackId]), -- it's last; of all
    FOREIGN KEY ([AlbumId]) REFERENCES [Album] ([AlbumId]) ON DELETE NO ACTION);
CREATE TABLE "Album" (AlbumId INTEGER PRIMARY KEY AUTOINCREMENT, `Title` TEXT, Year INT DEFAULT (2000 + 1) CHECK (Year > 1900));
CREATE TABLE setting (key TEXT PRIMARY KEY, n, "order" DEFAULT "none", enabled BOOLEAN DEFAULT 1, cover BLOB) WITHOUT ROWID;
CREATE TABLE Play (TrackId INT REFERENCES Track, Played DATETIME DEFAULT CURRENT_TIMESTAMP);
CREATE VIEW Longest AS SELECT Title, n FROM Counted JOIN Album USING (AlbumId);
CREATE VIEW Counted AS SELECT AlbumId, count(*) AS n FROM Track GROUP BY AlbumId;
CREATE UNIQUE INDEX ByTitle ON Album (Title COLLATE NOCASE);
CREATE INDEX [ByAlbum] ON [Track] ([AlbumId]);
CREATE TRIGGER stamp AFTER DELETE ON Track BEGIN
    UPDATE Play SET Played = CASE WHEN 1 THEN NULL END;
    DELETE FROM Play WHERE TrackId = OLD.TrackId;
END;
INSERT INTO Album (Title, Year) VALUES ('It''s; "One"', 1999), ('Zwei', NULL), ('Gone', 2003);
DELETE FROM Album WHERE Title = 'Gone';
WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 9000)
INSERT INTO Track SELECT i, 1 + i % 2, 'Track ' || i, i * 3000000000, 0.99 FROM n;
INSERT INTO Track VALUES (9001, 55, 'two' || char(10) || 'lines\', 'unknown', 1.125);
INSERT INTO setting (key, n, cover) VALUES ('a', 1, x'00ff5c'), ('b', -5, NULL);
INSERT INTO Play VALUES (1, '2024-01-02 03:04:05'), (2, '2023-05-06');
ANALYZE;
