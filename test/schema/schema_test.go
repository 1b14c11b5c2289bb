// Package schema_test uses relationship schemas through the pdp binary.
package schema_test

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

const documents = `use expiration
caveat small(amount int) { amount < 100 }
definition user {}
definition doc {
  relation reader: user | user with small | user:*
  relation guest: user with expiration
  relation banned: user
  permission read = reader + guest - banned
}
`

func call(t *testing.T, s *testkit.Writable, method, path, body string, status int, parts ...string) {
	t.Helper()
	got := s.Call(t, method, path, body)
	if got.Status != status {
		t.Fatalf("%s %s %s: got %d %s, want %d", method, path, body, got.Status, got.Body, status)
	}
	testkit.Contains(t, got.Body, parts...)
}

func putSchema(t *testing.T, s *testkit.Writable, text string) string {
	t.Helper()
	return testkit.Answer[struct{ Token string }](t, s, http.MethodPut, "/v1/schema", text).Token
}

func TestRelationshipsAreWrittenReadAndExpired(t *testing.T) {
	t.Parallel()
	s := testkit.ServeWritable(t, testkit.Dir(t, map[string]string{"docs.zed": documents, "docs.rels": "doc:1#reader@user:fil\n"}))
	refused := func(line string, status int, part string) {
		t.Helper()
		call(t, s, http.MethodPost, "/v1/facts", testkit.Updates(strings.Split(line, ", ")...), status, part)
	}
	s.Write(t, "create relationship doc:1#reader@user:ann", "touch doc#reader@user doc:1 user:bob")
	s.Expect(t, "user:ann read doc:1", "", "granted")
	s.Expect(t, "user:bob read doc:1", "", "granted")

	refused("create relationship doc:1#reader@user:ann[small]", 409, "exists already")
	s.Write(t, "touch relationship doc:1#reader@user:ann[small]")
	call(t, s, http.MethodGet, testkit.CheckPath("user:ann read doc:1", ""), "", 200, `"allowed":false`, `"reason":"conditional"`, `"missing":["amount"]`)
	check := func(amount string) string {
		return `{"subject":"user:ann","action":"read","resource":"doc:1","context":{"amount":` + amount + `}}`
	}
	call(t, s, http.MethodPost, "/v1/check", check("5"), 200, `"allowed":true`, `"source":"docs.zed:8"`)
	call(t, s, http.MethodPost, "/v1/check", check("true"), 400, "true is no int")
	call(t, s, http.MethodPost, "/v1/check", check("[5]"), 400, "a list is no int")
	s.Write(t, `touch relationship doc:1#reader@user:ann[small:{"amount":500}]`)
	call(t, s, http.MethodPost, "/v1/check", check("5"), 200, `"reason":"no_grant"`)
	call(t, s, http.MethodGet, "/v1/facts?predicate=relationship&subject=user:ann", "", 200, `"relationship":"doc:1#reader@user:ann[small:{\"amount\":500}]"`)
	s.Write(t, "delete relationship doc:1#reader@user:ann", "delete relationship doc:1#guest@user:nobody")
	call(t, s, http.MethodGet, "/v1/facts?predicate=doc%23reader&subject=user:ann", "", 200, `"facts":[]`)

	s.Write(t, "touch relationship doc:1#guest@user:cy[expiration:2999-01-01T00:00:00Z]")
	s.Expect(t, "user:cy read doc:1", "", "granted")
	call(t, s, http.MethodPost, "/v1/facts", `{"updates":[{"op":"touch","fact":["relationship","doc:1#guest@user:cy"],"until":"2001-01-01"}]}`, 200)
	s.Expect(t, "user:cy read doc:1", "", "no_grant")

	refused("touch relationship doc:1#guest@user:dan", 400, "it allows user with expiration")
	refused("touch relationship doc:1#read@user:dan", 400, "is a permission")
	refused("delete relationship doc:1#raeder@user:bob", 400, "did you mean reader?")
	refused("touch doc#read doc:1 user:dan", 400, "docs.zed alone")
	refused("touch doc#reader@user doc:1 doc:2", 400, "do not fit")
	refused("touch relationship doc:1#reader@user:x, touch relationship doc:1#reader@user:x[small]", 400, "also in updates[0]")
	refused("touch relationship doc:1#reader@user:fil[small]", 409, "docs.rels:1")
	refused("delete relationship doc:1#reader@user:fil", 409, "docs.rels:1")
	call(t, s, http.MethodPut, "/v1/schema", documents, 409, "not both")
	call(t, s, http.MethodGet, "/v1/schema", "", 200, `"stored":false`, `"files":["docs.zed"]`)

	testkit.MustRun(t, s.Command(t, "facts", "import", filepath.Join(testkit.Dir(t, map[string]string{"more.rels": "doc:2#reader@user:*\n"}), "more.rels")))
	testkit.MustRun(t, s.Command(t, "facts", "add", "doc:2#banned@user:bob"))
	call(t, s, http.MethodGet, "/v1/subjects?action=read&resource=doc:2", "", 200, `"results":["user:*",`, `"excluded":["user:bob"]`)
	call(t, s, http.MethodGet, "/v1/expand?permission=read&resource=doc:2", "", 200, `"operation":"exclusion"`, `"subjects":[{"subject":"user:bob"}]`)
	call(t, s, http.MethodGet, "/v1/expand?permission=raed&resource=doc:2", "", 400, "did you mean read?")
}

