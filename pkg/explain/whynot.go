package explain

import (
	"slices"
	"time"

	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine"
)

// MissKind says how a request came close to being granted.
type MissKind string

// The kinds of miss, the most telling first. Those about a schema come from pdp's commands and its API, and not from
// [WhyNot], since a snapshot holds no schema.
const (
	Typo           MissKind = "typo"           // an unknown name is one edit away from a known one
	Expired        MissKind = "expired"        // a grant, or a fact on the way to one, has ended
	Excluded       MissKind = "excluded"       // a relationship puts the subject under a schema's -
	FalseCaveat    MissKind = "caveat"         // a relationship would do, but its caveat is false
	FailedRule     MissKind = "rule"           // a rule would grant this, but for a condition that fails
	UntrustedPeer  MissKind = "untrusted_peer" // a peer delegates this, but has no trust
	LevelTooLow    MissKind = "level_too_low"  // a peer delegates this, but its level does not cover the action
	Group          MissKind = "group"          // joining a group or a role would be enough
	NoRelationship MissKind = "relationship"   // a schema's permission lacks a relationship
	OtherAction    MissKind = "other_action"   // another action on the resource is allowed
	UnknownName    MissKind = "unknown_name"   // no fact or rule holds a name, or one like it
)

// Miss is one way in which a request came close to being granted.
type Miss struct {
	Kind    MissKind      `json:"kind"`
	Message string        `json:"message"`          // one sentence, safe to print
	Fact    engine.Fact   `json:"fact,omitempty"`   // the fact that comes close
	Source  string        `json:"source,omitempty"` // where Fact is stated
	Until   time.Time     `json:"until,omitzero"`   // when Fact expired
	Name    string        `json:"name,omitempty"`   // the known name, the peer, the group, the action or the unknown name
	Needs   []engine.Fact `json:"needs,omitempty"`  // facts that would turn the answer into an allow

	Rule       string            `json:"rule,omitempty"`        // the rule whose condition fails, or the schema's permission
	RuleSource string            `json:"rule_source,omitempty"` // where Rule is written
	Condition  string            `json:"condition,omitempty"`   // the condition that fails, or the caveat's CEL
	Values     map[string]string `json:"values,omitempty"`      // what Condition saw
}

// Limits on the search, which make its cost independent of the policy's size.
const (
	maxPerKind    = 3
	maxCandidates = 32   // tried for each kind
	maxAncestors  = 64   // enclosing groups, and parents
	maxQuestions  = 1000 // put to the engine in all
	maxOverruns   = 4    // questions that may use up their budget before the search ends
	missBudget    = 200_000
)

// WhyNot gives the nearest misses of a question that nothing grants, the most telling first, and at
// most three of a kind. Its work is bounded, so in a vast policy it may overlook some; those that it
// gives, the engine has confirmed. It gives none for a question that is allowed or denied.
//
// Misses show facts about others than the subject: keep them from untrusted callers.
func WhyNot(snapshot *engine.Snapshot, question Question) []Miss {
	s := &search{snapshot: snapshot, question: question}
	if s.isDecided() {
		return nil
	}
	typos, unknown := s.misspellings()
	expired, actions := s.expired(), s.otherActions()
	groups, parents := s.above("member_of", question.Subject), s.above("child_of", question.Resource)
	peers, joinable := s.peers(groups, parents), s.groups(groups, parents)
	near, far := failedRules(snapshot, question, slices.Concat(peers, joinable), expired)
	if len(typos) > 0 {
		far = nil // of course no fact holds a misspelt name
	}
	return slices.Concat(typos, expired, near, peers, s.limitedPeers(groups, parents), joinable, far, actions, unknown)
}

// isDecided reports whether something grants or denies the question, or it cannot be answered.
func (s *search) isDecided() bool {
	q := s.question
	session := s.snapshot.Begin(engine.Request{At: q.At, Facts: q.Facts, Ask: q.Ask, Meter: q.Meter})
	defer session.Close()
	for _, predicate := range []string{"permit", "eff_grant"} {
		if holds, err := session.Holds(q.fact(predicate)); holds || err != nil {
			return true
		}
	}
	for _, predicate := range s.snapshot.Internal().Vetoes() {
		if holds, err := session.ProvePossible(q.fact(predicate), new(engine.Proof)); holds || err != nil {
			return true
		}
	}
	return false
}

// search asks the engine what would have happened. A question that fails has no answers.
type search struct {
	snapshot        *engine.Snapshot
	question        Question
	asked, overruns int
}

// ask reports whether the call was made, and succeeded.
func (s *search) ask(q Question, call func(*engine.Session) error) bool {
	s.asked++
	if s.asked > maxQuestions || s.overruns >= maxOverruns {
		return false
	}
	parallel.Yield()
	session := s.snapshot.Begin(engine.Request{At: q.At, Facts: q.Facts, Ask: q.Ask, Meter: q.Meter, Budget: missBudget})
	err := call(session)
	session.Close()
	if err != nil {
		s.overruns++
	}
	return err == nil
}

// match gives the facts that fit a fact in which some names are anyName.
func (s *search) match(fact engine.Fact) (facts []engine.Fact, ok bool) {
	ok = s.ask(s.question, func(session *engine.Session) (err error) {
		facts, err = session.Match(patternOf(fact))
		return err
	})
	return facts, ok
}

// prove gives the proof of a predicate for a question, with further request facts, or nil.
func (s *search) prove(predicate string, q Question, more ...engine.Fact) []engine.Step {
	q.Facts = slices.Concat(q.Facts, more)
	var steps []engine.Step
	s.ask(q, func(session *engine.Session) error {
		var proof engine.Proof
		holds, err := session.Prove(q.fact(predicate), &proof)
		if holds && err == nil {
			steps = proof.Steps
		}
		return err
	})
	return steps
}

// anyName marks the column that lookup lists. It is no valid text, so no name is equal to it.
const anyName = "\xff"

func patternOf(fact engine.Fact) engine.Pattern {
	pattern := engine.Pattern{Predicate: fact[0], Bound: map[int]string{}}
	for column, name := range fact[1:] {
		if name != anyName {
			pattern.Bound[column] = name
		}
	}
	return pattern
}

func (s *search) lookup(limit int, fact ...string) []string {
	var names []string
	s.ask(s.question, func(session *engine.Session) (err error) {
		names, _, err = session.Lookup(patternOf(fact), engine.Page{Limit: limit})
		return err
	})
	return names
}

// above gives a name and what it lies in, the nearest first.
func (s *search) above(predicate, name string) []string {
	names := []string{name}
	for i := 0; i < len(names) && len(names) < maxAncestors; i++ {
		for _, next := range s.lookup(maxAncestors-len(names), predicate, names[i], anyName) {
			if !slices.Contains(names, next) {
				names = append(names, next)
			}
		}
	}
	return names
}
