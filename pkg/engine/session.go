package engine

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine/internal/eval"
	"github.com/rose-ash/pdp/pkg/engine/internal/factstore"
	"github.com/rose-ash/pdp/pkg/engine/internal/plan"
)

// Errors of evaluation, for errors.Is. An answer that comes with any error is false or empty.
var (
	ErrBudget  = eval.ErrBudget
	ErrRequest = errors.New("bad request") // unknown predicate, wrong arity, sealed predicate, a limit
)

// Request is what one session brings with it.
type Request struct {
	At    time.Time // judges until; required when the snapshot has such facts
	Facts []Fact    // hold for this session alone; at most 10,000
	// Budget is the steps of work that each call may take. With 0 it is enough for any walk over
	// the snapshot: 5 million steps, or 8 for each fact if that is more. Calls that list get 20 times that.
	Budget int
	Ask    func(Fact) (bool, error) // answers external predicates
	// Profile, if set, counts the work that each rule does. It slows the session severalfold.
	Profile *Profile
	// Meter, if set, bounds the session's memory and can stop it.
	Meter Meter
}

const (
	minBudget       = 5_000_000
	budgetPerFact   = 8
	listingBudgets  = 20
	maxRequestFacts = 10_000
)

// Session answers questions for one request, on one goroutine, and shares work between them.
type Session struct {
	machine eval.Machine
	image   *eval.Image
	budget  int
	listing int
	err     error

	// The last goal's constants. A decision asks several predicates about the same ones.
	goalNames []string
	goalIDs   [factstore.MaxWidth]factstore.ID
}

var sessions = sync.Pool{New: func() any { return new(Session) }}

// Begin opens a session, without allocating. A bad request fact is the error of every call on it.
func (s *Snapshot) Begin(request Request) *Session {
	session := sessions.Get().(*Session)
	session.image, session.budget, session.listing, session.err = s.image, request.Budget, request.Budget, nil
	if request.Budget <= 0 {
		session.budget = max(minBudget, budgetPerFact*s.Len())
		session.listing = listingBudgets * session.budget
	}
	m := &session.machine
	m.Open(s.image)
	m.Now, m.Meter = request.At, request.Meter
	if request.Profile != nil {
		m.Profile = &request.Profile.counts
	}
	m.View.Open(s.image.Store, request.At)
	if ask := request.Ask; ask != nil {
		m.Ask = func(predicate string, args []string) (bool, error) { return ask(append(Fact{predicate}, args...)) }
	}
	switch {
	case request.At.IsZero() && s.image.Store.Timed():
		session.err = badRequest(errors.New("the snapshot has facts that expire, so the request needs a time"))
	case request.At.IsZero() && s.image.Program.ReadsClock:
		session.err = badRequest(errors.New("the snapshot has rules that read the time, so the request needs one"))
	case len(request.Facts) > 0:
		session.err = session.assume(request.Facts)
	}
	return session
}

func badRequest(cause error) error { return fmt.Errorf("%w: %w", ErrRequest, cause) }

func (s *Session) assume(facts []Fact) error {
	if len(facts) > maxRequestFacts {
		return badRequest(fmt.Errorf("%d request facts are more than the limit of %d", len(facts), maxRequestFacts))
	}
	for i, fact := range facts {
		parallel.YieldEvery(512, i)
		predicate, err := admit(s.image.Program, fact, diag.Pos{})
		if err != nil {
			return badRequest(err)
		}
		s.machine.View.Assume(predicate.Relation, fact[1:])
	}
	s.machine.View.Seal()
	return nil
}

// Close returns the session to a pool, so call it once and then nothing else. Proofs and answers stay valid.
func (s *Session) Close() {
	if s.image == nil {
		return
	}
	clear(s.goalNames)
	s.image, s.goalNames = nil, s.goalNames[:0]
	if s.machine.Close() {
		sessions.Put(s)
	}
}

// goal checks and interns a goal.
func (s *Session) goal(goal Fact) (*plan.Predicate, []factstore.ID, error) {
	if s.err != nil {
		return nil, nil, s.err
	}
	if len(goal) == 0 {
		return nil, nil, badRequest(goal.check(diag.Pos{}))
	}
	predicate, err := s.image.Program.Resolve(plan.Use{Predicate: goal[0], Arity: len(goal) - 1})
	if err != nil {
		return nil, nil, badRequest(err)
	}
	if len(goal) == 1 || !slices.Equal(s.goalNames, goal[1:]) {
		s.goalNames, s.goalIDs[0] = append(s.goalNames[:0], goal[1:]...), factstore.Unit
		known := s.machine.View.OwnNames()
		s.machine.View.InternAll(s.goalIDs[:], s.goalNames)
		// A name that the snapshot knows was checked when it was stated.
		if s.machine.View.OwnNames() > 0 {
			s.forgetIfNamesGrew(known)
			if err := goal.check(diag.Pos{}); err != nil {
				s.goalNames = s.goalNames[:0]
				return nil, nil, badRequest(err)
			}
		}
	}
	return predicate, s.goalIDs[:predicate.Width], nil
}

// forgetIfNamesGrew drops the cached answers if the request now has more than known names of its own. A rule that ranges
// over all names would give more answers now, so what it cached is stale.
func (s *Session) forgetIfNamesGrew(known int) {
	if s.image.Program.Enumerates && s.machine.View.OwnNames() > known {
		s.machine.Forget()
	}
}

// Holds reports whether a fact is stated or can be derived.
func (s *Session) Holds(goal Fact) (holds bool, err error) {
	predicate, args, err := s.goal(goal)
	if err == nil {
		err = s.machine.RunAndBlame(s.budget, func() { holds = s.machine.Holds(predicate, args) })
	}
	return holds, err
}

// Prove is Holds that also writes the canonical proof, or empties it.
//
// A stated fact is never derived. Of several ways to derive a fact, a walk takes the one that moves
// its last column least, then its first; then earlier rules win, then names that sort earlier.
func (s *Session) Prove(goal Fact, proof *Proof) (bool, error) {
	proof.Reset()
	predicate, args, err := s.goal(goal)
	if err != nil {
		return false, err
	}
	return s.prove(predicate, args, proof)
}

// ProvePossible is Prove for a fact that cannot be ruled out: it holds, or it would if the conditions
// that cannot be evaluated did. In that case the proof has an [Undecided] step for each of them.
func (s *Session) ProvePossible(goal Fact, proof *Proof) (bool, error) {
	proof.Reset()
	predicate, args, err := s.goal(goal)
	if err != nil {
		return false, err
	}
	holds, err := s.prove(predicate, args, proof)
	if holds || err != nil || predicate.Possible == predicate {
		return holds, err
	}
	return s.prove(predicate.Possible, args, proof)
}

func (s *Session) prove(predicate *plan.Predicate, args []factstore.ID, proof *Proof) (holds bool, err error) {
	s.machine.ForgetDerivations()
	err = s.machine.RunAndBlame(s.budget, func() { holds = s.machine.Holds(predicate, args) })
	if !holds {
		return false, err
	}
	// Deriving each step again takes a small multiple of the work that found them.
	err = s.machine.Run(8*min(s.budget, 1<<40), func() { proof.write(s.machine.Prove(predicate, args), &s.machine) })
	return err == nil, err
}
