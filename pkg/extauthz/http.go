package extauthz

import (
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/parallel/intake"
	"github.com/rose-ash/pdp/internal/policy/routes"
)

type handler struct {
	front
	dialect Dialect
}

// HTTPServer returns a new server that takes every request for a check. Serve nothing else from
// it, since a proxy would read any other 200 as an allow. Put no ServeMux in front of its handler
// either, since that would redirect odd paths.
func (a *Authorizer) HTTPServer(dialect Dialect) *http.Server {
	return &http.Server{
		Handler:                      &handler{a.front(decision.FrontHTTP), dialect},
		DisableGeneralOptionsHandler: true, // or "OPTIONS *" would get a 200
		ReadHeaderTimeout:            10 * time.Second,
	}
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c := newCheck()
	defer c.release()
	h.read(r, c)
	if intake.CallOf(r.Context()).IsRefused() {
		c.refuseAsBusy()
		// Nothing can evict a call that has no room, so it must not wait long for its body.
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(longestWait))
	}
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

func (h *handler) write(w http.ResponseWriter, a *answer) {
	out := w.Header()
	if !a.passes() {
		out.Set("Content-Type", "text/plain; charset=utf-8")
	}
	for _, field := range a.headers {
		out.Set(field.name, field.value)
	}
	switch {
	case a.isCustom && (h.dialect == Nginx || h.dialect == IngressNginx):
		a.foldForNginx(out, h.dialect)
	case h.dialect == Envoy && len(a.remove) > 0:
		out.Set("X-Envoy-Auth-Headers-To-Remove", strings.Join(a.remove, ","))
	case h.dialect == ForwardAuth:
		// For a header that is missing or empty, some Caddy versions forward the client's value.
		for _, name := range a.remove {
			out.Set(name, routes.NoValue)
		}
	}
	out.Set("Content-Length", strconv.Itoa(len(a.body)))
	w.WriteHeader(a.status)
	_, _ = io.WriteString(w, a.body) // fails only if the proxy has gone; the decision is recorded anyway
}

var toOneLine = strings.NewReplacer("\r", " ", "\n", " ", "\t", " ")

// foldForNginx gives a denial of on_deny one of the two statuses that nginx does not turn into a 500. nginx also drops the
// body, so both go into headers, from which its config can restore them.
func (a *answer) foldForNginx(out http.Header, dialect Dialect) {
	out.Set("X-Deny-Status", strconv.Itoa(a.status))
	if dialect == Nginx { // ingress-nginx has no use for it, and a small buffer
		out.Set("X-Deny-Body", routes.PercentEncode(strings.TrimSpace(toOneLine.Replace(a.body)), false))
	}
	switch {
	case a.status == http.StatusUnauthorized || a.status == http.StatusForbidden:
	case a.signedOut:
		a.status = http.StatusUnauthorized
	default:
		a.status = http.StatusForbidden
	}
}
