// Package api is pdp's HTTP API.
//
// Each topic has a file. One that needs only the Decider calls register from init; one that needs
// more exports a function that its part of the server calls with the API.
package api

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/telemetry"
)

// Options is what every handler may rely on.
type Options struct {
	Decider decision.Decider
	Log     *slog.Logger
	// Token gives the bearer token that every call needs. When it is nil, reads are open to
	// loopback callers and writes are refused.
	Token func() string
	// ReloadError gives the last failed reload, until one succeeds. It may be nil.
	ReloadError func() error
}

// API routes calls. Add every route before it serves.
type API struct {
	Options

	router       *chi.Mux
	statusFields map[string]statusField
	facts        *Facts // nil until ServeFacts
}

// Handler answers one call. A *Problem that it returns is sent as it is; any other error is
// logged and becomes a 500.
type Handler func(w http.ResponseWriter, r *http.Request) error

var topics []func(*API)

// register adds a topic's routes to every API.
func register(addRoutes func(*API)) { topics = append(topics, addRoutes) }

// New makes an API with the routes of every registered topic.
func New(options Options) *API {
	a := &API{Options: options, router: chi.NewRouter(), statusFields: map[string]statusField{}}
	a.router.NotFound(a.serve(notFound))
	a.router.MethodNotAllowed(a.serve(a.methodNotAllowed))
	for _, addRoutes := range topics {
		addRoutes(a)
	}
	return a
}

func (a *API) ServeHTTP(w http.ResponseWriter, r *http.Request) { a.router.ServeHTTP(w, r) }

// Read adds a route that changes nothing. The pattern is chi's; r.PathValue gives its variables.
func (a *API) Read(method, pattern string, handler Handler) {
	a.route(method, pattern, handler, a.checkHost, checkOrigin, a.checkToken)
}

// Write adds a route that changes something, which a server with no token refuses.
func (a *API) Write(method, pattern string, handler Handler) {
	a.route(method, pattern, handler, a.checkHost, checkOrigin, a.checkToken, a.checkWritable)
}

// Public adds a GET route that needs no token. It must disclose nothing of the policy.
func (a *API) Public(pattern string, handler Handler) {
	a.route(http.MethodGet, pattern, handler, a.checkHost)
}

func (a *API) route(method, pattern string, handler Handler, guards ...Handler) {
	guarded := a.serve(func(w http.ResponseWriter, r *http.Request) error {
		for _, guard := range guards {
			if err := guard(w, r); err != nil {
				return err
			}
		}
		return handler(w, r)
	})
	a.router.Method(method, pattern, guarded)
	if method == http.MethodGet {
		a.router.Method(http.MethodHead, pattern, guarded)
	}
}

func (a *API) serve(handler Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		echoRequestID(w, r)
		err := runRecovering(handler, w, r)
		if err == nil {
			return
		}
		problem, ok := errors.AsType[*Problem](err)
		if !ok {
			a.Log.Error("API call failed", "method", r.Method, "path", r.URL.Path, "error", err)
			problem = Problemf(http.StatusInternalServerError, "the call failed; the server's log has the cause")
		}
		problem.write(w)
	}
}

func runRecovering(handler Handler, w http.ResponseWriter, r *http.Request) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return handler(w, r)
}

func notFound(_ http.ResponseWriter, r *http.Request) error {
	return Problemf(http.StatusNotFound, "there is no call %s", diag.Quote(r.URL.Path))
}

func (a *API) methodNotAllowed(w http.ResponseWriter, r *http.Request) error {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodDelete} {
		if a.router.Match(chi.NewRouteContext(), method, r.URL.Path) {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		return notFound(w, r)
	}
	list := strings.Join(allowed, ", ")
	w.Header().Set("Allow", list)
	return Problemf(http.StatusMethodNotAllowed, "%s does not take %s; use %s", diag.Quote(r.URL.Path), diag.Quote(r.Method), list)
}

// traced gives the context to decide a call in: it holds the caller's span, if one was sent.
func traced(r *http.Request) context.Context { return telemetry.Extract(r.Context(), r.Header) }
