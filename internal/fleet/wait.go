package fleet

import (
	"context"
	"errors"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	firstRetry = 200 * time.Millisecond
	lastRetry  = 5 * time.Second
)

// sleep reports whether ctx outlasted the pause.
func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-time.After(pause):
		return true
	case <-ctx.Done():
		return false
	}
}

// jitter gives from half a pause to all of it, so that a fleet does not act in step.
func jitter(pause time.Duration) time.Duration { return pause/2 + rand.N(pause/2+1) }

func nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

// mayPass reports whether a failure could end by itself: the database cannot be reached, is starting
// (class 57) or is short of connections (class 53).
func mayPass(err error) bool {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return strings.HasPrefix(refusal.Code, "57") || strings.HasPrefix(refusal.Code, "53")
	}
	_, unreachable := errors.AsType[*pgconn.ConnectError](err)
	return unreachable
}
