package engine

import (
	"strconv"
	"time"

	"github.com/rose-ash/pdp/internal/store"
	"github.com/rose-ash/pdp/internal/syntax"
)

// Fact is a predicate's name followed by its constants.
type Fact []string

// String gives the fact as Datalog text, with control characters escaped.
func (f Fact) String() string { return string(syntax.AppendFact(nil, f)) }

// RequestSource is the Origin.Source of a request fact.
const RequestSource = store.RequestSource

// Origin says where a fact or a rule was stated.
type Origin struct {
	Source string
	Line   int       // 0 when the source has no lines
	Until  time.Time // when a fact stops holding; zero for never
}

// String gives source:line, or the source alone.
func (o Origin) String() string {
	if o.Line == 0 {
		return o.Source
	}
	return o.Source + ":" + strconv.Itoa(o.Line)
}

// Statement is a fact as one source states it. Several sources may state the same fact.
type Statement struct {
	Fact   Fact
	Origin Origin
}

// Rule is a rule of the program, in its standard spelling.
type Rule struct {
	Text   string
	Origin Origin
}
