package fleet_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/facts/postgres"
	"github.com/rose-ash/pdp/internal/testkit"
)

// copyFacts runs a COPY in each direction, with no list of columns, and returns what the table then holds.
func copyFacts(t *testing.T, s site, rows string) string {
	t.Helper()
	conn, err := pgconn.Connect(t.Context(), s.url)
	must(t, err)
	defer conn.Close(t.Context())
	_, err = conn.CopyFrom(t.Context(), strings.NewReader(rows), "COPY pdp.facts FROM STDIN")
	must(t, err)
	var all strings.Builder
	_, err = conn.CopyTo(t.Context(), &all, "COPY pdp.facts TO STDOUT")
	must(t, err)
	return all.String()
}

func sqlWrittenForTheRelease(t *testing.T, s site) {
	testkit.SQL(t, s.url, testkit.ReadFile(t, "testdata/version-2.sql"))
	sidecar := s.serve(t)
	s.awaitMigration(t, sidecar)
	if got := copyFacts(t, s, "{grant,cy,read,doc}\t\\N\n"); got != "{grant,bob,read,doc}\t\\N\n{grant,cy,read,doc}\t\\N\n" {
		t.Errorf("COPY gave %q", got)
	}
	const expire = "INSERT INTO pdp.facts VALUES ('{grant,%s,read,doc}', '2001-01-01') ON CONFLICT %s DO UPDATE SET until = excluded.until;"
	token := s.sql(t, touch("dee")+fmt.Sprintf(expire, "bob", "(key)")+fmt.Sprintf(expire, "dee", "ON CONSTRAINT facts_pkey"))
	for subject, reason := range map[string]string{"bob": "no_grant", "cy": "granted", "dee": "no_grant"} {
		sidecar.Expect(t, subject+" read doc", token, reason)
	}

	// COPY and pg_dump --table read only the table itself.
	const tables = "SELECT pdp.prune(); SELECT count(*) > 0 FROM pg_inherits WHERE inhparent = 'pdp.decisions'::regclass"
	testkit.Contains(t, testkit.SQL(t, s.url, tables), "f")
	testkit.Contains(t, testkit.SQL(t, s.url, "SELECT pdp.add_decision_tables();"+tables), "t")
}

// This is the form that pdp.facts takes once PostgreSQL 18 publishes it.
func factsWithoutTheirKey(t *testing.T, s site) {
	newer, old := s.serve(t), s.serveReleased(t)
	newer.Write(t, "touch grant a read doc", "touch grant b read doc")
	s.sql(t, "SELECT pdp.drop_key()")
	copyFacts(t, s, "{grant,c,read,doc}\t\\N\n{grant,d,read,doc}\t2001-01-01\n{long,"+incompressible(4000)+"}\t2001-01-01\n")
	old.Write(t, "delete grant a read doc", "touch grant b read doc", "create grant e read doc")
	token := s.sql(t, touch("b")+touch("f")+`SELECT pdp.create_fact('{grant,g,read,doc}'), pdp.delete_fact('{grant,c,read,doc}'), pdp.prune();
		UPDATE pdp.facts SET fact[2] = 'h' WHERE fact[2] = 'f'`)
	expectGrants(t, newer, token, "b e g h")
	expectGrants(t, old, token, "b e g h")
	testkit.Contains(t, testkit.SQL(t, s.url, "SELECT pdp.create_fact('{grant,b,read,doc}'), count(*) FROM pdp.facts"), "f|4")
}

func additionsToTheDecisions(t *testing.T, s site) {
	s.serve(t).Stop()
	database, err := postgres.Open(s.url)
	must(t, err)
	defer database.Close()
	s.sql(t, `CREATE TABLE seen (id text);
		CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO seen VALUES (NEW.id); RETURN NULL; END'`)
	var records []*audit.Record
	for _, step := range []struct {
		statement string
		inParent  int
	}{
		{"SELECT", 0},
		{"CREATE TRIGGER see AFTER INSERT ON pdp.decisions FOR EACH ROW EXECUTE FUNCTION see()", 10},
		{"DROP TRIGGER see ON pdp.decisions; ALTER TABLE pdp.decisions ENABLE ROW LEVEL SECURITY", 20},
		{"ALTER TABLE pdp.decisions DISABLE ROW LEVEL SECURITY; CREATE PUBLICATION log FOR TABLE ONLY pdp.decisions", 30},
		{"DROP PUBLICATION log; CREATE TABLE notes (position bigint REFERENCES pdp.decisions (position))", 40},
		{"DROP TABLE notes", 40},
	} {
		s.sql(t, step.statement)
		for range 10 {
			records = append(records, &audit.Record{Instance: "a", Seq: int64(len(records)), ID: fmt.Sprint(len(records)), Time: time.Now()})
		}
		must(t, database.Send(t.Context(), records[len(records)-1:])) // a small shipment takes another path
		must(t, database.Send(t.Context(), records))
		got := testkit.SQL(t, s.url, "SELECT count(*), (SELECT count(*) FROM ONLY pdp.decisions) FROM pdp.decisions")
		if want := fmt.Sprint(len(records), "|", step.inParent); got != want {
			t.Fatalf("after %s: got %s, want %s", step.statement, got, want)
		}
	}
	testkit.Contains(t, testkit.SQL(t, s.url, "SELECT count(*), min(id), max(id) FROM seen"), "10|10|19")
}

func defaultPrivileges(t *testing.T, s site) {
	s.serve(t).Stop()
	got := testkit.SQL(t, s.url, `CREATE ROLE auditor; CREATE ROLE analyst; GRANT SELECT ON pdp.decisions TO auditor;
		ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO auditor, analyst, PUBLIC;
		DO $$ BEGIN EXECUTE 'DROP TABLE ' || pdp.decisions_table(now()); END $$; SELECT pdp.prune();
		SELECT has_table_privilege('auditor', day, 'SELECT'), has_table_privilege('analyst', day, 'SELECT') FROM pdp.decisions_table(now()) AS day`)
	testkit.Contains(t, got, "t|f")
}
