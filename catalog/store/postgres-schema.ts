/** The one table that holds a store on PostgreSQL, and the statements that use it. */

/** Any number will do, so long as every process that may create the schema uses the same. */
const CREATION_LOCK = 7_400_000_001;

/**
 * Records of commits come and go by the thousand, so the table is vacuumed by a count of dead rows
 * and not by their share.
 *
 * `write` applies batches in order, each only if its conditions hold. The arrays of all are joined,
 * and `*_ends` say where each batch's part ends. A row lock guards a key that is there, and an
 * advisory lock one that is not.
 */
export const CREATE_SCHEMA = `
  SELECT pg_advisory_xact_lock(${CREATION_LOCK});
  DO $do$ BEGIN
    IF to_regclass('pitlane.entries') IS NOT NULL THEN RETURN; END IF;
    CREATE SCHEMA IF NOT EXISTS pitlane;
    CREATE TABLE pitlane.entries (key bytea PRIMARY KEY, value bytea NOT NULL) WITH (
      autovacuum_vacuum_scale_factor = 0.002, autovacuum_vacuum_threshold = 5000);
    CREATE FUNCTION pitlane.write(
      condition_ends int[], condition_keys bytea[], condition_values bytea[],
      change_ends int[], change_keys bytea[], change_values bytea[]
    ) RETURNS boolean[] LANGUAGE plpgsql AS $$
    DECLARE
      applied boolean[] := '{}';
      holds boolean;
      stored bytea;
      first_condition int := 1;
      first_change int := 1;
    BEGIN
      PERFORM pg_advisory_xact_lock(hash) FROM (
        SELECT DISTINCT hashtextextended(encode(key, 'hex'), 0) AS hash
        FROM unnest(condition_keys) AS key ORDER BY 1) AS locks;
      FOR batch IN 1 .. cardinality(change_ends) LOOP
        holds := true;
        FOR place IN first_condition .. condition_ends[batch] LOOP
          SELECT value INTO stored FROM pitlane.entries WHERE key = condition_keys[place] FOR UPDATE;
          holds := holds AND stored IS NOT DISTINCT FROM condition_values[place];
        END LOOP;
        IF holds THEN
          WITH changes AS (
            SELECT * FROM unnest(
              change_keys[first_change : change_ends[batch]],
              change_values[first_change : change_ends[batch]]) AS change (key, value)
          ), removed AS (
            DELETE FROM pitlane.entries
            WHERE key = ANY (ARRAY(SELECT key FROM changes WHERE value IS NULL))
          )
          INSERT INTO pitlane.entries SELECT * FROM changes WHERE value IS NOT NULL
          ON CONFLICT (key) DO UPDATE SET value = excluded.value;
        END IF;
        applied := applied || holds;
        first_condition := condition_ends[batch] + 1;
        first_change := change_ends[batch] + 1;
      END LOOP;
      RETURN applied;
    END $$;
  END $do$`;

export const STATEMENTS = {
  write: 'SELECT pitlane.write($1, $2, $3, $4, $5, $6)',
  get: `
    SELECT (SELECT value FROM pitlane.entries WHERE key = wanted.key)
    FROM unnest($1::bytea[]) WITH ORDINALITY AS wanted (key, place) ORDER BY place`,
  scan: `
    SELECT place::int, key, value
    FROM unnest($1::bytea[], $2::bytea[], $3::int[]) WITH ORDINALITY AS r (low, high, most, place),
      LATERAL (
        SELECT * FROM pitlane.entries WHERE key >= low AND key < high ORDER BY key LIMIT most
      ) AS found
    ORDER BY place, key`,
  scanBackward: `
    SELECT key, value FROM pitlane.entries
    WHERE key >= $1 AND key < $2 ORDER BY key DESC LIMIT $3::int`,
  sample: `
    WITH size AS (SELECT count(*) AS entries FROM pitlane.entries WHERE key >= $1 AND key < $2)
    SELECT key, entries FROM size, (
      SELECT key, row_number() OVER (ORDER BY key) - 1 AS place
      FROM pitlane.entries WHERE key >= $1 AND key < $2
    ) AS numbered
    WHERE place % ((entries + $3::int - 1) / $3::int) = 0 ORDER BY key`,
} as const;
