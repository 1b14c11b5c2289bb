package policy

import (
	"time"

	"github.com/rose-ash/pdp/pkg/engine"
)

// Question is what a session is opened for. A look-up leaves the name that it lists empty.
type Question struct {
	Subject, Resource string
	At                time.Time
	Facts             []engine.Fact // the request facts, those of its Context among them
	Budget            int           // as in engine.Request
}

// Session is an engine session that has all that the policy adds to a request.
type Session struct {
	*engine.Session
}

// Begin opens a session. Every question to a policy goes through here, or through Prepare.
// An error wraps engine.ErrRequest, and leaves nothing to close.
func (p *Policy) Begin(q Question) (Session, error) {
	prepared, err := p.Prepare(q)
	if err != nil {
		return Session{}, err
	}
	return Session{Session: p.Snapshot.Begin(prepared.Request)}, nil
}

// Prepared is a question in the engine's terms, for code that opens sessions of its own.
type Prepared struct {
	engine.Request
	External []string // the predicates that Ask answers
}

// Prepare adds to a question what the policy derives from it. It leaves q.Facts as they are.
func (p *Policy) Prepare(q Question) (Prepared, error) {
	facts, err := p.Trees.WithParents(q.Resource, q.Facts)
	if err != nil {
		return Prepared{}, err
	}
	return Prepared{Request: engine.Request{At: q.At, Facts: facts, Budget: q.Budget}}, nil
}
