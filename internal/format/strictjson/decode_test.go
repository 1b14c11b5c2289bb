package strictjson

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

type sample struct {
	Name     string          `json:"name"`
	Facts    [][]string      `json:"facts"`
	Counts   map[string]int  `json:"counts"`
	Free     json.RawMessage `json:"free"`
	Children []*sample       `json:"children"`
}

var sampleFaults = map[string]string{
	`{"name": null, "free": [{"a": 1e9}, true], "facts": [["a\"]", "\\"]]}`: "",
	`[]`:                                  `"body" is an array; it must be an object`,
	`{"facts": [["a"], ["b", null]]}`:     `"facts[1][1]" is null; it must be a string`,
	`{"counts": {"a": "1"}}`:              `"counts.a" is a string; it must be a number`,
	`{"children": [{}, {"name": false}]}`: `"children[1].name" is a boolean; it must be a string`,
	`{"Name": "a"}`:                       `unknown key`,
	`{"name": "a", "n\u0061me": "b"}`:     `the key "name" is given twice`,
	`{"free": [{"a": 1, "a": 2}]}`:        `the key "a" is given twice`,
	`{"name": "\ud800"}`:                  `half of a surrogate pair`,
	`{"name": "a"`:                        `not JSON`,
}

func TestDecodeSaysWhereABodyDoesNotFit(t *testing.T) {
	for body, want := range sampleFaults {
		if _, err := Decode[sample]([]byte(body)); (err == nil) != (want == "") || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", body, err, want)
		}
	}
}

func TestCheckingALongListAllocatesLittle(t *testing.T) {
	body := []byte(`{"facts": [` + strings.Repeat(`["member_of", "ann", "editors"], `, 1000) + `[]]}`)
	allocations := testing.AllocsPerRun(3, func() {
		if err := checkShape(body, formFor[sample]()); err != nil {
			t.Fatal(err)
		}
	})
	if allocations > 10 {
		t.Errorf("%v allocations", allocations)
	}
}

func FuzzDecode(f *testing.F) {
	for body := range sampleFaults {
		f.Add([]byte(body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		value, err := Decode[sample](body)
		if err != nil {
			return
		}
		var exact map[string]json.RawMessage
		var name string
		if json.Unmarshal(body, &exact) != nil || exact["name"] != nil && json.Unmarshal(exact["name"], &name) != nil || name != value.Name {
			t.Errorf("the name is %q, but a parser that matches keys exactly reads %q", value.Name, name)
		}
	})
}
