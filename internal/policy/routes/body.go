package routes

import (
	"bytes"
	"mime"
	"net/http"
	"strings"

	"github.com/rose-ash/pdp/internal/format/strictjson"
	"github.com/rose-ash/pdp/internal/policy/identity"
)

// MaxBodyBytes is the largest body that a route or a constraint reads.
const MaxBodyBytes = 1 << 20

const maxBodyDepth = 64

// jsonValue is a part of a body. Nil stands for null, and for what is absent.
type jsonValue struct {
	kind    jsonKind
	text    string
	members map[string]*jsonValue
}

type jsonKind uint8

const (
	jsonText jsonKind = iota // true and false too
	jsonNumber
	jsonObject
	jsonList
)

type jsonBuilder struct{}

func (jsonBuilder) Text(text string) *jsonValue   { return &jsonValue{text: text} }
func (jsonBuilder) Array([]*jsonValue) *jsonValue { return &jsonValue{kind: jsonList} }

func (jsonBuilder) Object(members map[string]*jsonValue) *jsonValue {
	return &jsonValue{kind: jsonObject, members: members}
}

func (jsonBuilder) Word(word string) (value *jsonValue, err error) {
	switch word {
	case "null":
	case "true", "false":
		value = &jsonValue{text: word}
	default:
		value = &jsonValue{kind: jsonNumber, text: word}
	}
	return value, nil
}

// parsedBody is a request's body, read when a template first needs it.
type parsedBody struct {
	isRead bool
	root   *jsonValue
	fault  string
}

// field gives the value at a dotted path. A number must have its plainest spelling, unless anyNumber: 7.0 is 7 to the
// upstream, and would miss a deny on 7.
func (b *parsedBody) field(request *Request, path string, anyNumber bool) (value, fault string) {
	if !b.isRead {
		b.isRead = true
		b.root, b.fault = request.readJSON()
	}
	if b.fault != "" {
		return "", "cannot be read: " + b.fault
	}
	found, fault := b.root.at(path)
	switch {
	case fault != "":
		return "", fault
	case found == nil:
		fault = missing
	case found.kind == jsonObject || found.kind == jsonList:
		return "", "is an object or a list"
	default:
		value = found.text
		if plain, _ := identity.PlainNumber(value); found.kind == jsonNumber && plain != value && !anyNumber {
			return "", "is a number that has a plainer spelling, or is too large to be exact"
		}
	}
	// Rails and Laravel merge the query into the body's fields.
	outermost, _, _ := strings.Cut(path, ".")
	if other, queryFault := queryValue(request.Target, outermost); queryFault != missing && (queryFault != "" || other != value || outermost != path) {
		return "", "is given by the query too"
	}
	return value, fault
}

func (v *jsonValue) at(path string) (*jsonValue, string) {
	for v != nil && path != "" {
		if v.kind != jsonObject {
			return nil, "is inside something that is not an object"
		}
		name, rest, _ := strings.Cut(path, ".")
		plainName, plainPath := plainField(name), plainField(path)
		for key := range v.members {
			if plain := plainField(key); key != name && (plain == plainName || plain == plainPath) {
				return nil, misspelt
			}
		}
		v, path = v.members[name], rest
	}
	return v, ""
}

// plainField is the same for keys that some decoder takes for one field. Go and .NET ignore letter case, protobuf takes
// accountId for account_id, and parsers in C end a key at a NUL.
func plainField(key string) string {
	key, _, _ = strings.Cut(key, "\x00")
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' {
			return -1
		}
		return foldCase(r)
	}, key)
}

// readJSON gives nil for a request that has no body.
func (r *Request) readJSON() (_ *jsonValue, fault string) {
	body, fault := r.plainBody(MaxBodyBytes)
	switch {
	case (fault == noBody || r.Body == nil) && r.announcesNoBody():
		return nil, ""
	case fault != "":
		return nil, fault
	}
	declared, _ := r.Headers.Get("content-type")
	mediaType, _, _ := mime.ParseMediaType(declared)
	fault = r.typeFault(body)
	switch {
	case fault != "" && fault != partialUpdate:
		return nil, fault
	case !strings.HasSuffix(mediaType, "json") && bytes.ContainsAny(body, "=&"):
		return nil, "the body could be read as a form; send it as application/json"
	}
	root, err := strictjson.Read(body, maxBodyDepth, jsonBuilder{})
	if err != nil {
		return nil, "the body " + err.Error()
	}
	return root, ""
}

// announcesNoBody tells a request with no body from one whose body the proxy kept back, for which a default would be wrong.
func (r *Request) announcesNoBody() bool {
	length, _ := r.Headers.Get("content-length")
	_, types := r.Headers.Get("content-type")
	_, encodings := r.Headers.Get("transfer-encoding")
	if length == "0" && !r.OverHTTP { // over HTTP it is the length of the check
		return true
	}
	takesNone := r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodDelete
	return takesNone && (length == "" || length == "0") && types+encodings == 0
}
