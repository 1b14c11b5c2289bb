// Package proxy answers the checks of Envoy, nginx, Caddy and Traefik.
//
// Whatever a client can provoke ends in a deny, never in an error, which a proxy may be set to
// let through.
package proxy

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/rose-ash/pdp/internal/constraints"
	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/routes"
)

// check is the memory of one check, from the proxy's request to the answer.
type check struct {
	request routes.Request
	refusal *routes.Refusal // set when the request could not be read
	body    strings.Reader  // backs request.Body in a gRPC check

	mapping  routes.Mapping
	question decision.Request
	result   decision.Result
	answer   answer
}

var checks = sync.Pool{New: func() any { return new(check) }}

func newCheck() *check { return checks.Get().(*check) }

// release pools the check without the client's data, which may be large or secret.
func (c *check) release() {
	clear(c.request.Headers)
	clear(c.request.Extensions)
	c.request = routes.Request{Headers: c.request.Headers[:0], Extensions: c.request.Extensions[:0]}
	c.body.Reset("")
	c.mapping.Reset()
	c.refusal, c.question = nil, decision.Request{}
	c.answer.reset()
	checks.Put(c)
}

func (c *check) refuse(detail string) {
	c.refusal = &routes.Refusal{Fault: routes.BadRequest, Detail: detail}
}

// front is one way in for checks.
type front struct {
	name    string
	decider decision.Decider
}

// decide fills in c.answer. It never panics.
func (f *front) decide(ctx context.Context, c *check) {
	defer func() {
		if recover() != nil {
			c.result = decision.Result{Reason: decision.InternalError}
			c.answer.build(c, nil)
		}
	}()
	p := f.decider.Policy()
	if c.refusal == nil {
		c.refusal = mapSafely(p.Routes, &c.request, &c.mapping)
	}
	c.ask(p, f.name)
	f.decider.Decide(withCallersTrace(ctx, &c.request.Headers), p, &c.question, &c.result)
	c.answer.build(c, p.Routes)
}

// Question is what a proxy's check of request would ask of a policy.
func Question(p *policy.Policy, request *routes.Request, front string) *decision.Request {
	c := &check{request: *request}
	c.refusal = mapSafely(p.Routes, &c.request, &c.mapping)
	c.ask(p, front)
	return &c.question
}

// mapSafely turns a panic into a refusal, which is recorded like any other.
func mapSafely(table *routes.Table, request *routes.Request, m *routes.Mapping) (refusal *routes.Refusal) {
	defer func() {
		if cause := recover(); cause != nil {
			refusal = &routes.Refusal{Fault: routes.Unavailable, Detail: fmt.Sprint("panic: ", cause)}
		}
	}()
	return table.Map(request, m)
}

var reasons = [...]decision.Reason{
	routes.BadRequest:      decision.BadRequest,
	routes.NoRoute:         decision.NoRoute,
	routes.Unauthenticated: decision.Unauthenticated,
	routes.BadCredentials:  decision.BadCredentials,
	routes.Unavailable:     decision.InternalError,
}

// The most bytes of a client's text that a record keeps.
const (
	maxRecordedPath = 2048
	maxRecordedWord = 128
)

func (c *check) ask(p *policy.Policy, front string) {
	m := &c.mapping
	requestID, _ := c.request.Headers.Get("x-request-id")
	c.question = decision.Request{
		Subject: m.Subject, Action: m.Action, Resource: m.Resource, Facts: m.Facts, At: c.request.At,
		Origin: decision.Origin{
			Front: front, Host: m.Host, Route: m.Route, Anonymous: m.Anonymous,
			Method:    recordable(c.request.Method, maxRecordedWord),
			Path:      recordable(c.request.Path(), maxRecordedPath),
			RequestID: recordable(requestID, maxRecordedWord),
		},
	}
	switch {
	case c.refusal != nil:
		c.question.Settled, c.question.Detail = reasons[c.refusal.Fault], c.refusal.Detail
	case m.Preflight:
		c.question.Settled, c.question.Detail = decision.Preflight, "a CORS preflight"
	case p.Trees.Apply(m.Action, m.Resource):
		c.question.Values.Next, c.question.Values.Fault = c.request.WrittenValue(constraints.MaxValueBytes)
	}
}

// recordable bounds a client's text and makes it valid UTF-8, which spans and databases insist on.
func recordable(text string, limit int) string {
	if len(text) > limit {
		text = text[:limit] + "..."
	}
	if utf8.ValidString(text) && strings.IndexByte(text, 0) < 0 {
		return text
	}
	return strings.ReplaceAll(strings.ToValidUTF8(text, "\uFFFD"), "\x00", "\uFFFD")
}
