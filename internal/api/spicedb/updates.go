package spicedb

import (
	"encoding/json"
	"strconv"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy/live"
	"github.com/rose-ash/pdp/internal/policy/schema"
	"github.com/rose-ash/pdp/internal/policy/schema/zed"
	"github.com/rose-ash/pdp/pkg/engine"
)

// maxContextBytes is the longest name that a fact can hold.
const maxContextBytes = 4096

var operations = map[v1.RelationshipUpdate_Operation]live.Op{
	v1.RelationshipUpdate_OPERATION_CREATE: live.Create,
	v1.RelationshipUpdate_OPERATION_TOUCH:  live.Touch,
	v1.RelationshipUpdate_OPERATION_DELETE: live.Delete,
}

// update is one change of a relationship, before the schema has seen it.
type update struct {
	op live.Op
	zed.Relationship
}

func relationshipOf(message *v1.Relationship) (r zed.Relationship, err error) {
	r.Set, r.Subject = zed.Subject{Object: objectOf(message.GetResource()), Relation: message.GetRelation()}, subjectOf(message.GetSubject())
	if expires := message.GetOptionalExpiresAt(); expires != nil {
		if err := expires.CheckValid(); err != nil {
			return r, status.Errorf(codes.InvalidArgument, "the expiration of %s: %v", r.Identity(), err)
		}
		r.Until = expires.AsTime()
		if r.Until.Unix() <= 0 {
			r.Until = time.Unix(1, 0) // as long past, and the earliest that a store takes
		}
	}
	condition := message.GetOptionalCaveat()
	if condition == nil {
		return r, nil
	}
	r.Caveat = condition.GetCaveatName()
	text, err := json.Marshal(condition.GetContext().AsMap())
	if err == nil {
		r.Context, err = zed.StandardContext(string(text))
	}
	if size := len(r.Context); size > maxContextBytes {
		return r, contextTooLarge.errorf(details{"relationship": r.Identity(), "max_allowed_size": strconv.Itoa(maxContextBytes), "context_size": strconv.Itoa(size)},
			"the context of %s has %d bytes as JSON; the limit is %d", r.Identity(), size, maxContextBytes)
	}
	return r, err
}

// admit checks updates against a schema, which may be nil, and gives them as the store takes them.
func admit(s *schema.Schema, updates []update) ([]live.Update, error) {
	admitted := make([]live.Update, len(updates))
	for i := range updates {
		parallel.YieldEvery(64, i)
		u := &updates[i]
		if err := u.check(s); err != nil {
			return nil, err
		}
		admitted[i] = live.Update{Op: u.op, Statement: engine.Statement{Fact: schema.FactOf(&u.Relationship)}}
		if u.op != live.Delete {
			admitted[i].Origin.Until = u.Until
		}
	}
	return admitted, nil
}

func (u *update) check(s *schema.Schema) error {
	member, err := findMember(s, u.Set.Object.Type(), u.Set.Relation)
	if err != nil {
		return err
	}
	form := u.Form()
	if err := findSubjects(s, form.Type, form.Relation); err != nil {
		return err
	}
	if member.IsPermission() {
		return writesPermission.errorf(details{"definition_name": member.Type, "permission_name": member.Name},
			"%s is a permission, which cannot be written; write a relation that it is made from", member.FullName())
	}
	if !u.fits(member) {
		return invalidSubjectType.errorf(details{"definition_name": member.Type, "relation_name": member.Name, "subject_type": form.String()},
			"%s does not allow %s; it allows %s", member.FullName(), form, member.Allowed())
	}
	if u.Caveat == "" {
		return nil
	}
	if err := s.Check(&u.Relationship); err != nil {
		return badParameter.errorf(details{"caveat_name": u.Caveat}, "%s: %v", u.Identity(), err)
	}
	return nil
}

// fits reports whether a relation allows the update's subject. A delete that names no caveat removes any form of it.
func (u *update) fits(relation *zed.Member) bool {
	form, anyForm := u.Form(), u.op == live.Delete && u.Caveat == ""
	for _, allowed := range relation.Forms {
		if allowed.SameSubjects(form) && (anyForm || allowed.Caveat == form.Caveat && allowed.Expires == form.Expires) {
			return true
		}
	}
	return false
}
