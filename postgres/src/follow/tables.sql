-- One row for each table to follow. Partitions count as their root, if all of them are published.
-- Row filters and lists of columns are read through JSON, since PostgreSQL has them only from version 15.
WITH listed AS (
    SELECT c.oid, c.relispartition, to_jsonb(p) ->> 'rowfilter' AS filter, to_jsonb(p) -> 'attnames' AS names,
        format(CASE c.relkind WHEN 'p' THEN '%I.%I' ELSE 'ONLY %I.%I' END, p.schemaname, p.tablename) AS selection,
        c.relreplident = 'f' OR EXISTS (
            SELECT FROM pg_index WHERE indrelid = c.oid AND (indisreplident OR indisprimary AND c.relreplident = 'd')
        ) AS has_identity
    FROM pg_publication_tables p
    JOIN pg_namespace n ON n.nspname = p.schemaname
    JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = p.tablename
    WHERE p.pubname IN (:publications)
), whole_roots AS (
    SELECT root FROM (SELECT DISTINCT pg_partition_root(oid)::oid AS root FROM listed WHERE relispartition) roots
    WHERE NOT EXISTS (SELECT FROM pg_partition_tree(root) WHERE isleaf AND relid::oid NOT IN (SELECT oid FROM listed))
), parts AS (
    SELECT oid, selection, has_identity,
        coalesce((SELECT root FROM whole_roots WHERE root = pg_partition_root(oid)::oid), oid) AS root,
        CASE WHEN count(filter) = count(*) THEN string_agg(DISTINCT '(' || filter || ')', ' OR ') END AS filter
    FROM listed
    GROUP BY oid, selection, has_identity
), columns AS (
    SELECT attrelid AS root, attnum AS number, attname AS name, atttypid::int8 AS type_oid, atttypmod AS modifier,
        attnotnull AS not_null,
        (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE attgenerated <> '' AND adrelid = attrelid AND adnum = attnum) AS generated
    FROM pg_attribute
    WHERE attrelid IN (SELECT root FROM parts) AND attnum > 0 AND NOT attisdropped AND EXISTS (
        SELECT FROM listed JOIN parts USING (oid) WHERE root = attrelid AND coalesce(nullif(names, 'null') ? attname, true)
    )
)
SELECT c.oid::int8 AS oid, n.nspname AS schema, c.relname AS name,
    (SELECT sum(greatest(reltuples, 0))::int8 FROM pg_class WHERE oid IN (SELECT oid FROM parts WHERE root = c.oid)) AS rows,
    (SELECT bool_and(has_identity) FROM parts WHERE root = c.oid) AS has_identity,
    ARRAY(SELECT jsonb_build_object('oid', oid::int8, 'filter', filter) FROM parts WHERE root = c.oid ORDER BY oid) AS parts,
    ARRAY(SELECT selection || coalesce(' WHERE ' || filter, '') FROM parts WHERE root = c.oid ORDER BY oid) AS selections,
    ARRAY(SELECT to_jsonb(columns) FROM columns WHERE root = c.oid ORDER BY number) AS columns,
    -- Without a primary key, the index that identifies its rows is as good.
    ARRAY(
        SELECT attname
        FROM (
            SELECT indkey, indnkeyatts FROM pg_index WHERE indrelid = c.oid AND (indisprimary OR indisreplident)
            ORDER BY indisprimary DESC LIMIT 1
        ) chosen, unnest(indkey) WITH ORDINALITY AS key (number, place), pg_attribute
        WHERE place <= indnkeyatts AND attrelid = c.oid AND attnum = number
        ORDER BY place
    ) AS primary_key,
    ARRAY(
        SELECT jsonb_build_object(
            'name', conname, 'parent', confrelid::int8, 'cascades', confdeltype = 'c',
            'columns', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = conrelid AND attnum = ANY (conkey) ORDER BY array_position(conkey, attnum)),
            'parent_columns', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = confrelid AND attnum = ANY (confkey) ORDER BY array_position(confkey, attnum))
        )
        FROM pg_constraint WHERE conrelid = c.oid AND contype = 'f' ORDER BY conname
    ) AS foreign_keys
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.oid IN (SELECT root FROM parts)
ORDER BY n.nspname, c.relname
