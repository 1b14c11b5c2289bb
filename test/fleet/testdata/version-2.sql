-- A database at schema version 2, as pg_dump --inserts wrote it, less its comments.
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
CREATE FUNCTION pdp.begin_shipment() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
  PERFORM pg_advisory_xact_lock_shared(7365744, 3);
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
CREATE FUNCTION pdp.create_fact(fact text[], until timestamp with time zone DEFAULT NULL::timestamp with time zone) RETURNS boolean
    LANGUAGE plpgsql
    AS $_$
BEGIN
  INSERT INTO pdp.facts AS f (fact, until) VALUES ($1, $2)
    ON CONFLICT (key) DO UPDATE SET until = excluded.until WHERE f.until <= clock_timestamp();
  RETURN FOUND;
END $_$;
CREATE FUNCTION pdp.delete_fact(fact text[]) RETURNS boolean
    LANGUAGE plpgsql
    AS $_$
BEGIN
  PERFORM pdp.check_fact($1);
  DELETE FROM pdp.facts WHERE key = pdp.fact_key($1);
  RETURN FOUND;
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
    AS $$
DECLARE
  -- A rollback to a savepoint undoes this setting together with the row that it names.
  this_commit uuid := nullif(current_setting('pdp.commit_id', true), '');
BEGIN
  IF this_commit IS NULL THEN
    this_commit := set_config('pdp.commit_id', gen_random_uuid()::text, true);
    INSERT INTO pdp.commits (id) VALUES (this_commit);
  END IF;
  IF TG_TABLE_NAME = 'documents' THEN
    INSERT INTO pdp.changes (commit_id, withdrawn) VALUES (this_commit, false);
  ELSIF TG_OP = 'TRUNCATE' THEN
    INSERT INTO pdp.changes (commit_id, fact, withdrawn) SELECT this_commit, fact, true FROM pdp.facts;
  ELSE
    IF TG_OP = 'DELETE' OR TG_OP = 'UPDATE' AND OLD.fact <> NEW.fact THEN
      INSERT INTO pdp.changes (commit_id, fact, withdrawn) VALUES (this_commit, OLD.fact, true);
    END IF;
    IF TG_OP <> 'DELETE' THEN
      INSERT INTO pdp.changes (commit_id, fact, until, withdrawn) VALUES (this_commit, NEW.fact, NEW.until, false);
    END IF;
  END IF;
  RETURN NULL;
END $$;
CREATE FUNCTION pdp.number_commit() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(7365744, 2);
  UPDATE pdp.commits SET
    version = nextval('pdp.versions'),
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
  more boolean;
BEGIN
  -- The last of the old commits stays: a server that has seen it can still go on from there.
  SELECT max(version), count(*) = 10000 INTO oldest_kept, more
    FROM (SELECT version, time FROM pdp.commits ORDER BY version LIMIT 10000) oldest WHERE time < now() - settings.keep_changes;
  WITH gone AS (DELETE FROM pdp.commits WHERE version < oldest_kept RETURNING id)
    DELETE FROM pdp.changes WHERE commit_id = ANY (ARRAY(SELECT id FROM gone));
  DELETE FROM pdp.decisions WHERE position = ANY (ARRAY(
    SELECT position FROM pdp.decisions WHERE time < now() - settings.keep_decisions ORDER BY time LIMIT 10000));
  more := more OR FOUND;
  PERFORM set_config('pdp.actor', 'pdp', true), set_config('pdp.reason', 'it expired long ago', true);
  DELETE FROM pdp.facts WHERE key = ANY (ARRAY(
    SELECT key FROM pdp.facts WHERE until < now() - settings.keep_expired LIMIT 1000 FOR UPDATE SKIP LOCKED));
  RETURN more OR FOUND;
