package spicedb

import (
	"cmp"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/rose-ash/pdp/internal/policy/schema"
	"github.com/rose-ash/pdp/pkg/engine"
)

// batchBytes ends a message of many relationships well below the 4 MiB that clients accept by default.
const batchBytes = 2 << 20

func filterOf(f *v1.RelationshipFilter) schema.Filter {
	subject := f.GetOptionalSubjectFilter()
	filter := schema.Filter{
		Type: f.GetResourceType(), ID: f.GetOptionalResourceId(), IDPrefix: f.GetOptionalResourceIdPrefix(), Relation: f.GetOptionalRelation(),
		SubjectType: subject.GetSubjectType(), SubjectID: subject.GetOptionalSubjectId(),
	}
	if relation := subject.GetOptionalRelation(); relation != nil {
		filter.SubjectRelation = new(relation.GetRelation())
	}
	return filter
}

// checkFilter refuses a filter that is empty, or has a name that the schema lacks. s may be nil.
func checkFilter(s *schema.Schema, f *v1.RelationshipFilter) error {
	if f.GetResourceType() != "" {
		if err := findSubjects(s, f.GetResourceType(), f.GetOptionalRelation()); err != nil {
			return err
		}
	}
	if subject := f.GetOptionalSubjectFilter(); subject != nil {
		if err := findSubjects(s, subject.GetSubjectType(), subject.GetOptionalRelation().GetRelation()); err != nil {
			return err
		}
	}
	return checkFilterShape(f)
}

func checkFilterShape(f *v1.RelationshipFilter) error {
	switch {
	case f.GetOptionalResourceId() != "" && f.GetOptionalResourceIdPrefix() != "":
		return invalidFilter.errorf(details{"filter": f.String()}, "the filter has both a resource id and a prefix; give one")
	case filterOf(f) == schema.Filter{}:
		return invalidFilter.errorf(details{"filter": f.String()}, "the filter is empty; give at least one of its fields")
	}
	return nil
}

// ReadRelationships implements v1.PermissionsServiceServer.
func (a *API) ReadRelationships(request *v1.ReadRelationshipsRequest, stream v1.PermissionsService_ReadRelationshipsServer) error {
	v, place, err := a.page(stream.Context(), request)
	if err != nil {
		return err
	}
	if err := cmp.Or(checkLimit(request.GetOptionalLimit(), a.MaxBatch), checkFilter(v.Schema, request.GetRelationshipFilter())); err != nil {
		return err
	}
	filter := filterOf(request.GetRelationshipFilter())
	if member, _ := findMember(v.Schema, filter.Type, filter.Relation); member != nil && member.IsPermission() {
		return readsPermission.errorf(nil, "%s is a permission, which has no relationships; read a relation, or use LookupSubjects", member.FullName())
	}
	var sent uint32
	for stated := range v.Schema.Relationships(v.Snapshot, filter, place.After, v.now) {
		message, err := relationshipMessage(&stated.Relationship)
		if err == nil {
			err = sendItem(stream, &v1.ReadRelationshipsResponse{ReadAt: v.token, Relationship: message, AfterResultCursor: place.past(stated.Fact...)})
		}
		sent++
		if err != nil || sent == request.GetOptionalLimit() {
			return err
		}
	}
	return nil
}

// ExportBulkRelationships implements v1.PermissionsServiceServer. Its limit is the size of a message, and not of the export.
func (a *API) ExportBulkRelationships(request *v1.ExportBulkRelationshipsRequest, stream v1.PermissionsService_ExportBulkRelationshipsServer) error {
	v, place, err := a.page(stream.Context(), request)
	if err != nil {
		return err
	}
	if err := checkLimit(request.GetOptionalLimit(), maxExportPage); err != nil {
		return err
	}
	if f := request.GetOptionalRelationshipFilter(); f != nil {
		if err := checkFilterShape(f); err != nil {
			return err
		}
	}
	work := callOf(stream.Context()).work
	if err := cmp.Or(work.Reserve(8*batchBytes), work.Use(0)); err != nil {
		return err
	}
	var batch []*v1.Relationship
	var last engine.Fact
	var size int
	flush := func() error {
		response := &v1.ExportBulkRelationshipsResponse{Relationships: batch, AfterResultCursor: place.past(last...)}
		batch, size = nil, 0
		return sendItem(stream, response)
	}
	for stated := range v.Schema.Relationships(v.Snapshot, filterOf(request.GetOptionalRelationshipFilter()), place.After, v.now) {
		message, err := relationshipMessage(&stated.Relationship)
		batch, last, size = append(batch, message), stated.Fact, size+message.SizeVT()
		if err == nil && (len(batch) == cmp.Or(int(request.GetOptionalLimit()), maxExportPage) || size >= batchBytes) {
			err = flush()
		}
		if err != nil {
			return err
		}
	}
	if len(batch) == 0 {
		return nil
	}
	return flush()
}
