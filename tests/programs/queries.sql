-- A workload: rows of many sizes, an index, a sort by several threads, and strings that grow.
PRAGMA synchronous = OFF;
PRAGMA temp_store = MEMORY;
CREATE TABLE items (id INTEGER PRIMARY KEY, bucket INTEGER, body TEXT);
WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 40000)
INSERT INTO items SELECT i, i * 7919 % 101, printf('%d%.*c', i * 104729 % 65521, i % 500, 'x') FROM n;
UPDATE items SET body = body || hex(body) WHERE id % 7 = 0;
DELETE FROM items WHERE id % 5 = 0;
PRAGMA temp_store = FILE;
PRAGMA threads = 4;
CREATE INDEX by_body ON items (body);
-- The order within a group depends on which sorting thread is free, so the sum must not.
SELECT bucket, count(*), sum(length(body) * id), max(hex(sha3(body))) FROM items GROUP BY bucket;
SELECT count(*) FROM items AS a JOIN items AS b ON a.body < b.body AND a.id = b.id + 1;
SELECT hex(sha3_query('SELECT * FROM items ORDER BY body DESC, id'));
VACUUM;
PRAGMA integrity_check;
