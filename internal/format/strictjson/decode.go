// Package strictjson reads JSON, and refuses text that two parsers could read in two ways.
package strictjson

import (
	"encoding/json"
	"errors"
	"fmt"
)

// Decode reads a request's body that is one T. It refuses unknown and repeated keys.
func Decode[T any](body []byte) (T, error) {
	var value T
	err := json.Unmarshal(body, &value)
	if fault, ok := errors.AsType[*json.SyntaxError](err); ok {
		return value, fmt.Errorf("the body is not JSON: %w, at byte %d", fault, fault.Offset)
	}
	if HasHalfSurrogate(body) {
		return value, errors.New("a string in the body has half of a surrogate pair; write both halves, or the character itself")
	}
	if shapeErr := checkShape(body, formFor[T]()); shapeErr != nil {
		return value, shapeErr
	}
	if err != nil {
		return value, fmt.Errorf("the body holds a bad value: %w", err)
	}
	return value, nil
}
