package openapi_test

import (
	"encoding/json"
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/rose-ash/pdp/internal/testkit"
)

// To schemathesis any 400 is as described, so it cannot tell that a parameter is missing or made up.
// A call lists those that it takes when it refuses another.
func TestParametersAreAsDescribed(t *testing.T) {
	server := testkit.ServeWritable(t, testkit.Path("examples", "envoy", "policy"))
	document := testkit.Answer[object](t, server, http.MethodGet, "/openapi.json", "")
	for route := range at(document, "paths") {
		for method := range at(document, "paths", route) {
			operation := at(document, "paths", route, method)
			if _, isPublic := operation["security"]; isPublic {
				continue // these ignore their query
			}
			described, taken := describedParameters(document, operation), takenParameters(t, server, strings.ToUpper(method), route)
			if !slices.Equal(described, taken) {
				t.Errorf("%s %s takes %v, but is described with %v", method, route, taken, described)
			}
		}
	}
}

func describedParameters(document, operation object) (names []string) {
	parameters, _ := operation["parameters"].([]any)
	for _, each := range parameters {
		parameter := each.(object)
		if reference, ok := parameter["$ref"].(string); ok {
			parameter = at(document, "components", "parameters", path.Base(reference))
		}
		if parameter["in"] == "query" {
			names = append(names, parameter["name"].(string))
		}
	}
	slices.Sort(names)
	return names
}

func takenParameters(t *testing.T, server *testkit.Writable, method, route string) []string {
	answer := testkit.Do(t, method, server.API(route+"?quite-unlike-any=1"), nil,
		"Authorization", authorization(t, server), "Content-Type", "application/json")
	var problem struct{ Detail string }
	err := json.Unmarshal([]byte(answer.Body), &problem)
	_, list, found := strings.Cut(problem.Detail, "this call takes ")
	if err != nil || !found {
		t.Fatalf("%s %s: %s", method, route, answer.Body)
	}
	if list == "none" {
		return nil
	}
	return slices.Sorted(strings.SplitSeq(list, ", "))
}

func authorization(t *testing.T, server *testkit.Writable) string {
	request, err := server.Request(http.MethodGet, "/", "")
	if err != nil {
		t.Fatal(err)
	}
	return request.Header.Get("Authorization")
}
