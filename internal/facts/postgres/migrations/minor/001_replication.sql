-- Logical replication does not send a generated column, so a subscriber could not find the row that a delete names.
ALTER TABLE pdp.facts ALTER key DROP EXPRESSION IF EXISTS;

CREATE FUNCTION pdp.set_key() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  NEW.key := pdp.fact_key(NEW.fact);
  RETURN NEW;
END $$;
REVOKE ALL ON FUNCTION pdp.set_key() FROM PUBLIC;
CREATE TRIGGER set_key BEFORE INSERT OR UPDATE ON pdp.facts FOR EACH ROW EXECUTE FUNCTION pdp.set_key();
ALTER TABLE pdp.facts ENABLE ALWAYS TRIGGER set_key;

-- Logical replication does not copy a sequence either, and servers never read a version below the one that they have.
-- The caller holds the lock that orders commits. Reading only from the drawn version up keeps serializable
-- transactions from conflicting with each other.
CREATE FUNCTION pdp.next_version() RETURNS bigint LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
  drawn bigint := nextval('pdp.versions');
  newest bigint := (SELECT max(version) FROM pdp.commits WHERE version >= drawn);
BEGIN
  IF newest IS NULL THEN
    RETURN drawn;
  END IF;
  RETURN setval('pdp.versions', newest + 1);
END $$;

-- With synchronous_commit off, a crash of the database would undo what it has acknowledged.
CREATE FUNCTION pdp.commit_durably() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF current_setting('synchronous_commit') = 'off' THEN
    PERFORM set_config('synchronous_commit', 'on', true);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pdp.number_commit() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pdp.commit_durably();
  PERFORM pg_advisory_xact_lock(7365744, 2);
  UPDATE pdp.commits SET
    version = (SELECT pdp.next_version()),
    time = clock_timestamp(),
    actor = left(coalesce(nullif(current_setting('pdp.actor', true), ''), session_user), 1024),
    reason = left(coalesce(current_setting('pdp.reason', true), ''), 1024)
  WHERE id = NEW.id;
  NOTIFY pdp;
  RETURN NULL;
END $$;

-- Starts the change log again. No server finds its place in the new one, so each loads all the facts.
CREATE FUNCTION pdp.reload() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
    RAISE feature_not_supported USING MESSAGE = 'pdp.reload() works only in READ COMMITTED';
  END IF;
  PERFORM pg_advisory_xact_lock(7365744, 2);
  PERFORM pdp.next_version(); -- while the log can still correct the sequence
  WITH gone AS (DELETE FROM pdp.commits WHERE version IS NOT NULL RETURNING id)
    DELETE FROM pdp.changes WHERE commit_id IN (SELECT id FROM gone);
  INSERT INTO pdp.commits (id) VALUES (gen_random_uuid());
END $$;

-- If the sequence is behind already, servers may have missed commits.
SELECT pdp.reload() FROM pdp.versions WHERE last_value < (SELECT max(version) FROM pdp.commits);
