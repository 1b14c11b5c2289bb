package api

import (
	"encoding/json"
	"errors"
	"mime"
	"net/http"
	"strings"

	"github.com/rose-ash/pdp/internal/authzen"
	"github.com/rose-ash/pdp/internal/lookup"
)

func init() {
	register(func(a *API) {
		routeAuthZEN(a, authzen.EvaluationPath, func(r *http.Request, call *authzen.Call, body json.RawMessage) (authzen.Decision, error) {
			return call.Evaluation(traced(r), body)
		})
		routeAuthZEN(a, authzen.EvaluationsPath, func(r *http.Request, call *authzen.Call, body json.RawMessage) (authzen.Answer, error) {
			return call.Evaluations(traced(r), body)
		})
		for path, find := range map[string]lookup.Side{
			authzen.SubjectSearchPath: lookup.Subject, authzen.ActionSearchPath: lookup.Action, authzen.ResourceSearchPath: lookup.Resource,
		} {
			routeAuthZEN(a, path, func(_ *http.Request, call *authzen.Call, body json.RawMessage) (authzen.Found, error) {
				return call.Search(find, body)
			})
		}
		a.Public(authzen.MetadataPath, getAuthZENMetadata)
	})
}

func routeAuthZEN[T any](a *API, path string, answer func(*http.Request, *authzen.Call, json.RawMessage) (T, error)) {
	a.Read(http.MethodPost, path, func(w http.ResponseWriter, r *http.Request) error {
		body, err := a.readAuthZEN(w, r)
		if err != nil {
			return err
		}
		result, err := answer(r, authzen.NewCall(a.Decider, originOf(r, "authzen")), body)
		if errors.Is(err, authzen.ErrRequest) {
			return badRequest("%v", err)
		}
		if err != nil {
			return lookupProblem(err)
		}
		return writeJSON(w, result)
	})
}

func (a *API) readAuthZEN(w http.ResponseWriter, r *http.Request) (json.RawMessage, error) {
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); mediaType != "application/json" {
		return nil, badRequest("the Content-Type must be application/json")
	}
	q, err := readQuery(r, "at_least")
	if err != nil {
		return nil, err
	}
	body, err := readJSON[json.RawMessage](w, r, maxBodyBytes)
	if err != nil {
		return nil, err
	}
	return body, a.awaitToken(r, q["at_least"])
}

// getAuthZENMetadata names the URL that the caller used, which is what a client compares it with.
// A false header misleads only its sender, since no answer may be cached.
func getAuthZENMetadata(w http.ResponseWriter, r *http.Request) error {
	scheme := "http://"
	if r.TLS != nil || strings.EqualFold(r.Header.Get("X-Forwarded-Proto"), "https") {
		scheme = "https://"
	}
	return writeJSON(w, authzen.MetadataAt(scheme+r.Host))
}

// echoRequestID returns the caller's X-Request-Id, with refusals too, as AuthZEN requires.
func echoRequestID(w http.ResponseWriter, r *http.Request) {
	for _, id := range r.Header.Values("X-Request-Id") {
		w.Header().Add("X-Request-Id", id)
	}
}
