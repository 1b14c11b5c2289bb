-- A database at schema version 2.2, as pg_dump --inserts wrote it, less its comments.
SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA pdp;
CREATE TYPE pdp.fact_update AS (
	index integer,
	op text,
	fact text[],
	until timestamp with time zone
);
CREATE FUNCTION pdp.add_decision_tables() RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET "TimeZone" TO 'UTC'
    SET "DateStyle" TO 'ISO'
    SET lock_timeout TO '3s'
    AS $$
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
CREATE FUNCTION pdp.allow_publishing() RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET lock_timeout TO '200ms'
    AS $$
BEGIN
  IF current_setting('server_version_num')::integer >= 180000 THEN
    DELETE FROM pdp.facts WHERE false;
  END IF;
EXCEPTION WHEN invalid_column_reference THEN
  PERFORM pdp.drop_key();
END $$;
CREATE FUNCTION pdp.begin_shipment() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM pdp.commit_durably();
  PERFORM pg_advisory_xact_lock_shared(7365744, 3);
  PERFORM pdp.repair_positions() FROM pdp.decisions_position_seq WHERE NOT is_called;
  PERFORM set_config('pdp.may_split', pdp.may_split_decisions()::text, true); -- too costly to ask for each row
  RETURN NULL;
END $$;
CREATE FUNCTION pdp.check_fact(fact text[]) RETURNS boolean
    LANGUAGE plpgsql IMMUTABLE
    AS $$
DECLARE
  name text;
  arity integer;
BEGIN
  IF array_ndims(fact) IS DISTINCT FROM 1 OR array_lower(fact, 1) <> 1 OR cardinality(fact) > 13 THEN
    RAISE check_violation USING MESSAGE = 'a fact is a plain array of a predicate and up to 12 arguments';
  END IF;
  FOREACH name IN ARRAY fact LOOP
    IF name IS NULL OR octet_length(name) > 4096 THEN
      RAISE check_violation USING MESSAGE = 'a name in a fact may be neither NULL nor longer than 4096 bytes';
    END IF;
  END LOOP;
  arity := CASE
    WHEN fact[1] IN ('grant', 'deny', 'role_grant', 'property', 'eff_grant', 'eff_deny') THEN 3
    WHEN fact[1] IN ('actor', 'resource', 'member_of', 'child_of', 'peer', 'trust', 'level_covers', 'context') THEN 2
    WHEN fact[1] IN ('delegate', 'vouch') THEN 4
  END;
  IF fact[1] = 'permit' THEN
    RAISE check_violation USING MESSAGE = 'permit cannot be written', HINT = 'Write a grant.';
  ELSIF arity <> cardinality(fact) - 1 THEN
    RAISE check_violation USING MESSAGE = format('%s takes %s arguments, not %s', fact[1], arity, cardinality(fact) - 1);
  END IF;
  RETURN true;
END $$;
CREATE FUNCTION pdp.commit_durably() RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
  IF current_setting('synchronous_commit') = 'off' THEN
    PERFORM set_config('synchronous_commit', 'on', true);
  END IF;
END $$;
CREATE FUNCTION pdp.create_fact(fact text[], until timestamp with time zone DEFAULT NULL::timestamp with time zone) RETURNS boolean
    LANGUAGE plpgsql
    AS $_$
BEGIN
  INSERT INTO pdp.facts AS f (fact, until) VALUES ($1, $2)
    ON CONFLICT (key) DO UPDATE SET until = excluded.until WHERE f.until <= clock_timestamp();
  RETURN FOUND;
END $_$;
CREATE FUNCTION pdp.decisions_table(moment timestamp with time zone) RETURNS regclass
    LANGUAGE sql STABLE
    AS $$
  SELECT coalesce(to_regclass('pdp.decisions_' || to_char(moment AT TIME ZONE 'UTC', 'YYYY_MM_DD')),
    to_regclass('pdp.decisions_' || to_char(moment AT TIME ZONE 'UTC', 'YYYY_MM')))
$$;
CREATE FUNCTION pdp.delete_fact(fact text[]) RETURNS boolean
    LANGUAGE plpgsql
    AS $_$
BEGIN
  PERFORM pdp.check_fact($1);
  DELETE FROM pdp.facts WHERE key = pdp.fact_key($1);
  RETURN FOUND;
