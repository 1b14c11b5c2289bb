package strictjson

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// Builder makes values of the caller's own type from the parts of a JSON text.
type Builder[V any] interface {
	Text(text string) V
	// Word is given a number, true, false or null, as it is spelt.
	Word(word string) (V, error)
	Array(items []V) V
	Object(members map[string]V) V
}

// Read reads one value of any shape. Its error continues a sentence about the text, and quotes none of it.
func Read[V any](text []byte, maxDepth int, builder Builder[V]) (value V, err error) {
	r := reader[V]{Builder: builder, cursor: cursor{text}, maxDepth: maxDepth, size: len(text)}
	switch {
	case !utf8.Valid(text):
		return value, errors.New("is not JSON in UTF-8")
	case !isValid(text):
		return value, r.syntaxFault()
	}
	return r.value(0)
}

type reader[V any] struct {
	Builder[V]
	cursor
	maxDepth int
	size     int // of the whole text
	pace     pace
}

func (r *reader[V]) tooDeep() error { return fmt.Errorf("is nested more than %d deep", r.maxDepth) }

func (r *reader[V]) syntaxFault() error {
	fault, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(r.rest, new(json.RawMessage)))
	switch {
	case !ok:
		return errors.New("is not JSON")
	case strings.HasSuffix(fault.Error(), "exceeded max depth"):
		return r.tooDeep()
	case strings.HasPrefix(fault.Error(), "unexpected end"):
		return errors.New("is not JSON: it is cut short")
	}
	return fmt.Errorf("is not JSON, at byte %d", fault.Offset)
}

func (r *reader[V]) value(depth int) (value V, err error) {
	r.pace.reach(r.size - len(r.rest))
	switch first := r.peek(); {
	case first == '"':
		text, err := r.text()
		return r.Text(text), err
	case first != '{' && first != '[':
		return r.Word(string(r.word()))
	case depth == r.maxDepth:
		return value, r.tooDeep()
	case first == '{':
		return r.object(depth + 1)
	}
	return r.array(depth + 1)
}

func (r *reader[V]) object(depth int) (value V, err error) {
	members := map[string]V{}
	for r.skip(1); r.peek() != '}'; {
		key, err := r.text()
		if err != nil {
			return value, err
		}
		if _, repeated := members[key]; repeated {
			return value, errors.New("repeats a key")
		}
		if members[key], err = r.value(depth); err != nil {
			return value, err
		}
	}
	r.skip(1)
	return r.Object(members), nil
}

func (r *reader[V]) array(depth int) (value V, err error) {
	var items []V
	for r.skip(1); r.peek() != ']'; {
		item, err := r.value(depth)
		if err != nil {
			return value, err
		}
		items = append(items, item)
	}
	r.skip(1)
	return r.Array(items), nil
}
