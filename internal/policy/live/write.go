package live

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/pkg/engine"
)

// Op is what an update does.
type Op string

// The operations.
const (
	Create Op = "create" // states a fact that does not hold yet
	Touch  Op = "touch"  // states a fact, or gives it another until
	Delete Op = "delete" // withdraws a fact, if it is written
)

// Update is one part of a write.
type Update struct {
	Op Op
	engine.Statement
}

// Change gives what the update does to the written layer.
func (u Update) Change() engine.Change {
	return engine.Change{Statement: u.Statement, Withdraw: u.Op == Delete}
}

// UpdateError refuses a write because of one of its updates.
type UpdateError struct {
	Index    int
	Conflict bool // the update is well formed, but at odds with the facts
	Cause    error
}

func (e *UpdateError) Error() string { return fmt.Sprintf("updates[%d]: %v", e.Index, e.Cause) }

// ExistsError refuses to create a fact that a source states.
func ExistsError(index int, fact engine.Fact, source string) error {
	return &UpdateError{index, true, fmt.Errorf("%s %w (source: %s); use touch to write it anyway", fact, ErrExists, source)}
}

// ErrExists is in the Cause of every ExistsError.
var ErrExists = errors.New("exists already")

// Write checks updates and makes them in the written layer, all or nothing. keep must store the
// changes; they become active only if it succeeds. It is not called when nothing changes.
func (h *Holder) Write(updates []Update, now time.Time, keep func([]engine.Change) error) (Applied, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	state := h.State()
	updates, err := state.Vet(updates, now)
	if err != nil {
		return Applied{}, err
	}
	changes := make([]engine.Change, len(updates))
	for i, u := range updates {
		parallel.YieldEvery(8, i)
		changes[i] = u.Change()
		if u.Op != Create {
			continue
		}
		if old, stated := state.Find(Written, u.Fact); stated && old.Origin.HoldsAt(now) {
			return Applied{}, ExistsError(i, u.Fact, Written)
		}
	}
	return h.apply(batch{Written, changes}, keep)
}

// Vet checks updates against the rules, each other and every source but the written layer, and gives
// them in their stored form. Its error is an *UpdateError.
func (s *State) Vet(updates []Update, now time.Time) ([]Update, error) {
	updates, err := s.resolveRelationships(updates, now)
	if err != nil {
		return nil, err
	}
	vetted, seen := make([]Update, len(updates)), make(firstPlaces, len(updates))
	for i, u := range updates {
		parallel.YieldEvery(8, i)
		u, err := s.admit(u)
		if err != nil {
			return nil, &UpdateError{Index: i, Cause: err}
		}
		vetted[i] = u
		if earlier := seen.note(vetted, i); earlier < i {
			return nil, &UpdateError{Index: i, Cause: fmt.Errorf("%s is also in updates[%d]; give each fact once", u.Fact, earlier)}
		}
		if err := s.checkOtherSources(i, u, now); err != nil {
			return nil, err
		}
	}
	return vetted, nil
}

func (s *State) admit(u Update) (_ Update, err error) {
	switch {
	case u.Op != Create && u.Op != Touch && u.Op != Delete:
		return u, fmt.Errorf("op is %s; choose from create, touch, delete", diag.Quote(string(u.Op)))
	case u.Op == Delete && !u.Origin.Until.IsZero():
		return u, diag.New(diag.Pos{}, "a delete takes no until", "to end a fact later, touch it with one")
	case slices.ContainsFunc(u.Fact, func(name string) bool { return strings.ContainsRune(name, 0) }):
		return u, diag.New(diag.Pos{}, "a name holds the character U+0000, which a database cannot store", "remove it")
	}
	if u.Op == Delete {
		if _, stated := s.Find(Written, u.Fact); stated {
			return u, nil // an orphan can be deleted too
		}
	}
	if err := policy.CheckUnreserved(u.Fact); err != nil {
		return u, err
	}
	// Every store keeps microseconds, so the same writes give the same revision in each.
	u.Origin.Until = u.Origin.Until.Truncate(time.Microsecond).UTC()
	u.Fact, err = s.policy.Admit(u.Fact)
	return u, err
}

// checkOtherSources refuses to create or delete a fact that another source states, since neither would have any effect.
func (s *State) checkOtherSources(index int, u Update, now time.Time) error {
	if u.Op == Touch {
		return nil
	}
	for statement := range s.Statements(u.Fact) {
		switch origin := statement.Origin; {
		case origin.Source == Written || !origin.HoldsAt(now):
		case u.Op == Create:
			return ExistsError(index, u.Fact, origin.String())
		default:
			return &UpdateError{index, true, fmt.Errorf("%s is stated by %s, so a delete would not end it; remove it there", u.Fact, origin)}
		}
	}
	return nil
}