END $_$;
CREATE FUNCTION pdp.drop_decision_tables() RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET "TimeZone" TO 'UTC'
    SET lock_timeout TO '200ms'
    AS $_$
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
END $_$;
CREATE FUNCTION pdp.drop_key() RETURNS void
    LANGUAGE plpgsql
    AS $_$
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
END $_$;
CREATE FUNCTION pdp.fact_key(fact text[]) RETURNS bytea
    LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE
    AS $$
BEGIN
  RETURN pg_catalog.sha256(pg_catalog.convert_to(fact::text, 'UTF8'));
END $$;
CREATE FUNCTION pdp.log_change() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
DECLARE
  this_commit uuid := nullif(current_setting('pdp.commit_id', true), '');
BEGIN
  IF this_commit IS NULL THEN
    this_commit := set_config('pdp.commit_id', gen_random_uuid()::text, true);
    INSERT INTO pdp.commits (id) VALUES (this_commit);
  END IF;
  IF TG_TABLE_NAME = 'documents' THEN
    INSERT INTO pdp.changes (commit_id, withdrawn) VALUES (this_commit, false);
  ELSIF TG_OP = 'TRUNCATE' THEN
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') THEN
      RAISE feature_not_supported USING MESSAGE = 'pdp.facts can be truncated only in READ COMMITTED', HINT = 'Use DELETE.';
    END IF;
    INSERT INTO pdp.changes (commit_id, fact, withdrawn) SELECT this_commit, fact, true FROM pdp.facts;
  ELSE
    IF TG_OP = 'DELETE' OR TG_OP = 'UPDATE' AND OLD.fact <> NEW.fact THEN
      INSERT INTO pdp.changes (commit_id, fact, withdrawn) SELECT this_commit, OLD.fact, true
        WHERE NOT EXISTS (SELECT FROM pdp.facts WHERE key = OLD.key AND age(xmin) <= 0);
    END IF;
    IF TG_OP <> 'DELETE' THEN
      INSERT INTO pdp.changes (commit_id, fact, until, withdrawn) SELECT this_commit, fact, until, false
        FROM pdp.facts WHERE key = NEW.key AND age(xmin) <= 0;
    END IF;
  END IF;
  RETURN NULL;
END $$;
CREATE FUNCTION pdp.may_split_decisions() RETURNS boolean
    LANGUAGE plpgsql STABLE
    AS $$
BEGIN
  RETURN NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = 'pdp.decisions'::regclass AND tgname NOT IN ('begin_shipment', 'route_decision'))
    AND NOT (SELECT relrowsecurity FROM pg_class WHERE oid = 'pdp.decisions'::regclass)
    AND NOT EXISTS (SELECT FROM pg_publication_tables WHERE schemaname = 'pdp' AND tablename = 'decisions');
END $$;
CREATE FUNCTION pdp.minor_version() RETURNS integer
    LANGUAGE sql STABLE
    AS $$SELECT 2$$;
CREATE FUNCTION pdp.next_version() RETURNS bigint
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
DECLARE
  drawn bigint := nextval('pdp.versions');
  newest bigint := (SELECT max(version) FROM pdp.commits WHERE version >= drawn);
BEGIN
  IF newest IS NULL THEN
    RETURN drawn;
  END IF;
  RETURN setval('pdp.versions', newest + 1);
END $$;
CREATE FUNCTION pdp.number_commit() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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
CREATE FUNCTION pdp.prune() RETURNS boolean
    LANGUAGE plpgsql
    AS $$
DECLARE
  settings pdp.fleet := (SELECT f FROM pdp.fleet f);
  oldest_kept bigint;
  removed integer;
  more boolean;
BEGIN
  PERFORM pdp.allow_publishing();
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
CREATE FUNCTION pdp.reload() RETURNS void
    LANGUAGE plpgsql
    AS $$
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
CREATE FUNCTION pdp.repair_positions() RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  newest bigint;
BEGIN
  PERFORM pg_advisory_xact_lock(7365744, 4);
  newest := (SELECT max(position) FROM pdp.decisions);
  PERFORM setval('pdp.decisions_position_seq', newest) FROM pdp.decisions_position_seq WHERE last_value + is_called::integer <= newest;
END $$;
CREATE FUNCTION pdp.route_decision() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $_$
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
END $_$;
CREATE FUNCTION pdp.settled_position() RETURNS bigint
    LANGUAGE plpgsql
    AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(7365744, 3);
  RETURN (SELECT coalesce(max(position), 0) FROM pdp.decisions);
END $$;
CREATE FUNCTION pdp.token() RETURNS text
    LANGUAGE sql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$ SELECT id || '.' || (SELECT max(version) FROM pdp.commits) FROM pdp.fleet $$;
