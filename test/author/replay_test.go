// Package author_test runs the tools for a policy's author against what a real server left.
package author_test

import (
	"encoding/json"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/rose-ash/pdp/internal/testkit"
)

const (
	routes = `subject: [{header: x-user}]
routes:
  - {path: "/posts/{id}", action: read, resource: "post:{id}", parents: [blog]}
`
	trees = `trees: {db: {writes: [edit], children: {size: {constraint: "next > 3"}, name: {constraint: "subject == 'ann'"}}}}`
	acl   = `grant(staff, read, blog). member_of(ann, staff). grant(ann, edit, "db:/"). grant(bob, edit, "db:/"). `
)

func TestReplay(t *testing.T) {
	deployed := testkit.Dir(t, map[string]string{"acl.dl": acl, "routes.yaml": routes, "constraints.yaml": trees})
	server := testkit.ServeWritable(t, deployed, "--drain=0")
	server.Write(t, "touch member_of cat staff")
	proxied := func(target string, headers ...string) string {
		return testkit.Get(t, "http://"+server.HTTPAddr+target, headers...).Header.Get("x-pdp-decision-id")
	}
	proxied("/posts/1", "x-user", "ann")
	ann := proxied("/posts/1", "x-user", "ann")
	bob := proxied("/posts/2", "x-user", "bob")
	proxied("/posts/1", "x-user", "cat")
	proxied("/posts/1")
	proxied("/admin", "x-user", "ann")
	for _, question := range []string{
		`"subject": "ann", "action": "edit", "resource": "db:/size", "next": 5`,
		`"subject": "bob", "action": "edit", "resource": "db:/name", "next": "x"`,
		`"subject": "e\u001b[2J\tve", "action": "read", "resource": "blog", "context": {"network": "office"}, "facts": [["actor", "e\u001b[2J\tve", "user"]]`,
	} {
		if answer := server.Call(t, http.MethodPost, "/v1/check", "{"+question+"}"); answer.Status != http.StatusOK {
			t.Fatal(answer.Body)
		}
	}
	replay := func(t *testing.T, status int, policy string, args ...string) testkit.Result {
		t.Helper()
		cmd := exec.Command(testkit.PDP(t), append([]string{"replay", "--policy", policy, "--data-dir", server.DataDir}, args...)...)
		cmd.Env = testkit.Environ()
		result := testkit.Run(t, cmd)
		if result.Code != status {
			t.Fatalf("want the exit status %d: %+v", status, result)
		}
		return result
	}

	t.Run("the same policy turns nothing, with its request facts and written facts", func(t *testing.T) {
		result := replay(t, 0, deployed)
		if result.Stdout != "" || strings.Contains(result.Stderr, "routes would") || strings.Contains(result.Stderr, "\r") {
			t.Errorf("%+v", result)
		}
		testkit.Contains(t, result.Stderr, "6 decisions replayed: 0 now allowed, 0 now denied",
			"2 requests that never became a question", "1 request whose constraints need the written value")
	})

	ends := time.Now().Add(time.Hour).UTC()
	candidate := testkit.Dir(t, map[string]string{
		"acl.dl": acl + `deny(ann, read, post:1). grant(U, read, blog) :- actor(U, user), context(network, office).
			grant(bob, read, blog) until "` + ends.Format(time.RFC3339) + `".`,
		"routes.yaml":      strings.ReplaceAll(routes, "post:", "article:"),
		"constraints.yaml": strings.ReplaceAll(trees, "== 'ann'", "!= 'cat'"),
	})
	t.Run("lines", func(t *testing.T) {
		result := replay(t, 1, candidate)
		testkit.Contains(t, result.Stdout, "-\tann\tread\tpost:1\tdenied\t", "\t"+ann+"\n+\tbob\tread\tpost:2\tgranted\t",
			"+\tbob\tedit\tdb:/name\tgranted\t", `+	e\x1b[2J\tve	read	blog	granted`)
		testkit.Contains(t, result.Stderr, "3 now allowed, 2 now denied", "another question, or none, of 4 requests")
	})
	t.Run("summary", func(t *testing.T) {
		result := replay(t, 1, candidate, "--format", "summary", "--top", "1")
		testkit.Contains(t, strings.Join(strings.Fields(result.Stdout), " "), "- ann read post:1 denied 2 "+ann)
		testkit.Contains(t, result.Stderr, "and 3 more")
	})
	t.Run("json, of a part of the log", func(t *testing.T) {
		var turn struct {
			ID       string
			Old, New struct {
				Effect string
				Proof  []json.RawMessage
			}
		}
		text := replay(t, 1, candidate, "--json", "--subject", "bob", "--action", "read").Stdout
		if err := json.Unmarshal([]byte(text), &turn); err != nil || turn.ID != bob || turn.Old.Effect != "deny" || len(turn.New.Proof) == 0 {
			t.Errorf("%v in %s", err, text)
		}
	})
	t.Run("at another time", func(t *testing.T) {
		replay(t, 0, candidate, "--subject", "bob", "--action", "read", "--at", ends.Add(time.Hour).Format(time.RFC3339))
	})
	t.Run("diff gives both policies the written facts", func(t *testing.T) {
		denying := testkit.Dir(t, map[string]string{"acl.dl": acl + "deny(staff, read, blog)."})
		result := testkit.Run(t, exec.Command(testkit.PDP(t), "diff", "--data-dir", server.DataDir, deployed, denying))
		testkit.Contains(t, result.Stdout, "-\tcat\tread\tblog\n")
	})
	t.Run("a missing log is an error", func(t *testing.T) { replay(t, 2, candidate, "--data-dir", t.TempDir()) })
}

func TestExamplePassesItsCases(t *testing.T) {
	output := testkit.MustRun(t, exec.Command(testkit.PDP(t), "test", testkit.Path("examples/envoy/policy")))
	testkit.Contains(t, output, "12 cases", "1 of 1 rule and 5 of 5 routes")
}
