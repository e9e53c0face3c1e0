-- The source's domains, arrays and enums. An oid is cast, since JSON would have it as text.
SELECT t.oid::int8 AS oid, n.nspname AS schema, t.typname AS name,
    CASE WHEN t.typtype = 'd' THEN jsonb_build_array(t.typbasetype::int8, t.typtypmod) END AS base,
    CASE WHEN t.typinput = 'array_in'::regproc THEN t.typelem::int8 END AS item,
    CASE WHEN t.typtype = 'e' THEN ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) END AS labels
FROM pg_type t
JOIN pg_namespace n ON n.oid = t.typnamespace
WHERE t.typtype IN ('d', 'e')
    OR t.typinput = 'array_in'::regproc AND (SELECT typtype <> 'c' AND typdelim = ',' FROM pg_type WHERE oid = t.typelem)
