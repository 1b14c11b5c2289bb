package spicedb

import (
	"context"
	"net/http"
	"strconv"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/rose-ash/pdp/internal/decision"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/telemetry"
)

// decisionTrailer names a single check's record in the audit log.
const decisionTrailer = "x-pdp-decision-id"

// quickChecks is how many items of a bulk check need no turn on a core.
const quickChecks = 64

type checkItem interface {
	GetResource() *v1.ObjectReference
	GetPermission() string
	GetSubject() *v1.SubjectReference
	GetContext() *structpb.Struct
}

// checker decides the checks of one call.
type checker struct {
	view
	decider decision.Decider
	ctx     context.Context // has the caller's span
	origin  decision.Origin
	result  decision.Result
}

func (a *API) newChecker(ctx context.Context, consistency *v1.Consistency) (*checker, error) {
	v, err := a.view(ctx, consistency)
	if err != nil {
		return nil, err
	}
	method, _ := grpc.Method(ctx)
	incoming, _ := metadata.FromIncomingContext(ctx)
	header := make(http.Header, len(incoming))
	for name, values := range incoming {
		header[http.CanonicalHeaderKey(name)] = values
	}
	origin := decision.Origin{Front: decision.FrontSpiceDB, Route: callOf(ctx).token.Route(), Path: method, RequestID: telemetry.RequestID(header)}
	return &checker{view: v, decider: a.Decider, ctx: telemetry.Extract(ctx, header), origin: origin}, nil
}

func (c *checker) check(item checkItem) (*v1.CheckBulkPermissionsResponseItem, error) {
	subject := subjectOf(item.GetSubject())
	facts, err := c.requestFacts(item.GetResource().GetObjectType(), item.GetPermission(), subject, item.GetContext())
	if err != nil {
		return nil, err
	}
	question := policy.Question{Subject: subject.String(), Action: item.GetPermission(), Resource: string(objectOf(item.GetResource())), Facts: facts, Meter: callOf(c.ctx).work}
	c.decider.Decide(c.ctx, c.Policy, &decision.Request{Question: question, Origin: c.origin}, &c.result)

	answer := &v1.CheckBulkPermissionsResponseItem{Permissionship: v1.CheckPermissionResponse_PERMISSIONSHIP_NO_PERMISSION}
	switch result := &c.result; {
	case result.Allowed:
		answer.Permissionship = v1.CheckPermissionResponse_PERMISSIONSHIP_HAS_PERMISSION
	case result.Reason == decision.Conditional:
		answer.Permissionship, answer.PartialCaveatInfo = v1.CheckPermissionResponse_PERMISSIONSHIP_CONDITIONAL_PERMISSION, partial(result.Missing)
	case result.Reason == decision.AuditUnavailable || result.Reason == decision.FactsUnavailable:
		return nil, status.Error(codes.Unavailable, result.Detail)
	case result.Err != nil:
		return nil, result.Err
	}
	return answer, nil
}

// CheckPermission implements v1.PermissionsServiceServer.
func (a *API) CheckPermission(ctx context.Context, request *v1.CheckPermissionRequest) (*v1.CheckPermissionResponse, error) {
	c, err := a.newChecker(ctx, request.GetConsistency())
	if err != nil {
		return nil, err
	}
	answer, err := c.check(request)
	if c.result.ID != "" {
		_ = grpc.SetTrailer(ctx, metadata.MD{decisionTrailer: {c.result.ID}}) // fails only if the call has ended
	}
	if err != nil {
		return nil, err
	}
	return &v1.CheckPermissionResponse{CheckedAt: c.token, Permissionship: answer.Permissionship, PartialCaveatInfo: answer.PartialCaveatInfo}, nil
}

// CheckBulkPermissions implements v1.PermissionsServiceServer. Each item is a decision of its own, and fails alone.
func (a *API) CheckBulkPermissions(ctx context.Context, request *v1.CheckBulkPermissionsRequest) (*v1.CheckBulkPermissionsResponse, error) {
	items := request.GetItems()
	if len(items) > maxChecks {
		return nil, tooManyChecks.errorf(details{"check_count": strconv.Itoa(len(items)), "maximum_checks_allowed": strconv.Itoa(maxChecks)},
			"there are %d checks; the limit for one call is %d", len(items), maxChecks)
	}
	c, err := a.newChecker(ctx, request.GetConsistency())
	if err != nil {
		return nil, err
	}
	pairs := make([]*v1.CheckBulkPermissionsPair, len(items))
	for i, item := range items {
		if i >= quickChecks {
			if err := callOf(ctx).work.Use(0); err != nil {
				return nil, err
			}
		}
		answer, err := c.check(item)
		pairs[i] = &v1.CheckBulkPermissionsPair{Request: item, Response: &v1.CheckBulkPermissionsPair_Item{Item: answer}}
		if err != nil {
			pairs[i].Response = &v1.CheckBulkPermissionsPair_Error{Error: statusOf(err).Proto()}
		}
	}
	return &v1.CheckBulkPermissionsResponse{CheckedAt: c.token, Pairs: pairs}, nil
}
