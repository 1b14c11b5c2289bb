package api

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"unicode/utf8"

	"github.com/rose-ash/pdp/internal/api/authzen"
	"github.com/rose-ash/pdp/internal/datalog"
	"github.com/rose-ash/pdp/internal/format/strictjson"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/parallel/intake"
)

// bodyLimits are checked while a body is read. A zero count is no limit.
type bodyLimits struct {
	bytes  int
	list   string // the top-level key of which items is the limit
	items  int
	values int
}

const (
	maxBodyBytes = 1 << 20
	// quickBytes is the largest body that needs no turn on a core, so that a revocation waits for nothing.
	quickBytes = 32 << 10
	// readBytes is the most that is read at once. A read may block, so it happens outside a turn.
	readBytes = 128 << 10
)

var (
	questionLimits = bodyLimits{bytes: maxBodyBytes, list: "facts", items: 10_000}
	authZENLimits  = bodyLimits{bytes: maxBodyBytes}
	batchLimits    = bodyLimits{bytes: maxBodyBytes, list: "evaluations", items: authzen.MaxBatch}
	writeLimits    = bodyLimits{bytes: MaxWriteBytes, list: "updates", items: MaxUpdates, values: MaxUpdates * (datalog.MaxArity + 5)}
	schemaLimits   = bodyLimits{bytes: maxSchemaBytes}
)

func (l bodyLimits) check(size int64, gauge *strictjson.Gauge) error {
	switch {
	case size > int64(l.bytes):
		return Problemf(http.StatusRequestEntityTooLarge, "the body is larger than this call's limit of %d bytes", l.bytes)
	case l.items > 0 && gauge.Items > l.items:
		return badRequest("%s has too many items; the limit is %d", l.list, l.items)
	case l.values > 0 && gauge.Values > l.values:
		return badRequest("the body has more values than %d %s could; send fewer", l.items, l.list)
	}
	return nil
}

// readBody reads a body of UTF-8, and reserves the memory that it will take once it is parsed.
func readBody(r *http.Request, limits bodyLimits) ([]byte, error) {
	const perByte, perValue, perPathByte = 4, 200, 3
	c, gauge := callOf(r), strictjson.Gauge{List: limits.list}
	if err := limits.check(r.ContentLength, &gauge); err != nil {
		return nil, err
	}
	if r.ContentLength > quickBytes {
		if err := intake.CallOf(r.Context()).Linger(); err != nil {
			return nil, unreadBody{err}
		}
	}
	body, err := c.receive(r, limits, &gauge)
	if err != nil {
		c.work.Rest() // the refusal waits for the client to finish
		return nil, unreadBody{err}
	}
	c.bodyBytes = len(body)
	if err := c.work.Reserve(perByte*len(body) + perValue*gauge.Values + perPathByte*gauge.PathBytes); err != nil {
		return nil, err
	}
	if err := c.takeTurnFor(len(body)); err != nil {
		return nil, err
	}
	if !utf8.Valid(body) {
		return nil, badRequest("the body is not UTF-8")
	}
	return bytes.TrimPrefix(body, []byte("\uFEFF")), nil
}

// receive reserves memory only as the bytes arrive, so that a stalled upload holds little.
func (c *call) receive(r *http.Request, limits bodyLimits, gauge *strictjson.Gauge) (body []byte, err error) {
	most := limits.bytes + 1
	if r.ContentLength > 0 {
		most = int(r.ContentLength) + 1
	}
	for reserved := 0; ; {
		if len(body) == reserved {
			more := max(1, min(max(3*len(body), 4<<10), most-len(body)))
			if err := c.work.Reserve(more); err != nil {
				return nil, err
			}
			if err := c.takeTurnFor(max(int(r.ContentLength), len(body))); err != nil {
				return nil, err
			}
			body, reserved = moveBody(body, len(body)+more), len(body)+more
		}
		c.work.Rest()
		n, err := r.Body.Read(body[len(body):min(reserved, len(body)+readBytes)])
		if err := c.takeTurnFor(max(int(r.ContentLength), len(body)+n)); err != nil {
			return nil, err
		}
		gauge.Add(body[len(body):][:n])
		body = body[:len(body)+n]
		switch over := limits.check(int64(len(body)), gauge); {
		case over != nil:
			return nil, over
		case errors.Is(err, io.EOF):
			return body, nil
		case errors.Is(err, allowance.ErrBusy):
			return nil, err
		case err != nil:
			return nil, badRequest("the body cannot be read: %v", err)
		}
	}
}

// takeTurnFor waits for a turn on a core if the body is large, since many uploads at once would fill every core.
func (c *call) takeTurnFor(bodyBytes int) error {
	if bodyBytes <= quickBytes {
		return nil
	}
	return c.work.Use(0)
}

// unreadBody is a refusal that came while the client may still be sending.
type unreadBody struct{ error }

func (u unreadBody) Unwrap() error { return u.error }

// refuseEarly answers at once and then discards the rest of the body. Many clients read nothing until they have sent
// everything, and would see only a broken connection.
func refuseEarly(w http.ResponseWriter, r *http.Request, problem *Problem) {
	control := http.NewResponseController(w)
	if r.ProtoMajor == 1 { // over HTTP/2 this would turn away the connection's other calls
		_ = control.EnableFullDuplex()
		w.Header().Set("Connection", "close")
	}
	problem.write(w)
	if control.Flush() == nil {
		_, _ = io.CopyN(io.Discard, r.Body, MaxWriteBytes)
	}
}

// Busy answers a request for which the server has no room.
func Busy(w http.ResponseWriter, r *http.Request) { refuseEarly(w, r, problemOf(allowance.ErrBusy)) }

// readJSON reads a body that is one T, and refuses unknown and repeated keys.
func readJSON[T any](r *http.Request, limits bodyLimits) (T, error) {
	body, err := readBody(r, limits)
	if err != nil {
		return *new(T), err
	}
	defer recycle(body) // decoding copies what it keeps
	return decodeJSON[T](body)
}

func decodeJSON[T any](body []byte) (T, error) {
	value, err := strictjson.Decode[T](body)
	if err != nil {
		return value, badRequest("%v", err)
	}
	return value, nil
}
