package authzen

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/rose-ash/pdp/internal/format/strictjson"
)

// object is a JSON object that is read key by key. Decoding into a struct would not work, because AuthZEN requires
// unknown keys to be ignored and encoding/json would match "Subject" to "subject".
type object struct {
	path    string
	members map[string]json.RawMessage // nil when the object is absent
}

func parseObject(path string, text json.RawMessage) (object, error) {
	members, err := strictjson.Decode[map[string]json.RawMessage](text)
	if err != nil {
		return object{path: path}, invalid("%s must be an object", cmp.Or(path, "the body"))
	}
	return object{path, members}, nil
}

func (o object) pathOf(key string) string { return strings.TrimPrefix(o.path+"."+key, ".") }

// has treats null as absent, because many clients send null for an unset field.
func (o object) has(key string) bool {
	return o.members[key] != nil && string(o.members[key]) != "null"
}

// object reads an optional member.
func (o object) object(key string) (object, error) {
	if !o.has(key) {
		return object{path: o.pathOf(key)}, nil
	}
	return parseObject(o.pathOf(key), o.members[key])
}

// optional decodes a member if it is present. shape describes the expected type, for the error.
func optional[T any](o object, key, shape string, into *T) error {
	if !o.has(key) {
		return nil
	}
	value, err := strictjson.Decode[T](o.members[key])
	if err != nil {
		return invalid("%s must be %s", o.pathOf(key), shape)
	}
	*into = value
	return nil
}

// text reads a required string.
func (o object) text(key string) (text string, err error) {
	err = optional(o, key, "a string", &text)
	if err == nil && text == "" {
		err = invalid("%s is missing or empty", o.pathOf(key))
	}
	return text, err
}
