package server

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/spf13/pflag"

	"github.com/rose-ash/pdp/internal/api"
	"github.com/rose-ash/pdp/internal/testkit"
)

// Parts add routes as they start, so only a whole server has them all.
func TestOpenAPIDescribesExactlyTheRoutes(t *testing.T) {
	t.Setenv("GOGC", "100")
	t.Setenv("AUTOMEMLIMIT", "off")
	config, flags := NewConfig("test"), pflag.NewFlagSet("serve", pflag.ContinueOnError)
	config.AddFlags(flags)
	if err := flags.Parse([]string{"--policy", testkit.Path("examples", "envoy", "policy"), "--data-dir", t.TempDir()}); err != nil {
		t.Fatal(err)
	}
	var described, routed map[string]bool
	seen := errors.New("stopped before any listener opens")
	config.parts = append(config.parts, partFunc(func(_ context.Context, s *server) error {
		described, routed = describedCalls(t, s.api), routedCalls(s.api)
		return seen
	}))
	if err := Run(t.Context(), config, io.Discard); !errors.Is(err, seen) || !routed["GET /v1/check"] {
		t.Fatalf("got %v, and the routes %v", err, routed)
	}
	for _, call := range slices.Sorted(maps.Keys(routed)) {
		if !described[call] {
			t.Errorf("%s is missing from internal/api/openapi.yaml", call)
		}
		delete(described, call)
	}
	for call := range described {
		t.Errorf("%s is described, but has no route", call)
	}
}

func getLocally(a *api.API, path string) []byte {
	w := httptest.NewRecorder()
	a.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "http://127.0.0.1"+path, nil))
	return w.Body.Bytes()
}

func describedCalls(t *testing.T, a *api.API) map[string]bool {
	var document struct {
		Paths map[string]map[string]json.RawMessage
	}
	if err := json.Unmarshal(getLocally(a, "/openapi.json"), &document); err != nil {
		t.Error(err)
	}
	calls := map[string]bool{}
	for path, operations := range document.Paths {
		for method := range operations {
			if calls[strings.ToUpper(method)+" "+path] = true; method == "get" {
				calls["HEAD "+path] = true // the description says so once, for every GET
			}
		}
	}
	return calls
}

// routedCalls reaches the router as any handler can, through its request.
func routedCalls(a *api.API) map[string]bool {
	const probe = "/routes"
	calls := map[string]bool{}
	a.Public(probe, func(_ http.ResponseWriter, r *http.Request) error {
		return chi.Walk(chi.RouteContext(r.Context()).Routes, func(method, route string, _ http.Handler, _ ...func(http.Handler) http.Handler) error {
			if route != probe {
				calls[method+" "+route] = true
			}
			return nil
		})
	})
	getLocally(a, probe)
	return calls
}
