// Package strictjson reads JSON, and refuses text that two parsers could read in two ways.
package strictjson

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/rose-ash/pdp/internal/diag"
)

// Decode reads a request's body of UTF-8 that is one T. encoding/json matches keys in any letter case, keeps the last of two
// equal keys, and reads null as an empty string. Decode refuses these, and unknown keys, because each could make a caller's
// own validation and pdp read one body differently.
func Decode[T any](body []byte) (value T, err error) {
	if !isValid(body) {
		if fault, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(body, new(json.RawMessage))); ok {
			return value, fmt.Errorf("the body is not JSON: %w, at byte %d", fault, fault.Offset)
		}
		return value, errors.New("the body is not JSON")
	}
	if HasHalfSurrogate(body) {
		return value, errors.New("a string in the body has half of a surrogate pair; write both halves, or the character itself")
	}
	d := decoder{cursor: cursor{body}, size: len(body)}
	err = d.value(formFor[T](), reflect.ValueOf(&value).Elem(), false)
	return value, err
}

// decoder fills structs, maps, slices and strings itself, and leaves other types to encoding/json. Its methods only check a
// value if they are given the zero reflect.Value to fill.
type decoder struct {
	cursor
	path []pathStep // to the current value
	size int        // of the whole body
	pace pace
}

// pathStep is an array's index or, if that is negative, an object's key.
type pathStep struct {
	index int
	key   string
}

func (d *decoder) value(want *form, into reflect.Value, nullable bool) error {
	d.pace.reach(d.size - len(d.rest))
	got := shapeOf(d.peek())
	switch {
	case want != nil && got != want.shape && (got != nullShape || !nullable):
		return fmt.Errorf("%s is %s; it must be %s", diag.Quote(d.place()), got, want.shape)
	case !into.IsValid():
		return d.contents(got, want, into)
	case want != nil && got != nullShape && isFilledHere(into.Kind()):
		return d.contents(got, want, into)
	}
	start := d.rest
	if err := d.contents(got, want, reflect.Value{}); err != nil {
		return err
	}
	if err := unmarshal(start[:len(start)-len(d.rest)], into); err != nil {
		return fmt.Errorf("%s holds a bad value: %w", diag.Quote(d.place()), err)
	}
	return nil
}

func isFilledHere(kind reflect.Kind) bool {
	return kind == reflect.Struct || kind == reflect.Map || kind == reflect.Slice || kind == reflect.String
}

func unmarshal(text []byte, into reflect.Value) error {
	if own, ok := reflect.TypeAssert[json.Unmarshaler](into.Addr()); ok {
		return own.UnmarshalJSON(text) // json.Unmarshal would scan the text twice more
	}
	return json.Unmarshal(text, into.Addr().Interface())
}

func (d *decoder) contents(got shape, want *form, into reflect.Value) error {
	switch {
	case got == objectShape:
		return d.members(want, into)
	case got == arrayShape:
		return d.items(want, into)
	case got != stringShape:
		d.word()
	case !into.IsValid():
		d.quoted()
	default:
		text, err := d.text()
		into.SetString(text)
		return err
	}
	return nil
}

func (d *decoder) valueAt(step pathStep, want *form, into reflect.Value, nullable bool) error {
	d.path = append(d.path, step)
	err := d.value(want, into, nullable)
	d.path = d.path[:len(d.path)-1]
	return err
}

func (d *decoder) items(want *form, into reflect.Value) error {
	const fewItems = 4
	var itemForm *form
	if want != nil {
		itemForm = want.item
	}
	if into.IsValid() {
		into.Grow(fewItems) // an empty list must not stay nil
	}
	d.skip(1)
	for i := 0; d.peek() != ']'; i++ {
		var item reflect.Value
		if into.IsValid() {
			if i == into.Cap() {
				into.Grow(i)
			}
			into.SetLen(i + 1)
			item = into.Index(i)
		}
		if err := d.valueAt(pathStep{index: i}, itemForm, item, false); err != nil {
			return err
		}
	}
	d.skip(1)
	return nil
}

func (d *decoder) members(want *form, into reflect.Value) error {
	if into.Kind() == reflect.Map {
		into.Set(reflect.MakeMap(into.Type()))
	}
	seen := map[string]bool{}
	for d.skip(1); d.peek() != '}'; {
		key, err := d.text()
		if err != nil {
			return fmt.Errorf("the body %w", err)
		}
		if seen[key] {
			return fmt.Errorf("the key %s is given twice; give it once", diag.Quote(key))
		}
		seen[key] = true
		if err := d.member(key, want, into); err != nil {
			return err
		}
	}
	d.skip(1)
	return nil
}

func (d *decoder) member(key string, object *form, into reflect.Value) error {
	step := pathStep{-1, key}
	switch {
	case object == nil:
		return d.valueAt(step, nil, reflect.Value{}, false)
	case into.Kind() == reflect.Map:
		item := reflect.New(into.Type().Elem()).Elem()
		err := d.valueAt(step, object.item, item, false)
		into.SetMapIndex(reflect.ValueOf(key).Convert(into.Type().Key()), item)
		return err
	case object.fields == nil:
		return d.valueAt(step, object.item, reflect.Value{}, false)
	}
	field, isKnown := object.fields[key]
	if !isKnown {
		return diag.UnknownName("key", key, slices.Sorted(maps.Keys(object.fields)))
	}
	if into.IsValid() {
		into = into.FieldByIndex(field.index)
	}
	return d.valueAt(step, field.form, into, true)
}

// place spells the path, such as updates[2].fact.
func (d *decoder) place() string {
	var place strings.Builder
	for _, step := range d.path {
		if step.index < 0 {
			place.WriteString("." + step.key)
		} else {
			fmt.Fprintf(&place, "[%d]", step.index)
		}
	}
	return cmp.Or(strings.TrimPrefix(place.String(), "."), "body")
}
