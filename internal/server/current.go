package server

import (
	"sync"
	"sync/atomic"

	"github.com/rose-ash/pdp/internal/policy"
)

// current holds the policy in force.
type current struct {
	inForce atomic.Pointer[policy.Policy]

	mu        sync.Mutex // orders swaps, and so what observers see
	observers []observer
}

// An observer learns of each policy just after it comes into force, one at a time and in order.
// It holds up the next swap, but no decision.
type observer func(previous, next *policy.Policy)

func (c *current) policy() *policy.Policy { return c.inForce.Load() }

// filesChanged takes each policy that the files compile to. An error would count as a failed reload.
func (c *current) filesChanged(next *policy.Policy) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	previous := c.inForce.Swap(next)
	for _, notify := range c.observers {
		notify(previous, next)
	}
	return nil
}

// observe calls notify now, with a nil previous, and after each swap.
func (c *current) observe(notify observer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.observers = append(c.observers, notify)
	notify(nil, c.policy())
}
