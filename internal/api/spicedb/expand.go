package spicedb

import (
	"context"
	"strings"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"

	"github.com/rose-ash/pdp/internal/policy"
	"github.com/rose-ash/pdp/internal/policy/schema"
	"github.com/rose-ash/pdp/internal/policy/schema/zed"
)

// ExpandPermissionTree implements v1.PermissionsServiceServer.
func (a *API) ExpandPermissionTree(ctx context.Context, request *v1.ExpandPermissionTreeRequest) (*v1.ExpandPermissionTreeResponse, error) {
	v, err := a.view(ctx, request.GetConsistency())
	if err != nil {
		return nil, err
	}
	resource := objectOf(request.GetResource())
	if _, err := findMember(v.Schema, resource.Type(), request.GetPermission()); err != nil {
		return nil, err
	}
	if err := callOf(ctx).work.Use(0); err != nil {
		return nil, err
	}
	session, err := v.Begin(policy.Question{Resource: string(resource), At: v.now, Meter: callOf(ctx).work})
	if err != nil {
		return nil, err
	}
	root, err := v.Schema.ExpandShallow(session.Session, string(resource), request.GetPermission())
	session.Close()
	if err != nil {
		return nil, err
	}
	const perEntry = 400 // as a node, and as a message
	if err := callOf(ctx).work.Use(perEntry * entriesOf(root)); err != nil {
		return nil, err
	}
	return &v1.ExpandPermissionTreeResponse{ExpandedAt: v.token, TreeRoot: treeOf(root, zed.Subject{})}, nil
}

func entriesOf(node *schema.Node) int {
	entries := 1 + len(node.Subjects)
	for _, child := range node.Children {
		entries += entriesOf(child)
	}
	return entries
}

var setOperations = map[schema.Operation]v1.AlgebraicSubjectSet_Operation{
	schema.OpUnion: v1.AlgebraicSubjectSet_OPERATION_UNION, schema.OpAny: v1.AlgebraicSubjectSet_OPERATION_UNION,
	schema.OpIntersection: v1.AlgebraicSubjectSet_OPERATION_INTERSECTION, schema.OpAll: v1.AlgebraicSubjectSet_OPERATION_INTERSECTION,
	schema.OpExclusion: v1.AlgebraicSubjectSet_OPERATION_EXCLUSION,
}

// treeOf converts a node. Each part of a permission is labelled with that permission, which within gives.
func treeOf(node *schema.Node, within zed.Subject) *v1.PermissionRelationshipTree {
	switch node.Operation {
	case schema.OpRelation:
		return leaf(splitSubject(node.Set), node.Subjects)
	case schema.OpSelf, schema.OpNil:
		return leaf(within, node.Subjects)
	case schema.OpPermission:
		within = splitSubject(node.Set)
		top := node.Children[0]
		if top.Operation == schema.OpUnion || top.Operation == schema.OpIntersection || top.Operation == schema.OpExclusion {
			return treeOf(top, within)
		}
		return branch(within, v1.AlgebraicSubjectSet_OPERATION_UNION, treeOf(top, within))
	}
	var children []*v1.PermissionRelationshipTree
	for _, child := range node.Children {
		if node.Operation == schema.OpExclusion && len(children) == 2 { // SpiceDB reads a - b - c as (a - b) - c
			children = []*v1.PermissionRelationshipTree{branch(within, v1.AlgebraicSubjectSet_OPERATION_EXCLUSION, children...)}
		}
		children = append(children, treeOf(child, within))
	}
	return branch(within, setOperations[node.Operation], children...)
}

func splitSubject(text string) zed.Subject {
	object, relation, _ := strings.Cut(text, "#")
	return zed.Subject{Object: zed.Object(object), Relation: relation}
}

func leaf(set zed.Subject, leaves []schema.Leaf) *v1.PermissionRelationshipTree {
	subjects := make([]*v1.SubjectReference, len(leaves))
	for i, l := range leaves {
		subjects[i] = subjectMessage(splitSubject(l.Subject))
	}
	return &v1.PermissionRelationshipTree{
		ExpandedObject: objectMessage(set.Object), ExpandedRelation: set.Relation,
		TreeType: &v1.PermissionRelationshipTree_Leaf{Leaf: &v1.DirectSubjectSet{Subjects: subjects}},
	}
}

func branch(set zed.Subject, operation v1.AlgebraicSubjectSet_Operation, children ...*v1.PermissionRelationshipTree) *v1.PermissionRelationshipTree {
	return &v1.PermissionRelationshipTree{
		ExpandedObject: objectMessage(set.Object), ExpandedRelation: set.Relation,
		TreeType: &v1.PermissionRelationshipTree_Intermediate{Intermediate: &v1.AlgebraicSubjectSet{Operation: operation, Children: children}},
	}
}
