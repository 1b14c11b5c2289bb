package policyload

import (
	"github.com/rose-ash/pdp/internal/bridge"
	"github.com/rose-ash/pdp/internal/policy"
)

func init() {
	bridge.CurrentPolicy = func(watcher any) func() *policy.Policy { return watcher.(*Watcher).inner.Policy }
}
