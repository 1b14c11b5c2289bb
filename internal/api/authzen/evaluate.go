package authzen

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/lookup"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/pkg/engine"
)

// The limits of a batch. Its default properties and context are logged again with every item, so without a limit a small
// request could fill the audit log.
const (
	MaxBatch          = 1000
	maxBatchFactBytes = 16 << 20
)

// Decision is the answer to one evaluation.
type Decision struct {
	Decision bool     `json:"decision"`
	Context  *Grounds `json:"context,omitempty"`
}

// Grounds says why a decision went as it did.
type Grounds struct {
	Reason     decision.Reason `json:"reason"`
	Detail     string          `json:"detail,omitempty"`
	Proof      string          `json:"proof,omitempty"`
	Revision   string          `json:"revision"`
	DecisionID string          `json:"decision_id"`
	Error      *Failure        `json:"error,omitempty"`
}

// Failure marks a deny that was caused by an error and not by the policy.
type Failure struct {
	Status  int    `json:"status"`
	Message string `json:"message"`
}

// Answer is the answer to a batch: its Evaluations or, if it had no items, one Decision.
type Answer struct {
	*Decision
	Evaluations []Decision `json:"evaluations,omitempty"`
}

// Call handles one HTTP request. All its decisions use the same policy and the same time.
type Call struct {
	decider decision.Decider
	origin  decision.Origin
	policy  *policy.Policy
	at      time.Time
	meter   engine.Meter
}

func NewCall(decider decision.Decider, origin decision.Origin, meter engine.Meter) *Call {
	return &Call{decider, origin, decider.Policy(), time.Now(), meter}
}

// Evaluation answers one question.
func (c *Call) Evaluation(ctx context.Context, body json.RawMessage) (Decision, error) {
	_, q, err := readRequest(body, lookup.Sides[:]...)
	if err != nil {
		return Decision{}, err
	}
	return c.single(ctx, q)
}

func readRequest(body json.RawMessage, sides ...lookup.Side) (object, question, error) {
	o, err := parseObject("", body)
	if err != nil {
		return o, question{}, err
	}
	q, err := question{}.with(o, sides...)
	return o, q, err
}

func (c *Call) single(ctx context.Context, q question) (Decision, error) {
	if err := q.require(lookup.Sides[:]...); err != nil {
		return Decision{}, err
	}
	answer := c.decide(ctx, item{question: q})
	if answer.Context.Reason == decision.BadRequest {
		return Decision{}, invalid("%s", answer.Context.Error.Message)
	}
	return answer, nil
}

// Evaluations answers a batch.
func (c *Call) Evaluations(ctx context.Context, body json.RawMessage) (Answer, error) {
	o, defaults, err := readRequest(body, lookup.Sides[:]...)
	if err != nil {
		return Answer{}, err
	}
	options, err := readOptions(o)
	if err != nil {
		return Answer{}, err
	}
	items, err := readItems(o, defaults)
	if err != nil {
		return Answer{}, err
	}
	if len(items) == 0 {
		only, err := c.single(ctx, defaults)
		return Answer{Decision: &only}, err
	}
	var answer Answer
	for _, next := range items {
		if err := c.meter.Use(0); err != nil {
			return Answer{}, err
		}
		d := c.decide(ctx, next)
		if !options.explain && d.Context.Error == nil {
			d.Context = nil
		}
		answer.Evaluations = append(answer.Evaluations, d)
		if options.stops(d.Decision) {
			break
		}
	}
	return answer, nil
}

type batchOptions struct {
	stops   func(allowed bool) bool
	explain bool
}

var semantics = map[string]func(allowed bool) bool{
	"execute_all":            func(bool) bool { return false },
	"deny_on_first_deny":     func(allowed bool) bool { return !allowed },
	"permit_on_first_permit": func(allowed bool) bool { return allowed },
}

func readOptions(request object) (options batchOptions, err error) {
	o, err := request.object("options")
	if err != nil {
		return options, err
	}
	semantic := "execute_all"
	if err := optional(o, "evaluations_semantic", "a string", &semantic); err != nil {
		return options, err
	}
	options.stops = semantics[semantic]
	if options.stops == nil {
		return options, invalid("options.evaluations_semantic is %s; write execute_all, deny_on_first_deny or permit_on_first_permit", diag.Quote(semantic))
	}
	err = optional(o, "explain", "true or false", &options.explain)
	return options, err
}

// item is a question of a batch, or why it cannot be asked.
type item struct {
	question
	fault error
}

// readItems parses the whole batch before anything is decided, so that a refused batch leaves no audit records.
func readItems(request object, defaults question) ([]item, error) {
	var texts []json.RawMessage
	if err := optional(request, "evaluations", "an array", &texts); err != nil {
		return nil, err
	}
	if len(texts) > MaxBatch {
		return nil, invalid("evaluations has %d items; the limit is %d, so split the batch", len(texts), MaxBatch)
	}
	items, size := make([]item, len(texts)), 0
	for i, text := range texts {
		parallel.YieldEvery(8, i)
		o, err := parseObject(fmt.Sprintf("evaluations[%d]", i), text)
		if err != nil {
			return nil, err
		}
		q, fault := defaults.with(o, lookup.Sides[:]...)
		if fault == nil {
			fault = q.require(lookup.Sides[:]...)
		}
		items[i], size = (item{q, fault}), size+q.size()
		if size > maxBatchFactBytes {
			return nil, invalid("with the defaults counted for each item, properties and context come to over %d MiB; split the batch", maxBatchFactBytes>>20)
		}
	}
	return items, nil
}

// decide answers one item. An invalid item also goes through the decider, so that its deny is logged.
func (c *Call) decide(ctx context.Context, asked item) Decision {
	request := asked.request()
	request.At, request.Origin, request.Meter = c.at, c.origin, c.meter
	if asked.fault != nil {
		request.Settled, request.Detail = decision.BadRequest, asked.fault.Error()
	}
	var result decision.Result
	c.decider.Decide(ctx, c.policy, &request, &result)
	grounds := &Grounds{Reason: result.Reason, Revision: result.Revision, DecisionID: result.ID}
	switch {
	case result.Reason == decision.BadRequest:
		grounds.Error = &Failure{http.StatusBadRequest, result.Detail}
	case result.Reason == decision.Overloaded:
		grounds.Error = &Failure{http.StatusServiceUnavailable, result.Detail}
	case result.Reason.Failed():
		grounds.Error = &Failure{http.StatusInternalServerError, result.Detail}
	default:
		grounds.Detail = result.Detail
	}
	if len(result.Proof.Steps) > 0 {
		grounds.Proof = result.Line
	}
	return Decision{result.Allowed, grounds}
}
