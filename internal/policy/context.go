package policy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rose-ash/pdp/internal/parallel"
	"github.com/rose-ash/pdp/pkg/engine"
)

// typedContext marks a key whose context fact holds JSON, and not a string.
const typedContext = "typed_context"

// Context is a request's typed context. It travels as request facts, so whatever keeps those,
// as the audit log and an explanation do, can ask the same question again.
type Context map[string]ContextValue

// ContextValue is a string, or the JSON of any other value but null.
type ContextValue struct {
	Text   string
	IsJSON bool
}

// UnmarshalJSON implements json.Unmarshaler.
func (v *ContextValue) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case '"':
		*v = ContextValue{}
		return json.Unmarshal(data, &v.Text)
	case 'n':
		return errors.New("a value in context is null; give it a value, or leave its key out")
	}
	var compact bytes.Buffer
	err := json.Compact(&compact, data)
	*v = ContextValue{compact.String(), true}
	return err
}

// Facts gives context(key, text) for each entry, and typed_context(key) where the text is JSON. For rules to read, it
// adds a fact for each value inside an object or an array. Every front end gets its context facts here.
func (c Context) Facts() ([]engine.Fact, error) {
	facts, err := c.FactsWithin(requestLimits)
	if err != nil {
		return nil, fmt.Errorf("the context %w", err)
	}
	return facts, nil
}

// FactsWithin is Facts with tighter limits. The facts are sorted by key, so that the same request always has the same proof.
func (c Context) FactsWithin(limits JSONLimits) ([]engine.Fact, error) {
	var facts []engine.Fact
	inner := flattener{limits: limits, start: engine.Fact{"context"}}
	for i, key := range slices.Sorted(maps.Keys(c)) {
		parallel.YieldEvery(128, i)
		value := c[key]
		facts = append(facts, engine.Fact{"context", key, value.Text})
		if value.IsJSON {
			facts = append(facts, engine.Fact{typedContext, key})
		}
		err := inner.count(key, value.Text)
		switch {
		case err != nil || !value.IsJSON:
		case strings.HasPrefix(value.Text, "{"):
			err = inner.addText(key, value.Text)
		case strings.HasPrefix(value.Text, "["):
			err = inner.addText(key+"[]", value.Text) // the bare key must keep a single value, for caveats
		}
		if err != nil {
			return nil, err
		}
	}
	return append(facts, inner.facts...), nil
}

// ContextOf is the inverse of Facts. conflicts lists the keys that have several values, and are left out.
func ContextOf(facts []engine.Fact) (context Context, conflicts []string) {
	context = Context{}
	for _, fact := range facts {
		if len(fact) != 3 || fact[0] != "context" {
			continue
		}
		if earlier, repeated := context[fact[1]]; repeated && earlier.Text != fact[2] {
			conflicts = append(conflicts, fact[1])
		}
		context[fact[1]] = ContextValue{Text: fact[2]}
	}
	for _, key := range conflicts {
		delete(context, key)
	}
	for _, fact := range facts {
		if len(fact) != 2 || fact[0] != typedContext {
			continue
		}
		if value, given := context[fact[1]]; given {
			context[fact[1]] = ContextValue{value.Text, true}
		}
	}
	return context, conflicts
}
