-- Each day's decisions get a table that inherits from pdp.decisions, so that an old day is dropped whole. Declarative
-- partitions cannot have the unique key (instance, seq), which the insert of every release names.

-- This delays only shipments, and must outlast the second after which autovacuum gives way.
SET LOCAL lock_timeout = '3s';

-- The table for the decisions of a moment: its day's, else its month's. If NULL, they stay in pdp.decisions itself.
CREATE FUNCTION pdp.decisions_table(moment timestamptz) RETURNS regclass LANGUAGE sql STABLE AS $$
  SELECT coalesce(to_regclass('pdp.decisions_' || to_char(moment AT TIME ZONE 'UTC', 'YYYY_MM_DD')),
    to_regclass('pdp.decisions_' || to_char(moment AT TIME ZONE 'UTC', 'YYYY_MM')))
$$;

-- A trigger, foreign key, publication or row security on pdp.decisions does not cover the tables that inherit from it.
-- While it has one of those, new rows stay in it. A subscriber would also stop at the first row of a table that it lacks.
CREATE FUNCTION pdp.may_split_decisions() RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = 'pdp.decisions'::regclass AND tgname NOT IN ('begin_shipment', 'route_decision'))
    AND NOT (SELECT relrowsecurity FROM pg_class WHERE oid = 'pdp.decisions'::regclass)
    AND NOT EXISTS (SELECT FROM pg_publication_tables WHERE schemaname = 'pdp' AND tablename = 'decisions');
END $$;

-- Ignores a record that is stored already. Copies of one data directory give the same instance and seq to different
-- decisions, so the later of those is stored under an instance of its own.
CREATE FUNCTION pdp.route_decision() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
  SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
  target regclass := pdp.decisions_table(NEW.time);
  stored_id text;
  inserted integer;
BEGIN
  SELECT id INTO stored_id FROM ONLY pdp.decisions WHERE instance = NEW.instance AND seq = NEW.seq;
  IF stored_id IS NULL AND target IS NOT NULL THEN
    IF current_setting('pdp.may_split', true) = 'true' THEN
      EXECUTE format('INSERT INTO %s SELECT ($1).* ON CONFLICT (instance, seq) DO NOTHING', target) USING NEW;
      GET DIAGNOSTICS inserted = ROW_COUNT;
      IF inserted = 1 THEN
        RETURN NULL;
      END IF;
    END IF;
    EXECUTE format('SELECT id FROM %s WHERE instance = $1 AND seq = $2', target) INTO stored_id USING NEW.instance, NEW.seq;
  END IF;
  IF stored_id = NEW.id THEN
    RETURN NULL;
  ELSIF stored_id IS NOT NULL THEN
    NEW.instance := NEW.instance || '/' || NEW.id;
  END IF;
  RETURN NEW;
END $$;
REVOKE ALL ON FUNCTION pdp.route_decision() FROM PUBLIC;
CREATE TRIGGER route_decision BEFORE INSERT ON pdp.decisions FOR EACH ROW EXECUTE FUNCTION pdp.route_decision();

-- A move by logical replication leaves the sequence of positions at its start.
CREATE FUNCTION pdp.repair_positions() RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  newest bigint;
BEGIN
  PERFORM pg_advisory_xact_lock(7365744, 4);
  newest := (SELECT max(position) FROM pdp.decisions);
  PERFORM setval('pdp.decisions_position_seq', newest) FROM pdp.decisions_position_seq WHERE last_value + is_called::integer <= newest;
END $$;

CREATE OR REPLACE FUNCTION pdp.begin_shipment() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM pdp.commit_durably();
  PERFORM pg_advisory_xact_lock_shared(7365744, 3);
  PERFORM pdp.repair_positions() FROM pdp.decisions_position_seq WHERE NOT is_called;
  PERFORM set_config('pdp.may_split', pdp.may_split_decisions()::text, true); -- too costly to ask for each row
  RETURN NULL;
END $$;
REVOKE ALL ON FUNCTION pdp.begin_shipment() FROM PUBLIC;

-- Makes the tables for today and tomorrow. A query locks every table, so a long retention gets one a month.
CREATE FUNCTION pdp.add_decision_tables() RETURNS void LANGUAGE plpgsql SECURITY DEFINER
  SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET datestyle = 'ISO' SET lock_timeout = '3s' AS $$
DECLARE
  unit text := (SELECT CASE WHEN keep_decisions <= '100 days' THEN 'day' ELSE 'month' END FROM pdp.fleet);
  moment timestamptz;
  start timestamptz;
  excess record;