CREATE FUNCTION pdp.touch_fact(fact text[], until timestamp with time zone DEFAULT NULL::timestamp with time zone) RETURNS void
    LANGUAGE plpgsql
    AS $_$
BEGIN
  INSERT INTO pdp.facts (fact, until) VALUES ($1, $2) ON CONFLICT (key) DO UPDATE SET until = excluded.until;
END $_$;
CREATE FUNCTION pdp.write(updates jsonb, actor text, reason text) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
  given pdp.fact_update[] := ARRAY(SELECT u FROM jsonb_populate_recordset(NULL::pdp.fact_update, updates) u);
  refused integer;
BEGIN
  PERFORM set_config('pdp.actor', actor, true), set_config('pdp.reason', reason, true);
  PERFORM FROM pdp.facts WHERE key = ANY (ARRAY(SELECT pdp.fact_key(fact) FROM unnest(given))) ORDER BY key FOR UPDATE;
  DELETE FROM pdp.facts WHERE key = ANY (ARRAY(SELECT pdp.fact_key(fact) FROM unnest(given) WHERE op = 'delete'));
  INSERT INTO pdp.facts (fact, until) SELECT fact, until FROM unnest(given) WHERE op = 'touch' ORDER BY fact
    ON CONFLICT (key) DO UPDATE SET until = excluded.until;
  WITH created AS (
    INSERT INTO pdp.facts AS f (fact, until) SELECT fact, until FROM unnest(given) WHERE op = 'create' ORDER BY fact
      ON CONFLICT (key) DO UPDATE SET until = excluded.until WHERE f.until <= clock_timestamp() RETURNING fact)
  SELECT min(index) INTO refused FROM unnest(given) WHERE op = 'create' AND fact NOT IN (SELECT fact FROM created);
  IF refused IS NOT NULL THEN
    RAISE unique_violation USING MESSAGE = 'the fact exists', DETAIL = refused;
  END IF;
END $$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE pdp.changes (
    commit_id uuid NOT NULL,
    number bigint NOT NULL,
    fact text[],
    until timestamp with time zone,
    withdrawn boolean NOT NULL
);
ALTER TABLE pdp.changes ALTER COLUMN number ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME pdp.changes_number_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE pdp.commits (
    id uuid NOT NULL,
    version bigint,
    "time" timestamp with time zone,
    actor text,
    reason text
);
CREATE TABLE pdp.decisions (
    "position" bigint NOT NULL,
    instance text NOT NULL,
    seq bigint NOT NULL,
    id text NOT NULL,
    "time" timestamp with time zone NOT NULL,
    subject text NOT NULL,
    subject_kind text NOT NULL,
    action text NOT NULL,
    resource text NOT NULL,
    effect text NOT NULL,
    reason text NOT NULL,
    host text NOT NULL,
    route text NOT NULL,
    grants text[] NOT NULL,
    record json NOT NULL
);
CREATE TABLE pdp.decisions_2026_12_21 (
    "position" bigint,
    instance text,
    seq bigint,
    id text,
    "time" timestamp with time zone,
    subject text,
    subject_kind text,
    action text,
    resource text,
    effect text,
    reason text,
    host text,
    route text,
    grants text[],
    record json,
    CONSTRAINT decisions_2026_12_21_time_check CHECK ((("time" >= '2026-12-21 00:00:00+00'::timestamp with time zone) AND ("time" < '2026-12-22 00:00:00+00'::timestamp with time zone)))
)
INHERITS (pdp.decisions);
CREATE TABLE pdp.decisions_2026_12_22 (
    "position" bigint,
    instance text,
    seq bigint,
    id text,
    "time" timestamp with time zone,
    subject text,
    subject_kind text,
    action text,
    resource text,
    effect text,
    reason text,
    host text,
    route text,
    grants text[],
    record json,
    CONSTRAINT decisions_2026_12_22_time_check CHECK ((("time" >= '2026-12-22 00:00:00+00'::timestamp with time zone) AND ("time" < '2026-12-23 00:00:00+00'::timestamp with time zone)))
)
INHERITS (pdp.decisions);
ALTER TABLE pdp.decisions ALTER COLUMN "position" ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME pdp.decisions_position_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE pdp.documents (
    name text NOT NULL,
    body text NOT NULL
);
CREATE TABLE pdp.facts (
    fact text[] NOT NULL,
    until timestamp with time zone,
    key bytea GENERATED ALWAYS AS (pdp.fact_key(fact)) STORED NOT NULL,
    CONSTRAINT is_a_fact CHECK (pdp.check_fact(fact)),
    CONSTRAINT until_is_null_or_from_1970_to_9999 CHECK (((until > '1970-01-01 00:00:00+00'::timestamp with time zone) AND (until < '10000-01-01 00:00:00+00'::timestamp with time zone)))
);
ALTER TABLE ONLY pdp.facts REPLICA IDENTITY FULL;
CREATE TABLE pdp.fleet (
    only_row boolean DEFAULT true NOT NULL,
    id text DEFAULT "left"(md5((gen_random_uuid())::text), 12) NOT NULL,
    keep_changes interval DEFAULT '1 day'::interval,
    keep_expired interval DEFAULT '30 days'::interval,
    keep_decisions interval DEFAULT '90 days'::interval,
    pruned_at timestamp with time zone DEFAULT now() NOT NULL,
    CONSTRAINT fleet_only_row_check CHECK (only_row)
);
CREATE TABLE pdp.migrations (
    version integer NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);
