-- Logical replication does not send a generated column, so a subscriber could not find a row by its key. It gets the
-- whole old row instead, which it uses only if the table has no primary key. The key cannot become an ordinary column,
-- because a COPY without a list of columns would then expect it.
ALTER TABLE pdp.facts DROP CONSTRAINT facts_pkey, ADD CONSTRAINT facts_pkey UNIQUE (key), REPLICA IDENTITY FULL;

-- PostgreSQL 18 refuses to update or delete the rows of a published table that has an unpublished generated column.
-- Only then is the column replaced by an index on its expression. A later migration must allow for both forms.
CREATE FUNCTION pdp.allow_publishing() RETURNS void LANGUAGE plpgsql SECURITY DEFINER
  SET search_path = pg_catalog, pg_temp SET lock_timeout = '200ms' AS $$
BEGIN
  IF current_setting('server_version_num')::integer >= 180000 THEN
    DELETE FROM pdp.facts WHERE false;
  END IF;
EXCEPTION WHEN invalid_column_reference THEN
  PERFORM pdp.drop_key();
END $$;

CREATE FUNCTION pdp.drop_key() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  definition text;
BEGIN
  ALTER TABLE pdp.facts DROP key;
  DELETE FROM pdp.facts WHERE false; -- undoes this if the publication has another fault, such as a list of columns
  CREATE UNIQUE INDEX facts_pkey ON pdp.facts (pdp.fact_key(fact));
  FOR definition IN SELECT pg_get_functiondef(name::regproc)
    FROM unnest('{pdp.log_change, pdp.touch_fact, pdp.create_fact, pdp.delete_fact, pdp.write, pdp.prune}'::text[]) AS name
  LOOP
    definition := regexp_replace(definition, '(OLD\.|NEW\.)?\mkey\M', 'pdp.fact_key(\1fact)', 'g');
    EXECUTE replace(definition, 'AS $function$', 'AS $function$#variable_conflict use_column'); -- some have a parameter "fact"
  END LOOP;
END $$;
REVOKE ALL ON FUNCTION pdp.drop_key() FROM PUBLIC;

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
