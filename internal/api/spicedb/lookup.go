package spicedb

import (
	"context"
	"strings"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/rose-ash/pdp/internal/lookup"
	"github.com/rose-ash/pdp/internal/policy/schema/zed"
	"github.com/rose-ash/pdp/pkg/engine"
)

// LookupResources implements v1.PermissionsServiceServer.
func (a *API) LookupResources(request *v1.LookupResourcesRequest, stream v1.PermissionsService_LookupResourcesServer) error {
	v, place, err := a.page(stream.Context(), request)
	if err != nil {
		return err
	}
	if err := checkLimit(request.GetOptionalLimit(), a.MaxBatch); err != nil {
		return err
	}
	subject := subjectOf(request.GetSubject())
	facts, err := v.requestFacts(request.GetResourceObjectType(), request.GetPermission(), subject, request.GetContext())
	if err != nil {
		return err
	}
	question := lookup.Question{
		Find: lookup.Resource, Given: lookup.Triple{lookup.Subject: subject.String(), lookup.Action: request.GetPermission()},
		Prefix: request.GetResourceObjectType() + ":", Keep: isOneObject, Facts: facts, At: v.now, Meter: callOf(stream.Context()).work,
	}
	matches, err := lookup.Matches(v.Policy, question, place.name(), int(request.GetOptionalLimit()))
	if err == nil {
		err = hold(stream.Context(), matches)
	}
	for i := 0; i < len(matches) && err == nil; i++ {
		m := matches[i]
		err = sendItem(stream, &v1.LookupResourcesResponse{
			LookedUpAt: v.token, ResourceObjectId: idOf(m), Permissionship: permissionshipOf(m), PartialCaveatInfo: partial(m.Missing),
			AfterResultCursor: place.past(m.Name),
		})
	}
	return err
}

// LookupSubjects implements v1.PermissionsServiceServer.
func (a *API) LookupSubjects(request *v1.LookupSubjectsRequest, stream v1.PermissionsService_LookupSubjectsServer) error {
	v, place, err := a.page(stream.Context(), request)
	if err != nil {
		return err
	}
	if err := checkLimit(request.GetOptionalConcreteLimit(), a.MaxBatch); err != nil {
		return err
	}
	matches, err := v.subjects(request, place.name(), callOf(stream.Context()).work)
	if err != nil {
		return err
	}
	if err := hold(stream.Context(), matches); err != nil {
		return err
	}
	for _, m := range matches {
		if idOf(m) == zed.Wildcard && request.GetWildcardOption() == v1.LookupSubjectsRequest_WILDCARD_OPTION_EXCLUDE_WILDCARDS {
			continue
		}
		response := subjectResponse(m)
		response.LookedUpAt, response.AfterResultCursor = v.token, place.past(m.Name)
		if err := sendItem(stream, response); err != nil {
			return err
		}
	}
	return nil
}

func (v *view) subjects(request *v1.LookupSubjectsRequest, after string, meter engine.Meter) ([]lookup.Match, error) {
	typeName, relation, limit := request.GetSubjectObjectType(), request.GetOptionalSubjectRelation(), int(request.GetOptionalConcreteLimit())
	wanted := zed.Subject{Object: zed.Object(typeName + ":"), Relation: relation}
	facts, err := v.requestFacts(request.GetResource().GetObjectType(), request.GetPermission(), wanted, request.GetContext())
	if err != nil {
		return nil, err
	}
	question := lookup.Question{
		Find: lookup.Subject, Given: lookup.Triple{lookup.Action: request.GetPermission(), lookup.Resource: string(objectOf(request.GetResource()))},
		Facts: facts, At: v.now, Meter: meter,
	}
	if relation != "" {
		question.Kind = typeName + "#" + relation
		return lookup.Matches(v.Policy, question, after, limit)
	}
	question.Prefix, question.Keep = string(wanted.Object), func(name string) bool { return zed.Object(name).IsValid() }
	return lookup.Subjects(v.Policy, question, after, limit)
}

// hold counts a look-up's results, which stay in memory until the client has taken the last.
func hold(ctx context.Context, matches []lookup.Match) error {
	if size := sizeOf(matches); size > unsentBytes {
		return callOf(ctx).work.Use(size)
	}
	return nil
}

func sizeOf(matches []lookup.Match) (bytes int) {
	const perMatch, perMissing, copiesOfExcepted = 72, 16, 4 // one message has all the exceptions, each in two forms
	for _, m := range matches {
		bytes += perMatch + len(m.Name) + perMissing*len(m.Missing) + copiesOfExcepted*sizeOf(m.Except)
	}
	return bytes
}

// isOneObject keeps out the names that a rule may allow, and that this protocol cannot express.
func isOneObject(name string) bool {
	return zed.Object(name).IsValid() && !zed.Object(name).IsWildcard()
}

func idOf(m lookup.Match) string {
	object, _, _ := strings.Cut(m.Name, "#")
	return zed.Object(object).ID()
}

func permissionshipOf(m lookup.Match) v1.LookupPermissionship {
	if len(m.Missing) > 0 {
		return v1.LookupPermissionship_LOOKUP_PERMISSIONSHIP_CONDITIONAL_PERMISSION
	}
	return v1.LookupPermissionship_LOOKUP_PERMISSIONSHIP_HAS_PERMISSION
}

func resolved(m lookup.Match) *v1.ResolvedSubject {
	return &v1.ResolvedSubject{SubjectObjectId: idOf(m), Permissionship: permissionshipOf(m), PartialCaveatInfo: partial(m.Missing)}
}

//nolint:staticcheck // older clients read the deprecated fields, and SpiceDB still fills them
func subjectResponse(m lookup.Match) *v1.LookupSubjectsResponse {
	response := &v1.LookupSubjectsResponse{
		Subject: resolved(m), SubjectObjectId: idOf(m), Permissionship: permissionshipOf(m), PartialCaveatInfo: partial(m.Missing),
	}
	for _, excluded := range m.Except {
		response.ExcludedSubjects = append(response.ExcludedSubjects, resolved(excluded))
		response.ExcludedSubjectIds = append(response.ExcludedSubjectIds, idOf(excluded))
	}
	return response
}