CREATE SEQUENCE pdp.versions
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
INSERT INTO pdp.changes OVERRIDING SYSTEM VALUE VALUES ('3910d805-8a9a-4148-aada-e068ecf0b54c', 1, '{grant,bob,read,doc}', NULL, false);
INSERT INTO pdp.commits VALUES ('7387e0e5-1f91-4c8a-8cd7-ebccdb095d90', 1, '2026-12-21 06:12:50.942358+00', 'pdp', '');
INSERT INTO pdp.commits VALUES ('3910d805-8a9a-4148-aada-e068ecf0b54c', 2, '2026-12-21 06:12:52.860214+00', 'pdp', '');
INSERT INTO pdp.decisions_2026_12_21 VALUES (1, 'lqz557xurrdpxdggksa5tcfhym', 1, '01a2973b-4226-7da7-ab86-b0e9bcf18fc3', '2026-12-21 06:12:52.902856+00', 'bob', '', 'read', 'doc', 'allow', 'granted', '', '', '{"grant(bob, read, doc)"}', '{"seq":1,"instance":"lqz557xurrdpxdggksa5tcfhym","id":"01a2973b-4226-7da7-ab86-b0e9bcf18fc3","time":"2026-12-21T06:12:52.902856Z","subject":"bob","subject_kind":"","action":"read","resource":"doc","effect":"allow","reason":"granted","detail":"","revision":"481970f8fcdc1930","front":"api","host":"","route":"","method":"GET","path":"/v1/check","request_id":"","trace_id":"","dry_run":false,"constrained":false,"took_ns":273370,"proof":[{"fact":["permit","bob","read","doc"],"rule":"permit(S,A,R) :- eff_grant(S,A,R), not eff_deny(S,A,R).","source":"builtin","from":[1,3]},{"fact":["eff_grant","bob","read","doc"],"rule":"eff_grant(S,A,R) :- grant(S,A,R).","source":"builtin","from":[2]},{"fact":["grant","bob","read","doc"],"source":"written"},{"absent":["eff_deny","bob","read","doc"]}]}');
INSERT INTO pdp.facts VALUES ('{grant,bob,read,doc}', NULL, DEFAULT);
INSERT INTO pdp.fleet VALUES (true, '4ecf0a341a86', '1 day', '30 days', '90 days', '2026-12-21 06:12:50.942358+00');
INSERT INTO pdp.migrations VALUES (1, '2026-12-21 06:12:50.942358+00');
INSERT INTO pdp.migrations VALUES (2, '2026-12-21 06:12:50.942358+00');
SELECT pg_catalog.setval('pdp.changes_number_seq', 1, true);
SELECT pg_catalog.setval('pdp.decisions_position_seq', 1, true);
SELECT pg_catalog.setval('pdp.versions', 2, true);
ALTER TABLE ONLY pdp.changes
    ADD CONSTRAINT changes_pkey PRIMARY KEY (commit_id, number);
ALTER TABLE ONLY pdp.commits
    ADD CONSTRAINT commits_pkey PRIMARY KEY (id);
ALTER TABLE ONLY pdp.commits
    ADD CONSTRAINT commits_version_key UNIQUE (version);
ALTER TABLE ONLY pdp.decisions_2026_12_21
    ADD CONSTRAINT decisions_2026_12_21_pkey PRIMARY KEY (instance, seq);
