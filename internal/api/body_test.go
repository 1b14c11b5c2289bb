package api

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

// net/http answers "Connection: close" over HTTP/2 with a GOAWAY, which fails the calls that the client has just sent.
func TestARefusalClosesOnlyAConnectionOfHTTP1(t *testing.T) {
	for version, want := range map[int]string{1: "close", 2: ""} {
		r, w := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/v1/check", nil), httptest.NewRecorder()
		r.ProtoMajor = version
		Busy(w, r)
		if got := w.Header().Get("Connection"); w.Code != http.StatusServiceUnavailable || got != want {
			t.Errorf("HTTP/%d: %d with Connection %q, want 503 with %q", version, w.Code, got, want)
		}
	}
}
