package fleet_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/testkit"
)

// TestOneCluster shares a cluster among the cases that never stop it. Each has a database of its own.
func TestOneCluster(t *testing.T) {
	t.Parallel()
	cluster := testkit.StartPostgres(t)
	for name, run := range map[string]func(*testing.T, site){
		"transactions out of order":    transactionsOutOfOrder,
		"every kind of statement":      everyKindOfStatement,
		"nested statements":            nestedStatements,
		"an old snapshot":              anOldSnapshot,
		"a restore not yet noticed":    aRestoreNotYetNoticed,
		"writes through one that lags": writesThroughOneThatLags,
		"a schema with its facts":      aSchemaWithItsFacts,
		"replay":                       replayOfAFleet,
		"malformed facts":              malformedFacts,
		"conflicts across sidecars":    conflictsAcrossSidecars,
		"notifications and polling":    notificationsAndPolling,
		"a pruned log":                 aPrunedLog,
		"a restored database":          aRestoredDatabase,
		"starting all at once":         startingAllAtOnce,
		"newer and foreign databases":  newerAndForeignDatabases,
		"switching between the stores": switchingStores,
		"the sample of version 2":      func(t *testing.T, s site) { theSampleDatabase(t, s, "2") },
		"the sample of version 2.2":    func(t *testing.T, s site) { theSampleDatabase(t, s, "2.2") },
		"documents":                    documents,
		"the fleet's audit log":        theFleetsAuditLog,

		"a sequence that fell behind":     aSequenceThatFellBehind,
		"changes that bypass the log":     changesThatBypassTheLog,
		"row security that hides facts":   rowSecurityThatHidesFacts,
		"a clock that is ahead":           aDatabaseWhoseClockIsAhead,
		"shedding old days":               sheddingOldDays,
		"a copied data directory":         aCopiedDataDirectory,
		"large shipments":                 largeShipments,
		"sending denies or nothing":       sendingDeniesOrNothing,
		"read-only for a moment":          readOnlyForAMoment,
		"libpq's parameters":              libpqParameters,
		"a rotated password":              aRotatedPassword,
		"stopping with a backlog":         stoppingWithABacklog,
		"stopping while it hangs":         stoppingWhileTheDatabaseHangs,
		"behind PgBouncer":                behindPgBouncer,
		"a rolling update":                aRollingUpdate,
		"a revocation the release missed": aRevocationThatTheReleaseMissed,
		"a role that cannot migrate":      aRoleThatCannotMigrate,
		"SQL written for the release":     sqlWrittenForTheRelease,
		"facts without their key":         factsWithoutTheirKey,
		"additions to the decisions":      additionsToTheDecisions,
		"default privileges":              defaultPrivileges,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, newSite(t, cluster))
		})
	}
}

