package strictjson

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"
)

type sample struct {
	Name     string          `json:"name"`
	Facts    [][]string      `json:"facts"`
	Counts   map[string]int  `json:"counts"`
	Free     json.RawMessage `json:"free"`
	Children []*sample       `json:"children"`
	Parts    []sample        `json:"parts"`
	Until    *string         `json:"until"`
	Done     bool            `json:"done"`
}

var sampleFaults = map[string]string{
	`{"name": null, "free": [{"a": 1e9}, true], "facts": [["a\"]", "\\"]]}`:                                          "",
	`{"parts": [{"until": "\u00e9", "done": true, "free": null, "facts": []}, {"parts": null}], "counts": {"a": 1}}`: "",
	`{"parts": [{"counts": {"a": 1.5}}]}`:                                                                            `"parts[0].counts.a" holds a bad value`,
	`[]`:                                                                                                             `"body" is an array; it must be an object`,
	`{"facts": [["a"], ["b", null]]}`:                                                                                `"facts[1][1]" is null; it must be a string`,
	`{"counts": {"a": "1"}}`:                                                                                         `"counts.a" is a string; it must be a number`,
	`{"children": [{}, {"name": false}]}`:                                                                            `"children[1].name" is a boolean; it must be a string`,
	`{"Name": "a"}`:                                                                                                  `unknown key`,
	`{"name": "a", "n\u0061me": "b"}`:                                                                                `the key "name" is given twice`,
	`{"free": [{"a": 1, "a": 2}]}`:                                                                                   `the key "a" is given twice`,
	`{"name": "\ud800"}`:                                                                                             `half of a surrogate pair`,
	`{"name": "a"`:                                                                                                   `not JSON`,
}

func TestDecodeSaysWhereABodyDoesNotFit(t *testing.T) {
	for body, want := range sampleFaults {
		if _, err := Decode[sample]([]byte(body)); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", body, err, want)
		}
	}
}

func TestDecodingALongListAllocatesOnlyWhatItKeeps(t *testing.T) {
	const facts, perFact = 1000, 5 // three names, their list, and one for reflect
	body := []byte(`{"facts": [` + strings.Repeat(`["member_of", "ann", "editors"], `, facts) + `[]]}`)
	allocations := testing.AllocsPerRun(3, func() {
		if value, err := Decode[sample](body); err != nil || len(value.Facts) != facts+1 {
			t.Fatal(len(value.Facts), err)
		}
	})
	if allocations > facts*perFact+50 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzDecode(f *testing.F) {
	for body := range sampleFaults {
		f.Add([]byte(body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		value, err := Decode[sample](body)
		if err != nil || !utf8.Valid(body) {
			return
		}
		var standard sample
		if err := json.Unmarshal(body, &standard); err != nil || !reflect.DeepEqual(value, standard) {
			t.Errorf("got %#v, but encoding/json reads %#v, %v", value, standard, err)
		}
		var exact map[string]json.RawMessage
		var name string
		if json.Unmarshal(body, &exact) != nil || exact["name"] != nil && json.Unmarshal(exact["name"], &name) != nil || name != value.Name {
			t.Errorf("the name is %q, but a parser that matches keys exactly reads %q", value.Name, name)
		}
	})
}

func FuzzValid(f *testing.F) {
	for _, text := range []string{
		"", " ", "\x00", "1\x00", "-", "-0", "01", "1.", ".1", "1.5e", "1E+2", "-1.0e-07", "1 2", "tru", "truer", "null ", "\t[\r\n]",
		`"`, `"\`, `"\/"`, `"\x"`, `"\u12aF"`, `"\u12"`, "\"\n\"", "\"\xff\x7f\"", "[1,]", "[,1]", "[1 2]", "[1}", "{1:2}", `{"a"}`, `{"a":}`,
		`{"a":1,}`, `{ "a" : [ false , {} ] }`,
		strings.Repeat("[", deepest) + strings.Repeat("]", deepest), strings.Repeat("[", deepest+1) + strings.Repeat("]", deepest+1),
	} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if got := isValid(text); got != json.Valid(text) {
			t.Errorf("%.80q: valid is %t, unlike encoding/json", text, got)
		}
	})
}