END $$;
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
INSERT INTO pdp.changes OVERRIDING SYSTEM VALUE VALUES ('6eaed6e0-aea7-4bf2-b39b-cf71194a9531', 1, '{grant,bob,read,doc}', NULL, false);
INSERT INTO pdp.commits VALUES ('ed5e6eb8-a583-49f9-9ee2-b8b2ae67a347', 1, '2026-12-20 02:33:42.841583+00', 'pdp', '');
INSERT INTO pdp.commits VALUES ('6eaed6e0-aea7-4bf2-b39b-cf71194a9531', 2, '2026-12-20 02:33:43.616391+00', 'user:ann', 'shared');
INSERT INTO pdp.decisions OVERRIDING SYSTEM VALUE VALUES (1, 'irlxzwsbsebghrojnyvnorxjvv', 1, '01a2914c-427b-7f0d-8217-4f8165a2bf55', '2026-12-20 02:33:43.803941+00', 'bob', '', 'read', 'doc', 'allow', 'granted', '', '', '{"grant(bob, read, doc)"}', '{"seq":1,"instance":"irlxzwsbsebghrojnyvnorxjvv","id":"01a2914c-427b-7f0d-8217-4f8165a2bf55","time":"2026-12-20T02:33:43.803941Z","subject":"bob","subject_kind":"","action":"read","resource":"doc","effect":"allow","reason":"granted","detail":"","revision":"024fe296fe845509","front":"api","host":"","route":"","method":"GET","path":"/v1/check","request_id":"","trace_id":"","dry_run":false,"constrained":false,"took_ns":179778,"proof":[{"fact":["permit","bob","read","doc"],"rule":"permit(S,A,R) :- eff_grant(S,A,R), not eff_deny(S,A,R).","source":"builtin","from":[1,3]},{"fact":["eff_grant","bob","read","doc"],"rule":"eff_grant(S,A,R) :- grant(S,A,R).","source":"builtin","from":[2]},{"fact":["grant","bob","read","doc"],"source":"written"},{"absent":["eff_deny","bob","read","doc"]}]}');
INSERT INTO pdp.facts VALUES ('{grant,bob,read,doc}', NULL, DEFAULT);
INSERT INTO pdp.fleet VALUES (true, '57427843dc0b', '1 day', '30 days', '90 days', '2026-12-20 02:33:42.841583+00');
INSERT INTO pdp.migrations VALUES (1, '2026-12-20 02:33:42.841583+00');
INSERT INTO pdp.migrations VALUES (2, '2026-12-20 02:33:42.841583+00');
SELECT pg_catalog.setval('pdp.changes_number_seq', 1, true);
SELECT pg_catalog.setval('pdp.decisions_position_seq', 1, true);
SELECT pg_catalog.setval('pdp.versions', 2, true);
ALTER TABLE ONLY pdp.changes
    ADD CONSTRAINT changes_pkey PRIMARY KEY (commit_id, number);
ALTER TABLE ONLY pdp.commits
    ADD CONSTRAINT commits_pkey PRIMARY KEY (id);
ALTER TABLE ONLY pdp.commits
    ADD CONSTRAINT commits_version_key UNIQUE (version);
ALTER TABLE ONLY pdp.decisions
    ADD CONSTRAINT decisions_pkey PRIMARY KEY (instance, seq);
ALTER TABLE ONLY pdp.decisions
    ADD CONSTRAINT decisions_position_key UNIQUE ("position");
ALTER TABLE ONLY pdp.documents
    ADD CONSTRAINT documents_pkey PRIMARY KEY (name);
ALTER TABLE ONLY pdp.facts
    ADD CONSTRAINT facts_pkey PRIMARY KEY (key);
ALTER TABLE ONLY pdp.fleet
    ADD CONSTRAINT fleet_pkey PRIMARY KEY (only_row);
ALTER TABLE ONLY pdp.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (version);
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
REVOKE ALL ON FUNCTION pdp.log_change() FROM PUBLIC;
REVOKE ALL ON FUNCTION pdp.number_commit() FROM PUBLIC;
