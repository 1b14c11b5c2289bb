package strictjson

import (
	"encoding"
	"encoding/json"
	"reflect"
	"strings"
	"sync"
)

type shape string

const (
	objectShape  shape = "an object"
	arrayShape   shape = "an array"
	stringShape  shape = "a string"
	numberShape  shape = "a number"
	booleanShape shape = "a boolean"
	nullShape    shape = "null"
)

// form is what a type asks of its JSON. A nil form, for a type that decodes itself or holds anything, accepts any value.
type form struct {
	shape  shape
	item   *form            // of an array or a map
	fields map[string]field // of a struct; nil for a map
}

type field struct {
	form  *form
	index []int
}

var forms sync.Map // from reflect.Type to *form

func formFor[T any]() *form {
	t := reflect.TypeFor[T]()
	known, found := forms.Load(t)
	if !found {
		known, _ = forms.LoadOrStore(t, newForm(t, map[reflect.Type]*form{}))
	}
	return known.(*form)
}

// newForm takes the forms that it has begun, since a type may contain itself.
func newForm(t reflect.Type, begun map[reflect.Type]*form) *form {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if begun[t] != nil || t.Kind() == reflect.Interface ||
		reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]()) ||
		reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return begun[t]
	}
	f := &form{shape: numberShape}
	begun[t] = f
	switch t.Kind() {
	case reflect.Struct:
		f.shape, f.fields = objectShape, map[string]field{}
		for _, member := range reflect.VisibleFields(t) {
			if name, _, _ := strings.Cut(member.Tag.Get("json"), ","); name != "" && name != "-" {
				f.fields[name] = field{newForm(member.Type, begun), member.Index}
			}
		}
	case reflect.Map:
		f.shape, f.item = objectShape, newForm(t.Elem(), begun)
	case reflect.Slice, reflect.Array:
		f.shape, f.item = arrayShape, newForm(t.Elem(), begun)
	case reflect.String:
		f.shape = stringShape
	case reflect.Bool:
		f.shape = booleanShape
	}
	return f
}

// shapeOf tells a value's shape from its first byte.
func shapeOf(first byte) shape {
	switch first {
	case '{':
		return objectShape
	case '[':
		return arrayShape
	case '"':
		return stringShape
	case 't', 'f':
		return booleanShape
	case 'n':
		return nullShape
	}
	return numberShape
}
