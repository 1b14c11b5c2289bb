package fleet_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
	"github.com/rose-ash/pdp/internal/testkit/cluster"
)

func TestReplicationAndCrashes(t *testing.T) {
	t.Parallel()
	server := testkit.StartPostgres(t, "wal_level=logical", "wal_retrieve_retry_interval=100ms", "synchronous_commit=off", "wal_writer_delay=10s")
	t.Run("a crash with synchronous_commit off", func(t *testing.T) {
		s := newSite(t, server)
		sidecar := s.serve(t)
		sidecar.Write(t, "touch grant bob read doc")
		s.sql(t, "CHECKPOINT")
		sidecar.Write(t, "delete grant bob read doc")
		s.Stop()
		must(t, s.Start())
		if left := testkit.SQL(t, s.url, "SELECT fact FROM pdp.facts"); left != "" {
			t.Fatalf("%s is back", left)
		}
	})
	t.Run("a move by logical replication", func(t *testing.T) { aMove(t, newSite(t, server), newSite(t, server)) })
}

func aMove(t *testing.T, from, to site) {
	// Editing the service file moves the database's name, and leaves the connections to the old one open.
	services := filepath.Join(t.TempDir(), "services")
	pointAt := func(s site) {
		must(t, os.WriteFile(services+".new", fmt.Appendf(nil, "[fleet]\ndbname=%s\n", s.database(t)), 0o600))
		must(t, os.Rename(services+".new", services))
	}
	pointAt(from)
	sidecar := from.serve(t, "--postgres", from.URL("")+"&service=fleet&servicefile="+services)
	sidecar.Expect(t, "bob read doc", sidecar.Write(t, "touch grant bob read doc", "touch grant cy read doc"), "granted")
	from.awaitRecords(t, 1)
	from.sql(t, "CREATE TABLE orders (id integer PRIMARY KEY); CREATE PUBLICATION everything FOR ALL TABLES")
	subscribe(t, from, to)
	sidecar.Expect(t, "cy read doc", sidecar.Write(t, "delete grant cy read doc"), "no_grant")

	// Upkeep would make a table for today again, were the decisions not published.
	from.sql(t, "DO $$ BEGIN EXECUTE 'ALTER TABLE ' || pdp.decisions_table(now() + '1 day') || ' RENAME TO decisions_later'; END $$; SELECT pdp.prune()")
	testkit.Contains(t, testkit.SQL(t, from.url, "SELECT pdp.decisions_table(now() + '1 day') IS NULL"), "t")
	copyFacts(t, from, "{long,"+incompressible(4000)+"}\t2001-01-01\n") // upkeep deletes it
	from.sql(t, "UPDATE pdp.facts SET until = '2999-01-01' WHERE until IS NULL; UPDATE pdp.fleet SET keep_changes = '0'; SELECT pdp.prune()")
	from.awaitRecords(t, 2)
	from.sql(t, "SET synchronous_commit = on; INSERT INTO orders VALUES (1)")
	testkit.Eventually(t, "the subscriber to follow", func() bool {
		return testkit.SQL(t, to.url, "SELECT count(*), (SELECT string_agg(fact[2], ' ') FROM pdp.facts) FROM orders") == "1|bob"
	})

	testkit.SQL(t, to.url, "DROP SUBSCRIPTION copy")
	testkit.SQL(t, to.url, "ALTER DATABASE "+from.database(t)+" SET default_transaction_read_only = on")
	testkit.SQL(t, from.url, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
		WHERE datname = current_database() AND application_name = 'pdp' AND query NOT LIKE '%LATERAL%'`)
	testkit.Contains(t, sidecar.Call(t, http.MethodPost, "/v1/facts", testkit.Updates("delete grant bob read doc")).Body, "read-only")
	pointAt(to)
	sidecar.Write(t, "delete grant bob read doc")
	sidecar.Expect(t, "bob read doc", "", "no_grant")
	to.awaitRecords(t, 3)
	testkit.Contains(t, testkit.SQL(t, to.url, "SELECT string_agg(seq::text, ' ' ORDER BY position) FROM pdp.decisions"), "1 2 3")
}

// subscribe copies a database's schema, and then its rows and changes.
func subscribe(t *testing.T, from, to site) {
	program := func(name string, args ...string) *exec.Cmd {
		path, err := cluster.Program(name)
		must(t, err)
		return exec.Command(path, args...)
	}
	restore := program("psql", "--no-psqlrc", "--set=ON_ERROR_STOP=1", to.url)
	restore.Stdin = strings.NewReader(testkit.MustRun(t, program("pg_dump", "--schema-only", "--no-publications", from.url)))
	testkit.MustRun(t, restore)
	testkit.SQL(t, from.url, "SELECT pg_create_logical_replication_slot('copy', 'pgoutput')") // a subscription cannot, in its own cluster
	testkit.SQL(t, to.url, "CREATE SUBSCRIPTION copy CONNECTION '"+from.url+"' PUBLICATION everything WITH (create_slot = false)")
	testkit.Eventually(t, "the first copy", func() bool {
		from.sql(t, "SET synchronous_commit = on; SELECT pg_logical_emit_message(true, '', '')") // the copy ends only as the log moves on
		return testkit.SQL(t, to.url, "SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel") == "t"
	})
}
