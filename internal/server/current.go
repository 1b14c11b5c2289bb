package server

import (
	"github.com/rose-ash/pdp/internal/live"
	"github.com/rose-ash/pdp/internal/policy"
)

// current holds the policy in force. A part adds its facts to it as a layer; see package live.
type current struct{ live.Holder }

func (c *current) policy() *policy.Policy { return c.Policy() }

// observe calls notify now, with a nil previous, and after each swap, as a live.Observer is called.
// Every write is a swap, so notify must be quick.
func (c *current) observe(notify func(previous, next *policy.Policy)) {
	c.Observe(func(previous, next *live.State) {
		if previous == nil {
			notify(nil, next.Policy())
			return
		}
		notify(previous.Policy(), next.Policy())
	})
}
