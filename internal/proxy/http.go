package proxy

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/routes"
)

// Dialect is the way in which a proxy describes a request over HTTP. A listener has just one:
// with fallbacks, a client could supply whichever header its own proxy does not overwrite.
type Dialect string

// The dialects.
const (
	Envoy       Dialect = "envoy"        // the check has the request's own method, target and host
	Nginx       Dialect = "nginx"        // X-Original-Method, -URI and -Host
	ForwardAuth Dialect = "forward-auth" // X-Forwarded-Method, -Uri and -Host: Caddy and Traefik
)

// ParseDialect reads a dialect's name.
func ParseDialect(name string) (Dialect, error) {
	switch dialect := Dialect(name); dialect {
	case Envoy, Nginx, ForwardAuth:
		return dialect, nil
	}
	return "", fmt.Errorf("unknown proxy %s; use envoy, nginx or forward-auth (Caddy, Traefik)", diag.Quote(name))
}

type handler struct {
	front
	dialect Dialect
}

// NewHandler answers every request as a check. Give it a server of its own, with no ServeMux in
// front, which would redirect odd paths, and with DisableGeneralOptionsHandler set, or
// "OPTIONS *" gets a 200 that the proxy takes for an allow.
func NewHandler(decider decision.Decider, dialect Dialect) http.Handler {
	return &handler{front{"http", decider}, dialect}
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := newCheck()
	defer c.release()
	h.read(r, c)
	h.decide(r.Context(), c)
	if h.dialect == Envoy {
		// net/http hangs up on a large body that is unread, and Envoy could take that for an outage.
		_, _ = io.CopyN(io.Discard, r.Body, maxCheckBytes)
	} else if r.ContentLength != 0 {
		// nginx can announce a body that it never sends; net/http would wait for it to reuse the connection.
		w.Header().Set("Connection", "close")
	}
	h.write(w, &c.answer)
}

func (h *handler) read(r *http.Request, c *check) {
	for name, values := range r.Header {
		name = strings.ToLower(name)
		for _, value := range values {
			c.request.Headers = append(c.request.Headers, routes.Pair{Name: name, Value: value})
		}
	}
	switch h.dialect {
	case Envoy:
		c.request.Method, c.request.Target, c.request.Host, c.request.Body = r.Method, r.RequestURI, r.Host, r.Body
	case Nginx:
		c.readOriginal("x-original-method", "x-original-uri", "x-original-host")
	case ForwardAuth:
		c.readOriginal("x-forwarded-method", "x-forwarded-uri", "x-forwarded-host")
	default:
		c.refuse("the listener has no known dialect")
	}
}

// readOriginal takes the request from the headers in which the proxy describes it.
func (c *check) readOriginal(method, target, host string) {
	one := func(name string, required bool) string {
		value, count := c.request.Headers.Get(name)
		if count > 1 || count == 0 && required {
			c.refuse("the proxy must send the header " + name + " exactly once")
		}
		return value
	}
	c.request.Host, c.request.Method, c.request.Target = one(host, false), one(method, true), one(target, true)
	for _, sent := range c.request.Headers {
		if isLookalike(sent.Name) { // these proxies cannot be told to remove it
			c.refuse("the header " + sent.Name + " could pass for one of pdp's")
		}
	}
}

func (h *handler) write(w http.ResponseWriter, a *answer) {
	out := w.Header()
	for _, field := range a.headers {
		out.Set(field.name, field.value)
	}
	switch {
	case !a.passes():
		out.Set("Content-Type", "text/plain; charset=utf-8")
	case h.dialect == Envoy && len(a.remove) > 0:
		out.Set("X-Envoy-Auth-Headers-To-Remove", strings.Join(a.remove, ","))
	case h.dialect == ForwardAuth:
		// For a header that is missing or empty, some Caddy versions forward the client's value.
		for _, name := range a.remove {
			out.Set(name, noValue)
		}
	}
	out.Set("Content-Length", strconv.Itoa(len(a.body)))
	w.WriteHeader(a.status)
	_, _ = io.WriteString(w, a.body) // the proxy has gone, and the decision is recorded
}
