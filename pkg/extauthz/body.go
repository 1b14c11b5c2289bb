package extauthz

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/rose-ash/pdp/internal/format/strictjson"
	"github.com/rose-ash/pdp/internal/parallel/allowance"
	"github.com/rose-ash/pdp/internal/parallel/intake"
	"github.com/rose-ash/pdp/internal/policy/routes"
)

// body is the body of a check's request. Only when a route reads it does it take the memory that parsing it needs.
type body struct {
	content []byte
	arrival *http.Request // if set, content is still to be read from it

	ctx       context.Context
	allowance *allowance.Allowance
	patience  time.Duration

	isOpen bool
	rest   bytes.Reader
	err    error
	work   *allowance.Work
}

func (b *body) Read(p []byte) (int, error) {
	if !b.isOpen {
		b.isOpen, b.err = true, b.open()
	}
	if b.err != nil {
		return 0, b.err
	}
	return b.rest.Read(p)
}

func (b *body) open() (err error) {
	const enough = routes.MaxBodyBytes + 1 // to tell that it is too large
	if b.arrival != nil {
		if b.content, err = intake.ReadBody(b.arrival, enough, b.patience); err != nil {
			return err
		}
	}
	b.rest.Reset(b.content)
	return b.reserve(b.content[:min(len(b.content), enough)])
}

func (b *body) reserve(content []byte) error {
	const perByte, perValue, negligible = 4, 200, 256 << 10
	const slow = 512 << 10 // parsing that much takes nearly a millisecond, so many at once would fill every core
	if b.allowance == nil || len(content)*(perByte+perValue) < negligible {
		return nil
	}
	var gauge strictjson.Gauge
	gauge.Add(content)
	parsed := perByte*len(content) + perValue*gauge.Values
	if parsed < negligible {
		return nil
	}
	const leastPatience = 50 * time.Millisecond // or a check could fail without having waited
	ctx, cancel := context.WithTimeout(b.ctx, max(b.patience, leastPatience))
	defer cancel()
	b.work = b.allowance.Start(ctx, allowance.Check)
	if b.work.Reserve(parsed) != nil || parsed >= slow && b.work.AwaitTurn() != nil {
		return allowance.ErrBusy
	}
	return nil
}

// finish gives back the memory for parsing, and reports whether the server was too busy for the body.
func (b *body) finish() (wasBusy bool) {
	if b.work != nil {
		b.work.End()
		b.work = nil
	}
	return b.err != nil && errors.Is(b.err, allowance.ErrBusy)
}