func TestTheStoredSchemaOutlivesARestartAndOrphansNothing(t *testing.T) {
	t.Parallel()
	policy := testkit.Dir(t, map[string]string{"acl.dl": "deny(user:bob, read, doc:1).\n"})
	s := testkit.ServeWritable(t, policy)
	call(t, s, http.MethodPost, "/v1/facts", testkit.Updates("touch relationship doc:1#reader@user:ann"), 400, "has no schema")
	call(t, s, http.MethodPut, "/v1/schema", "definition doc { relation reader: usr }", 400, "schema:1:35")
	call(t, s, http.MethodPut, "/v1/schema", "", 400, "no schema")
	putSchema(t, s, documents)
	s.Write(t, "touch relationship doc:1#reader@user:ann", "touch relationship doc:1#reader@user:bob", `touch relationship doc:1#reader@user:cy[small:{"amount":1}]`)
	for _, change := range [][2]string{{"user | user with", "user with"}, {"amount", "total"}, {documents, `{"schema": ""}`}} {
		call(t, s, http.MethodPut, "/v1/schema", strings.ReplaceAll(documents, change[0], change[1]), 409, "would orphan")
	}
	putSchema(t, s, strings.Replace(documents, "permission", "permission see = read\npermission", 1))
	s.Kill()

	s = s.Again(t)
	s.Expect(t, "user:ann see doc:1", "", "granted")
	s.Expect(t, "user:bob read doc:1", "", "denied")
	call(t, s, http.MethodGet, "/v1/schema", "", 200, `"stored":true`, "permission see")
	testkit.Contains(t, testkit.MustRun(t, s.Command(t, "explain", "--policy", policy, "--data-dir", s.DataDir, "user:cy", "see", "doc:1")), "[schema:8]")

	testkit.WriteFiles(t, policy, map[string]string{"acl.dl": "deny(S, see, R) :- \"doc#read\"(R, S).\n"})
	testkit.Eventually(t, "the new rule", func() bool { return s.Reason(t, "user:ann see doc:1", "") == "denied" })
	s.Write(t, "delete relationship doc:1#reader@user:ann", "delete relationship doc:1#reader@user:bob", "delete relationship doc:1#reader@user:cy")
	putSchema(t, s, `{"schema": ""}`)
	call(t, s, http.MethodGet, "/v1/schema", "", 200, `"schema":""`)
}

func TestAnEditThatWouldLiftAWrittenBanIsRefused(t *testing.T) {
	t.Parallel()
	policy := testkit.Dir(t, map[string]string{"docs.zed": documents, "docs.rels": "doc:1#reader@user:*\n"})
	s := testkit.ServeWritable(t, policy)
	s.Write(t, "touch relationship doc:1#banned@user:bob")
	testkit.WriteFiles(t, policy, map[string]string{"docs.zed": strings.Replace(documents, "banned: user", "banned: user with small", 1)})
	testkit.Eventually(t, "the refusal", func() bool {
		return strings.Contains(s.Call(t, http.MethodGet, "/v1/status", "").Body, "restrict access")
	})
	s.Expect(t, "user:bob read doc:1", "", "no_grant")
}

func TestAFleetSharesItsSchema(t *testing.T) {
	t.Parallel()
	url, policy := testkit.StartPostgres(t).NewDatabase(t), t.TempDir()
	serve := func() *testkit.Writable {
		return testkit.ServeWritable(t, policy, "--postgres", url, "--at-least-timeout=50s")
	}
	a, b := serve(), serve()
	call(t, b, http.MethodGet, "/v1/schema?at_least="+putSchema(t, a, documents), "", 200, "definition doc")
	a.Expect(t, "user:ann read doc:1", b.Write(t, "touch relationship doc:1#reader@user:ann"), "granted")
	b.Expect(t, "user:ann read doc:1", a.Write(t, "touch relationship doc:1#reader@user:ann[small]"), "conditional")
	call(t, b, http.MethodPut, "/v1/schema", "definition user {}", 409, "would orphan")
	token := putSchema(t, b, strings.Replace(documents, "amount < 100", "true || amount < 100", 1))
	a.Expect(t, "user:ann read doc:1", token, "granted")
	serve().Expect(t, "user:ann read doc:1", token, "granted")
}

func TestAProxyGivesContextAsTextAndDeniesWhatIsConditional(t *testing.T) {
	t.Parallel()
	policy := testkit.Dir(t, map[string]string{"docs.zed": documents, "docs.rels": "doc:1#reader@user:ann[small]\n", "routes.yaml": `
subject: [{header: x-user, template: "user:{value}"}]
routes:
  - {name: bare, path: "/docs/{id}", action: read, resource: "doc:{id}"}
  - {name: priced, path: "/docs/{id}/{amount}", action: read, resource: "doc:{id}", context: {amount: "{amount}"}}
`})
	s := testkit.ServeWritable(t, policy)
	for path, want := range map[string]string{"/docs/1": "conditional", "/docs/1/500": "no_grant", "/docs/1/many": "bad_request", "/docs/1/5": ""} {
		got := testkit.Get(t, "http://"+s.HTTPAddr+path, "x-user", "ann")
		if (got.Status == http.StatusOK) != (want == "") || !strings.Contains(got.Body, want) {
			t.Errorf("%s: got %d %s, want %q", path, got.Status, got.Body, want)
		}
	}
	call(t, s, http.MethodPost, "/v1/check", `{"subject":"user:ann","action":"read","resource":"doc:1","context":{"amount":70}}`, 200, `"allowed":true`)
	s.Stop()

	// The log keeps the context, so the same policy changes nothing, and a lower limit changes one answer.
	testkit.MustRun(t, s.Command(t, "replay", "--policy", policy, "--data-dir", s.DataDir))
	testkit.WriteFiles(t, policy, map[string]string{"docs.zed": strings.Replace(documents, "100", "50", 1)})
	if got := testkit.Run(t, s.Command(t, "replay", "--policy", policy, "--data-dir", s.DataDir)); strings.Count(got.Stdout, "user:ann") != 1 {
		t.Errorf("want one change, got %+v", got)
	}
}
