// Package lookup lists the subjects, actions or resources that a check would allow, for every front end.
package lookup

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/pkg/engine"
)

// The sizes of a page that a server gives.
const (
	DefaultLimit = 1000
	MaxLimit     = 10_000
)

// ErrUnavailable is the error while a policy allows nothing because it may lack a deny.
var ErrUnavailable = errors.New("the facts are unavailable")

// Side is one of the three names of a check. Its value is that name's column in permit.
type Side int

// The sides.
const (
	Subject Side = iota
	Action
	Resource
)

// Sides lists them in the order of a check.
var Sides = [...]Side{Subject, Action, Resource}

func (s Side) String() string { return [...]string{"subject", "action", "resource"}[s] }

// Others lists the two sides that a look-up of this one is given.
func (s Side) Others() []Side {
	return slices.Delete(slices.Clone(Sides[:]), int(s), int(s)+1)
}

// Triple is a check's names, by Side.
type Triple [len(Sides)]string

// Question is a check with one side left open.
type Question struct {
	Find  Side
	Given Triple        // its name at Find plays no part
	Facts []engine.Fact // request facts
	At    time.Time     // zero for now

	// Kind narrows the answer by what actor or resource says of a name, else by its text before the first colon.
	Kind string
	// Prefix and Keep narrow it when there is no Kind. A cursor knows nothing of Keep.
	Prefix string
	Keep   func(name string) bool
}

// Page is part of an answer, in bytewise order.
type Page struct {
	Results  []string `json:"results"`
	Excluded []string `json:"excluded,omitempty"` // whom a schema's wildcard among the results does not cover
	Cursor   string   `json:"cursor"`             // empty on the last page
	Revision string   `json:"revision"`
}

// Total is the size of an answer.
type Total struct {
	Count    int    `json:"count"`
	Revision string `json:"revision"`
}

// List gives the page that follows a cursor, or the first for "". A limit of 0 lists all that is left.
func List(p *policy.Policy, q Question, cursor string, limit int) (Page, error) {
	page, err := paged(p, q.identity(), cursor, limit, func(after string, wanted int) ([]string, error) {
		return searching(p, q, func(s *search) ([]string, error) { return s.list(after, wanted) })
	})
	if err == nil {
		page.Excluded, err = exceptions(p, q, page.Results)
	}
	return page, err
}

// Count is how many names List gives over all its pages.
func Count(p *policy.Policy, q Question) (Total, error) {
	count, err := searching(p, q, (*search).count)
	return Total{count, p.Revision}, err
}

// paged cuts a page from list, which gives the first wanted names after a name, or all for 0.
func paged(p *policy.Policy, question identity, cursor string, limit int, list func(after string, wanted int) ([]string, error)) (Page, error) {
	after, err := question.resume(cursor)
	if err != nil {
		return Page{}, err
	}
	wanted := 0
	if limit > 0 {
		wanted = limit + 1 // the one more tells a full last page from any other
	}
	names, err := list(after, wanted)
	if err != nil {
		return Page{}, err
	}
	page := Page{Results: names, Revision: p.Revision}
	if names == nil {
		page.Results = []string{}
	} else if limit > 0 && len(names) > limit {
		page.Results, page.Cursor = names[:limit], question.cursor(names[limit-1])
	}
	return page, nil
}

// search is one question under way.
type search struct {
	Question
	policy  *policy.Policy
	session *engine.Session
	kinds   *kinds // nil without a Kind
}

func searching[T any](p *policy.Policy, q Question, answer func(*search) (T, error)) (T, error) {
	if p.Closed != "" {
		return *new(T), fmt.Errorf("%w: %s", ErrUnavailable, p.Closed)
	}
	if q.At.IsZero() {
		q.At = time.Now()
	}
	prepared, err := q.prepare(p)
	if err != nil {
		return *new(T), err
	}
	q.Facts = prepared.Facts
	s := search{Question: q, policy: p, session: p.Snapshot.Begin(prepared.Request)}
	if q.Kind != "" {
		s.kinds = newKinds(p, &q, p.Snapshot.Begin(prepared.Request))
	}
	result, err := answer(&s)
	s.session.Close() // not deferred: a session that panicked must not be pooled
	if s.kinds != nil {
		if failure := s.kinds.close(); err == nil {
			err = failure
		}
	}
	if err != nil {
		return *new(T), err
	}
	return result, nil
}

func (q *Question) prepare(p *policy.Policy) (policy.Prepared, error) {
	given := q.Given
	given[q.Find] = ""
	return p.Prepare(policy.Question{Subject: given[Subject], Resource: given[Resource], At: q.At, Facts: q.Facts})
}

func (s *search) list(after string, wanted int) ([]string, error) {
	if s.findsSets() {
		return s.listSets(after, wanted)
	}
	if s.kinds != nil {
		return s.listKind(after, wanted)
	}
	return s.permitted(engine.Page{After: after, Prefix: s.Prefix, Keep: s.filter(), Limit: wanted})
}

func (s *search) count() (int, error) {
	if s.findsSets() {
		sets, err := s.listSets("", 0)
		return len(sets), err
	}
	if s.kinds != nil {
		return s.countKind()
	}
	return s.session.Count(s.pattern(), engine.Page{Prefix: s.Prefix, Keep: s.filter()})
}

func (s *search) permitted(page engine.Page) ([]string, error) {
	names, _, err := s.session.Lookup(s.pattern(), page)
	return names, err
}

func (s *search) pattern() engine.Pattern {
	bound := make(map[int]string, len(Sides))
	for _, side := range s.Find.Others() {
		bound[int(side)] = s.Given[side]
	}
	return engine.Pattern{Predicate: "permit", Bound: bound}
}

// filter is Keep, and drops the one name that a fact may hold and no check may ask about.
// It is nil where it can be, since any filter slows a count.
func (s *search) filter() func(string) bool {
	if s.policy.Snapshot.Knows("") || slices.ContainsFunc(s.Facts, func(fact engine.Fact) bool { return slices.Contains(fact, "") }) {
		return func(name string) bool { return isNamed(name) && (s.Keep == nil || s.Keep(name)) }
	}
	return s.Keep
}

func isNamed(name string) bool { return name != "" }
