package strictjson

import (
	"strings"
)

// isValid gives the same answer as json.Valid. It is several times faster, and yields during a long text.
func isValid(text []byte) bool {
	v := validator{text: text}
	return v.value(0) && v.next() == 0 && v.at == len(text)
}

type validator struct {
	text []byte
	at   int
	pace pace
}

// peek gives 0 at the end, which is not valid anywhere in JSON.
func (v *validator) peek() byte {
	if v.at == len(v.text) {
		return 0
	}
	return v.text[v.at]
}

// next is peek after white space.
func (v *validator) next() byte {
	for {
		if c := v.peek(); c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
		v.at++
	}
}

func (v *validator) take(anyOf string) bool {
	found := strings.IndexByte(anyOf, v.peek()) >= 0
	if found {
		v.at++
	}
	return found
}

func (v *validator) takeMark(mark byte) bool {
	found := v.next() == mark
	if found {
		v.at++
	}
	return found
}

func (v *validator) value(depth int) bool {
	v.pace.reach(v.at)
	switch v.next() {
	case '"':
		return v.quoted()
	case '[':
		return v.container(']', depth+1)
	case '{':
		return v.container('}', depth+1)
	case 't':
		return v.word("true")
	case 'f':
		return v.word("false")
	case 'n':
		return v.word("null")
	}
	return v.number()
}

func (v *validator) container(end byte, depth int) bool {
	if depth > deepest {
		return false
	}
	v.at++
	if v.takeMark(end) {
		return true
	}
	for {
		if end == '}' && (!v.quoted() || !v.takeMark(':')) || !v.value(depth) {
			return false
		}
		if !v.takeMark(',') {
			return v.takeMark(end)
		}
	}
}

func (v *validator) quoted() bool {
	if !v.takeMark('"') {
		return false
	}
	for {
		at, text := v.at, v.text
		for at < len(text) && text[at] >= ' ' && text[at] != '"' && text[at] != '\\' {
			at++
		}
		v.at = at
		if !v.take(`\`) {
			return v.take(`"`)
		}
		if !v.escape() {
			return false
		}
	}
}

func (v *validator) escape() bool {
	const hex = "0123456789abcdefABCDEF"
	return v.take(`"\/bfnrt`) || v.take("u") && v.take(hex) && v.take(hex) && v.take(hex) && v.take(hex)
}

func (v *validator) word(word string) bool {
	start := v.at
	v.at = min(start+len(word), len(v.text))
	return string(v.text[start:v.at]) == word
}

func (v *validator) number() bool {
	v.take("-")
	if !v.take("0") && !v.digits() || v.take(".") && !v.digits() {
		return false
	}
	if !v.take("eE") {
		return true
	}
	v.take("+-")
	return v.digits()
}

func (v *validator) digits() bool {
	start := v.at
	for '0' <= v.peek() && v.peek() <= '9' {
		v.at++
	}
	return v.at > start
}
