package schema

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/rose-ash/pdp/internal/diag"
	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/internal/policy/schema/zed"
	"github.com/rose-ash/pdp/pkg/engine"
)

// The limits of one tree. JSON readers refuse much deeper ones.
const (
	maxTreeSize  = 100_000
	maxTreeDepth = 400
)

// ErrTreeTooLarge is the error of a tree that passes a limit.
var ErrTreeTooLarge = fmt.Errorf("the tree has more than %d entries or %d levels", maxTreeSize, maxTreeDepth)

// Operation says how a node's subjects follow from its children's.
type Operation string

// The operations.
const (
	OpRelation     Operation = "relation"   // its Subjects, and those of each child, which is one of them that is a set
	OpPermission   Operation = "permission" // those of its one child
	OpRepeat       Operation = "repeat"     // those of the node of the same Set that came earlier
	OpUnion        Operation = "union"
	OpIntersection Operation = "intersection"
	OpExclusion    Operation = "exclusion" // those of the first child that no other has
	OpAny          Operation = "any"       // a union, with a child for each related object
	OpAll          Operation = "all"       // an intersection of the same; with no children, no one
	OpSelf         Operation = "self"      // its one subject
	OpNil          Operation = "nil"       // no one
)

var operations = map[zed.Op]Operation{
	zed.Nil: OpNil, zed.Self: OpSelf, zed.Any: OpAny, zed.All: OpAll,
	zed.Union: OpUnion, zed.Intersection: OpIntersection, zed.Exclusion: OpExclusion,
}

// Node is a set of subjects in a tree. A relation or a permission has a Set, and any other an Expression.
type Node struct {
	Operation  Operation `json:"operation"`
	Set        string    `json:"set,omitempty"` // object#name
	Expression string    `json:"expression,omitempty"`
	Source     string    `json:"source,omitempty"`
	Condition            // of the relationship that leads here
	Subjects   []Leaf    `json:"subjects,omitempty"`
	Children   []*Node   `json:"children,omitempty"`
}

// Leaf is the subject of one relationship.
type Leaf struct {
	Subject string `json:"subject"`
	Condition
}

// IsSet reports whether the subject is a set, such as group:eng#member, which its node has as a child too.
func (l Leaf) IsSet() bool { return strings.Contains(l.Subject, "#") }

// Condition is a relationship's caveat, if it has one. A tree shows caveats and evaluates none.
type Condition struct {
	Caveat  string          `json:"caveat,omitempty"`
	Context json.RawMessage `json:"context,omitempty"`
}

// Expand gives the tree of a resource's permission or relation, from the relationships that a
// session sees. It unfolds each set once, so cycles end. An unknown name is an engine.ErrRequest.
func (s *Schema) Expand(session *engine.Session, resource, name string) (*Node, error) {
	return s.expand(expansion{Schema: s, session: session, unfolded: map[string]bool{}}, resource, name)
}

// ExpandShallow gives the tree as SpiceDB does. The subjects of a relation are not followed, and all else is unfolded
// wherever it occurs, so a cycle of arrows is too large.
func (s *Schema) ExpandShallow(session *engine.Session, resource, name string) (*Node, error) {
	return s.expand(expansion{Schema: s, session: session, shallow: true}, resource, name)
}

func (s *Schema) expand(x expansion, resource, name string) (*Node, error) {
	object := zed.Object(resource)
	member, fault := s.FindMember(object.Type(), name, diag.Pos{})
	if fault != nil {
		return nil, fmt.Errorf("%w: %w", engine.ErrRequest, fault)
	}
	root := x.set(object, member, 0)
	if x.err != nil {
		return nil, x.err
	}
	return root, nil
}

type expansion struct {
	*Schema
	session  *engine.Session
	shallow  bool
	unfolded map[string]bool // nil if shallow
	size     int
	err      error // the first; nothing is read after it
}

func (x *expansion) grow(entries, depth int) bool {
	if x.size > 1000 {
		parallel.Yield()
	}
	x.size += entries
	if x.err == nil && (x.size > maxTreeSize || depth > maxTreeDepth) {
		x.err = ErrTreeTooLarge
	}
	return x.err == nil
}

func (x *expansion) set(object zed.Object, member *zed.Member, depth int) *Node {
	node := &Node{Operation: OpRepeat, Set: zed.Subject{Object: object, Relation: member.Name}.String()}
	if !x.grow(1, depth) || x.unfolded[node.Set] {
		return node
	}
	if !x.shallow {
		x.unfolded[node.Set] = true
	}
	node.Source = engine.Origin{Source: member.Pos.File, Line: member.Pos.Line}.String()
	if member.IsPermission() {
		node.Operation, node.Children = OpPermission, []*Node{x.expression(object, member.Type, member.Expr, depth+1)}
		return node
	}
	node.Operation = OpRelation
	for _, edge := range x.countedEdges(object, member) {
		node.Subjects = append(node.Subjects, Leaf{edge.String(), edge.Condition})
		if edge.Relation != "" && !x.shallow {
			node.Children = append(node.Children, x.follow(edge, edge.Relation, depth))
		}
	}
	return node
}

func (x *expansion) expression(object zed.Object, typeName string, e *zed.Expr, depth int) *Node {
	if e.Op == zed.Reference {
		return x.set(object, x.Member(typeName, e.Name), depth)
	}
	node := &Node{Operation: operations[e.Op], Expression: e.String()}
	switch {
	case !x.grow(1, depth):
	case e.Op == zed.Self:
		node.Subjects = []Leaf{{Subject: string(object)}}
	case e.Op == zed.Any || e.Op == zed.All:
		for _, edge := range x.countedEdges(object, x.Member(typeName, e.Name)) {
			node.Children = append(node.Children, x.follow(edge, e.Target, depth))
		}
	default:
		for _, operand := range e.Operands {
			node.Children = append(node.Children, x.expression(object, typeName, operand, depth+1))
		}
	}
	return node
}

func (x *expansion) follow(e edge, name string, depth int) *Node {
	node := &Node{Operation: OpNil, Set: zed.Subject{Object: e.Object, Relation: name}.String()}
	if target := x.Member(e.typeName, name); target != nil {
		node = x.set(e.Object, target, depth+1)
	}
	node.Condition = e.Condition
	return node
}

type edge struct {
	zed.Subject
	Condition
	typeName string
}

func (x *expansion) countedEdges(object zed.Object, relation *zed.Member) []edge {
	edges := x.edges(object, relation)
	if !x.grow(len(edges), 0) {
		return nil
	}
	return edges
}

func (x *expansion) edges(object zed.Object, relation *zed.Member) (edges []edge) {
	for _, st := range x.stores[relation] {
		if x.err != nil {
			break
		}
		var facts []engine.Fact
		facts, x.err = x.session.Match(engine.Pattern{Predicate: st.predicate, Bound: map[int]string{0: string(object)}})
		for _, fact := range facts {
			e := edge{zed.Subject{Object: zed.Object(fact[2]), Relation: st.Relation}, Condition{Caveat: st.Caveat}, st.Type}
			if st.Caveat != "" && fact[3] != zed.NoContext {
				e.Context = json.RawMessage(fact[3])
				if !json.Valid(e.Context) {
					x.err = errors.New("the context of " + fact.String() + " is not JSON")
				}
			}
			edges = append(edges, e)
		}
	}
	return edges
}
