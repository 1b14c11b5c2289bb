package extauthz

import (
	"context"
	"sync"
	"time"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/policy/routes"
)

// check is the memory of one check, from the proxy's request to the answer.
type check struct {
	request routes.Request
	refusal *routes.Refusal // set when the request could not be read
	isBusy  bool            // the server had no room for the request
	body    body            // backs request.Body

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
	c.body.finish()
	c.body, c.isBusy = body{}, false
	c.mapping.Reset()
	c.refusal, c.question = nil, decision.Request{}
	c.answer.reset()
	checks.Put(c)
}

func (c *check) refuse(detail string) {
	c.refusal = &routes.Refusal{Fault: routes.BadRequest, Detail: detail}
}

const busyDetail = "the server has no room for the request, or the request arrived too slowly"

func (c *check) refuseAsBusy() {
	c.isBusy = true
	c.refuse(busyDetail)
}

// front is one front end, gRPC or HTTP, through which checks arrive.
type front struct {
	name      decision.Front
	decider   decision.Decider
	allowance *allowance.Allowance // may be nil
}

func (a *Authorizer) front(name decision.Front) front {
	f := front{name: name, decider: a.decider}
	if service, ok := a.decider.(*decision.Service); ok {
		f.allowance = service.Allowance
	}
	return f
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
	c.body.ctx, c.body.allowance, c.body.patience = ctx, f.allowance, c.request.Wait
	c.question.Map(p, f.name, &c.request, &c.mapping, c.refusal)
	if c.body.finish() || c.isBusy {
		c.question.Settled, c.question.Detail = decision.Overloaded, busyDetail
	}
	f.decider.Decide(withCallersTrace(ctx, &c.request.Headers), p, &c.question, &c.result)
	c.answer.build(c, p.Routes)
}

const (
	envoysDefaultTimeout = 200 * time.Millisecond
	longestWait          = time.Second
)

// waitWithin is how long a check may wait for an issuer. The answer must be pdp's own deny, and not the proxy's timeout,
// which may be set to let the request through.
func waitWithin(timeout time.Duration) time.Duration { return min(timeout/4*3, longestWait) }
