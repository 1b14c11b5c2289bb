package constraints

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/rose-ash/pdp/internal/syntax"
)

// MaxValueBytes is the size of the largest next or prev.
const MaxValueBytes = 1 << 20

// CheckJSON says why text could not be next or prev. The error continues a sentence about it.
func CheckJSON(text []byte) error {
	_, err := readJSON(text)
	return err
}

// readJSON reads one value, and refuses what two parsers could read in two ways.
func readJSON(text []byte) (ref.Val, error) {
	switch {
	case len(text) > MaxValueBytes:
		return nil, fmt.Errorf("is larger than %d MiB", MaxValueBytes>>20)
	case !utf8.Valid(text):
		return nil, errors.New("is not JSON in UTF-8")
	case !json.Valid(text):
		return nil, syntaxFault(text)
	}
	return (&reader{text}).value(0)
}

var errTooDeep = fmt.Errorf("is nested more than %d deep", maxDepth)

func syntaxFault(text []byte) error {
	fault, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage)))
	switch {
	case !ok:
		return errors.New("is not JSON")
	case strings.HasSuffix(fault.Error(), "exceeded max depth"):
		return errTooDeep
	case strings.HasPrefix(fault.Error(), "unexpected end"):
		return errors.New("is not JSON: it is cut short")
	}
	return fmt.Errorf("is not JSON, at byte %d", fault.Offset)
}

// reader takes apart text that is known to be well formed.
type reader struct{ rest []byte }

// peek skips to the next byte that starts a value or ends a container.
func (r *reader) peek() byte {
	r.rest = bytes.TrimLeft(r.rest, " \t\r\n,:")
	return r.rest[0]
}

func (r *reader) skip(n int) { r.rest = r.rest[n:] }

func (r *reader) value(depth int) (ref.Val, error) {
	switch first := r.peek(); {
	case first == '"':
		return r.text()
	case first != '{' && first != '[':
		return r.word()
	case depth == maxDepth:
		return nil, errTooDeep
	case first == '{':
		return r.object(depth + 1)
	}
	return r.array(depth + 1)
}

func (r *reader) object(depth int) (ref.Val, error) {
	members := map[ref.Val]ref.Val{}
	for r.skip(1); r.peek() != '}'; {
		key, err := r.text()
		if err != nil {
			return nil, err
		}
		if _, repeated := members[key]; repeated {
			return nil, errors.New("repeats a key")
		}
		if members[key], err = r.value(depth); err != nil {
			return nil, err
		}
	}
	r.skip(1)
	return newObject(members), nil
}

func (r *reader) array(depth int) (ref.Val, error) {
	var items []ref.Val
	for r.skip(1); r.peek() != ']'; {
		item, err := r.value(depth)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	r.skip(1)
	return newArray(items), nil
}

func (r *reader) text() (ref.Val, error) {
	end, escaped := 1, false
	for ; r.rest[end] != '"'; end++ {
		if r.rest[end] != '\\' {
			continue
		}
		end, escaped = end+1, true
	}
	quoted := r.rest[:end+1]
	if r.skip(end + 1); !escaped {
		return types.String(quoted[1:end]), nil
	}
	if syntax.HasHalfSurrogate(quoted) {
		return nil, errors.New("holds half of a surrogate pair")
	}
	var text string
	if json.Unmarshal(quoted, &text) != nil {
		return nil, errors.New("is not JSON")
	}
	return types.String(text), nil
}

func (r *reader) word() (ref.Val, error) {
	end := bytes.IndexAny(r.rest, " \t\r\n,]}")
	if end < 0 {
		end = len(r.rest)
	}
	word := string(r.rest[:end])
	switch r.skip(end); word {
	case "null":
		return types.NullValue, nil
	case "true", "false":
		return types.Bool(word == "true"), nil
	}
	return number(word)
}

// number refuses rather than rounds: 100.00000000000000001 must not pass for at most 100.
func number(word string) (ref.Val, error) {
	if signed, err := strconv.ParseInt(word, 10, 64); err == nil {
		return types.Int(signed), nil
	}
	if unsigned, err := strconv.ParseUint(word, 10, 64); err == nil {
		return types.Uint(unsigned), nil
	}
	if double, err := strconv.ParseFloat(word, 64); err == nil {
		// Printers spell a double with the fewest digits that tell it apart, or round it to at most 17.
		digits := significantDigits(word)
		for _, precision := range []int{-1, min(len(digits), 17) - 1} {
			if digits == significantDigits(strconv.FormatFloat(double, 'e', precision, 64)) {
				return types.Double(double), nil
			}
		}
	}
	return nil, errors.New("holds a number that 64 bits would round")
}

func significantDigits(number string) string {
	mantissa, _, _ := strings.Cut(strings.ToLower(number), "e")
	return strings.Trim(strings.Replace(mantissa, ".", "", 1), "-0")
}
