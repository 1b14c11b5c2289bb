package spicedb

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"strconv"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/rose-ash/pdp/internal/facts"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/live"
)

// maxMetadataBytes is the longest reason that a fleet's log keeps.
const maxMetadataBytes = 1024

// plan gives a write's updates. The store calls it with the policy that the write will change.
type plan func(p *policy.Policy, now time.Time) ([]live.Update, error)

// commit makes a write, if its preconditions hold at that moment. reads lists the other filters that the plan reads.
func (a *API) commit(ctx context.Context, preconditions []*v1.Precondition, metadata *structpb.Struct, updates plan, reads ...*v1.RelationshipFilter) (*v1.ZedToken, error) {
	if count := len(preconditions); count > a.MaxBatch {
		return nil, tooManyPreconditions.errorf(details{"precondition_count": strconv.Itoa(count), "maximum_updates_allowed": strconv.Itoa(a.MaxBatch)},
			"there are %d preconditions; the limit for one write is %d", count, a.MaxBatch)
	}
	reason, err := reasonOf(metadata)
	if err != nil {
		return nil, err
	}
	write := facts.Write{Cause: facts.Cause{Actor: callOf(ctx).token.Actor(""), Reason: reason}}
	for _, precondition := range preconditions {
		reads = append(reads, precondition.GetFilter())
	}
	for _, filter := range reads {
		write.Reads = append(write.Reads, filterOf(filter))
	}
	write.Plan = func(state *live.State, now time.Time) ([]live.Update, error) {
		planned, err := updates(state.Policy(), now)
		if err != nil {
			return nil, err
		}
		return planned, callOf(ctx).token.CheckWrite(state.Policy(), planned)
	}
	callOf(ctx).work.Rest()
	before := a.Decider.Policy().Revision
	// Finish the write even if the caller hangs up, since cancelling a commit would leave its outcome unknown.
	receipt, err := a.Store.Write(context.WithoutCancel(ctx), write)
	if err != nil || receipt.Revision == before {
		callOf(ctx).work.Unkeep()
	}
	if err != nil {
		return nil, err
	}
	return a.writtenAt(receipt)
}

// reasonOf gives a write's metadata as JSON, which is how the grant history and the log of changes keep it.
func reasonOf(metadata *structpb.Struct) (string, error) {
	if len(metadata.GetFields()) == 0 {
		return "", nil
	}
	text, err := json.Marshal(metadata.AsMap())
	if size := len(text); size > maxMetadataBytes {
		return "", metadataTooLarge.errorf(details{"metadata_byte_size": strconv.Itoa(size), "maximum_allowed_metadata_byte_size": strconv.Itoa(maxMetadataBytes)},
			"the transaction's metadata has %d bytes as JSON; the limit is %d", size, maxMetadataBytes)
	}
	return string(text), err
}

func checkPreconditionNames(p *policy.Policy, preconditions []*v1.Precondition) error {
	for _, precondition := range preconditions {
		if err := checkFilter(p.Schema, precondition.GetFilter()); err != nil {
			return err
		}
	}
	return nil
}

func checkPreconditions(p *policy.Policy, preconditions []*v1.Precondition, now time.Time) error {
	for i, precondition := range preconditions {
		matches, outcome := false, "no relationship matches"
		for range p.Schema.Relationships(p.Snapshot, filterOf(precondition.GetFilter()), nil, now) {
			matches, outcome = true, "a relationship matches" // not which one, since the caller may have no right to read
			break
		}
		if matches != (precondition.GetOperation() == v1.Precondition_OPERATION_MUST_MATCH) {
			metadata := filterDetails("precondition_", precondition.GetFilter())
			metadata["precondition_operation"] = precondition.GetOperation().String()
			return preconditionFailed.errorf(metadata, "unable to satisfy write precondition %d: %s its filter", i, outcome)
		}
	}
	return nil
}

func filterDetails(prefix string, message *v1.RelationshipFilter) details {
	f := filterOf(message)
	metadata := details{
		prefix + "resource_type": f.Type, prefix + "resource_id": f.ID, prefix + "resource_id_prefix": f.IDPrefix, prefix + "relation": f.Relation,
		prefix + "subject_type": f.SubjectType, prefix + "subject_id": f.SubjectID,
	}
	maps.DeleteFunc(metadata, func(_, value string) bool { return value == "" })
	if f.SubjectRelation != nil {
		metadata[prefix+"subject_relation"] = *f.SubjectRelation
	}
	return metadata
}

// WriteRelationships implements v1.PermissionsServiceServer.
func (a *API) WriteRelationships(ctx context.Context, request *v1.WriteRelationshipsRequest) (*v1.WriteRelationshipsResponse, error) {
	if count := len(request.GetUpdates()); count > a.MaxBatch {
		return nil, tooManyUpdates.errorf(details{"update_count": strconv.Itoa(count), "maximum_updates_allowed": strconv.Itoa(a.MaxBatch)},
			"there are %d updates; the limit for one write is %d, so send several or use ImportBulkRelationships", count, a.MaxBatch)
	}
	var updates []update
	seen := map[string]bool{}
	for i, message := range request.GetUpdates() {
		parallel.YieldEvery(64, i)
		r, err := relationshipOf(message.GetRelationship())
		if err != nil {
			return nil, err
		}
		if seen[r.Identity()] {
			return nil, repeatedUpdate.errorf(details{"definition_name": r.Set.Object.Type(), "relationship": r.String()},
				"%s is in two updates; give each relationship once", r.Identity())
		}
		updates, seen[r.Identity()] = append(updates, update{operations[message.GetOperation()], r}), true
	}
	if err := keep(ctx, updates); err != nil {
		return nil, err
	}
	preconditions := request.GetOptionalPreconditions()
	token, err := a.commit(ctx, preconditions, request.GetOptionalTransactionMetadata(), func(p *policy.Policy, now time.Time) ([]live.Update, error) {
		if err := checkPreconditionNames(p, preconditions); err != nil {
			return nil, err
		}
		admitted, err := admit(p.Schema, updates)
		if err != nil {
			return nil, err
		}
		return admitted, checkPreconditions(p, preconditions, now)
	})
	if err != nil {
		return nil, describeExisting(err, updates)
	}
	return &v1.WriteRelationshipsResponse{WrittenAt: token}, nil
}

// keep counts the memory that the updates will take for good. Deletes are always accepted.
func keep(ctx context.Context, updates []update) error {
	const perFact = 64
	bytes := 0
	for i := range updates {
		if u := &updates[i]; u.op != live.Delete {
			bytes += perFact + len(u.Set.Object) + len(u.Subject.Object) + len(u.Context)
		}
	}
	if bytes == 0 {
		return nil
	}
	return callOf(ctx).work.Keep(bytes)
}

// describeExisting names the relationship that a create found. It returns any other error as it is.
func describeExisting(err error, updates []update) error {
	refused, ok := errors.AsType[*live.UpdateError](err)
	if !ok || !errors.Is(refused.Cause, live.ErrExists) {
		return err
	}
	r := updates[refused.Index].Relationship
	return alreadyExists.errorf(details{
		"relationship": r.Identity(), "resource_type": r.Set.Object.Type(), "resource_object_id": r.Set.Object.ID(), "resource_relation": r.Set.Relation,
		"subject_type": r.Subject.Object.Type(), "subject_object_id": r.Subject.Object.ID(), "subject_relation": r.Subject.Relation,
	}, "could not CREATE %s, as it exists already; use TOUCH to write it anyway", r.Identity())
}
