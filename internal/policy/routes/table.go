// Package routes maps a proxied request to a subject, an action and a resource.
//
// pdp cannot know how the upstream reads a request, so what could be read in two ways is refused,
// never cleaned.
package routes

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/rose-ash/pdp/internal/diag"
)

// Audience says who is shown the proof header.
type Audience uint8

// The values of proof_header.
const (
	ToClient Audience = iota // the upstream too
	ToUpstream
	ToNobody
)

// Table is a compiled routes.yaml. It never changes. A nil Table matches nothing.
type Table struct {
	sources                            []*source
	anonymous, everyone, authenticated string
	audience                           Audience
	allowsPreflights                   bool
	routes                             []route
	usesHosts                          bool
	addressing                         addressing
	onDeny                             []denyRule
	upstreamNames                      []string
	claims                             []string // all that sources and templates read
	properties                         []Property
	secretParameters                   []string // the query's keys that {url} leaves out
	warnings, notes                    diag.List
	secrets, barred                    diag.List
}

// Warnings lists what is legal but probably not meant, such as a route that another shadows.
func (t *Table) Warnings() diag.List {
	if t == nil {
		return nil
	}
	return t.warnings
}

// Notes lists advice that a sound table can draw too.
func (t *Table) Notes() diag.List {
	if t == nil {
		return nil
	}
	return t.notes
}

// ProofAudience is the table's proof_header.
func (t *Table) ProofAudience() Audience {
	if t == nil {
		return ToClient
	}
	return t.audience
}

// TakesBearerTokens reports whether a 401 should ask for a bearer token.
func (t *Table) TakesBearerTokens() bool {
	return t != nil && slices.ContainsFunc(t.sources, func(s *source) bool { return s.place == bearerPlace })
}

// Map turns a request into a question, or refuses it. After a refusal m holds what was found
// out, for the record.
func (t *Table) Map(request *Request, m *Mapping) *Refusal {
	m.Reset()
	defer func() { m.body = parsedBody{} }() // it can be large, and the decision may have to wait
	if t == nil {
		return refuse(NoRoute, "the policy has no routes.yaml")
	}
	method, preflight := t.methodAskedAbout(request)
	found, action, refusal := t.find(request, method, m)
	m.route = found
	if refusal == nil {
		refusal = t.checkForgedHeaders(request)
	}
	if refusal == nil && preflight {
		m.Preflight = true
		return nil
	}
	if refusal == nil {
		refusal = t.checkOverrides(request, m, action)
	}
	// Even without a route the record should say who asked, and a dry run tells the upstream.
	need := authDefault
	if found != nil {
		need = found.auth
	}
	if unidentified := t.identify(need, request, m); refusal == nil {
		refusal = unidentified
	}
	if refusal != nil {
		return refusal
	}
	return found.fill(action, &filling{table: t, request: request, mapping: m})
}

// methodAskedAbout is the request's method or, for a preflight that the table allows, the method
// that the browser means to use.
func (t *Table) methodAskedAbout(request *Request) (method string, preflight bool) {
	if t.allowsPreflights && request.Method == http.MethodOptions {
		origin, _ := request.Headers.Get("origin")
		if method, count := request.Headers.Get("access-control-request-method"); origin != "" && count == 1 {
			return method, true
		}
	}
	return request.Method, false
}

// find returns the first route that matches, with its action for the method.
func (t *Table) find(request *Request, method string, m *Mapping) (*route, *template, *Refusal) {
	if refusal := t.readTarget(request, method, m); refusal != nil {
		return nil, nil, refusal
	}
	found, action, refusal := t.firstMatch(method, m)
	if m.path.odd != 0 {
		refusal = cmp.Or(t.checkOddities(found, method, m), refusal)
	}
	if refusal == nil {
		refusal = t.checkLooseReadings(found, method, m)
	}
	if refusal != nil {
		return nil, nil, refusal
	}
	m.Route = found.name
	return found, action, found.checkPath(&m.path)
}

func (t *Table) firstMatch(method string, m *Mapping) (*route, *template, *Refusal) {
	var near *route
	for i := range t.routes {
		r := &t.routes[i]
		closeness := r.path.match(&m.path)
		if closeness == apart || !r.host.matches(m.Host) {
			continue
		}
		action := r.actionFor(method)
		switch {
		case action == nil:
		case closeness == nearly && near == nil:
			near = r
		case closeness == nearly:
		case near != nil && near.path.shape != r.path.shape:
			// Many upstreams ignore case or a final slash and would serve the earlier route, so this one must not decide.
			return nil, nil, refuse(BadRequest, "the path differs from that of the route %s only in letter case or a final slash", near.name)
		default:
			return r, action, nil
		}
	}
	return nil, nil, refuse(NoRoute, "no route matches")
}

func (t *Table) readTarget(request *Request, method string, m *Mapping) *Refusal {
	host, ok := canonicalHost(request.Host)
	m.Host = host
	switch {
	case !ok:
		return refuse(BadRequest, "the host is malformed")
	case host == "" && t.usesHosts:
		return refuse(BadRequest, "the request has no host, and routes depend on it")
	case !isToken(method):
		return refuse(BadRequest, "the method is missing or malformed")
	case method != strings.ToUpper(method):
		// Django and Flask read delete as DELETE, so it must not bypass the DELETE route and match a laxer one.
		return refuse(BadRequest, "the method is not in capitals")
	}
	if fault := m.path.parse(request.Target); fault != "" {
		return refuse(BadRequest, "the path %s", fault)
	}
	return nil
}
