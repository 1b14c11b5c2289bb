package api

import (
	"errors"
	"net/http"
	"slices"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/lookup"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/pkg/engine"
)

func (a *API) listing(find lookup.Side) Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		question, q, err := a.readLookup(r, find, "limit", "cursor")
		if err != nil {
			return err
		}
		limit, err := q.limit(lookup.DefaultLimit, lookup.MaxLimit)
		if err != nil {
			return err
		}
		page, err := lookup.List(a.Decider.Policy(), question, q["cursor"], limit)
		if err != nil {
			return lookupProblem(err)
		}
		return writePage(w, r, page)
	}
}

func writePage(w http.ResponseWriter, r *http.Request, page lookup.Page) error {
	if len(page.Excluded) > lookup.MaxLimit { // it has no limit of its own
		return writeLarge(w, r, page)
	}
	results := page.Results
	page.Results = []string{}
	return writeNames(w, r, results, func(name string) string { return name }, page)
}

func (a *API) counting(find lookup.Side) Handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		question, _, err := a.readLookup(r, find)
		if err != nil {
			return err
		}
		total, err := lookup.Count(a.Decider.Policy(), question)
		if err != nil {
			return lookupProblem(err)
		}
		return writeJSON(w, total)
	}
}

// lookupBody is what POST adds to the question in the query.
type lookupBody struct {
	Facts   []engine.Fact  `json:"facts"`
	Context policy.Context `json:"context"`
}

// readLookup parses a look-up request, and waits for the write that its at_least names.
func (a *API) readLookup(r *http.Request, find lookup.Side, more ...string) (lookup.Question, query, error) {
	question := lookup.Question{Find: find, Meter: callOf(r).work}
	q, err := readQuery(r, append(lookupParameters(find), more...)...)
	if err != nil {
		return question, nil, err
	}
	question.Given, question.Kind = lookup.Triple{q["subject"], q["action"], q["resource"]}, q["kind"]
	if err := CheckLookup(&question); err != nil {
		return question, nil, err
	}
	if r.Method == http.MethodPost {
		body, err := readJSON[lookupBody](r, questionLimits)
		if err != nil {
			return question, nil, err
		}
		contextFacts, err := body.Context.Facts()
		if err != nil {
			return question, nil, badRequest("%v", err)
		}
		question.Facts = slices.Concat(body.Facts, contextFacts)
	}
	return question, q, a.awaitTurn(r, q["at_least"])
}

func lookupParameters(find lookup.Side) (names []string) {
	for _, side := range find.Others() {
		names = append(names, side.String())
	}
	if find != lookup.Action {
		names = append(names, "kind")
	}
	return append(names, "at_least")
}

// CheckLookup applies CheckName to each name in a look-up.
func CheckLookup(question *lookup.Question) error {
	for _, side := range question.Find.Others() {
		if err := CheckName(side.String(), question.Given[side]); err != nil {
			return err
		}
	}
	if question.Kind == "" {
		return nil
	}
	return CheckName("kind", question.Kind)
}

func lookupProblem(err error) error {
	switch {
	case errors.Is(err, lookup.ErrCursor), errors.Is(err, engine.ErrRequest):
		return badRequest("%v", err)
	case errors.Is(err, engine.ErrBudget):
		return Problemf(http.StatusUnprocessableEntity, "%v; no partial answer is given", err)
	case errors.Is(err, lookup.ErrUnavailable):
		return Problemf(http.StatusServiceUnavailable, "%v", err)
	}
	return err
}

func (a *API) getNames(w http.ResponseWriter, r *http.Request) error {
	q, err := readQuery(r, "prefix", "side", "limit", "cursor")
	if err != nil {
		return err
	}
	limit, err := q.limit(lookup.DefaultLimit, lookup.MaxLimit)
	if err != nil {
		return err
	}
	if err := callOf(r).work.Use(0); err != nil {
		return err
	}
	var page lookup.Page
	switch at := slices.IndexFunc(lookup.Sides[:], func(side lookup.Side) bool { return side.String() == q["side"] }); {
	case at >= 0:
		page, err = lookup.NamesOn(a.Decider.Policy(), lookup.Sides[at], q["prefix"], q["cursor"], limit, callOf(r).work)
	case q["side"] == "":
		page, err = lookup.Names(a.Decider.Policy(), q["prefix"], q["cursor"], limit)
	default:
		return badRequest("side is %s; write subject, action or resource", diag.Quote(q["side"]))
	}
	if err != nil {
		return lookupProblem(err)
	}
	return writePage(w, r, page)
}