BEGIN
  IF NOT pdp.may_split_decisions() THEN
    RETURN;
  END IF;
  FOREACH moment IN ARRAY ARRAY[now(), now() + '1 day'] LOOP
    CONTINUE WHEN pdp.decisions_table(moment) IS NOT NULL;
    start := date_trunc(unit, moment);
    EXECUTE format('CREATE TABLE pdp.%I (CHECK (time >= %L AND time < %L), LIKE pdp.decisions INCLUDING INDEXES) INHERITS (pdp.decisions)',
      'decisions_' || to_char(start, CASE unit WHEN 'day' THEN 'YYYY_MM_DD' ELSE 'YYYY_MM' END), start, start + ('1 ' || unit)::interval);
    -- Default privileges must not give a role what it lacks on pdp.decisions.
    FOR excess IN
      SELECT grantee, privilege_type FROM pg_class, aclexplode(relacl) WHERE oid = pdp.decisions_table(moment) AND grantee <> relowner
      EXCEPT SELECT grantee, privilege_type FROM pg_class, aclexplode(relacl) WHERE oid = 'pdp.decisions'::regclass
    LOOP
      EXECUTE format('REVOKE %s ON %s FROM %s', excess.privilege_type, pdp.decisions_table(moment),
        coalesce(nullif(excess.grantee, 0)::regrole::text, 'PUBLIC'));
    END LOOP;
  END LOOP;
EXCEPTION WHEN lock_not_available THEN
  NULL; -- the next round of upkeep tries again
END $$;

CREATE FUNCTION pdp.drop_decision_tables() RETURNS void LANGUAGE plpgsql SECURITY DEFINER
  SET search_path = pg_catalog, pg_temp SET timezone = 'UTC' SET lock_timeout = '200ms' AS $$
DECLARE
  expired regclass;
BEGIN
  FOR expired IN
    SELECT inhrelid FROM pg_inherits JOIN pg_class ON oid = inhrelid, pdp.fleet,
      regexp_match(relname, '^decisions_(\d{4})_(\d\d)(?:_(\d\d))?$') AS part
    WHERE inhparent = 'pdp.decisions'::regclass AND now() - keep_decisions >=
      make_date(part[1]::integer, part[2]::integer, coalesce(part[3]::integer, 1)) + CASE WHEN part[3] IS NULL THEN interval '1 month' ELSE '1 day' END
    ORDER BY inhrelid
  LOOP
    EXECUTE format('TRUNCATE %s; DROP TABLE %1$s', expired); -- a subscriber hears only of the TRUNCATE
  END LOOP;
EXCEPTION WHEN lock_not_available THEN
  NULL; -- a long query is reading them, and the next round of upkeep tries again
END $$;

-- Removes a bounded part of what pdp.fleet no longer keeps, and says whether there is more.
CREATE OR REPLACE FUNCTION pdp.prune() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  settings pdp.fleet := (SELECT f FROM pdp.fleet f);
  oldest_kept bigint;
  removed integer;
  more boolean;
BEGIN
  PERFORM pdp.allow_publishing();

  -- The last of the old commits stays: a server that has seen it can still go on from there.
  SELECT max(version), count(*) = 10000 INTO oldest_kept, more
    FROM (SELECT version, time FROM pdp.commits ORDER BY version LIMIT 10000) oldest WHERE time < now() - settings.keep_changes;
  WITH gone AS (DELETE FROM pdp.commits WHERE version < oldest_kept RETURNING id)
    DELETE FROM pdp.changes WHERE commit_id = ANY (ARRAY(SELECT id FROM gone));

  DELETE FROM ONLY pdp.decisions WHERE position = ANY (ARRAY(
    SELECT position FROM ONLY pdp.decisions WHERE time < now() - settings.keep_decisions ORDER BY time LIMIT 10000));
  GET DIAGNOSTICS removed = ROW_COUNT;
  more := more OR removed = 10000;
  IF settings.keep_decisions < '1 day' THEN -- too short to wait for the end of a day
    DELETE FROM pdp.decisions WHERE time < now() - settings.keep_decisions AND position = ANY (ARRAY(
      SELECT position FROM pdp.decisions WHERE time < now() - settings.keep_decisions ORDER BY time LIMIT 10000));
    GET DIAGNOSTICS removed = ROW_COUNT;
    more := more OR removed = 10000;
  END IF;

  PERFORM set_config('pdp.actor', 'pdp', true), set_config('pdp.reason', 'it expired long ago', true);
  DELETE FROM pdp.facts WHERE key = ANY (ARRAY(
    SELECT key FROM pdp.facts WHERE until < now() - settings.keep_expired LIMIT 1000 FOR UPDATE SKIP LOCKED));
  GET DIAGNOSTICS removed = ROW_COUNT;
  more := more OR removed = 1000;

  IF NOT more THEN
    PERFORM pdp.repair_positions();
    PERFORM pdp.add_decision_tables() WHERE EXISTS (SELECT FROM pg_inherits WHERE inhparent = 'pdp.decisions'::regclass);
    PERFORM pdp.drop_decision_tables();
  END IF;
  RETURN more;
END $$;

-- Only a new database starts with these tables. An older one may have backups by COPY or pg_dump --table, which skip them.
SELECT pdp.add_decision_tables() FROM pdp.migrations WHERE version = 1 AND applied_at = now();
SELECT pdp.repair_positions();
