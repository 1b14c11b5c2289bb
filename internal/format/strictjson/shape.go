package strictjson

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rose-ash/pdp/internal/diag"
)

// checkShape checks well-formed JSON against the type that it is decoded into. encoding/json matches keys in any letter
// case, keeps the last of two equal keys, and reads null as an empty string. Each of these could make a caller's own
// validation and pdp read one body differently.
func checkShape(body []byte, want *form) error {
	c := shapeChecker{cursor: cursor{body}}
	return c.value(want, false)
}

type shapeChecker struct {
	cursor
	path []pathStep // to the current value
}

// pathStep is an array's index or, if that is negative, an object's key.
type pathStep struct {
	index int
	key   string
}

func (c *shapeChecker) value(want *form, nullable bool) error {
	got := shapeOf(c.peek())
	if want != nil && got != want.shape && (got != nullShape || !nullable) {
		return fmt.Errorf("%s is %s; it must be %s", diag.Quote(c.place()), got, want.shape)
	}
	switch got {
	case objectShape:
		return c.members(want)
	case arrayShape:
		return c.items(want)
	case stringShape:
		c.quoted()
	default:
		c.word()
	}
	return nil
}

func (c *shapeChecker) valueAt(step pathStep, want *form, nullable bool) error {
	c.path = append(c.path, step)
	err := c.value(want, nullable)
	c.path = c.path[:len(c.path)-1]
	return err
}

func (c *shapeChecker) items(want *form) error {
	var item *form
	if want != nil {
		item = want.item
	}
	c.skip(1)
	for i := 0; c.peek() != ']'; i++ {
		if err := c.valueAt(pathStep{index: i}, item, false); err != nil {
			return err
		}
	}
	c.skip(1)
	return nil
}

func (c *shapeChecker) members(want *form) error {
	seen := map[string]bool{}
	for c.skip(1); c.peek() != '}'; {
		key, err := c.text()
		if err != nil {
			return fmt.Errorf("the body %w", err)
		}
		if seen[key] {
			return fmt.Errorf("the key %s is given twice; give it once", diag.Quote(key))
		}
		seen[key] = true
		var member *form
		isField := false
		switch {
		case want == nil:
		case want.fields == nil:
			member = want.item
		default:
			member, isField = want.fields[key]
			if !isField {
				return diag.UnknownName("key", key, slices.Sorted(maps.Keys(want.fields)))
			}
		}
		if err := c.valueAt(pathStep{-1, key}, member, isField); err != nil {
			return err
		}
	}
	c.skip(1)
	return nil
}

// place spells the path, such as updates[2].fact.
func (c *shapeChecker) place() string {
	var place strings.Builder
	for _, step := range c.path {
		if step.index < 0 {
			place.WriteString("." + step.key)
		} else {
			fmt.Fprintf(&place, "[%d]", step.index)
		}
	}
	return cmp.Or(strings.TrimPrefix(place.String(), "."), "body")
}
