package audit

import (
	"strings"
	"time"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/pkg/engine"
)

// RecordOf describes a decision. The record shares its arguments' memory.
func RecordOf(p *policy.Policy, request *decision.Request, result *decision.Result) Record {
	origin := &request.Origin
	return Record{
		ID: result.ID, Time: result.Time, Took: result.Took, Revision: result.Revision,
		Subject: request.Subject, SubjectKind: subjectKind(p.Snapshot, request, result.Time),
		Action: request.Action, Resource: request.Resource, Facts: request.Facts,
		Effect: EffectOf(result.Allowed), Reason: string(result.Reason), Detail: result.Detail, Proof: result.Proof.Steps,
		Front: origin.Front, Host: origin.Host, Route: origin.Route, Method: origin.Method, Path: origin.Path,
		RequestID: origin.RequestID, TraceID: result.TraceID,
		DryRun: result.DryRun, Constrained: result.Constrained,
	}
}

// subjectKind is what an actor fact says, or else the name's text before its first colon.
func subjectKind(snapshot *engine.Snapshot, request *decision.Request, at time.Time) string {
	for stated := range snapshot.Statements(engine.Pattern{Predicate: "actor", Bound: map[int]string{0: request.Subject}}, nil) {
		if until := stated.Origin.Until; until.IsZero() || at.Before(until) {
			return stated.Fact[2]
		}
	}
	for _, fact := range request.Facts {
		if len(fact) == 3 && fact[0] == "actor" && fact[1] == request.Subject {
			return fact[2]
		}
	}
	if kind, _, found := strings.Cut(request.Subject, ":"); found {
		return kind
	}
	return ""
}
