package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/facts"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/live"
	"github.com/rose-ash/pdp/pkg/engine"
)

// The limits of one write.
const (
	MaxUpdates    = 10_000
	MaxWriteBytes = 8 << 20
	maxNoteBytes  = 1024
)

// Facts is what the calls on facts and on the schema need.
type Facts struct {
	Store   facts.Store
	Schemas *facts.Schemas
	State   func() *live.State
	Wait    time.Duration // how long to wait for the write that at_least names
}

// WriteRequest is the body of POST /v1/facts.
type WriteRequest struct {
	Updates []Update `json:"updates"`
	Actor   string   `json:"actor,omitempty"`
	Reason  string   `json:"reason,omitempty"`
}

// Update is one change in a WriteRequest.
type Update struct {
	Op    live.Op     `json:"op"`
	Fact  engine.Fact `json:"fact"`
	Until *string     `json:"until,omitempty"` // "" is an error, or an unset variable would grant access for ever
}

func (a *API) postFacts(w http.ResponseWriter, r *http.Request) error {
	if _, err := readQuery(r); err != nil {
		return err
	}
	asked, err := readJSON[WriteRequest](r, writeLimits)
	if err != nil {
		return err
	}
	write, err := asked.parse()
	if err != nil {
		return err
	}
	if err := callOf(r).token.CheckWrite(a.Decider.Policy(), write.Updates); err != nil {
		return err
	}
	write.Actor = callOf(r).token.Actor(write.Actor)
	if slices.ContainsFunc(write.Updates, func(u live.Update) bool { return u.Op != live.Delete }) {
		if err := callOf(r).work.Keep(callOf(r).bodyBytes); err != nil {
			return err
		}
	}
	before := a.Decider.Policy().Revision
	// Finish the write even if the caller hangs up, since cancelling a commit would leave its outcome unknown.
	receipt, err := a.Facts.Store.Write(context.WithoutCancel(r.Context()), write)
	if err != nil || receipt.Revision == before {
		callOf(r).work.Unkeep()
	}
	if err != nil {
		return a.storeProblem(err)
	}
	return writeJSON(w, WriteAnswer{receipt, asked.warnings(a.Decider.Policy())})
}

// WriteAnswer is the answer to POST /v1/facts.
type WriteAnswer struct {
	facts.Receipt
	Warnings []string `json:"warnings,omitempty"`
}

func (r *WriteRequest) warnings(p *policy.Policy) (texts []string) {
	var stated []engine.Fact
	for _, u := range r.Updates {
		if u.Op != live.Delete {
			stated = append(stated, u.Fact)
		}
	}
	for _, warning := range p.ReviewWritten(stated) {
		texts = append(texts, warning.Error())
	}
	return texts
}

func (r *WriteRequest) parse() (facts.Write, error) {
	write := facts.Write{Cause: facts.Cause{Actor: r.Actor, Reason: r.Reason}}
	switch {
	case len(r.Updates) == 0:
		return write, badRequest(`updates is missing or empty; give some, such as {"op": "touch", "fact": ["grant", "user:ann", "read", "post:1"]}`)
	case len(r.Updates) > MaxUpdates:
		return write, badRequest("there are %d updates; the limit for one write is %d", len(r.Updates), MaxUpdates)
	case max(len(r.Actor), len(r.Reason)) > maxNoteBytes || strings.ContainsRune(r.Actor+r.Reason, 0):
		return write, badRequest("actor and reason may each have %d bytes, and no U+0000", maxNoteBytes)
	}
	write.Updates = make([]live.Update, len(r.Updates))
	for i, u := range r.Updates {
		write.Updates[i] = live.Update{Op: u.Op, Statement: engine.Statement{Fact: u.Fact}}
		if u.Until == nil {
			continue
		}
		var err error
		if write.Updates[i].Origin.Until, err = parseUntil(*u.Until); err != nil {
			return write, badRequest("updates[%d]: %v", i, err)
		}
	}
	return write, nil
}

// parseUntil refuses the Unix epoch and earlier, because programs send such times to mean "never" or "not set".
func parseUntil(text string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if until, err := time.Parse(layout, text); err == nil && until.Unix() > 0 && until.UTC().Year() <= 9999 {
			return until, nil
		}
	}
	return time.Time{}, fmt.Errorf("until is %s; write a time after 1970 such as 2027-01-31T18:00:00Z, or leave it out for never", diag.Quote(text))
}

// awaitToken waits until the active policy includes the write that a token names. An empty token needs no wait. Callers
// must fetch the policy after it returns.
func (a *API) awaitToken(r *http.Request, text string) error {
	if text == "" {
		return nil
	}
	token, err := facts.ParseToken(text)
	if err != nil {
		return badRequest("at_least: %v", err)
	}
	if a.Facts.Store == nil {
		return a.storeProblem(facts.ErrForeignToken)
	}
	callOf(r).work.Rest()
	ctx, cancel := context.WithTimeout(r.Context(), a.Facts.Wait)
	defer cancel()
	err = a.Facts.Store.Await(ctx, token)
	if errors.Is(err, facts.ErrNotActive) {
		err = fmt.Errorf("timed out after %s: %w; try again, or ask another server", a.Facts.Wait, err)
	}
	return a.storeProblem(err)
}

// storeProblem maps an error from a facts.Store to an HTTP status.
func (a *API) storeProblem(err error) error {
	refusal, refused := errors.AsType[*live.UpdateError](err)
	switch {
	case refused && refusal.Conflict:
		return Problemf(http.StatusConflict, "%v", err)
	case refused, errors.Is(err, facts.ErrForeignToken):
		return badRequest("%v", err)
	case errors.Is(err, facts.ErrNotActive):
		return Problemf(http.StatusGatewayTimeout, "%v", err)
	case errors.Is(err, facts.ErrUnavailable):
		a.Log.Error("a write failed", "error", err)
		return Problemf(http.StatusServiceUnavailable, "%v", err)
	}
	return err
}