ALTER TABLE ONLY pdp.decisions_2026_12_21
    ADD CONSTRAINT decisions_2026_12_21_position_key UNIQUE ("position");
ALTER TABLE ONLY pdp.decisions_2026_12_22
    ADD CONSTRAINT decisions_2026_12_22_pkey PRIMARY KEY (instance, seq);
ALTER TABLE ONLY pdp.decisions_2026_12_22
    ADD CONSTRAINT decisions_2026_12_22_position_key UNIQUE ("position");
ALTER TABLE ONLY pdp.decisions
    ADD CONSTRAINT decisions_pkey PRIMARY KEY (instance, seq);
ALTER TABLE ONLY pdp.decisions
    ADD CONSTRAINT decisions_position_key UNIQUE ("position");
ALTER TABLE ONLY pdp.documents
    ADD CONSTRAINT documents_pkey PRIMARY KEY (name);
ALTER TABLE ONLY pdp.facts
    ADD CONSTRAINT facts_pkey UNIQUE (key);
ALTER TABLE ONLY pdp.fleet
    ADD CONSTRAINT fleet_pkey PRIMARY KEY (only_row);
ALTER TABLE ONLY pdp.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (version);
CREATE INDEX decisions_2026_12_21_id_idx ON pdp.decisions_2026_12_21 USING btree (id);
CREATE INDEX decisions_2026_12_21_left_position_idx ON pdp.decisions_2026_12_21 USING btree ("left"(subject, 200), "position");
CREATE INDEX decisions_2026_12_21_left_position_idx1 ON pdp.decisions_2026_12_21 USING btree ("left"(resource, 200), "position");
CREATE INDEX decisions_2026_12_21_time_idx ON pdp.decisions_2026_12_21 USING btree ("time");
CREATE INDEX decisions_2026_12_22_id_idx ON pdp.decisions_2026_12_22 USING btree (id);
CREATE INDEX decisions_2026_12_22_left_position_idx ON pdp.decisions_2026_12_22 USING btree ("left"(subject, 200), "position");
CREATE INDEX decisions_2026_12_22_left_position_idx1 ON pdp.decisions_2026_12_22 USING btree ("left"(resource, 200), "position");
CREATE INDEX decisions_2026_12_22_time_idx ON pdp.decisions_2026_12_22 USING btree ("time");
CREATE INDEX decisions_by_id ON pdp.decisions USING btree (id);
CREATE INDEX decisions_by_resource ON pdp.decisions USING btree ("left"(resource, 200), "position");
CREATE INDEX decisions_by_subject ON pdp.decisions USING btree ("left"(subject, 200), "position");
CREATE INDEX decisions_by_time ON pdp.decisions USING btree ("time");
CREATE INDEX facts_by_until ON pdp.facts USING btree (until) WHERE (until IS NOT NULL);
CREATE TRIGGER begin_shipment BEFORE INSERT ON pdp.decisions FOR EACH STATEMENT EXECUTE FUNCTION pdp.begin_shipment();
CREATE TRIGGER log_documents AFTER INSERT OR DELETE OR UPDATE OR TRUNCATE ON pdp.documents FOR EACH STATEMENT EXECUTE FUNCTION pdp.log_change();
CREATE TRIGGER log_rows AFTER INSERT OR DELETE ON pdp.facts FOR EACH ROW EXECUTE FUNCTION pdp.log_change();
CREATE TRIGGER log_truncate BEFORE TRUNCATE ON pdp.facts FOR EACH STATEMENT EXECUTE FUNCTION pdp.log_change();
CREATE TRIGGER log_updates AFTER UPDATE ON pdp.facts FOR EACH ROW WHEN (((old.fact <> new.fact) OR (old.until IS DISTINCT FROM new.until))) EXECUTE FUNCTION pdp.log_change();
CREATE CONSTRAINT TRIGGER number_commit AFTER INSERT ON pdp.commits DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION pdp.number_commit();
CREATE TRIGGER route_decision BEFORE INSERT ON pdp.decisions FOR EACH ROW EXECUTE FUNCTION pdp.route_decision();
REVOKE ALL ON FUNCTION pdp.begin_shipment() FROM PUBLIC;
REVOKE ALL ON FUNCTION pdp.drop_key() FROM PUBLIC;
REVOKE ALL ON FUNCTION pdp.log_change() FROM PUBLIC;
REVOKE ALL ON FUNCTION pdp.number_commit() FROM PUBLIC;
REVOKE ALL ON FUNCTION pdp.route_decision() FROM PUBLIC;
