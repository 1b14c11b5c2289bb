// Package openapi_test holds the API's description true, by running schemathesis against a real server.
package openapi_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

const checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance," +
	"response_schema_conformance,ignored_auth"

// object is a part of the description, which is walked and not read.
type object = map[string]any

func TestAnswersAreAsDescribed(t *testing.T) {
	schemathesis := testkit.Tool(t, "schemathesis")
	server := serveWhatTheExamplesName(t)
	document := testkit.Answer[object](t, server, http.MethodGet, "/openapi.json", "")
	closeObjects(at(document, "components", "schemas"))
	at(document, "paths", "/v1/audit/{id}", "get")["parameters"].([]any)[0].(object)["example"] = recordedDecision(t, server)
	text, err := json.Marshal(document)
	if err != nil {
		t.Fatal(err)
	}

	cmd := exec.Command(schemathesis, "run", "openapi.json", "--url", server.API(""),
		"--header", "Authorization: "+authorization(t, server), "--checks", checks,
		"--phases", "examples,fuzzing", "--max-examples", "15", "--seed", "1", "--generation-database", "none", "--no-shrink",
		"--max-redirects", "0", "--request-timeout", "60", "--suppress-health-check", "all", "--warnings", "off", "--no-color",
		"--report", "har", "--report-har-path", "calls.har", "--output-sanitize", "false")
	cmd.Dir = testkit.Dir(t, map[string]string{"openapi.json": string(text)})
	cmd.Env = append(testkit.Environ(), "NO_PROXY=127.0.0.1", "PYTHONHASHSEED=0")
	t.Log(testkit.MustRun(t, cmd))

	requireASuccessOfEach(t, at(document, "paths"), filepath.Join(cmd.Dir, "calls.har"))
}

// serveWhatTheExamplesName makes the description's examples yield proofs, misses, trees and pages.
func serveWhatTheExamplesName(t *testing.T) *testkit.Writable {
	key := filepath.Join(t.TempDir(), "key")
	testkit.MustRun(t, exec.Command(testkit.PDP(t), "keygen", "--out", key))
	peerKey := testkit.MustRun(t, exec.Command(testkit.PDP(t), "keygen", "--out", key+"-of-peer"))
	dir := testkit.CopyDir(t, testkit.Path("examples", "envoy", "policy"))
	testkit.WriteFiles(t, dir, map[string]string{
		"constraints.yaml": testkit.ReadFile(t, testkit.Path("examples", "constraints", "policy", "constraints.yaml")),
		"db.dl":            "grant(user:red, edit, db:/).\n",
		"peers.yaml":       fmt.Sprintf("peers:\n  - {name: market, key: %q}\n", strings.TrimSpace(peerKey)),
	})
	server := testkit.ServeWritable(t, dir, "--federation-name", "blog", "--federation-key", key, "--federation-addr", testkit.FreeAddr(t))

	document := testkit.Answer[object](t, server, http.MethodGet, "/openapi.json", "")
	schema := at(document, "paths", "/v1/schema", "put", "requestBody", "content", "application/json", "example")["schema"].(string)
	testkit.Answer[object](t, server, http.MethodPut, "/v1/schema", schema)
	server.Write(t, "touch relationship doc:budget#owner@user:ann", "touch relationship doc:budget#reader@user:bob[on_site]")
	return server
}

func recordedDecision(t *testing.T, server *testkit.Writable) string {
	id := testkit.Answer[object](t, server, http.MethodGet, testkit.CheckPath("user:ann view doc:budget", ""), "")["decision_id"].(string)
	testkit.Eventually(t, "the audit record", func() bool { return server.Call(t, http.MethodGet, "/v1/audit/"+id, "").Status == http.StatusOK })
	return id
}

func at(part object, keys ...string) object {
	for _, key := range keys {
		part = part[key].(object)
	}
	return part
}

// closeObjects makes a key that is not described an error. Clients are told to allow such keys, so
// that answers can grow; here they mean that the description has fallen behind.
func closeObjects(part any) {
	switch part := part.(type) {
	case []any:
		for _, item := range part {
			closeObjects(item)
		}
	case object:
		for _, value := range part {
			closeObjects(value)
		}
		if part["type"] == "object" && part["properties"] != nil {
			part["additionalProperties"] = false
		}
	}
}

// requireASuccessOfEach keeps a run that got only refusals from passing for a check of the answers.
func requireASuccessOfEach(t *testing.T, paths object, harFile string) {
	var har struct {
		Log struct {
			Entries []struct {
				Request  struct{ Method, URL string }
				Response struct{ Status int }
			}
		}
	}
	if err := json.Unmarshal([]byte(testkit.ReadFile(t, harFile)), &har); err != nil {
		t.Fatal(err)
	}
	var successes strings.Builder
	for _, entry := range har.Log.Entries {
		if target, err := url.Parse(entry.Request.URL); err == nil && entry.Response.Status == http.StatusOK {
			fmt.Fprintln(&successes, strings.ToLower(entry.Request.Method), target.EscapedPath())
		}
	}
	variable := regexp.MustCompile(`\{\w+\}`)
	for path := range paths {
		for method := range at(paths, path) {
			if !regexp.MustCompile("(?m)^" + method + " " + variable.ReplaceAllString(path, ".+") + "$").MatchString(successes.String()) {
				t.Errorf("%s %s never answered 200; give it an example that works", method, path)
			}
		}
	}
}
