package policydiff

import (
	"errors"
	"fmt"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/pkg/engine"
)

const (
	// sessionQuestions is how many questions share a session: enough to share walks, and few enough
	// that what it remembers usually stays small.
	sessionQuestions = 2048
	// maxSessionBytes ends a session sooner, for rules that remember much of each question.
	maxSessionBytes = 64 << 20
)

// byteCount is an engine.Meter that only counts.
type byteCount int

func (c *byteCount) Use(bytes int) error {
	*c += byteCount(bytes)
	return nil
}

func (c *byteCount) Release(bytes int) { *c -= byteCount(bytes) }

// side is one of the two policies. After an error, every question gets an empty answer, so that the work ends soon.
type side struct {
	diff     *Diff
	other    *side
	isNew    bool
	policy   *policy.Policy
	snapshot *engine.Snapshot // the policy's, with the names that only the other side holds
	arities  map[string]int
	prepared policy.Prepared

	session      *engine.Session // for checks and for stored facts
	sessionBytes byteCount
	allowed      []string // the last look-up's answer, kept for its memory
	proof        engine.Proof
	asked        int
	listed       int // how many facts and names the answers held
	err          error
}

func (d *Diff) newSide(p *policy.Policy, isNew bool) *side {
	s := &side{diff: d, policy: p, isNew: isNew}
	s.use(p.Snapshot)
	prepared, err := p.Prepare(policy.Question{At: d.options.At, Facts: d.options.Facts, Budget: d.options.Budget})
	s.prepared = prepared
	s.fail(err)
	for _, fact := range s.prepared.Facts {
		s.fail(p.Snapshot.Validate(fact))
	}
	return s
}

func (s *side) use(snapshot *engine.Snapshot) {
	s.close()
	s.snapshot, s.arities = snapshot, snapshot.Predicates()
}

func (s *side) fail(err error) {
	if err == nil || s.err != nil {
		return
	}
	name := "old"
	if s.isNew {
		name = "new"
	}
	s.err = fmt.Errorf("in the %s policy: %w", name, err)
}

func (s *side) close() {
	if s.session != nil {
		s.session.Close()
		s.session = nil
	}
}

// begin gives the shared session for one more question.
func (s *side) begin() *engine.Session {
	s.asked++
	if s.asked%sessionQuestions == 0 || s.sessionBytes > maxSessionBytes {
		s.close()
	}
	if s.asked%reportQuestions == 0 {
		s.diff.report()
	}
	if s.session == nil {
		request := s.prepared.Request
		request.Meter = &s.sessionBytes
		s.session = s.snapshot.Begin(request)
	}
	return s.session
}

// reportQuestions is how many questions pass between two reports of progress.
const reportQuestions = 64

// beginWithin opens a session for one question that may take only so many steps.
func (s *side) beginWithin(steps int) *engine.Session {
	s.asked++
	request := s.prepared.Request
	if request.Budget == 0 || steps < request.Budget {
		request.Budget = steps
	}
	return s.snapshot.Begin(request)
}

func (s *side) permits(subject, action, resource string) bool {
	if s.diff.err() != nil {
		return false
	}
	holds, err := s.begin().Holds(engine.Fact{permit, subject, action, resource})
	s.fail(err)
	return holds
}

// tryLookup shows visit each resource that a subject may act on, in no order, unless that takes more than so many steps.
func (s *side) tryLookup(subject, action string, steps int, visit func(resource string)) (isComplete bool) {
	session := s.beginWithin(steps)
	// A count shows each name to Keep, and unlike a look-up does not sort them.
	count, err := session.Count(engine.Pattern{Predicate: permit, Bound: map[int]string{subjects: subject, actions: action}},
		engine.Page{Keep: func(name string) bool { visit(name); return true }})
	session.Close()
	s.listed += count
	if !errors.Is(err, engine.ErrBudget) {
		s.fail(err)
	}
	return err == nil
}

// tryMatch lists the facts that fit a pattern, unless that takes more than so many steps; 0 is the usual budget. No error
// ends the comparison, since no decision may need these facts. A predicate that only the other side has is empty.
func (s *side) tryMatch(pattern engine.Pattern, arity, steps int) (facts []engine.Fact, isComplete bool) {
	if known, isKnown := s.arities[pattern.Predicate]; !isKnown || known != arity {
		return nil, true
	}
	var session *engine.Session
	if steps == 0 {
		session = s.begin()
	} else {
		session = s.beginWithin(steps)
		defer session.Close()
	}
	facts, err := session.Match(pattern)
	s.listed += len(facts)
	return facts, err == nil
}
