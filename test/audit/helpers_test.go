// Package audit_test runs the pdp binary against its audit log.
package audit_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"os/exec"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/audit"
	"github.com/rose-ash/pdp/internal/testkit"
)

const acl = `member_of(user:ann, group:editors).
grant(group:editors, read, post:1).
grant(user:cat, read, post:9).
deny(user:bob, read, post:1).
actor(robot, service).
author(user:ann, post:2).
grant(U, edit, P) :- author(U, P).
`

const routes = `subject:
  - header: x-user
routes:
  - name: post
    path: /posts/{id}
    methods: {GET: read, PUT: edit}
    resource: "post:{id}"
    parents: [site]
`

func policyDir(t *testing.T) string {
	return testkit.Dir(t, map[string]string{"acl.dl": acl, "routes.yaml": routes})
}

func serve(t *testing.T, policy string, args ...string) *testkit.Server {
	t.Helper()
	return testkit.Serve(t, policy, append(args, "--drain=0")...)
}

func command(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.Command(testkit.PDP(t), args...)
	cmd.Env = testkit.Environ()
	return cmd
}

func auditCommand(t *testing.T, dir string, args ...string) *exec.Cmd {
	return command(t, append(append([]string{"audit"}, args...), "--data-dir", dir)...)
}

// pdpAudit runs an audit command that must succeed.
func pdpAudit(t *testing.T, dir string, args ...string) string {
	t.Helper()
	return testkit.MustRun(t, auditCommand(t, dir, args...))
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}

// exported gives every record, and requires a seq with no gap and sound chains.
func exported(t *testing.T, dir string) (records []audit.Record) {
	t.Helper()
	for line := range strings.Lines(pdpAudit(t, dir, "export", "--format", "jsonl")) {
		records = append(records, decode[audit.Record](t, line))
		if seq := records[len(records)-1].Seq; seq != int64(len(records)) {
			t.Fatalf("record %d has the seq %d", len(records), seq)
		}
	}
	pdpAudit(t, dir, "verify")
	return records
}

func requireRecorded(t *testing.T, dir string, answered []string) []audit.Record {
	t.Helper()
	records, recorded := exported(t, dir), map[string]bool{}
	for _, record := range records {
		recorded[record.ID] = true
	}
	for _, id := range answered {
		if !recorded[id] {
			t.Fatalf("%q was answered, and is not among the %d records", id, len(records))
		}
	}
	return records
}

type answer struct {
	Allowed bool   `json:"allowed"`
	Reason  string `json:"reason"`
	ID      string `json:"decision_id"`
}

func ask(t *testing.T, server *testkit.Server, subject, action, resource string) answer {
	t.Helper()
	query := url.Values{"subject": {subject}, "action": {action}, "resource": {resource}}
	return decode[answer](t, testkit.Get(t, server.API("/v1/check?"+query.Encode())).Body)
}

// proxied asks as Envoy's HTTP filter would, and returns the decision id.
func proxied(t *testing.T, server *testkit.Server, method, target string, headers ...string) string {
	t.Helper()
	return testkit.Do(t, method, "http://"+server.HTTPAddr+target, http.NoBody, headers...).Header.Get("x-pdp-decision-id")
}

func requireText(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			t.Errorf("%q is not in\n%s", want, text)
		}
	}
}
