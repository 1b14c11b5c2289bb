package api

import (
	"context"
	"encoding/json"
	"errors"
	"mime"
	"net/http"
	"strings"

	"github.com/rose-ash/pdp/internal/api/authzen"
	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/lookup"
)

func serveAuthZEN[T any](
	a *API, limits bodyLimits,
	answer func(*authzen.Call, context.Context, json.RawMessage) (T, error),
	write func(http.ResponseWriter, *http.Request, T) error,
) Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		body, err := a.readAuthZEN(r, limits)
		if err != nil {
			return err
		}
		result, err := answer(authzen.NewCall(a.Decider, originOf(r, decision.FrontAuthZEN), callOf(r).work), traced(r), body)
		if errors.Is(err, authzen.ErrRequest) {
			return badRequest("%v", err)
		}
		if err != nil {
			return lookupProblem(err)
		}
		return write(w, r, result)
	}
}

func (a *API) searchAuthZEN(find lookup.Side) Handler {
	return serveAuthZEN(a, authZENLimits, func(call *authzen.Call, _ context.Context, body json.RawMessage) (authzen.Found, error) {
		return call.Search(find, body)
	}, writeFound)
}

func writeFound(w http.ResponseWriter, r *http.Request, found authzen.Found) error {
	results := found.Results
	found.Results = []authzen.Match{}
	return writeNames(w, r, results, func(m authzen.Match) string { return m.ID + m.Name }, found)
}

func (a *API) readAuthZEN(r *http.Request, limits bodyLimits) (json.RawMessage, error) {
	if mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); mediaType != "application/json" {
		return nil, badRequest("the Content-Type must be application/json")
	}
	q, err := readQuery(r, "at_least")
	if err != nil {
		return nil, err
	}
	body, err := readJSON[json.RawMessage](r, limits)
	if err != nil {
		return nil, err
	}
	return body, a.awaitTurn(r, q["at_least"])
}

// getAuthZENMetadata builds its URLs from the request, because clients compare them with the URL that they called. A
// forged header misleads only its sender, since responses are never cached.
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
