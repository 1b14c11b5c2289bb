package openapi

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/rose-ash/pdp/internal/diag"
)

// source is an entry of subject in routes.yaml.
type source struct {
	comment string
	lines   []string
	// isReady is false for one that lacks a fact that only the user knows. It is written as a comment, and so lets nobody in.
	isReady bool
}

const wholeAuthorization = "scheme: none"

var httpToken = regexp.MustCompile("^[A-Za-z0-9!#$%&'*+.^_`|~-]+$")

const maxTokenBytes = 200

func (c *converter) readSources(operations []*operation) (sources []source) {
	c.noteRequirements(operations)
	components, _ := c.resolve(c.root.get("components"))
	schemes, _ := c.resolve(components.get("securitySchemes"))
	for _, e := range schemes[len(schemes)-1].entries() {
		s, found := c.readScheme(e)
		isSame := func(other source) bool { return strings.EqualFold(other.lines[0], s.lines[0]) }
		if found && !slices.ContainsFunc(sources, isSame) {
			sources = append(sources, s)
		}
	}
	if len(sources) == 0 {
		c.note(node{file: c.root.file}, "the description names no way to sign in that pdp can check, so closed routes answer 401", "fill in subject in routes.yaml")
		return []source{tokenSource("TODO: say how callers sign in, for example with a token.", "")}
	}
	return sources
}

func (c *converter) readScheme(e entry) (_ source, found bool) {
	scheme, _ := c.resolve(e.value)
	title := "the security scheme " + diag.Quote(e.key.text())
	switch kind := scheme.get("type").text(); {
	case kind == "apiKey":
		if place := keyPlace(scheme.get("in").text(), scheme.get("name").text()); place != "" {
			remedy := "state an api_key fact for each key, as policy.dl shows"
			if place == wholeAuthorization { // how many descriptions declare a JWT
				remedy += ", or put a jwt source in its place in routes.yaml if the header holds a signed token"
			}
			c.note(e.key, title+" accepts no key yet", remedy)
			return source{"For " + title + ". Keys are api_key facts; see policy.dl.", []string{"- api_key: {" + place + "}"}, true}, true
		}
	case kind == "oauth2", kind == "openIdConnect", kind == "http" && strings.EqualFold(scheme.get("scheme").text(), "bearer"):
		c.note(e.key, title+" needs your tokens' issuer and audience, and until then a token gets a 401", "fill in subject in routes.yaml")
		issuer, _, discovered := strings.Cut(scheme.get("openIdConnectUrl").text(), "/.well-known/")
		if !discovered {
			issuer = ""
		}
		return tokenSource("TODO for "+title+": check the issuer, and fill in the audience.", issuer), true
	case kind == "mutualTLS":
		c.note(e.key, title+" works only if Envoy verifies the client's certificate", "if it does, fill in subject in routes.yaml")
		return source{comment: "TODO for " + title + ": use this if Envoy verifies client certificates.", lines: []string{"- principal: true"}}, true
	}
	c.note(e.key, "pdp cannot check "+title+", so its callers get a 401", "check it in a login proxy, and add a header source to routes.yaml")
	return source{}, false
}

func keyPlace(in, name string) string {
	switch {
	case in == "header" && strings.EqualFold(name, "authorization"):
		return wholeAuthorization
	case len(name) > maxTokenBytes || !httpToken.MatchString(name):
		return ""
	case in == "header":
		return "header: " + scalar(strings.ToLower(name))
	case in == "query", in == "cookie":
		return in + ": " + scalar(name)
	}
	return ""
}

func tokenSource(comment, issuer string) source {
	return source{comment: comment, lines: []string{
		"- jwt: {issuer: " + scalar(cmp.Or(issuer, "https://id.example")) + ", audience: YOUR-AUDIENCE}",
		`  template: "user:{value}"`,
		`  groups: {claim: scope, template: "scope:{value}"}`,
	}}
}

// noteRequirements reports, once for each kind, what security asks and the routes do not enforce.
func (c *converter) noteRequirements(operations []*operation) {
	if general := c.root.get("security"); accessOf(general) != required {
		c.note(general, "security at the top opens every operation, but only those that say so themselves are made public", "grant the others to group:everyone, and set their auth")
	}
	c.noteUnmarked(operations)
	usual := firstSchemes(operations)
	for _, kind := range []struct {
		applies       func(op *operation) bool
		cause, remedy string
	}{
		{func(op *operation) bool { return len(op.scopes()) > 0 }, "scopes are listed in the routes' comments, and are not enforced", "write grants for them in policy.dl"},
		{func(op *operation) bool { return op.access == optional }, "operations with optional credentials are denied until you grant them", "policy.dl lists their grants in comments"},
		{(*operation).needsSeveralSchemes, "some operations need several credentials at once, and pdp checks only the first that it finds", "keep checking the others in the service"},
		{func(op *operation) bool { return op.schemes() != "" && op.schemes() != usual },
			"operations differ in the schemes that they accept, but each source in routes.yaml counts for every route", "tell callers apart with grants"},
	} {
		if i := slices.IndexFunc(operations, kind.applies); i >= 0 {
			c.note(operations[i].security, kind.cause, kind.remedy)
		}
	}
}

// noteUnmarked reports the operations that OpenAPI takes for public because nothing gives them a security. A login is often one.
func (c *converter) noteUnmarked(operations []*operation) {
	unmarked := slices.DeleteFunc(slices.Clone(operations), func(op *operation) bool { return op.method == "" || op.security.present() })
	if len(unmarked) > 0 {
		c.note(unmarked[0].at, unmarked[0].String()+" has no security, and pdp still asks for credentials"+andOthers(len(unmarked)-1),
			"give each public operation security: [] and start again, or set its route's auth to none and grant it to group:everyone")
	}
}

func firstSchemes(operations []*operation) string {
	for _, op := range operations {
		if names := op.schemes(); names != "" {
			return names
		}
	}
	return ""
}

// requirements lists every scheme that the operation names, with its scopes.
func (op *operation) requirements() (all []entry) {
	for _, choice := range op.security.list() {
		all = append(all, choice.entries()...)
	}
	return all
}

func (op *operation) schemes() string {
	var names []string
	for _, e := range op.requirements() {
		names = append(names, e.key.text())
	}
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(names))), " ")
}

func (op *operation) scopes() (all []string) {
	for _, e := range op.requirements() {
		for _, scope := range e.value.list() {
			all = append(all, scope.text())
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(all)))
}

func (op *operation) needsSeveralSchemes() bool {
	return slices.ContainsFunc(op.security.list(), func(choice node) bool { return len(choice.entries()) > 1 })
}