// session is an application's connection, which keeps its transaction between calls.
func session(t *testing.T, url string) func(statements string) error {
	t.Helper()
	conn, err := pgconn.Connect(t.Context(), url)
	must(t, err)
	t.Cleanup(func() { conn.Close(t.Context()) })
	return func(statements string) error { return conn.Exec(t.Context(), statements).Close() }
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func touch(subject string) string {
	return "SELECT pdp.touch_fact('{grant," + subject + ",read,doc}');"
}

// expectGrants requires that the sidecar's written facts be grants to exactly these subjects.
func expectGrants(t *testing.T, sidecar *testkit.Writable, token, subjects string) {
	t.Helper()
	var got []string
	for _, listed := range testkit.Answer[struct{ Facts []struct{ Fact []string } }](t, sidecar, http.MethodGet, "/v1/facts?source=written&at_least="+token, "").Facts {
		got = append(got, listed.Fact[1])
	}
	if strings.Join(got, " ") != subjects {
		t.Fatalf("grants to %v, want %s", got, subjects)
	}
}

func transactionsOutOfOrder(t *testing.T, s site) {
	sidecar := s.serve(t)
	early, undone := session(t, s.url), session(t, s.url)
	must(t, early("BEGIN ISOLATION LEVEL SERIALIZABLE; SAVEPOINT a;"+touch("dropped")+"ROLLBACK TO a;"+touch("early")))
	must(t, undone("BEGIN;"+touch("undone")))
	expectGrants(t, sidecar, sidecar.Write(t, "touch grant late read doc"), "late")
	must(t, undone("SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK"))
	must(t, early("COMMIT"))
	expectGrants(t, sidecar, s.sql(t, "SELECT"), "early late")
	must(t, early("BEGIN; SET CONSTRAINTS ALL IMMEDIATE;"+touch("one")+touch("two")+"COMMIT"))
	expectGrants(t, sidecar, s.sql(t, "SELECT"), "early late one two")
	if loads := statusOf(t, sidecar).Postgres.FullLoads; loads != 1 {
		t.Fatalf("%d full loads: the log should have been enough", loads)
	}
}

func everyKindOfStatement(t *testing.T, s site) {
	sidecar := s.serve(t)
	s.sql(t, "CREATE ROLE app; GRANT USAGE ON SCHEMA pdp TO app; GRANT SELECT, INSERT, UPDATE, DELETE ON pdp.facts TO app")
	const app = "SET ROLE app; SET LOCAL pdp.actor = 'user:cy'; SET LOCAL pdp.reason = 'shared';"
	for _, step := range []struct{ statements, subjects string }{
		{app + touch("a") + "INSERT INTO pdp.facts (fact) VALUES ('{grant,b,read,doc}'); SELECT pdp.token()", "a b"},
		{app + "UPDATE pdp.facts SET fact[2] = 'c' WHERE fact[2] = 'b'", "a c"},
		{app + "SELECT pdp.delete_fact('{grant,a,read,doc}');" + touch("a") + touch("d") + "DELETE FROM pdp.facts WHERE fact[2] = 'd'", "a c"},
		{"UPDATE pdp.facts SET until = '2001-01-01' WHERE fact[2] = 'c'; SELECT pdp.prune()", "a"},
		{"TRUNCATE pdp.facts;" + touch("e"), "e"},
		{"INSERT INTO pdp.facts SELECT ARRAY['grant', 'f' || n, 'read', 'doc'] FROM generate_series(1, 2) n", "e f1 f2"},
	} {
		expectGrants(t, sidecar, s.sql(t, step.statements), step.subjects)
	}
	sidecar.Await(t, "the grant activity", func() bool {
		history := testkit.Run(t, sidecar.Command(t, "audit", "grants", "grant(b, read, doc)")).Stdout
		return strings.Contains(strings.Join(strings.Fields(history), " "), "revoked written user:cy shared")
	})
}

func malformedFacts(t *testing.T, s site) {
	sidecar, app := s.serve(t), session(t, s.url)
	bad := []string{
		"'{}'", "'{{deny,a},{b,c}}'", "'[0:3]={deny,a,b,c}'", "'{deny,a,NULL,c}'", "'{permit,a,b,c}'", "ARRAY['p', repeat('x', 4097)]",
		"'{deny,a,b,c}', 'infinity'", "'{deny,a,b,c}', '0001-01-01'",
	}
	for predicate, columns := range policy.Columns {
		fact := predicate + strings.Repeat(",x", len(columns))
		must(t, app("SELECT pdp.delete_fact('{"+fact+"}')"))
		bad = append(bad, "'{"+fact+",x}'")
	}
	for _, arguments := range bad {
		if err := app("SELECT pdp.touch_fact(" + arguments + ")"); err == nil || !strings.Contains(err.Error(), "23514") {
			t.Errorf("%s: got %v", arguments, err)
		}
	}
	sidecar.Expect(t, "ann read doc", s.sql(t, "SELECT pdp.touch_fact('{denny,ann,read,doc}')"), "granted")
	testkit.Contains(t, sidecar.Call(t, http.MethodGet, "/v1/status", "").Body, "did you mean deny")
	sidecar.Write(t, "delete denny ann read doc")

	odd := `{"a,\b}NULL'` + incompressible(4000)
	sidecar.Expect(t, odd+" read NULL", sidecar.Write(t, "create grant "+odd+" read NULL"), "granted")
	testkit.Eventually(t, "its record", func() bool { return testkit.SQL(t, s.url, "SELECT count(*) FROM pdp.decisions") == "2" })
}

func conflictsAcrossSidecars(t *testing.T, s site) {
	first, second := s.serve(t), s.serve(t)
	first.Write(t, "create grant bob read doc")
	refused := second.Call(t, http.MethodPost, "/v1/facts", testkit.Updates("touch grant zed read doc", "touch grant al read doc", "create grant bob read doc"))
	testkit.Contains(t, refused.Body, `"status":409`, "updates[2]")
	expectGrants(t, first, second.Write(t, "delete grant bob read doc", "create grant cy read doc"), "cy")
	testkit.MustRun(t, first.Command(t, "facts", "add", "grant(cy, read, doc)", "--until", "2020-01-01T00:00:00.1234567Z"))
	first.Expect(t, "cy read doc", second.Write(t, "create grant cy read doc"), "granted")
}

// silence ends the database's notifications.
func (s site) silence(t *testing.T) {
	t.Helper()
	s.sql(t, "DO $$ BEGIN EXECUTE replace(pg_get_functiondef('pdp.number_commit'::regproc), 'NOTIFY pdp;', ''); END $$")
}

func notificationsAndPolling(t *testing.T, s site) {
	listening, polling := s.serve(t, "--postgres-poll=1h"), s.serve(t, "--postgres-poll=50ms")
	s.sql(t, touch("bob"))
	listening.Await(t, "the notified change", func() bool { return listening.Reason(t, "bob read doc", "") == "granted" })

	s.silence(t)
	token := s.sql(t, touch("cy"))
	polling.Await(t, "the silent change", func() bool { return polling.Reason(t, "cy read doc", "") == "granted" })
	listening.Expect(t, "cy read doc", "", "no_grant")
	listening.Expect(t, "cy read doc", token, "granted")
}

func aPrunedLog(t *testing.T, s site) {
	sidecar := s.serve(t)
	sidecar.Write(t, "touch grant a read doc", "touch grant b read doc")
	sidecar.Stop()
	s.sql(t, "SELECT pdp.delete_fact('{grant,a,read,doc}')")
	s.sql(t, touch("c")+"UPDATE pdp.fleet SET keep_changes = '0'")
	member, _ := s.join(t, s.url, t.TempDir())
	for _, step := range []struct {
		interval time.Duration
		left     string
	}{{time.Hour, "4|4"}, {0, "1|1"}} {
		must(t, member.Upkeep(t.Context(), step.interval, time.Now()))
		if left := testkit.SQL(t, s.url, "SELECT count(*), (SELECT count(*) FROM pdp.changes) FROM pdp.commits"); left != step.left {
			t.Fatalf("the log has %s commits and changes, want %s", left, step.left)
		}
	}
	sidecar = sidecar.Again(t)
	expectGrants(t, sidecar, "", "b c")
	sidecar.Stop()
	testkit.Contains(t, testkit.MustRun(t, sidecar.Command(t, "audit", "grants", "grant(a, read, doc)")), "revoked")
	if got := testkit.MustRun(t, sidecar.Command(t, "query", "--policy", s.policy, "--data-dir", sidecar.DataDir, "grant(S, read, doc)")); got != "ann\nb\nc\n" {
		t.Fatalf("the copy has grants to %q", got)
	}
}

// A restored database gives out the same versions again, for other changes.
func aRestoredDatabase(t *testing.T, s site) {
	s.serve(t).Stop()
	testkit.SQL(t, s.URL("postgres"), "CREATE DATABASE restored TEMPLATE "+testkit.SQL(t, s.url, "SELECT current_database()"))
	sidecar := s.serve(t)
	sidecar.Write(t, "touch grant lost read doc")
	sidecar.Stop()
	s.url = s.URL("restored")
	s.sql(t, touch("a"))
	s.sql(t, touch("b"))
	restarted := s.serve(t, "--data-dir", sidecar.DataDir)
	expectGrants(t, restarted, "", "a b")
	const warning = "went back in time"
	testkit.Contains(t, restarted.Call(t, http.MethodGet, "/v1/status", "").Body, warning)
	testkit.Contains(t, testkit.Get(t, restarted.Health("/metrics")).Body, "pdp_postgres_rewinds_total 1")
	expectGrants(t, restarted, s.sql(t, "SELECT pdp.reload(); "+touch("c")), "a b c")
	if count := strings.Count(restarted.Output(), warning); count != 1 {
		t.Errorf("lost writes were logged %d times, though a reload loses none", count)
	}
}

func startingAllAtOnce(t *testing.T, s site) {
	var sidecars []*testkit.Process
	for range 6 {
		cmd := exec.Command(testkit.PDP(t), "serve", "--policy", s.policy, "--data-dir", t.TempDir(), "--audit=off",
			"--grpc-addr=", "--http-addr=", "--health-addr=", "--api-addr", testkit.FreeAddr(t))
		cmd.Env = append(testkit.Environ(), "PDP_POSTGRES="+s.url)
		sidecars = append(sidecars, testkit.Start(t, cmd))
	}
	for _, sidecar := range sidecars {
		sidecar.Await(t, "it to be ready", func() bool { return strings.Contains(sidecar.Output(), "msg=ready") })
	}
	if got := testkit.SQL(t, s.url, "SELECT count(*) = max(version) FROM pdp.migrations"); got != "t" {
		t.Fatalf("each migration should be recorded once: %s", got)
	}
}

func newerAndForeignDatabases(t *testing.T, s site) {
	sidecar := s.serve(t, "--postgres-poll=50ms")
	sidecar.Write(t, "touch deny ann read doc")
	for _, step := range []struct{ statements, complaint string }{
		{"INSERT INTO pdp.migrations VALUES (999)", "upgrade pdp"},
		{"DELETE FROM pdp.migrations WHERE version = 999; UPDATE pdp.fleet SET id = 'other'", "the fleet other"},
		{"DROP SCHEMA pdp CASCADE", "no tables of pdp"},
	} {
		testkit.SQL(t, s.url, step.statements)
		sidecar.Await(t, step.complaint, func() bool { return strings.Contains(statusOf(t, sidecar).Postgres.Error, step.complaint) })
		sidecar.Expect(t, "ann read doc", "", "denied")
		testkit.Contains(t, sidecar.Call(t, http.MethodPost, "/v1/facts", testkit.Updates("touch actor a b")).Body, "nothing was written")
	}
}

func switchingStores(t *testing.T, s site) {
	alone, member := testkit.ServeWritable(t, s.policy), s.serve(t)
	for _, sidecar := range []*testkit.Writable{alone, member} {
		sidecar.Write(t, "touch deny ann read doc")
		sidecar.Stop()
	}
	testkit.Contains(t, testkit.ServeFails(t, s.policy, "--data-dir", alone.DataDir, "--postgres", s.url), "pdp facts export")
	testkit.Contains(t, testkit.ServeFails(t, s.policy, "--data-dir", member.DataDir), "start with --postgres")
	for i, url := range []string{
		strings.Replace(s.url, "hunter2", "wrong-hunter2", 1),
		fmt.Sprintf("postgres://pdp:x@hunter2@%s/db", s.Addr),
		fmt.Sprintf("postgres://pdp:hunter2@%s/db?sslmode=odd", s.Addr),
		"host=127.0.0.1 password='hunter2",
	} {
		if output := testkit.ServeFails(t, s.policy, "--data-dir", t.TempDir(), "--postgres", url); strings.Contains(output, "hunter2") || !strings.Contains(output, "--postgres") {
			t.Errorf("URL %d: %s", i, output)
		}
	}
}

func theSampleDatabase(t *testing.T, s site, version string) {
	testkit.SQL(t, s.url, testkit.ReadFile(t, "testdata/version-"+version+".sql"))
	sidecar := s.serve(t)
	expectGrants(t, sidecar, sidecar.Write(t, "touch grant cy read doc"), "bob cy")
	testkit.Contains(t, testkit.MustRun(t, sidecar.Command(t, "audit", "list", "--postgres", s.url, "--subject", "bob")), "bob")
	tail := testkit.Start(t, sidecar.Command(t, "audit", "tail", "-f", "--postgres", s.url))
	tail.Await(t, "the old record", func() bool { return strings.Contains(tail.Output(), "bob") })
	sidecar.Expect(t, "newcomer read doc", "", "no_grant")
	tail.Await(t, "the new record", func() bool { return strings.Contains(tail.Output(), "newcomer") })
}

// incompressible gives text that PostgreSQL cannot squeeze into an index entry.
func incompressible(length int) string {
	var text strings.Builder
	for text.Len() < length {
		text.WriteString(rand.Text())
	}
	return text.String()[:length]
}
