// Package bridge lets one package under pkg/ reach what another keeps private, so that neither
// has to export an internal type.
package bridge

import "github.com/rose-ash/pdp/internal/policy"

// CurrentPolicy follows the whole policy, routes included, of a *policyload.Watcher. That package sets it.
var CurrentPolicy func(watcher any) func() *policy.Policy
