package extauthz

import (
	"slices"
	"strings"
	"unsafe"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rose-ash/pdp/internal/policy/routes"
)

// The fields of envoy.service.auth.v3.CheckRequest that routes use, by message.
const (
	checkAttributes = 1

	attributesSource     = 1
	attributesRequest    = 4
	attributesExtensions = 10
	attributesMetadata   = 11

	peerAddress   = 1
	peerPrincipal = 4
	addressSocket = 1
	socketIP      = 2
	requestHTTP   = 2

	httpMethod    = 2
	httpHeaders   = 3
	httpPath      = 4
	httpHost      = 5
	httpScheme    = 6
	httpBody      = 11
	httpRawBody   = 12
	httpHeaderMap = 13

	headerMapHeaders = 1

	// A map's entry and a HeaderValue agree on these two.
	pairKey   = 1
	pairValue = 2

	headerRawValue = 3
)

// maxPairs bounds the headers and the context extensions of one check. Envoy's default is 100.
const maxPairs = 4096

// decoder reads a CheckRequest without building it: the generated type costs dozens of
// allocations a check, for fields that no route reads.
type decoder struct {
	request       *routes.Request
	body, rawBody []byte
	hasHTTP       bool
	fault         string
}

// decode reads a CheckRequest, and keeps message: the request's strings point into it.
func (c *check) decode(message []byte) {
	d := decoder{request: &c.request}
	for f := (fields{rest: message}); d.next(&f); {
		if f.number == checkAttributes {
			d.attributes(f.value)
		}
	}
	if len(d.rawBody) > 0 {
		d.body = d.rawBody
	}
	c.body.content, c.request.Body = d.body, &c.body
	if len(message) > largestShared {
		c.unshare()
	}
	switch {
	case d.fault != "":
		c.refuse(d.fault)
	case !d.hasHTTP:
		c.refuse("the check describes no HTTP request, as when Envoy's network filter sends it")
	}
}

// largestShared is the largest message that a request's strings may point into. A span or a cache can keep one of them
// long after the check, and with it the whole message.
const largestShared = 16 << 10

func (c *check) unshare() {
	r := &c.request
	for _, text := range []*string{&r.Method, &r.Target, &r.Host, &r.Scheme, &r.Principal, &r.Peer} {
		*text = strings.Clone(*text)
	}
	for _, pairs := range []routes.Pairs{r.Headers, r.Extensions} {
		for i := range pairs {
			if len(pairs[i].Value) <= largestShared { // a copy of a larger one would be as bad
				pairs[i].Value = strings.Clone(pairs[i].Value)
			}
		}
	}
}

func (d *decoder) attributes(message []byte) {
	for f := (fields{rest: message}); d.next(&f); {
		switch f.number {
		case attributesSource:
			d.peer(f.value)
		case attributesRequest:
			for inner := (fields{rest: f.value}); d.next(&inner); {
				if inner.number == requestHTTP {
					d.http(inner.value)
				}
			}
		case attributesExtensions:
			d.add(&d.request.Extensions, d.pair(f.value, false))
		case attributesMetadata:
			d.metadata(f.value)
		}
	}
}

func (d *decoder) peer(message []byte) {
	for f := (fields{rest: message}); d.next(&f); {
		switch f.number {
		case peerPrincipal:
			d.request.Principal = f.text()
		case peerAddress:
			socket := d.last(f.value, addressSocket)
			ip := d.last(socket.value, socketIP)
			d.request.Peer = ip.text()
		}
	}
}

// last finds one field of a message. Its value is empty if there is none.
func (d *decoder) last(message []byte, number protowire.Number) (found fields) {
	for f := (fields{rest: message}); d.next(&f); {
		if f.number == number {
			found = f
		}
	}
	return found
}

func (d *decoder) metadata(message []byte) {
	if d.request.Metadata == nil {
		d.request.Metadata = slices.Clip(message) // so that the append below never writes into the check
		return
	}
	d.request.Metadata = append(d.request.Metadata, message...) // protobuf merges a repeated message
}

func (d *decoder) http(message []byte) {
	d.hasHTTP = true
	for f := (fields{rest: message}); d.next(&f); {
		switch f.number {
		case httpMethod:
			d.request.Method = f.text()
		case httpPath:
			d.request.Target = f.text()
		case httpHost:
			d.request.Host = f.text()
		case httpScheme:
			d.request.Scheme = f.text()
		case httpBody:
			d.body = f.value
		case httpRawBody:
			d.rawBody = f.value
		case httpHeaders:
			d.header(d.pair(f.value, false))
		case httpHeaderMap:
			for inner := (fields{rest: f.value}); d.next(&inner); {
				if inner.number == headerMapHeaders {
					d.header(d.pair(inner.value, true))
				}
			}
		}
	}
}

func (d *decoder) header(pair routes.Pair) {
	pair.Name = strings.ToLower(pair.Name)
	d.add(&d.request.Headers, pair)
}

func (d *decoder) add(list *routes.Pairs, pair routes.Pair) {
	if len(*list) == maxPairs {
		d.fault = "the check has too many headers or context extensions"
		return
	}
	*list = append(*list, pair)
}

// pair reads a map's entry or, with mayBeRaw, a HeaderValue.
func (d *decoder) pair(message []byte, mayBeRaw bool) routes.Pair {
	var pair routes.Pair
	var raw string
	for f := (fields{rest: message}); d.next(&f); {
		switch f.number {
		case pairKey:
			pair.Name = f.text()
		case pairValue:
			pair.Value = f.text()
		case headerRawValue:
			raw = f.text()
		}
	}
	if mayBeRaw && raw != "" {
		pair.Value = raw
	}
	return pair
}

// fields is a cursor over the fields of a protobuf message.
type fields struct {
	rest   []byte
	number protowire.Number
	value  []byte
}

// text is the field's value without a copy. That is sound because nothing writes to the message.
func (f *fields) text() string {
	return unsafe.String(unsafe.SliceData(f.value), len(f.value))
}

// next moves to the next length-delimited field; routes use no other kind.
func (d *decoder) next(f *fields) bool {
	for len(f.rest) > 0 && d.fault == "" {
		number, kind, tagSize := protowire.ConsumeTag(f.rest)
		valueSize := -1
		switch {
		case tagSize < 0:
		case kind == protowire.BytesType:
			f.value, valueSize = protowire.ConsumeBytes(f.rest[tagSize:])
		default:
			valueSize = protowire.ConsumeFieldValue(number, kind, f.rest[tagSize:])
		}
		if valueSize < 0 {
			d.fault = "the check is not a valid CheckRequest"
			break
		}
		f.number, f.rest = number, f.rest[tagSize+valueSize:]
		if kind == protowire.BytesType {
			return true
		}
	}
	return false
}
